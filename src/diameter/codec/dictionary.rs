//! The numbers of the base protocol (RFC 6733), of Cx (TS 29.229) and of Sh (TS 29.329).

use crate::diameter::AvpCode;

/// The vendor id of 3GPP.
pub const VENDOR_3GPP: u32 = 10415;
/// The application id of Cx.
pub const APPLICATION_CX: u32 = 16_777_216;
/// The application id of Sh.
pub const APPLICATION_SH: u32 = 16_777_217;
/// The application id that a relay advertises.
pub const APPLICATION_RELAY: u32 = u32::MAX;

/// CER and CEA.
pub const CAPABILITIES_EXCHANGE: u32 = 257;
/// DWR and DWA.
pub const DEVICE_WATCHDOG: u32 = 280;
/// DPR and DPA.
pub const DISCONNECT_PEER: u32 = 282;
/// UAR and UAA.
pub const USER_AUTHORIZATION: u32 = 300;
/// SAR and SAA.
pub const SERVER_ASSIGNMENT: u32 = 301;
/// LIR and LIA.
pub const LOCATION_INFO: u32 = 302;
/// MAR and MAA.
pub const MULTIMEDIA_AUTH: u32 = 303;
/// RTR and RTA.
pub const REGISTRATION_TERMINATION: u32 = 304;
/// PPR and PPA.
pub const PUSH_PROFILE: u32 = 305;
/// UDR and UDA: Sh-Pull.
pub const USER_DATA_COMMAND: u32 = 306;
/// PUR and PUA: Sh-Update.
pub const PROFILE_UPDATE: u32 = 307;
/// SNR and SNA: Sh-Subs-Notif.
pub const SUBSCRIBE_NOTIFICATIONS: u32 = 308;
/// PNR and PNA: Sh-Notif.
pub const PUSH_NOTIFICATION: u32 = 309;

pub(in crate::diameter) struct Definition {
    pub name: &'static str,
    pub mandatory: bool,
    pub least_length: usize,
}

