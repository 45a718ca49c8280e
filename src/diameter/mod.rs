//! The Diameter base protocol (RFC 6733) over TCP: a codec and a small client.

mod avp;
mod client;
mod connection;
pub mod dictionary;
mod message;
mod peer;
mod result;
pub(crate) mod server;

pub use avp::{Avp, AvpCode};
pub use client::Client;
pub use message::Message;
pub(crate) use peer::Origin;
pub use result::{Refusal, ResultCode};
