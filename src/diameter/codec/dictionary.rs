//! The numbers of the base protocol (RFC 6733), of Cx (TS 29.229), of Sh (TS 29.329) and of S6a
//! (TS 29.272).

use crate::diameter::AvpCode;

/// The vendor id of 3GPP.
pub const VENDOR_3GPP: u32 = 10415;
/// The vendor id of ETSI.
pub const VENDOR_ETSI: u32 = 13019;
/// The application id of Cx.
pub const APPLICATION_CX: u32 = 16_777_216;
/// The application id of Sh.
pub const APPLICATION_SH: u32 = 16_777_217;
/// The application id of S6a.
pub const APPLICATION_S6A: u32 = 16_777_251;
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
/// ULR and ULA.
pub const UPDATE_LOCATION: u32 = 316;
/// CLR and CLA.
pub const CANCEL_LOCATION: u32 = 317;
/// AIR and AIA.
pub const AUTHENTICATION_INFORMATION: u32 = 318;
/// IDR and IDA.
pub const INSERT_SUBSCRIBER_DATA: u32 = 319;
/// DSR and DSA.
pub const DELETE_SUBSCRIBER_DATA: u32 = 320;
/// PUR and PUA on S6a.
pub const PURGE_UE: u32 = 321;
/// NOR and NOA.
pub const NOTIFY: u32 = 323;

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
    MIP_HOME_AGENT_ADDRESS "MIP-Home-Agent-Address" 0 334 true 6;
    MIP_HOME_AGENT_HOST "MIP-Home-Agent-Host" 0 348 true 0;
    MIP6_AGENT_INFO "MIP6-Agent-Info" 0 486 true 0;
    SERVICE_SELECTION "Service-Selection" 0 493 true 1;
    OC_SUPPORTED_FEATURES "OC-Supported-Features" 0 621 false 0;
    MAX_REQUESTED_BANDWIDTH_DL "Max-Requested-Bandwidth-DL" 10415 515 true 4;
    MAX_REQUESTED_BANDWIDTH_UL "Max-Requested-Bandwidth-UL" 10415 516 true 4;
    EXTENDED_MAX_REQUESTED_BW_DL "Extended-Max-Requested-BW-DL" 10415 554 false 4;
    EXTENDED_MAX_REQUESTED_BW_UL "Extended-Max-Requested-BW-UL" 10415 555 false 4;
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
    LOOSE_ROUTE_INDICATION "Loose-Route-Indication" 10415 638 false 4;
    SCSCF_RESTORATION_INFO "SCSCF-Restoration-Info" 10415 639 false 0;
    ASSOCIATED_REGISTERED_IDENTITIES "Associated-Registered-Identities" 10415 647 false 0;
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
    SERVED_PARTY_IP_ADDRESS "Served-Party-IP-Address" 10415 848 true 6;
    QOS_CLASS_IDENTIFIER "QoS-Class-Identifier" 10415 1028 true 4;
    RAT_TYPE "RAT-Type" 10415 1032 true 4;
    ALLOCATION_RETENTION_PRIORITY "Allocation-Retention-Priority" 10415 1034 false 0;
    PRIORITY_LEVEL "Priority-Level" 10415 1046 false 4;
    PRE_EMPTION_CAPABILITY "Pre-emption-Capability" 10415 1047 false 4;
    PRE_EMPTION_VULNERABILITY "Pre-emption-Vulnerability" 10415 1048 false 4;
    SUBSCRIPTION_DATA "Subscription-Data" 10415 1400 true 0;
    TERMINAL_INFORMATION "Terminal-Information" 10415 1401 true 0;
    IMEI "IMEI" 10415 1402 true 1;
    SOFTWARE_VERSION "Software-Version" 10415 1403 true 1;
    ULR_FLAGS "ULR-Flags" 10415 1405 true 4;
    ULA_FLAGS "ULA-Flags" 10415 1406 true 4;
    VISITED_PLMN_ID "Visited-PLMN-Id" 10415 1407 true 3;
    REQUESTED_EUTRAN_AUTHENTICATION_INFO "Requested-EUTRAN-Authentication-Info" 10415 1408 true 0;
    REQUESTED_UTRAN_GERAN_AUTHENTICATION_INFO "Requested-UTRAN-GERAN-Authentication-Info" 10415 1409 true 0;
    NUMBER_OF_REQUESTED_VECTORS "Number-Of-Requested-Vectors" 10415 1410 true 4;
    RE_SYNCHRONIZATION_INFO "Re-Synchronization-Info" 10415 1411 true 1;
    IMMEDIATE_RESPONSE_PREFERRED "Immediate-Response-Preferred" 10415 1412 true 4;
    AUTHENTICATION_INFO "Authentication-Info" 10415 1413 true 0;
    E_UTRAN_VECTOR "E-UTRAN-Vector" 10415 1414 true 0;
    NETWORK_ACCESS_MODE "Network-Access-Mode" 10415 1417 true 4;
    ITEM_NUMBER "Item-Number" 10415 1419 true 4;
    CANCELLATION_TYPE "Cancellation-Type" 10415 1420 true 4;
    DSR_FLAGS "DSR-Flags" 10415 1421 true 4;
    DSA_FLAGS "DSA-Flags" 10415 1422 true 4;
    CONTEXT_IDENTIFIER "Context-Identifier" 10415 1423 true 4;
    SUBSCRIBER_STATUS "Subscriber-Status" 10415 1424 true 4;
    ACCESS_RESTRICTION_DATA "Access-Restriction-Data" 10415 1426 true 4;
    ALL_APN_CONFIGURATIONS_INCLUDED_INDICATOR "All-APN-Configurations-Included-Indicator" 10415 1428 true 4;
    APN_CONFIGURATION_PROFILE "APN-Configuration-Profile" 10415 1429 true 0;
    APN_CONFIGURATION "APN-Configuration" 10415 1430 true 0;
    EPS_SUBSCRIBED_QOS_PROFILE "EPS-Subscribed-QoS-Profile" 10415 1431 true 0;
    STN_SR "STN-SR" 10415 1433 true 1;
    ALERT_REASON "Alert-Reason" 10415 1434 true 4;
    AMBR "AMBR" 10415 1435 true 0;
    PDN_GW_ALLOCATION_TYPE "PDN-GW-Allocation-Type" 10415 1438 true 4;
    IDA_FLAGS "IDA-Flags" 10415 1441 true 4;
    PUA_FLAGS "PUA-Flags" 10415 1442 true 4;
    NOR_FLAGS "NOR-Flags" 10415 1443 true 4;
    RAND "RAND" 10415 1447 true 1;
    XRES "XRES" 10415 1448 true 1;
    AUTN "AUTN" 10415 1449 true 1;
    KASME "KASME" 10415 1450 true 1;
    PDN_TYPE "PDN-Type" 10415 1456 true 4;
    SGSN_NUMBER "SGSN-Number" 10415 1489 true 1;
    IDR_FLAGS "IDR-Flags" 10415 1490 true 4;
    IMS_VOICE_OVER_PS_SESSIONS_SUPPORTED "IMS-Voice-Over-PS-Sessions-Supported" 10415 1492 false 4;
    HOMOGENEOUS_SUPPORT_OF_IMS_VOICE_OVER_PS_SESSIONS "Homogeneous-Support-of-IMS-Voice-Over-PS-Sessions" 10415 1493 false 4;
    LAST_UE_ACTIVITY_TIME "Last-UE-Activity-Time" 10415 1494 false 4;
    EPS_USER_STATE "EPS-User-State" 10415 1495 false 0;
    EPS_LOCATION_INFORMATION "EPS-Location-Information" 10415 1496 false 0;
    MME_USER_STATE "MME-User-State" 10415 1497 false 0;
    USER_STATE "User-State" 10415 1499 false 4;
    MME_LOCATION_INFORMATION "MME-Location-Information" 10415 1600 false 0;
    E_UTRAN_CELL_GLOBAL_IDENTITY "E-UTRAN-Cell-Global-Identity" 10415 1602 false 1;
    TRACKING_AREA_IDENTITY "Tracking-Area-Identity" 10415 1603 false 1;
    AGE_OF_LOCATION_INFORMATION "Age-Of-Location-Information" 10415 1611 false 4;
    ACTIVE_APN "Active-APN" 10415 1612 false 0;
    UE_SRVCC_CAPABILITY "UE-SRVCC-Capability" 10415 1615 false 4;
    SUBSCRIBED_PERIODIC_RAU_TAU_TIMER "Subscribed-Periodic-RAU-TAU-Timer" 10415 1619 false 4;
    PUR_FLAGS "PUR-Flags" 10415 1635 false 4;
    CLR_FLAGS "CLR-Flags" 10415 1638 false 4;
    SMS_REGISTER_REQUEST "SMS-Register-Request" 10415 1648 false 4;
    GMLC_ADDRESS "GMLC-Address" 10415 2405 false 6;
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
