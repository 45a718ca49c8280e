//! The whole network as it was at one moment, read while the node goes on.

use std::sync::Arc;

use crate::{
    model::{catalog::Catalog, delivery::Delivery, record::Record, text::Id},
    store::{
        Error, Location, Subscribers, Vault,
        sql::{connection::Connection, queries},
    },
};

const PAGE: u64 = 256;

pub struct Snapshot {
    db: Connection,
    pub position: i64,
    pub catalog: Catalog,
    last: Option<Id>,
}

pub struct Backups {
    pub(in crate::store) subscribers: Arc<Subscribers>,
    pub(in crate::store) vault: Arc<Vault>,
    pub(in crate::store) location: Location,
}

impl Backups {
    pub async fn snapshot(&self) -> Result<Snapshot, Error> {
        let mut db = Connection::new(self.location.clone());
        db.begin_snapshot().await?;
        let position = queries::position(&mut db).await?;
        Ok(Snapshot { position, catalog: queries::catalog(&mut db).await?, db, last: None })
    }
}

impl Snapshot {
    /// The next subscribers and visitors, in the order of their ids; none at the end.
    pub async fn page(&mut self) -> Result<Vec<Arc<Record>>, Error> {
        let ids = queries::everyone(&mut self.db, self.last.as_ref(), PAGE).await?;
        let mut records = queries::records(&mut self.db, &ids).await?;
        self.last = ids.last().cloned().or(self.last.take());
        Ok(ids.iter().filter_map(|id| records.remove(id)).map(Arc::new).collect())
    }

    pub async fn deliveries(&mut self) -> Result<Vec<Delivery>, Error> {
        let owed = queries::deliveries(&mut self.db, true.into()).await?;
        Ok(owed.into_iter().map(|(_, delivery)| delivery).collect())
    }
}
