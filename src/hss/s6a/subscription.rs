//! Whether a SIM may attach, and its Subscription-Data (TS 29.272 7.3.2).

use std::net::{IpAddr, Ipv6Addr};

use super::request::unknown;
use crate::{
    diameter::{Avp, Refusal, ResultCode, codec::decode::to_tbcd, dictionary::*},
    model::{
        catalog::{
            Catalog,
            data_profile::{Ambr, Apn, DataProfile, PdnType, RadioAccess},
            document::Kind,
        },
        record::Record,
        subscriber::{
            PrivateIdentity, SubscriberStatus,
            attachment::{Attachment, Gateway, Sent},
        },
        text::{HostName, Imsi, Msisdn, Plmn, fingerprint},
    },
};

/// RAT-Type (TS 29.212 5.3.31). Over satellites it has 1021 to 1024.
const NB_IOT: u32 = 1005;
/// Network-Access-Mode.
const ONLY_PACKET: u32 = 2;

pub struct Subscription<'a> {
    pub private: &'a PrivateIdentity,
    imsi: &'a Imsi,
    profile: &'a DataProfile,
    msisdn: Option<&'a Msisdn>,
    stn_sr: Option<&'a Msisdn>,
}

impl<'a> Subscription<'a> {
    pub fn of(record: &'a Record, catalog: &'a Catalog, imsi: &'a Imsi) -> Result<Self, Refusal> {
        let private = record.sim(imsi).ok_or_else(|| unknown(imsi.as_str()))?;
        // After USER_UNKNOWN a phone would not try again until it is restarted.
        let lacks = |reason| Refusal::new(ResultCode::UNKNOWN_EPS_SUBSCRIPTION, reason);
        if record.status() != SubscriberStatus::Active {
            return Err(lacks(format!("the SIM {imsi} is {}", record.barring())));
        }
        let id = private.data_profile.as_ref();
        let id = id.ok_or_else(|| lacks(format!("the SIM {imsi} has no data_profile")))?;
        if catalog.lacks(Kind::DataProfile, id) {
            return Err(Refusal::new(
                ResultCode::UNABLE_TO_COMPLY,
                format!("data profile {id} is damaged"),
            ));
        }
        let profile = catalog
            .data_profile(id)
            .ok_or_else(|| lacks(format!("there is no data profile {id}")))?;
        let msisdn = private.msisdn.as_ref().or_else(|| record.subscriber()?.msisdns.first());
        Ok(Self { private, imsi, profile, msisdn, stn_sr: record.stn_sr(private) })
    }

    /// An AIR names no RAT, so it is refused only if all are barred.
    pub fn admit(&self, plmn: &Plmn, rat_type: Option<u32>) -> Result<(), Refusal> {
        let DataProfile { id, barred_access, .. } = self.profile;
        let possible = match rat_type {
            None => RadioAccess::ALL,
            Some(NB_IOT | 1021..=1024) => &[RadioAccess::NbIot],
            Some(_) => &[RadioAccess::Eutran],
        };
        if possible.iter().all(|access| barred_access.contains(access)) {
            let names = Vec::from_iter(possible.iter().map(ToString::to_string)).join(" and ");
            return Err(Refusal::new(
                ResultCode::RAT_NOT_ALLOWED,
                format!("data profile {id} bars {names}"),
            ));
        }
        if !self.profile.allows(self.imsi, plmn) {
            let reason = format!("{plmn} is not among the visited_plmns of data profile {id}");
            return Err(Refusal::new(ResultCode::ROAMING_NOT_ALLOWED, reason));
        }
        Ok(())
    }

