//! Aliases, wildcards and the forms of an identity.

use regent::diameter::{Avp, ResultCode, dictionary::*};

use crate::support::{sh::*, *};

async fn set_identities(lab: &Lab, identities: &[(&str, &str)]) -> Answer {
    let entries = identities
        .iter()
        .map(|(uri, rest)| format!("{{uri: '{uri}', service_profile: basic, {rest}}}"));
    lab.call(
        "PUT",
        "/v1/subscribers/c",
        &format!("public_identities: [{}]", entries.collect::<Vec<_>>().join(",")),
    )
    .await
}

#[tokio::test]
async fn a_user_is_found_by_every_form_and_notified_under_the_one_that_was_used() {
    let lab = Lab::start().await;
    let mut tas = lab.scim("tas").await;
    let spelling = "sip:+1-555-0101@elsewhere.example.org;user=phone";
    tas.subscribe(spelling, &[reference(11)]).await;
    lab.register_quietly(BOB, 600, "").await;
    assert_eq!(tas.next_pnr().await.find(USER_IDENTITY), Some(&user(spelling)));
    for uri in [BOB, BOB_BARRED, "tel:+1.555.0101;npdi", "sip:%2B15550101@IMS.example.org"] {
        assert_eq!(
            texts(&tas.pull(uri, &[reference(12)]).await.unwrap(), "SCSCFName"),
            [lab.scscf.uri()]
        );
    }
    let msisdn = Avp::group(USER_IDENTITY, &[Avp::new(MSISDN, vec![0x51, 0x55, 0x10, 0x10])]);
    let answer =
        tas.send(tas.0.sh_request(USER_DATA_COMMAND, vec![msisdn.clone(), reference(32)])).await;
    assert_eq!(texts(user_data(&answer), "IMSI"), ["001010000000001"]);
    // Table 7.6.1 does not make an MSISDN a key for the S-CSCF name.
    let answer = tas.send(tas.0.sh_request(USER_DATA_COMMAND, vec![msisdn, reference(12)])).await;
    assert_eq!(answer.result(), Some(ResultCode::OPERATION_NOT_ALLOWED));

    let unknown = tas.ask(USER_DATA_COMMAND, "sip:nobody@ims.example.org", &[reference(11)]).await;
    assert_eq!(
        (unknown.result(), unknown.avps[0].code(), unknown.find(USER_DATA)),
        (Some(ResultCode::USER_UNKNOWN), SESSION_ID, None)
    );
    let forbidden =
        lab.scim("voicemail").await.code(USER_DATA_COMMAND, "no uri", &[reference(12)]).await;
    assert_eq!(forbidden, ResultCode::USER_DATA_CANNOT_BE_READ);
}

#[tokio::test]
async fn aliases_share_their_repository_data_and_keep_it_when_they_part() {
    let lab = Lab::start().await;
    lab.ok("PATCH", "/v1/peers/voicemail", "sh: {subscribe: all}").await;
    let (mut tas, mut voicemail) = (lab.scim("tas").await, lab.scim("voicemail").await);
    let (a, b, c) = (("sip:a@h", "alias_group: g"), ("tel:+2", "alias_group: g"), ("sip:c@h", ""));
    set_identities(&lab, &[a, b, c]).await;
    tas.update(b.0, &item("s", 0, Some("<v0/>"))).await;
    voicemail.subscribe(b.0, &repository("s")).await;
    assert_eq!(tas.update(a.0, &item("s", 1, Some("<v1/>"))).await, ResultCode::SUCCESS);
    assert!(voicemail.notified().await.contains("<v1/>"));
    assert_eq!(tas.pull(c.0, &repository("s")).await, None);
    let aliases = tas.pull(b.0, &[reference(10), Avp::number(IDENTITY_SET, 3)]).await.unwrap();
    assert_eq!(texts(&aliases, "IMSPublicIdentity"), [a.0, b.0]);

    tas.update(c.0, &item("s", 0, Some("<other/>"))).await;
    set_identities(&lab, &[a, b, (c.0, a.1)])
        .await
        .assert_problem(409, "public_identities[2].alias_group");
    set_identities(&lab, &[a, (b.0, "alias_group: g, implicit_set: x")])
        .await
        .assert_problem(422, "public_identities[1].alias_group");
    for identities in [&[(a.0, ""), b][..], &[b]] {
        assert_eq!(set_identities(&lab, identities).await.status, 200);
        for (uri, _) in identities {
            assert!(tas.pull(uri, &repository("s")).await.unwrap().contains(&item(
                "s",
                1,
                Some("<v1/>")
            )));
        }
    }
    voicemail.assert_quiet().await;
}

