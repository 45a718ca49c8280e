//! Gives a request to the servers of a criterion, knows it when it comes back, and applies their
//! default handling (MSF agreement 3.2.1 to 3.2.4, TS 23.218 5.2.3).

use std::collections::VecDeque;

use super::{
    Action, Call, Event, Halt, Output, Received, Serial,
    charging::{ORIG_IOI, set_ioi},
    forks::ForkOutcome,
    gateway,
    network::Hop,
    proxy::{Diversion, Phase, Proxy, Upstream},
    timers::Timer,
};
use crate::{
    call::{
        chain::{Chain, Stage, Step},
        token,
    },
    model::{
        call::{InvokedServer, ServerOutcome},
        identity::uri::{ServerUri, SipUri},
        ifc::{
            profile::DefaultHandling,
            trigger::{CallState, SessionCase},
        },
        role::Role,
        time::Timestamp,
    },
    service::border::{SavedHeaders, Trust},
    sip::{Failure, Flow, Header, LIFETIME, Message, Method, Rejection, Status, Target},
};

/// A B2BUA starts Max-Forwards anew, so that alone would end no loop.
const MAX_INVOCATIONS: usize = 64;

/// It lasts as long as its call, since a server may send several requests with one token.
pub struct Invocation {
    pub id: Serial,
    proxy: Serial,
    pub token: String,
    /// With this criterion as its last.
    chain: Chain,
    server: ServerUri,
    /// As it was sent.
    request_uri: String,
    trust: Trust,
    saved: SavedHeaders,
    /// The whole request, if the server is not shown all of it.
    screened: Option<Box<Message>>,
    dialog: Option<Serial>,
    outcome: ServerOutcome,
    /// Its place among the servers of the record.
    entry: usize,
}

/// The instances of a criterion's first server, which are tried in turn.
pub struct Attempt {
    pub step: Step,
    pub targets: VecDeque<Result<Target, Failure>>,
    pub invocation: Serial,
    pub sent_at: Timestamp,
}

/// What the last instance did, in words, and its response if it gave one.
type ServerFailure = (String, Option<Box<Message>>);

/// A server's Route value. What the criterion's URI says itself is left as it is.
fn route<'a>(
    server: &'a ServerUri,
    role: Option<&'a str>,
    state: Option<CallState>,
) -> [&'a str; 5] {
    let uri = server.as_str().split('?').next().unwrap_or_default();
    let parsed = uri.contains(';').then(|| SipUri::parse(uri).ok()).flatten();
    let lacks = |name| parsed.is_none_or(|uri| uri.parameter(name).is_none());
    let role = role.filter(|_| lacks("role")).unwrap_or_default();
    let state = match state.filter(|_| lacks("call-state")) {
        Some(CallState::Busy) => ";call-state=busy",
        Some(CallState::NoAnswer) => ";call-state=no_answer",
        Some(CallState::HangUp) => ";call-state=hang_up",
        Some(CallState::Attempt) | None => "",
    };
    ["<", uri, role, state, if lacks("lr") { ";lr>" } else { ">" }]
}

impl Call {
    /// Whether a criterion holds for a request now. One that cannot be read does not.
    pub(super) fn is_due(&mut self, chain: &Chain, request: &Message) -> Result<bool, Halt> {
        match self.context(chain) {
            Ok(context) => Ok(chain.next(&context, request, None).is_some()),
            Err(Halt::Rejected(_)) => Ok(false),
            Err(Halt::Waiting) => Err(Halt::Waiting),
        }
    }

