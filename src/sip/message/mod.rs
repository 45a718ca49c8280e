//! SIP messages and their parts (RFC 3261 sections 7 and 20).

pub mod address;
pub mod blank;
pub mod body;
pub mod digest;
mod forwarding;
pub mod headers;
pub mod pasted;
