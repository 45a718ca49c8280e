//! Keeps the requests of one subscriber in order while some of them wait for the database.
//!
//! Whose a request is shows only after its lookup. So those that wait keep their order among
//! themselves, and one that need not wait joins them only if one of them names the same subscriber.

use std::sync::Arc;

use foldhash::HashMap;
use parking_lot::Mutex;

use crate::{
    model::{identity::Identity, record::Record},
    runtime::keyed_lock::{KeyedLock, Ticket},
};

type Counts = Arc<Mutex<HashMap<String, usize>>>;

/// The backlog bounds how many there are.
#[derive(Default)]
pub struct Lookups {
    order: KeyedLock<()>,
    /// By the key of an identity.
    named: Counts,
}

/// One request's place among them.
pub struct Place {
    ticket: Option<Ticket<()>>,
    keys: Vec<String>,
    named: Counts,
}

fn keys(uri: &str) -> Vec<String> {
    let forms =
        Identity::parse(uri).into_iter().flat_map(|identity| [identity.as_tel(), Some(identity)]);
    forms.flatten().map(|identity| identity.key().into()).collect()
}

impl Lookups {
    pub fn is_empty(&self) -> bool {
        self.named.lock().is_empty()
    }

    /// Whether one that waits names this URI, or another identity of this subscriber.
    pub fn concern(&self, uri: &str, record: Option<&Record>) -> bool {
        let (keys, named) = (keys(uri), self.named.lock());
        let theirs =
            record.into_iter().flat_map(Record::identities).map(|identity| identity.uri.key());
        keys.iter().map(String::as_str).chain(theirs).any(|key| named.contains_key(key))
    }

    pub fn join(&self, uri: &str) -> Place {
        let (keys, mut named) = (keys(uri), self.named.lock());
        keys.iter().for_each(|key| *named.entry(key.clone()).or_default() += 1);
        Place { ticket: Some(self.order.ticket(())), keys, named: self.named.clone() }
    }
}

impl Place {
    /// Waits until all that joined earlier are dropped.
    pub async fn reached(&mut self) {
        if let Some(ticket) = self.ticket.take() {
            self.ticket = Some(ticket.served().await);
        }
    }
}

impl Drop for Place {
    fn drop(&mut self) {
        let mut named = self.named.lock();
        for key in &self.keys {
            match named.get_mut(key) {
                Some(count @ 2..) => *count -= 1,
                _ => drop(named.remove(key)),
            }
        }
    }
}
