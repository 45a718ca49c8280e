//! What is stored of one provisioning change.

use std::sync::Arc;

use serde::{Deserialize, Serialize};
use serde_json::{Value, json};

use super::sqns;
use crate::{
    model::{
        catalog::{Revised, document::Kind},
        change::{Cause, Change},
        is_default,
        record::Record,
        subscriber::credentials::Credentials,
        text::{Id, PrivateId},
    },
    store::{
        Error,
        commit::proposal::Proposal,
        sql::{
            records::Loaded,
            tables::Table,
            value::{json, row},
        },
    },
};

#[derive(Serialize, Deserialize)]
pub struct Entry {
    pub action: String,
    pub cause: Cause,
    /// `None` if there was none, or it was unreadable.
    #[serde(default, skip_serializing_if = "is_default")]
    pub before: Option<Revised<Value>>,
    /// Those that went with `before`. They stay sealed.
    #[serde(default, skip_serializing_if = "is_default")]
    pub credentials: Vec<Arc<Credentials>>,
    /// Those that the change set. Authentication moves them too, and leaves no entry.
    #[serde(default, skip_serializing_if = "is_default")]
    pub sqns: Vec<(PrivateId, u64)>,
    /// What else a deleted subscriber had, such as its repository data.
    #[serde(default, skip_serializing_if = "is_default")]
    pub data: Option<Record>,
    /// The table and text of each unreadable row that the change removed.
    #[serde(default, skip_serializing_if = "is_default")]
    pub discarded: Vec<(String, String)>,
}

impl Entry {
    pub fn new<T: Serialize>(
        action: &str,
        cause: &Cause,
        before: Option<&Arc<Revised<T>>>,
    ) -> Self {
        let (credentials, sqns, data, discarded) = Default::default();
        let before = before.map(|stored| as_value(stored));
        Self {
            action: action.into(),
            cause: cause.clone(),
            before,
            credentials,
            sqns,
            data,
            discarded,
        }
    }

    pub fn add_to(&self, proposal: &mut Proposal, kind: Kind, id: &Id) -> Result<(), Error> {
        proposal.edits.write(
            Table::History,
            row![kind.name(), id, proposal.version, proposal.at.0, json(self)?],
        );
        Ok(())
    }
}

pub fn as_value<T: Serialize>(stored: &Revised<T>) -> Revised<Value> {
    Revised { revision: stored.revision, object: json!(stored.object) }
}

pub fn add_subscriber(
    proposal: &mut Proposal,
    change: &Change,
    action: &str,
    damaged: Option<&Loaded>,
) -> Result<(), Error> {
    let (before, after) = (damaged.map_or(&*change.before, |loaded| &loaded.record), &change.after);
    // Nobody provisions a user of another HSS.
    if before.visit.is_some() || after.visit.is_some() {
        return Ok(());
    }
    let mut entry = Entry::new(action, &change.cause, before.provisioned.as_ref());
    entry.credentials.clone_from(&before.credentials);
    let old: foldhash::HashMap<_, _> =
        before.credentials.iter().map(|old| (&old.private_identity, old.sqn)).collect();
    let set = after
        .credentials
        .iter()
        .filter(|new| new.sqn != old.get(&new.private_identity).copied().unwrap_or(0));
    entry.sqns = set.map(|new| (new.private_identity.clone(), new.sqn)).collect();
    if after.provisioned.is_none() {
        let Record { identity_states, private_states, repository, .. } = before.clone();
        let data = Record { identity_states, private_states, repository, ..Record::default() };
        entry.data = Some(data).filter(|data| !is_default(data));
    }
    let unreadable = damaged.iter().flat_map(|loaded| &loaded.unreadable);
    entry.discarded =
        unreadable.map(|row| (row.table.name().into(), row.document.clone())).collect();
    let kept: foldhash::HashSet<_> =
        after.private_identities().iter().flat_map(sqns::names).collect();
    // A new K starts anew, and the old one may come back.
    let issued: foldhash::HashMap<_, _> = sqns::issued(after).collect();
    let lowered =
        sqns::issued(before).filter(|(name, sqn)| issued.get(name).is_none_or(|new| new < sqn));
    let lowered: foldhash::HashSet<_> = lowered.map(|(name, _)| name).collect();
    sqns::retire(&mut proposal.edits, before, |name| !lowered.contains(name), proposal.at);
    for imsi in before.private_identities().iter().flat_map(|private| &private.imsi) {
        if after.provisioned.is_some() && !kept.contains(&sqns::name_of_sim(imsi)) {
            proposal
                .edits
                .write(Table::RetiredSims, row![imsi.as_str(), &change.subscriber, proposal.at.0]);
        }
    }
    entry.add_to(proposal, Kind::Subscriber, &change.subscriber)
}
