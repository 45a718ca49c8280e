//! One passage of an initial request through the node: to the next server that takes it, or else
//! to its destination. Each return from a server is another.

use std::{sync::Arc, time::Duration};

use tokio::time::Instant;

use super::{
    Sessions,
    bridge::HangUpCriteria,
    chain::{Chain, Context, Stage},
    destination::Destination,
    dialog::Dialog,
    forks::{Deadline, Fork, ForkOutcome},
    invocation::Invocation,
    registry::Call,
    trust::Trust,
};
use crate::{
    model::{
        identity::Identity,
        ifc::trigger::{Calendar, CallState, SessionCase},
        role::Role,
    },
    runtime::observe::{Entry, Subject},
    sip::{Failure, Incoming, Message, Rejection},
};

/// In tenths of a second, for a profile that has none.
const DEFAULT_RNA_TIMER: u32 = 200;

/// A final response from further on, or else our own.
pub type Answer = Result<Message, Rejection>;

pub struct ProxyTransaction {
    pub sessions: Arc<Sessions>,
    pub call: Arc<Call>,
    pub chain: Chain,
    /// With no Route or Via of ours, and nothing hidden.
    pub request: Message,
    /// `None` for a request of our own.
    pub upstream: Option<(Incoming, Trust)>,
    pub dialog: Option<Arc<Dialog>>,
    pub forks: Vec<Fork>,
    /// What is to follow when a party hangs up.
    pub hang_up_criteria: Option<Arc<HangUpCriteria>>,
    /// The latest server has itself answered 3xx.
    pub is_redirected: bool,
}

impl ProxyTransaction {
    pub fn new(sessions: Arc<Sessions>, call: Arc<Call>, chain: Chain, request: Message) -> Self {
        let (upstream, dialog, forks, hang_up_criteria, is_redirected) = Default::default();
        Self {
            sessions,
            call,
            chain,
            request,
            upstream,
            dialog,
            forks,
            hang_up_criteria,
            is_redirected,
        }
    }

    pub async fn first(mut self, incoming: Incoming, trust: Trust) {
        self.attach(incoming, trust, None);
        let answer = self.run().await;
        let status = answer
            .as_ref()
            .map_or_else(|rejection| rejection.status, |response| response.status().unwrap_or(0));
        self.call.settle(status);
        self.conclude(answer, true);
    }

    pub async fn later(mut self, incoming: Incoming, from: &Invocation) {
        let owns_dialog = self.attach(incoming, from.trust, from.dialog.upgrade());
        let answer = async {
            self.follow_target(&from.request_uri).await?;
            self.run().await
        };
        let answer = answer.await;
        self.conclude(answer, owns_dialog);
    }

    /// Returns whether it has begun a dialog of its own.
    fn attach(
        &mut self,
        mut incoming: Incoming,
        trust: Trust,
        earlier: Option<Arc<Dialog>>,
    ) -> bool {
        incoming.trying();
        incoming.park();
        self.dialog = earlier.filter(|dialog| dialog.is_continued_by(&self.request));
        let is_new = self.dialog.is_none();
        if is_new {
            self.dialog =
                self.sessions.begin_dialog(&self.call, &mut self.request, &incoming, trust);
        }
        self.upstream = Some((incoming, trust));
        is_new
    }

    fn conclude(&mut self, answer: Answer, owns_dialog: bool) {
        let Some((mut incoming, trust)) = self.upstream.take() else { return };
        if let Some(dialog) = self.dialog.as_ref().filter(|_| owns_dialog) {
            match answer.as_ref().ok().filter(|response| response.status() < Some(300)) {
                Some(response) => dialog.confirm(response, self.sessions.policy.max_call_duration),
                None => self.sessions.calls.forget(dialog),
            }
        }
        match answer {
            Ok(mut response) => {
                trust.strip_outbound(&mut response);
                // It would keep the sender away from us, for all users (RFC 3261 21.5.4).
                if response.status() == Some(503) {
                    response.remove("Retry-After");
                }
                incoming.relay(response);
            }
            Err(rejection) => incoming.reject(&rejection),
        }
    }

