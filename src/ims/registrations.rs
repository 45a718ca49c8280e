//! Registrations: the registrar's own (RFC 3261 section 10), those that the broker is told of
//! (MSF agreement 3.1), and the third-party REGISTERs that follow from both (TS 23.218 6.3).

use std::{collections::HashMap, sync::Arc};

use parking_lot::Mutex;
use tokio::sync::oneshot;
use tokio_util::sync::DropGuard;

use crate::{
    model::identity::Identity,
    runtime::{keyed_lock::Turns, tasks::Tasks},
    service::policy::Policy,
    sip::{Endpoint, Message, Rejection},
    store,
    store::{Found, Store},
};

/// The outcome of a fan-out, and the gate of the change that settled it.
pub type Verdict = (Result<(), Rejection>, Option<DropGuard>);

/// The registration service on one port: the registrar's or the broker's.
pub struct Registrations {
    pub(super) store: Arc<Store>,
    pub(super) endpoint: Arc<Endpoint>,
    pub(super) policy: Arc<Policy>,
    /// The requests that wait for their servers, by registration id and CSeq.
    pub(super) waiting: Mutex<HashMap<(String, u32), oneshot::Sender<Verdict>>>,
    pub(super) reports: Turns<String>,
    pub(super) tasks: Tasks,
}

impl From<store::Error> for Rejection {
    fn from(error: store::Error) -> Self {
        if matches!(error, store::Error::Overloaded) {
            return Self::unavailable(error.to_string());
        }
        tracing::error!(%error, "the database failed a SIP request");
        Self::new(500, "the database is unavailable").with("Retry-After", 5)
    }
}

impl Registrations {
    pub fn new(
        store: Arc<Store>,
        endpoint: Arc<Endpoint>,
        policy: Arc<Policy>,
        tasks: Tasks,
    ) -> Arc<Self> {
        let (waiting, reports) = Default::default();
        Arc::new(Self { store, endpoint, policy, waiting, reports, tasks })
    }

    /// The identity in a header as it is provisioned, which may be a wildcard, and its subscriber.
    pub async fn user(
        &self,
        request: &Message,
        header: &str,
    ) -> Result<(Identity, Option<Found>), Rejection> {
        let uri = request.address(header).map(|address| address.uri).unwrap_or_default();
        let named = Identity::parse(&uri).map_err(|reason| Rejection::new(404, reason))?;
        Ok(match self.store.find_covering(&named).await? {
            Some((found, identity)) => (identity, Some(found)),
            None => (named, None),
        })
    }
}
