//! The demo's call, which Alice does not answer.

use std::net::SocketAddr;

use super::{ALICE, DemoResult, ensure, stand_in::StandIn};
use crate::{
    sip,
    sip::{Dialog, Header, Message, Method},
};

const BOB: &str = "sip:+15550101@ims.example.org";

/// The S-CSCF hands Bob's INVITE to the broker, and gets it back for Alice's phone.
pub async fn go_to_voicemail(
    broker: SocketAddr,
    scscf: &mut StandIn,
    voicemail: &mut StandIn,
) -> DemoResult<()> {
    let scscf_uri = format!("sip:{}", scscf.address());
    let invite = Message::request(Method::Invite, ALICE)?
        .with(Header::Route, format!("<sip:{broker};role=term;lr>, <{scscf_uri};lr>"))
        .with(Header::From, format!("<{BOB}>;tag={}", sip::token()))
        .with(Header::To, format!("<{ALICE}>"))
        .with(Header::CallId, sip::token())
        .with(Header::CSeq, "1 INVITE")
        .with(Header::Contact, format!("<{scscf_uri}>"));
    let answer = scscf.exchange(broker, invite.with_body(&[])).await?;
    ensure(answer.code() == 200, "the call was not answered")?;
    scscf.expect(&[("INVITE", ALICE)]).await?;
    voicemail.expect(&[("INVITE", "deposit")]).await?;

    let mut dialog = Dialog::of_response(&answer, 0);
    scscf.acknowledge(&dialog, &answer).await?;
    voicemail.expect(&[("ACK", ALICE)]).await?;
    crate::cli::print("   Voicemail has the call. Bob leaves his message, and hangs up.");
    dialog.local_cseq += 1;
    let ended = scscf.exchange(broker, dialog.request(Method::Bye)?.with_body(&[])).await?;
    ensure(ended.code() == 200, "the BYE was refused")?;
    voicemail.expect(&[("BYE", ALICE)]).await
}
