//! Calls at the registrar: who may call, both users' services, and the way to the devices.

use crate::support::{
    ALICE, BOB, Lab,
    call::{Dialog, sdp},
    phone::Phone,
    sip::{Agent, Sip},
};

pub const DAVE: &str = "sip:dave@ims.example.org";

/// Alice and Dave, with these iFCs and no others.
pub async fn lab_with(criteria: &str, flags: &[&str]) -> Lab {
    let lab = Lab::with_flags(flags).await;
    lab.apply(&format!(
        "service_profiles: [{{id: business, filter_criteria: {criteria}}}]\n\
         subscribers: [{{id: dave, private_identities: [{{id: dave, password: secret}}], \
         public_identities: [{{uri: '{DAVE}', service_profile: business}}]}}]"
    ))
    .await;
    lab
}

pub async fn dave(lab: &Lab, headers: &str) -> (Phone, Sip) {
    let phone = Phone::new(lab, DAVE, "dave", "secret");
    let answer = phone.register(&headers.replace("CONTACT", &phone.contact())).await;
    (phone, answer)
}

pub async fn dial(phone: &Phone, uri: &str, headers: &str) {
    let headers = format!("From: <{}>;tag=c\n{headers}", phone.user);
    phone.agent.begin("INVITE", uri, &headers, "").await;
    let challenge = phone.agent.expect("407").await;
    let credentials = phone.authorization("INVITE", challenge.all("Proxy-Authenticate")[0], 1);
    phone
        .agent
        .begin("INVITE", uri, &format!("{headers}Proxy-{credentials}"), &sdp("caller", 1))
        .await;
}

#[tokio::test]
async fn the_callers_services_come_first_then_the_callees_then_the_device() {
    let criteria = "[{priority: 1, server: 'sip:127.0.0.1:5081', trigger: {all: [{method: INVITE}, {session_case: originating}]}}, \
        {priority: 2, server: 'sip:127.0.0.1:5082', trigger: {all: [{method: INVITE}, {session_case: terminating}]}}]";
    let lab = lab_with(criteria, &[]).await;
    let (alice, (dave, _)) = (Phone::alice(&lab), dave(&lab, "").await);
    let forged = format!(
        "P-Served-User:\nRoute: <{};lr>\nP-Charging-Vector: icid-value=free\n",
        lab.partner.uri()
    );
    dial(&alice, DAVE, &forged).await;
    let first = lab.tas.pass("INVITE").await;
    assert_eq!(first.all("P-Asserted-Identity"), [&format!("<{ALICE}>"), "<tel:+15550100>"]);
    assert!(
        first.all("Proxy-Authorization").is_empty()
            && !first.get("P-Charging-Vector").contains("free")
    );
    assert!(lab.voicemail.pass("INVITE").await.get("P-Served-User").contains(DAVE));
    let invite = dave.agent.expect("INVITE").await;
    assert_eq!(
        (invite.uri(), invite.get("P-Called-Party-ID")),
        (&*dave.agent.uri(), &*format!("<{DAVE}>"))
    );
    assert!(invite.all("P-Charging-Vector").is_empty());
    dave.agent.respond(&invite, 200, "").await;
    lab.voicemail.pass("200").await;
    lab.tas.pass("200").await;
    Dialog::of_caller(&alice.agent, &alice.agent.expect("200").await).send("ACK", "").await;
    dave.agent.expect("ACK").await;
    lab.partner.expect_nothing().await;
}

#[tokio::test]
async fn the_registrar_hands_a_call_to_the_nodes_own_broker() {
    let lab = Lab::start().await;
    let caller = Agent::new(lab.node().address("registrar").unwrap());
    lab.ok("PUT", &format!("/v1/identities/{ALICE}/calendar"), "state: busy_unavailable").await;
    lab.set_scim_criteria(
        "[{priority: 1, servers: ['sip:127.0.0.1:5082'], trigger: {calendar: busy_unavailable}}]",
    )
    .await;
    caller.begin("INVITE", ALICE, &format!("P-Asserted-Identity: <{BOB}>\n"), "").await;
    lab.voicemail.respond(&lab.voicemail.expect("INVITE").await, 200, "").await;
    Dialog::of_caller(&caller, &caller.expect("200").await).send("ACK", "").await;
    lab.voicemail.expect("ACK").await;
    let calls = lab.get("/v1/calls").await.json["items"].clone();
    assert!(calls[0]["icid"] == calls[1]["icid"] && calls[0]["port"] != calls[1]["port"]);
}

