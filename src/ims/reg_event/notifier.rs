//! Which NOTIFYs a change owes (TS 24.229 5.4.2.1.2).
//!
//! One is in flight for each subscription. What happens meanwhile gathers in its [`PendingChanges`], and
//! goes out as one document when the watcher has answered.

use std::{rc::Rc, sync::Arc};

use foldhash::HashMap;

use super::{
    authorisation,
    view::{View, watched_set},
};
use crate::{
    model::{
        catalog::document::Kind,
        catalog::peer::Peer,
        change::Change,
        delivery::{Message, Notify},
        part::{Part, Sets},
        reactor::{Reactor, Stage},
        subscription::{PendingChanges, RegSubscription, Watcher},
        text::Id,
    },
    xml::reginfo::Registrations,
};

/// How many documents of one set are kept for further watchers. Most are owed one of the same few.
const KEPT_DOCUMENTS: usize = 8;
/// In bytes. A shorter document is cheaper to copy for each watcher than to store apart.
const SHARED_FROM: usize = 8 << 10;
/// A change with more entries than this is not copied into each watcher's pending changes.
const MAX_PENDING: usize = 64;
/// The answers of more watchers are always stored. The wait for that commit is what gathers them,
/// and each one alone would go through all the subscriptions.
const FEW: usize = 8;

/// The start of a document, and its tail if that is shared.
type Body = (String, Option<Arc<str>>);

pub struct Notifier {
    pub domain: String,
}

impl Reactor for Notifier {
    fn stage(&self) -> Stage {
        Stage::Watchers
    }

    fn keeps(&self) -> Part {
        Part::RegSubscriptions
    }

    fn reads(&self) -> &'static [Part] {
        &[Part::Provisioned, Part::Visit, Part::Registrations, Part::Assignments]
    }

    fn react(&self, change: &mut Change) {
        if change.after.reg_subscriptions.is_empty() {
            return;
        }
        let mut all = std::mem::take(&mut change.after.reg_subscriptions);
        let (sets, mut audiences, mut owed) =
            (change.touched_sets(), HashMap::default(), Vec::new());
        all.retain_mut(|stored| {
            let is_at_rest = stored.expires_at > change.at
                && (stored.pending.is_empty() || change.is_in_flight(stored));
            if is_at_rest && sets.is_empty() {
                return true;
            }
            let seen = [&*change.before, &change.after]
                .map(|record| watched_set(record, &stored.resource));
            if is_at_rest && seen.iter().all(|set| set.is_some_and(|set| !sets.contains(set))) {
                return true;
            }
            let audience =
                audiences.entry(seen).or_insert_with(|| Audience::new(change, &self.domain, seen));
            // Nothing else can take a watcher's right away.
            let is_reprovisioned = matches!(sets, Sets::All);
            (is_at_rest && audience.fresh.is_empty() && !is_reprovisioned)
                || audience.review(stored, &mut owed)
        });
        change.after.reg_subscriptions = all;
        for (notify, (start, tail)) in owed {
            change.send_with_tail(Message::Notify(notify), start.into(), tail);
        }
    }
}

/// What the watchers of one set have in common, which is worked out once for them all.
struct Audience<'a> {
    change: &'a Change,
    domain: &'a str,
    before: View<'a>,
    after: View<'a>,
    fresh: Rc<PendingChanges>,
    /// The pending changes of the latest watcher that had some, and those with `fresh` added.
    merged: Option<(PendingChanges, Rc<PendingChanges>)>,
    /// Whether each peer may still watch.
    rights: HashMap<Id, bool>,
    documents: Vec<(Content, Registrations)>,
}

#[derive(Clone, Copy, PartialEq)]
enum Moment {
    Before,
    After,
}

/// All that a document depends on, but for its version.
struct Content {
    moment: Moment,
    is_full: bool,
    is_owner: bool,
    pending: Rc<PendingChanges>,
}

impl PartialEq for Content {
    fn eq(&self, other: &Self) -> bool {
        (self.moment, self.is_full, self.is_owner) == (other.moment, other.is_full, other.is_owner)
            && (Rc::ptr_eq(&self.pending, &other.pending) || self.pending == other.pending)
    }
}

