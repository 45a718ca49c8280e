//! Call records.

use std::{collections::BTreeMap, sync::Arc};

use sea_query::{Expr, ExprTrait, Order, Query};

use super::unwritten::{BATCH, Unwritten};
use crate::{
    model::{call::CallRecord, time::Timestamp},
    store::{
        Error,
        sql::{
            connection::Connection,
            queries::parse,
            readers::Readers,
            rows::{CALL_RECORDS, MOVED_CALLS, json},
        },
    },
};

/// Deletes some of those that began before a time, and returns whether there may be more.
pub async fn trim(db: &mut Connection, before: Timestamp) -> Result<bool, Error> {
    // What a node that has died was never there to read.
    db.execute(
        Query::delete().from_table(MOVED_CALLS.name).and_where(Expr::col("at").lt(before.0)),
    )
    .await?;
    let mut old = Query::select();
    old.column("id").from(CALL_RECORDS.name);
    old.and_where(Expr::col("id").lt(CallRecord::id_at(before, 0))).limit(BATCH as u64);
    let mut delete = Query::delete();
    delete.from_table(CALL_RECORDS.name).and_where(Expr::col("id").in_subquery(old));
    Ok(db.fetch::<(String,)>(delete.returning_col("id")).await?.len() == BATCH)
}

pub struct CallRecords {
    pub(in crate::store) unwritten: Arc<Unwritten>,
    pub(in crate::store) readers: Arc<Readers>,
}

impl CallRecords {
    pub fn write(&self, record: CallRecord) {
        if let Some(record) = self.unwritten.records.insert(record.id.clone(), record) {
            tracing::error!(record = json(&record).ok(), "a call record cannot be stored");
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
        let fresh: Vec<_> = self
            .unwritten
            .records
            .0
            .lock()
            .values()
            .rev()
            .filter(is_wanted)
            .take(limit)
            .cloned()
            .collect();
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
            let record: CallRecord = parse(&document)?;
            all.insert(record.id.clone(), record);
        }
        all.extend(
            fresh.into_iter().map(|record| (record.id.clone(), Arc::unwrap_or_clone(record))),
        );
        Ok(all.into_values().rev().take(limit).collect())
    }
}
