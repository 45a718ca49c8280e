//! What traces, metrics and the log are told of the messages on one connection.

use std::{
    net::SocketAddr,
    time::{Instant, SystemTime},
};

use tracing::Span;

use crate::{
    diameter::{
        Message, ResultCode,
        codec::{describe, dictionary::*},
    },
    runtime::{
        observe,
        observe::{Entry, Observer, Party, Passage, Protocol, ResultLabel},
    },
};

#[derive(Clone, Copy)]
pub struct Observed<'a> {
    pub observer: &'a Observer,
    pub host: &'a str,
    pub local: SocketAddr,
    pub remote: SocketAddr,
}

#[derive(Clone, Copy)]
pub struct Arrival {
    started: Instant,
    is_traced: bool,
}

/// The context for log lines about a request. Making it takes time, so the quick ones go without.
pub fn span(request: &Message) -> Span {
    let identity = describe::names(request).next().unwrap_or_default();
    observe::span(&identity, None, describe::text(request, SESSION_ID).as_deref())
}

/// And whether it is a refusal. The numbers that a peer could make up share one label.
pub fn outcome(answer: Option<&Message>) -> (ResultLabel, bool) {
    let known = |number: u32| {
        if (1..=5).contains(&(number / 1000)) && number % 1000 < 128 { number } else { 0 }
    };
    match answer.map(Message::result) {
        None => (ResultLabel::Unanswered, true),
        Some(None) => (ResultLabel::Code(0), true),
        Some(Some(ResultCode::Base(number))) => {
            (ResultLabel::Code(known(number)), number / 1000 != 2)
        }
        Some(Some(ResultCode::Experimental(number))) => {
            (ResultLabel::Experimental(known(number)), number / 1000 != 2)
        }
    }
}

impl Observed<'_> {
    pub fn arrived(self, request: &Message) -> Arrival {
        Arrival { started: Instant::now(), is_traced: self.trace(request, request, true) }
    }

    pub fn answered_at_once(self, request: &Message, answer: &Message) {
        self.answered(self.arrived(request), request, answer);
    }

    pub fn answered(
        self,
        Arrival { started, is_traced }: Arrival,
        request: &Message,
        answer: &Message,
    ) {
        let (Observer { metrics, traces, shed }, [command, _]) =
            (self.observer, describe::command(request));
        let (outcome, took) = (outcome(Some(answer)), started.elapsed());
        metrics.answered(Protocol::Diameter, command, outcome, took);
        if !outcome.1 || (answer.result() == Some(ResultCode::TOO_BUSY) && !shed.takes()) {
            self.trace(request, answer, false);
            return;
        }
        let (names, reason) =
            (Vec::from_iter(describe::names(request)), describe::text(answer, ERROR_MESSAGE));
        if let Some(result) = answer.result() {
            span(request).in_scope(|| {
                tracing::info!(peer = self.host, reason, "{command} refused: {result}")
            });
        }
        if !is_traced {
            traces
                .keep(&names, Entry { at: SystemTime::now() - took, ..self.entry(request, true) });
        }
        let whole = is_traced.then(|| describe::whole(answer));
        traces.keep(&names, Entry { whole, ..self.entry(answer, false).failed(reason.as_deref()) });
    }

    /// Records a request or its answer, and says so, if its user is traced.
    pub fn trace(self, request: &Message, message: &Message, is_inbound: bool) -> bool {
        let traces = &self.observer.traces;
        let names = traces.is_active().then(|| Vec::from_iter(describe::names(request)));
        let Some(names) = names.filter(|names| traces.wants(names)) else { return false };
        let entry =
            Entry { whole: Some(describe::whole(message)), ..self.entry(message, is_inbound) };
        let is_failure = !message.is_request() && outcome(Some(message)).1;
        traces.record(
            &names,
            if is_failure {
                entry.failed(describe::text(message, ERROR_MESSAGE).as_deref())
            } else {
                entry
            },
        );
        true
    }

    fn entry(self, message: &Message, is_inbound: bool) -> Entry {
        let passage = Passage {
            protocol: Protocol::Diameter,
            is_inbound,
            is_udp: false,
            at_broker: false,
            local: self.local,
            remote: self.remote,
            party: Party::Diameter(self.host.chars().take(255).collect()),
            exchange: describe::text(message, SESSION_ID),
            is_registration: false,
        };
        Entry::message(&describe::summary(message), passage)
    }
}
