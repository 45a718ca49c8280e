//! A dialog that passes through the node, from one Record-Route of ours. A call has another for
//! each server that stays in its path.

use std::{sync::Arc, time::Duration};

use parking_lot::Mutex;
use tokio::{sync::mpsc, time::Instant};

use super::{Sessions, bridge::HangUpCriteria, forks::Fork, registry::Call, trust::Trust};
use crate::{
    model::time::Timestamp,
    sip,
    sip::{Endpoint, Flow, Incoming, Message, body::Part},
};

pub const PREFIX: &str = "dialog-";
const MAX_EARLY_DIALOGS: usize = 64;
/// What a refresh may be late by.
const SLACK: Duration = Duration::from_secs(32);
/// What a UE asks for, in seconds (TS 24.229 5.1.1.3). No dialog is kept longer without a refresh.
const MAX_EXPIRES: u32 = 600_000;

pub struct Dialog {
    pub token: String,
    pub call: Arc<Call>,
    pub endpoint: Arc<Endpoint>,
    pub state: Mutex<State>,
}

pub struct State {
    pub caller: Party,
    /// One for each early dialog. Once the dialog is confirmed, the first is the one that answered.
    pub callees: Vec<Party>,
    /// `None` until it is confirmed.
    pub deadline: Option<Instant>,
    /// No refresh takes a call past it.
    pub latest: Option<Instant>,
    /// Takes all requests, once a party has been replaced by a server.
    pub bridge: Option<mpsc::Sender<Incoming>>,
}

#[derive(Clone)]
pub struct Party {
    /// As the other party has it, but with only the part of the route that lies beyond us.
    pub view: sip::Dialog,
    pub trust: Trust,
    /// Where it was heard from, or reached.
    pub flow: Flow,
    /// It is a callee that is reached through no proxy.
    is_direct: bool,
    has_answered: bool,
    /// The latest that it sent.
    pub sdp: Option<Part>,
    pub hang_up_criteria: Option<Arc<HangUpCriteria>>,
}

/// Whether the first value of a line has this token.
pub fn leads(token: &str, line: &str) -> bool {
    line.split(',').next().is_some_and(|first| first.contains(token))
}

impl Party {
    /// Notes what a request or response from it says of it.
    pub fn note(&mut self, message: &Message) {
        let refreshes =
            ["INVITE", "UPDATE", "SUBSCRIBE", "NOTIFY"].iter().any(|method| message.is(method));
        if let Some(contact) = refreshes.then(|| message.address("Contact")).flatten() {
            self.view.remote_target = contact.uri;
        }
        self.sdp = message.sdp().or(self.sdp.take());
    }
}

impl Sessions {
    /// `None` for a request that makes no dialog.
    pub(super) fn begin_dialog(
        &self,
        call: &Arc<Call>,
        request: &mut Message,
        incoming: &Incoming,
        trust: Trust,
    ) -> Option<Arc<Dialog>> {
        ["INVITE", "SUBSCRIBE", "REFER"].iter().find(|method| request.is(method))?;
        let mut view = sip::Dialog::of_request(request);
        if request.list("Via").len() == 1 {
            view.flow = self.endpoint.way_back(&view, incoming.source);
        }
        let id = format!("{PREFIX}{:x}-{:08x}", self.clock.now().0, rand::random::<u32>());
        let token = format!("{id}-{}", self.policy.signer.sign(&[&id, &view.call_id]));
        let (flow, sdp) = (incoming.source, request.sdp());
        let caller = Party {
            view,
            trust,
            flow,
            is_direct: false,
            has_answered: false,
            sdp,
            hang_up_criteria: None,
        };
        let state =
            State { caller, callees: Vec::new(), deadline: None, latest: None, bridge: None };
        let (call, endpoint) = (call.clone(), self.endpoint.clone());
        let dialog = Arc::new(Dialog { token, call, endpoint, state: state.into() });
        dialog.record_route(request, incoming.source);
        self.calls.keep(&dialog);
        Some(dialog)
    }

