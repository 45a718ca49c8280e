//! The third-party REGISTERs that follow from a registration, and their rollback (TS 23.218 6.3,
//! MSF agreement 3.1).

pub mod decision;
pub mod ending;
mod instances;
mod leg_request;
mod matching;
pub mod received;
mod sender;
pub mod supervisor;
mod verdict;

pub use self::{sender::LaneState, verdict::FanOut};
