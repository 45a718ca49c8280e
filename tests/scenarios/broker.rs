//! The fan-out of third-party REGISTERs, when servers accept.

use crate::support::{
    sip::{Sip, Stream, message, phone_register},
    *,
};

const P_HEADERS: &str = "P-Access-Network-Info: 3GPP-E-UTRAN-FDD;utran-cell-id-3gpp=0010100010000001\n\
    P-Visited-Network-ID: visited.example.org\n\
    P-Charging-Vector: icid-value=\"a;b\";orig-ioi=other;term-ioi=third\n\
    P-Charging-Function-Addresses: ccf=elsewhere\n";

#[tokio::test]
async fn each_matching_server_gets_a_register_from_the_broker() {
    let lab = Lab::start().await;
    let legs = lab.register_alice("", "").await;
    for (leg, server) in legs.iter().zip([&lab.tas, &lab.voicemail, &lab.partner]) {
        assert_eq!(leg.start, format!("REGISTER {} SIP/2.0", server.uri()));
        assert!(leg.get("From").starts_with(&format!("<sip:{}>;tag=", lab.broker())));
        assert_eq!(leg.get("Contact"), format!("<sip:{}>", lab.broker()));
        assert_eq!((leg.get("To"), leg.get("Expires")), (&*format!("<{ALICE}>"), "600"));
        assert!(leg.get("P-Charging-Vector").starts_with("icid-value="));
    }
    assert_eq!(legs[0].get("Content-Type"), "application/3gpp-ims+xml");
    assert_eq!(texts(&legs[0].body, "service-info"), ["gold"]);
    assert_eq!(legs[1].body, "");
    let status = lab.identity(ALICE_TEL).await;
    assert_eq!(
        (&status["state"], &status["scscf_name"]),
        (&"registered".into(), &lab.scscf.uri().into())
    );
    assert_eq!(
        status["legs"].as_array().unwrap().iter().filter(|leg| leg["state"] == "accepted").count(),
        3
    );
    lab.assert_servers_quiet().await;
}

#[tokio::test]
async fn servers_are_started_by_priority_without_waiting_for_each_other() {
    let lab = Lab::start().await;
    let criteria =
        [5, 3, 1, 4, 2].map(|n| format!("{{priority: {n}, servers: ['sip:s{n}@127.0.0.1:5081']}}"));
    lab.set_scim_criteria(&format!("[{}]", criteria.join(","))).await;
    lab.scscf.register(ALICE, 600, "", "").await;
    for n in 1..=5 {
        assert!(lab.tas.next().await.start.starts_with(&format!("REGISTER sip:s{n}@")));
    }
}

#[tokio::test]
async fn the_answer_waits_for_session_terminated_servers_only() {
    let lab = Lab::start().await;
    lab.scscf.register(ALICE, 600, "", "").await;
    let critical = lab.tas.next().await;
    lab.tas.answer(&critical, 100).await;
    lab.voicemail.accept().await;
    lab.scscf.assert_nothing_new().await;
    assert_eq!(lab.state(ALICE).await, "not_registered");
    lab.tas.answer(&critical, 200).await;
    let answer = lab.scscf.next().await;
    assert_eq!((answer.status(), answer.get("Expires")), (200, "600"));
    assert_eq!(lab.state(ALICE).await, "registered");
}

