//! Gives a request to the servers whose criteria match, and applies their default handling.

use std::sync::Arc;

use tokio::time::{Instant, timeout_at};

use super::{
    chain::{Context, Step},
    destination::Hop,
    forks::{Deadline, ForkOutcome},
    invocation::Invocation,
    proxy::ProxyTransaction,
    trust::SavedHeaders,
};
use crate::{
    model::{call::ServerOutcome, ifc::profile::DefaultHandling},
    runtime::observe::{Entry, Subject},
    sip::{Failure, Message, Rejection, Target},
};

impl ProxyTransaction {
    /// The answer of the first server that takes the request, if one does.
    pub async fn apply_criteria(
        &mut self,
        context: &Context,
    ) -> Result<Option<Message>, Rejection> {
        loop {
            let mut reasons = self.is_traced().then(Vec::new);
            let step = self.chain.next(context, &self.request, reasons.as_mut());
            reasons.into_iter().flatten().for_each(|reason| self.note(|| reason));
            let Some(step) = step else { return Ok(None) };
            self.chain.after = Some(step.priority);
            if let Some(response) = self.invoke(&step, context).await? {
                return Ok(Some(response));
            }
        }
    }

    /// `None` if the request goes on without these servers (MSF agreement 3.2.3 and 3.2.4).
    async fn invoke(
        &mut self,
        step: &Step,
        context: &Context,
    ) -> Result<Option<Message>, Rejection> {
        let sessions = self.sessions.clone();
        let Some(server) = step.servers.first() else { return Ok(None) };
        let silence = sessions.policy.timeout(step.default_handling);
        let located =
            timeout_at(Instant::now() + silence, sessions.endpoint.locate(server.as_str()));
        let mut targets =
            match located.await.unwrap_or_else(|_| Err(Failure::unreachable("DNS is silent"))) {
                Ok(targets) => targets.into_iter().map(Ok).collect(),
                Err(failure) => vec![Err(failure)],
            };
        // The instance that holds the user's registration comes first (MSF agreement 3.2.2).
        let legs =
            || context.record.registrations.iter().flat_map(|registration| &registration.legs);
        let is_pinned = |target: &Target| legs().any(|leg| leg.instance == Some(target.flow));
        targets.sort_by_key(|target| !target.as_ref().is_ok_and(is_pinned));
        let mut failure = (None, String::new());
        for target in targets {
            let invocation = self.call.invoke(|token| Invocation {
                token,
                chain: self.chain.clone(),
                server: server.clone(),
                request_uri: self.request.uri(),
                trust: sessions.trust_in_servers(&context.catalog, &step.servers),
                saved: SavedHeaders::of(&self.request),
                dialog: self.dialog.as_ref().map(Arc::downgrade).unwrap_or_default(),
                outcome: ServerOutcome::Trying.into(),
                returned: Default::default(),
            })?;
            let outcome = match target {
                Ok(target) => {
                    let mut request = self.request.clone();
                    sessions.address(&mut request, step, &invocation, target.flow);
                    self.fork(request, Hop { target, trust: invocation.trust });
                    let servers = u32::try_from(step.servers.len()).unwrap_or(1);
                    self.watch(Deadline::Server(&invocation, silence, servers)).await?
                }
                Err(failure) => ForkOutcome::Failed(failure),
            };
            let (verdict, what) = match &outcome {
                ForkOutcome::Final(response) => match response.status().unwrap_or(0) {
                    ..300 => (ServerOutcome::Answered, String::new()),
                    300..400 => (ServerOutcome::Redirected, String::new()),
                    status => (ServerOutcome::Refused, format!("answered {status}")),
                },
                ForkOutcome::Failed(Failure::Unreachable(why)) => {
                    (ServerOutcome::Unreachable, format!("cannot be reached: {why}"))
                }
                _ => (ServerOutcome::Silent, "did not answer".into()),
            };
            let verdict = invocation.settle(verdict, &sessions);
            match (verdict, outcome) {
                (ServerOutcome::Refused, ForkOutcome::Final(response)) => {
                    let is_last = response.status() != Some(503);
                    failure = (Some(response), what);
                    if is_last {
                        break;
                    }
                }
                (_, ForkOutcome::Final(response)) => {
                    if verdict == ServerOutcome::Answered && !self.request.is("INVITE") {
                        self.call.linger(&sessions.tasks);
                    }
                    self.is_redirected = verdict == ServerOutcome::Redirected;
                    return Ok(Some(response));
                }
                // What comes back through a server is not that server's failure.
                (ServerOutcome::Returned, _) => {
                    return Err(Rejection::new(408, "no final response came"));
                }
                _ => failure = (None, what),
            }
        }
        let (response, what) = failure;
        let group = if step.servers.len() > 1 { "the group that begins with " } else { "" };
        let is_vital = step.default_handling == DefaultHandling::SessionTerminated;
        let handling = if is_vital { "session_terminated" } else { "session_continued" };
        let reason = format!("{group}{server} {what}, and its default handling is {handling}");
        self.report(&reason);
        match (is_vital, response) {
            (false, _) => Ok(None),
            (true, Some(response)) => Ok(Some(response)),
            (true, None) => Err(Rejection::new(503, reason)),
        }
    }

    fn report(&self, failure: &str) {
        tracing::warn!("a server failed: {failure}");
        let name = self.chain.user().map(|user| Subject::name_of(&user.subscriber));
        let entry = Entry::decision(failure).failed(None);
        self.sessions.observer.traces.keep(name.as_slice(), entry);
    }
}
