//! What a call can know of the node and its subscribers. Asking never waits: what is not at hand
//! is looked up by the driver, and the step that needed it is run again.

use std::{borrow::Cow, sync::Arc};

use super::{Call, Event, Halt, Output};
use crate::{
    call::{
        chain::{Chain, Context, Stage, User},
        lines::Lines,
        peers::PeerStates,
        services::Parsed,
    },
    model::{
        catalog::{
            Catalog,
            peer::{Peer, PeerRole},
        },
        identity::{Identity, uri::SipUri},
        record::Record,
        role::Role,
        subscriber::credentials::Password,
        text::Id,
    },
    service::{border::Trust, policy::Policy},
    sip::{Failure, Flow, Rejection, Target},
    store::Found,
};

pub trait Network: Send + Sync {
    fn port(&self) -> Role;
    fn policy(&self) -> &Policy;
    fn catalog(&self) -> Arc<Catalog>;
    /// Our `host:port` and transport, as the other end of a flow can reach them.
    fn reached_at(&self, flow: Flow) -> Cow<'_, str>;
    /// Whether a Route value can be ours.
    fn is_named_by(&self, uri: &SipUri) -> bool;
    /// Whether a flow is with the node's other port.
    fn is_sibling(&self, flow: Flow) -> bool;
    fn is_open(&self, flow: Flow) -> bool;
    fn is_traced(&self, subscriber: &Id) -> bool;
    /// The one by which this port reaches itself.
    fn own_flow(&self) -> Flow;
    fn lines(&self) -> &Lines;
    fn settings(&self) -> &Parsed;
    fn peers(&self) -> &PeerStates;
    fn secret_of(&self, peer: &Id) -> Option<Password>;
    /// `None` if it would take I/O.
    fn recall(&self, query: &Query) -> Option<Fact>;
}

#[derive(Clone, PartialEq)]
pub enum Query {
    /// Who has an identity, or a wildcard that covers it.
    Owner(Identity),
    Record(Id),
    /// Where a URI leads (RFC 3263).
    Targets(String),
    /// What ENUM has for an E.164 number.
    Enum(String),
}

#[derive(Clone)]
pub enum Fact {
    /// With the identity as it is provisioned.
    Owner(Option<(Found, Identity)>),
    Record(Arc<Record>),
    Targets(Result<Vec<Target>, Failure>),
    Enum(Option<String>),
}

/// What has been asked, and the answers. They are kept only while a step still waits.
#[derive(Default)]
pub struct Lookups(Vec<(Query, Option<Result<Fact, Rejection>>)>);

pub struct Hop {
    pub target: Target,
    pub trust: Trust,
}

impl Lookups {
    pub fn learn(&mut self, query: &Query, fact: Result<Fact, Rejection>) {
        if let Some((_, answer)) = self.0.iter_mut().find(|(asked, _)| asked == query) {
            *answer = Some(fact);
        }
    }

    pub fn tidy(&mut self) {
        if self.0.iter().all(|(_, answer)| answer.is_some()) {
            self.0 = Vec::new();
        }
    }
}

/// The identity that a URI stands for, also if that is a temporary GRUU.
pub fn identity_in(uri: &str, policy: &Policy) -> Option<Identity> {
    let hidden =
        uri.contains(";gr").then(|| policy.gruus.open(&SipUri::parse(uri).ok()?)).flatten();
    Identity::parse(hidden.as_ref().map_or(uri, |(aor, _)| aor)).ok()
}

/// The user behind a name, if this port serves it.
pub fn served(
    port: Role,
    named: Identity,
    owner: Option<(Found, Identity)>,
) -> Option<(User, Arc<Record>)> {
    // The registrar is no S-CSCF of the broker's visitors.
    let (Found { id, record }, identity) =
        owner.filter(|(found, _)| port == Role::Broker || found.record.visit.is_none())?;
    let named = if identity.wildcard().is_some() { named } else { identity.clone() };
    Some((User { subscriber: id, identity, named }, record))
}

