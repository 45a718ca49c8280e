//! Repository data over REST. A write counts as the next Sh-Update, and is notified like one.

use axum::{
    body::Bytes,
    extract::Path,
    http::{HeaderMap, StatusCode, header},
    response::{IntoResponse, Response},
};

use super::{
    Problem, Session,
    http::conditional::{allows, etag, is_unmodified},
    identities::{find, present},
};
use crate::{
    hss::sh,
    model::{
        change::Change,
        invalid::{Fault, Invalid},
        subscriber::repository::{SCIM_PROFILE, ServiceData},
        text::{ServiceIndication, fingerprint},
    },
    store,
    xml::repository::{read_service_data, standalone},
};

const SEQUENCE_NUMBER: &str = "sequence-number";

/// The sequence number alone would come round again after a deletion.
fn tag(sequence_number: u16, data: &ServiceData) -> String {
    format!("{sequence_number}-{}", fingerprint(&data.content))
}

fn indication(text: &str) -> Result<ServiceIndication, Invalid> {
    text.trim().parse().map_err(|reason: String| Invalid::value("service_indication", reason))
}

fn absent(indication: &ServiceIndication) -> Problem {
    Problem::not_found(format!("nothing is stored under {indication:?}"))
}

/// Read the content of ServiceData. `scim-profile` gives the SCIM profile.
#[utoipa::path(get, path = "/v1/identities/{uri}/repository-data/{service_indication}", tag = "identities",
    params(("uri" = String, Path), ("service_indication" = String, Path)),
    responses((status = 200, description = "The data.", body = String, content_type = "application/xml",
        headers(("ETag" = String), ("Sequence-Number" = u16)))))]
pub async fn get_repository_data(
    api: Session,
    Path((uri, name)): Path<(String, String)>,
    headers: HeaderMap,
) -> Result<Response, Problem> {
    let ((found, identity), name) = (find(&api, &uri).await?, indication(&name)?);
    let item = sh::repository_item(&found.record, &api.subscribers.catalog(), &identity, &name);
    let data = item.service_data.ok_or_else(|| absent(&name))?;
    let tag = tag(item.sequence_number, &data);
    if is_unmodified(&headers, &tag) {
        return Ok((StatusCode::NOT_MODIFIED, etag(tag)).into_response());
    }
    // A server wrote this markup, so a browser must not run it.
    let kind =
        [(header::CONTENT_TYPE, "application/xml"), (header::CONTENT_SECURITY_POLICY, "sandbox")];
    Ok((kind, etag(tag), [(SEQUENCE_NUMBER, item.sequence_number.to_string())], standalone(&data))
        .into_response())
}

/// Store the content of ServiceData, which must be well-formed XML.
#[utoipa::path(put, path = "/v1/identities/{uri}/repository-data/{service_indication}", tag = "identities",
    params(("uri" = String, Path), ("service_indication" = String, Path), ("If-Match" = Option<String>, Header)),
    request_body(content = String, content_type = "application/xml"),
    responses((status = 201, description = "Created.", headers(("ETag" = String), ("Sequence-Number" = u16))),
        (status = 204, description = "Replaced.", headers(("ETag" = String), ("Sequence-Number" = u16)))))]
pub async fn put_repository_data(
    api: Session,
    Path((uri, name)): Path<(String, String)>,
    headers: HeaderMap,
    body: Bytes,
) -> Result<Response, Problem> {
    let data = read_service_data(&body).map_err(|why| {
        Invalid::new(Fault::Syntax, "", format!("the body is not well-formed XML: {why}"))
    })?;
    let number = write(&api, &uri, &name, &headers, Some(&data)).await?;
    let status = if number == 0 { StatusCode::CREATED } else { StatusCode::NO_CONTENT };
    Ok((status, etag(tag(number, &data)), [(SEQUENCE_NUMBER, number.to_string())], ())
        .into_response())
}

/// Delete the data, which also ends the Sh subscriptions to it.
#[utoipa::path(delete, path = "/v1/identities/{uri}/repository-data/{service_indication}", tag = "identities",
    params(("uri" = String, Path), ("service_indication" = String, Path), ("If-Match" = Option<String>, Header)),
    responses((status = 204, description = "Deleted.")))]
pub async fn delete_repository_data(
    api: Session,
    Path((uri, name)): Path<(String, String)>,
    headers: HeaderMap,
) -> Result<StatusCode, Problem> {
    write(&api, &uri, &name, &headers, None).await.map(|_| StatusCode::NO_CONTENT)
}

async fn write(
    api: &Session,
    uri: &str,
    name: &str,
    headers: &HeaderMap,
    data: Option<&ServiceData>,
) -> Result<u16, Problem> {
    let ((found, identity), name) = (find(api, uri).await?, indication(name)?);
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
        written.map_err(|reason| Problem::new(StatusCode::PAYLOAD_TOO_LARGE, reason))
    };
    Ok(api.subscribers.update(&found.id, api.cause(), edit).await?.value)
}
