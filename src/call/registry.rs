//! The calls of a node, from their first request until nothing of them is left.

use std::{
    sync::{Arc, Weak},
    time::Duration,
};

use foldhash::HashMap;
use parking_lot::Mutex;
use subtle::ConstantTimeEq;
use tokio::time::{Instant, sleep};
use tokio_util::sync::CancellationToken;

use super::{dialog::Dialog, invocation, invocation::Invocation};
use crate::{
    model::{
        call::{CallRecord, Ender, InvokedServer, Progress},
        role::Role,
        text::cut,
    },
    runtime::{clock::Clock, observe::Observer, tasks::Tasks},
    sip,
    sip::{Message, Rejection},
    store::CallRecords,
};

/// Subscriptions and other requests under way count too.
const MAX_CALLS: usize = 200_000;
/// A B2BUA starts Max-Forwards anew, so that alone would end no loop.
const MAX_INVOCATIONS: usize = 64;
const SWEEP: Duration = Duration::from_secs(5);
/// The Reason of a BYE of the network's, after which no `hang_up` server is invited.
pub const RELEASED: &str = "SIP;cause=480;text=\"Released by the network\"";

pub struct Calls {
    records: Arc<CallRecords>,
    clock: Arc<Clock>,
    observer: Arc<Observer>,
    tasks: Tasks,
    calls: Mutex<HashMap<String, Weak<Call>>>,
    /// By token. They are what keeps an answered call alive.
    dialogs: Mutex<HashMap<String, Arc<Dialog>>>,
}

/// An initial request, with all that follows from it on one port.
pub struct Call {
    id: String,
    port: Role,
    calls: Weak<Calls>,
    pub released: CancellationToken,
    /// `None` unless it is an INVITE.
    record: Option<Mutex<CallRecord>>,
    invocations: Mutex<Vec<Arc<Invocation>>>,
    dialogs: Mutex<Vec<Weak<Dialog>>>,
}

impl Calls {
    pub fn start(
        records: Arc<CallRecords>,
        clock: Arc<Clock>,
        observer: Arc<Observer>,
        tasks: &Tasks,
    ) -> Arc<Self> {
        let (calls, dialogs) = Default::default();
        let calls =
            Arc::new(Self { records, clock, observer, tasks: tasks.clone(), calls, dialogs });
        tasks.spawn(calls.clone().sweep());
        calls
    }

    pub(super) fn open(
        self: &Arc<Self>,
        port: Role,
        request: &Message,
    ) -> Result<Arc<Call>, Rejection> {
        let now = self.clock.now();
        let id = CallRecord::id_at(now, rand::random());
        let record = request.is("INVITE").then(|| {
            let caller = request.address("P-Asserted-Identity").or_else(|| request.address("From"));
            let icid = request.charging_parameter("icid-value").unwrap_or_default();
            Mutex::new(CallRecord {
                id: id.clone(),
                port,
                state: Progress::Ringing,
                icid: cut(icid.trim_matches('"')).replace(char::is_control, " "),
                call_id: cut(&request.header("Call-ID").unwrap_or_default()).into(),
                caller: sip::safe(
                    cut(&caller.map(|address| address.uri).unwrap_or_default()).into(),
                ),
                callee: sip::safe(cut(&request.uri()).into()),
                started_at: now.to_string(),
                answered_at: None,
                ended_at: None,
                status: None,
                ended_by: None,
                servers: Vec::new(),
            })
        });
        let mut calls = self.calls.lock();
        if calls.len() >= MAX_CALLS {
            return Err(Rejection::unavailable("the node has too many calls"));
        }
        self.observer.metrics.active_calls.inc_by(record.is_some().into());
        let (released, invocations, dialogs) = Default::default();
        let registry = Arc::downgrade(self);
        let call = Arc::new(Call {
            id: id.clone(),
            port,
            calls: registry,
            released,
            record,
            invocations,
            dialogs,
        });
        calls.insert(id, Arc::downgrade(&call));
        Ok(call)
    }

