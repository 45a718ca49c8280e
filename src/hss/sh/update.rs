//! Sh-Update (TS 29.328 6.1.2).

use std::{borrow::Cow, sync::Arc};

use super::{Sh, Success, avps, data::View, device_data::Device, request::Request, user_unknown};
use crate::{
    diameter::{Avp, Refusal, ResultCode, dictionary::*},
    model::{
        change::{Cause, Change},
        identity::Identity,
        subscriber::repository::{SCIM_PROFILE, next_sequence_number},
        subscription::{DataKey, ShAddressee, UserIdentity},
        text::{Id, fingerprint},
    },
    xml::{repository::RepositoryItem, sh_update, sh_update::Update},
};

impl Sh {
    /// All of the update is stored, or none. A request that comes again gets its first answer.
    pub(super) async fn update(
        &self,
        id: &Id,
        from: &ShAddressee,
        keys: &[DataKey],
        request: &Request<'_>,
    ) -> Result<Success, Refusal> {
        let user_data = request.user_data()?;
        let updates = sh_update::read(user_data.data(), &request.references)
            .map_err(|why| Refusal::invalid(user_data, why))?;
        // More than RFC 6733 asks for, since some peers repeat their End-to-End ids.
        let (message, session) = (request.message, request.message.required(SESSION_ID)?.data());
        let content = fingerprint(user_data.data());
        let receipt = fingerprint(&format!(
            "{} {} {} {session:?} {content}",
            from.peer,
            from.user.key(),
            message.end_to_end
        ));
        let mut refusal = None;
        let apply_all = |change: &mut Change| {
            let receipts = change.after.receipts.clone().unwrap_or_default();
            if receipts.has(&receipt, change.at) {
                return Ok(());
            }
            if let Some(first) = self.refused.get(&receipt) {
                return Err(first);
            }
            change.after.receipts = Some(Arc::new(receipts.with(&receipt, change.at)));
            let applied = updates.iter().try_for_each(|update| {
                let failed = (request.features & avps::UPDATE_EFF_ENHANCE != 0)
                    .then(|| Avp::number(DATA_REFERENCE, update.reference() as u32));
                apply(change, from, keys, update)
                    .map_err(|refusal| failed.into_iter().fold(refusal, Refusal::with))
            });
            refusal = applied.clone().err();
            applied
        };
        let cause = Cause::ShUpdate { peer: from.peer.clone() };
        let outcome = self.subscribers.update(id, cause, apply_all).await;
        // Only now is it known that the refusal did not rest on a stale record.
        let is_final =
            |refusal: &Refusal| outcome.as_ref().is_err_and(|last| last.code() == refusal.code());
        if let Some(refusal) = refusal.filter(is_final) {
            self.refused.insert(receipt, refusal);
        }
        Ok((Vec::new(), Some(outcome?.gate)))
    }
}

fn apply(
    change: &mut Change,
    from: &ShAddressee,
    keys: &[DataKey],
    update: &Update,
) -> Result<(), Refusal> {
    let (before, catalog) = (change.before.clone(), change.catalog.clone());
    let view = View::new(&before, &catalog, &from.user, change.at)
        .ok_or_else(|| user_unknown(&from.named))?;
    let not_allowed = |reason: &str| Err(Refusal::new(ResultCode::OPERATION_NOT_ALLOWED, reason));
    let private = keys.iter().find_map(|key| match key {
        DataKey::Private(reference, private) if *reference == update.reference() => {
            view.device(private.as_ref())
        }
        _ => None,
    });
    match (update, &from.user, private) {
        (Update::Repository(item), UserIdentity::Public(identity), _) => {
            return write_item(change, identity, item);
        }
        (Update::PsiActivation(value), UserIdentity::Public(psi), _)
            if psi.wildcard().is_none() =>
        {
            change.after.edit_state(psi, |state| state.psi = Some(*value));
        }
        (Update::PsiActivation(_), ..) => {
            return not_allowed("only a distinct PSI can be activated");
        }
        (Update::Dsai(tag, value), UserIdentity::Public(identity), _) => {
            let servers = view.servers_of_dsai(tag);
            let owners: Vec<_> = servers
                .iter()
                .map(|server| catalog.peer_by_authority(server.authority()))
                .collect();
            if owners.is_empty() {
                return Err(Refusal::new(
                    ResultCode::DSAI_NOT_AVAILABLE,
                    format!("the user has no DSAI {tag:?}"),
                ));
            }
            if owners.iter().all(|owner| owner.is_some_and(|owner| owner.id != from.peer)) {
                let reason = format!("the DSAI {tag:?} belongs to another server");
                return Err(Refusal::new(ResultCode::USER_DATA_CANNOT_BE_MODIFIED, reason));
            }
            change.after.edit_state(identity, |state| state.dsai.extend([(tag.clone(), *value)]));
        }
        (Update::IpSmGwNumber(number), _, Some(id)) => {
            change.after.edit_private_state(id, |state| state.ip_sm_gw_number.clone_from(number));
        }
        (Update::StnSr(number), _, Some(id))
            if Device::new(&before, Some(id)).stn_sr().is_some() =>
        {
            change.after.edit_private_state(id, |state| state.stn_sr = Some(number.clone()));
        }
        (Update::StnSr(_), ..) => return not_allowed("no STN-SR is provisioned for the user"),
        _ => return not_allowed("the user has no private identity"),
    }
    Ok(())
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
