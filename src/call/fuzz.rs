//! A request's way through a call: to a server, back from it, to a callee that answers with the
//! request's own headers, and through a hang-up.

use std::sync::{Arc, LazyLock};

use super::machine::{
    Input, Sender,
    testing::{Bench, Fixed, Sent, answer, at},
};
use crate::{
    model::role::Role,
    service::policy::Policy,
    sip::{Dialog, Header, Message, Method, body::Part},
};

const DOCUMENT: &str = "
service_profiles:
  - id: p
    scim:
      filter_criteria:
        - {priority: 1, servers: ['sip:10.0.0.3']}
        - {priority: 2, servers: ['sip:10.0.0.4'], trigger: {call_state: hang_up}}
subscribers: [{id: alice, public_identities: [{uri: 'sip:alice@ims.example.org', service_profile: p}]}]
";

static NETWORK: LazyLock<Option<Arc<Fixed>>> =
    LazyLock::new(|| Fixed::new(Role::Broker, DOCUMENT).map(Arc::new));

pub fn policy() -> Option<&'static Policy> {
    NETWORK.as_ref().map(|network| &network.policy)
}

pub fn run(request: &Message) {
    let Some(network) = &*NETWORK else { return };
    let mut bench = Bench::new(network.clone());
    let received = bench.received(request.clone(), at(2));
    let mut sent = bench.give(Input::Initial(received, Sender::Cscf));
    for _ in 0..12 {
        let input = match sent.pop() {
            Some(Sent::Request(Some(_), mut passed, flow)) if flow == at(3) => {
                passed.pop(Header::Route);
                Input::Return(bench.received(passed, flow))
            }
            Some(Sent::Request(Some(branch), passed, flow)) => {
                let mut response =
                    answer(&passed, 200, flow).with_part(request.sdp().map(Part::sdp));
                response.append(Header::SessionExpires, request);
                bench.response(branch, Ok(response))
            }
            Some(Sent::Response(_, response)) => {
                match Dialog::of_response(&response, 0).request(Method::Bye) {
                    Ok(bye) => Input::InDialog(bench.received(bye, at(2))),
                    Err(_) => Input::Timer,
                }
            }
            Some(_) => Input::Timer,
            None => break,
        };
        sent.append(&mut bench.give(input));
    }
    let received = bench.received(request.clone(), at(2));
    drop((bench.give(Input::InDialog(received)), bench.call.stored(), bench.wait(7200.0)));
}
