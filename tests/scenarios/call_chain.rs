//! The chain of servers at the broker (MSF agreement 3.2).

use serde_json::json;

use crate::support::{
    ALICE, BOB, BOB_BARRED, Lab,
    brokered::Brokered,
    call::{Dialog, sdp},
    sip::Sip,
};

const TWO: &str = "[{priority: 1, servers: ['sip:127.0.0.1:5081']}, {priority: 2, servers: ['sip:127.0.0.1:5082']}]";

fn two(handling: &str) -> String {
    TWO.replace("priority: 1,", &format!("priority: 1, default_handling: {handling},"))
}

#[tokio::test]
async fn a_call_passes_a_proxy_and_a_b2bua_in_order_and_leaves_a_record() {
    let brokered = Brokered::new(TWO).await;
    let Brokered { lab, callee } = &brokered;
    let sent =
        brokered.invite("P-Charging-Vector: icid-value=i1\nResource-Priority: ets.0\n").await;

    let first = lab.tas.pass("INVITE").await;
    let routes = first.list("Route");
    assert_eq!(routes[0], format!("<{};role=term;lr>", lab.tas.uri()));
    assert!(routes[1].starts_with("<sip:chain-") && routes[1].contains(&lab.broker().to_string()));
    assert_eq!(routes[2..], [format!("<{};lr>", callee.uri())]);
    assert_eq!((first.get("Request-Disposition"), first.get("Max-Forwards")), ("no-fork", "69"));
    assert!(first.get("P-Served-User").starts_with(&format!("<{ALICE}>;sescase=term")));
    assert_eq!(first.get("P-Charging-Function-Addresses"), "ccf=\"aaa://ccf.ims.example.org\"");

    let second = lab.voicemail.expect("INVITE").await;
    assert_ne!(second.list("Route")[1], routes[1]);
    assert!(second.all("Request-Disposition").is_empty());
    let anew = lab.voicemail.back_to_back(&second, ALICE).await;
    let last = callee.expect("INVITE").await;
    assert_eq!((last.get("Call-ID"), &last.body), (anew.get("Call-ID"), &sent.body));
    assert_eq!(
        (last.get("P-Charging-Vector"), last.get("Resource-Priority")),
        ("icid-value=i1", "ets.0")
    );

    callee.respond(&last, 200, &sdp("callee", 2000)).await;
    let answer = lab.voicemail.expect("200").await;
    let onward = Dialog::of_caller(&lab.voicemail, &answer);
    lab.voicemail.respond(&second, 200, &answer.body).await;
    lab.tas.pass("200").await;
    let answer = lab.scscf.expect("200").await;
    assert_eq!(answer.body, sdp("callee", 2000));
    assert_eq!(lab.get("/v1/calls?icid=i1").await.json["items"][0]["state"], "answered");
    let dialog = Dialog::of_caller(&lab.scscf, &answer);
    for (dialog, receiver) in [(dialog, &lab.voicemail), (onward, callee)] {
        dialog.send("ACK", "").await;
        receiver.expect("ACK").await;
        dialog.send("BYE", "").await;
        receiver.respond(&receiver.expect("BYE").await, 200, "").await;
        if receiver.address == lab.voicemail.address {
            lab.scscf.expect("200").await;
        }
    }
    lab.voicemail.expect("200").await;

    let record = lab.call_record().await;
    let told = ["icid", "callee", "status", "ended_by"].map(|key| record[key].clone());
    assert_eq!(told, [json!("i1"), json!(ALICE), json!(200), json!("caller")]);
    assert_eq!([0, 1].map(|n| &record["servers"][n]["outcome"]), ["returned"; 2]);
    assert_eq!(lab.get("/v1/calls").await.json["items"], json!([]));
    let metrics = lab.get("/metrics").await.text;
    for line in [
        r#"regent_calls_total{port="broker",outcome="answered"} 1"#,
        r#"regent_invocations_total{server="tas",outcome="returned"} 1"#,
        "regent_active_calls 0",
    ] {
        assert!(metrics.contains(line), "{line} in {metrics}");
    }
}

#[tokio::test]
async fn the_served_user_and_the_session_case_come_from_the_request() {
    let criteria = "[{priority: 1, servers: ['sip:127.0.0.1:5081'], trigger: {session_case: originating}},
        {priority: 2, servers: ['sip:127.0.0.1:5082'], trigger: {not: {session_case: originating}}}]";
    let brokered = Brokered::new(criteria).await;
    let Brokered { lab, callee } = &brokered;
    let asserted = |user: &str| format!("P-Asserted-Identity: <{user}>\n");
    let served = |case: &str| format!("P-Served-User: <{ALICE}>;sescase={case}\n{}", asserted(BOB));
    for (role, headers, receiver) in [
        (";role=orig", asserted(ALICE), &lab.tas),
        (";orig", asserted("tel:+15550100"), &lab.tas),
        (";role=term", served("orig"), &lab.tas),
        (";role=orig", served("term"), &lab.voicemail),
        ("", asserted(BOB), &lab.voicemail),
        (";role=orig", asserted(BOB), callee),
    ] {
        brokered.begin("MESSAGE", role, &headers).await;
        receiver.respond(&receiver.expect("MESSAGE").await, 202, "").await;
        lab.scscf.expect("202").await;
    }
    brokered.begin("INVITE", ";role=orig", &asserted(BOB_BARRED)).await;
    assert!(lab.scscf.expect("403").await.get("Warning").contains("barred"));
    lab.scscf.begin("INVITE", BOB_BARRED, "", "").await;
    assert!(lab.scscf.expect("404").await.get("Warning").contains("barred"));
}

