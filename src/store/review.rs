//! Work that nobody asked for just now: expiry, and the consequences of editing shared objects.
//!
//! Both only commit an empty change for each subscriber concerned. The reactors do the rest.

use std::{sync::Arc, time::Duration};

use futures_util::future::join_all;
use tokio::time::sleep;

use super::{
    Error, Finding, Subscribers,
    cluster::lease::Share,
    commit::proposal::Review,
    sql::{
        queries::start,
        tables::Table,
        value::{parse, row},
    },
};
use crate::model::{change::Cause, text::Id};

/// Subscribers per commit. Live traffic waits behind at most one such batch.
const BATCH: usize = 128;
const TIMER_RESOLUTION: Duration = Duration::from_millis(250);
const RETRY: Duration = Duration::from_secs(1);
/// For the timers of a subscriber that cannot be read or written.
const POSTPONEMENT: Duration = Duration::from_secs(60);

/// What peers have been told, and must be told again after an edit.
const REVIEWED: [Table; 4] =
    [Table::Registrations, Table::Assignments, Table::ShSubscriptions, Table::RegSubscriptions];

fn timed() -> impl Iterator<Item = Table> {
    REVIEWED.into_iter().chain([Table::Visits])
}

pub struct Reviews {
    pub(super) subscribers: Arc<Subscribers>,
}

impl Reviews {
    pub async fn run_timers(self: Arc<Self>) {
        loop {
            let share = self.subscribers.outbox.lease.share().await;
            // Begun before the query, so that its duration does not add to the period.
            let period = sleep(TIMER_RESOLUTION);
            match async { self.touch(&self.due(share).await?, Cause::Timer).await }.await {
                Ok(true) => {}
                Ok(false) => period.await,
                Err(error) => {
                    tracing::warn!(%error, "timers are held up");
                    sleep(RETRY).await;
                }
            }
        }
    }

    /// Subscribers of this node's share with a registration or subscription whose time has come.
    async fn due(&self, Share { index, count }: Share) -> Result<Vec<Id>, Error> {
        let mut values = row![self.subscribers.clock.now().0];
        let mut is_ours = "";
        if count > 1 {
            is_ours = "AND abs(hashtext(subscriber_id)::BIGINT) % $2 = $3";
            values.extend(row![count, index]);
        }
        let selects = timed().map(|table| {
            format!(
                "SELECT * FROM (SELECT subscriber_id FROM {} WHERE due_at <= $1 {is_ours}
                    ORDER BY due_at LIMIT {BATCH}) AS due",
                table.name()
            )
        });
        let sql = format!("{} LIMIT {BATCH}", Vec::from_iter(selects).join(" UNION ALL "));
        self.subscribers.pool.take().await.ids(&sql, values).await.map(distinct)
    }

    pub async fn run_reviews(self: Arc<Self>) {
        loop {
            self.subscribers.outbox.lease.leading().await;
            match self.review_oldest().await {
                Ok(true) => {}
                Ok(false) => self.subscribers.committer.follower.review_recorded.notified().await,
                Err(error) => {
                    tracing::warn!(%error, "notifications of an edit are held up");
                    sleep(RETRY).await;
                }
            }
        }
    }

    /// Whether there was one.
    async fn review_oldest(&self) -> Result<bool, Error> {
        let oldest = "SELECT position, document FROM reviews ORDER BY position LIMIT 1";
        let Some(mut cells) = self.subscribers.pool.take().await.query(oldest, row![]).await?.pop()
        else {
            return Ok(false);
        };
        // One that cannot be read may have concerned anyone.
        let (key, review) = (cells.integer(), parse(&cells.text()).unwrap_or(Review::Everyone));
        let mut last = None;
        loop {
            let mut ids = self.reviewed(&review, last.as_ref()).await?;
            self.touch(&ids, Cause::Catalog).await?;
            last = ids.pop();
            if last.is_none() {
                let done =
                    self.subscribers.execute("DELETE FROM reviews WHERE position = $1", row![key]);
                return done.await.map(|()| true);
            }
        }
    }

    /// The next subscribers whose registrations or subscriptions a review must look at.
    async fn reviewed(&self, review: &Review, after: Option<&Id>) -> Result<Vec<Id>, Error> {
        let mut values = row![start(after)];
        let (is_concerned, told, attached) = match review {
            Review::Everyone => ("", &REVIEWED[..], true),
            Review::Profiles(profiles) => {
                values.push(profiles[..].into());
                let uses = "AND (SELECT count(*) FROM public_identities AS used
                    WHERE used.subscriber_id = told.subscriber_id AND used.service_profile_id = ANY($2)) > 0";
                (uses, &REVIEWED[..], false)
            }
            Review::DataProfiles(profiles) => {
                values.push(profiles[..].into());
                let uses = "AND (SELECT count(*) FROM private_identities AS used
                    WHERE used.subscriber_id = told.subscriber_id AND used.data_profile_id = ANY($2)) > 0";
                (uses, &[][..], true)
            }
        };
        let tables = told.iter().chain(attached.then_some(&Table::Attachments));
        let selects = Vec::from_iter(tables.map(|table| {
            format!(
                "SELECT * FROM (SELECT DISTINCT subscriber_id FROM {} AS told WHERE subscriber_id > $1 {is_concerned}
                    ORDER BY subscriber_id LIMIT {BATCH}) AS concerned",
                table.name()
            )
        }));
        let mut found = distinct(
            self.subscribers.pool.take().await.ids(&selects.join(" UNION ALL "), values).await?,
        );
        found.truncate(BATCH);
        Ok(found)
    }

    /// Whether any was changed or postponed. One whose data is at fault holds up no other.
    async fn touch(&self, ids: &[Id], cause: Cause) -> Result<bool, Error> {
        let touch = async |id| {
            let done = self.subscribers.update(id, cause.clone(), |_| Ok(())).await;
            done.map(|done| done.changed)
        };
        let (mut has_changed, mut faulty, mut fault) = (false, Vec::new(), None);
        for (id, outcome) in ids.iter().zip(join_all(ids.iter().map(touch)).await) {
            match outcome {
                Ok(changed) => has_changed |= changed,
                Err(error @ (Error::Damaged(_) | Error::Refused(_))) => {
                    if matches!(error, Error::Refused(_)) {
                        self.subscribers.damage.note(&Finding::of_subscriber(id, &error));
                    }
                    faulty.push(id.clone());
                    fault = Some(error);
                }
                Err(error) => return Err(error),
            }
        }
        let Some(error) = fault else { return Ok(has_changed) };
        tracing::warn!(%error, subscribers = faulty.len(), "damaged subscribers are passed over");
        self.postpone(&faulty).await.map(|()| true)
    }

    async fn postpone(&self, ids: &[Id]) -> Result<(), Error> {
        let now = self.subscribers.clock.now();
        for table in timed().map(Table::name) {
            // The sum keeps the planner off the index of times.
            let sql = format!(
                "UPDATE {table} SET due_at = $1 WHERE subscriber_id = ANY($2) AND due_at + 0 <= $3"
            );
            self.subscribers.execute(&sql, row![(now + POSTPONEMENT).0, ids, now.0]).await?;
        }
        Ok(())
    }
}

fn distinct(mut ids: Vec<Id>) -> Vec<Id> {
    ids.sort();
    ids.dedup();
    ids
}
