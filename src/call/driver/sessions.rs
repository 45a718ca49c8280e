//! The calls of one SIP port: how requests reach them, and what they can know of the node.

use std::{
    borrow::Cow,
    net::{Ipv4Addr, Ipv6Addr},
    sync::Arc,
    time::Duration,
};

use tokio::time::timeout;

use super::{Calls, running::Running};
use crate::{
    call::{
        Arrival, arrival,
        lines::Lines,
        machine::{Fact, Input, Network, Query, Sender},
        peers::PeerStates,
        services::Parsed,
        token,
    },
    model::{
        catalog::{Catalog, document::Kind},
        identity::uri::SipUri,
        role::Role,
        subscriber::credentials::Password,
        text::Id,
    },
    runtime::{clock::Clock, observe::Observer, tasks::Tasks},
    service::{applications::Applications, policy::Policy},
    sip::{Endpoint, Failure, Flow, Incoming, Message, Protocol, Rejection},
    store::{Subscribers, Vault},
};

/// A call goes on to the trunks that it has without an answer that takes longer.
const DNS_TIMEOUT: Duration = Duration::from_secs(1);

/// The registrar applies iFCs, and the broker SCIM criteria.
pub struct Sessions {
    pub port: Role,
    pub subscribers: Arc<Subscribers>,
    pub clock: Arc<Clock>,
    pub observer: Arc<Observer>,
    pub endpoint: Arc<Endpoint>,
    pub policy: Arc<Policy>,
    pub calls: Arc<Calls>,
    pub vault: Arc<Vault>,
    pub applications: Arc<Applications>,
    pub tasks: Tasks,
}

impl Sessions {
    /// `None` for what is meant for the node itself.
    pub fn classify(&self, request: &Message) -> Option<Arrival> {
        let domain = &self.policy.domain;
        let is_node = |uri: &SipUri| match self.port {
            // Only peers reach it, and they may know it by any name.
            Role::Broker => self.endpoint.is_named_by(uri),
            Role::Registrar => {
                let is_home = uri
                    .host
                    .to_ascii_lowercase()
                    .strip_suffix(domain)
                    .is_some_and(|rest| rest.is_empty() || rest.ends_with('.'));
                let is_local = uri.ip().is_none() && (is_home || !uri.host.contains('.'));
                self.endpoint.is_at(uri) || (is_local && self.endpoint.is_named_by(uri))
            }
        };
        let arrival = arrival::classify(request, domain, is_node)?;
        let is_ours = || {
            token::of_dialog(request).is_some()
                || self.calls.by_dialog(self.port, request).is_some()
        };
        (arrival != Arrival::InDialog || is_ours()).then_some(arrival)
    }

    /// A phone has proved its identity by now.
    pub fn begin(self: &Arc<Self>, incoming: Incoming, sender: Sender) {
        let opened = match incoming.has_looped() {
            true => Err(Rejection::new(482, "the request has come back unchanged")),
            false => self.calls.open(self, &incoming.request),
        };
        match opened {
            Ok(call) => call.receive(incoming, |received| Input::Initial(received, sender)),
            Err(rejection) => incoming.reject(&rejection),
        }
    }

    pub fn resume(&self, incoming: Incoming) {
        match token::of_return(&incoming.request).and_then(|token| self.call_of(token)) {
            Some(call) => call.receive(incoming, Input::Return),
            None => incoming
                .reject(&Rejection::new(481, "its Route has no token of a request under way")),
        }
    }

    pub fn relay(self: &Arc<Self>, incoming: Incoming) {
        let (request, signer) = (&incoming.request, &self.policy.signer);
        let token = token::of_dialog(request);
        let call = token
            .map_or_else(|| self.calls.by_dialog(self.port, request), |token| self.call_of(token));
        if let Some(call) = call {
            return call.receive(incoming, Input::InDialog);
        }
        // First, so that a stranger can cause no query.
        match token
            .filter(|token| token::verify(token, request.call_id(), signer).is_some())
            .map(token::call_of)
        {
            Some(Some(id)) if self.subscribers.is_shared() => self.calls.fetch(self, id, incoming),
            Some(_) => self.relay_without_state(incoming),
            None => incoming.reject(&Rejection::new(481, "there is no such dialog")),
        }
    }

