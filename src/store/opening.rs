//! Opening and closing the store.

use std::{collections::BTreeSet, fs::File, sync::Arc, time::Duration};

use futures_util::FutureExt;
use tokio::sync::{Mutex, mpsc};

use super::{
    Backups, CallRecords, ChangeLog, Directory, Error, Health, Lane, Location, Provisioning,
    StoredCalls, Subscribers,
    cache::subscribers::Cache,
    calls::{Accounting, CallEvents, Unwritten},
    cluster::{
        handover::Handover,
        heartbeat::Heartbeat,
        membership::{Membership, NOBODY},
    },
    commit::{
        committer::Committer,
        pace::Pace,
        writer::{Job, Writer},
    },
    damage::Damage,
    directory::census::Counter,
    log::follower::Follower,
    outbox::{lanes::Outbox, quota::OutboxQuota, stored},
    retention::Retention,
    review::Reviews,
    sql::{batches::Batches, connection::Connection, migrations, pool::Pool, queries, records},
    vault::Vault,
};
use crate::{
    model::reactor::Reactors,
    runtime::{clock::Clock, idle, keyed_lock::KeyedLock, observe::Observer, tasks::Tasks},
};

/// A database of the present format, whose secrets the vault opens.
pub struct Database {
    location: Location,
    db: Connection,
    file_lock: Option<File>,
    vault: Arc<Vault>,
    /// What dialog tokens and temporary GRUUs are made with. It outlasts a change of the key.
    pub signing_secret: [u8; 32],
}

impl Database {
    pub async fn open(location: Location, vault: Arc<Vault>) -> Result<Self, Error> {
        let file_lock = location.lock()?;
        let mut db = migrations::migrate(&location).await?;
        let signing_secret = vault.unlock(&mut db).await?;
        Ok(Self { location, db, file_lock, vault, signing_secret })
    }
}

pub struct Setup {
    pub domain: String,
    pub clock: Arc<Clock>,
    pub observer: Arc<Observer>,
    pub cache_bytes: u64,
    pub max_deliveries: u32,
    pub log_length: u32,
    pub call_record_days: u16,
    pub history_days: u16,
    pub commit_delay: Duration,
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
    tasks: Tasks,
}

impl Store {
    /// Also returns the lanes that have something to deliver, as they open.
    pub async fn start(
        database: Database,
        setup: Setup,
    ) -> Result<(Self, mpsc::UnboundedReceiver<Lane>), Error> {
        let Database { location, mut db, file_lock, vault, .. } = database;
        let Setup { clock, observer, reactors, .. } = setup;
        let (is_shared, pool) = (location.is_shared(), Pool::new(location.clone()));
        let (outbox, lanes) =
            Outbox::new(OutboxQuota::new(observer.clone(), setup.max_deliveries), is_shared);
        let (cache, damage) = (Arc::new(Cache::new(setup.cache_bytes)), Arc::<Damage>::default());
        let membership = Membership::new(is_shared, outbox.clone(), damage.clone());
        let memory = (cache.clone(), membership.clone(), damage.clone());
        let committer = Arc::new(Committer {
            follower: Follower::start(pool.connection(), memory, (vault.clone(), clock.clone()))
                .await?,
            cache: cache.clone(),
            membership: membership.clone(),
            observer: observer.clone(),
            is_failing: false.into(),
        });
        observer.metrics.nodes.set(1);
        let tasks = Tasks::default();
        if is_shared {
            let (db, committer, vault, clock) =
                (pool.connection(), committer.clone(), vault.clone(), clock.clone());
            let mut heartbeat = Heartbeat { db, committer, vault, clock, is_cut_off: false };
            heartbeat.beat().await?;
            tasks.spawn(heartbeat.run());
        } else {
            let owed = membership.readable(stored::all(&mut db).await?);
            cache.raise_version(owed.last().map_or(0, |(id, ..)| id.version));
            membership.send(NOBODY, owed, &None);
        }
        let ((jobs, queue), calls) = (mpsc::unbounded_channel(), Arc::<Unwritten>::default());
        let writer = Writer {
            db,
            committer: committer.clone(),
            pace: Pace::new(setup.commit_delay),
            clock: clock.clone(),
            outbox: outbox.clone(),
            calls: calls.clone(),
            file_lock,
        };
        tokio::spawn(idle::counted(writer.run(queue)));
        let record_reads = Batches::new(pool.clone(), |db, ids| records::load(db, ids).boxed());
        let owner_reads =
            Batches::new(pool.clone(), |db, names| queries::owners(db, names).boxed());
        let subscribers = Arc::new(Subscribers {
            domain: setup.domain,
            clock,
            observer: observer.into(),
            cache: cache.into(),
            damage,
            locking_pool: Pool::new(location).into(),
            record_reads: record_reads.into(),
            owner_reads: owner_reads.into(),
            pool: pool.into(),
            outbox: outbox.into(),
            reactors,
            committer: committer.clone().into(),
            jobs: jobs.into(),
            locks: KeyedLock::default(),
            catalog_lock: Arc::default(),
        });
        if is_shared {
            tasks.spawn(committer.follower.clone().run(committer));
            tasks.spawn(Handover(subscribers.clone()).run());
        }
        let Setup { log_length, call_record_days, history_days, .. } = setup;
        let retention = Retention {
            subscribers: subscribers.clone(),
            log_length: log_length.into(),
            call_record_days,
            history_days,
        };
        let retention = Arc::new(retention);
        tasks.spawn(retention.clone().trim_log());
        tasks.spawn(retention.clone().trim_tails());
        tasks.spawn(retention.trim_records());
        Ok((Self::of_parts(subscribers, vault, calls, tasks), lanes))
    }

