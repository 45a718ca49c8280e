//! SIP messages, transactions and transports (RFC 3261). sipx-sip is used here and nowhere else.

mod address;
mod arrival;
mod backlog;
mod blank;
pub mod body;
mod branch;
mod client;
mod dialog;
pub mod digest;
mod endpoint;
mod forwarding;
mod framing;
#[cfg(any(test, fuzzing))]
pub mod fuzz;
mod gruu;
mod inboxes;
mod incoming;
mod locate;
mod message;
mod observed;
pub mod pasted;
mod transactions;
mod transport;

pub use address::{Address, parameters, split_outside_quotes};
pub use backlog::Backlog;
pub use branch::Branch;
pub use client::{Failure, Sending};
pub use endpoint::{Endpoint, Setup};
pub use gruu::TemporaryGruus;
pub use incoming::{Incoming, Rejection};
pub use locate::{Locator, Target};
pub use message::{Message, reason_phrase};
pub use observed::{Observed, safe};
pub use transport::{Sockets, bind};

pub use crate::model::identity::flow::{Flow, Protocol};

/// A fresh value for a tag, branch or Call-ID.
pub fn token() -> String {
    hex::encode(rand::random::<[u8; 10]>())
}
