//! What a commit tells the other nodes.

use serde::{Deserialize, Serialize};

use crate::{
    model::{is_default, record::Record, text::Id},
    store::commit::proposal::Proposal,
};

#[derive(Clone, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Summary {
    #[serde(skip_serializing_if = "is_default")]
    pub subscribers: Vec<Id>,
    /// The keys of the public identities that a subscriber has gained.
    #[serde(skip_serializing_if = "is_default")]
    pub identities: Vec<String>,
    #[serde(skip_serializing_if = "is_default")]
    pub changes_wildcards: bool,
    /// The subscribers that were written anew or deleted, and so are damaged no more.
    #[serde(skip_serializing_if = "is_default")]
    pub mended: Vec<Id>,
    /// Their calls must end, whichever node has them.
    #[serde(skip_serializing_if = "is_default")]
    pub suspended: Vec<Id>,
    #[serde(skip_serializing_if = "is_default")]
    pub offers: Vec<Offer>,
    #[serde(skip_serializing_if = "is_default")]
    pub catalog: Option<CatalogStep>,
    /// From now on secrets are sealed with the key that opens this.
    #[serde(skip_serializing_if = "is_default")]
    pub key_check: Option<String>,
    #[serde(skip_serializing_if = "is_default")]
    pub has_review: bool,
    #[serde(skip_serializing_if = "is_default")]
    pub concerns_everyone: bool,
}

/// Deliveries that a node is to send.
#[derive(Clone, PartialEq, Serialize, Deserialize)]
pub struct Offer {
    pub to: i64,
    pub lane: i64,
    pub version: i64,
}

#[derive(Clone, PartialEq, Serialize, Deserialize)]
pub struct CatalogStep {
    pub from: i64,
    pub to: i64,
    /// A `CatalogEdit`. Reading it compiles patterns, which only a node that lacks it does.
    pub edit: String,
}

impl Summary {
    pub fn is_empty(&self) -> bool {
        is_default(self)
    }

    pub fn add(&mut self, Proposal { changed, summary, .. }: &Proposal) {
        self.subscribers.extend(changed.iter().map(|(id, _)| id.clone()));
        self.identities.extend_from_slice(&summary.identities);
        self.mended.extend_from_slice(&summary.mended);
        self.suspended.extend_from_slice(&summary.suspended);
        self.catalog = self.catalog.take().or_else(|| summary.catalog.clone());
        self.key_check = self.key_check.take().or_else(|| summary.key_check.clone());
        self.changes_wildcards |= summary.changes_wildcards;
        self.has_review |= summary.has_review;
        self.concerns_everyone |= summary.concerns_everyone;
    }

    pub fn add_identities(&mut self, before: &Record, after: &Record) {
        let [old, new] = [before, after].map(|record| {
            let all = record.identities().iter().map(|identity| &identity.uri);
            foldhash::HashSet::from_iter(all.map(|uri| (uri.key(), uri.wildcard().is_some())))
        });
        self.changes_wildcards |=
            old.symmetric_difference(&new).any(|(_, is_wildcard)| *is_wildcard);
        self.identities.extend(new.difference(&old).map(|(key, _)| (*key).to_owned()));
    }
}
