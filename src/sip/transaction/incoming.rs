//! A new request, and the ways to answer it.

use std::{hash::BuildHasher, sync::Weak};

use tokio::sync::oneshot;

use super::{backlog::Place, server::Key};
use crate::sip::{Endpoint, Flow, Message, Protocol, observed::Arrival, token};

/// A failure response, with the reason for the operator.
#[derive(Clone, Debug)]
pub struct Rejection {
    pub status: u16,
    pub reason: String,
    pub headers: Vec<(&'static str, String)>,
}

impl Rejection {
    pub fn new(status: u16, reason: impl Into<String>) -> Self {
        Self { status, reason: reason.into(), headers: Vec::new() }
    }

    /// The pause varies, so that those who were turned away together do not return together.
    pub fn unavailable(reason: impl Into<String>) -> Self {
        Self::new(503, reason).with("Retry-After", rand::random_range(1..=5))
    }

    pub fn too_brief(min_expires: u32) -> Self {
        Self::new(423, "Expires is too short").with("Min-Expires", min_expires)
    }

    pub fn with(mut self, name: &'static str, value: impl ToString) -> Self {
        self.headers.push((name, value.to_string()));
        self
    }

    pub(in crate::sip) fn response(&self, request: &Message) -> Option<Message> {
        let Self { status, reason, headers } = self;
        let text: String = reason.chars().take(300).collect();
        let warning = format!("399 regent \"{}\"", text.replace('\\', "/").replace('"', "'"));
        Some(
            request
                .response(*status, &token())?
                .with_all(headers)
                .with("Warning", &warning)
                .with_body(&[]),
        )
    }
}

/// A new request. Its retransmissions are absorbed by its transaction.
pub struct Incoming {
    pub request: Message,
    pub source: Flow,
    pub(in crate::sip) endpoint: Weak<Endpoint>,
    /// `None` once it is answered, and for an ACK.
    pub(in crate::sip) key: Option<Key>,
    pub(in crate::sip) arrival: Arrival,
    /// Where its response goes.
    pub(in crate::sip) sender: Flow,
    pub(in crate::sip) place: Option<Place>,
    pub(in crate::sip) cancellation: Option<oneshot::Receiver<Vec<String>>>,
    pub(in crate::sip) is_proceeding: bool,
}

impl Incoming {
    /// The context for log lines about it.
    pub fn span(&self) -> tracing::Span {
        self.arrival.span.clone()
    }

    /// It waits for someone else from now on, and so leaves the backlog.
    pub fn park(&mut self) {
        self.place = None;
    }

    /// Answers 200, with `tag` in To unless that has one.
    pub fn accept(mut self, tag: &str, headers: &[(&str, String)]) {
        self.respond(
            self.request.response(200, tag).map(|r| r.with_all(headers).with_body(&[])),
            None,
        );
    }

    pub fn reject(mut self, rejection: &Rejection) {
        self.respond(rejection.response(&self.request), Some(&rejection.reason));
    }

    /// Tells the sender of an INVITE to stop repeating it.
    pub fn trying(&mut self) {
        if self.request.is("INVITE") {
            self.respond(self.request.response(100, "").map(|trying| trying.with_body(&[])), None);
        }
    }

    /// Passes on a response from further on, provisional or final.
    pub fn relay(&mut self, response: Message) {
        self.respond(Some(response), None);
    }

    /// Accepts an INVITE as its UAS. The future repeats the response, until it is dropped.
    pub fn answer(mut self, response: Message) -> impl Future<Output = ()> + use<> {
        let repeats =
            self.endpoint.upgrade().zip(self.key).map(|(endpoint, key)| endpoint.repeat(key));
        self.respond(Some(response), None);
        async {
            futures_util::future::OptionFuture::from(repeats).await;
        }
    }

    /// Completes once, with the Reason headers of a CANCEL.
    pub async fn cancelled(&mut self) -> Vec<String> {
        let reasons = futures_util::future::OptionFuture::from(self.cancellation.as_mut()).await;
        self.cancellation = None;
        match reasons {
            Some(Ok(reasons)) => reasons,
            _ => std::future::pending().await,
        }
    }

    /// Stands for all that decides where the request goes (RFC 3261 16.6, step 8).
    pub(in crate::sip) fn mark(&self) -> u32 {
        let named = ["Call-ID", "CSeq", "Route"].map(|name| self.request.raw(name));
        let hash = self
            .endpoint
            .upgrade()
            .map(|endpoint| endpoint.hasher.hash_one((self.request.uri(), named)));
        hash.unwrap_or_default() as u32
    }

    /// Whether we have passed it on before, and would do the same again (RFC 3261 16.3, step 4).
    pub fn has_looped(&self) -> bool {
        let mark = format!("{:08x}", self.mark());
        let is_marked = |via: &String| {
            via.split("z9hG4bK").skip(1).any(|branch| branch.get(16..24) == Some(&mark))
        };
        self.request.lines("Via").iter().any(is_marked)
    }

    fn respond(&mut self, response: Option<Message>, reason: Option<&str>) {
        let (Some(key), Some(endpoint), Some(response)) =
            (self.key, self.endpoint.upgrade(), response)
        else {
            return;
        };
        let (ends, status) = ((endpoint.local_address(), self.sender), response.status());
        if status < Some(200) {
            self.is_proceeding = true;
            endpoint.observed.passed(&response, false, ends);
        } else {
            self.key = None;
            endpoint.observed.answered(&self.arrival, (&self.request, &response), reason, ends);
        }
        let is_invite = self.request.is("INVITE");
        endpoint.respond(key, &response, is_invite);
        // Without a provisional response the sender repeats its request, so one forged datagram
        // never makes us send many.
        if is_invite
            && status >= Some(300)
            && self.is_proceeding
            && self.source.protocol == Protocol::Udp
        {
            endpoint.tasks.spawn(endpoint.clone().repeat(key));
        }
    }
}

impl Drop for Incoming {
    fn drop(&mut self) {
        // At a stop the request may have been committed, and is then carried out after the start.
        if self.key.is_some() && self.endpoint.upgrade().is_some_and(|e| !e.tasks.is_stopping()) {
            let rejection = Rejection::unavailable("the node is overloaded");
            self.respond(rejection.response(&self.request), Some(&rejection.reason));
        }
    }
}
