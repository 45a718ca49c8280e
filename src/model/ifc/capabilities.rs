//! What a user's services need of an S-CSCF.

use borsh::{BorshDeserialize, BorshSerialize};
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use crate::model::identity::uri::ServerUri;

/// What an I-CSCF chooses an S-CSCF by (TS 29.228 6.7).
#[derive(
    Clone,
    Debug,
    Default,
    PartialEq,
    Serialize,
    Deserialize,
    ToSchema,
    BorshSerialize,
    BorshDeserialize,
)]
#[serde(deny_unknown_fields)]
pub struct ServerCapabilities {
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub mandatory: Vec<u32>,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub optional: Vec<u32>,
    /// The preferred S-CSCFs, best first. They override the numbers.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub server_names: Vec<ServerUri>,
}
