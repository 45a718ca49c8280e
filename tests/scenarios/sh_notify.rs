//! Sh-Subs-Notif and Sh-Notif.

use regent::diameter::{Avp, ResultCode, dictionary::*};

use crate::support::{sh::*, *};

#[tokio::test]
async fn editing_a_profile_notifies_every_node_that_subscribed_to_one_of_its_users() {
    let lab = Lab::start().await;
    lab.ok("PATCH", "/v1/peers/voicemail", "sh: {subscribe: all}").await;
    let users: Vec<_> = (0..300).map(|n| format!("sip:u{n}@h")).collect();
    let subscribers = users.iter().zip(0..).map(|(uri, n)| {
        format!("{{id: u{n}, public_identities: [{{uri: '{uri}', service_profile: business}}]}}")
    });
    lab.apply(&format!("subscribers: [{}]", subscribers.collect::<Vec<_>>().join(","))).await;
    let (mut tas, mut voicemail) = (lab.scim("tas").await, lab.scim("voicemail").await);
    for uri in &users {
        tas.subscribe(uri, &repository("scim-profile")).await;
    }
    voicemail.subscribe(ALICE_TEL, &repository("scim-profile")).await;
    voicemail.subscribe(ALICE_TEL, &[reference(11)]).await;

    lab.ok("PATCH", "/v1/service-profiles/business", "scim: {rna_timer: 300}").await;
    let pnr = voicemail.next_pnr().await;
    assert_eq!(pnr.find(DESTINATION_HOST).unwrap().as_text().unwrap(), "voicemail.ims.example.org");
    assert_eq!(pnr.find(USER_IDENTITY), Some(&user(ALICE_TEL)));
    assert_eq!(
        (texts(user_data(&pnr), "RnaTimer"), texts(user_data(&pnr), "SequenceNumber")),
        (vec!["300"], vec!["1"])
    );
    // voicemail has not answered, which holds up nobody else.
    let mut notified = std::collections::BTreeSet::new();
    for _ in &users {
        notified.insert(texts(&tas.notified().await, "Identity")[0].to_owned());
    }
    assert_eq!(notified, users.into_iter().collect());
    tas.assert_quiet().await;
    voicemail.assert_quiet().await;
}

#[tokio::test]
async fn filter_criteria_are_notified_only_to_the_server_whose_criteria_changed() {
    let lab = Lab::start().await;
    let mut tas = lab.scim("tas").await;
    tas.subscribe(ALICE, &[reference(13), Avp::text(SERVER_NAME, &lab.tas.uri())]).await;
    lab.ok("PATCH", "/v1/service-profiles/business", "scim: {rna_timer: 1}").await;
    lab.ok(
        "PATCH",
        "/v1/filter-sets/sms",
        "filter_criteria: [{priority: 7, server: 'sip:127.0.0.1:5081'}]",
    )
    .await;
    assert_eq!(texts(&tas.notified().await, "Priority"), ["7", "20"]);
    lab.ok("PUT", "/v1/service-profiles/business", "{}").await;
    assert_eq!(texts(&tas.notified().await, "IFCs"), [""]);
}

#[tokio::test]
async fn registration_changes_are_notified_in_order() {
    let lab = Lab::start().await;
    let mut tas = lab.scim("tas").await;
    let answer = tas
        .subscribe(BOB, &[reference(11), reference(12), Avp::number(SEND_DATA_INDICATION, 1)])
        .await;
    assert_eq!(
        texts(user_data(&answer), "Sh-IMS-Data"),
        ["<SCSCFName></SCSCFName><IMSUserState>0</IMSUserState>"]
    );
    for expires in [600, 700, 0] {
        lab.register_quietly(BOB_BARRED, expires, "").await;
    }
    for expected in [
        "<IMSUserState>1<",
        &format!("<SCSCFName>{}<", lab.scscf.uri()),
        "<IMSUserState>0<",
        "<SCSCFName><",
    ] {
        assert!(tas.notified().await.contains(expected), "{expected}");
    }
    tas.assert_quiet().await;
}

