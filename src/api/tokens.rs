//! Named API tokens. Only the admin token manages them.

use axum::{
    Json,
    body::Bytes,
    extract::Path,
    http::StatusCode,
    response::{IntoResponse, Response},
};
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::{Problem, Session, http::warnings::warnings};
use crate::{
    model::{
        catalog::{
            token,
            token::{Access, Token},
        },
        invalid::Invalid,
        text::{Id, reader},
    },
    store::Finding,
};

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
struct NewToken {
    name: Id,
    /// `read_only` or `read_write`.
    access: Access,
}

#[derive(Serialize, ToSchema)]
pub struct TokenStatus {
    name: Id,
    access: Access,
    created_at: String,
    /// The secret. It is shown once, when the token is made.
    #[serde(skip_serializing_if = "Option::is_none")]
    token: Option<String>,
}

#[derive(Serialize, ToSchema)]
pub struct Tokens {
    items: Vec<TokenStatus>,
}

fn status(stored: &Token, token: Option<String>) -> TokenStatus {
    TokenStatus {
        name: stored.name.clone(),
        access: stored.access,
        created_at: stored.created_at.to_string(),
        token,
    }
}

/// List the named tokens.
#[utoipa::path(get, path = "/v1/tokens", tag = "tokens",
    responses((status = 200, description = "All of them.", body = Tokens)))]
pub async fn list_tokens(api: Session) -> Result<Response, Problem> {
    api.require(Access::Admin)?;
    let catalog = api.subscribers.catalog();
    let items = catalog.tokens.values().map(|stored| status(&stored.object, None)).collect();
    let damaged =
        Vec::from_iter(Finding::of_catalog(&catalog).filter(|finding| finding.kind == "token"));
    Ok((warnings(&damaged), Json(Tokens { items })).into_response())
}

/// Make a token.
#[utoipa::path(post, path = "/v1/tokens", tag = "tokens", request_body = NewToken,
    responses((status = 201, description = "Made.", body = TokenStatus)))]
pub async fn create_token(
    api: Session,
    body: Bytes,
) -> Result<(StatusCode, Json<TokenStatus>), Problem> {
    api.require(Access::Admin)?;
    let NewToken { name, access } = reader::read(&body)?;
    if access == Access::Admin {
        return Err(Invalid::value("access", "a named token is read_only or read_write").into());
    }
    if name.as_str().eq_ignore_ascii_case(token::ADMIN) {
        return Err(Invalid::conflict("name", "the node's own token has this name").into());
    }
    let secret = format!("regent_{}", hex::encode(rand::random::<[u8; 32]>()));
    let made = Token { name, access, digest: token::digest(&secret), created_at: api.clock.now() };
    api.provisioning.set_token(&made.name, Some(made.clone()), &api.cause()).await?;
    Ok((StatusCode::CREATED, Json(status(&made, Some(secret)))))
}

/// Revoke a token, which also ends the streams that it has open.
#[utoipa::path(delete, path = "/v1/tokens/{name}", tag = "tokens", params(("name" = String, Path)),
    responses((status = 204, description = "Revoked.")))]
pub async fn revoke_token(api: Session, Path(name): Path<String>) -> Result<StatusCode, Problem> {
    api.require(Access::Admin)?;
    let missing = || Problem::not_found(format!("there is no token {name:?}"));
    let existed = api
        .provisioning
        .set_token(&Id::parse(&name).map_err(|_| missing())?, None, &api.cause())
        .await?;
    existed.then_some(StatusCode::NO_CONTENT).ok_or_else(missing)
}
