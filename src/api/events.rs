//! The change log as server-sent events.

use std::{convert::Infallible, sync::Arc};

use axum::{
    extract::Query,
    http::HeaderMap,
    response::sse::{Event, KeepAlive, Sse},
};
use futures_util::{Stream, StreamExt, stream};
use serde::Deserialize;
use serde_json::{Value, json};
use utoipa::{IntoParams, ToSchema};

use super::{Problem, Session};
use crate::model::{
    catalog::token::Limits,
    event::{self, Topic},
    invalid::{Fault, Invalid},
    text::{Id, quoted},
};

/// After so many entries that a filter has held back, the client is told how far the stream is.
const QUIET_STRETCH: i64 = 1000;

#[derive(Deserialize, IntoParams)]
#[serde(deny_unknown_fields)]
#[into_params(parameter_in = Query)]
pub struct Start {
    /// The position after which to begin; 0 gives all that is kept. From now on, if left out.
    after: Option<u64>,
    /// Only these, with commas: `registration`, `call`, `repository_data`, `provisioning`.
    events: Option<String>,
    /// Only the events of the subscriber with this id.
    subscriber: Option<Id>,
}

/// The data of one server-sent event.
#[derive(ToSchema)]
#[expect(dead_code, reason = "it only describes the stream")]
pub struct LogEntry {
    position: i64,
    /// In the form of RFC 3339.
    at: String,
    /// `subscriber`, `peer`, `filter_set`, `service_profile`, `data_profile`, `webhook`, `token`, `call` or `network`.
    kind: String,
    id: String,
    /// Such as `created`, `updated` or `deleted`.
    action: String,
    #[schema(value_type = Object)]
    cause: Value,
    /// Of a subscriber: the parts of its record that have changed.
    parts: Option<Vec<String>>,
    /// Of a subscriber: `{event, identities}` for each registration that began or ended.
    #[schema(value_type = Option<Vec<Object>>)]
    registrations: Option<Vec<Value>>,
    /// Left out if the change is none, as the refresh of a registration is.
    events: Option<Vec<event::Event>>,
}

struct Filter {
    topics: Vec<Topic>,
    subscriber: Option<Id>,
    limits: Limits,
}

impl Filter {
    /// `None` if it would let everything through.
    fn new(start: &Start, limits: &Limits) -> Result<Option<Self>, Invalid> {
        let topic = |name: &str| {
            let found = Topic::ALL.iter().copied().find(|topic| topic.to_string() == name.trim());
            found.ok_or_else(|| {
                Invalid::new(
                    Fault::Syntax,
                    "events",
                    format!("{} is no kind of event", quoted(name)),
                )
            })
        };
        let asked = start
            .events
            .as_ref()
            .map(|all| all.split(',').map(topic).collect::<Result<Vec<_>, _>>())
            .transpose()?;
        if let Some(topic) = asked.iter().flatten().find(|topic| !limits.allows_topic(**topic)) {
            return Err(Invalid::new(
                Fault::Forbidden,
                "events",
                format!("the token lacks the scope for {topic}"),
            ));
        }
        let is_narrow =
            asked.is_some() || start.subscriber.is_some() || *limits != Limits::default();
        let mut topics = asked.unwrap_or_else(|| Topic::ALL.into());
        topics.retain(|topic| limits.allows_topic(*topic));
        Ok(is_narrow.then(|| Self {
            topics,
            subscriber: start.subscriber.clone(),
            limits: limits.clone(),
        }))
    }

    /// Leaves only the events that are wanted, and says whether there is one.
    fn narrow(&self, entry: &mut Value) -> bool {
        let Some(entry) = entry.as_object_mut() else { return false };
        if !self.limits.allows_topic(Topic::Registration) {
            entry.shift_remove("registrations");
        }
        let Some(Value::Array(events)) = entry.get_mut("events") else { return false };
        events.retain(|event| {
            let text = |path| event.pointer(path).and_then(Value::as_str);
            let topic = text("/type").and_then(|name| name.split('.').next());
            self.topics.iter().any(|wanted| topic == Some(&wanted.to_string()))
                && self
                    .subscriber
                    .as_ref()
                    .is_none_or(|id| text("/data/subscriber") == Some(id.as_str()))
                && text("/data/service_indication")
                    .is_none_or(|name| self.limits.allows_indication(name))
        });
        !events.is_empty()
    }
}

/// Stream the change log: who changed what, and when.
#[utoipa::path(get, path = "/v1/events", tag = "node",
    params(Start, ("Last-Event-ID" = Option<u64>, Header, description = "Like `after`, and wins over it.")),
    responses((status = 200, content_type = "text/event-stream", body = LogEntry,
        description = "Each event has its position as id, and this as data. One of type `gap` says that some are no longer kept.")))]
pub async fn events(
    api: Session,
    Query(start): Query<Start>,
    headers: HeaderMap,
) -> Result<Sse<impl Stream<Item = Result<Event, Infallible>>>, Problem> {
    let resumed = headers.get("last-event-id").filter(|id| !id.is_empty()).map(|id| {
        let position = id.to_str().ok().and_then(|id| id.trim().parse::<u64>().ok());
        position.ok_or_else(|| {
            Invalid::new(Fault::Syntax, "Last-Event-ID", "it is not the id of an event")
        })
    });
    let asked =
        resumed.transpose()?.or(start.after).map(|after| i64::try_from(after).unwrap_or(i64::MAX));
    let (filter, head) =
        (Arc::new(Filter::new(&start, &api.limits)?), api.change_log.head().await?);
    let gap =
        |after: i64| Event::default().event("gap").data(json!({ "after": after }).to_string());
    // A position that the log has not reached is from another database.
    let opening =
        asked.filter(|asked| *asked > head).map_or_else(|| Event::default().comment("open"), gap);
    let change_log = api.change_log.clone();
    let first = asked.unwrap_or(head).min(head);
    let pages = stream::unfold((first, first), move |(mut last, mut told)| {
        let (change_log, filter) = (change_log.clone(), filter.clone());
        async move {
            // After an error the client connects again, and says where it was.
            let mut events = Vec::new();
            for mut entry in
                change_log.events_after(last).await.ok().filter(|all| !all.is_empty())?
            {
                events.extend((entry.position != last + 1).then(|| gap(last)));
                last = entry.position;
                let event = Event::default().id(last.to_string());
                match filter
                    .as_ref()
                    .as_ref()
                    .is_none_or(|filter| filter.narrow(&mut entry.document))
                {
                    true => events.push(event.data(entry.document.to_string())),
                    false if last - told >= QUIET_STRETCH => events.push(event),
                    false => continue,
                }
                told = last;
            }
            Some((stream::iter(events), (last, told)))
        }
    });
    let all = stream::iter([opening]).chain(pages.flatten());
    Ok(Sse::new(all.map(Ok).take_until(api.ended())).keep_alive(KeepAlive::default()))
}
