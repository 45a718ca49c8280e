//! Whether the store works, how far behind it is, and what is damaged.

use std::sync::{Arc, atomic::Ordering};

use super::{Error, Finding, Subscribers, log::events, outbox::lanes::Backlog};
use crate::model::delivery::Queue;

pub struct Health {
    pub(super) subscribers: Arc<Subscribers>,
}

impl Health {
    /// Fails unless the database can be read, and took the latest write.
    pub async fn check(&self) -> Result<(), Error> {
        events::head(&mut *self.subscribers.pool.take().await).await?;
        match self.subscribers.committer.is_failing.load(Ordering::Relaxed) {
            true => Err(Error::unavailable("it cannot be written")),
            false => Ok(()),
        }
    }

    pub fn backlog(&self) -> Backlog {
        self.subscribers.outbox.backlog()
    }

    pub fn waiting(&self, queue: &Queue) -> u64 {
        self.subscribers.outbox.quota.length(queue)
    }

    /// What this node has met so far.
    pub fn damage(&self) -> Vec<Finding> {
        Finding::of_catalog(&self.subscribers.catalog())
            .chain(self.subscribers.damage.list())
            .collect()
    }
}
