//! Why the store refuses or fails.

use crate::model::invalid::Invalid;

#[derive(Clone, Debug, thiserror::Error)]
pub enum Error {
    #[error("{0}")]
    Invalid(#[from] Invalid),
    /// The object is not at the revision that the caller named.
    #[error("the object has changed since it was read")]
    Precondition,
    #[error("other nodes keep changing the same data")]
    Stale,
    #[error("the database refused the change: {0}")]
    Constraint(String),
    #[error("it was encrypted with another secret key")]
    WrongKey,
    #[error("a stored document is damaged: {0}")]
    Damaged(String),
    #[error("too many notifications are still to be sent")]
    Overloaded,
    #[error("{0}")]
    Unavailable(String),
}

impl Error {
    pub(super) fn unavailable(cause: impl ToString) -> Self {
        Self::Unavailable(cause.to_string().replace('\n', " "))
    }
}