#[tokio::test]
async fn p_headers_follow_the_trust_domain_and_the_home_network() {
    let lab = Lab::start().await;
    lab.ok("PATCH", "/v1/peers/voicemail", "home_network: false").await;
    let [tas, voicemail, partner] = lab.register_alice(P_HEADERS, "").await;
    for trusted in [&tas, &voicemail] {
        assert!(trusted.get("P-Access-Network-Info").ends_with("=0010100010000001"));
        assert_eq!(trusted.get("P-Visited-Network-ID"), "visited.example.org");
    }
    assert_eq!(tas.get("P-Charging-Function-Addresses"), r#"ccf="aaa://ccf.ims.example.org""#);
    assert!(voicemail.all("P-Charging-Function-Addresses").is_empty());
    for name in ["P-Access-Network-Info", "P-Visited-Network-ID", "P-Charging-Function-Addresses"] {
        assert!(partner.all(name).is_empty(), "{name}");
    }
    assert_eq!(partner.get("P-Charging-Vector"), r#"icid-value="a;b";orig-ioi=ims.example.org"#);
}

#[tokio::test]
async fn included_messages_go_to_trusted_servers_that_ask_for_them() {
    let lab = Lab::start().await;
    lab.set_scim_criteria(
        "[{priority: 1, servers: ['sip:127.0.0.1:5081', 'sip:127.0.0.1:5083'], service_info: 'a&b <c>',
           include_register_request: true, include_register_response: true},
          {priority: 2, servers: ['sip:127.0.0.1:5082'], include_register_response: true}]",
    )
    .await;
    let request = phone_register(ALICE, "<sip:alice@192.0.2.7>", "");
    let response = message("SIP/2.0 200 OK\nCall-ID: phone\nCSeq: 1 REGISTER\n", "");
    let part = |content| format!("--b 1\r\ncontent-type: Message/SIP\r\n\r\n{content}\r\n");
    let body = format!("preamble\r\n{}{}--b 1--\r\n", part(&response), part(&request));
    let [tas, voicemail, partner] =
        lab.register_alice("Content-Type: multipart/mixed; boundary=\"b 1\"\n", &body).await;

    let boundary = tas.get("Content-Type").strip_prefix("multipart/mixed;boundary=").unwrap();
    let parts: Vec<_> = tas.body.split(&format!("--{boundary}")).collect();
    assert_eq!(texts(parts[1], "service-info"), ["a&amp;b &lt;c&gt;"]);
    assert_eq!(parts[2], format!("\r\nContent-Type: message/sip\r\n\r\n{request}\r\n"));
    assert_eq!(parts[3], format!("\r\nContent-Type: message/sip\r\n\r\n{response}\r\n"));
    assert_eq!(parts[4], "--\r\n");
    assert_eq!((voicemail.get("Content-Type"), &voicemail.body), ("message/sip", &response));
    assert_eq!(partner.get("Content-Type"), "application/3gpp-ims+xml");
    assert_eq!(lab.identity(ALICE).await["bindings"][0]["contact"], "sip:alice@192.0.2.7");
}

#[tokio::test]
async fn refresh_and_deregistration_follow_the_registration_type() {
    let lab = Lab::start().await;
    let first = lab.register_alice("", "").await;
    lab.scscf.register(ALICE, 900, "", "").await;
    let refresh = lab.tas.accept().await;
    assert_eq!((refresh.get("Expires"), refresh.get("Call-ID")), ("900", first[0].get("Call-ID")));
    assert!(refresh.cseq() > first[0].cseq());
    assert_eq!(lab.scscf.status().await, 200);
    lab.assert_servers_quiet().await;

    lab.scscf.register(ALICE, 0, "", "").await;
    assert_eq!(lab.scscf.status().await, 200);
    for server in [&lab.tas, &lab.voicemail, &lab.partner] {
        let ending = server.accept().await;
        assert_eq!((ending.get("Expires"), &*ending.body), ("0", ""));
    }
    assert_eq!(lab.state(ALICE).await, "not_registered");
    lab.register_quietly(ALICE, 0, "").await;
    lab.assert_servers_quiet().await;
}

#[tokio::test]
async fn a_registration_expires_by_the_brokers_own_timer() {
    let lab = Lab::start().await;
    lab.register_alice("", "").await;
    lab.advance(599.0).await;
    assert_eq!(lab.state(ALICE).await, "registered");
    lab.advance(1.5).await;
    for server in [&lab.tas, &lab.voicemail, &lab.partner] {
        assert_eq!(server.accept().await.get("Expires"), "0");
    }
    assert_eq!(lab.state(ALICE).await, "not_registered");
}

