//! The branches of a proxy transaction, from their start to the response that counts (RFC 3261 16.7).

use std::time::Duration;

use futures_util::future::{OptionFuture, select_all};
use tokio::time::{Instant, sleep_until};

use super::{destination::Hop, invocation::Invocation, proxy::ProxyTransaction, trust::Trust};
use crate::{
    model::{call::ServerOutcome, ifc::trigger::CallState},
    sip::{Branch, Failure, Flow, Message, Rejection},
};

/// RFC 3261 16.6, step 11.
const TIMER_C: Duration = Duration::from_secs(181);
/// How long a CANCEL's 487 is waited for, in case a 200 has crossed it.
const GRACE: Duration = Duration::from_secs(2);
const ELSEWHERE: &str = "SIP;cause=200;text=\"Call completed elsewhere\"";
const TIMED_OUT: &str = "SIP;cause=408;text=\"Request Timeout\"";

pub struct Fork {
    branch: Branch,
    pub trust: Trust,
    pub flow: Flow,
    /// How many Record-Route values its request had.
    pub behind: usize,
    pub is_direct: bool,
}

pub enum Deadline<'a> {
    /// How long one server may be silent, and how many there are.
    Server(&'a Invocation, Duration, u32),
    /// When the no-answer timer runs out.
    Callee(&'a mut Option<Instant>),
}

pub enum ForkOutcome {
    /// Without our Via.
    Final(Message),
    Failed(Failure),
    /// The no-answer timer has run out, and the branches are cancelled.
    Unanswered,
}

enum Event {
    Response(usize, Result<Message, Failure>),
    Cancelled(Vec<String>, Rejection),
    Returned,
    Timer,
}

impl ForkOutcome {
    /// Lower is better. A busy device says more than one that is not there.
    fn rank(&self) -> u16 {
        match self {
            Self::Final(response) => match response.status().unwrap_or(599) {
                486 => 400,
                408 | 480 => 499,
                status => status,
            },
            Self::Failed(_) | Self::Unanswered => u16::MAX,
        }
    }
}

impl ProxyTransaction {
    pub fn fork(&mut self, mut request: Message, Hop { target, trust }: Hop) {
        let (endpoint, flow) = (&self.sessions.endpoint, target.flow);
        match (&self.dialog, &self.upstream) {
            (Some(dialog), Some(_)) => dialog.record_route(&mut request, flow),
            (Some(dialog), None) => request.set("Contact", [dialog.contact(flow)]),
            (None, _) => {}
        }
        trust.strip_outbound(&mut request);
        let (behind, is_direct) = (request.list("Record-Route").len(), !request.has("Route"));
        let upstream = self.upstream.as_ref().map(|(incoming, _)| incoming);
        let branch = endpoint.branch(request, target, upstream);
        self.forks.push(Fork { branch, trust, flow, behind, is_direct });
    }

    /// An error stands for a call that was cancelled or released.
    pub async fn watch(&mut self, mut awaited: Deadline<'_>) -> Result<ForkOutcome, Rejection> {
        let started = Instant::now();
        let (mut limit, invocation) = match &awaited {
            Deadline::Server(invocation, silence, _) => {
                (Some(started + *silence), Some(*invocation))
            }
            Deadline::Callee(ringing) => (**ringing, None),
        };
        let (mut timer_c, mut best) = (started + TIMER_C, None::<ForkOutcome>);
        // What it ends in once the branches have been cancelled, unless a 2xx comes after all.
        let mut ending = None;
        while !self.forks.is_empty() {
            let deadline = limit.map_or(timer_c, |limit| limit.min(timer_c));
            let is_called_off = matches!(ending, Some(Err(_)));
            let (reasons, end) = match self.event(deadline, invocation, is_called_off).await {
                Event::Response(index, Ok(response)) if response.status() < Some(200) => {
                    let is_trying = response.status() == Some(100);
                    if let (Deadline::Server(_, silence, servers), None) = (&awaited, &ending) {
                        // The first of a group does not speak for the others.
                        let waits = is_trying && *servers > 1 && limit.is_some();
                        limit = waits.then(|| started + *silence * *servers);
                    }
                    if !is_trying {
                        timer_c = Instant::now() + TIMER_C;
                        self.progress(index, response);
                    }
                    continue;
                }
                Event::Response(index, result) => {
                    let outcome = self.settle(index, result);
                    match outcome.rank() {
                        ..300 => {
                            self.abandon(&[ELSEWHERE.into()]);
                            return Ok(outcome);
                        }
                        600..700 if ending.is_none() => (Vec::new(), Ok(outcome)),
                        rank => {
                            best = best.filter(|best| best.rank() <= rank).or(Some(outcome));
                            continue;
                        }
                    }
                }
                Event::Returned => {
                    limit = limit.filter(|_| ending.is_some());
                    self.forks.iter_mut().for_each(|fork| fork.branch.proceed());
                    continue;
                }
                Event::Cancelled(reasons, rejection) => (reasons, Err(rejection)),
                Event::Timer if ending.is_some() => break,
                Event::Timer if deadline == timer_c => (
                    vec![TIMED_OUT.into()],
                    Err(Rejection::new(408, "it has rung for three minutes")),
                ),
                Event::Timer => {
                    limit = None;
                    match &mut awaited {
                        Deadline::Server(invocation, ..) => {
                            match invocation.settle(ServerOutcome::Silent, &self.sessions) {
                                ServerOutcome::Silent => break,
                                _ => continue,
                            }
                        }
                        Deadline::Callee(ringing) => **ringing = None,
                    }
                    if !self.is_due(CallState::NoAnswer).await {
                        continue;
                    }
                    (vec![TIMED_OUT.into()], Ok(ForkOutcome::Unanswered))
                }
            };
            self.forks.iter_mut().for_each(|fork| fork.branch.cancel(&reasons));
            (ending, timer_c) = (Some(end), Instant::now() + TIMER_C);
            limit = Some(Instant::now() + GRACE);
            if !self.request.is("INVITE")
                || !self.forks.iter().any(|fork| fork.branch.is_proceeding())
            {
                break;
            }
        }
        self.abandon(&[]);
        if let (Some(Err(_)), Some(invocation)) = (&ending, invocation) {
            invocation.settle(ServerOutcome::Cancelled, &self.sessions);
        }
        ending.unwrap_or_else(|| Ok(best.unwrap_or(ForkOutcome::Failed(Failure::Timeout))))
    }

    async fn event(
        &mut self,
        deadline: Instant,
        invocation: Option<&Invocation>,
        is_called_off: bool,
    ) -> Event {
        let cancelled = self.upstream.as_mut().map(|(incoming, _)| incoming.cancelled());
        let returned = invocation.map(|invocation| invocation.returned.notified());
        let responses = async {
            if let [only] = &mut self.forks[..] {
                return Event::Response(0, only.branch.next().await);
            }
            let all = self.forks.iter_mut().map(|fork| Box::pin(fork.branch.next()));
            let (result, index, _) = select_all(all).await;
            Event::Response(index, result)
        };
        tokio::select! {
            biased;
            Some(reasons) = OptionFuture::from(cancelled) => {
                Event::Cancelled(reasons, Rejection::new(487, "the caller has cancelled it"))
            }
            () = self.call.released.cancelled(), if !is_called_off => {
                Event::Cancelled(Vec::new(), Rejection::new(480, "an operator has released the call"))
            }
            Some(()) = OptionFuture::from(returned) => Event::Returned,
            event = responses => event,
            () = sleep_until(deadline) => Event::Timer,
        }
    }

    fn accept(&self, fork: &Fork, response: Message) -> Message {
        // The response to a request of our own goes no further.
        if self.upstream.is_none() {
            return response;
        }
        let mut response = response.passed_back();
        fork.trust.strip_inbound(&mut response);
        if let Some(dialog) = &self.dialog {
            dialog.learn(&response, fork, self.hang_up_criteria.as_ref());
        }
        response
    }

    fn progress(&mut self, index: usize, response: Message) {
        let Some(mut response) = self.forks.get(index).map(|fork| self.accept(fork, response))
        else {
            return;
        };
        if let Some((incoming, trust)) = self.upstream.as_mut().filter(|_| response.is("INVITE")) {
            trust.strip_outbound(&mut response);
            incoming.relay(response);
        }
    }

    fn settle(&mut self, index: usize, result: Result<Message, Failure>) -> ForkOutcome {
        let fork = self.forks.swap_remove(index);
        result.map_or_else(ForkOutcome::Failed, |response| {
            ForkOutcome::Final(self.accept(&fork, response))
        })
    }

    pub fn abandon(&mut self, reasons: &[String]) {
        self.forks.drain(..).for_each(|fork| fork.branch.abandon(reasons));
    }
}
