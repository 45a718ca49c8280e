//! Which parts of a record a change has touched. What stayed is known by its address.

use std::sync::Arc;

use foldhash::HashSet;

use super::{
    change::{Cause, Change},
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

/// What is in only one of two lists. An item that was edited is in both `removed` and `added`.
pub struct Difference<'a, T> {
    pub removed: Vec<&'a Arc<T>>,
    pub added: Vec<&'a Arc<T>>,
}

impl<'a, T> Difference<'a, T> {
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
        let only_in = |these: &'a [Arc<T>], those: &[Arc<T>]| match those {
            [] | [_] => {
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
    Only(HashSet<String>),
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
            Part::Credentials => differ(&before.credentials, &after.credentials),
            Part::IdentityStates => differ(&before.identity_states, &after.identity_states),
            Part::PrivateStates => {
                self.reached.is_some() || differ(&before.private_states, &after.private_states)
            }
            Part::Repository => differ(&before.repository, &after.repository),
            Part::Registrations => {
                !self.endings.is_empty() || differ(&before.registrations, &after.registrations)
            }
            Part::Assignments => {
                !self.released.is_empty() || differ(&before.assignments, &after.assignments)
            }
            Part::Attachments => differ(&before.attachments, &after.attachments),
            Part::ShSubscriptions => differ(&before.sh_subscriptions, &after.sh_subscriptions),
            Part::RegSubscriptions => differ(&before.reg_subscriptions, &after.reg_subscriptions),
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
            Part::Registrations => record.registrations.iter().any(|one| is_due(one.due_at())),
            Part::Assignments => record.assignments.iter().any(|one| is_due(one.due_at())),
            Part::ShSubscriptions => record.sh_subscriptions.iter().any(|s| is_due(s.expires_at)),
            Part::RegSubscriptions => {
                record.reg_subscriptions.iter().any(|one| one.expires_at <= self.at)
            }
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
        let registrations = Difference::between(&before.registrations, &after.registrations).all();
        let assignments = Difference::between(&before.assignments, &after.assignments).all();
        let sets = (registrations.map(|registration| &registration.implicit_set))
            .chain(assignments.map(|assignment| &assignment.implicit_set));
        Sets::Only(sets.cloned().collect())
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
