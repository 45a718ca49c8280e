//! This node's right to send its deliveries and to run the timers, and what it knows of the others.

use std::{
    collections::{BTreeMap, BTreeSet},
    time::Duration,
};

use serde::{Deserialize, Serialize};
use tokio::{sync::watch, time::Instant};

use crate::model::delivery::Queue;

/// How often a node shows that it lives, and for how long that lets it send.
pub const BEAT: Duration = Duration::from_millis(250);
const TERM: Duration = Duration::from_millis(1750);
/// A node whose beat has stood still for so long has lost its lease, by anybody's clock.
const DEATH: Duration = Duration::from_secs(2);
/// It must also have been seen standing so often, in case it was the observer that stood still.
const LOOKS: u32 = 4;
/// It is given nothing new well before that.
const DOUBT: Duration = Duration::from_millis(1250);

#[derive(Clone, Copy, PartialEq)]
enum Term {
    /// No other node can use the database.
    Endless,
    Until {
        end: Instant,
        share: Share,
    },
}

/// This node's place among them all, by age. The first leads, and each runs its share of the timers.
#[derive(Clone, Copy, PartialEq)]
pub struct Share {
    pub index: usize,
    pub count: usize,
}

const ALL: Share = Share { index: 0, count: 1 };

pub struct Lease(watch::Sender<Term>);

impl Lease {
    pub fn new(is_shared: bool) -> Self {
        let none = Term::Until { end: Instant::now(), share: ALL };
        Self(watch::Sender::new(if is_shared { none } else { Term::Endless }))
    }

    /// `beat` is when the statement that renewed it was sent.
    pub fn renew(&self, beat: Instant, share: Share) {
        self.0.send_replace(Term::Until { end: beat + TERM, share });
    }

    pub fn holds(&self) -> bool {
        self.0.borrow().share().is_some()
    }

    pub async fn held(&self) {
        self.share().await;
    }

    /// Completes when the lease holds.
    pub async fn share(&self) -> Share {
        let mut share = None;
        let holds = |term: &Term| term.share().inspect(|held| share = Some(*held)).is_some();
        self.0.subscribe().wait_for(holds).await.ok();
        share.unwrap_or(ALL)
    }

    pub fn leads(&self) -> bool {
        self.0.borrow().leads()
    }

    /// Completes when this is the node that does what only one should.
    pub async fn leading(&self) {
        self.0.subscribe().wait_for(|term| term.leads()).await.ok();
    }
}

impl Term {
    fn share(self) -> Option<Share> {
        match self {
            Self::Endless => Some(ALL),
            Self::Until { end, share } => (Instant::now() < end).then_some(share),
        }
    }

    fn leads(self) -> bool {
        self.share().is_some_and(|share| share.index == 0)
    }
}

/// What a node tells the others with each beat.
#[derive(Default, Serialize, Deserialize)]
#[serde(default)]
pub struct Announcement {
    /// Its SIP ports and its Diameter peers, as `Delivery::routes` names them.
    pub routes: BTreeSet<String>,
    /// Those in which it has as many deliveries as it may.
    pub backed_up: Vec<Queue>,
    /// The ids of its secret keys.
    pub keys: Vec<String>,
}

pub struct Member {
    pub announcement: Announcement,
    beat: i64,
    /// When that beat was first seen, and how often it has been since.
    since: Instant,
    looks: u32,
}

/// The other nodes. No clock is compared with another's.
#[derive(Default)]
pub struct OtherNodes(BTreeMap<i64, Member>);

impl OtherNodes {
    pub fn observe(&mut self, rows: impl Iterator<Item = (i64, i64, Announcement)>, now: Instant) {
        let member = |(id, beat, announcement)| {
            let same = self.0.get(&id).filter(|known| known.beat == beat);
            let (since, looks) = same.map_or((now, 0), |known| (known.since, known.looks + 1));
            (id, Member { announcement, beat, since, looks })
        };
        self.0 = rows.map(member).collect();
    }

    /// After the database was away, the others need time to find it again too.
    pub fn forgive(&mut self, now: Instant) {
        self.0.values_mut().for_each(|member| member.since = now);
    }

    /// Each with the beat at which it stopped.
    pub fn dead(&self, now: Instant) -> Vec<(i64, i64)> {
        let dead = self
            .0
            .iter()
            .filter(|(_, member)| member.since + DEATH <= now && member.looks >= LOOKS);
        dead.map(|(id, member)| (*id, member.beat)).collect()
    }

    pub fn lively(&self, now: Instant) -> impl Iterator<Item = (i64, &Announcement)> {
        let lively = self.0.iter().filter(move |(_, member)| member.since + DOUBT > now);
        lively.map(|(id, member)| (*id, &member.announcement))
    }

    pub fn ids(&self) -> impl Iterator<Item = i64> {
        self.0.keys().copied()
    }

    pub fn remove(&mut self, id: i64) {
        self.0.remove(&id);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[tokio::test(start_paused = true)]
    async fn a_lease_ends_before_its_holder_is_taken_for_dead() {
        let (lease, mut other_nodes) = (Lease::new(true), OtherNodes::default());
        assert!(!lease.holds());
        lease.renew(Instant::now(), ALL);
        let mut verdicts = Vec::new();
        for count in 0..10 {
            let beats = [(1, 7), (2, count)].map(|(id, beat)| (id, beat, Announcement::default()));
            other_nodes.observe(beats.into_iter(), Instant::now());
            verdicts.push((lease.holds(), other_nodes.dead(Instant::now()).len()));
            tokio::time::advance(BEAT).await;
        }
        assert_eq!(verdicts[6..], [(true, 0), (false, 0), (false, 1), (false, 1)]);
        assert_eq!(other_nodes.dead(Instant::now()), [(1, 7)]);
    }
}
