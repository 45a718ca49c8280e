//! Which servers are told when a registration ends (MSF agreement 3.1.5).

use foldhash::{HashMap, HashSet};

use super::{leg_request::Round, matching::Matcher, received::Received};
use crate::{
    model::{
        change::Change,
        delivery::{Message, ThirdPartyRegister},
        identity::flow::Flow,
        ifc::trigger::RegistrationType,
        registration::{Registration, binding::Ending},
    },
    service::policy::Policy,
};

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
    let mut matcher =
        Matcher::new((&before, &catalog, change.at), policy, stored, &grant.identity, received);
    change.note(|| matcher.reasons(RegistrationType::Deregistration));
    let mut matching = matcher.legs(RegistrationType::Deregistration);
    let known: HashMap<_, _> = stored.legs.iter().map(|leg| (leg.key(), leg.instance)).collect();
    for (leg, _) in &mut matching {
        leg.instance = known.get(&leg.key()).copied().flatten();
    }
    let told: HashSet<_> = matching.iter().map(|(leg, _)| leg.key()).collect();
    let others = (stored.legs.iter()).filter(|leg| {
        !told.contains(&leg.key()) && leg.hears_ending && leg.may_hold_registration()
    });
    let registration = Registration { cseq: stored.cseq + 1, ..stored.clone() };
    let round = Round { policy, registration: &registration, expires: 0, received };
    matching.iter().for_each(|(leg, criterion)| round.send(change, leg, Some(criterion)));
    others.for_each(|leg| round.send(change, leg, None));
    change.end_registration(stored, ending);
}

/// Tells every server that accepted or may have, whatever its criteria say of deregistrations.
pub fn roll_back(change: &mut Change, policy: &Policy, stored: &Registration) {
    let registration = Registration { cseq: stored.cseq + 1, ..stored.clone() };
    let round = Round { policy, registration: &registration, expires: 0, received: None };
    for leg in stored.legs.iter().filter(|leg| leg.may_hold_registration()) {
        round.send(change, leg, None);
    }
    change.end_registration(stored, Ending::Rejected);
}

/// Deregisters at a server that accepted when the registration had already ended.
pub fn undo_late_acceptance(
    change: &mut Change,
    sent: &ThirdPartyRegister,
    instance: Option<Flow>,
) {
    let mut legs = change.after.registrations.iter().flat_map(|registration| &registration.legs);
    if !legs.any(|leg| leg.is(&sent.server, &sent.identity)) {
        // The last CSeq of that Call-ID is forgotten, and nothing else will use it again.
        let cseq = sent.cseq.saturating_add(1 << 16);
        let ending =
            ThirdPartyRegister { cseq, expires: 0, instance, headers: Vec::new(), ..sent.clone() };
        change.send(Message::Register(ending), Vec::new());
    }
}