    /// In a call of its own, which lasts as long as the transaction.
    pub(super) fn relay_without_state(self: &Arc<Self>, incoming: Incoming) {
        match self.calls.open(self, &incoming.request) {
            Ok(call) => call.receive(incoming, Input::InDialog),
            Err(rejection) => incoming.reject(&rejection),
        }
    }

    fn call_of(&self, token: &str) -> Option<Arc<Running>> {
        self.calls.running(token::call_of(token)?).filter(|call| call.sessions.port == self.port)
    }

    pub(super) async fn look_up(&self, query: &Query) -> Result<Fact, Rejection> {
        Ok(match query {
            Query::Owner(identity) => Fact::Owner(self.subscribers.find_covering(identity).await?),
            Query::Record(id) => Fact::Record(self.subscribers.record(id).await?),
            Query::Targets(uri) if self.is_one_of_several_trunks(uri) => {
                let located = timeout(DNS_TIMEOUT, self.endpoint.locate(uri)).await;
                Fact::Targets(located.unwrap_or(Err(Failure::unreachable("DNS is silent"))))
            }
            Query::Targets(uri) => Fact::Targets(self.endpoint.locate(uri).await),
            Query::Enum(number) => {
                Fact::Enum(timeout(DNS_TIMEOUT, self.translate(number)).await.ok().flatten())
            }
        })
    }

    fn is_one_of_several_trunks(&self, uri: &str) -> bool {
        let catalog = self.subscribers.catalog();
        let mut uris = catalog.peers.trunks().flat_map(|trunk| &trunk.uri);
        catalog.peers.trunks().nth(1).is_some() && uris.any(|known| known.as_str() == uri)
    }

    async fn translate(&self, number: &str) -> Option<String> {
        for domain in &self.subscribers.catalog().dial_plan()?.enum_domains {
            if let Some(uri) = self.endpoint.translate(number, domain.as_str()).await {
                return Some(uri);
            }
        }
        None
    }
}

impl Network for Sessions {
    fn port(&self) -> Role {
        self.port
    }

    fn policy(&self) -> &Policy {
        &self.policy
    }

    fn catalog(&self) -> Arc<Catalog> {
        self.subscribers.catalog()
    }

    fn reached_at(&self, flow: Flow) -> Cow<'_, str> {
        self.endpoint.reached_at(flow)
    }

    fn is_named_by(&self, uri: &SipUri) -> bool {
        self.endpoint.is_named_by(uri)
    }

    fn is_sibling(&self, flow: Flow) -> bool {
        self.endpoint.is_sibling(flow)
    }

    fn is_open(&self, flow: Flow) -> bool {
        self.endpoint.is_open(flow)
    }

    fn is_traced(&self, subscriber: &Id) -> bool {
        self.observer.traces.wants_subscriber(subscriber)
    }

    fn own_flow(&self) -> Flow {
        let mut address = self.endpoint.local_address();
        if address.ip().is_unspecified() {
            address.set_ip(if address.is_ipv4() {
                Ipv4Addr::LOCALHOST.into()
            } else {
                Ipv6Addr::LOCALHOST.into()
            });
        }
        Flow { protocol: Protocol::Udp, address }
    }

    fn lines(&self) -> &Lines {
        &self.calls.lines
    }

    fn settings(&self) -> &Parsed {
        &self.calls.settings
    }

    fn peers(&self) -> &PeerStates {
        &self.calls.peers
    }

    fn secret_of(&self, peer: &Id) -> Option<Password> {
        self.vault.shared_secret(&self.catalog(), Kind::Peer, peer)
    }

    fn recall(&self, query: &Query) -> Option<Fact> {
        match query {
            Query::Owner(identity) => self.subscribers.cached_covering(identity).map(Fact::Owner),
            Query::Record(id) => self.subscribers.cached_record(id).map(Fact::Record),
            Query::Targets(_) | Query::Enum(_) => None,
        }
    }
}
