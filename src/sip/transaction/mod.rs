//! Client and server transactions (RFC 3261 section 17).

pub mod arrival;
pub mod backlog;
pub mod client;
pub mod incoming;
pub mod sending;
pub mod server;
