//! Gathers the answers to one subscriber's NOTIFYs, so that a thousand watchers do not put a
//! thousand commits ahead of the user's next request.

use std::sync::Arc;

use foldhash::HashMap;
use parking_lot::Mutex;
use tokio::sync::OnceCell;

use crate::model::{
    change::Change, delivery::notify_lane, subscription::RegSubscription, text::Id,
};

/// What became of one NOTIFY.
pub struct Answer {
    pub cseq: u32,
    pub is_accepted: bool,
    pub is_gone: bool,
    /// The watcher has refused it with Retry-After.
    pub asks_again: bool,
}

/// The answers that one change stores.
#[derive(Default)]
pub struct Batch {
    /// By the local tag of their dialog, which sends its next NOTIFY only when this is stored.
    answers: Mutex<HashMap<String, Answer>>,
    /// Whoever comes first stores the batch, and another takes over if that one is cancelled.
    pub stored: OnceCell<()>,
}

/// The batches whose change still waits for its subscriber's turn.
#[derive(Default)]
pub struct Answers(Mutex<HashMap<Id, Arc<Batch>>>);

impl Answers {
    pub fn add(&self, subscriber: &Id, local_tag: &str, answer: Answer) -> Arc<Batch> {
        let mut open = self.0.lock();
        let batch = open.entry(subscriber.clone()).or_default();
        batch.answers.lock().insert(local_tag.into(), answer);
        batch.clone()
    }

    /// Enters the batch in the change. Later answers begin another.
    pub fn conclude(&self, batch: &Arc<Batch>, change: &mut Change) {
        let mut open = self.0.lock();
        if open.get(&change.subscriber).is_some_and(|other| Arc::ptr_eq(other, batch)) {
            open.remove(&change.subscriber);
        }
        drop(open);
        let answers = batch.answers.lock();
        change.after.reg_subscriptions.retain_mut(|stored| {
            let Some(answer) = answers.get(&stored.dialog.local_tag) else { return true };
            // In the subscriber's turn, so that no change can be left to wait for this answer.
            change.lanes.iter().for_each(|lanes| lanes.note_answered(&notify_lane(&stored.dialog)));
            if answer.is_accepted && !stored.in_flight && stored.pending.is_empty() {
                return true;
            }
            let RegSubscription { dialog, in_flight, has_missed_one, pending, .. } =
                Arc::make_mut(stored);
            *in_flight &= dialog.local_cseq != answer.cseq;
            *has_missed_one |= !answer.is_accepted;
            pending.asked |= answer.asks_again;
            !answer.is_gone
        });
    }
}
