//! Which PNRs a change owes (TS 29.328 6.1.4).

use std::{collections::BTreeMap, sync::Arc};

use super::{data::View, device_data::add_reachability};
use crate::{
    model::{
        change::{Cause, Change},
        delivery::{Message, PushNotification},
        reactor::{Reactor, Stage},
        subscriber::repository::{SCIM_PROFILE, next_sequence_number},
        subscription::{
            DataKey, ShSubscription, UserIdentity,
            data_reference::{DataReference, Operation},
        },
    },
    xml::{repository::RepositoryItem, sh_data::ShData},
};

/// How many kinds of data one PNR carries under Notif-Eff, so that it stays within a message.
const MAX_COMBINED: usize = 8;

type Subscriptions = Vec<Arc<ShSubscription>>;

pub struct Notifier;

impl Reactor for Notifier {
    fn stage(&self) -> Stage {
        Stage::ShSubscriptions
    }

    fn react(&self, change: &mut Change) {
        let mut by_addressee = BTreeMap::<_, Subscriptions>::new();
        for subscription in std::mem::take(&mut change.after.sh_subscriptions) {
            let to = &subscription.addressee;
            let peer = change.catalog.peer(&to.peer);
            let is_permitted = peer
                .is_some_and(|peer| peer.may(Operation::Subscribe, subscription.data.reference()));
            if is_permitted && subscription.expires_at.is_none_or(|at| at > change.at) {
                by_addressee
                    .entry((to.peer.clone(), to.user.key().to_owned()))
                    .or_default()
                    .push(subscription);
            }
        }
        for held in by_addressee.into_values() {
            let (notifications, kept) = review(change, held);
            // The schema has no way to say that some kinds of data are gone.
            for (concerned, data) in notifications.into_iter().filter(|(_, data)| !data.is_empty())
            {
                send(change, &concerned, data);
            }
            change.after.sh_subscriptions.extend(kept);
        }
    }
}

/// What one peer is owed about one identity, and which of its subscriptions go on.
fn review(change: &Change, held: Subscriptions) -> (Vec<(Subscriptions, ShData)>, Subscriptions) {
    let Some(user) = held.first().map(|first| first.addressee.user.clone()) else {
        return Default::default();
    };
    let Some(view) = View::new(&change.after, &change.catalog, &user, change.at) else {
        return (Vec::from_iter(deletion(change, &user).map(|data| (held, data))), Vec::new());
    };
    let names_sets =
        held.iter().filter(|one| matches!(one.data, DataKey::ImsPublicIdentity(_))).count() > 1;
    let (mut notifications, mut kept) = (Vec::<(Subscriptions, ShData)>::new(), Vec::new());
    for subscription in held {
        let (digest, exists) = view.digest(&subscription.data);
        let reached = change.reached.as_ref().filter(|(private, _)| match &subscription.data {
            DataKey::Private(DataReference::UeReachabilityForIp, named) => {
                view.device(named.as_ref()) == Some(private)
            }
            _ => false,
        });
        if digest == subscription.digest && reached.is_none() {
            kept.push(subscription);
            continue;
        }
        let is_owed = !wrote_it(change, &subscription);
        let is_deleted = !exists && matches!(subscription.data, DataKey::RepositoryData(_));
        // With the old digest, a later review finds the difference again. Events cannot be put off.
        if is_owed
            && exists
            && reached.is_none()
            && change.backed_up.contains(&subscription.addressee.peer)
        {
            kept.push(subscription);
            continue;
        }
        if !(is_deleted || (is_owed && subscription.one_time)) {
            kept.push(Arc::new(ShSubscription { digest, ..ShSubscription::clone(&subscription) }));
        }
        let to = &subscription.addressee;
        let has_room = |(others, _): &(Subscriptions, ShData)| {
            to.notif_eff
                && others.len() < MAX_COMBINED
                && others.iter().all(|other| other.addressee == *to)
        };
        if is_owed && !notifications.last().is_some_and(has_room) {
            notifications.push(Default::default());
        }
        let Some((concerned, data)) = notifications.last_mut().filter(|_| is_owed) else {
            continue;
        };
        data.names_sets = names_sets;
        match (reached, deleted_item(change, &subscription).filter(|_| is_deleted)) {
            (Some((_, node)), _) => add_reachability(*node, data),
            (_, Some(item)) => data.repository(&item),
            _ => drop(view.add(&subscription.data, data)),
        }
        concerned.push(subscription);
    }
    (notifications, kept)
}

/// A server is not told of its own update, but is of what follows from it.
fn wrote_it(change: &Change, subscription: &ShSubscription) -> bool {
    let is_writable = match &subscription.data {
        DataKey::RepositoryData(indication) => indication.as_str() != SCIM_PROFILE,
        other => other.reference().allows(Operation::Update),
    };
    is_writable
        && matches!(&change.cause, Cause::ShUpdate { peer } if *peer == subscription.addressee.peer)
}

/// Deleted repository data is notified with the sequence number of the deletion.
fn deleted_item(change: &Change, subscription: &ShSubscription) -> Option<RepositoryItem<'static>> {
    let (DataKey::RepositoryData(indication), UserIdentity::Public(identity)) =
        (&subscription.data, &subscription.addressee.user)
    else {
        return None;
    };
    let last = change.before.repository_data(identity, indication)?.sequence_number;
    let sequence_number = next_sequence_number(Some(last));
    Some(RepositoryItem {
        service_indication: indication.clone(),
        sequence_number,
        service_data: None,
    })
}

/// Each peer hears of a deleted identity once, whatever it had subscribed to.
fn deletion(change: &Change, user: &UserIdentity) -> Option<ShData> {
    let gone = change.before.identities().iter().filter(|old| match user {
        UserIdentity::Public(identity) => old.uri.key() == identity.key(),
        _ => !old.barred && change.after.identity(&old.uri).is_none(),
    });
    let gone: Vec<_> = gone.map(|old| (old.uri.clone(), old.psi.is_some())).collect();
    let mut data = ShData::default();
    data.deleted(&gone);
    (!gone.is_empty()).then_some(data)
}

fn send(change: &mut Change, concerned: &[Arc<ShSubscription>], data: ShData) {
    let Some(first) = concerned.first() else { return };
    let ends: Option<Vec<_>> = concerned.iter().map(|one| one.expires_at).collect();
    let notification = PushNotification {
        to: first.addressee.clone(),
        references: concerned.iter().map(|one| one.data.reference()).collect(),
        expires_at: ends.and_then(|ends| ends.into_iter().max()),
    };
    change.send(Message::PushNotification(notification), data.into_xml().into());
}
