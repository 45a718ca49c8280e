//! The broker's handling of third-party REGISTERs (MSF agreement 3.1, TS 23.218 6.3).

mod courier;
mod ending;
mod fan_out;
mod leg_request;
mod matching;
mod policy;
mod received;

use std::{collections::HashMap, net::IpAddr, sync::Arc, time::Duration};

use parking_lot::Mutex;
use tokio::{sync::oneshot, time::timeout};
use tokio_util::sync::DropGuard;

pub use self::{ending::Supervisor, policy::Policy};
use self::{fan_out::Progress, received::Received};
use crate::{
    model::{
        change::{Cause, Change},
        peer::Role,
        text::Id,
        uri::{Identity, SipUri},
    },
    sip::{self, Endpoint, Incoming, Message, Rejection},
    store::{self, Found, Store},
    tasks::Tasks,
    turns::Turns,
};

/// The outcome of a fan-out, and the gate of the change that settled it.
type Verdict = (Result<(), Rejection>, Option<DropGuard>);

pub struct Broker {
    store: Arc<Store>,
    endpoint: Arc<Endpoint>,
    policy: Arc<Policy>,
    /// The requests that wait for their servers, by registration id and CSeq.
    waiting: Mutex<HashMap<(String, u32), oneshot::Sender<Verdict>>>,
    reports: Turns<String>,
    tasks: Tasks,
}

impl From<store::Error> for Rejection {
    fn from(error: store::Error) -> Self {
        tracing::error!(%error, "the database failed a SIP request");
        Self::new(500, "the database is unavailable").with("Retry-After", 5)
    }
}

impl Broker {
    pub fn new(
        store: Arc<Store>,
        endpoint: Arc<Endpoint>,
        policy: Arc<Policy>,
        tasks: Tasks,
    ) -> Arc<Self> {
        let (waiting, reports) = Default::default();
        Arc::new(Self { store, endpoint, policy, waiting, reports, tasks })
    }

    /// The sending peer, the identity of a REGISTER, and its subscriber if there is one.
    /// Strangers learn nothing about users.
    pub async fn admit(
        &self,
        incoming: &Incoming,
    ) -> Result<(Id, Identity, Option<Found>), Rejection> {
        let request = &incoming.request;
        let from = request.address("From").map(|from| from.uri).unwrap_or_default();
        let from = SipUri::parse(&from).ok();
        if from.is_some_and(|from| from.host_port == self.endpoint.sent_by(incoming.source.address))
        {
            return Err(Rejection::new(482, "a SCIM criterion names the broker itself"));
        }
        let peer = self.sender(from, incoming.source.address.ip())?;
        let to = request.address("To").map(|to| to.uri).unwrap_or_default();
        let to = Identity::parse(&to).map_err(|reason| Rejection::new(404, reason))?;
        match self.store.find_identity(&to).await? {
            Some((found, identity)) => Ok((peer, identity, Some(found))),
            None => Ok((peer, to, None)),
        }
    }

    fn sender(&self, from: Option<SipUri>, address: IpAddr) -> Result<Id, Rejection> {
        let catalog = self.store.catalog();
        let named = from.and_then(|from| catalog.peer_by_authority(&from.authority()));
        let mut candidates =
            catalog.peers().filter(|peer| named.is_none_or(|named| named.id == peer.id));
        let sender = candidates.find(|peer| peer.role == Role::Cscf && peer.is_at(address));
        sender.map(|peer| peer.id.clone()).ok_or_else(|| {
            let who = named.map_or("the sender".into(), |named| format!("peer {}", named.id));
            Rejection::new(403, format!("{who} is no cscf peer at {address}"))
        })
    }

    /// Fans a REGISTER out and answers it. The caller runs one at a time for each subscriber.
    pub async fn register(
        &self,
        incoming: Incoming,
        peer: Id,
        subscriber: &Id,
        identity: &Identity,
    ) {
        let request = &incoming.request;
        match self.process(request, peer, subscriber, identity).await {
            Ok((headers, _gate)) => incoming.accept(&sip::token(), &headers),
            Err((rejection, _gate)) => incoming.reject(&rejection),
        }
    }

    async fn process(
        &self,
        request: &Message,
        peer: Id,
        subscriber: &Id,
        identity: &Identity,
    ) -> Result<(Vec<(&'static str, String)>, Option<DropGuard>), (Rejection, Option<DropGuard>)>
    {
        let received =
            Received::read(request, &self.policy).map_err(|rejection| (rejection, None))?;
        let fresh_id = sip::token();
        let begin = |change: &mut Change| {
            fan_out::begin(change, &self.policy, identity, &received, &fresh_id)
        };
        let committed = self.store.update(subscriber, Cause::Register { peer }, begin).await;
        let committed = committed.map_err(|rejection| (rejection, None))?;
        let (expires, gate) = match committed.value {
            Progress::Settled { expires } => (expires, Some(committed.gate)),
            Progress::Waiting { key, expires } => match self.verdict(key, committed.gate).await {
                (Ok(()), gate) => (expires, gate),
                (Err(rejection), gate) => return Err((rejection, gate)),
            },
        };
        tracing::debug!(%identity, expires, "third-party REGISTER accepted");
        let contact = received.contact.as_ref().filter(|_| expires > 0);
        let contact = contact.map(|contact| ("Contact", format!("<{contact}>;expires={expires}")));
        Ok(([("Expires", expires.to_string())].into_iter().chain(contact).collect(), gate))
    }

    async fn verdict(&self, key: (String, u32), gate: DropGuard) -> Verdict {
        let (sender, verdict) = oneshot::channel();
        self.waiting.lock().insert(key.clone(), sender);
        // The legs start only now, so none can report before someone listens.
        drop(gate);
        let verdict = timeout(self.policy.attempt_limit() + Duration::from_secs(1), verdict).await;
        self.waiting.lock().remove(&key);
        let lost = || (Err(Rejection::new(408, "the servers did not answer in time")), None);
        verdict.ok().and_then(Result::ok).unwrap_or_else(lost)
    }
}
