//! Hands each request that arrives, and each delivery that is owed, to its service.

pub mod deliveries;
pub mod diameter;
pub mod lookups;
pub mod sip;
