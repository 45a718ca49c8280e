//! What is stored of the dialog of a reg-event subscription.

use borsh::{BorshDeserialize, BorshSerialize};
use serde::{Deserialize, Serialize};

use crate::model::{identity::flow::Flow, role::Role};

/// Its fields are a released format. `sip::Dialog` is free to change, and makes the requests.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, BorshSerialize, BorshDeserialize)]
pub struct StoredDialog {
    /// The port that it is on.
    pub port: Role,
    pub call_id: String,
    pub local_tag: String,
    pub remote_tag: String,
    pub local_uri: String,
    pub remote_uri: String,
    pub remote_target: String,
    pub route_set: Vec<String>,
    pub local_cseq: u32,
    pub remote_cseq: u32,
    /// Where its requests go in place of the route, while that flow lasts.
    pub flow: Option<Flow>,
}
