//! What a mobile core reports of a device.

use std::sync::Arc;

use axum::{Json, body::Bytes, extract::Path, http::HeaderMap};
use serde::Deserialize;
use utoipa::ToSchema;

use super::{
    Answer, Problem, Session,
    http::patch::{self, JsonPatchOperation},
};
use crate::{
    model::{
        catalog::token::Scope,
        change::Change,
        identity::claim::{Claim, ClaimKind},
        invalid::Invalid,
        subscriber::{
            credentials::Aka,
            mobile::{MobileState, ReachedBy},
        },
        text::{PrivateId, reader},
    },
    store::Found,
};

/// A mobile core knows the IMSI, so that finds a private identity too.
async fn find_private(api: &Session, name: &str) -> Result<(Found, PrivateId), Problem> {
    for kind in [ClaimKind::Private, ClaimKind::Imsi] {
        let Some(found) = api.subscribers.find(&Claim::new(kind, name)).await? else { continue };
        if let Some(id) = found
            .record
            .private_identities()
            .iter()
            .find(|p| p.is_named(name))
            .map(|p| p.id.clone())
        {
            return Ok((found, id));
        }
    }
    Err(unknown(name))
}

fn unknown(name: &str) -> Problem {
    Problem::not_found(format!("no subscriber has the private identity or IMSI {name:?}"))
}

async fn edit(
    api: &Session,
    name: &str,
    edit: impl Fn(&mut Change, &PrivateId) -> Result<(), Invalid> + Sync,
) -> Result<Answer, Problem> {
    let (found, id) = find_private(api, name).await?;
    let checked = |change: &mut Change| {
        change.before.private_identity(&id).ok_or_else(|| unknown(name))?;
        edit(change, &id)?;
        Ok(Answer::done())
    };
    api.change(&found.id, &checked).await
}

fn store(change: &mut Change, id: &PrivateId, mobile: MobileState) -> Result<(), Invalid> {
    mobile.check().map(|()| change.after.edit_private_state(id, |stored| stored.mobile = mobile))
}

/// Read what a mobile core has reported. The id is a private identity or an IMSI.
#[utoipa::path(get, path = "/v1/private-identities/{id}/mobile-state", tag = "mobile core",
    params(("id" = String, Path)), responses((status = 200, description = "The state.", body = MobileState)))]
pub async fn get_mobile_state(
    api: Session,
    Path(name): Path<String>,
) -> Result<Json<MobileState>, Problem> {
    let (found, id) = find_private(&api, &name).await?;
    Ok(Json(found.record.private_state(&id).map(|state| state.mobile.clone()).unwrap_or_default()))
}

/// Replace the location, user state and the like that Sh serves for a device.
#[utoipa::path(put, path = "/v1/private-identities/{id}/mobile-state", tag = "mobile core",
    params(("id" = String, Path)), request_body = MobileState, responses((status = 204, description = "Stored.")))]
pub async fn put_mobile_state(
    api: Session,
    Path(name): Path<String>,
    body: Bytes,
) -> Result<Answer, Problem> {
    let mobile: MobileState = reader::read(&body)?;
    edit(&api, &name, |change, id| store(change, id, mobile.clone())).await
}

/// Change part of it, by a merge patch or a JSON Patch.
#[utoipa::path(patch, path = "/v1/private-identities/{id}/mobile-state", tag = "mobile core",
    params(("id" = String, Path)), request_body(content((MobileState = "application/merge-patch+json"), (Vec<JsonPatchOperation> = "application/json-patch+json"))),
    responses((status = 204, description = "Stored.")))]
pub async fn patch_mobile_state(
    api: Session,
    Path(name): Path<String>,
    headers: HeaderMap,
    body: Bytes,
) -> Result<Answer, Problem> {
    let patched = |change: &mut Change, id: &PrivateId| {
        let stored = change.before.private_state(id).map(|state| state.mobile.clone());
        let mut value = serde_json::json!(stored.unwrap_or_default());
        patch::apply(&mut value, &headers, &body)?;
        store(change, id, reader::from_value(value, &body)?)
    };
    edit(&api, &name, patched).await
}

/// Forget it.
#[utoipa::path(delete, path = "/v1/private-identities/{id}/mobile-state", tag = "mobile core",
    params(("id" = String, Path)), responses((status = 204, description = "Nothing is stored now.")))]
pub async fn delete_mobile_state(
    api: Session,
    Path(name): Path<String>,
) -> Result<Answer, Problem> {
    edit(&api, &name, |change, id| store(change, id, MobileState::default())).await
}

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
struct Reachability {
    /// The node that reached the device.
    node: ReachedBy,
}

/// Report that a device has become reachable, which answers the subscriptions that wait for it.
#[utoipa::path(post, path = "/v1/private-identities/{id}/reachability", tag = "mobile core",
    params(("id" = String, Path)), request_body = Reachability,
    responses((status = 204, description = "The notifications are owed.")))]
pub async fn report_reachability(
    api: Session,
    Path(name): Path<String>,
    body: Bytes,
) -> Result<Answer, Problem> {
    let Reachability { node } = reader::read(&body)?;
    let report = |change: &mut Change, id: &PrivateId| {
        change.reached = Some((id.clone(), node));
        Ok(())
    };
    edit(&api, &name, report).await
}

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
struct Counter {
    /// The last one that counts as issued.
    sqn: u64,
}

/// Set a SIM's sequence number, even to a lower one. A token with scopes also needs `provisioning`.
#[utoipa::path(put, path = "/v1/private-identities/{id}/sqn", tag = "mobile core",
    params(("id" = String, Path)), request_body = Counter, responses((status = 204, description = "Stored.")))]
pub async fn put_sqn(
    api: Session,
    Path(name): Path<String>,
    body: Bytes,
) -> Result<Answer, Problem> {
    api.require_scope(Scope::Provisioning)?;
    let Counter { sqn } = reader::read(&body)?;
    Aka { sqn: Some(sqn), ..Aka::default() }.counters(None)?;
    let set = |change: &mut Change, id: &PrivateId| {
        let mut all = change.after.credentials.iter_mut();
        let stored = all.find(|stored| stored.private_identity == *id && stored.amf.is_some());
        let stored = stored.ok_or_else(|| Invalid::conflict("", format!("{id} has no AKA key")))?;
        let old = std::mem::replace(&mut Arc::make_mut(stored).sqn, sqn);
        change.note(|| [format!("the SQN of {id} is set from {old} to {sqn}")]);
        Ok(())
    };
    edit(&api, &name, set).await
}
