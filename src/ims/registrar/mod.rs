//! Regent's own registrar (RFC 3261 section 10).

pub mod bindings;
mod register;

pub use self::register::Registrar;
