//! Bounded maps for what can be forgotten. Their keys may come from peers.

use std::{
    borrow::Borrow,
    convert::Infallible,
    hash::{Hash, RandomState},
    time::Duration,
};

use quick_cache::{OptionsBuilder, UnitWeighter};
use tokio::time::Instant;

type Inner<K, V> = quick_cache::sync::Cache<K, V, UnitWeighter, RandomState>;

/// The share of entries that stay for having been used. The default, 97%, would let a new entry,
/// such as a nonce that is not answered yet, be pushed out almost at once.
const HOT_SHARE: f64 = 0.1;

/// When it is full, entries that are old and unused go first.
pub struct Cache<K, V>(Inner<K, V>);

impl<K: Hash + Eq + Clone, V: Clone> Cache<K, V> {
    pub fn new(capacity: u64) -> Self {
        let items = usize::try_from(capacity).unwrap_or(usize::MAX);
        let options = OptionsBuilder::new()
            .estimated_items_capacity(items)
            .weight_capacity(capacity)
            .hot_allocation(HOT_SHARE)
            .build();
        let (hasher, lifecycle) = Default::default();
        Self(match options {
            Ok(options) => Inner::with_options(options, UnitWeighter, hasher, lifecycle),
            Err(_) => Inner::with(items, capacity, UnitWeighter, hasher, lifecycle),
        })
    }

    pub fn get<Q: Hash + Eq + ?Sized>(&self, key: &Q) -> Option<V>
    where
        K: Borrow<Q>,
    {
        self.0.get(key)
    }

    pub fn get_or_insert_with<Q>(&self, key: &Q, make: impl FnOnce() -> V) -> V
    where
        Q: Hash + Eq + ToOwned<Owned = K> + ?Sized,
        K: Borrow<Q>,
    {
        let Ok(value) = self.0.get_or_insert_with(key, || Ok::<_, Infallible>(make()));
        value
    }

    pub fn insert(&self, key: K, value: V) {
        self.0.insert(key, value);
    }

    pub fn remove<Q: Hash + Eq + ?Sized>(&self, key: &Q)
    where
        K: Borrow<Q>,
    {
        self.0.remove(key);
    }

    pub fn clear(&self) {
        self.0.clear();
    }

    pub fn iter(&self) -> impl Iterator<Item = (K, V)> {
        self.0.iter()
    }
}

/// A [`Cache`] whose entries are good for a time after they were inserted.
pub struct Expiring<K, V> {
    entries: Cache<K, (V, Instant)>,
    lifetime: Duration,
}

impl<K: Hash + Eq + Clone, V: Clone> Expiring<K, V> {
    pub fn new(capacity: u64, lifetime: Duration) -> Self {
        Self { entries: Cache::new(capacity), lifetime }
    }

    pub fn get(&self, key: &K) -> Option<V> {
        self.entries.get(key).and_then(|(value, until)| (Instant::now() < until).then_some(value))
    }

    pub fn insert(&self, key: K, value: V) {
        self.entries.insert(key, (value, Instant::now() + self.lifetime));
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn new_entries_find_room_among_old_ones_that_were_used() {
        let cache = Cache::new(20_000);
        for key in 0..100_000 {
            cache.insert(key, ());
            cache.get(&key);
        }
        (100_000..110_000).for_each(|key| cache.insert(key, ()));
        assert!((100_000..110_000).all(|key| cache.get(&key).is_some()));
        assert!(cache.iter().count() <= 20_000 + 256);
    }

    #[tokio::test(start_paused = true)]
    async fn an_entry_expires_however_often_it_is_read() {
        let cache = Expiring::new(1000, Duration::from_secs(2));
        cache.insert("key", 1);
        for expected in [Some(1), None] {
            tokio::time::advance(Duration::from_secs(1)).await;
            assert_eq!(cache.get(&"key"), expected);
        }
    }
}
