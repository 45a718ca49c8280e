//! Lookups that wait for a connection together, and then share one query.

use std::{collections::HashMap, hash::Hash, sync::Arc};

use futures_util::future::BoxFuture;
use parking_lot::Mutex;
use tokio::sync::oneshot;

use super::{connection::Connection, pool::Pool, queries::KEYS_PER_QUERY};
use crate::{runtime::idle, store::Error};

type Query<K, V> =
    for<'a> fn(&'a mut Connection, &'a [K]) -> BoxFuture<'a, Result<HashMap<K, V>, Error>>;
type Reply<V> = oneshot::Sender<Result<Option<V>, Error>>;

pub struct Batches<K, V> {
    pool: Arc<Pool>,
    query: Query<K, V>,
    /// The backlogs of the requests bound it. While it has any, a task waits for a connection.
    waiting: Mutex<Vec<(K, Reply<V>)>>,
}

impl<K: Clone + Eq + Hash + Send + Sync + 'static, V: Clone + Send + 'static> Batches<K, V> {
    pub fn new(pool: Arc<Pool>, query: Query<K, V>) -> Arc<Self> {
        Arc::new(Self { pool, query, waiting: Mutex::default() })
    }

    /// The query that answers it begins after this call.
    pub async fn get(self: &Arc<Self>, key: K) -> Result<Option<V>, Error> {
        let (reply, outcome) = oneshot::channel();
        {
            let mut waiting = self.waiting.lock();
            waiting.push((key, reply));
            if waiting.len() == 1 {
                self.start();
            }
        }
        outcome.await.unwrap_or_else(|_| Err(Error::stopping()))
    }

    fn start(self: &Arc<Self>) {
        tokio::spawn(idle::counted(self.clone().serve()));
    }

    async fn serve(self: Arc<Self>) {
        let mut db = self.pool.take().await;
        let (keys, replies): (Vec<_>, Vec<_>) = {
            let mut waiting = self.waiting.lock();
            if waiting.len() > KEYS_PER_QUERY {
                self.start();
            }
            let count = waiting.len().min(KEYS_PER_QUERY);
            waiting.drain(..count).unzip()
        };
        let found = (self.query)(&mut db, &keys).await;
        for (key, reply) in keys.iter().zip(replies) {
            let outcome = match &found {
                Ok(found) => Ok(found.get(key).cloned()),
                Err(outage @ Error::Unavailable(_)) => Err(outage.clone()),
                // It may be the fault of another key.
                Err(_) => {
                    let alone = (self.query)(&mut db, std::slice::from_ref(key)).await;
                    alone.map(|mut found| found.remove(key))
                }
            };
            reply.send(outcome).ok();
        }
    }
}
