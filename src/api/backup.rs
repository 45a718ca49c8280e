//! Backup and restore, on a running node.

use axum::{
    Json,
    body::Body,
    extract::Query,
    http::HeaderMap,
    response::{IntoResponse, Response},
};
use serde::{Deserialize, Serialize};
use tokio::{fs::File, io::BufReader};
use utoipa::{IntoParams, ToSchema};

use super::{
    Problem, Session,
    http::{spool, warnings::warnings},
    import::LINES,
};
use crate::{
    model::{
        catalog::token::Access,
        invalid::{Fault, Invalid},
    },
    store::{Restore, Vault},
};

pub const KEY_HEADER: &str = "Regent-Backup-Key";

/// Back up everything, live state included, as it is at one moment. Secrets stay encrypted.
/// A `Regent-Warning` header names each unreadable row that is left out.
#[utoipa::path(get, path = "/v1/backup", tag = "node",
    responses((status = 200, description = "The backup.", body = String, content_type = "application/x-ndjson")))]
pub async fn backup(api: Session) -> Result<Response, Problem> {
    api.require(Access::ReadWrite)?;
    let mut file = spool::create()?;
    let left_out = api.backups.back_up(&mut file).await?;
    Ok((warnings(&left_out), spool::send(file, LINES).await?).into_response())
}

#[derive(Deserialize, IntoParams)]
#[serde(deny_unknown_fields)]
#[into_params(parameter_in = Query)]
pub struct Options {
    /// Delete what the node holds. Without this it must hold nothing.
    #[serde(default)]
    replace: bool,
}

#[derive(Serialize, ToSchema)]
pub struct Restored {
    subscribers: u64,
}

/// Restore a backup, all or nothing. Only the admin token may.
/// A `Regent-Warning` header names each row that was unreadable when the backup was made.
#[utoipa::path(post, path = "/v1/restore", tag = "node",
    params(Options, ("Regent-Backup-Key" = Option<String>, Header,
        description = "The secret key of the node that made the backup, if this node has another.")),
    request_body(content = String, content_type = "application/octet-stream"),
    responses((status = 200, description = "Restored.", body = Restored)))]
pub async fn restore(
    api: Session,
    Query(Options { replace }): Query<Options>,
    headers: HeaderMap,
    body: Body,
) -> Result<Response, Problem> {
    api.require(Access::Admin)?;
    let vault = headers.get(KEY_HEADER).map(|keys| {
        let vault = Vault::new(keys.to_str().unwrap_or_default(), None);
        vault
            .map_err(|_| Invalid::new(Fault::Syntax, KEY_HEADER, "it is not 64 hexadecimal digits"))
    });
    let how =
        Restore { replace, vault: vault.transpose()?, cause: api.cause(), dry_run: api.dry_run };
    let file = spool::receive(body.into_data_stream()).await?.reopen().map_err(spool::failed)?;
    let backups = api.backups.clone();
    let restored = async move { backups.restore(BufReader::new(File::from_std(file)), how).await };
    let restored = api.even_if_abandoned(restored).await??;
    Ok((warnings(&restored.warnings), Json(Restored { subscribers: restored.subscribers }))
        .into_response())
}
