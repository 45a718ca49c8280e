//! The HSS's interfaces over Diameter.

pub mod common;
pub mod cx;
pub mod sh;
