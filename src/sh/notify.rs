//! Sh-Notif (TS 29.328 6.1.4): which PNRs a change owes, and their delivery.

use std::{sync::Arc, time::Duration};

use tokio::time::{sleep, timeout};

use super::{Sh, data::View, request::user_identity_avp};
use crate::{
    diameter::{Avp, Message, ResultCode, dictionary::*},
    model::{
        change::{Cause, Change, Reactor},
        data_reference::Operation,
        delivery::{self, Delivery},
        repository::{SCIM_PROFILE, next_sequence_number},
        subscription::{DataKey, ShAddressee, ShSubscription, UserIdentity},
    },
    store::{self, Lane},
    xml::sh_data::ShData,
};

/// How long after its change a PNR is given up.
const PATIENCE: Duration = Duration::from_secs(24 * 60 * 60);
const ANSWER_TIMEOUT: Duration = Duration::from_secs(30);
const RETRY: Duration = Duration::from_secs(1);
const LONGEST_RETRY: Duration = Duration::from_secs(60);

pub struct Notifier;

impl Reactor for Notifier {
    fn react(&self, change: &mut Change) {
        let all = std::mem::take(&mut change.after.sh_subscriptions);
        let mut kept = Vec::new();
        for (index, subscription) in all.iter().enumerate() {
            let ShAddressee { peer, user, .. } = &subscription.addressee;
            let may = |p| {
                change
                    .catalog
                    .peer(p)
                    .is_some_and(|p| p.may(Operation::Subscribe, subscription.data.reference()))
            };
            if !may(peer) || subscription.expires_at.is_some_and(|at| at <= change.at) {
                continue;
            }
            let siblings =
                || all.iter().enumerate().filter(|(_, other)| other.is_held_by(peer, user));
            let (news, next) = match View::new(&change.after, &change.catalog, user) {
                Some(view) => {
                    let sets =
                        siblings().filter(|(_, s)| matches!(s.data, DataKey::ImsPublicIdentity(_)));
                    review(change, &view, subscription, sets.count() > 1)
                }
                // Each peer hears of a deleted identity once, whatever it had subscribed to.
                None => match user {
                    UserIdentity::Public(identity)
                        if siblings().all(|(other, _)| other >= index) =>
                    {
                        (
                            Some(
                                ShData { deleted_identity: Some(identity), ..ShData::default() }
                                    .to_xml(),
                            ),
                            None,
                        )
                    }
                    _ => (None, None),
                },
            };
            if let Some(xml) = news {
                change.send(
                    delivery::Message::PushNotification(subscription.addressee.clone()),
                    xml.into(),
                );
            }
            kept.extend(next);
        }
        change.after.sh_subscriptions = kept;
    }
}

/// The User-Data that a subscription is owed, and the subscription unless it ends.
fn review(
    change: &Change,
    view: &View,
    subscription: &Arc<ShSubscription>,
    several_sets: bool,
) -> (Option<String>, Option<Arc<ShSubscription>>) {
    let ShSubscription { addressee, data: key, .. } = &**subscription;
    let digest = view.digest(key);
    if digest == subscription.digest {
        return (None, Some(subscription.clone()));
    }
    let (mut data, exists) = view.data(std::slice::from_ref(key));
    let mut next = Some(Arc::new(ShSubscription { digest, ..ShSubscription::clone(subscription) }));
    match (key, &addressee.user) {
        (DataKey::RepositoryData(indication), UserIdentity::Public(identity)) => {
            next = next.filter(|_| exists);
            if indication.as_str() != SCIM_PROFILE {
                if matches!(&change.cause, Cause::ShUpdate { peer } if *peer == addressee.peer) {
                    return (None, next);
                }
                let last =
                    change.before.repository_data(identity, indication).map(|d| d.sequence_number);
                for deleted in data.repository.iter_mut().filter(|_| !exists) {
                    deleted.sequence_number = next_sequence_number(last);
                }
            }
        }
        (DataKey::ImsPublicIdentity(set), _) if several_sets => {
            data.identity_sets
                .extend(data.public_identifiers.take().map(|identities| (*set, identities)));
        }
        _ => {}
    }
    (Some(data.to_xml()), next)
}

impl Sh {
    /// Returns when the peer has answered, or when the PNR is given up.
    pub async fn push(&self, delivery: &Delivery, to: &ShAddressee, lane: &Lane) {
        let (peer, user) = (&to.peer, to.user.key());
        let left = (delivery.at + PATIENCE).since(self.store.now());
        match timeout(left, self.push_until_answered(delivery, to)).await {
            Ok(Some(ResultCode::SUCCESS)) => tracing::debug!(%peer, user, "PNR accepted"),
            Ok(Some(ResultCode::USER_UNKNOWN)) => {
                tracing::info!(%peer, user, "the peer does not know the user, so its subscriptions end");
                let forget = |change: &mut Change| {
                    change.after.sh_subscriptions.retain(|s| !s.is_held_by(peer, &to.user));
                    Ok::<_, store::Error>(())
                };
                lane.discard_rest();
                let cause = Cause::ShNotify { peer: peer.clone() };
                if let Err(error) = self.store.update(&delivery.subscriber, cause, forget).await {
                    tracing::error!(%error, "Sh subscriptions could not be removed");
                }
            }
            Ok(Some(code)) => tracing::warn!(%peer, user, "PNR refused with {code}"),
            Ok(None) => {
                tracing::info!(%peer, user, "PNR dropped: the peer has no diameter_host any more")
            }
            Err(_) => tracing::warn!(%peer, user, "PNR given up: the peer took none for a day"),
        }
    }

    async fn push_until_answered(
        &self,
        delivery: &Delivery,
        to: &ShAddressee,
    ) -> Option<ResultCode> {
        let mut pnr: Option<Message> = None;
        let mut pause = RETRY;
        loop {
            let catalog = self.store.catalog();
            let host = |id| catalog.peer(id)?.diameter_host.as_ref().map(|host| host.as_str());
            let destination = host(&to.peer)?;
            let hosts: Vec<_> =
                [destination].into_iter().chain(to.via.as_ref().and_then(host)).collect();
            // The wait ends now and then, since the peer may have been renamed or deleted.
            let Ok(link) = timeout(LONGEST_RETRY, self.server.link(&hosts)).await else { continue };
            let request = pnr.get_or_insert_with(|| self.pnr(delivery, to, destination));
            match timeout(ANSWER_TIMEOUT, link.request(request.clone())).await.ok().flatten() {
                None => request.mark_retransmitted(),
                Some(answer) => match answer.result().unwrap_or(ResultCode::UNABLE_TO_COMPLY) {
                    ResultCode::UNABLE_TO_DELIVER
                    | ResultCode::TOO_BUSY
                    | ResultCode::Base(4000..=4999)
                    | ResultCode::Experimental(4000..=4999) => pnr = None,
                    code => return Some(code),
                },
            }
            sleep(pause).await;
            pause = (pause * 2).min(LONGEST_RETRY);
        }
    }

    fn pnr(&self, delivery: &Delivery, to: &ShAddressee, host: &str) -> Message {
        let mut avps = vec![
            Avp::text(DESTINATION_HOST, host),
            Avp::text(DESTINATION_REALM, &to.realm),
            user_identity_avp(&to.user),
        ];
        avps.extend(to.user_name.as_ref().map(|name| Avp::text(USER_NAME, name.as_str())));
        avps.push(Avp::new(USER_DATA, delivery.body.clone()));
        self.server.origin.request(APPLICATION_SH, PUSH_NOTIFICATION, avps)
    }
}