#[tokio::test]
async fn a_wildcard_stands_for_what_it_matches_unless_that_is_provisioned_itself() {
    let lab = Lab::start().await;
    let mut tas = lab.scim("tas").await;
    let (rooms, vip, range) = ("sip:chat!.*!@h", "sip:chatvip![0-9]+!@h", "tel:+1777!.*!");
    assert_eq!(
        tas.code(USER_DATA_COMMAND, "sip:chat1@h", &[reference(18)]).await,
        ResultCode::USER_UNKNOWN
    );
    set_identities(
        &lab,
        &[
            (rooms, "psi: active"),
            (vip, "psi: active"),
            ("sip:chat0@h", "psi: inactive"),
            (range, ""),
        ],
    )
    .await;
    for (uri, code, wildcard) in [
        ("sip:chat1@h", WILDCARDED_PUBLIC_IDENTITY, Some(rooms)),
        ("sip:chatvip7@h", WILDCARDED_PUBLIC_IDENTITY, Some(vip)),
        ("sip:chatvipx@h", WILDCARDED_PUBLIC_IDENTITY, Some(rooms)),
        ("sip:chat0@h", WILDCARDED_PUBLIC_IDENTITY, None),
        ("sip:+17775@h;user=phone", WILDCARDED_IMPU, Some(range)),
    ] {
        let answer =
            tas.ask(USER_DATA_COMMAND, uri, &[reference(10), Avp::number(IDENTITY_SET, 2)]).await;
        assert_eq!(answer.find(code).map(|avp| avp.as_text().unwrap()), wildcard, "{uri}");
        assert_eq!(
            texts(user_data(&answer), "IMSPublicIdentity"),
            [if wildcard == Some(range) { range } else { uri }]
        );
        assert_eq!(
            texts(user_data(&answer), "WildcardedPSI"),
            Vec::from_iter(wildcard.filter(|given| *given != range))
        );
    }
    let all = tas.pull("tel:+17771", &[reference(10)]).await.unwrap();
    assert_eq!(texts(&all, "IdentityType"), ["2", "2", "1", "3"]);
    assert_eq!(
        tas.code(USER_DATA_COMMAND, "sip:chat1@other", &[reference(18)]).await,
        ResultCode::USER_UNKNOWN
    );

    tas.update("sip:chat1@h", &item("s", 0, Some("<v0/>"))).await;
    tas.subscribe("sip:chat2@h", &repository("s")).await;
    lab.ok("PUT", "/v1/identities/sip:chat3@h/repository-data/s", "<v1/>").await;
    let pnr = tas.next_pnr().await;
    assert_eq!(
        (pnr.find(USER_IDENTITY), pnr.find(WILDCARDED_PUBLIC_IDENTITY)),
        (Some(&user("sip:chat2@h")), Some(&Avp::text(WILDCARDED_PUBLIC_IDENTITY, rooms)))
    );
    let off = Avp::text(
        USER_DATA,
        "<Sh-Data><Sh-IMS-Data><Extension><PSIActivation>0</PSIActivation></Extension></Sh-IMS-Data></Sh-Data>",
    );
    assert_eq!(
        tas.code(PROFILE_UPDATE, "sip:chat1@h", &[reference(18), off]).await,
        ResultCode::OPERATION_NOT_ALLOWED
    );
    lab.scscf.register("sip:chat0@h", 600, "", "").await;
    assert_eq!(lab.scscf.status().await, 403);
}

#[tokio::test]
async fn a_wildcard_avp_cannot_lead_to_an_identity_that_it_does_not_cover() {
    let lab = Lab::start().await;
    set_identities(&lab, &[("sip:chat!.*!@h", "psi: active")]).await;
    for named in [ALICE, "sip:chat!.*!@h"] {
        let avps = [reference(10), Avp::text(WILDCARDED_PUBLIC_IDENTITY, named)];
        assert_eq!(
            lab.scim("tas").await.code(USER_DATA_COMMAND, "sip:x@h", &avps).await,
            ResultCode::USER_UNKNOWN
        );
    }
}

#[tokio::test]
async fn subscriptions_move_with_their_identity_and_deleting_data_draws_a_warning() {
    let lab = Lab::start().await;
    let (mut tas, data) =
        (lab.scim("tas").await, format!("/v1/identities/{ALICE_TEL}/repository-data/a"));
    lab.ok("PUT", &data, "<v0/>").await;
    tas.subscribe(ALICE_TEL, &repository("a")).await;
    let subscriber = |id, uri| {
        format!("{{id: {id}, public_identities: [{{uri: '{uri}', service_profile: basic}}]}}")
    };
    let moved = lab
        .apply(&format!(
            "subscribers: [{}, {}]",
            subscriber("alice", ALICE),
            subscriber("c", ALICE_TEL)
        ))
        .await;
    assert_eq!(moved["warnings"], serde_json::json!([]));
    lab.ok("PUT", &data, "<v1/>").await;
    assert!(tas.notified().await.contains("<v1/>"));
    assert_eq!(
        lab.apply(&format!("subscribers: [{}]", subscriber("c", "tel:+9"))).await["warnings"][0]["field"],
        "subscribers[0]"
    );
}
