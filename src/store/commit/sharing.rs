//! Which node sends which deliveries. A lane stays with its owner for as long as it has any, and
//! changes hands only under the lock of the log, so its order holds across nodes.

use std::{
    collections::{BTreeSet, HashMap},
    sync::Arc,
};

use parking_lot::Mutex;
use tokio::time::Instant;

use super::writer::Writer;
use crate::{
    model::{catalog::Catalog, delivery::Delivery, text::fingerprint},
    store::{
        Error,
        cluster::{
            lease::{Announcement, OtherNodes},
            nodes,
            nodes::NOBODY,
        },
        proposal::Proposal,
        sql::{
            rows,
            rows::{Edits, row},
        },
    },
};

/// How many lanes change hands in one commit.
const PIECE: usize = 1024;

#[derive(Default)]
pub struct Sharing {
    /// [`NOBODY`] until the node has entered itself.
    pub id: i64,
    /// An id that was given up, and may still be entered.
    former: Option<i64>,
    other_nodes: OtherNodes,
    is_cut_off: bool,
    /// What this node can reach.
    pub routes: Arc<Mutex<BTreeSet<String>>>,
}

impl Sharing {
    /// Another node that reaches the receiver, if this one does not.
    fn better_placed(&self, delivery: &Delivery, catalog: &Catalog) -> Option<i64> {
        let routes = delivery.routes(catalog);
        let reaches =
            |reachable: &BTreeSet<String>| routes.iter().any(|route| reachable.contains(*route));
        let mut others = self.other_nodes.lively(Instant::now());
        let (id, _) = others.find(|(_, other)| reaches(&other.routes))?;
        (!reaches(&self.routes.lock())).then_some(id)
    }
}

impl Writer {
    pub(super) fn is_owner(&self, owner: i64) -> bool {
        !self.shared || (owner == self.sharing.id && owner != NOBODY)
    }

    /// Gives each new delivery its owner. The log must be locked.
    pub(super) async fn assign(&mut self, mut batch: Vec<&mut Proposal>) -> Result<(), Error> {
        let mut lanes = Vec::new();
        for proposal in batch.iter_mut().filter(|_| self.shared) {
            let places =
                proposal.deliveries.iter().map(|delivery| (NOBODY, fingerprint(&delivery.lane())));
            proposal.places = places.collect();
            lanes.extend(proposal.places.iter().map(|(_, lane)| lane.clone()));
        }
        let mut owners: HashMap<_, _> = nodes::owners_of(&mut self.db, &lanes).await?;
        let (catalog, sharing) = (self.cache.catalog(), &self.sharing);
        for Proposal { deliveries, places, .. } in batch {
            for (delivery, (owner, lane)) in deliveries.iter().zip(places) {
                let choose = || sharing.better_placed(delivery, &catalog).unwrap_or(sharing.id);
                *owner = *owners.entry(lane.clone()).or_insert_with(choose);
            }
        }
        Ok(())
    }

    /// Renews the lease, and takes over or passes on lanes. Returns whether more are to move.
    pub async fn beat(&mut self) -> Result<bool, Error> {
        let was_cut_off = std::mem::replace(&mut self.sharing.is_cut_off, true);
        let (sent, quota) = (Instant::now(), &self.outbox.quota);
        let routes = self.sharing.routes.lock().clone();
        let announcement = rows::json(&Announcement { routes, backed_up: quota.backed_up_here() })?;
        if self.sharing.id != NOBODY
            && !nodes::beat(&mut self.db, self.sharing.id, &announcement).await?
        {
            tracing::warn!("the other nodes have taken this one for dead; it joins them anew");
            self.resign();
        }
        if self.sharing.id == NOBODY {
            self.leave().await?;
            // By time, so that the node which has run longest leads.
            let id = self.clock.now().0 * 1000 + rand::random_range(0..1000);
            self.sharing.former = Some(id);
            nodes::enter(&mut self.db, id, &announcement).await?;
            (self.sharing.id, self.sharing.former) = (id, None);
        }
        let (id, all) = (self.sharing.id, nodes::all(&mut self.db).await?);
        let (other_nodes, now) = (&mut self.sharing.other_nodes, Instant::now());
        other_nodes.observe(all.into_iter().filter(|(other, ..)| *other != id), now);
        if was_cut_off {
            other_nodes.forgive(now);
        }
        self.sharing.is_cut_off = false;
        let backed_up = other_nodes.lively(now).flat_map(|(_, other)| other.backed_up.clone());
        self.has_caught_up |= self.outbox.quota.hear(backed_up.collect());
        for (dead, beat) in other_nodes.dead(now) {
            if nodes::remove(&mut self.db, dead, Some(beat)).await? {
                tracing::warn!(node = dead, "a node has stopped beating; its work is taken over");
                other_nodes.remove(dead);
            }
        }
        self.observer.metrics.nodes.set(other_nodes.ids().map(|_| 1).sum::<i64>() + 1);
        self.outbox.lease.renew(sent, other_nodes.ids().all(|other| other > id));
        Ok(self.adopt().await? | self.pass_on().await?)
    }

