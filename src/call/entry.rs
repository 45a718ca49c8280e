//! Who may send an initial request, and whom it is served for (TS 24.229 5.4.3.1).

use std::sync::Arc;

use super::{
    Sessions,
    chain::{Chain, Stage, User},
    proxy::ProxyTransaction,
    trust::Trust,
};
use crate::{
    model::{
        catalog::peer::PeerRole,
        identity::{Identity, uri::SipUri},
        ifc::{
            profile::Activation,
            trigger::{CallState, SessionCase},
        },
        record::Record,
        role::Role,
    },
    service::policy::PROOF,
    sip,
    sip::{Address, Incoming, Message, Rejection},
    store::Found,
};

pub enum Sender {
    /// A CSCF, or Regent's own registrar.
    Cscf,
    /// A trusted application server.
    Server(Trust),
    /// It claims this identity, and has to prove it.
    Phone(Found, Identity),
}

/// What a Route or P-Served-User says of the session case.
#[derive(Clone, Copy, Default)]
struct Marks {
    is_originating: Option<bool>,
    is_registered: Option<bool>,
    is_diverted: bool,
}

impl Marks {
    /// MSF agreement 3.2.1.1, TS 24.229 7.2A.6, and Sylantro ISC 3.1 to 3.4.
    fn of_route(route: &SipUri) -> Self {
        let named = ["role", "mode", "call"].into_iter().filter_map(|name| route.parameter(name));
        let flag = route.parameter("orig").or(route.parameter("service")).map(|_| "orig");
        let mut words = named.chain(route.user).chain(flag).map(str::to_ascii_lowercase);
        let marks = words.find_map(|word| match word.as_str() {
            "orig" | "originating" => Some((true, None)),
            "term" | "terminating" => Some((false, None)),
            "term_registered" => Some((false, Some(true))),
            "unregistered" | "term_unregistered" => Some((false, Some(false))),
            _ => None,
        });
        let (is_originating, is_registered) = marks.unzip();
        Self { is_originating, is_registered: is_registered.flatten(), is_diverted: false }
    }

    /// RFC 5502 and RFC 8498, which come before the Route.
    fn with_served_user(self, served: &Address) -> Self {
        let is = |name, value: &str| {
            served.parameter(name).map(|given| given.eq_ignore_ascii_case(value))
        };
        let is_diverted = served.parameter("orig-cdiv").is_some();
        Self {
            is_originating: is_diverted
                .then_some(true)
                .or(is("sescase", "orig"))
                .or(self.is_originating),
            is_registered: is("regstate", "reg").or(self.is_registered),
            is_diverted,
        }
    }
}

fn uris(request: &Message, header: &str) -> Vec<String> {
    request.addresses(header).into_iter().map(|address| address.uri).collect()
}

impl Sessions {
    /// To be asked before anything else, so that a stranger learns nothing about the callee.
    pub async fn sender(&self, incoming: &Incoming) -> Result<Sender, Rejection> {
        let (request, address) = (&incoming.request, incoming.source.address.ip());
        if request.header(PROOF).is_some_and(|given| self.policy.is_proof(&given, request)) {
            return Ok(Sender::Cscf);
        }
        let catalog = self.subscribers.catalog();
        // Where several peers share an address, the Via tells which of them it is.
        let named = request.sent_by().and_then(|authority| catalog.peer_by_authority(&authority));
        let named = named.filter(|peer| peer.is_at(address));
        let peer = named.or_else(|| catalog.cscfs_at(address).next()).or_else(|| {
            let mut servers =
                catalog.peers().filter(|peer| peer.role == PeerRole::ApplicationServer);
            servers.find(|peer| peer.trusted && peer.is_at(address))
        });
        let peer =
            peer.map(|peer| (peer.role, Trust::of(peer))).filter(|(_, trust)| trust.is_trusted);
        let sender = peer.map(|(role, trust)| match role {
            PeerRole::Cscf => Sender::Cscf,
            _ => Sender::Server(trust),
        });
        let stranger = || {
            Rejection::new(
                403,
                format!("{address} is no trusted peer, and the caller no subscriber"),
            )
        };
        if self.port == Role::Broker {
            return sender
                .ok_or_else(|| Rejection::new(403, format!("{address} is no trusted peer")));
        }
        // A phone may share a peer's address, as on loopback, but speaks for nobody.
        let speaks_for_others = named.is_some()
            || request.has("P-Asserted-Identity")
            || request.has("P-Served-User")
            || self.marks(request).is_originating == Some(false);
        match sender {
            Some(sender) if speaks_for_others => Ok(sender),
            sender => {
                let claimed =
                    [uris(request, "P-Preferred-Identity"), uris(request, "From")].concat();
                let phone = self.find_user(&claimed).await?.map(|(user, record)| {
                    Sender::Phone(Found { id: user.subscriber, record }, user.identity)
                });
                phone.or(sender).ok_or_else(stranger)
            }
        }
    }

