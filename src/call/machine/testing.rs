//! A network in memory, and a driver without I/O, for the machine's tests and for fuzzing.

use std::{borrow::Cow, collections::HashMap, sync::Arc, time::Duration};

use super::{Call, Event, Fact, Input, Network, Output, Query, Received, Serial};
use crate::{
    call::{lines::Lines, peers::PeerStates, services::Parsed, token::CallId},
    model::{
        catalog::{Catalog, Collection, Revised, dial_plan::DialPlan, document::Document},
        identity::uri::SipUri,
        record::Record,
        role::Role,
        subscriber::credentials::Password,
        text::{Id, reader},
        time::Timestamp,
    },
    service::{gruu::TemporaryGruus, keys::Signer, policy::Policy},
    sip::{Failure, Flow, Header, Key, Message, Method, Protocol, Status},
    store::Found,
};

pub const OWN_ADDRESS: &str = "10.0.0.1:5060";
pub const START: Timestamp = Timestamp(1_800_000_000_000);

pub struct Fixed {
    pub port: Role,
    pub policy: Policy,
    pub catalog: Arc<Catalog>,
    pub subscribers: Vec<Found>,
    /// Every lookup must be waited for.
    pub is_cold: bool,
    pub peers: PeerStates,
    pub lines: Lines,
    pub settings: Parsed,
}

/// One call, and what it has sent.
pub struct Bench {
    pub call: Call,
    pub now: Timestamp,
    transactions: Key,
    /// Where each branch has gone.
    branches: HashMap<Serial, Flow>,
}

/// A message that leaves, as its receiver would get it.
#[cfg_attr(fuzzing, allow(dead_code))]
pub enum Sent {
    Request(Option<Serial>, Message, Flow),
    Response(Key, Message),
    Cancel,
    Other(Output),
}

/// UDP at `10.0.0.HOST:5060`.
pub fn at(host: u8) -> Flow {
    Flow { protocol: Protocol::Udp, address: ([10, 0, 0, host], 5060).into() }
}

impl Fixed {
    /// From a provisioning document.
    pub fn new(port: Role, document: &str) -> Option<Self> {
        fn revised<T>(object: T) -> Arc<Revised<T>> {
            Arc::new(Revised { revision: 1, object })
        }
        let Document { peers, service_profiles, subscribers, dial_plan, .. } =
            reader::read(document.as_bytes()).ok()?;
        let catalog = Catalog {
            peers: Collection::from_iter(
                peers.into_iter().map(|peer| (peer.id.clone(), revised(peer))),
            )
            .into(),
            service_profiles: service_profiles
                .into_iter()
                .map(|profile| (profile.id.clone(), revised(profile)))
                .collect(),
            dial_plans: dial_plan
                .into_iter()
                .map(|plan| (DialPlan::id().clone(), revised(plan)))
                .collect(),
            ..Catalog::default()
        };
        let subscribers = subscribers.into_iter().map(|subscriber| Found {
            id: subscriber.id.clone(),
            record: Arc::new(Record {
                provisioned: Some(revised(subscriber)),
                ..Record::default()
            }),
        });
        let policy = Policy {
            realms: crate::model::identity::realms::Realms::new("ims.example.org", []),
            domain: "ims.example.org".into(),
            min_expires: 60,
            max_expires: 600_000,
            whole_request_uri: false,
            continued_timeout: Duration::from_secs(2),
            terminated_timeout: Duration::from_secs(4),
            registrar_uri: None,
            broker_authorities: vec![OWN_ADDRESS.into()],
            signer: Signer::new(&[0; 32]),
            gruus: TemporaryGruus::new(&[0; 32]),
            next_hop: None,
            transit_profile: None,
            max_call_duration: Duration::from_secs(3600),
        };
        Some(Self {
            port,
            policy,
            catalog: Arc::new(catalog),
            subscribers: subscribers.collect(),
            is_cold: false,
            peers: PeerStates::default(),
            lines: Lines::default(),
            settings: Parsed::default(),
        })
    }

    /// A name in DNS has no answer here.
    pub fn look_up(&self, query: &Query) -> Option<Fact> {
        let mut all = self.subscribers.iter();
        match query {
            Query::Owner(uri) => {
                let others = self.catalog.numbering(&self.policy.domain).other_forms(uri);
                Some(Fact::Owner([uri].into_iter().chain(&others).find_map(|form| {
                    let found = all.clone().find(|found| found.record.identity(form).is_some())?;
                    Some((found.clone(), form.clone()))
                })))
            }
            Query::Record(id) => {
                Some(Fact::Record(all.find(|found| found.id == *id)?.record.clone()))
            }
            Query::Targets(_) | Query::Enum(_) => None,
        }
    }
}

