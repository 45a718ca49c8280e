//! The fan-out and its rollback, as decisions on a [`Change`] (MSF agreement 3.1.2, 3.1.5).

use std::{sync::Arc, time::Duration};

use super::{leg_request::Round, received::Received};
use crate::{
    model::{
        catalog::Catalog,
        change::{Cause, Change, Reactor},
        delivery::{Message, ThirdPartyRegister},
        evaluation::Facts,
        profile::{Criterion, DefaultHandling},
        record::Record,
        registration::{Attempt, Ending, Grant, Leg, LegState, Registration, Source},
        subscriber::PublicIdentity,
        time::Timestamp,
        trigger::{RegistrationType, SessionCase},
        uri::Identity,
    },
    sip::Rejection,
};

pub struct Policy {
    pub domain: String,
    pub min_expires: u32,
    pub whole_request_uri: bool,
    pub continued_timeout: Duration,
    pub terminated_timeout: Duration,
}

impl Policy {
    /// How long a server may be silent before that counts as its failure.
    pub fn timeout(&self, handling: DefaultHandling) -> Duration {
        match handling {
            DefaultHandling::SessionContinued => self.continued_timeout,
            DefaultHandling::SessionTerminated => self.terminated_timeout,
        }
    }

    /// A leg may first have to wait out the silence of an earlier request to its server.
    pub fn attempt_limit(&self) -> Duration {
        self.continued_timeout.max(self.terminated_timeout) * 3 + Duration::from_secs(5)
    }
}

pub enum Progress {
    Settled {
        expires: u32,
    },
    /// The answer depends on the `session_terminated` servers.
    Waiting {
        key: (String, u32),
        expires: u32,
    },
}

pub struct LegReport {
    pub state: LegState,
    pub status: Option<u16>,
    /// The server may hold a registration whatever it answered: it missed a deregistration, or
    /// was sent this request once before.
    pub in_doubt: bool,
}

/// What a leg's outcome means for the request that waits.
#[derive(Debug, PartialEq)]
pub enum Decision {
    None,
    Accepted,
    RolledBack,
    /// The registration has ended meanwhile.
    Gone,
}

pub fn begin(
    change: &mut Change,
    policy: &Policy,
    identity: &Identity,
    received: &Received,
    fresh_id: &str,
) -> Result<Progress, Rejection> {
    let (before, catalog) = (change.before.clone(), change.catalog.clone());
    let named =
        before.identity(identity).ok_or_else(|| Rejection::new(404, "the identity was deleted"))?;
    let (stored, active) = (before.registration(named.set()), before.grant(named.set()));
    let (call_id, cseq) =
        (received.request.header("Call-ID").unwrap_or_default(), received.request.cseq());
    if active.is_some_and(|active| active.call_id == call_id && active.cseq > cseq) {
        return Err(Rejection::new(500, "a request with a higher CSeq has been handled"));
    }
    let expires = match (received.expires, stored) {
        (Some(0), Some(stored)) => {
            match without_leaving_devices(stored, received, change.at) {
                Some(remaining) => store(change, remaining),
                None => end(change, policy, stored, Ending::Unregistered, Some(received)),
            }
            return Ok(Progress::Settled { expires: 0 });
        }
        (None | Some(0), _) => {
            let expires = active.map_or(0, |active| active.expires_at.seconds_left(change.at));
            return Ok(Progress::Settled { expires });
        }
        (Some(expires), _) => expires,
    };
    if before.unbarred_in(named.set()).next().is_none() {
        return Err(Rejection::new(403, "every identity of the implicit set is barred"));
    }
    let mut registration =
        stored.map(|stored| Registration::clone(stored)).unwrap_or_else(|| Registration {
            source: Source::Broker,
            implicit_set: named.set().into(),
            id: fresh_id.into(),
            cseq: 0,
            active: None,
            attempt: None,
            legs: Vec::new(),
        });
    registration.cseq += 1;
    let mut bindings = active.map(|active| active.bindings.clone()).unwrap_or_default();
    received.update_bindings(&mut bindings, expires, change.at);
    // One device's short registration does not cut short another's.
    let ends = bindings.iter().map(|binding| binding.expires_at);
    let expires_at = ends.fold(change.at.plus_seconds(expires), Ord::max);
    let (identity, scscf_name) = (named.uri.clone(), received.scscf_name());
    let grant = Grant { identity, scscf_name, call_id, cseq, expires_at, bindings };

    let kind = if active.is_some() { RegistrationType::Refresh } else { RegistrationType::Initial };
    let facts = facts(policy, &before, &named.uri, kind, Some(received));
    let at_ending = Facts { registration: Some(RegistrationType::Deregistration), ..facts.clone() };
    let ending_legs = matching_legs(&before, &catalog, named, &at_ending);
    let mut legs = matching_legs(&before, &catalog, named, &facts);
    for (leg, _) in &mut legs {
        let earlier =
            registration.legs.extract_if(.., |old| old.is(&leg.server, &leg.identity)).last();
        leg.cseq = registration.cseq;
        leg.held_before = earlier.is_some_and(|earlier| earlier.may_hold_registration());
        leg.hears_ending =
            ending_legs.iter().any(|(other, _)| other.is(&leg.server, &leg.identity));
        registration.legs.push(leg.clone());
    }
    registration.legs.sort_by_key(|leg| leg.priority);
    let lifetime = expires_at.seconds_left(change.at);
    let round =
        Round { policy, registration: &registration, expires: lifetime, received: Some(received) };
    legs.iter().for_each(|(leg, criterion)| round.send(change, leg, Some(criterion)));

    let progress = if awaits_servers(&registration) {
        registration.attempt =
            Some(Attempt { grant, deadline: change.at + policy.attempt_limit() });
        Progress::Waiting { key: (registration.id.clone(), registration.cseq), expires }
    } else {
        (registration.active, registration.attempt) = (Some(grant), None);
        Progress::Settled { expires }
    };
    store(change, registration);
    Ok(progress)
}

