//! Delivers a PNR, directly or through a relay, whenever its server can be reached.

use std::{sync::Arc, time::Duration};

use tokio::time::timeout;

use super::{Sh, avps};
use crate::{
    diameter::{Avp, Message, ResultCode, dictionary::*, peer::retry::Retry},
    hss::common,
    model::{
        catalog::document::Kind,
        change::{Cause, Change},
        delivery::{Delivery, PushNotification},
        subscription::{ShAddressee, data_reference::Operation},
        time::Timestamp,
    },
    store,
    store::Lane,
};

const ANSWER_TIMEOUT: Duration = Duration::from_secs(30);
const TIME_WAS_UP: &str = "its time was up";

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
        let mut pnr: Option<Message> = None;
        let mut retry = Retry::default();
        loop {
            let catalog = self.subscribers.catalog();
            if catalog.lacks(Kind::Peer, &to.peer) {
                retry.pause().await;
                continue;
            }
            let peer = catalog.peer(&to.peer).ok_or("the peer is deleted")?;
            let host = peer.diameter_host.as_ref().ok_or("the peer has no diameter_host")?;
            if !references.iter().all(|reference| peer.may(Operation::Subscribe, *reference)) {
                Box::pin(self.notify_again(delivery, notification)).await;
                return Err("the peer has lost a permission");
            }
            let hosts = catalog.routes(peer, to.via.is_some(), to.via.as_ref());
            let link = retry.link(&self.server, &hosts).await;
            let Some(link) = link.filter(|_| Arc::ptr_eq(&catalog, &self.subscribers.catalog()))
            else {
                continue;
            };
            // A node that was held up finds link and timeout both ready, and the link is seen first.
            if self.clock.now() >= deadline {
                return Err(TIME_WAS_UP);
            }
            let request = pnr.get_or_insert_with(|| self.pnr(delivery, to, host.as_str()));
            match link.request(request.clone(), ANSWER_TIMEOUT).await {
                Err(_) => request.mark_retransmitted(),
                Ok(answer) => match answer.verdict() {
                    code if code.is_transient() => pnr = None,
                    code => return Ok(code),
                },
            }
            retry.pause().await;
        }
    }

    /// The subscriptions of a combined PNR that are still permitted get one of their own.
    async fn notify_again(
        &self,
        delivery: &Delivery,
        PushNotification { to, references, .. }: &PushNotification,
    ) {
        let forget_digests = |change: &mut Change| {
            for subscription in &mut change.after.sh_subscriptions {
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

    fn pnr(&self, delivery: &Delivery, to: &ShAddressee, host: &str) -> Message {
        let mut all = vec![
            Avp::text(DESTINATION_HOST, host),
            Avp::text(DESTINATION_REALM, to.realm.as_str()),
        ];
        all.extend(to.notif_eff.then(|| common::features(avps::NOTIF_EFF)));
        all.push(avps::user_identity(&to.named));
        all.extend(avps::wildcard(to));
        all.extend(to.user_name.as_ref().map(|name| Avp::text(USER_NAME, name.as_str())));
        all.push(Avp::new(USER_DATA, delivery.body.clone()));
        self.server.origin.in_realm(to.realm.as_str().as_bytes()).request(
            APPLICATION_SH,
            PUSH_NOTIFICATION,
            all,
        )
    }
}