    /// A phone has proved its identity by now.
    pub async fn begin(self: &Arc<Self>, incoming: Incoming, sender: Sender) {
        let mut request = incoming.request.clone();
        let opened = async {
            if incoming.has_looped() {
                return Err(Rejection::new(482, "the request has come back unchanged"));
            }
            let chain = self.open(&mut request, &sender).await?;
            Ok((chain, self.calls.open(self.port, &request)?))
        };
        let trust = match sender {
            Sender::Cscf => Trust::FULL,
            Sender::Server(trust) => trust,
            Sender::Phone(..) => Trust::DEVICE,
        };
        match opened.await {
            Ok((chain, call)) => {
                ProxyTransaction::new(self.clone(), call, chain, request)
                    .first(incoming, trust)
                    .await;
            }
            Err(rejection) => incoming.reject(&rejection),
        }
    }

    async fn open(&self, request: &mut Message, sender: &Sender) -> Result<Chain, Rejection> {
        let required = request.list("Proxy-Require");
        if !required.is_empty() {
            let rejection = Rejection::new(420, "an extension is not supported");
            return Err(rejection.with("Unsupported", required.join(", ")));
        }
        request.count_hop()?;
        request.remove(PROOF);
        let mut chain = Chain {
            stage: Stage::Transit,
            after: None,
            call_state: request.is("INVITE").then_some(CallState::Attempt),
            entry_route: None,
            visited: Vec::new(),
        };
        let marks = self.marks(request);
        match sender {
            Sender::Phone(found, identity) => chain.stage = self.vouch(request, found, identity)?,
            Sender::Cscf | Sender::Server(_) => {
                if self.own_route(request).is_some() {
                    chain.entry_route = request.pop("Route").map(Arc::from);
                }
                self.serve_for_peer(&mut chain, request, marks, sender).await?;
            }
        }
        if !request.has("P-Charging-Vector") {
            let vector = format!("icid-value={};orig-ioi={}", sip::token(), self.policy.domain);
            request.set("P-Charging-Vector", [vector]);
        }
        Ok(chain)
    }

    fn own_route(&self, request: &Message) -> Option<String> {
        let route = request.address("Route")?.uri;
        SipUri::parse(&route).is_ok_and(|uri| self.endpoint.is_named_by(&uri)).then_some(route)
    }

    fn marks(&self, request: &Message) -> Marks {
        let route = self.own_route(request).unwrap_or_default();
        SipUri::parse(&route).map(|uri| Marks::of_route(&uri)).unwrap_or_default()
    }

    /// What a P-CSCF would have done (TS 24.229 5.2.6.3).
    fn vouch(
        &self,
        request: &mut Message,
        found: &Found,
        identity: &Identity,
    ) -> Result<Stage, Rejection> {
        check_caller(&found.record, identity)?;
        let claimed = [uris(request, "P-Preferred-Identity"), uris(request, "From")].concat();
        let mut claimed = claimed.iter().flat_map(|uri| Identity::parse(uri));
        let named = match identity.wildcard() {
            Some(range) => claimed.find(|identity| range.matches(identity.key())),
            None => None,
        };
        let named = named.unwrap_or_else(|| identity.clone());
        Trust::DEVICE.strip_inbound(request);
        ["Route", "Proxy-Authorization", "P-Preferred-Identity"]
            .into_iter()
            .for_each(|name| request.remove(name));
        let is_number = |uri: &Identity| uri.key().starts_with("tel:");
        let set = found.record.identity(identity).map(|public| public.set()).unwrap_or_default();
        let mut members = found.record.unbarred_in(set).map(|member| &member.uri);
        let other = members.find(|uri| is_number(uri) != is_number(&named));
        request.set(
            "P-Asserted-Identity",
            [&named].into_iter().chain(other).map(|uri| format!("<{uri}>")),
        );
        let user = User { subscriber: found.id.clone(), identity: identity.clone(), named };
        // Even if it is not registered, or it could get past its services by not registering.
        Ok(Stage::Serving(user, SessionCase::Originating))
    }

