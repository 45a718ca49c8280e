//! Which PPRs and RTRs a change owes, whichever door it came through (TS 29.228 6.1.3, 6.5.2).

use std::sync::Arc;

use foldhash::HashSet;

use super::download::{Profile, some_private_identity};
use crate::model::{
    catalog::peer::ProfileChange,
    change::{Cause, Change},
    delivery::{DiameterRequest, PushProfile, ReasonCode, RegistrationTermination},
    ifc::profile::Activation,
    part::{Difference, Part},
    reactor::{Reactor, Stage},
    record::Record,
    registration::{
        Registration,
        assignment::{Assignment, Download, RegistrationState, User},
        binding::Ending,
    },
    role::Role,
    text::PrivateId,
};

/// In seconds: how long the broker waits for the third-party REGISTER of a user's own
/// deregistration, whose body its servers may want.
const REGISTER_FOLLOWS: u32 = 5;

pub struct Supervisor;

/// Why an assignment cannot go on.
type End = (Ending, &'static str);

/// An edit that what the S-CSCFs hold must be compared with.
struct Edit {
    record: Record,
    /// Whose password it changes or removes.
    passwords: HashSet<PrivateId>,
}

impl Edit {
    fn of(change: &Change) -> Self {
        let Difference { removed, added } =
            Difference::of(&change.before.credentials, &change.after.credentials);
        let kept: HashSet<_> =
            added.iter().map(|new| (&new.private_identity, new.password_changes)).collect();
        let changed = removed
            .iter()
            .filter(|old| !kept.contains(&(&old.private_identity, old.password_changes)));
        let passwords = changed.map(|old| old.private_identity.clone()).collect();
        Self { record: change.after.clone(), passwords }
    }
}

impl Reactor for Supervisor {
    fn stage(&self) -> Stage {
        Stage::Assignments
    }

    fn keeps(&self) -> Part {
        Part::Assignments
    }

    fn reads(&self) -> &'static [Part] {
        &[Part::Provisioned, Part::Credentials, Part::IdentityStates]
    }

    fn react(&self, change: &mut Change) {
        if !matches!(change.cause, Cause::Cx { .. }) {
            let info = match change.cause {
                Cause::CxPush => "the S-CSCF could not be updated",
                _ => "deregistered by the operator",
            };
            for (assignment, ending) in change.released.clone() {
                terminate(change, &assignment, None, reason(&assignment, ending), info);
            }
        }
        let is_edit = matches!(
            change.cause,
            Cause::Operator { .. } | Cause::Catalog | Cause::ShUpdate { .. }
        ) && change.touches_any(self.reads());
        let concerned = |one: &&Arc<Assignment>| is_edit || change.is_due(one.due_at());
        let mut stored: Vec<_> =
            change.after.assignments.iter().filter(concerned).cloned().collect();
        // An identity that moves between sets leaves the one before it joins the other.
        stored.sort_by_cached_key(|assignment| !has_lost_identity(&change.after, assignment));
        let edit = (is_edit && !stored.is_empty()).then(|| Edit::of(change));
        for stored in stored {
            let mut assignment = Assignment::clone(&stored);
            match review(change, &mut assignment, edit.as_ref()) {
                Ok(()) if assignment == *stored => {}
                Ok(()) => {
                    change.after.assignments.retain(|other| !Arc::ptr_eq(other, &stored));
                    change.store_assignment(assignment);
                }
                Err((ending, info)) => {
                    terminate(change, &stored, None, reason(&stored, ending), info);
                    change.release(&stored.implicit_set, ending);
                }
            }
        }
        for (assignment, ending) in change.released.clone() {
            overrule_broker(change, &assignment, ending);
        }
    }
}

fn reason(assignment: &Assignment, ending: Ending) -> ReasonCode {
    match (ending, assignment.state()) {
        (Ending::Rejected, _) => ReasonCode::PermanentTermination,
        (_, RegistrationState::Registered) => ReasonCode::ServerChange,
        _ => ReasonCode::RemoveScscf,
    }
}

