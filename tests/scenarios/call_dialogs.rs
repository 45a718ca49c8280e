//! What follows the INVITE: CANCEL, requests within the dialog, and the ways a call ends.

use crate::support::{
    brokered::Brokered,
    call::{Dialog, sdp},
    sip::Agent,
};

const ONE: &str = "[{priority: 1, servers: ['sip:127.0.0.1:5081']}]";

#[tokio::test]
async fn a_cancel_reaches_the_callee_through_the_server() {
    let brokered = Brokered::new(ONE).await;
    let Brokered { lab, callee } = &brokered;
    let sent = brokered.invite("").await;
    lab.tas.pass("INVITE").await;
    let invite = callee.expect("INVITE").await;
    callee.respond(&invite, 180, "").await;
    lab.tas.pass("180").await;
    lab.scscf.expect("180").await;
    lab.scscf.cancel(&sent).await;
    assert_eq!(lab.scscf.expect("200").await.get("CSeq"), "1 CANCEL");
    lab.tas.pass("CANCEL").await;
    callee.give_up(&invite).await;
    lab.tas.pass("200").await;
    lab.tas.pass("487").await;
    lab.scscf.expect("487").await;
    let record = lab.call_record().await;
    assert_eq!((&record["status"], &record["ended_by"]), (&487.into(), &"caller".into()));
}

#[tokio::test]
async fn requests_within_a_dialog_pass_a_server_that_stays_in_the_path() {
    let brokered = Brokered::new(ONE).await;
    let Brokered { lab, callee } = &brokered;
    let exchange = async |dialog: &Dialog<'_>, [from, to]: [&Agent; 2], method: &str| {
        let sent = dialog.send(method, &sdp(method, 7)).await;
        lab.tas.pass(method).await;
        let got = to.expect(method).await;
        assert_eq!(
            (&got.body, got.get("CSeq"), got.uri()),
            (&sent.body, sent.get("CSeq"), sent.uri())
        );
        if method != "ACK" {
            to.respond(&got, 200, &sdp(method, 8)).await;
            lab.tas.pass("200").await;
            assert_eq!(from.expect("200").await.body, sdp(method, 8));
        }
    };
    brokered.invite("Supported: 100rel\n").await;
    lab.tas.record_route(lab.tas.expect("INVITE").await).await;
    let invite = callee.expect("INVITE").await;
    let early =
        callee.respond_with(&invite, 183, "Require: 100rel\nRSeq: 1", &sdp("callee", 2)).await;
    lab.tas.pass("183").await;
    let caller = Dialog::of_caller(&lab.scscf, &lab.scscf.expect("183").await);
    let called = Dialog::of_callee(callee, &invite, &early);
    let (onward, back) = ([&lab.scscf, callee], [callee, &lab.scscf]);
    exchange(&caller, onward, "PRACK").await;
    exchange(&called, back, "UPDATE").await;
    callee.respond(&invite, 200, "").await;
    lab.tas.pass("200").await;
    lab.scscf.expect("200").await;
    for method in ["ACK", "INVITE", "ACK", "INFO"] {
        exchange(&caller, onward, method).await;
    }
    for method in ["INVITE", "ACK", "REFER", "NOTIFY", "BYE"] {
        exchange(&called, back, method).await;
    }
    assert_eq!(lab.call_record().await["ended_by"], "callee");
}

#[tokio::test]
async fn a_200_that_is_sent_again_reaches_the_caller_again() {
    let brokered = Brokered::new("[]").await;
    let Brokered { lab, callee } = &brokered;
    brokered.invite("").await;
    let answer = callee.respond(&callee.expect("INVITE").await, 200, "").await;
    let first = lab.scscf.expect("200").await;
    callee.emit(answer).await;
    assert_eq!(lab.scscf.datagram().await, first.text().as_bytes());
}

#[tokio::test]
async fn a_dialog_is_no_way_to_reach_anyone_else() {
    let brokered = Brokered::new("[]").await;
    let Brokered { lab, callee } = &brokered;
    let [caller, _] = brokered.connect("").await;
    lab.scscf.emit(caller.request("INFO", "", "").sent_to(&lab.partner.uri())).await;
    callee.expect("INFO").await;
    lab.scscf
        .emit(caller.request("INFO", "", "").with("Call-ID", "other").sent_to(&lab.partner.uri()))
        .await;
    lab.scscf.expect("481").await;
    lab.partner.expect_nothing().await;
}

