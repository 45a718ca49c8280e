//! The whole network as it was at one moment, read while the node goes on.

use std::sync::Arc;

use crate::{
    model::{catalog::Catalog, delivery::Delivery, record::Record, text::Id},
    store::{
        Error, Finding, Subscribers, Vault,
        damage::{Damage, MAX_FINDINGS},
        log::events,
        outbox::stored,
        sql::{connection::Connection, queries, records},
    },
};

const PAGE: usize = 256;

pub struct Snapshot {
    pub(in crate::store) db: Connection,
    pub position: i64,
    pub catalog: Catalog,
    /// What has been left out so far.
    pub findings: Vec<Finding>,
    damage: Arc<Damage>,
    last: Option<Id>,
}

pub struct Backups {
    pub(in crate::store) subscribers: Arc<Subscribers>,
    pub(in crate::store) vault: Arc<Vault>,
}

impl Backups {
    pub async fn snapshot(&self) -> Result<Snapshot, Error> {
        let mut db = self.subscribers.pool.connection();
        db.begin_snapshot().await?;
        let (_, position) = events::head(&mut db).await?;
        let catalog = self.with_known_objects(records::catalog(&mut db).await?);
        let (findings, damage) =
            (Finding::of_catalog(&catalog).collect(), self.subscribers.damage.clone());
        Ok(Snapshot { db, position, catalog, findings, damage, last: None })
    }

    /// The node may have read an object before its row was damaged. It goes on with that, and
    /// marks it so that the next `PUT` writes it.
    fn with_known_objects(&self, stored: Catalog) -> Catalog {
        let known = self.subscribers.catalog();
        if stored.unreadable.is_empty() || stored.version != known.version {
            return stored;
        }
        let mut marked = Catalog::clone(&known);
        marked.unreadable.extend(stored.unreadable);
        if marked.unreadable.len() > known.unreadable.len() {
            self.subscribers.damage.log_shared(&marked);
            self.subscribers.cache.set_catalog(Arc::new(marked.clone()));
        }
        marked
    }
}

impl Snapshot {
    /// The next subscribers and visitors, in the order of their ids, and without their unreadable
    /// rows. `None` at the end.
    pub async fn page(&mut self) -> Result<Option<Vec<Arc<Record>>>, Error> {
        let ids = queries::everyone(&mut self.db, self.last.as_ref(), PAGE).await?;
        let Some(last) = ids.last() else { return Ok(None) };
        self.last = Some(last.clone());
        let (mut all, mut page) = (records::load(&mut self.db, &ids).await?, Vec::new());
        for (id, loaded) in ids.iter().filter_map(|id| all.remove_entry(id)) {
            loaded
                .damage()
                .into_iter()
                .for_each(|reason| self.note(Finding::of_subscriber(&id, reason)));
            page.extend(Some(loaded.record).filter(|record| record.provisioned.is_some()));
        }
        Ok(Some(page))
    }

    pub async fn deliveries(&mut self) -> Result<Vec<Delivery>, Error> {
        let mut owed = Vec::new();
        for stored in stored::all(&mut self.db).await? {
            match stored.delivery {
                Ok(delivery) => owed.push(delivery),
                Err(reason) => self.note(Finding::new("delivery", stored.subscriber, reason)),
            }
        }
        Ok(owed)
    }

    pub fn note(&mut self, finding: Finding) {
        self.damage.note(&finding);
        if self.findings.len() < MAX_FINDINGS {
            self.findings.push(finding);
        }
    }
}
