//! What `context` triggers see.

use std::num::NonZeroU32;

use axum::{Json, body::Bytes, extract::Path};
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::{
    Answer, Problem, Session,
    identities::{find, present},
};
use crate::model::{
    change::Change,
    invalid::Invalid,
    subscriber::context::{ContextValue, MAX_CONTEXT_VALUES},
    text::{Id, Text, reader},
};

#[derive(Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct Context {
    value: Text,
    /// Seconds from now. It stays for good if left out.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    #[schema(value_type = Option<u32>, minimum = 1)]
    expires: Option<NonZeroU32>,
}

fn absent(name: &Id) -> Problem {
    Problem::not_found(format!("it has no context {name}"))
}

/// Read a value, which may be that of another identity in the implicit set.
#[utoipa::path(get, path = "/v1/identities/{uri}/context/{name}", tag = "identities",
    params(("uri" = String, Path), ("name" = String, Path)), responses((status = 200, description = "The value.", body = Context)))]
pub async fn get_context(
    api: Session,
    Path((uri, name)): Path<(String, Id)>,
) -> Result<Json<Context>, Problem> {
    let ((found, identity), now) = (find(&api, &uri).await?, api.clock.now());
    let stored =
        found.record.context(&identity.uri, now).remove(&name).ok_or_else(|| absent(&name))?;
    let expires = stored.expires_at.and_then(|end| NonZeroU32::new(end.seconds_left(now)));
    Ok(Json(Context { value: stored.value.clone(), expires }))
}

/// Set a value for `context` triggers to test, such as where the user is.
#[utoipa::path(put, path = "/v1/identities/{uri}/context/{name}", tag = "identities", request_body = Context,
    params(("uri" = String, Path), ("name" = String, Path)), responses((status = 204, description = "Stored.")))]
pub async fn put_context(
    api: Session,
    Path((uri, name)): Path<(String, Id)>,
    body: Bytes,
) -> Result<Answer, Problem> {
    let ((found, identity), Context { value, expires }) =
        (find(&api, &uri).await?, reader::read(&body)?);
    let set = |change: &mut Change| {
        let (now, mut count) = (change.at, 0);
        present(&change.before, &identity.uri)?;
        change.after.edit_state(&identity.uri, |state| {
            let expires_at = expires.map(|seconds| now.plus_seconds(seconds.get()));
            state.context.retain(|_, earlier| earlier.holds_at(now));
            state.context.insert(name.clone(), ContextValue { value: value.clone(), expires_at });
            count = state.context.len();
        });
        match count {
            ..=MAX_CONTEXT_VALUES => Ok(Answer::done()),
            _ => Err(Invalid::conflict(
                "name",
                format!("an identity can have {MAX_CONTEXT_VALUES} values"),
            )
            .into()),
        }
    };
    api.change(&found.id, &set).await
}

/// Remove a value from the identity's whole implicit set.
#[utoipa::path(delete, path = "/v1/identities/{uri}/context/{name}", tag = "identities",
    params(("uri" = String, Path), ("name" = String, Path)), responses((status = 204, description = "It has none now.")))]
pub async fn delete_context(
    api: Session,
    Path((uri, name)): Path<(String, Id)>,
) -> Result<Answer, Problem> {
    let (found, identity) = find(&api, &uri).await?;
    let remove = |change: &mut Change| {
        let before = change.before.clone();
        let holders =
            before.identity_states.iter().filter(|state| state.context.contains_key(&name));
        let holders = Vec::from_iter(holders.map(|state| state.identity.as_str()));
        for member in before.members(present(&before, &identity.uri)?.set()) {
            if holders.contains(&member.uri.key()) {
                change.after.edit_state(&member.uri, |state| drop(state.context.remove(&name)));
            }
        }
        Ok(Answer::done())
    };
    api.change(&found.id, &remove).await
}
