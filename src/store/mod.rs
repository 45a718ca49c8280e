//! All SQL, the cache and the change log.

mod backup;
mod cache;
mod calls;
mod change_log;
mod cluster;
mod commit;
mod directory;
mod lookup;
mod opening;
mod outbox;
mod provisioning;
mod review;
mod sql;
mod vault;

use std::{
    collections::{BTreeSet, HashMap},
    sync::{
        Arc,
        atomic::{AtomicBool, AtomicUsize, Ordering},
    },
};

use tokio::sync::{Mutex, MutexGuard, Notify, RwLock, mpsc, oneshot};
use tokio_util::sync::DropGuard;

pub use self::{
    backup::file::Restore,
    directory::census::Census,
    lookup::Found,
    opening::Setup,
    outbox::lanes::Lane,
    provisioning::{
        apply::{Precondition, Provision},
        import::Outcome,
    },
    sql::location::Location,
};
use self::{
    cache::subscribers::Cache,
    commit::{proposal::Proposal, writer::Job},
    outbox::lanes::Outbox,
    sql::{connection::Connection, queries},
    vault::Vault,
};
use crate::{
    model::{
        catalog::{Catalog, document::Kind},
        change::{Cause, Change, Reactor},
        delivery::Delivery,
        invalid::Invalid,
        record::Record,
        subscriber::credentials::{Credentials, Secrets},
        text::Id,
        time::Timestamp,
    },
    runtime::{
        clock::Clock,
        keyed_lock::Turns,
        observe::{Entry, Observer, Subject},
    },
};

/// How often a change is computed again when other nodes keep getting there first.
const ATTEMPTS: usize = 16;

#[derive(Clone, Debug, thiserror::Error)]
pub enum Error {
    #[error("{0}")]
    Invalid(#[from] Invalid),
    /// The object is not at the revision that the caller named.
    #[error("the object has changed since it was read")]
    Precondition,
    #[error("other nodes keep changing the same data")]
    Stale,
    #[error("the database refused the change: {0}")]
    Constraint(String),
    #[error("it was encrypted with another secret key")]
    WrongKey,
    #[error("a stored document is damaged: {0}")]
    Damaged(String),
    #[error("too many notifications are still to be sent")]
    Overloaded,
    #[error("{0}")]
    Unavailable(String),
}

impl Error {
    fn unavailable(cause: impl ToString) -> Self {
        Self::Unavailable(cause.to_string().replace('\n', " "))
    }
}

pub struct Store {
    clock: Arc<Clock>,
    cache: Arc<Cache>,
    outbox: Arc<Outbox>,
    calls: Arc<calls::Unwritten>,
    vault: Vault,
    reactors: Vec<Box<dyn Reactor>>,
    jobs: mpsc::UnboundedSender<Job>,
    readers: [Mutex<Connection>; 2],
    next_reader: AtomicUsize,
    turns: Turns<Id>,
    /// Changes of subscribers share it, and a change of the catalog has it alone. It is taken
    /// after the subscribers' turns, never before.
    catalog_lock: Arc<RwLock<()>>,
    /// One batch of an import is written at a time, so live traffic waits behind no more than that.
    bulk_turn: Mutex<()>,
    review_recorded: Arc<Notify>,
    location: Location,
    counter: Mutex<directory::census::Counter>,
    is_failing: Arc<AtomicBool>,
    routes: Arc<parking_lot::Mutex<BTreeSet<String>>>,
    observer: Arc<Observer>,
}

/// A change that is on disk. Its deliveries wait until this is dropped, so that the answer to the
/// request can leave first. It must not be held while anything else is awaited.
pub struct Committed<T> {
    pub value: T,
    pub changed: bool,
    pub gate: DropGuard,
}

impl Store {
    pub fn now(&self) -> Timestamp {
        self.clock.now()
    }

    pub fn catalog(&self) -> Arc<Catalog> {
        self.cache.catalog()
    }

    /// Tells of every new catalog.
    pub fn catalogs(&self) -> tokio::sync::watch::Receiver<Arc<Catalog>> {
        self.cache.catalogs()
    }

    pub fn secrets(&self, stored: &Credentials) -> Result<Secrets, Error> {
        self.vault.secrets(stored)
    }

    pub fn observer(&self) -> &Arc<Observer> {
        &self.observer
    }

    /// Tells the log and the user's trace what went wrong with a delivery.
    pub fn failed(&self, delivery: &Delivery, what: impl AsRef<str>) {
        let (what, (_, to)) = (what.as_ref(), delivery.addressee());
        let span = Some(tracing::Span::current()).filter(|span| !span.is_none());
        let span = span.unwrap_or_else(|| crate::runtime::observe::delivery_span(delivery));
        span.in_scope(|| tracing::warn!(to, "{}", what.replace(char::is_control, " ")));
        let entry = Entry::decision(what)
            .failed((!what.contains(to)).then(|| format!("it was for {to}")).as_deref());
        self.observer.traces.keep(&[Subject::name_of(&delivery.subscriber)], entry);
    }

    pub fn backlog(&self) -> outbox::lanes::Backlog {
        self.outbox.backlog()
    }

    /// Whether other nodes may use the database.
    pub fn is_shared(&self) -> bool {
        self.location.is_shared()
    }

    /// Tells the other nodes what this one can reach, by the names of `Delivery::routes`.
    pub fn announce(&self, routes: BTreeSet<String>) {
        *self.routes.lock() = routes;
    }

