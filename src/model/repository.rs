//! The data that application servers keep in the HSS (TS 29.328 6.1.2.1).

use serde::{Deserialize, Serialize};

use super::text::ServiceIndication;

/// The Service-Indication of the SCIM profile, which is derived and cannot be written.
pub const SCIM_PROFILE: &str = "scim-profile";
pub const MAX_SERVICE_DATA: usize = 64 * 1024;
/// For one public identity. A subscriber's record is loaded whole.
pub const MAX_SERVICES: usize = 256;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct RepositoryData {
    /// The key of the public identity.
    pub identity: String,
    pub service_indication: ServiceIndication,
    pub sequence_number: u16,
    pub service_data: ServiceData,
}

/// The content of a ServiceData element, exactly as it was sent.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct ServiceData {
    pub content: String,
    /// Prefixes that the content inherited from the elements around it, with their namespaces.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub namespaces: Vec<(String, String)>,
}

impl ServiceData {
    pub fn size(&self) -> usize {
        let declarations = self.namespaces.iter().map(|(prefix, uri)| prefix.len() + uri.len());
        self.content.len() + declarations.sum::<usize>()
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
