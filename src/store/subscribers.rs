//! The one way to change a subscriber.

use std::{any::Any, sync::Arc};

use tokio::sync::{RwLock, mpsc, oneshot};
use tokio_util::sync::{CancellationToken, DropGuard};

use super::{
    Error,
    cache::subscribers::Cache,
    commit::{
        batch::{Pending, Reply},
        committer::Committer,
        locking,
        proposal::Proposal,
        writer::Job,
    },
    damage::Damage,
    history,
    log::{derived::Written, entries},
    outbox::{lanes::Outbox, webhooks},
    sql::{batches::Batches, edits::Edits, pool::Pool, records::Loaded, value::Row},
};
use crate::{
    model::{
        catalog::{Catalog, document::Kind},
        change::{Cause, Change, Lanes},
        delivery::{Delivery, Message},
        identity::claim::Claim,
        reactor::Reactors,
        record::Record,
        subscriber::SubscriberStatus,
        text::Id,
    },
    runtime::{
        clock::Clock,
        idle,
        keyed_lock::{KeyedLock, Ticket},
        observe::Observer,
        opaque::Opaque,
    },
};

/// How often a change is computed again when other nodes keep getting there first.
pub(super) const ATTEMPTS: usize = 8;
/// After so many, it locks what it rests on.
const OPTIMISTIC_ATTEMPTS: usize = 2;

/// The part of the store that services use, and that its other parts build on.
pub struct Subscribers {
    /// That of the users, in which local numbers are read.
    pub(super) domain: String,
    pub(super) clock: Arc<Clock>,
    pub(super) observer: Opaque<Arc<Observer>>,
    pub(super) cache: Opaque<Arc<Cache>>,
    pub(super) damage: Arc<Damage>,
    pub(super) pool: Opaque<Arc<Pool>>,
    /// Apart from `pool`, since whoever holds a lock must still be able to read.
    pub(super) locking_pool: Opaque<Arc<Pool>>,
    pub(super) record_reads: Opaque<Arc<Batches<Id, Loaded>>>,
    pub(super) owner_reads: Opaque<Arc<Batches<Claim, Id>>>,
    pub(super) outbox: Opaque<Arc<Outbox>>,
    pub(super) reactors: Reactors,
    pub(super) committer: Opaque<Arc<Committer>>,
    pub(super) jobs: Opaque<mpsc::UnboundedSender<Job>>,
    pub(super) locks: KeyedLock<Id>,
    /// Changes of subscribers share it, and a change of the catalog has it alone. It is taken
    /// after the subscribers' locks, never before.
    pub(super) catalog_lock: Arc<RwLock<()>>,
}

/// A change that is on disk. Its deliveries wait until this is dropped, so that the answer to the
/// request can leave first. It must not be held while anything else is awaited.
pub struct Committed<T> {
    pub value: T,
    pub changed: bool,
    pub gate: DropGuard,
}

/// What a proposal is going to rest on.
pub(super) struct Attempt<'a> {
    /// Counted from 0.
    pub number: usize,
    pub subscribers: &'a [Id],
    pub changes_catalog: bool,
    /// This node's own, which the caller has taken.
    pub locks: Arc<dyn Any + Send + Sync>,
}

impl Subscribers {
    pub fn catalog(&self) -> Arc<Catalog> {
        self.cache.catalog()
    }

    /// Tells of every new catalog.
    pub fn catalogs(&self) -> tokio::sync::watch::Receiver<Arc<Catalog>> {
        self.cache.catalogs()
    }

    /// Whether other nodes may use the database.
    pub fn is_shared(&self) -> bool {
        self.committer.membership.is_shared
    }

    /// Changes one subscriber, and returns when the change is on disk. If `edit` fails, nothing
    /// is stored. It may be run again on a newer record, so it must only edit the change.
    pub async fn update<T, E: From<Error>>(
        &self,
        id: &Id,
        cause: Cause,
        mut edit: impl FnMut(&mut Change) -> Result<T, E>,
    ) -> Result<Committed<T>, E> {
        let locks = self.lock_one(id).await;
        for number in 0..ATTEMPTS {
            let (proposal, mut change) =
                Box::pin(self.begin_change(id, &cause, number, &locks)).await?;
            let value = edit(&mut change);
            // A refusal is checked too, since it may rest on what another node has changed.
            match Box::pin(self.finish_change(proposal, value.is_ok().then_some(change))).await {
                Err(Error::Stale) => {}
                outcome => {
                    let (changed, gate) = outcome?;
                    return value.map(|value| Committed { value, changed, gate });
                }
            }
        }
        Err(Error::Stale.into())
    }

    /// The same for what calls cause, with rows of their own in the commit.
    pub(super) async fn update_with(
        &self,
        id: &Id,
        edits: &Edits,
        edit: impl Fn(&mut Change) -> Result<(), Error>,
    ) -> Result<(), Error> {
        let locks = self.lock_one(id).await;
        for number in 0..ATTEMPTS {
            let (mut proposal, mut change) =
                self.begin_change(id, &Cause::Call, number, &locks).await?;
            proposal.edits.0.extend_from_slice(&edits.0);
            edit(&mut change)?;
            match self.finish_change(proposal, Some(change)).await {
                Err(Error::Stale) => {}
                outcome => return outcome.map(drop),
            }
        }
        Err(Error::Stale)
    }

