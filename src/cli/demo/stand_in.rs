//! The S-CSCF and the application servers of the demo, on sockets of their own.

use std::{
    net::SocketAddr,
    sync::{
        Arc,
        atomic::{AtomicBool, Ordering},
    },
};

use tokio::sync::mpsc;

use super::{
    DemoResult,
    ladder::{Party, arrow},
};
use crate::{
    runtime::tasks::Tasks,
    sip,
    sip::{
        Dialog, Endpoint, Flow, Header, Incoming, Message, Method, Protocol, Rejection, Sending,
        Status,
    },
    xml::reader,
};

pub struct StandIn {
    party: Party,
    endpoint: Arc<Endpoint>,
    /// While it is set, registrations are refused.
    pub failing: Arc<AtomicBool>,
    received: mpsc::Receiver<Message>,
}

impl StandIn {
    pub async fn start(party: Party, tasks: &Tasks) -> DemoResult<Self> {
        let sockets = sip::bind(SocketAddr::from(([127, 0, 0, 1], 0))).await?;
        let (endpoint, mut requests) = Endpoint::start(sockets, sip::Setup::default(), tasks)?;
        let ((seen, received), failing) = (mpsc::channel(64), Arc::new(AtomicBool::new(false)));
        let (refuses, serving, spawner) = (failing.clone(), endpoint.clone(), tasks.clone());
        tasks.spawn(async move {
            while let Some(incoming) = requests.recv().await {
                let request = incoming.request.clone();
                arrow(Party::Regent, party, &describe(&request));
                let expires = request.header(Header::Expires).map(String::from);
                if request.is(Method::Invite) {
                    let contact = serving.contact(incoming.source);
                    spawner.spawn(take_call(party, incoming, contact));
                } else if request.is(Method::Ack) {
                    drop(incoming);
                } else if refuses.load(Ordering::Relaxed)
                    && expires.as_ref().is_some_and(|seconds| seconds != "0")
                {
                    arrow(party, Party::Regent, "503 Service Unavailable");
                    incoming.reject(&Rejection::new(503, "the demo makes this server fail"));
                } else {
                    arrow(party, Party::Regent, "200 OK");
                    incoming.accept(
                        &sip::token(),
                        &Vec::from_iter(expires.map(|seconds| (Header::Expires, seconds))),
                    );
                }
                // With --stay nobody reads them any more.
                seen.try_send(request).ok();
            }
        });
        Ok(Self { party, endpoint, failing, received })
    }

    pub fn address(&self) -> SocketAddr {
        self.endpoint.local_address()
    }

    /// Sends a request about a user, and returns the status of the response.
    pub async fn send(
        &self,
        broker: SocketAddr,
        request: Message,
        user: &str,
        body: &str,
    ) -> DemoResult<u16> {
        let method = request.method();
        let request = request
            .with(Header::From, format!("<sip:{}>;tag={}", self.address(), sip::token()))
            .with(Header::To, format!("<{user}>"))
            .with(Header::CallId, sip::token())
            .with(Header::CSeq, format!("1 {method}"))
            .with(Header::Contact, format!("<sip:{}>", self.address()))
            .with_body(body.as_bytes());
        Ok(self.exchange(broker, request).await?.code())
    }

    pub async fn acknowledge(&self, dialog: &Dialog, answer: &Message) -> DemoResult<()> {
        arrow(self.party, Party::Regent, "ACK");
        let target =
            self.endpoint.targets_of(dialog).await?.pop().ok_or("the ACK has no target")?;
        self.endpoint.acknowledge(
            dialog.request(Method::Ack)?.with_body(&[]),
            target,
            answer.branch(),
        );
        Ok(())
    }

    /// Returns the final response.
    pub async fn exchange(&self, broker: SocketAddr, request: Message) -> DemoResult<Message> {
        arrow(self.party, Party::Regent, &describe(&request));
        let target = Flow { protocol: Protocol::Udp, address: broker }.into();
        let response = self.endpoint.request(request, &target, &Sending::default()).await?;
        let status = Status::new(response.code());
        let warning = response
            .header(Header::Warning)
            .and_then(|text| Some(format!(" ({})", text.split('"').nth(1)?)));
        let label = format!("{status}{}", warning.unwrap_or_default());
        arrow(Party::Regent, self.party, &label);
        Ok(response)
    }

    /// Fails unless the next requests, in any order, have these methods and contain these texts.
    pub async fn expect(&mut self, expected: &[(&str, &str)]) -> DemoResult<()> {
        let mut missing = expected.to_vec();
        while !missing.is_empty() {
            let request = self.received.recv().await.ok_or("a stand-in stopped")?;
            let whole = String::from_utf8_lossy(&request.to_bytes()).into_owned();
            let place = missing.iter().position(|(method, text)| {
                request.method_name() == *method && whole.contains(text)
            });
            let name = self.party.name();
            missing.remove(place.ok_or_else(|| {
                format!("{name} expected {missing:?}, and got {}", describe(&request))
            })?);
        }
        Ok(())
    }
}

/// Behind the S-CSCF a phone rings for ever. A server answers.
async fn take_call(party: Party, mut incoming: Incoming, contact: String) {
    let (request, tag) = (incoming.request.clone(), sip::token());
    let respond = |incoming: &mut Incoming, status| {
        let status = Status::new(status);
        let mut response = request.response(status, &tag);
        response.copy(Header::RecordRoute, &request);
        arrow(party, Party::Regent, &status.to_string());
        incoming.relay(response.with(Header::Contact, &contact).with_body(&[]));
    };
    if party != Party::Scscf {
        return respond(&mut incoming, 200);
    }
    respond(&mut incoming, 180);
    let (cancel, cancelled) = tokio::sync::oneshot::channel();
    if incoming.on_cancel(|reasons| drop(cancel.send(reasons))).is_none() {
        cancelled.await.ok();
    }
    arrow(Party::Regent, party, "CANCEL");
    respond(&mut incoming, 487);
}

fn describe(request: &Message) -> String {
    let method = request.method();
    if matches!(method, Method::Invite | Method::Ack | Method::Bye) {
        return format!("{method} {}", request.uri());
    }
    if method != Method::Notify {
        let user = request.address(Header::To).map(|to| to.uri).unwrap_or_default();
        let expires = request.header(Header::Expires).unwrap_or_default();
        let body =
            std::str::from_utf8(request.body()).ok().and_then(|text| reader::document(text).ok());
        let info = body
            .and_then(|root| Some(format!(", service-info {}", root.child("service-info")?.text)));
        return format!("{method} {user}, Expires {expires}{}", info.unwrap_or_default());
    }
    let body = String::from_utf8_lossy(request.body());
    let attribute = |tag: &str, name: &str| {
        Some(tag.split_once(&format!(" {name}=\""))?.1.split_once('"')?.0.to_owned())
    };
    let registrations = body.split("<registration").skip(1);
    let states = registrations
        .filter_map(|tag| Some(format!("{} {}", attribute(tag, "aor")?, attribute(tag, "state")?)));
    format!("NOTIFY {}", states.collect::<Vec<_>>().join(", "))
}