/// One RTR for each registered private identity, or for `only` that one. An S-CSCF that has only
/// challenged the user holds nothing.
pub fn terminate(
    change: &mut Change,
    assignment: &Assignment,
    only: Option<&PrivateId>,
    reason: ReasonCode,
    info: &str,
) {
    let Some(download) = &assignment.download else { return };
    let mut users: Vec<_> =
        only.map_or_else(|| assignment.registered().collect(), |only| vec![only]);
    if users.is_empty() {
        users.push(&download.private_identity);
    }
    // A wildcard is named by a distinct identity of its set, or else by one that it covers.
    let mut identities: Vec<_> =
        download.identities.iter().filter(|uri| uri.wildcard().is_none()).cloned().collect();
    if identities.is_empty() {
        identities.push(assignment.identity.clone());
    }
    for user in users {
        let (to, private_identity, identities) =
            (assignment.scscf.clone(), user.clone(), identities.clone());
        let rtr =
            RegistrationTermination { to, private_identity, identities, reason, info: info.into() };
        change.send(DiameterRequest::RegistrationTermination(rtr).into(), Vec::new());
    }
}

/// What the broker was told must not keep a user registered whom Cx has let go.
fn overrule_broker(change: &mut Change, released: &Assignment, ending: Ending) {
    let told = change.after.registration(Role::Broker, &released.implicit_set).cloned();
    let is_no_echo = |registration: &Arc<Registration>| {
        registration.active.as_ref().is_none_or(|grant| !grant.is_echo)
    };
    let Some(told) =
        told.filter(is_no_echo).filter(|_| released.state() == RegistrationState::Registered)
    else {
        return;
    };
    let mut overruled = Registration::clone(&told);
    match overruled
        .active
        .as_mut()
        .filter(|_| ending == Ending::Unregistered && told.attempt.is_none())
    {
        Some(grant) => {
            (grant.is_echo, grant.bindings) = (true, Vec::new());
            grant.expires_at = grant.expires_at.min(change.at.plus_seconds(REGISTER_FOLLOWS));
            change.store_registration(overruled);
        }
        None => change.end_registration(&told, ending),
    }
}

fn has_lost_identity(record: &Record, assignment: &Assignment) -> bool {
    let mut known = assignment.download.iter().flat_map(|download| &download.identities);
    known.any(|uri| {
        record.identity(uri).is_none_or(|identity| identity.set() != assignment.implicit_set)
    })
}

fn review(
    change: &mut Change,
    assignment: &mut Assignment,
    edit: Option<&Edit>,
) -> Result<(), End> {
    for user in &mut assignment.users {
        user.pending_until = user.pending_until.filter(|until| *until > change.at);
    }
    assignment.users.retain(|user| user.is_registered || user.pending_until.is_some());
    let Some(edit @ Edit { record, .. }) = edit else { return Ok(()) };
    if change.catalog.peer_by_diameter_host(assignment.scscf.host.as_str()).is_none() {
        return Err((Ending::Deactivated, "the S-CSCF is no peer any more"));
    }
    let is_loose = |record: &Record| record.subscriber().map(|subscriber| subscriber.loose_route);
    if is_loose(&change.before).zip(is_loose(record)).is_some_and(|(old, new)| old != new) {
        // TS 29.228 6.5.2.1: no PPR can say so.
        return Err((Ending::Deactivated, "loose routing has changed"));
    }
    follow_renaming(&change.after, assignment);
    let member = record.members(&assignment.implicit_set).next();
    let member = member.ok_or((Ending::Rejected, "the identity was removed"))?;
    if record.psi_activation(member) == Some(Activation::Inactive) {
        return Err((Ending::Rejected, "the PSI was deactivated"));
    }
    let owners: HashSet<_> = record.owners_of(member).map(|private| &private.id).collect();
    let is_disowned =
        |user: &mut User| !owners.contains(&user.id) || change.replaced.contains(&user.id);
    let mut disowned: Vec<_> = assignment.users.extract_if(.., is_disowned).collect();
    disowned.retain(|user| user.is_registered);
    let info = "the private identity has lost this identity";
    if !disowned.is_empty() && assignment.registered().next().is_none() {
        return Err((Ending::Rejected, info));
    }
    let imsi = |record: &Record| {
        let private = &assignment.download.as_ref()?.private_identity;
        record.private_identity(private).map(|device| device.imsi.clone())
    };
    if imsi(&change.before).zip(imsi(record)).is_some_and(|(old, new)| old != new) {
        // TS 29.228 6.2.2: no PPR may say so.
        return Err((Ending::Deactivated, "the IMSI has changed"));
    }
    let updates = updates(change, edit, assignment)?;
    for user in disowned {
        terminate(change, assignment, Some(&user.id), ReasonCode::PermanentTermination, info);
    }
    updates
        .into_iter()
        .for_each(|ppr| change.send(DiameterRequest::PushProfile(ppr).into(), Vec::new()));
    Ok(())
}

