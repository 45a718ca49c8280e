//! Backups and the check of the database, and the consistent view that both read.

pub mod check;
pub mod file;
pub mod restore;
pub mod snapshot;
