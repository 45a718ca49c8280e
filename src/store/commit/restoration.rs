//! The one transaction in which a backup replaces the network.

use std::sync::Arc;

use tokio::sync::{OwnedRwLockWriteGuard, mpsc, oneshot};

use super::{
    batch::{Batch, Pending},
    committer::Committer,
    locking::lock_catalog,
    proposal::Proposal,
};
use crate::{
    model::{delivery::Delivery, invalid::Invalid},
    store::{
        Error,
        sql::{
            connection::Connection,
            edits::Edits,
            queries, records,
            tables::{NAMES, PARTS, SHARED, Table},
            value::row,
        },
    },
};

pub struct Restoration {
    pub replace: bool,
    /// The backup's position in its log.
    pub position: i64,
    /// With the entry that announces it.
    pub proposal: Proposal,
    /// Keeps this node's other changes out until the cache is true again.
    pub _lock: OwnedRwLockWriteGuard<()>,
    /// Told when no other node can write any more.
    pub locked: oneshot::Sender<()>,
    /// If it closes before the last step, nothing is stored.
    pub steps: mpsc::Receiver<Step>,
}

pub enum Step {
    Write(Edits),
    /// With the highest revision in the backup.
    Commit(Vec<Delivery>, i64),
}

impl Restoration {
    pub(super) async fn run(self, db: &mut Connection, committer: &Committer) -> Result<(), Error> {
        let Self { replace, position, mut proposal, _lock, locked, mut steps } = self;
        committer.follower.check_timeline(db).await?;
        begin_alone(db).await?;
        if !replace {
            check_empty(db).await?;
        }
        locked.send(()).ok();
        let mut tables = [
            &PARTS.map(|(table, _)| table)[..],
            &NAMES,
            &SHARED,
            &[Table::History, Table::SubscriberStates, Table::KeptAnswers],
        ]
        .concat();
        tables.sort();
        for table in tables.into_iter().rev() {
            db.query(&format!("DELETE FROM {}", table.name()), row![]).await?;
        }
        (proposal.deliveries, proposal.version) = loop {
            match steps.recv().await.ok_or_else(|| Error::unavailable("the backup has ended"))? {
                Step::Write(edits) => drop(Batch::default().with(Arc::new(edits)).store(db).await?),
                Step::Commit(deliveries, revision) => break (deliveries, revision),
            }
        };
        leap(db, &mut proposal, position).await?;
        let mut alone = vec![Pending::new(proposal, oneshot::channel().0)];
        committer.commit(db, &mut alone, &Arc::default()).await
    }
}

pub async fn check_empty(db: &mut Connection) -> Result<(), Error> {
    match queries::is_empty(db).await? {
        true => Ok(()),
        false => Err(Invalid::conflict("replace", "the node holds a network already").into()),
    }
}

/// Begins a transaction beside which no node commits a change.
pub async fn begin_alone(db: &mut Connection) -> Result<(), Error> {
    db.begin().await?;
    db.be_patient().await?;
    lock_catalog(db, true).await.map(drop)
}

/// Makes a proposal one after which every node forgets all that it has cached. The log goes on
/// well past `position`, and the gap tells its readers. No earlier revision is given again.
pub async fn leap(
    db: &mut Connection,
    proposal: &mut Proposal,
    position: i64,
) -> Result<(), Error> {
    let catalog = records::catalog(db).await?;
    let highest = db.integer("SELECT max(version) FROM versions", row![]).await?.unwrap_or(0);
    let skip = "UPDATE change_log_head SET position = 1 + CASE WHEN position > $1 THEN position ELSE $1 END
        WHERE id = 1 RETURNING position";
    let position = db.integer(skip, row![position]).await?.unwrap_or(0);
    proposal.version =
        1 + [proposal.version, catalog.version, highest, position].into_iter().max().unwrap_or(0);
    proposal.set_catalog(catalog);
    proposal.summary.concerns_everyone = true;
    Ok(())
}
