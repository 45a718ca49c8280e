//! Work that nobody asked for just now: expiry, and the consequences of editing shared objects.
//!
//! Both only commit an empty change for each subscriber concerned. The reactors do the rest.

use std::{sync::Arc, time::Duration};

use futures_util::{TryFutureExt, future::join_all};
use tokio::{sync::Notify, time::sleep};

use super::{Error, Subscribers, commit::writer::Job, sql::queries};
use crate::model::{change::Cause, text::Id};

/// Subscribers per commit. Live traffic waits behind at most one such batch.
const BATCH: u64 = 128;
const TIMER_RESOLUTION: Duration = Duration::from_millis(250);
const RETRY: Duration = Duration::from_secs(1);

pub struct Reviews {
    pub(super) subscribers: Arc<Subscribers>,
    pub(super) review_recorded: Arc<Notify>,
}

impl Reviews {
    pub async fn run_timers(self: Arc<Self>) {
        loop {
            self.subscribers.outbox.lease.leading().await;
            // Begun before the query, so that its duration does not add to the period.
            let period = sleep(TIMER_RESOLUTION);
            let now = self.subscribers.clock.now();
            let expired = async {
                let due =
                    queries::due(&mut *self.subscribers.readers.take().await, now, BATCH).await?;
                self.touch(&due, Cause::Timer).await
            };
            match expired.await {
                Ok(true) => {}
                Ok(false) => period.await,
                Err(error) => {
                    tracing::warn!(%error, "timers are held up");
                    sleep(RETRY).await;
                }
            }
        }
    }

    pub async fn run_reviews(self: Arc<Self>) {
        let mut finished = 0;
        loop {
            self.subscribers.outbox.lease.leading().await;
            match self.review_oldest(finished).await {
                Ok(Some(position)) => finished = position,
                Ok(None) => self.review_recorded.notified().await,
                Err(error) => {
                    tracing::warn!(%error, "notifications of an edit are held up");
                    sleep(RETRY).await;
                }
            }
        }
    }

    async fn review_oldest(&self, after: i64) -> Result<Option<i64>, Error> {
        let oldest =
            queries::oldest_review(&mut *self.subscribers.readers.take().await, after).await?;
        // One that another node recorded may be ahead of this node's catalog.
        let Some((position, review)) =
            oldest.filter(|(at, _)| *at <= self.subscribers.cache.position())
        else {
            return Ok(None);
        };
        let mut last = None;
        loop {
            let mut db = self.subscribers.readers.take().await;
            let mut ids = queries::reviewed(&mut db, &review, last.as_ref(), BATCH).await?;
            drop(db);
            match self.touch(&ids, Cause::Catalog).await {
                Err(error @ Error::Damaged(_)) => {
                    tracing::error!(%error, "a subscriber was passed over")
                }
                outcome => outcome.map(drop)?,
            }
            last = ids.pop();
            if last.is_none() {
                self.subscribers.jobs.send(Job::Reviewed(position)).ok();
                return Ok(Some(position));
            }
        }
    }

    /// Whether anything changed.
    async fn touch(&self, ids: &[Id], cause: Cause) -> Result<bool, Error> {
        // Only to load them together. A record that is damaged must not hold up the others.
        self.subscribers.records(ids).await.ok();
        let touch = |id| {
            self.subscribers
                .update(id, cause.clone(), |_| Ok::<_, Error>(()))
                .map_ok(|done| done.changed)
        };
        let mut touched = join_all(ids.iter().map(touch)).await;
        // An error that is worth another attempt comes first.
        touched.sort_by_key(|outcome| matches!(outcome, Err(Error::Damaged(_))));
        touched.into_iter().try_fold(false, |any, changed| Ok(changed? || any))
    }
}
