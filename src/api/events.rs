//! The change log as server-sent events.

use std::convert::Infallible;

use axum::{
    extract::Query,
    http::HeaderMap,
    response::sse::{Event, KeepAlive, Sse},
};
use futures_util::{Stream, StreamExt, stream};
use serde::Deserialize;
use serde_json::json;
use utoipa::IntoParams;

use super::{Problem, Session};
use crate::model::invalid::{Fault, Invalid};

#[derive(Deserialize, IntoParams)]
#[serde(deny_unknown_fields)]
#[into_params(parameter_in = Query)]
pub struct Start {
    /// The position after which to begin; 0 gives all that is kept. From now on, if left out.
    after: Option<u64>,
}

/// Stream the change log: who changed what, and when.
#[utoipa::path(get, path = "/v1/events", tag = "node",
    params(Start, ("Last-Event-ID" = Option<u64>, Header, description = "Like `after`, and wins over it.")),
    responses((status = 200, content_type = "text/event-stream", body = String,
        description = "Each event has its position as id, and JSON as data. One of type `gap` says that some are no longer kept.")))]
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
    let head = api.change_log.head().await?;
    let gap =
        |after: i64| Event::default().event("gap").data(json!({ "after": after }).to_string());
    // A position that the log has not reached is from another database.
    let opening =
        asked.filter(|asked| *asked > head).map_or_else(|| Event::default().comment("open"), gap);
    let change_log = api.change_log.clone();
    let pages = stream::unfold(asked.unwrap_or(head).min(head), move |mut last| {
        let change_log = change_log.clone();
        async move {
            // After an error the client connects again, and says where it was.
            let mut events = Vec::new();
            for entry in change_log.events_after(last).await.ok().filter(|all| !all.is_empty())? {
                events.extend((entry.position != last + 1).then(|| gap(last)));
                events.push(
                    Event::default()
                        .id(entry.position.to_string())
                        .data(entry.document.to_string()),
                );
                last = entry.position;
            }
            Some((stream::iter(events), last))
        }
    });
    let all = stream::iter([opening]).chain(pages.flatten());
    Ok(Sse::new(all.map(Ok).take_until(api.ended())).keep_alive(KeepAlive::default()))
}
