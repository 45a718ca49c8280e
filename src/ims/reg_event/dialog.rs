//! From the stored dialog of a subscription to one that can send requests.

use crate::{model::registration::dialog::StoredDialog, sip::Dialog};

impl From<&StoredDialog> for Dialog {
    fn from(stored: &StoredDialog) -> Self {
        Self {
            call_id: stored.call_id.clone(),
            local_tag: stored.local_tag.clone(),
            remote_tag: stored.remote_tag.clone(),
            local_uri: stored.local_uri.clone(),
            remote_uri: stored.remote_uri.clone(),
            remote_target: stored.remote_target.clone(),
            route_set: stored.route_set.clone(),
            local_cseq: stored.local_cseq,
            remote_cseq: stored.remote_cseq,
            flow: stored.flow,
        }
    }
}