    pub(super) fn locate_servers(&mut self, proxy: &mut Proxy, step: &Step) -> Result<Phase, Halt> {
        let Some(server) = step.servers.first() else { return Ok(Phase::Criteria) };
        if !self.timers.is_set(Timer::Silence(proxy.id)) {
            self.await_server(proxy, step, self.now, 1);
        }
        if let Some(built_in) = self.built_in(&proxy.chain, step) {
            return self.enter_built_in(proxy, (step, server), built_in);
        }
        // The way to our own broker does not leave the network's nodes.
        let is_secure = super::destination::is_secure(&proxy.request)
            && !self.network.policy().is_own_broker(server.authority());
        let located = match Target::of_server(server).filter(|_| !is_secure) {
            Some(target) => Ok(vec![target]),
            None => self.locate(server.as_str(), is_secure)?,
        };
        let mut targets = match located {
            Ok(targets) => Vec::from_iter(targets.into_iter().map(Ok)),
            Err(failure) => vec![Err(failure)],
        };
        if let Some(user) = proxy.chain.user().filter(|_| targets.len() > 1) {
            // The instance that holds the user's registration comes first (MSF agreement 3.2.2).
            let record = self.subscriber(&user.subscriber)?;
            let legs = || record.registrations.iter().flat_map(|registration| &registration.legs);
            let is_pinned = |target: &Target| legs().any(|leg| leg.instance == Some(target.flow));
            targets.sort_by_key(|target| !target.as_ref().is_ok_and(is_pinned));
        }
        self.try_servers(proxy, step.clone(), targets.into(), (String::new(), None))
    }

    fn await_server(&mut self, proxy: &Proxy, step: &Step, since: Timestamp, servers: u32) {
        let silence = self.network.policy().timeout(step.default_handling);
        self.timers.set(Timer::Silence(proxy.id), since + silence * servers);
    }

    fn try_servers(
        &mut self,
        proxy: &mut Proxy,
        step: Step,
        mut targets: VecDeque<Result<Target, Failure>>,
        mut failure: ServerFailure,
    ) -> Result<Phase, Halt> {
        while let Some((target, server)) = targets.pop_front().zip(step.servers.first()) {
            let invocation = self.invoke(proxy, &step, server)?;
            match target {
                Ok(target) => {
                    let (request, trust) = self.address(proxy.request.clone(), &step, target.flow);
                    let candidate = self.fork(proxy, request, Hop { target, trust });
                    self.start_forks(proxy, [[candidate].into()]);
                    self.await_server(proxy, &step, self.now, 1);
                    return Ok(Phase::AtServer(Box::new(Attempt {
                        step,
                        targets,
                        invocation,
                        sent_at: self.now,
                    })));
                }
                Err(why) => {
                    self.settle(invocation, ServerOutcome::Unreachable);
                    failure = (format!("cannot be reached: {why}"), None);
                }
            }
        }
        self.apply_default_handling(proxy, &step, failure)
    }

    pub(super) fn invoke(
        &mut self,
        proxy: &Proxy,
        step: &Step,
        server: &ServerUri,
    ) -> Result<Serial, Rejection> {
        if self.invocations.len() >= MAX_INVOCATIONS {
            return Err(Rejection::new(482, format!("it has been to {MAX_INVOCATIONS} servers")));
        }
        let (id, chain, outcome) = (self.next_serial(), &proxy.chain, ServerOutcome::Trying);
        let entry = self.record.as_mut().map_or(0, |record| {
            record.servers.push(InvokedServer {
                server: server.as_str().into(),
                priority: step.priority,
                served_user: chain.user().map(|user| user.named.as_str().into()),
                session_case: chain.user().map(|_| chain.session_case()),
                call_state: chain.call_state,
                outcome,
            });
            record.servers.len() - 1
        });
        let trust = if chain.built_in.is_some() {
            Trust::FULL
        } else {
            self.trust_in_servers(&step.servers)
        };
        self.invocations.push(Invocation {
            id,
            proxy: proxy.id,
            token: token::for_invocation(self.id),
            chain: chain.clone(),
            server: server.clone(),
            request_uri: proxy.request.uri().into(),
            trust,
            screened: trust.peer.map(|_| Box::new(proxy.request.clone())),
            saved: SavedHeaders::of(&proxy.request),
            dialog: proxy.dialog.map(|(dialog, _)| dialog),
            outcome,
            entry,
        });
        Ok(id)
    }

