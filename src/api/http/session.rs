//! Who is asking, and whether that token may.

use std::sync::Arc;

use axum::{
    extract::{FromRequestParts, MatchedPath, Request, State},
    http::{HeaderMap, StatusCode, header, request::Parts},
    middleware::Next,
    response::{IntoResponse, Response},
};
use subtle::ConstantTimeEq;
use tokio::sync::oneshot;

use super::{
    answer::Answer,
    idempotency::Key,
    routes::{only_reads, scope_of},
};
use crate::{
    api::{Api, Problem},
    model::{
        catalog::{
            document::Document,
            token::{self, Access, Limits, Scope},
        },
        change::{Cause, Change},
        text::Id,
    },
    store::Provision,
};

/// The API, as the holder of one token has it.
#[derive(Clone)]
pub struct Session {
    api: Arc<Api>,
    pub name: Id,
    pub access: Access,
    pub limits: Limits,
    /// The request is to be checked and answered, but nothing may be stored.
    pub dry_run: bool,
    pub(super) key: Option<Arc<Key>>,
    pub(super) digest: String,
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
        let (name, access, limits) = match is(&token::digest(&api.admin_token)) {
            true => (Id::parse(token::ADMIN).ok()?, Access::Admin, Limits::default()),
            false => {
                let catalog = api.subscribers.catalog();
                let token =
                    &catalog.tokens.values().find(|stored| is(&stored.object.digest))?.object;
                (token.name.clone(), token.access, token.limits.clone())
            }
        };
        Some(Self { api, name, access, limits, dry_run: false, key: None, digest })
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

    pub fn require_scope(&self, scope: Scope) -> Result<(), Problem> {
        let lacks = || {
            Problem::new(
                StatusCode::FORBIDDEN,
                format!("token {} lacks the scope {scope}", self.name),
            )
        };
        self.limits.allows(scope).then_some(()).ok_or_else(lacks)
    }

    /// A provisioning call with the rights of this token.
    pub fn call<'a>(&self, document: Document) -> Provision<'a> {
        let may_change_webhooks = self.access == Access::Admin;
        Provision {
            dry_run: self.dry_run,
            may_change_webhooks,
            may_change_diameter_peers: self.limits.allows(Scope::Secrets),
            ..Provision::new(document, self.cause())
        }
    }

    /// Changes one subscriber, or in a dry run a copy of it.
    pub async fn change(
        &self,
        id: &Id,
        edit: &(dyn Fn(&mut Change) -> Result<Answer, Problem> + Sync),
    ) -> Result<Answer, Problem> {
        if self.dry_run {
            let (record, catalog) =
                (self.subscribers.record(id).await?, self.subscribers.catalog());
            return edit(&mut Change::new(
                id.clone(),
                record,
                self.cause(),
                self.clock.now(),
                catalog,
            ));
        }
        let edit = |change: &mut Change| {
            let answer = edit(change)?;
            change.answer = self.keep(&|| answer.clone())?;
            Ok::<_, Problem>(answer)
        };
        Ok(self.subscribers.update(id, self.cause(), edit).await?.value)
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
    let only_reads = only_reads(request.method(), request.uri().path());
    let scope = request.extensions().get::<MatchedPath>().and_then(|path| scope_of(path.as_str()));
    let allowed = session.require(if only_reads { Access::ReadOnly } else { Access::ReadWrite });
    if let Err(problem) =
        allowed.and_then(|()| scope.map_or(Ok(()), |scope| session.require_scope(scope)))
    {
        return problem.into_response();
    }
    request.extensions_mut().insert(session);
    next.run(request).await
}
