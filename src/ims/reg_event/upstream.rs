//! The broker's own subscription to the S-CSCF, held while anyone watches (MSF agreement 3.1.6).

use std::sync::Arc;

use foldhash::HashSet;

use super::RegEvent;
use crate::{
    model::{
        change::{Cause, Change},
        delivery,
        delivery::Delivery,
        identity::Identity,
        part::{Difference, Part, Sets},
        reactor::{Reactor, Stage},
        registration::{
            Grant, Registration, Upstream,
            binding::{Ending, MAX_BINDINGS},
            dialog::StoredDialog,
        },
        role::Role,
        subscription::RegSubscription,
        text::{Id, fingerprint},
        time::Timestamp,
    },
    sip,
    sip::{Header, Incoming, Message, Method, Rejection},
    store,
    xml::reginfo::{Reginfo, State},
};

const EXPIRES: u32 = 7200;
/// In seconds: the wait after a refusal, and the most that an answer can take.
const RETRY: u32 = 600;

/// Opens, refreshes and ends that subscription.
pub struct UpstreamSubscriber;

impl Reactor for UpstreamSubscriber {
    fn stage(&self) -> Stage {
        Stage::UpstreamSubscriptions
    }

    fn keeps(&self) -> Part {
        Part::Registrations
    }

    fn reads(&self) -> &'static [Part] {
        &[Part::Provisioned, Part::Assignments, Part::RegSubscriptions]
    }

    fn react(&self, change: &mut Change) {
        for (ended, _) in change.endings.clone() {
            unsubscribe(change, &ended);
        }
        for (stored, is_watched) in concerned(change) {
            let stored = &*stored;
            let counts = || {
                let in_force = change.after.in_force(&stored.implicit_set);
                in_force.is_some_and(|registration| registration.id == stored.id)
            };
            let grant = stored.active.as_ref().filter(|_| is_watched && counts());
            let upstream = match (grant, &stored.upstream) {
                (None, None) => continue,
                (Some(_), Some(upstream)) if upstream.due_at > change.at => continue,
                (None, Some(_)) => {
                    unsubscribe(change, stored);
                    None
                }
                (Some(grant), earlier) => {
                    let established =
                        earlier.clone().filter(|earlier| !earlier.dialog.remote_tag.is_empty());
                    established.or_else(|| open(change, stored, grant)).map(|mut upstream| {
                        upstream.dialog.local_cseq += 1;
                        upstream.due_at = change.at.plus_seconds(RETRY);
                        change.send(
                            delivery::Message::Subscribe {
                                dialog: upstream.dialog.clone(),
                                expires: EXPIRES,
                            },
                            Vec::new(),
                        );
                        upstream
                    })
                }
            };
            change.store_registration(Registration { upstream, ..Registration::clone(stored) });
        }
    }
}

/// The broker's registrations that the change can concern, each with whether anyone watches it.
fn concerned(change: &Change) -> Vec<(Arc<Registration>, bool)> {
    let (before, after) = (&*change.before, &change.after);
    let mut told = after.registrations.iter().filter(|one| one.source == Role::Broker).peekable();
    if told.peek().is_none() {
        return Vec::new();
    }
    let set_of = |watcher: &RegSubscription| Some(after.identity(&watcher.resource)?.set());
    let mut sets = change.touched_sets();
    if let Sets::Only(sets) = &mut sets {
        let watchers = Difference::of(&before.reg_subscriptions, &after.reg_subscriptions);
        sets.extend(watchers.all().filter_map(set_of).map(Into::into));
    }
    // The watchers are read only as far as is needed, and only once.
    let mut unread = after.reg_subscriptions.iter().filter_map(|watcher| set_of(watcher));
    let mut watched = HashSet::default();
    let mut is_watched = |set: &str| {
        watched.contains(set)
            || unread.any(|other| {
                watched.insert(other);
                other == set
            })
    };
    told.filter(|one| sets.contains(&one.implicit_set) || change.is_due(one.due_at()))
        .map(|one| (one.clone(), is_watched(&one.implicit_set)))
        .collect()
}

fn open(change: &Change, registration: &Registration, grant: &Grant) -> Option<Upstream> {
    let members = change.after.unbarred_in(&registration.implicit_set);
    let resource =
        members.min_by_key(|member| member.uri.key() != grant.identity.key())?.uri.to_string();
    let name = |purpose| {
        fingerprint(&format!("{purpose} {} {} {}", registration.id, registration.cseq, change.at.0))
    };
    let dialog = StoredDialog {
        port: Role::Broker,
        call_id: name("call"),
        local_tag: name("tag"),
        remote_tag: String::new(),
        local_uri: String::new(),
        remote_uri: resource.clone(),
        remote_target: resource,
        route_set: vec![format!("{};lr", grant.scscf_name)],
        local_cseq: 0,
        remote_cseq: 0,
        flow: None,
    };
    Some(Upstream { dialog, due_at: change.at, version: None, departure_at: None })
}

