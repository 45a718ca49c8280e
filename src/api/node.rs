//! The node itself.

use axum::{Json, extract::State};
use serde::Serialize;
use utoipa::ToSchema;

use super::{Api, Problem, Session};
use crate::model::{text::Id, token::Access};

#[derive(Serialize, ToSchema)]
pub struct NodeStatus {
    version: &'static str,
    domain: String,
    /// The name of the token that asks.
    token: Id,
    access: Access,
}

/// Show the node, and what the token may do on it.
#[utoipa::path(get, path = "/v1/node", tag = "node", responses((status = 200, description = "The node.", body = NodeStatus)))]
pub async fn get_node(api: Session) -> Json<NodeStatus> {
    Json(NodeStatus {
        version: env!("CARGO_PKG_VERSION"),
        domain: api.domain.clone(),
        token: api.name,
        access: api.access,
    })
}

/// Whether the process is running.
#[utoipa::path(get, path = "/healthz", tag = "node", responses((status = 200, description = "It is.")))]
pub async fn healthz() -> &'static str {
    "ok\n"
}

/// Whether the node can reach its database.
#[utoipa::path(get, path = "/readyz", tag = "node", responses((status = 200, description = "It can.")))]
pub async fn readyz(State(api): State<std::sync::Arc<Api>>) -> Result<&'static str, Problem> {
    api.store.head().await?;
    Ok("ready\n")
}
