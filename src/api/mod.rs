//! The REST API.

mod activation;
mod apply;
mod backup;
mod batch;
mod bindings;
mod calendar;
mod call_control;
mod calls;
mod collections;
mod context;
mod database;
mod dial_plan;
mod doctor;
mod events;
mod explain;
mod export;
mod history;
pub mod http;
mod identities;
mod import;
mod media;
mod mobile_state;
mod node;
mod openapi;
mod overview;
mod pcrf_policy;
mod preview;
mod repository;
mod services;
mod steps;
mod subscriber_list;
mod tokens;
mod traces;
mod webhooks;
mod xcap;

use std::{net::SocketAddr, sync::Arc};

use axum::{
    Router,
    extract::DefaultBodyLimit,
    http::{StatusCode, header},
    middleware,
    routing::get,
};
use tokio_util::sync::CancellationToken;
use utoipa_axum::router::{OpenApiRouter, UtoipaMethodRouterExt};

use self::http::{answer::Answer, handlers::routes, problem::Problem, session::Session};
pub use self::{
    backup::KEY_HEADER,
    export::{POSITION, yaml},
    http::{admission::Room, warnings::WARNING},
    import::{LINES, OP_HEADER, TRANSPORT_KEY_HEADER},
    openapi::{openapi_yaml, provisioning_schema},
    xcap::router as xcap_router,
};
use crate::{
    call::Calls,
    diameter::peer::server::Server,
    model::catalog::document::{Document, Warning},
    runtime::{
        clock::Clock, keyed_lock::KeyedLock, observe::Observer, opaque::Opaque, tasks::Tasks,
        tls::Tls,
    },
    service::{failures::Failures, policy::Policy},
    sip::Backlog,
    store::{Backups, CallRecords, ChangeLog, Directory, Health, Provisioning, Subscribers, Vault},
    webhook::Webhooks,
};

const MAX_BODY: usize = 32 << 20;
/// A document is applied whole, so it is held in memory. Imports and backups are not.
const MAX_DOCUMENT: usize = 256 << 20;

