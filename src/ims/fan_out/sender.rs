//! Sends one server its REGISTER, and reports what became of it.

use std::{sync::Arc, time::Duration};

use futures_util::future::BoxFuture;
use tokio::time::{Instant, sleep, sleep_until};
use tracing::Instrument;

use super::{
    FanOut,
    decision::{Decision, LegReport, conclude_leg, repeat_leg},
    ending::undo_late_acceptance,
    instances::LegRequest,
};
use crate::{
    model::{
        change::{Cause, Change},
        delivery::{Delivery, ThirdPartyRegister},
        ifc::{built_in::BuiltIn, profile::DefaultHandling},
        registration::LegState,
    },
    runtime::observe::{OWN_BROKER, delivery_span as span},
    sip::{Failure, Flow, Header, Message, Rejection, Sending},
    store,
    store::Lane,
};

/// How long a deregistration is repeated, and the first pause, which then doubles.
const DEREGISTRATION_LIFETIME: Duration = Duration::from_secs(60 * 60);
const RETRY: Duration = Duration::from_secs(30);
/// How long a request that nobody waits for may hold up the next. It allows one retransmission.
const BRIEF: Duration = Duration::from_millis(750);

/// How long a message may stay in the network (RFC 3261 17.1.2.2).
const T4: Duration = Duration::from_secs(5);

/// The headers without which some failure responses are not valid (RFC 3261 section 21).
const PASSED_ON: [Header; 6] = [
    Header::MinExpires,
    Header::WwwAuthenticate,
    Header::ProxyAuthenticate,
    Header::Allow,
    Header::Accept,
    Header::Unsupported,
];

type LegOutcome = Result<Message, Failure>;

/// What the REGISTERs of one lane have left known of their server.
#[derive(Default)]
pub struct LaneState {
    /// What the receiver holds is not known: the current delivery may have been sent before a
    /// restart, or the previous one was not confirmed.
    in_doubt: bool,
    /// Where the previous delivery went, which a later change may not have known yet.
    last_hop: Option<Flow>,
    /// Until when a copy of an earlier delivery, which was never answered, may still arrive.
    stray_until: Option<Instant>,
}

impl FanOut {
    /// Returns when the next REGISTER to the same server may go.
    pub async fn deliver(
        self: &Arc<Self>,
        delivery: &Arc<Delivery>,
        leg: &ThirdPartyRegister,
        lane: &Lane,
        server: &mut LaneState,
    ) {
        server.in_doubt |= lane.is_recovered();
        for attempt in 0.. {
            let may_be_undone = server.stray_until.filter(|until| *until > Instant::now());
            let status = self.try_once(delivery, leg, lane, server, attempt).await;
            if leg.expires == 0 && status.is_none() {
                server.stray_until = Some(Instant::now() + T4);
            }
            server.in_doubt = matches!(status, None | Some(408 | 480 | 500..=599))
                && (status.is_none() || leg.expires == 0);
            if let Some(until) = may_be_undone.filter(|_| leg.expires > 0) {
                tokio::select! {
                    () = sleep_until(until) => Box::pin(self.confirm(delivery, leg)).await,
                    () = lane.overtaken() => {}
                }
            }
            if !server.in_doubt
                || leg.expires > 0
                || delivery.at + DEREGISTRATION_LIFETIME <= self.clock.now()
            {
                return;
            }
            tokio::select! {
                () = sleep(RETRY * (1 << attempt.min(5))) => {}
                () = lane.overtaken() => return,
            }
        }
    }

    /// An unanswered deregistration has another Call-ID, so a late copy of it would have undone
    /// this REGISTER at the server.
    async fn confirm(&self, delivery: &Delivery, leg: &ThirdPartyRegister) {
        let repeat = |change: &mut Change| {
            repeat_leg(change, &self.policy, leg, &delivery.body);
            Ok::<_, store::Error>(())
        };
        let cause = Cause::Leg { server: leg.server.to_string() };
        if let Err(error) = self.subscribers.update(&delivery.subscriber, cause, repeat).await {
            self.observer
                .delivery_failed(delivery, format!("a REGISTER could not be repeated: {error}"));
        }
    }

