//! Turns requests away while too many, or too large ones, are under way.

use std::sync::Arc;

use axum::{
    body::HttpBody,
    extract::{Request, State},
    http::{StatusCode, header},
    middleware::Next,
    response::{IntoResponse, Response},
};
use tokio::sync::Semaphore;

use crate::api::{Api, MAX_BODY, MAX_DOCUMENT, Problem};

/// For all bodies that are in memory at once, in KiB.
const MAX_HELD: usize = 512 << 10;
/// What a request that goes through a temporary file counts as. It lets eight run at once.
const SPOOLED: usize = 64 << 20;

pub struct Room {
    requests: Semaphore,
    kibibytes: Semaphore,
}

impl Room {
    pub fn new(requests: u32) -> Self {
        Self { requests: Semaphore::new(requests as usize), kibibytes: Semaphore::new(MAX_HELD) }
    }
}

/// `None` for a route whose body or answer goes through a temporary file.
pub fn body_limit(path: &str) -> Option<usize> {
    match path {
        "/v1/import" | "/v1/export" | "/v1/backup" | "/v1/restore" | "/v1/check" => None,
        "/v1/apply" => Some(MAX_DOCUMENT),
        _ => Some(MAX_BODY),
    }
}

/// It comes after authentication, so strangers take no room.
pub async fn admit(State(api): State<Arc<Api>>, request: Request, next: Next) -> Response {
    let declared = request.headers().get(header::CONTENT_LENGTH);
    let declared = declared.and_then(|length| length.to_str().ok()?.parse().ok());
    let declared = declared.or(request.body().is_end_stream().then_some(0));
    if !request.uri().path().starts_with("/v1") {
        return next.run(request).await;
    }
    let (size, limit) = body_limit(request.uri().path())
        .map_or((SPOOLED, SPOOLED), |limit| (declared.unwrap_or(limit), limit));
    if size > limit {
        let detail = format!("the body can have {} MiB", limit >> 20);
        return Problem::new(StatusCode::PAYLOAD_TOO_LARGE, detail).into_response();
    }
    let Room { requests, kibibytes } = &api.room;
    let weight = u32::try_from(size >> 10).unwrap_or(u32::MAX);
    match (requests.try_acquire(), kibibytes.try_acquire_many(weight)) {
        (Ok(_place), Ok(_memory)) => next.run(request).await,
        _ => Problem::new(StatusCode::TOO_MANY_REQUESTS, "too many requests are under way")
            .into_response(),
    }
}