    /// All of a group get the same request, so each must be allowed to see it.
    fn trust_in_servers(&self, servers: &[ServerUri]) -> Trust {
        let catalog = self.network.catalog();
        let one = |server: &ServerUri| match self.network.policy().is_own_broker(server.authority())
        {
            true => Trust::FULL,
            false => {
                catalog.peer_by_authority(server.authority()).map_or(Trust::FOREIGN, Trust::of)
            }
        };
        servers.iter().map(one).fold(Trust::FULL, Trust::and)
    }

    /// What the servers of the latest invocation get. `flow` is the one to the first of them.
    fn address(&self, mut request: Message, step: &Step, flow: Flow) -> (Message, Trust) {
        let Some(Invocation { token, chain, server, trust, .. }) = self.invocations.last() else {
            return (request, Trust::FOREIGN);
        };
        let (case, user) = (chain.session_case(), chain.user());
        let role = user.map(|_| if case.is_originating() { ";role=orig" } else { ";role=term" });
        request.push_parts(
            Header::Route,
            &["<sip:", token, "@", &self.network.reached_at(flow), ";lr>"],
        );
        step.servers.iter().rev().for_each(|server| {
            request.push_parts(Header::Route, &route(server, role, chain.call_state))
        });
        if !step.may_fork {
            let others = request
                .list(Header::RequestDisposition)
                .filter(|directive| !directive.to_ascii_lowercase().ends_with("fork"));
            let directives = others.chain(["no-fork"]).collect::<Vec<_>>().join(", ");
            request.set(Header::RequestDisposition, [directives]);
        }
        let parameters = match case {
            SessionCase::Originating => "sescase=orig;regstate=reg",
            SessionCase::OriginatingUnregistered => "sescase=orig;regstate=unreg",
            SessionCase::Terminating => "sescase=term;regstate=reg",
            SessionCase::TerminatingUnregistered => "sescase=term;regstate=unreg",
            SessionCase::OriginatingDiverted => "orig-cdiv",
        };
        request.remove(Header::PServedUser);
        if let Some(user) = user {
            request.add_parts(Header::PServedUser, &["<", user.named.as_str(), ">;", parameters]);
        }
        let policy = self.network.policy();
        if matches!(chain.stage, Stage::Transit) {
            set_ioi(&mut request, ORIG_IOI, Some(&policy.domain));
        }
        if policy.is_own_broker(server.authority()) {
            request.set(Header::RegentProof, [policy.proof(&request)]);
        }
        (request, *trust)
    }

    /// The first outcome stands, and is returned.
    pub(super) fn settle(&mut self, id: Serial, outcome: ServerOutcome) -> ServerOutcome {
        let Some(invocation) = self.invocations.iter_mut().find(|invocation| invocation.id == id)
        else {
            return outcome;
        };
        if invocation.outcome != ServerOutcome::Trying {
            return invocation.outcome;
        }
        invocation.outcome = outcome;
        if let Some(entry) =
            self.record.as_mut().and_then(|record| record.servers.get_mut(invocation.entry))
        {
            entry.outcome = outcome;
        }
        self.outputs.push(Output::Event(Event::Invoked(invocation.server.clone(), outcome)));
        outcome
    }

    pub(super) fn settle_attempt(&mut self, phase: &Phase, outcome: ServerOutcome) {
        match phase {
            Phase::AtServer(attempt) => self.settle(attempt.invocation, outcome),
            Phase::AtBuiltIn(_, invocation) | Phase::Telephony(_, invocation) => {
                self.settle(*invocation, outcome)
            }
            _ => outcome,
        };
    }

    /// A provisional response has come. A 100 from the first of a group does not speak for the others.
    pub(super) fn server_has_spoken(&mut self, proxy: &Proxy, is_trying: bool) {
        let Phase::AtServer(attempt) = &proxy.phase else { return };
        match u32::try_from(attempt.step.servers.len()).unwrap_or(1) {
            servers @ 2.. if is_trying && self.timers.is_set(Timer::Silence(proxy.id)) => {
                self.await_server(proxy, &attempt.step, attempt.sent_at, servers);
            }
            _ => self.timers.stop(Timer::Silence(proxy.id)),
        }
    }

