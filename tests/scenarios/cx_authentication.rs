//! MAR.

use futures_util::future::join_all;
use regent::diameter::{Avp, Message, ResultCode as Code, dictionary::*};

use crate::support::{cx::*, sim::Sim, *};

fn scheme(answer: &Message) -> String {
    member(answer.find(SIP_AUTH_DATA_ITEM).unwrap(), SIP_AUTHENTICATION_SCHEME)
        .as_text()
        .unwrap()
        .into()
}

/// The SQN of each vector without its IND, once Bob's SIM has accepted it and found the same RES, CK and IK.
fn sqns(answer: &Message) -> Vec<u64> {
    let items: Vec<_> = answer.all(SIP_AUTH_DATA_ITEM).collect();
    assert_eq!(
        answer.find(SIP_NUMBER_AUTH_ITEMS).unwrap().as_number().unwrap() as usize,
        items.len()
    );
    let read = |(item, number): (&Avp, u32)| {
        let (rand, sqn, res) = Sim::new().read(member(item, SIP_AUTHENTICATE).data());
        let (_, ck, ik, _) = Sim::new().0.f2345(&rand);
        let sent = [SIP_AUTHORIZATION, CONFIDENTIALITY_KEY, INTEGRITY_KEY]
            .map(|code| member(item, code).data().to_vec());
        assert_eq!(
            (sent, member(item, SIP_ITEM_NUMBER).as_number().unwrap()),
            ([res, ck.into(), ik.into()], number)
        );
        assert_eq!(sqn % 32, 31);
        sqn - 31
    };
    items.into_iter().zip(1..).map(read).collect()
}

fn resynchronisation(scheme: &str, auts: &[u8]) -> [Avp; 2] {
    [
        Avp::text(SIP_AUTHENTICATION_SCHEME, scheme),
        Avp::new(SIP_AUTHORIZATION, [&[7; 16], auts].concat()),
    ]
}

#[tokio::test]
async fn no_sqn_is_issued_twice_by_concurrent_requests_or_after_a_restart() {
    let mut lab = Lab::start().await;
    let ask = async |lab: &Lab| {
        let mut cscf = Cscf::connect(lab, "scscf").await;
        sqns(&cscf.mar_with(AS_BOB, &[Avp::text(SIP_AUTHENTICATION_SCHEME, AKA)], 3).await)
    };
    let mut issued = join_all((0..20).map(|_| ask(&lab))).await.concat();
    lab.restart().await;
    issued.extend(ask(&lab).await);
    issued.sort_unstable();
    assert_eq!(issued, (1..=63).map(|step| step * 32).collect::<Vec<_>>());
    let many = Cscf::connect(&lab, "scscf").await.mar_with(AS_BOB, &[], u32::MAX).await;
    assert_eq!(sqns(&many).len(), 16);
}

#[tokio::test]
async fn op_gives_the_same_vectors_as_its_opc() {
    let (lab, mut cscf) = Cscf::start().await;
    lab.apply("subscribers: [{id: dan, public_identities: [{uri: 'sip:dan@x', service_profile: basic}], private_identities: [{id: dan, aka: {k: 465b5ce8b199b49faa5f0a2ee238a6bc, op: cdc202d5123e20f62b6d676ac72cb318}}]}]").await;
    assert_eq!(sqns(&cscf.mar(("dan", "sip:dan@x"), AKA).await), [32]);
}

#[tokio::test]
async fn only_a_genuine_auts_from_the_assigned_scscf_moves_the_sqn() {
    let (mut lab, mut cscf) = Cscf::start().await;
    let auts = |sqn| Sim::new().auts(&[7; 16], sqn);
    let mut forged = auts(1 << 40);
    forged[13] ^= 1;
    assert_refused(
        &cscf.mar_with(AS_BOB, &resynchronisation(AKA, &forged), 1).await,
        Code::UNABLE_TO_COMPLY,
        "check K and OPc",
    );
    assert_refused(
        &cscf.mar_with(AS_BOB, &resynchronisation(AKA, &[1]), 1).await,
        Code::INVALID_AVP_VALUE,
        "14 of AUTS",
    );
    assert_eq!(sqns(&cscf.mar(AS_BOB, AKA).await), [32]);
    let elsewhere = Cscf::another(&lab)
        .await
        .mar_with(AS_BOB, &resynchronisation(AKA, &auts(1 << 30)), 1)
        .await;
    assert_refused(&elsewhere, Code::UNABLE_TO_COMPLY, "only sip:scscf");

    for (name, sim, next) in
        [(AKA, 0x10_0000, 0x10_0020), ("SIP Digest", 0x20_0001, 0x20_0020), (AKA, 64, 0x20_0040)]
    {
        assert_eq!(
            sqns(&cscf.mar_with(AS_BOB, &resynchronisation(name, &auts(sim)), 1).await),
            [next]
        );
    }
    drop(cscf);
    lab.restart().await;
    assert_eq!(sqns(&Cscf::connect(&lab, "scscf").await.mar(AS_BOB, AKA).await), [0x20_0060]);
}

