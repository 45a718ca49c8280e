//! PPR and RTR.

use regent::diameter::{Avp, ResultCode as Code, dictionary::*};

use crate::{
    cx_profile::outline,
    reg_event::{values, watch},
    support::{cx::*, sh::reference, wire::*, *},
};

const ALICE_RTR: &str = "alice@ims.example.org sip:alice@ims.example.org tel:+15550100";

async fn registered() -> (Lab, Cscf) {
    let (lab, mut cscf) = Cscf::start().await;
    cscf.assign(AS_ALICE, 1).await;
    (lab, cscf)
}

async fn edit_profile(lab: &Lab, number: u32) {
    lab.ok(
        "PATCH",
        "/v1/service-profiles/business",
        &format!("subscribed_media_profile: {number}"),
    )
    .await;
}

async fn deregister(lab: &Lab, event: &str) {
    lab.ok("DELETE", &format!("/v1/identities/{ALICE_TEL}/registration?event={event}"), "").await;
}

#[tokio::test]
async fn a_change_through_any_door_is_pushed_and_one_that_cx_does_not_show_is_not() {
    let (lab, mut cscf) = registered().await;
    lab.ok("PATCH", "/v1/service-profiles/business", "scim: {rna_timer: 5}").await;
    lab.ok("PATCH", "/v1/subscribers/alice", "msisdns: ['1']").await;
    cscf.assert_quiet().await;

    lab.ok(
        "PUT",
        "/v1/filter-sets/sms",
        "{number: 1, filter_criteria: [{priority: 5, server: 'sip:127.0.0.1:5081', dsai: [sms]}]}",
    )
    .await;
    assert_eq!(outline(&cscf.pushed().await)[0], format!("{ALICE} 5 10 20 30"));
    let data = "<Sh-Data><Sh-IMS-Data><Extension><Extension><DSAI><DSAI-Tag>sms</DSAI-Tag><DSAI-Value>1</DSAI-Value></DSAI></Extension></Extension></Sh-IMS-Data></Sh-Data>";
    assert_eq!(
        lab.scim("tas")
            .await
            .code(PROFILE_UPDATE, ALICE, &[reference(19), Avp::text(USER_DATA, data)])
            .await,
        Code::SUCCESS
    );
    assert_eq!(outline(&cscf.pushed().await)[0], format!("{ALICE} 10 20 30"));

    lab.ok("PATCH", "/v1/subscribers/alice", "charging: {primary_ecf: 'aaa://ocs'}").await;
    let ppr = cscf.answer(PUSH_PROFILE, Code::SUCCESS).await;
    assert_eq!((text(&ppr, USER_NAME), ppr.find(CX_USER_DATA)), (Some(ALICE_ID), None));
    assert_eq!(
        member(ppr.find(CHARGING_INFORMATION).unwrap(), PRIMARY_EVENT_CHARGING_FUNCTION_NAME)
            .as_text()
            .unwrap(),
        "aaa://ocs"
    );
}

#[tokio::test]
async fn a_new_password_is_pushed_as_ha1_and_a_removed_one_ends_the_registration() {
    let (lab, mut cscf) = registered().await;
    let set = async |more: &str| {
        lab.ok(
            "PATCH",
            "/v1/subscribers/alice",
            &format!("private_identities: [{{id: {ALICE_ID}, {more}}}]"),
        )
        .await
    };
    set(&format!("password: secret, aka: {{k: {0}, opc: {0}}}", "ab".repeat(16))).await;
    cscf.assert_quiet().await;
    set("password: other").await;
    let ppr = cscf.answer(PUSH_PROFILE, Code::SUCCESS).await;
    let ha1 =
        member(&member(ppr.find(SIP_AUTH_DATA_ITEM).unwrap(), SIP_DIGEST_AUTHENTICATE), DIGEST_HA1);
    assert_eq!(
        ha1.as_text().unwrap(),
        hex::encode(<md5::Md5 as md5::Digest>::digest(format!("{ALICE_ID}:ims.example.org:other")))
    );

    cscf.mar(AS_ALICE, AKA).await;
    set("password: unused").await;
    cscf.assert_quiet().await;
    cscf.mar(AS_ALICE, "SIP Digest").await;
    set("password: null").await;
    assert_eq!(cscf.terminated().await, format!("2 {ALICE_RTR}"));
}

