//! Switches a public service identity or a DSAI on and off.

use axum::{body::Bytes, extract::Path};
use serde::Deserialize;
use utoipa::ToSchema;

use super::{
    Answer, Problem, Session,
    identities::{find, present},
};
use crate::model::{
    change::Change,
    ifc::profile::Activation,
    invalid::Invalid,
    text::{DsaiTag, reader},
};

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
struct ActivationState {
    state: Activation,
}

/// Activate or deactivate a public service identity.
#[utoipa::path(put, path = "/v1/identities/{uri}/psi", tag = "identities", params(("uri" = String, Path)),
    request_body = ActivationState, responses((status = 204, description = "Stored.")))]
pub async fn put_psi(
    api: Session,
    Path(uri): Path<String>,
    body: Bytes,
) -> Result<Answer, Problem> {
    let ((found, identity), ActivationState { state }) =
        (find(&api, &uri).await?, reader::read(&body)?);
    let set = |change: &mut Change| {
        present(&change.before, &identity.uri)?
            .psi
            .ok_or_else(|| Invalid::conflict("uri", "it is no PSI"))?;
        change.after.edit_state(&identity.uri, |stored| stored.psi = Some(state));
        Ok(Answer::done())
    };
    api.change(&found.id, &set).await
}

/// Set a DSAI, which masks the criteria that are bound to it.
#[utoipa::path(put, path = "/v1/identities/{uri}/dsai/{tag}", tag = "identities",
    params(("uri" = String, Path), ("tag" = String, Path)),
    request_body = ActivationState, responses((status = 204, description = "Stored.")))]
pub async fn put_dsai(
    api: Session,
    Path((uri, tag)): Path<(String, DsaiTag)>,
    body: Bytes,
) -> Result<Answer, Problem> {
    let ((found, identity), ActivationState { state }) =
        (find(&api, &uri).await?, reader::read(&body)?);
    let set = |change: &mut Change| {
        let profile = &present(&change.before, &identity.uri)?.service_profile;
        if !change
            .catalog
            .filter_criteria(profile)
            .iter()
            .any(|criterion| criterion.dsai.contains(&tag))
        {
            return Err(Problem::not_found(format!(
                "no criterion of {profile} has the DSAI {tag:?}"
            )));
        }
        change.after.edit_state(&identity.uri, |stored| stored.dsai.extend([(tag.clone(), state)]));
        Ok(Answer::done())
    };
    api.change(&found.id, &set).await
}
