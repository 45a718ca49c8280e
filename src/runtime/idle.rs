//! Tells when the nodes on a single-threaded runtime have nothing left to do, so that a test can
//! show that something was not sent.
//!
//! Work is either a task that is polled on this thread, or a wait for another thread or for the
//! database. The counts are per thread, so a node in service shares nothing for them.

use std::{
    cell::Cell,
    pin::Pin,
    sync::{
        Arc,
        atomic::{AtomicUsize, Ordering},
    },
    task::{Context, Poll},
};

use tokio::{
    sync::Notify,
    task::{JoinError, yield_now},
};

/// In a round, tokio runs the tasks that are ready and then polls sockets and timers. Two rounds
/// would do for our tasks. The rest lets a message pass through those of libraries, such as the
/// resolver's, which are not counted.
const QUIET_ROUNDS: usize = 32;

thread_local! {
    static POLLS: Cell<u64> = const { Cell::new(0) };
    static WAITS: Arc<Waits> = Arc::default();
}

#[derive(Default)]
struct Waits {
    count: AtomicUsize,
    ended: Notify,
}

/// Completes once nothing more can happen until a peer sends something or the clock moves.
///
/// It covers every node and Diameter client on the calling thread's `current_thread` runtime.
pub async fn idle() {
    let (waits, mut quiet) = (WAITS.with(Arc::clone), 0);
    while quiet < QUIET_ROUNDS {
        let (polls, ended) = (POLLS.get(), waits.ended.notified());
        if waits.count.load(Ordering::SeqCst) > 0 {
            ended.await;
            quiet = 0;
        } else {
            yield_now().await;
            let is_quiet = POLLS.get() == polls && waits.count.load(Ordering::SeqCst) == 0;
            quiet = if is_quiet { quiet + 1 } else { 0 };
        }
    }
}

/// Wraps a task, so that [`idle`] sees it run.
///
/// The box keeps a large task from being copied at each step of its start, and lets all tasks
/// share one copy of tokio's code.
pub fn counted(task: impl Future<Output = ()> + Send + 'static) -> Counted {
    Counted(Box::pin(task))
}

pub struct Counted(pub(super) Pin<Box<dyn Future<Output = ()> + Send>>);

impl Future for Counted {
    type Output = ();

    fn poll(mut self: Pin<&mut Self>, context: &mut Context) -> Poll<()> {
        POLLS.set(POLLS.get().wrapping_add(1));
        self.0.as_mut().poll(context)
    }
}

/// Keeps [`idle`] waiting, while another thread or the database works for this one.
pub struct Busy(Arc<Waits>);

impl Busy {
    pub fn begin() -> Self {
        let waits = WAITS.with(Arc::clone);
        waits.count.fetch_add(1, Ordering::SeqCst);
        Self(waits)
    }
}

impl Drop for Busy {
    fn drop(&mut self) {
        if self.0.count.fetch_sub(1, Ordering::SeqCst) == 1 {
            self.0.ended.notify_waiters();
        }
    }
}

/// tokio's function of that name, with [`idle`] waiting until the result is taken.
pub fn spawn_blocking<T: Send + 'static>(
    work: impl FnOnce() -> T + Send + 'static,
) -> impl Future<Output = Result<T, JoinError>> {
    let (busy, handle) = (Busy::begin(), tokio::task::spawn_blocking(work));
    async move {
        let _busy = busy;
        handle.await
    }
}

#[cfg(test)]
mod tests {
    use std::time::Duration;

    use tokio::net::UdpSocket;

    use super::*;

    #[tokio::test]
    async fn it_waits_for_a_long_chain_of_tasks_sockets_and_threads() {
        let socket = UdpSocket::bind("127.0.0.1:0").await.unwrap();
        socket.connect(socket.local_addr().unwrap()).await.unwrap();
        let task = tokio::spawn(counted(async move {
            for _ in 0..3 {
                for _ in 0..10 * QUIET_ROUNDS {
                    socket.send(b"x").await.unwrap();
                    socket.recv(&mut [0]).await.unwrap();
                    yield_now().await;
                }
                spawn_blocking(|| std::thread::sleep(Duration::from_millis(30))).await.unwrap();
            }
        }));
        idle().await;
        assert!(task.is_finished());
    }

    #[tokio::test]
    async fn it_does_not_wait_for_a_peer_or_a_timer() {
        let socket = UdpSocket::bind("127.0.0.1:0").await.unwrap();
        let tasks = [
            tokio::spawn(counted(async move { drop(socket.recv(&mut [0]).await) })),
            tokio::spawn(counted(tokio::time::sleep(Duration::from_secs(3600)))),
        ];
        idle().await;
        assert!(tasks.iter().all(|task| !task.is_finished()));
    }
}
