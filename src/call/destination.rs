//! Where a request goes when no criterion is left (TS 24.229 5.4.3.3, RFC 3261 16.5).

use futures_util::future::join_all;
use percent_encoding::percent_decode_str;

use super::{Sessions, trust::Trust};
use crate::{
    model::{
        identity::uri::SipUri,
        record::{Record, status::Authority},
        registration::binding::Binding,
        role::Role,
        subscriber::PublicIdentity,
    },
    service::gruu::TemporaryGruus,
    sip::{Failure, Message, Rejection, Target},
};

pub struct Hop {
    pub target: Target,
    pub trust: Trust,
}

pub enum Destination {
    /// To be tried all at once, each with a request of its own.
    Devices(Vec<(Message, Hop)>),
    /// To be tried in turn, perhaps with another Route value.
    Hops(Option<String>, Vec<Hop>),
}

fn loose(uri: &str) -> String {
    let has_flag = SipUri::parse(uri).is_ok_and(|uri| uri.parameter("lr").is_some());
    format!("<{uri}{}>", if has_flag { "" } else { ";lr" })
}

impl Sessions {
    pub(super) async fn destination(&self, request: &Message) -> Result<Destination, Rejection> {
        let uri = request.uri();
        let (route, next) = match request.address("Route") {
            Some(route) => (None, route.uri),
            None => match self.find_user(std::slice::from_ref(&uri)).await? {
                Some((user, record)) => {
                    let identity =
                        record.identity(&user.identity).filter(|identity| !identity.barred);
                    let identity =
                        identity.ok_or_else(|| Rejection::new(404, format!("{uri} is barred")))?;
                    match self.other_scscf(&record, identity) {
                        Some(scscf) => (Some(loose(scscf)), scscf.into()),
                        None => return self.devices(request, &record, identity).await,
                    }
                }
                None => self.way_out(&uri).ok_or_else(|| {
                    Rejection::new(
                        404,
                        format!("no subscriber has {uri}, and there is no next hop"),
                    )
                })?,
            },
        };
        let hops = self.hops(&next).await;
        let unreachable = |why| Rejection::new(503, format!("{next} cannot be reached: {why}"));
        Ok(Destination::Hops(route, hops.map_err(unreachable)?))
    }

    /// For a target that is no subscriber: a Route value if one is needed, and the next URI.
    pub(super) fn way_out(&self, target: &str) -> Option<(Option<String>, String)> {
        let uri = SipUri::parse(target).ok();
        let is_peers = uri.is_some_and(|uri| {
            self.subscribers.catalog().peer_by_authority(&uri.authority()).is_some()
        });
        let is_foreign = uri.is_some_and(|uri| !uri.host.eq_ignore_ascii_case(&self.policy.domain));
        match self.policy.next_hop.as_ref().filter(|_| !is_peers) {
            Some(hop) => Some((Some(loose(hop.as_str())), hop.to_string())),
            // Only peers and the servers that they were sent to get as far as the broker.
            None => (is_peers || (is_foreign && self.port == Role::Broker))
                .then(|| (None, target.into())),
        }
    }

    /// The S-CSCF that serves a user in place of the registrar.
    pub(super) fn other_scscf<'r>(
        &self,
        record: &'r Record,
        identity: &PublicIdentity,
    ) -> Option<&'r str> {
        let status =
            record.registration_status(identity.set()).filter(|_| self.port == Role::Registrar)?;
        let is_elsewhere =
            status.authority != Authority::Registrar && record.is_registered(identity.set());
        is_elsewhere.then_some(status.scscf_name)
    }

    pub(super) async fn hops(&self, uri: &str) -> Result<Vec<Hop>, Failure> {
        let authority = SipUri::parse(uri).map(|uri| uri.authority()).unwrap_or_default();
        let hop =
            |target: Target| Hop { trust: self.trust_in_hop(&authority, target.flow), target };
        Ok(self.endpoint.locate(uri).await?.into_iter().map(hop).collect())
    }

    async fn devices(
        &self,
        request: &Message,
        record: &Record,
        identity: &PublicIdentity,
    ) -> Result<Destination, Rejection> {
        let uri = request.uri();
        let mut bindings = self.bindings(&uri, record, identity);
        if request
            .list("Request-Disposition")
            .iter()
            .any(|directive| directive.eq_ignore_ascii_case("no-fork"))
        {
            bindings.truncate(1);
        }
        if bindings.is_empty() {
            return Err(Rejection::new(480, format!("{uri} is not registered")));
        }
        let called = request
            .clone()
            .without("P-Called-Party-ID")
            .with("P-Called-Party-ID", &format!("<{uri}>"));
        let all =
            join_all(bindings.into_iter().map(|binding| self.device(called.clone(), binding)))
                .await;
        match Vec::from_iter(all.into_iter().flatten()) {
            none if none.is_empty() => {
                Err(Rejection::new(480, format!("no contact of {uri} has an address")))
            }
            devices => Ok(Destination::Devices(devices)),
        }
    }

    /// Those that a Request-URI stands for, the best first, and one flow of each device.
    pub(super) fn bindings<'r>(
        &self,
        uri: &str,
        record: &'r Record,
        identity: &PublicIdentity,
    ) -> Vec<&'r Binding> {
        let uri = SipUri::parse(uri).ok();
        let temporary = uri.and_then(|uri| self.policy.gruus.open(&uri)).map(|(_, device)| device);
        let instance = uri
            .and_then(|uri| uri.parameter("gr"))
            .map(|urn| percent_decode_str(urn).decode_utf8_lossy());
        let is_meant = |binding: &&Binding| match (&temporary, &instance) {
            (Some(_), _) => {
                binding.device.as_ref().and_then(|d| TemporaryGruus::device(binding, &d.call_id))
                    == temporary
            }
            (None, Some(urn)) => {
                binding.instance().is_some_and(|instance| instance.eq_ignore_ascii_case(urn))
            }
            (None, None) => true,
        };
        let now = self.clock.now();
        let live =
            record.bindings(identity.set()).iter().rev().filter(|binding| binding.expires_at > now);
        let mut all: Vec<_> = live.filter(is_meant).collect();
        let q = |binding: &Binding| {
            binding.parameter("q").and_then(|q| q.parse().ok()).unwrap_or(1.0_f32)
        };
        all.sort_by(|a, b| q(b).total_cmp(&q(a)));
        let mut seen = std::collections::HashSet::new();
        all.retain(|binding| binding.instance().is_none_or(|instance| seen.insert(instance)));
        all
    }

    async fn device(&self, mut request: Message, binding: &Binding) -> Option<(Message, Hop)> {
        request.retarget(&binding.uri).ok()?;
        binding.path.iter().rev().for_each(|proxy| request.push("Route", &format!("<{proxy}>")));
        let received = binding.device.as_ref().map(|device| device.received);
        let hop = match (
            binding.path.first(),
            received.filter(|flow| self.endpoint.prefers(*flow, &binding.uri)),
        ) {
            (Some(proxy), _) => match self.hops(proxy).await.ok()?.into_iter().next()? {
                hop if hop.trust.is_trusted => hop,
                hop => Hop { trust: Trust::DEVICE, ..hop },
            },
            (None, Some(flow)) => Hop { target: flow.into(), trust: Trust::DEVICE },
            (None, None) => {
                let target = self.endpoint.locate(&binding.uri).await.ok()?.into_iter().next()?;
                Hop { target, trust: Trust::DEVICE }
            }
        };
        Some((request, hop))
    }
}