/// A set that has only been given another name keeps its S-CSCF.
fn follow_renaming(record: &Record, assignment: &mut Assignment) {
    let moved = record.identity(&assignment.identity).filter(|identity| identity.psi.is_none());
    if let Some(set) =
        moved.map(|identity| identity.set()).filter(|set| record.assignment(set).is_none())
        && record.members(&assignment.implicit_set).next().is_none()
    {
        assignment.implicit_set = set.into();
    }
}

/// The PPRs that bring the S-CSCF up to date, if that can be done by PPR.
fn updates(
    change: &Change,
    edit: &Edit,
    assignment: &mut Assignment,
) -> Result<Vec<PushProfile>, End> {
    let record = &edit.record;
    let peer = change.catalog.peer_by_diameter_host(assignment.scscf.host.as_str());
    let way = peer.map(|peer| peer.cx.profile_change).unwrap_or_default();
    let (to, implicit_set) = (assignment.scscf.clone(), assignment.implicit_set.clone());
    let empty =
        PushProfile { to, implicit_set, profile: false, charging: false, password_of: None };
    let users = assignment.users.iter().filter(|user| !user.uses_other_scheme).map(|user| &user.id);
    let users = users.filter(|id| edit.passwords.contains(*id));
    let mut updates: Vec<_> =
        users.map(|id| PushProfile { password_of: Some(id.clone()), ..empty.clone() }).collect();

    if let Some((old, private)) =
        assignment.download.as_ref().zip(some_private_identity(record, assignment))
    {
        // Which of its private identities the profile named is no change to the profile.
        let owns = |id| {
            record.private_identity(id).is_some()
                && record.members(&assignment.implicit_set).all(|member| member.belongs_to(id))
        };
        let private =
            if owns(&old.private_identity) { old.private_identity.clone() } else { private };
        let new =
            Profile::of((record, &change.catalog), assignment, &private, old.features).download;
        let default = |download: &Download| {
            download
                .identities
                .first()
                .filter(|_| download.has_default)
                .map(|uri| uri.key().to_owned())
        };
        if assignment.state() == RegistrationState::Registered && default(old) != default(&new) {
            let is_usable = |uri| record.identity(uri).is_some();
            return Err(match (new.has_default, old.identities.iter().any(is_usable)) {
                (true, true) => (Ending::Deactivated, "the default identity has changed"),
                (true, false) => (Ending::Rejected, "the identity was removed"),
                (false, _) => (Ending::Rejected, "the identity was barred"),
            });
        }
        let (profile, charging) = (old.profile != new.profile, old.charging != new.charging);
        if profile || charging {
            updates.insert(0, PushProfile { profile, charging, ..empty });

            assignment.download = Some(Download { is_outdated: true, ..new });
        }
    }
    match way {
        ProfileChange::Reregister if !updates.is_empty() => {
            Err((Ending::Deactivated, "the profile has changed"))
        }
        ProfileChange::Push => Ok(updates),
        _ => Ok(Vec::new()),
    }
}
