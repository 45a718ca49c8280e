//! What a watcher can see of an implicit set, and how that differs from before.

use std::sync::Arc;

use foldhash::{HashMap, HashSet};

use crate::{
    model::{
        change::Change,
        identity::Identity,
        record::Record,
        registration::binding::{Binding, Ending, Event},
        subscription::PendingChanges,
    },
    xml::reginfo::{RegistrationInfo, State},
};

pub struct View<'a> {
    record: &'a Record,
    /// `None` if there is nothing to see.
    set: Option<&'a str>,
    /// The contacts, if the set is registered.
    registered: Option<&'a [Binding]>,
}

/// How the contacts differ, which is the same under each identity of a set.
struct Contacts {
    /// The ids of those that are new or edited.
    changed: Vec<String>,
    /// Each with its ending, if the change says which.
    gone: Vec<(Binding, Option<Ending>)>,
}

/// The set that the watchers of an identity see.
pub fn watched_set<'a>(record: &'a Record, resource: &Identity) -> Option<&'a str> {
    Some(record.identity(resource).filter(|resource| !record.is_barred(resource))?.set())
}

impl<'a> View<'a> {
    pub fn new(record: &'a Record, set: Option<&'a str>) -> Self {
        let registered =
            set.filter(|set| record.is_registered(set)).map(|set| record.bindings(set));
        Self { record, set, registered }
    }

    pub fn is_registered(&self) -> bool {
        self.registered.is_some()
    }

    fn identities(&self) -> impl Iterator<Item = &'a Identity> {
        let members = self.set.into_iter().flat_map(|set| self.record.members(set));
        members.filter(|member| !self.record.is_barred(member)).map(|member| &member.uri)
    }

    /// `None` unless the identity is registered.
    fn bindings_of(&self, identity: &Identity) -> Option<&'a [Binding]> {
        self.registered.filter(|_| self.lists(identity))
    }

    fn lists(&self, identity: &Identity) -> bool {
        self.set.is_some() && watched_set(self.record, identity) == self.set
    }

    pub fn changes_since(&self, before: &Self, change: &Change) -> PendingChanges {
        let source = |view: &Self| (view.record.provisioned.as_ref().map(Arc::as_ptr), view.set);
        // A partial document cannot take an identity off the list.
        let asked = source(self) != source(before) && !self.identities().eq(before.identities());
        let mut pending = PendingChanges { asked, ..PendingChanges::default() };
        if !asked && self.registered == before.registered {
            return pending;
        }
        let whole = before.registered.and(before.set).and_then(|set| change.ending_of_set(set));
        let mut differences = HashMap::default();
        for aor in self.identities().chain(before.identities().filter(|old| !self.lists(old))) {
            let (earlier, present) = (before.bindings_of(aor), self.bindings_of(aor));
            match (earlier, present) {
                (Some(_), None) => pending.terminated.push(aor.clone()),
                (None, Some(_)) => pending.changed.push((aor.key().into(), None)),
                _ => {}
            }
            let Contacts { changed, gone } =
                differences.entry((earlier.is_some(), present.is_some())).or_insert_with(|| {
                    Contacts::between(
                        earlier.unwrap_or_default(),
                        present.unwrap_or_default(),
                        change,
                    )
                });
            pending.changed.extend(changed.iter().map(|id| (aor.key().into(), Some(id.clone()))));
            for (binding, ending) in gone {
                // With no other cause, the operator took the identity out of the set, or the phone left.
                let otherwise =
                    if self.lists(aor) { Ending::Unregistered } else { Ending::Rejected };
                pending.ended.push((
                    aor.clone(),
                    binding.clone(),
                    ending.or(whole).unwrap_or(otherwise),
                ));
            }
        }
        pending
    }

    /// The present state, whole or only where it has changed, and once more what has ended.
    pub fn registrations(&self, pending: &PendingChanges, is_full: bool) -> Vec<RegistrationInfo> {
        let changed = pending.changed_keys();
        let terminated: HashSet<_> = pending.terminated.iter().map(Identity::key).collect();
        let mut ended = HashMap::<_, Vec<_>>::default();
        for (aor, binding, ending) in &pending.ended {
            ended.entry(aor.key()).or_default().push((binding, *ending));
        }
        let bindings = self.registered.unwrap_or_default().iter();
        let bindings: Vec<_> = bindings.map(|one| (one.id(), without_request(one))).collect();
        let departed = pending.terminated.iter().filter(|old| !self.lists(old));
        let describe = |aor: &Identity| {
            let has_changed = |id| changed.contains(&(aor.key(), id));
            let is_active = self.bindings_of(aor).is_some();
            let active = (bindings.iter())
                .filter(|(id, _)| is_active && (is_full || has_changed(Some(id.as_str()))))
                .map(|(_, binding)| {
                    // Under an identity that has just joined the set, a contact is new.
                    let has_joined = has_changed(None) && binding.identity != aor.key();
                    let event = if has_joined { Event::Created } else { binding.event };
                    (Binding { event, ..binding.clone() }, None)
                });
            let ended = ended.get(aor.key()).into_iter().flatten();
            let contacts: Vec<_> = active
                .chain(ended.map(|&(binding, ending)| (binding.clone(), Some(ending))))
                .collect();
            let state = match (is_active, terminated.contains(aor.key())) {
                (true, _) => State::Active,
                (false, true) => State::Terminated,
                (false, false) => State::Init,
            };
            let is_changed =
                state == State::Terminated || has_changed(None) || !contacts.is_empty();
            (is_full || is_changed).then(|| RegistrationInfo { aor: aor.clone(), state, contacts })
        };
        self.identities().chain(departed).filter_map(describe).collect()
    }
}

impl Contacts {
    fn between(old: &[Binding], new: &[Binding], change: &Change) -> Self {
        let ids: Vec<_> = new.iter().map(Binding::id).collect();
        let changed = new.iter().zip(&ids).filter(|(binding, _)| !old.contains(binding));
        let gone = old.iter().filter(|binding| !new.contains(binding)).filter_map(|binding| {
            let id = Some(binding.id()).filter(|id| !ids.contains(id))?;
            let of_contact = change.contact_endings.iter().find(|(other, _)| *other == id);
            let expired = (binding.expires_at <= change.at).then_some(Ending::Expired);
            let ending = of_contact.map(|(_, ending)| *ending).or(expired);
            Some((Binding { device: None, ..binding.clone() }, ending))
        });
        Self { changed: changed.map(|(_, id)| id.clone()).collect(), gone: gone.collect() }
    }
}

/// No document shows a binding's REGISTER, which would be copied for each identity.
fn without_request(binding: &Binding) -> Binding {
    let mut binding = binding.clone();
    binding.device.iter_mut().for_each(|device| device.request = String::new());
    binding
}
