//! The deliveries that this node owes, in lanes. Each lane has its own task, so a slow receiver
//! delays nobody else; a delivery leaves the database only after its sender is done with it.

use std::{
    collections::{BTreeMap, VecDeque},
    future::poll_fn,
    sync::Arc,
    task::Poll,
};

use foldhash::HashMap;
use parking_lot::Mutex;
use prometheus_client::metrics::gauge::Gauge;
use tokio::sync::{Notify, mpsc};
use tokio_util::sync::CancellationToken;

use super::quota::OutboxQuota;
use crate::{
    model::{delivery::Delivery, time::Timestamp},
    store::{cluster::lease::Lease, sql::rows::DeliveryId},
};

pub type Owed = (DeliveryId, Arc<Delivery>);

/// How many deliveries are owed; and by kind and receiver, how many and since when.
pub type Backlog = (u64, BTreeMap<(&'static str, String), (usize, Timestamp)>);

/// Every commit waits while a backlog is counted.
const LANES_COUNTED: usize = 10_000;

/// What the writer is told. If it has stopped, the deliveries are repeated after the next start.
pub enum Report {
    Delivered(DeliveryId),
    /// A peer whose PNRs were held back has room again.
    CaughtUp,
}

pub struct Outbox {
    pub lease: Arc<Lease>,
    pub quota: OutboxQuota,
    is_shared: bool,
    lanes: Mutex<HashMap<String, Queue>>,
    opened: mpsc::UnboundedSender<Lane>,
    report: Box<dyn Fn(Report) + Send + Sync>,
}

#[derive(Default)]
struct Queue {
    current: Option<Owed>,
    /// Each with a gate that opens once the request that caused it has been answered. One that was
    /// read back from the database has none.
    waiting: VecDeque<(Owed, Option<CancellationToken>)>,
    /// Only once a sender listens for it.
    grown: Option<Arc<Notify>>,
    /// Only on a shared database can a lane pass to another node.
    withdrawn: Option<CancellationToken>,
}

impl Queue {
    fn all(&self) -> impl Iterator<Item = &Owed> {
        self.current.iter().chain(self.waiting.iter().map(|(owed, _)| owed))
    }
}

impl Outbox {
    /// Also returns the lanes as they open, each to be emptied by one sender.
    pub(in crate::store) fn new(
        report: Box<dyn Fn(Report) + Send + Sync>,
        (owed, limit): (Gauge, u32),
        is_shared: bool,
    ) -> (Arc<Self>, mpsc::UnboundedReceiver<Lane>) {
        let (opened, lanes) = mpsc::unbounded_channel();
        let (lease, quota) = (Arc::new(Lease::new(is_shared)), OutboxQuota::new(owed, limit));
        (Arc::new(Self { lease, quota, is_shared, lanes: Mutex::default(), opened, report }), lanes)
    }

    pub(in crate::store) fn push(
        self: &Arc<Self>,
        id: DeliveryId,
        delivery: Delivery,
        gate: Option<CancellationToken>,
    ) {
        self.quota.add(&delivery, gate.is_none());
        let mut lanes = self.lanes.lock();
        let queue = lanes.entry(delivery.lane()).or_insert_with_key(|name| {
            let withdrawn = self.is_shared.then(CancellationToken::new);
            let lane = Lane {
                outbox: self.clone(),
                name: name.clone(),
                withdrawn: withdrawn.clone(),
                is_recovered: false,
            };
            // With nobody left to deliver, the row waits for the next start.
            self.opened.send(lane).ok();
            Queue { withdrawn, ..Queue::default() }
        });
        queue.waiting.push_back(((id, Arc::new(delivery)), gate));
        queue.grown.iter().for_each(|grown| grown.notify_one());
    }

    pub(in crate::store) fn has_lane(&self, name: &str) -> bool {
        self.lanes.lock().contains_key(name)
    }

    pub(in crate::store) fn any(&self, test: impl Fn(&Delivery) -> bool) -> bool {
        self.lanes
            .lock()
            .values()
            .filter_map(|queue| queue.all().next())
            .any(|(_, delivery)| test(delivery))
    }

    /// Stops the senders of up to `limit` lanes for whose first delivery `heir` names someone, and
    /// returns what they still owed.
    pub(in crate::store) fn withdraw<T>(
        &self,
        limit: usize,
        heir: impl Fn(&Delivery) -> Option<T>,
    ) -> Vec<(T, Vec<Owed>)> {
        let mut taken = Vec::new();
        self.lanes.lock().retain(|_, queue| {
            let first = queue.all().next().filter(|_| taken.len() < limit);
            let Some(heir) = first.and_then(|(_, delivery)| heir(delivery)) else { return true };
            queue.withdrawn.iter().for_each(CancellationToken::cancel);
            queue.all().for_each(|(_, delivery)| self.settle(delivery));
            taken.push((heir, queue.all().cloned().collect()));
            false
        });
        taken
    }

    pub(in crate::store) fn backlog(&self) -> Backlog {
        let (lanes, mut groups) = (self.lanes.lock(), BTreeMap::new());
        for queue in lanes.values().take(LANES_COUNTED) {
            let Some((_, first)) = queue.all().next() else { continue };
            let (count, since) = groups.entry(first.addressee()).or_insert((0, first.at));
            (*count, *since) =
                (*count + queue.current.iter().len() + queue.waiting.len(), first.at.min(*since));
        }
        let groups = groups.into_iter().take(100).map(|((kind, to), sum)| ((kind, to.into()), sum));
        (self.quota.total(), groups.collect())
    }

    fn done(&self, (id, delivery): &Owed) {
        self.settle(delivery);
        (self.report)(Report::Delivered(*id));
    }

    fn settle(&self, delivery: &Delivery) {
        if self.quota.remove(delivery) {
            (self.report)(Report::CaughtUp);
        }
    }
}

pub struct Lane {
    outbox: Arc<Outbox>,
    name: String,
    withdrawn: Option<CancellationToken>,
    is_recovered: bool,
}

/// Keeps a sender still while the node has no lease, so that a node which thaws sends nothing
/// that another has overtaken.
pub struct Fence(Option<(Arc<Lease>, CancellationToken)>);

impl Fence {
    pub async fn run(self, mut sender: impl Future<Output = ()> + Unpin) {
        let Some((lease, withdrawn)) = self.0 else { return sender.await };
        let mut step = |context: &mut std::task::Context| match lease.holds() {
            true if withdrawn.is_cancelled() => Poll::Ready(true),
            true => std::pin::Pin::new(&mut sender).poll(context).map(|()| true),
            false => Poll::Ready(false),
        };
        let steps = async {
            while !poll_fn(&mut step).await {
                lease.held().await;
            }
        };
        Box::pin(withdrawn.run_until_cancelled(steps)).await;
    }
}

impl Lane {
    /// The current delivery was read back from the database, so it may have been sent before.
    pub fn is_recovered(&self) -> bool {
        self.is_recovered
    }

    pub fn fence(&self) -> Fence {
        Fence(self.withdrawn.clone().map(|withdrawn| (self.outbox.lease.clone(), withdrawn)))
    }

    /// Marks the previous delivery as done and returns the next. `None` closes the lane.
    pub async fn next(&mut self) -> Option<Arc<Delivery>> {
        let ((_, delivery), gate) = {
            let mut lanes = self.outbox.lanes.lock();
            let queue = self.queue(&mut lanes)?;
            queue.current.iter().for_each(|previous| self.outbox.done(previous));
            let next = queue.waiting.pop_front();
            queue.current = next.as_ref().map(|(owed, _)| owed.clone());
            if next.is_none() {
                lanes.remove(&self.name);
            }
            next?
        };
        self.is_recovered = gate.is_none();
        if let Some(gate) = gate {
            gate.cancelled().await;
        }
        Some(delivery)
    }

    /// Completes when a later delivery is waiting behind the current one.
    pub async fn overtaken(&self) {
        loop {
            let grown = match self.queue(&mut self.outbox.lanes.lock()) {
                Some(queue) if queue.waiting.is_empty() => {
                    queue.grown.get_or_insert_default().clone()
                }
                _ => return,
            };
            grown.notified().await;
        }
    }

    /// Gives up the deliveries behind the current one.
    pub fn discard_rest(&self) {
        if let Some(queue) = self.queue(&mut self.outbox.lanes.lock()) {
            queue.waiting.drain(..).for_each(|(owed, _)| self.outbox.done(&owed));
        }
    }

    /// A lane that was withdrawn may have a successor of the same name.
    fn queue<'l>(&self, lanes: &'l mut HashMap<String, Queue>) -> Option<&'l mut Queue> {
        let is_withdrawn = self.withdrawn.as_ref().is_some_and(CancellationToken::is_cancelled);
        lanes.get_mut(&self.name).filter(|_| !is_withdrawn)
    }
}
