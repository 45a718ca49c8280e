//! How the registrar and the broker read a REGISTER.

use std::time::Duration;

use super::{fan_out::received::Received, registrar::bindings::Update};
use crate::{
    model::time::Timestamp,
    service::{gruu::TemporaryGruus, keys::Signer, policy::Policy},
    sip::{Flow, Message, Protocol},
};

pub fn run(request: &Message) {
    let policy = Policy {
        domain: "ims.example.org".into(),
        min_expires: 60,
        max_expires: 600_000,
        whole_request_uri: false,
        continued_timeout: Duration::ZERO,
        terminated_timeout: Duration::ZERO,
        registrar_uri: None,
        broker_authorities: Vec::new(),
        signer: Signer::new(&[0; 32]),
        gruus: TemporaryGruus::new(&[0; 32]),
        next_hop: None,
        transit_profile: None,
        max_call_duration: Duration::ZERO,
    };
    let flow = Flow { protocol: Protocol::Udp, address: ([127, 0, 0, 1], 9).into() };
    drop(Update::read(request, flow, &policy));
    if let Ok(received) = Received::third_party(request, false, &policy) {
        received.update_bindings(&mut Vec::new(), "sip:a@b", 600, Timestamp(0));
        drop((received.facts(), received.icid(), received.scscf_name()));
    }
}
