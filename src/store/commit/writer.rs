//! The task that puts all the proposals that are waiting into one commit.

use std::{
    sync::{Arc, atomic::Ordering},
    time::Duration,
};

use tokio::{
    sync::{mpsc, oneshot},
    time::{MissedTickBehavior, interval},
};

use super::{
    batch::{Pending, Reply},
    committer::Committer,
    pace::Pace,
    proposal::Proposal,
    restoration::Restoration,
};
use crate::{
    model::change::Cause,
    runtime::clock::Clock,
    store::{
        Error, calls,
        outbox::lanes::Outbox,
        sql::{
            connection::Connection,
            edits::Edits,
            tables::Table,
            value::{Row, row},
        },
    },
};

pub const MAX_BATCH: usize = 512;
/// How often the chores are done when no commit carries them.
const TICK: Duration = Duration::from_millis(100);
/// How often the clock is compared with the system's, and a database that has failed is tried.
const UPKEEP: Duration = Duration::from_secs(1);
/// A disk that is nearly full must not pass for one that works.
const PROBE: usize = 256 << 10;

pub enum Job {
    Commit(Box<Pending>),
    /// Does the chores now.
    Flush(Reply),
    /// A statement that writes, since SQLite takes one writer at a time.
    Run(String, Row, Reply),
    Restore(Box<Restoration>, Reply),
    Stop(Reply),
}

pub struct Writer {
    pub db: Connection,
    pub committer: Arc<Committer>,
    pub pace: Pace,
    pub clock: Arc<Clock>,
    pub outbox: Arc<Outbox>,
    pub calls: Arc<calls::Unwritten>,
    /// Kept for as long as this can write to a SQLite file.
    pub file_lock: Option<std::fs::File>,
}

impl Writer {
    pub async fn run(mut self, mut jobs: mpsc::UnboundedReceiver<Job>) {
        let [mut tick, mut upkeep] = [TICK, UPKEEP].map(interval);
        tick.set_missed_tick_behavior(MissedTickBehavior::Delay);
        upkeep.set_missed_tick_behavior(MissedTickBehavior::Delay);
        let (mut arrived, depth) = (Vec::new(), self.committer.observer.metrics.queue("writer"));
        loop {
            let mut is_idle = false;
            tokio::select! {
                count = jobs.recv_many(&mut arrived, MAX_BATCH) => if count == 0 { return },
                _ = tick.tick() => is_idle = self.pace.is_idle_for(TICK),
                _ = upkeep.tick() => self.keep_up().await,
            }
            self.pace.gather(&mut arrived, &mut jobs).await;
            depth.set((arrived.len() + jobs.len()).try_into().unwrap_or(i64::MAX));
            let (mut batch, mut flushes, mut stop) = (Vec::new(), Vec::new(), None);
            for job in arrived.drain(..) {
                match job {
                    Job::Commit(pending) => batch.push(*pending),
                    Job::Flush(reply) => flushes.push(reply),
                    Job::Run(sql, values, reply) => {
                        drop(reply.send(self.db.query(&sql, values).await.map(drop)))
                    }
                    Job::Restore(restoration, reply) => {
                        let outcome = restoration.run(&mut self.db, &self.committer).await;
                        self.db.rollback().await;
                        reply.send(outcome).ok();
                    }
                    Job::Stop(stopped) => stop = Some(stopped),
                }
            }
            // Those who only ask whether what they read is current need not wait for a sync.
            let does_chores =
                is_idle || !flushes.is_empty() || batch.iter().any(|pending| pending.writes);
            let outcome = self.commit(batch, does_chores).await;
            flushes.into_iter().for_each(|reply| drop(reply.send(outcome.clone())));
            depth.set(jobs.len().try_into().unwrap_or(i64::MAX));
            if let Some(stopped) = stop {
                return drop(stopped.send(self.stop().await));
            }
        }
    }

    async fn stop(mut self) -> Result<(), Error> {
        while self.commit(Vec::new(), true).await.is_ok() && !self.calls.is_empty() {}
        self.committer.membership.resign();
        let left = self.committer.membership.leave(&mut self.db).await;
        self.db.close().await;
        drop(self.file_lock.take());
        left
    }

    async fn keep_up(&mut self) {
        self.clock.resynchronise();
        if self.committer.is_failing.load(Ordering::Relaxed) {
            let mut probe = Edits::default();
            probe.write(Table::Meta, row!["probe", hex::encode(vec![rand::random(); PROBE / 2])]);
            self.committer.commit(&mut self.db, &mut Vec::new(), &Arc::new(probe)).await.ok();
        }
    }

    /// The chores are the rows that nobody waits for: calls, and the deletion of finished
    /// deliveries. Only this task does them, so a lane's rows go in order.
    async fn commit(&mut self, mut batch: Vec<Pending>, does_chores: bool) -> Result<(), Error> {
        if !does_chores {
            return self.commit_apart(batch, Arc::default()).await;
        }
        let (mut chores, finished) = (Edits::default(), self.outbox.finished());
        finished.ids.iter().for_each(|id| chores.delete(Table::Deliveries, id.key()));
        let (calls, entries) = self.calls.add_to(&mut chores, self.clock.now());
        if !entries.is_empty() {
            batch.push(Pending::new(
                Proposal { entries, ..Proposal::default() },
                oneshot::channel().0,
            ));
        }
        if finished.has_caught_up
            && let Ok(review) =
                Proposal::about_the_network("reviewed", &Cause::Catalog, self.clock.now())
        {
            batch.push(Pending::new(review, oneshot::channel().0));
        }
        let outcome = self.commit_apart(batch, Arc::new(chores)).await;
        match outcome {
            Ok(()) => self.calls.written(&calls),
            Err(_) => self.outbox.put_back(finished),
        }
        outcome
    }

    /// Answers every proposal, and fails only in an outage. A batch whose data is refused is halved
    /// until the fault stands alone.
    async fn commit_apart(&mut self, batch: Vec<Pending>, chores: Arc<Edits>) -> Result<(), Error> {
        let mut parts = vec![(batch, chores)];
        while let Some((mut batch, chores)) = parts.pop() {
            if batch.is_empty() && chores.0.is_empty() {
                continue;
            }
            let Err(error) = self.committer.commit(&mut self.db, &mut batch, &chores).await else {
                continue;
            };
            match (&error, batch.len(), &chores.0[..]) {
                (Error::Unavailable(_), ..) => {
                    self.committer.note_failure(&error);
                    let rest = parts.into_iter().flat_map(|(batch, _)| batch);
                    batch.into_iter().chain(rest).for_each(|pending| pending.fail(error.clone()));
                    return Err(error);
                }
                (_, ..=1, []) => batch.into_iter().for_each(|pending| pending.fail(error.clone())),
                (_, count, []) => {
                    parts.extend([
                        (batch.split_off(count / 2), Arc::default()),
                        (batch, Arc::default()),
                    ]);
                }
                (Error::Stale, 0, _) => return Err(error),
                (_, 0, [(operation, row)]) => {
                    let (table, key) = (operation.1.name(), row.first());
                    tracing::error!(%error, table, ?key, "a row cannot be stored, and is dropped");
                }
                (_, 0, rows) => {
                    let (first, second) = rows.split_at(rows.len() / 2);
                    parts.extend(
                        [second, first].map(|half| (Vec::new(), Arc::new(Edits(half.to_vec())))),
                    );
                }
                _ => parts.extend([(Vec::new(), chores), (batch, Arc::default())]),
            }
        }
        Ok(())
    }
}
