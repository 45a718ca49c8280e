//! Lanes that change hands. All of a lane's deliveries are stored again for the new owner, as a
//! change of their subscriber. So no node adds to the lane meanwhile, and its order holds.

use std::{collections::BTreeSet, sync::Arc, time::Duration};

use foldhash::{HashMap, HashSet};
use tokio::time::{Instant, timeout};

use super::membership::NOBODY;
use crate::{
    model::{delivery::Delivery, text::Id},
    store::{
        Error, Subscribers,
        commit::{locking, proposal::Proposal},
        outbox::stored::{self, DeliveryId},
        sql::{tables::Table, value::row},
    },
};

/// About how many lanes change hands in one commit.
const PIECE: usize = 1024;
const PERIOD: Duration = Duration::from_secs(1);

/// It steps through the index of owners, where DISTINCT would read all of it.
const OWNERS_THAT_ARE_GONE: &str = "WITH RECURSIVE owners (owner) AS (
        SELECT min(owner) FROM deliveries
        UNION ALL SELECT (SELECT min(owner) FROM deliveries WHERE owner > owners.owner) FROM owners WHERE owner IS NOT NULL)
    SELECT owner FROM owners WHERE owner IS NOT NULL AND NOT EXISTS (SELECT FROM members WHERE id = abs(owner))";

pub struct Handover(pub Arc<Subscribers>);

impl Handover {
    pub async fn run(self) {
        let membership = &self.0.committer.membership;
        loop {
            match async { Ok(self.adopt().await? | self.pass_on().await?) }.await {
                Ok(true) => continue,
                Ok(false) => {}
                Err(error @ Error::Unavailable(_)) => self.0.committer.note_failure(&error),
                Err(error) => tracing::warn!(%error, "deliveries could not change hands"),
            }
            timeout(PERIOD, membership.has_changed.notified()).await.ok();
        }
    }

    /// The leader takes lanes whose owner is gone. Returns whether there may be more.
    async fn adopt(&self) -> Result<bool, Error> {
        let (membership, id) = (&self.0.committer.membership, self.0.committer.membership.id());
        if id == NOBODY || !membership.outbox.lease.leads() {
            return Ok(false);
        }
        let mut db = self.0.pool.take().await;
        let gone = Vec::from_iter(
            db.query(OWNERS_THAT_ARE_GONE, row![]).await?.iter_mut().map(|cells| cells.integer()),
        );
        // It may have left so recently that it still counts as an heir.
        gone.iter().for_each(|owner| membership.others.lock().remove(owner.abs()));
        if gone.is_empty() {
            return Ok(false);
        }
        let some = "SELECT DISTINCT lane, subscriber_id FROM deliveries
            WHERE lane = ANY(ARRAY(SELECT lane FROM deliveries WHERE owner = ANY($1) LIMIT $2))";
        let found = db.query(some, row![gone.clone(), PIECE]).await?;
        drop(db);
        let (lanes, subscribers): (BTreeSet<_>, BTreeSet<_>) =
            found.into_iter().map(|mut cells| (cells.integer(), cells.id())).unzip();
        let mut proposal = self.lock(subscribers.into_iter().flatten().collect()).await?;
        let Some(db) = &mut proposal.transaction else { return Ok(false) };
        let owed =
            membership.readable(stored::in_lanes(db, lanes.into_iter().collect(), gone).await?);
        let locked: HashSet<_> = proposal.read.iter().map(|(id, _)| id.clone()).collect();
        // Another subscriber has got the lane's identity just now. The next round locks both.
        let joined = owed.iter().filter(|(.., delivery)| !locked.contains(&delivery.subscriber));
        let joined: HashSet<_> = joined.map(|(key, ..)| key.lane).collect();
        let (catalog, mut heirs) = (self.0.catalog(), HashMap::default());
        for (key, lane, delivery) in
            owed.into_iter().filter(|(key, ..)| !joined.contains(&key.lane))
        {
            let heir = *heirs
                .entry(lane)
                .or_insert_with(|| membership.better_placed(&delivery, &catalog).unwrap_or(id));
            reassign(&mut proposal, key, delivery, heir);
        }
        self.0.commit(proposal).await.map(|()| !heirs.is_empty())
    }

    /// Gives lanes to a node that has the port or the Diameter connection that they need.
    async fn pass_on(&self) -> Result<bool, Error> {
        let (membership, catalog) = (&self.0.committer.membership, self.0.catalog());
        let ours = membership.routes.lock().clone();
        if membership
            .others
            .lock()
            .lively(Instant::now())
            .all(|(_, other)| other.routes.is_subset(&ours))
        {
            return Ok(false);
        }
        let heir = |delivery: &Delivery| membership.better_placed(delivery, &catalog);
        let subscribers =
            membership.outbox.subscribers_of_lanes(PIECE, |first| heir(first).is_some());
        if subscribers.is_empty() {
            return Ok(false);
        }
        let mut proposal = self.lock(Vec::from_iter(subscribers.iter().cloned())).await?;
        // Afterwards the outbox has all that is stored of these lanes.
        self.0.committer.follower.catch_up().await?;
        let (id, is_locked) =
            (membership.id(), |delivery: &&Delivery| subscribers.contains(&delivery.subscriber));
        let lanes = membership.outbox.withdraw(|all| {
            all.first().is_some_and(|first| heir(first).is_some()) && all.iter().all(is_locked)
        });
        let may_be_more = lanes.len() >= PIECE;
        let firsts = Vec::from_iter(lanes.iter().filter_map(|lane| Some(lane.first()?.0)));
        for lane in lanes {
            let heir = lane.first().and_then(|(_, first)| heir(first)).unwrap_or(id);
            for (key, delivery) in lane {
                reassign(&mut proposal, key, Arc::unwrap_or_clone(delivery), heir);
            }
        }
        // Rows that are done must not stay behind, to be sent again after later ones.
        // The writer cannot be asked to delete them, since it may be waiting for these locks.
        let moved = async {
            if let Some(db) = &mut proposal.transaction {
                stored::delete_before(db, &firsts).await?;
            }
            self.0.commit(proposal).await
        };
        moved.await.inspect_err(|_| membership.resign()).map(|()| may_be_more)
    }

    async fn lock(&self, subscribers: Vec<Id>) -> Result<Proposal, Error> {
        let turns = self.0.turns(&subscribers).await;
        let mut db = self.0.locking_pool.take().await;
        let locked = locking::lock(&mut db, &subscribers, false).await?;
        let (locks, version) = (Some(Arc::new(turns) as _), self.0.cache.next_version());
        let mut proposal =
            Proposal { locks, version, transaction: Some(db), ..Proposal::default() };
        for id in subscribers {
            proposal.rests_on(&id, locked.versions.get(&id).copied().unwrap_or(0));
            proposal.changed.push((id, None));
        }
        Ok(proposal)
    }
}

fn reassign(proposal: &mut Proposal, key: DeliveryId, delivery: Delivery, heir: i64) {
    proposal.version = proposal.version.max(key.version + 1);
    proposal.edits.delete(Table::Deliveries, key.key());
    proposal.deliveries.push(delivery);
    proposal.heirs.push(heir);
}
