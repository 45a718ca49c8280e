//! What is held in memory, so that hot reads need no SQL.

pub mod records;
pub mod subscribers;
