//! Care of the database: its check, and its secret key.

use axum::{Json, extract::RawQuery, http::StatusCode};

use super::{Problem, Session};
use crate::{
    model::catalog::token::Access,
    store::{CheckReport, Rotated},
};

pub fn refuse_parameters(RawQuery(query): RawQuery) -> Result<(), Problem> {
    match query.is_some_and(|query| !query.is_empty()) {
        true => Err(Problem::new(StatusCode::BAD_REQUEST, "this route takes no parameters")),
        false => Ok(()),
    }
}

/// Read the whole database, and list what is damaged.
#[utoipa::path(get, path = "/v1/check", tag = "node",
    responses((status = 200, description = "What it found.", body = CheckReport)))]
pub async fn check(api: Session, query: RawQuery) -> Result<Json<CheckReport>, Problem> {
    refuse_parameters(query)?;
    Ok(Json(api.backups.check().await?))
}

/// Encrypt everything with the last key in the node's secret-key file. Only the admin token may.
#[utoipa::path(post, path = "/v1/rotate-key", tag = "node",
    responses((status = 200, description = "The earlier key is no longer needed.", body = Rotated)))]
pub async fn rotate_key(api: Session) -> Result<Json<Rotated>, Problem> {
    api.require(Access::Admin)?;
    let (provisioning, cause, dry_run) = (api.provisioning.clone(), api.cause(), api.dry_run);
    Ok(Json(
        api.even_if_abandoned(async move { provisioning.rotate_key(&cause, dry_run).await })
            .await??,
    ))
}
