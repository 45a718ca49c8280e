//! Connections that take turns.

use std::{
    ops::{Deref, DerefMut},
    sync::Arc,
};

use parking_lot::Mutex;
use tokio::sync::{OwnedSemaphorePermit, Semaphore};

use super::{connection::Connection, location::Location};

const SIZE: u32 = 4;

pub struct Pool {
    pub location: Location,
    /// The one that was used last is used next, so the others are opened only under load.
    idle: Mutex<Vec<Connection>>,
    room: Arc<Semaphore>,
}

pub struct Pooled {
    connection: Connection,
    pool: Arc<Pool>,
    _place: Option<OwnedSemaphorePermit>,
}

impl Pool {
    pub fn new(location: Location) -> Arc<Self> {
        Arc::new(Self {
            location,
            idle: Mutex::default(),
            room: Semaphore::new(SIZE as usize).into(),
        })
    }

    pub async fn take(self: &Arc<Self>) -> Pooled {
        let _place = self.room.clone().acquire_owned().await.ok();
        let connection = self.idle.lock().pop().unwrap_or_else(|| self.connection());
        Pooled { connection, pool: self.clone(), _place }
    }

    /// One that is no part of the pool, for work that takes long.
    pub fn connection(&self) -> Connection {
        Connection::new(self.location.clone())
    }

    pub async fn close(&self) {
        let _all = self.room.acquire_many(SIZE).await;
        let idle = std::mem::take(&mut *self.idle.lock());
        for mut connection in idle {
            connection.close().await;
        }
    }
}

impl Drop for Pooled {
    fn drop(&mut self) {
        // Closing it ends a transaction that was left open.
        if !self.connection.is_in_transaction() {
            let connection = std::mem::replace(&mut self.connection, self.pool.connection());
            self.pool.idle.lock().push(connection);
        }
    }
}

impl Deref for Pooled {
    type Target = Connection;

    fn deref(&self) -> &Connection {
        &self.connection
    }
}

impl DerefMut for Pooled {
    fn deref_mut(&mut self) -> &mut Connection {
        &mut self.connection
    }
}
