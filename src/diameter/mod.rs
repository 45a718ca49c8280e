//! The Diameter base protocol (RFC 6733): a codec and a client for Sh and Cx.

mod avp;
mod client;
pub(crate) mod common;
mod connection;
mod describe;
pub(crate) mod dialler;
pub mod dictionary;
#[cfg(any(test, fuzzing))]
pub(crate) mod fuzz;
mod handshake;
mod message;
mod observed;
mod origin;
mod peer;
mod result;
pub(crate) mod retry;
pub(crate) mod server;
pub(crate) mod transport;
mod validation;

pub use avp::{Avp, AvpCode};
pub use client::{Client, ClientOptions};
pub use message::Message;
pub(crate) use origin::Origin;
pub use result::{Refusal, ResultCode};
