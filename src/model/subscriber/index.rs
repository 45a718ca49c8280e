//! Finds one of a subscriber's identities without looking at the others.

use std::sync::OnceLock;

use super::{PrivateIdentity, PublicIdentity, Subscriber};
use crate::model::text::{Id, PrivateId};

/// So many are searched faster than they are sorted.
const FEW: usize = 8;

/// Made at the first search of a subscriber that is in a record, where it no longer changes.
/// It is no part of the subscriber's value, and a copy, which may be edited, starts without it.
#[derive(Debug, Default)]
pub struct Index(OnceLock<Box<Orders>>);

impl Clone for Index {
    fn clone(&self) -> Self {
        Self::default()
    }
}

impl PartialEq for Index {
    fn eq(&self, _: &Self) -> bool {
        true
    }
}

/// Positions in the lists of identities, each sorted by one key.
#[derive(Debug)]
struct Orders {
    by_key: Vec<usize>,
    by_set: Vec<usize>,
    by_alias_group: Vec<usize>,
    by_private_id: Vec<usize>,
}

fn key(identity: &PublicIdentity) -> &str {
    identity.uri.key()
}

fn alias_group(identity: &PublicIdentity) -> &str {
    identity.alias_group.as_ref().map_or("", Id::as_str)
}

fn private_id(identity: &PrivateIdentity) -> &str {
    identity.id.as_str()
}

/// Those with the same key stay in the order in which they were provisioned.
fn sorted<T>(all: &[T], key_of: impl Fn(&T) -> &str) -> Vec<usize> {
    let mut keys: Vec<_> = all.iter().map(key_of).zip(0..).collect();
    keys.sort_unstable();
    keys.into_iter().map(|(_, position)| position).collect()
}

/// The positions of those with this key. Without an order, all are looked at.
fn positions<'a, T>(
    all: &'a [T],
    order: Option<&'a [usize]>,
    key_of: impl Fn(&T) -> &str + Copy,
    wanted: &str,
) -> impl Iterator<Item = usize> {
    let key_at = move |position: &usize| all.get(*position).map(key_of);
    let unordered = 0..order.map_or(all.len(), |_| 0);
    let order = order.unwrap_or_default();
    let first = order.partition_point(|position| key_at(position) < Some(wanted));
    let is_wanted = move |position: &usize| key_at(position) == Some(wanted);
    unordered.filter(is_wanted).chain(order.iter().skip(first).copied().take_while(is_wanted))
}

/// Only for [`Record`](crate::model::record::Record).
impl Subscriber {
    fn orders(&self) -> Option<&Orders> {
        let (public, private) = (&self.public_identities, &self.private_identities);
        let sort = || {
            Box::new(Orders {
                by_key: sorted(public, key),
                by_set: sorted(public, PublicIdentity::set),
                by_alias_group: sorted(public, alias_group),
                by_private_id: sorted(private, private_id),
            })
        };
        (public.len().max(private.len()) > FEW).then(|| &**self.index.0.get_or_init(sort))
    }

    pub(in crate::model) fn identity(&self, wanted: &str) -> Option<&PublicIdentity> {
        let (all, order) = (&self.public_identities, self.orders().map(|by| &*by.by_key));
        all.get(positions(all, order, key, wanted).next()?)
    }

    pub(in crate::model) fn members(&self, set: &str) -> impl Iterator<Item = &PublicIdentity> {
        let (all, order) = (&self.public_identities, self.orders().map(|by| &*by.by_set));
        positions(all, order, PublicIdentity::set, set).filter_map(|position| all.get(position))
    }

    pub(in crate::model) fn first_in_alias_group(&self, group: &Id) -> Option<&PublicIdentity> {
        let (all, order) = (&self.public_identities, self.orders().map(|by| &*by.by_alias_group));
        all.get(positions(all, order, alias_group, group.as_str()).next()?)
    }

    pub(in crate::model) fn private_identity(&self, id: &str) -> Option<&PrivateIdentity> {
        self.private_identities.get(self.private_position(id)?)
    }

    /// Those of these that it has, each once and in its own order.
    pub(in crate::model) fn private_identities_among(
        &self,
        ids: &[PrivateId],
    ) -> Vec<&PrivateIdentity> {
        let mut found =
            Vec::from_iter(ids.iter().flat_map(|id| self.private_position(id.as_str())));
        found.sort_unstable();
        found.dedup();
        found.into_iter().filter_map(|position| self.private_identities.get(position)).collect()
    }

    fn private_position(&self, id: &str) -> Option<usize> {
        let order = self.orders().map(|by| &*by.by_private_id);
        positions(&self.private_identities, order, private_id, id).next()
    }
}

#[cfg(test)]
mod tests {
    use std::cell::Cell;

    use super::*;

    fn subscriber(count: usize) -> Subscriber {
        let identity = |number: usize| PublicIdentity {
            implicit_set: format!("set{}", number % 3).parse().ok(),
            alias_group: format!("group{}", number % 6).parse().ok(),
            ..PublicIdentity::new(uri(count - number).parse().unwrap(), "p".parse().unwrap(), false)
        };
        Subscriber::new("a".parse().unwrap(), (0..count).map(identity).collect())
    }

    fn uri(number: usize) -> String {
        format!("sip:{number}@example.org")
    }

    #[test]
    fn a_search_finds_what_a_scan_would_in_the_same_order() {
        for subscriber in [FEW, 100].map(subscriber) {
            let all = &subscriber.public_identities;
            for one in all {
                assert_eq!(subscriber.identity(one.uri.key()), Some(one));
                let members = all.iter().filter(|other| other.set() == one.set());
                assert!(subscriber.members(one.set()).eq(members));
                let first = subscriber.first_in_alias_group(one.alias_group.as_ref().unwrap());
                assert_eq!(first, all.iter().find(|other| other.is_alias_of(one)));
            }
            assert_eq!(subscriber.identity(&uri(0)), None);
        }
    }

    #[test]
    fn a_search_among_a_thousand_looks_at_a_dozen() {
        let (all, looks) = (subscriber(1024).public_identities, Cell::new(0));
        let found = positions(
            &all,
            Some(&sorted(&all, key)),
            |identity| {
                looks.set(looks.get() + 1);
                key(identity)
            },
            &uri(1),
        )
        .next();
        assert_eq!(found, Some(1023));
        assert!(looks.get() <= 12, "{looks:?}");
    }

    #[test]
    fn a_copy_that_is_edited_is_sorted_anew() {
        let original = subscriber(100);
        assert!(original.identity(&uri(1)).is_some());
        let mut copy = original.clone();
        copy.public_identities.reverse();
        assert_eq!(copy.identity(&uri(1)), copy.public_identities.first());
    }
}
