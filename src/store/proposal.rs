//! Changes that are stored together or not at all.

use std::{any::Any, sync::Arc};

use tokio_util::sync::CancellationToken;

use super::{
    Error,
    cluster::nodes::NOBODY,
    sql::{
        rows,
        rows::{Edits, Review, json, row},
    },
};
use crate::model::{
    catalog::Catalog, delivery::Delivery, record::Record, text::Id, time::Timestamp,
};

#[derive(Default)]
pub struct Proposal {
    /// The position of the log when the state that it was computed from was read.
    pub basis: i64,
    /// The subscribers that it was computed from.
    pub read: Vec<Id>,
    /// It may add identities.
    pub provisions: bool,
    /// Its subscribers are not worth caching.
    pub is_bulk: bool,
    pub at: Timestamp,
    pub edits: Edits,
    /// Kind, id and description of each changed object, for the log.
    pub entries: Vec<(&'static str, Id, String)>,
    pub catalog: Option<Arc<Catalog>>,
    pub records: Vec<(Id, Arc<Record>)>,
    pub deliveries: Vec<Delivery>,
    /// The owner and lane of each, which the writer fills in on a shared database.
    pub places: Vec<(i64, String)>,
    pub review: Option<Review>,
    /// For the traces of these subscribers.
    pub notes: Vec<(Id, String)>,
    pub gate: CancellationToken,
    /// Held until the cache shows the outcome, even if the proposer stops waiting.
    #[expect(dead_code, reason = "only their lifetime matters")]
    pub locks: Vec<Box<dyn Any + Send + Sync>>,
}

impl Proposal {
    pub(super) fn length(&self) -> i64 {
        self.entries.len().try_into().unwrap_or(0)
    }

    pub(super) fn place(&self, index: usize) -> (i64, &str) {
        self.places.get(index).map_or((NOBODY, ""), |(owner, lane)| (*owner, lane))
    }

    /// Its rows beside `edits`, given the position that the log has before it.
    pub(super) fn add_to(&self, edits: &mut Edits, position: i64) -> Result<(), Error> {
        for ((kind, id, document), entry_position) in self.entries.iter().zip(position + 1..) {
            edits.write(
                rows::CHANGES,
                row![entry_position, self.at.0, *kind, id.as_str(), document],
            );
        }
        let last = position + self.length();
        for ((index, delivery), number) in self.deliveries.iter().enumerate().zip(0_i64..) {
            edits.add_delivery((last, number), delivery, self.place(index))?;
        }
        if let Some(review) = &self.review {
            edits.write(rows::REVIEWS, row![last, json(review)?]);
        }
        Ok(())
    }
}