#[tokio::test]
async fn all_devices_ring_and_the_first_to_answer_has_the_call() {
    let lab = lab_with("[]", &[]).await;
    let (alice, edge) = (Phone::alice(&lab), &lab.tas);
    let (one, _) = dave(&lab, "").await;
    let (other, _) = dave(&lab, &format!("Supported: path\nPath: <{};lr>\n", edge.uri())).await;
    dial(&alice, DAVE, "").await;
    let ringing = one.agent.expect("INVITE").await;
    one.agent.respond(&ringing, 180, "").await;
    alice.agent.expect("180").await;
    edge.pass("INVITE").await;
    other.agent.respond(&other.agent.expect("INVITE").await, 200, "").await;
    edge.pass("200").await;
    alice.agent.expect("200").await;
    assert!(one.agent.give_up(&ringing).await.get("Reason").contains("elsewhere"));
}

#[tokio::test]
async fn a_gruu_reaches_one_device() {
    let lab = lab_with("[]", &[]).await;
    let (alice, (other, _)) = (Phone::alice(&lab), dave(&lab, "").await);
    let (meant, answer) =
        dave(&lab, "Supported: gruu\nContact: CONTACT;+sip.instance=\"<urn:uuid:1>\"\n").await;
    let contacts = answer.all("Contact").concat();
    for name in ["pub-gruu=\"", "temp-gruu=\""] {
        dial(&alice, contacts.split(name).nth(1).unwrap().split('"').next().unwrap(), "").await;
        meant.agent.respond(&meant.agent.expect("INVITE").await, 603, "").await;
        alice.agent.expect("603").await;
        meant.agent.expect("ACK").await;
    }
    other.agent.expect_nothing().await;
}

#[tokio::test]
async fn without_a_device_or_a_next_hop_a_call_goes_nowhere() {
    let lab = lab_with("[]", &[]).await;
    let (alice, outside) = (Phone::alice(&lab), Agent::new(lab.broker()));
    for (uri, status) in [(DAVE, "480"), ("tel:+1999", "404"), (&outside.uri(), "404")] {
        dial(&alice, uri, "").await;
        alice.agent.expect(status).await;
    }
    dial(&Phone::new(&lab, ALICE, "alice@ims.example.org", "wrong"), DAVE, "").await;
    outside.expect_nothing().await;
    assert_eq!(lab.get("/v1/call-records").await.json["items"][3], serde_json::Value::Null);
}

#[tokio::test]
async fn the_next_hop_takes_other_numbers_after_any_transit_criteria() {
    let gateway = Agent::new(([127, 0, 0, 1], 0).into());
    let flags = [&format!("--next-hop={}", gateway.uri()), "--transit-profile=transit"];
    let lab = lab_with("[]", &flags).await;
    lab.apply("service_profiles: [{id: transit, filter_criteria: [{priority: 1, server: 'sip:127.0.0.1:5081'}]}]").await;
    let alice = Phone::alice(&lab);
    dial(&alice, "tel:+1999", "").await;
    assert_eq!(gateway.expect("INVITE").await.uri(), "tel:+1999");

    let carrier = Agent::new(alice.agent.broker);
    carrier.begin("INVITE", "tel:+1888", "P-Asserted-Identity: <tel:+1777>\n", "").await;
    assert!(lab.tas.pass("INVITE").await.all("P-Served-User").is_empty());
    assert_eq!(gateway.expect("INVITE").await.uri(), "tel:+1888");
}

#[tokio::test]
async fn a_stranger_gets_no_call_through_either_port() {
    let gateway = Agent::new(([127, 0, 0, 1], 0).into());
    let lab = lab_with("[]", &[&format!("--next-hop={}", gateway.uri())]).await;
    for peer in ["scscf", "tas", "voicemail"] {
        lab.ok("PATCH", &format!("/v1/peers/{peer}"), "addresses: [192.0.2.1]").await;
    }
    let (dave, _) = dave(&lab, "").await;
    for port in ["registrar", "broker"] {
        let stranger = Agent::new(lab.node().address(port).unwrap());
        for uri in [DAVE, "tel:+1999"] {
            stranger.begin("INVITE", uri, &format!("P-Asserted-Identity: <{ALICE}>\n"), "").await;
            stranger.expect("403").await;
        }
    }
    dave.agent.expect_nothing().await;
    gateway.expect_nothing().await;
}

