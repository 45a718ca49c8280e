//! Applying a provisioning document.

use axum::{Json, body::Bytes, extract::Query, http::StatusCode};
use serde::{Deserialize, de::DeserializeOwned};
use utoipa::IntoParams;

use super::{Problem, Session};
use crate::{
    model::{
        catalog::document::{Document, Report, Warning},
        invalid::Invalid,
        text::{encoding, reader},
    },
    runtime::idle::spawn_blocking,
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
    /// Also delete every peer, filter set, service profile and subscriber that the document lacks.
    #[serde(default)]
    prune: bool,
}

/// Create or replace the objects of a document, all or nothing.
#[utoipa::path(post, path = "/v1/apply", tag = "provisioning", params(Options),
    request_body(content((Document = "application/json"), (Document = "application/yaml"))),
    responses((status = 200, description = "What changed.", body = Report)))]
pub async fn apply(
    api: Session,
    Query(options): Query<Options>,
    body: Bytes,
) -> Result<Json<Report>, Problem> {
    let guess = encoding::code_page(&body).map(|guess| Warning {
        field: "document".into(),
        detail: format!("it is not UTF-8, and was read as {}", guess.name()),
    });
    let document: Document = read(body, None).await??;
    let warnings = guess.into_iter().chain(document.warnings(api.whole_request_uri)).collect();
    let mut call = Provision { dry_run: options.dry_run, ..Provision::new(document, api.cause()) };
    if options.prune {
        if call.document.names().next().is_none() {
            return Err(Invalid::value(
                "",
                "the document has no objects, so prune would delete everything",
            )
            .into());
        }
        call.delete = api.provisioning.lacking(&call.document).await?;
    }
    let report = api.provisioning.provision(&call).await?;
    Ok(Json(Report { warnings: [warnings, report.warnings].concat(), ..report }))
}

/// Reading compiles patterns, which is kept off the threads that answer Sh and SIP.
pub async fn read<T: DeserializeOwned + Send + 'static>(
    body: Bytes,
    id: Option<String>,
) -> Result<Result<T, Invalid>, Problem> {
    let outcome = spawn_blocking(move || reader::read_with_id(&body, id.as_deref())).await;
    outcome.map_err(|_| {
        Problem::new(StatusCode::INTERNAL_SERVER_ERROR, "the document could not be read")
    })
}