    async fn serve_for_peer(
        &self,
        chain: &mut Chain,
        request: &Message,
        marks: Marks,
        sender: &Sender,
    ) -> Result<(), Rejection> {
        let served = request.address("P-Served-User");
        let marks = served.as_ref().map_or(marks, |served| marks.with_served_user(served));
        let served = served.map(|served| vec![served.uri]);
        if marks.is_originating != Some(true) {
            let target = self.find_user(&[request.uri()]).await?;
            let callee = match (&served, marks.is_originating) {
                (Some(served), Some(false)) => self.find_user(served).await?,
                // Without a session case, it is the callee only if the request is for it.
                (Some(served), _) => {
                    let same = |user: &User| {
                        target.as_ref().is_some_and(|t| t.0.subscriber == user.subscriber)
                    };
                    self.find_user(served).await?.filter(|(user, _)| same(user))
                }
                (None, _) => target,
            };
            match callee {
                Some((user, record)) => {
                    return self.serve_callee(chain, user, &record, marks.is_registered);
                }
                None if marks.is_originating.is_some() => return Ok(()),
                None => {}
            }
        }
        let asserted = Some(uris(request, "P-Asserted-Identity")).filter(|all| !all.is_empty());
        let from = || marks.is_originating.map(|_| uris(request, "From"));
        let caller = served.or(asserted).or_else(from).unwrap_or_default();
        let Some((user, record)) = self.find_user(&caller).await? else { return Ok(()) };
        check_caller(&record, &user.identity)?;
        // What a CSCF passes on comes from a device.
        let is_registered = || matches!(sender, Sender::Cscf) || is_registered(&record, &user);
        let case = match marks.is_registered.unwrap_or_else(is_registered) {
            _ if marks.is_diverted => SessionCase::OriginatingDiverted,
            true => SessionCase::Originating,
            false => SessionCase::OriginatingUnregistered,
        };
        chain.enter(Stage::Serving(user, case));
        Ok(())
    }

    /// Begins the terminating services, unless they are another S-CSCF's.
    pub(super) fn serve_callee(
        &self,
        chain: &mut Chain,
        user: User,
        record: &Record,
        registered: Option<bool>,
    ) -> Result<(), Rejection> {
        let named = &user.named;
        let identity = record.identity(&user.identity).filter(|identity| !identity.barred);
        let identity = identity.ok_or_else(|| Rejection::new(404, format!("{named} is barred")))?;
        if record.psi_activation(identity) == Some(Activation::Inactive) {
            return Err(Rejection::new(404, format!("the service identity {named} is inactive")));
        }
        if chain.visited.iter().any(|earlier| earlier.key() == named.key()) {
            return Err(Rejection::new(482, format!("the request is forwarded back to {named}")));
        }
        if self.other_scscf(record, identity).is_some() {
            chain.enter(Stage::Leaving);
            return Ok(());
        }
        let case = match registered.unwrap_or_else(|| is_registered(record, &user)) {
            true => SessionCase::Terminating,
            false => SessionCase::TerminatingUnregistered,
        };
        chain.visited.push(named.clone());
        chain.enter(Stage::Serving(user, case));
        Ok(())
    }

    /// The first of these URIs that is a subscriber's.
    pub(super) async fn find_user(
        &self,
        uris: &[String],
    ) -> Result<Option<(User, Arc<Record>)>, Rejection> {
        for uri in uris.iter().take(4) {
            let hidden = SipUri::parse(uri).ok().and_then(|uri| self.policy.gruus.open(&uri));
            let Ok(named) = Identity::parse(hidden.as_ref().map_or(uri, |(aor, _)| aor)) else {
                continue;
            };
            let found = self.subscribers.find_covering(&named).await?;
            // The registrar is no S-CSCF of the broker's visitors.
            let is_served =
                |found: &Found| self.port == Role::Broker || found.record.visit.is_none();
            if let Some((Found { id, record }, identity)) =
                found.filter(|(user, _)| is_served(user))
            {
                let named = if identity.wildcard().is_some() { named } else { identity.clone() };
                return Ok(Some((User { subscriber: id, identity, named }, record)));
            }
        }
        Ok(None)
    }
}

fn is_registered(record: &Record, user: &User) -> bool {
    record.identity(&user.identity).is_some_and(|identity| record.is_registered(identity.set()))
}

fn check_caller(record: &Record, identity: &Identity) -> Result<(), Rejection> {
    match record.identity(identity) {
        Some(identity) if !identity.barred => Ok(()),
        _ => Err(Rejection::new(403, format!("{identity} is barred"))),
    }
}
