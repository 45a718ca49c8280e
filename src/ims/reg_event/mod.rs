//! The notifier of the reg event package (RFC 3680, RFC 6665, TS 24.229 5.4.2.1).

mod answers;
mod authorisation;
mod dialog;
mod notifier;
mod sender;
mod subscribe;
mod upstream;
mod view;

use std::sync::Arc;

pub use self::{answers::Answers, notifier::Notifier, upstream::UpstreamSubscriber};
use crate::{
    model::role::Role,
    runtime::{clock::Clock, observe::Observer},
    service::policy::Policy,
    sip::{Endpoint, Rejection},
    store::Subscribers,
};

/// The reg event on one port: the registrar's or the broker's.
pub struct RegEvent {
    pub port: Role,
    pub subscribers: Arc<Subscribers>,
    pub clock: Arc<Clock>,
    pub observer: Arc<Observer>,
    pub endpoint: Arc<Endpoint>,
    pub policy: Arc<Policy>,
    pub min_expires: u32,
    pub large_notify_lock: tokio::sync::Mutex<()>,
    pub answers: Answers,
}

fn no_such_subscription() -> Rejection {
    Rejection::new(481, "there is no such subscription")
}
