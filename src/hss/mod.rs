//! The HSS's interfaces over Diameter.

pub mod cx;
pub mod sh;
