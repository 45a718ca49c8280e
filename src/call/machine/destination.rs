//! Where a request goes when no criterion is left (TS 24.229 5.4.3.3, RFC 3261 16.5), and the
//! criteria that wait for what becomes of it there (MSF agreement 3.5.1).

use std::{collections::VecDeque, sync::Arc, time::Duration};

use super::{
    Call, Halt,
    branch::Candidate,
    dialog::HangUpCriteria,
    forks::ForkOutcome,
    network::Hop,
    proxy::{Phase, Proxy},
    timers::Timer,
};
use crate::{
    call::chain::{Stage, User},
    model::{
        identity::uri::{SipUri, strip_scheme},
        ifc::profile::Scim,
        ifc::trigger::CallState,
        record::{Record, status::Authority},
        registration::binding::Binding,
        role::Role,
        subscriber::PublicIdentity,
    },
    service::border::Trust,
    sip,
    sip::{Failure, Header, Message, Protocol, Rejection, Status},
};

/// One branch, with what it tries in turn.
type Fork = VecDeque<Candidate>;

/// The next URI, and whether a Route value must be added for it.
pub struct WayOut {
    uri: String,
    needs_route: bool,
}

/// Whether it may travel over TLS alone (RFC 3261 26.2.2).
pub fn is_secure(request: &Message) -> bool {
    strip_scheme(request.uri(), "sips").is_some()
}

fn loose(uri: &str) -> String {
    let has_flag = SipUri::parse(uri).is_ok_and(|uri| uri.parameter("lr").is_some());
    format!("<{uri}{}>", if has_flag { "" } else { ";lr" })
}

impl Call {
    pub(super) fn deliver(&mut self, proxy: &mut Proxy) -> Result<Phase, Halt> {
        let context = self.context(&proxy.chain)?;
        let mut request = proxy.request.clone();
        if self.network.port() == Role::Registrar {
            request.remove(Header::PServedUser);
        }
        let (forks, is_for_devices) = self.destination(proxy, request)?;
        if is_for_devices {
            self.note(&proxy.chain, || format!("it goes to {} of the user's devices", forks.len()));
        }
        if proxy.chain.awaits(&context, CallState::HangUp) {
            proxy.hang_up = Some(Arc::new(HangUpCriteria::new(&proxy.chain, &proxy.request)));
        }
        if proxy.chain.awaits(&context, CallState::NoAnswer) {
            let tenths = context.rna_timer().unwrap_or(Scim::DEFAULT_RNA_TIMER);
            self.timers.set(
                Timer::NoAnswer(proxy.id),
                self.now + Duration::from_millis(100 * u64::from(tenths)),
            );
        }
        self.start_forks(proxy, forks);
        Ok(Phase::AtCallee {
            is_for_devices,
            awaits_busy: proxy.chain.awaits(&context, CallState::Busy),
        })
    }

    pub(super) fn callee_answered(
        &mut self,
        proxy: &mut Proxy,
        (is_for_devices, awaits_busy): (bool, bool),
        outcome: ForkOutcome,
    ) -> Result<Phase, Halt> {
        let is_busy = |response: &Message| {
            matches!(response.status(), Some(Status::BUSY_HERE | Status::BUSY_EVERYWHERE))
        };
        let (state, answer) = match outcome {
            ForkOutcome::Final(response, _) if awaits_busy && is_busy(&response) => {
                (CallState::Busy, Ok(*response))
            }
            ForkOutcome::Final(response, way) => return Ok(Phase::Answered(response, Some(way))),
            ForkOutcome::Unanswered => {
                (CallState::NoAnswer, Err(Rejection::new(480, "the callee does not answer")))
            }
            ForkOutcome::Failed(why) => {
                return Err(Halt::Rejected(match why {
                    Failure::Timeout => Rejection::new(408, "no final response came"),
                    _ if is_for_devices => {
                        Rejection::new(480, format!("the device cannot be reached: {why}"))
                    }
                    _ => Rejection::new(503, format!("the next hop cannot be reached: {why}")),
                }));
            }
        };
        self.note(&proxy.chain, || format!("the call state is {state}"));
        (proxy.chain, proxy.fallback, proxy.hang_up) =
            (proxy.chain.at(state), Some(Box::new(answer)), None);
        Ok(Phase::Criteria)
    }

