//! Why the store refuses or fails.

use crate::model::{catalog::document::Kind, invalid::Invalid};

#[derive(Clone, Debug, thiserror::Error)]
pub enum Error {
    #[error("{0}")]
    Invalid(#[from] Invalid),
    /// The object is not at the revision that the caller named.
    #[error("the object has changed since it was read")]
    Precondition,
    #[error("other nodes keep changing the same data")]
    Stale,
    /// The fault is in the data, and the database works.
    #[error("the database refused the data: {0}")]
    Refused(String),
    #[error("it was encrypted with another secret key")]
    WrongKey,
    #[error("{0}")]
    Damaged(String),
    #[error("too many notifications are still to be sent")]
    Overloaded,
    #[error("{0}")]
    Unavailable(String),
}

impl Error {
    /// Names the field as the only object of a document does.
    pub fn within_only(self, kind: Kind) -> Self {
        match self {
            Self::Invalid(invalid) => {
                Invalid { field: kind.within_only(&invalid.field), ..invalid }.into()
            }
            other => other,
        }
    }

    pub(super) fn unavailable(cause: impl ToString) -> Self {
        Self::Unavailable(cause.to_string().replace('\n', " "))
    }

    pub(super) fn refused(cause: impl ToString) -> Self {
        Self::Refused(cause.to_string().replace('\n', " "))
    }

    pub(super) fn stopping() -> Self {
        Self::unavailable("the node is stopping")
    }
}
