//! A user's trace.

use std::time::{Duration, SystemTime};

use axum::{
    Json,
    extract::{Path, Query},
    http::{StatusCode, header},
    response::IntoResponse,
};
use serde::{Deserialize, Serialize};
use utoipa::{IntoParams, ToSchema};

use super::{Problem, Session};
use crate::{
    model::{
        catalog::Catalog,
        identity::{Identity, claim::Claim},
        invalid::Invalid,
        text::{Id, Msisdn},
    },
    runtime::observe::{Entry, Party, Passage, Protocol, Subject, capture},
    store::Found,
};

const REGENT: &str = "Regent";
const BROKER: &str = "Regent broker";
const MAX_SECONDS: u32 = 86_400;

#[derive(Serialize, ToSchema)]
pub struct Trace {
    /// `null` if nobody has the name.
    subscriber: Option<Id>,
    /// For how many seconds whole messages are still recorded; `null` while tracing is off.
    tracing: Option<u64>,
    /// In the order of time.
    entries: Vec<TraceEntry>,
    /// Pass it as `after` to get only what is new.
    next: u64,
}

#[derive(Serialize, ToSchema)]
pub struct TraceEntry {
    number: u64,
    at: String,
    /// These three are `null` for a decision.
    protocol: Option<Protocol>,
    /// A peer's id, `Regent`, `Regent broker`, a token's name or an address.
    from: Option<String>,
    to: Option<String>,
    summary: String,
    /// It is a refusal, or something went wrong.
    failure: bool,
    reason: Option<String>,
    /// The Call-ID or Session-Id.
    exchange: Option<String>,
    /// The whole message, with its secrets blanked, if tracing was on.
    message: Option<String>,
}

pub fn time(at: SystemTime) -> String {
    jiff::Timestamp::try_from(at).map(|timestamp| format!("{timestamp:.6}")).unwrap_or_default()
}

impl TraceEntry {
    pub fn of(entry: &Entry, catalog: &Catalog) -> Self {
        let passage = entry.passage.as_ref();
        let ends = passage.map(|passage| {
            let (near, far) = (
                if passage.at_broker { BROKER } else { REGENT }.to_owned(),
                party(passage, catalog),
            );
            if passage.is_inbound { (far, near) } else { (near, far) }
        });
        let (from, to) = ends.unzip();
        Self {
            number: entry.number,
            at: time(entry.at),
            protocol: passage.map(|passage| passage.protocol),
            from,
            to,
            summary: entry.summary.clone(),
            failure: entry.is_failure,
            reason: entry.reason.clone(),
            exchange: passage.and_then(|passage| passage.exchange.clone()),
            message: entry.whole.as_ref().map(|whole| whole.text.clone()),
        }
    }
}

fn party(Passage { party, remote, at_broker, .. }: &Passage, catalog: &Catalog) -> String {
    match party {
        Party::Own => if *at_broker { REGENT } else { BROKER }.into(),
        Party::Token(name) => {
            name.as_ref().map_or(remote.ip().to_string(), |name| format!("token {name}"))
        }
        Party::Diameter(host) => {
            catalog.peer_by_diameter_host(host).map_or(host.clone(), |peer| peer.id.to_string())
        }
        Party::Sip(host) => {
            let named = host.as_ref().map(|host| format!("{host}:{}", remote.port()));
            let peer = named
                .into_iter()
                .chain([remote.to_string()])
                .find_map(|authority| catalog.peer_by_authority(&authority));
            // Only a CSCF may send to the broker, so there its address is enough.
            let cscf =
                || catalog.cscfs_at(remote.ip()).next().filter(|_| *at_broker && host.is_none());
            peer.or_else(cscf).map_or(remote.to_string(), |peer| peer.id.to_string())
        }
    }
}

/// A name is an id, a number, an IMSI, or a private or public identity, known or not.
async fn subject(api: &Session, name: &str) -> Result<(Subject, Option<Id>), Problem> {
    let (identity, number) = (Identity::parse(name).ok(), Msisdn::parse(name).ok());
    let key = identity
        .as_ref()
        .map(Identity::key)
        .or(number.as_ref().map(Msisdn::as_str))
        .unwrap_or(name);
    let mut found = match (&identity, Id::parse(name)) {
        (Some(identity), _) => {
            api.subscribers.find_covering(identity).await?.map(|(found, _)| found)
        }
        (None, Ok(id)) => Some(Found { record: api.subscribers.record(&id).await?, id })
            .filter(|found| found.record.provisioned.is_some()),
        (None, Err(_)) => None,
    };
    for claim in Claim::meanings(name, &api.domain) {
        if found.is_none() {
            found = api.subscribers.find(&claim).await?;
        }
    }
    Ok(match found {
        Some(Found { id, record }) => (Subject::subscriber(&id, &record).also(key), Some(id)),
        None => {
            // What a phone would send for it, and the id of a subscriber that was deleted or refused.
            let forms = ["sip:{}", "sip:{}@D", "sip:+{}@D", "tel:{}", "tel:+{}", "{}@D"];
            let forms = forms
                .map(|form| form.replace('D', &api.domain).replace("{}", key))
                .into_iter()
                .filter(|_| identity.is_none());
            let names =
                forms.chain(Id::parse(name).iter().map(Subject::name_of)).collect::<Vec<_>>();
            (names.iter().fold(Subject::stranger(key), |subject, name| subject.also(name)), None)
        }
    })
}

