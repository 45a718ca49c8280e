//! Flows (RFC 5626), GRUUs (RFC 5627, RFC 5628), and what TS 24.229 adds to a REGISTER.

use crate::{
    call_routing::{DAVE, dave, dial, lab_with},
    reg_event::values,
    support::{
        Lab,
        phone::Phone,
        sip::{Agent, Sip, Stream},
    },
};

const INSTANCE: &str = "+sip.instance=\"<urn:uuid:1>\"";

async fn contacts(lab: &Lab, kind: &str) -> Vec<String> {
    let all = lab.identity(DAVE).await[kind].as_array().unwrap().clone();
    all.iter().map(|binding| binding["contact"].as_str().unwrap().into()).collect()
}

fn gruu<'a>(answer: &'a Sip, kind: &str) -> &'a str {
    answer
        .get("Contact")
        .split(&format!("{kind}-gruu=\""))
        .nth(1)
        .unwrap()
        .split('"')
        .next()
        .unwrap()
}

#[tokio::test]
async fn without_a_reg_id_a_binding_is_known_by_its_uri() {
    let lab = lab_with("[]", &[]).await;
    let (phone, _) = dave(&lab, &format!("Contact: <sip:old@192.0.2.1>;{INSTANCE}\n")).await;
    phone.register(&format!("Contact: <sip:new@192.0.2.1>;{INSTANCE}\n")).await;
    phone.register(&format!("Contact: <sip:old@192.0.2.1>;{INSTANCE};expires=0\n")).await;
    assert_eq!(contacts(&lab, "bindings").await, ["sip:new@192.0.2.1"]);
}

#[tokio::test]
async fn a_failed_flow_is_replaced_by_the_devices_other_one_and_forgotten() {
    let lab = lab_with("[]", &[]).await;
    let (alice, phone) = (Phone::alice(&lab), Phone::new(&lab, DAVE, "dave", "secret"));
    for (id, edge) in [(1, &lab.tas), (2, &lab.voicemail)] {
        let headers = format!(
            "Supported: path, outbound\nPath: <{};lr;ob>\nContact: <sip:d{id}@192.0.2.1>;reg-id={id};{INSTANCE}\n",
            edge.uri()
        );
        assert_eq!(phone.register(&headers).await.get("Require"), "outbound");
        lab.advance(1.0).await;
    }
    dial(&alice, DAVE, "").await;
    lab.voicemail.respond(&lab.voicemail.expect("INVITE").await, 430, "").await;
    lab.tas.respond(&lab.tas.expect("INVITE").await, 486, "").await;
    alice.agent.expect("486").await;
    lab.advance(0.0).await;
    assert_eq!(contacts(&lab, "bindings").await, ["sip:d1@192.0.2.1"]);
}

#[tokio::test]
async fn outbound_through_a_proxy_that_keeps_no_flow_gets_439() {
    let lab = lab_with("[]", &[]).await;
    let phone = Phone::new(&lab, DAVE, "dave", "secret");
    let vias = |n| {
        format!(
            "Via: SIP/2.0/UDP {};branch=z9hG4bK{n}, SIP/2.0/UDP 192.0.2.1;branch=z9hG4bKd\n",
            phone.agent.address
        )
    };
    let headers = format!("Supported: outbound\nContact: <sip:d@192.0.2.1>;reg-id=1;{INSTANCE}\n");
    let challenge = phone.send("REGISTER", &(vias(1) + &headers)).await;
    let credentials = phone.authorization("REGISTER", challenge.all("WWW-Authenticate")[0], 1);
    assert_eq!(phone.send("REGISTER", &(vias(2) + &headers + &credentials)).await.status(), 439);
}

#[tokio::test]
async fn a_binding_ends_with_the_connection_that_is_its_flow() {
    let lab = lab_with("[]", &[]).await;
    let phone = Phone::new(&lab, DAVE, "dave", "secret");
    let challenge = phone.send("REGISTER", "").await;
    let headers = format!(
        "Via: SIP/2.0/TCP 192.0.2.1;branch=z9hG4bKt\nSupported: outbound\nContact: <sip:d@192.0.2.1>;reg-id=1;{INSTANCE}\n{}",
        phone.authorization("REGISTER", challenge.all("WWW-Authenticate")[0], 1)
    );
    let mut stream = Stream::connect(phone.agent.broker).await;
    stream.send(phone.agent.compose("REGISTER", "sip:ims.example.org", DAVE, &headers, "")).await;
    assert_eq!(stream.next().await.get("Require"), "outbound");
    assert_eq!(lab.state(DAVE).await, "registered");
    drop(stream);
    lab.until(DAVE, |identity| identity["state"] == "not_registered").await;
}

#[tokio::test]
async fn a_stun_keep_alive_is_told_its_address() {
    let lab = Lab::start().await;
    let phone = Agent::new(lab.node().address("registrar").unwrap());
    phone.send([&[0, 1, 0, 0, 0x21, 0x12, 0xa4, 0x42][..], &[7; 12]].concat()).await;
    let answer = phone.datagram().await;
    assert_eq!((&answer[..2], &answer[8..20]), (&[1, 1][..], &[7; 12][..]));
    assert_eq!(answer[26..28], (phone.address.port() ^ 0x2112).to_be_bytes());
}

