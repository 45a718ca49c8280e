//! The fan-out, as decisions on a [`Change`] (MSF agreement 3.1.2).

use super::{
    Policy,
    ending::{end, roll_back},
    leg_request::Round,
    matching::{facts, matching_legs},
    received::Received,
};
use crate::{
    model::{
        change::Change,
        delivery::ThirdPartyRegister,
        evaluation::Facts,
        profile::DefaultHandling,
        registration::{Attempt, Ending, Grant, LegState, Registration, Source},
        time::Timestamp,
        trigger::RegistrationType,
        uri::Identity,
    },
    sip::Rejection,
};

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
                Some(remaining) => change.store_registration(remaining),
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
    if named.psi.is_some() {
        return Err(Rejection::new(403, "a public service identity does not register"));
    }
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
    change.store_registration(registration);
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
    change.store_registration(registration);
    decision
}

fn awaits_servers(registration: &Registration) -> bool {
    registration.legs.iter().any(|leg| {
        let critical = leg.default_handling == DefaultHandling::SessionTerminated;
        critical && leg.cseq == registration.cseq && leg.state != LegState::Accepted
    })
}
