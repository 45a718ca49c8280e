//! How changes reach the database.

pub mod direct;
mod following;
pub mod pace;
pub mod restoration;
pub mod sharing;
pub mod statements;
pub mod writer;
