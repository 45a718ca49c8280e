//! Sends one server its REGISTER, and reports what became of it.

use std::time::Duration;

use tokio::time::{sleep, timeout};

use super::{
    Broker,
    fan_out::{Decision, conclude_leg},
};
use crate::{
    model::{
        change::{Cause, Change},
        delivery::{Delivery, ThirdPartyRegister},
        registration::LegState,
        text::fingerprint,
    },
    sip::{Failure, Message, Rejection},
    store::{self, Lane},
};

/// How long a deregistration is repeated to a server that does not answer.
const PATIENCE: Duration = Duration::from_secs(60 * 60);
const RETRY: Duration = Duration::from_secs(30);

/// The headers without which some failure responses are not valid (RFC 3261 section 21).
const PASSED_ON: [&str; 7] = [
    "Min-Expires",
    "Retry-After",
    "WWW-Authenticate",
    "Proxy-Authenticate",
    "Allow",
    "Accept",
    "Unsupported",
];

type Outcome = Result<Message, Failure>;

impl Broker {
    /// Returns when the next REGISTER to the same server may go.
    pub async fn deliver(&self, delivery: &Delivery, leg: &ThirdPartyRegister, lane: &Lane) {
        loop {
            let mut transaction = std::pin::pin!(self.send(delivery, leg));
            let limit = self.policy.timeout(leg.default_handling);
            let outcome = match timeout(limit, &mut transaction).await {
                Ok(outcome) => outcome,
                Err(_) => {
                    self.report(delivery, leg, &Err(Failure::Timeout)).await;
                    // The verdict stands, but the request still has until Timer F to get through.
                    tokio::select! {
                        late = transaction => late,
                        () = lane.overtaken() => return,
                    }
                }
            };
            if !matches!(outcome, Err(Failure::Timeout)) {
                self.report(delivery, leg, &outcome).await;
            }
            if outcome.is_ok() || leg.expires > 0 || delivery.at + PATIENCE <= self.store.now() {
                return;
            }
            tokio::select! {
                () = sleep(RETRY) => {}
                () = lane.overtaken() => return,
            }
        }
    }

    async fn send(&self, delivery: &Delivery, leg: &ThirdPartyRegister) -> Outcome {
        let flow = self.endpoint.resolve(leg.server.as_str()).await?;
        // RFC 3261 10.2: one Call-ID for each registrar, so that CSeq orders our requests there.
        let call_id = format!("{}-{}", leg.registration, fingerprint(&delivery.lane()));
        let request = Message::request("REGISTER", leg.server.as_str())
            .map_err(Failure::Unreachable)?
            .with(
                "From",
                &format!("<sip:{}>;tag={}", self.endpoint.sent_by(flow.address), leg.registration),
            )
            .with("To", &format!("<{}>", leg.identity))
            .with("Call-ID", &call_id)
            .with("CSeq", &format!("{} REGISTER", leg.cseq))
            .with("Contact", &self.endpoint.contact(flow))
            .with("Expires", &leg.expires.to_string())
            .with_all(&leg.headers)
            .with_body(&delivery.body);
        self.endpoint.request(request, flow).await
    }

    async fn report(&self, delivery: &Delivery, leg: &ThirdPartyRegister, outcome: &Outcome) {
        let status = outcome.as_ref().ok().and_then(Message::status);
        let (state, what) = match (outcome, status.unwrap_or_default()) {
            (Ok(_), 200..=299) => (LegState::Accepted, "accepted".into()),
            (Ok(_), status) => (LegState::Refused, format!("answered {status}")),
            (Err(Failure::Timeout), _) => (LegState::Silent, "did not answer".into()),
            (Err(why), _) => (LegState::Unreachable, format!("cannot be reached: {why}")),
        };
        let ThirdPartyRegister { server, identity, expires, .. } = leg;
        if state != LegState::Accepted {
            tracing::warn!(%identity, expires, "third-party REGISTER failed: {server} {what}");
        }
        if *expires == 0 {
            return;
        }
        let conclude = |change: &mut Change| {
            Ok::<_, store::Error>(conclude_leg(change, &self.policy, leg, (state, status)))
        };
        let cause = Cause::Leg { server: server.to_string() };
        // Held until the verdict is passed on, so that a leg which finds the registration gone
        // cannot speak before the one that rolled it back.
        let _turn = self.reports.ticket(leg.registration.clone()).served().await;
        let verdict = match self.store.update(&delivery.subscriber, cause, conclude).await {
            Ok(committed) => match committed.value {
                Decision::None => return,
                Decision::Gone => {
                    (Err(Rejection::new(480, "the network ended the registration")), None)
                }
                Decision::Accepted => (Ok(()), Some(committed.gate)),
                Decision::RolledBack => {
                    let reason = format!("rolled back: {server} {what}");
                    (Err(upstream_rejection(outcome, reason)), Some(committed.gate))
                }
            },
            // The attempt stays stored, and its deadline rolls it back.
            Err(error) => (Err(error.into()), None),
        };
        if let Some(waiting) = self.waiting.lock().remove(&(leg.registration.clone(), leg.cseq)) {
            waiting.send(verdict).ok();
        }
    }
}

fn upstream_rejection(outcome: &Outcome, reason: String) -> Rejection {
    let failure = outcome.as_ref().ok().and_then(|response| Some((response, response.status()?)));
    let Some((response, status @ 300..)) = failure else { return Rejection::new(408, reason) };
    let names = PASSED_ON.into_iter().chain((status < 400).then_some("Contact"));
    let headers =
        names.flat_map(|name| response.lines(name).into_iter().map(move |value| (name, value)));
    Rejection { status, reason, headers: headers.collect() }
}
