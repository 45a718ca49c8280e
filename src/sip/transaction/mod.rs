//! Client and server transactions (RFC 3261 section 17).

pub mod arrival;
pub mod backlog;
pub mod branch;
pub mod client;
pub mod inboxes;
pub mod incoming;
pub mod server;