    fn call(&self, id: &str) -> Option<Arc<Call>> {
        self.calls.lock().get(id)?.upgrade()
    }

    pub(super) fn invocation(
        &self,
        port: Role,
        token: &str,
    ) -> Result<(Arc<Call>, Arc<Invocation>), Rejection> {
        let call =
            token.split('-').nth(1).and_then(|id| self.call(id)).filter(|call| call.port == port);
        let found = call.and_then(|call| {
            let is_meant = |invocation: &&Arc<Invocation>| {
                invocation.token.as_bytes().ct_eq(token.as_bytes()).into()
            };
            let invocation = call.invocations.lock().iter().find(is_meant).cloned()?;
            Some((call, invocation))
        });
        found.ok_or_else(|| Rejection::new(481, "its Route has no token of a request under way"))
    }

    pub(super) fn dialog(&self, token: &str) -> Option<Arc<Dialog>> {
        self.dialogs.lock().get(token).cloned()
    }

    pub(super) fn has(&self, dialog: &Dialog) -> bool {
        self.dialogs.lock().contains_key(&dialog.token)
    }

    pub(super) fn keep(&self, dialog: &Arc<Dialog>) {
        let mut dialogs = dialog.call.dialogs.lock();
        dialogs.retain(|other| other.strong_count() > 0);
        dialogs.push(Arc::downgrade(dialog));
        self.dialogs.lock().insert(dialog.token.clone(), dialog.clone());
    }

    pub(super) fn forget(&self, dialog: &Dialog) {
        let _dropped_without_the_lock = self.dialogs.lock().remove(&dialog.token);
    }

    /// Those whose ids come before `before`, the newest first.
    pub fn list(&self, icid: Option<&str>, before: Option<&str>, limit: usize) -> Vec<CallRecord> {
        let calls = self.calls.lock();
        let earlier =
            calls.iter().filter(|(id, _)| before.is_none_or(|before| id.as_str() < before));
        let mut all: Vec<_> = earlier.filter_map(|(_, call)| call.upgrade()).collect();
        drop(calls);
        all.sort_unstable_by(|a, b| b.id.cmp(&a.id));
        let records = all.iter().filter_map(|call| call.record());
        records.filter(|record| icid.is_none_or(|icid| record.icid == icid)).take(limit).collect()
    }

    pub fn get(&self, id: &str) -> Option<CallRecord> {
        self.call(id)?.record()
    }

    /// Returns whether there is such a call (TS 23.218 6.6.1).
    pub fn release(self: &Arc<Self>, id: &str) -> bool {
        let call = self.call(id).filter(|call| call.record.is_some());
        call.map(|call| self.clear(call, Ender::Operator)).is_some()
    }

    fn clear(self: &Arc<Self>, call: Arc<Call>, ender: Ender) {
        if call.released.is_cancelled() {
            return;
        }
        call.end(ender);
        call.released.cancel();
        let (calls, dialogs) = (self.clone(), call.dialogs.lock().clone());
        self.tasks.spawn(async move {
            for dialog in dialogs.iter().filter_map(Weak::upgrade) {
                if calls.hang_up(&dialog) {
                    // The BYE may pass through the later dialogs, which then need none of their own.
                    drop(dialog);
                    sleep(Duration::from_millis(500)).await;
                }
            }
        });
    }

    /// Sends a BYE each way, if the dialog is confirmed. A proxy transaction sees to the others.
    fn hang_up(&self, dialog: &Dialog) -> bool {
        let mut state = dialog.state.lock();
        if state.deadline.is_none() || !self.has(dialog) {
            return false;
        }
        let parties = [&state.caller].into_iter().chain(state.callees.first());
        let dialogs: Vec<_> = parties.map(|party| party.view.clone()).collect();
        let is_bridged = state.bridge.take().is_some();
        drop(state);
        self.forget(dialog);
        for view in dialogs.into_iter().filter(|_| !is_bridged) {
            let endpoint = dialog.endpoint.clone();
            self.tasks.spawn(async move { endpoint.hang_up(view, RELEASED).await });
        }
        true
    }