#[tokio::test]
async fn a_new_number_reaches_the_scscf_sh_and_watchers() {
    let (lab, mut cscf) = registered().await;
    let mut tas = lab.scim("tas").await;
    tas.subscribe(ALICE, &[reference(10)]).await;
    watch(&lab.voicemail, ALICE, 600).await;
    let identities = async |uris: [&str; 2]| {
        let list = uris.map(|uri| format!("{{uri: '{uri}', service_profile: business}}")).join(",");
        lab.ok("PATCH", "/v1/subscribers/alice", &format!("public_identities: [{list}]")).await;
    };
    identities([ALICE, "tel:+15550199"]).await;
    assert_eq!(texts(&cscf.pushed().await, "Identity"), [ALICE, "tel:+15550199"]);
    assert!(tas.notified().await.contains("tel:+15550199"));
    assert_eq!(
        values(&lab.voicemail.accept().await, "registration", "aor"),
        [ALICE, "tel:+15550199", ALICE_TEL]
    );
    assert_eq!(cscf.lir(ALICE_TEL).await.result(), Some(Code::USER_UNKNOWN));
    assert_eq!(cscf.lir("tel:+15550199").await.result(), Some(Code::SUCCESS));

    identities(["tel:+15550199", ALICE]).await;
    assert_eq!(cscf.terminated().await, format!("2 {ALICE_ID} {ALICE} tel:+15550199"));
    assert_eq!(values(&lab.voicemail.accept().await, "registration", "state"), ["terminated"; 2]);
}

#[tokio::test]
async fn sets_and_private_identities_that_are_rearranged_are_followed() {
    let (lab, mut cscf) = Cscf::start().await;
    lab.apply(CAROL).await;
    for user in [("phone", "sip:home@x"), ("tablet", "sip:home@x"), ("phone", "sip:work@x")] {
        cscf.assign(user, 1).await;
    }
    let carol = CAROL.replace("implicit_set: home", "implicit_set: house");
    lab.apply(&carol).await;
    cscf.assert_quiet().await;
    assert_eq!(lab.state("tel:+1").await, "registered");

    let carol = carol.replace(
        "basic, implicit_set: work, private_identities: [phone]",
        "basic, implicit_set: house",
    );
    lab.apply(&carol).await;
    assert_eq!(texts(&cscf.pushed().await, "Identity"), ["sip:work@x"]);
    assert_eq!(texts(&cscf.pushed().await, "Identity"), ["sip:home@x", "tel:+1", "tel:+2"]);

    let carol = carol.replace(", {id: tablet, password: b}", "");
    lab.apply(&carol).await;
    assert_eq!(cscf.terminated().await, "0 tablet sip:home@x tel:+1 tel:+2");
    assert_eq!(texts(&cscf.pushed().await, "PrivateID"), ["phone"]);
    lab.apply(&carol.replace("business,", "business, barred: true,")).await;
    assert_eq!(cscf.terminated().await, "0 phone sip:work@x");
    lab.ok("DELETE", "/v1/subscribers/carol", "").await;
    assert_eq!(cscf.terminated().await, "0 phone sip:home@x tel:+1 tel:+2");
    cscf.assert_quiet().await;
}

#[tokio::test]
async fn a_deregistration_over_rest_gives_the_reason_that_fits() {
    let (lab, mut cscf) = Cscf::start().await;
    for (kind, event, reason) in
        [(1, "deactivated", 2), (1, "probation", 2), (1, "rejected", 0), (3, "deactivated", 3)]
    {
        cscf.assign(AS_ALICE, kind).await;
        deregister(&lab, event).await;
        assert_eq!(
            (cscf.terminated().await, &*lab.state(ALICE).await),
            (format!("{reason} {ALICE_RTR}"), "not_registered")
        );
    }
    cscf.mar(AS_ALICE, "SIP Digest").await;
    deregister(&lab, "rejected").await;
    cscf.assert_quiet().await;
}

#[tokio::test]
async fn a_peer_can_have_its_users_register_again_in_place_of_a_ppr() {
    let (lab, mut cscf) = registered().await;
    lab.register_alice("", "").await;
    lab.ok("PATCH", "/v1/peers/scscf", "cx: {profile_change: reregister}").await;
    cscf.assert_quiet().await;
    edit_profile(&lab, 1).await;
    assert_eq!(cscf.terminated().await, format!("2 {ALICE_RTR}"));
    assert_eq!(
        (lab.tas.accept().await.get("Expires"), &*lab.state(ALICE).await),
        ("0", "not_registered")
    );
    assert_eq!(texts(&cscf.assign(AS_ALICE, 1).await, "SubscribedMediaProfileId"), ["1"; 2]);
}

