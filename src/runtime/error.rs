//! The error of the library and of the command line.

/// What went wrong, in one line for an operator.
#[derive(Debug, thiserror::Error)]
#[error("{0}")]
pub struct Error(String);

impl Error {
    pub(crate) fn new(message: impl ToString) -> Self {
        Self(message.to_string().replace(char::is_control, " "))
    }
}
