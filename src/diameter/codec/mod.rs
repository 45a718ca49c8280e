//! Diameter messages and AVPs as bytes, and the numbers in them.

pub mod avp;
pub mod code;
pub mod decode;
pub mod describe;
pub mod dictionary;
pub mod message;
pub mod result;