#[tokio::test]
async fn a_server_starts_a_request_for_a_user_and_a_forwarding_loop_ends() {
    let criteria = "[{priority: 1, server: 'sip:127.0.0.1:5082', trigger: {session_case: originating_unregistered}}, \
        {priority: 2, server: 'sip:127.0.0.1:5083', trigger: {session_case: terminating_unregistered}}]";
    let lab = lab_with(criteria, &[]).await;
    lab.call("DELETE", "/v1/peers/scscf", "").await;
    let registrar = lab.node().address("registrar").unwrap();
    let headers = format!("Route: <sip:{registrar};orig;lr>\nP-Asserted-Identity: <{ALICE}>\n");
    lab.tas.send_to(lab.tas.compose("MESSAGE", DAVE, DAVE, &headers, ""), registrar).await;
    assert!(
        lab.voicemail.pass("MESSAGE").await.get("P-Served-User").ends_with("orig;regstate=unreg")
    );
    for target in [ALICE, DAVE] {
        lab.partner.proxy(lab.partner.expect("MESSAGE").await.sent_to(target)).await;
    }
    lab.partner.expect("482").await;
}

/// Alice, at no peer's address, has called Dave. Returns the INVITE that he got, and his answer.
async fn connect(lab: &Lab, alice: &Phone, dave: &Phone, headers: &str) -> (Sip, Sip) {
    for peer in lab.get("/v1/peers").await.json["items"].as_array().unwrap() {
        let path = format!("/v1/peers/{}", peer["id"].as_str().unwrap());
        lab.ok("PATCH", &path, "addresses: [192.0.2.1]").await;
    }
    dial(alice, DAVE, headers).await;
    let invite = dave.agent.expect("INVITE").await;
    let answer = dave.agent.respond(&invite, 200, "").await;
    (invite, answer)
}

#[tokio::test]
async fn a_phone_cannot_aim_its_dialog_at_another_address_or_speak_for_the_network() {
    let lab = lab_with("[]", &[]).await;
    let (alice, (dave, _)) = (Phone::alice(&lab), dave(&lab, "").await);
    let other = std::net::UdpSocket::bind("127.0.0.2:0").unwrap();
    let route = format!("Record-Route: <sip:{};lr>\n", other.local_addr().unwrap());
    let (invite, answer) = connect(&lab, &alice, &dave, &route).await;
    alice.agent.expect("200").await;
    let reason = "Reason: SIP;cause=480;text=\"Released by the network\"\n";
    let dialog = Dialog::of_callee(&dave.agent, &invite, &answer);
    dave.agent.emit(dialog.request("BYE", reason, "")).await;
    let bye = alice.agent.expect("BYE").await;
    assert!(bye.all("Reason").is_empty());
    alice.agent.respond(&bye, 200, "").await;
    assert_eq!(lab.call_record().await["ended_by"], "callee");
}

#[tokio::test]
async fn after_a_call_is_lost_a_phones_bye_reaches_the_other_party_and_nobody_else() {
    let mut lab = lab_with("[]", &[]).await;
    let (alice, (dave, _)) = (Phone::alice(&lab), dave(&lab, "").await);
    connect(&lab, &alice, &dave, "").await;
    let dialog = Dialog::of_caller(&alice.agent, &alice.agent.expect("200").await);
    // It dies before the call is stored.
    lab.crash().await;
    lab.resume().await.unwrap();
    let (old, new) = (alice.agent.broker, lab.node().address("registrar").unwrap());
    let bye = || {
        let bye = dialog.request("BYE", "", "");
        let route = bye.get("Route").replace(&old.to_string(), &new.to_string());
        bye.with("Route", &route)
    };
    let other = std::net::UdpSocket::bind("127.0.0.2:0").unwrap();
    alice.agent.emit(bye().sent_to(&format!("sip:{}", other.local_addr().unwrap()))).await;
    alice.agent.expect("481").await;
    alice.agent.emit(bye()).await;
    dave.agent.expect("BYE").await;
}
