//! Opening and closing the store.

use std::{
    collections::{BTreeSet, HashMap},
    sync::Arc,
};

use tokio::sync::{Mutex, mpsc, oneshot};

use super::{
    Backups, CallRecords, ChangeLog, Directory, Error, Health, Lane, Location, Provisioning,
    StoredCalls, Subscribers,
    cache::subscribers::Cache,
    commit::{
        direct::Direct,
        pace::Pace,
        sharing::Sharing,
        writer::{Job, Writer},
    },
    directory::census::Counter,
    outbox::lanes::{Outbox, Report},
    review::Reviews,
    sql::{connection::Connection, queries, readers::Readers, rows::Edits},
    vault::Vault,
};
use crate::{
    model::reactor::Reactors,
    runtime::{clock::Clock, idle, keyed_lock::KeyedLock, observe::Observer},
};

pub struct Setup {
    pub location: Location,
    pub vault: Arc<Vault>,
    pub clock: Arc<Clock>,
    pub observer: Arc<Observer>,
    pub cache_bytes: u64,
    pub max_deliveries: u32,
    pub log_length: u32,
    pub call_record_days: u16,
    pub commit_delay: std::time::Duration,
    pub reactors: Reactors,
}

/// The parts of an open store.
pub struct Store {
    pub subscribers: Arc<Subscribers>,
    pub provisioning: Arc<Provisioning>,
    pub directory: Arc<Directory>,
    pub backups: Arc<Backups>,
    pub change_log: Arc<ChangeLog>,
    pub call_records: Arc<CallRecords>,
    pub stored_calls: Arc<StoredCalls>,
    pub health: Arc<Health>,
    pub reviews: Arc<Reviews>,
    /// What the other nodes are told that this one can reach, by the names of `Delivery::routes`.
    pub routes: Arc<parking_lot::Mutex<BTreeSet<String>>>,
}

impl Store {
    /// Also returns the lanes that have something to deliver, as they open.
    pub async fn open(setup: Setup) -> Result<(Self, mpsc::UnboundedReceiver<Lane>), Error> {
        let Setup {
            location,
            vault,
            clock,
            observer,
            cache_bytes,
            max_deliveries,
            log_length,
            call_record_days,
            commit_delay,
            reactors,
        } = setup;
        let (file_lock, shared) = (location.lock()?, location.is_shared());
        let mut db = Connection::new(location.clone());
        db.migrate().await?;
        vault.check_key(&mut db).await?;
        let position = queries::position(&mut db).await?;
        let cache = Arc::new(Cache::new(cache_bytes, queries::catalog(&mut db).await?, position));
        let (jobs, queue) = mpsc::unbounded_channel();
        let owed = observer.metrics.queue("deliveries");
        let (outbox, lanes) =
            Outbox::new(report_to(jobs.downgrade()), (owed, max_deliveries), shared);
        observer.metrics.nodes.set(1);
        let mut writer = Writer {
            timeline: db.timeline.clone(),
            db,
            direct: match &location {
                Location::Sqlite(path) => Some(Direct::open(path)?),
                Location::Postgres(_) => None,
            },
            pace: Pace::new(commit_delay),
            inserts: HashMap::new(),
            shared,
            sharing: Sharing::default(),
            log_length: log_length.into(),
            calls: Arc::default(),
            call_record_days,
            trim_at: Default::default(),
            clock: clock.clone(),
            cache: cache.clone(),
            outbox: outbox.clone(),
            review_recorded: Arc::default(),
            observer: observer.clone(),
            cleanup: Edits::default(),
            has_caught_up: false,
            is_uncertain: false,
            is_failing: Arc::default(),
            file_lock,
        };
        if shared {
            writer.beat().await?;
        } else {
            for (id, delivery) in queries::deliveries(&mut writer.db, true.into()).await? {
                outbox.push(id, delivery, None);
            }
        }
        let connect = || Connection::new(location.clone());
        let readers = Arc::new(Readers::new(connect));
        let subscribers = Arc::new(Subscribers {
            clock,
            observer,
            cache: cache.clone(),
            readers: readers.clone(),
            outbox: outbox.clone(),
            reactors,
            jobs,
            locks: KeyedLock::default(),
            catalog_lock: Arc::default(),
            is_shared: shared,
        });
        let counter = Mutex::new(Counter { db: connect(), latest: None });
        let (review_recorded, is_failing) =
            (writer.review_recorded.clone(), writer.is_failing.clone());
        let store = Self {
            provisioning: Arc::new(Provisioning {
                subscribers: subscribers.clone(),
                vault: vault.clone(),
                import_lock: Mutex::default(),
            }),
            backups: Arc::new(Backups {
                subscribers: subscribers.clone(),
                vault: vault.clone(),
                location,
            }),
            directory: Arc::new(Directory { subscribers: subscribers.clone(), counter }),
            reviews: Arc::new(Reviews { subscribers: subscribers.clone(), review_recorded }),
            change_log: Arc::new(ChangeLog { cache, readers: readers.clone() }),
            call_records: Arc::new(CallRecords {
                unwritten: writer.calls.clone(),
                readers: readers.clone(),
            }),
            stored_calls: Arc::new(StoredCalls {
                unwritten: writer.calls.clone(),
                readers: readers.clone(),
                vault,
                clock: subscribers.clock.clone(),
                node: rand::random(),
                is_shared: shared,
            }),
            health: Arc::new(Health { readers, outbox, is_failing }),
            routes: writer.sharing.routes.clone(),
            subscribers,
        };
        tokio::spawn(idle::counted(writer.run(queue)));
        Ok((store, lanes))
    }

    /// Commits what is waiting, and lets go of the database.
    pub async fn close(&self) {
        self.subscribers.readers.close().await;
        self.directory.counter.lock().await.db.close().await;
        let (stop, stopped) = oneshot::channel();
        self.subscribers.jobs.send(Job::Stop(stop)).ok();
        stopped.await.ok();
    }
}

/// Weak, because the writer holds the outbox, and ends when its queue closes.
fn report_to(jobs: mpsc::WeakUnboundedSender<Job>) -> Box<dyn Fn(Report) + Send + Sync> {
    Box::new(move |report| {
        let job = match report {
            Report::Delivered(id) => Job::Delivered(id),
            Report::CaughtUp => Job::CaughtUp,
        };
        jobs.upgrade().and_then(|jobs| jobs.send(job).ok());
    })
}