    pub(super) fn server_is_silent(&mut self, proxy: &mut Proxy) -> Result<(), Halt> {
        proxy.phase = match std::mem::replace(&mut proxy.phase, Phase::Criteria) {
            Phase::Locating(step) => {
                let targets = [Err(Failure::unreachable("DNS is silent"))].into();
                self.try_servers(proxy, step, targets, (String::new(), None))?
            }
            Phase::Parked => {
                return Err(Rejection::new(480, "no command has given it another callee").into());
            }
            Phase::AtBuiltIn(step, invocation) | Phase::Telephony(step, invocation) => {
                self.settle(invocation, ServerOutcome::Silent);
                self.apply_default_handling(proxy, &step, ("did not answer".into(), None))?
            }
            other => {
                proxy.phase = other;
                return self.finish_forks(proxy);
            }
        };
        Ok(())
    }

    pub(super) fn server_answered(
        &mut self,
        proxy: &mut Proxy,
        attempt: Attempt,
        outcome: ForkOutcome,
    ) -> Result<Phase, Halt> {
        let Attempt { step, mut targets, invocation, .. } = attempt;
        let verdict = match &outcome {
            ForkOutcome::Final(response, _) => match response.code() {
                ..300 => ServerOutcome::Answered,
                300..400 => ServerOutcome::Redirected,
                _ => ServerOutcome::Refused,
            },
            ForkOutcome::Failed(Failure::Unreachable(_)) => ServerOutcome::Unreachable,
            _ => ServerOutcome::Silent,
        };
        let failure = match (self.settle(invocation, verdict), outcome) {
            (ServerOutcome::Refused, ForkOutcome::Final(response, _))
                if self.is_failure(&response) =>
            {
                if response.status() != Some(Status::SERVICE_UNAVAILABLE) {
                    targets.clear();
                }
                (format!("answered {}", response.code()), Some(response))
            }
            (ServerOutcome::Redirected, ForkOutcome::Final(response, _)) => {
                return Ok(Phase::Redirected(response));
            }
            (verdict, ForkOutcome::Final(response, way)) => {
                if verdict == ServerOutcome::Refused {
                    self.note(&proxy.chain, || {
                        format!(
                            "the server itself answered {}, which ends the request",
                            response.code()
                        )
                    });
                } else if verdict == ServerOutcome::Answered && !response.is(Method::Invite) {
                    self.timers.set(Timer::Linger, self.now + LIFETIME);
                } else if verdict == ServerOutcome::Answered {
                    self.open_leg(proxy, None);
                }
                return Ok(Phase::Answered(response, Some(way)));
            }
            // What comes back through a server is not that server's failure.
            (ServerOutcome::Returned, _) => {
                return Err(Rejection::new(408, "no final response came").into());
            }
            (_, ForkOutcome::Failed(Failure::Unreachable(why))) => {
                (format!("cannot be reached: {why}"), None)
            }
            _ => ("did not answer".into(), None),
        };
        self.try_servers(proxy, step, targets, failure)
    }

    /// Whether a server's own refusal calls for default handling. An S-CSCF takes most as the
    /// service's verdict (TS 23.218 5.2.3), and a broker none (MSF agreement 3.2.4.3).
    fn is_failure(&self, refusal: &Message) -> bool {
        self.network.port() == Role::Broker || matches!(refusal.code(), 408 | 500..600)
    }