    async fn run(&mut self) -> Answer {
        loop {
            let context = self.context().await?;
            self.add_charging_addresses(&context);
            match self.apply_criteria(&context).await? {
                Some(response) if self.follow_redirection(&response).await? => {}
                Some(response) => return Ok(response),
                None if self.enter_terminating().await? => {}
                None => return self.deliver(&context).await,
            }
        }
    }

    /// `mut`, since a branch is not `Sync`.
    pub async fn context(&mut self) -> Result<Context, Rejection> {
        let Sessions { port, subscribers, clock, policy, .. } = &*self.sessions;
        let (record, profile, calendar) = match &self.chain.stage {
            Stage::Serving(user, _) => {
                let record = subscribers.record(&user.subscriber).await?;
                let profile = record
                    .identity(&user.identity)
                    .map(|identity| identity.service_profile.clone());
                let calendar = record.calendar(&user.identity, clock.now());
                (record, profile, calendar)
            }
            Stage::Transit => {
                (Arc::default(), policy.transit_profile.clone(), Calendar::Unobtainable)
            }
            Stage::Leaving => (Arc::default(), None, Calendar::Unobtainable),
        };
        let (catalog, whole_request_uri) = (subscribers.catalog(), policy.whole_request_uri);
        Ok(Context { port: *port, record, catalog, profile, calendar, whole_request_uri })
    }

    /// The values of the HSS, which Regent is, come before those that were sent.
    fn add_charging_addresses(&mut self, context: &Context) {
        let charging =
            context.record.subscriber().and_then(|subscriber| subscriber.charging.as_ref());
        if let Some(charging) = charging {
            self.request.set("P-Charging-Function-Addresses", [charging.header()]);
        }
    }

    /// Another target ends the callee's services (MSF agreement 3.2.5.1).
    async fn follow_target(&mut self, sent: &str) -> Result<(), Rejection> {
        let uri = self.request.uri();
        let Some(callee) = self.chain.callee().filter(|_| uri != sent).cloned() else {
            return Ok(());
        };
        let record = self.sessions.subscribers.record(&callee.subscriber).await?;
        let is_same = |new: Identity| {
            let provisioned = record.identity(&new).or_else(|| record.identity(&new.as_tel()?));
            let aliases = provisioned.zip(record.identity(&callee.identity));
            Identity::parse(sent).is_ok_and(|old| old.key() == new.key())
                || aliases.is_some_and(|(new, old)| new.is_alias_of(old))
        };
        if !Identity::parse(&uri).is_ok_and(is_same) {
            self.note(|| format!("the target is now {uri}, which ends the terminating services"));
            self.chain.enter(match self.sessions.port {
                Role::Registrar => Stage::Serving(callee, SessionCase::OriginatingDiverted),
                Role::Broker => Stage::Leaving,
            });
        }
        Ok(())
    }

    /// An S-CSCF follows a server's 3xx where it can, and a broker passes it back (3.2.4.2).
    async fn follow_redirection(&mut self, response: &Message) -> Result<bool, Rejection> {
        let is_servers = std::mem::take(&mut self.is_redirected);
        if self.sessions.port == Role::Broker
            || !is_servers
            || !matches!(response.status(), Some(300..=302))
        {
            return Ok(false);
        }
        let (Some(contact), mut request) = (response.address("Contact"), self.request.clone())
        else {
            return Ok(false);
        };
        let is_known = self.sessions.find_user(std::slice::from_ref(&contact.uri)).await?.is_some()
            || self.sessions.way_out(&contact.uri).is_some();
        if !is_known || request.retarget(&contact.uri).is_err() {
            return Ok(false);
        }
        self.note(|| format!("redirected to {}, which ends the chain", contact.uri));
        self.request = request;
        self.chain.enter(Stage::Leaving);
        self.enter_terminating().await.map(|_| true)
    }

