//! Everything that is stored about one subscriber.

pub mod imported;
mod parts;
mod reprovision;
pub mod status;

pub use self::parts::{PrivateState, Record, Visit};