    fn of_parts(
        subscribers: Arc<Subscribers>,
        vault: Arc<Vault>,
        calls: Arc<Unwritten>,
        tasks: Tasks,
    ) -> Self {
        let Subscribers { committer, clock, damage, .. } = &*subscribers;
        let pool = &*subscribers.pool;
        let counter = Mutex::new(Counter { db: pool.connection(), latest: None });
        let (import_lock, rotation_lock) = Default::default();
        let events = CallEvents::new(subscribers.clone());
        tasks.spawn(events.clone().run());
        let accounting = Accounting::new(subscribers.clone());
        tasks.spawn(accounting.clone().run());
        Self {
            provisioning: Arc::new(Provisioning {
                subscribers: subscribers.clone(),
                vault: vault.clone(),
                import_lock,
                rotation_lock,
            }),
            backups: Arc::new(Backups { subscribers: subscribers.clone(), vault: vault.clone() }),
            directory: Arc::new(Directory { subscribers: subscribers.clone(), counter }),
            reviews: Arc::new(Reviews { subscribers: subscribers.clone() }),
            change_log: Arc::new(ChangeLog {
                follower: committer.follower.clone(),
                pool: pool.clone(),
            }),
            call_records: Arc::new(CallRecords {
                unwritten: calls.clone(),
                pool: pool.clone(),
                damage: damage.clone(),
                events,
            }),
            stored_calls: Arc::new(StoredCalls {
                accounting,
                unwritten: calls,
                pool: pool.clone(),
                vault,
                clock: clock.clone(),
                node: rand::random(),
            }),
            health: Arc::new(Health { subscribers: subscribers.clone() }),
            routes: committer.membership.routes.clone(),
            subscribers,
            tasks,
        }
    }

    /// Commits what is waiting, and lets go of the database.
    pub async fn close(&self) {
        self.tasks.stop().await;
        self.stored_calls.accounting.flush().await.ok();
        self.call_records.events.flush().await.ok();
        self.subscribers.pool.close().await;
        self.directory.counter.lock().await.db.close().await;
        self.subscribers.ask(Job::Stop).await.ok();
        self.subscribers.locking_pool.close().await;
        self.subscribers.committer.follower.close().await;
    }
}

impl Drop for Store {
    fn drop(&mut self) {
        self.tasks.cancel();
    }
}
