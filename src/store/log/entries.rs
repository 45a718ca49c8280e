//! What the change log, and a trace, say of a change.

use std::collections::BTreeSet;

use serde::Serialize;
use serde_json::json;

use crate::{
    model::{
        change::{Cause, Change},
        identity::Identity,
        record::Record,
        time::Timestamp,
    },
    store::{Error, sql::value::json},
};

/// As it is stored. Neither an id nor JSON can hold a tab or a line break.
pub fn line(at: Timestamp, kind: &str, id: &str, description: &str) -> String {
    format!("{}\t{kind}\t{id}\t{description}", at.0)
}

pub fn action(existed: bool, exists: bool) -> &'static str {
    match (existed, exists) {
        (false, true) => "created",
        (true, false) => "deleted",
        _ => "updated",
    }
}

/// Of anything but a subscriber.
pub fn description(action: &str, cause: &Cause) -> String {
    json!({ "action": action, "cause": cause }).to_string()
}

#[derive(Serialize)]
struct Entry<'a> {
    action: &'static str,
    cause: &'a Cause,
    parts: &'a [&'a str],
    registrations: Vec<Happening>,
}

#[derive(Serialize)]
struct Happening {
    event: &'static str,
    identities: Vec<Identity>,
}

/// `parts` names the parts of the record that differ.
pub fn of_subscriber(
    change: &Change,
    action: &'static str,
    parts: &[&str],
) -> Result<String, Error> {
    let (before, after) = (&*change.before, &change.after);
    let event = |event, record: &Record, set: &str| Happening {
        event,
        identities: record.members(set).map(|member| member.uri.clone()).collect(),
    };
    let [begun, ended] = begun_and_ended(change);
    let begun = begun.iter().map(|set| event("registered", after, set));
    let ended =
        ended.iter().filter_map(|set| Some(event(change.ending_of_set(set)?.name(), before, set)));
    json(&Entry {
        action,
        cause: &change.cause,
        parts,
        registrations: begun.chain(ended).collect(),
    })
}

/// The sets that are registered only after the change, and those that were only before it.
fn begun_and_ended(change: &Change) -> [BTreeSet<&str>; 2] {
    let (earlier, present) = (change.before.registered_sets(), change.after.registered_sets());
    [present.difference(&earlier), earlier.difference(&present)].map(|sets| sets.copied().collect())
}

/// What a trace says of a change, beside the messages that caused it.
pub fn in_words(change: &Change, action: &str, parts: &[&str]) -> Vec<String> {
    let (before, after) = (&*change.before, &change.after);
    let name = |record: &Record, set: &str| {
        record.members(set).min_by_key(|member| member.barred).map(|member| member.uri.to_string())
    };
    let [begun, ended] = begun_and_ended(change);
    let begun = begun.iter().filter_map(|set| Some(format!("{} is registered", name(after, set)?)));
    let ended = ended.iter().filter_map(|set| {
        Some(format!(
            "{} is no longer registered: {}",
            name(before, set)?,
            change.ending_of_set(set)?.name()
        ))
    });
    let edited = match &change.cause {
        Cause::Operator { token: Some(token) } => {
            Some(format!("{action} by token {token}: {}", parts.join(", ").replace('_', " ")))
        }
        Cause::Catalog => Some("a profile, set or peer that it depends on was edited".into()),
        _ => None,
    };
    edited.into_iter().chain(begun).chain(ended).collect()
}
