//! Whether the store works, and how far behind it is.

use std::sync::{
    Arc,
    atomic::{AtomicBool, Ordering},
};

use super::{
    Error,
    outbox::lanes::{Backlog, Outbox},
    sql::{queries, readers::Readers},
};

pub struct Health {
    pub(super) readers: Arc<Readers>,
    pub(super) outbox: Arc<Outbox>,
    pub(super) is_failing: Arc<AtomicBool>,
}

impl Health {
    /// Fails unless the database can be read, and took the latest write.
    pub async fn check(&self) -> Result<(), Error> {
        queries::position(&mut *self.readers.take().await).await?;
        match self.is_failing.load(Ordering::Relaxed) {
            true => Err(Error::unavailable("it cannot be written")),
            false => Ok(()),
        }
    }

    pub fn backlog(&self) -> Backlog {
        self.outbox.backlog()
    }
}