/// An S-CSCF may send `Expires: 0` when any one device leaves. If its included REGISTER shows
/// that other devices stay, so does the registration, and the servers hear nothing.
fn without_leaving_devices(
    stored: &Registration,
    received: &Received,
    now: Timestamp,
) -> Option<Registration> {
    let mut registration = stored.clone();
    let grant = registration.active.as_mut()?;
    let known = grant.bindings.len();
    received.update_bindings(&mut grant.bindings, 0, now);
    grant.expires_at = grant.bindings.iter().map(|binding| binding.expires_at).max()?;
    (grant.bindings.len() < known).then_some(registration)
}

/// Takes in what became of one REGISTER.
pub fn conclude_leg(
    change: &mut Change,
    policy: &Policy,
    sent: &ThirdPartyRegister,
    LegReport { state, status, in_doubt }: LegReport,
) -> Decision {
    let stored = change.after.registrations.iter().find(|stored| stored.id == sent.registration);
    let Some(mut registration) = stored.map(|stored| Registration::clone(stored)) else {
        return Decision::Gone;
    };
    let mut legs = registration.legs.iter_mut();
    let Some(leg) = legs.find(|leg| leg.is(&sent.server, &sent.identity) && leg.cseq == sent.cseq)
    else {
        return Decision::None;
    };
    (leg.state, leg.status) = (state, status);
    leg.held_before |= in_doubt;
    let failed =
        state != LegState::Accepted && leg.default_handling == DefaultHandling::SessionTerminated;
    let decision = match registration.attempt.clone().filter(|_| sent.cseq == registration.cseq) {
        Some(attempt) if failed || attempt.deadline <= change.at => {
            roll_back(change, policy, &registration);
            return Decision::RolledBack;
        }
        Some(attempt) if !awaits_servers(&registration) => {
            (registration.active, registration.attempt) = (Some(attempt.grant), None);
            Decision::Accepted
        }
        _ => Decision::None,
    };
    store(change, registration);
    decision
}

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
/// of those and of the ones that an operator ended.
pub struct Supervisor(pub Arc<Policy>);

impl Reactor for Supervisor {
    fn react(&self, change: &mut Change) {
        let (policy, before) = (&*self.0, change.before.clone());
        for (set, ending) in change.endings.clone() {
            if let Some(ended) =
                before.registration(&set).filter(|_| change.cause == Cause::Operator)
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
                    Some(implicit_set) => {
                        store(change, Registration { implicit_set, ..Registration::clone(&stored) })
                    }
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
                store(change, registration);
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
    store(change, registration);
}

/// Tells the servers whose criteria match a deregistration, now or when they were registered.
fn end(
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
fn roll_back(change: &mut Change, policy: &Policy, stored: &Registration) {
    let registration = Registration { cseq: stored.cseq + 1, ..stored.clone() };
    let round = Round { policy, registration: &registration, expires: 0, received: None };
    for leg in stored.legs.iter().filter(|leg| leg.may_hold_registration()) {
        round.send(change, leg, None);
    }
    change.end_registration(&stored.implicit_set, Ending::Rejected);
}

fn awaits_servers(registration: &Registration) -> bool {
    registration.legs.iter().any(|leg| {
        let critical = leg.default_handling == DefaultHandling::SessionTerminated;
        critical && leg.cseq == registration.cseq && leg.state != LegState::Accepted
    })
}

fn store(change: &mut Change, registration: Registration) {
    change.after.registrations.retain(|stored| stored.id != registration.id);
    change.after.registrations.push(Arc::new(registration));
}

/// With no request, those of the REGISTER that the user would have sent (TS 23.218 6.3).
fn facts(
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
fn matching_legs<'c>(
    record: &Record,
    catalog: &'c Catalog,
    named: &PublicIdentity,
    facts: &Facts,
) -> Vec<(Leg, Criterion<'c>)> {
    // To must not be barred, and is of the profile that matched if possible (MSF 3.1.3.3).
    let visible: Vec<_> =
        [named].into_iter().filter(|n| !n.barred).chain(record.unbarred_in(named.set())).collect();
    let mut profiles = Vec::new();
    let mut legs: Vec<(Leg, Criterion)> = Vec::new();
    for profile in [named].iter().chain(&visible).map(|identity| &identity.service_profile) {
        let to = visible
            .iter()
            .find(|identity| identity.service_profile == *profile)
            .or(visible.first());
        let Some(to) = to.filter(|_| !profiles.contains(&profile)) else { continue };
        profiles.push(profile);
        for criterion in catalog.scim_criteria(profile) {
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
