//! What a SIM may use of LTE: its APNs, bit rates and networks (TS 29.272 7.3.2).

use std::net::IpAddr;

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use crate::model::{
    invalid::Invalid,
    is_default,
    numbered::numbered,
    text::{HostName, Id, Imsi, Plmn},
};

pub const MAX_APNS: usize = 50;
const MAX_PLMNS: usize = 1024;
/// TS 23.003 9.1.1, less the octet for the length of the first label.
const MAX_APN_NAME: usize = 62;
/// What Extended-Max-Requested-BW, in kbit/s, can say.
const MAX_BIT_RATE: u64 = 1000 * u32::MAX as u64;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct DataProfile {
    pub id: Id,
    /// For all of a device's APNs together; 100 Mbit/s each way if left out.
    #[serde(default)]
    pub ambr: Ambr,
    /// The first is the default. Only `internet` if left out.
    #[serde(default = "usual_apns")]
    pub apns: Vec<Apn>,
    /// The networks that it may attach to, beside that of its IMSI; any if left out.
    #[serde(default, skip_serializing_if = "is_default")]
    pub visited_plmns: Option<Vec<Plmn>>,
    #[serde(default, skip_serializing_if = "is_default")]
    pub barred_access: Vec<RadioAccess>,
    /// The seconds between periodic tracking area updates; the MME's choice if left out.
    #[serde(default, skip_serializing_if = "is_default")]
    pub tau_timer: Option<u32>,
}

/// An aggregate maximum bit rate, in bit/s.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct Ambr {
    pub up: u64,
    pub down: u64,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct Apn {
    pub name: HostName,
    /// Of the default bearer. If left out, 5 for `ims` and 9 for any other.
    #[serde(default, skip_serializing_if = "is_default")]
    pub qci: Option<u8>,
    /// `ipv4v6` if left out.
    #[serde(default, skip_serializing_if = "is_default")]
    pub pdn_type: Option<PdnType>,
    #[serde(default, skip_serializing_if = "is_default")]
    pub arp: Arp,
    /// That of the profile if left out.
    #[serde(default, skip_serializing_if = "is_default")]
    pub ambr: Option<Ambr>,
    /// The PDN gateway; the MME's choice if left out.
    #[serde(default, skip_serializing_if = "is_default")]
    #[schema(value_type = Option<String>)]
    pub pgw: Option<IpAddr>,
}

/// Allocation and retention priority (TS 23.203 6.1.7.3).
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields, default)]
pub struct Arp {
    /// From 1, the highest, to 15.
    pub priority: u8,
    pub may_preempt: bool,
    pub may_be_preempted: bool,
}

numbered!(PdnType { Ipv4 "ipv4" = 0, Ipv6 "ipv6" = 1, Both "ipv4v6" = 2, Either "ipv4_or_ipv6" = 3 });
// The numbers are the bits of Access-Restriction-Data (TS 29.272 7.3.31).
numbered!(RadioAccess { Eutran "eutran" = 4, NbIot "nb_iot" = 6 });

impl Default for Ambr {
    fn default() -> Self {
        Self { up: 100_000_000, down: 100_000_000 }
    }
}

impl Default for Arp {
    fn default() -> Self {
        Self { priority: 8, may_preempt: false, may_be_preempted: true }
    }
}

fn usual_apns() -> Vec<Apn> {
    HostName::parse("internet").into_iter().map(Apn::new).collect()
}

impl Ambr {
    fn check(self) -> Result<(), Invalid> {
        match self.up.max(self.down) {
            1..=MAX_BIT_RATE => Ok(()),
            _ => Err(Invalid::value(
                "ambr",
                format!("up or down must be above 0, and neither above {MAX_BIT_RATE}"),
            )),
        }
    }
}

impl Apn {
    pub fn new(name: HostName) -> Self {
        Self { name, qci: None, pdn_type: None, arp: Arp::default(), ambr: None, pgw: None }
    }

    pub fn qci(&self) -> u8 {
        self.qci.unwrap_or(if self.name.as_str() == "ims" { 5 } else { 9 })
    }

    pub fn pdn_type(&self) -> PdnType {
        self.pdn_type.unwrap_or(PdnType::Both)
    }

    fn check(&self, earlier: &[Self]) -> Result<(), Invalid> {
        let (field, reason) = if earlier.iter().any(|other| other.name == self.name) {
            ("name", format!("{} is listed twice", self.name))
        } else if self.name.as_str().len() > MAX_APN_NAME {
            ("name", format!("an APN has at most {MAX_APN_NAME} characters"))
        } else if !(1..=254).contains(&self.qci()) {
            ("qci", "it is 1 to 254".into())
        } else if !(1..=15).contains(&self.arp.priority) {
            ("arp.priority", "it is 1 to 15".into())
        } else {
            return self.ambr.map_or(Ok(()), Ambr::check);
        };
        Err(Invalid::value(field, reason))
    }
}

impl DataProfile {
    pub fn new(id: Id) -> Self {
        let (ambr, visited_plmns, barred_access, tau_timer) = Default::default();
        Self { id, ambr, apns: usual_apns(), visited_plmns, barred_access, tau_timer }
    }

    pub fn check(&self) -> Result<(), Invalid> {
        self.ambr.check()?;
        if !(1..=MAX_APNS).contains(&self.apns.len()) {
            return Err(Invalid::value("apns", format!("a data profile has 1 to {MAX_APNS}")));
        }
        if self.visited_plmns.as_ref().is_some_and(|listed| listed.len() > MAX_PLMNS) {
            return Err(Invalid::value("visited_plmns", format!("it can list {MAX_PLMNS}")));
        }
        self.apns.iter().enumerate().try_for_each(|(index, apn)| {
            let earlier = self.apns.get(..index).unwrap_or_default();
            apn.check(earlier).map_err(|invalid| invalid.within(format_args!("apns[{index}]")))
        })
    }

    pub fn allows(&self, imsi: &Imsi, plmn: &Plmn) -> bool {
        imsi.as_str().starts_with(plmn.as_str())
            || self.visited_plmns.as_ref().is_none_or(|listed| listed.contains(plmn))
    }
}