fn unsubscribe(change: &mut Change, registration: &Registration) {
    if let Some(Upstream { dialog, .. }) =
        registration.upstream.as_ref().filter(|upstream| !upstream.dialog.remote_tag.is_empty())
    {
        let dialog = StoredDialog { local_cseq: dialog.local_cseq + 1, ..dialog.clone() };
        change.send(delivery::Message::Subscribe { dialog, expires: 0 }, Vec::new());
    }
}

/// The registration whose subscription has this dialog, taken apart for editing.
fn holder(change: &Change, call_id: &str, local_tag: &str) -> Option<(Registration, Upstream)> {
    change.after.registrations.iter().find_map(|stored| {
        let upstream = stored.upstream.as_ref().filter(|upstream| {
            upstream.dialog.call_id == call_id && upstream.dialog.local_tag == local_tag
        })?;
        Some((Registration::clone(stored), upstream.clone()))
    })
}

/// A 2xx and a NOTIFY both establish the dialog, whichever comes first (RFC 6665 4.1.2.4).
fn establish(dialog: &mut StoredDialog, message: &Message) {
    let is_response = message.status().is_some();
    if dialog.remote_tag.is_empty() {
        dialog.remote_tag = message
            .tag(if is_response { Header::To } else { Header::From })
            .unwrap_or_default()
            .into();
        let mut routes: Vec<_> = message.uris(Header::RecordRoute).map(String::from).collect();
        if is_response {
            routes.reverse();
        }
        if message.address(Header::Contact).is_some() {
            dialog.route_set = routes;
        }
    }
    if let Some(contact) = message.address(Header::Contact) {
        dialog.remote_target = contact.uri.into();
    }
}

fn refresh_at(change: &Change, granted: u32) -> Timestamp {
    change.at.plus_seconds((granted / 2).max(granted.saturating_sub(RETRY)).max(1))
}

/// The subscription is gone, and a new one is tried after so many seconds.
fn lose(upstream: &mut Upstream, change: &Change, seconds: u32) {
    upstream.dialog.remote_tag.clear();
    (upstream.version, upstream.due_at) = (None, change.at.plus_seconds(seconds));
}

impl RegEvent {
    pub async fn subscribe_upstream(
        &self,
        delivery: &Delivery,
        dialog: &StoredDialog,
        expires: u32,
    ) {
        let headers = [
            (Header::Event, "reg".into()),
            (Header::Accept, "application/reginfo+xml".into()),
            (Header::Expires, expires.to_string()),
        ];
        let outcome =
            self.endpoint.request_in(&dialog.into(), Method::Subscribe, &headers, &[]).await;
        let accepted = outcome
            .as_ref()
            .ok()
            .filter(|response| response.is_success() && response.expires(None) != Some(0));
        if accepted.is_none() && expires > 0 {
            let why = outcome.as_ref().map_or_else(ToString::to_string, |response| {
                format!("it answered {}", response.code())
            });
            self.observer.delivery_failed(
                delivery,
                format!("the S-CSCF's reg event cannot be followed: {why}"),
            );
        }
        let conclude = |change: &mut Change| {
            let Some((registration, mut upstream)) =
                holder(change, &dialog.call_id, &dialog.local_tag)
            else {
                return Ok(());
            };
            match accepted {
                // A NOTIFY has ended it meanwhile.
                Some(_)
                    if upstream.dialog.remote_cseq > 0 && upstream.dialog.remote_tag.is_empty() => {
                }
                Some(response) => {
                    establish(&mut upstream.dialog, response);
                    let granted = response.expires(None).unwrap_or(expires).min(expires);
                    upstream.due_at = refresh_at(change, granted);
                }
                // A refresh that fails is followed by a new subscription at once.
                None => lose(
                    &mut upstream,
                    change,
                    if dialog.remote_tag.is_empty() { RETRY } else { 0 },
                ),
            }
            change.store_registration(Registration { upstream: Some(upstream), ..registration });
            Ok::<_, store::Error>(())
        };
        if let Err(error) =
            self.subscribers.update(&delivery.subscriber, Cause::Upstream, conclude).await
        {
            tracing::error!(%error, "the answer to a SUBSCRIBE could not be stored");
        }
    }

    /// The subscriber that a NOTIFY is about.
    pub async fn admit_notify(&self, incoming: &Incoming) -> Result<Id, Rejection> {
        let address = incoming.source.address.ip();
        let is_cscf = self.subscribers.catalog().cscfs_at(address).next().is_some();
        let user = incoming
            .request
            .address(Header::From)
            .and_then(|from| Identity::parse(from.uri).ok())
            .filter(|_| is_cscf);
        let Some(user) = user else { return Err(super::no_such_subscription()) };
        Ok(self
            .subscribers
            .find_identity(&user)
            .await?
            .ok_or_else(super::no_such_subscription)?
            .0
            .id)
    }

