//! The data that application servers keep in the HSS (TS 29.328 6.1.2.1).

use borsh::{BorshDeserialize, BorshSerialize};
use serde::{Deserialize, Serialize};

use crate::model::{text::ServiceIndication, time::Timestamp};

/// The Service-Indication of the SCIM profile, which is derived and cannot be written.
pub const SCIM_PROFILE: &str = "scim-profile";
pub const MAX_SERVICE_DATA: usize = 64 * 1024;
/// For one public identity. A subscriber's record is loaded whole.
pub const MAX_SERVICES: usize = 256;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, BorshSerialize, BorshDeserialize)]
pub struct RepositoryData {
    /// The key of the public identity, or of the first of its aliases.
    pub identity: String,
    pub service_indication: ServiceIndication,
    pub sequence_number: u16,
    pub service_data: ServiceData,
}

/// The content of a ServiceData element, exactly as it was sent.
#[derive(
    Clone, Debug, Default, PartialEq, Serialize, Deserialize, BorshSerialize, BorshDeserialize,
)]
pub struct ServiceData {
    pub content: String,
    /// Prefixes that the content inherited from the elements around it, with their namespaces.
    /// The empty prefix stands for the default namespace.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub namespaces: Vec<(String, String)>,
}

impl ServiceData {
    /// At least as many bytes as it takes in a document, where a namespace is escaped.
    pub fn size(&self) -> usize {
        let declarations =
            self.namespaces.iter().map(|(prefix, uri)| 10 + prefix.len() + 6 * uri.len());
        self.content.len() + declarations.sum::<usize>()
    }
}

/// The fingerprints of the latest updates. They are stored with the data, so that a request
/// which is sent again is known even after a crash or on another node (RFC 6733 section 3).
#[derive(
    Clone, Debug, Default, PartialEq, Serialize, Deserialize, BorshSerialize, BorshDeserialize,
)]
pub struct Receipts(Vec<(String, Timestamp)>);

impl Receipts {
    /// How long an End-to-End id is unique.
    pub const SECONDS: u32 = 240;
    const MAX: usize = 32;

    pub fn has(&self, fingerprint: &str, now: Timestamp) -> bool {
        self.current(now).any(|(known, _)| known == fingerprint)
    }

    pub fn with(&self, fingerprint: &str, now: Timestamp) -> Self {
        let earlier = self.current(now).take(Self::MAX - 1).cloned();
        Self([(fingerprint.into(), now)].into_iter().chain(earlier).collect())
    }

    fn current(&self, now: Timestamp) -> impl Iterator<Item = &(String, Timestamp)> {
        self.0.iter().filter(move |(_, at)| at.plus_seconds(Self::SECONDS) > now)
    }
}

/// The only number that a write may carry: 0 creates, and 65535 is followed by 1.
pub fn next_sequence_number(stored: Option<u16>) -> u16 {
    stored.map_or(0, |number| number % u16::MAX + 1)
}

/// The sequence number after `changes` writes on top of the first.
pub fn sequence_number_after(changes: i64) -> u16 {
    match changes {
        ..=0 => 0,
        _ => u16::try_from((changes - 1) % i64::from(u16::MAX) + 1).unwrap_or(u16::MAX),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn sequence_numbers_wrap_to_one() {
        let stored = [None, Some(0), Some(65534), Some(65535)];
        assert_eq!(stored.map(next_sequence_number), [0, 1, 65535, 1]);
        assert_eq!([0, 1, 65535, 65536].map(sequence_number_after), [0, 1, 65535, 1]);
    }
}