#[tokio::test]
async fn an_unanswered_ppr_is_given_up_and_an_unanswered_rtr_is_repeated_twice() {
    let (lab, mut cscf) = registered().await;
    edit_profile(&lab, 1).await;
    cscf.next(PUSH_PROFILE).await;
    assert_eq!(lab.state(ALICE).await, "registered");
    deregister(&lab, "rejected").await;
    lab.advance(2.9).await;
    cscf.assert_quiet().await;
    lab.advance(0.2).await;
    for steps in [5, 13, 20] {
        cscf.next(REGISTRATION_TERMINATION).await;
        for _ in 0..steps {
            cscf.assert_quiet().await;
            lab.advance(5.01).await;
        }
    }
    cscf.assert_quiet().await;
}

#[tokio::test]
async fn a_repeated_rtr_does_not_end_a_newer_registration() {
    let (lab, mut cscf) = registered().await;
    deregister(&lab, "deactivated").await;
    cscf.next(REGISTRATION_TERMINATION).await;
    lab.advance(3.1).await;
    cscf.assign(AS_ALICE, 1).await;
    lab.advance(21.0).await;
    cscf.assert_quiet().await;
    edit_profile(&lab, 1).await;
    cscf.pushed().await;
}

#[tokio::test]
async fn what_is_owed_waits_for_the_scscf_across_a_restart() {
    let (mut lab, mut cscf) = registered().await;
    cscf.assign(AS_BOB, 1).await;
    drop(cscf);
    settle().await;
    lab.ok("PATCH", "/v1/subscribers/bob", "charging: {primary_ccf: 'aaa://c'}").await;
    lab.ok("DELETE", "/v1/subscribers/bob", "").await;
    lab.restart().await;
    let mut cscf = Cscf::connect(&lab, "scscf").await;
    cscf.answer(REGISTRATION_TERMINATION, Code::TOO_BUSY).await;
    lab.advance(1.1).await;
    assert_eq!(cscf.terminated().await, format!("0 {BOB_ID} {BOB} {BOB_BARRED} tel:+15550101"));
}

#[tokio::test]
async fn what_is_owed_waits_for_its_lifetime_and_no_longer() {
    let lab = Lab::with_flags(&["--pnr-lifetime=30"]).await;
    Cscf::connect(&lab, "scscf").await.assign(AS_ALICE, 1).await;
    settle().await;
    deregister(&lab, "rejected").await;
    lab.advance(31.0).await;
    Cscf::connect(&lab, "scscf").await.assert_quiet().await;
}

#[tokio::test]
async fn a_ppa_that_refuses_the_data_or_the_user_has_consequences() {
    let (lab, mut cscf) = Cscf::start().await;
    for (number, code) in [(1, Code::TOO_MUCH_DATA), (2, Code::NOT_SUPPORTED_USER_DATA)] {
        cscf.assign(AS_ALICE, 1).await;
        edit_profile(&lab, number).await;
        cscf.answer(PUSH_PROFILE, code).await;
        assert_eq!(cscf.terminated().await, format!("2 {ALICE_RTR}"));
    }
    lab.apply(CAROL).await;
    for private in ["phone", "tablet"] {
        cscf.assign((private, "tel:+1"), 1).await;
    }
    lab.ok("PATCH", "/v1/service-profiles/basic", "subscribed_media_profile: 1").await;
    for private in ["tablet", "phone"] {
        assert_eq!(
            text(&cscf.answer(PUSH_PROFILE, Code::USER_UNKNOWN).await, USER_NAME),
            Some(private)
        );
    }
    lab.until("tel:+1", |status| status["state"] == "not_registered").await;
    cscf.assert_quiet().await;
}