pub struct Api {
    pub subscribers: Opaque<Arc<Subscribers>>,
    pub provisioning: Opaque<Arc<Provisioning>>,
    pub directory: Opaque<Arc<Directory>>,
    pub backups: Opaque<Arc<Backups>>,
    pub change_log: Opaque<Arc<ChangeLog>>,
    pub call_records: Opaque<Arc<CallRecords>>,
    pub health: Opaque<Arc<Health>>,
    pub vault: Arc<Vault>,
    pub clock: Arc<Clock>,
    pub observer: Opaque<Arc<Observer>>,
    pub admin_token: String,
    pub domain: String,
    pub policy: Opaque<Arc<Policy>>,
    pub whole_request_uri: bool,
    /// `None` when the registrar is off.
    pub registrar_uri: Option<String>,
    pub webhooks: Opaque<Arc<Webhooks>>,
    /// PATCHes of one object take turns, so that they need not be applied again and again. So do
    /// requests with one Idempotency-Key.
    pub turns: KeyedLock<(&'static str, String)>,
    pub diameter: Opaque<Arc<Server>>,
    pub sip: Arc<Backlog>,
    pub calls: Opaque<Arc<Calls>>,
    pub tls: Option<Tls>,
    pub room: Room,
    /// Wrong passwords over XCAP.
    pub failures: Failures,
    pub address: Option<SocketAddr>,
    pub tasks: Tasks,
    /// Ends the streams.
    pub stop: CancellationToken,
}

impl Api {
    /// Those that can be known before it is stored.
    fn warnings_of(&self, document: &Document) -> Vec<Warning> {
        let beside = document.warnings_in(self.policy.surroundings(&self.subscribers.catalog()));
        [document.warnings(self.whole_request_uri), beside].concat()
    }
}

fn documented_routes() -> OpenApiRouter<Arc<Api>> {
    OpenApiRouter::default()
        .routes(routes!(apply::apply).layer(DefaultBodyLimit::max(MAX_DOCUMENT)))
        .routes(routes!(import::import).layer(DefaultBodyLimit::disable()))
        .routes(routes!(export::export))
        .routes(routes!(pcrf_policy::export_pcrf_policy))
        .merge(collections::routes())
        .routes(routes!(subscriber_list::list_subscribers))
        .merge(dial_plan::routes())
        .merge(steps::routes())
        .routes(routes!(batch::batch))
        .merge(history::routes())
        .routes(routes!(webhooks::get_webhook_status))
        .routes(routes!(context::get_context, context::put_context, context::delete_context))
        .routes(routes!(identities::get_identity))
        .routes(routes!(bindings::deregister))
        .routes(routes!(bindings::create_binding))
        .routes(routes!(bindings::shorten_binding, bindings::delete_binding))
        .routes(routes!(calendar::put_calendar))
        .routes(routes!(services::get_services, services::put_services, services::patch_services))
        .routes(routes!(services::get_message_summary, services::put_message_summary))
        .routes(routes!(calls::list_calls, call_control::place_call))
        .routes(routes!(call_control::get_call, call_control::release_call))
        .routes(routes!(call_control::add_leg))
        .routes(routes!(call_control::release_leg))
        .routes(routes!(call_control::join_call))
        .routes(routes!(media::reserve_media))
        .routes(routes!(media::release_media))
        .routes(routes!(calls::list_call_records))
        .routes(routes!(
            repository::get_repository_data,
            repository::put_repository_data,
            repository::delete_repository_data
        ))
        .routes(routes!(activation::put_psi))
        .routes(routes!(activation::put_dsai))
        .routes(routes!(
            mobile_state::get_mobile_state,
            mobile_state::put_mobile_state,
            mobile_state::patch_mobile_state,
            mobile_state::delete_mobile_state
        ))
        .routes(routes!(mobile_state::report_reachability))
        .routes(routes!(mobile_state::put_sqn))
        .routes(routes!(explain::explain))
        .routes(routes!(tokens::list_tokens, tokens::create_token))
        .routes(routes!(tokens::revoke_token))
        .routes(routes!(events::events))
        .routes(routes!(backup::backup))
        .routes(routes!(backup::restore))
        .routes(routes!(database::check))
        .routes(routes!(doctor::doctor))
        .routes(routes!(database::rotate_key))
        .routes(routes!(preview::preview))
        .routes(routes!(traces::get_trace, traces::start_tracing, traces::stop_tracing))
        .routes(routes!(traces::get_capture))
        .routes(routes!(overview::overview))
        .routes(routes!(node::metrics))
        .routes(routes!(node::get_node))
        .routes(routes!(node::healthz))
        .routes(routes!(node::readyz))
}

pub fn router(api: Arc<Api>) -> Router {
    let description = || async { ([(header::CONTENT_TYPE, "application/yaml")], openapi_yaml()) };
    Router::from(documented_routes())
        .route("/openapi.yaml", get(description))
        .route("/openapi.json", get(|| async { axum::Json(openapi::openapi()) }))
        .route("/xcap/{*path}", xcap::handler())
        .route("/simservs.ngn.etsi.org/{*path}", xcap::handler())
        .fallback(|| async {
            Problem::new(StatusCode::NOT_FOUND, "there is no such route; see /openapi.yaml")
        })
        .layer(DefaultBodyLimit::max(MAX_BODY))
        .layer(middleware::from_fn(http::writes::check))
        .layer(middleware::from_fn_with_state(api.clone(), http::admission::admit))
        .layer(middleware::from_fn_with_state(api.clone(), http::session::authenticate))
        .layer(middleware::map_response(http::problem::from_plain_error))
        .layer(middleware::from_fn_with_state(api.clone(), http::observed::observe))
        .with_state(api)
}
