//! The one task that writes. It puts all the proposals that are waiting into one commit.

use std::{
    sync::{
        Arc,
        atomic::{AtomicBool, Ordering},
    },
    time::Duration,
};

use sea_query::{Expr, ExprTrait, Query};
use tokio::{
    sync::{Notify, OwnedRwLockWriteGuard, mpsc, oneshot},
    time::{MissedTickBehavior, interval},
};

use super::{
    direct::{Direct, Ending},
    pace::Pace,
    restoration::Restoration,
    sharing::Sharing,
    statements::Inserts,
};
use crate::{
    model::{change::Cause, time::Timestamp},
    runtime::{
        clock::Clock,
        idle::spawn_blocking,
        observe::{Entry, Observer, Subject},
    },
    store::{
        Error,
        cache::subscribers::Cache,
        calls,
        cluster::lease::BEAT,
        outbox::lanes::Outbox,
        proposal::Proposal,
        sql::{
            connection::Connection,
            rows,
            rows::{DeliveryId, Edits, Review, row},
        },
    },
};

pub const MAX_BATCH: usize = 512;
/// A commit of more changes than this may take its time.
const LARGE: i64 = 4096;
/// How often finished deliveries are deleted, and other nodes' changes looked for, when idle.
const TICK: Duration = Duration::from_millis(100);
/// A disk that is nearly full must not pass for one that works.
const PROBE: usize = 256 << 10;

pub enum Job {
    Commit(Box<Proposal>, Reply),
    Delivered(DeliveryId),
    Reviewed(i64),
    /// A peer whose PNRs were no longer queued has caught up.
    CaughtUp,
    /// With the lock that keeps this node's other changes out until the cache is true again.
    Restore(Box<Restoration>, OwnedRwLockWriteGuard<()>, Reply),
    Stop(oneshot::Sender<()>),
}

type Reply = oneshot::Sender<Result<(), Error>>;
type Pending = (Box<Proposal>, Reply);

pub struct Writer {
    pub db: Connection,
    /// Only on SQLite, and not while it is in use.
    pub direct: Option<Direct>,
    pub pace: Pace,
    pub inserts: Inserts,
    pub shared: bool,
    pub sharing: Sharing,
    /// That of the server whose log the cache has followed.
    pub timeline: String,
    /// How many changes the log keeps.
    pub log_length: i64,
    pub calls: Arc<calls::Unwritten>,
    pub call_record_days: u16,
    /// When old call records are next looked for.
    pub trim_at: Timestamp,
    pub clock: Arc<Clock>,
    pub cache: Arc<Cache>,
    pub outbox: Arc<Outbox>,
    pub review_recorded: Arc<Notify>,
    pub observer: Arc<Observer>,
    /// Deletions that nobody waits for. They ride with the next commit.
    pub cleanup: Edits,
    /// So does the review that [`Job::CaughtUp`] calls for.
    pub has_caught_up: bool,
    /// The outcome of a commit never arrived.
    pub is_uncertain: bool,
    /// The latest attempt to write failed.
    pub is_failing: Arc<AtomicBool>,
    /// Kept for as long as this can write to a SQLite file.
    pub file_lock: Option<std::fs::File>,
}

impl Writer {
    pub async fn run(mut self, mut jobs: mpsc::UnboundedReceiver<Job>) {
        let [mut tick, mut beat] = [TICK, BEAT].map(interval);
        tick.set_missed_tick_behavior(MissedTickBehavior::Delay);
        beat.set_missed_tick_behavior(MissedTickBehavior::Delay);
        let (mut arrived, depth) = (Vec::new(), self.observer.metrics.queue("writer"));
        loop {
            tokio::select! {
                count = jobs.recv_many(&mut arrived, MAX_BATCH) => if count == 0 { return },
                _ = tick.tick() => if self.pace.is_idle_for(TICK) { self.idle().await },
                _ = beat.tick() => if self.keep_up().await { beat.reset_immediately() },
            }
            self.pace.gather(&mut arrived, &mut jobs).await;
            depth.set((arrived.len() + jobs.len()).try_into().unwrap_or(i64::MAX));
            let (mut batch, mut stop) = (Vec::new(), None);
            for job in arrived.drain(..) {
                match job {
                    Job::Commit(proposal, reply) => batch.push((proposal, reply)),
                    Job::Delivered((at, number)) => {
                        self.cleanup.delete(rows::DELIVERIES, row![at, number])
                    }
                    Job::Reviewed(position) => self.cleanup.delete(rows::REVIEWS, row![position]),
                    Job::CaughtUp => self.has_caught_up = true,
                    Job::Restore(restoration, _lock, reply) => {
                        let outcome = self.restore(*restoration).await;
                        self.db.rollback().await;
                        reply.send(outcome).ok();
                    }
                    Job::Stop(stopped) => stop = Some(stopped),
                }
            }
            if !batch.is_empty() {
                self.commit(batch).await;
            }
            if let Some(stopped) = stop {
                self.stop().await;
                stopped.send(()).ok();
                return;
            }
        }
    }

