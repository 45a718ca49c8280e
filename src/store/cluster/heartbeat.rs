//! Renews this node's lease, and removes the nodes that have stopped renewing theirs. It has a
//! connection of its own, so that no commit delays it.

use std::sync::Arc;

use tokio::time::{Instant, MissedTickBehavior, interval_at};

use super::{
    lease::{Announcement, BEAT, Share},
    membership::{Membership, NOBODY},
};
use crate::{
    runtime::clock::Clock,
    store::{
        Error, Vault,
        commit::committer::Committer,
        sql::{
            connection::Connection,
            value::{Cells, json, parse, row},
        },
    },
};

/// Lists this node only if it is still entered. A beat that a crash loses does no harm, so it
/// waits for no disk.
const BEAT_AND_LIST: &str = "WITH beaten AS (
        UPDATE members SET beat = beat + 1, document = $2 WHERE id = $1
        RETURNING set_config('synchronous_commit', 'off', TRUE))
    SELECT id, beat, document FROM members WHERE id <> $1 OR EXISTS (SELECT FROM beaten)";

pub struct Heartbeat {
    pub db: Connection,
    pub committer: Arc<Committer>,
    pub vault: Arc<Vault>,
    pub clock: Arc<Clock>,
    pub is_cut_off: bool,
}

impl Heartbeat {
    pub async fn run(mut self) {
        let mut period = interval_at(Instant::now() + BEAT, BEAT);
        period.set_missed_tick_behavior(MissedTickBehavior::Delay);
        loop {
            tokio::select! {
                _ = period.tick() => {}
                () = self.committer.membership.has_resigned.notified() => {}
            }
            if let Err(error) = self.beat().await {
                self.committer.note_failure(&error);
            }
        }
    }

    pub async fn beat(&mut self) -> Result<(), Error> {
        let membership = self.committer.membership.clone();
        let was_cut_off = std::mem::replace(&mut self.is_cut_off, true);
        let (routes, backed_up) =
            (membership.routes.lock().clone(), membership.outbox.quota.backed_up_here());
        let announcement = json(&Announcement { routes, backed_up, keys: self.vault.key_ids() })?;
        let is_new = membership.id() == NOBODY;
        if is_new {
            self.enter(&membership, &announcement).await?;
        }
        let (id, sent) = (membership.id(), Instant::now());
        let member = |mut cells: Cells| {
            (cells.integer(), cells.integer(), parse(&cells.text()).unwrap_or_default())
        };
        let mut all = Vec::from_iter(
            self.db.query(BEAT_AND_LIST, row![id, announcement]).await?.into_iter().map(member),
        );
        if all.extract_if(.., |(member, ..)| *member == id).count() == 0 {
            tracing::warn!("the other nodes have taken this one for dead; it joins them anew");
            membership.resign();
            return Ok(());
        }
        let (earlier, dead) = {
            let (mut others, now) = (membership.others.lock(), Instant::now());
            let earlier = Vec::from_iter(others.ids());
            others.observe(all.into_iter(), now);
            if was_cut_off {
                others.forgive(now);
            }
            let backed_up = others.lively(now).flat_map(|(_, other)| other.backed_up.clone());
            if membership.outbox.quota.hear(backed_up.collect()) {
                membership.outbox.note_caught_up();
            }
            (earlier, others.dead(now))
        };
        self.is_cut_off = false;
        for (dead, beat) in dead {
            let remove = "DELETE FROM members WHERE id = $1 AND beat = $2 RETURNING id";
            if self.db.integer(remove, row![dead, beat]).await?.is_some() {
                tracing::warn!(node = dead, "a node has stopped beating; its work is taken over");
                membership.others.lock().remove(dead);
            }
        }
        let others = Vec::from_iter(membership.others.lock().ids());
        let share =
            Share { index: others.partition_point(|other| *other < id), count: others.len() + 1 };
        self.committer.observer.metrics.nodes.set(share.count.try_into().unwrap_or(i64::MAX));
        membership.outbox.lease.renew(sent, share);
        if is_new || others != earlier {
            membership.has_changed.notify_one();
        }
        Ok(())
    }

    async fn enter(&mut self, membership: &Membership, announcement: &str) -> Result<(), Error> {
        membership.leave(&mut self.db).await?;
        // By time, so that the node which has run longest leads.
        let id = self.clock.now().0 * 1000 + rand::random_range(0..1000);
        // If the answer is lost, the row must go too.
        membership.ids.lock().former.push(id);
        self.db.query("INSERT INTO members VALUES ($1, 0, $2)", row![id, announcement]).await?;
        let mut ids = membership.ids.lock();
        ids.former.retain(|former| *former != id);
        ids.present = id;
        Ok(())
    }
}
