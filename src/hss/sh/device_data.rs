//! The Sh data that belongs to one private identity (TS 29.328 7.6).

use crate::{
    model::{
        record::{PrivateState, Record},
        subscriber::{
            PrivateIdentity,
            attachment::Attachment,
            mobile::{Access, MobileState, ReachedBy},
        },
        subscription::data_reference::DataReference,
        text::{Msisdn, PrivateId},
        time::Timestamp,
    },
    xml::{
        Writer,
        sh_data::{Selection, ShData, Slot},
    },
};

/// What a pull of location or user state asks for.
#[derive(Default)]
pub struct MobileOptions {
    pub accesses: Vec<Access>,
    pub selection: Selection,
    /// The device is to be paged for its location.
    pub is_current: bool,
}

pub struct Device<'a> {
    record: &'a Record,
    identity: Option<&'a PrivateIdentity>,
    state: Option<&'a PrivateState>,
    attachment: Option<&'a Attachment>,
}

impl<'a> Device<'a> {
    pub fn new(record: &'a Record, id: Option<&PrivateId>) -> Self {
        Self {
            record,
            identity: id.and_then(|id| record.private_identity(id)),
            state: id.and_then(|id| record.private_state(id)),
            attachment: id.and_then(|id| record.attachment_of(id)),
        }
    }

    pub fn stn_sr(&self) -> Option<&'a Msisdn> {
        self.record.stn_sr(self.identity?)
    }

    /// Returns whether the data exists.
    pub fn add(
        &self,
        reference: DataReference,
        options: &MobileOptions,
        now: Timestamp,
        data: &mut ShData,
    ) -> bool {
        let unreported = MobileState::default();
        let reported = self.state.map_or(&unreported, |state| &state.mobile);
        let from_mme = self.attachment.map(|attachment| attachment.mobile_state(reported));
        let mobile = from_mme.as_ref().unwrap_or(reported);
        let accesses = options.accesses.iter().copied();
        match reference {
            DataReference::LocationInformation => {
                accesses
                    .filter(|access| {
                        data.location(*access, mobile.locations.get(access), options.selection, now)
                    })
                    .count()
                    > 0
            }
            DataReference::UserState => {
                accesses.filter(|access| add_user_state(mobile, *access, data)).count() > 0
            }
            DataReference::IpAddressSecureBindingInformation => {
                let has_ipv6 = data.or_empty(Slot::Ipv6Prefix, mobile.ipv6_prefix.as_ref());
                let has_interface =
                    data.optional(Slot::Ipv6Interface, mobile.ipv6_interface_identifier.as_ref());
                data.or_empty(Slot::Ipv4, mobile.ipv4_address) || has_ipv6 || has_interface
            }
            DataReference::SmsRegistrationInfo => self.add_sms(data),
            DataReference::TadsInformation => mobile.tads.as_ref().is_some_and(|tads| {
                data.element(Slot::Tads, |xml| {
                    xml.leaf("IMSVoiceOverPSSessionSupport", tads.ims_voice_over_ps as u8);
                    xml.optional("RATtype", tads.rat_type);
                    xml.extensions([
                        Writer::at(1, |xml| {
                            xml.optional("LastUEActivityTime", tads.last_activity_at.as_ref())
                        }),
                        Writer::at(2, |xml| {
                            xml.optional("AccessType", tads.access_type.map(|kind| kind as u8))
                        }),
                    ]);
                });
                true
            }),
            DataReference::StnSr => data.or_empty(Slot::StnSr, self.stn_sr()),
            DataReference::UeSrvccCapability => {
                data.optional(Slot::Srvcc, mobile.ue_srvcc_capability.map(u8::from))
            }
            DataReference::Ue5gSrvccCapability => {
                data.optional(Slot::Srvcc5g, mobile.ue_5g_srvcc_capability.map(u8::from))
            }
            DataReference::Csrn => data.or_empty(Slot::Csrn, mobile.csrn.as_ref()),
            DataReference::Imeisv => data.optional(Slot::Imeisv, mobile.imeisv.as_ref()),
            DataReference::Imsi => {
                data.or_empty(Slot::Imsi, self.identity.and_then(|private| private.imsi.as_ref()))
            }
            DataReference::ReferenceLocationInformation => self
                .identity
                .and_then(|private| private.reference_location.as_ref())
                .is_some_and(|line| {
                    data.element(Slot::ReferenceLocation, |xml| {
                        xml.optional("AccessType", line.access_type.as_ref());
                        xml.optional("AccessInfo", line.access_info.as_ref());
                        xml.optional("AccessValue", line.access_value.as_ref());
                    });
                    true
                }),
            // Reachability is an event, and the rest is not of one private identity.
            _ => false,
        }
    }

    fn add_sms(&self, data: &mut ShData) -> bool {
        let Some(identity) = self.identity else { return false };
        let registered = self.state.and_then(|state| state.ip_sm_gw_number.as_ref());
        let (gateway, centre) =
            (registered.or(identity.ip_sm_gw_number.as_ref()), identity.sc_address.as_ref());
        data.element(Slot::Sms, |xml| {
            xml.leaf("IP-SM-GW-Number", gateway.map_or("", Msisdn::as_str));
            xml.extensions([Writer::at(1, |xml| xml.optional("SCAddress", centre))]);
        });
        gateway.or(centre).is_some()
    }
}

fn add_user_state(mobile: &MobileState, access: Access, data: &mut ShData) -> bool {
    let (slot, state) = match access {
        Access::Cs => {
            return data.optional(Slot::CsUserState, mobile.cs_user_state.map(|state| state as u8));
        }
        Access::Ps => (Slot::PsUserState, mobile.ps_user_state),
        Access::Eps => (Slot::EpsUserState, mobile.eps_user_state),
        Access::FiveGs => (Slot::FiveGsUserState, mobile.fivegs_user_state),
        Access::Twan => return false,
    };
    data.optional(slot, state.map(|state| state as u8))
}

pub fn add_reachability(node: ReachedBy, data: &mut ShData) {
    let (depth, name) = match node {
        ReachedBy::Mme => (0, "UEIPReachabilityMME"),
        ReachedBy::Sgsn => (1, "UEIPReachabilitySGSN"),
        ReachedBy::Amf => (2, "UEIPReachabilityAMF3GPP"),
        ReachedBy::AmfOther => (2, "UEIPReachabilityAMFnon3GPP"),
    };
    // The only value, 0, means reachable.
    data.element(Slot::Reachability, |xml| {
        xml.extensions([Writer::at(depth, |xml| xml.leaf(name, 0))])
    });
}
