//! Bounds what is owed. PNRs can wait a day for their peer, so each peer has a share. Past it the
//! peer gets no more PNRs queued, and a review sends the latest state once it has caught up.

use std::collections::HashMap;

use parking_lot::Mutex;
use prometheus_client::metrics::gauge::Gauge;

use crate::model::{
    delivery::{Delivery, Message},
    text::Id,
};

/// One peer may have one part in this many.
const SHARE: u64 = 10;

pub struct OutboxQuota {
    total: Gauge,
    limit: u64,
    peers: Mutex<Peers>,
}

#[derive(Default)]
struct Peers {
    /// The PNRs of each, and whether some may have been left out.
    owed: HashMap<Id, (u64, bool)>,
    backed_up_elsewhere: Vec<Id>,
}

impl OutboxQuota {
    pub fn new(total: Gauge, limit: u32) -> Self {
        Self { total, limit: limit.into(), peers: Mutex::default() }
    }

    pub fn total(&self) -> u64 {
        self.total.get().unsigned_abs()
    }

    pub fn is_full(&self) -> bool {
        self.total() >= self.limit
    }

    /// What `is_inherited` from an earlier owner may be the rest of more.
    pub fn add(&self, delivery: &Delivery, is_inherited: bool) {
        self.total.inc();
        let Message::PushNotification(pnr) = &delivery.message else { return };
        let mut peers = self.peers.lock();
        let (count, is_behind) = peers.owed.entry(pnr.to.peer.clone()).or_default();
        *count += 1;
        if *count == self.share() {
            tracing::warn!(peer = %pnr.to.peer, "it is owed {count} PNRs, so no more are queued until it has caught up");
        }
        *is_behind |= *count >= self.share() || (is_inherited && *count > self.share() / 4);
    }

    /// Whether a peer has caught up with that.
    pub fn remove(&self, delivery: &Delivery) -> bool {
        self.total.dec();
        let Message::PushNotification(pnr) = &delivery.message else { return false };
        let mut peers = self.peers.lock();
        let Some((count, is_behind)) = peers.owed.get_mut(&pnr.to.peer) else { return false };
        *count -= 1;
        let has_caught_up = *count <= self.share() / 4 && std::mem::take(is_behind);
        if *count == 0 {
            peers.owed.remove(&pnr.to.peer);
        }
        has_caught_up
    }

    pub fn backed_up_here(&self) -> Vec<Id> {
        let peers = self.peers.lock();
        let full = peers.owed.iter().filter(|(_, (count, _))| *count >= self.share());
        full.map(|(peer, _)| peer.clone()).collect()
    }

    pub fn backed_up(&self) -> Vec<Id> {
        let mut all = self.backed_up_here();
        all.extend(self.peers.lock().backed_up_elsewhere.iter().cloned());
        all
    }

    /// Takes in what the other nodes say. Returns whether a peer has caught up there.
    pub fn hear(&self, backed_up: Vec<Id>) -> bool {
        let elsewhere = &mut self.peers.lock().backed_up_elsewhere;
        let has_caught_up = elsewhere.iter().any(|peer| !backed_up.contains(peer));
        *elsewhere = backed_up;
        has_caught_up
    }

    fn share(&self) -> u64 {
        self.limit.div_ceil(SHARE)
    }
}
