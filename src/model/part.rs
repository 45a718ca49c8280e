//! Which parts of a record a change has touched. What stayed is known by its address.

use std::sync::Arc;

use compact_str::CompactString;
use foldhash::HashSet;

use super::{
    change::{Cause, Change},
    record::{Item, List},
    time::Timestamp,
};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Part {
    Provisioned,
    Visit,
    Credentials,
    IdentityStates,
    PrivateStates,
    Repository,
    Registrations,
    Assignments,
    Attachments,
    ShSubscriptions,
    RegSubscriptions,
}

/// So many are searched faster than they are hashed.
const FEW: usize = 4;

/// What is in only one of two lists. An item that was edited is in both `removed` and `added`.
pub struct Difference<'a, T> {
    pub removed: Vec<&'a Arc<T>>,
    pub added: Vec<&'a Arc<T>>,
}

impl<'a, T> Difference<'a, T> {
    /// A list that was not edited is not unpacked.
    pub fn of(before: &'a List<T>, after: &'a List<T>) -> Self
    where
        T: Item,
    {
        match before.is_same(after) {
            true => Self::between(&[], &[]),
            false => Self::between(before, after),
        }
    }

    pub fn between(mut before: &'a [Arc<T>], mut after: &'a [Arc<T>]) -> Self {
        while let ([old, earlier @ ..], [new, later @ ..]) = (before, after)
            && Arc::ptr_eq(old, new)
        {
            (before, after) = (earlier, later);
        }
        while let ([earlier @ .., old], [later @ .., new]) = (before, after)
            && Arc::ptr_eq(old, new)
        {
            (before, after) = (earlier, later);
        }
        let only_in = |these: &'a [Arc<T>], those: &[Arc<T>]| match those.len() {
            ..=FEW => {
                let is_shared = |item| those.iter().any(|other| Arc::ptr_eq(item, other));
                these.iter().filter(|item| !is_shared(item)).collect()
            }
            _ => {
                let those: HashSet<_> = those.iter().map(Arc::as_ptr).collect();
                these.iter().filter(|item| !those.contains(&Arc::as_ptr(item))).collect()
            }
        };
        Self { removed: only_in(before, after), added: only_in(after, before) }
    }

    pub fn all(self) -> impl Iterator<Item = &'a T> {
        self.removed.into_iter().chain(self.added).map(Arc::as_ref)
    }
}

/// Implicit registration sets, by name.
pub enum Sets {
    All,
    Only(HashSet<CompactString>),
}

impl Sets {
    pub fn contains(&self, set: &str) -> bool {
        match self {
            Self::All => true,
            Self::Only(sets) => sets.contains(set),
        }
    }

    pub fn is_empty(&self) -> bool {
        matches!(self, Self::Only(sets) if sets.is_empty())
    }
}

fn differ<T>(before: &[Arc<T>], after: &[Arc<T>]) -> bool {
    before.len() != after.len() || before.iter().zip(after).any(|(a, b)| !Arc::ptr_eq(a, b))
}

impl Change {
    /// Whether the part may mean something else now. A review touches all: the catalog is no part
    /// of the record, and neither is what a peer has missed while it was backed up.
    pub fn touches(&self, part: Part) -> bool {
        let (before, after) = (&*self.before, &self.after);
        match part {
            _ if self.cause == Cause::Catalog => true,
            Part::Provisioned => {
                differ(before.provisioned.as_slice(), after.provisioned.as_slice())
            }
            Part::Visit => differ(before.visit.as_slice(), after.visit.as_slice()),
            Part::Credentials => !before.credentials.is_same(&after.credentials),
            Part::IdentityStates => differ(&before.identity_states, &after.identity_states),
            Part::PrivateStates => {
                self.reached.is_some() || differ(&before.private_states, &after.private_states)
            }
            Part::Repository => !before.repository.is_same(&after.repository),
            Part::Registrations => {
                !self.endings.is_empty() || !before.registrations.is_same(&after.registrations)
            }
            Part::Assignments => {
                !self.released.is_empty() || !before.assignments.is_same(&after.assignments)
            }
            Part::Attachments => !before.attachments.is_same(&after.attachments),
            Part::ShSubscriptions => !before.sh_subscriptions.is_same(&after.sh_subscriptions),
            Part::RegSubscriptions => !before.reg_subscriptions.is_same(&after.reg_subscriptions),
        }
    }

    pub fn touches_any(&self, parts: &[Part]) -> bool {
        parts.iter().any(|part| self.touches(*part))
    }

    /// Whether the time of something in the part has come. A request can get in before the timer.
    pub fn finds_due(&self, part: Part) -> bool {
        let (record, is_due) = (&self.after, |at| self.is_due(at));
        match part {
            Part::Visit => record.visit.iter().any(|visit| is_due(visit.reserved_until)),
            Part::Registrations => is_due(record.registrations.due()),
            Part::Assignments => is_due(record.assignments.due()),
            Part::ShSubscriptions => is_due(record.sh_subscriptions.due()),
            Part::RegSubscriptions => is_due(record.reg_subscriptions.due()),
            Part::Provisioned
            | Part::Attachments
            | Part::Credentials
            | Part::IdentityStates
            | Part::PrivateStates
            | Part::Repository => false,
        }
    }

    pub fn is_due(&self, at: Option<Timestamp>) -> bool {
        at.is_some_and(|at| at <= self.at)
    }

    /// The sets whose members, registrations or assignment may differ.
    pub fn touched_sets(&self) -> Sets {
        if self.touches_any(&[Part::Provisioned, Part::Visit]) {
            return Sets::All;
        }
        let (before, after) = (&*self.before, &self.after);
        let registrations = Difference::of(&before.registrations, &after.registrations).all();
        let assignments = Difference::of(&before.assignments, &after.assignments).all();
        let sets = (registrations.map(|registration| &registration.implicit_set))
            .chain(assignments.map(|assignment| &assignment.implicit_set));
        Sets::Only(sets.map(CompactString::from).collect())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_difference_goes_by_address_and_not_by_value_or_order() {
        let [a, b, c, d, twin] = [1, 2, 3, 4, 2].map(Arc::new);
        let before = [a.clone(), b.clone(), c.clone(), d.clone()];
        let after = [a, d, c, twin.clone()];
        let Difference { removed, added } = Difference::between(&before, &after);
        assert!(matches!(removed[..], [only] if Arc::ptr_eq(only, &b)));
        assert!(matches!(added[..], [only] if Arc::ptr_eq(only, &twin)));
        assert_eq!(Difference::between(&before, &before).all().count(), 0);
    }
}
