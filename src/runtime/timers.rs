//! Many deadlines behind one tokio timer. Most are cancelled long before they are due, and then
//! cost neither a wake-up nor a system call.

use std::collections::BTreeSet;

use parking_lot::Mutex;
use tokio::{
    sync::Notify,
    time::{Instant, timeout_at},
};

pub struct Timers<K> {
    state: Mutex<State<K>>,
    earlier: Notify,
}

struct State<K> {
    deadlines: BTreeSet<(Instant, K)>,
    /// When the task that waits in [`Timers::due`] will look again by itself.
    wakes_at: Option<Instant>,
}

impl<K> Default for Timers<K> {
    fn default() -> Self {
        Self {
            state: Mutex::new(State { deadlines: BTreeSet::new(), wakes_at: None }),
            earlier: Notify::new(),
        }
    }
}

impl<K: Ord + Copy> Timers<K> {
    /// Moves the deadline of a key, whose owner remembers the old one.
    pub fn change(&self, key: K, old: Option<Instant>, new: Option<Instant>) {
        if old == new {
            return;
        }
        let mut state = self.state.lock();
        if let Some(old) = old {
            state.deadlines.remove(&(old, key));
        }
        if let Some(new) = new {
            state.deadlines.insert((new, key));
            if state.wakes_at.is_none_or(|wakes_at| new < wakes_at) {
                state.wakes_at = Some(new);
                self.earlier.notify_one();
            }
        }
    }

    /// The next key whose deadline has come. One task calls it.
    pub async fn due(&self) -> K {
        tokio::task::coop::consume_budget().await;
        loop {
            let wakes_at = {
                let mut state = self.state.lock();
                match state.deadlines.first().copied() {
                    Some((deadline, key)) if deadline <= Instant::now() => {
                        state.deadlines.pop_first();
                        return key;
                    }
                    first => {
                        // The deadline that woke us may be gone again. The next is likely as near.
                        let planned = state.wakes_at.filter(|at| *at > Instant::now());
                        state.wakes_at =
                            first.map(|(deadline, _)| deadline).into_iter().chain(planned).min();
                        state.wakes_at
                    }
                }
            };
            match wakes_at {
                Some(deadline) => drop(timeout_at(deadline, self.earlier.notified()).await),
                None => self.earlier.notified().await,
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use std::{sync::Arc, time::Duration};

    use super::*;

    #[tokio::test(start_paused = true)]
    async fn deadlines_come_in_order_and_can_be_moved_while_the_task_waits() {
        let (timers, start) = (Arc::new(Timers::default()), Instant::now());
        let after = |seconds| Some(start + Duration::from_secs(seconds));
        timers.change('a', None, after(5));
        timers.change('b', None, after(6));
        let waiting = timers.clone();
        let task = tokio::spawn(async move {
            [(waiting.due().await, start.elapsed()), (waiting.due().await, start.elapsed())]
        });
        tokio::task::yield_now().await;
        timers.change('a', after(5), None);
        timers.change('c', None, after(1));
        assert_eq!(
            task.await.unwrap().map(|(key, took)| (key, took.as_secs())),
            [('c', 1), ('b', 6)]
        );
    }
}
