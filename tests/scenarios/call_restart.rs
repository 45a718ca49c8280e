//! Calls whose node stops. `tests/faults/calls.rs` does the same to real processes.

use crate::support::{Lab, brokered::Brokered, call::sdp};

/// In steps, since the store begins to wait only when the call has been handed to it.
async fn let_a_second_pass(lab: &Lab) {
    for _ in 0..4 {
        lab.advance(0.25).await;
    }
}

#[tokio::test]
async fn a_call_that_was_answered_a_second_before_a_crash_is_listed_and_can_be_released() {
    let mut brokered = Brokered::new("[]").await;
    let info = brokered.connect("").await[0].request("INFO", "", "");
    let_a_second_pass(&brokered.lab).await;
    let listed = brokered.lab.get("/v1/calls").await.json["items"].clone();
    brokered.lab.crash().await;
    brokered.lab.resume().await.unwrap();

    let Brokered { lab, callee } = &brokered;
    // On Postgres a node takes a call over when a request of it comes.
    lab.scscf.send(info.text()).await;
    callee.respond(&callee.expect("INFO").await, 200, "").await;
    lab.scscf.expect("200").await;
    assert_eq!(lab.get("/v1/calls").await.json["items"], listed);
    lab.ok("DELETE", &format!("/v1/calls/{}", listed[0]["id"].as_str().unwrap()), "").await;
    for party in [&lab.scscf, callee] {
        party.respond(&party.expect("BYE").await, 200, "").await;
    }
    assert_eq!(lab.call_record().await["ended_by"], "operator");
    let_a_second_pass(lab).await;
    assert_eq!(lab.sql("SELECT id FROM calls").await.unwrap(), [""; 0]);
}

#[tokio::test]
async fn a_call_that_nobody_ends_is_cleared_by_the_next_node() {
    let mut brokered = Brokered::with_flags("[]", &["--max-call-duration=60"]).await;
    brokered.connect("").await;
    brokered.lab.restart().await;
    let Brokered { lab, callee } = &brokered;
    lab.advance(80.0).await;
    lab.advance(1.1).await;
    callee.expect("BYE").await;
    assert_eq!(lab.call_record().await["ended_by"], "timeout");
}

#[tokio::test]
async fn a_stored_call_shows_no_media_keys() {
    let criteria =
        "[{priority: 1, servers: ['sip:127.0.0.1:5082'], trigger: {call_state: hang_up}}]";
    let brokered = Brokered::new(criteria).await;
    let key = "a=crypto:1 AES_CM_128_HMAC_SHA1_80 inline:MEDIAKEY\r\n";
    let [caller, _] = brokered.connect("").await;
    caller.send("UPDATE", &(sdp("caller", 1000) + key)).await;
    brokered.callee.respond(&brokered.callee.expect("UPDATE").await, 200, "").await;
    let_a_second_pass(&brokered.lab).await;
    let stored = brokered.lab.sql("SELECT document FROM calls").await.unwrap();
    assert!(stored.len() == 1 && !stored[0].contains("MEDIAKEY"), "{stored:?}");
}

#[tokio::test]
async fn a_node_that_stops_answers_a_ringing_caller_and_cancels_the_callee() {
    let mut brokered = Brokered::new("[]").await;
    brokered.invite("").await;
    brokered.callee.respond(&brokered.callee.expect("INVITE").await, 180, "").await;
    brokered.lab.scscf.expect("180").await;
    brokered.lab.restart().await;
    brokered.lab.scscf.expect("503").await;
    brokered.callee.expect("CANCEL").await;
    assert_eq!(brokered.lab.call_record().await["ended_by"], "network");
}