    /// The server's final status, if one comes before a later request must go.
    async fn try_once(
        self: &Arc<Self>,
        delivery: &Arc<Delivery>,
        leg: &ThirdPartyRegister,
        lane: &Lane,
        server: &mut LaneState,
        attempt: u32,
    ) -> Option<u16> {
        let request_to_server = LegRequest {
            endpoint: self.endpoint.clone(),
            policy: self.policy.clone(),
            applications: self.applications.clone(),
            tasks: self.tasks.clone(),
            delivery: delivery.clone(),
            sending: Sending { attempt, ..Sending::default() },
            instance: Arc::new(server.last_hop.take().or(leg.instance).into()),
        };
        let (stop_retransmitting, instance) = (
            request_to_server.sending.stop_retransmitting.clone(),
            request_to_server.instance.clone(),
        );
        let mut transaction: BoxFuture<_> = Box::pin(request_to_server.run());
        let is_continued = leg.default_handling == DefaultHandling::SessionContinued;
        let cut_short = async {
            sleep(BRIEF).await;
            lane.overtaken().await;
        };
        let prompt = tokio::select! {
            biased;
            outcome = &mut transaction => Some(outcome),
            () = sleep(self.policy.timeout(leg.default_handling)) => None,
            () = cut_short, if leg.expires == 0 || (is_continued && server.in_doubt) => None,
        };
        let is_late = prompt.is_none();
        if is_late {
            Box::pin(
                self.report(delivery, leg, &Err(Failure::Timeout), (None, server.in_doubt))
                    .instrument(span(delivery)),
            )
            .await;
        }
        // The verdict stands, but the request still has until Timer F to get through.
        let outcome = match prompt {
            Some(outcome) => outcome,
            None => tokio::select! {
                biased;
                late = &mut transaction => late,
                () = lane.overtaken() => {
                    stop_retransmitting.cancel();
                    server.last_hop = *instance.lock();
                    self.listen_for_late_acceptance(transaction, delivery, leg, server.last_hop);
                    return None;
                }
            },
        };
        server.last_hop = *instance.lock();
        // See `Registration::settle`.
        let is_plain = is_continued && !is_late && !server.in_doubt && server.stray_until.is_none();
        if is_plain
            && outcome.as_ref().is_ok_and(|response| response.code() == 200)
            && leg.server.flow().is_some()
        {
            let (catalog, authority) = (self.subscribers.catalog(), leg.server.authority());
            self.observer.metrics.leg(catalog.label(authority), LegState::Accepted.name());
        } else if !is_late || outcome.is_ok() {
            Box::pin(
                self.report(delivery, leg, &outcome, (server.last_hop, server.in_doubt))
                    .instrument(span(delivery)),
            )
            .await;
        }
        outcome.ok().map(|response| response.code())
    }

    /// A server that accepts after the deregistration has passed it must be told again.
    fn listen_for_late_acceptance(
        self: &Arc<Self>,
        transaction: BoxFuture<'static, LegOutcome>,
        delivery: &Delivery,
        leg: &ThirdPartyRegister,
        instance: Option<Flow>,
    ) {
        let (broker, subscriber, leg) = (self.clone(), delivery.subscriber.clone(), leg.clone());
        self.tasks.spawn(async move {
            if leg.expires > 0 && transaction.await.is_ok_and(|response| response.is_success()) {
                let undo = |change: &mut Change| {
                    undo_late_acceptance(change, &leg, instance);
                    Ok::<_, store::Error>(())
                };
                let cause = Cause::Leg { server: leg.server.to_string() };
                if let Err(error) = broker.subscribers.update(&subscriber, cause, undo).await {
                    tracing::error!(%error, "a late acceptance could not be undone");
                }
            }
        });
    }

