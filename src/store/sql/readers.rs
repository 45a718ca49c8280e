//! The connections that queries share.

use std::sync::atomic::{AtomicUsize, Ordering};

use tokio::sync::{Mutex, MutexGuard};

use super::connection::Connection;

pub struct Readers {
    connections: [Mutex<Connection>; 2],
    next: AtomicUsize,
}

impl Readers {
    pub fn new(connect: impl Fn() -> Connection) -> Self {
        Self { connections: std::array::from_fn(|_| Mutex::new(connect())), next: 0.into() }
    }

    pub async fn take(&self) -> MutexGuard<'_, Connection> {
        let [even, odd] = &self.connections;
        let turn = self.next.fetch_add(1, Ordering::Relaxed);
        if turn.is_multiple_of(2) { even } else { odd }.lock().await
    }

    pub async fn close(&self) {
        for connection in &self.connections {
            connection.lock().await.close().await;
        }
    }
}
