//! What a peer is told when the store fails its request.

use crate::{
    diameter::{Refusal, ResultCode},
    sip::{Header, Rejection},
    store,
};

impl From<store::Error> for Rejection {
    fn from(error: store::Error) -> Self {
        if matches!(error, store::Error::Overloaded) {
            return Self::unavailable(error.to_string());
        }
        tracing::error!(%error, "the database failed a SIP request");
        Self::new(500, "the database is unavailable").with(Header::RetryAfter, 5)
    }
}

impl From<store::Error> for Refusal {
    fn from(error: store::Error) -> Self {
        if matches!(error, store::Error::Overloaded) {
            return Self::new(ResultCode::TOO_BUSY, error.to_string());
        }
        tracing::error!(%error, "the database failed a Diameter request");
        Self::new(ResultCode::UNABLE_TO_COMPLY, "the database is unavailable")
    }
}
