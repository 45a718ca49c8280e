//! A request that is passed on, or an INVITE of our own: it can be cancelled, and given up.

use std::sync::Arc;

use futures_util::future::BoxFuture;
use tokio::time::timeout;

use super::{
    client::Transaction,
    server::{Key, LIFETIME},
};
use crate::sip::{Dialog, Endpoint, Failure, Incoming, Message, Target};

pub struct Branch {
    state: State,
    /// The Reason headers of the CANCEL, once one is wanted.
    cancel: Option<Vec<String>>,
    is_cancelled: bool,
    is_proceeding: bool,
}

enum State {
    Opening(BoxFuture<'static, Result<Box<Transaction>, Failure>>),
    Open(Box<Transaction>),
    Ended,
}

/// The transaction that a response with this branch is for, even when our own has ended.
pub(in crate::sip) fn upstream_of(branch: &[u8]) -> Option<Key> {
    let digits = branch.strip_prefix(b"z9hG4bK")?.get(..16)?;
    Key::from_str_radix(std::str::from_utf8(digits).ok()?, 16).ok()
}

impl Endpoint {
    /// The request leaves when the branch is first asked for a response.
    pub fn branch(
        self: &Arc<Self>,
        request: Message,
        target: Target,
        upstream: Option<&Incoming>,
    ) -> Branch {
        let (key, mark) = upstream
            .map(|incoming| (incoming.key.unwrap_or(0), incoming.mark()))
            .unwrap_or_default();
        let branch = format!("{key:016x}{mark:08x}{:016x}", rand::random::<u64>());
        let endpoint = self.clone();
        let opening = async move {
            let outgoing = endpoint.prepare(request, &target, &branch).await?;
            Transaction::begin(endpoint, outgoing, None).map(Box::new)
        };
        let state = State::Opening(Box::pin(opening));
        Branch { state, cancel: None, is_cancelled: false, is_proceeding: false }
    }
}

impl Branch {
    /// The next response, with our Via. Nothing is lost if the future is dropped.
    pub async fn next(&mut self) -> Result<Message, Failure> {
        if let State::Opening(opening) = &mut self.state {
            let opened = opening.await;
            self.state = State::Ended;
            self.state = State::Open(opened?);
        }
        let State::Open(transaction) = &mut self.state else { return Err(Failure::Timeout) };
        let outcome = transaction.next().await;
        if outcome.as_ref().is_ok_and(|response| response.status() < Some(200)) {
            self.proceed();
        }
        outcome
    }

    /// The final response.
    pub async fn finish(&mut self) -> Result<Message, Failure> {
        loop {
            let response = self.next().await?;
            if response.status() >= Some(200) {
                return Ok(response);
            }
        }
    }

    /// Notes that the request has arrived.
    pub fn proceed(&mut self) {
        if let State::Open(transaction) = &mut self.state {
            transaction.proceed();
            self.is_proceeding = true;
            self.send_cancel();
        }
    }

    pub fn is_proceeding(&self) -> bool {
        self.is_proceeding
    }

    /// The CANCEL waits for a provisional response (RFC 3261 9.1).
    pub fn cancel(&mut self, reasons: &[String]) {
        match &mut self.state {
            State::Open(transaction) => transaction.stop_retransmitting(),
            other => *other = State::Ended,
        }
        self.cancel.get_or_insert_with(|| reasons.into());
        self.send_cancel();
    }

    fn send_cancel(&mut self) {
        let (State::Open(transaction), Some(reasons)) = (&self.state, &self.cancel) else { return };
        let invite = &transaction.sent.request;
        if !self.is_proceeding
            || !invite.is("INVITE")
            || std::mem::replace(&mut self.is_cancelled, true)
        {
            return;
        }
        let Some(mut cancel) = invite.follow_up("CANCEL", None) else { return };
        cancel.set("Reason", reasons);
        let endpoint = &transaction.endpoint;
        if let Ok(cancel) = Transaction::begin(endpoint.clone(), transaction.beside(cancel), None) {
            endpoint.tasks.spawn(async move { drop(Box::new(cancel).finish().await) });
        }
    }

    /// Nobody wants its answer any more. If that is a 2xx after all, the session is ended.
    pub fn abandon(mut self, reasons: &[String]) {
        self.cancel(reasons);
        let State::Open(transaction) = &self.state else { return };
        let (endpoint, invite) = (transaction.endpoint.clone(), transaction.sent.request.clone());
        let flow = transaction.sent.target.flow;
        if !invite.is("INVITE") {
            return;
        }
        endpoint.clone().tasks.spawn(async move {
            let Ok(Ok(response)) = timeout(2 * LIFETIME, self.finish()).await else { return };
            if response.status() < Some(300) {
                let behind = invite.list("Record-Route").len();
                let mut dialog = Dialog::of_response(&response, behind);
                dialog.flow = endpoint.way_back(&dialog, flow);
                endpoint.acknowledge_in(&dialog, &response, None).await;
                endpoint.hang_up(dialog, "SIP;cause=487").await;
            }
        });
    }
}
