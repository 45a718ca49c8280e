//! Gets one REGISTER to a server whose name may stand for several instances (RFC 3263 4.3,
//! MSF agreement 3.1.4).

use std::{sync::Arc, time::Duration};

use compact_str::ToCompactString;
use parking_lot::Mutex;
use tokio::time::timeout;

use crate::{
    model::{
        delivery,
        delivery::{Delivery, ThirdPartyRegister},
        identity::uri::SipUri,
        ifc::built_in::BuiltIn,
        role::Role,
    },
    runtime::tasks::Tasks,
    service::{applications::Applications, policy::Policy},
    sip::{Endpoint, Failure, Flow, Header, Message, Method, Protocol, Sending, Status, Target},
};

#[derive(Clone)]
pub struct LegRequest {
    pub endpoint: Arc<Endpoint>,
    pub policy: Arc<Policy>,
    pub applications: Arc<Applications>,
    pub tasks: Tasks,
    pub delivery: Arc<Delivery>,
    pub sending: Sending,
    /// The instance that has the user, and then the one that is being tried.
    pub instance: Arc<Mutex<Option<Flow>>>,
}

impl LegRequest {
    pub async fn run(self) -> Result<Message, Failure> {
        let delivery::Message::Register(leg) = &self.delivery.message else {
            return Err(Failure::unreachable("it is no REGISTER"));
        };
        if let Some(built_in) = self.policy.built_in(&leg.server) {
            let address = self.endpoint.local_address();
            let request = self.request(leg, Flow { protocol: Protocol::Udp, address })?;
            return match built_in {
                BuiltIn::Telephony => Ok(request.response(Status::OK, "")),
                BuiltIn::Application(id) => {
                    Box::pin(self.applications.register(&id, &request, &self.policy)).await
                }
            };
        }
        let (server, keeper) = (leg.server.as_str(), *self.instance.lock());
        if let Some(flow) = leg.server.flow().filter(|flow| {
            flow.protocol != Protocol::Tls && keeper.is_none_or(|keeper| keeper == *flow)
        }) {
            *self.instance.lock() = Some(flow);
            return self.send(leg, &flow.into()).await;
        }
        Box::pin(self.try_in_turn(leg, server, keeper)).await
    }

    async fn try_in_turn(
        &self,
        leg: &ThirdPartyRegister,
        server: &str,
        keeper: Option<Flow>,
    ) -> Result<Message, Failure> {
        let uri = SipUri::parse(server);
        let is_numeric = uri.as_ref().is_ok_and(|uri| uri.ip().is_some());
        let name = uri.map_or("", |uri| uri.host.trim_matches(['[', ']']));
        let keeper = keeper.map(|flow| Target { flow, name: name.into() });
        // Only the instance that has the user can take the deregistration.
        let mut others_wanted = keeper.is_none() || leg.expires > 0;
        let mut targets = std::collections::VecDeque::from_iter(keeper.clone());
        let mut outcome = Err(Failure::unreachable("it has no address"));
        loop {
            if (targets.is_empty() || !is_numeric) && std::mem::take(&mut others_wanted) {
                match self.endpoint.locate(server).await {
                    Ok(found) => targets
                        .extend(found.into_iter().filter(|other| Some(other) != keeper.as_ref())),
                    Err(failure) if keeper.is_none() => return Err(failure),
                    Err(_) => {}
                }
            }
            let Some(target) =
                targets.pop_front().filter(|_| !self.sending.stop_retransmitting.is_cancelled())
            else {
                return outcome;
            };
            *self.instance.lock() = Some(target.flow);
            // The instances share the time that the server may be silent.
            let time_limit = match targets.is_empty() {
                true => Duration::from_secs(60),
                false => {
                    self.policy.timeout(leg.default_handling)
                        / u32::try_from(targets.len() + 1).unwrap_or(2).min(4)
                }
            };
            outcome =
                timeout(time_limit, self.send(leg, &target)).await.unwrap_or(Err(Failure::Timeout));
            if targets.is_empty() || outcome.as_ref().is_ok_and(|response| response.code() != 503) {
                return outcome;
            }
            let may_hold = Some(&target) == keeper.as_ref()
                || matches!(outcome, Err(Failure::Timeout | Failure::Lost));
            if may_hold && leg.expires > 0 {
                self.release(leg, target);
            }
        }
    }

    /// Tells an instance that is passed over to let go of the user. It is tried once.
    fn release(&self, leg: &ThirdPartyRegister, target: Target) {
        let ending = ThirdPartyRegister {
            cseq: leg.cseq + 1,
            expires: 0,
            headers: Vec::new(),
            ..leg.clone()
        };
        // The next round will have this CSeq too, and must not look like a retransmission.
        let sending = Sending { attempt: u32::MAX, ..Sending::default() };
        let request_to_server = Self { sending, ..self.clone() };
        self.tasks.spawn(async move { drop(request_to_server.send(&ending, &target).await) });
    }

    async fn send(&self, leg: &ThirdPartyRegister, target: &Target) -> Result<Message, Failure> {
        self.endpoint.request(self.request(leg, target.flow)?, target, &self.sending).await
    }

    fn request(&self, leg: &ThirdPartyRegister, flow: Flow) -> Result<Message, Failure> {
        let (cseq, expires) = (leg.cseq.to_compact_string(), leg.expires.to_compact_string());
        let mut request = Message::request(Method::Register, leg.server.as_str())
            .map_err(Failure::Unreachable)?
            .with_parts(
                Header::From,
                &["<sip:", &self.endpoint.sent_by(flow), ">;tag=", &leg.registration],
            )
            .with_parts(Header::To, &["<", leg.identity.as_str(), ">"])
            .with_parts(Header::CallId, &[&self.delivery.call_id(leg)])
            .with_parts(Header::CSeq, &[&cseq, " REGISTER"])
            .with_parts(Header::Contact, &["<sip:", &self.endpoint.reached_at(flow), ">"])
            .with_parts(Header::Expires, &[&expires])
            .with_all(&leg.headers);
        if leg.source == Role::Registrar && self.policy.is_own_broker(leg.server.authority()) {
            let proof = self.policy.proof(&request);
            request = request.with(Header::RegentProof, &proof);
        }
        let body = if leg.headers.is_empty() { &[][..] } else { &self.delivery.body };
        Ok(request.with_body(body))
    }
}
