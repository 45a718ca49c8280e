//! Which CLRs, IDRs and DSRs a change owes, whichever door it came through (TS 29.272 5.2.1.2, 5.2.2).

use super::{PCSCF_RESTORATION, UE_REACHABILITY, idr, subscription::Subscription};
use crate::{
    diameter::ResultCode,
    model::{
        catalog::{document::Kind, peer::PeerRole},
        change::Change,
        delivery::{Cancellation, DiameterRequest, MmeCommand, MmeRequest},
        part::Part,
        reactor::{Reactor, Stage},
        record::Record,
        subscriber::attachment::{Attachment, Sent},
        subscription::{DataKey, data_reference::DataReference},
        text::PrivateId,
    },
};

/// DSR-Flags (TS 29.272 7.3.25).
pub const WITHDRAW_APNS: u32 = 1 << 3;
const WITHDRAW_STN_SR: u32 = 1 << 4;
const WITHDRAW_TAU_TIMER: u32 = 1 << 14;

pub struct Supervisor;

impl Reactor for Supervisor {
    fn stage(&self) -> Stage {
        Stage::Attachments
    }

    fn keeps(&self) -> Part {
        Part::Attachments
    }

    fn reads(&self) -> &'static [Part] {
        &[Part::Provisioned, Part::PrivateStates, Part::ShSubscriptions]
    }

    fn react(&self, change: &mut Change) {
        // A ULR or NOR touches private states only by saying that the device is reached.
        let is_edit = change.touches(Part::Provisioned)
            || (change.touches(Part::PrivateStates) && change.reached.is_none());
        let attachments = change.after.attachments.clone();
        for stored in &attachments {
            let mut attachment = Attachment::clone(stored);
            let commands = if is_edit { review(change, &mut attachment) } else { Ok(Vec::new()) };
            let mut commands = match commands {
                Ok(commands) => commands,
                Err((cancellation, reason)) => {
                    change.note(|| [format!("{} is no longer attached: {reason}", stored.imsi)]);
                    change.after.attachments.retain(|other| other.imsi != stored.imsi);
                    cancellation
                        .into_iter()
                        .for_each(|how| send(change, stored, MmeCommand::Cancel(how)));
                    continue;
                }
            };
            if change.reached.is_none() && must_ask_for_reachability(&change.after, &attachment) {
                attachment.awaits_reachability = true;
                commands.push(MmeCommand::Ask(idr::REACHABILITY));
            }
            commands.into_iter().for_each(|command| send(change, &attachment, command));
            if attachment != **stored {
                change.after.store_attachment(attachment);
            }
        }
    }
}

/// An MME that has purged the SIM holds nothing.
pub(super) fn send(change: &mut Change, attachment: &Attachment, command: MmeCommand) {
    if !attachment.is_purged {
        let request =
            MmeRequest { to: attachment.mme.clone(), imsi: attachment.imsi.clone(), command };
        change.send(DiameterRequest::Mme(request).into(), Vec::new());
    }
}

/// What brings the MME up to date. The error says how and why the attachment ends.
fn review(
    change: &Change,
    attachment: &mut Attachment,
) -> Result<Vec<MmeCommand>, (Option<Cancellation>, String)> {
    let (catalog, imsi) = (&change.catalog, attachment.imsi.clone());
    let subscription = Subscription::of(&change.after, catalog, &imsi)
        .and_then(|one| one.admit(&attachment.plmn, Some(attachment.rat_type)).map(|()| one));
    let subscription = match subscription {
        // Damage ends nobody's service.
        Err(refusal) if refusal.code() == ResultCode::UNABLE_TO_COMPLY => return Ok(Vec::new()),
        other => other.map_err(|refusal| (Some(Cancellation::Withdrawn), refusal.to_string()))?,
    };
    let peer = catalog.peer_by_diameter_host(attachment.mme.host.as_str());
    let Some(peer) = peer.filter(|peer| peer.role == PeerRole::Mme) else {
        return if catalog.has_unreadable(Kind::Peer) {
            Ok(Vec::new())
        } else {
            Err((None, "its MME is no peer any more".into()))
        };
    };
    let (old, new) = (&attachment.sent, subscription.data(attachment).1);
    if attachment.is_purged || old.fingerprint == new.fingerprint {
        return Ok(Vec::new());
    }
    // Only recent MMEs know a DSR that takes the MSISDN away.
    if peer.s6a.reattach_on_change || (old.has_msisdn && !new.has_msisdn) {
        return Err((Some(Cancellation::Reattach), "its subscription has changed".into()));
    }
    // The IDR comes first, since it may name another default APN, and that cannot be deleted.
    let commands = [MmeCommand::Insert].into_iter().chain(deletion(old, &new)).collect();
    attachment.sent = Sent { is_outdated: true, ..new };
    Ok(commands)
}

fn deletion(old: &Sent, new: &Sent) -> Option<MmeCommand> {
    let gone =
        Vec::from_iter(old.apns.iter().filter(|apn| !new.apns.contains(apn)).map(|(_, id)| *id));
    let withdrawn = [
        (WITHDRAW_APNS, !gone.is_empty()),
        (WITHDRAW_STN_SR, old.has_stn_sr && !new.has_stn_sr),
        (WITHDRAW_TAU_TIMER, old.has_tau_timer && !new.has_tau_timer),
    ];
    let flags = withdrawn.into_iter().filter(|(_, is_gone)| *is_gone).map(|(bit, _)| bit).sum();
    (flags != 0).then_some(MmeCommand::Delete(flags, gone))
}

/// Whether a server waits to hear of the device, and its MME has yet to be told so.
fn must_ask_for_reachability(record: &Record, attachment: &Attachment) -> bool {
    let is_awaited = |key: &DataKey| match key {
        DataKey::Private(DataReference::UeReachabilityForIp, named) => named
            .as_ref()
            .is_none_or(|id| record.sim(&attachment.imsi).is_some_and(|sim| sim.id == *id)),
        _ => false,
    };
    !attachment.awaits_reachability
        && !attachment.is_purged
        && UE_REACHABILITY.is_in(attachment)
        && record.sh_subscriptions.iter().any(|subscription| is_awaited(&subscription.data))
}

/// Whether the device has an MME that can do it (TS 23.380 5.4.2).
pub fn restore_pcscf(change: &mut Change, device: &PrivateId) -> bool {
    let record = change.before.clone();
    let able =
        record.attachment_of(device).filter(|one| !one.is_purged && PCSCF_RESTORATION.is_in(one));
    able.map(|attachment| send(change, attachment, MmeCommand::Ask(idr::PCSCF_RESTORATION)))
        .is_some()
}
