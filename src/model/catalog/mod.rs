//! What all subscribers share, and the document that provisions it.

pub mod difference;
pub mod document;
pub mod peer;
mod peering;
mod shared;
pub mod token;
mod warnings;

pub use self::shared::{Catalog, Collection, Revised};