    pub(super) fn apply_default_handling(
        &mut self,
        proxy: &Proxy,
        step: &Step,
        (what, response): ServerFailure,
    ) -> Result<Phase, Halt> {
        let group = if step.servers.len() > 1 { "the group that begins with " } else { "" };
        let server = step.servers.first().map_or("", ServerUri::as_str);
        let is_vital = step.default_handling == DefaultHandling::SessionTerminated;
        let handling = if is_vital { "session_terminated" } else { "session_continued" };
        let reason = format!("{group}{server} {what}, and its default handling is {handling}");
        self.emit(Event::ServerFailed(
            proxy.chain.user().map(|user| user.subscriber.clone()),
            reason.clone(),
        ));
        match (is_vital, response) {
            (false, _) => self.act(proxy, Action::Continue),
            (true, None) => self.act(proxy, Action::Reject(Rejection::new(503, reason))),
            (true, Some(response)) => Ok(Phase::Answered(response, None)),
        }
    }

    pub(super) fn act(&mut self, proxy: &Proxy, action: Action) -> Result<Phase, Halt> {
        self.timers.stop(Timer::Silence(proxy.id));
        match action {
            Action::Route(uri) if uri != proxy.request.uri() => {
                Ok(Phase::Retargeting(uri, Diversion::Forwarded))
            }
            Action::Continue | Action::Route(_) | Action::Confirm => Ok(Phase::Criteria),
            Action::Reject(rejection) => Err(rejection.into()),
        }
    }

    /// Goes on with the criteria that follow the one which the request's token stands for.
    pub(super) fn resume(&mut self, received: Received) {
        let Some(received) = self.take_in_expected(received) else { return };
        let transaction = received.transaction;
        if let Err(rejection) = self.take_back(received) {
            self.reject(transaction, rejection);
        }
    }

    fn take_back(&mut self, received: Received) -> Result<(), Rejection> {
        let given = token::of_return(&received.request).unwrap_or_default();
        let place =
            self.invocations.iter().position(|invocation| token::is_same(&invocation.token, given));
        let unknown = || Rejection::new(481, "its Route has no token of a request under way");
        let place = place.ok_or_else(unknown)?;
        let &Invocation { id, proxy: sender, trust, dialog, .. } =
            self.invocations.get(place).ok_or_else(unknown)?;
        if !matches!(
            self.settle(id, ServerOutcome::Returned),
            ServerOutcome::Returned | ServerOutcome::Answered
        ) {
            return Err(Rejection::new(481, "the request has gone on without this server"));
        }
        let is_awaited = |proxy: &Proxy| {
            proxy.id == sender
                && matches!(&proxy.phase, Phase::AtServer(attempt) if attempt.invocation == id)
        };
        if self.proxies.iter().any(is_awaited) {
            self.timers.stop(Timer::Silence(sender));
            self.proceed_branches(sender);
        }
        if self.is_released {
            return Err(Rejection::new(480, "an operator has released the call"));
        }
        self.check_room()?;
        let (upstream, mut request) = (Upstream::of(&received, trust, false), received.request);
        super::entry::validate(&mut request)?;
        request.pop(Header::Route);
        self.strip_inbound(&mut request, trust);
        let invocation = self.invocations.get(place).ok_or_else(unknown)?;
        let catalog = self.network.catalog();
        if let Some((sent, peer)) =
            invocation.screened.as_ref().zip(trust.peer.and_then(|tag| catalog.peers.tagged(tag)))
        {
            gateway::restore_request(&mut request, sent, peer);
        }
        invocation.saved.restore(&mut request);
        if matches!(invocation.chain.stage, Stage::Transit) {
            request.set(Header::PChargingVector, invocation.saved.charging_vector());
        }
        let action = match request.uri() == invocation.request_uri {
            true => Action::Continue,
            false => Action::Route(request.uri().into()),
        };
        if matches!(action, Action::Route(_)) {
            request.retarget(&invocation.request_uri)?;
        }
        let mut proxy =
            self.new_proxy(upstream, request, invocation.chain.clone(), Phase::Criteria);
        self.attach(&mut proxy, dialog);
        let so_far = self.act(&proxy, action).map(|phase| proxy.phase = phase);
        self.run(proxy, so_far);
        Ok(())
    }
}