    async fn lock_one(&self, id: &Id) -> Arc<dyn Any + Send + Sync> {
        let turn = self.locks.ticket(id.clone()).served().await;
        Arc::new((turn, self.catalog_lock.clone().read_owned().await))
    }

    async fn begin_change(
        &self,
        id: &Id,
        cause: &Cause,
        number: usize,
        locks: &Arc<dyn Any + Send + Sync>,
    ) -> Result<(Proposal, Change), Error> {
        let subscribers = std::slice::from_ref(id);
        let attempt = Attempt { number, subscribers, changes_catalog: false, locks: locks.clone() };
        let (mut proposal, catalog) = self.proposal(attempt).await?;
        let before = self.record(id).await?;
        proposal.rests_on(id, before.version);
        let mut change = Change::new(id.clone(), before, cause.clone(), proposal.at, catalog);
        change.notes = self.observer.traces.wants_subscriber(id).then(Vec::new);
        change.lanes = self.lanes();
        Ok((proposal, change))
    }

    fn lanes(&self) -> Option<Arc<dyn Lanes>> {
        (!self.is_shared()).then(|| self.outbox.clone() as _)
    }

    async fn finish_change(
        &self,
        mut proposal: Proposal,
        mut change: Option<Change>,
    ) -> Result<(bool, DropGuard), Error> {
        change
            .iter_mut()
            .flat_map(|change| change.answer.take())
            .for_each(|answer| proposal.keep(answer));
        let changed =
            change.map_or(Ok(false), |change| self.propose(&mut proposal, change, None))?;
        let gate = proposal.gate.get_or_insert_default().clone().drop_guard();
        self.commit(proposal).await.map(|()| (changed, gate))
    }

    /// Waits until no other change of these subscribers is under way on this node.
    pub(super) async fn turns(&self, ids: &[Id]) -> Vec<Ticket<Id>> {
        let mut turns = Vec::new();
        for ticket in self.locks.tickets(ids.iter().cloned()) {
            turns.push(ticket.served().await);
        }
        turns
    }

    /// To be made before any subscriber is read, since a restore replaces them with the catalog.
    pub(super) async fn proposal(
        &self,
        attempt: Attempt<'_>,
    ) -> Result<(Proposal, Arc<Catalog>), Error> {
        let mut transaction = None;
        if attempt.number >= OPTIMISTIC_ATTEMPTS && self.is_shared() {
            transaction = Some(Box::pin(self.lock_in_database(&attempt)).await?);
        }
        let (epoch, catalog) = (self.cache.epoch(), self.catalog());
        let proposal = Proposal {
            epoch,
            at: self.clock.now(),
            catalog_version: Some(catalog.version),
            version: self.cache.next_version(),
            gate: Some(CancellationToken::new()),
            locks: Some(attempt.locks),
            transaction,
            ..Proposal::default()
        };
        Ok((proposal, catalog))
    }

    async fn lock_in_database(
        &self,
        attempt: &Attempt<'_>,
    ) -> Result<super::sql::pool::Pooled, Error> {
        let mut db = self.locking_pool.take().await;
        self.committer.follower.check_timeline(&mut db).await?;
        let locked = locking::lock(&mut db, attempt.subscribers, attempt.changes_catalog).await?;
        self.committer.follower.reach_catalog(locked.catalog_version).await?;
        attempt.subscribers.iter().for_each(|id| self.cache.forget(id));
        Ok(db)
    }

