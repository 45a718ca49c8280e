//! What `calendar` triggers see.

use axum::{
    body::Bytes,
    extract::{Path, Query},
    http::{HeaderMap, header},
};
use serde::Deserialize;
use utoipa::{IntoParams, ToSchema};

use super::{
    Answer, Problem, Session,
    identities::{find, present},
};
use crate::{
    import::icalendar,
    model::{
        change::Change,
        ifc::trigger::Calendar,
        invalid::Invalid,
        subscriber::schedule::Schedule,
        text::{encoding, reader},
    },
    runtime::idle::spawn_blocking,
};

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
struct CalendarState {
    state: Calendar,
}

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
pub struct Options {
    /// For the times of a file that name no zone, such as Europe/Paris. Else the file's own, or UTC.
    time_zone: Option<String>,
}

/// Set the calendar state, or upload an iCalendar file from which it follows.
#[utoipa::path(put, path = "/v1/identities/{uri}/calendar", tag = "identities", params(("uri" = String, Path), Options),
    request_body(content((CalendarState = "application/json"), (String = "text/calendar"))),
    responses((status = 204, description = "Stored, in place of the earlier state or file.")))]
pub async fn put_calendar(
    api: Session,
    Path(uri): Path<String>,
    Query(Options { time_zone }): Query<Options>,
    headers: HeaderMap,
    body: Bytes,
) -> Result<Answer, Problem> {
    let (found, identity) = find(&api, &uri).await?;
    let page = encoding::code_page(&body).map(|page| page.name().as_bytes());
    let text = encoding::decode(&body, page).map_err(|reason| Invalid::value("", reason))?;
    let is_file = headers
        .get(header::CONTENT_TYPE)
        .is_some_and(|content_type| content_type.as_bytes().starts_with(b"text/calendar"))
        || text.trim_start().get(..6).is_some_and(|start| start.eq_ignore_ascii_case("BEGIN:"));
    let (calendar, schedule): (_, Option<Schedule>) = if is_file {
        let (now, text) = (api.clock.now(), text.into_owned());
        let read = spawn_blocking(move || icalendar::read(&text, time_zone.as_deref(), now));
        let schedule = read.await.unwrap_or_else(|_| Err("its dates are out of range".into()));
        (None, Some(schedule.map_err(|reason| Invalid::value("", reason))?))
    } else {
        (Some(reader::read::<CalendarState>(&body)?.state), None)
    };
    let set = |change: &mut Change| {
        present(&change.before, &identity.uri)?;
        change.after.edit_state(&identity.uri, |state| {
            (state.calendar, state.schedule) = (calendar, schedule.clone())
        });
        Ok(Answer::done())
    };
    api.change(&found.id, &set).await
}
