//! Applying a provisioning document.

use axum::{
    Json,
    body::Bytes,
    extract::{Query, State},
    http::StatusCode,
};
use serde::{Deserialize, de::DeserializeOwned};
use utoipa::IntoParams;

use super::{Problem, Shared, reader};
use crate::{
    model::{
        document::{Document, Report},
        invalid::Invalid,
    },
    store::Provision,
};

/// A misspelt `dry_run` must not apply the document, so unknown parameters are refused.
#[derive(Deserialize, IntoParams)]
#[serde(deny_unknown_fields)]
#[into_params(parameter_in = Query)]
pub struct Options {
    /// Check and report, but store nothing.
    #[serde(default)]
    dry_run: bool,
}

/// Create or replace the objects of a document, all or nothing.
#[utoipa::path(post, path = "/v1/apply", tag = "provisioning", params(Options),
    request_body(content((Document = "application/json"), (Document = "application/yaml"))),
    responses((status = 200, description = "What changed.", body = Report)))]
pub async fn apply(
    State(api): Shared,
    Query(options): Query<Options>,
    body: Bytes,
) -> Result<Json<Report>, Problem> {
    let document: Document = read(body, None).await??;
    let warnings = document.warnings(api.whole_request_uri);
    let call = Provision { document, dry_run: options.dry_run, ..Provision::default() };
    let report = api.store.provision(&call).await?;
    Ok(Json(Report { warnings: [warnings, report.warnings].concat(), ..report }))
}

/// Reading compiles patterns, which is kept off the threads that answer Sh and SIP.
pub async fn read<T: DeserializeOwned + Send + 'static>(
    body: Bytes,
    id: Option<String>,
) -> Result<Result<T, Invalid>, Problem> {
    let outcome =
        tokio::task::spawn_blocking(move || reader::read_with_id(&body, id.as_deref())).await;
    outcome.map_err(|_| {
        Problem::new(StatusCode::INTERNAL_SERVER_ERROR, "the document could not be read")
    })
}
