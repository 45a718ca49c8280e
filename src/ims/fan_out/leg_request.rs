//! What each server is told: the headers and body of its REGISTER (MSF agreement 3.1.3).

use std::borrow::Cow;

use super::received::Received;
use crate::{
    model::{
        change::Change,
        delivery::{Message, ThirdPartyRegister},
        ifc::profile::Criterion,
        registration::{Leg, Registration},
    },
    service::policy::Policy,
    sip::{Header, body, body::Part},
    xml,
};

/// One round of REGISTERs.
pub struct Round<'a> {
    pub policy: &'a Policy,
    pub registration: &'a Registration,
    pub expires: u32,
    /// `None` when Regent itself ends the registration.
    pub received: Option<&'a Received<'a>>,
}

impl Round<'_> {
    pub fn send(&self, change: &mut Change, leg: &Leg, criterion: Option<&Criterion>) {
        let peer = change.catalog.peer_by_authority(leg.server.authority());
        let is_own = self.policy.is_own_broker(leg.server.authority());
        let (trusted, at_home) = peer
            .map_or((is_own, is_own), |peer| (is_own || peer.trusted, is_own || peer.home_network));
        let mut headers = Vec::new();
        let mut add = |header: Header, value| headers.push((header.name().into(), value));
        if let Some(received) = self.received {
            for name in [Header::PAccessNetworkInfo, Header::PVisitedNetworkId]
                .into_iter()
                .filter(|name| trusted && peer.is_none_or(|peer| peer.allows_header(name.name())))
            {
                received.lines(name).for_each(|line| add(name, line.into()));
            }
        }
        let own_icid = || format!("{}-{}", self.registration.id, self.registration.cseq);
        let icid =
            self.received.and_then(Received::icid).map_or_else(|| own_icid().into(), Cow::from);
        add(
            Header::PChargingVector,
            ["icid-value=", &icid, ";orig-ioi=", &self.policy.domain].concat(),
        );
        if at_home {
            let addresses = self.charging_addresses(change).into_iter();
            addresses.for_each(|line| add(Header::PChargingFunctionAddresses, line));
        }
        // An included message has the phone's Via and Contact.
        let may_include = trusted && peer.is_none_or(|peer| !peer.hide_topology);
        let mut parts = criterion.map(|one| self.parts(one, may_include)).unwrap_or_default();
        parts.retain(|part| peer.is_none_or(|peer| peer.allows_body(|kind| part.is(kind))));
        let body = body::join(parts);
        body.iter().for_each(|body| add(Header::ContentType, body.content_type.clone()));
        let request = ThirdPartyRegister {
            source: self.registration.source,
            instance: leg.instance,
            registration: self.registration.id.as_str().into(),
            cseq: self.registration.cseq,
            server: leg.server.clone(),
            identity: leg.identity.clone(),
            default_handling: leg.default_handling,
            expires: self.expires,
            headers,
        };
        change.send(
            Message::Register(request),
            body.map(|body| body.content.into()).unwrap_or_default(),
        );
    }

    /// The values of the HSS, which Regent is; else those that the S-CSCF sent.
    fn charging_addresses(&self, change: &Change) -> Vec<String> {
        let Some(charging) = change.before.subscriber().and_then(|s| s.charging.as_ref()) else {
            let sent = self.received.filter(|r| !r.is_phone).map(|r| {
                r.request.lines(Header::PChargingFunctionAddresses).map(String::from).collect()
            });
            return sent.unwrap_or_default();
        };
        vec![charging.header()]
    }

    fn parts(&self, criterion: &Criterion, trusted: bool) -> Vec<Part> {
        // TS 24.229 5.4.1.7 asks for the service information only while the user is registered.
        let service_info = criterion.service_info.filter(|_| self.expires > 0).map(|text| Part {
            content_type: "application/3gpp-ims+xml".into(),
            content: xml::service_info(text.as_str()).into(),
        });
        let included = self.received.filter(|_| trusted).into_iter().flat_map(|received| {
            [
                received.included_request.as_ref().filter(|_| criterion.include_register_request),
                received.included_response.as_ref().filter(|_| criterion.include_register_response),
            ]
        });
        let included = included.flatten();
        let included =
            included.map(|i| Part { content_type: "message/sip".into(), content: i.bytes.clone() });
        service_info.into_iter().chain(included).collect()
    }
}
