//! Sh-Pull, Sh-Update and Sh-Subs-Notif, after the checks that they share.

use std::{borrow::Cow, sync::Arc};

use super::{
    Sh, Success,
    data::View,
    request::{Request, expiry_time},
    user_unknown,
};
use crate::{
    diameter::{Avp, Refusal, ResultCode, dictionary::*},
    model::{
        change::{Cause, Change},
        repository::{SCIM_PROFILE, next_sequence_number},
        subscription::{DataKey, ShAddressee, ShSubscription, UserIdentity},
        text::Id,
        uri::Identity,
    },
    store::Found,
    xml::sh_data::{RepositoryItem, read_repository_items},
};

/// A subscriber's record is loaded whole, so what one peer can add to it is bounded.
const MAX_SUBSCRIPTIONS: usize = 1024;

impl Sh {
    /// TS 29.328 6.1.1.1. When nothing exists the answer is a success without User-Data.
    pub(super) fn pull(&self, found: &Found, user: &UserIdentity, keys: &[DataKey]) -> Success {
        let catalog = self.store.catalog();
        let data = View::new(&found.record, &catalog, user).map(|view| view.data(keys));
        let data =
            data.filter(|(_, exists)| *exists).map(|(data, _)| Avp::new(USER_DATA, data.to_xml()));
        (data.into_iter().collect(), None)
    }

    /// TS 29.328 6.1.2.1.
    pub(super) async fn update(
        &self,
        id: &Id,
        from: &ShAddressee,
        request: &Request<'_>,
    ) -> Result<Success, Refusal> {
        let user_data = request.user_data()?;
        let items = read_repository_items(user_data.data())
            .map_err(|why| Refusal::invalid(user_data, why))?;
        let write = |change: &mut Change| match &from.user {
            UserIdentity::Public(identity) if change.after.identity(identity).is_some() => {
                items.iter().try_for_each(|item| write_item(change, identity, item))
            }
            other => Err(user_unknown(other)),
        };
        let committed =
            self.store.update(id, Cause::ShUpdate { peer: from.peer.clone() }, write).await?;
        Ok((Vec::new(), Some(committed.gate)))
    }

    /// TS 29.328 6.1.3.1.
    pub(super) async fn subscribe(
        &self,
        id: &Id,
        from: &ShAddressee,
        keys: &[DataKey],
        request: &Request<'_>,
    ) -> Result<Success, Refusal> {
        let (unsubscribes, wants_data) = (request.unsubscribes()?, request.wants_data()?);
        let expires_at = request.expiry()?.filter(|_| !unsubscribes);
        let edit = |change: &mut Change| {
            let view = View::new(&change.before, &change.catalog, &from.user);
            let view = view.ok_or_else(|| user_unknown(&from.user))?;
            let (data, _) = view.data(keys);
            if let Some(absent) = data.repository.iter().find(|item| item.service_data.is_none()) {
                let reason = format!("nothing is stored under {:?}", absent.service_indication);
                return Err(Refusal::new(ResultCode::SUBS_DATA_ABSENT, reason));
            }
            let all = &mut change.after.sh_subscriptions;
            all.retain(|old| !(old.is_held_by(&from.peer, &from.user) && keys.contains(&old.data)));
            for key in keys.iter().filter(|_| !unsubscribes) {
                // Subscribing again must not swallow a notification that is still owed.
                let mut earlier = change.before.sh_subscriptions.iter();
                let earlier =
                    earlier.find(|old| old.is_held_by(&from.peer, &from.user) && old.data == *key);
                let digest = earlier.map_or_else(|| view.digest(key), |old| old.digest.clone());
                all.push(Arc::new(ShSubscription {
                    addressee: from.clone(),
                    data: key.clone(),
                    expires_at,
                    digest,
                }));
            }
            if all.len() > MAX_SUBSCRIPTIONS {
                let reason =
                    format!("a subscriber can have at most {MAX_SUBSCRIPTIONS} subscriptions");
                return Err(Refusal::new(ResultCode::UNABLE_TO_COMPLY, reason));
            }
            Ok(wants_data.then(|| Avp::new(USER_DATA, data.to_xml())))
        };
        let committed =
            self.store.update(id, Cause::ShSubscribe { peer: from.peer.clone() }, edit).await?;
        Ok((
            committed.value.into_iter().chain(expires_at.map(expiry_time)).collect(),
            Some(committed.gate),
        ))
    }
}

fn write_item(
    change: &mut Change,
    identity: &Identity,
    item: &RepositoryItem,
) -> Result<(), Refusal> {
    let RepositoryItem { service_indication, sequence_number, service_data } = item;
    let stored =
        change.after.repository_data(identity, service_indication).map(|s| s.sequence_number);
    let expected = next_sequence_number(stored);
    let (code, reason) = if service_indication.as_str() == SCIM_PROFILE {
        (ResultCode::USER_DATA_CANNOT_BE_MODIFIED, "it follows from the service profile".into())
    } else if *sequence_number != expected {
        (ResultCode::TRANSPARENT_DATA_OUT_OF_SYNC, format!("the next SequenceNumber is {expected}"))
    } else if stored.is_none() && service_data.is_none() {
        (ResultCode::OPERATION_NOT_ALLOWED, "there is nothing to delete".into())
    } else {
        let data = service_data.clone().map(Cow::into_owned);
        match change.write_repository_data(identity, service_indication, data) {
            Ok(_) => return Ok(()),
            Err(reason) => (ResultCode::TOO_MUCH_DATA, reason),
        }
    };
    let id = [
        Avp::text(SERVICE_INDICATION, service_indication.as_str()),
        Avp::number(SEQUENCE_NUMBER, (*sequence_number).into()),
    ];
    Err(Refusal::new(code, format!("{service_indication:?}: {reason}"))
        .with(Avp::group(REPOSITORY_DATA_ID, &id)))
}
