//! The time of day, moved by tokio's clock so that tests can pause it.

use std::time::{SystemTime, UNIX_EPOCH};

use parking_lot::Mutex;
use tokio::time::Instant;

use crate::model::time::Timestamp;

/// A smaller difference from the system's time is left alone.
const TOLERANCE_MS: i64 = 500;

pub struct Clock(Mutex<Anchor>);

struct Anchor {
    time: Timestamp,
    tokio: Instant,
    real: std::time::Instant,
}

impl Clock {
    pub fn new() -> Self {
        let (time, tokio, real) = (system_time(), Instant::now(), std::time::Instant::now());
        Self(Mutex::new(Anchor { time, tokio, real }))
    }

    pub fn now(&self) -> Timestamp {
        let anchor = self.0.lock();
        anchor.time + anchor.tokio.elapsed()
    }

    /// Follows the system's time after it was set, or after the machine was suspended.
    pub fn resynchronise(&self) {
        let mut anchor = self.0.lock();
        let drift = system_time().0 - (anchor.time + anchor.real.elapsed()).0;
        if drift.abs() > TOLERANCE_MS {
            anchor.time.0 += drift;
        }
    }
}

fn system_time() -> Timestamp {
    Timestamp(0) + SystemTime::now().duration_since(UNIX_EPOCH).unwrap_or_default()
}