#[tokio::test]
async fn repository_data_is_notified_to_everyone_but_its_writer() {
    let lab = Lab::start().await;
    lab.ok("PATCH", "/v1/peers/voicemail", "sh: {subscribe: all}").await;
    let (mut tas, mut voicemail) = (lab.scim("tas").await, lab.scim("voicemail").await);
    let absent = [repository("a"), vec![Avp::number(SUBS_REQ_TYPE, 0)]].concat();
    assert_eq!(
        tas.code(SUBSCRIBE_NOTIFICATIONS, ALICE, &absent).await,
        ResultCode::SUBS_DATA_ABSENT
    );
    tas.update(ALICE, &item("a", 0, Some("<v0/>"))).await;
    tas.subscribe(ALICE, &repository("a")).await;
    voicemail.subscribe(ALICE, &repository("a")).await;

    tas.update(ALICE, &item("a", 1, Some("<v1/>"))).await;
    assert!(voicemail.notified().await.contains(&item("a", 1, Some("<v1/>"))));
    let path = format!("/v1/identities/{ALICE}/repository-data/a");
    for (method, expected) in [("PUT", item("a", 2, Some("<v2/>"))), ("DELETE", item("a", 3, None))]
    {
        lab.ok(method, &path, "<v2/>").await;
        for server in [&mut tas, &mut voicemail] {
            assert!(server.notified().await.contains(&expected));
        }
    }
    lab.ok("PUT", &path, "<again/>").await;
    voicemail.assert_quiet().await;
}

#[tokio::test]
async fn new_and_deleted_identities_are_notified() {
    let lab = Lab::start().await;
    let mut tas = lab.scim("tas").await;
    tas.subscribe(ALICE, &[reference(10), Avp::number(IDENTITY_SET, 0), reference(11)]).await;
    let both = format!(
        "[{{uri: '{ALICE}', service_profile: basic}}, {{uri: 'sip:a@h', service_profile: basic}}]"
    );
    lab.ok("PATCH", "/v1/subscribers/alice", &format!("public_identities: {both}")).await;
    assert_eq!(texts(&tas.notified().await, "IMSPublicIdentity"), [ALICE, "sip:a@h"]);
    lab.ok("DELETE", "/v1/subscribers/alice", "").await;
    assert_eq!(
        texts(texts(&tas.notified().await, "DeletedIdentities")[0], "IMSPublicIdentity"),
        [ALICE]
    );
    tas.assert_quiet().await;
}

#[tokio::test]
async fn a_subscription_ends_when_asked_when_its_time_is_up_or_when_its_permission_goes() {
    let lab = Lab::start().await;
    let (mut tas, mut voicemail) = (lab.scim("tas").await, lab.scim("voicemail").await);
    let count = |n: usize| {
        move |status: &serde_json::Value| status["sh_subscriptions"].as_array().unwrap().len() == n
    };
    let now = std::time::UNIX_EPOCH.elapsed().unwrap().as_secs() + 2_208_988_800;
    let expiry = Avp::number(EXPIRY_TIME, (now + 1000) as u32);
    assert_eq!(
        tas.subscribe(BOB, &[reference(12), expiry.clone()]).await.find(EXPIRY_TIME),
        Some(&expiry)
    );
    tas.subscribe(BOB, &[reference(11)]).await;
    voicemail.subscribe(BOB, &[reference(11)]).await;
    lab.until(BOB, count(3)).await;
    for _ in 0..2 {
        let unsubscribe = [reference(11), Avp::number(SUBS_REQ_TYPE, 1)];
        assert_eq!(tas.code(SUBSCRIBE_NOTIFICATIONS, BOB, &unsubscribe).await, ResultCode::SUCCESS);
    }
    lab.until(BOB, count(2)).await;
    lab.ok("PATCH", "/v1/peers/voicemail", "sh: {subscribe: null}").await;
    lab.until(BOB, count(1)).await;
    lab.advance(1100.0).await;
    lab.until(BOB, count(0)).await;
    lab.register_quietly(BOB, 600, "").await;
    tas.assert_quiet().await;
    voicemail.assert_quiet().await;
}

#[tokio::test]
async fn a_server_that_does_not_know_the_user_loses_its_subscriptions() {
    let lab = Lab::start().await;
    let mut tas = lab.scim("tas").await;
    tas.subscribe(BOB, &[reference(11), reference(12)]).await;
    lab.register_quietly(BOB, 600, "").await;
    let pnr = tas.next_pnr().await;
    tas.0.answer(&pnr, ResultCode::USER_UNKNOWN).await.unwrap();
    lab.until(BOB, |status| status["sh_subscriptions"] == serde_json::json!([])).await;
    tas.assert_quiet().await;
}

