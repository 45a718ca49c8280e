//! How changes reach the database. Both kinds take the same [`batch::Batch`]: if nothing that it
//! rests on has changed it is stored, and otherwise the conflicts are named and nothing is.

pub mod batch;
pub mod committer;
pub mod locking;
pub mod pace;
mod postgres;
pub mod proposal;
pub mod restoration;
mod sqlite;
pub mod writer;