    /// Drops every lane and the id, after which whoever beats next adopts them from the database.
    pub(super) fn resign(&mut self) {
        self.outbox.withdraw(usize::MAX, |_| Some(()));
        let id = std::mem::replace(&mut self.sharing.id, NOBODY);
        self.sharing.former = self.sharing.former.or((id != NOBODY).then_some(id));
    }

    /// After [`Self::resign`], spares the others the wait for its lease.
    pub(super) async fn leave(&mut self) -> Result<(), Error> {
        if let Some(former) = self.sharing.former {
            nodes::remove(&mut self.db, former, None).await?;
        }
        self.sharing.former = None;
        Ok(())
    }

    /// Takes lanes that were offered to this node, or whose owner is gone.
    async fn adopt(&mut self) -> Result<bool, Error> {
        let id = self.sharing.id;
        let is_free = |owner: i64, nodes: &[i64]| owner == -id || !nodes.contains(&owner.abs());
        let known: Vec<_> = self.sharing.other_nodes.ids().chain([id]).collect();
        let owners = nodes::owners(&mut self.db).await?;
        if !owners.iter().any(|owner| is_free(*owner, &known)) {
            return Ok(false);
        }
        self.lock_lanes().await?;
        // A node may have entered since the others were read.
        let known: Vec<_> = nodes::all(&mut self.db).await?.iter().map(|(id, ..)| *id).collect();
        let free: Vec<_> = owners.into_iter().filter(|owner| is_free(*owner, &known)).collect();
        let (owed, mut edits) =
            (nodes::lanes_of(&mut self.db, &free, PIECE).await?, Edits::default());
        for (key, delivery) in &owed {
            reassign(&mut edits, *key, delivery, id)?;
        }
        self.commit_lanes(edits).await?;
        let may_be_more = owed.len() >= PIECE;
        owed.into_iter().for_each(|(key, delivery)| self.outbox.push(key, delivery, None));
        Ok(may_be_more)
    }

    /// Offers lanes to a node that has the port or the Diameter connection that they need.
    async fn pass_on(&mut self) -> Result<bool, Error> {
        let ours = self.sharing.routes.lock().clone();
        let has_more = |(_, other): (_, &Announcement)| !other.routes.is_subset(&ours);
        let catalog = self.cache.catalog();
        let is_misplaced =
            |delivery: &Delivery| self.sharing.better_placed(delivery, &catalog).is_some();
        if !self.sharing.other_nodes.lively(Instant::now()).any(has_more)
            || !self.outbox.any(is_misplaced)
        {
            return Ok(false);
        }
        self.lock_lanes().await?;
        let lanes =
            self.outbox.withdraw(PIECE, |delivery| self.sharing.better_placed(delivery, &catalog));
        let mut edits = Edits::default();
        for (heir, owed) in &lanes {
            owed.iter()
                .try_for_each(|(key, delivery)| reassign(&mut edits, *key, delivery, -heir))?;
        }
        self.commit_lanes(edits).await.map(|()| lanes.len() == PIECE)
    }

    /// Afterwards memory and database agree on what this node owes.
    async fn lock_lanes(&mut self) -> Result<(), Error> {
        self.db.begin().await?;
        self.advance_head(0).await?;
        self.follow().await?;
        self.apply(self.cleanup.clone()).await
    }

    async fn commit_lanes(&mut self, edits: Edits) -> Result<(), Error> {
        let outcome = match self.apply(edits).await {
            Ok(()) => self.db.commit().await,
            failed => failed,
        };
        match outcome {
            Ok(()) => self.cleanup = Edits::default(),
            Err(_) => self.resign(),
        }
        outcome
    }
}

fn reassign(
    edits: &mut Edits,
    key: (i64, i64),
    delivery: &Delivery,
    owner: i64,
) -> Result<(), Error> {
    edits.delete(rows::DELIVERIES, row![key.0, key.1]);
    edits.add_delivery(key, delivery, (owner, &fingerprint(&delivery.lane())))
}
