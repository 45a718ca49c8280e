//! Diameter messages and AVPs as bytes, and the numbers in them.

pub mod avp;
pub mod common;
pub mod describe;
pub mod dictionary;
pub mod message;
pub mod result;