    /// Lets the services react to a change and adds it to the proposal, unless it is empty.
    /// A subscriber that is `damaged` is written anew, without its unreadable rows.
    pub(super) fn propose(
        &self,
        proposal: &mut Proposal,
        mut change: Change,
        damaged: Option<&Loaded>,
    ) -> Result<bool, Error> {
        if change.notes.is_none() && self.observer.traces.wants_subscriber(&change.subscriber) {
            change.notes = Some(Vec::new());
        }
        change.lanes = change.lanes.or_else(|| self.lanes());
        change.backed_up = self.outbox.quota.backed_up();
        self.reactors.react(&mut change);
        if damaged.is_some() && change.after.provisioned.is_none() {
            // Reactors that do not know its identities cannot end what belongs to them.
            change.after = Record::default();
        }
        if !change.deliveries.is_empty() && change.cause.is_request() && self.outbox.quota.is_full()
        {
            return Err(Error::Overloaded);
        }
        let is_acr = |delivery: &Delivery| matches!(delivery.message, Message::Accounting { .. });
        let only_announces = change.announced.is_some() && change.deliveries.iter().all(is_acr);
        if let Some((events, position)) = change.announced.take() {
            let events = events.into_iter().map(Written::of).collect::<Result<Vec<_>, _>>()?;
            webhooks::add(
                &mut change,
                (&events, position),
                &self.outbox.quota,
                &mut proposal.posted,
            )?;
        }
        let (id, stored) =
            (&change.subscriber, damaged.map_or(&*change.before, |loaded| &loaded.record));
        let parts = match damaged {
            None => proposal.edits.add_record(id, stored, &change.after)?,
            Some(_) => {
                proposal.edits.clear_record(id);
                proposal.edits.add_record(id, &Record::default(), &change.after)?;
                proposal.summary.mended.push(id.clone());
                Edits::default().add_record(id, stored, &change.after)?
            }
        };
        if parts.is_empty() && change.deliveries.is_empty() && damaged.is_none() {
            return Ok(false);
        }
        if !(only_announces && parts.is_empty()) {
            let events = self.describe(proposal, &mut change, &parts, damaged)?;
            let position = self.cache.position();
            webhooks::add(
                &mut change,
                (&events, position),
                &self.outbox.quota,
                &mut proposal.posted,
            )?;
        }
        proposal.deliveries.append(&mut change.deliveries);
        let after = Record { version: proposal.version, ..change.after };
        proposal
            .changed
            .push((change.subscriber, after.provisioned.is_some().then(|| Arc::new(after))));
        Ok(true)
    }

    /// Tells the history, the change log, the traces and the other nodes. Returns the events.
    fn describe(
        &self,
        proposal: &mut Proposal,
        change: &mut Change,
        parts: &[&str],
        damaged: Option<&Loaded>,
    ) -> Result<Vec<Written>, Error> {
        if std::mem::take(&mut change.is_resynchronisation) {
            self.observer.traces.note_resynchronisation(&change.subscriber);
        }
        let (notes, change) = (change.notes.take(), &*change);
        let (id, stored) =
            (&change.subscriber, damaged.map_or(&*change.before, |loaded| &loaded.record));
        let action = entries::action(
            stored.provisioned.is_some() || damaged.is_some(),
            change.after.provisioned.is_some(),
        );
        if parts.contains(&"provisioned") || damaged.is_some() {
            let known = if damaged.is_some() { &Record::default() } else { stored };
            proposal.summary.add_identities(known, &change.after);
            history::entry::add_subscriber(proposal, change, action, damaged)?;
            if self.observer.traces.is_active() && change.after.provisioned.is_some() {
                proposal.renamed.push((id.clone(), change.after.clone()));
            }
            let is_active = |record: &Record| record.status() == SubscriberStatus::Active;
            if stored.provisioned.is_some() && is_active(stored) && !is_active(&change.after) {
                proposal.summary.suspended.push(id.clone());
            }
        }
        let (description, events) =
            entries::of_subscriber(change, action, (parts, proposal.version))?;
        proposal.entries.push(entries::line(
            change.at,
            Kind::Subscriber.name(),
            id.as_str(),
            &description,
        ));
        if let Some(notes) = notes {
            let all = notes.into_iter().chain(entries::in_words(change, action, parts));
            proposal.notes.extend(all.map(|note| (id.clone(), note)));
        }
        Ok(events)
    }

    pub(super) async fn commit(&self, mut proposal: Proposal) -> Result<(), Error> {
        // On a shared database, only the database can tell that there really is nothing to change.
        if !proposal.writes() && !self.is_shared() {
            return Ok(());
        }
        let Some(db) = proposal.transaction.take() else {
            return self.ask(|reply| Job::Commit(Box::new(Pending::new(proposal, reply)))).await;
        };
        let (reply, outcome) = oneshot::channel();
        // It goes on even if the proposer stops waiting.
        tokio::spawn(idle::counted(locking::commit(
            self.committer.clone(),
            db,
            Pending::new(proposal, reply),
        )));
        outcome.await.unwrap_or_else(|_| Err(Error::stopping()))
    }

    /// See [`OutboxQuota::take_left_out`](super::outbox::quota::OutboxQuota::take_left_out).
    pub fn take_left_out(&self, webhook: &Id) -> bool {
        self.outbox.quota.take_left_out(webhook)
    }

    /// Runs a statement that writes what no cache holds.
    pub(super) async fn execute(&self, sql: &str, values: Row) -> Result<(), Error> {
        match self.is_shared() {
            true => self.pool.take().await.query(sql, values).await.map(drop),
            false => self.ask(|reply| Job::Run(sql.into(), values, reply)).await,
        }
    }

    /// The writer has the job at once, whenever its outcome is awaited.
    pub(super) fn ask(
        &self,
        job: impl FnOnce(Reply) -> Job,
    ) -> impl Future<Output = Result<(), Error>> + 'static {
        let (reply, outcome) = oneshot::channel();
        self.jobs.send(job(reply)).ok();
        answer(outcome)
    }
}

async fn answer(outcome: oneshot::Receiver<Result<(), Error>>) -> Result<(), Error> {
    outcome.await.unwrap_or_else(|_| Err(Error::stopping()))
}
