//! SIP messages, transactions and transports (RFC 3261). sipx-sip is used here and nowhere else.

mod dialog;
mod endpoint;
#[cfg(any(test, fuzzing))]
pub mod fuzz;

mod message;
mod observed;
mod transaction;
mod transport;

pub use self::{
    message::{
        address::{Address, parameters, split_outside_quotes},
        headers::{Message, reason_phrase},
    },
    transaction::{
        backlog::Backlog,
        branch::Branch,
        client::{Failure, Sending},
        incoming::{Incoming, Rejection},
    },
    transport::{
        locate::{Locator, Target},
        sockets::{Sockets, bind},
    },
};
pub use endpoint::{Endpoint, Setup};
pub use observed::{Observed, safe};

pub use self::message::{body, digest, pasted};
pub use crate::model::identity::flow::{Flow, Protocol};

/// A fresh value for a tag, branch or Call-ID.
pub fn token() -> String {
    hex::encode(rand::random::<[u8; 10]>())
}

pub use self::dialog::Dialog;
