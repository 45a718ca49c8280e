//! The one task that writes. It puts all the proposals that are waiting into one commit.

mod restoration;
mod statements;

use std::{any::Any, ops::RangeInclusive, sync::Arc, time::Duration};

use sea_query::{Expr, ExprTrait, Query};
use tokio::{
    sync::{Notify, OwnedRwLockWriteGuard, mpsc, oneshot},
    time::{MissedTickBehavior, interval},
};
use tokio_util::sync::CancellationToken;

pub use self::restoration::{Restoration, Step};
use super::{
    Error,
    cache::Cache,
    database::Connection,
    outbox::{DeliveryId, Outbox},
    queries,
    review::Review,
    rows::{self, Edits, json, row},
};
use crate::model::{
    catalog::Catalog, delivery::Delivery, document::Kind, record::Record, text::Id, time::Timestamp,
};
use crate::observe::{Entry, Observer, Subject};

const MAX_BATCH: usize = 512;
/// How many changes the log keeps.
const LOG_LENGTH: i64 = 1_000_000;
/// How often finished deliveries are deleted, and other nodes' changes looked for, when idle.
const TICK: Duration = Duration::from_millis(100);

pub enum Job {
    Commit(Box<Proposal>, oneshot::Sender<Result<(), Error>>),
    Delivered(DeliveryId),
    Reviewed(i64),
    /// With the lock that keeps this node's other changes out until the cache is true again.
    Restore(Box<Restoration>, OwnedRwLockWriteGuard<()>, oneshot::Sender<Result<(), Error>>),
    Stop(oneshot::Sender<()>),
}

/// Changes that are stored together or not at all.
#[derive(Default)]
pub struct Proposal {
    /// The position of the log when the state that it was computed from was read.
    pub basis: i64,
    /// The subscribers that it was computed from.
    pub read: Vec<Id>,
    /// It may add identities.
    pub provisions: bool,
    /// Its subscribers are not worth caching.
    pub is_bulk: bool,
    pub at: Timestamp,
    pub edits: Edits,
    /// Kind, id and description of each changed object, for the log.
    pub entries: Vec<(&'static str, Id, String)>,
    pub catalog: Option<Arc<Catalog>>,
    pub records: Vec<(Id, Arc<Record>)>,
    pub deliveries: Vec<Delivery>,
    pub review: Option<Review>,
    /// For the traces of these subscribers.
    pub notes: Vec<(Id, String)>,
    pub gate: CancellationToken,
    /// Held until the cache shows the outcome, even if the proposer stops waiting.
    #[expect(dead_code, reason = "only their lifetime matters")]
    pub locks: Vec<Box<dyn Any + Send + Sync>>,
}

impl Proposal {
    fn length(&self) -> i64 {
        self.entries.len().try_into().unwrap_or(0)
    }

