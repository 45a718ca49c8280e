//! The tasks of one node, which end together.

use tokio_util::{sync::CancellationToken, task::TaskTracker};

#[derive(Clone, Default)]
pub struct Tasks {
    tracker: TaskTracker,
    stop: CancellationToken,
}

impl Tasks {
    pub fn spawn(&self, task: impl Future<Output = ()> + Send + 'static) {
        self.tracker.spawn(self.stop.clone().run_until_cancelled_owned(task));
    }

    pub fn is_stopping(&self) -> bool {
        self.stop.is_cancelled()
    }

    pub fn cancel(&self) {
        self.stop.cancel();
    }

    /// Returns when every task is gone, and with it every socket.
    pub async fn stop(&self) {
        self.cancel();
        self.tracker.close();
        self.tracker.wait().await;
    }

    /// Runs `serve` in a task for each connection, up to `limit` at a time.
    pub fn accept<F: Future<Output = ()> + Send + 'static>(
        &self,
        listener: tokio::net::TcpListener,
        limit: usize,
        serve: impl Fn(tokio::net::TcpStream, std::net::SocketAddr) -> F + Send + 'static,
    ) {
        let (tasks, room) = (self.clone(), std::sync::Arc::new(tokio::sync::Semaphore::new(limit)));
        self.spawn(async move {
            while let Ok(place) = room.clone().acquire_owned().await {
                match listener.accept().await {
                    Ok((stream, address)) => {
                        stream.set_nodelay(true).ok();
                        let served = serve(stream, address);
                        tasks.spawn(async move {
                            served.await;
                            drop(place);
                        });
                    }
                    Err(error) => {
                        // Usually no file descriptor is free, and trying again at once would spin.
                        tracing::warn!(%error, "a connection could not be accepted");
                        tokio::time::sleep(std::time::Duration::from_millis(100)).await;
                    }
                }
            }
        });
    }
}
