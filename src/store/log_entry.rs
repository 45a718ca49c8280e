//! What the change log says of a change, beside the kind and id of its object.

use std::collections::BTreeSet;

use serde_json::json;

use crate::model::{
    change::{Cause, Change},
    record::Record,
};

fn action(existed: bool, exists: bool) -> &'static str {
    match (existed, exists) {
        (false, _) => "created",
        (true, true) => "updated",
        (true, false) => "deleted",
    }
}

pub fn of_shared_object(existed: bool, exists: bool) -> String {
    json!({ "action": action(existed, exists), "cause": Cause::Operator }).to_string()
}

/// `parts` names the parts of the record that differ.
pub fn of_subscriber(change: &Change, parts: &[&str]) -> String {
    let (before, after) = (&*change.before, &change.after);
    let event = |name: &str, record: &Record, set: &str| json!({ "event": name, "identities": record.members(set).map(|member| &member.uri).collect::<Vec<_>>() });
    let (earlier, present) = (registered_sets(before), registered_sets(after));
    let begun = present.difference(&earlier).map(|set| event("registered", after, set));
    let ended = earlier
        .difference(&present)
        .filter_map(|set| Some(event(change.ending_of_set(set)?.name(), before, set)));
    let entry = json!({
        "action": action(before.provisioned.is_some(), after.provisioned.is_some()),
        "cause": change.cause,
        "parts": parts,
        "registrations": begun.chain(ended).collect::<Vec<_>>(),
    });
    entry.to_string()
}

fn registered_sets(record: &Record) -> BTreeSet<&str> {
    let assigned = record.assignments.iter().map(|own| own.implicit_set.as_str());
    let sets = record.registrations.iter().map(|own| own.implicit_set.as_str()).chain(assigned);
    sets.filter(|set| record.is_registered(set)).collect()
}
