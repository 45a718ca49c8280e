//! What the change log says of a change, beside the kind and id of its object.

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
    let members = |record: &Record, set: &str| {
        let members = record.identities().iter().filter(|identity| identity.set() == set);
        json!(members.map(|identity| &identity.uri).collect::<Vec<_>>())
    };
    let sets: std::collections::BTreeSet<_> =
        after.registrations.iter().map(|own| &own.implicit_set).collect();
    let begun =
        sets.into_iter().filter(|set| after.grant(set).is_some() && before.grant(set).is_none());
    let begun =
        begun.map(|set| json!({ "event": "registered", "identities": members(after, set) }));
    let ended = change.endings.iter().filter(|(own, _)| {
        before.in_force(&own.implicit_set).is_some_and(|counted| counted.id == own.id)
    });
    let ended = ended.map(|(own, ending)| json!({ "event": ending.name(), "identities": members(before, &own.implicit_set) }));
    let entry = json!({
        "action": action(before.provisioned.is_some(), after.provisioned.is_some()),
        "cause": change.cause,
        "parts": parts,
        "registrations": begun.chain(ended).collect::<Vec<_>>(),
    });
    entry.to_string()
}
