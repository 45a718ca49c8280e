//! Which NOTIFYs a change owes (TS 24.229 5.4.2.1.2).
//!
//! One is in flight for each subscription. What happens meanwhile gathers in its [`PendingChanges`], and
//! goes out as one document when the watcher has answered.

use std::sync::Arc;

use super::{authorisation, view::View};
use crate::{
    model::{
        catalog::peer::Peer,
        change::Change,
        delivery::{Message, Notify},
        reactor::{Reactor, Stage},
        subscription::{PendingChanges, RegSubscription, Watcher},
    },
    xml::reginfo::Reginfo,
};

/// A NOTIFY and its body.
type Owed = (Notify, Vec<u8>);

pub struct Notifier {
    pub domain: String,
}

impl Reactor for Notifier {
    fn stage(&self) -> Stage {
        Stage::Watchers
    }

    fn react(&self, change: &mut Change) {
        for stored in std::mem::take(&mut change.after.reg_subscriptions) {
            let (notifies, next) = self.review(change, stored);
            for (notify, body) in notifies {
                change.send(Message::Notify(notify), body);
            }
            change.after.reg_subscriptions.extend(next);
        }
    }
}

impl Notifier {
    /// The NOTIFYs that are owed now, and the subscription unless it ends.
    fn review(
        &self,
        change: &Change,
        stored: Arc<RegSubscription>,
    ) -> (Vec<Owed>, Option<Arc<RegSubscription>>) {
        let (before, after) = (
            View::new(&change.before, &stored.resource),
            View::new(&change.after, &stored.resource),
        );
        let peer = match &stored.watcher {
            Watcher::Peer(id) => change.catalog.peer(id),
            _ => None,
        };
        let check = |resource| {
            authorisation::check(&change.after, &change.catalog, resource, &stored.watcher)
        };
        let is_over = before.is_registered()
            && !after.is_registered()
            && !peer.is_some_and(|peer| peer.persistent_subscriptions);
        let reason = match change
            .after
            .identity(&stored.resource)
            .filter(|resource| !resource.barred)
            .map(check)
        {
            Some(Err(_)) => Some("rejected"),
            _ if is_over => Some("noresource"),
            None => Some("noresource"),
            _ => (stored.expires_at <= change.at).then_some("timeout"),
        };
        let fresh = after.changes_since(&before, change);
        if reason.is_none() && fresh.is_empty() && (stored.in_flight || stored.pending.is_empty()) {
            return (Vec::new(), Some(stored));
        }
        let mut subscription = RegSubscription::clone(&stored);
        let mut notifies = Vec::new();
        // One document cannot show a contact as both ended and back, so the ending goes first.
        if subscription.pending.would_be_hidden_by(&fresh) {
            notifies.push(self.notify(&mut subscription, Some(&before), peer, None, change));
        }
        subscription.pending.add(fresh);
        if reason.is_some() || !subscription.in_flight {
            let view = Some(&after).filter(|_| reason != Some("rejected"));
            notifies.push(self.notify(&mut subscription, view, peer, reason, change));
        }
        (notifies, reason.is_none().then(|| Arc::new(subscription)))
    }

    /// Without a view it has no body.
    fn notify(
        &self,
        subscription: &mut RegSubscription,
        view: Option<&View>,
        peer: Option<&Peer>,
        reason: Option<&str>,
        change: &Change,
    ) -> Owed {
        let pending: PendingChanges = std::mem::take(&mut subscription.pending);
        let may_be_partial =
            peer.is_some_and(|peer| peer.partial_notifications) && !subscription.has_missed_one;
        let is_full = pending.asked || reason == Some("timeout") || !may_be_partial;
        let body = view.map(|view| {
            let document = Reginfo {
                version: subscription.version,
                is_full,
                registrations: view.registrations(&pending, is_full),
            };
            // RFC 5628 section 5: temporary GRUUs are for those who could register the identity.
            let set_of = |uri| change.before.identity(uri).map(|identity| identity.set());
            let is_owner = match &subscription.watcher {
                Watcher::User(uri) => set_of(uri) == set_of(&subscription.resource),
                _ => false,
            };
            document.write(is_owner, change.at)
        });
        subscription.version = subscription.version.saturating_add(1);
        subscription.dialog.local_cseq = subscription.dialog.local_cseq.saturating_add(1);
        (subscription.in_flight, subscription.has_missed_one) = (true, false);
        let RegSubscription { dialog, event_id, content_type, icid, expires_at, .. } =
            &*subscription;
        let state = match reason {
            Some(reason) => format!("terminated;reason={reason}"),
            None => format!("active;expires={}", expires_at.seconds_left(change.at)),
        };
        let headers = [
            ("Event", Some(event_id.as_ref().map_or("reg".into(), |id| format!("reg;id={id}")))),
            ("Subscription-State", Some(state)),
            (
                "P-Charging-Vector",
                icid.as_ref().map(|icid| format!("icid-value={icid};orig-ioi={}", self.domain)),
            ),
            ("Content-Type", body.as_ref().map(|_| content_type.clone())),
        ];
        let headers =
            headers.into_iter().filter_map(|(name, value)| Some((name.into(), value?))).collect();
        (Notify { dialog: dialog.clone(), headers }, body.unwrap_or_default().into())
    }
}