#[tokio::test]
async fn later_criteria_see_the_request_as_it_came_back() {
    let criteria = TWO
        .replace("priority: 2,", "priority: 2, trigger: {header: {name: Subject, value: late}},");
    let brokered = Brokered::new(&criteria).await;
    let Brokered { lab, callee } = &brokered;
    for (before, after, receiver) in [("early", "late", &lab.voicemail), ("late", "early", callee)]
    {
        brokered.begin("MESSAGE", ";role=term", &format!("Subject: {before}\n")).await;
        lab.tas.proxy(lab.tas.expect("MESSAGE").await.with("Subject", after)).await;
        assert_eq!(receiver.expect("MESSAGE").await.get("Subject"), after);
    }
}

#[tokio::test]
async fn silence_is_borne_for_two_seconds_or_for_four() {
    for (handling, seconds) in [("session_continued", 2.0), ("session_terminated", 4.0)] {
        let brokered = Brokered::new(&two(handling)).await;
        let Brokered { lab, .. } = &brokered;
        brokered.invite("").await;
        let late = lab.tas.expect("INVITE").await;
        lab.advance(seconds - 0.1).await;
        lab.voicemail.expect_nothing().await;
        lab.scscf.expect_nothing().await;
        lab.advance(0.2).await;
        if handling == "session_continued" {
            lab.voicemail.expect("INVITE").await;
        } else {
            assert!(lab.scscf.expect("503").await.get("Warning").contains("did not answer"));
        }
        lab.tas.proxy(late).await;
        lab.tas.expect("481").await;
        drop(brokered);
        tokio::time::resume();
    }
}

#[tokio::test]
async fn a_servers_own_error_meets_its_default_handling_and_the_callees_does_not() {
    let brokered = Brokered::new(TWO).await;
    let Brokered { lab, callee } = &brokered;
    brokered.invite("").await;
    lab.tas.respond(&lab.tas.expect("INVITE").await, 500, "").await;
    lab.tas.expect("ACK").await;
    lab.voicemail.pass("INVITE").await;
    callee.respond(&callee.expect("INVITE").await, 500, "").await;
    callee.expect("ACK").await;
    lab.voicemail.pass("500").await;
    lab.scscf.expect("500").await;
    callee.expect_nothing().await;

    lab.set_scim_criteria(&two("session_terminated")).await;
    lab.voicemail.expect("ACK").await;
    brokered.invite("").await;
    lab.tas.respond(&lab.tas.expect("INVITE").await, 403, "").await;
    lab.scscf.expect("403").await;
    lab.voicemail.expect_nothing().await;
}

#[tokio::test]
async fn a_redirection_or_another_target_ends_the_chain() {
    let brokered = Brokered::new(TWO).await;
    let Brokered { lab, callee } = &brokered;
    brokered.invite("").await;
    lab.tas.respond_with(&lab.tas.expect("INVITE").await, 302, "Contact: <tel:+1999>", "").await;
    assert_eq!(lab.scscf.expect("302").await.get("Contact"), "<tel:+1999>");
    lab.tas.expect("ACK").await;

    brokered.invite("").await;
    lab.tas.proxy(lab.tas.expect("INVITE").await.sent_to(BOB)).await;
    assert_eq!(callee.expect("INVITE").await.uri(), BOB);
    lab.voicemail.expect_nothing().await;
}

#[tokio::test]
async fn a_group_is_one_route_set_and_fails_as_a_whole() {
    let criteria = "[{priority: 1, servers: ['sip:127.0.0.1:5081', 'sip:127.0.0.1:5082']}]";
    let brokered = Brokered::new(criteria).await;
    let Brokered { lab, callee } = &brokered;
    brokered.begin("MESSAGE", ";role=term", "").await;
    lab.tas.proxy(lab.tas.expect("MESSAGE").await.with("Subject", "both")).await;
    lab.voicemail.pass("MESSAGE").await;
    assert_eq!(callee.expect("MESSAGE").await.get("Subject"), "both");

    brokered.invite("").await;
    lab.tas.proxy(lab.tas.expect("INVITE").await.with("Subject", "half")).await;
    lab.voicemail.respond(&lab.voicemail.expect("INVITE").await, 500, "").await;
    lab.tas.pass("500").await;
    assert!(callee.expect("INVITE").await.all("Subject").is_empty());
}

