//! How the registrar and the broker read a REGISTER.

use super::{fan_out::received::Received, registrar::bindings::Update};
use crate::{
    model::time::Timestamp,
    service::policy::Policy,
    sip::{Flow, Message, Protocol},
};

pub fn run(request: &Message, policy: &Policy) {
    let flow = Flow { protocol: Protocol::Udp, address: ([127, 0, 0, 1], 9).into() };
    drop(Update::read(request, flow, policy));
    if let Ok(received) = Received::third_party(request, false, policy) {
        received.update_bindings(&mut Vec::new(), "sip:a@b", 600, Timestamp(0));
        drop((received.facts(), received.icid(), received.scscf_name()));
    }
}
