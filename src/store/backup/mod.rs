//! Backups, and the consistent view that they are read from.

pub mod file;
pub mod snapshot;
