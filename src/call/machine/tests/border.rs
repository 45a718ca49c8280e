//! Nothing that is withheld, and nothing that a phone may not say, gets past by any path.

use rand::{RngExt, SeedableRng, rngs::StdRng, seq::IndexedRandom};

use super::{legs::TO_CALLEE, *};
use crate::{call::machine::Received, model::registration::binding::Device, sip::Flow};

const ANONYMOUS: &str = "<sip:anonymous@anonymous.invalid>;tag=a";

/// What the trust domain knows of a party that has asked for privacy.
const SECRETS: [(Header, &str); 8] = [
    (Header::PAssertedIdentity, "<sip:secret@ims.example.org>"),
    (Header::RemotePartyId, "<sip:secret@ims.example.org>"),
    (Header::PPreferredIdentity, "<sip:secret@ims.example.org>"),
    (Header::PAccessNetworkInfo, "LTE;cell=secret"),
    (Header::PVisitedNetworkId, "secret"),
    (Header::PChargingFunctionAddresses, "ccf=secret"),
    (Header::PAssertedService, "urn:secret"),
    (Header::ProxyAuthorization, "Digest username=\"secret\", realm=\"ims.example.org\""),
];

/// What nobody outside the trust domain may say.
const CLAIMS: [(Header, &str); 10] = [
    (Header::PAssertedIdentity, "<sip:forged@ims.example.org>"),
    (Header::RemotePartyId, "<sip:forged@ims.example.org>"),
    (Header::PServedUser, "<sip:forged@ims.example.org>"),
    (Header::PAssertedService, "urn:forged"),
    (Header::PVisitedNetworkId, "forged"),
    (Header::PAccessNetworkInfo, "forged;network-provided"),
    (Header::PChargingFunctionAddresses, "ccf=forged"),
    (Header::ResourcePriority, "forged.0"),
    (Header::RegentProof, "forged"),
    (Header::Authorization, "Digest username=\"forged\", realm=\"ims.example.org\""),
];

struct Run {
    bench: Bench,
    random: StdRng,
    /// Where the responses of each server transaction go.
    senders: Vec<Flow>,
    /// The views of the parties that have one, and their hosts.
    parties: Vec<(Dialog, u8)>,
    checked: usize,
}

fn is_trusted(flow: Flow) -> bool {
    [at(2), at(3)].contains(&flow)
}

fn host(flow: Flow) -> u8 {
    (2..9).find(|host| at(*host) == flow).unwrap()
}

impl Run {
    /// Only the caller's side has secrets, and it asks for privacy only in its first request.
    fn decorate(&mut self, mut message: Message, sender: Flow) -> Message {
        let extras: &[_] = if sender == at(2) {
            &SECRETS
        } else if is_trusted(sender) {
            &[]
        } else {
            &CLAIMS
        };
        for (header, value) in extras {
            if self.random.random_bool(0.5) {
                message.add(*header, value);
            }
        }
        message
    }

    fn receive(
        &mut self,
        request: Message,
        source: Flow,
        input: fn(Received) -> Input,
    ) -> Vec<Sent> {
        let request = self.decorate(request, source);
        let received = self.bench.received(request, source);
        self.senders.push(source);
        self.bench.give(input(received))
    }

    fn check(&mut self, message: &Message, receiver: Flow) {
        let text = text(message);
        assert!(!text.contains("forged"), "{text}");
        assert!(is_trusted(receiver) || !text.contains("secret"), "to {receiver}: {text}");
        self.checked += usize::from(!is_trusted(receiver));
    }

    /// A server passes the request on as a proxy, or as a B2BUA that keeps only the Route.
    fn send_on(&mut self, mut request: Message, server: Flow) -> Vec<Sent> {
        request.pop(Header::Route);
        request.push(Header::Via, format!("SIP/2.0/UDP {};branch=z9hG4bKs", server.address));
        if self.random.random_bool(0.5) {
            let kept = SECRETS
                .map(|(header, _)| header)
                .into_iter()
                .chain([Header::Privacy, Header::RecordRoute]);
            kept.for_each(|header| request.remove(header));
            request.set(Header::CallId, [format!("b{}", self.senders.len())]);
        } else if !is_trusted(server) {
            request.set(Header::Privacy, ["none"]);
        }
        self.receive(request, server, Input::Return)
    }

