//! This node's right to send its deliveries and to run the timers, and what it knows of the others.

use std::{
    collections::{BTreeMap, BTreeSet},
    time::Duration,
};

use serde::{Deserialize, Serialize};
use tokio::{sync::watch, time::Instant};

use crate::model::text::Id;

/// How often a node shows that it lives, and for how long that lets it send.
pub const BEAT: Duration = Duration::from_secs(1);
const TERM: Duration = Duration::from_secs(4);
/// A node whose beat has stood still for so long has lost its lease, by anybody's clock.
const DEATH: Duration = Duration::from_secs(5);
/// It is given nothing new well before that.
const DOUBT: Duration = Duration::from_millis(2500);

#[derive(Clone, Copy, PartialEq)]
enum Term {
    /// No other node can use the database.
    Endless,
    Until {
        end: Instant,
        leads: bool,
    },
}

pub struct Lease(watch::Sender<Term>);

impl Lease {
    pub fn new(is_shared: bool) -> Self {
        let none = Term::Until { end: Instant::now(), leads: false };
        Self(watch::Sender::new(if is_shared { none } else { Term::Endless }))
    }

    /// `beat` is when the statement that renewed it was sent.
    pub fn renew(&self, beat: Instant, leads: bool) {
        self.0.send_replace(Term::Until { end: beat + TERM, leads });
    }

    pub fn holds(&self) -> bool {
        self.0.borrow().grants(false)
    }

    pub async fn held(&self) {
        self.0.subscribe().wait_for(|term| term.grants(false)).await.ok();
    }

    /// Completes when this is the node that runs timers and reviews.
    pub async fn leading(&self) {
        self.0.subscribe().wait_for(|term| term.grants(true)).await.ok();
    }
}

impl Term {
    fn grants(self, lead: bool) -> bool {
        match self {
            Self::Endless => true,
            Self::Until { end, leads } => (leads || !lead) && Instant::now() < end,
        }
    }
}

/// What a node tells the others with each beat.
#[derive(Default, Serialize, Deserialize)]
#[serde(default)]
pub struct Announcement {
    /// Its SIP ports and its Diameter peers, as `Delivery::routes` names them.
    pub routes: BTreeSet<String>,
    /// The peers that it owes too many PNRs.
    pub backed_up: Vec<Id>,
}

pub struct Member {
    pub announcement: Announcement,
    beat: i64,
    /// When that beat was first seen.
    since: Instant,
}

/// The other nodes. No clock is compared with another's.
#[derive(Default)]
pub struct OtherNodes(BTreeMap<i64, Member>);

impl OtherNodes {
    pub fn observe(&mut self, rows: impl Iterator<Item = (i64, i64, Announcement)>, now: Instant) {
        let member = |(id, beat, announcement)| {
            let same = self.0.get(&id).filter(|known| known.beat == beat);
            (id, Member { announcement, beat, since: same.map_or(now, |known| known.since) })
        };
        self.0 = rows.map(member).collect();
    }

    /// After the database was away, the others need time to find it again too.
    pub fn forgive(&mut self, now: Instant) {
        self.0.values_mut().for_each(|member| member.since = now);
    }

    /// Each with the beat at which it stopped.
    pub fn dead(&self, now: Instant) -> Vec<(i64, i64)> {
        let dead = self.0.iter().filter(|(_, member)| member.since + DEATH <= now);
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
        lease.renew(Instant::now(), true);
        let mut verdicts = Vec::new();
        for second in 0..7 {
            let beats = [(1, 7), (2, second)].map(|(id, beat)| (id, beat, Announcement::default()));
            other_nodes.observe(beats.into_iter(), Instant::now());
            verdicts.push((lease.holds(), other_nodes.dead(Instant::now()).len()));
            tokio::time::advance(BEAT).await;
        }
        assert_eq!(verdicts[3..], [(true, 0), (false, 0), (false, 1), (false, 1)]);
        assert_eq!(other_nodes.dead(Instant::now()), [(1, 7)]);
    }
}
