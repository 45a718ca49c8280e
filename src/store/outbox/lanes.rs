//! The deliveries that this node owes, in lanes. Each lane has its own task, so a slow receiver
//! delays nobody else; a delivery leaves the database only after its sender is done with it.

use std::{
    collections::{BTreeMap, VecDeque},
    future::poll_fn,
    sync::Arc,
    task::Poll,
};

use foldhash::{HashMap, HashSet};
use futures_util::future::BoxFuture;
use parking_lot::Mutex;
use tokio::sync::{Notify, mpsc};
use tokio_util::sync::CancellationToken;

use super::{quota::OutboxQuota, stored::DeliveryId};
use crate::{
    model::{change::Lanes, delivery::Delivery, text::Id, time::Timestamp},
    store::cluster::lease::Lease,
};

pub type Owed = (DeliveryId, Arc<Delivery>);

/// How many deliveries are owed; and by kind and receiver, how many and since when.
pub type Backlog = (u64, BTreeMap<(&'static str, String), (usize, Timestamp)>);

/// Every commit waits while a backlog is counted.
const LANES_COUNTED: usize = 10_000;

/// What the next commit is to store. If none comes, the deliveries are repeated after the next start.
#[derive(Default)]
pub struct Finished {
    pub ids: Vec<DeliveryId>,
    /// A peer whose PNRs were held back has room again.
    pub has_caught_up: bool,
}

pub struct Outbox {
    pub lease: Arc<Lease>,
    pub quota: OutboxQuota,
    is_shared: bool,
    lanes: Mutex<HashMap<String, Queue>>,
    opened: mpsc::UnboundedSender<Lane>,
    finished: Mutex<Finished>,
}

#[derive(Default)]
struct Queue {
    current: Option<Owed>,
    /// The sender of `current` has its answer.
    is_answered: bool,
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
        quota: OutboxQuota,
        is_shared: bool,
    ) -> (Arc<Self>, mpsc::UnboundedReceiver<Lane>) {
        let (opened, lanes) = mpsc::unbounded_channel();
        let lease = Arc::new(Lease::new(is_shared));
        (
            Arc::new(Self {
                lease,
                quota,
                is_shared,
                lanes: Mutex::default(),
                opened,
                finished: Mutex::default(),
            }),
            lanes,
        )
    }

    pub(in crate::store) fn push(
        self: &Arc<Self>,
        id: DeliveryId,
        lane: String,
        delivery: Delivery,
        gate: Option<CancellationToken>,
    ) {
        self.quota.add(&delivery, gate.is_none());
        let mut lanes = self.lanes.lock();
        let queue = lanes.entry(lane).or_insert_with_key(|name| {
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

    /// Whom the deliveries are about, in up to `limit` lanes whose first delivery passes a test.
    pub(in crate::store) fn subscribers_of_lanes(
        &self,
        limit: usize,
        test: impl Fn(&Delivery) -> bool,
    ) -> HashSet<Id> {
        let lanes = self.lanes.lock();
        let chosen =
            lanes.values().filter(|queue| queue.all().next().is_some_and(|(_, first)| test(first)));
        chosen
            .take(limit)
            .flat_map(Queue::all)
            .map(|(_, delivery)| delivery.subscriber.clone())
            .collect()
    }

    /// Stops the senders of the lanes that pass a test, and returns what each still owed.
    pub(in crate::store) fn withdraw(&self, test: impl Fn(&[&Delivery]) -> bool) -> Vec<Vec<Owed>> {
        let mut taken = Vec::new();
        self.lanes.lock().retain(|_, queue| {
            if !test(&Vec::from_iter(queue.all().map(|(_, delivery)| &**delivery))) {
                return true;
            }
            queue.withdrawn.iter().for_each(CancellationToken::cancel);
            queue.all().for_each(|(_, delivery)| self.settle(delivery));
            taken.push(queue.all().cloned().collect());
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

    pub(in crate::store) fn drop_stored(&self, id: DeliveryId) {
        self.finished.lock().ids.push(id);
    }

    pub(in crate::store) fn note_caught_up(&self) {
        self.finished.lock().has_caught_up = true;
    }

    pub(in crate::store) fn finished(&self) -> Finished {
        std::mem::take(&mut self.finished.lock())
    }

    /// After a commit that failed.
    pub(in crate::store) fn put_back(&self, mut earlier: Finished) {
        let mut finished = self.finished.lock();
        earlier.ids.append(&mut finished.ids);
        *finished = Finished {
            ids: earlier.ids,
            has_caught_up: earlier.has_caught_up || finished.has_caught_up,
        };
    }

    fn done(&self, (id, delivery): &Owed) {
        self.settle(delivery);
        self.drop_stored(*id);
    }

    fn settle(&self, delivery: &Delivery) {
        if self.quota.remove(delivery) {
            self.note_caught_up();
        }
    }
}

impl Lanes for Outbox {
    fn awaits_answer(&self, lane: &str) -> bool {
        self.lanes
            .lock()
            .get(lane)
            .is_some_and(|queue| !(queue.is_answered && queue.waiting.is_empty()))
    }

    fn note_answered(&self, lane: &str) {
        self.lanes.lock().get_mut(lane).into_iter().for_each(|queue| queue.is_answered = true);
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
    pub fn around(self, mut sender: BoxFuture<'static, ()>) -> BoxFuture<'static, ()> {
        let Some((lease, withdrawn)) = self.0 else { return sender };
        Box::pin(async move {
            let mut step = |context: &mut std::task::Context| match lease.holds() {
                true if withdrawn.is_cancelled() => Poll::Ready(true),
                true => sender.as_mut().poll(context).map(|()| true),
                false => Poll::Ready(false),
            };
            let steps = async {
                while !poll_fn(&mut step).await {
                    lease.held().await;
                }
            };
            withdrawn.run_until_cancelled(steps).await;
        })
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
            queue.is_answered = false;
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
