//! What is read of a request that is passed on, and done to it.

use super::{
    sdp,
    trust::{SavedHeaders, Trust},
};
use crate::{sip, sip::Message};

pub fn run(request: &Message) {
    let (mut passed, saved) = (request.clone(), SavedHeaders::of(request));
    let view = sip::Dialog::of_request(request);
    drop((passed.count_hop(), passed.pop("Route"), passed.retarget(&view.remote_target)));
    passed.push("Record-Route", "<sip:h;lr>");
    Trust::DEVICE.strip_inbound(&mut passed);
    Trust::FOREIGN.strip_outbound(&mut passed);
    saved.restore(&mut passed);
    drop((passed.to_bytes(), request.sent_by(), view.request("BYE")));
    drop(sip::Dialog::of_response(&request.clone().passed_back(), 1));
    if let Some(description) = request.sdp() {
        sdp::is_at_same_place(
            &description,
            &sdp::following(&sdp::held(&description), Some(&description)),
        );
    }
}
