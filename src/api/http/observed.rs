//! What traces, metrics and the log are told of REST requests.

use std::{
    net::SocketAddr,
    sync::{Arc, LazyLock},
    time::{Instant, SystemTime},
};

use axum::{
    body::{Body, Bytes, to_bytes},
    extract::{ConnectInfo, Request, State},
    http::{HeaderMap, StatusCode, header},
    middleware::Next,
    response::{IntoResponse, Response},
};
use percent_encoding::percent_decode_str;
use regex::Regex;
use tracing::Instrument;

use super::{
    routes::{Route, only_reads},
    session::Session,
};
use crate::{
    api::{Api, MAX_BODY, Problem},
    model::{identity::Identity, text::Id},
    runtime::{
        observe,
        observe::{Entry, Observer, Party, Passage, Protocol, ResultLabel, Subject, Whole},
    },
};

/// A refusal quotes what it was given, and that may be a key or a password in the wrong field.
fn without_values(path: &str, reason: &str) -> String {
    static VALUES: LazyLock<Option<Regex>> =
        LazyLock::new(|| Regex::new(r#""(?:[^"\\]|\\.)*"|[[:xdigit:]]{32,}"#).ok());
    match may_hold_secrets(path) {
        true => VALUES
            .as_ref()
            .map(|values| values.replace_all(reason, "(a value)").into())
            .unwrap_or_default(),
        false => reason.into(),
    }
}

fn may_hold_secrets(path: &str) -> bool {
    ["/v1/subscribers", "/v1/batch", "/v1/apply", "/v1/import", "/v1/webhooks", "/v1/peers"]
        .iter()
        .any(|start| path.starts_with(start))
}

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
    let (started, Observer { metrics, traces, .. }) = (Instant::now(), &**api.observer);
    let command = Route::of(&request).map_or("other", |route| &route.label);
    let path = request.uri().path().to_owned();
    // An editor checks its text as it is typed, and what it is told is no failure.
    let is_dry_run = request
        .uri()
        .query()
        .is_some_and(|query| query.split('&').any(|pair| pair == "dry_run=true"));
    let names: Vec<_> = user(request.uri().path()).into_iter().collect();
    let span =
        names.first().map_or_else(tracing::Span::none, |name| observe::span(name, None, None));
    // Reads are left out, or watching a user would fill its trace.
    let only_reads = only_reads(request.method(), &path);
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
                is_registration: false,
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
        let has_secrets = may_hold_secrets(&path) && !body.is_empty();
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
    let is_refusal =
        is_refusal && !(is_dry_run && matches!(status.as_u16(), 400 | 409 | 412 | 422));
    if !is_refusal && !is_traced {
        return response;
    }
    let (head, body) = response.into_parts();
    let body = to_bytes(body, usize::MAX).await.unwrap_or_default();
    let shown = if is_refusal && may_hold_secrets(&path) { &[][..] } else { &body };
    let whole = is_traced.then(|| whole(&format!("HTTP/1.1 {status}"), Some(&head.headers), shown));
    let answer = Entry { at: SystemTime::now(), whole, ..entry(&status.to_string(), false) };
    if is_refusal {
        let problem: serde_json::Value = serde_json::from_slice(&body).unwrap_or_default();
        let reason = problem.get("detail").and_then(serde_json::Value::as_str);
        let reason = reason.map(|reason| without_values(&path, reason));
        let reason = reason.as_deref();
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
