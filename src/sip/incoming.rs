//! A new request, and the two ways to answer it.

use std::sync::Weak;

use super::{Endpoint, Flow, Message, backlog::Place, observed::Arrival, token, transactions::Key};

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

    pub(super) fn response(&self, request: &Message) -> Option<Message> {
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
    pub(super) endpoint: Weak<Endpoint>,
    /// `None` once it is answered.
    pub(super) key: Option<Key>,
    pub(super) arrival: Arrival,
    /// Where its response goes.
    pub(super) sender: Flow,
    pub(super) place: Option<Place>,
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

    fn respond(&mut self, response: Option<Message>, reason: Option<&str>) {
        let (Some(key), Some(endpoint), Some(response)) =
            (self.key.take(), self.endpoint.upgrade(), response)
        else {
            return;
        };
        let ends = (endpoint.local_address(), self.sender);
        endpoint.observed.answered(&self.arrival, (&self.request, &response), reason, ends);
        endpoint.respond(key, &response);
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
