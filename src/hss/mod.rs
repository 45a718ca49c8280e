//! The HSS's interfaces over Diameter.

pub mod common;
pub mod cx;
pub mod s6a;
pub mod sender;
pub mod sh;
