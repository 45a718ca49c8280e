//! What traces, metrics and the log are told of SIP messages.

use std::{
    borrow::Cow,
    net::SocketAddr,
    sync::{Arc, OnceLock},
    time::{Duration, Instant},
};

use prometheus_client::metrics::gauge::Gauge;
use tracing::Span;

use super::{
    Flow, Header, Message, Method, Protocol, Status, Target,
    message::{blank::blanked, digest},
};
use crate::{
    model::{
        identity::Identity,
        text::{cut, split_at_last},
    },
    runtime::{
        observe,
        observe::{Entry, Observer, Party, Passage, ResultLabel, Whole},
    },
};

/// How one port is observed.
#[derive(Clone, Default)]
pub struct Observed {
    pub observer: Arc<Observer>,
    pub is_broker: bool,
    /// Where the node's other SIP port listens.
    pub sibling: Option<SocketAddr>,
    /// Counts the requests that are not answered yet.
    pub waiting: Gauge,
}

/// A request on its way through the node.
pub struct Arrival {
    started: Instant,
    is_traced: bool,
    /// Most requests of a call never need it.
    span: OnceLock<Span>,
}

/// Whom the log lines about a call are about. Few calls have any, so the span is made only then.
#[derive(Default)]
pub struct LogContext {
    pub user: String,
    pub call_id: String,
}

impl LogContext {
    pub fn of(request: &Message) -> Self {
        Self { user: cut(&user(request)).into(), call_id: cut(request.call_id()).into() }
    }

    pub fn span(&self) -> Span {
        observe::span(&self.user, Some(&self.call_id), None)
    }
}

/// Without the password that a URI in it may have.
pub fn safe(text: &str) -> Cow<'_, str> {
    match split_at_last(text, b'@')
        .is_some_and(|(before, _)| before.bytes().filter(|byte| *byte == b':').count() > 1)
    {
        true => String::from_utf8_lossy(&blanked(text.as_bytes())).into_owned().into(),
        false => text.into(),
    }
}

/// The user whom a request is about.
fn user(request: &Message) -> Cow<'_, str> {
    let header = if request.is(Method::Notify) { Header::From } else { Header::To };
    safe(request.address(header).map(|address| address.uri).unwrap_or_default())
}

fn names(request: &Message) -> Vec<String> {
    let others = [Header::To, Header::From, Header::PAssertedIdentity, Header::PServedUser];
    let user = user(request);
    let uris = [&*user, request.uri()]
        .into_iter()
        .chain(others.into_iter().flat_map(|header| request.uris(header)));
    // A URI without a user is a server's.
    let identities =
        uris.filter(|uri| uri.contains('@') || !uri.starts_with("sip")).flat_map(Identity::parse);
    let mut names = Vec::new();
    for identity in
        identities.flat_map(|identity| [identity.as_tel(), Some(identity)]).flatten().take(16)
    {
        names.extend(Some(safe(identity.key()).into_owned()).filter(|name| !names.contains(name)));
    }
    let credentials = request.header(Header::Authorization).and_then(digest::Parameters::parse);
    names.extend(
        credentials
            .map(|credentials| credentials.get("username").to_owned())
            .filter(|name| !name.is_empty()),
    );
    names
}

fn summary(message: &Message) -> String {
    let method = message.method_name();
    match (message.status(), message.expires(message.address(Header::Contact).as_ref())) {
        (Some(status), _) => status.to_string(),
        (None, _) if message.is(Method::Invite) => format!("{method} {}", safe(message.uri())),
        (None, Some(expires)) => format!("{method} {}, expires {expires}", user(message)),
        (None, _) => format!("{method} {}", user(message)),
    }
}

impl Arrival {
    pub fn span(&self, request: &Message) -> &Span {
        self.span
            .get_or_init(|| observe::span(&user(request), request.header(Header::CallId), None))
    }
}

impl Observed {
    /// `remote` is where the response goes, which names the sender better than a connection's port.
    pub(super) fn arrived(&self, request: &Message, ends: (SocketAddr, Flow)) -> Arrival {
        let traced = self.traced_names(request);
        // What the other port sends is recorded there.
        if let Some(names) = traced.as_ref().filter(|_| !self.is_sibling(ends.1)) {
            self.observer.traces.record(names, self.whole(request, true, ends, None));
        }
        self.waiting.inc_by((!request.is(Method::Ack)).into());
        Arrival { started: Instant::now(), is_traced: traced.is_some(), span: OnceLock::new() }
    }

    pub(super) fn answered(
        &self,
        arrival: &Arrival,
        (request, response): (&Message, &Message),
        reason: Option<&str>,
        ends: (SocketAddr, Flow),
    ) {
        let (status, method, took) =
            (response.code(), request.method().name(), arrival.started.elapsed());
        // What is only passed on has no reason.
        let is_refusal = reason.is_some() && !matches!(status, 401 | 407 | 487);
        let Observer { metrics, traces, .. } = &*self.observer;
        metrics.answered(
            observe::Protocol::Sip,
            method,
            (ResultLabel::Code(status.into()), is_refusal),
            took,
        );
        self.waiting.dec();
        if !is_refusal && !arrival.is_traced {
            return;
        }
        let (names, answer) = (names(request), self.whole(response, false, ends, None));
        let reason = reason.map(safe);
        let reason = reason.as_deref();
        if !is_refusal {
            return traces.record(&names, Entry { reason: reason.map(String::from), ..answer });
        }
        arrival.span(request).in_scope(
            || tracing::info!(method, from = %ends.1.address, status, reason, "SIP refused"),
        );
        if !arrival.is_traced {
            // From the answer's time, since the log line may have taken longer than the request.
            let at = answer.at - took;
            traces.keep(&names, Entry { at, ..self.entry(request, true, ends, None) });
        }
        traces.keep(&names, answer.failed(reason));
    }

