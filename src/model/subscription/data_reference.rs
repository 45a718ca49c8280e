//! The kinds of data on Sh, and what may be done with each (TS 29.328 table 7.6.1).

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use crate::model::numbered::numbered;

numbered!(DataReference {
    RepositoryData "repository_data" = 0,
    ImsPublicIdentity "ims_public_identity" = 10,
    ImsUserState "ims_user_state" = 11,
    SCscfName "s_cscf_name" = 12,
    InitialFilterCriteria "initial_filter_criteria" = 13,
    LocationInformation "location_information" = 14,
    UserState "user_state" = 15,
    ChargingInformation "charging_information" = 16,
    Msisdn "msisdn" = 17,
    PsiActivation "psi_activation" = 18,
    Dsai "dsai" = 19,
    ServiceLevelTraceInfo "service_level_trace_info" = 21,
    IpAddressSecureBindingInformation "ip_address_secure_binding_information" = 22,
    ServicePriorityLevel "service_priority_level" = 23,
    SmsRegistrationInfo "sms_registration_info" = 24,
    UeReachabilityForIp "ue_reachability_for_ip" = 25,
    TadsInformation "tads_information" = 26,
    StnSr "stn_sr" = 27,
    UeSrvccCapability "ue_srvcc_capability" = 28,
    ExtendedPriority "extended_priority" = 29,
    Csrn "csrn" = 30,
    ReferenceLocationInformation "reference_location_information" = 31,
    Imsi "imsi" = 32,
    ImsPrivateUserIdentity "ims_private_user_identity" = 33,
    Imeisv "imeisv" = 34,
    Ue5gSrvccCapability "ue_5g_srvcc_capability" = 35,
});

numbered!(IdentitySet {
    All "all" = 0,
    Registered "registered" = 1,
    Implicit "implicit" = 2,
    Alias "alias" = 3,
});

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Operation {
    Pull,
    Update,
    Subscribe,
}

impl Operation {
    pub fn name(self) -> &'static str {
        match self {
            Self::Pull => "pull",
            Self::Update => "update",
            Self::Subscribe => "subscribe",
        }
    }
}

impl DataReference {
    /// An operator may narrow these operations, but not widen them.
    pub fn allows(self, operation: Operation) -> bool {
        let number = self as u32;
        match operation {
            Operation::Pull => number != 25,
            Operation::Update => matches!(number, 0 | 18 | 19 | 24 | 27),
            Operation::Subscribe => {
                matches!(number, 0 | 10..=13 | 16 | 18..=23 | 25 | 28 | 29 | 33 | 35)
            }
        }
    }

    pub fn is_keyed_by(self, kind: KeyKind) -> bool {
        let number = self as u32;
        match kind {
            KeyKind::User => number != 18,
            KeyKind::Psi => matches!(number, 0 | 10 | 12 | 13 | 16 | 18 | 19),
            KeyKind::External => matches!(number, 10 | 14..=17 | 21 | 24 | 25 | 32 | 34),
            KeyKind::Msisdn => matches!(number, 10 | 14..=17 | 21 | 24..=28 | 30 | 32 | 34 | 35),
        }
    }

    /// Whether the data belongs to one private identity.
    pub fn is_per_private_identity(self) -> bool {
        matches!(self as u32, 14 | 15 | 17 | 22 | 24..=28 | 30..=32 | 34 | 35)
    }
}

/// What a User-Identity is.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum KeyKind {
    User,
    Psi,
    Msisdn,
    External,
}
