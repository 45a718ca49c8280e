//! A user's trace. `tests/peers/test_console.py` has the ladder and the capture.

use regent::diameter::dictionary::*;
use serde_json::Value;

use crate::support::{
    cx::{AKA, AS_ALICE, AS_BOB, Cscf, member},
    phone::{Phone, parameter},
    sh::reference,
    *,
};

async fn entries(lab: &Lab, name: &str) -> Vec<Value> {
    lab.ok("GET", &format!("/v1/traces/{name}"), "").await.json["entries"]
        .as_array()
        .unwrap()
        .clone()
}

/// Each entry as `from > to: summary`, or as its decision.
async fn story(lab: &Lab, name: &str) -> Vec<String> {
    let line = |entry: &Value| match ["from", "to", "summary"].map(|key| entry[key].as_str()) {
        [Some(from), Some(to), Some(summary)] => format!("{from} > {to}: {summary}"),
        [.., summary] => summary.unwrap().into(),
    };
    entries(lab, name).await.iter().map(line).collect()
}

#[track_caller]
fn assert_in_order(story: &[String], wanted: &[&str]) {
    let mut lines = story.iter();
    for start in wanted {
        assert!(lines.any(|line| line.starts_with(start)), "{start:?} in {story:#?}");
    }
}

async fn roll_back(lab: &Lab) {
    lab.scscf.register(ALICE, 600, "", "").await;
    lab.voicemail.accept().await;
    lab.partner.accept().await;
    lab.tas.answer(&lab.tas.next().await, 503).await;
    assert_eq!(lab.scscf.status().await, 503);
    lab.voicemail.accept().await;
    lab.partner.accept().await;
    settle().await;
}

#[tokio::test]
async fn messages_of_all_protocols_are_interleaved_with_decisions() {
    let lab = Lab::start().await;
    lab.ok("PUT", "/v1/traces/15550100", "").await;
    let mut scim = lab.scim("tas").await;
    scim.subscribe(ALICE_TEL, &[reference(11)]).await;
    roll_back(&lab).await;
    lab.register_quietly(BOB, 600, "").await;
    lab.ok("PUT", &format!("/v1/identities/{ALICE}/calendar"), "state: busy").await;
    let told = story(&lab, "alice").await;
    assert_in_order(
        &told,
        &[
            "tas > Regent: SNR tel:+15550100, Data-Reference 11",
            "Regent > tas: SNA 2001",
            "scscf > Regent broker: REGISTER sip:alice@ims.example.org, expires 600",
            "SCIM criterion 10 matches (method is REGISTER: yes)",
            "SCIM criterion 30 does not match",
            "Regent broker > tas: REGISTER",
            "tas > Regent broker: 503",
            "rolled back: tas (sip:127.0.0.1",
            "Regent broker > scscf: 503",
            "Regent broker > voicemail: REGISTER sip:alice@ims.example.org, expires 0",
            "token admin > Regent: PUT /v1/identities/sip:alice@ims.example.org/calendar",
            "updated by token admin: identity states",
            "Regent > token admin: 204",
        ],
    );
    assert!(!told.concat().contains("15550101"), "{told:#?}");
    assert_eq!(story(&lab, ALICE_TEL).await, told);
    let all = entries(&lab, ALICE).await;
    assert!(
        all[0]["message"]
            .as_str()
            .unwrap()
            .contains("\nUser-Identity\n  Public-Identity: tel:+15550100\n")
    );
    assert!(
        all[2]["message"]
            .as_str()
            .unwrap()
            .contains(&format!("Call-ID: {}\n", all[2]["exchange"].as_str().unwrap()))
    );

    let next = lab.get("/v1/traces/alice").await.json["next"].clone();
    scim.pull(ALICE, &[reference(11)]).await;
    assert_eq!(
        lab.get(&format!("/v1/traces/alice?after={next}")).await.json["entries"]
            .as_array()
            .unwrap()
            .len(),
        2
    );
}

