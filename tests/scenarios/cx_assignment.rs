//! SAR: the states of an implicit set, and who hears of them.

use regent::diameter::{Avp, ResultCode as Code, dictionary::*};

use crate::{
    reg_event::{values, watch},
    support::{cx::*, sh::reference, sip::phone_register, *},
};

#[tokio::test]
async fn each_assignment_type_moves_the_whole_set_as_the_standard_says() {
    const N: &str = "not_registered";
    const R: &str = "registered";
    const U: &str = "unregistered";
    const P: &str = "authentication_pending";
    let (lab, mut cscf) = Cscf::start().await;
    // By type: what becomes of each of the four states.
    let table = [
        [N, R, U, P],
        [R; 4],
        [R; 4],
        [U; 4],
        [N; 4],
        [N; 4],
        [N, U, U, N],
        [N, U, U, N],
        [N; 4],
        [N, R, U, N],
        [N, R, U, N],
        [N; 4],
    ];
    for (kind, row) in (0..).zip(table) {
        for (before, after) in [N, R, U, P].into_iter().zip(row) {
            cscf.assign(AS_BOB, 8).await;
            match before {
                R => drop(cscf.assign(AS_BOB, 1).await),
                U => drop(cscf.assign(AS_BOB, 3).await),
                P => drop(cscf.mar(AS_BOB, AKA).await),
                _ => {}
            }
            assert_eq!(lab.state(BOB).await, before);
            let answer = cscf.sar(AS_BOB, kind).await;
            let code = if matches!(kind, 6 | 7) && after == N {
                Code::SUCCESS_SERVER_NAME_NOT_STORED
            } else {
                Code::SUCCESS
            };
            assert_eq!(
                (answer.result(), answer.find(CX_USER_DATA).is_some()),
                (Some(code), kind <= 3),
                "{kind} from {before}"
            );
            let status = lab.identity("tel:+15550101").await;
            assert_eq!(
                (status["state"].as_str(), status["scscf_name"].is_null()),
                (Some(after), after == N),
                "{kind} from {before}"
            );
        }
    }
    cscf.assert_quiet().await;
}

#[tokio::test]
async fn a_sar_is_checked_in_the_order_of_the_standard() {
    let (lab, mut cscf) = Cscf::start().await;
    for (user, kind, code, cause) in [
        ((BOB_ID, "sip:nobody@x"), 1, Code::USER_UNKNOWN, "sip:nobody@x"),
        (("nobody", BOB), 1, Code::USER_UNKNOWN, "nobody"),
        ((ALICE_ID, BOB), 1, Code::IDENTITIES_DONT_MATCH, "do not match"),
        (("", BOB), 1, Code::MISSING_AVP, "User-Name"),
        ((BOB_ID, ""), 1, Code::MISSING_AVP, "Public-Identity"),
        (("", ""), 5, Code::MISSING_AVP, "Public-Identity"),
        (AS_BOB, 12, Code::ERROR_IN_ASSIGNMENT_TYPE, "SWx"),
        (AS_BOB, 15, Code::INVALID_AVP_VALUE, "15"),
    ] {
        assert_refused(&cscf.sar(user, kind).await, code, cause);
    }
    cscf.extra = vec![Avp::text(PUBLIC_IDENTITY, BOB)];
    assert_refused(&cscf.sar(AS_BOB, 1).await, Code::AVP_OCCURS_TOO_MANY_TIMES, "Public-Identity");
    assert_refused(
        &cscf.sar(("", ALICE), 4).await,
        Code::IDENTITIES_DONT_MATCH,
        "different subscribers",
    );
    cscf.extra = vec![Avp::number(SAR_FLAGS, 1)];
    assert_refused(&cscf.sar(AS_BOB, 3).await, Code::SERVING_NODE_FEATURE_UNSUPPORTED, "P-CSCF");
    assert_eq!(lab.state(BOB).await, "not_registered");
}

#[tokio::test]
async fn another_scscf_cannot_change_an_assignment_by_sar() {
    let (lab, mut cscf) = Cscf::start().await;
    let mut other = Cscf::another(&lab).await;
    cscf.assign(AS_BOB, 1).await;
    assert_refused(&other.sar(AS_BOB, 0).await, Code::UNABLE_TO_COMPLY, "is served by");
    for kind in 1..=11 {
        assert_eq!(
            outcome(&other.sar(AS_BOB, kind).await),
            (Code::IDENTITY_ALREADY_REGISTERED, Some(&*cscf.name))
        );
    }
    assert_eq!(lab.state(BOB).await, "registered");
    cscf.name = "SIP:SCSCF.ims.example.org;lr".into();
    cscf.assign(AS_BOB, 5).await;
    other.assign(AS_BOB, 1).await;
}

#[tokio::test]
async fn a_shared_identity_stays_registered_until_its_last_private_identity_leaves() {
    let (lab, mut cscf) = Cscf::start().await;
    lab.apply(CAROL).await;
    for user in [("phone", "sip:home@x"), ("tablet", "tel:+1"), ("phone", "sip:work@x")] {
        let answer = cscf.sar(user, 1).await;
        let all = answer.find(ASSOCIATED_IDENTITIES).unwrap().members().unwrap();
        assert_eq!(all, ["phone", "tablet"].map(|name| Avp::text(USER_NAME, name)));
    }
    assert_refused(&cscf.sar(("", "sip:home@x"), 4).await, Code::MISSING_AVP, "User-Name");
    cscf.assign(("phone", ""), 8).await;
    assert_eq!(
        lab.identity("tel:+1").await["assignment"]["registered"],
        serde_json::json!(["tablet"])
    );
    assert_eq!(lab.state("sip:work@x").await, "not_registered");
    cscf.assign(("", "sip:home@x"), 4).await;
    assert_eq!(lab.state("tel:+1").await, "not_registered");
}

