//! The numbers of the base protocol (RFC 6733) and of Sh (TS 29.329).

use super::AvpCode;

/// The vendor id of 3GPP.
pub const VENDOR_3GPP: u32 = 10415;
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
/// UDR and UDA: Sh-Pull.
pub const USER_DATA_COMMAND: u32 = 306;
/// PUR and PUA: Sh-Update.
pub const PROFILE_UPDATE: u32 = 307;
/// SNR and SNA: Sh-Subs-Notif.
pub const SUBSCRIBE_NOTIFICATIONS: u32 = 308;
/// PNR and PNA: Sh-Notif.
pub const PUSH_NOTIFICATION: u32 = 309;

pub(super) struct Definition {
    pub name: &'static str,
    pub mandatory: bool,
    pub least_length: usize,
}

/// Each line: constant, name, vendor, code, M bit, and the least length of the data.
macro_rules! avps {
    ($($constant:ident $name:literal $vendor:literal $code:literal $mandatory:literal $least:literal;)+) => {
        $(#[doc = $name] pub const $constant: AvpCode = AvpCode { vendor: $vendor, code: $code };)+

        pub(super) fn lookup(code: AvpCode) -> Option<Definition> {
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
    PUBLIC_IDENTITY "Public-Identity" 10415 601 true 1;
    SERVER_NAME "Server-Name" 10415 602 true 1;
    CX_USER_DATA "Cx-User-Data" 10415 606 true 1;
    SUPPORTED_FEATURES "Supported-Features" 10415 628 false 0;
    FEATURE_LIST_ID "Feature-List-ID" 10415 629 false 4;
    FEATURE_LIST "Feature-List" 10415 630 false 4;
    WILDCARDED_PUBLIC_IDENTITY "Wildcarded-Public-Identity" 10415 634 false 1;
    WILDCARDED_IMPU "Wildcarded-IMPU" 10415 636 false 1;
    SESSION_PRIORITY "Session-Priority" 10415 650 false 4;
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
