//! Catching up with commits that this writer does not know as its own.

use sea_query::{Expr, ExprTrait};
use serde_json::json;

use super::writer::Writer;
use crate::{
    model::{catalog::document::Kind, change::Cause, text::Id},
    store::{
        Error,
        proposal::Proposal,
        sql::{
            queries,
            rows::{Edits, Review},
        },
    },
};

impl Writer {
    /// Brings the cache up to date, and queues what those commits gave this node to send.
    pub(super) async fn follow(&mut self) -> Result<(), Error> {
        loop {
            let known = self.cache.position();
            let changes = queries::changes_after(&mut self.db, known).await?;
            let Some((last, ..)) = changes.last() else {
                return Ok(());
            };
            let is_subscriber = |kind: &str| kind == Kind::Subscriber.name();
            let complete = usize::try_from(last - known) == Ok(changes.len());
            let catalog = match complete && changes.iter().all(|(_, kind, _)| is_subscriber(kind)) {
                true => None,
                false => Some(queries::catalog(&mut self.db).await?),
            };
            let (owner, mut owed) = (self.sharing.id, Vec::new());
            if self.is_owner(owner) {
                let new = Expr::col("position").between(known + 1, *last);
                owed = queries::deliveries(&mut self.db, new.and(Expr::col("owner").eq(owner)))
                    .await?;
            }
            let changed = changes.iter().filter(|(_, kind, _)| is_subscriber(kind));
            let changed = changed.flat_map(|(.., id)| Id::parse(id)).collect();
            let may_have_review = catalog.is_some();
            self.cache.followed(*last, catalog, complete.then_some(changed));
            owed.into_iter().for_each(|(id, delivery)| self.outbox.push(id, delivery, None));
            if may_have_review {
                self.review_recorded.notify_one();
            }
        }
    }

    pub(super) fn is_promoted(&self) -> bool {
        self.db.timeline != self.timeline
    }

    /// A standby that was promoted may lack commits which nodes have cached, and will give their
    /// positions to others. So all that is in memory is read anew.
    pub(super) async fn start_over(&mut self) -> Result<(), Error> {
        tracing::warn!("the database has been replaced by a standby; everything is read anew");
        self.db.rollback().await;
        self.resign();
        self.cleanup = Edits::default();
        self.db.begin().await?;
        let timeline = self.db.timeline.clone();
        self.leap(self.cache.position(), self.about_the_network("promoted", &Cause::Catalog)?)
            .await?;
        self.timeline = timeline;
        Ok(())
    }

    /// An entry that concerns everyone, and a review of them all.
    pub(super) fn about_the_network(&self, action: &str, cause: &Cause) -> Result<Proposal, Error> {
        let entry = json!({ "action": action, "cause": cause }).to_string();
        Ok(Proposal {
            at: self.clock.now(),
            basis: i64::MAX,
            entries: vec![("network", Id::parse("all").map_err(Error::unavailable)?, entry)],
            review: Some(Review::Everyone),
            ..Proposal::default()
        })
    }

    /// Ends the transaction with an entry well past `position`. The gap in the log makes every
    /// node forget what it has cached.
    pub(super) async fn leap(&mut self, position: i64, mut entry: Proposal) -> Result<(), Error> {
        let head = self.advance_head(0).await?;
        let end = self.advance_head(Ord::max(position, head) - head + 2).await?;
        self.assign(vec![&mut entry]).await?;
        let mut edits = Edits::default();
        entry.add_to(&mut edits, end - 1)?;
        self.apply(edits).await?;
        self.is_uncertain = true;
        self.db.commit().await?;
        self.follow().await
    }
}
