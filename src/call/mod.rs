//! Calls, and other requests between users, through the application servers that their criteria
//! name (TS 23.218 5.2.3 and 6.4 to 6.8A, MSF agreement 3.2 to 3.5).

mod bridge;
mod chain;
mod criteria;
mod destination;
mod dialog;
mod entry;
mod forks;
#[cfg(any(test, fuzzing))]
pub mod fuzz;
mod in_dialog;
mod invocation;
mod proxy;
mod registry;
mod sdp;
mod trust;

use std::sync::Arc;

pub use self::{entry::Sender, registry::Calls};
use crate::{
    model::{identity::uri::SipUri, role::Role},
    runtime::{clock::Clock, observe::Observer, tasks::Tasks},
    service::policy::Policy,
    sip::{Endpoint, Message},
    store::Subscribers,
};

/// The session service on one port. The registrar applies iFCs, and the broker SCIM criteria.
pub struct Sessions {
    pub port: Role,
    pub subscribers: Arc<Subscribers>,
    pub clock: Arc<Clock>,
    pub observer: Arc<Observer>,
    pub endpoint: Arc<Endpoint>,
    pub policy: Arc<Policy>,
    pub calls: Arc<Calls>,
    pub tasks: Tasks,
}

/// What a request is to this service.
pub enum Arrival {
    Initial,
    /// It has come back from a server, with this token.
    Return(String),
    /// It is in a dialog that we are on the route of, with this token.
    InDialog(String),
}

impl Sessions {
    /// `None` for what is meant for the node itself.
    pub fn classify(&self, request: &Message) -> Option<Arrival> {
        if request.is("REGISTER") {
            return None;
        }
        let route = request.address("Route").map(|route| route.uri);
        let is_in_dialog = request.tag("To").is_some();
        let (uri, has_route) = (request.uri(), route.is_some());
        let user = SipUri::parse(route.as_ref().unwrap_or(&uri)).ok().and_then(|uri| uri.user);
        match user {
            Some(token) if is_in_dialog && token.starts_with(dialog::PREFIX) => {
                return Some(Arrival::InDialog(token.into()));
            }
            _ if is_in_dialog || request.is("ACK") || request.is("BYE") => return None,
            Some(token) if has_route && token.starts_with(invocation::PREFIX) => {
                return Some(Arrival::Return(token.into()));
            }
            _ => {}
        }
        let names_node = |uri: SipUri| uri.user.is_none() && self.endpoint.is_named_by(&uri);
        let is_for_node = match request.method().as_str() {
            _ if !has_route && SipUri::parse(&uri).is_ok_and(names_node) => true,
            "SUBSCRIBE" | "NOTIFY" => request
                .header("Event")
                .is_none_or(|event| crate::sip::parameters(&event).0.eq_ignore_ascii_case("reg")),
            "OPTIONS" => !has_route || SipUri::parse(&uri).is_ok_and(|uri| uri.user.is_none()),
            "PRACK" | "UPDATE" | "INFO" => true,
            _ => false,
        };
        (!is_for_node).then_some(Arrival::Initial)
    }
}
