//! Changes that are stored together or not at all.

use std::{any::Any, sync::Arc};

use tokio_util::sync::CancellationToken;

use crate::store::outbox::webhooks::Posted;
use crate::{
    model::{
        catalog::{Catalog, edit::CatalogEdit},
        change::{Cause, KeptAnswer},
        delivery::Delivery,
        record::Record,
        text::Id,
        time::Timestamp,
    },
    store::{
        Error,
        log::{
            entries,
            summary::{CatalogStep, Summary},
        },
        sql::{
            edits::Edits,
            pool::Pooled,
            tables::Table,
            value::{json, row},
        },
    },
};

#[derive(Default)]
pub struct Proposal {
    /// The cache's epoch before anything that it rests on was read.
    pub epoch: i64,
    pub at: Timestamp,
    /// The version of the catalog that it rests on, if it does.
    pub catalog_version: Option<i64>,
    /// The subscribers that it rests on, with their versions.
    pub read: Vec<(Id, i64)>,
    /// Above all of those. What it changes gets this version, and this revision.
    pub version: i64,
    /// Those of `read` that it changes, each as it will be if that is worth caching.
    pub changed: Vec<(Id, Option<Arc<Record>>)>,
    pub new_catalog: Option<Arc<Catalog>>,
    pub edits: Edits,
    /// The lines of the change log.
    pub entries: Vec<String>,
    /// The batch adds the subscribers and the offers.
    pub summary: Summary,
    pub deliveries: Vec<Delivery>,
    pub posted: Posted,
    /// Only when lanes change hands: the node that each delivery goes to.
    pub heirs: Vec<i64>,
    /// `None` if the deliveries may have been sent before.
    pub gate: Option<CancellationToken>,
    /// For the traces of these subscribers.
    pub notes: Vec<(Id, String)>,
    /// While anyone is traced: the subscribers whose names may have changed.
    pub renamed: Vec<(Id, Record)>,
    /// Held until the cache shows the outcome, even if the proposer stops waiting.
    pub locks: Option<Arc<dyn Any + Send + Sync>>,
    /// The transaction that keeps other nodes off what it rests on, if it has one.
    pub transaction: Option<Pooled>,
}

/// Which subscriptions an edit may concern. It is stored with the edit, and so survives a restart.
#[derive(Clone, Debug, serde::Serialize, serde::Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Review {
    Everyone,
    /// The users of these service profiles.
    Profiles(Vec<Id>),
    /// Those who are attached with one of these data profiles.
    DataProfiles(Vec<Id>),
}

impl Proposal {
    /// An entry that concerns everyone, and a review of them all.
    pub fn about_the_network(action: &str, cause: &Cause, at: Timestamp) -> Result<Self, Error> {
        let description = entries::description(action, cause);
        let mut proposal = Self { at, ..Self::default() };
        proposal.entries.push(entries::line(at, "network", "all", &description));
        proposal.add_review(&Review::Everyone).map(|()| proposal)
    }

    /// To be called for all that it rests on before [`Self::version`] is used.
    pub fn rests_on(&mut self, id: &Id, version: i64) {
        self.read.push((id.clone(), version));
        self.version = self.version.max(version + 1);
    }

    pub fn writes(&self) -> bool {
        !(self.entries.is_empty() && self.changed.is_empty() && self.edits.0.is_empty())
    }

    /// Leaves only the question whether what it rests on is current.
    pub fn discard_changes(&mut self) {
        let Self { epoch, catalog_version, read, locks, transaction, .. } = std::mem::take(self);
        *self = Self { epoch, catalog_version, read, locks, transaction, ..Self::default() };
    }

    /// Nothing waits for the answer to its request.
    pub fn open_gate(&self) {
        self.gate.iter().for_each(CancellationToken::cancel);
    }

    /// The commit fails if the name is taken, which it is once another node has served the request.
    pub fn keep(&mut self, KeptAnswer { name, sealed }: KeptAnswer) {
        self.edits.write(Table::KeptAnswers, row![name, self.at.0, sealed]);
    }

    pub fn add_review(&mut self, review: &Review) -> Result<(), Error> {
        // By time, so that the oldest is done first.
        let key = self.at.0 * 100_000 + rand::random_range(0..100_000);
        self.edits.write(Table::Reviews, row![key, json(review)?]);
        self.summary.has_review = true;
        Ok(())
    }

    /// `after` is an edited copy of `before`. Returns it at its new version.
    pub fn replace_catalog(
        &mut self,
        before: &Catalog,
        after: Catalog,
    ) -> Result<Arc<Catalog>, Error> {
        let edit = CatalogEdit::between(before, &after);
        self.edits.add_catalog(&edit)?;
        let (from, to) = (before.version, self.version);
        self.summary.catalog = Some(CatalogStep { from, to, edit: json(&edit)? });
        Ok(self.set_catalog(after))
    }

    /// For a catalog whose rows are written already.
    pub fn set_catalog(&mut self, catalog: Catalog) -> Arc<Catalog> {
        self.edits.write(Table::CatalogHead, row![1_i64, self.version]);
        self.new_catalog.insert(Arc::new(Catalog { version: self.version, ..catalog })).clone()
    }
}
