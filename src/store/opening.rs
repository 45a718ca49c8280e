//! Opening and closing the store.

use std::{collections::HashMap, sync::Arc};

use tokio::sync::{Mutex, mpsc, oneshot};

use super::{
    Error, Lane, Location, Store,
    cache::subscribers::Cache,
    commit::{
        direct::Direct,
        pace::Pace,
        sharing::Sharing,
        writer::{Job, Writer},
    },
    directory::census::Counter,
    outbox::lanes::Outbox,
    sql::{connection::Connection, queries, rows::Edits},
    vault::Vault,
};
use crate::{
    model::change::Reactor,
    runtime::{clock::Clock, keyed_lock::Turns, observe::Observer},
};

pub struct Setup {
    pub location: Location,
    pub key: [u8; 32],
    pub cache_bytes: u64,
    pub max_deliveries: u32,
    pub log_length: u32,
    pub call_record_days: u16,
    pub commit_delay: std::time::Duration,
    pub reactors: Vec<Box<dyn Reactor>>,
}

impl Store {
    /// Also returns the lanes that have something to deliver, as they open.
    pub async fn open(setup: Setup) -> Result<(Arc<Self>, mpsc::UnboundedReceiver<Lane>), Error> {
        let Setup {
            location,
            key,
            cache_bytes,
            max_deliveries,
            log_length,
            call_record_days,
            commit_delay,
            reactors,
        } = setup;
        let (file_lock, shared) = (location.lock()?, location.is_shared());
        let (mut db, vault) = (Connection::new(location.clone()), Vault::new(&key));
        db.migrate().await?;
        vault.check_key(&mut db).await?;
        let position = queries::position(&mut db).await?;
        let cache = Arc::new(Cache::new(cache_bytes, queries::catalog(&mut db).await?, position));
        let ((jobs, queue), observer) = (mpsc::unbounded_channel(), Arc::<Observer>::default());
        let owed = observer.metrics.queue("deliveries");
        let (outbox, lanes) = Outbox::new(jobs.downgrade(), (owed, max_deliveries), shared);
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
            clock: Arc::new(Clock::new()),
            cache: cache.clone(),
            outbox: outbox.clone(),
            review_recorded: Arc::default(),
            observer: observer.clone(),
            cleanup: Edits::default(),
            is_relieved: false,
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
        let store = Self {
            clock: writer.clock.clone(),
            cache,
            outbox,
            calls: writer.calls.clone(),
            vault,
            reactors,
            jobs,
            readers: std::array::from_fn(|_| Mutex::new(Connection::new(location.clone()))),
            next_reader: 0.into(),
            turns: Turns::default(),
            catalog_lock: Arc::default(),
            bulk_turn: Mutex::default(),
            review_recorded: writer.review_recorded.clone(),
            counter: Mutex::new(Counter { db: Connection::new(location.clone()), latest: None }),
            is_failing: writer.is_failing.clone(),
            routes: writer.sharing.routes.clone(),
            location,
            observer,
        };
        tokio::spawn(writer.run(queue));
        Ok((Arc::new(store), lanes))
    }

    /// Commits what is waiting, and lets go of the database.
    pub async fn close(&self) {
        for reader in &self.readers {
            reader.lock().await.close().await;
        }
        self.counter.lock().await.db.close().await;
        let (stop, stopped) = oneshot::channel();
        self.jobs.send(Job::Stop(stop)).ok();
        stopped.await.ok();
    }
}