#[tokio::test]
async fn an_identity_within_a_registered_wildcard_is_not_made_unregistered() {
    let (lab, mut cscf) = Cscf::start().await;
    lab.apply("subscribers: [{id: pbx, private_identities: [{id: pbx}], public_identities: [{uri: 'sip:pbx!.+!@x', service_profile: basic}, {uri: 'sip:pbx@x', service_profile: basic}]}]").await;
    assert_refused(
        &cscf.sar(("pbx", "sip:pbx7@x"), 1).await,
        Code::ERROR_IN_ASSIGNMENT_TYPE,
        "wildcard",
    );
    let profile = cscf.assign(("pbx", "sip:pbx@x"), 1).await;
    assert_eq!(
        (texts(&profile, "Identity"), texts(&profile, "IdentityType")),
        (vec!["sip:pbx@x", "sip:pbx!.+!@x"], vec!["4"])
    );
    let answer = cscf.sar(("", "sip:pbx7@x"), 3).await;
    assert_refused(&answer, Code::ERROR_IN_ASSIGNMENT_TYPE, "registered");
    assert_eq!(text(&answer, WILDCARDED_PUBLIC_IDENTITY), Some("sip:pbx!.+!@x"));
    assert_eq!(lab.state("sip:pbx7@x").await, "registered");
}

#[tokio::test]
async fn sh_subscribers_and_watchers_hear_of_a_cx_registration() {
    let (lab, mut cscf) = Cscf::start().await;
    let mut tas = lab.scim("tas").await;
    tas.subscribe(ALICE_TEL, &[reference(11)]).await;
    watch(&lab.voicemail, ALICE, 600).await;
    cscf.mar(AS_ALICE, "SIP Digest").await;
    assert_eq!(texts(&tas.pull(ALICE, &[reference(11)]).await.unwrap(), "IMSUserState"), ["3"]);
    for (kind, state, reginfo) in
        [(1, "1", "active"), (7, "2", "terminated"), (1, "1", "active"), (4, "0", "terminated")]
    {
        cscf.assign(AS_ALICE, kind).await;
        assert_eq!(texts(&tas.notified().await, "IMSUserState"), [state]);
        assert_eq!(values(&lab.voicemail.accept().await, "registration", "state"), [reginfo; 2]);
        let name = tas.pull(ALICE, &[reference(12)]).await;
        assert_eq!(name.is_some_and(|data| data.contains(&cscf.name)), state != "0");
    }
    lab.assert_servers_quiet().await;
}

#[tokio::test]
async fn the_broker_supplies_contacts_but_does_not_overrule_cx() {
    let (lab, mut cscf) = Cscf::start().await;
    cscf.assign(AS_BOB, 1).await;
    lab.register_quietly(BOB, 600, &phone_register(BOB, "<sip:bob@192.0.2.7>", "")).await;
    let status = lab.identity(BOB).await;
    assert_eq!(
        [&status["source"], &status["scscf_name"], &status["bindings"][0]["contact"]],
        ["cx", &cscf.name, "sip:bob@192.0.2.7"]
    );
    lab.register_quietly(BOB, 0, "").await;
    assert_eq!(lab.state(BOB).await, "registered");
    cscf.assign(AS_BOB, 3).await;
    lab.register_quietly(BOB, 600, "").await;
    assert_eq!(lab.state(BOB).await, "unregistered");
}

#[tokio::test]
async fn the_brokers_servers_hear_once_when_cx_ends_a_registration() {
    let (lab, mut cscf) = Cscf::start().await;
    // A timeout is told at once. A user's own leaving waits a little for its third-party REGISTER.
    for (kind, follows) in [(4, false), (5, true), (5, false)] {
        cscf.assign(AS_ALICE, 1).await;
        lab.register_alice("", "").await;
        cscf.assign(AS_ALICE, kind).await;
        assert_eq!(lab.state(ALICE).await, "not_registered");
        if kind == 5 {
            lab.assert_servers_quiet().await;
            if follows { lab.register_quietly(ALICE, 0, "").await } else { lab.advance(5.5).await }
        }
        for server in [&lab.tas, &lab.voicemail, &lab.partner] {
            assert_eq!(server.accept().await.get("Expires"), "0");
        }
        lab.advance(6.0).await;
        lab.assert_servers_quiet().await;
    }
}

#[tokio::test]
async fn a_private_identity_that_deregisters_leaves_a_psi_alone() {
    let (lab, mut cscf) = Cscf::start().await;
    let identities = "[{uri: 'sip:user@x', service_profile: basic}, {uri: 'sip:psi@x', service_profile: basic, psi: active}]";
    lab.apply(&format!(
        "subscribers: [{{id: z, private_identities: [{{id: z}}], public_identities: {identities}}}]"
    ))
    .await;
    cscf.assign(("", "sip:psi@x"), 3).await;
    cscf.assign(("z", "sip:user@x"), 1).await;
    cscf.sar(("z", ""), 5).await;
    assert_eq!(
        [lab.state("sip:user@x").await, lab.state("sip:psi@x").await],
        ["not_registered", "unregistered"]
    );
}
