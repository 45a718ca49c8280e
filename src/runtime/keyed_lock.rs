//! A lock per key, granted in the order in which it was asked for.

use std::{collections::VecDeque, hash::Hash, sync::Arc};

use foldhash::HashMap;
use parking_lot::Mutex;
use tokio::sync::Notify;

type Queues<K> = Mutex<HashMap<K, Waiting>>;
/// Those behind the one whose turn it is. Usually there are none, and nothing is allocated.
type Waiting = VecDeque<Arc<Notify>>;

pub struct KeyedLock<K>(Arc<Queues<K>>);

/// A place in the queue of one key. Dropping it, served or not, lets the next one move up.
pub struct Ticket<K: Hash + Eq> {
    queues: Arc<Queues<K>>,
    key: K,
    /// `None` if it did not have to wait.
    called: Option<Arc<Notify>>,
}

impl<K> Default for KeyedLock<K> {
    fn default() -> Self {
        Self(Arc::default())
    }
}

impl<K: Hash + Eq + Clone> KeyedLock<K> {
    /// Joins the queue now. Unlike a mutex's, the order does not depend on when a task first runs.
    pub fn ticket(&self, key: K) -> Ticket<K> {
        self.join(&mut self.0.lock(), key)
    }

    /// `None` if the queue has `limit` tickets already.
    pub fn ticket_among(&self, key: K, limit: usize) -> Option<Ticket<K>> {
        let mut queues = self.0.lock();
        queues
            .get(&key)
            .is_none_or(|queue| queue.len() + 1 < limit)
            .then(|| self.join(&mut queues, key))
    }

    /// Joins the queues of distinct keys in one step, so two such callers cannot deadlock.
    pub fn tickets(&self, keys: impl IntoIterator<Item = K>) -> Vec<Ticket<K>> {
        let mut queues = self.0.lock();
        keys.into_iter().map(|key| self.join(&mut queues, key)).collect()
    }

    fn join(&self, queues: &mut HashMap<K, Waiting>, key: K) -> Ticket<K> {
        let mut called = None;
        queues
            .entry(key.clone())
            .and_modify(|queue| queue.push_back(Arc::clone(called.insert(Arc::default()))))
            .or_default();
        Ticket { queues: self.0.clone(), key, called }
    }
}

impl<K: Hash + Eq> Ticket<K> {
    /// Waits until every earlier ticket is dropped.
    pub async fn served(self) -> Self {
        if let Some(called) = &self.called {
            called.notified().await;
        }
        self
    }
}

impl<K: Hash + Eq> Drop for Ticket<K> {
    fn drop(&mut self) {
        let mut queues = self.queues.lock();
        let Some(queue) = queues.get_mut(&self.key) else { return };
        let ours = self.called.as_ref();
        match ours.and_then(|ours| queue.iter().position(|called| Arc::ptr_eq(called, ours))) {
            Some(place) => drop(queue.remove(place)),
            None => match queue.pop_front() {
                Some(next) => next.notify_one(),
                None => drop(queues.remove(&self.key)),
            },
        }
    }
}

#[cfg(test)]
mod tests {
    use futures_util::FutureExt;

    use super::*;

    #[test]
    fn tickets_are_served_in_order_and_one_that_leaves_holds_nobody_up() {
        let turns = KeyedLock::default();
        let [first, second, third] = ["a", "a", "a"].map(|key| turns.ticket(key));
        let mut third = Box::pin(third.served());
        assert!(turns.ticket("b").served().now_or_never().is_some());
        drop(second);
        assert!((&mut third).now_or_never().is_none());
        drop(first);
        assert!(third.now_or_never().is_some());
        assert!(turns.0.lock().is_empty());
    }
}
