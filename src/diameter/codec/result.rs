//! Result codes, and refusals that carry their reason.

use super::dictionary::*;
use crate::diameter::{Avp, AvpCode};

/// The outcome of a request. The two number spaces overlap.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum ResultCode {
    /// In Result-Code.
    Base(u32),
    /// In Experimental-Result, with the vendor id of 3GPP.
    Experimental(u32),
}

macro_rules! codes {
    ($($space:ident { $($name:ident = $number:literal),+ $(,)? })+) => {
        impl ResultCode {
            $($(
                #[doc = concat!(stringify!($space), " code ", $number, ".")]
                pub const $name: Self = Self::$space($number);
            )+)+
        }

        impl std::fmt::Display for ResultCode {
            fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
                match *self {
                    $($(Self::$name => f.write_str(concat!($number, " ", stringify!($name))),)+)+
                    Self::Base(number) | Self::Experimental(number) => number.fmt(f),
                }
            }
        }
    };
}

codes! {
    Base {
        SUCCESS = 2001,
        LIMITED_SUCCESS = 2002,
        COMMAND_UNSUPPORTED = 3001,
        UNABLE_TO_DELIVER = 3002,
        REALM_NOT_SERVED = 3003,
        TOO_BUSY = 3004,
        LOOP_DETECTED = 3005,
        REDIRECT_INDICATION = 3006,
        APPLICATION_UNSUPPORTED = 3007,
        INVALID_HDR_BITS = 3008,
        INVALID_AVP_BITS = 3009,
        UNKNOWN_PEER = 3010,
        ELECTION_LOST = 4003,
        AVP_UNSUPPORTED = 5001,
        AUTHORIZATION_REJECTED = 5003,
        INVALID_AVP_VALUE = 5004,
        MISSING_AVP = 5005,
        CONTRADICTING_AVPS = 5007,
        AVP_NOT_ALLOWED = 5008,
        AVP_OCCURS_TOO_MANY_TIMES = 5009,
        NO_COMMON_APPLICATION = 5010,
        UNSUPPORTED_VERSION = 5011,
        UNABLE_TO_COMPLY = 5012,
        INVALID_AVP_LENGTH = 5014,
        INVALID_MESSAGE_LENGTH = 5015,
        NO_COMMON_SECURITY = 5017,
    }
    Experimental {
        FIRST_REGISTRATION = 2001,
        SUBSEQUENT_REGISTRATION = 2002,
        UNREGISTERED_SERVICE = 2003,
        SUCCESS_SERVER_NAME_NOT_STORED = 2004,
        USER_DATA_NOT_AVAILABLE = 4100,
        PRIOR_UPDATE_IN_PROGRESS = 4101,
        AUTHENTICATION_DATA_UNAVAILABLE = 4181,
        USER_UNKNOWN = 5001,
        IDENTITIES_DONT_MATCH = 5002,
        IDENTITY_NOT_REGISTERED = 5003,
        ROAMING_NOT_ALLOWED = 5004,
        IDENTITY_ALREADY_REGISTERED = 5005,
        AUTH_SCHEME_NOT_SUPPORTED = 5006,
        ERROR_IN_ASSIGNMENT_TYPE = 5007,
        TOO_MUCH_DATA = 5008,
        NOT_SUPPORTED_USER_DATA = 5009,
        FEATURE_UNSUPPORTED = 5011,
        SERVING_NODE_FEATURE_UNSUPPORTED = 5012,
        USER_DATA_NOT_RECOGNIZED = 5100,
        OPERATION_NOT_ALLOWED = 5101,
        USER_DATA_CANNOT_BE_READ = 5102,
        USER_DATA_CANNOT_BE_MODIFIED = 5103,
        USER_DATA_CANNOT_BE_NOTIFIED = 5104,
        TRANSPARENT_DATA_OUT_OF_SYNC = 5105,
        SUBS_DATA_ABSENT = 5106,
        NO_SUBSCRIPTION_TO_DATA = 5107,
        DSAI_NOT_AVAILABLE = 5108,
        UNKNOWN_EPS_SUBSCRIPTION = 5420,
        RAT_NOT_ALLOWED = 5421,
        UNKNOWN_SERVING_NODE = 5423,
    }
}

impl ResultCode {
    pub(in crate::diameter) fn avp(self) -> Avp {
        match self {
            Self::Base(number) => Avp::number(RESULT_CODE, number),
            Self::Experimental(number) => Avp::group(
                EXPERIMENTAL_RESULT,
                &[
                    Avp::number(VENDOR_ID, VENDOR_3GPP),
                    Avp::number(EXPERIMENTAL_RESULT_CODE, number),
                ],
            ),
        }
    }

    /// The same request may succeed later, or by another way.
    pub(crate) fn is_transient(self) -> bool {
        matches!(
            self,
            Self::UNABLE_TO_DELIVER
                | Self::REALM_NOT_SERVED
                | Self::TOO_BUSY
                | Self::Base(4000..=4999)
                | Self::Experimental(4000..=4999)
        )
    }

    /// Such an answer has the E bit (RFC 6733 7.1.3).
    pub(crate) fn is_protocol_error(self) -> bool {
        matches!(self, Self::Base(3000..=3999))
    }
}

/// Why a message cannot be accepted, in the terms of the answer that says so.
#[derive(Clone, Debug, thiserror::Error)]
#[error("{code}: {reason}")]
pub struct Refusal {
    code: ResultCode,
    reason: String,
    avps: Vec<Avp>,
}

impl Refusal {
    /// The result for the answer.
    pub fn code(&self) -> ResultCode {
        self.code
    }

    pub(crate) fn new(code: ResultCode, reason: impl Into<String>) -> Self {
        Self { code, reason: reason.into(), avps: Vec::new() }
    }

    pub(crate) fn missing(code: AvpCode) -> Self {
        Self::new(ResultCode::MISSING_AVP, format!("{code} is missing"))
            .with_failed(Avp::stand_in(code))
    }

    pub(crate) fn invalid(avp: &Avp, why: impl std::fmt::Display) -> Self {
        Self::new(ResultCode::INVALID_AVP_VALUE, format!("{}: {why}", avp.code()))
            .with_failed(avp.clone())
    }

    pub(crate) fn with_failed(self, avp: Avp) -> Self {
        // Sending back a huge AVP whole would make the answer longer than a message may be.
        let avp = if avp.data().len() > 128 * 1024 { Avp::stand_in(avp.code()) } else { avp };
        self.with(Avp::group(FAILED_AVP, &[avp]))
    }

    pub(crate) fn with(mut self, avp: Avp) -> Self {
        self.avps.push(avp);
        self
    }

    /// Error-Message, and what else the answer carries.
    pub(crate) fn into_avps(mut self) -> Vec<Avp> {
        self.avps.insert(0, Avp::new(ERROR_MESSAGE, self.reason));
        self.avps
    }
}
