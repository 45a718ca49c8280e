//! What an outside system says of a user, for `context` triggers to test.

use borsh::{BorshDeserialize, BorshSerialize};
use serde::{Deserialize, Serialize};

use crate::model::{text::Text, time::Timestamp};

/// For one public identity.
pub const MAX_CONTEXT_VALUES: usize = 64;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, BorshSerialize, BorshDeserialize)]
pub struct ContextValue {
    pub value: Text,
    /// One that has expired stays stored until the identity's next value is.
    pub expires_at: Option<Timestamp>,
}

impl ContextValue {
    pub fn holds_at(&self, now: Timestamp) -> bool {
        self.expires_at.is_none_or(|end| end > now)
    }
}
