//! The change log: what it says of a change, and how it is read.

use std::{collections::BTreeSet, sync::Arc};

use serde::Serialize;
use serde_json::{Value, json};

use super::{
    Error,
    cache::subscribers::Cache,
    sql::{queries, readers::Readers, rows},
};

use crate::model::{
    change::{Cause, Change},
    identity::Identity,
    record::Record,
    time::Timestamp,
};

/// An entry of the log, as the event stream shows it.
pub struct Event {
    pub position: i64,
    pub document: Value,
}

pub struct ChangeLog {
    pub(super) cache: Arc<Cache>,
    pub(super) readers: Arc<Readers>,
}

impl ChangeLog {
    /// The position of the log, as the database has it.
    pub async fn head(&self) -> Result<i64, Error> {
        queries::position(&mut *self.readers.take().await).await
    }

    /// The entries after a position, or the oldest that are kept. Waits until there is one.
    pub async fn events_after(&self, position: i64) -> Result<Vec<Event>, Error> {
        self.cache.passed(position).await;
        let entries = queries::log_after(&mut *self.readers.take().await, position).await?;
        let event = |(position, at, kind, id, rest): (i64, i64, String, String, String)| {
            let at = Timestamp(at).to_string();
            let mut document = json!({ "position": position, "at": at, "kind": kind, "id": id });
            json_patch::merge(&mut document, &serde_json::from_str(&rest).unwrap_or(json!({})));
            Event { position, document }
        };
        Ok(entries.into_iter().map(event).collect())
    }
}

fn action(existed: bool, exists: bool) -> &'static str {
    match (existed, exists) {
        (false, _) => "created",
        (true, true) => "updated",
        (true, false) => "deleted",
    }
}

pub fn of_shared_object(existed: bool, exists: bool, cause: &Cause) -> String {
    json!({ "action": action(existed, exists), "cause": cause }).to_string()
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
pub fn of_subscriber(change: &Change, parts: &[&str]) -> Result<String, Error> {
    let (before, after) = (&*change.before, &change.after);
    let event = |event, record: &Record, set: &str| Happening {
        event,
        identities: record.members(set).map(|member| member.uri.clone()).collect(),
    };
    let (earlier, present) = (registered_sets(before), registered_sets(after));
    let begun = present.difference(&earlier).map(|set| event("registered", after, set));
    let ended = earlier
        .difference(&present)
        .filter_map(|set| Some(event(change.ending_of_set(set)?.name(), before, set)));
    let action = action(before.provisioned.is_some(), after.provisioned.is_some());
    rows::json(&Entry {
        action,
        cause: &change.cause,
        parts,
        registrations: begun.chain(ended).collect(),
    })
}

fn registered_sets(record: &Record) -> BTreeSet<&str> {
    let assigned = record.assignments.iter().map(|assignment| assignment.implicit_set.as_str());
    let sets = record
        .registrations
        .iter()
        .map(|registration| registration.implicit_set.as_str())
        .chain(assigned);
    sets.filter(|set| record.is_registered(set)).collect()
}

/// What a trace says of a change, beside the messages that caused it.
pub fn in_words(change: &Change, parts: &[&str]) -> Vec<String> {
    let (before, after) = (&*change.before, &change.after);
    let name = |record: &Record, set: &str| {
        record.members(set).min_by_key(|member| member.barred).map(|member| member.uri.to_string())
    };
    let (earlier, present) = (registered_sets(before), registered_sets(after));
    let begun = present
        .difference(&earlier)
        .filter_map(|set| Some(format!("{} is registered", name(after, set)?)));
    let ended = earlier.difference(&present).filter_map(|set| {
        Some(format!(
            "{} is no longer registered: {}",
            name(before, set)?,
            change.ending_of_set(set)?.name()
        ))
    });
    let edited = match &change.cause {
        Cause::Operator { token: Some(token) } => {
            let action = action(before.provisioned.is_some(), after.provisioned.is_some());
            Some(format!("{action} by token {token}: {}", parts.join(", ").replace('_', " ")))
        }
        Cause::Catalog => Some("a profile, set or peer that it depends on was edited".into()),
        _ => None,
    };
    edited.into_iter().chain(begun).chain(ended).collect()
}
