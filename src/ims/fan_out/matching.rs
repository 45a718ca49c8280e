//! Which servers the criteria of an implicit set call for.

use super::received::Received;
use crate::{
    model::{
        catalog::Catalog,
        identity::Identity,
        ifc::{
            evaluation::Facts,
            profile::Criterion,
            trigger::{RegistrationType, SessionCase, Trigger},
        },
        record::Record,
        registration::{Leg, Registration},
        role::Role,
        subscriber::PublicIdentity,
        time::Timestamp,
    },
    service::policy::Policy,
};

pub type Legs<'c> = Vec<(Leg, Criterion<'c>)>;

/// A registration and a REGISTER of it, against which criteria can be evaluated.
pub struct Matcher<'c> {
    record: &'c Record,
    catalog: &'c Catalog,
    source: Role,
    set: String,
    named: Identity,
    criteria: Vec<(&'c PublicIdentity, Criterion<'c>)>,
    facts: Facts,
}

impl<'c> Matcher<'c> {
    /// With no request, that which the user would have sent (TS 23.218 6.3).
    pub fn new(
        (record, catalog, now): (&'c Record, &'c Catalog, Timestamp),
        policy: &Policy,
        registration: &Registration,
        named: &Identity,
        received: Option<&Received>,
    ) -> Self {
        let bare =
            || Facts::new("REGISTER", &format!("sip:{}", policy.domain), SessionCase::Originating);
        let mut matching = Self {
            record,
            catalog,
            source: registration.source,
            set: registration.implicit_set.clone(),
            named: named.clone(),
            criteria: Vec::new(),
            facts: bare(),
        };
        matching.criteria = matching.criteria();
        let mut triggers = matching.criteria.iter().filter_map(|(_, criterion)| criterion.trigger);
        let reads = |node: &Trigger| {
            matches!(node, Trigger::Header(_) | Trigger::Sdp(_) | Trigger::RequestUri(_))
        };
        if let Some(received) =
            received.filter(|_| triggers.any(|trigger| trigger.contains(&reads)))
        {
            matching.facts = received.facts();
        }
        matching.facts.whole_request_uri = policy.whole_request_uri;
        matching.facts.calendar = record.calendar(named, now);
        matching
    }

    /// The criteria of each service profile of the implicit set, with the identity for their To.
    fn criteria(&self) -> Vec<(&'c PublicIdentity, Criterion<'c>)> {
        let (record, catalog) = (self.record, self.catalog);
        let named = record.identity(&self.named).filter(|named| named.set() == self.set);
        // To must not be barred, and is of the profile that matched if possible (MSF 3.1.3.3).
        let mut visible: Vec<_> = record.unbarred_in(&self.set).collect();
        visible.sort_by_key(|member| member.uri.key() != self.named.key());
        let (mut profiles, mut all) = (Vec::new(), Vec::new());
        for profile in named.iter().chain(&visible).map(|identity| &identity.service_profile) {
            let to = visible
                .iter()
                .find(|identity| identity.service_profile == *profile)
                .or(visible.first());
            let Some(to) = to.filter(|_| !profiles.contains(&profile)) else { continue };
            profiles.push(profile);
            let criteria = match self.source {
                Role::Registrar => catalog.filter_criteria(profile),
                Role::Broker => record.scim_criteria(catalog, profile),
            };
            all.extend(criteria.into_iter().map(|criterion| (*to, criterion)));
        }
        all
    }

    /// The verdict on each criterion, in words.
    pub fn reasons(&mut self, kind: RegistrationType) -> Vec<String> {
        self.facts.registration = Some(kind);
        let name = if self.source == Role::Broker { "SCIM criterion" } else { "iFC" };
        let sentence = |(to, criterion): (_, Criterion)| {
            self.record
                .verdict(to, &criterion, &self.facts)
                .in_words(self.source, criterion.priority)
        };
        let all: Vec<_> = self.criteria.iter().copied().map(sentence).collect();
        if all.is_empty() {
            vec![format!("the profile has no {name}, so no server is told")]
        } else {
            all
        }
    }

    /// One leg for each server that a service profile of the implicit set calls for, by priority.
    pub fn legs(&mut self, kind: RegistrationType) -> Legs<'c> {
        self.facts.registration = Some(kind);
        let mut legs = Legs::new();
        for &(to, criterion) in &self.criteria {
            let verdict = self.record.verdict(to, &criterion, &self.facts);
            let (priority, matched) = (criterion.priority, verdict.matched);
            tracing::debug!(%kind, priority, matched, reasons = ?verdict.reasons(), "criterion evaluated");
            for server in criterion.servers.iter().filter(|_| matched) {
                add(&mut legs, Leg::new(server, &to.uri, &criterion), criterion);
            }
        }
        legs.sort_by_key(|(leg, _)| leg.priority);
        legs
    }

    /// Like [`Self::legs`], each marked with whether it would hear of a deregistration too.
    pub fn registering_legs(&mut self, kind: RegistrationType) -> Legs<'c> {
        let (mut legs, at_ending) = (self.legs(kind), self.legs(RegistrationType::Deregistration));
        for (leg, _) in &mut legs {
            leg.hears_ending = at_ending.iter().any(|(other, _)| other.is_same_as(leg));
        }
        legs
    }
}

/// A server gets one REGISTER, with all that its criteria ask for.
fn add<'c>(legs: &mut Legs<'c>, new: Leg, criterion: Criterion<'c>) {
    let Some((leg, first)) = legs.iter_mut().find(|(leg, _)| leg.is_same_as(&new)) else {
        return legs.push((new, criterion));
    };
    leg.default_handling = leg.default_handling.max(criterion.default_handling);
    first.service_info = first.service_info.or(criterion.service_info);
    first.include_register_request |= criterion.include_register_request;
    first.include_register_response |= criterion.include_register_response;
}
