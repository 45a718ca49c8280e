//! The deliveries that are owed, in lanes. Each lane has its own task, so a slow receiver delays
//! nobody else; a delivery leaves the database only after its courier is done with it.

use std::{
    collections::{BTreeMap, HashMap, VecDeque},
    sync::Arc,
};

use parking_lot::Mutex;
use prometheus_client::metrics::gauge::Gauge;
use tokio::sync::{Notify, mpsc};
use tokio_util::sync::CancellationToken;

use super::writer::Job;
use crate::model::{delivery::Delivery, flow::Flow, time::Timestamp};

/// The position of the change, and the delivery's number within it.
pub type DeliveryId = (i64, i64);

/// How many deliveries are owed; and by kind and receiver, how many and since when.
pub type Backlog = (u64, BTreeMap<(&'static str, String), (usize, Timestamp)>);

/// Every commit waits while a backlog is counted.
const LANES_COUNTED: usize = 10_000;

pub struct Outbox {
    owed: Gauge,
    lanes: Mutex<HashMap<String, Queue>>,
    opened: mpsc::UnboundedSender<String>,
    /// Weak, because the writer holds the outbox and ends when its queue closes.
    jobs: mpsc::WeakUnboundedSender<Job>,
}

#[derive(Default)]
struct Queue {
    current: Option<Arc<Delivery>>,
    waiting: VecDeque<Entry>,
    grown: Arc<Notify>,
}

struct Entry {
    id: DeliveryId,
    delivery: Arc<Delivery>,
    /// Opens once the request that caused the delivery has been answered. `None` for one that was
    /// read back from the database.
    gate: Option<CancellationToken>,
}

impl Outbox {
    /// Also returns the names of lanes as they open. Each needs one [`Lane`] to empty it.
    pub(super) fn new(
        jobs: mpsc::WeakUnboundedSender<Job>,
        owed: Gauge,
    ) -> (Arc<Self>, mpsc::UnboundedReceiver<String>) {
        let (opened, names) = mpsc::unbounded_channel();
        (Arc::new(Self { lanes: Mutex::default(), opened, jobs, owed }), names)
    }

    pub(super) fn push(&self, id: DeliveryId, delivery: Delivery, gate: Option<CancellationToken>) {
        let mut lanes = self.lanes.lock();
        let queue = lanes.entry(delivery.lane()).or_insert_with_key(|name| {
            // With nobody left to deliver, the row waits for the next start.
            self.opened.send(name.clone()).ok();
            Queue::default()
        });
        queue.waiting.push_back(Entry { id, delivery: Arc::new(delivery), gate });
        queue.grown.notify_one();
        self.owed.inc();
    }

    pub(super) fn backlog(&self) -> Backlog {
        let (lanes, mut groups) = (self.lanes.lock(), BTreeMap::new());
        for queue in lanes.values().take(LANES_COUNTED) {
            let Some(first) =
                queue.current.as_ref().or(queue.waiting.front().map(|own| &own.delivery))
            else {
                continue;
            };
            let (count, since) = groups.entry(first.addressee()).or_insert((0, first.at));
            (*count, *since) =
                (*count + queue.current.iter().len() + queue.waiting.len(), first.at.min(*since));
        }
        let groups = groups.into_iter().take(100).map(|((kind, to), sum)| ((kind, to.into()), sum));
        (self.owed.get().unsigned_abs(), groups.collect())
    }

    pub fn lane(self: &Arc<Self>, name: String) -> Lane {
        Lane {
            outbox: self.clone(),
            name,
            current: None,
            in_doubt: false,
            last_hop: None,
            stray_until: None,
        }
    }
}

pub struct Lane {
    outbox: Arc<Outbox>,
    name: String,
    current: Option<DeliveryId>,
    /// What the receiver holds is not known: the current delivery may have been sent before a
    /// restart, or the courier has noted that the previous one was not confirmed.
    pub in_doubt: bool,
    /// Where the previous delivery went, which a later change may not have known yet.
    pub last_hop: Option<Flow>,
    /// Until when a copy of an earlier delivery, which was never answered, may still arrive.
    pub stray_until: Option<tokio::time::Instant>,
}

impl Lane {
    /// Marks the previous delivery as done and returns the next. `None` closes the lane.
    pub async fn next(&mut self) -> Option<Arc<Delivery>> {
        self.done(self.current);
        let entry = {
            let mut lanes = self.outbox.lanes.lock();
            let queue = lanes.get_mut(&self.name)?;
            let entry = queue.waiting.pop_front();
            queue.current = entry.as_ref().map(|own| own.delivery.clone());
            if entry.is_none() {
                lanes.remove(&self.name);
            }
            entry?
        };
        self.current = Some(entry.id);
        match entry.gate {
            Some(gate) => gate.cancelled().await,
            None => self.in_doubt = true,
        }
        Some(entry.delivery)
    }

    /// Completes when a later delivery is waiting behind the current one.
    pub async fn overtaken(&self) {
        loop {
            let grown = match self.outbox.lanes.lock().get(&self.name) {
                Some(queue) if queue.waiting.is_empty() => queue.grown.clone(),
                _ => return,
            };
            grown.notified().await;
        }
    }

    /// Gives up the deliveries behind the current one.
    pub fn discard_rest(&self) {
        if let Some(queue) = self.outbox.lanes.lock().get_mut(&self.name) {
            self.done(queue.waiting.drain(..).map(|entry| entry.id));
        }
    }

    fn done(&self, ids: impl IntoIterator<Item = DeliveryId>) {
        // If the writer has stopped, the deliveries are repeated after the next start.
        let Some(jobs) = self.outbox.jobs.upgrade() else { return };
        for id in ids {
            self.outbox.owed.dec();
            jobs.send(Job::Delivered(id)).ok();
        }
    }
}
