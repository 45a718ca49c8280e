//! Reading a subscriber, and the one way to change it.

use std::{collections::HashMap, sync::Arc};

use tokio::sync::{RwLock, mpsc, oneshot};
use tokio_util::sync::DropGuard;

use super::{
    Error,
    cache::subscribers::Cache,
    change_log,
    commit::writer::Job,
    outbox::lanes::Outbox,
    proposal::Proposal,
    sql::{queries, readers::Readers},
};
use crate::{
    model::{
        catalog::{Catalog, document::Kind},
        change::{Cause, Change},
        reactor::Reactors,
        record::Record,
        text::Id,
    },
    runtime::{clock::Clock, keyed_lock::KeyedLock, observe::Observer},
};

/// How often a change is computed again when other nodes keep getting there first.
pub(super) const ATTEMPTS: usize = 16;

/// The part of the store that services use, and that its other parts build on.
pub struct Subscribers {
    pub(super) clock: Arc<Clock>,
    pub(super) observer: Arc<Observer>,
    pub(super) cache: Arc<Cache>,
    pub(super) readers: Arc<Readers>,
    pub(super) outbox: Arc<Outbox>,
    pub(super) reactors: Reactors,
    pub(super) jobs: mpsc::UnboundedSender<Job>,
    pub(super) locks: KeyedLock<Id>,
    /// Changes of subscribers share it, and a change of the catalog has it alone. It is taken
    /// after the subscribers' locks, never before.
    pub(super) catalog_lock: Arc<RwLock<()>>,
    pub(super) is_shared: bool,
}

/// A change that is on disk. Its deliveries wait until this is dropped, so that the answer to the
/// request can leave first. It must not be held while anything else is awaited.
pub struct Committed<T> {
    pub value: T,
    pub changed: bool,
    pub gate: DropGuard,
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
        self.is_shared
    }

    /// Returns when the cache has all that other nodes have committed so far.
    pub(super) async fn catch_up(&self) -> Result<(), Error> {
        self.commit(Proposal { basis: i64::MAX, ..Proposal::default() }).await
    }

    /// An empty record stands for a subscriber that does not exist.
    pub async fn record(&self, id: &Id) -> Result<Arc<Record>, Error> {
        match self.cached_record(id) {
            Some(record) => Ok(record),
            None => Ok(Box::pin(self.records(std::slice::from_ref(id)))
                .await?
                .remove(id)
                .unwrap_or_default()),
        }
    }

    pub fn cached_record(&self, id: &Id) -> Option<Arc<Record>> {
        let record = self.cache.record(id)?;
        self.observer.metrics.cache_hits.inc();
        Some(record)
    }

    /// Changes one subscriber, and returns when the change is on disk. If `edit` fails, nothing
    /// is stored. It may be run again on a newer record, so it must only edit the change.
    pub async fn update<T, E: From<Error>>(
        &self,
        id: &Id,
        cause: Cause,
        mut edit: impl FnMut(&mut Change) -> Result<T, E>,
    ) -> Result<Committed<T>, E> {
        let turn = self.locks.ticket(id.clone()).served().await;
        let locks = Arc::new((turn, self.catalog_lock.clone().read_owned().await));
        for _ in 0..ATTEMPTS {
            let mut proposal = self.proposal(Box::new(locks.clone()));
            proposal.read.push(id.clone());
            let (before, catalog) = (self.record(id).await?, self.catalog());
            let mut change = Change::new(id.clone(), before, cause.clone(), proposal.at, catalog);
            change.notes = self.observer.traces.wants_subscriber(id).then(Vec::new);
            let value = edit(&mut change);
            // A refusal is checked too, since it may rest on what another node has changed.
            let changed = value.is_ok() && self.propose(&mut proposal, change)?;
            let gate = proposal.gate.clone().drop_guard();
            match self.commit(proposal).await {
                Err(Error::Stale) => {}
                outcome => {
                    return outcome.map_err(E::from).and(value).map(|value| Committed {
                        value,
                        changed,
                        gate,
                    });
                }
            }
        }
        Err(Error::Stale.into())
    }

    /// To be made before anything that the proposal rests on is read.
    pub(super) fn proposal(&self, locks: Box<dyn std::any::Any + Send + Sync>) -> Proposal {
        let (basis, at) = (self.cache.position(), self.clock.now());
        Proposal { basis, at, locks: vec![locks], ..Proposal::default() }
    }

    /// Lets the services react to a change and adds it to the proposal, unless it is empty.
    pub(super) fn propose(
        &self,
        proposal: &mut Proposal,
        mut change: Change,
    ) -> Result<bool, Error> {
        if change.notes.is_none() && self.observer.traces.wants_subscriber(&change.subscriber) {
            change.notes = Some(Vec::new());
        }
        change.backed_up = self.outbox.quota.backed_up();
        self.reactors.react(&mut change);
        let parts = proposal.edits.add_record(&change.subscriber, &change.before, &change.after)?;
        if parts.is_empty() && change.deliveries.is_empty() {
            return Ok(false);
        }
        if !change.deliveries.is_empty() && change.cause.is_request() && self.outbox.quota.is_full()
        {
            return Err(Error::Overloaded);
        }
        if let Some(notes) = change.notes.take() {
            let all = notes.into_iter().chain(change_log::in_words(&change, &parts));
            proposal.notes.extend(all.map(|note| (change.subscriber.clone(), note)));
        }
        let entry = change_log::of_subscriber(&change, &parts)?;
        proposal.entries.push((Kind::Subscriber.name(), change.subscriber.clone(), entry));
        proposal.provisions |= parts.contains(&"provisioned") && change.after.provisioned.is_some();
        proposal.records.push((change.subscriber, Arc::new(change.after)));
        proposal.deliveries.append(&mut change.deliveries);
        Ok(true)
    }

    pub(super) async fn commit(&self, proposal: Proposal) -> Result<(), Error> {
        // On a shared database, only the writer can tell that there really is nothing to change.
        if proposal.entries.is_empty() && !self.is_shared() {
            return Ok(());
        }
        let (reply, outcome) = oneshot::channel();
        self.jobs.send(Job::Commit(Box::new(proposal), reply)).ok();
        outcome.await.unwrap_or_else(|_| Err(Error::unavailable("the node is stopping")))
    }

    pub(super) async fn records(&self, ids: &[Id]) -> Result<HashMap<Id, Arc<Record>>, Error> {
        let basis = self.cache.position();
        let mut found: HashMap<_, _> =
            ids.iter().filter_map(|id| Some((id.clone(), self.cache.record(id)?))).collect();
        let missing: Vec<_> = ids.iter().filter(|id| !found.contains_key(id)).cloned().collect();
        self.observer.metrics.cache_hits.inc_by(found.len() as u64);
        self.observer.metrics.cache_misses.inc_by(missing.len() as u64);
        if !missing.is_empty() {
            for (id, record) in queries::records(&mut *self.readers.take().await, &missing).await? {
                let record = Arc::new(record);
                self.cache.fill(&id, &record, basis);
                found.insert(id, record);
            }
        }
        Ok(found)
    }
}
