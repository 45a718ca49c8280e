//! Listing, searching and counting subscribers.

pub mod census;
pub mod listing;
pub mod search;
