//! How a request of ours waits for its peer, and is tried again.

use std::{sync::Arc, time::Duration};

use tokio::time::{sleep, timeout};

use super::server::{Link, Server};

const LONGEST_PAUSE: Duration = Duration::from_secs(60);

#[derive(Default)]
pub struct Retry {
    failures: usize,
}

impl Retry {
    /// `None` after a while, since the peer may have been changed or deleted.
    pub async fn link(&self, server: &Server, hosts: &[&str]) -> Option<Arc<Link>> {
        timeout(LONGEST_PAUSE, server.link(hosts, self.failures)).await.ok()
    }

    /// Each pause is twice as long, and the next attempt takes another connection.
    pub async fn pause(&mut self) {
        sleep(Duration::from_secs(1 << self.failures.min(6)).min(LONGEST_PAUSE)).await;
        self.failures += 1;
    }
}
