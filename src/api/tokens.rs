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

use super::{Answer, Problem, Session, http::warnings::warnings};
use crate::{
    model::{
        catalog::{
            token,
            token::{Access, Limits, Scope, Token},
        },
        invalid::Invalid,
        subscriber::repository::MAX_SERVICES,
        text::{Id, ServiceIndication, reader},
    },
    store::Finding,
};

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
struct NewToken {
    name: Id,
    /// `read_only` or `read_write`.
    access: Access,
    /// Limits it to the routes of these scopes.
    scopes: Option<Vec<Scope>>,
    /// Limits it to the repository data under these. Without `scopes` it then has only `repository_data`.
    service_indications: Option<Vec<ServiceIndication>>,
}

fn limits(
    scopes: Option<Vec<Scope>>,
    service_indications: Option<Vec<ServiceIndication>>,
) -> Result<Limits, Invalid> {
    let mut scopes =
        scopes.or_else(|| service_indications.is_some().then(|| vec![Scope::RepositoryData]));
    scopes.iter_mut().for_each(|scopes| {
        scopes.sort();
        scopes.dedup();
    });
    let limits = Limits { scopes, service_indications };
    let shows_all =
        [Scope::Secrets, Scope::Diagnostics].into_iter().find(|scope| limits.allows(*scope));
    match (&limits.service_indications, shows_all) {
        _ if limits.scopes.as_ref().is_some_and(Vec::is_empty) => {
            Err(Invalid::value("scopes", "the list is empty"))
        }
        (Some(all), _) if !(1..=MAX_SERVICES).contains(&all.len()) => {
            Err(Invalid::value("service_indications", format!("the list has 1 to {MAX_SERVICES}")))
        }
        (Some(_), Some(scope)) => {
            Err(Invalid::value("scopes", format!("{scope} would show it all repository data")))
        }
        _ => Ok(limits),
    }
}

#[derive(Serialize, ToSchema)]
pub struct TokenStatus {
    name: Id,
    access: Access,
    #[serde(skip_serializing_if = "Option::is_none")]
    scopes: Option<Vec<Scope>>,
    #[serde(skip_serializing_if = "Option::is_none")]
    service_indications: Option<Vec<ServiceIndication>>,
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
        scopes: stored.limits.scopes.clone(),
        service_indications: stored.limits.service_indications.clone(),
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
pub async fn create_token(api: Session, body: Bytes) -> Result<Answer, Problem> {
    api.require(Access::Admin)?;
    let NewToken { name, access, scopes, service_indications } = reader::read(&body)?;
    if access == Access::Admin {
        return Err(Invalid::value("access", "a named token is read_only or read_write").into());
    }
    if name.as_str().eq_ignore_ascii_case(token::ADMIN) {
        return Err(Invalid::conflict("name", "the node's own token has this name").into());
    }
    let secret = format!("regent_{}", hex::encode(rand::random::<[u8; 32]>()));
    let (digest, limits) = (token::digest(&secret), limits(scopes, service_indications)?);
    let made = Token { name, access, digest, created_at: api.clock.now(), limits };
    let answer =
        Answer::json(StatusCode::CREATED, &status(&made, Some(secret).filter(|_| !api.dry_run)));
    let how = (api.dry_run, api.keep(&|| answer.clone())?);
    api.provisioning.set_token(&made.name, Some(made.clone()), &api.cause(), how).await?;
    Ok(answer)
}

/// Revoke a token, which also ends the streams that it has open.
#[utoipa::path(delete, path = "/v1/tokens/{name}", tag = "tokens", params(("name" = String, Path)),
    responses((status = 204, description = "Revoked.")))]
pub async fn revoke_token(api: Session, Path(name): Path<String>) -> Result<StatusCode, Problem> {
    api.require(Access::Admin)?;
    let missing = || Problem::not_found(format!("there is no token {name:?}"));
    let existed = api
        .provisioning
        .set_token(
            &Id::parse(&name).map_err(|_| missing())?,
            None,
            &api.cause(),
            (api.dry_run, None),
        )
        .await?;
    existed.then_some(StatusCode::NO_CONTENT).ok_or_else(missing)
}
