//! Regent's own registrar (RFC 3261 section 10).

pub mod bindings;
pub mod flows;
mod register;

pub use self::register::Registrar;
