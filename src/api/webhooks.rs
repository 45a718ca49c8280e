//! How the deliveries to a webhook go.

use axum::{Json, extract::Path};
use serde::Serialize;
use utoipa::ToSchema;

use super::{Problem, Session};
use crate::{
    model::{
        delivery::Queue,
        text::{Id, quoted},
    },
    webhook::Latest,
};

/// As this node has seen it since it started. Times are in the form of RFC 3339.
#[derive(Serialize, ToSchema)]
pub struct WebhookStatus {
    /// The events that it has yet to accept.
    waiting: u64,
    /// Events have been left out, and it has yet to accept the `gap` that says so.
    has_gap: bool,
    last_success_at: Option<String>,
    last_failure_at: Option<String>,
    last_failure: Option<String>,
}

/// Show a webhook's backlog on this node, and its latest failure.
#[utoipa::path(get, path = "/v1/webhooks/{id}/status", tag = "webhooks", params(("id" = String, Path)),
    responses((status = 200, description = "Its state.", body = WebhookStatus)))]
pub async fn get_webhook_status(
    api: Session,
    Path(name): Path<String>,
) -> Result<Json<WebhookStatus>, Problem> {
    let id = Id::parse(&name).ok().filter(|id| api.subscribers.catalog().webhooks.contains_key(id));
    let id =
        id.ok_or_else(|| Problem::not_found(format!("there is no webhook {}", quoted(&name))))?;
    let Latest { success, failure } = api.webhooks.latest(&id);
    let (failed_at, last_failure) = failure.unzip();
    Ok(Json(WebhookStatus {
        waiting: api.health.waiting(&Queue::Webhook(id.clone())),
        has_gap: api.health.waiting(&Queue::Gap(id)) > 0,
        last_success_at: success.map(|at| at.to_string()),
        last_failure_at: failed_at.map(|at| at.to_string()),
        last_failure,
    }))
}