/// It passes on what strangers send, however far it is trusted itself.
fn is_at_border(peer: &Peer) -> bool {
    matches!(peer.role, PeerRole::Edge | PeerRole::Trunk)
}

fn mismatch() -> Halt {
    Rejection::new(500, "a lookup was answered wrongly").into()
}

impl Call {
    fn ask(&mut self, query: Query) -> Result<Fact, Halt> {
        if let Some((_, answer)) = self.lookups.0.iter().find(|(asked, _)| *asked == query) {
            return answer.clone().ok_or(Halt::Waiting)?.map_err(Halt::Rejected);
        }
        let fact = self.network.recall(&query);
        match &fact {
            // One input may need the record several times.
            Some(record @ Fact::Record(_)) => {
                self.lookups.0.push((query, Some(Ok(record.clone()))))
            }
            Some(_) => {}
            None => {
                self.lookups.0.push((query.clone(), None));
                self.outputs.push(Output::LookUp(query));
            }
        }
        fact.ok_or(Halt::Waiting)
    }

    pub(super) fn subscriber(&mut self, id: &Id) -> Result<Arc<Record>, Halt> {
        let Fact::Record(record) = self.ask(Query::Record(id.clone()))? else {
            return Err(mismatch());
        };
        Ok(record)
    }

    /// `None` if it would have to be waited for.
    pub(super) fn record_at_hand(&self, id: &Id) -> Option<Arc<Record>> {
        let query = Query::Record(id.clone());
        let asked = self.lookups.0.iter().find(|(asked, _)| *asked == query);
        match asked
            .and_then(|(_, answer)| answer.clone()?.ok())
            .or_else(|| self.network.recall(&query))?
        {
            Fact::Record(record) => Some(record),
            _ => None,
        }
    }