#[tokio::test]
async fn a_pnr_that_was_not_answered_is_sent_again_when_the_server_returns() {
    let lab = Lab::start().await;
    let mut tas = lab.scim("tas").await;
    tas.subscribe(BOB, &[reference(11)]).await;
    lab.register_quietly(BOB, 600, "").await;
    let lost = tas.next_pnr().await;
    drop(tas);
    lab.register_quietly(BOB, 0, "").await;
    lab.advance(5.0).await;
    let mut tas = lab.scim("tas").await;
    let again = tas.next_pnr().await;
    assert_eq!(
        (again.end_to_end, again.flags & 0x10, &again.avps),
        (lost.end_to_end, 0x10, &lost.avps)
    );
    tas.0.answer(&again, ResultCode::SUCCESS).await.unwrap();
    assert_eq!(texts(&tas.notified().await, "IMSUserState"), ["0"]);
}

#[tokio::test]
async fn only_a_relay_may_speak_for_another_peer() {
    let lab = Lab::start().await;
    lab.apply("peers: [{id: dra, role: relay, diameter_host: dra.ims.example.org}]").await;
    for (peer, code) in
        [("voicemail", ResultCode::USER_DATA_CANNOT_BE_NOTIFIED), ("dra", ResultCode::SUCCESS)]
    {
        let mut carrier = lab.scim(peer).await;
        let avps = vec![user(BOB), reference(12), Avp::number(SUBS_REQ_TYPE, 0)];
        let mut request = carrier.0.sh_request(SUBSCRIBE_NOTIFICATIONS, avps);
        request.avps.retain(|avp| avp.code() != ORIGIN_HOST);
        request.avps.push(Avp::text(ORIGIN_HOST, "TAS.ims.example.org"));
        assert_eq!(carrier.send(request).await.result(), Some(code));
    }
    lab.register_quietly(BOB, 600, "").await;
    let mut relay = lab.scim("dra").await;
    lab.advance(2.0).await;
    assert_eq!(
        relay.next_pnr().await.find(DESTINATION_HOST).unwrap().as_text().unwrap(),
        "tas.ims.example.org"
    );
}

/// The TAS is away. Its PNR of state 1 has 30 seconds left, and that of state 0 has 100.
pub async fn owing_an_old_and_a_new_pnr() -> Lab {
    let lab = Lab::with_flags(&["--pnr-lifetime=100"]).await;
    lab.scim("tas").await.subscribe(BOB, &[reference(11)]).await;
    settle().await;
    lab.register_quietly(BOB, 600, "").await;
    lab.advance(70.0).await;
    lab.register_quietly(BOB, 0, "").await;
    lab
}

#[tokio::test]
async fn a_pnr_waits_for_its_lifetime_and_no_longer() {
    let lab = owing_an_old_and_a_new_pnr().await;
    lab.advance(40.0).await;
    let mut tas = lab.scim("tas").await;
    assert_eq!(texts(&tas.notified().await, "IMSUserState"), ["0"]);
    tas.assert_quiet().await;
}

#[tokio::test]
async fn a_pnr_goes_only_to_a_peer_that_is_still_entitled_to_it() {
    let lab = Lab::start().await;
    let mut tas = lab.scim("tas").await;
    tas.subscribe(BOB, &[reference(11)]).await;
    lab.ok("PATCH", "/v1/peers/tas", "addresses: [192.0.2.1]").await;
    lab.register_quietly(BOB, 600, "").await;
    tas.assert_quiet().await;
    lab.ok("PATCH", "/v1/peers/tas", "{addresses: [127.0.0.1], sh: {subscribe: null}}").await;
    lab.scim("tas").await.assert_quiet().await;
}

#[tokio::test]
async fn spellings_of_a_server_name_are_one_subscription() {
    let lab = Lab::start().await;
    let mut tas = lab.scim("tas").await;
    for name in [lab.tas.uri(), lab.tas.uri().to_uppercase() + ";transport=udp"] {
        tas.subscribe(ALICE, &[reference(13), Avp::text(SERVER_NAME, &name)]).await;
    }
    assert_eq!(lab.identity(ALICE).await["sh_subscriptions"].as_array().unwrap().len(), 1);
}
