//! The one transaction in which a backup replaces the network.

use sea_query::Query;
use serde_json::json;
use tokio::sync::{mpsc, oneshot};

use super::{Proposal, Writer};
use crate::{
    model::{change::Cause, delivery::Delivery, invalid::Invalid, text::Id, time::Timestamp},
    store::{
        Error, queries,
        review::Review,
        rows::{self, Edits},
    },
};

pub struct Restoration {
    pub replace: bool,
    /// The backup's position in its log. No revision in it is higher.
    pub position: i64,
    pub cause: Cause,
    pub at: Timestamp,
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
        let Restoration { replace, position, cause, at, locked, mut steps } = restoration;
        self.db.begin().await?;
        let head = self.advance_head(0).await?;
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
        // The gap in the log makes every node forget what it has cached.
        let end = self.advance_head(position.max(head) - head + 2).await?;
        let entry = json!({ "action": "restored", "cause": cause }).to_string();
        let entries = vec![("network", Id::parse("all").map_err(Error::unavailable)?, entry)];
        let last = Proposal {
            at,
            entries,
            deliveries,
            review: Some(Review::Everyone),
            ..Proposal::default()
        };
        let mut edits = Edits::default();
        last.add_to(&mut edits, end - 1)?;
        self.apply(edits).await?;
        // Following the log then queues the deliveries, whether or not the outcome arrives.
        self.uncertain = Some(end..=end);
        self.db.commit().await?;
        self.follow().await
    }
}
