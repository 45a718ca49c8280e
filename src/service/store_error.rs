//! What a peer is told when the store fails its request.

use crate::{
    diameter::{Refusal, ResultCode},
    sip::{Header, Rejection},
    store,
};

/// The log has the details, which are not the peer's business.
fn reason(error: &store::Error, protocol: &str) -> &'static str {
    let reason = match error {
        store::Error::Unavailable(_) => {
            tracing::error!(%error, "the database failed a {protocol} request");
            return "the database is unavailable";
        }
        store::Error::Damaged(_) | store::Error::WrongKey => "the user's stored data is damaged",
        store::Error::Stale => "other nodes keep changing the user",
        _ => "the data cannot be stored",
    };
    tracing::warn!(%error, "a {protocol} request failed");
    reason
}

impl From<store::Error> for Rejection {
    fn from(error: store::Error) -> Self {
        match error {
            store::Error::Overloaded => Self::unavailable(error.to_string()),
            store::Error::Unavailable(_) | store::Error::Stale => {
                Self::new(500, reason(&error, "SIP")).with(Header::RetryAfter, 5)
            }
            _ => Self::new(500, reason(&error, "SIP")),
        }
    }
}

impl From<store::Error> for Refusal {
    fn from(error: store::Error) -> Self {
        match error {
            store::Error::Overloaded => Self::new(ResultCode::TOO_BUSY, error.to_string()),
            _ => Self::new(ResultCode::UNABLE_TO_COMPLY, reason(&error, "Diameter")),
        }
    }
}
