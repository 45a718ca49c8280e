//! Which servers the SCIM criteria of an implicit set call for.

use super::{Policy, received::Received};
use crate::model::{
    catalog::Catalog,
    evaluation::Facts,
    profile::Criterion,
    record::Record,
    registration::Leg,
    subscriber::PublicIdentity,
    trigger::{RegistrationType, SessionCase},
    uri::Identity,
};

/// With no request, those of the REGISTER that the user would have sent (TS 23.218 6.3).
pub fn facts(
    policy: &Policy,
    record: &Record,
    identity: &Identity,
    kind: RegistrationType,
    received: Option<&Received>,
) -> Facts {
    let bare =
        || Facts::new("REGISTER", &format!("sip:{}", policy.domain), SessionCase::Originating);
    Facts {
        registration: Some(kind),
        whole_request_uri: policy.whole_request_uri,
        calendar: record.calendar(identity),
        ..received.map_or_else(bare, Received::facts)
    }
}

/// One leg for each server that a service profile of the implicit set calls for, by priority.
pub fn matching_legs<'c>(
    record: &'c Record,
    catalog: &'c Catalog,
    named: &PublicIdentity,
    facts: &Facts,
) -> Vec<(Leg, Criterion<'c>)> {
    // To must not be barred, and is of the profile that matched if possible (MSF 3.1.3.3).
    let visible: Vec<_> = [named]
        .into_iter()
        .filter(|n| !n.barred && n.uri.wildcard().is_none())
        .chain(record.unbarred_in(named.set()))
        .collect();
    let mut profiles = Vec::new();
    let mut legs: Vec<(Leg, Criterion)> = Vec::new();
    for profile in [named].iter().chain(&visible).map(|identity| &identity.service_profile) {
        let to = visible
            .iter()
            .find(|identity| identity.service_profile == *profile)
            .or(visible.first());
        let Some(to) = to.filter(|_| !profiles.contains(&profile)) else { continue };
        profiles.push(profile);
        for criterion in record.scim_criteria(catalog, profile) {
            let verdict = criterion.evaluate(facts);
            let (identity, priority, matched) = (&to.uri, criterion.priority, verdict.matched);
            tracing::debug!(%identity, priority, matched, reasons = ?verdict.reasons(), "criterion evaluated");
            for server in criterion.servers.iter().filter(|_| matched) {
                match legs.iter_mut().find(|(leg, _)| leg.is(server, identity)) {
                    // A server gets one REGISTER, with all that its criteria ask for.
                    Some((leg, first)) => {
                        leg.default_handling = leg.default_handling.max(criterion.default_handling);
                        first.service_info = first.service_info.or(criterion.service_info);
                        first.include_register_request |= criterion.include_register_request;
                        first.include_register_response |= criterion.include_register_response;
                    }
                    None => legs.push((Leg::new(server, identity, &criterion), criterion)),
                }
            }
        }
    }
    legs.sort_by_key(|(leg, _)| leg.priority);
    legs
}
