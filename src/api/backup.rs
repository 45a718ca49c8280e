//! Backup and restore, on a running node.

use axum::{
    Json,
    body::Body,
    extract::Query,
    http::{HeaderMap, StatusCode},
    response::Response,
};
use serde::{Deserialize, Serialize};
use tokio::{fs::File, io::BufReader, sync::oneshot};
use utoipa::{IntoParams, ToSchema};

use super::{Problem, Session, http::spool, import::LINES};
use crate::{
    model::{
        catalog::token::Access,
        invalid::{Fault, Invalid},
    },
    store::Restore,
};

pub const KEY_HEADER: &str = "Regent-Backup-Key";

/// Back up everything, live state included, as it is at one moment. Secrets stay encrypted.
#[utoipa::path(get, path = "/v1/backup", tag = "node",
    responses((status = 200, description = "The backup.", body = String, content_type = "application/x-ndjson")))]
pub async fn backup(api: Session) -> Result<Response, Problem> {
    api.require(Access::ReadWrite)?;
    let mut file = spool::create()?;
    api.backups.back_up(&mut file).await?;
    spool::send(file, LINES).await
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
) -> Result<Json<Restored>, Problem> {
    api.require(Access::Admin)?;
    let key = headers.get(KEY_HEADER).map(|text| {
        let mut key = [0; 32];
        let read = hex::decode_to_slice(text.as_bytes(), &mut key).map(|()| key);
        read.map_err(|_| Invalid::new(Fault::Syntax, KEY_HEADER, "it is not 64 hexadecimal digits"))
    });
    let how = Restore { replace, key: key.transpose()?, cause: api.cause() };
    let file = spool::receive(body.into_data_stream()).await?.reopen().map_err(spool::failed)?;
    let (backups, (done, outcome)) = (api.backups.clone(), oneshot::channel());
    // It goes on even if the client does not wait.
    api.tasks.spawn(async move {
        done.send(backups.restore(BufReader::new(File::from_std(file)), how).await).ok();
    });
    let outcome = outcome
        .await
        .map_err(|_| Problem::new(StatusCode::SERVICE_UNAVAILABLE, "the node is stopping"));
    Ok(Json(Restored { subscribers: outcome?? }))
}
