//! Sh-Pull and Sh-Update.

use regent::diameter::{Avp, ResultCode, dictionary::*};

use crate::support::{sh::*, *};

#[tokio::test]
async fn the_scim_profile_is_derived_from_the_service_profile() {
    let lab = Lab::start().await;
    let mut tas = lab.scim("tas").await;
    let xml = tas
        .pull("sip:alice@IMS.example.org;transport=tcp", &repository("scim-profile"))
        .await
        .unwrap();
    assert_eq!(texts(&xml, "Identity"), [ALICE, ALICE_TEL]);
    assert_eq!(texts(&xml, "Priority"), ["10", "20", "30", "40"]);
    assert_eq!(
        texts(texts(&xml, "SCIMFilterCriteria")[1], "ServerName"),
        [lab.voicemail.uri(), lab.partner.uri()]
    );
    assert_eq!(texts(&xml, "RegistrationType"), ["0", "2"]);
    assert_eq!((texts(&xml, "RnaTimer"), texts(&xml, "SequenceNumber")), (vec!["120"], vec!["0"]));
    assert_eq!(tas.pull(BOB, &repository("scim-profile")).await, None);
    let update = item("scim-profile", 1, Some("<a/>"));
    assert_eq!(tas.update(ALICE, &update).await, ResultCode::USER_DATA_CANNOT_BE_MODIFIED);
}

#[tokio::test]
async fn the_scim_sequence_number_rises_by_one_with_each_change_and_only_then() {
    let lab = Lab::start().await;
    let mut tas = lab.scim("tas").await;
    let alice = |profile: &str| {
        format!("public_identities: [{{uri: '{ALICE}', service_profile: {profile}}}]")
    };
    lab.apply("service_profiles: [{id: other, scim: {rna_timer: 5}}]").await;
    for (path, patch, expected) in [
        ("service-profiles/business", "scim: {rna_timer: 1}", "1"),
        ("service-profiles/business", "filter_sets: []", "1"),
        ("subscribers/alice", "msisdns: []", "1"),
        ("subscribers/alice", &alice("business"), "2"),
        ("subscribers/alice", &alice("other"), "3"),
        ("service-profiles/other", "scim: {rna_timer: 6}", "4"),
    ] {
        lab.ok("PATCH", &format!("/v1/{path}"), patch).await;
        let xml = tas.pull(ALICE, &repository("scim-profile")).await.unwrap();
        assert_eq!(texts(&xml, "SequenceNumber"), [expected], "{patch}");
    }
}

#[tokio::test]
async fn identities_state_and_scscf_name_follow_the_registration() {
    let lab = Lab::start().await;
    let mut tas = lab.scim("tas").await;
    let registered = [reference(10), Avp::number(IDENTITY_SET, 1)];
    let all = tas.pull(BOB_BARRED, &[reference(10)]).await.unwrap();
    assert_eq!(
        texts(texts(&all, "PublicIdentifiers")[0], "IMSPublicIdentity"),
        [BOB, "tel:+15550101"]
    );
    assert_eq!(texts(&tas.pull(BOB, &[reference(11)]).await.unwrap(), "IMSUserState"), ["0"]);
    assert_eq!(
        (tas.pull(BOB, &[reference(12)]).await, tas.pull(BOB, &registered).await),
        (None, None)
    );

    lab.register_quietly(BOB, 600, "").await;
    let xml = tas.pull("tel:+1-555-0101", &[reference(11), reference(12)]).await.unwrap();
    assert_eq!(
        (texts(&xml, "IMSUserState"), texts(&xml, "SCSCFName")),
        (vec!["1"], vec![&*lab.scscf.uri()])
    );
    let sets =
        tas.pull(BOB, &[&registered[..], &[Avp::number(IDENTITY_SET, 3)]].concat()).await.unwrap();
    assert_eq!(texts(texts(&sets, "RegisteredIdentities")[0], "IMSPublicIdentity").len(), 2);
    assert_eq!(texts(texts(&sets, "AliasIdentities")[0], "IMSPublicIdentity"), [BOB]);
}