    /// Also says whether those are a user's devices.
    fn destination(
        &mut self,
        proxy: &Proxy,
        mut request: Message,
    ) -> Result<(Vec<Fork>, bool), Halt> {
        let uri = proxy.request.uri();
        let WayOut { uri: next, needs_route } = match proxy.request.uris(Header::Route).next() {
            Some(route) => WayOut { uri: route.into(), needs_route: false },
            None => match self.find_user([uri])? {
                Some((user, record)) => {
                    let identity = record
                        .identity(&user.identity)
                        .filter(|identity| !record.is_barred(identity));
                    let identity = identity.ok_or_else(|| {
                        Rejection::new(404, format!("{uri} is {}", record.barring()))
                    })?;
                    // A service identity is at the server that hosts it (TS 23.228 5.4.12.2).
                    let host = identity.application_server.as_ref().map(|server| server.as_str());
                    match self.other_scscf(&record, identity).or(host) {
                        Some(next) => WayOut { uri: next.into(), needs_route: true },
                        None => {
                            return Ok((
                                self.devices(
                                    proxy,
                                    request,
                                    &user,
                                    record.bindings(identity.set()),
                                )?,
                                true,
                            ));
                        }
                    }
                }
                None => self.leave(proxy, &mut request)?,
            },
        };
        if needs_route {
            request.push(Header::Route, loose(&next));
        }
        let hops = self.hops(&next, is_secure(&request))?;
        let hops =
            hops.map_err(|why| Rejection::new(503, format!("{next} cannot be reached: {why}")))?;
        let requests = std::iter::repeat_n(request, hops.len());
        Ok((
            vec![requests.zip(hops).map(|(request, hop)| self.fork(proxy, request, hop)).collect()],
            false,
        ))
    }

    /// For a target that is no subscriber.
    fn leave(&self, proxy: &Proxy, request: &mut Message) -> Result<WayOut, Rejection> {
        let (uri, policy) = (proxy.request.uri(), self.network.policy());
        let way_out = self.way_out(uri).ok_or_else(|| {
            match ["sip", "sips", "tel"].iter().any(|scheme| strip_scheme(uri, scheme).is_some()) {
                true => Rejection::new(
                    404,
                    format!("no subscriber has {uri}, and there is no next hop"),
                ),
                // RFC 3261 16.3, step 2.
                false => Rejection::new(
                    416,
                    format!("{uri} is no SIP or tel URI, and there is no next hop"),
                ),
            }
        })?;
        let is_nobodys =
            matches!(proxy.chain.stage, Stage::Transit) && !request.has(Header::PAssertedIdentity);
        if way_out.needs_route && is_nobodys && policy.transit_profile.is_none() {
            return Err(Rejection::new(
                403,
                "a request with no served user and no asserted identity reaches the next hop only with --transit-profile",
            ));
        }
        // TS 23.218 6.8.
        if let Some(vector) = request
            .header(Header::PChargingVector)
            .filter(|_| request.charging_parameter("orig-ioi").is_none())
        {
            request.set(Header::PChargingVector, [format!("{vector};orig-ioi={}", policy.domain)]);
        }
        Ok(way_out)
    }

    pub(super) fn way_out(&self, target: &str) -> Option<WayOut> {
        let (uri, policy) =
            (SipUri::parse(target).ok().map(SipUri::destination), self.network.policy());
        let is_peers = uri.is_some_and(|uri| {
            self.network.catalog().peer_by_authority(&uri.authority()).is_some()
        });
        let is_foreign = uri.is_some_and(|uri| !uri.host.eq_ignore_ascii_case(&policy.domain));
        match policy.next_hop.as_ref().filter(|_| !is_peers) {
            Some(hop) => Some(WayOut { uri: hop.to_string(), needs_route: true }),
            // Only peers and the servers that they were sent to get as far as the broker.
            None => (is_peers || (is_foreign && self.network.port() == Role::Broker))
                .then(|| WayOut { uri: target.into(), needs_route: false }),
        }
    }