#[tokio::test]
async fn refusals_are_recorded_without_tracing_and_for_strangers() {
    let (lab, mut cscf) = Cscf::start().await;
    lab.register_quietly(BOB, 600, "").await;
    roll_back(&lab).await;
    lab.scscf.register("sip:nobody@x", 600, "", "").await;
    lab.scscf.status().await;
    cscf.uar(("nobody", "sip:nobody@x"), 0).await;
    lab.call("DELETE", "/v1/identities/sip:nobody@x/registration", "").await;

    assert_eq!(story(&lab, "bob").await, [""; 0]);
    let alice = story(&lab, "alice").await;
    assert_in_order(
        &alice,
        &[
            "scscf > Regent broker: REGISTER",
            "third-party REGISTER failed: tas",
            "rolled back: tas",
            "Regent broker > scscf: 503",
        ],
    );
    let nobody = entries(&lab, "sip:nobody@X").await;
    let reasons: Vec<_> = nobody.iter().filter_map(|entry| entry["reason"].as_str()).collect();
    assert!(
        reasons.len() == 3 && reasons.iter().all(|reason| reason.starts_with("no subscriber has")),
        "{reasons:?}"
    );
    assert!(nobody.len() == 6 && nobody.iter().all(|entry| entry["message"].is_null()));
    let newest = lab.get("/v1/overview").await.json["failures"][0].clone();
    assert_eq!(
        (newest["user"].as_str(), newest["entry"]["summary"].as_str()),
        (Some("sip:nobody@x"), Some("404 Not Found"))
    );
}

#[tokio::test]
async fn no_key_vector_or_password_is_recorded() {
    let (lab, mut cscf) = Cscf::start().await;
    lab.ok("PATCH", "/v1/peers/scscf", "{trusted: true, cx: {clear_passwords: true}}").await;
    for user in ["alice", "bob"] {
        lab.ok("PUT", &format!("/v1/traces/{user}"), "").await;
    }
    lab.ok(
        "PATCH",
        "/v1/subscribers/alice",
        "private_identities: [{id: alice@ims.example.org, password: hunter2}]",
    )
    .await;
    lab.call("PATCH", "/v1/subscribers/alice", "{password:hunter2}").await;
    let mut secrets = vec![b"hunter2".to_vec(), lab.node().admin_token().into()];
    let vector = cscf.mar(AS_BOB, AKA).await.find(SIP_AUTH_DATA_ITEM).unwrap().clone();
    secrets.extend(
        [SIP_AUTHENTICATE, SIP_AUTHORIZATION, CONFIDENTIALITY_KEY, INTEGRITY_KEY]
            .map(|code| member(&vector, code).data().to_vec()),
    );
    let digest = cscf.mar(AS_ALICE, "SIP Digest").await.find(SIP_AUTH_DATA_ITEM).unwrap().clone();
    secrets.push(member(&member(&digest, SIP_DIGEST_AUTHENTICATE), DIGEST_HA1).data().to_vec());
    cscf.mar(AS_ALICE, "Digest-MD5").await;
    let bob = Phone::new(&lab, BOB, AS_BOB.0, "")
        .send("REGISTER", "Path: <sip:p;lr>\nExpires: 600\n")
        .await;
    secrets.extend(
        ["nonce", "ck", "ik"].map(|name| parameter(bob.get("WWW-Authenticate"), name).into()),
    );
    let alice = Phone::new(&lab, ALICE, AS_ALICE.0, "hunter2");
    let challenge = alice.send("REGISTER", "Expires: 600\n").await;
    let credentials = alice.authorization("REGISTER", challenge.all("WWW-Authenticate")[0], 1);
    secrets.push(parameter(&credentials.trim_end().replace(',', ", "), "response").into());
    assert_eq!(alice.send("REGISTER", &format!("{credentials}Expires: 600\n")).await.status(), 200);
    lab.tas.accept().await;

    for user in ["alice", "bob"] {
        let text = lab.get(&format!("/v1/traces/{user}")).await.text;
        assert!(text.contains("SIP-Auth-Data-Item") && text.contains("nonce=\\\"xxx"), "{text}");
        let recorded =
            [text.into_bytes(), lab.get(&format!("/v1/traces/{user}/pcapng")).await.bytes].concat();
        for secret in secrets.iter().flat_map(|secret| [secret.clone(), hex::encode(secret).into()])
        {
            assert!(
                !recorded.windows(secret.len()).any(|window| window == secret),
                "{}",
                String::from_utf8_lossy(&secret)
            );
        }
    }
    // The registrar's REGISTER to the broker is one arrow.
    let told = story(&lab, "alice").await;
    assert_eq!(
        told.iter().filter(|line| line.starts_with("Regent > Regent broker: REGISTER")).count(),
        1,
        "{told:#?}"
    );
}

