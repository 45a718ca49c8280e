//! Call records.

use std::{collections::BTreeMap, sync::Arc};

use foldhash::HashSet;

use super::{
    events::CallEvents,
    unwritten::{MAX_UNWRITTEN, Unwritten},
};
use crate::{
    model::{call::CallRecord, text::Id},
    store::{
        Error, Finding,
        damage::Damage,
        sql::{
            pool::Pool,
            value::{json, parse, row},
        },
    },
};

pub struct CallRecords {
    pub(in crate::store) unwritten: Arc<Unwritten>,
    pub(in crate::store) pool: Arc<Pool>,
    pub(in crate::store) damage: Arc<Damage>,
    pub(in crate::store) events: Arc<CallEvents>,
}

impl CallRecords {
    pub fn write(&self, record: CallRecord) {
        let record = Arc::new(record);
        self.events.add(&record);
        let mut unlogged = self.unwritten.unlogged.lock();
        if unlogged.len() < MAX_UNWRITTEN {
            unlogged.push_back(record.clone());
        }
        drop(unlogged);
        if let Some(record) = self.unwritten.records.insert(record.id.clone(), record) {
            tracing::error!(record = json(&record).ok(), "a call record cannot be stored");
        }
    }

    /// Waits for subscribers whose calls must end.
    pub async fn suspended(&self) -> HashSet<Id> {
        self.events.subscribers.committer.follower.suspended().await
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
        // Ids are hexadecimal.
        let (mut all, mut before) = (BTreeMap::new(), before.unwrap_or("g").replace('\0', ""));
        let of_call = if icid.is_some() { "AND icid = $3" } else { "" };
        let sql = format!(
            "SELECT id, document FROM call_detail_records WHERE id < $1 {of_call} ORDER BY id DESC LIMIT $2"
        );
        // A page that damage made short would be taken for the last.
        while let missing @ 1.. = limit - all.len() {
            let mut values = row![&before, missing];
            values.extend(icid.map(|icid| icid.replace('\0', "").into()));
            let page = self.pool.take().await.query(&sql, values).await?;
            let is_last = page.len() < missing;
            for mut cells in page {
                before = cells.text();
                match parse::<CallRecord>(&cells.text()) {
                    Ok(record) => drop(all.insert(before.clone(), record)),
                    Err(reason) => self.damage.note(&Finding::new("call_record", &before, reason)),
                }
            }
            if is_last {
                break;
            }
        }
        all.extend(
            fresh.into_iter().map(|record| (record.id.clone(), Arc::unwrap_or_clone(record))),
        );
        Ok(all.into_values().rev().take(limit).collect())
    }
}
