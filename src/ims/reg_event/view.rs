//! What a watcher can see of an implicit set, and how that differs from before.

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

#[derive(Default)]
pub struct View<'a> {
    identities: Vec<&'a Identity>,
    /// The set and its contacts, if it is registered.
    registered: Option<(&'a str, &'a [Binding])>,
}

impl<'a> View<'a> {
    pub fn new(record: &'a Record, resource: &Identity) -> Self {
        let Some(resource) = record.identity(resource).filter(|resource| !resource.barred) else {
            return Self::default();
        };
        let set = resource.set();
        let members = record.members(set).filter(|member| !member.barred);
        Self {
            identities: members.map(|member| &member.uri).collect(),
            registered: record.is_registered(set).then(|| (set, record.bindings(set))),
        }
    }

    pub fn is_registered(&self) -> bool {
        self.registered.is_some()
    }

    /// `None` unless the identity is registered.
    fn bindings_of(&self, identity: &Identity) -> Option<&'a [Binding]> {
        self.registered.filter(|_| self.lists(identity)).map(|(_, bindings)| bindings)
    }

    fn lists(&self, identity: &Identity) -> bool {
        self.identities.iter().any(|member| member.key() == identity.key())
    }

    pub fn changes_since(&self, before: &Self, change: &Change) -> PendingChanges {
        // A partial document cannot take an identity off the list.
        let mut pending = PendingChanges {
            asked: self.identities != before.identities,
            ..PendingChanges::default()
        };
        for aor in
            self.identities.iter().chain(before.identities.iter().filter(|old| !self.lists(old)))
        {
            let (earlier, present) = (before.bindings_of(aor), self.bindings_of(aor));
            match (earlier, present) {
                (Some(_), None) => pending.terminated.push((*aor).clone()),
                (None, Some(_)) => pending.changed.push((aor.key().into(), None)),
                _ => {}
            }
            let (old, new) = (earlier.unwrap_or_default(), present.unwrap_or_default());
            pending.changed.extend(
                new.iter()
                    .filter(|binding| !old.contains(binding))
                    .map(|binding| (aor.key().into(), Some(binding.id()))),
            );
            for gone in old.iter().filter(|binding| {
                !new.contains(binding) && !new.iter().any(|other| other.id() == binding.id())
            }) {
                let of_contact = change
                    .contact_endings
                    .iter()
                    .find(|(id, _)| *id == gone.id())
                    .map(|(_, ending)| *ending);
                let expired = (gone.expires_at <= change.at).then_some(Ending::Expired);
                let whole = before.registered.and_then(|(set, _)| change.ending_of_set(set));
                // With no other cause, the operator took the identity out of the set, or the phone left.
                let otherwise =
                    if self.lists(aor) { Ending::Unregistered } else { Ending::Rejected };
                let binding = Binding { device: None, ..gone.clone() };
                pending.ended.push((
                    (*aor).clone(),
                    binding,
                    of_contact.or(expired).or(whole).unwrap_or(otherwise),
                ));
            }
        }
        pending
    }

    /// The present state, whole or only where it has changed, and once more what has ended.
    pub fn registrations(&self, pending: &PendingChanges, is_full: bool) -> Vec<RegistrationInfo> {
        let departed = pending.terminated.iter().filter(|old| !self.lists(old));
        let describe = |aor: &Identity| {
            let has_changed =
                |id: Option<String>| pending.changed.contains(&(aor.key().into(), id));
            let present = self.bindings_of(aor);
            let active = present
                .unwrap_or_default()
                .iter()
                .filter(|binding| is_full || has_changed(Some(binding.id())))
                .map(|binding| {
                    // Under an identity that has just joined the set, a contact is new.
                    let has_joined = has_changed(None) && binding.identity != aor.key();
                    (
                        Binding {
                            event: if has_joined { Event::Created } else { binding.event },
                            ..binding.clone()
                        },
                        None,
                    )
                });
            let ended = pending.ended.iter().filter(|(identity, ..)| identity.key() == aor.key());
            let contacts: Vec<_> = active
                .chain(ended.map(|(_, binding, ending)| (binding.clone(), Some(*ending))))
                .collect();
            let state = match (
                present,
                pending.terminated.iter().any(|identity| identity.key() == aor.key()),
            ) {
                (Some(_), _) => State::Active,
                (None, true) => State::Terminated,
                (None, false) => State::Init,
            };
            let is_changed =
                state == State::Terminated || has_changed(None) || !contacts.is_empty();
            (is_full || is_changed).then(|| RegistrationInfo { aor: aor.clone(), state, contacts })
        };
        self.identities.iter().copied().chain(departed).filter_map(describe).collect()
    }
}