#[tokio::test]
async fn a_server_gets_only_the_filter_criteria_that_name_it() {
    let lab = Lab::start().await;
    let mut tas = lab.scim("tas").await;
    let named = |uri: &str| [reference(13), Avp::text(SERVER_NAME, uri)];
    assert_eq!(
        texts(&tas.pull(ALICE, &named(&lab.tas.uri())).await.unwrap(), "Priority"),
        ["20", "100"]
    );
    let sms = format!("sip:sms@{}", lab.tas.address);
    assert_eq!(texts(&tas.pull(ALICE, &named(&sms)).await.unwrap(), "Priority"), ["100"]);
    assert_eq!(tas.pull(ALICE, &named(&lab.partner.uri())).await, None);
}

#[tokio::test]
async fn the_checks_come_in_the_order_of_the_standard() {
    let lab = Lab::start().await;
    let (mut tas, mut voicemail) = (lab.scim("tas").await, lab.scim("voicemail").await);
    let nobody = "sip:nobody@ims.example.org";
    let subscribe = [reference(12), Avp::number(SUBS_REQ_TYPE, 0)];
    assert_eq!(
        voicemail.code(USER_DATA_COMMAND, nobody, &[reference(11), reference(12)]).await,
        ResultCode::USER_DATA_CANNOT_BE_READ
    );
    assert_eq!(voicemail.update(nobody, "broken").await, ResultCode::USER_DATA_CANNOT_BE_MODIFIED);
    assert_eq!(
        voicemail.code(SUBSCRIBE_NOTIFICATIONS, nobody, &subscribe).await,
        ResultCode::USER_DATA_CANNOT_BE_NOTIFIED
    );
    assert_eq!(
        voicemail.code(USER_DATA_COMMAND, nobody, &[reference(11)]).await,
        ResultCode::USER_UNKNOWN
    );
    let state = [reference(11), Avp::text(USER_DATA, "<Sh-Data/>")];
    assert_eq!(
        tas.code(PROFILE_UPDATE, ALICE, &state).await,
        ResultCode::USER_DATA_CANNOT_BE_MODIFIED
    );

    let msisdn = Avp::group(USER_IDENTITY, &[Avp::new(MSISDN, vec![0x51, 0x55, 0x10, 0x00])]);
    for (avps, code) in [
        (
            vec![reference(11), Avp::text(USER_NAME, "001010000000001")],
            ResultCode::IDENTITIES_DONT_MATCH,
        ),
        (
            vec![reference(11), Avp::text(USER_NAME, "alice@ims.example.org")],
            ResultCode::OPERATION_NOT_ALLOWED,
        ),
        (repository("a"), ResultCode::OPERATION_NOT_ALLOWED),
        (vec![reference(10), Avp::number(IDENTITY_SET, 2)], ResultCode::OPERATION_NOT_ALLOWED),
        (vec![reference(10)], ResultCode::SUCCESS),
        (vec![reference(17)], ResultCode::SUCCESS),
    ] {
        let answer = tas
            .send(tas.0.sh_request(USER_DATA_COMMAND, [vec![msisdn.clone()], avps].concat()))
            .await;
        assert_eq!(answer.result(), Some(code));
        assert_eq!(answer.find(ERROR_MESSAGE).is_some(), code != ResultCode::SUCCESS);
    }
}

#[tokio::test]
async fn a_missing_or_wrong_avp_is_named() {
    let lab = Lab::start().await;
    let mut tas = lab.scim("tas").await;
    for (command, avps, code, failed) in [
        (USER_DATA_COMMAND, vec![], ResultCode::MISSING_AVP, DATA_REFERENCE),
        (USER_DATA_COMMAND, vec![reference(0)], ResultCode::MISSING_AVP, SERVICE_INDICATION),
        (USER_DATA_COMMAND, vec![reference(13)], ResultCode::MISSING_AVP, SERVER_NAME),
        (USER_DATA_COMMAND, vec![reference(20)], ResultCode::INVALID_AVP_VALUE, DATA_REFERENCE),
        (
            USER_DATA_COMMAND,
            vec![Avp::text(DATA_REFERENCE, "x")],
            ResultCode::INVALID_AVP_LENGTH,
            DATA_REFERENCE,
        ),
        (
            USER_DATA_COMMAND,
            vec![reference(11), user(BOB)],
            ResultCode::AVP_OCCURS_TOO_MANY_TIMES,
            USER_IDENTITY,
        ),
        (USER_DATA_COMMAND, repository("a\0"), ResultCode::INVALID_AVP_VALUE, SERVICE_INDICATION),
        (PROFILE_UPDATE, vec![reference(0)], ResultCode::MISSING_AVP, USER_DATA),
        (SUBSCRIBE_NOTIFICATIONS, vec![reference(11)], ResultCode::MISSING_AVP, SUBS_REQ_TYPE),
    ] {
        let answer = tas.ask(command, ALICE, &avps).await;
        assert_eq!(answer.result(), Some(code), "{failed}");
        assert_eq!(answer.find(FAILED_AVP).unwrap().members().unwrap()[0].code(), failed);
    }
}

