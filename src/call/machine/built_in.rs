//! Gives a request to a server in this process, the telephony server or an HTTP application, and
//! carries out its decision.

use std::{collections::VecDeque, sync::Arc};

use super::{
    Action, Call, Halt, Serial,
    network::Hop,
    proxy::{Phase, Proxy},
    servers::Attempt,
};
use crate::{
    call::chain::{Chain, Step},
    model::{call::ServerOutcome, identity::uri::ServerUri, ifc::built_in::BuiltIn},
    service::border::Trust,
    sip::Header,
};

impl Call {
    pub(super) fn enter_built_in(
        &mut self,
        proxy: &mut Proxy,
        (step, server): (&Step, &ServerUri),
        built_in: BuiltIn,
    ) -> Result<Phase, Halt> {
        match built_in {
            BuiltIn::Telephony => {
                proxy.chain.telephony = proxy.chain.callee().cloned().map(Arc::new);
                Ok(Phase::Telephony(step.clone(), self.invoke(proxy, step, server)?))
            }
            BuiltIn::Application(id) => {
                let invocation = self.invoke(proxy, step, server)?;
                match self.ask_application(proxy, &id, invocation) {
                    Ok(()) => Ok(Phase::AtBuiltIn(step.clone(), invocation)),
                    Err(why) => self.built_in_has_failed(proxy, (step, invocation), &why),
                }
            }
        }
    }

    pub(super) fn built_in(&self, chain: &Chain, step: &Step) -> Option<BuiltIn> {
        match &step.servers[..] {
            [server] if chain.built_in.is_some() => BuiltIn::named(server.as_str()),
            [server] => self.network.policy().built_in(server),
            _ => None,
        }
    }

    pub(super) fn built_in_has_failed(
        &mut self,
        proxy: &Proxy,
        (step, invocation): (&Step, Serial),
        why: &str,
    ) -> Result<Phase, Halt> {
        self.settle(invocation, ServerOutcome::Unreachable);
        self.apply_default_handling(proxy, step, (format!("has failed: {why}"), None))
    }

    /// A server in this process forks the request. Each copy comes back to this port as it would from
    /// any server, and so gets a proxy transaction, services and a leg of its own.
    pub(super) fn fork_back(
        &mut self,
        proxy: &Proxy,
        (step, invocation): (&Step, Serial),
        targets: &[String],
    ) -> Result<Phase, Halt> {
        let (flow, mut forks) = (self.network.own_flow(), Vec::new());
        let token =
            self.invocations.iter().find(|one| one.id == invocation).map_or("", |one| &one.token);
        for target in targets {
            let mut request = proxy.request.clone();
            request.retarget(target)?;
            request.push(Header::Route, format_args!("<sip:{token}@{};lr>", flow.address));
            forks.push(
                [self.fork(proxy, request, Hop { target: flow.into(), trust: Trust::FULL })].into(),
            );
        }
        self.start_forks(proxy, forks);
        let (step, targets) = (step.clone(), VecDeque::new());
        Ok(Phase::AtServer(Box::new(Attempt { step, targets, invocation, sent_at: self.now })))
    }

    /// A server in this process has had its say. That is never its failure.
    pub(super) fn decided(&mut self, invocation: Serial, action: Action) {
        let Some(id) = self.proxy_at(invocation) else { return };
        let outcome = match action {
            Action::Reject(_) => ServerOutcome::Refused,
            Action::Confirm => ServerOutcome::Answered,
            Action::Continue | Action::Route(_) => ServerOutcome::Returned,
        };
        self.settle(invocation, outcome);
        self.drive(id, |call, proxy| {
            let next = if outcome == ServerOutcome::Answered {
                call.confirm_request(proxy)
            } else {
                call.act(proxy, action)
            };
            next.map(|phase| proxy.phase = phase)
        });
    }

    /// The proxy transaction that waits for a server in this process.
    pub(super) fn proxy_at(&self, invocation: Serial) -> Option<Serial> {
        let is_meant =
            |proxy: &&Proxy| matches!(proxy.phase, Phase::AtBuiltIn(_, id) if id == invocation);
        self.proxies.iter().find(is_meant).map(|proxy| proxy.id)
    }
}
