//! Why a provisioned object was refused.

use std::fmt::{self, Display};

/// A refusal that names the field at fault.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Invalid {
    /// A path such as `subscribers[0].public_identities[1].uri`; empty for the whole document.
    pub field: String,
    pub reason: String,
    pub fault: Fault,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Fault {
    /// The text is not JSON, YAML or XML at all.
    Syntax,
    /// The object is wrong in itself.
    Value,
    /// The object is sound but collides with what is stored.
    Conflict,
    /// It names something that does not exist.
    Missing,
    /// What is stored does not meet its condition.
    Condition,
    /// The token may not do it.
    Forbidden,
}

impl Invalid {
    pub fn new(fault: Fault, field: impl Into<String>, reason: impl Into<String>) -> Self {
        Self { field: field.into(), reason: reason.into(), fault }
    }

    pub fn value(field: impl Into<String>, reason: impl Into<String>) -> Self {
        Self::new(Fault::Value, field, reason)
    }

    pub fn conflict(field: impl Into<String>, reason: impl Into<String>) -> Self {
        Self::new(Fault::Conflict, field, reason)
    }

    /// Puts the path of the enclosing object in front of the field.
    pub fn within(mut self, parent: impl Display) -> Self {
        self.field = match self.field.is_empty() {
            true => parent.to_string(),
            false => format!("{parent}.{}", self.field),
        };
        self
    }
}

impl Display for Invalid {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.field.is_empty() {
            true => f.write_str(&self.reason),
            false => write!(f, "{}: {}", self.field, self.reason),
        }
    }
}

impl std::error::Error for Invalid {}
