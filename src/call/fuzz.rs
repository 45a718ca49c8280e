//! What is read of a request that is passed on, and done to it.

use super::{
    sdp,
    trust::{Kept, Trust},
};
use crate::sip::{Dialog, Message};

pub fn run(request: &Message) {
    let (mut passed, kept) = (request.clone(), Kept::of(request));
    let dialog = Dialog::of_request(request);
    drop((passed.count_hop(), passed.pop("Route"), passed.retarget(&dialog.remote_target)));
    passed.push("Record-Route", "<sip:h;lr>");
    Trust::DEVICE.doubt(&mut passed);
    Trust::FOREIGN.hide(&mut passed);
    kept.restore(&mut passed);
    drop((passed.to_bytes(), request.sent_by(), dialog.request("BYE")));
    drop(Dialog::of_response(&request.clone().passed_back(), 1));
    if let Some(description) = request.sdp() {
        sdp::is_at_same_place(
            &description,
            &sdp::following(&sdp::held(&description), Some(&description)),
        );
    }
}