    /// The S-CSCF that serves a user in place of the registrar.
    pub(super) fn other_scscf<'r>(
        &self,
        record: &'r Record,
        identity: &PublicIdentity,
    ) -> Option<&'r str> {
        let status = record
            .registration_status(identity.set())
            .filter(|_| self.network.port() == Role::Registrar)?;
        let is_elsewhere =
            status.authority != Authority::Registrar && record.is_registered(identity.set());
        is_elsewhere.then_some(status.scscf_name)
    }

    /// One fork for each device, which tries the device's flows in turn (RFC 5626 section 7).
    fn devices(
        &mut self,
        proxy: &Proxy,
        mut request: Message,
        user: &User,
        bindings: &[Binding],
    ) -> Result<Vec<Fork>, Halt> {
        let (uri, gruus) = (proxy.request.uri(), &self.network.policy().gruus);
        let mut devices = Vec::<Vec<&Binding>>::new();
        for binding in gruus.meant_by(uri, bindings, self.now) {
            let is_same = |flows: &&mut Vec<&Binding>| {
                flows.iter().any(|other| {
                    binding.instance().is_some() && other.instance() == binding.instance()
                })
            };
            match devices.iter_mut().find(is_same) {
                Some(flows) => flows.push(binding),
                None => devices.push(vec![binding]),
            }
        }
        if devices.is_empty() {
            return Err(Halt::Rejected(
                match SipUri::parse(uri).ok().and_then(|uri| gruus.open(&uri)) {
                    // RFC 5627 6.1.
                    Some(_) => Rejection::new(404, "the temporary GRUU is no longer valid"),
                    None => Rejection::new(480, format!("{uri} is not registered")),
                },
            ));
        }
        if request.lists(Header::RequestDisposition, "no-fork") {
            devices.truncate(1);
        }
        request.set(Header::PCalledPartyId, [format!("<{uri}>")]);
        // All are asked for before any is waited for.
        let mut fork = |flows: Vec<&Binding>| {
            Vec::from_iter(
                flows.into_iter().map(|binding| self.flow(proxy, &request, user, binding)),
            )
        };
        let mut forks = Vec::new();
        for flows in Vec::from_iter(devices.into_iter().map(&mut fork)) {
            let fork: Fork =
                flows.into_iter().collect::<Result<Vec<_>, _>>()?.into_iter().flatten().collect();
            forks.extend((!fork.is_empty()).then_some(fork));
        }
        match forks.is_empty() {
            true if is_secure(&request) => {
                Err(Rejection::new(480, format!("no contact of {uri} can be reached over TLS"))
                    .into())
            }
            true => Err(Rejection::new(480, format!("no contact of {uri} has an address")).into()),
            false => Ok(forks),
        }
    }

    fn flow(
        &mut self,
        proxy: &Proxy,
        called: &Message,
        user: &User,
        binding: &Binding,
    ) -> Result<Vec<Candidate>, Halt> {
        let (is_secure, mut request) = (is_secure(called), called.clone());
        let received = binding.device.as_ref().map(|device| device.received);
        let is_needed =
            |flow| binding.parameter("reg-id").is_some() || sip::needs_flow(flow, &binding.uri);
        let flow = received.filter(|flow| self.network.is_open(*flow) && is_needed(*flow));
        let mut hops = match (binding.path.first(), flow) {
            (Some(first), _) => self.hops(first, is_secure)?.unwrap_or_default(),
            (None, Some(flow)) => vec![Hop { target: flow.into(), trust: Trust::DEVICE }],
            (None, None) => {
                let targets = self.locate(&binding.uri, false)?.unwrap_or_default();
                targets.into_iter().map(|target| Hop { target, trust: Trust::DEVICE }).collect()
            }
        };
        // A phone could name a gateway as its Path or Contact, and so call past its own services.
        if let Some(received) = received.filter(|_| !hops.is_empty()) {
            hops.retain(|Hop { target, .. }| {
                self.speaks_for(received, target.flow)
                    || (binding.path.is_empty() && !self.is_of_network(&binding.uri, target.flow))
            });
            hops.extend(
                hops.is_empty().then(|| Hop { target: received.into(), trust: Trust::DEVICE }),
            );
        }
        hops.retain(|hop| !is_secure || hop.target.flow.protocol == Protocol::Tls);
        if request.retarget(&binding.uri).is_err() {
            return Ok(Vec::new());
        }
        binding
            .path
            .iter()
            .rev()
            .for_each(|uri| request.push(Header::Route, format_args!("<{uri}>")));
        let name = Arc::new((user.subscriber.clone(), binding.id()));
        let candidate = |(request, hop): (Message, Hop)| {
            let trust = if hop.trust.is_trusted { hop.trust } else { Trust::DEVICE };
            let mut candidate = self.fork(proxy, request, Hop { trust, ..hop });
            candidate.binding = Some(name.clone());
            candidate
        };
        Ok(std::iter::repeat_n(request, hops.len()).zip(hops).map(candidate).collect())
    }
}