#[tokio::test]
async fn a_server_outside_the_trust_domain_neither_sees_nor_sets_its_headers() {
    let brokered = Brokered::new("[{priority: 1, servers: ['sip:127.0.0.1:5083']}]").await;
    let Brokered { lab, callee } = &brokered;
    brokered
        .invite(&format!("P-Asserted-Identity: <{BOB}>\nPrivacy: id\nP-Access-Network-Info: LTE\n"))
        .await;
    let seen = lab.partner.expect("INVITE").await;
    for name in [
        "P-Asserted-Identity",
        "P-Access-Network-Info",
        "P-Charging-Function-Addresses",
        "P-Served-User",
    ] {
        assert!(seen.all(name).is_empty(), "{name}");
    }
    lab.partner.proxy(seen.with("P-Asserted-Identity", "<tel:+1911>")).await;
    let last = callee.expect("INVITE").await;
    assert_eq!(last.get("P-Asserted-Identity"), format!("<{BOB}>"));
    assert_eq!(last.get("P-Access-Network-Info"), "LTE");
}

#[tokio::test]
async fn loops_and_guessed_tokens_are_refused() {
    let brokered = Brokered::new(TWO).await;
    let Brokered { lab, .. } = &brokered;
    brokered.invite("Max-Forwards: 0\n").await;
    lab.scscf.expect("483").await;

    let sent = brokered.invite("").await;
    let seen = lab.tas.expect("INVITE").await;
    let guessed = seen.list("Route").join(", ").replace('@', "0@");
    lab.tas.proxy(seen.clone().with("Route", &guessed)).await;
    lab.tas.expect("481").await;
    let again = format!("<sip:x;lr>, {}", sent.get("Route"));
    let via = seen.list("Via").join(", ").replacen(";rport", "0;rport", 1);
    lab.tas.proxy(seen.with("Via", &via).with("Route", &again)).await;
    lab.tas.expect("482").await;
}

#[tokio::test]
async fn a_call_is_in_the_trace_with_the_reasons_for_its_way() {
    let brokered = Brokered::new(TWO).await;
    let Brokered { lab, .. } = &brokered;
    lab.ok("PUT", "/v1/traces/alice", "").await;
    brokered.invite("").await;
    lab.tas.respond(&lab.tas.expect("INVITE").await, 500, "").await;
    lab.voicemail.respond(&lab.voicemail.expect("INVITE").await, 200, "").await;
    lab.scscf.expect("200").await;
    let trace = lab.get("/v1/traces/alice").await.text;
    for text in [
        &format!("INVITE {ALICE}"),
        "answered 500, and its default handling is session_continued",
        "200 OK",
    ] {
        assert!(trace.contains(text), "{text} in {trace}");
    }
}

/// A call whose server has sent the INVITE back. Also returns the caller's INVITE, and the callee's.
async fn sent_back() -> (Brokered, Sip, Sip) {
    let brokered = Brokered::new("[{priority: 1, servers: ['sip:127.0.0.1:5081']}]").await;
    let Brokered { lab, callee } = &brokered;
    let sent = brokered.invite("").await;
    assert_eq!(lab.scscf.status().await, 100);
    lab.tas.pass("INVITE").await;
    let invite = callee.expect("INVITE").await;
    lab.tas.assert_nothing_new().await;
    (brokered, sent, invite)
}

/// The status or method of all that the server gets in this time, with what is repeated.
async fn at_server(lab: &Lab, seconds: f64) -> Vec<String> {
    lab.advance(seconds).await;
    let word = |sip: Sip| sip.start.replace("SIP/2.0 ", "").split(' ').next().map(String::from);
    lab.tas.drain().into_iter().filter_map(word).collect()
}

#[tokio::test]
async fn a_server_that_sends_an_invite_back_gets_100_within_200_ms() {
    let (brokered, ..) = sent_back().await;
    assert_eq!(at_server(&brokered.lab, 0.2).await, ["100"]);
}

#[tokio::test]
async fn a_quick_180_takes_the_place_of_a_servers_100() {
    let (brokered, _, invite) = sent_back().await;
    brokered.callee.respond(&invite, 180, "").await;
    assert_eq!(at_server(&brokered.lab, 0.2).await, ["180"]);
}

#[tokio::test]
async fn a_quick_refusal_is_repeated_to_a_server_that_has_had_no_100() {
    let (brokered, _, invite) = sent_back().await;
    brokered.callee.respond(&invite, 486, "").await;
    assert_eq!(at_server(&brokered.lab, 0.6).await, ["486", "486"]);
}

#[tokio::test]
async fn a_server_has_its_100_before_a_cancel() {
    let (brokered, sent, _) = sent_back().await;
    brokered.lab.scscf.cancel(&sent).await;
    assert_eq!(at_server(&brokered.lab, 0.0).await, ["100", "CANCEL"]);
}
