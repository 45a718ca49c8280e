//! What is stored of the dialog of a reg-event subscription.

use borsh::{BorshDeserialize, BorshSerialize};
use serde::{Deserialize, Serialize};

use crate::model::{identity::flow::Flow, role::Source};

/// RFC 3261 section 12.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, BorshSerialize, BorshDeserialize)]
pub struct Dialog {
    /// The port that it is on.
    pub port: Source,
    pub call_id: String,
    pub local_tag: String,
    pub remote_tag: String,
    pub local_uri: String,
    pub remote_uri: String,
    pub remote_target: String,
    pub route_set: Vec<String>,
    pub local_cseq: u32,
    pub remote_cseq: u32,
    /// Used in place of the route while it lasts: the connection that the latest request came
    /// over, or the address of a phone that has proved itself and may be behind NAT.
    pub flow: Option<Flow>,
}
