//! What the change log, and a trace, say of a change.

use compact_str::ToCompactString;
use serde::Serialize;
use serde_json::json;

use super::derived::{self, Written};
use crate::{
    model::{
        call::{CallRecord, Progress},
        change::{Cause, Change},
        identity::Identity,
        record::Record,
        time::Timestamp,
    },
    store::{Error, sql::value::json},
};

/// As it is stored. Neither an id nor JSON can hold a tab or a line break.
pub fn line(at: Timestamp, kind: &str, id: &str, description: &str) -> String {
    [&at.0.to_compact_string(), "\t", kind, "\t", id, "\t", description].concat()
}

pub fn action(existed: bool, exists: bool) -> &'static str {
    match (existed, exists) {
        (false, true) => "created",
        (true, false) => "deleted",
        _ => "updated",
    }
}

/// Of what is no event.
pub fn description(action: &str, cause: &Cause) -> String {
    json!({ "action": action, "cause": cause }).to_string()
}

pub fn of_object(action: &str, cause: &Cause, event: &Written) -> Result<String, Error> {
    Ok(format!(r#"{{"action":"{action}","cause":{},"events":[{}]}}"#, json(cause)?, event.text))
}

/// It has the record once, and the reader makes an event for each of the call's subscribers.
pub fn of_call(record: &CallRecord, at: Timestamp) -> Result<String, Error> {
    let action = if record.state == Progress::Ended { "ended" } else { "answered" };
    let description =
        format!(r#"{{"action":"{action}","cause":{{"by":"call"}},"call":{}}}"#, json(record)?);
    Ok(line(at, "call", &record.id, &description))
}

#[derive(Serialize)]
struct Entry<'a> {
    action: &'static str,
    cause: &'a Cause,
    parts: &'a [&'a str],
    registrations: Vec<Happening>,
    #[serde(skip_serializing_if = "<[_]>::is_empty")]
    events: &'a [Written],
}

#[derive(Serialize)]
struct Happening {
    event: &'static str,
    identities: Vec<Identity>,
}

/// The description, and the events in it. `parts` names the parts of the record that differ.
pub fn of_subscriber(
    change: &Change,
    action: &'static str,
    (parts, revision): (&[&str], i64),
) -> Result<(String, Vec<Written>), Error> {
    let (before, after) = (&*change.before, &change.after);
    let event = |event, record: &Record, set: &str| Happening {
        event,
        identities: record.members(set).map(|member| member.uri.clone()).collect(),
    };
    let sets = begun_and_ended(change);
    let events = derived::of_subscriber(change, revision, &sets).into_iter().map(Written::of);
    let (events, [begun, ended]) = (events.collect::<Result<Vec<_>, _>>()?, sets);
    let begun = begun.iter().map(|set| event("registered", after, set));
    let ended =
        ended.iter().filter_map(|set| Some(event(change.ending_of_set(set)?.name(), before, set)));
    let registrations = begun.chain(ended).collect();
    Ok((
        json(&Entry { action, cause: &change.cause, parts, registrations, events: &events })?,
        events,
    ))
}

/// The sets that are registered only after the change, and those that were only before it.
fn begun_and_ended(change: &Change) -> [Vec<&str>; 2] {
    let (before, after) = (&*change.before, &change.after);
    if before.registrations.is_same(&after.registrations)
        && before.assignments.is_same(&after.assignments)
    {
        return Default::default();
    }
    let (earlier, present) = (before.registered_sets(), after.registered_sets());
    [present.difference(&earlier), earlier.difference(&present)].map(|sets| {
        let mut sets = Vec::from_iter(sets.copied());
        sets.sort_unstable();
        sets
    })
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
