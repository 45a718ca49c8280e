//! Subscriptions to the reg event package (RFC 3680).

use borsh::{BorshDeserialize, BorshSerialize};
use foldhash::HashSet;
use serde::{Deserialize, Serialize};

use crate::model::{
    identity::Identity,
    registration::{
        binding::{Binding, Ending},
        dialog::StoredDialog,
    },
    text::Id,
    time::Timestamp,
};

/// A reg-event subscription and its dialog (RFC 6665).
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, BorshSerialize, BorshDeserialize)]
pub struct RegSubscription {
    pub resource: Identity,
    pub watcher: Watcher,
    pub dialog: StoredDialog,
    /// The `id` parameter of the Event header.
    pub event_id: Option<String>,
    /// The watcher has authenticated itself, so no peer need speak for it.
    pub is_proven: bool,
    pub content_type: String,
    pub icid: Option<String>,
    pub expires_at: Timestamp,
    /// The version of the next document.
    pub version: u32,
    /// A NOTIFY is on its way, and its answer will be stored. Where the node's outbox knows that
    /// too, it need not be set, and then a plain acceptance costs no commit.
    pub in_flight: bool,
    /// A NOTIFY was refused, so the next cannot be partial.
    pub has_missed_one: bool,
    #[serde(rename = "news")]
    pub pending: PendingChanges,
}

/// What a watcher has not been told yet.
#[derive(
    Clone, Debug, Default, PartialEq, Serialize, Deserialize, BorshSerialize, BorshDeserialize,
)]
#[serde(default)]
pub struct PendingChanges {
    /// The full state is owed.
    pub asked: bool,
    /// The key of an identity, with the id of a binding or, for its registration itself, nothing.
    pub changed: Vec<(String, Option<String>)>,
    pub ended: Vec<(Identity, Binding, Ending)>,
    /// Identities whose registration has ended.
    pub terminated: Vec<Identity>,
}

impl PendingChanges {
    pub fn is_empty(&self) -> bool {
        !self.asked && self.len() == 0
    }

    pub fn len(&self) -> usize {
        self.changed.len() + self.ended.len() + self.terminated.len()
    }

    /// Whether only contacts that are still there have changed.
    pub fn shows_in_full_state(&self) -> bool {
        self.changed.iter().filter(|(_, binding)| binding.is_some()).count() == self.len()
    }

    /// Whether something that has ended here is back in the later changes.
    pub fn would_be_hidden_by(&self, later: &Self) -> bool {
        if later.changed.is_empty() || (self.ended.is_empty() && self.terminated.is_empty()) {
            return false;
        }
        let back = later.changed_keys();
        self.terminated.iter().any(|aor| back.contains(&(aor.key(), None)))
            || (self.ended.iter())
                .any(|(aor, binding, _)| back.contains(&(aor.key(), Some(&binding.id()))))
    }

    pub fn add(&mut self, later: &Self) {
        let known = self.changed_keys();
        let is_new = |(aor, id): &&(String, Option<String>)| !known.contains(&(aor, id.as_deref()));
        let changed: Vec<_> = later.changed.iter().filter(is_new).cloned().collect();
        self.asked |= later.asked;
        self.changed.extend(changed);
        self.ended.extend_from_slice(&later.ended);
        self.terminated.extend_from_slice(&later.terminated);
    }

    pub fn changed_keys(&self) -> HashSet<(&str, Option<&str>)> {
        self.changed.iter().map(|(aor, id)| (aor.as_str(), id.as_deref())).collect()
    }
}

/// By what right someone watches (TS 24.229 5.4.2.1.1).
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, BorshSerialize, BorshDeserialize)]
#[serde(rename_all = "snake_case")]
pub enum Watcher {
    Peer(Id),
    User(Identity),
    Proxy(String),
}