/// Each line: constant, name, vendor, code, M bit, and the least length of the data.
macro_rules! avps {
    ($($constant:ident $name:literal $vendor:literal $code:literal $mandatory:literal $least:literal;)+) => {
        $(#[doc = $name] pub const $constant: AvpCode = AvpCode { vendor: $vendor, code: $code };)+

        pub(in crate::diameter) fn lookup(code: AvpCode) -> Option<Definition> {
            match code {
                $($constant => Some(Definition { name: $name, mandatory: $mandatory, least_length: $least }),)+
                _ => None,
            }
        }
    };
}

avps! {
    USER_NAME "User-Name" 0 1 true 1;
    PROXY_STATE "Proxy-State" 0 33 true 1;
    DIGEST_REALM "Digest-Realm" 0 104 true 1;
    DIGEST_QOP "Digest-QoP" 0 110 true 1;
    DIGEST_ALGORITHM "Digest-Algorithm" 0 111 true 1;
    DIGEST_HA1 "Digest-HA1" 0 121 true 1;
    HOST_IP_ADDRESS "Host-IP-Address" 0 257 true 6;
    AUTH_APPLICATION_ID "Auth-Application-Id" 0 258 true 4;
    ACCT_APPLICATION_ID "Acct-Application-Id" 0 259 true 4;
    VENDOR_SPECIFIC_APPLICATION_ID "Vendor-Specific-Application-Id" 0 260 true 0;
    SESSION_ID "Session-Id" 0 263 true 1;
    ORIGIN_HOST "Origin-Host" 0 264 true 1;
    SUPPORTED_VENDOR_ID "Supported-Vendor-Id" 0 265 true 4;
    VENDOR_ID "Vendor-Id" 0 266 true 4;
    FIRMWARE_REVISION "Firmware-Revision" 0 267 false 4;
    RESULT_CODE "Result-Code" 0 268 true 4;
    PRODUCT_NAME "Product-Name" 0 269 false 1;
    DISCONNECT_CAUSE "Disconnect-Cause" 0 273 true 4;
    AUTH_SESSION_STATE "Auth-Session-State" 0 277 true 4;
    ORIGIN_STATE_ID "Origin-State-Id" 0 278 true 4;
    FAILED_AVP "Failed-AVP" 0 279 true 0;
    PROXY_HOST "Proxy-Host" 0 280 true 1;
    ERROR_MESSAGE "Error-Message" 0 281 false 1;
    ROUTE_RECORD "Route-Record" 0 282 true 1;
    DESTINATION_REALM "Destination-Realm" 0 283 true 1;
    PROXY_INFO "Proxy-Info" 0 284 true 0;
    REDIRECT_HOST "Redirect-Host" 0 292 true 1;
    DESTINATION_HOST "Destination-Host" 0 293 true 1;
    ORIGIN_REALM "Origin-Realm" 0 296 true 1;
    EXPERIMENTAL_RESULT "Experimental-Result" 0 297 true 0;
    EXPERIMENTAL_RESULT_CODE "Experimental-Result-Code" 0 298 true 4;
    INBAND_SECURITY_ID "Inband-Security-Id" 0 299 true 4;
    DRMP "DRMP" 0 301 false 4;
    OC_SUPPORTED_FEATURES "OC-Supported-Features" 0 621 false 0;
    VISITED_NETWORK_IDENTIFIER "Visited-Network-Identifier" 10415 600 true 1;
    PUBLIC_IDENTITY "Public-Identity" 10415 601 true 1;
    SERVER_NAME "Server-Name" 10415 602 true 1;
    SERVER_CAPABILITIES "Server-Capabilities" 10415 603 true 0;
    MANDATORY_CAPABILITY "Mandatory-Capability" 10415 604 true 4;
    OPTIONAL_CAPABILITY "Optional-Capability" 10415 605 true 4;
    CX_USER_DATA "Cx-User-Data" 10415 606 true 1;
    SIP_NUMBER_AUTH_ITEMS "SIP-Number-Auth-Items" 10415 607 true 4;
    SIP_AUTHENTICATION_SCHEME "SIP-Authentication-Scheme" 10415 608 true 1;
    SIP_AUTHENTICATE "SIP-Authenticate" 10415 609 true 1;
    SIP_AUTHORIZATION "SIP-Authorization" 10415 610 true 1;
    SIP_AUTHENTICATION_CONTEXT "SIP-Authentication-Context" 10415 611 true 1;
    SIP_AUTH_DATA_ITEM "SIP-Auth-Data-Item" 10415 612 true 0;
    SIP_ITEM_NUMBER "SIP-Item-Number" 10415 613 true 4;
    SERVER_ASSIGNMENT_TYPE "Server-Assignment-Type" 10415 614 true 4;
    DEREGISTRATION_REASON "Deregistration-Reason" 10415 615 true 0;
    REASON_CODE "Reason-Code" 10415 616 true 4;
    REASON_INFO "Reason-Info" 10415 617 true 1;
    CHARGING_INFORMATION "Charging-Information" 10415 618 true 0;
    PRIMARY_EVENT_CHARGING_FUNCTION_NAME "Primary-Event-Charging-Function-Name" 10415 619 true 1;
    SECONDARY_EVENT_CHARGING_FUNCTION_NAME "Secondary-Event-Charging-Function-Name" 10415 620 true 1;
    PRIMARY_CHARGING_COLLECTION_FUNCTION_NAME "Primary-Charging-Collection-Function-Name" 10415 621 true 1;
    SECONDARY_CHARGING_COLLECTION_FUNCTION_NAME "Secondary-Charging-Collection-Function-Name" 10415 622 true 1;
    USER_AUTHORIZATION_TYPE "User-Authorization-Type" 10415 623 true 4;
    USER_DATA_ALREADY_AVAILABLE "User-Data-Already-Available" 10415 624 true 4;
    CONFIDENTIALITY_KEY "Confidentiality-Key" 10415 625 true 1;
    INTEGRITY_KEY "Integrity-Key" 10415 626 true 1;
    SUPPORTED_FEATURES "Supported-Features" 10415 628 false 0;
    FEATURE_LIST_ID "Feature-List-ID" 10415 629 false 4;
    FEATURE_LIST "Feature-List" 10415 630 false 4;
    ASSOCIATED_IDENTITIES "Associated-Identities" 10415 632 false 0;
    ORIGINATING_REQUEST "Originating-Request" 10415 633 true 4;
    WILDCARDED_PUBLIC_IDENTITY "Wildcarded-Public-Identity" 10415 634 false 1;
    SIP_DIGEST_AUTHENTICATE "SIP-Digest-Authenticate" 10415 635 false 0;
    WILDCARDED_IMPU "Wildcarded-IMPU" 10415 636 false 1;
    UAR_FLAGS "UAR-Flags" 10415 637 false 4;
    SCSCF_RESTORATION_INFO "SCSCF-Restoration-Info" 10415 639 false 0;
    MULTIPLE_REGISTRATION_INDICATION "Multiple-Registration-Indication" 10415 648 false 4;
    SESSION_PRIORITY "Session-Priority" 10415 650 false 4;
    IDENTITY_WITH_EMERGENCY_REGISTRATION "Identity-with-Emergency-Registration" 10415 651 false 0;
    LIA_FLAGS "LIA-Flags" 10415 653 false 4;
    SAR_FLAGS "SAR-Flags" 10415 655 false 4;
    USER_IDENTITY "User-Identity" 10415 700 true 0;
    MSISDN "MSISDN" 10415 701 true 1;
    USER_DATA "User-Data" 10415 702 true 1;
    DATA_REFERENCE "Data-Reference" 10415 703 true 4;
    SERVICE_INDICATION "Service-Indication" 10415 704 true 1;
    SUBS_REQ_TYPE "Subs-Req-Type" 10415 705 true 4;
    REQUESTED_DOMAIN "Requested-Domain" 10415 706 true 4;
    CURRENT_LOCATION "Current-Location" 10415 707 true 4;
    IDENTITY_SET "Identity-Set" 10415 708 false 4;
    EXPIRY_TIME "Expiry-Time" 10415 709 false 4;
    SEND_DATA_INDICATION "Send-Data-Indication" 10415 710 false 4;
    DSAI_TAG "DSAI-Tag" 10415 711 true 1;
    ONE_TIME_NOTIFICATION "One-Time-Notification" 10415 712 false 4;
    REQUESTED_NODES "Requested-Nodes" 10415 713 false 4;
    SERVING_NODE_INDICATION "Serving-Node-Indication" 10415 714 false 4;
    REPOSITORY_DATA_ID "Repository-Data-ID" 10415 715 false 0;
    SEQUENCE_NUMBER "Sequence-Number" 10415 716 false 4;
    PRE_PAGING_SUPPORTED "Pre-paging-Supported" 10415 717 false 4;
    LOCAL_TIME_ZONE_INDICATION "Local-Time-Zone-Indication" 10415 718 false 4;
    UDR_FLAGS "UDR-Flags" 10415 719 false 4;
    CALL_REFERENCE_INFO "Call-Reference-Info" 10415 720 false 0;
    EXTERNAL_IDENTIFIER "External-Identifier" 10415 3111 true 1;
}

impl std::fmt::Display for AvpCode {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        match lookup(*self) {
            Some(definition) => f.write_str(definition.name),
            None => write!(f, "AVP {} of vendor {}", self.code, self.vendor),
        }
    }
}
