//! The fan-out, as decisions on a [`Change`] (MSF agreement 3.1.2, TS 23.218 6.3).

use foldhash::{HashMap, HashSet};

use super::{
    ending::{end, roll_back},
    leg_request::Round,
    matching::{Legs, Matcher},
    received::Received,
};
use crate::{
    model::{
        change::Change,
        delivery::{Message, ThirdPartyRegister},
        identity::{Identity, flow::Flow},
        ifc::{profile::DefaultHandling, trigger::RegistrationType},
        record::Record,
        registration::{Attempt, Grant, Leg, LegState, Registration, binding::Ending},
        role::Role,
        subscriber::PublicIdentity,
        time::Timestamp,
    },
    service::policy::Policy,
    sip::{Header, Rejection},
};

/// How far apart, in seconds, an S-CSCF's NOTIFY and REGISTER about one device can be.
const SAME_DEPARTURE: u32 = 5;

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
    pub instance: Option<Flow>,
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

pub fn registrable<'r>(
    record: &'r Record,
    identity: &Identity,
) -> Result<&'r PublicIdentity, Rejection> {
    match record.identity(identity) {
        None => Err(Rejection::new(404, "the identity was deleted")),
        Some(named) if named.psi.is_some() => {
            Err(Rejection::new(403, "a public service identity does not register"))
        }
        Some(named) if record.unbarred_in(named.set()).next().is_none() => Err(Rejection::new(
            403,
            format!("every identity of the implicit set is {}", record.barring()),
        )),
        Some(named) => Ok(named),
    }
}