    /// Whether some node of this network has made the token for this Call-ID, and not long ago.
    pub(super) fn is_genuine(&self, token: &str, call_id: &str) -> bool {
        let Some((id, signature)) = token.rsplit_once('-') else { return false };
        let made = id.split('-').nth(1).and_then(|at| i64::from_str_radix(at, 16).ok());
        made.is_some_and(|at| {
            Timestamp(at) + self.policy.max_call_duration + SLACK > self.clock.now()
        }) && self.policy.signer.verify(&[id, call_id], signature)
    }
}

impl Dialog {
    /// Whether a request that has come back is of this dialog, with nobody else on its route.
    pub fn is_continued_by(&self, request: &Message) -> bool {
        let caller = &self.state.lock().caller.view;
        request.header("Record-Route").is_some_and(|line| leads(&self.token, &line))
            && request.header("Call-ID").as_ref() == Some(&caller.call_id)
            && request.tag("From").unwrap_or_default() == caller.remote_tag
    }

    /// Twice where the two sides reach us in different ways (RFC 5658).
    pub fn record_route(&self, request: &mut Message, flow: Flow) {
        let route = format!("<sip:{}@{};lr>", self.token, self.endpoint.reached_at(flow));
        if !request.header("Record-Route").is_some_and(|line| line.starts_with(&route)) {
            request.push("Record-Route", &route);
        }
    }

    pub fn contact(&self, flow: Flow) -> String {
        format!("<sip:{}@{}>", self.token, self.endpoint.reached_at(flow))
    }

    /// Of the proxy transactions that share a dialog, the one nearest to the callee sees a response first.
    pub fn learn(
        &self,
        response: &Message,
        fork: &Fork,
        hang_up_criteria: Option<&Arc<HangUpCriteria>>,
    ) {
        let Some(tag) = response.tag("To").filter(|_| response.status() < Some(300)) else {
            return;
        };
        let mut state = self.state.lock();
        let is_full = state.callees.len() >= MAX_EARLY_DIALOGS;
        let known = state.callees.iter_mut().find(|callee| callee.view.remote_tag == tag);
        let is_final = response.status() >= Some(200);
        let is_old =
            |callee: &&mut Party| callee.has_answered || (!is_final && response.body().is_empty());
        if (!is_final && is_full) || known.as_ref().is_some_and(is_old) {
            return;
        }
        let mut view = sip::Dialog::of_response(response, fork.behind);
        // A later proxy transaction may have added a value of its own, for another transport.
        view.route_set.retain(|uri| !uri.contains(&self.token));
        match known {
            Some(known) => {
                view.flow = self.endpoint.way_back(&view, known.flow).filter(|_| known.is_direct);
                view.local_cseq = view.local_cseq.max(known.view.local_cseq);
                (known.view, known.has_answered) = (view, is_final);
                known.sdp = response.sdp().or(known.sdp.take());
            }
            None => {
                let &Fork { trust, flow, is_direct, .. } = fork;
                view.flow = self.endpoint.way_back(&view, flow).filter(|_| is_direct);
                let (sdp, hang_up_criteria) = (response.sdp(), hang_up_criteria.cloned());
                state.callees.push(Party {
                    view,
                    trust,
                    flow,
                    is_direct,
                    has_answered: is_final,
                    sdp,
                    hang_up_criteria,
                });
            }
        }
    }

    pub fn confirm(&self, response: &Message, longest: Duration) {
        let (tag, mut state) = (response.tag("To").unwrap_or_default(), self.state.lock());
        state.callees.retain(|callee| callee.view.remote_tag == tag);
        state.caller.view.local_tag = tag;
        state.latest = response.is("INVITE").then(|| Instant::now() + longest);
        state.deadline = Some(Instant::now() + longest);
        state.refresh(response);
    }
}

impl State {
    /// A 2xx says how long a session (RFC 4028) or a subscription lasts from now.
    pub fn refresh(&mut self, response: &Message) {
        let header = match self.latest {
            Some(_) if response.is("INVITE") || response.is("UPDATE") => "Session-Expires",
            None if self.deadline.is_some() && response.is("SUBSCRIBE") => "Expires",
            _ => return,
        };
        let seconds =
            response.header(header).and_then(|line| sip::parameters(&line).0.parse::<u32>().ok());
        let until = seconds.map(|seconds| {
            Instant::now() + Duration::from_secs(seconds.min(MAX_EXPIRES).into()) + SLACK
        });
        self.deadline = until.into_iter().chain(self.latest).min().or(self.deadline);
    }
}
