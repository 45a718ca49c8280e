//! SIP messages, transactions and transports (RFC 3261). sipx-sip is used here and nowhere else.

mod address;
pub mod body;
mod client;
mod endpoint;
mod framing;
mod message;
mod transport;

pub use address::{Address, parameters, split_outside_quotes};
pub use client::{Failure, Sending};
pub use endpoint::{Endpoint, Incoming, Rejection};
pub use message::{Message, reason_phrase};
pub use transport::{Flow, Protocol, bind};

/// A fresh value for a tag, branch or Call-ID.
pub fn token() -> String {
    hex::encode(rand::random::<[u8; 10]>())
}
