//! What holds for every route that writes: it takes `dry_run`, and ignores no parameter and no
//! condition, since that would change what its client meant to leave alone.

use axum::{
    extract::Request,
    http::{StatusCode, header},
    middleware::Next,
    response::{IntoResponse, Response},
};

use super::{
    idempotency,
    routes::{Route, only_reads},
    session::Session,
};
use crate::{
    api::Problem,
    model::{
        invalid::{Fault, Invalid},
        text::quoted,
    },
};

const DRY_RUN: &str = "dry_run";

pub async fn check(mut request: Request, next: Next) -> Result<Response, Problem> {
    let route = Route::of(&request).filter(|_| !only_reads(request.method(), request.uri().path()));
    let Some((route, mut session)) = route.zip(request.extensions().get::<Session>().cloned())
    else {
        return Ok(next.run(request).await);
    };
    session.dry_run = take_dry_run(&mut request, route)?;
    for condition in ["If-Match", "If-None-Match"] {
        if request.headers().contains_key(condition) && !route.takes(condition) {
            let detail = format!("this route has no ETag that {condition} could be held against");
            return Err(Problem::new(StatusCode::PRECONDITION_FAILED, detail));
        }
    }
    if session.dry_run {
        request.extensions_mut().insert(session);
        let mut response = next.run(request).await;
        response.headers_mut().remove(header::ETAG);
        return Ok(([("regent-dry-run", "true")], response).into_response());
    }
    match request.headers().contains_key(idempotency::HEADER) {
        true => Box::pin(idempotency::once(session, request, next)).await,
        false => Ok(next.run(request).await),
    }
}

/// Takes it out of the query, and checks that the route knows the other parameters.
fn take_dry_run(request: &mut Request, route: &Route) -> Result<bool, Invalid> {
    let Some(query) = request.uri().query() else { return Ok(false) };
    let (mut dry_run, mut others) = (None, url::form_urlencoded::Serializer::new(String::new()));
    for (name, value) in url::form_urlencoded::parse(query.as_bytes()) {
        if name == DRY_RUN {
            let given = value.parse().ok().filter(|_| dry_run.is_none());
            dry_run = Some(given.ok_or_else(|| {
                Invalid::new(Fault::Syntax, DRY_RUN, "give it once, as true or false")
            })?);
        } else if route.takes(&name) && !name.starts_with(char::is_uppercase) {
            others.append_pair(&name, &value);
        } else {
            let known = route
                .parameters
                .iter()
                .map(String::as_str)
                .filter(|name| !name.starts_with(char::is_uppercase));
            let known = Vec::from_iter(known.chain([DRY_RUN])).join(", ");
            let reason =
                format!("the parameter {} is unknown; this route takes {known}", quoted(&name));
            return Err(Invalid::new(Fault::Syntax, "", reason));
        }
    }
    let rest = format!("{}?{}", request.uri().path(), others.finish());
    *request.uri_mut() =
        rest.parse().map_err(|_| Invalid::new(Fault::Syntax, "", "the URI is too long"))?;
    Ok(dry_run.unwrap_or(false))
}