    /// The first of these URIs that is a subscriber's.
    pub(super) fn find_user<'u>(
        &mut self,
        uris: impl IntoIterator<Item = &'u str>,
    ) -> Result<Option<(User, Arc<Record>)>, Halt> {
        for uri in uris.into_iter().take(4) {
            let Some(named) = identity_in(uri, self.network.policy()) else { continue };
            let Fact::Owner(owner) = self.ask(Query::Owner(named.clone()))? else {
                return Err(mismatch());
            };
            if let Some(user) = served(self.network.port(), named, owner) {
                return Ok(Some(user));
            }
        }
        Ok(None)
    }

    /// With `is_secure`, only over TLS (RFC 3261 16.6, step 7).
    pub(super) fn locate(
        &mut self,
        uri: &str,
        is_secure: bool,
    ) -> Result<Result<Vec<Target>, Failure>, Halt> {
        let secured =
            uri.split_once(':').filter(|_| is_secure).map(|(_, rest)| format!("sips:{rest}"));
        let uri = secured.as_deref().unwrap_or(uri);
        if let Some(target) = Target::numeric(uri) {
            return Ok(Ok(vec![target]));
        }
        let Fact::Targets(targets) = self.ask(Query::Targets(uri.into()))? else {
            return Err(mismatch());
        };
        Ok(targets)
    }

    /// The SIP URI of an outside number, if the dial plan has ENUM.
    pub(super) fn translate(&mut self, chain: &Chain, uri: &str) -> Result<Option<String>, Halt> {
        let catalog = self.network.catalog();
        let plan =
            catalog.dial_plan().filter(|plan| !plan.enum_domains.is_empty() && !chain.is_emergency);
        let number = plan.zip(uri.strip_prefix("tel:")).filter(|(plan, number)| {
            let is_refused = plan.route(number).is_some_and(|route| route.trunks.is_empty());
            number.starts_with('+') && !is_refused
        });
        let Some((_, number)) = number else { return Ok(None) };
        let Fact::Enum(uri) = self.ask(Query::Enum(number.into()))? else { return Err(mismatch()) };
        Ok(uri)
    }

    /// For a URI that no criterion names.
    pub(super) fn hops(
        &mut self,
        uri: &str,
        is_secure: bool,
    ) -> Result<Result<Vec<Hop>, Failure>, Halt> {
        let targets = self.locate(uri, is_secure)?;
        let hop = |target: Target| Hop { trust: self.trust_in_uri(uri, target.flow), target };
        Ok(targets.map(|targets| targets.into_iter().map(hop).collect()))
    }

    /// `flow` is where the URI has led.
    pub(super) fn trust_in_uri(&self, uri: &str, flow: Flow) -> Trust {
        let authority = SipUri::parse(uri).map(|uri| uri.destination().authority());
        self.trust_in_hop(&authority.unwrap_or_default(), flow)
    }

    /// A CSCF or edge proxy need have no URI, and is known by its address.
    pub(super) fn trust_in_hop(&self, authority: &str, flow: Flow) -> Trust {
        let catalog = self.network.catalog();
        match catalog
            .peer_by_authority(authority)
            .or_else(|| catalog.proxies_at(flow.address.ip()).next())
        {
            _ if self.network.is_sibling(flow) => Trust::FULL,
            peer => peer.map_or(Trust::FOREIGN, Trust::of),
        }
    }

    /// Whether what comes from `source` can be from a party that is at `flow`.
    pub(super) fn speaks_for(&self, source: Flow, flow: Flow) -> bool {
        let (one, other) = (source.address.ip(), flow.address.ip());
        let has_both = |peer: &Peer| is_at_border(peer) && peer.is_at(other);
        one == other
            || self.is_trusted_source(source)
            || self.network.catalog().peers.at(one).any(has_both)
    }

    /// Whether a peer or the next hop is there.
    pub(super) fn is_of_network(&self, uri: &str, flow: Flow) -> bool {
        let (ip, next_hop) = (flow.address.ip(), self.network.policy().next_hop.as_ref());
        let authority = SipUri::parse(uri).ok().map(|uri| uri.destination().authority());
        next_hop.is_some_and(|hop| {
            Some(hop.authority()) == authority.as_deref()
                || Target::numeric(hop.as_str()).is_some_and(|hop| hop.flow.address == flow.address)
        }) || self.network.catalog().peers.at(ip).next().is_some()
    }

    pub(super) fn is_trusted_source(&self, source: Flow) -> bool {
        let is_trusted = |peer: &Peer| Trust::of(peer).is_trusted && !is_at_border(peer);
        self.network.is_sibling(source)
            || self.network.catalog().peers.at(source.address.ip()).any(is_trusted)
    }

    pub(super) fn context(&mut self, chain: &Chain) -> Result<Context, Halt> {
        let (record, profile) = match &chain.stage {
            Stage::Serving(user, case) => {
                let record = self.subscriber(&user.subscriber)?;
                let profile = record
                    .identity(&user.identity)
                    .map(|identity| identity.service_profile.clone());
                self.note_served(user, *case);
                (record, profile)
            }
            Stage::Transit => (Arc::default(), self.network.policy().transit_profile.clone()),
            Stage::Leaving => (Arc::default(), None),
        };
        let (port, catalog) = (self.network.port(), self.network.catalog());
        let whole_request_uri = self.network.policy().whole_request_uri;
        Ok(Context { port, record, catalog, profile, now: self.now, whole_request_uri })
    }

    pub(super) fn is_traced(&self, chain: &Chain) -> bool {
        chain.user().is_some_and(|user| self.network.is_traced(&user.subscriber))
    }

    /// For the trace of the served user.
    pub(super) fn note(&mut self, chain: &Chain, words: impl FnOnce() -> String) {
        if let Some(user) = chain.user().filter(|_| self.is_traced(chain)) {
            self.emit(Event::Decided(user.subscriber.clone(), words()));
        }
    }
}