#[tokio::test]
async fn a_trace_is_bounded_in_time_size_and_users() {
    let lab = Lab::start().await;
    let mut scim = lab.scim("tas").await;
    lab.ok("PUT", "/v1/traces/alice?seconds=10", "").await;
    let path = format!("/v1/identities/{ALICE}/repository-data/big");
    for _ in 0..40 {
        lab.ok("PUT", &path, &"a".repeat(60_000)).await;
    }
    let size = lab.get("/v1/traces/alice").await.text.len();
    assert!((500_000..2 << 20).contains(&size), "{size}");
    lab.advance(11.0).await;
    let before = lab.get("/v1/traces/alice").await.json;
    scim.pull(ALICE, &[reference(11)]).await;
    assert!(before["tracing"].is_null() && lab.get("/v1/traces/alice").await.json == before);
    lab.ok("DELETE", "/v1/traces/alice?forget=true", "").await;
    assert!(entries(&lab, "alice").await.is_empty());

    for user in ["sip:once@x"].into_iter().chain(["sip:flood@x"; 100]) {
        scim.code(USER_DATA_COMMAND, user, &[reference(11)]).await;
    }
    assert_eq!(
        [entries(&lab, "sip:once@x").await.len(), entries(&lab, "sip:flood@x").await.len()],
        [2, 32]
    );
    for number in 0..=64 {
        assert_eq!(
            lab.call("PUT", &format!("/v1/traces/u{number}"), "").await.status,
            if number < 64 { 204 } else { 409 }
        );
    }
}

#[tokio::test]
async fn tracing_follows_a_stranger_who_is_provisioned() {
    let lab = Lab::start().await;
    lab.ok("PUT", "/v1/traces/tel:+4930", "").await;
    lab.import("", "id,msisdn\nzoe,+4930").await;
    lab.register_quietly("sip:+4930@ims.example.org", 600, "").await;
    assert_in_order(
        &story(&lab, "zoe").await,
        &[
            "scscf > Regent broker: REGISTER",
            "the profile has no SCIM criterion",
            "sip:+4930@ims.example.org is registered",
        ],
    );
}

#[tokio::test]
async fn a_refusal_is_found_by_every_name_that_an_operator_would_try() {
    let (lab, mut cscf) = Cscf::start().await;
    lab.ok("PUT", "/v1/traces/pbx", "").await;
    lab.apply("subscribers: [{id: pbx, public_identities: [{uri: 'sip:line!.*!@x', service_profile: basic}]}]").await;
    cscf.lir("sip:line1@x").await;
    lab.ok("DELETE", "/v1/traces/pbx", "").await;
    cscf.lir("sip:line2@x").await;
    let whole: Vec<_> = entries(&lab, "pbx")
        .await
        .iter()
        .filter(|entry| entry["failure"] == true)
        .map(|entry| entry["message"].is_string())
        .collect();
    assert_eq!(whole, [true, false]);

    for user in ["tel:+4930", "sip:carl:hunter2@x"] {
        lab.scscf.register(user, 600, "", "").await;
        assert_eq!(lab.scscf.status().await, 404);
    }
    assert_eq!(entries(&lab, "+49-30").await.len(), 2);
    assert!(!lab.get("/v1/overview").await.text.contains("hunter2"));
    lab.ok("DELETE", "/v1/peers/scscf", "").await;
    cscf.lir(ALICE).await;
    assert_eq!(
        story(&lab, "alice").await[1],
        "Regent > scscf.ims.example.org: LIA 3010 UNKNOWN_PEER"
    );
}