#[tokio::test]
async fn a_server_chosen_by_a_header_of_the_phone_also_hears_of_the_ending() {
    let lab = Lab::start().await;
    lab.set_scim_criteria(
        r"[{priority: 1, servers: ['sip:127.0.0.1:5081'], trigger: {header: {name: m, value: '\+g\.3gpp\.smsip'}}},
           {priority: 2, servers: ['sip:127.0.0.1:5082'], trigger: {register: [initial]}},
           {priority: 3, servers: ['sip:127.0.0.1:5083'], trigger: {header: {name: Contact, value: video}}}]",
    )
    .await;
    lab.register_quietly(ALICE, 600, &phone_register(ALICE, "<sip:a@192.0.2.7>;+g.3gpp.smsip", ""))
        .await;
    lab.tas.accept().await;
    lab.voicemail.accept().await;
    lab.ok("DELETE", &format!("/v1/identities/{ALICE}/registration"), "").await;
    assert_eq!(lab.tas.accept().await.get("Expires"), "0");
    lab.assert_servers_quiet().await;
}

#[tokio::test]
async fn deleting_a_subscriber_deregisters_it() {
    let lab = Lab::start().await;
    lab.register_alice("", "").await;
    lab.ok("DELETE", "/v1/subscribers/alice", "").await;
    for server in [&lab.tas, &lab.voicemail, &lab.partner] {
        assert_eq!(server.accept().await.get("Expires"), "0");
    }
}

#[tokio::test]
async fn a_retransmission_fans_out_once_and_gets_the_same_answer() {
    let lab = Lab::start().await;
    let request = lab.scscf.register(ALICE, 600, "", "").await;
    lab.scscf.send(&request).await;
    for server in [&lab.tas, &lab.voicemail, &lab.partner] {
        server.accept().await;
    }
    let answer = lab.scscf.datagram().await;
    lab.scscf.send(&request).await;
    assert_eq!(lab.scscf.datagram().await, answer);
    lab.assert_servers_quiet().await;
}

#[tokio::test]
async fn the_broker_retransmits_to_a_server_over_udp() {
    let lab = Lab::start().await;
    lab.scscf.register(ALICE, 600, "", "").await;
    let first = lab.tas.datagram().await;
    lab.advance(0.6).await;
    assert_eq!(lab.tas.datagram().await, first);
    lab.tas.answer(&Sip::parse(&first), 200).await;
    assert_eq!(lab.scscf.status().await, 200);
}

#[tokio::test]
async fn requests_for_one_user_are_handled_in_order_and_others_do_not_wait() {
    let lab = Lab::start().await;
    for (user, expires) in [(ALICE, 600), (ALICE_TEL, 0), (ALICE, 700), (BOB, 800)] {
        lab.scscf.register(user, expires, "", "").await;
    }
    assert_eq!(lab.scscf.next().await.get("Expires"), "800");
    for expires in ["600", "0", "700"] {
        assert_eq!(lab.tas.accept().await.get("Expires"), expires);
        assert_eq!(lab.scscf.next().await.get("Expires"), expires);
    }
    assert_eq!(lab.state(ALICE).await, "registered");
}

#[tokio::test]
async fn a_barred_identity_registers_its_set_under_an_unbarred_one() {
    let lab = Lab::start().await;
    lab.apply("service_profiles: [{id: basic, scim: {filter_criteria: [{priority: 1, servers: ['sip:127.0.0.1:5081']}]}}]").await;
    lab.register_quietly(BOB_BARRED, 600, "").await;
    assert_eq!(lab.tas.accept().await.get("To"), format!("<{BOB}>"));
    assert_eq!(lab.state("tel:+15550101").await, "registered");
    lab.assert_servers_quiet().await;
}

#[tokio::test]
async fn implicit_sets_register_separately_and_each_profile_of_a_set_applies() {
    let lab = Lab::start().await;
    lab.apply(
        "service_profiles:
           - {id: one, scim: {filter_criteria: [{priority: 1, servers: ['sip:127.0.0.1:5081']}]}}
           - {id: two, scim: {filter_criteria: [{priority: 1, servers: ['sip:127.0.0.1:5082']}]}}
subscribers:
  - id: carol
    public_identities:
      - {uri: 'sip:carol@h', service_profile: one, implicit_set: home}
      - {uri: 'tel:+17', service_profile: two, implicit_set: home}
      - {uri: 'sip:work@h', service_profile: one, implicit_set: work}",
    )
    .await;
    lab.register_quietly("sip:+1-7@h;user=phone", 600, "").await;
    assert_eq!(lab.tas.accept().await.get("To"), "<sip:carol@h>");
    assert_eq!(lab.voicemail.accept().await.get("To"), "<tel:+17>");
    assert_eq!(
        [lab.state("sip:carol@h").await, lab.state("sip:work@h").await],
        ["registered", "not_registered"]
    );
}

