//! The broker's answer to a third-party REGISTER (MSF agreement 3.1.2).

use std::sync::Arc;

use tokio_util::sync::DropGuard;

use super::fan_out::{FanOut, decision, decision::Progress, received::Received};
use crate::{
    model::{
        catalog::peer::PeerRole,
        change::{Cause, Change},
        identity::{Identity, uri::SipUri},
        text::Id,
    },
    service::policy::Policy,
    sip,
    sip::{Endpoint, Header, Incoming, Rejection},
    store::Subscribers,
};

/// The `cscf` peer that sent a third-party REGISTER; `None` for Regent's own registrar.
pub type Sender = Option<Id>;

type Headers = Vec<(Header, String)>;

pub struct Broker {
    pub subscribers: Arc<Subscribers>,
    pub endpoint: Arc<Endpoint>,
    pub policy: Arc<Policy>,
    pub fan_out: Arc<FanOut>,
}

impl Broker {
    /// To be asked before the user is looked up, so that strangers learn nothing about users.
    pub fn sender(&self, incoming: &Incoming) -> Result<Sender, Rejection> {
        let (request, address) = (&incoming.request, incoming.source.address.ip());
        let from = request.address(Header::From).map(|from| from.uri).unwrap_or_default();
        let from = SipUri::parse(from).ok();
        if from.is_some_and(|from| from.host_port == self.endpoint.sent_by(incoming.source)) {
            return Err(Rejection::new(482, "a SCIM criterion names the broker itself"));
        }
        if request
            .header(Header::RegentProof)
            .is_some_and(|given| self.policy.is_proof(given, request))
        {
            return Ok(None);
        }
        let catalog = self.subscribers.catalog();
        let named = from.and_then(|from| catalog.peer_by_authority(&from.authority()));
        let sender = match named {
            Some(named) => {
                Some(named).filter(|peer| peer.role == PeerRole::Cscf && peer.is_at(address))
            }
            None => catalog.cscfs_at(address).next(),
        };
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
        let committed = self.subscribers.update(subscriber, Cause::Register { peer }, begin).await;
        let committed = committed.map_err(|rejection| (rejection, None))?;
        let contact = received.contact;
        incoming.park();
        let (expires, gate) = match committed.value {
            Progress::Settled { expires } => (expires, Some(committed.gate)),
            Progress::Waiting { key, expires } => {
                match self.fan_out.verdict(subscriber, key, committed.gate).await {
                    (Ok(()), gate) => (expires, gate),
                    (Err(rejection), gate) => return Err((rejection, gate)),
                }
            }
        };
        tracing::debug!(expires, "third-party REGISTER accepted");
        let contact = contact.filter(|_| expires > 0);
        let contact =
            contact.map(|contact| (Header::Contact, format!("<{contact}>;expires={expires}")));
        Ok(([(Header::Expires, expires.to_string())].into_iter().chain(contact).collect(), gate))
    }
}