/// Takes a third-party REGISTER at the broker.
pub fn begin(
    change: &mut Change,
    policy: &Policy,
    identity: &Identity,
    received: &Received,
    fresh_id: &str,
) -> Result<Progress, Rejection> {
    let before = change.before.clone();
    let named = registrable(&before, identity)?;
    let stored = before.registration(Role::Broker, named.set());
    let active = stored.and_then(|stored| stored.active.as_ref());
    let (call_id, cseq) =
        (received.request.header(Header::CallId).unwrap_or_default(), received.request.cseq());
    if active.is_some_and(|active| active.call_id == call_id && active.cseq > cseq) {
        return Err(Rejection::new(500, "a request with a higher CSeq has been handled"));
    }
    let expires = match (received.expires, stored) {
        (Some(0), Some(stored)) => {
            match without_leaving_device(stored, received, change.at) {
                Some(remaining) => change.store_registration(remaining),
                None => end(change, policy, stored, Ending::Unregistered, Some(received)),
            }
            return Ok(Progress::Settled { expires: 0 });
        }
        (None | Some(0), _) => {
            return Ok(Progress::Settled {
                expires: active.map_or(0, |active| active.expires_at.seconds_left(change.at)),
            });
        }
        (Some(expires), _) => expires,
    };
    let mut registration = before.registration_or_new(Role::Broker, named.set(), fresh_id);
    let mut bindings = active
        .filter(|_| !received.is_echo)
        .map(|active| active.bindings.clone())
        .unwrap_or_default();
    received.update_bindings(&mut bindings, named.uri.key(), expires, change.at);
    // One device's short registration does not cut short another's.
    let expires_at = bindings
        .iter()
        .map(|binding| binding.expires_at)
        .fold(change.at.plus_seconds(expires), Ord::max);
    let (identity, scscf_name) = (named.uri.clone(), received.scscf_name());
    let grant = Grant {
        identity,
        scscf_name,
        call_id: call_id.into(),
        cseq,
        is_echo: received.is_echo,
        expires_at,
        bindings,
    };
    let kind = if active.is_some() { RegistrationType::Refresh } else { RegistrationType::Initial };
    spread(change, policy, &mut registration, &grant, kind, received);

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

/// Sends a REGISTER to each server whose criterion matches.
pub fn spread(
    change: &mut Change,
    policy: &Policy,
    registration: &mut Registration,
    grant: &Grant,
    kind: RegistrationType,
    received: &Received,
) {
    let (before, catalog) = (change.before.clone(), change.catalog.clone());
    let mut matcher = Matcher::new(
        (&before, &catalog, change.at),
        policy,
        registration,
        &grant.identity,
        Some(received),
    );
    change.note(|| matcher.reasons(kind));
    let legs = matcher.registering_legs(kind);
    registration.cseq += 1;
    registration.told_until = grant.expires_at;
    call(change, policy, registration, legs, Some(received));
}

/// Enters these legs under the registration's CSeq, and sends their REGISTERs.
pub fn call(
    change: &mut Change,
    policy: &Policy,
    registration: &mut Registration,
    mut legs: Legs,
    received: Option<&Received>,
) {
    let known: HashMap<_, _> = registration.legs.iter().map(|leg| (leg.key(), leg)).collect();
    for (leg, _) in &mut legs {
        let earlier = known.get(&leg.key()).copied();
        leg.cseq = registration.cseq;
        leg.instance = earlier.and_then(|earlier| earlier.instance);
        leg.held_before = earlier.is_some_and(Leg::may_hold_registration);
    }
    let called: HashSet<_> = legs.iter().map(|(leg, _)| leg.key()).collect();
    registration.legs.retain(|old| !called.contains(&old.key()));
    registration.legs.extend(legs.iter().map(|(leg, _)| leg.clone()));
    registration.legs.sort_by_key(|leg| leg.priority);
    let expires = seconds_to_tell(registration, policy, change.at);
    let round = Round { policy, registration, expires, received };
    legs.iter().for_each(|(leg, criterion)| round.send(change, leg, Some(criterion)));
}

/// An S-CSCF may send `Expires: 0` when any one device leaves. If its included REGISTER or its
/// reg event shows that others stay, so does the registration, and the servers hear nothing.
fn without_leaving_device(
    stored: &Registration,
    received: &Received,
    now: Timestamp,
) -> Option<Registration> {
    let mut registration = stored.clone();
    let grant = registration.active.as_mut()?;
    let known = grant.bindings.len();
    received.update_bindings(&mut grant.bindings, grant.identity.key(), 0, now);
    grant.expires_at = grant.bindings.iter().map(|binding| binding.expires_at).max()?;
    // The NOTIFY that names the device is yet to come, or has just come.
    let is_notified = registration.upstream.as_mut().is_some_and(|upstream| {
        let just_left =
            upstream.departure_at.take().is_some_and(|at| at.plus_seconds(SAME_DEPARTURE) > now);
        upstream.version.is_some() && (known > 1 || just_left)
    });
    (grant.bindings.len() < known || is_notified).then_some(registration)
}

/// Takes in what became of one REGISTER.
pub fn conclude_leg(
    change: &mut Change,
    policy: &Policy,
    sent: &ThirdPartyRegister,
    report: LegReport,
) -> Decision {
    let Some(mut registration) = registration_of(change, sent) else { return Decision::Gone };
    let Some(leg) = registration.legs.iter_mut().find(|leg| leg.is(&sent.server, &sent.identity))
    else {
        return Decision::None;
    };
    leg.instance = report.instance.filter(|_| report.state == LegState::Accepted).or(leg.instance);
    if leg.cseq == sent.cseq {
        (leg.state, leg.status) = (report.state, report.status);
        leg.held_before |= report.in_doubt;
    }
    let failed = report.state != LegState::Accepted
        && sent.default_handling == DefaultHandling::SessionTerminated;
    if failed && registration.source == Role::Registrar {
        // The phone has its 200 already, so the network deregisters the user (MSF 3.1.5).
        roll_back(change, policy, &registration);
        for other in change
            .after
            .registrations
            .clone()
            .iter()
            .filter(|other| other.source == Role::Registrar)
        {
            end(change, policy, other, Ending::Rejected, None);
        }
        return Decision::RolledBack;
    }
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

/// Sends an accepted REGISTER again with a new CSeq, unless a later one has taken its place.
pub fn repeat_leg(change: &mut Change, policy: &Policy, sent: &ThirdPartyRegister, body: &[u8]) {
    let Some(mut registration) = registration_of(change, sent) else { return };
    let expires = seconds_to_tell(&registration, policy, change.at);
    let leg = registration.legs.iter_mut().find(|leg| leg.is(&sent.server, &sent.identity));
    let Some(leg) = leg.filter(|leg| leg.cseq == sent.cseq && leg.state == LegState::Accepted)
    else {
        return;
    };
    // A pending attempt is known by the registration's CSeq.
    if registration.attempt.is_some() {
        return;
    }
    registration.cseq += 1;
    let cseq = registration.cseq;
    (leg.cseq, leg.held_before) = (cseq, true);
    let again = ThirdPartyRegister { cseq, expires, instance: leg.instance, ..sent.clone() };
    change.send(Message::Register(again), body.to_vec());
    change.store_registration(registration);
}

/// A copy to edit, unless it has ended.
fn registration_of(change: &Change, sent: &ThirdPartyRegister) -> Option<Registration> {
    let stored = change.after.registrations.iter().find(|stored| stored.id == sent.registration);
    stored.map(|stored| Registration::clone(stored))
}

/// A server that joins late might refuse the little time that is left.
fn seconds_to_tell(registration: &Registration, policy: &Policy, now: Timestamp) -> u32 {
    registration.told_until.seconds_left(now).max(policy.min_expires).max(1)
}

fn awaits_servers(registration: &Registration) -> bool {
    registration.legs.iter().any(|leg| {
        let critical = leg.default_handling == DefaultHandling::SessionTerminated;
        critical && leg.cseq == registration.cseq && leg.state != LegState::Accepted
    })
}
