//! Subscribers as an operator reads them.

use std::sync::Arc;

use tokio::sync::Mutex;

use super::census::{Census, Counter};
use crate::{
    model::{record::Record, text::Id},
    store::{Error, Subscribers, sql::queries},
};

pub struct Directory {
    pub(in crate::store) subscribers: Arc<Subscribers>,
    pub(in crate::store) counter: Mutex<Counter>,
}

impl Directory {
    pub async fn census(&self) -> Result<Census, Error> {
        self.counter.lock().await.census().await
    }

    /// With the outcomes of legs that are known and not stored.
    pub async fn settled_record(&self, id: &Id) -> Result<Record, Error> {
        loop {
            let stored = self.subscribers.record(id).await?;
            let mut settled = Record::clone(&stored);
            for registration in
                settled.registrations.iter_mut().filter(|_| !self.subscribers.is_shared())
            {
                Arc::make_mut(registration).settle(|lane| self.subscribers.outbox.has_lane(lane));
            }
            if self.subscribers.record(id).await?.registrations == stored.registrations {
                return Ok(settled);
            }
        }
    }

    /// Subscribers in the order of their ids.
    pub async fn page(&self, after: Option<&Id>, limit: usize) -> Result<Vec<Arc<Record>>, Error> {
        loop {
            let ids = queries::subscribers(
                &mut *self.subscribers.readers.take().await,
                after,
                limit as u64,
            )
            .await?;
            let mut records = self.subscribers.records(&ids).await?;
            // A page that a deletion made short would be taken for the last.
            if let Some(page) = ids.iter().map(|id| records.remove(id)).collect() {
                return Ok(page);
            }
        }
    }

    /// Those of these subscribers that exist, in the same order.
    pub async fn several(&self, ids: &[Id]) -> Result<Vec<Arc<Record>>, Error> {
        let mut records = self.subscribers.records(ids).await?;
        Ok(ids.iter().filter_map(|id| records.remove(id)).collect())
    }
}
