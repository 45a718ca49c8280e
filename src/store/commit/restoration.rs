//! The one transaction in which a backup replaces the network.

use sea_query::Query;
use tokio::sync::{mpsc, oneshot};

use super::writer::Writer;
use crate::{
    model::{change::Cause, delivery::Delivery, invalid::Invalid},
    store::{
        Error,
        proposal::Proposal,
        sql::{queries, rows, rows::Edits},
    },
};

pub struct Restoration {
    pub replace: bool,
    /// The backup's position in its log. No revision in it is higher.
    pub position: i64,
    pub cause: Cause,
    /// Told when no other node can write any more.
    pub locked: oneshot::Sender<()>,
    /// If it closes before the last step, nothing is stored.
    pub steps: mpsc::Receiver<Step>,
}

pub enum Step {
    Write(Edits),
    Commit(Vec<Delivery>),
}

impl Writer {
    pub(super) async fn restore(&mut self, restoration: Restoration) -> Result<(), Error> {
        let Restoration { replace, position, cause, locked, mut steps } = restoration;
        self.db.begin().await?;
        self.db.be_patient().await?;
        self.advance_head(0).await?;
        self.follow().await?;
        if !replace && !queries::is_empty(&mut self.db).await? {
            return Err(Invalid::conflict("replace", "the node holds a network already").into());
        }
        locked.send(()).ok();
        for table in rows::NETWORK {
            self.db.execute(Query::delete().from_table(table.name)).await?;
        }
        let deliveries = loop {
            match steps.recv().await.ok_or_else(|| Error::unavailable("the backup has ended"))? {
                Step::Write(edits) => self.apply(edits).await?,
                Step::Commit(deliveries) => break deliveries,
            }
        };
        self.leap(position, Proposal { deliveries, ..self.about_the_network("restored", &cause)? })
            .await
    }
}