async fn assert_both_get_a_bye(Brokered { lab, callee }: &Brokered, ender: &str) {
    for party in [&lab.scscf, callee] {
        party.respond(&party.expect("BYE").await, 200, "").await;
    }
    assert_eq!(lab.call_record().await["ended_by"], ender);
}

#[tokio::test]
async fn an_operator_releases_a_call_that_is_answered_or_ringing() {
    let brokered = Brokered::new("[]").await;
    let Brokered { lab, callee } = &brokered;
    let release = async || {
        let id = lab.get("/v1/calls").await.json["items"][0]["id"].clone();
        let path = format!("/v1/calls/{}", id.as_str().unwrap());
        assert_eq!(lab.get(&path).await.json["id"], id);
        lab.ok("DELETE", &path, "").await;
        path
    };
    brokered.connect("").await;
    let path = release().await;
    assert_both_get_a_bye(&brokered, "operator").await;
    assert_eq!(lab.call("DELETE", &path, "").await.status, 404);

    brokered.invite("").await;
    let invite = callee.expect("INVITE").await;
    callee.respond(&invite, 180, "").await;
    lab.scscf.expect("180").await;
    release().await;
    callee.give_up(&invite).await;
    lab.scscf.expect("480").await;
}

#[tokio::test]
async fn calls_that_never_end_are_cleared() {
    let brokered = Brokered::with_flags("[]", &["--max-call-duration=600"]).await;
    let Brokered { lab, callee } = &brokered;
    for (answer, seconds) in [("Session-Expires: 90", 122.0), ("", 600.0)] {
        brokered.connect(answer).await;
        lab.advance(seconds - 6.0).await;
        callee.expect_nothing().await;
        lab.advance(12.0).await;
        if answer.is_empty() {
            assert_both_get_a_bye(&brokered, "timeout").await;
        } else {
            // RFC 4028 8.3.
            assert_eq!(lab.call_record().await["ended_by"], "timeout");
            callee.expect_nothing().await;
            lab.scscf.expect_nothing().await;
        }
    }
    brokered.invite("").await;
    let invite = callee.expect("INVITE").await;
    callee.respond(&invite, 180, "").await;
    lab.scscf.expect("180").await;
    lab.advance(182.0).await;
    callee.give_up(&invite).await;
    lab.scscf.expect("408").await;
}

#[tokio::test]
async fn a_call_can_be_ended_after_its_node_has_restarted() {
    let mut brokered = Brokered::new("[]").await;
    let bye = brokered.connect("").await[0].request("BYE", "", "");
    let old = brokered.lab.broker().to_string();
    brokered.lab.restart().await;
    let Brokered { lab, callee } = &brokered;
    assert!(lab.get("/v1/call-records").await.json["items"][0]["answered_at"].is_string());
    let route = bye.get("Route").replace(&old, &lab.broker().to_string());
    lab.scscf.emit(bye.with("Route", &route)).await;
    callee.respond(&callee.expect("BYE").await, 200, "").await;
    lab.scscf.expect("200").await;
}

#[tokio::test]
async fn a_re_invite_that_is_never_answered_is_cancelled() {
    let brokered = Brokered::new("[]").await;
    let Brokered { lab, callee } = &brokered;
    brokered.connect("").await[0].send("INVITE", "").await;
    let invite = callee.expect("INVITE").await;
    callee.respond(&invite, 180, "").await;
    lab.scscf.expect("180").await;
    lab.advance(182.0).await;
    callee.give_up(&invite).await;
    lab.scscf.expect("408").await;
}

#[tokio::test]
async fn a_route_value_of_ours_is_never_part_of_the_way_to_the_callee() {
    let brokered = Brokered::new("[]").await;
    let Brokered { lab, callee } = &brokered;
    brokered.invite("").await;
    let invite = callee.expect("INVITE").await;
    let twice = [invite.get("Record-Route"); 2].join(", ");
    callee.respond(&invite.with("Record-Route", &twice), 200, "").await;
    Dialog::of_caller(&lab.scscf, &lab.scscf.expect("200").await).send("ACK", "").await;
    assert!(callee.expect("ACK").await.all("Route").is_empty());
}
