//! The node itself.

use std::{sync::Arc, time::Duration};

use axum::{
    Json,
    extract::{Request, State},
    http::{StatusCode, header},
    response::IntoResponse,
};
use serde::Serialize;
use tokio::{sync::oneshot, time::timeout};
use utoipa::ToSchema;

use super::{Api, Problem, Session};
use crate::model::{
    catalog::token::{Access, Scope},
    text::Id,
};

const CENSUS_WAIT: Duration = Duration::from_millis(500);

#[derive(Serialize, ToSchema)]
pub struct NodeStatus {
    version: &'static str,
    domain: String,
    /// The name of the token that asks.
    token: Id,
    access: Access,
    /// What the token is limited to, if it is.
    #[serde(skip_serializing_if = "Option::is_none")]
    scopes: Option<Vec<Scope>>,
}

/// Show the node, and what the token may do on it.
#[utoipa::path(get, path = "/v1/node", tag = "node", responses((status = 200, description = "The node.", body = NodeStatus)))]
pub async fn get_node(api: Session) -> Json<NodeStatus> {
    Json(NodeStatus {
        version: env!("CARGO_PKG_VERSION"),
        domain: api.domain.clone(),
        token: api.name,
        access: api.access,
        scopes: api.limits.scopes,
    })
}

/// Whether the process is running.
#[utoipa::path(get, path = "/healthz", tag = "node", responses((status = 200, description = "It is.")))]
pub async fn healthz(_: Request) -> &'static str {
    "ok\n"
}

/// Whether the node can read and write its database, and is not stopping.
#[utoipa::path(get, path = "/readyz", tag = "node", responses((status = 200, description = "It can.")))]
pub async fn readyz(State(api): State<Arc<Api>>) -> Result<&'static str, Problem> {
    if api.sip.is_draining() {
        return Err(Problem::new(StatusCode::SERVICE_UNAVAILABLE, "the node is stopping"));
    }
    api.health.check().await?;
    Ok("ready\n")
}

/// The metrics, for Prometheus. They hold no subscriber's data, and need no token.
#[utoipa::path(get, path = "/metrics", tag = "node",
    responses((status = 200, description = "The metrics.", body = String, content_type = "application/openmetrics-text")))]
pub async fn metrics(State(api): State<Arc<Api>>) -> Result<impl IntoResponse, StatusCode> {
    let (counted, done) = oneshot::channel();
    let (directory, gauge) = (api.directory.clone(), api.observer.metrics.registered_users.clone());
    // One count at a time. With the database away, the figure stays as it was.
    if let Some(turn) = api.turns.ticket_among(("census", String::new()), 1) {
        api.tasks.spawn(async move {
            if let Ok(census) = directory.census().await {
                gauge.set(census.registered.try_into().unwrap_or(i64::MAX));
            }
            drop((turn, counted.send(())));
        });
        timeout(CENSUS_WAIT, done).await.ok();
    }
    let (metrics, catalog) = (&api.observer.metrics, api.subscribers.catalog());
    metrics.set_trunks(catalog.peers.trunks().map(|trunk| {
        let state = api.calls.peers.state(&trunk.id, api.clock.now());
        (trunk.id.as_str(), state.is_up, state.calls)
    }));
    if let Some(end) = api.tls.as_ref().and_then(|tls| tls.expires_at()) {
        metrics.set_certificate_expiry(end.0 / 1000);
    }
    let text = metrics.text().map_err(|_| StatusCode::INTERNAL_SERVER_ERROR)?;
    Ok((
        [(header::CONTENT_TYPE, "application/openmetrics-text; version=1.0.0; charset=utf-8")],
        text,
    ))
}
