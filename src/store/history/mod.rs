//! Who changed a provisioned object, when, and how.
//!
//! An entry holds the object as it was before the change. What it was afterwards is in the next
//! entry, or is the stored object. So creating an object writes next to nothing.

pub mod entry;
pub mod reading;
mod revert;
pub mod sqns;