    /// Fails unless the database can be read, and took the latest write.
    pub async fn check(&self) -> Result<(), Error> {
        self.head().await?;
        match self.is_failing.load(Ordering::Relaxed) {
            true => Err(Error::unavailable("it cannot be written")),
            false => Ok(()),
        }
    }

    /// Returns when the cache has all that other nodes have committed so far.
    pub async fn catch_up(&self) -> Result<(), Error> {
        self.commit(Proposal { basis: i64::MAX, ..Proposal::default() }).await
    }

    /// The position of the log, as the database has it.
    pub async fn head(&self) -> Result<i64, Error> {
        queries::position(&mut *self.reader().await).await
    }

    /// An empty record stands for a subscriber that does not exist.
    pub async fn record(&self, id: &Id) -> Result<Arc<Record>, Error> {
        match self.cache.record(id) {
            Some(record) => {
                self.observer.metrics.cache_hits.inc();
                Ok(record)
            }
            None => Ok(Box::pin(self.records(std::slice::from_ref(id)))
                .await?
                .remove(id)
                .unwrap_or_default()),
        }
    }

    /// With the outcomes of legs that are known and not stored.
    pub async fn settled_record(&self, id: &Id) -> Result<Record, Error> {
        loop {
            let stored = self.record(id).await?;
            let mut settled = Record::clone(&stored);
            for registration in settled.registrations.iter_mut().filter(|_| !self.is_shared()) {
                Arc::make_mut(registration).settle(|lane| self.outbox.has_lane(lane));
            }
            if self.record(id).await?.registrations == stored.registrations {
                return Ok(settled);
            }
        }
    }

    /// Subscribers in the order of their ids.
    pub async fn page(&self, after: Option<&Id>, limit: usize) -> Result<Vec<Arc<Record>>, Error> {
        loop {
            let ids = queries::subscribers(&mut *self.reader().await, after, limit as u64).await?;
            let mut records = self.records(&ids).await?;
            // A page that a deletion made short would be taken for the last.
            if let Some(page) = ids.iter().map(|id| records.remove(id)).collect() {
                return Ok(page);
            }
        }
    }

    /// Those of these subscribers that exist, in the same order.
    pub async fn several(&self, ids: &[Id]) -> Result<Vec<Arc<Record>>, Error> {
        let mut records = self.records(ids).await?;
        Ok(ids.iter().filter_map(|id| records.remove(id)).collect())
    }

    /// Changes one subscriber, and returns when the change is on disk. If `edit` fails, nothing
    /// is stored. It may be run again on a newer record, so it must only edit the change.
    pub async fn update<T, E: From<Error>>(
        &self,
        id: &Id,
        cause: Cause,
        mut edit: impl FnMut(&mut Change) -> Result<T, E>,
    ) -> Result<Committed<T>, E> {
        let turn = self.turns.ticket(id.clone()).served().await;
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
    fn proposal(&self, locks: Box<dyn std::any::Any + Send + Sync>) -> Proposal {
        let (basis, at) = (self.cache.position(), self.now());
        Proposal { basis, at, locks: vec![locks], ..Proposal::default() }
    }

    /// Lets the services react to a change and adds it to the proposal, unless it is empty.
    fn propose(&self, proposal: &mut Proposal, mut change: Change) -> Result<bool, Error> {
        if change.notes.is_none() && self.observer.traces.wants_subscriber(&change.subscriber) {
            change.notes = Some(Vec::new());
        }
        change.backed_up = self.outbox.arrears.backed_up();
        self.reactors.iter().for_each(|reactor| reactor.react(&mut change));
        let parts = proposal.edits.add_record(&change.subscriber, &change.before, &change.after)?;
        if parts.is_empty() && change.deliveries.is_empty() {
            return Ok(false);
        }
        if !change.deliveries.is_empty()
            && change.cause.is_request()
            && self.outbox.arrears.is_full()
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

    async fn commit(&self, proposal: Proposal) -> Result<(), Error> {
        // On a shared database, only the writer can tell that there really is nothing to change.
        if proposal.entries.is_empty() && !self.is_shared() {
            return Ok(());
        }
        let (reply, outcome) = oneshot::channel();
        self.jobs.send(Job::Commit(Box::new(proposal), reply)).ok();
        outcome.await.unwrap_or_else(|_| Err(Error::unavailable("the node is stopping")))
    }

    async fn records(&self, ids: &[Id]) -> Result<HashMap<Id, Arc<Record>>, Error> {
        let basis = self.cache.position();
        let mut found: HashMap<_, _> =
            ids.iter().filter_map(|id| Some((id.clone(), self.cache.record(id)?))).collect();
        let missing: Vec<_> = ids.iter().filter(|id| !found.contains_key(id)).cloned().collect();
        self.observer.metrics.cache_hits.inc_by(found.len() as u64);
        self.observer.metrics.cache_misses.inc_by(missing.len() as u64);
        if !missing.is_empty() {
            for (id, record) in queries::records(&mut *self.reader().await, &missing).await? {
                let record = Arc::new(record);
                self.cache.fill(&id, &record, basis);
                found.insert(id, record);
            }
        }
        Ok(found)
    }

    async fn reader(&self) -> MutexGuard<'_, Connection> {
        let [even, odd] = &self.readers;
        let turn = self.next_reader.fetch_add(1, Ordering::Relaxed);
        if turn.is_multiple_of(2) { even } else { odd }.lock().await
    }
}