    fn react(&mut self, sent: Sent) -> Vec<Sent> {
        match sent {
            Sent::Request(branch, request, flow) => {
                self.check(&request, flow);
                let is_initial = request.tag(Header::To).is_none();
                if is_initial && [at(3), at(4)].contains(&flow) && self.random.random_bool(0.8) {
                    return self.send_on(request, flow);
                }
                let Some(branch) = branch else { return Vec::new() };
                let status = *[200, 200, 200, 183, 486].choose(&mut self.random).unwrap();
                let response =
                    answer(&request, status, flow).with_part(Some(Part::sdp(sdp("x", 1))));
                if is_initial && status < 300 {
                    let local_tag = response.tag(Header::To).unwrap().into();
                    self.parties
                        .push((Dialog { local_tag, ..Dialog::of_request(&request) }, host(flow)));
                }
                let response = self.decorate(response, flow);
                self.bench.give(self.bench.response(branch, Ok(response)))
            }
            Sent::Response(key, response) => {
                let sender = self.senders[key as usize - 1];
                self.check(&response, sender);
                if response.is(Method::Invite)
                    && response.code() < 300
                    && response.has(Header::RecordRoute)
                {
                    self.parties.push((Dialog::of_response(&response, 0), host(sender)));
                }
                Vec::new()
            }
            _ => Vec::new(),
        }
    }

    fn request_within(&mut self) -> Vec<Sent> {
        use Method::*;

        let method = *[Ack, Invite, Update, Info, Refer, Notify, Prack, Bye]
            .choose(&mut self.random)
            .unwrap();
        let place = self.random.random_range(0..self.parties.len().max(1));
        let Some((dialog, host)) = self.parties.get_mut(place) else {
            return self.bench.wait(15.0);
        };
        let (request, source) = (within(dialog, method, *host), at(*host));
        self.receive(request, source, Input::InDialog)
    }
}

fn random_network(random: &mut StdRng) -> Fixed {
    let port = *[Role::Registrar, Role::Broker].choose(random).unwrap();
    let criteria = (1..=random.random_range(0..4)).map(|priority| {
        let server = format!("'sip:10.0.0.{}'", random.random_range(3..5));
        match (
            port,
            *["attempt", "attempt", "busy", "no_answer", "hang_up"].choose(random).unwrap(),
        ) {
            (Role::Registrar, _) => format!("{{priority: {priority}, server: {server}}}"),
            (Role::Broker, state) => format!(
                "{{priority: {priority}, servers: [{server}], trigger: {{call_state: {state}}}}}"
            ),
        }
    });
    let criteria = format!("filter_criteria: [{}]", Vec::from_iter(criteria).join(", "));
    with_devices(
        network(
            port,
            &if port == Role::Broker { format!("scim: {{{criteria}}}") } else { criteria },
        ),
        &[5, 6],
    )
}

#[test]
fn nothing_withheld_leaks_and_nothing_forged_enters() {
    let mut checked = 0;
    for seed in 0..500 {
        let mut random = StdRng::seed_from_u64(seed);
        let bench = bench(random_network(&mut random));
        let mut first = request(
            ["INVITE", "INVITE", "INVITE", "SUBSCRIBE", "MESSAGE"].choose(&mut random).unwrap(),
            "Privacy: id\n",
        );
        first.set(Header::From, [ANONYMOUS]);
        first.add(SECRETS[0].0, SECRETS[0].1);
        let mut run = Run { bench, random, senders: Vec::new(), parties: Vec::new(), checked: 0 };
        let mut open = run.receive(first, at(2), |received| Input::Initial(received, Sender::Cscf));
        for _ in 0..40 {
            let mut more = match open.is_empty() {
                true => run.request_within(),
                false => run.react(open.remove(0)),
            };
            open.append(&mut more);
        }
        checked += run.checked;
    }
    assert!(checked > 3000, "only {checked} messages left the trust domain");
}