#[tokio::test]
async fn repository_data_follows_the_sequence_rules() {
    let lab = Lab::start().await;
    let mut tas = lab.scim("tas").await;
    let large = format!("<a>{}</a>", "x".repeat(70_000));
    for (number, content, code, stored) in [
        (1, Some("<a/>"), ResultCode::TRANSPARENT_DATA_OUT_OF_SYNC, None),
        (0, None, ResultCode::OPERATION_NOT_ALLOWED, None),
        (0, Some("<a/>"), ResultCode::SUCCESS, Some("<a/>")),
        (0, Some("<b/>"), ResultCode::TRANSPARENT_DATA_OUT_OF_SYNC, Some("<a/>")),
        (2, Some("<b/>"), ResultCode::TRANSPARENT_DATA_OUT_OF_SYNC, Some("<a/>")),
        (1, Some(&*large), ResultCode::TOO_MUCH_DATA, Some("<a/>")),
        (1, Some("<b>"), ResultCode::INVALID_AVP_VALUE, Some("<a/>")),
        (65536, Some("<b/>"), ResultCode::INVALID_AVP_VALUE, Some("<a/>")),
        (1, Some(""), ResultCode::SUCCESS, Some("")),
        (2, None, ResultCode::SUCCESS, None),
        (
            0,
            Some("\r\n<c  x='&#10;'><![CDATA[<]]>é</c >"),
            ResultCode::SUCCESS,
            Some("\r\n<c  x='&#10;'><![CDATA[<]]>é</c >"),
        ),
    ] {
        assert_eq!(tas.update(ALICE, &item("a&amp;b", number, content)).await, code, "{number}");
        let xml = tas.pull(ALICE, &repository("a&b")).await;
        assert_eq!(xml.as_deref().map(|xml| texts(xml, "ServiceData")[0]), stored);
    }
    assert_eq!(tas.pull(ALICE_TEL, &repository("a&b")).await, None);
}

#[tokio::test]
async fn a_misspelt_service_data_is_not_taken_for_a_deletion() {
    let lab = Lab::start().await;
    let mut tas = lab.scim("tas").await;
    tas.update(ALICE, &item("a", 0, Some("<a/>"))).await;
    let misspelt = item("a", 1, Some("<b/>")).replace("ServiceData", "Servicedata");
    assert_eq!(tas.update(ALICE, &misspelt).await, ResultCode::INVALID_AVP_VALUE);
    assert!(tas.pull(ALICE, &repository("a")).await.is_some());
}

#[tokio::test]
async fn several_items_are_written_together_or_not_at_all() {
    let lab = Lab::start().await;
    let mut tas = lab.scim("tas").await;
    let xml =
        format!("<Sh-Data>{}{}</Sh-Data>", item("a", 0, Some("<a/>")), item("b", 9, Some("<b/>")));
    let answer = tas.ask(PROFILE_UPDATE, ALICE, &[reference(0), Avp::text(USER_DATA, &xml)]).await;
    assert_eq!(
        answer.find(REPOSITORY_DATA_ID).unwrap().members().unwrap()[0].as_text().unwrap(),
        "b"
    );
    assert_eq!(tas.pull(ALICE, &repository("a")).await, None);
}

#[tokio::test]
async fn of_concurrent_writers_exactly_one_succeeds() {
    let lab = Lab::start().await;
    let writers = (0..8).map(|n| {
        let lab = &lab;
        async move {
            lab.scim("tas").await.update(ALICE, &item("a", 0, Some(&format!("<w{n}/>")))).await
        }
    });
    let codes = futures_util::future::join_all(writers).await;
    let winners: Vec<_> =
        (0..8).filter(|n| codes[*n] == ResultCode::SUCCESS).map(|n| format!("<w{n}/>")).collect();
    let xml = lab.scim("tas").await.pull(ALICE, &repository("a")).await.unwrap();
    assert_eq!(texts(&xml, "ServiceData"), winners);
}

