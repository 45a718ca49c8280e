//! The fan-out, when servers fail.

use crate::support::{sip::Stream, *};

#[tokio::test]
async fn a_failure_goes_upstream_and_every_server_that_may_have_accepted_is_told() {
    let lab = Lab::start().await;
    lab.scscf.register(ALICE, 600, "", "").await;
    let accepted = lab.voicemail.accept().await;
    let slow = lab.partner.next().await;
    let critical = lab.tas.next().await;
    lab.tas.send(critical.response(486, "Retry-After: 7\n")).await;

    let answer = lab.scscf.next().await;
    assert_eq!((answer.status(), answer.get("Retry-After")), (486, "7"));
    assert!(answer.get("Warning").contains(&format!("{} answered 486", lab.tas.uri())));
    let undo = lab.voicemail.accept().await;
    assert_eq!((undo.get("Expires"), undo.get("Call-ID")), ("0", accepted.get("Call-ID")));
    assert!(undo.cseq() > accepted.cseq());

    // The ending waits behind the request that it ends.
    lab.assert_servers_quiet().await;
    lab.partner.answer(&slow, 200).await;
    assert_eq!(lab.partner.accept().await.get("Expires"), "0");
    lab.assert_servers_quiet().await;
    assert_eq!(lab.state(ALICE).await, "not_registered");
}

#[tokio::test]
async fn silence_counts_after_four_seconds_and_gives_408() {
    let lab = Lab::start().await;
    lab.scscf.register(ALICE, 600, "", "").await;
    let unanswered = lab.tas.next().await;
    lab.voicemail.accept().await;
    lab.partner.accept().await;
    lab.advance(3.9).await;
    lab.scscf.assert_nothing_new().await;
    lab.advance(0.2).await;
    assert_eq!(lab.scscf.status().await, 408);
    for server in [&lab.tas, &lab.voicemail, &lab.partner] {
        assert_eq!(server.accept().await.get("Expires"), "0");
    }
    lab.assert_servers_quiet().await;
    // This server may have handled the two in the wrong order, so it is told once more.
    lab.tas.answer(&unanswered, 200).await;
    assert_eq!(lab.tas.accept().await.get("Expires"), "0");
    lab.assert_servers_quiet().await;
    assert_eq!(lab.state(ALICE).await, "not_registered");
}

#[tokio::test]
async fn the_silence_limit_is_a_setting() {
    let lab = Lab::with_flags(&["--session-terminated-timeout=0.5"]).await;
    lab.scscf.register(ALICE, 600, "", "").await;
    lab.tas.next().await;
    lab.advance(0.6).await;
    assert_eq!(lab.scscf.status().await, 408);
}

#[tokio::test]
async fn failures_of_session_continued_servers_are_only_recorded() {
    let lab = Lab::start().await;
    lab.scscf.register(ALICE, 600, "", "").await;
    lab.voicemail.answer(&lab.voicemail.next().await, 500).await;
    let late = lab.partner.next().await;
    lab.tas.accept().await;
    assert_eq!(lab.scscf.status().await, 200);
    lab.advance(1.9).await;
    assert_eq!(lab.identity(ALICE).await["legs"][2]["state"], "trying");
    lab.advance(0.2).await;
    lab.until(ALICE, |status| {
        status["legs"][1]["status"] == 500 && status["legs"][2]["state"] == "silent"
    })
    .await;
    lab.partner.answer(&late, 200).await;
    lab.until(ALICE, |status| status["legs"][2]["state"] == "accepted").await;
    assert_eq!(lab.state(ALICE).await, "registered");
    lab.assert_servers_quiet().await;
}

#[tokio::test]
async fn a_failed_refresh_also_ends_the_servers_that_it_did_not_call() {
    let lab = Lab::start().await;
    lab.register_alice("", "").await;
    lab.scscf.register(ALICE, 600, "", "").await;
    lab.tas.answer(&lab.tas.next().await, 403).await;
    assert_eq!(lab.scscf.status().await, 403);
    for server in [&lab.tas, &lab.voicemail, &lab.partner] {
        assert_eq!(server.accept().await.get("Expires"), "0");
    }
    assert_eq!(lab.state(ALICE).await, "not_registered");
}

