//! The events that a change comes to.

use std::sync::Arc;

use foldhash::{HashMap, HashSet};
use serde_json::{Value, json, value::RawValue};

use crate::{
    model::{
        catalog::{
            difference::{self, FieldChange},
            document::Kind,
        },
        change::{Cause, Change},
        event::{Event, EventData, EventType, Topic},
        identity::Identity,
        part::{Difference, Part},
        record::Record,
        subscriber::repository::RepositoryData,
        text::Id,
        time::Timestamp,
    },
    store::Error,
    xml::repository::{as_json, standalone},
};

/// Standard Webhooks advises to stay below 20 kB. It also bounds an entry of the change log.
const MAX_EVENT: usize = 16 << 10;

/// An event as JSON.
#[derive(serde::Serialize)]
#[serde(transparent)]
pub struct Written {
    #[serde(skip)]
    pub topic: Option<Topic>,
    pub text: Box<RawValue>,
}

impl Written {
    pub fn of(mut event: Event) -> Result<Self, Error> {
        let write = |event: &Event| serde_json::value::to_raw_value(event).map_err(Error::refused);
        let mut text = write(&event)?;
        if text.get().len() > MAX_EVENT {
            event.truncate();
            text = write(&event)?;
        }
        Ok(Self { topic: event.kind.topic(), text })
    }
}

/// Each is `None` where the object does not exist.
pub fn of_object(
    (kind, id, revision): (Kind, &Id, i64),
    (before, after): (Option<Value>, Option<Value>),
    cause: &Cause,
    at: Timestamp,
) -> Event {
    let changes =
        |(old, new)| difference::between(old, new).into_iter().map(FieldChange::from).collect();
    let differences = before.as_ref().zip(after.as_ref()).map(changes);
    let action = match (&before, &after) {
        (_, None) => EventType::Deleted,
        (None, _) => EventType::Created,
        _ => EventType::Updated,
    };
    let data = EventData {
        subscriber: (kind == Kind::Subscriber).then(|| id.clone()),
        kind: Some(kind),
        id: Some(id.clone()),
        revision: Some(revision),
        object: after.or(before),
        differences,
        cause: Some(cause.clone()),
        ..EventData::default()
    };
    Event::new(action, at, data)
}

/// `sets` are those that are registered only after the change, and those that were only before it.
pub fn of_subscriber(change: &Change, revision: i64, sets: &[Vec<&str>; 2]) -> Vec<Event> {
    let mut events = Vec::from_iter(provisioning(change, revision));
    add_registrations(change, sets, &mut events);
    add_repository_data(change, &mut events);
    events
}

fn provisioning(change: &Change, revision: i64) -> Option<Event> {
    let (before, after) = (&*change.before, &change.after);
    if before.provisioned.as_ref().map(Arc::as_ptr) == after.provisioned.as_ref().map(Arc::as_ptr)
        || before.visit.is_some()
        || after.visit.is_some()
    {
        return None;
    }
    let [old, new] = [before, after].map(|record| record.subscriber().map(|object| json!(object)));
    let mut event = of_object(
        (Kind::Subscriber, &change.subscriber, revision),
        (old, new),
        &change.cause,
        change.at,
    );
    if let Some(differences) = &mut event.data.differences {
        differences.extend(secrets_changed(before, after));
    }
    Some(event)
}

/// Which of a device's secrets it is, only its history can say.
pub fn secrets_changed(before: &Record, after: &Record) -> Vec<FieldChange> {
    let [old, new] = [before, after].map(|record| -> HashMap<_, _> {
        record.credentials.iter().map(|one| (&one.private_identity, &one.sealed)).collect()
    });
    let devices = after.private_identities().iter().enumerate();
    let changed = devices.filter(|(_, device)| old.get(&device.id) != new.get(&device.id));
    let change = |(index, _)| {
        (format!("private_identities[{index}].secrets"), Value::Null, json!("changed"))
    };
    changed.map(change).map(FieldChange::from).collect()
}

fn add_registrations(change: &Change, [begun, ended]: &[Vec<&str>; 2], events: &mut Vec<Event>) {
    let (before, after) = (&*change.before, &change.after);
    let data = |record: &Record, set: &str| EventData {
        subscriber: Some(change.subscriber.clone()),
        identities: Some(record.members(set).map(|member| member.uri.clone()).collect()),
        contacts: Some(after.bindings(set).iter().map(|binding| binding.uri.clone()).collect()),
        ..EventData::default()
    };
    for set in ended {
        let reason = Some(change.ending_of_set(set).map_or("deactivated", |ending| ending.name()));
        events.push(Event::new(
            EventType::RegistrationEnded,
            change.at,
            EventData { reason, ..data(before, set) },
        ));
    }
    events.extend(
        begun
            .iter()
            .map(|set| Event::new(EventType::RegistrationStarted, change.at, data(after, set))),
    );
    let edited = Difference::of(&before.registrations, &after.registrations).added;
    let mut sets = Vec::from_iter(edited.iter().map(|one| one.implicit_set.as_str()));
    sets.sort_unstable();
    sets.dedup();
    for set in sets.into_iter().filter(|set| !begun.contains(set) && after.is_registered(set)) {
        let (old, new) = (before.bindings(set), after.bindings(set));
        if old.len() != new.len() || !old.iter().all(|old| new.iter().any(|new| new.uri == old.uri))
        {
            events.push(Event::new(EventType::RegistrationChanged, change.at, data(after, set)));
        }
    }
}

/// What only moves with its identity, or goes with it, is no event of its own.
fn add_repository_data(change: &Change, events: &mut Vec<Event>) {
    let (before, after) = (&*change.before, &change.after);
    if before.provisioned.is_some() && change.touches(Part::Provisioned) {
        return;
    }
    let Difference { removed, added } = Difference::of(&before.repository, &after.repository);
    let key =
        |data: &&Arc<RepositoryData>| (data.identity.clone(), data.service_indication.clone());
    let written: HashSet<_> = added.iter().map(key).collect();
    let data = |stored: &RepositoryData| {
        let all = after.identities().iter().map(|identity| &identity.uri);
        let shares = |uri: &&Identity| after.repository_key(uri) == Some(&stored.identity);
        EventData {
            subscriber: Some(change.subscriber.clone()),
            identities: Some(all.filter(shares).cloned().collect()),
            service_indication: Some(stored.service_indication.clone()),
            cause: Some(change.cause.clone()),
            ..EventData::default()
        }
    };
    for gone in removed.into_iter().filter(|data| !written.contains(&key(data))) {
        events.push(Event::new(EventType::RepositoryDataDeleted, change.at, data(gone)));
    }
    for new in added {
        let mut data = EventData { sequence_number: Some(new.sequence_number), ..data(new) };
        if new.service_data.content.len() > MAX_EVENT {
            data.truncated = Some(true);
        } else {
            data.json =
                as_json(&new.service_data).and_then(|text| serde_json::from_str(&text).ok());
            data.xml = data.json.is_none().then(|| standalone(&new.service_data));
        }
        events.push(Event::new(EventType::RepositoryDataUpdated, change.at, data));
    }
}