#[tokio::test]
async fn temporary_gruus_last_as_long_as_their_call_id_and_do_not_revive() {
    let lab = lab_with("[]", &[]).await;
    let headers = format!("Supported: gruu\nContact: CONTACT;{INSTANCE}\n");
    let (alice, (phone, first)) = (Phone::alice(&lab), dave(&lab, &headers).await);
    let headers = headers.replace("CONTACT", &phone.contact());
    let second = phone.register(&headers).await;
    assert_ne!(gruu(&first, "temp"), gruu(&second, "temp"));
    dial(&alice, gruu(&first, "temp"), "").await;
    phone.agent.respond(&phone.agent.expect("INVITE").await, 486, "").await;
    phone.agent.expect("ACK").await;
    alice.agent.expect("486").await;

    phone.register("Contact: *\nExpires: 0\n").await;
    phone.register(&headers).await;
    dial(&alice, gruu(&first, "temp"), "").await;
    alice.agent.expect("404").await;
}

#[tokio::test]
async fn a_notify_for_a_gruu_goes_to_the_contact_and_names_the_oldest_valid_cseq() {
    let lab = lab_with("[]", &[]).await;
    let headers = format!("Supported: gruu\nContact: CONTACT;{INSTANCE}\n");
    let (phone, first) = dave(&lab, &headers).await;
    phone.register(&headers.replace("CONTACT", &phone.contact())).await;
    let subscribe = format!("Event: reg\nContact: <{}>\n", gruu(&first, "pub"));
    assert_eq!(phone.ask("SUBSCRIBE", &subscribe).await.status(), 200);
    let notify = phone.agent.accept().await;
    assert_eq!(notify.uri(), phone.agent.uri());
    assert_eq!(values(&notify, "gr:temp-gruu", "first-cseq"), [first.cseq().to_string()]);
}

#[tokio::test]
async fn an_emergency_binding_stands_beside_the_normal_one_and_takes_no_calls() {
    let criteria = "[{priority: 1, server: 'sip:127.0.0.1:5081', trigger: {method: REGISTER}}]";
    let lab = lab_with(criteria, &[]).await;
    let (normal, _) = dave(&lab, &format!("Contact: CONTACT;{INSTANCE}\n")).await;
    lab.tas.accept().await;
    let emergency = Phone::new(&lab, DAVE, "dave", "secret");
    let uri = format!("{};sos", emergency.agent.uri());
    let answer = emergency.register(&format!("Contact: <{uri}>;{INSTANCE}\nExpires: 60\n")).await;
    assert!(answer.get("Contact").contains(&uri));
    assert_eq!(contacts(&lab, "emergency_bindings").await, [uri]);

    dial(&Phone::alice(&lab), DAVE, "").await;
    normal.agent.expect("INVITE").await;
    emergency.agent.expect_nothing().await;
    lab.advance(61.0).await;
    assert_eq!(contacts(&lab, "emergency_bindings").await, [""; 0]);
    assert_eq!(contacts(&lab, "bindings").await, [normal.agent.uri()]);
    lab.tas.assert_nothing_new().await;
}

#[tokio::test]
async fn only_a_trusted_cscf_can_vouch_for_a_register_and_only_for_a_known_contact() {
    let lab = lab_with("[]", &[]).await;
    let (phone, _) = dave(&lab, "").await;
    let vouched = "Authorization: Digest username=\"dave\", realm=\"ims.example.org\", nonce=\"\", \
                   uri=\"sip:ims.example.org\", response=\"\", integrity-protected=\"yes\"\n";
    let leave = format!("{vouched}Expires: 0\n");
    assert_eq!(phone.send("REGISTER", &leave).await.status(), 401);
    lab.ok("PATCH", "/v1/peers/scscf", "trusted: true").await;
    let another = format!("{vouched}Contact: <sip:other@192.0.2.1>\n");
    assert_eq!(phone.send("REGISTER", &another).await.status(), 401);
    let marked_twice = leave.replace("\"yes\"", "\"yes\", integrity-protected=\"no\"");
    assert_eq!(phone.send("REGISTER", &marked_twice).await.status(), 401);
    assert_eq!(phone.send("REGISTER", &leave).await.status(), 200);
    assert_eq!(lab.state(DAVE).await, "not_registered");
}

#[tokio::test]
async fn the_flows_of_a_device_share_their_gruu_and_one_over_udp_is_used() {
    let lab = lab_with("[]", &[]).await;
    let headers = |id| {
        format!("Supported: gruu, outbound\nContact: <sip:d@127.0.0.1:9>;reg-id={id};{INSTANCE}\n")
    };
    let ((first, _), (second, _)) = (dave(&lab, &headers(1)).await, dave(&lab, &headers(2)).await);
    let left = second.register(&(headers(2) + "Expires: 0\n")).await;
    dial(&Phone::alice(&lab), gruu(&left, "temp"), "").await;
    first.agent.expect("INVITE").await;
}

#[tokio::test]
async fn a_contact_with_an_instance_cannot_lead_back_to_the_registrar() {
    let lab = lab_with("[]", &[]).await;
    let (phone, answer) =
        dave(&lab, &format!("Supported: gruu\nContact: CONTACT;{INSTANCE}\n")).await;
    for uri in [DAVE, "tel:+1999", gruu(&answer, "pub"), gruu(&answer, "temp")] {
        let refusal = phone.ask("REGISTER", &format!("Contact: <{uri}>;{INSTANCE}\n")).await;
        assert_eq!(refusal.status(), 403, "{uri}");
    }
}
