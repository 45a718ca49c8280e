//! Subscribers as an operator reads them.

use std::sync::Arc;

use tokio::sync::Mutex;

use super::census::{Census, Counter};
use crate::{
    model::{record::Record, text::Id},
    store::{
        Error, Finding, Subscribers,
        outbox::stored::lane_key,
        sql::{queries, value::row},
    },
};

pub struct Directory {
    pub(in crate::store) subscribers: Arc<Subscribers>,
    pub(in crate::store) counter: Mutex<Counter>,
}

/// Subscribers as far as they can be read, and what is wrong with those that cannot be read whole.
#[derive(Default)]
pub struct Listing {
    pub records: Vec<Arc<Record>>,
    pub findings: Vec<Finding>,
}

impl Directory {
    pub async fn census(&self) -> Result<Census, Error> {
        self.counter.lock().await.census().await
    }

    pub async fn named(&self, name: &str, domain: &str) -> Result<Option<Id>, Error> {
        Ok(self.subscribers.identify(&[name], domain).await?.pop().flatten())
    }

    /// With the outcomes of legs that are known and not stored.
    pub async fn settled_record(&self, id: &Id) -> Result<Record, Error> {
        loop {
            let stored = self.subscribers.record(id).await?;
            let lanes =
                stored.registrations.iter().flat_map(|registration| registration.unsettled_lanes());
            let Some(elsewhere) = self.owed_elsewhere(id, stored.version, lanes.collect()).await?
            else {
                self.subscribers.cache.forget(id);
                continue;
            };
            let is_owed = |lane: &str| {
                self.subscribers.outbox.has_lane(lane) || elsewhere.contains(&lane_key(lane))
            };
            let mut settled = Record::clone(&stored);
            settled
                .registrations
                .iter_mut()
                .for_each(|registration| Arc::make_mut(registration).settle(is_owed));
            if self.subscribers.record(id).await?.registrations == stored.registrations {
                return Ok(settled);
            }
        }
    }

    /// Those of these lanes that have deliveries which this node's outbox does not know. `None` if
    /// the subscriber is no longer at this version.
    async fn owed_elsewhere(
        &self,
        id: &Id,
        version: i64,
        lanes: Vec<String>,
    ) -> Result<Option<Vec<i64>>, Error> {
        let keys = Vec::from_iter(lanes.iter().map(|lane| lane_key(lane)));
        if keys.is_empty() || !self.subscribers.is_shared() {
            return Ok(Some(Vec::new()));
        }
        let sql = "SELECT COALESCE((SELECT version FROM versions WHERE subscriber_id = $1), 0)
            UNION ALL SELECT DISTINCT lane FROM deliveries WHERE lane = ANY($2) AND owner <> $3";
        let values = row![id, keys.clone(), self.subscribers.committer.membership.id()];
        // Without the database the legs stay as they are stored.
        let Ok(mut found) = self.subscribers.pool.take().await.query(sql, values).await else {
            return Ok(Some(keys));
        };
        let found = Vec::from_iter(found.iter_mut().map(|cells| cells.integer()));
        Ok(found.contains(&version).then_some(found))
    }

    /// Subscribers in the order of their ids.
    pub async fn page(&self, after: Option<&Id>, limit: usize) -> Result<Listing, Error> {
        let (mut page, mut last) = (Listing::default(), after.cloned());
        // A page that a deletion or damage made short would be taken for the last.
        while let missing @ 1.. = limit - page.records.len() {
            let mut ids = queries::subscribers(
                &mut *self.subscribers.pool.take().await,
                last.as_ref(),
                missing,
            )
            .await?;
            let more = self.several(&ids).await?;
            page.records.extend(more.records);
            page.findings.extend(more.findings);
            if ids.len() < missing {
                break;
            }
            last = ids.pop();
        }
        Ok(page)
    }

    /// Those of these subscribers that exist, in the same order.
    pub async fn several(&self, ids: &[Id]) -> Result<Listing, Error> {
        let (mut all, mut listing) = (self.subscribers.several(ids).await?, Listing::default());
        for (id, loaded) in ids.iter().filter_map(|id| all.remove_entry(id)) {
            listing
                .findings
                .extend(loaded.damage().map(|reason| Finding::of_subscriber(&id, reason)));
            listing
                .records
                .extend(Some(loaded.record).filter(|record| record.provisioned.is_some()));
        }
        Ok(listing)
    }
}