    async fn stop(&mut self) {
        self.idle().await;
        while !self.calls.is_empty() && self.transact(&mut Vec::new()).await.is_ok() {}
        self.db.rollback().await;
        self.resign();
        self.leave().await.ok();
        self.direct = None;
        self.db.close().await;
        drop(self.file_lock.take());
    }

    async fn idle(&mut self) {
        let outcome =
            match self.cleanup.0.is_empty() && self.calls.is_empty() && !self.has_caught_up {
                true if self.shared || self.is_uncertain => self.look().await,
                true => Ok(()),
                false => self.transact(&mut Vec::new()).await,
            };
        self.conclude(outcome).await.ok();
    }

    /// Returns whether it has more to do.
    async fn keep_up(&mut self) -> bool {
        self.clock.resynchronise();
        if self.is_failing.load(Ordering::Relaxed) {
            self.cleanup
                .write(rows::META, row!["probe", hex::encode(vec![rand::random(); PROBE / 2])]);
            let outcome = self.transact(&mut Vec::new()).await;
            self.cleanup.0.remove(rows::META.name);
            self.conclude(outcome).await.ok();
        }
        let now = self.clock.now();
        if now >= self.trim_at && !self.is_failing.load(Ordering::Relaxed) {
            let before = Timestamp(now.0 - i64::from(self.call_record_days) * 86_400_000);
            let has_more = calls::trim(&mut self.db, before).await.unwrap_or(false);
            self.trim_at = if has_more { now } else { now.plus_seconds(600) };
        }
        let outcome = if self.shared { self.beat().await } else { Ok(false) };
        self.conclude(outcome).await.unwrap_or(false)
    }

    /// Follows the log without locking it.
    async fn look(&mut self) -> Result<(), Error> {
        self.follow().await?;
        self.is_uncertain = false;
        if self.is_promoted() { self.start_over().await } else { Ok(()) }
    }

    async fn conclude<T>(&mut self, outcome: Result<T, Error>) -> Result<T, Error> {
        if let Err(error) = &outcome {
            self.db.rollback().await;
            if matches!(error, Error::Unavailable(_))
                && !self.is_failing.swap(true, Ordering::Relaxed)
            {
                tracing::error!(%error, "the database cannot be written");
            }
        }
        outcome
    }

    async fn commit(&mut self, mut batch: Vec<Pending>) {
        let mut outcome = self.transact(&mut batch).await;
        // A lost connection may come back at once. But what may have been committed is not tried
        // again.
        if matches!(outcome, Err(Error::Unavailable(_))) && !self.is_uncertain {
            self.db.rollback().await;
            outcome = self.transact(&mut batch).await;
        }
        let Err(error) = self.conclude(outcome).await else { return };
        // A refusal is one proposal's fault.
        let separately = batch.len() > 1 && matches!(error, Error::Constraint(_));
        for pending in batch {
            if separately {
                Box::pin(self.commit(vec![pending])).await;
            } else {
                pending.1.send(Err(error.clone())).ok();
            }
        }
    }

    /// Answers and removes the proposals that it has dealt with.
    async fn transact(&mut self, batch: &mut Vec<Pending>) -> Result<(), Error> {
        if !batch.is_empty() && count(batch) == 0 {
            // They only ask whether what they read is current.
            self.look().await?;
            self.refuse_stale(batch);
            batch.drain(..).for_each(|(_, reply)| drop(reply.send(Ok(()))));
            return Ok(());
        }
        if self.has_caught_up
            && !batch.iter().any(|(proposal, _)| matches!(proposal.review, Some(Review::Everyone)))
        {
            let review = self.about_the_network("reviewed", &Cause::Catalog)?;
            batch.push((Box::new(review), oneshot::channel().0));
        }
        let started = std::time::Instant::now();
        let mut rest = self.cleanup.clone();
        let calls = self.calls.add_to(&mut rest)?;
        let start = match self.write_directly(batch, &rest).await? {
            Some(start) => start,
            None => match self.write(batch, rest).await? {
                Some(start) => start,
                None => return Box::pin(self.transact(batch)).await,
            },
        };
        if self.is_failing.swap(false, Ordering::Relaxed) {
            tracing::info!("the database can be written again");
        }
        self.observer.metrics.commits.observe(started.elapsed().as_secs_f64());
        self.observer.metrics.changes.inc_by(count(batch).unsigned_abs());
        self.calls.written(&calls);
        (self.cleanup, self.has_caught_up) = (Edits::default(), false);
        batch.drain(..).fold(start, |position, pending| self.publish(position, pending));
        Ok(())
    }

