//! Keeps registrations, and what their servers believe, true through every other change: time
//! that runs out, identities that go, profiles that are edited, and an operator's doings.

use std::sync::Arc;

use foldhash::HashSet;

use super::{
    decision::call,
    ending::{end, roll_back},
    leg_request::Round,
    matching::Matcher,
    received::Received,
};
use crate::{
    model::{
        change::{Cause, Change},
        identity::uri::ServerUri,
        ifc::{built_in::BuiltIn, trigger::RegistrationType},
        part::{Part, Sets},
        reactor::{Reactor, Stage},
        record::Record,
        registration::{
            Leg, Registration,
            binding::{Binding, Ending},
        },
        role::Role,
        subscriber::PublicIdentity,
    },
    service::policy::Policy,
    sip::Message,
};

pub struct Supervisor(pub Arc<Policy>);

impl Reactor for Supervisor {
    fn stage(&self) -> Stage {
        Stage::Registrations
    }

    fn keeps(&self) -> Part {
        Part::Registrations
    }

    fn reads(&self) -> &'static [Part] {
        &[Part::Provisioned, Part::Visit, Part::IdentityStates]
    }

    fn react(&self, change: &mut Change) {
        let policy = &*self.0;
        // Other doors end registrations too, and leave it to us to tell the servers.
        if !matches!(change.cause, Cause::Register { .. } | Cause::Phone { .. } | Cause::Leg { .. })
        {
            for (ended, ending) in change.endings.clone() {
                end(change, policy, &ended, ending, None);
            }
        } else if matches!(change.cause, Cause::Register { .. })
            && !change.finds_due(Part::Registrations)
            && !change.touches_any(self.reads())
        {
            // The broker has just checked all that a review would.
            return;
        }
        let is_edit = matches!(
            change.cause,
            Cause::Operator { .. } | Cause::Catalog | Cause::ShUpdate { .. } | Cause::Hss { .. }
        );
        // A DSAI or a calendar can change which criteria match.
        let sets = match is_edit && change.touches(Part::IdentityStates) {
            true => Sets::All,
            false => change.touched_sets(),
        };
        let concerned = change.after.registrations.iter().filter(|stored| {
            sets.contains(&stored.implicit_set) || change.is_due(stored.ends_at())
        });
        let edited = is_edit.then(|| change.after.clone());
        for stored in Vec::from_iter(concerned.cloned()) {
            if let Some(current) =
                review(change, policy, Registration::clone(&stored), edited.as_ref())
                && current != *stored
            {
                change.store_registration(current);
            }
        }
    }
}

/// `None` if it has ended. `edited` is the record if its criteria must be evaluated again.
fn review(
    change: &mut Change,
    policy: &Policy,
    mut registration: Registration,
    edited: Option<&Record>,
) -> Option<Registration> {
    let named = registration
        .attempt
        .as_ref()
        .map(|attempt| &attempt.grant)
        .or(registration.active.as_ref())?
        .identity
        .clone();
    let record = &change.after;
    if record.unbarred_in(&registration.implicit_set).next().is_none() {
        // The set may only have been given another name.
        let set = record.identity(&named).map(|moved| moved.set());
        let is_free = |set: &&str| {
            record.registration(registration.source, set).is_none()
                && record.unbarred_in(set).next().is_some()
        };
        let Some(set) = set.filter(is_free) else {
            end(change, policy, &registration, Ending::Rejected, None);
            return None;
        };
        registration.implicit_set = set.into();
    }
    if let Some(attempt) = &registration.attempt {
        if attempt.deadline > change.at {
            return Some(registration);
        }
        roll_back(change, policy, &registration);
        return None;
    }
    if let Some(ending) = prune(change, &mut registration) {
        end(change, policy, &registration, ending, None);
        return None;
    }
    if let Some(record) = edited {
        reconcile(change, policy, record, &mut registration);
    }
    Some(registration)
}

