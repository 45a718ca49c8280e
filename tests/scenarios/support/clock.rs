//! A paused clock beside real sockets. tokio would skip ahead whenever it waits for I/O, unless a
//! blocking task is running; so one always is, and time moves only when a test says so.

use std::{sync::mpsc, time::Duration};

/// Real time. It only bounds a test that would otherwise hang.
const HANG_LIMIT: Duration = Duration::from_secs(30);

/// Holds the clock still until it is dropped.
pub struct Paused(#[expect(dead_code)] mpsc::Sender<()>);

pub fn pause() -> Paused {
    let (hold, held) = mpsc::channel();
    tokio::task::spawn_blocking(move || held.recv());
    tokio::time::pause();
    Paused(hold)
}

pub async fn real_sleep(duration: Duration) {
    let (_wake_when_dropped, woken) = mpsc::channel::<()>();
    tokio::task::spawn_blocking(move || woken.recv_timeout(duration)).await.unwrap().ok();
}

#[track_caller]
pub fn within<T>(future: impl Future<Output = T>) -> impl Future<Output = T> {
    let caller = std::panic::Location::caller();
    async move {
        tokio::select! {
            value = future => value,
            () = real_sleep(HANG_LIMIT) => panic!("nothing came, at {caller}"),
        }
    }
}

/// Returns when no node has anything left to do, so whatever it was going to send has been sent.
#[track_caller]
pub fn settle() -> impl Future<Output = ()> {
    within(regent::idle())
}

/// Asks again and again, with the clock standing still. It also works while a node waits for its
/// database, or for another process.
#[track_caller]
pub fn eventually(holds: impl AsyncFn() -> bool) -> impl Future<Output = ()> {
    within(async move {
        while !holds().await {
            real_sleep(Duration::from_millis(5)).await;
        }
    })
}

/// For an outcome whose timer begins at a moment that the test cannot see.
pub async fn while_time_passes<T>(outcome: impl Future<Output = T>) -> T {
    let passing = async {
        loop {
            settle().await;
            tokio::time::advance(Duration::from_millis(100)).await;
        }
    };
    tokio::select! {
        value = outcome => value,
        never = passing => never,
    }
}
