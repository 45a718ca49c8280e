//! This node's place among the others. Its id owns deliveries, so whatever it has lost track of it
//! gives up by taking a new id.

use std::{collections::BTreeSet, sync::Arc};

use parking_lot::Mutex;
use tokio::{sync::Notify, time::Instant};
use tokio_util::sync::CancellationToken;

use super::lease::OtherNodes;
use crate::{
    model::{catalog::Catalog, delivery::Delivery},
    store::{
        Error,
        damage::Damage,
        outbox::{
            lanes::Outbox,
            stored::{DeliveryId, StoredDelivery},
        },
        sql::{connection::Connection, value::row},
    },
};

/// The owner of everything on SQLite, and on Postgres that of what waits for one.
pub const NOBODY: i64 = 0;

/// With the name of its lane.
pub type Owed = (DeliveryId, String, Delivery);

pub struct Membership {
    pub is_shared: bool,
    pub outbox: Arc<Outbox>,
    pub damage: Arc<Damage>,
    /// What this node can reach.
    pub routes: Arc<Mutex<BTreeSet<String>>>,
    pub(super) ids: Mutex<Ids>,
    pub(in crate::store) others: Mutex<OtherNodes>,
    pub(super) has_resigned: Notify,
    /// A node has come or gone.
    pub(super) has_changed: Notify,
}

#[derive(Default)]
pub(super) struct Ids {
    /// [`NOBODY`] until the node has entered itself.
    pub present: i64,
    /// Those that were given up, and may still be entered.
    pub former: Vec<i64>,
}

impl Membership {
    pub fn new(is_shared: bool, outbox: Arc<Outbox>, damage: Arc<Damage>) -> Arc<Self> {
        let (routes, ids, others, has_resigned, has_changed) = Default::default();
        Arc::new(Self { is_shared, outbox, damage, routes, ids, others, has_resigned, has_changed })
    }

    pub fn id(&self) -> i64 {
        self.ids.lock().present
    }

    pub fn is_this_node(&self, id: i64) -> bool {
        self.owns(&self.ids.lock(), id)
    }

    fn owns(&self, ids: &Ids, id: i64) -> bool {
        id == ids.present && (id != NOBODY || !self.is_shared)
    }

    /// Queues deliveries that are stored as `owner`'s, unless this node has given that id up.
    pub fn send(&self, owner: i64, deliveries: Vec<Owed>, gate: &Option<CancellationToken>) {
        let ids = self.ids.lock();
        if self.owns(&ids, owner) {
            for (id, lane, delivery) in deliveries {
                self.outbox.push(id, lane, delivery, gate.clone());
            }
        }
    }

    /// One that cannot be read can never be sent, so it is reported and deleted.
    pub fn readable(&self, stored: Vec<StoredDelivery>) -> Vec<Owed> {
        let read = stored.into_iter().filter_map(|StoredDelivery { id, subscriber, delivery }| {
            let dropped = |reason: &String| {
                self.damage.note_delivery(&subscriber, reason);
                self.outbox.drop_stored(id);
            };
            delivery.inspect_err(dropped).ok().map(|delivery| (id, delivery.lane(), delivery))
        });
        read.collect()
    }

    /// Another node that reaches the receiver, if this one does not.
    pub fn better_placed(&self, delivery: &Delivery, catalog: &Catalog) -> Option<i64> {
        let others = self.others.lock();
        others.ids().next()?;
        let routes = delivery.routes(catalog);
        let reaches =
            |reachable: &BTreeSet<String>| routes.iter().any(|route| reachable.contains(*route));
        let (id, _) = others.lively(Instant::now()).find(|(_, other)| reaches(&other.routes))?;
        (!reaches(&self.routes.lock())).then_some(id)
    }

    /// Drops every lane and the id. Once the id has left the database, its lanes are adopted.
    pub fn resign(&self) {
        let mut ids = self.ids.lock();
        self.outbox.withdraw(|_| true);
        let id = std::mem::replace(&mut ids.present, NOBODY);
        ids.former.extend((id != NOBODY).then_some(id));
        self.has_resigned.notify_one();
    }

    /// After [`Self::resign`], spares the others the wait for its lease.
    pub async fn leave(&self, db: &mut Connection) -> Result<(), Error> {
        let former = self.ids.lock().former.clone();
        if !former.is_empty() {
            db.query("DELETE FROM members WHERE id = ANY($1)", row![former.clone()]).await?;
            self.ids.lock().former.retain(|id| !former.contains(id));
        }
        Ok(())
    }
}