#[test]
fn a_phones_from_is_its_own_or_anonymous_and_stays_so() {
    let call = |from: &str| {
        let network = with_devices(network(Role::Registrar, ""), &[5]);
        let phone = Sender::Phone(
            network.subscribers[0].clone(),
            ALICE.parse().unwrap(),
            "alice".parse().unwrap(),
        );
        let (mut bench, mut invite) = (bench(network), request("INVITE", ""));
        invite.set(Header::From, [from]);
        let received = bench.received(invite, at(7));
        (bench.step(Input::Initial(received, phone)), bench)
    };
    call(&format!("<{BOB}>;tag=a")).0.is(&["403"]);
    call("<sip:nobody@elsewhere.example>;tag=a").0.is(&["403"]);
    for from in [ANONYMOUS, &format!("<{ALICE}>;tag=a")] {
        let (invite, mut bench) = call(from);
        let ok = bench.hear(invite.is(&["INVITE 5"]).response(0, 200));
        let mut caller = Dialog { local_uri: BOB.into(), ..Dialog::of_response(ok.message(0), 0) };
        assert_eq!(
            bench.send(&mut caller, Method::Update, 7).message(0).header(Header::From),
            Some(from)
        );
    }
}

const AT_SERVER: &str = "scim: {filter_criteria: [{priority: 1, servers: ['sip:10.0.0.3']}]}";

#[test]
fn a_callee_that_answers_on_a_trusted_servers_branch_is_not_trusted() {
    let mut bench = bench(network(Role::Broker, AT_SERVER));
    let (branch, ok) = bench.begin(request("INVITE", TO_CALLEE)).is(&["INVITE 3"]).response(0, 200);
    let forged = ok.with(CLAIMS[0].0, CLAIMS[0].1);
    let passed = bench.step(Input::Response(branch, Ok((forged, at(5))))).is(&["200"]);
    assert!(!text(passed.message(0)).contains("forged"));
}

#[test]
fn privacy_that_a_server_asks_for_holds_within_the_dialog() {
    let mut bench = bench(network(Role::Broker, AT_SERVER));
    let first = bench.begin(request("INVITE", TO_CALLEE));
    let mut passed = first.message(0).clone().with(Header::Privacy, "id");
    passed.pop(Header::Route);
    let received = bench.received(passed, at(3));
    let invite = bench.step(Input::Return(received)).is(&["INVITE 5"]);
    let mut caller = Dialog::of_response(bench.hear(invite.response(0, 183)).message(0), 0);
    let update = within(&mut caller, Method::Update, 2).with(SECRETS[0].0, SECRETS[0].1);
    assert!(!text(bench.in_dialog(update, 2).is(&["UPDATE 5"]).message(0)).contains("secret"));
}

#[test]
fn nobody_can_close_a_record_in_the_name_of_a_party_that_stays_up() {
    let mut bench = bench(network(Role::Broker, ""));
    let (mut caller, _) = bench.connect(TO_CALLEE);
    bench.send(&mut caller, Method::Bye, 5).is(&["403"]);
    bench.send(&mut caller, Method::Update, 7).is(&["UPDATE 5"]);
    bench.send(&mut caller, Method::Bye, 7).is(&["BYE 5", "BYE 2", "ended by Some(Caller)"]);
}

#[test]
fn a_callee_cannot_choose_its_from() {
    let mut bench = bench(with_devices(network(Role::Registrar, ""), &[5]));
    let invite = bench.begin(request("INVITE", ""));
    let (branch, mut ok) = invite.response(0, 200);
    ok.set(Header::To, ["<sip:forged@h>;tag=t5"]);
    bench.hear((branch, ok));
    let mut callee = Dialog { local_uri: "sip:forged@h".into(), ..invite.dialog(0) };
    assert!(!text(bench.send(&mut callee, Method::Info, 5).message(0)).contains("forged"));
}

#[test]
fn a_phone_that_registers_a_peer_as_its_path_or_contact_is_called_where_it_is() {
    for (uri, path) in [("sip:10.0.0.3", vec![]), ("tel:+1900", vec!["sip:10.0.0.8;lr".into()])] {
        let device = Device {
            private_identity: "bob".parse().unwrap(),
            call_id: "r".into(),
            cseq: 1,
            received: at(5),
            temp_gruu: None,
            gruu_series: None,
            request: String::new(),
        };
        let binding = Binding { path, device: Some(device), ..binding(uri) };
        let mut bench = bench(with_bindings(network(Role::Registrar, ""), vec![binding]));
        bench.begin(request("INVITE", "")).is(&["INVITE 5"]);
    }
}
