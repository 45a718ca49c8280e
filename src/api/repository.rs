//! Repository data over REST. A write counts as the next Sh-Update, and is notified like one.

use axum::{
    body::Bytes,
    extract::Path,
    http::{HeaderMap, StatusCode, header},
    response::{IntoResponse, Response},
};

use super::{
    Answer, Problem, Session,
    http::conditional::{allows, etag, is_unmodified},
    identities::{find, present},
};
use crate::{
    hss::sh,
    model::{
        change::Change,
        invalid::{Fault, Invalid},
        subscriber::repository::{SCIM_PROFILE, ServiceData},
        text::{ServiceIndication, encoding, fingerprint},
    },
    store,
    xml::repository::{as_json, from_json, read_service_data, standalone},
};

const SEQUENCE_NUMBER: &str = "sequence-number";

/// The sequence number alone would come round again after a deletion.
fn tag(sequence_number: u16, data: &ServiceData) -> String {
    format!("{sequence_number}-{}", fingerprint(&data.content))
}

fn indication(api: &Session, text: &str) -> Result<ServiceIndication, Invalid> {
    let name = ServiceIndication::parse(text)
        .map_err(|reason| Invalid::value("service_indication", reason))?;
    let refusal = || {
        Invalid::new(
            Fault::Forbidden,
            "",
            format!("token {} is limited to other service indications", api.name),
        )
    };
    api.limits.allows_indication(name.as_str()).then_some(name).ok_or_else(refusal)
}

fn has(headers: &HeaderMap, name: header::HeaderName, word: &str) -> bool {
    headers.get_all(name).iter().any(|value| value.to_str().is_ok_and(|value| value.contains(word)))
}

fn read_body(headers: &HeaderMap, body: &[u8]) -> Result<ServiceData, Invalid> {
    let wrong = |what, why: String| {
        Invalid::new(Fault::Syntax, "", format!("the body is not {what}: {why}"))
    };
    // Some clients call every body JSON.
    if !has(headers, header::CONTENT_TYPE, "json") || body.trim_ascii_start().starts_with(b"<") {
        return read_service_data(body).map_err(|why| wrong("well-formed XML", why));
    }
    let text = encoding::decode(body, None).map_err(|why| wrong("JSON", why))?;
    serde_json::from_str::<serde_json::Value>(&text)
        .map_err(|why| wrong("JSON", why.to_string()))?;
    Ok(from_json(&text))
}

fn absent(indication: &ServiceIndication) -> Problem {
    Problem::not_found(format!("nothing is stored under {indication:?}"))
}

/// Read the content of ServiceData. `scim-profile` gives the SCIM profile.
///
/// What was stored as JSON comes as JSON, unless Accept names only XML.
#[utoipa::path(get, path = "/v1/identities/{uri}/repository-data/{service_indication}", tag = "identities",
    params(("uri" = String, Path), ("service_indication" = String, Path)),
    responses((status = 200, description = "The data.", content((String = "application/xml"), (serde_json::Value = "application/json")),
        headers(("ETag" = String), ("Sequence-Number" = u16)))))]
pub async fn get_repository_data(
    api: Session,
    Path((uri, name)): Path<(String, String)>,
    headers: HeaderMap,
) -> Result<Response, Problem> {
    let (name, (found, identity)) = (indication(&api, &name)?, find(&api, &uri).await?);
    let item = sh::repository_item(&found.record, &api.subscribers.catalog(), &identity, &name);
    let data = item.service_data.ok_or_else(|| absent(&name))?;
    let tag = tag(item.sequence_number, &data);
    if is_unmodified(&headers, &tag) {
        return Ok(
            (StatusCode::NOT_MODIFIED, etag(tag), [(header::VARY, "accept")]).into_response()
        );
    }
    // A server wrote this markup, so a browser must not run it.
    let policy = [(header::CONTENT_SECURITY_POLICY, "sandbox"), (header::VARY, "accept")];
    let wants_xml = has(&headers, header::ACCEPT, "xml") && !has(&headers, header::ACCEPT, "json");
    let (kind, body) = match as_json(&data).filter(|_| !wants_xml) {
        Some(json) => ("application/json", json),
        None => ("application/xml", standalone(&data)),
    };
    let number = [(SEQUENCE_NUMBER, item.sequence_number.to_string())];
    Ok(([(header::CONTENT_TYPE, kind)], policy, etag(tag), number, body).into_response())
}

/// Store the content of ServiceData, which must be well-formed XML, or JSON.
#[utoipa::path(put, path = "/v1/identities/{uri}/repository-data/{service_indication}", tag = "identities",
    params(("uri" = String, Path), ("service_indication" = String, Path), ("If-Match" = Option<String>, Header), ("If-None-Match" = Option<String>, Header)),
    request_body(content((String = "application/xml"), (serde_json::Value = "application/json"))),
    responses((status = 201, description = "Created.", headers(("ETag" = String), ("Sequence-Number" = u16))),
        (status = 204, description = "Replaced.", headers(("ETag" = String), ("Sequence-Number" = u16)))))]
pub async fn put_repository_data(
    api: Session,
    Path((uri, name)): Path<(String, String)>,
    headers: HeaderMap,
    body: Bytes,
) -> Result<Answer, Problem> {
    write(&api, &uri, &name, &headers, Some(&read_body(&headers, &body)?)).await
}

/// Delete the data, which also ends the Sh subscriptions to it.
#[utoipa::path(delete, path = "/v1/identities/{uri}/repository-data/{service_indication}", tag = "identities",
    params(("uri" = String, Path), ("service_indication" = String, Path), ("If-Match" = Option<String>, Header), ("If-None-Match" = Option<String>, Header)),
    responses((status = 204, description = "Deleted.")))]
pub async fn delete_repository_data(
    api: Session,
    Path((uri, name)): Path<(String, String)>,
    headers: HeaderMap,
) -> Result<Answer, Problem> {
    write(&api, &uri, &name, &headers, None).await
}

async fn write(
    api: &Session,
    uri: &str,
    name: &str,
    headers: &HeaderMap,
    data: Option<&ServiceData>,
) -> Result<Answer, Problem> {
    let (name, (found, identity)) = (indication(api, name)?, find(api, uri).await?);
    if name.as_str() == SCIM_PROFILE {
        let reason = "it follows from the scim section of the service profile; edit that";
        return Err(Invalid::conflict("service_indication", reason).into());
    }
    let edit = |change: &mut Change| {
        present(&change.before, &identity.uri)?;
        let stored = change.before.repository_data(&identity.uri, &name);
        if stored.is_none() && data.is_none() {
            return Err(absent(&name));
        }
        if !allows(headers, stored.map(|stored| tag(stored.sequence_number, &stored.service_data)))
        {
            return Err(store::Error::Precondition.into());
        }
        let written = change.write_repository_data(&identity.uri, &name, data.cloned());
        let number =
            written.map_err(|reason| Problem::new(StatusCode::PAYLOAD_TOO_LARGE, reason))?;
        let Some(data) = data else { return Ok(Answer::done()) };
        let status = if number == 0 { StatusCode::CREATED } else { StatusCode::NO_CONTENT };
        Ok(Answer::empty(status)
            .with(etag(tag(number, data)))
            .with([(SEQUENCE_NUMBER, number.to_string())]))
    };
    api.change(&found.id, &edit).await
}
