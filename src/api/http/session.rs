//! Who is asking, and whether that token may.

use std::sync::Arc;

use axum::{
    extract::{FromRequestParts, Request, State},
    http::{HeaderMap, Method, StatusCode, header, request::Parts},
    middleware::Next,
    response::{IntoResponse, Response},
};
use subtle::ConstantTimeEq;
use tokio::sync::oneshot;

use crate::{
    api::{Api, Problem},
    model::{
        catalog::{token, token::Access},
        change::Cause,
        text::Id,
    },
};

/// The API, as the holder of one token has it.
#[derive(Clone)]
pub struct Session {
    api: Arc<Api>,
    pub name: Id,
    pub access: Access,
    digest: String,
}

pub fn only_reads(request: &Request) -> bool {
    matches!(*request.method(), Method::GET | Method::HEAD)
        || matches!(request.uri().path(), "/v1/explain" | "/v1/preview")
}

impl Session {
    pub fn of(api: &Arc<Api>, headers: &HeaderMap) -> Option<Self> {
        let (scheme, secret) =
            headers.get(header::AUTHORIZATION)?.to_str().ok()?.split_once(' ')?;
        Self::open(api.clone(), token::digest(secret.trim()))
            .filter(|_| scheme.eq_ignore_ascii_case("Bearer"))
    }

    fn open(api: Arc<Api>, digest: String) -> Option<Self> {
        // Digests are compared, so that not even the length of a token shows in the timing.
        let is = |other: &str| bool::from(digest.as_bytes().ct_eq(other.as_bytes()));
        let (name, access) = match is(&token::digest(&api.admin_token)) {
            true => (Id::parse(token::ADMIN).ok()?, Access::Admin),
            false => {
                let catalog = api.subscribers.catalog();
                let token =
                    &catalog.tokens.values().find(|stored| is(&stored.object.digest))?.object;
                (token.name.clone(), token.access)
            }
        };
        Some(Self { api, name, access, digest })
    }

    pub fn cause(&self) -> Cause {
        Cause::Operator { token: Some(self.name.clone()) }
    }

    pub fn require(&self, access: Access) -> Result<(), Problem> {
        let detail = match access {
            _ if self.access >= access => return Ok(()),
            Access::Admin => "only the node's admin token may do this".into(),
            _ => format!("token {} is read-only", self.name),
        };
        Err(Problem::new(StatusCode::FORBIDDEN, detail))
    }

    /// Runs work that goes on even if the client does not wait.
    pub async fn even_if_abandoned<T: Send + 'static>(
        &self,
        work: impl Future<Output = T> + Send + 'static,
    ) -> Result<T, Problem> {
        let (done, outcome) = oneshot::channel();
        self.tasks.spawn(async move { drop(done.send(work.await)) });
        outcome
            .await
            .map_err(|_| Problem::new(StatusCode::SERVICE_UNAVAILABLE, "the node is stopping"))
    }

    /// Completes when a stream must end: the token is revoked, or the node stops.
    pub async fn ended(self) {
        let mut catalogs = self.subscribers.catalogs();
        let revoked = async {
            while Self::open(self.api.clone(), self.digest.clone()).is_some()
                && catalogs.changed().await.is_ok()
            {}
        };
        self.stop.run_until_cancelled(revoked).await;
    }
}

impl std::ops::Deref for Session {
    type Target = Api;

    fn deref(&self) -> &Api {
        &self.api
    }
}

impl<S: Sync> FromRequestParts<S> for Session {
    type Rejection = StatusCode;

    async fn from_request_parts(parts: &mut Parts, _: &S) -> Result<Self, StatusCode> {
        parts.extensions.remove().ok_or(StatusCode::UNAUTHORIZED)
    }
}

pub async fn authenticate(
    State(api): State<Arc<Api>>,
    mut request: Request,
    next: Next,
) -> Response {
    if !request.uri().path().starts_with("/v1") {
        return next.run(request).await;
    }
    let Some(session) = Session::of(&api, request.headers()) else {
        let problem = Problem::new(
            StatusCode::UNAUTHORIZED,
            "send a valid token as Authorization: Bearer TOKEN",
        );
        return ([(header::WWW_AUTHENTICATE, "Bearer")], problem).into_response();
    };
    if let Err(problem) =
        session.require(if only_reads(&request) { Access::ReadOnly } else { Access::ReadWrite })
    {
        return problem.into_response();
    }
    request.extensions_mut().insert(session);
    next.run(request).await
}