#[tokio::test]
async fn sip_digest_gives_ha1_and_never_the_password() {
    let (lab, mut cscf) = Cscf::start().await;
    let answer =
        cscf.mar_with(AS_ALICE, &[Avp::text(SIP_AUTHENTICATION_SCHEME, "SIP Digest")], 5).await;
    let digest = member(answer.find(SIP_AUTH_DATA_ITEM).unwrap(), SIP_DIGEST_AUTHENTICATE);
    let parts = [DIGEST_REALM, DIGEST_QOP, DIGEST_HA1]
        .map(|code| member(&digest, code).as_text().unwrap().to_owned());
    assert_eq!(parts, ["ims.example.org", "auth", "ede56c3b1c295125f2652ff6c9e8f72f"]);
    assert_eq!(answer.all(SIP_AUTH_DATA_ITEM).count(), 1);
    assert!(!String::from_utf8_lossy(&answer.to_bytes()).contains("secret"));
    assert!(!lab.get("/v1/subscribers/alice").await.text.contains("secret"));
}

#[tokio::test]
async fn the_clear_password_goes_only_to_a_peer_that_the_operator_allows() {
    let (lab, mut cscf) = Cscf::start().await;
    assert_refused(
        &cscf.mar(AS_ALICE, "Digest-MD5").await,
        Code::AUTH_SCHEME_NOT_SUPPORTED,
        "cx.clear_passwords",
    );
    assert_eq!(lab.state(ALICE).await, "not_registered");
    lab.ok("PATCH", "/v1/peers/scscf", "cx: {clear_passwords: true}").await;
    let answer = cscf.mar(AS_ALICE, "Digest-MD5").await;
    assert_eq!(
        member(answer.find(SIP_AUTH_DATA_ITEM).unwrap(), SIP_AUTHORIZATION).as_text().unwrap(),
        "secret"
    );
    assert_refused(
        &cscf.mar(AS_BOB, "Digest-MD5").await,
        Code::AUTH_SCHEME_NOT_SUPPORTED,
        "has no password",
    );
}

#[tokio::test]
async fn unknown_in_any_case_gives_the_provisioned_scheme() {
    let (lab, mut cscf) = Cscf::start().await;
    for name in ["unknown", "Unknown", "UNKNOWN"] {
        assert_eq!(
            [scheme(&cscf.mar(AS_ALICE, name).await), scheme(&cscf.mar(AS_BOB, name).await)],
            ["SIP Digest", AKA]
        );
    }
    for (more, expected) in [("", AKA), ("default_scheme: sip_digest", "SIP Digest")] {
        lab.ok(
            "PATCH",
            "/v1/subscribers/bob",
            &format!("private_identities: [{{id: {BOB_ID}, password: p, {more}}}]"),
        )
        .await;
        assert_eq!(scheme(&cscf.mar(AS_BOB, "unknown").await), expected);
        cscf.assign(AS_BOB, 10).await;
    }
}

#[tokio::test]
async fn a_refusal_names_its_cause_and_changes_nothing() {
    let (lab, mut cscf) = Cscf::start().await;
    for (user, name, code, cause) in [
        (("nobody", ALICE), "NASS-Bundled", Code::USER_UNKNOWN, "nobody"),
        (
            (BOB_ID, ALICE),
            "NASS-Bundled",
            Code::IDENTITIES_DONT_MATCH,
            "sip:alice@ims.example.org does not belong to 001010000000001@",
        ),
        (AS_ALICE, "NASS-Bundled", Code::AUTH_SCHEME_NOT_SUPPORTED, "not supported"),
        (AS_ALICE, AKA, Code::AUTH_SCHEME_NOT_SUPPORTED, "has no AKA key"),
        (AS_BOB, "SIP Digest", Code::AUTH_SCHEME_NOT_SUPPORTED, "has no password"),
    ] {
        assert_refused(&cscf.mar(user, name).await, code, cause);
        assert_eq!(lab.state(user.1).await, "not_registered");
    }
}

#[tokio::test]
async fn a_challenge_that_nobody_answers_is_forgotten() {
    let (lab, mut cscf) = Cscf::start().await;
    cscf.mar(AS_BOB, AKA).await;
    drop(cscf);
    lab.advance(299.0).await;
    assert_eq!(lab.state(BOB).await, "authentication_pending");
    lab.advance(2.0).await;
    lab.until(BOB, |status| status["state"] == "not_registered" && status["scscf_name"].is_null())
        .await;
}

#[tokio::test]
async fn a_mar_from_another_scscf_takes_the_subscription_over() {
    let (lab, mut old) = Cscf::start().await;
    lab.apply(CAROL).await;
    let (mut new, work) = (Cscf::another(&lab).await, ("phone", "sip:work@x"));
    old.assign(("phone", "sip:home@x"), 1).await;
    old.assign(work, 1).await;
    old.mar(work, "SIP Digest").await;
    assert_eq!(
        lab.identity(work.1).await["assignment"]["authentication_pending"],
        serde_json::json!([])
    );

    new.mar(work, "SIP Digest").await;
    assert_eq!(old.terminated().await, "1 phone sip:work@x tel:+2");
    assert_eq!(old.terminated().await, "2 phone sip:home@x tel:+1");
    let status = lab.identity(work.1).await;
    assert_eq!(
        [
            &status["state"],
            &status["scscf_name"],
            &status["assignment"]["authentication_pending"][0]
        ],
        ["registered", &new.name, "phone"]
    );
    assert_eq!(lab.state("sip:home@x").await, "not_registered");
    assert!(new.sar_with(work, 2, 1).await.find(CX_USER_DATA).is_some());
    new.assert_quiet().await;
}
