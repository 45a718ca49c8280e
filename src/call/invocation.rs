//! Sending a request to a server, and knowing it when it comes back (MSF agreement 3.2.1).

use std::sync::{Arc, Weak};

use parking_lot::Mutex;
use tokio::sync::Notify;

use super::{
    Sessions,
    chain::{Chain, Step},
    dialog::Dialog,
    proxy::ProxyTransaction,
    trust::{SavedHeaders, Trust},
};
use crate::{
    model::{
        call::ServerOutcome,
        identity::uri::{ServerUri, SipUri},
        ifc::trigger::SessionCase,
    },
    service::policy::PROOF,
    sip::{Flow, Incoming, Message, Rejection},
};

pub const PREFIX: &str = "chain-";

/// It lasts as long as its call, since a server may send several requests with one token.
pub struct Invocation {
    /// The original dialog identifier of TS 24.229 5.4.3.4.
    pub token: String,
    /// With this criterion as its last.
    pub chain: Chain,
    pub server: ServerUri,
    /// As it was sent.
    pub request_uri: String,
    pub trust: Trust,
    pub saved: SavedHeaders,
    pub dialog: Weak<Dialog>,
    pub outcome: Mutex<ServerOutcome>,
    pub returned: Notify,
}

impl Invocation {
    /// The first outcome stands, and is returned.
    pub fn settle(&self, outcome: ServerOutcome, sessions: &Sessions) -> ServerOutcome {
        let mut settled = self.outcome.lock();
        if *settled == ServerOutcome::Trying {
            *settled = outcome;
            let (catalog, metrics) = (sessions.subscribers.catalog(), &sessions.observer.metrics);
            metrics.invocation(catalog.label(self.server.authority()), outcome.name());
        }
        *settled
    }
}

/// A server's Route value. What the criterion's URI says itself is left as it is.
fn route(server: &ServerUri, role: Option<&str>) -> String {
    let uri = server.as_str().split('?').next().unwrap_or_default();
    let lacks = |name| SipUri::parse(uri).is_ok_and(|uri| uri.parameter(name).is_none());
    let role = role.filter(|_| lacks("role")).map(|role| format!(";role={role}"));
    format!("<{uri}{}{}>", role.unwrap_or_default(), if lacks("lr") { ";lr" } else { "" })
}

impl Sessions {
    /// What the servers of a step get. `flow` is the one to the first of them.
    pub(super) fn address(
        &self,
        request: &mut Message,
        step: &Step,
        invocation: &Invocation,
        flow: Flow,
    ) {
        let (case, user) = (invocation.chain.session_case(), invocation.chain.user());
        let role = user.map(|_| if case.is_originating() { "orig" } else { "term" });
        request.push(
            "Route",
            &format!("<sip:{}@{};lr>", invocation.token, self.endpoint.reached_at(flow)),
        );
        step.servers.iter().rev().for_each(|server| request.push("Route", &route(server, role)));
        let mut directives = request.list("Request-Disposition");
        if !step.may_fork {
            directives.retain(|directive| !directive.to_ascii_lowercase().ends_with("fork"));
            directives.push("no-fork".into());
            request.set("Request-Disposition", [directives.join(", ")]);
        }
        let parameters = match case {
            SessionCase::Originating => "sescase=orig;regstate=reg",
            SessionCase::OriginatingUnregistered => "sescase=orig;regstate=unreg",
            SessionCase::Terminating => "sescase=term;regstate=reg",
            SessionCase::TerminatingUnregistered => "sescase=term;regstate=unreg",
            SessionCase::OriginatingDiverted => "orig-cdiv",
        };
        request.set("P-Served-User", user.map(|user| format!("<{}>;{parameters}", user.named)));
        if self.policy.is_own_broker(invocation.server.authority()) {
            request.set(PROOF, [self.policy.proof(request)]);
        }
    }

    /// Goes on with the criteria that follow the one which the token stands for.
    pub async fn resume(self: &Arc<Self>, incoming: Incoming, token: &str) {
        let mut request = incoming.request.clone();
        let resumed = self.calls.invocation(self.port, token).and_then(|(call, invocation)| {
            match invocation.settle(ServerOutcome::Returned, self) {
                ServerOutcome::Returned | ServerOutcome::Answered => request.count_hop()?,
                _ => {
                    return Err(Rejection::new(481, "the request has gone on without this server"));
                }
            }
            Ok((call, invocation))
        });
        let (call, invocation) = match resumed {
            Ok(found) => found,
            Err(rejection) => return incoming.reject(&rejection),
        };
        invocation.returned.notify_one();
        request.pop("Route");
        request.remove(PROOF);
        invocation.trust.strip_inbound(&mut request);
        invocation.saved.restore(&mut request);
        ProxyTransaction::new(self.clone(), call, invocation.chain.clone(), request)
            .later(incoming, &invocation)
            .await;
    }
}
