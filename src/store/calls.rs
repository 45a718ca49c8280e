//! Call records. No call waits for one: they ride with the writer's next commit.

use std::{collections::BTreeMap, sync::Arc};

use parking_lot::Mutex;
use sea_query::{Expr, ExprTrait, Order, Query};

use super::{
    Error,
    sql::{
        connection::Connection,
        readers::Readers,
        rows::{CALL_RECORDS, Edits, json, row},
    },
};
use crate::model::{call::CallRecord, time::Timestamp};

/// While the database cannot be written.
const MAX_UNWRITTEN: usize = 200_000;
/// For one commit.
const BATCH: usize = 4096;

/// By id, each in its latest state.
#[derive(Default)]
pub struct Unwritten(Mutex<BTreeMap<String, Arc<CallRecord>>>);

impl Unwritten {
    pub fn is_empty(&self) -> bool {
        self.0.lock().is_empty()
    }

    /// Returns what to pass to [`Self::written`] after the commit.
    pub fn add_to(&self, edits: &mut Edits) -> Result<Vec<Arc<CallRecord>>, Error> {
        let some: Vec<_> = self.0.lock().values().take(BATCH).cloned().collect();
        for record in &some {
            edits.write(CALL_RECORDS, row![&record.id, &record.icid, json(record)?]);
        }
        Ok(some)
    }

    pub fn written(&self, records: &[Arc<CallRecord>]) {
        let mut all = self.0.lock();
        for record in records {
            if all.get(&record.id).is_some_and(|latest| Arc::ptr_eq(latest, record)) {
                all.remove(&record.id);
            }
        }
    }
}

/// Deletes some of those that began before a time, and returns whether there may be more.
pub async fn trim(db: &mut Connection, before: Timestamp) -> Result<bool, Error> {
    let mut old = Query::select();
    old.column("id").from(CALL_RECORDS.name);
    old.and_where(Expr::col("id").lt(CallRecord::id_at(before, 0))).limit(BATCH as u64);
    let mut delete = Query::delete();
    delete.from_table(CALL_RECORDS.name).and_where(Expr::col("id").in_subquery(old));
    Ok(db.fetch::<(String,)>(delete.returning_col("id")).await?.len() == BATCH)
}

pub struct CallRecords {
    pub(super) unwritten: Arc<Unwritten>,
    pub(super) readers: Arc<Readers>,
}

impl CallRecords {
    pub fn write(&self, record: CallRecord) {
        let mut all = self.unwritten.0.lock();
        match all.len() < MAX_UNWRITTEN || all.contains_key(&record.id) {
            true => drop(all.insert(record.id.clone(), Arc::new(record))),
            false => tracing::error!(record = json(&record).ok(), "a call record cannot be stored"),
        }
    }

    /// The newest first.
    pub async fn list(
        &self,
        icid: Option<&str>,
        before: Option<&str>,
        limit: usize,
    ) -> Result<Vec<CallRecord>, Error> {
        let is_wanted = |record: &&Arc<CallRecord>| {
            icid.is_none_or(|icid| record.icid == icid)
                && before.is_none_or(|id| record.id.as_str() < id)
        };
        let fresh: Vec<_> =
            self.unwritten.0.lock().values().rev().filter(is_wanted).take(limit).cloned().collect();
        let mut query = Query::select();
        query
            .column("document")
            .from(CALL_RECORDS.name)
            .order_by("id", Order::Desc)
            .limit(limit as u64);
        query.and_where_option(icid.map(|icid| Expr::col("icid").eq(icid)));
        query.and_where_option(before.map(|id| Expr::col("id").lt(id)));
        let mut all = BTreeMap::new();
        for (document,) in self.readers.take().await.fetch::<(String,)>(&query).await? {
            let record: CallRecord = super::sql::queries::parse(&document)?;
            all.insert(record.id.clone(), record);
        }
        all.extend(
            fresh.into_iter().map(|record| (record.id.clone(), Arc::unwrap_or_clone(record))),
        );
        Ok(all.into_values().rev().take(limit).collect())
    }
}
