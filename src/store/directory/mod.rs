//! Listing, searching and counting subscribers.

pub mod census;
pub mod listing;
pub mod query;
pub mod search;
