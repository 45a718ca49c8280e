//! The nodes that share one database.

pub mod lease;
pub mod nodes;
