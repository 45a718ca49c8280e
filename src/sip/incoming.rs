//! A new request, and the two ways to answer it.

use std::sync::Weak;

use super::{Endpoint, Flow, Message, endpoint::Key, observed::Arrival, token};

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
}

impl Incoming {
    /// The context for log lines about it.
    pub fn span(&self) -> tracing::Span {
        self.arrival.span.clone()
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
        if let sipx_sip::Message::Response(response) = response.0 {
            endpoint.drive(&key, |transaction| transaction.on_tu_response(response));
        }
    }
}

impl Drop for Incoming {
    fn drop(&mut self) {
        // At a stop the request may have been committed, and is then carried out after the start.
        if self.key.is_some() && self.endpoint.upgrade().is_some_and(|e| !e.tasks.is_stopping()) {
            let rejection = Rejection::new(503, "the node is overloaded").with("Retry-After", 1);
            self.respond(rejection.response(&self.request), Some(&rejection.reason));
        }
    }
}