#[tokio::test]
async fn an_rtr_goes_back_through_the_relay_and_an_emergency_registration_keeps_its_scscf() {
    let lab = Lab::start().await;
    lab.apply("peers: [{id: dra, role: relay, diameter_host: dra.ims.example.org}]").await;
    let mut relay = Wire::connect(&lab).await;
    let cea = relay.ask(&cer("dra", APPLICATION_RELAY).to_bytes()).await.unwrap();
    let offered = cea
        .all(VENDOR_SPECIFIC_APPLICATION_ID)
        .map(|group| member(group, AUTH_APPLICATION_ID).as_number().unwrap());
    assert_eq!(offered.collect::<Vec<_>>(), [APPLICATION_SH, APPLICATION_CX, APPLICATION_S6A]);
    let texts = [
        (SESSION_ID, "1"),
        (USER_NAME, ALICE_ID),
        (PUBLIC_IDENTITY, ALICE),
        (SERVER_NAME, "sip:s"),
    ]
    .map(|(code, text)| Avp::text(code, text));
    let numbers =
        [Avp::number(SERVER_ASSIGNMENT_TYPE, 1), Avp::number(USER_DATA_ALREADY_AVAILABLE, 0)];
    let sar = from("scscf", APPLICATION_CX, SERVER_ASSIGNMENT, &[&texts[..], &numbers].concat());
    assert_eq!(relay.code(&sar.to_bytes()).await, Code::SUCCESS);

    deregister(&lab, "rejected").await;
    let rtr = relay.next().await.unwrap();
    assert_eq!(
        (rtr.command, text(&rtr, DESTINATION_HOST)),
        (REGISTRATION_TERMINATION, Some("scscf.ims.example.org"))
    );
    relay
        .send(&rtr.answer(
            Code::UNABLE_TO_COMPLY,
            [Avp::group(IDENTITY_WITH_EMERGENCY_REGISTRATION, &texts[1..3])],
        ))
        .await;
    lab.until(ALICE, |status| status["state"] == "unregistered" && status["scscf_name"] == "sip:s")
        .await;
}

#[tokio::test]
async fn who_last_fetched_a_shared_profile_is_no_change_to_it() {
    let (lab, mut cscf) = Cscf::start().await;
    lab.apply(CAROL).await;
    for (private, kind) in [("phone", 1), ("tablet", 1), ("tablet", 5)] {
        cscf.sar((private, "sip:home@x"), kind).await;
    }
    lab.ok("PATCH", "/v1/peers/partner", "trusted: true").await;
    cscf.assert_quiet().await;
}

#[tokio::test]
async fn the_users_of_a_deleted_s_cscf_are_free_for_another() {
    let (lab, mut cscf) = Cscf::start().await;
    Cscf::another(&lab).await.assign(AS_ALICE, 1).await;
    lab.ok("DELETE", "/v1/peers/other", "").await;
    lab.until(ALICE, |status| status["state"] == "not_registered").await;
    cscf.assign(AS_ALICE, 1).await;
}

#[tokio::test]
async fn an_rtr_is_not_repeated_for_a_user_who_is_back_under_another_default_identity() {
    let (lab, mut cscf) = Cscf::start().await;
    cscf.assign(AS_ALICE, 1).await;
    let swap =
        r#"[{"op": "move", "from": "/public_identities/1", "path": "/public_identities/0"}]"#;
    lab.send(
        "PATCH",
        "/v1/subscribers/alice",
        &[("content-type", "application/json-patch+json")],
        swap,
    )
    .await;
    cscf.next(REGISTRATION_TERMINATION).await;
    cscf.assign(AS_ALICE, 1).await;
    for seconds in [4.0, 30.0] {
        lab.advance(seconds).await;
    }
    cscf.assert_quiet().await;
}

#[tokio::test]
async fn an_unanswered_rtr_is_repeated_although_that_of_another_set_waits() {
    let (lab, mut cscf) = Cscf::start().await;
    lab.apply(CAROL).await;
    for public in ["sip:home@x", "sip:work@x"] {
        cscf.assign(("phone", public), 1).await;
    }
    lab.ok("DELETE", "/v1/subscribers/carol", "").await;
    let first = cscf.next(REGISTRATION_TERMINATION).await;
    lab.advance(4.0).await;
    let again = cscf.answer(REGISTRATION_TERMINATION, Code::SUCCESS).await;
    let last = cscf.answer(REGISTRATION_TERMINATION, Code::SUCCESS).await;
    assert_eq!(text(&again, PUBLIC_IDENTITY), text(&first, PUBLIC_IDENTITY));
    assert_ne!(text(&last, PUBLIC_IDENTITY), text(&first, PUBLIC_IDENTITY));
}