    pub fn apn(&self, name: &HostName) -> Option<&'a Apn> {
        self.profile.apns.iter().find(|apn| apn.name == *name)
    }

    /// With what the attachment is to remember of it. An APN keeps its Context-Identifier.
    pub fn data(&self, attachment: &Attachment) -> (Avp, Sent) {
        let (profile, earlier) = (self.profile, &attachment.sent.apns);
        let mut unused = earlier.iter().map(|(_, id)| *id).max().unwrap_or(0).saturating_add(1)..;
        let apns = Vec::from_iter(profile.apns.iter().map(|apn| {
            let known = earlier.iter().find(|(name, _)| *name == apn.name).map(|(_, id)| *id);
            (apn.name.clone(), known.or_else(|| unused.next()).unwrap_or(1))
        }));
        // Always the whole list, since Open5GS ignores a partial one.
        let mut list = vec![
            Avp::number(CONTEXT_IDENTIFIER, apns.first().map_or(1, |(_, id)| *id)),
            Avp::number(ALL_APN_CONFIGURATIONS_INCLUDED_INDICATOR, 0),
        ];
        list.extend(
            profile
                .apns
                .iter()
                .zip(&apns)
                .map(|(apn, (_, id))| self.configuration(apn, *id, attachment)),
        );
        let restrictions =
            profile.barred_access.iter().fold(0, |bits, access| bits | 1 << *access as u32);
        let members = [
            Some(Avp::number(SUBSCRIBER_STATUS, 0)),
            self.msisdn.map(|number| Avp::new(MSISDN, to_tbcd(number.as_str()))),
            self.stn_sr.map(|number| Avp::new(STN_SR, to_tbcd(number.as_str()))),
            Some(Avp::number(NETWORK_ACCESS_MODE, ONLY_PACKET)),
            Some(Avp::number(ACCESS_RESTRICTION_DATA, restrictions)),
            Some(ambr(profile.ambr)),
            Some(Avp::group(APN_CONFIGURATION_PROFILE, &list)),
            profile
                .tau_timer
                .map(|seconds| Avp::number(SUBSCRIBED_PERIODIC_RAU_TAU_TIMER, seconds)),
        ];
        let data = Avp::group(SUBSCRIPTION_DATA, &Vec::from_iter(members.into_iter().flatten()));
        let sent = Sent {
            fingerprint: fingerprint(&hex::encode(data.data())),
            apns,
            has_msisdn: self.msisdn.is_some(),
            has_stn_sr: self.stn_sr.is_some(),
            has_tau_timer: profile.tau_timer.is_some(),
            is_outdated: false,
        };
        (data, sent)
    }

    fn configuration(&self, apn: &Apn, id: u32, attachment: &Attachment) -> Avp {
        let fixed = self.private.static_addresses.get(&apn.name).cloned().unwrap_or_default();
        // TS 29.272 7.3.35: of a prefix, the low 64 bits are zero.
        let prefix =
            |address: Ipv6Addr| IpAddr::from(Ipv6Addr::from_bits(address.to_bits() >> 64 << 64));
        let addresses = [
            fixed.ipv4.filter(|_| apn.pdn_type() != PdnType::Ipv6).map(IpAddr::from),
            fixed.ipv6.filter(|_| apn.pdn_type() != PdnType::Ipv4).map(prefix),
        ];
        let mut members = vec![Avp::number(CONTEXT_IDENTIFIER, id)];
        members.extend(
            addresses.into_iter().flatten().map(|one| Avp::address(SERVED_PARTY_IP_ADDRESS, one)),
        );
        // Zero means enabled.
        let arp = [
            Avp::number(PRIORITY_LEVEL, apn.arp.priority.into()),
            Avp::number(PRE_EMPTION_CAPABILITY, (!apn.arp.may_preempt).into()),
            Avp::number(PRE_EMPTION_VULNERABILITY, (!apn.arp.may_be_preempted).into()),
        ];
        let qos = [
            Avp::number(QOS_CLASS_IDENTIFIER, apn.qci().into()),
            Avp::group(ALLOCATION_RETENTION_PRIORITY, &arp),
        ];
        members.extend([
            Avp::number(PDN_TYPE, apn.pdn_type() as u32),
            Avp::text(SERVICE_SELECTION, apn.name.as_str()),
            Avp::group(EPS_SUBSCRIBED_QOS_PROFILE, &qos),
        ]);
        let chosen = attachment
            .gateways
            .iter()
            .find(|(name, _)| *name == apn.name)
            .map(|(_, one)| one.clone());
        if let Some(gateway) = apn.pgw.map(Gateway::Address).or(chosen) {
            members.extend([
                agent_info(&gateway),
                Avp::number(PDN_GW_ALLOCATION_TYPE, apn.pgw.is_none().into()),
            ]);
        }
        members.push(ambr(apn.ambr.unwrap_or(self.profile.ambr)));
        Avp::group(APN_CONFIGURATION, &members)
    }
}

fn agent_info(gateway: &Gateway) -> Avp {
    let member = match gateway {
        Gateway::Address(address) => Avp::address(MIP_HOME_AGENT_ADDRESS, *address),
        Gateway::Named { host, realm } => Avp::group(
            MIP_HOME_AGENT_HOST,
            &[
                Avp::text(DESTINATION_REALM, realm.as_str()),
                Avp::text(DESTINATION_HOST, host.as_str()),
            ],
        ),
    };
    Avp::group(MIP6_AGENT_INFO, &[member])
}

/// TS 29.272 7.3.41: a rate that needs more than 32 bits is given in kbit/s too.
fn ambr(Ambr { up, down }: Ambr) -> Avp {
    let capped = |rate: u64| u32::try_from(rate).unwrap_or(u32::MAX);
    let mut members = vec![
        Avp::number(MAX_REQUESTED_BANDWIDTH_UL, capped(up)),
        Avp::number(MAX_REQUESTED_BANDWIDTH_DL, capped(down)),
    ];
    let extended = [(EXTENDED_MAX_REQUESTED_BW_UL, up), (EXTENDED_MAX_REQUESTED_BW_DL, down)];
    let extended = extended.into_iter().filter(|(_, rate)| *rate > u64::from(u32::MAX));
    members.extend(extended.map(|(code, rate)| Avp::number(code, capped(rate / 1000))));
    Avp::group(AMBR, &members)
}
