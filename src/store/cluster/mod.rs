//! The nodes that share one database.

pub mod handover;
pub mod heartbeat;
pub mod lease;
pub mod membership;
