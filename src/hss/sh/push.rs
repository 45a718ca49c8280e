//! Delivers a PNR, directly or through a relay, whenever its server can be reached.

use std::{sync::Arc, time::Duration};

use tokio::time::timeout;

use super::{Sh, avps};
use crate::{
    diameter::{Avp, ResultCode, dictionary::*},
    hss::{
        common,
        sender::{Destination, Failure, Persistence, TIME_WAS_UP},
    },
    model::{
        catalog::{peer::Peer, peering::Receiver},
        change::{Cause, Change},
        delivery::{Delivery, PushNotification},
        subscription::{ShAddressee, data_reference::Operation},
        time::Timestamp,
    },
    store,
    store::Lane,
};

const ANSWER_TIMEOUT: Duration = Duration::from_secs(30);

impl Sh {
    /// Returns when the peer has answered, or when the PNR is given up.
    pub async fn push(&self, delivery: &Delivery, notification: &PushNotification, lane: &Lane) {
        let to = &notification.to;
        let (peer, user) = (&to.peer, to.user.key());
        let deadline =
            notification.expires_at.into_iter().fold(delivery.at + self.pnr_lifetime, Ord::min);
        let left = deadline.since(self.clock.now());
        let outcome = match delivery.body.len() {
            _ if left.is_zero() => Err(TIME_WAS_UP),
            ..=common::MAX_USER_DATA => {
                timeout(left, self.push_until_answered(delivery, notification, deadline))
                    .await
                    .unwrap_or(Err(TIME_WAS_UP))
            }
            _ => Err("it is too long"),
        };
        match outcome {
            Ok(ResultCode::SUCCESS) => tracing::debug!(%peer, user, "PNR accepted"),
            Ok(ResultCode::USER_UNKNOWN) => {
                self.observer.delivery_failed(
                    delivery,
                    "the peer does not know the user, so its subscriptions end",
                );
                let forget = |change: &mut Change| {
                    change.after.sh_subscriptions.retain(|s| !s.is_held_by(peer, &to.user));
                    Ok::<_, store::Error>(())
                };
                lane.discard_rest();
                let cause = Cause::ShNotify { peer: peer.clone() };
                if let Err(error) =
                    Box::pin(self.subscribers.update(&delivery.subscriber, cause, forget)).await
                {
                    tracing::error!(%error, "Sh subscriptions could not be removed");
                }
            }
            Ok(code) => self.observer.delivery_failed(delivery, format!("PNR refused with {code}")),
            Err(reason) => {
                self.observer.delivery_failed(delivery, format!("PNR given up: {reason}"))
            }
        }
    }

    async fn push_until_answered(
        &self,
        delivery: &Delivery,
        notification: &PushNotification,
        deadline: Timestamp,
    ) -> Result<ResultCode, &'static str> {
        let PushNotification { to, references, .. } = notification;
        let destination = Destination {
            application: APPLICATION_SH,
            receiver: Receiver::Peer(&to.peer, to.via.as_ref()),
            realm: Some(&to.realm),
        };
        let persistence = Persistence {
            deadline: Some(deadline),
            answer_timeout: ANSWER_TIMEOUT,
            retransmits: true,
        };
        let content = |peer: &Peer| {
            let may = |reference: &_| peer.may(Operation::Subscribe, *reference);
            let avps = references.iter().all(may).then(|| Some(pnr(delivery, to)));
            std::future::ready(avps.ok_or(Failure::Impossible))
        };
        match self.sender.send(destination, PUSH_NOTIFICATION, &persistence, content).await {
            Ok((_, answer)) => Ok(answer.verdict()),
            Err(Failure::GivenUp(reason)) => Err(reason),
            Err(_) => {
                Box::pin(self.notify_again(delivery, notification)).await;
                Err("the peer has lost a permission")
            }
        }
    }

    /// The subscriptions of a combined PNR that are still permitted get one of their own.
    async fn notify_again(
        &self,
        delivery: &Delivery,
        PushNotification { to, references, .. }: &PushNotification,
    ) {
        let forget_digests = |change: &mut Change| {
            for subscription in change.after.sh_subscriptions.iter_mut() {
                if subscription.is_held_by(&to.peer, &to.user)
                    && references.contains(&subscription.data.reference())
                {
                    Arc::make_mut(subscription).digest.clear();
                }
            }
            Ok::<_, store::Error>(())
        };
        if let Err(error) =
            self.subscribers.update(&delivery.subscriber, Cause::Catalog, forget_digests).await
        {
            tracing::error!(%error, "a PNR could not be made anew");
        }
    }
}

fn pnr(delivery: &Delivery, to: &ShAddressee) -> Vec<Avp> {
    let mut all = Vec::from_iter(to.notif_eff.then(|| common::features(avps::NOTIF_EFF)));
    all.push(avps::user_identity(&to.named));
    all.extend(avps::wildcard(to));
    all.extend(to.user_name.as_ref().map(|name| Avp::text(USER_NAME, name.as_str())));
    all.push(Avp::new(USER_DATA, delivery.body.clone()));
    all
}