    /// Returns the position that the log had, or `None` if it must be tried anew.
    async fn write(
        &mut self,
        batch: &mut Vec<Pending>,
        mut edits: Edits,
    ) -> Result<Option<i64>, Error> {
        let reserved = count(batch);
        self.db.begin().await?;
        if reserved > LARGE {
            self.db.be_patient().await?;
        }
        let start = self.advance_head(reserved).await? - reserved;
        if self.is_promoted() || start < self.cache.position() {
            return self.start_over().await.map(|()| None);
        }
        if start != self.cache.position() {
            self.follow().await?;
        }
        self.is_uncertain = false;
        self.refuse_stale(batch);
        if count(batch) != reserved {
            self.advance_head(count(batch) - reserved).await?;
        }
        self.assign(batch.iter_mut().map(|(proposal, _)| &mut **proposal).collect()).await?;
        let end = log(batch, start, &mut edits)?;
        batch.iter().for_each(|(proposal, _)| edits.extend(proposal.edits.clone()));
        self.apply(edits).await?;
        if let Some(oldest) = self.trimmed(start, end) {
            let old = Expr::col("position").lte(oldest);
            self.db.execute(Query::delete().from_table(rows::CHANGES.name).and_where(old)).await?;
        }
        let committed = self.db.commit().await;
        self.is_uncertain = matches!(committed, Err(Error::Unavailable(_)));
        committed.map(|()| Some(start))
    }

    /// Like [`Self::write`], if this is SQLite and the cache is level with it.
    async fn write_directly(
        &mut self,
        batch: &mut Vec<Pending>,
        rest: &Edits,
    ) -> Result<Option<i64>, Error> {
        if self.direct.is_none() || self.is_uncertain {
            return Ok(None);
        }
        self.refuse_stale(batch);
        let (start, mut rest) = (self.cache.position(), rest.clone());
        let end = log(batch, start, &mut rest)?;
        let oldest = self.trimmed(start, end);
        let Some(mut direct) = self.direct.take() else { return Ok(None) };
        // They are lent, since a failure may call for another attempt.
        let lent = batch.iter_mut().map(|(proposal, _)| std::mem::take(&mut proposal.edits));
        let edits: Vec<_> = lent.chain([rest]).collect();
        let done =
            spawn_blocking(move || (direct.commit(&edits, (start, end), oldest), direct, edits));
        let (ending, direct, edits) =
            done.await.map_err(|error| Error::Damaged(error.to_string()))?;
        batch.iter_mut().zip(edits).for_each(|((proposal, _), edits)| proposal.edits = edits);
        self.direct = Some(direct);
        self.is_uncertain = matches!(ending, Ending::Unknown(_));
        match ending {
            Ending::Done => Ok(Some(start)),
            Ending::Overtaken => Ok(None),
            Ending::Refused(error) | Ending::Unknown(error) => Err(error),
        }
    }

    /// The newest entry that a commit takes out of the log, if it is the turn of this one.
    fn trimmed(&self, start: i64, end: i64) -> Option<i64> {
        (end > self.log_length && start / 1024 != end / 1024).then(|| end - self.log_length)
    }

    fn refuse_stale(&self, batch: &mut Vec<Pending>) {
        let is_stale =
            |(proposal, _): &mut Pending| self.cache.is_stale(proposal.read.iter(), proposal.basis);
        for (_, reply) in batch.extract_if(.., is_stale) {
            reply.send(Err(Error::Stale)).ok();
        }
    }

    fn publish(&self, position: i64, (mut proposal, reply): Pending) -> i64 {
        let position = position + proposal.length();
        // Before the cache, so that a leg is never seen without its delivery.
        let deliveries = std::mem::take(&mut proposal.deliveries).into_iter().enumerate();
        for ((index, delivery), number) in deliveries.zip(0..) {
            if self.is_owner(proposal.place(index).0) {
                self.outbox.push((position, number), delivery, Some(proposal.gate.clone()));
            }
        }
        self.cache.committed(position, &proposal);
        let traces = &self.observer.traces;
        if proposal.provisions && traces.is_active() {
            proposal.records.iter().for_each(|(id, record)| traces.provisioned(id, record));
        }
        for (id, note) in &proposal.notes {
            traces.record(&[Subject::name_of(id)], Entry::decision(note));
        }
        if proposal.review.is_some() {
            self.review_recorded.notify_one();
        }
        drop(proposal);
        reply.send(Ok(())).ok();
        position
    }

    /// Also takes the lock that makes writers of all nodes take turns.
    pub(in crate::store) async fn advance_head(&mut self, by: i64) -> Result<i64, Error> {
        let mut update = Query::update();
        update.table("change_head").value("position", Expr::col("position").add(by));
        let head = self.db.fetch::<(i64,)>(update.returning_col("position")).await?;
        head.first().map(|(position,)| *position).ok_or_else(|| Error::unavailable("no change log"))
    }
}

fn count(batch: &[Pending]) -> i64 {
    batch.iter().map(|(proposal, _)| proposal.length()).sum()
}

/// Adds the rows that depend on the position, and returns the new one.
fn log(batch: &[Pending], start: i64, edits: &mut Edits) -> Result<i64, Error> {
    batch.iter().try_fold(start, |at, (proposal, _)| {
        proposal.add_to(edits, at).map(|()| at + proposal.length())
    })
}
