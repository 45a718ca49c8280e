//! A new request, and the ways to answer it.

use std::{hash::BuildHasher, sync::Weak};

use super::{
    backlog::Place,
    server::{Cancellation, Key},
};
use crate::sip::{
    Endpoint, Flow, Header, Message, Method, Protocol, Status, observed::Arrival, token,
};

/// A failure response, with the reason for the operator.
#[derive(Clone, Debug)]
pub struct Rejection {
    pub status: Status,
    pub reason: String,
    pub headers: Vec<(Header, String)>,
}

impl Rejection {
    pub fn new(status: u16, reason: impl Into<String>) -> Self {
        Self { status: Status::new(status), reason: reason.into(), headers: Vec::new() }
    }

    /// The pause varies, so that those who were turned away together do not return together.
    pub fn unavailable(reason: impl Into<String>) -> Self {
        Self::new(503, reason).with(Header::RetryAfter, rand::random_range(1..=5))
    }

    pub fn too_brief(min_expires: u32) -> Self {
        Self::new(423, "Expires is too short").with(Header::MinExpires, min_expires)
    }

    pub fn with(mut self, header: Header, value: impl ToString) -> Self {
        self.headers.push((header, value.to_string()));
        self
    }

    pub(in crate::sip) fn response(&self, request: &Message) -> Message {
        let Self { status, reason, headers } = self;
        let text: String = reason.chars().take(300).collect();
        let warning = format!("399 regent \"{}\"", text.replace('\\', "/").replace('"', "'"));
        request
            .response(*status, &token())
            .with_all(headers)
            .with(Header::Warning, warning)
            .with_body(&[])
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
    pub(in crate::sip) is_proceeding: bool,
}

impl Incoming {
    /// The context for log lines about it.
    pub fn span(&self) -> tracing::Span {
        self.arrival.span(&self.request).clone()
    }

    /// It waits for someone else from now on, and so leaves the backlog.
    pub fn park(&mut self) {
        self.place = None;
    }

    /// Parks an INVITE without a 100. Its sender is known to be genuine, so a failure response is
    /// repeated as if it had had one.
    pub fn hold(&mut self) {
        self.park();
        self.is_proceeding = true;
    }

    /// Names its transaction, until it is answered. An ACK has none.
    pub fn key(&self) -> Option<Key> {
        self.key
    }

    /// Answers 200, with `tag` in To unless that has one.
    pub fn accept(mut self, tag: &str, headers: &[(Header, String)]) {
        self.respond(self.request.response(Status::OK, tag).with_all(headers).with_body(&[]), None);
    }

    pub fn reject(mut self, rejection: &Rejection) {
        self.respond(rejection.response(&self.request), Some(&rejection.reason));
    }

    /// Tells the sender of an INVITE to stop repeating it.
    pub fn trying(&mut self) {
        if self.request.is(Method::Invite) {
            self.respond(self.request.response(Status::TRYING, "").with_body(&[]), None);
        }
    }

    /// Passes on a response from further on, provisional or final.
    pub fn relay(&mut self, response: Message) {
        self.respond(response, None);
    }

    /// Has `listener` called with the Reason headers of a CANCEL, or returns them if it has come.
    pub fn on_cancel(
        &self,
        listener: impl FnOnce(Vec<String>) + Send + 'static,
    ) -> Option<Vec<String>> {
        let endpoint = self.endpoint.upgrade().filter(|_| self.request.is(Method::Invite))?;
        let awaited = Box::new(Cancellation::Awaited(Box::new(listener)));
        match *endpoint.servers.lock().get(self.key?)?.cancellation.replace(awaited)? {
            Cancellation::Received(reasons) => Some(reasons),
            Cancellation::Awaited(_) => None,
        }
    }

    /// Stands for all that decides where the request goes. A proxy puts it in its branch, as eight
    /// hexadecimal digits after the magic cookie (RFC 3261 16.6, step 8).
    pub fn mark(&self) -> u32 {
        let (request, route) = (&self.request, self.request.header(Header::Route));
        let named = (request.uri(), request.call_id(), request.cseq(), route);
        self.endpoint.upgrade().map_or(0, |endpoint| endpoint.hasher.hash_one(named) as u32)
    }

    /// Whether we have passed it on before, and would do the same again (RFC 3261 16.3, step 4).
    pub fn has_looped(&self) -> bool {
        if self.request.has_one_via() {
            return false;
        }
        let mark = format!("z9hG4bK{:08x}", self.mark());
        self.request.lines(Header::Via).any(|via| via.contains(&mark))
    }

    fn respond(&mut self, response: Message, reason: Option<&str>) {
        let (Some(key), Some(endpoint), Some(status)) =
            (self.key, self.endpoint.upgrade(), response.status())
        else {
            return;
        };
        let ends = (endpoint.local_address(), self.sender);
        if !status.is_final() {
            self.is_proceeding = true;
            endpoint.observed.passed(&response, false, ends);
        } else {
            self.key = None;
            endpoint.observed.answered(&self.arrival, (&self.request, &response), reason, ends);
        }
        let is_invite = self.request.is(Method::Invite);
        endpoint.respond(key, &response, is_invite);
        // Without a provisional response the sender repeats its request, so one forged datagram
        // never makes us send many.
        if is_invite
            && status.is_failure()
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