    /// Returns whether the registrar goes on with the callee's services.
    async fn enter_terminating(&mut self) -> Result<bool, Rejection> {
        let sessions = &self.sessions;
        if sessions.port == Role::Broker
            || self.chain.callee().is_some()
            || self.request.has("Route")
        {
            return Ok(false);
        }
        let Some((user, record)) = sessions.find_user(&[self.request.uri()]).await? else {
            return Ok(false);
        };
        sessions.serve_callee(&mut self.chain, user, &record, None)?;
        Ok(self.chain.callee().is_some())
    }

    /// Sends the request on, and applies the criteria that wait for what becomes of it (3.5.1).
    async fn deliver(&mut self, context: &Context) -> Answer {
        if self.chain.awaits(context, CallState::HangUp) {
            let (chain, request) = (self.chain.at(CallState::HangUp), self.request.clone());
            self.hang_up_criteria = Some(Arc::new(HangUpCriteria { chain, request }));
        }
        let tenths = context.rna_timer().unwrap_or(DEFAULT_RNA_TIMER);
        let mut ringing = (self.chain.awaits(context, CallState::NoAnswer))
            .then(|| Instant::now() + Duration::from_millis(100 * u64::from(tenths)));
        let mut request = self.request.clone();
        if self.sessions.port == Role::Registrar {
            request.remove("P-Served-User");
        }
        let mut outcome = ForkOutcome::Unanswered;
        let destination = self.sessions.destination(&request).await?;
        let is_for_devices = matches!(destination, Destination::Devices(_));
        match destination {
            Destination::Devices(devices) => {
                self.note(|| format!("it goes to {} of the user's devices", devices.len()));
                devices.into_iter().for_each(|(request, hop)| self.fork(request, hop));
                outcome = self.watch(Deadline::Callee(&mut ringing)).await?;
            }
            Destination::Hops(route, hops) => {
                route.inspect(|route| request.push("Route", route));
                for hop in hops {
                    self.fork(request.clone(), hop);
                    outcome = self.watch(Deadline::Callee(&mut ringing)).await?;
                    match &outcome {
                        ForkOutcome::Final(response) if response.status() == Some(503) => {}
                        ForkOutcome::Failed(_) => {}
                        _ => break,
                    }
                }
            }
        }
        self.hang_up_criteria = None;
        let (state, answer) = match outcome {
            ForkOutcome::Final(response) if matches!(response.status(), Some(486 | 600)) => {
                (CallState::Busy, Ok(response))
            }
            ForkOutcome::Final(response) => return Ok(response),
            ForkOutcome::Unanswered => {
                (CallState::NoAnswer, Err(Rejection::new(480, "the callee does not answer")))
            }
            ForkOutcome::Failed(Failure::Timeout) => {
                return Err(Rejection::new(408, "no final response came"));
            }
            ForkOutcome::Failed(why) if is_for_devices => {
                return Err(Rejection::new(480, format!("the device cannot be reached: {why}")));
            }
            ForkOutcome::Failed(why) => {
                return Err(Rejection::new(503, format!("the next hop cannot be reached: {why}")));
            }
        };
        if !self.chain.awaits(context, state) {
            return answer;
        }
        self.note(|| format!("the call state is {state}"));
        self.chain = self.chain.at(state);
        let context = self.context().await?;
        self.apply_criteria(&context).await?.map_or(answer, Ok)
    }

    /// Whether a criterion for this state holds now.
    pub async fn is_due(&mut self, state: CallState) -> bool {
        let context = self.context().await;
        context
            .is_ok_and(|context| self.chain.at(state).next(&context, &self.request, None).is_some())
    }

    pub fn is_traced(&self) -> bool {
        let traces = &self.sessions.observer.traces;
        self.chain.user().is_some_and(|user| traces.wants_subscriber(&user.subscriber))
    }

    pub fn note(&self, words: impl FnOnce() -> String) {
        if let Some(user) = self.chain.user().filter(|_| self.is_traced()) {
            let names = [Subject::name_of(&user.subscriber)];
            self.sessions.observer.traces.record(&names, Entry::decision(&words()));
        }
    }
}

impl Drop for ProxyTransaction {
    fn drop(&mut self) {
        self.abandon(&[]);
    }
}