#[derive(Deserialize, IntoParams)]
#[serde(deny_unknown_fields)]
#[into_params(parameter_in = Query)]
pub struct Reading {
    /// The `next` of an earlier answer.
    after: Option<u64>,
}

/// Read the trace of a user, by any of its names. A name that nobody has has a trace too.
#[utoipa::path(get, path = "/v1/traces/{name}", tag = "traces", params(("name" = String, Path), Reading),
    responses((status = 200, description = "What this node has recorded.", body = Trace)))]
pub async fn get_trace(
    api: Session,
    Path(name): Path<String>,
    Query(reading): Query<Reading>,
) -> Result<Json<Trace>, Problem> {
    let ((subject, subscriber), after) = (subject(&api, &name).await?, reading.after.unwrap_or(0));
    let ((left, entries), catalog) =
        (api.observer.traces.read(&subject, after), api.subscribers.catalog());
    Ok(Json(Trace {
        subscriber,
        tracing: left.map(|left| left.as_secs_f64().ceil() as u64),
        next: entries.iter().map(|entry| entry.number).max().unwrap_or(after),
        entries: entries.iter().map(|entry| TraceEntry::of(entry, &catalog)).collect(),
    }))
}

/// Read the trace as a file for Wireshark.
#[utoipa::path(get, path = "/v1/traces/{name}/pcapng", tag = "traces", params(("name" = String, Path)),
    responses((status = 200, description = "The capture.", content_type = "application/x-pcapng")))]
pub async fn get_capture(
    api: Session,
    Path(name): Path<String>,
) -> Result<impl IntoResponse, Problem> {
    let (subject, _) = subject(&api, &name).await?;
    let (_, entries) = api.observer.traces.read(&subject, 0);
    let file = capture::pcapng(&entries)
        .map_err(|error| Problem::new(StatusCode::INTERNAL_SERVER_ERROR, error.to_string()))?;
    Ok(([(header::CONTENT_TYPE, "application/x-pcapng")], file))
}

#[derive(Deserialize, IntoParams)]
#[serde(deny_unknown_fields)]
#[into_params(parameter_in = Query)]
pub struct Starting {
    /// An hour unless given.
    #[param(minimum = 1, maximum = 86400)]
    seconds: Option<u32>,
}

/// Turn tracing on, so that the user's whole messages and all decisions are recorded.
#[utoipa::path(put, path = "/v1/traces/{name}", tag = "traces", params(("name" = String, Path), Starting),
    responses((status = 204, description = "It is on.")))]
pub async fn start_tracing(
    api: Session,
    Path(name): Path<String>,
    Query(how): Query<Starting>,
) -> Result<StatusCode, Problem> {
    let seconds =
        Some(how.seconds.unwrap_or(3600)).filter(|seconds| (1..=MAX_SECONDS).contains(seconds));
    let seconds = seconds
        .ok_or_else(|| Invalid::value("seconds", format!("it is from 1 to {MAX_SECONDS}")))?;
    let (subject, _) = subject(&api, &name).await?;
    match api.dry_run || api.observer.traces.start(subject, Duration::from_secs(seconds.into())) {
        true => Ok(StatusCode::NO_CONTENT),
        false => {
            Err(Invalid::conflict("", "too many users are traced; turn tracing off for one").into())
        }
    }
}

#[derive(Deserialize, IntoParams)]
#[serde(deny_unknown_fields)]
#[into_params(parameter_in = Query)]
pub struct Stopping {
    /// Also delete what was recorded.
    #[serde(default)]
    forget: bool,
}

/// Turn tracing off. Refusals are still recorded.
#[utoipa::path(delete, path = "/v1/traces/{name}", tag = "traces", params(("name" = String, Path), Stopping),
    responses((status = 204, description = "It is off.")))]
pub async fn stop_tracing(
    api: Session,
    Path(name): Path<String>,
    Query(how): Query<Stopping>,
) -> Result<StatusCode, Problem> {
    let (subject, _) = subject(&api, &name).await?;
    if !api.dry_run {
        api.observer.traces.stop(&subject, how.forget);
    }
    Ok(StatusCode::NO_CONTENT)
}
