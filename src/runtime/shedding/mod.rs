//! What turning requests away may cost. Refusals come before the work that was admitted, so
//! without a bound a flood of them would leave it no time.

use std::time::Duration;

use parking_lot::Mutex;
use tokio::time::Instant;

/// Refusals get one part in this many of a thread's time.
const PARTS: u32 = 4;
/// The same for datagrams. Their senders cannot be slowed, so what is not refused must still be
/// received, and that takes time too.
const PARTS_FOR_DATAGRAMS: u32 = 16;
/// A refusal that seems to take longer was interrupted, perhaps by a pause of the whole machine.
const LONGEST: Duration = Duration::from_millis(1);
/// How far an allowance can be drawn ahead.
const BURST: Duration = Duration::from_secs(1);
/// Ten a second are logged and kept in traces.
const SAMPLE_INTERVAL: Duration = Duration::from_millis(100);

/// When all that has been drawn is made up for.
#[derive(Default)]
struct Allowance(Mutex<Option<Instant>>);

impl Allowance {
    fn draw(&self, amount: Duration) {
        let (mut settled, now) = (self.0.lock(), Instant::now());
        *settled = Some(settled.map_or(now, |at| at.max(now)) + amount);
    }

    fn overdrawn_until(&self) -> Option<Instant> {
        self.0
            .lock()
            .filter(|settled| *settled > Instant::now() + BURST)
            .map(|settled| settled - BURST)
    }
}

#[derive(Default)]
pub struct RefusalTime(Allowance);

impl RefusalTime {
    pub fn spend(&self, took: Duration) {
        self.0.draw(took.min(LONGEST) * PARTS);
    }

    pub fn spend_on_datagram(&self, took: Duration) {
        self.0.draw(took.min(LONGEST) * PARTS_FOR_DATAGRAMS);
    }

    /// When there is time for refusals again, if there is none now.
    pub fn used_up_until(&self) -> Option<Instant> {
        self.0.overdrawn_until()
    }
}

/// Picks the refusals that get a line and a trace. One for each would cost what shedding saves.
#[derive(Default)]
pub struct Sample(Allowance);

impl Sample {
    pub fn takes(&self) -> bool {
        let is_taken = self.0.overdrawn_until().is_none();
        if is_taken {
            self.0.draw(SAMPLE_INTERVAL);
        }
        is_taken
    }
}

#[cfg(test)]
mod tests;