    /// All its rows, given the position that the log has before it.
    fn add_to(&self, edits: &mut Edits, position: i64) -> Result<(), Error> {
        edits.extend(self.edits.clone());
        for ((kind, id, document), own) in self.entries.iter().zip(position + 1..) {
            edits.write(rows::CHANGES, row![own, self.at.0, *kind, id.as_str(), document]);
        }
        let last = position + self.length();
        for (delivery, number) in self.deliveries.iter().zip(0_i64..) {
            let (id, document) = (delivery.subscriber.as_str(), json(&delivery.message)?);
            let body = delivery.body.clone();
            edits.write(rows::DELIVERIES, row![last, number, id, delivery.at.0, document, body]);
        }
        if let Some(review) = &self.review {
            edits.write(rows::REVIEWS, row![last, json(review)?]);
        }
        Ok(())
    }
}

type Pending = (Box<Proposal>, oneshot::Sender<Result<(), Error>>);

pub struct Writer {
    pub db: Connection,
    pub inserts: statements::Inserts,
    pub shared: bool,
    pub cache: Arc<Cache>,
    pub outbox: Arc<Outbox>,
    pub review_recorded: Arc<Notify>,
    pub observer: Arc<Observer>,
    /// Deletions that nobody waits for. They ride with the next commit.
    pub cleanup: Edits,
    /// The positions of a commit whose outcome never arrived.
    pub uncertain: Option<RangeInclusive<i64>>,
    /// Kept for as long as this can write to a SQLite file.
    pub file_lock: Option<std::fs::File>,
}

impl Writer {
    pub async fn run(mut self, mut jobs: mpsc::UnboundedReceiver<Job>) {
        let mut tick = interval(TICK);
        tick.set_missed_tick_behavior(MissedTickBehavior::Delay);
        let (mut arrived, depth) = (Vec::new(), self.observer.metrics.queue("writer"));
        loop {
            tokio::select! {
                count = jobs.recv_many(&mut arrived, MAX_BATCH) => if count == 0 { return },
                _ = tick.tick() => self.idle().await,
            }
            depth.set((arrived.len() + jobs.len()).try_into().unwrap_or(i64::MAX));
            let (mut batch, mut stop) = (Vec::new(), None);
            for job in arrived.drain(..) {
                match job {
                    Job::Commit(proposal, reply) => batch.push((proposal, reply)),
                    Job::Delivered((at, number)) => {
                        self.cleanup.delete(rows::DELIVERIES, row![at, number])
                    }
                    Job::Reviewed(position) => self.cleanup.delete(rows::REVIEWS, row![position]),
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
                self.idle().await;
                self.db.close().await;
                drop(self.file_lock.take());
                stopped.send(()).ok();
                return;
            }
        }
    }

    async fn idle(&mut self) {
        let result = match self.cleanup.0.is_empty() {
            true if self.shared || self.uncertain.is_some() => self.follow().await,
            true => Ok(()),
            false => self.transact(&mut Vec::new()).await,
        };
        if let Err(error) = result {
            self.db.rollback().await;
            tracing::debug!(%error, "the idle writer could not reach the database");
        }
    }

    async fn commit(&mut self, mut batch: Vec<Pending>) {
        let Err(error) = self.transact(&mut batch).await else { return };
        self.db.rollback().await;
        // A refusal is one proposal's fault, and a lost connection may come back at once. But
        // what may have been committed is not tried again.
        let error = match error {
            Error::Unavailable(_) if self.uncertain.is_none() => {
                let Err(error) = self.transact(&mut batch).await else { return };
                self.db.rollback().await;
                error
            }
            other => other,
        };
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
        let started = std::time::Instant::now();
        self.db.begin().await?;
        let count = |batch: &[Pending]| batch.iter().map(|(p, _)| p.length()).sum::<i64>();
        let reserved = count(batch);
        let start = self.advance_head(reserved).await? - reserved;
        if start != self.cache.position() {
            self.follow().await?;
        }
        self.uncertain = None;
        let cache = self.cache.clone();
        let is_stale = |(p, _): &mut Pending| cache.is_stale(p.read.iter(), p.basis);
        for (_, reply) in batch.extract_if(.., is_stale) {
            reply.send(Err(Error::Stale)).ok();
        }
        if count(batch) != reserved {
            self.advance_head(count(batch) - reserved).await?;
        }
        let (mut edits, mut end) = (self.cleanup.clone(), start);
        for (proposal, _) in batch.iter() {
            proposal.add_to(&mut edits, end)?;
            end += proposal.length();
        }
        self.apply(edits).await?;
        if end > LOG_LENGTH && start / 1024 != end / 1024 {
            let old = Expr::col("position").lte(end - LOG_LENGTH);
            self.db.execute(Query::delete().from_table(rows::CHANGES.name).and_where(old)).await?;
        }
        if let Err(error) = self.db.commit().await {
            self.uncertain = matches!(error, Error::Unavailable(_)).then_some(start + 1..=end);
            return Err(error);
        }
        self.observer.metrics.commits.observe(started.elapsed().as_secs_f64());
        self.observer.metrics.changes.inc_by(end.abs_diff(start));
        self.cleanup = Edits::default();
        batch.drain(..).fold(start, |position, pending| self.publish(position, pending));
        Ok(())
    }

    fn publish(&self, position: i64, (mut proposal, reply): Pending) -> i64 {
        let position = position + proposal.length();
        self.cache.committed(position, &proposal);
        let traces = &self.observer.traces;
        if proposal.provisions && traces.is_active() {
            proposal.records.iter().for_each(|(id, record)| traces.provisioned(id, record));
        }
        proposal
            .notes
            .iter()
            .for_each(|(id, note)| traces.record(&[Subject::name_of(id)], Entry::decision(note)));
        for (delivery, number) in proposal.deliveries.drain(..).zip(0..) {
            self.outbox.push((position, number), delivery, Some(proposal.gate.clone()));
        }
        if proposal.review.is_some() {
            self.review_recorded.notify_one();
        }
        drop(proposal);
        reply.send(Ok(())).ok();
        position
    }

    /// Also takes the lock that makes writers of all nodes take turns.
    async fn advance_head(&mut self, by: i64) -> Result<i64, Error> {
        let mut update = Query::update();
        update.table("change_head").value("position", Expr::col("position").add(by));
        let head = self.db.fetch::<(i64,)>(update.returning_col("position")).await?;
        head.first().map(|(position,)| *position).ok_or_else(|| Error::unavailable("no change log"))
    }

    /// Brings the cache up to the changes that this writer does not know as its own.
    async fn follow(&mut self) -> Result<(), Error> {
        loop {
            let known = self.cache.position();
            let changes = queries::changes_after(&mut self.db, known).await?;
            let Some((last, ..)) = changes.last() else {
                return Ok(());
            };
            let is_subscriber = |kind: &str| kind == Kind::Subscriber.name();
            let complete = usize::try_from(last - known) == Ok(changes.len());
            let catalog = match complete && changes.iter().all(|(_, kind, _)| is_subscriber(kind)) {
                true => None,
                false => Some(queries::catalog(&mut self.db).await?),
            };
            if let Some(positions) = self.uncertain.clone() {
                for (id, delivery) in queries::deliveries(&mut self.db, positions).await? {
                    self.outbox.push(id, delivery, None);
                }
                self.uncertain = None;
            }
            let changed = changes.iter().filter(|(_, kind, _)| is_subscriber(kind));
            let changed = changed.flat_map(|(.., id)| Id::parse(id)).collect();
            let may_have_review = catalog.is_some();
            self.cache.followed(*last, catalog, complete.then_some(changed));
            if may_have_review {
                self.review_recorded.notify_one();
            }
        }
    }
}