    /// A provisional response, or an ACK that ends here.
    pub(super) fn passed(&self, message: &Message, is_inbound: bool, ends: (SocketAddr, Flow)) {
        if let Some(names) =
            self.traced_names(message).filter(|_| !is_inbound || !self.is_sibling(ends.1))
        {
            self.observer.traces.record(&names, self.whole(message, is_inbound, ends, None));
        }
    }

    /// A request that is turned away as it arrives.
    pub(super) fn refused(
        &self,
        exchange: (&Message, &Message),
        reason: &str,
        ends: (SocketAddr, Flow),
    ) {
        self.answered(&self.arrived(exchange.0, ends), exchange, Some(reason), ends);
    }

    pub(super) fn shed(
        &self,
        exchange: (&Message, &Message),
        reason: &str,
        ends: (SocketAddr, Flow),
    ) {
        let request = exchange.0;
        match self.traced_names(request).is_some() || self.observer.shed.takes() {
            true => self.refused(exchange, reason, ends),
            false => self.count_shed(request.method().name(), ResultLabel::Code(503)),
        }
    }

    /// A request that there was no time to refuse.
    pub(super) fn dropped(&self, method: Method) {
        self.count_shed(method.name(), ResultLabel::Unanswered);
    }

    fn count_shed(&self, method: &'static str, outcome: ResultLabel) {
        self.observer.metrics.answered(
            observe::Protocol::Sip,
            method,
            (outcome, true),
            Duration::ZERO,
        );
    }

    /// Returns the names to record its response under.
    pub(super) fn sending(
        &self,
        request: &Message,
        local: SocketAddr,
        target: &Target,
    ) -> Option<Vec<String>> {
        let names = self.traced_names(request)?;
        self.observer
            .traces
            .record(&names, self.whole(request, false, (local, target.flow), Some(&target.name)));
        Some(names)
    }

    /// Of a response to a request of ours, or that none will come.
    pub(super) fn heard(
        &self,
        request: &Message,
        response: Option<&Message>,
        names: Option<&[String]>,
        (local, target): (SocketAddr, &Target),
    ) {
        let status = response.and_then(Message::status).map(Status::code);
        let outcome = status.map_or(ResultLabel::Unanswered, |code| ResultLabel::Code(code.into()));
        if status.is_none_or(|code| code >= 200) {
            self.observer.metrics.sent(observe::Protocol::Sip, request.method().name(), outcome);
        }
        if let Some((names, response)) =
            names.zip(response).filter(|_| !self.is_sibling(target.flow))
        {
            let entry = self.whole(response, true, (local, target.flow), Some(&target.name));
            let is_failure = status.is_some_and(|code| code >= 300);
            self.observer.traces.record(
                names,
                if is_failure { entry.failed(response.header(Header::Warning)) } else { entry },
            );
        }
    }

    fn traced_names(&self, request: &Message) -> Option<Vec<String>> {
        let traces = &self.observer.traces;
        traces.is_active().then(|| names(request)).filter(|names| traces.wants(names))
    }

    pub(super) fn is_sibling(&self, Flow { address, .. }: Flow) -> bool {
        self.sibling.is_some_and(|sibling| {
            sibling == address
                || (sibling.ip().is_unspecified()
                    && address.ip().is_loopback()
                    && sibling.port() == address.port())
        })
    }

    fn entry(
        &self,
        message: &Message,
        is_inbound: bool,
        (local, remote): (SocketAddr, Flow),
        host: Option<&str>,
    ) -> Entry {
        let passage = Passage {
            protocol: observe::Protocol::Sip,
            is_inbound,
            is_udp: remote.protocol == Protocol::Udp,
            at_broker: self.is_broker,
            local,
            remote: remote.address,
            party: if self.is_sibling(remote) {
                Party::Own
            } else {
                Party::Sip(host.map(String::from))
            },
            exchange: message.header(Header::CallId).map(String::from),
            is_registration: message.is(Method::Register),
        };
        Entry::message(&summary(message), passage)
    }

    fn whole(
        &self,
        message: &Message,
        is_inbound: bool,
        ends: (SocketAddr, Flow),
        host: Option<&str>,
    ) -> Entry {
        let bytes = self.observer.traces.is_active().then(|| blanked(&message.to_bytes()));
        let whole = bytes.map(|bytes| Whole {
            text: String::from_utf8_lossy(&bytes).replace("\r\n", "\n"),
            bytes,
        });
        Entry { whole, ..self.entry(message, is_inbound, ends, host) }
    }
}