#[tokio::test]
async fn registers_that_cannot_be_accepted_say_why_and_reach_no_server() {
    let lab = Lab::start().await;
    let from_server = format!("From: <{}>;tag=1\n", lab.tas.uri());
    let from_broker = format!("From: <sip:{}>;tag=1\n", lab.broker());
    for (user, expires, headers, status) in [
        ("sip:nobody@ims.example.org", 600, "", 404),
        (ALICE, 59, "", 423),
        (ALICE, 600, "Contact: *\n", 400),
        (ALICE, 600, "Require: teleport\n", 420),
        (ALICE, 600, &from_server, 403),
        (ALICE, 600, &from_broker, 482),
    ] {
        lab.scscf.register(user, expires, headers, "").await;
        let answer = lab.scscf.next().await;
        assert_eq!(answer.status(), status);
        assert!(answer.get("Warning").starts_with("399 "));
        assert_eq!(answer.all("Min-Expires"), if status == 423 { vec!["60"] } else { vec![] });
    }
    lab.ok("PATCH", "/v1/peers/scscf", "addresses: [192.0.2.0/24]").await;
    for user in [ALICE, "sip:nobody@ims.example.org"] {
        lab.scscf.register(user, 600, "", "").await;
        assert_eq!(lab.scscf.status().await, 403);
    }
    lab.assert_servers_quiet().await;
}

#[tokio::test]
async fn an_older_request_of_the_same_call_changes_nothing() {
    let lab = Lab::start().await;
    for (expires, cseq, status) in [(600, 5, 200), (0, 4, 500)] {
        lab.scscf
            .register(BOB, expires, &format!("Call-ID: same\nCSeq: {cseq} REGISTER\n"), "")
            .await;
        assert_eq!(lab.scscf.status().await, status);
    }
    assert_eq!(lab.state(BOB).await, "registered");
}

#[tokio::test]
async fn tcp_works_on_both_sides_even_without_a_branch() {
    let lab = Lab::start().await;
    let listener = lab.tas.listen();
    lab.set_scim_criteria(
        "[{priority: 1, servers: ['sip:127.0.0.1:5081;transport=tcp'], default_handling: session_terminated}]",
    )
    .await;
    let request = lab.scscf.compose(
        "REGISTER",
        "sip:b",
        ALICE,
        "Via: SIP/2.0/TCP scscf.invalid\nExpires: 7200\n",
        "",
    );
    let mut upstream = Stream::connect(lab.broker()).await;
    upstream.send(&request[..40]).await;
    settle().await;
    upstream.send(&request[40..]).await;
    let mut server = Stream::accept(&listener).await;
    let leg = server.next().await;
    assert!(leg.get("Via").starts_with("SIP/2.0/TCP "));
    server.send(leg.response(200, "")).await;
    let answer = upstream.next().await;
    assert_eq!(
        (answer.status(), answer.get("Via")),
        (200, "SIP/2.0/TCP scscf.invalid;received=127.0.0.1")
    );
}

#[tokio::test]
async fn a_large_request_prefers_tcp_and_falls_back_to_udp() {
    let lab = Lab::start().await;
    let listener = lab.tas.listen();
    let info = "x".repeat(1500);
    let servers = "['sip:127.0.0.1:5081', 'sip:127.0.0.1:5082']";
    lab.set_scim_criteria(&format!("[{{priority: 1, servers: {servers}, service_info: {info}}}]"))
        .await;
    lab.register_quietly(ALICE, 600, "").await;
    assert_eq!(texts(&Stream::accept(&listener).await.next().await.body, "service-info"), [&info]);
    assert_eq!(texts(&lab.voicemail.next().await.body, "service-info"), [&info]);
}