    async fn report(
        &self,
        delivery: &Delivery,
        leg: &ThirdPartyRegister,
        outcome: &LegOutcome,
        (instance, in_doubt): (Option<Flow>, bool),
    ) {
        let status = outcome.as_ref().ok().map(Message::code);
        let (state, what) = match (outcome, status.unwrap_or_default()) {
            (Ok(_), 200..=299) => (LegState::Accepted, "accepted".into()),
            (Ok(_), status) => (LegState::Refused, format!("answered {status}")),
            (Err(Failure::Timeout), _) => (LegState::Silent, "did not answer".into()),
            (Err(why @ Failure::Lost), _) => (LegState::Silent, format!("did not answer: {why}")),
            (Err(why), _) => (LegState::Unreachable, format!("cannot be reached: {why}")),
        };
        let (ThirdPartyRegister { server, expires, .. }, catalog) =
            (leg, self.subscribers.catalog());
        let peer = catalog.peer_by_authority(server.authority());
        let (label, metrics) = (catalog.label(server.authority()), &self.observer.metrics);
        metrics.leg(label, state.name());
        let built_in = self.policy.built_in(server);
        let is_broker = built_in.is_none() && self.policy.is_own_broker(server.authority());
        let name = match &built_in {
            Some(BuiltIn::Application(id)) => Some(id.as_str()),
            _ => peer.map(|peer| peer.id.as_str()).or(is_broker.then_some(OWN_BROKER)),
        };
        let named = name.map_or(server.to_string(), |name| format!("{name} ({server})"));
        if state != LegState::Accepted {
            self.observer
                .delivery_failed(delivery, format!("third-party REGISTER failed: {named} {what}"));
        }
        if *expires == 0 {
            return;
        }
        let conclude = |change: &mut Change| {
            let report = LegReport { state, status, instance, in_doubt };
            Ok::<_, store::Error>(conclude_leg(change, &self.policy, leg, report))
        };
        // Held until the verdict is passed on, so that a leg which finds the registration gone
        // cannot speak before the one that rolled it back.
        let _turn = self.reports.ticket(leg.registration.to_string()).served().await;
        let cause = Cause::Leg { server: server.to_string() };
        let key = (leg.registration.to_string(), leg.cseq);
        let is_awaited = || {
            leg.default_handling == DefaultHandling::SessionTerminated
                && self.waiting.lock().contains_key(&key)
        };
        let stored = loop {
            match self.subscribers.update(&delivery.subscriber, cause.clone(), conclude).await {
                // Or a rollback would be lost with it.
                Err(store::Error::Unavailable(_) | store::Error::Stale) if !is_awaited() => {
                    sleep(Duration::from_secs(1)).await
                }
                outcome => break outcome,
            }
        };
        let verdict = match stored {
            Ok(committed) => match committed.value {
                Decision::None => return,
                Decision::Gone => {
                    (Err(Rejection::new(480, "the network ended the registration")), None)
                }
                Decision::Accepted => (Ok(()), Some(committed.gate)),
                Decision::RolledBack => {
                    let (trusted, reason) = (
                        peer.is_some_and(|peer| peer.trusted),
                        format!("rolled back: {server} {what}"),
                    );
                    metrics.rollback(label);
                    self.observer.delivery_failed(delivery, format!("rolled back: {named} {what}, and its default handling is session_terminated"));
                    (Err(upstream_rejection(outcome, trusted, reason)), Some(committed.gate))
                }
            },
            // The attempt stays stored, and its deadline rolls it back.
            Err(error) => (Err(error.into()), None),
        };
        if let Some(waiting) = self.waiting.lock().remove(&key) {
            waiting.send(verdict).ok();
        }
    }
}

fn upstream_rejection(outcome: &LegOutcome, trusted: bool, reason: String) -> Rejection {
    let failure = outcome.as_ref().ok().map(|response| (response, response.code()));
    let Some((response, status @ 300..)) = failure else { return Rejection::new(408, reason) };
    // With a 503 it would keep the S-CSCF away from the broker, for all users (RFC 3261 21.5.4).
    let retry_after = (status != 503).then_some(Header::RetryAfter);
    // The S-CSCF may send its request, included messages and all, to where this points.
    let contact = (status < 400 && trusted).then_some(Header::Contact);
    let names = PASSED_ON.into_iter().chain(retry_after).chain(contact);
    let headers =
        names.flat_map(|name| response.lines(name).map(move |value| (name, value.into())));
    Rejection { headers: headers.collect(), ..Rejection::new(status, reason) }
}
