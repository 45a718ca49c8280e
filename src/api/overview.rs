//! The state of the node at a glance.

use std::collections::BTreeMap;

use axum::Json;
use serde::Serialize;
use utoipa::ToSchema;

use super::{
    Problem, Session,
    traces::{TraceEntry, time},
};
use crate::{
    model::{
        catalog::peer::PeerRole,
        identity::uri::ServerUri,
        text::{HostName, Id},
    },
    runtime::observe::{Observer, Protocol, RecentFailure, Subject},
    store::{Census, Finding},
};

#[derive(Serialize, ToSchema)]
pub struct Overview {
    counts: Census,
    /// Since the node started, by protocol.
    requests: BTreeMap<&'static str, Totals>,
    peers: Vec<PeerState>,
    /// All deliveries that are owed.
    waiting: u64,
    /// The same by kind and receiver. Of very many, only a part is looked at.
    deliveries: Vec<Backlog>,
    /// Refusals and failures, the newest first.
    failures: Vec<Failure>,
    /// The stored data that this node has found unreadable. `/v1/check` looks for all of it.
    damaged: Vec<Finding>,
}

#[derive(Serialize, ToSchema)]
struct Totals {
    all: u64,
    refused: u64,
}

#[derive(Serialize, ToSchema)]
struct PeerState {
    id: Id,
    role: PeerRole,
    uri: Option<ServerUri>,
    diameter_host: Option<HostName>,
    /// Its open Diameter connections, and those of them that answer their watchdogs.
    connections: usize,
    usable_connections: usize,
    /// What it did with its latest third-party REGISTER.
    last_register: Option<&'static str>,
    last_register_at: Option<String>,
}

#[derive(Serialize, ToSchema)]
struct Backlog {
    kind: &'static str,
    to: String,
    count: usize,
    since: String,
}

#[derive(Serialize, ToSchema)]
struct Failure {
    /// A name under which its trace is found.
    user: Option<String>,
    /// The latest time.
    entry: TraceEntry,
    /// How often it has happened.
    count: u64,
}

/// Show peers, counts, rates, waiting deliveries and recent refusals.
#[utoipa::path(get, path = "/v1/overview", tag = "node", responses((status = 200, description = "The overview.", body = Overview)))]
pub async fn overview(api: Session) -> Result<Json<Overview>, Problem> {
    let (Observer { metrics, traces, .. }, catalog) = (&**api.observer, api.subscribers.catalog());
    let peers = catalog.peers().map(|peer| {
        let (connections, usable_connections) = peer
            .diameter_host
            .as_ref()
            .map(|host| api.diameter.connections(host.as_str()))
            .unwrap_or_default();
        let (last_register, at) = metrics.last_leg(peer.id.as_str()).unzip();
        PeerState {
            id: peer.id.clone(),
            role: peer.role,
            uri: peer.uri.clone(),
            diameter_host: peer.diameter_host.clone(),
            connections,
            usable_connections,
            last_register,
            last_register_at: at.map(time),
        }
    });
    let totals = |protocol: Protocol| {
        let [all, refused] = metrics.totals(protocol);
        (protocol.name(), Totals { all, refused })
    };
    let (waiting, backlog) = api.health.backlog();
    let failures =
        traces.recent_failures().into_iter().map(|RecentFailure { name, entry, count }| Failure {
            count,
            user: name.map(|name| Subject::id_in(&name).unwrap_or(&name).into()),
            entry: TraceEntry::of(&entry, &catalog),
        });
    Ok(Json(Overview {
        counts: api.directory.census().await?,
        requests: Protocol::ALL.map(totals).into(),
        peers: peers.collect(),
        waiting,
        deliveries: backlog
            .into_iter()
            .map(|((kind, to), (count, since))| Backlog {
                kind,
                to,
                count,
                since: since.to_string(),
            })
            .collect(),
        failures: failures.collect(),
        damaged: api.health.damage(),
    }))
}
