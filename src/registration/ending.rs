//! How registrations end, and which servers are told (MSF agreement 3.1.5).

use std::sync::Arc;

use super::{
    Policy,
    leg_request::Round,
    matching::{facts, matching_legs},
    received::Received,
};
use crate::model::{
    change::{Cause, Change, Reactor},
    delivery::{Message, ThirdPartyRegister},
    registration::{Ending, Leg, Registration},
    trigger::RegistrationType,
};

/// Deregisters at a server that accepted when the registration had already ended.
pub fn undo_late_acceptance(change: &mut Change, sent: &ThirdPartyRegister) {
    let mut legs = change.after.registrations.iter().flat_map(|registration| &registration.legs);
    if !legs.any(|leg| leg.is(&sent.server, &sent.identity)) {
        // The last CSeq of that Call-ID is forgotten, and nothing else will use it again.
        let cseq = sent.cseq.saturating_add(1 << 16);
        let ending = ThirdPartyRegister { cseq, expires: 0, headers: Vec::new(), ..sent.clone() };
        change.send(Message::Register(ending), Vec::new());
    }
}

/// Ends registrations whose time has run out or whose identities are gone, and tells the servers
/// of those and of the ones that an operator or another HSS ended.
pub struct Supervisor(pub Arc<Policy>);

impl Reactor for Supervisor {
    fn react(&self, change: &mut Change) {
        let (policy, before) = (&*self.0, change.before.clone());
        for (set, ending) in change.endings.clone() {
            if let Some(ended) = before
                .registration(&set)
                .filter(|_| matches!(change.cause, Cause::Operator | Cause::Hss { .. }))
            {
                end(change, policy, ended, ending, None);
            }
        }
        for stored in change.after.registrations.clone() {
            let Some(grant) = stored.attempt.as_ref().map(|a| &a.grant).or(stored.active.as_ref())
            else {
                continue;
            };
            if change.after.unbarred_in(&stored.implicit_set).next().is_none() {
                // The set may only have been given another name.
                let set =
                    change.after.identity(&grant.identity).map(|moved| moved.set().to_owned());
                let record = &change.after;
                match set.filter(|set| {
                    record.registration(set).is_none() && record.unbarred_in(set).next().is_some()
                }) {
                    Some(implicit_set) => change.store_registration(Registration {
                        implicit_set,
                        ..Registration::clone(&stored)
                    }),
                    None => end(change, policy, &stored, Ending::Rejected, None),
                }
            } else if stored.due_at().is_none_or(|due| due > change.at) {
                release_departed(change, policy, &stored);
            } else if stored.attempt.is_some() {
                roll_back(change, policy, &stored);
            } else if grant.expires_at <= change.at {
                end(change, policy, &stored, Ending::Expired, None);
            } else {
                let mut registration = Registration::clone(&stored);
                if let Some(grant) = &mut registration.active {
                    grant.bindings.retain(|binding| binding.expires_at > change.at);
                }
                change.store_registration(registration);
            }
        }
    }
}

/// Deregisters the legs of identities that left the set or were barred, while the set lives on.
fn release_departed(change: &mut Change, policy: &Policy, stored: &Registration) {
    let members = || change.after.unbarred_in(&stored.implicit_set);
    let has_left = |leg: &Leg| !members().any(|member| member.uri.key() == leg.identity.key());
    if stored.attempt.is_some() || !stored.legs.iter().any(has_left) {
        return;
    }
    let mut registration = Registration { cseq: stored.cseq + 1, ..stored.clone() };
    let departed: Vec<_> = registration.legs.extract_if(.., |leg| has_left(leg)).collect();
    let round = Round { policy, registration: &registration, expires: 0, received: None };
    for leg in departed.iter().filter(|leg| leg.hears_ending && leg.may_hold_registration()) {
        round.send(change, leg, None);
    }
    change.store_registration(registration);
}

/// Tells the servers whose criteria match a deregistration, now or when they were registered.
pub fn end(
    change: &mut Change,
    policy: &Policy,
    stored: &Registration,
    ending: Ending,
    received: Option<&Received>,
) {
    let Some(grant) = &stored.active else { return roll_back(change, policy, stored) };
    let (before, catalog) = (change.before.clone(), change.catalog.clone());
    let set = &stored.implicit_set;
    let named = before.identity(&grant.identity).filter(|named| named.set() == set);
    let facts = facts(policy, &before, &grant.identity, RegistrationType::Deregistration, received);
    let named = named.or_else(|| before.unbarred_in(set).next());
    let matching =
        named.map(|named| matching_legs(&before, &catalog, named, &facts)).unwrap_or_default();
    let others = stored.legs.iter().filter(|leg| {
        let told = matching.iter().any(|(other, _)| other.is(&leg.server, &leg.identity));
        !told && leg.hears_ending && leg.may_hold_registration()
    });
    let registration = Registration { cseq: stored.cseq + 1, ..stored.clone() };
    let round = Round { policy, registration: &registration, expires: 0, received };
    matching.iter().for_each(|(leg, criterion)| round.send(change, leg, Some(criterion)));
    others.for_each(|leg| round.send(change, leg, None));
    change.end_registration(set, ending);
}

/// Tells every server that accepted or may have, whatever its criteria say of deregistrations.
pub fn roll_back(change: &mut Change, policy: &Policy, stored: &Registration) {
    let registration = Registration { cseq: stored.cseq + 1, ..stored.clone() };
    let round = Round { policy, registration: &registration, expires: 0, received: None };
    for leg in stored.legs.iter().filter(|leg| leg.may_hold_registration()) {
        round.send(change, leg, None);
    }
    change.end_registration(&stored.implicit_set, Ending::Rejected);
}
