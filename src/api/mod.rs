//! The REST API.

mod apply;
mod bindings;
mod collections;
mod conditional;
mod explain;
mod identities;
mod openapi;
mod patch;
mod problem;
pub mod reader;
mod repository;
mod states;
mod with_id;

use std::sync::Arc;

use axum::{
    Router,
    extract::{DefaultBodyLimit, Request, State},
    http::{StatusCode, header},
    middleware::{self, Next},
    response::{IntoResponse, Response},
    routing::get,
};
use sha2::{Digest, Sha256};
use subtle::ConstantTimeEq;
use utoipa_axum::{router::OpenApiRouter, routes};

pub use self::openapi::{openapi_yaml, provisioning_schema};
use self::problem::Problem;
use crate::{store::Store, turns::Turns};

const MAX_BODY: usize = 32 << 20;

pub struct Api {
    store: Arc<Store>,
    admin_token: String,
    whole_request_uri: bool,
    /// `None` when the registrar is off.
    registrar_uri: Option<String>,
    /// PATCHes of one object take turns, so that they need not be applied again and again.
    patches: Turns<(&'static str, String)>,
}

type Shared = State<Arc<Api>>;

fn documented_routes() -> OpenApiRouter<Arc<Api>> {
    OpenApiRouter::default()
        .routes(routes!(apply::apply))
        .merge(collections::routes())
        .routes(routes!(identities::get_identity))
        .routes(routes!(bindings::deregister))
        .routes(routes!(bindings::create_binding))
        .routes(routes!(bindings::shorten_binding, bindings::delete_binding))
        .routes(routes!(identities::put_calendar))
        .routes(routes!(
            repository::get_repository_data,
            repository::put_repository_data,
            repository::delete_repository_data
        ))
        .routes(routes!(states::put_psi))
        .routes(routes!(states::put_dsai))
        .routes(routes!(
            states::get_mobile_state,
            states::put_mobile_state,
            states::patch_mobile_state,
            states::delete_mobile_state
        ))
        .routes(routes!(states::report_reachability))
        .routes(routes!(explain::explain))
        .routes(routes!(healthz))
        .routes(routes!(readyz))
}

pub fn router(
    store: Arc<Store>,
    admin_token: String,
    whole_request_uri: bool,
    registrar_uri: Option<String>,
) -> Router {
    let api = Arc::new(Api {
        store,
        admin_token,
        whole_request_uri,
        registrar_uri,
        patches: Turns::default(),
    });
    let description = || async { ([(header::CONTENT_TYPE, "application/yaml")], openapi_yaml()) };
    Router::from(documented_routes())
        .route("/openapi.yaml", get(description))
        .fallback(|| async {
            Problem::new(StatusCode::NOT_FOUND, "there is no such route; see /openapi.yaml")
        })
        .layer(DefaultBodyLimit::max(MAX_BODY))
        .layer(middleware::from_fn_with_state(api.clone(), authenticate))
        .layer(middleware::map_response(problem::from_plain_error))
        .with_state(api)
}

async fn authenticate(State(api): Shared, request: Request, next: Next) -> Response {
    let credentials =
        request.headers().get(header::AUTHORIZATION).and_then(|value| value.to_str().ok());
    let token = credentials.and_then(|value| value.split_once(' '));
    // Digests are compared, so that not even the length of the token shows in the timing.
    let authorised = token.is_some_and(|(scheme, token)| {
        let same = Sha256::digest(token.trim()).ct_eq(&Sha256::digest(&api.admin_token));
        scheme.eq_ignore_ascii_case("Bearer") && bool::from(same)
    });
    if authorised || !request.uri().path().starts_with("/v1") {
        return next.run(request).await;
    }
    let problem = Problem::new(
        StatusCode::UNAUTHORIZED,
        "send the admin token as Authorization: Bearer TOKEN",
    );
    ([(header::WWW_AUTHENTICATE, "Bearer")], problem).into_response()
}

/// Whether the process is running.
#[utoipa::path(get, path = "/healthz", tag = "node", responses((status = 200, description = "It is.")))]
async fn healthz() -> &'static str {
    "ok\n"
}

/// Whether the node can reach its database.
#[utoipa::path(get, path = "/readyz", tag = "node", responses((status = 200, description = "It can.")))]
async fn readyz(State(api): Shared) -> Result<&'static str, Problem> {
    api.store.ping().await?;
    Ok("ready\n")
}
