//! Who is registered: Regent's own bindings, else the Cx assignment, else what the broker was told.

use std::sync::Arc;

use serde::Serialize;
use utoipa::ToSchema;

use super::parts::Record;
use crate::model::{
    registration::{
        Registration,
        assignment::{Assignment, RegistrationState},
        binding::Binding,
    },
    role::Role,
};

/// Whose word a state rests on.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, ToSchema)]
#[serde(rename_all = "snake_case")]
pub enum Authority {
    Registrar,
    Cx,
    Broker,
}

#[derive(Clone, Copy, Debug)]
pub struct RegistrationStatus<'a> {
    pub state: RegistrationState,
    pub authority: Authority,
    pub scscf_name: &'a str,
    /// The one that has the contacts. Cx knows none, but the broker may.
    pub registration: Option<&'a Registration>,
}

impl Record {
    pub fn assignment(&self, set: &str) -> Option<&Arc<Assignment>> {
        self.assignments.iter().find(|assignment| assignment.implicit_set == set)
    }

    /// `None` when the set is not registered and has no S-CSCF.
    pub fn registration_status(&self, set: &str) -> Option<RegistrationStatus<'_>> {
        let granted = |source, authority| {
            let registration = self.registration(source, set)?;
            let grant = registration.active.as_ref().filter(|grant| !grant.is_echo)?;
            let (state, registration) = (RegistrationState::Registered, Some(&**registration));
            Some(RegistrationStatus {
                state,
                authority,
                scscf_name: &grant.scscf_name,
                registration,
            })
        };
        granted(Role::Registrar, Authority::Registrar).or_else(|| {
            let told = granted(Role::Broker, Authority::Broker);
            let Some(assignment) = self.assignment(set) else { return told };
            let state = assignment.state();
            let registration = match state {
                RegistrationState::Registered => told.and_then(|told| told.registration),
                RegistrationState::AuthenticationPending if told.is_some() => return told,
                _ => None,
            };
            let scscf_name = assignment.scscf.name.as_str();
            Some(RegistrationStatus { state, authority: Authority::Cx, scscf_name, registration })
        })
    }

    pub fn registration_state(&self, set: &str) -> RegistrationState {
        self.registration_status(set)
            .map_or(RegistrationState::NotRegistered, |status| status.state)
    }

    pub fn is_registered(&self, set: &str) -> bool {
        self.registration_state(set) == RegistrationState::Registered
    }

    /// The registration whose contacts count.
    pub fn in_force(&self, set: &str) -> Option<&Registration> {
        self.registration_status(set)?.registration
    }

    pub fn bindings(&self, set: &str) -> &[Binding] {
        self.in_force(set)
            .and_then(|registration| registration.active.as_ref())
            .map_or(&[], |grant| &grant.bindings)
    }
}