    pub async fn notified(&self, incoming: Incoming, subscriber: &Id) {
        match self
            .subscribers
            .update(subscriber, Cause::Upstream, |change| take_notify(change, &incoming.request))
            .await
        {
            Ok(_committed) => incoming.accept(&sip::token(), &[]),
            Err(rejection) => incoming.reject(&rejection),
        }
    }
}

fn take_notify(change: &mut Change, notify: &Message) -> Result<(), Rejection> {
    let state = notify.header(Header::SubscriptionState).unwrap_or_default().to_ascii_lowercase();
    let is_last = state.starts_with("terminated");
    let named = (
        notify.header(Header::CallId).unwrap_or_default(),
        notify.tag(Header::To).unwrap_or_default(),
    );
    let Some((mut registration, mut upstream)) = holder(change, named.0, named.1) else {
        // That is the answer to our own ending of it.
        return if is_last { Ok(()) } else { Err(super::no_such_subscription()) };
    };
    if notify.cseq() < upstream.dialog.remote_cseq {
        return Err(Rejection::new(500, "a NOTIFY with a higher CSeq has been handled"));
    }
    let document =
        (!notify.body().is_empty()).then(|| Reginfo::read(notify.body(), change.at)).transpose();
    let document =
        document.map_err(|why| Rejection::new(400, format!("the body is no reginfo: {why}")))?;
    establish(&mut upstream.dialog, notify);
    upstream.dialog.remote_cseq = notify.cseq().max(1);
    // Some notifiers start above 0, and some never count up, so only a lower version is old.
    let document = document.filter(|new| upstream.version.is_none_or(|known| new.version >= known));
    let mut ending = None;
    if let Some(document) = document {
        if !document.is_full
            && upstream.version.is_none_or(|known| document.version > known.saturating_add(1))
        {
            // RFC 3680 5.2: one was missed, and a refresh brings the full state.
            upstream.due_at = upstream.due_at.min(change.at.plus_seconds(1));
        }
        upstream.version = Some(document.version);
        for grant in registration
            .active
            .iter_mut()
            .chain(registration.attempt.iter_mut().map(|attempt| &mut attempt.grant))
        {
            let known = grant.bindings.len();
            ending = learn(change, grant, &document, &upstream.dialog.remote_uri);
            upstream.departure_at =
                (grant.bindings.len() < known).then_some(change.at).or(upstream.departure_at);
        }
    }
    let left = state.split(';').find_map(|part| part.trim().strip_prefix("expires=")?.parse().ok());
    if let Some(left) =
        left.filter(|left| *left > 0 && change.at.plus_seconds(*left) <= upstream.due_at)
    {
        upstream.due_at = refresh_at(change, left);
    }
    if is_last {
        // RFC 6665 4.1.3: after these two, subscribing again at once is in order.
        let may_return =
            ["reason=timeout", "reason=deactivated"].iter().any(|reason| state.contains(reason));
        lose(&mut upstream, change, if may_return { 5 } else { RETRY });
    }
    registration.upstream = Some(upstream);
    match ending {
        Some(ending) => change.end_registration(&registration, ending),
        None => change.store_registration(registration),
    }
    Ok(())
}

/// Takes in the contacts of the identity that was subscribed to, and says if its registration has
/// ended. They are matched by URI, since Kamailio changes the id of a contact that ends.
fn learn(
    change: &mut Change,
    grant: &mut Grant,
    document: &Reginfo,
    resource: &str,
) -> Option<Ending> {
    let resource = Identity::parse(resource).ok()?;
    let info = document.registrations.iter().find(|info| info.aor.key() == resource.key())?;
    let earlier = grant.bindings.clone();
    if document.is_full && info.state == State::Active {
        grant.bindings.clear();
    }
    for (contact, ending) in &info.contacts {
        let known = earlier.iter().find(|old| old.is_replaced_by(contact));
        grant.bindings.retain(|old| {
            !old.is_replaced_by(contact) || (ending.is_some() && old.uri != contact.uri)
        });
        if let Some(ending) = ending {
            change.contact_endings.extend(known.map(|known| (known.id(), *ending)));
            continue;
        }
        let mut binding = contact.clone();
        binding.expires_at = binding
            .expires_at
            .min(grant.expires_at.max(change.at.plus_seconds(EXPIRES)))
            .max(change.at.plus_seconds(1));
        if let Some(known) = known {
            (binding.registered_at, binding.path) = (known.registered_at, known.path.clone());
            // The watchers are not told the same state twice.
            let drift = binding
                .expires_at
                .since(known.expires_at)
                .max(known.expires_at.since(binding.expires_at));
            binding.expires_at =
                if drift.as_secs() < 2 { known.expires_at } else { binding.expires_at };
        }
        grant.bindings.push(binding);
    }
    grant.bindings.truncate(MAX_BINDINGS);
    let last_event = info.contacts.iter().rev().find_map(|(_, ending)| *ending);
    (info.state != State::Active).then(|| last_event.unwrap_or(Ending::Deactivated))
}
