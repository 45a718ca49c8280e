//! Sh-Subs-Notif (TS 29.328 6.1.3).

use std::sync::Arc;

use super::{Sh, Success, avps, data::View, request::Request, user_data, user_unknown};
use crate::{
    diameter::{Refusal, ResultCode, dictionary::*},
    hss::common::read_time,
    model::{
        change::{Cause, Change},
        subscription::{DataKey, ShAddressee, ShSubscription},
        text::Id,
    },
};

/// For one peer and subscriber. A subscriber's record is loaded whole.
const MAX_SUBSCRIPTIONS: usize = 256;

impl Sh {
    pub(super) async fn subscribe(
        &self,
        id: &Id,
        from: &ShAddressee,
        keys: &[DataKey],
        request: &Request<'_>,
    ) -> Result<Success, Refusal> {
        let (unsubscribes, one_time) =
            (request.unsubscribes()?, request.has(ONE_TIME_NOTIFICATION)?);
        let wants_data = request.flag(SEND_DATA_INDICATION)? == Some(true);
        let expires_at = request
            .message
            .optional(EXPIRY_TIME)?
            .map(read_time)
            .transpose()?
            .filter(|_| !unsubscribes);
        let edit = |change: &mut Change| {
            let view = View::new(&change.before, &change.catalog, &from.user, change.at);
            let view = view.ok_or_else(|| user_unknown(&from.named))?;
            let all = &mut change.after.sh_subscriptions;
            for key in keys {
                let (digest, exists) = view.digest(key);
                if let (DataKey::RepositoryData(indication), false) = (key, exists) {
                    return Err(Refusal::new(
                        ResultCode::SUBS_DATA_ABSENT,
                        format!("nothing is stored under {indication:?}"),
                    ));
                }
                let earlier = all
                    .extract_if(.., |old| {
                        old.is_held_by(&from.peer, &from.user) && old.data.is(key)
                    })
                    .last();
                // Subscribing again must not swallow a notification that is still owed.
                let digest = earlier.map_or(digest, |earlier| earlier.digest.clone());
                let subscription = ShSubscription {
                    addressee: from.clone(),
                    data: key.clone(),
                    expires_at,
                    one_time,
                    digest,
                };
                all.extend((!unsubscribes).then(|| Arc::new(subscription)));
            }
            if all.iter().filter(|one| one.addressee.peer == from.peer).count() > MAX_SUBSCRIPTIONS
            {
                let reason =
                    format!("a peer can have {MAX_SUBSCRIPTIONS} subscriptions to one subscriber");
                return Err(Refusal::new(ResultCode::UNABLE_TO_COMPLY, reason));
            }
            let data = wants_data.then(|| view.data(keys).0).filter(|data| !data.is_empty());
            data.map(user_data).transpose()
        };
        let committed = self
            .subscribers
            .update(id, Cause::ShSubscribe { peer: from.peer.clone() }, edit)
            .await?;
        Ok((
            committed.value.into_iter().chain(expires_at.map(avps::expiry_time)).collect(),
            Some(committed.gate),
        ))
    }
}
