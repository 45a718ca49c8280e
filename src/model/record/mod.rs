//! Everything that is stored about one subscriber.

mod circumstances;
pub mod imported;
mod parts;
mod reprovision;
pub mod status;

pub use self::parts::{PrivateState, Record, Visit};
