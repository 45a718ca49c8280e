//! The broker's answer to a third-party REGISTER (MSF agreement 3.1.2).

use std::time::Duration;

use tokio::{
    sync::oneshot,
    time::{sleep, timeout},
};
use tokio_util::sync::DropGuard;

use super::{
    fan_out::{decision, decision::Progress, received::Received},
    registrations::{Registrations, Verdict},
};
use crate::{
    model::{
        change::{Cause, Change},
        identity::{Identity, uri::SipUri},
        text::Id,
    },
    service::policy::PROOF,
    sip,
    sip::{Incoming, Rejection},
};

/// The `cscf` peer that sent a third-party REGISTER; `None` for Regent's own registrar.
pub type Sender = Option<Id>;

type Headers = Vec<(&'static str, String)>;

impl Registrations {
    /// To be asked before the user is looked up, so that strangers learn nothing about users.
    pub fn sender(&self, incoming: &Incoming) -> Result<Sender, Rejection> {
        let (request, address) = (&incoming.request, incoming.source.address.ip());
        let from = request.address("From").map(|from| from.uri).unwrap_or_default();
        let from = SipUri::parse(&from).ok();
        if from.is_some_and(|from| from.host_port == self.endpoint.sent_by(incoming.source)) {
            return Err(Rejection::new(482, "a SCIM criterion names the broker itself"));
        }
        if request.header(PROOF).is_some_and(|given| self.policy.is_proof(&given, request)) {
            return Ok(None);
        }
        let catalog = self.store.catalog();
        let named = from.and_then(|from| catalog.peer_by_authority(&from.authority()));
        let sender =
            catalog.cscfs_at(address).find(|peer| named.is_none_or(|named| named.id == peer.id));
        sender.map(|peer| Some(peer.id.clone())).ok_or_else(|| {
            let who = named.map_or("the sender".into(), |named| format!("peer {}", named.id));
            Rejection::new(403, format!("{who} is no cscf peer at {address}"))
        })
    }

    /// Fans a REGISTER out and answers it. The caller runs one at a time for each subscriber.
    pub async fn propagate(
        &self,
        mut incoming: Incoming,
        sender: Sender,
        subscriber: &Id,
        identity: &Identity,
    ) {
        match self.process(&mut incoming, sender, subscriber, identity).await {
            Ok((headers, _gate)) => incoming.accept(&sip::token(), &headers),
            Err((rejection, _gate)) => incoming.reject(&rejection),
        }
    }

    async fn process(
        &self,
        incoming: &mut Incoming,
        peer: Sender,
        subscriber: &Id,
        identity: &Identity,
    ) -> Result<(Headers, Option<DropGuard>), (Rejection, Option<DropGuard>)> {
        let received = Received::third_party(&incoming.request, peer.is_none(), &self.policy)
            .map_err(|why| (why, None))?;
        let fresh_id = sip::token();
        let begin = |change: &mut Change| {
            decision::begin(change, &self.policy, identity, &received, &fresh_id)
        };
        let committed = self.store.update(subscriber, Cause::Register { peer }, begin).await;
        let committed = committed.map_err(|rejection| (rejection, None))?;
        let contact = received.contact;
        incoming.park();
        let (expires, gate) = match committed.value {
            Progress::Settled { expires } => (expires, Some(committed.gate)),
            Progress::Waiting { key, expires } => {
                match self.verdict(subscriber, key, committed.gate).await {
                    (Ok(()), gate) => (expires, gate),
                    (Err(rejection), gate) => return Err((rejection, gate)),
                }
            }
        };
        tracing::debug!(expires, "third-party REGISTER accepted");
        let contact = contact.filter(|_| expires > 0);
        let contact = contact.map(|contact| ("Contact", format!("<{contact}>;expires={expires}")));
        Ok(([("Expires", expires.to_string())].into_iter().chain(contact).collect(), gate))
    }

    async fn verdict(&self, subscriber: &Id, key: (String, u32), gate: DropGuard) -> Verdict {
        let (sender, verdict) = oneshot::channel();
        self.waiting.lock().insert(key.clone(), sender);
        // The legs start only now, so none can report before someone listens.
        drop(gate);
        let verdict = async {
            tokio::select! {
                biased;
                verdict = verdict => verdict.ok(),
                outcome = async { Box::pin(self.settled_elsewhere(subscriber, &key)).await },
                    if self.store.is_shared() => Some((outcome, None)),
            }
        };
        let verdict = timeout(self.policy.attempt_limit() + Duration::from_secs(1), verdict).await;
        self.waiting.lock().remove(&key);
        let lost = || (Err(Rejection::new(408, "the servers did not answer in time")), None);
        verdict.ok().flatten().unwrap_or_else(lost)
    }

    /// Another node sends a leg while it still owes that server an earlier one about the user.
    async fn settled_elsewhere(
        &self,
        subscriber: &Id,
        key: &(String, u32),
    ) -> Result<(), Rejection> {
        loop {
            sleep(Duration::from_millis(50)).await;
            // A report of this node has its say first.
            let _turn = self.reports.ticket(key.0.clone()).served().await;
            let record = self.store.record(subscriber).await;
            let Some(record) = record.ok().filter(|_| self.waiting.lock().contains_key(key)) else {
                continue;
            };
            match record.registrations.iter().find(|registration| registration.id == key.0) {
                Some(registration) if registration.attempt.is_some() => {}
                Some(_) => return Ok(()),
                None => return Err(Rejection::new(500, "rolled back by another node")),
            }
        }
    }
}
