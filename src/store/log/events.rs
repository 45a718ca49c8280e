//! The change log as a client reads it.

use std::sync::Arc;

use serde_json::{Value, json};

use super::follower::Follower;
use crate::{
    model::{call::CallRecord, event, time::Timestamp},
    store::{
        Error,
        sql::{
            connection::Connection,
            pool::Pool,
            value::{parse, row},
        },
    },
};

/// An entry of the log, as the event stream shows it.
pub struct Event {
    pub position: i64,
    pub document: Value,
}

pub struct ChangeLog {
    pub(in crate::store) follower: Arc<Follower>,
    pub(in crate::store) pool: Arc<Pool>,
}

/// The number of the log's last row, and the position of its last entry.
pub async fn head(db: &mut Connection) -> Result<(i64, i64), Error> {
    let head =
        db.query("SELECT number, position FROM change_log_head WHERE id = 1", row![]).await?.pop();
    head.map(|mut cells| (cells.integer(), cells.integer()))
        .ok_or_else(|| Error::unavailable("it has no change log"))
}

impl ChangeLog {
    /// The position of the latest change that any node has acknowledged.
    pub async fn head(&self) -> Result<i64, Error> {
        self.follower.catch_up().await?;
        Ok(head(&mut *self.pool.take().await).await?.1)
    }

    /// Like [`Self::head`], but without the database the latest that this node knows.
    pub async fn position(&self) -> i64 {
        self.head().await.unwrap_or_else(|_| self.follower.position())
    }

    /// The entries after a position, or the oldest that are kept. Waits until there is one.
    pub async fn events_after(&self, position: i64) -> Result<Vec<Event>, Error> {
        let (sql, mut after) = (
            "SELECT position, length, entries FROM change_log WHERE position > $1 AND length > 0 ORDER BY position LIMIT 64",
            position,
        );
        loop {
            self.follower.passed(after).await;
            let (rows, mut events) =
                (self.pool.take().await.query(sql, row![after]).await?, Vec::new());
            let is_at_end = rows.is_empty();
            for mut cells in rows {
                after = cells.integer();
                let (first, lines) = (after - cells.integer() + 1, cells.text());
                let new = (first..=after).zip(lines.split('\n')).filter(|(at, _)| *at > position);
                events.extend(new.filter_map(|(position, line)| event(position, line)));
            }
            if is_at_end || !events.is_empty() {
                return Ok(events);
            }
        }
    }
}

/// `None` if the line is damaged, which leaves a gap.
pub fn event(position: i64, line: &str) -> Option<Event> {
    let mut fields = line.splitn(4, '\t');
    let at = Timestamp(fields.next()?.parse().ok()?).to_string();
    let mut document =
        json!({ "position": position, "at": at, "kind": fields.next()?, "id": fields.next()? });
    let mut description: Value = serde_json::from_str(fields.next()?).ok()?;
    if let Some(call) = description.as_object_mut()?.shift_remove("call") {
        let record: CallRecord = parse(&call.to_string()).ok()?;
        description.as_object_mut()?.insert("events".into(), json!(event::Event::of_call(&record)));
    }
    json_patch::merge(&mut document, &description);
    Some(Event { position, document })
}