/// Removes the bindings whose time is up or whose private identity has lost the user, and says
/// if the registration ends.
fn prune(change: &mut Change, registration: &mut Registration) -> Option<Ending> {
    let (record, now, grant) = (&change.after, change.at, registration.active.as_mut()?);
    let member = record.unbarred_in(&registration.implicit_set).next()?;
    let is_disowned = |binding: &mut Binding| {
        let mut owner = binding.device.iter().map(|device| &device.private_identity);
        owner.any(|owner| record.private_identity(owner).is_none() || !member.belongs_to(owner))
    };
    let disowned: Vec<_> = grant
        .bindings
        .extract_if(.., is_disowned)
        .map(|gone| (gone.id(), Ending::Rejected))
        .collect();
    let ending = if disowned.is_empty() { Ending::Expired } else { Ending::Rejected };
    change.contact_endings.extend(disowned);
    grant.bindings.retain(|binding| binding.expires_at > now);
    if registration.source == Role::Registrar {
        grant.expires_at =
            grant.bindings.iter().map(|binding| binding.expires_at).max().unwrap_or(now);
    }
    (grant.expires_at <= now).then_some(ending)
}

/// Tells the servers that a registration has lost and, at the registrar, those that it has gained.
/// The broker's criteria may depend on a REGISTER that it no longer has, so they wait for the next.
fn reconcile(
    change: &mut Change,
    policy: &Policy,
    record: &Record,
    registration: &mut Registration,
) {
    let Some(grant) = registration.active.clone() else { return };
    let catalog = change.catalog.clone();
    let own_bindings = grant.bindings.iter().filter(|_| registration.source == Role::Registrar);
    let requests: Vec<_> = own_bindings
        .map(|binding| Message::parse_loosely(binding.device.as_ref()?.request.as_bytes()).ok())
        .collect();
    let requests: Vec<_> = requests
        .iter()
        .map(|request| request.as_ref().map(|request| Received::of_phone(request, None)))
        .collect();
    let outlasts_legs = grant.expires_at > registration.told_until;
    let key = |leg: &Leg| (leg.server.clone(), leg.identity.key().to_owned());
    let known: HashSet<_> = registration.legs.iter().map(key).collect();
    let (mut wanted, mut called, mut to_call) =
        (HashSet::default(), HashSet::default(), Vec::new());
    for received in &requests {
        let mut matcher = Matcher::new(
            (record, &catalog, change.at),
            policy,
            registration,
            &grant.identity,
            received.as_ref(),
        );
        for kind in [RegistrationType::Initial, RegistrationType::Refresh] {
            let mut legs = matcher.registering_legs(kind);
            wanted.extend(legs.iter().map(|(leg, _)| key(leg)));
            legs.retain(|(leg, _)| match kind {
                RegistrationType::Initial => !known.contains(&key(leg)),
                _ => known.contains(&key(leg)) && outlasts_legs,
            });
            legs.retain(|(leg, _)| called.insert(key(leg)));
            to_call.extend((!legs.is_empty()).then_some((legs, received.as_ref())));
        }
    }
    let is_visible = |member: &PublicIdentity| {
        member.set() == registration.implicit_set
            && !record.is_barred(member)
            && member.uri.wildcard().is_none()
    };
    let is_lost = |leg: &mut Leg| match registration.source {
        Role::Registrar => !wanted.contains(&key(leg)),
        Role::Broker => !record.identity(&leg.identity).is_some_and(is_visible),
    };
    let mut legs = registration.legs.clone();
    let mut lost: Vec<_> = legs.extract_if(.., is_lost).collect();
    if lost.is_empty() && to_call.is_empty() {
        return;
    }
    // Our broker has one registration for the whole set, however many profiles name it.
    let is_broker = |server: &ServerUri| {
        policy.is_own_broker(server.authority()) && BuiltIn::named(server.as_str()).is_none()
    };
    let wants_broker = wanted.iter().any(|(server, _)| is_broker(server));
    lost.retain(|leg| !is_broker(&leg.server) || !wants_broker);
    (registration.legs, registration.cseq) = (legs, registration.cseq + 1);
    registration.told_until = registration.told_until.max(grant.expires_at);
    let round = Round { policy, registration, expires: 0, received: None };
    for leg in lost.iter().filter(|leg| leg.hears_ending && leg.may_hold_registration()) {
        round.send(change, leg, None);
    }
    for (legs, received) in to_call {
        call(change, policy, registration, legs, received);
    }
}
