//! The tasks of one node, which end together.

use std::{net::SocketAddr, sync::Arc, time::Duration};

use futures_util::future::BoxFuture;
use parking_lot::Mutex;
use tokio::{
    net::{TcpListener, TcpStream},
    sync::Semaphore,
    task::AbortHandle,
};
use tokio_util::task::TaskTracker;

use super::{idle, keyed_lock::KeyedLock};

#[derive(Clone, Default)]
pub struct Tasks {
    tracker: TaskTracker,
    running: Arc<Mutex<Running>>,
}

#[derive(Default)]
struct Running {
    /// With some that have finished.
    handles: Vec<AbortHandle>,
    sweep_at: usize,
    is_stopping: bool,
}

impl Tasks {
    pub fn spawn(&self, task: impl Future<Output = ()> + Send + 'static) {
        self.spawn_boxed(Box::pin(task));
    }

    pub fn spawn_boxed(&self, task: BoxFuture<'static, ()>) {
        if self.is_stopping() {
            return;
        }
        let handle = self.tracker.spawn(idle::Counted(task)).abort_handle();
        let mut running = self.running.lock();
        if running.is_stopping {
            return handle.abort();
        }
        if running.handles.len() >= running.sweep_at {
            running.handles.retain(|handle| !handle.is_finished());
            running.sweep_at = 2 * running.handles.len() + 16;
        }
        running.handles.push(handle);
    }

    pub fn is_stopping(&self) -> bool {
        self.running.lock().is_stopping
    }

    pub fn cancel(&self) {
        let stopped = Running { is_stopping: true, ..Running::default() };
        let running = std::mem::replace(&mut *self.running.lock(), stopped);
        running.handles.iter().for_each(AbortHandle::abort);
    }

    /// Returns when every task is gone, and with it every socket.
    pub async fn stop(&self) {
        self.cancel();
        self.tracker.close();
        self.tracker.wait().await;
    }

    /// Runs `serve` in a task for each connection. One past `limit`, or past half of that from one
    /// address, is closed at once.
    pub fn accept<F: Future<Output = ()> + Send + 'static>(
        &self,
        listener: TcpListener,
        limit: usize,
        serve: impl Fn(TcpStream, SocketAddr) -> F + Send + 'static,
    ) {
        let listener = Arc::new(listener);
        let next = move || {
            let listener = listener.clone();
            async move { listener.accept().await }
        };
        self.accept_from(next, limit, move |stream, address| {
            watch_over(&stream).ok();
            serve(stream, address)
        });
    }

    /// The same for connections of any kind.
    pub fn accept_from<S: Send, A, F>(
        &self,
        next: impl Fn() -> A + Send + 'static,
        limit: usize,
        serve: impl Fn(S, SocketAddr) -> F + Send + 'static,
    ) where
        A: Future<Output = std::io::Result<(S, SocketAddr)>> + Send,
        F: Future<Output = ()> + Send + 'static,
    {
        let (tasks, room, sources) =
            (self.clone(), Arc::new(Semaphore::new(limit)), KeyedLock::default());
        self.spawn(async move {
            loop {
                let (stream, address) = match next().await {
                    Ok(accepted) => accepted,
                    Err(error) => {
                        // Usually no file descriptor is free, and trying again at once would spin.
                        tracing::warn!(%error, "a connection could not be accepted");
                        tokio::time::sleep(Duration::from_millis(100)).await;
                        continue;
                    }
                };
                let share = sources.ticket_among(address.ip(), limit / 2);
                let Some(place) = share.zip(room.clone().try_acquire_owned().ok()) else {
                    tracing::info!(%address, "connection refused: too many are open");
                    continue;
                };
                let served = serve(stream, address);
                tasks.spawn(async move {
                    served.await;
                    drop(place);
                });
            }
        });
    }
}

/// Has the kernel end a connection whose other end is gone, or has stopped reading.
fn watch_over(stream: &TcpStream) -> std::io::Result<()> {
    stream.set_nodelay(true)?;
    let socket = socket2::SockRef::from(stream);
    #[cfg(target_os = "linux")]
    socket.set_tcp_user_timeout(Some(Duration::from_secs(120)))?;
    socket.set_tcp_keepalive(&socket2::TcpKeepalive::new().with_time(Duration::from_secs(300)))
}
