//! Everything that is stored about one subscriber.

mod circumstances;
pub mod imported;
mod list;
mod packing;
mod parts;
mod reprovision;
pub mod status;

pub use self::{
    list::{Item, List},
    parts::{PrivateState, Record, Visit},
};