impl Network for Fixed {
    fn port(&self) -> Role {
        self.port
    }

    fn policy(&self) -> &Policy {
        &self.policy
    }

    fn catalog(&self) -> Arc<Catalog> {
        self.catalog.clone()
    }

    fn reached_at(&self, _: Flow) -> Cow<'_, str> {
        OWN_ADDRESS.into()
    }

    fn is_named_by(&self, uri: &SipUri) -> bool {
        uri.authority() == OWN_ADDRESS
    }

    fn is_sibling(&self, _: Flow) -> bool {
        false
    }

    fn is_open(&self, _: Flow) -> bool {
        true
    }

    fn is_traced(&self, _: &Id) -> bool {
        false
    }

    fn own_flow(&self) -> Flow {
        at(1)
    }

    fn lines(&self) -> &Lines {
        &self.lines
    }

    fn settings(&self) -> &Parsed {
        &self.settings
    }

    fn peers(&self) -> &PeerStates {
        &self.peers
    }

    fn secret_of(&self, peer: &Id) -> Option<Password> {
        self.catalog.peer(peer)?.trunk.password.clone()
    }

    fn recall(&self, query: &Query) -> Option<Fact> {
        self.look_up(query).filter(|_| !self.is_cold)
    }
}

impl Bench {
    pub fn new(network: Arc<Fixed>) -> Self {
        let call = Call::new(CallId::new(START), network);
        Self { call, now: START, transactions: 0, branches: HashMap::new() }
    }

    /// From where the branch has gone.
    pub fn response(&self, branch: Serial, outcome: Result<Message, Failure>) -> Input {
        let source = self.branches.get(&branch).copied().unwrap_or(at(0));
        Input::Response(branch, outcome.map(|response| (response, source)))
    }

    /// Leaves out 100 Trying, and what only transactions and metrics are told.
    pub fn give(&mut self, input: Input) -> Vec<Sent> {
        let with_via = |mut request: Message, branch| {
            request.push(
                Header::Via,
                format_args!("SIP/2.0/UDP {OWN_ADDRESS};branch=z9hG4bK{branch}"),
            );
            request
        };
        let sent = self.call.handle(input, self.now).into_iter().filter_map(|output| {
            Some(match output {
                Output::Send { branch, request, target, .. } => {
                    self.branches.insert(branch, target.flow);
                    Sent::Request(Some(branch), with_via(request, branch), target.flow)
                }
                Output::Acknowledge { ack, target, .. } => {
                    Sent::Request(None, with_via(ack, 0), target.flow)
                }
                Output::Respond(key, response) => Sent::Response(key, response),
                Output::Reject(key, rejection) => {
                    let response =
                        Message::request_named("X", "sip:x").ok()?.response(rejection.status, "");
                    Sent::Response(key, response.with(Header::Warning, rejection.reason))
                }
                Output::Cancel(..) => Sent::Cancel,
                Output::Event(Event::Ended(_) | Event::LegAnswered(_))
                | Output::LookUp(_)
                | Output::Post { question: Some(_), .. }
                | Output::Reply(_)
                | Output::RespondAgain(_) => Sent::Other(output),
                _ => return None,
            })
        });
        sent.collect()
    }

    pub fn received(&mut self, request: Message, source: Flow) -> Received {
        self.transactions += 1;
        let transaction = Some(self.transactions).filter(|_| !request.is(Method::Ack));
        Received { request, transaction, source, mark: 0 }
    }

    pub fn wait(&mut self, seconds: f64) -> Vec<Sent> {
        self.now = self.now + Duration::from_secs_f64(seconds);
        self.give(Input::Timer)
    }
}

/// As a UAS at this flow answers, with the last byte of its address as its tag.
pub fn answer(request: &Message, status: u16, flow: Flow) -> Message {
    let tag = flow.address.ip().to_string().replace("10.0.0.", "t");
    let mut response = request.response(Status::new(status), &tag);
    response.copy(Header::RecordRoute, request);
    response.with(Header::Contact, format_args!("<sip:{}>", flow.address)).with_body(&[])
}
