//! The registrar as a proxy (RFC 3261 sections 11, 12 and 16, RFC 6665 4.3).

use crate::{
    call_routing::{DAVE, dave, dial, lab_with},
    support::{Lab, call::Dialog, phone::Phone, sip::Agent},
};

const ASSERTED: &str = "P-Asserted-Identity: <sip:alice@ims.example.org>\n";

fn cscf(lab: &Lab) -> Agent {
    Agent::new(lab.node().address("registrar").unwrap())
}

async fn with_gateway() -> (Lab, Agent) {
    let gateway = Agent::new(([127, 0, 0, 1], 0).into());
    (lab_with("[]", &[&format!("--next-hop={}", gateway.uri())]).await, gateway)
}

#[tokio::test]
async fn a_phones_503_does_not_speak_for_the_node() {
    let lab = lab_with("[]", &[]).await;
    let (alice, (dave, _)) = (Phone::alice(&lab), dave(&lab, "").await);
    dial(&alice, DAVE, "").await;
    dave.agent.respond_with(&dave.agent.expect("INVITE").await, 503, "Retry-After: 3600", "").await;
    assert!(alice.agent.expect("500").await.all("Retry-After").is_empty());
}

#[tokio::test]
async fn options_for_the_node_is_answered_and_for_a_user_is_routed() {
    let lab = lab_with("[]", &[]).await;
    let (proxy, (dave, _)) = (cscf(&lab), dave(&lab, "").await);
    proxy.begin("OPTIONS", &format!("sip:{}", proxy.broker), "", "").await;
    assert!(proxy.expect("200").await.get("Allow").contains("REGISTER"));
    proxy.begin("OPTIONS", "sip:nobody@ims.example.org", ASSERTED, "").await;
    proxy.expect("404").await;
    proxy.begin("OPTIONS", DAVE, ASSERTED, "").await;
    dave.agent.expect("OPTIONS").await;
}

#[tokio::test]
async fn a_request_is_validated_before_it_is_routed() {
    let lab = lab_with("[]", &[]).await;
    let proxy = cscf(&lab);
    for (uri, header, status) in [
        (DAVE, "Max-Forwards: 0\n", "483"),
        (DAVE, "Proxy-Require: x\n", "420"),
        ("im:a@b", "", "416"),
    ] {
        proxy.send(proxy.compose("MESSAGE", uri, DAVE, &format!("{ASSERTED}{header}"), "")).await;
        proxy.expect(status).await;
    }
}

#[tokio::test]
async fn what_leaves_for_the_next_hop_names_the_home_network_and_sips_never_leaves_in_the_clear() {
    let (lab, gateway) = with_gateway().await;
    let proxy = cscf(&lab);
    let headers = format!("{ASSERTED}P-Charging-Vector: icid-value=1\n");
    for uri in ["tel:+1999", "sip:conference.invalid"] {
        proxy.begin("MESSAGE", uri, &headers, "").await;
        let request = gateway.expect("MESSAGE").await;
        assert_eq!(
            (request.uri(), request.get("P-Charging-Vector")),
            (uri, "icid-value=1;orig-ioi=ims.example.org")
        );
    }
    proxy.begin("MESSAGE", "sips:carol@elsewhere.invalid", ASSERTED, "").await;
    proxy.expect("503").await;
    gateway.expect_nothing().await;
}

#[tokio::test]
async fn a_service_identity_reaches_the_server_that_hosts_it() {
    let lab = lab_with("[]", &[]).await;
    let identity = "{uri: 'sip:dialog@ims.example.org', service_profile: basic, psi: active, application_server: 'sip:127.0.0.1:5081'}";
    lab.apply(&format!("subscribers: [{{id: media, private_identities: [{{id: media}}], public_identities: [{identity}]}}]")).await;
    dial(&Phone::alice(&lab), "sip:dialog@ims.example.org", "").await;
    assert_eq!(lab.tas.expect("INVITE").await.uri(), "sip:dialog@ims.example.org");
}

#[tokio::test]
async fn a_strict_router_is_served_in_both_directions() {
    let lab = lab_with("[]", &[]).await;
    let (strict, (dave, _)) = (cscf(&lab), dave(&lab, "").await);
    let headers = format!("{ASSERTED}Record-Route: <{}>\nContact: <sip:192.0.2.7>\n", strict.uri());
    strict.begin("INVITE", DAVE, &headers, "").await;
    let invite = dave.agent.expect("INVITE").await;
    let called =
        Dialog::of_callee(&dave.agent, &invite, &dave.agent.respond(&invite, 200, "").await);
    let answer = strict.expect("200").await;

    called.send("INFO", "").await;
    let info = strict.expect("INFO").await;
    assert_eq!((info.uri(), info.get("Route")), (&*strict.uri(), "<sip:192.0.2.7>"));

    let ours = answer.list("Record-Route")[0].trim_matches(['<', '>']);
    let bye = Dialog::of_caller(&strict, &answer).request("BYE", "", "").sent_to(ours);
    strict.send(bye.with("Route", &format!("<{}>", dave.agent.uri())).text()).await;
    assert_eq!(dave.agent.expect("BYE").await.uri(), dave.agent.uri());
}

#[tokio::test]
async fn a_notify_is_record_routed() {
    let lab = lab_with("[]", &[]).await;
    let (proxy, (dave, _)) = (cscf(&lab), dave(&lab, "").await);
    dave.agent.serves_reg_event.set(true);
    proxy.begin("SUBSCRIBE", DAVE, &format!("{ASSERTED}Event: dialog\n"), "").await;
    let subscribe = dave.agent.expect("SUBSCRIBE").await;
    let accepted = dave.agent.respond_with(&subscribe, 200, "Expires: 600", "").await;
    proxy.expect("200").await;
    let headers = "Event: dialog\nSubscription-State: active;expires=600\n";
    let notifier = Dialog::of_callee(&dave.agent, &subscribe, &accepted);
    dave.agent.emit(notifier.request("NOTIFY", headers, "")).await;
    assert_eq!(proxy.expect("NOTIFY").await.list("Record-Route"), subscribe.list("Record-Route"));
}

#[tokio::test]
async fn a_phone_that_has_moved_is_reached_where_its_update_came_from() {
    let lab = lab_with("[]", &[]).await;
    let (alice, (dave, _), moved) = (Phone::alice(&lab), dave(&lab, "").await, cscf(&lab));
    let behind_nat = "Contact: <sip:192.168.0.2>\n";
    dial(&alice, DAVE, behind_nat).await;
    let invite = dave.agent.expect("INVITE").await;
    let called =
        Dialog::of_callee(&dave.agent, &invite, &dave.agent.respond(&invite, 200, "").await);
    let answer = alice.agent.expect("200").await;
    moved.emit(Dialog::of_caller(&moved, &answer).request("UPDATE", behind_nat, "")).await;
    dave.agent.respond(&dave.agent.expect("UPDATE").await, 200, "").await;
    moved.expect("200").await;
    called.send("BYE", "").await;
    moved.expect("BYE").await;
}