#[tokio::test]
async fn prefixes_declared_outside_service_data_stay_declared() {
    let lab = Lab::start().await;
    let mut tas = lab.scim("tas").await;
    let xml =
        format!("<Sh-Data xmlns:p='urn:p'>{}</Sh-Data>", item("a", 0, Some("<p:a><p:b/></p:a>")));
    tas.ask(PROFILE_UPDATE, ALICE, &[reference(0), Avp::text(USER_DATA, &xml)]).await;
    let pulled = tas.pull(ALICE, &repository("a")).await.unwrap();
    assert!(
        pulled.contains(r#"<ServiceData xmlns:p="urn:p"><p:a><p:b/></p:a></ServiceData>"#),
        "{pulled}"
    );
    let alone = lab.get(&format!("/v1/identities/{ALICE}/repository-data/a")).await;
    assert_eq!(alone.text, r#"<p:a xmlns:p="urn:p"><p:b/></p:a>"#);
}

#[tokio::test]
async fn an_inherited_default_namespace_goes_onto_the_content() {
    let lab = Lab::start().await;
    let mut tas = lab.scim("tas").await;
    tas.update(
        ALICE,
        &item("a", 0, Some("<a><b/></a>")).replace("<ServiceData>", "<ServiceData xmlns='urn:a'>"),
    )
    .await;
    assert_eq!(
        texts(&tas.pull(ALICE, &repository("a")).await.unwrap(), "ServiceData"),
        [r#"<a xmlns="urn:a"><b/></a>"#]
    );
}

#[tokio::test]
async fn the_sequence_number_after_65535_is_1() {
    let mut lab = Lab::start().await;
    lab.ok("PUT", &format!("/v1/identities/{ALICE}/repository-data/a"), "<a/>").await;
    let aged = r#"UPDATE repository_data SET document = replace(document, '"sequence_number":0', '"sequence_number":65535')"#;
    lab.sql(aged).await.unwrap();
    lab.restart().await;
    let mut tas = lab.scim("tas").await;
    assert_eq!(
        tas.update(ALICE, &item("a", 0, Some("<b/>"))).await,
        ResultCode::TRANSPARENT_DATA_OUT_OF_SYNC
    );
    assert_eq!(tas.update(ALICE, &item("a", 1, Some("<b/>"))).await, ResultCode::SUCCESS);
}

#[tokio::test]
async fn a_retransmitted_update_gets_its_first_answer_even_after_a_restart() {
    let mut lab = Lab::start().await;
    let mut tas = lab.scim("tas").await;
    let [early, first] = [1, 0].map(|number| {
        let data = Avp::text(
            USER_DATA,
            &format!("<Sh-Data>{}</Sh-Data>", item("a", number, Some("<a/>"))),
        );
        tas.0.sh_request(PROFILE_UPDATE, vec![user(ALICE), reference(0), data])
    });
    for flags in [0xc0, 0xd0] {
        for (mut request, code) in [
            (early.clone(), ResultCode::TRANSPARENT_DATA_OUT_OF_SYNC),
            (first.clone(), ResultCode::SUCCESS),
        ] {
            request.flags = flags;
            assert_eq!(tas.send(request).await.result(), Some(code));
        }
    }
    drop(tas);
    lab.restart().await;
    assert_eq!(lab.scim("tas").await.send(first.clone()).await.result(), Some(ResultCode::SUCCESS));
    lab.advance(241.0).await;
    assert_eq!(
        lab.scim("tas").await.send(first).await.result(),
        Some(ResultCode::TRANSPARENT_DATA_OUT_OF_SYNC)
    );
}

#[tokio::test]
async fn an_answer_that_would_be_too_long_is_refused() {
    let lab = Lab::start().await;
    let mut tas = lab.scim("tas").await;
    let mut all = vec![reference(0)];
    for n in 0..20 {
        tas.update(
            ALICE,
            &item(&format!("s{n}"), 0, Some(&format!("<a>{}</a>", "x".repeat(60_000)))),
        )
        .await;
        all.push(Avp::text(SERVICE_INDICATION, &format!("s{n}")));
    }
    assert_eq!(tas.code(USER_DATA_COMMAND, ALICE, &all).await, ResultCode::TOO_MUCH_DATA);
}
