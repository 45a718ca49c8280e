//! What an operator can do to a registration: end it, or make, shorten and end one binding.

use axum::{
    body::Bytes,
    extract::{Path, Query},
    http::StatusCode,
};
use serde::Deserialize;
use utoipa::{IntoParams, ToSchema};

use super::{
    Answer, Problem, Session,
    identities::{BindingStatus, find, present},
};
use crate::{
    model::{
        change::Change,
        identity::uri::ServerUri,
        invalid::Invalid,
        registration::{
            Registration, binding,
            binding::{Binding, Ending, MAX_BINDINGS},
        },
        role::Role,
        text::reader,
    },
    sip,
};

#[derive(Deserialize, IntoParams)]
#[serde(deny_unknown_fields)]
#[into_params(parameter_in = Query)]
pub struct Deregistration {
    /// The contact event of RFC 3680 that watchers see; `deactivated` unless given.
    #[param(inline)]
    event: Option<Event>,
    /// With `probation`, the seconds until the user may register again; 60 unless given.
    retry_after: Option<u32>,
}

#[derive(Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
#[schema(as = ContactEvent)]
enum Event {
    Deactivated,
    Probation,
    Rejected,
}

impl Deregistration {
    fn ending(&self) -> Ending {
        match self.event {
            None | Some(Event::Deactivated) => Ending::Deactivated,
            Some(Event::Probation) => {
                Ending::Probation { retry_after: self.retry_after.unwrap_or(60) }
            }
            Some(Event::Rejected) => Ending::Rejected,
        }
    }
}

/// End the registration of an identity's implicit set, and tell its S-CSCF, servers and watchers.
#[utoipa::path(delete, path = "/v1/identities/{uri}/registration", tag = "identities",
    params(("uri" = String, Path), Deregistration),
    responses((status = 204, description = "It is not registered now.")))]
pub async fn deregister(
    api: Session,
    Path(uri): Path<String>,
    Query(how): Query<Deregistration>,
) -> Result<Answer, Problem> {
    let (found, identity) = find(&api, &uri).await?;
    let end = |change: &mut Change| {
        let before = change.before.clone();
        let set = present(&before, &identity.uri)?.set();
        for registration in
            before.registrations.iter().filter(|registration| registration.implicit_set == set)
        {
            change.end_registration(registration, how.ending());
        }
        change.release(set, how.ending());
        Ok(Answer::done())
    };
    api.change(&found.id, &end).await
}

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
struct NewBinding {
    contact: ServerUri,
    /// Seconds.
    #[schema(value_type = u32, minimum = 1)]
    expires: std::num::NonZeroU32,
    #[serde(default)]
    path: Vec<ServerUri>,
}

/// Register a contact for a device that does not register itself.
#[utoipa::path(post, path = "/v1/identities/{uri}/bindings", tag = "identities", params(("uri" = String, Path)),
    request_body = NewBinding, responses((status = 201, description = "Made.", body = BindingStatus)))]
pub async fn create_binding(
    api: Session,
    Path(uri): Path<String>,
    body: Bytes,
) -> Result<Answer, Problem> {
    let ((found, identity), new) = (find(&api, &uri).await?, reader::read::<NewBinding>(&body)?);
    let registrar =
        api.registrar_uri.as_ref().ok_or_else(|| Invalid::conflict("", "the registrar is off"))?;
    let fresh_id = sip::token();
    let create = |change: &mut Change| {
        let before = change.before.clone();
        let named = present(&before, &identity.uri)?;
        if named.psi.is_some()
            || before.visit.is_some()
            || before.unbarred_in(named.set()).next().is_none()
        {
            return Err(Problem::from(Invalid::conflict(
                "uri",
                "a PSI, a visitor or a barred set cannot register",
            )));
        }
        let mut registration = before.registration_or_new(Role::Registrar, named.set(), &fresh_id);
        let mut bindings =
            registration.active.as_ref().map(|grant| grant.bindings.clone()).unwrap_or_default();
        let binding = Binding {
            path: new.path.iter().map(ToString::to_string).collect(),
            event: binding::Event::Created,
            ..Binding::new(new.contact.to_string(), named.uri.key(), change.at, new.expires.get())
        };
        let status = BindingStatus::of(&binding);
        binding.enter(&mut bindings);
        if bindings.len() > MAX_BINDINGS {
            return Err(Invalid::conflict(
                "contact",
                format!("a user can have {MAX_BINDINGS} contacts"),
            )
            .into());
        }
        registration.bind(&named.uri, registrar, bindings);
        change.store_registration(registration);
        Ok(Answer::json(StatusCode::CREATED, &status))
    };
    api.change(&found.id, &create).await
}

/// Edits one of the registrar's bindings, or ends it if the edit says so.
async fn edit(
    api: &Session,
    (uri, id): (String, String),
    edit: impl Fn(&mut Binding, &Change) -> Result<Option<Ending>, Invalid> + Sync,
) -> Result<Answer, Problem> {
    let (found, identity) = find(api, &uri).await?;
    let unknown =
        || Problem::not_found(format!("the registrar has no binding {id:?} for that identity"));
    let apply = |change: &mut Change| {
        let before = change.before.clone();
        let stored = before
            .registration(Role::Registrar, present(&before, &identity.uri)?.set())
            .ok_or_else(unknown)?;
        let mut registration = Registration::clone(stored);
        let bindings = &mut registration.active.as_mut().ok_or_else(unknown)?.bindings;
        let ending = edit(
            bindings.iter_mut().find(|binding| binding.id() == id).ok_or_else(unknown)?,
            change,
        )?;
        bindings.retain(|binding| ending.is_none() || binding.id() != id);
        change.contact_endings.extend(ending.map(|ending| (id.clone(), ending)));
        match ending.filter(|_| bindings.is_empty()) {
            Some(ending) => change.end_registration(stored, ending),
            None => change.store_registration(registration),
        }
        Ok(Answer::done())
    };
    api.change(&found.id, &apply).await
}

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
struct Shortening {
    /// Seconds from now.
    #[schema(value_type = u32, minimum = 1)]
    expires: std::num::NonZeroU32,
}

/// Shorten a binding, which makes a phone that watches its registration authenticate again.
#[utoipa::path(patch, path = "/v1/identities/{uri}/bindings/{id}", tag = "identities",
    params(("uri" = String, Path), ("id" = String, Path)),
    request_body = Shortening, responses((status = 204, description = "Shortened.")))]
pub async fn shorten_binding(
    api: Session,
    Path(path): Path<(String, String)>,
    body: Bytes,
) -> Result<Answer, Problem> {
    let Shortening { expires } = reader::read(&body)?;
    let shorten = |binding: &mut Binding, change: &Change| {
        let left = binding.expires_at.seconds_left(change.at);
        if expires.get() >= left {
            return Err(Invalid::value("expires", format!("only {left} seconds are left")));
        }
        (binding.expires_at, binding.event) =
            (change.at.plus_seconds(expires.get()), binding::Event::Shortened);
        Ok(None)
    };
    edit(&api, path, shorten).await
}

/// End one binding.
#[utoipa::path(delete, path = "/v1/identities/{uri}/bindings/{id}", tag = "identities",
    params(("uri" = String, Path), ("id" = String, Path), Deregistration),
    responses((status = 204, description = "Ended.")))]
pub async fn delete_binding(
    api: Session,
    Path(path): Path<(String, String)>,
    Query(how): Query<Deregistration>,
) -> Result<Answer, Problem> {
    edit(&api, path, |_, _| Ok(Some(how.ending()))).await
}