#[tokio::test]
async fn a_failed_deregistration_is_never_rolled_back_and_is_repeated_while_there_is_hope() {
    let lab = Lab::start().await;
    lab.register_alice("", "").await;
    lab.register_quietly(ALICE, 0, "").await;
    lab.tas.answer(&lab.tas.next().await, 403).await;
    lab.voicemail.answer(&lab.voicemail.next().await, 503).await;
    let lost = lab.partner.next().await;
    for seconds in [33.0, 31.0] {
        lab.advance(seconds).await;
    }
    assert_eq!(lab.voicemail.accept().await.get("Expires"), "0");
    let again = lab.partner.accept().await;
    assert_eq!((again.get("Expires"), again.get("Call-ID")), ("0", lost.get("Call-ID")));
    lab.assert_servers_quiet().await;
    assert_eq!(lab.state(ALICE).await, "not_registered");
}

#[tokio::test]
async fn an_unreachable_server_fails_at_once() {
    let lab = Lab::start().await;
    lab.set_scim_criteria(
        "[{priority: 1, servers: ['sip:127.0.0.1:5081;transport=tcp'], default_handling: session_terminated}]",
    )
    .await;
    lab.scscf.register(ALICE, 600, "", "").await;
    let answer = lab.scscf.next().await;
    assert_eq!(answer.status(), 408);
    assert!(answer.get("Warning").contains("cannot be reached"));
}

#[tokio::test]
async fn a_group_needs_every_member() {
    let lab = Lab::start().await;
    lab.set_scim_criteria(
        "[{priority: 1, servers: ['sip:127.0.0.1:5081', 'sip:127.0.0.1:5082'], default_handling: session_terminated}]",
    )
    .await;
    lab.scscf.register(ALICE, 600, "", "").await;
    lab.tas.accept().await;
    lab.voicemail
        .send(lab.voicemail.next().await.response(302, "Contact: <sip:192.0.2.9>\n"))
        .await;
    let answer = lab.scscf.next().await;
    assert_eq!((answer.status(), answer.get("Contact")), (302, "<sip:192.0.2.9>"));
    assert_eq!(lab.tas.accept().await.get("Expires"), "0");
    lab.assert_servers_quiet().await;
}

#[tokio::test]
async fn an_operator_can_end_a_fan_out_that_is_under_way() {
    let lab = Lab::start().await;
    lab.scscf.register(ALICE, 600, "", "").await;
    let pending = lab.tas.next().await;
    lab.ok("DELETE", &format!("/v1/identities/{ALICE}/registration"), "").await;
    lab.tas.answer(&pending, 200).await;
    assert_eq!(lab.scscf.status().await, 480);
    assert_eq!(lab.tas.accept().await.get("Expires"), "0");
    assert_eq!(lab.state(ALICE).await, "not_registered");
}

#[tokio::test]
async fn a_server_that_missed_an_ending_is_told_again_when_it_refuses_the_next_registration() {
    let lab = Lab::start().await;
    lab.register_alice("", "").await;
    lab.register_quietly(ALICE, 0, "").await;
    assert_eq!(lab.tas.next().await.get("Expires"), "0");
    lab.scscf.register(ALICE, 600, "", "").await;
    lab.until(ALICE, |status| status["legs"][0]["state"] == "trying").await;
    lab.advance(0.8).await;
    lab.tas.answer(&lab.tas.next().await, 500).await;
    assert_eq!(lab.scscf.status().await, 500);
    assert_eq!(lab.tas.accept().await.get("Expires"), "0");
}

#[tokio::test]
async fn a_server_cannot_send_the_scscf_away_from_the_broker() {
    let lab = Lab::start().await;
    lab.set_scim_criteria(
        "[{priority: 1, servers: ['sip:127.0.0.1:5083'], default_handling: session_terminated}]",
    )
    .await;
    for (status, name, value) in [(503, "Retry-After", "3600"), (302, "Contact", "<sip:192.0.2.9>")]
    {
        lab.scscf.register(ALICE, 600, "", "").await;
        lab.partner
            .send(lab.partner.next().await.response(status, &format!("{name}: {value}\n")))
            .await;
        let answer = lab.scscf.next().await;
        assert_eq!((answer.status(), answer.all(name)), (status, vec![]));
    }
}

#[tokio::test]
async fn a_connection_that_closes_under_a_request_is_opened_again_once() {
    let lab = Lab::start().await;
    let listener = lab.tas.listen();
    lab.set_scim_criteria("[{priority: 1, servers: ['sip:127.0.0.1:5081;transport=tcp'], default_handling: session_terminated}]").await;
    lab.scscf.register(ALICE, 600, "", "").await;
    let first = Stream::accept(&listener).await.next().await;
    let mut second = Stream::accept(&listener).await;
    let again = second.next().await;
    assert_eq!(again.get("Via"), first.get("Via"));
    second.send(again.response(200, "")).await;
    assert_eq!(lab.scscf.status().await, 200);
}