impl<'a> Audience<'a> {
    fn new(change: &'a Change, domain: &'a str, [earlier, present]: [Option<&'a str>; 2]) -> Self {
        let (before, after) =
            (View::new(&change.before, earlier), View::new(&change.after, present));
        let fresh = Rc::new(after.changes_since(&before, change));
        let (rights, documents) = Default::default();
        Self { change, domain, before, after, fresh, merged: None, rights, documents }
    }

    /// Adds the NOTIFYs that are owed now, each with its body, and says whether the subscription
    /// goes on.
    fn review(
        &mut self,
        stored: &mut Arc<RegSubscription>,
        owed: &mut Vec<(Notify, Body)>,
    ) -> bool {
        let (reason, mut is_in_flight) =
            (self.reason_to_end(stored), self.change.is_in_flight(stored));
        if reason.is_none() && self.fresh.is_empty() && (is_in_flight || stored.pending.is_empty())
        {
            return true;
        }
        let subscription = Arc::make_mut(stored);
        // One document cannot show a contact as both ended and back, so the ending goes first.
        if subscription.pending.would_be_hidden_by(&self.fresh) {
            let pending = std::mem::take(&mut subscription.pending).into();
            let body = self.document(subscription, Moment::Before, pending, None);
            owed.push(next_notify(subscription, Some(body), None, self.domain, self.change));
            is_in_flight = true;
        }
        if reason.is_none() && is_in_flight && self.postpone(&mut subscription.pending) {
            return true;
        }
        let pending = self.with_fresh(std::mem::take(&mut subscription.pending));
        let body = (reason != Some("rejected"))
            .then(|| self.document(subscription, Moment::After, pending, reason));
        owed.push(next_notify(subscription, body, reason, self.domain, self.change));
        reason.is_none()
    }

    /// `false` if the change is large and the full state would not show it. Its NOTIFY then
    /// queues behind the one in flight.
    fn postpone(&self, pending: &mut PendingChanges) -> bool {
        match self.fresh.len() {
            ..=MAX_PENDING => pending.add(&self.fresh),
            _ if self.fresh.shows_in_full_state() => pending.asked = true,
            _ => return false,
        }
        true
    }

    fn with_fresh(&mut self, pending: PendingChanges) -> Rc<PendingChanges> {
        match &self.merged {
            _ if pending.is_empty() => self.fresh.clone(),
            Some((known, merged)) if *known == pending => merged.clone(),
            _ => {
                let mut merged = pending.clone();
                merged.add(&self.fresh);
                self.merged.insert((pending, merged.into())).1.clone()
            }
        }
    }

    /// As Subscription-State gives it.
    fn reason_to_end(&mut self, subscription: &RegSubscription) -> Option<&'static str> {
        let (Change { after, catalog, at, .. }, watcher) = (self.change, &subscription.watcher);
        let resource =
            after.identity(&subscription.resource).filter(|resource| !after.is_barred(resource));
        let Some(resource) = resource else { return Some("noresource") };
        let check = || authorisation::check(after, catalog, resource, watcher).is_ok();
        let may_watch = match watcher {
            Watcher::Peer(id) if catalog.lacks(Kind::Peer, id) => true,
            Watcher::Peer(id) => *self.rights.entry(id.clone()).or_insert_with(check),
            _ => check(),
        };
        let is_over = self.before.is_registered()
            && !self.after.is_registered()
            && !self.peer(watcher).is_some_and(|peer| peer.persistent_subscriptions);
        match (may_watch, is_over) {
            (false, _) => Some("rejected"),
            (true, true) => Some("noresource"),
            (true, false) => (subscription.expires_at <= *at).then_some("timeout"),
        }
    }

    fn peer(&self, watcher: &Watcher) -> Option<&'a Peer> {
        match watcher {
            Watcher::Peer(id) => self.change.catalog.peer(id),
            _ => None,
        }
    }

    fn document(
        &mut self,
        subscription: &RegSubscription,
        moment: Moment,
        pending: Rc<PendingChanges>,
        reason: Option<&str>,
    ) -> Body {
        let RegSubscription { watcher, resource, version, has_missed_one, .. } = subscription;
        let may_be_partial =
            self.peer(watcher).is_some_and(|peer| peer.partial_notifications) && !has_missed_one;
        let is_full = pending.asked || reason == Some("timeout") || !may_be_partial;
        // RFC 5628 section 5: temporary GRUUs are for those who could register the identity.
        let set_of = |uri| self.change.before.identity(uri).map(|identity| identity.set());
        let is_owner = matches!(watcher, Watcher::User(uri) if set_of(uri) == set_of(resource));
        let content = Content { moment, is_full, is_owner, pending };
        let has_others = self.change.before.reg_subscriptions.len() > 1;
        let body = |written: &Registrations| match written.document(*version, is_full) {
            (start, tail) if has_others && tail.len() >= SHARED_FROM => (start, Some(tail.clone())),
            (start, tail) => (start + tail, None),
        };
        if let Some((_, written)) = self.documents.iter().find(|(known, _)| *known == content) {
            return body(written);
        }
        let view = if moment == Moment::Before { &self.before } else { &self.after };
        let registrations = view.registrations(&content.pending, is_full);
        let written = Registrations::write(&registrations, is_owner, self.change.at);
        let document = body(&written);
        self.documents.truncate(KEPT_DOCUMENTS - 1);
        self.documents.insert(0, (content, written));
        document
    }
}

/// Counts one more NOTIFY in the subscription, and makes it.
fn next_notify(
    subscription: &mut RegSubscription,
    body: Option<Body>,
    reason: Option<&str>,
    domain: &str,
    change: &Change,
) -> (Notify, Body) {
    subscription.version = subscription.version.saturating_add(1);
    subscription.dialog.local_cseq = subscription.dialog.local_cseq.saturating_add(1);
    subscription.in_flight |= change.lanes.is_none() || change.before.reg_subscriptions.len() > FEW;
    subscription.has_missed_one = false;
    let RegSubscription { dialog, event_id, content_type, icid, expires_at, .. } = &*subscription;
    let state = match reason {
        Some(reason) => format!("terminated;reason={reason}"),
        None => format!("active;expires={}", expires_at.seconds_left(change.at)),
    };
    let headers = [
        ("Event", Some(event_id.as_ref().map_or("reg".into(), |id| format!("reg;id={id}")))),
        ("Subscription-State", Some(state)),
        (
            "P-Charging-Vector",
            icid.as_ref().map(|icid| format!("icid-value={icid};orig-ioi={domain}")),
        ),
        ("Content-Type", body.as_ref().map(|_| content_type.clone())),
    ];
    let headers =
        headers.into_iter().filter_map(|(name, value)| Some((name.into(), value?))).collect();
    (Notify { dialog: dialog.clone(), headers }, body.unwrap_or_default())
}
