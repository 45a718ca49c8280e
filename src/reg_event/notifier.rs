//! Which NOTIFYs a change owes (TS 24.229 5.4.2.1.2).

use std::sync::Arc;

use super::authorisation;
use crate::{
    model::{
        change::{Change, Reactor},
        delivery::{Message, Notify},
        record::Record,
        registration::{Binding, Ending, Grant},
        subscription::{RegSubscription, Watcher},
        uri::Identity,
    },
    xml::reginfo::{self, ContactEvent, RegistrationInfo, State},
};

pub struct Notifier {
    pub domain: String,
}

/// What a watcher can see of an implicit set.
#[derive(Default)]
struct View<'a> {
    set: &'a str,
    identities: Vec<&'a Identity>,
    grant: Option<&'a Grant>,
}

impl<'a> View<'a> {
    fn new(record: &'a Record, resource: &Identity) -> Self {
        let Some(resource) = record.identity(resource).filter(|resource| !resource.barred) else {
            return Self::default();
        };
        let set = resource.set();
        let identities = record.unbarred_in(set).map(|identity| &identity.uri).collect();
        Self { set, identities, grant: record.grant(set) }
    }

    /// `None` unless the identity is registered.
    fn bindings_of(&self, identity: &Identity) -> Option<&'a [Binding]> {
        let grant = self.grant.filter(|_| self.lists(identity));
        grant.map(|grant| &grant.bindings[..])
    }

    fn lists(&self, identity: &Identity) -> bool {
        self.identities.iter().any(|own| own.key() == identity.key())
    }

    fn looks_like(&self, other: &Self) -> bool {
        self.identities == other.identities
            && self.grant.map(|g| &g.bindings) == other.grant.map(|g| &g.bindings)
    }
}

impl Reactor for Notifier {
    fn react(&self, change: &mut Change) {
        for stored in std::mem::take(&mut change.after.reg_subscriptions) {
            let Some((state, body)) = owed(change, &stored) else {
                change.after.reg_subscriptions.push(stored);
                continue;
            };
            let mut subscription = RegSubscription::clone(&stored);
            subscription.version = subscription.version.saturating_add(1);
            subscription.dialog.local_cseq = subscription.dialog.local_cseq.saturating_add(1);
            let RegSubscription { dialog, event_id, content_type, icid, expires_at, .. } =
                &subscription;
            let event = event_id.as_ref().map_or("reg".into(), |id| format!("reg;id={id}"));
            let subscription_state = match state {
                Standing::Active => {
                    format!("active;expires={}", expires_at.seconds_left(change.at))
                }
                Standing::Terminated(reason) => format!("terminated;reason={reason}"),
            };
            let vector =
                icid.as_ref().map(|icid| format!("icid-value={icid};orig-ioi={}", self.domain));
            let headers = [
                ("Event", Some(event)),
                ("Subscription-State", Some(subscription_state)),
                ("P-Charging-Vector", vector),
                ("Content-Type", body.as_ref().map(|_| content_type.clone())),
            ];
            let headers = headers
                .into_iter()
                .filter_map(|(name, value)| Some((name.into(), value?)))
                .collect();
            change.send(
                Message::Notify(Notify { dialog: dialog.clone(), headers }),
                body.unwrap_or_default().into(),
            );
            if state == Standing::Active {
                change.after.reg_subscriptions.push(Arc::new(subscription));
            }
        }
    }
}

#[derive(Clone, Copy, PartialEq)]
enum Standing {
    Active,
    Terminated(&'static str),
}

/// The state of the subscription and the document, if a NOTIFY is owed.
fn owed(
    change: &Change,
    subscription: &Arc<RegSubscription>,
) -> Option<(Standing, Option<String>)> {
    let RegSubscription { resource, watcher, .. } = &**subscription;
    let (before, after) = (View::new(&change.before, resource), View::new(&change.after, resource));
    let check = |resource| authorisation::check(&change.after, &change.catalog, resource, watcher);
    let persistent = match watcher {
        Watcher::Peer(id) => {
            change.catalog.peer(id).is_some_and(|peer| peer.persistent_subscriptions)
        }
        _ => false,
    };
    let just_asked =
        !change.before.reg_subscriptions.iter().any(|old| Arc::ptr_eq(old, subscription));
    let standing =
        match change.after.identity(resource).filter(|resource| !resource.barred).map(check) {
            None => Standing::Terminated("noresource"),
            Some(Err(_)) => return Some((Standing::Terminated("rejected"), None)),
            _ if before.grant.is_some() && after.grant.is_none() && !persistent => {
                Standing::Terminated("noresource")
            }
            _ if subscription.expires_at <= change.at => Standing::Terminated("timeout"),
            _ if just_asked || !before.looks_like(&after) => Standing::Active,
            _ => return None,
        };
    let registrations = registrations(change, &before, &after);
    Some((standing, Some(reginfo::write(subscription.version, &registrations, change.at))))
}

/// The present state, and once more what this change has ended.
fn registrations<'a>(
    change: &Change,
    before: &View<'a>,
    after: &View<'a>,
) -> Vec<RegistrationInfo<'a>> {
    let departed =
        before.identities.iter().filter(|old| before.grant.is_some() && !after.lists(old));
    let describe = |aor: &&'a Identity| {
        let (earlier, present) = (before.bindings_of(aor), after.bindings_of(aor));
        let is_named = after.grant.is_some_and(|grant| grant.identity.key() == aor.key());
        let active = present.unwrap_or_default().iter().map(|binding| {
            let event = match (binding.refreshed && earlier.is_some(), is_named) {
                (true, _) => ContactEvent::Refreshed,
                (false, true) => ContactEvent::Registered,
                (false, false) => ContactEvent::Created,
            };
            (binding, event)
        });
        let is_gone =
            |old: &&Binding| !present.unwrap_or_default().iter().any(|new| new.uri == old.uri);
        let ended = earlier.unwrap_or_default().iter().filter(is_gone).map(|binding| {
            let ending = change.ending(before.set).unwrap_or(match present {
                // The operator took the identity out of the set.
                None => Ending::Rejected,
                Some(_) if binding.expires_at <= change.at => Ending::Expired,
                Some(_) => Ending::Unregistered,
            });
            (binding, ContactEvent::Ended(ending))
        });
        let state = match (earlier, present) {
            (_, Some(_)) => State::Active,
            (Some(_), None) => State::Terminated,
            (None, None) => State::Init,
        };
        RegistrationInfo { aor, state, contacts: active.chain(ended).collect() }
    };
    after.identities.iter().chain(departed).map(describe).collect()
}
