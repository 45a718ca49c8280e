//! What traces, metrics and the log are told of REST requests.

use std::{
    collections::HashMap,
    net::SocketAddr,
    sync::{Arc, LazyLock},
    time::{Instant, SystemTime},
};

use axum::{
    body::{Body, Bytes, to_bytes},
    extract::{ConnectInfo, MatchedPath, Request, State},
    http::{HeaderMap, Method, StatusCode, header},
    middleware::Next,
    response::{IntoResponse, Response},
};
use percent_encoding::percent_decode_str;
use tracing::Instrument;

use super::session::Session;
use crate::{
    api::{Api, MAX_BODY, Problem},
    model::{identity::Identity, text::Id},
    runtime::{
        observe,
        observe::{Entry, Observer, Party, Passage, Protocol, ResultLabel, Subject, Whole},
    },
};

/// The label of each documented operation, such as `GET /v1/peers/{id}`.
static COMMANDS: LazyLock<HashMap<(Method, String), String>> = LazyLock::new(|| {
    let paths = crate::api::documented_routes().into_openapi().paths.paths.into_keys();
    let methods = [Method::GET, Method::PUT, Method::POST, Method::PATCH, Method::DELETE];
    paths
        .flat_map(|path| {
            methods
                .clone()
                .map(|method| ((method.clone(), path.clone()), format!("{method} {path}")))
        })
        .collect()
});

/// The name under which a request about one user is filed.
fn user(path: &str) -> Option<String> {
    let mut segments = path.strip_prefix("/v1/")?.split('/');
    let (collection, name) =
        (segments.next()?, percent_decode_str(segments.next()?).decode_utf8_lossy());
    match collection {
        "subscribers" => Id::parse(&name).ok().as_ref().map(Subject::name_of),
        "identities" => Identity::parse(&name).ok().map(|identity| identity.key().into()),
        "private-identities" => Some(name.into()),
        _ => None,
    }
}

pub async fn observe(State(api): State<Arc<Api>>, request: Request, next: Next) -> Response {
    let (started, Observer { metrics, traces, .. }) = (Instant::now(), &*api.observer);
    let route = request
        .extensions()
        .get::<MatchedPath>()
        .map(|matched| (request.method().clone(), matched.as_str().into()));
    let command = route.and_then(|route| COMMANDS.get(&route)).map_or("other", String::as_str);
    let names: Vec<_> = user(request.uri().path()).into_iter().collect();
    let span =
        names.first().map_or_else(tracing::Span::none, |name| observe::span(name, None, None));
    // Reads are left out, or watching a user would fill its trace.
    let only_reads = super::session::only_reads(&request);
    let token = Session::of(&api, request.headers()).map(|session| session.name.to_string());
    let is_traced = !only_reads && token.is_some() && traces.wants(&names);
    let unknown = SocketAddr::from(([0; 4], 0));
    let remote =
        request.extensions().get::<ConnectInfo<SocketAddr>>().map_or(unknown, |info| info.0);
    let (local, party) = (api.address.unwrap_or(unknown), Party::Token(token));
    let entry = |summary: &str, is_inbound| {
        let (protocol, party) = (Protocol::Rest, party.clone());
        Entry::message(
            summary,
            Passage {
                protocol,
                is_inbound,
                is_udp: false,
                at_broker: false,
                local,
                remote,
                party,
                exchange: None,
            },
        )
    };
    let summary = format!(
        "{} {}",
        request.method(),
        percent_decode_str(request.uri().path()).decode_utf8_lossy()
    );
    let asked = entry(&summary, true);

    let served = async {
        if !is_traced {
            return next.run(request).await;
        }
        let (head, body) = request.into_parts();
        let Ok(body) = to_bytes(body, MAX_BODY).await else {
            traces.record(&names, asked.clone());
            return Problem::new(
                StatusCode::PAYLOAD_TOO_LARGE,
                "the body is too large, or broke off",
            )
            .into_response();
        };
        let has_secrets = head.uri.path().starts_with("/v1/subscribers") && !body.is_empty();
        let shown = if has_secrets {
            Bytes::from("(left out, since it can hold secrets)")
        } else {
            body.clone()
        };
        let start = format!("{} {} HTTP/1.1", head.method, head.uri);
        traces.record(
            &names,
            Entry {
                whole: Some(whole(&start, (!has_secrets).then_some(&head.headers), &shown)),
                ..asked.clone()
            },
        );
        next.run(Request::from_parts(head, body.into())).await
    };
    let response = served.instrument(span.clone()).await;

    let status = response.status();
    let is_refusal =
        status.as_u16() >= 400 && (!only_reads || matches!(status.as_u16(), 401 | 403 | 500..));
    metrics.answered(
        Protocol::Rest,
        command,
        (ResultLabel::Code(status.as_u16().into()), is_refusal),
        started.elapsed(),
    );
    if !is_refusal && !is_traced {
        return response;
    }
    let (head, body) = response.into_parts();
    let body = to_bytes(body, usize::MAX).await.unwrap_or_default();
    let whole = is_traced.then(|| whole(&format!("HTTP/1.1 {status}"), Some(&head.headers), &body));
    let answer = Entry { at: SystemTime::now(), whole, ..entry(&status.to_string(), false) };
    if is_refusal {
        let problem: serde_json::Value = serde_json::from_slice(&body).unwrap_or_default();
        let reason = problem.get("detail").and_then(serde_json::Value::as_str);
        span.in_scope(|| tracing::info!(command, from = %remote, status = status.as_u16(), reason, "REST refused"));
        if !is_traced {
            traces.keep(&names, asked);
        }
        traces.keep(&names, answer.failed(reason));
    } else {
        traces.record(&names, answer);
    }
    Response::from_parts(head, Body::from(body))
}

/// With only the headers that cannot hold a secret.
fn whole(start: &str, headers: Option<&HeaderMap>, body: &[u8]) -> Whole {
    let shown = [header::CONTENT_TYPE, header::IF_MATCH, header::IF_NONE_MATCH, header::ETAG];
    let lines = shown
        .iter()
        .filter_map(|name| Some(format!("{name}: {}\r\n", headers?.get(name)?.to_str().ok()?)));
    let head =
        format!("{start}\r\n{}content-length: {}\r\n\r\n", lines.collect::<String>(), body.len());
    let pretty = serde_json::from_slice::<serde_json::Value>(body).map(|json| format!("{json:#}"));
    let text = head.replace("\r\n", "\n")
        + &pretty.unwrap_or_else(|_| String::from_utf8_lossy(body).into());
    Whole { bytes: [head.as_bytes(), body].concat(), text }
}
