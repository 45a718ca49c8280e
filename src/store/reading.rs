//! Reads subscribers by their ids, from the cache if that has them.

use std::{collections::HashMap, sync::Arc};

use super::{
    Error, Finding, Subscribers,
    sql::records::{self, Loaded},
};
use crate::model::{record::Record, text::Id};

impl Subscribers {
    /// An empty record stands for a subscriber that does not exist.
    pub async fn record(&self, id: &Id) -> Result<Arc<Record>, Error> {
        match self.cached_record(id) {
            Some(record) => Ok(record),
            // Boxed, or every caller's future would be as large as a query's.
            None => Box::pin(self.load_whole(id)).await,
        }
    }

    pub fn cached_record(&self, id: &Id) -> Option<Arc<Record>> {
        let record = self.cache.record(id)?;
        self.observer.metrics.cache_hits.inc();
        Some(record)
    }

    async fn load_whole(&self, id: &Id) -> Result<Arc<Record>, Error> {
        let loaded = self.load(id).await?;
        self.fault(id, &loaded).map_or(Ok(loaded.record), |finding| Err(finding.into_error()))
    }

    /// A user must not be served without some of its criteria, since one may be a barring.
    fn fault(&self, id: &Id, loaded: &Loaded) -> Option<Finding> {
        self.damage.note_loaded(id, loaded).or_else(|| {
            let catalog = Some(self.catalog()).filter(|catalog| !catalog.unreadable.is_empty())?;
            let mut identities = loaded.record.identities().iter();
            let (kind, id) =
                identities.find_map(|identity| catalog.lacking_for(&identity.service_profile))?;
            let reason = catalog.unreadable.get(&(Some(kind), id.clone()))?;
            Some(Finding::new(kind.name(), id, reason))
        })
    }

    async fn load(&self, id: &Id) -> Result<Loaded, Error> {
        let epoch = self.cache.epoch();
        self.observer.metrics.cache_misses.inc();
        let loaded = self.record_reads.get(id.clone()).await?.unwrap_or_default();
        self.keep(id, &loaded, epoch);
        Ok(loaded)
    }

    /// Those of which anything is stored, damaged or not.
    pub(super) async fn several(&self, ids: &[Id]) -> Result<HashMap<Id, Loaded>, Error> {
        let epoch = self.cache.epoch();
        let cached =
            ids.iter().filter_map(|id| Some((id.clone(), Loaded::whole(self.cached_record(id)?))));
        let mut found: HashMap<_, _> = cached.collect();
        let missing: Vec<_> = ids.iter().filter(|id| !found.contains_key(id)).cloned().collect();
        self.observer.metrics.cache_misses.inc_by(missing.len() as u64);
        if !missing.is_empty() {
            let loaded = records::load(&mut *self.pool.take().await, &missing).await?;
            loaded.iter().for_each(|(id, loaded)| self.keep(id, loaded, epoch));
            found.extend(loaded);
        }
        Ok(found)
    }

    fn keep(&self, id: &Id, loaded: &Loaded, epoch: i64) {
        if self.fault(id, loaded).is_none() && loaded.record.provisioned.is_some() {
            self.cache.fill(id, &loaded.record, epoch);
        }
    }
}
