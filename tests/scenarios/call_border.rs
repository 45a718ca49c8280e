//! What a phone may say, and what it may see (RFC 3325, RFC 3261 22.3).

use crate::{
    call_routing::{DAVE, dave, dial, lab_with},
    support::{ALICE, call::Dialog, phone::Phone, sip::Sip},
};

const ANONYMOUS: &str = "sip:anonymous@anonymous.invalid";
const TERMINATING: &str = "[{priority: 1, server: 'sip:127.0.0.1:5081', trigger: {all: [{method: INVITE}, {session_case: terminating}]}}]";
const ORIGINATING: &str = "[{priority: 1, server: 'sip:127.0.0.1:5081', trigger: {all: [{method: INVITE}, {session_case: originating}]}}]";

fn assert_names_nobody(message: &Sip) {
    assert!(!message.text().contains("alice"), "{}", message.text());
}

#[tokio::test]
async fn an_anonymous_caller_is_challenged_and_stays_unknown_past_a_b2bua() {
    let lab = lab_with(TERMINATING, &[]).await;
    // At a CSCF's address, an anonymous caller is taken for that CSCF.
    lab.ok("DELETE", "/v1/peers/scscf", "").await;
    let (alice, (dave, _)) = (Phone::alice(&lab), dave(&lab, "").await);
    dial(&Phone { user: ANONYMOUS.into(), ..alice }, DAVE, "Privacy: id\n").await;
    let invite = lab.tas.expect("INVITE").await;
    assert!(invite.all("P-Asserted-Identity").contains(&&*format!("<{ALICE}>")));
    lab.tas.back_to_back(&invite, DAVE).await;
    assert_names_nobody(&dave.agent.expect("INVITE").await);
}

#[tokio::test]
async fn a_record_says_whether_the_caller_or_a_server_asked_for_privacy() {
    let lab = lab_with(ORIGINATING, &[]).await;
    let (alice, (dave, _)) = (Phone::alice(&lab), dave(&lab, "").await);
    for (by_caller, by_server, is_hidden) in
        [("Privacy: id\n", "id", true), ("", "none", false), ("", "id", true)]
    {
        dial(&alice, DAVE, by_caller).await;
        lab.tas.proxy(lab.tas.expect("INVITE").await.with("Privacy", by_server)).await;
        dave.agent.respond(&dave.agent.expect("INVITE").await, 486, "").await;
        lab.tas.pass("486").await;
        alice.agent.expect("486").await;
        lab.tas.pass("ACK").await;
        dave.agent.expect("ACK").await;
        lab.advance(1.0).await;
        assert_eq!(lab.call_record().await["caller_is_hidden"], is_hidden);
    }
}

#[tokio::test]
async fn our_credentials_are_consumed_in_every_request_and_those_of_another_realm_pass() {
    let lab = lab_with("[]", &[]).await;
    let (alice, (dave, _)) = (Phone::alice(&lab), dave(&lab, "").await);
    let theirs =
        "Digest username=\"account\", realm=\"gateway.invalid\", nonce=\"n\", response=\"0\"";
    dial(&alice, DAVE, &format!("Proxy-Authorization: {theirs}\n")).await;
    let invite = dave.agent.expect("INVITE").await;
    assert_eq!(invite.get("Proxy-Authorization"), theirs);
    dave.agent.respond(&invite, 200, "").await;
    let dialog = Dialog::of_caller(&alice.agent, &alice.agent.expect("200").await);
    let ours =
        format!("Proxy-Authorization: {}\n", theirs.replace("gateway.invalid", "ims.example.org"));
    for method in ["ACK", "BYE"] {
        alice.agent.emit(dialog.request(method, &ours, "")).await;
        assert!(dave.agent.expect(method).await.all("Proxy-Authorization").is_empty());
    }
}

#[tokio::test]
async fn a_phone_can_neither_appear_as_another_user_nor_claim_a_service_or_priority() {
    let lab = lab_with(ORIGINATING, &[]).await;
    let forger = Phone { user: DAVE.into(), ..Phone::alice(&lab) };
    dial(&forger, DAVE, &format!("P-Preferred-Identity: <{ALICE}>\nPrivacy: id\n")).await;
    assert!(forger.agent.expect("403").await.get("Warning").contains("neither the caller's own"));

    dial(&Phone::alice(&lab), DAVE, "P-Asserted-Service: urn:x\nResource-Priority: ets.0\n").await;
    let invite = lab.tas.expect("INVITE").await;
    assert!(
        invite.all("P-Asserted-Service").is_empty() && invite.all("Resource-Priority").is_empty()
    );
}

#[tokio::test]
async fn a_servers_refusal_ends_the_call_at_the_registrar() {
    let lab = lab_with(ORIGINATING, &[]).await;
    let (alice, (dave, _)) = (Phone::alice(&lab), dave(&lab, "").await);
    dial(&alice, DAVE, "").await;
    lab.tas.respond(&lab.tas.expect("INVITE").await, 603, "").await;
    alice.agent.expect("603").await;
    dave.agent.expect_nothing().await;
}

#[tokio::test]
async fn a_phones_register_passes_the_border_and_keeps_only_its_user_name() {
    let criteria = "[{priority: 1, server: 'sip:127.0.0.1:5081', include_register_request: true}]";
    let lab = lab_with(criteria, &[]).await;
    lab.ok("DELETE", "/v1/peers/scscf", "").await;
    dave(&lab, "P-Asserted-Identity: <sip:forged@h>\nResource-Priority: forged.0\n").await;
    let included = lab.tas.accept().await.body;
    assert!(included.contains("Authorization: Digest username=\"dave\"\r\n"), "{included}");
    assert!(!included.contains("forged"), "{included}");
}
