//! What the SIP services are told of the settings, and of the node's own addresses.

use std::net::SocketAddr;

use super::settings::Flags;
use crate::{
    model::identity::{realms::Realms, uri::SipUri},
    service::{gruu::TemporaryGruus, keys::Signer, policy::Policy},
};

pub fn of(flags: &Flags, addresses: &[(&str, SocketAddr)], secret_key: &[u8; 32]) -> Policy {
    let address = |listener| {
        addresses.iter().find_map(|(name, address)| (*name == listener).then_some(*address))
    };
    let advertised = |setting: &Option<(String, Option<u16>)>, bound: SocketAddr| {
        setting.as_ref().map(|(host, port)| format!("sip:{host}:{}", port.unwrap_or(bound.port())))
    };
    let registrar_uri = address("registrar").map(|bound| {
        advertised(&flags.registrar_advertise, bound).unwrap_or_else(|| {
            match bound.ip().is_unspecified() {
                true => format!("sip:{}:{}", flags.domain, bound.port()),
                false => format!("sip:{bound}"),
            }
        })
    });
    let broker_uris =
        address("broker").into_iter().chain(address("broker-tls")).flat_map(|bound| {
            let loopback =
                ["127.0.0.1", "[::1]"].into_iter().filter(move |_| bound.ip().is_unspecified());
            let loopback = loopback.map(move |host| format!("sip:{host}:{}", bound.port()));
            loopback
                .chain([format!("sip:{bound}")])
                .chain(advertised(&flags.broker_advertise, bound))
        });
    Policy {
        domain: flags.domain.to_string(),
        realms: Realms::new(
            flags.domain.as_str(),
            flags.digest_realms.iter().map(ToString::to_string),
        ),
        min_expires: flags.min_expires,
        max_expires: flags.max_expires.max(flags.min_expires),
        whole_request_uri: flags.whole_request_uri,
        continued_timeout: flags.session_continued_timeout,
        terminated_timeout: flags.session_terminated_timeout,
        registrar_uri,
        gruus: TemporaryGruus::new(secret_key),
        next_hop: flags.next_hop.clone(),
        transit_profile: flags.transit_profile.clone(),
        max_call_duration: std::time::Duration::from_secs(flags.max_call_duration.into()),
        broker_authorities: broker_uris
            .filter_map(|uri| Some(SipUri::parse(&uri).ok()?.authority().into()))
            .collect(),
        signer: Signer::new(secret_key),
    }
}
