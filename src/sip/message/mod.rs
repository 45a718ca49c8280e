//! SIP messages and their parts (RFC 3261 sections 7 and 20).

pub mod address;
pub mod blank;
pub mod body;
#[cfg(test)]
pub mod differential;
pub mod digest;
mod facts;
pub mod fields;
pub mod forwarding;
pub mod header;
pub mod parse;
pub mod pasted;
pub mod start;
mod values;
pub mod via;
