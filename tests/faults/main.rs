//! Real processes in real time, killed, frozen, starved and flooded. docs/reliability.md has the
//! commands and the results.

mod calls;
mod checker;
mod cluster;
mod listeners;
mod load;
mod postgres;
mod resources;
mod servers;
mod storm;

#[allow(dead_code)]
#[path = "../scenarios/support/call.rs"]
mod call;
#[path = "../scenarios/support/certificates.rs"]
mod certificates;
#[allow(dead_code)]
#[path = "../scenarios/support/sh.rs"]
mod sh;
#[allow(dead_code)]
#[path = "../scenarios/support/sim.rs"]
mod sim;
#[allow(dead_code)]
#[path = "../scenarios/support/sip.rs"]
mod sip;

use std::time::Duration;

use tokio::time::{sleep, timeout};

/// It only bounds a test that would otherwise hang.
async fn within<T>(future: impl Future<Output = T>) -> T {
    timeout(Duration::from_secs(60), future).await.expect("nothing came")
}

/// The nodes are other processes, so there is no barrier to wait for.
async fn settle() {
    sleep(Duration::from_millis(50)).await;
}

async fn until(mut test: impl AsyncFnMut() -> bool) {
    within(async {
        while !test().await {
            settle().await;
        }
    })
    .await;
}