    async fn sweep(self: Arc<Self>) {
        loop {
            sleep(SWEEP).await;
            let (now, dialogs) =
                (Instant::now(), Vec::from_iter(self.dialogs.lock().values().cloned()));
            for dialog in dialogs {
                let is_over = dialog.state.lock().deadline.is_some_and(|deadline| deadline <= now);
                match dialog.call.record {
                    Some(_) if is_over && !dialog.call.released.is_cancelled() => {
                        self.clear(dialog.call.clone(), Ender::Timeout);
                    }
                    // It was answered just as it was released.
                    Some(_) if dialog.call.released.is_cancelled() => drop(self.hang_up(&dialog)),
                    None if is_over => self.forget(&dialog),
                    _ => {}
                }
            }
        }
    }
}

impl Call {
    pub fn invoke(
        &self,
        with_token: impl FnOnce(String) -> Invocation,
    ) -> Result<Arc<Invocation>, Rejection> {
        let invocation =
            Arc::new(with_token(format!("{}{}-{}", invocation::PREFIX, self.id, sip::token())));
        let mut all = self.invocations.lock();
        if all.len() >= MAX_INVOCATIONS {
            return Err(Rejection::new(482, format!("it has been to {MAX_INVOCATIONS} servers")));
        }
        all.push(invocation.clone());
        Ok(invocation)
    }

    /// A server that has answered may still send the request on, as one that stores messages does.
    pub fn linger(self: &Arc<Self>, tasks: &Tasks) {
        let call = self.clone();
        tasks.spawn(async move {
            sleep(Duration::from_secs(32)).await;
            drop(call);
        });
    }

    /// Notes the caller's final response. An answered call is stored now, in case the node dies.
    pub fn settle(&self, status: u16) {
        let (Some(record), Some(calls)) = (&self.record, self.calls.upgrade()) else { return };
        let mut locked = record.lock();
        locked.status = Some(status);
        if status < 300 {
            (locked.state, locked.answered_at) =
                (Progress::Answered, Some(calls.clock.now().to_string()));
            drop(locked);
            self.record().into_iter().for_each(|record| calls.records.write(record));
        } else if status == 487 {
            locked.ended_by.get_or_insert(Ender::Caller);
        }
    }

    /// The first to end it counts.
    pub fn end(&self, ender: Ender) {
        if let Some(record) = &self.record {
            record.lock().ended_by.get_or_insert(ender);
        }
    }

    fn record(&self) -> Option<CallRecord> {
        let record = self.record.as_ref()?.lock().clone();
        Some(CallRecord { servers: self.servers(), ..record })
    }

    fn servers(&self) -> Vec<InvokedServer> {
        let invoked = |invocation: &Arc<Invocation>| InvokedServer {
            server: invocation.server.to_string(),
            priority: invocation.chain.after.unwrap_or_default(),
            served_user: invocation.chain.user().map(|user| user.named.to_string()),
            session_case: invocation.chain.user().map(|_| invocation.chain.session_case()),
            call_state: invocation.chain.call_state,
            outcome: *invocation.outcome.lock(),
        };
        self.invocations.lock().iter().map(invoked).collect()
    }
}

impl Drop for Call {
    fn drop(&mut self) {
        let Some(calls) = self.calls.upgrade() else { return };
        calls.calls.lock().remove(&self.id);
        let Some(record) = self.record.take().map(Mutex::into_inner) else { return };
        let outcome = match record.status {
            Some(..300) => "answered",
            Some(486 | 600 | 603) => "busy",
            Some(487) => "cancelled",
            Some(408 | 480) => "unanswered",
            _ => "failed",
        };
        calls.observer.metrics.call_ended(self.port.name(), outcome);
        let (ended_at, servers) = (Some(calls.clock.now().to_string()), self.servers());
        calls.records.write(CallRecord { state: Progress::Ended, ended_at, servers, ..record });
    }
}
