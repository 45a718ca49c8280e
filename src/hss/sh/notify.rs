//! Which PNRs a change owes (TS 29.328 6.1.4).

use std::sync::Arc;

use super::{data::View, device_data::add_reachability, touched::Touched};
use crate::{
    model::{
        catalog::document::Kind,
        change::{Cause, Change},
        delivery::{DiameterRequest, PushNotification, Queue},
        part::Part,
        reactor::{Reactor, Stage},
        subscriber::repository::{SCIM_PROFILE, next_sequence_number},
        subscription::{
            DataKey, ShSubscription, UserIdentity,
            data_reference::{DataReference, Operation},
        },
        text::Id,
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

    fn keeps(&self) -> Part {
        Part::ShSubscriptions
    }

    fn reads(&self) -> &'static [Part] {
        &[
            Part::Provisioned,
            Part::IdentityStates,
            Part::PrivateStates,
            Part::Repository,
            Part::Registrations,
            Part::Assignments,
            Part::Attachments,
        ]
    }

    fn react(&self, change: &mut Change) {
        if change.after.sh_subscriptions.is_empty() {
            return;
        }
        let (touched, all) = (Touched::by(change), &change.after.sh_subscriptions);
        if !all.iter().any(|one| touched.concerns(one) || change.is_due(one.expires_at)) {
            return;
        }
        let goes_on = |subscription: &&Arc<ShSubscription>| {
            let (id, reference) = (&subscription.addressee.peer, subscription.data.reference());
            let is_allowed = match change.catalog.peer(id) {
                Some(peer) => peer.may(Operation::Subscribe, reference),
                None => change.catalog.lacks(Kind::Peer, id),
            };
            is_allowed && !change.is_due(subscription.expires_at)
        };
        let mut all: Subscriptions = all.iter().filter(goes_on).cloned().collect();
        all.sort_by(|one, other| holder(one).cmp(&holder(other)));
        let (mut notifications, mut kept) = (Vec::new(), Vec::new());
        for held in all.chunk_by(|one, other| holder(one) == holder(other)) {
            let (owed, remaining) = review(change, &touched, held.to_vec());
            notifications.extend(owed);
            kept.extend(remaining);
        }
        change.after.sh_subscriptions = kept.into();
        // The schema has no way to say that some kinds of data are gone.
        for (concerned, data) in notifications.into_iter().filter(|(_, data)| !data.is_empty()) {
            send(change, &concerned, data);
        }
    }
}

fn holder(subscription: &ShSubscription) -> (&Id, &str) {
    (&subscription.addressee.peer, subscription.addressee.user.key())
}

/// What one peer is owed about one identity, and which of its subscriptions go on.
fn review(
    change: &Change,
    touched: &Touched,
    held: Subscriptions,
) -> (Vec<(Subscriptions, ShData)>, Subscriptions) {
    let concerned = held.iter().find(|one| touched.concerns(one));
    let Some(user) = concerned.map(|one| one.addressee.user.clone()) else {
        return (Vec::new(), held);
    };
    let Some(view) = View::new(&change.after, &change.catalog, &user, change.at) else {
        return (Vec::from_iter(deletion(change, &user).map(|data| (held, data))), Vec::new());
    };
    let names_sets =
        held.iter().filter(|one| matches!(one.data, DataKey::ImsPublicIdentity(_))).count() > 1;
    let (mut notifications, mut kept) = (Vec::<(Subscriptions, ShData)>::new(), Vec::new());
    for subscription in held {
        if !touched.concerns(&subscription) || view.is_pending_state(&subscription.data) {
            kept.push(subscription);
            continue;
        }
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
            && change.backed_up.contains(&Queue::Peer(subscription.addressee.peer.clone()))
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
    let gone = match user {
        UserIdentity::Public(identity) => Vec::from_iter(change.before.identity(identity)),
        _ => change
            .before
            .identities()
            .iter()
            .filter(|old| !old.barred && change.after.identity(&old.uri).is_none())
            .collect(),
    };
    let gone: Vec<_> = gone.into_iter().map(|old| (old.uri.clone(), old.psi.is_some())).collect();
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
    change.send(DiameterRequest::PushNotification(notification).into(), data.into_xml().into());
}
