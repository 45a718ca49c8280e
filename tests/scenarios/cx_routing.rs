//! UAR and LIR, and who may use Cx.

use regent::diameter::{Avp, Message, ResultCode as Code, dictionary::*};

use crate::support::{cx::*, phone::Phone, *};

const NAME: Option<&str> = Some("sip:scscf.ims.example.org");

fn capabilities(answer: &Message) -> Vec<Avp> {
    answer.find(SERVER_CAPABILITIES).unwrap().members().unwrap()
}

#[tokio::test]
async fn only_a_cscf_peer_may_use_cx() {
    let lab = Lab::start().await;
    let mut tas = Cscf::connect(&lab, "tas").await;
    assert_refused(&tas.mar(AS_BOB, AKA).await, Code::AUTHORIZATION_REJECTED, "role cscf");
    assert_refused(&tas.sar(AS_BOB, 1).await, Code::AUTHORIZATION_REJECTED, "role cscf");
    assert_refused(&tas.lir(BOB).await, Code::AUTHORIZATION_REJECTED, "role cscf");
    lab.call("PATCH", "/v1/peers/tas", "cx: {clear_passwords: true}")
        .await
        .assert_problem(422, "cx");

    let mut scscf = Cscf::connect(&lab, "scscf").await;
    assert_refused(&scscf.ask(PUSH_PROFILE, AS_BOB, &[]).await, Code::COMMAND_UNSUPPORTED, "305");
    scscf.extra = vec![features(0x100).with_mandatory(true)];
    assert_refused(&scscf.lir(BOB).await, Code::FEATURE_UNSUPPORTED, "0x100");
}

#[tokio::test]
async fn the_first_registration_gets_capabilities_and_later_ones_the_name() {
    let (mut lab, mut cscf) = Cscf::start().await;
    let first = cscf.uar(AS_BOB, 0).await;
    assert_eq!(
        (outcome(&first), first.find(SERVER_CAPABILITIES)),
        ((Code::FIRST_REGISTRATION, None), None)
    );
    assert_refused(&cscf.uar(AS_BOB, 1).await, Code::IDENTITY_NOT_REGISTERED, "not registered");

    lab.ok(
        "PATCH",
        "/v1/service-profiles/basic",
        "server_capabilities: {mandatory: [1], optional: [2, 3], server_names: ['sip:b']}",
    )
    .await;
    lab.ok(
        "PATCH",
        "/v1/subscribers/bob",
        "server_capabilities: {mandatory: [2], server_names: ['sip:a']}",
    )
    .await;
    let numbers = [(MANDATORY_CAPABILITY, 2), (MANDATORY_CAPABILITY, 1), (OPTIONAL_CAPABILITY, 3)]
        .map(|(code, n)| Avp::number(code, n));
    let expected =
        [&numbers[..], &["sip:a", "sip:b"].map(|name| Avp::text(SERVER_NAME, name))].concat();
    assert_eq!(capabilities(&cscf.uar(AS_BOB, 0).await), expected);

    cscf.mar(AS_BOB, AKA).await;
    assert_eq!(outcome(&cscf.uar(AS_BOB, 0).await), (Code::SUBSEQUENT_REGISTRATION, NAME));
    assert_eq!(outcome(&cscf.uar(AS_BOB, 1).await), (Code::SUCCESS, NAME));
    cscf.assign(AS_BOB, 1).await;
    drop(cscf);
    lab.restart().await;
    let mut cscf = Cscf::connect(&lab, "scscf").await;
    let later = cscf.uar((BOB_ID, BOB), 0).await;
    assert_eq!(
        (outcome(&later), later.find(SERVER_CAPABILITIES)),
        ((Code::SUBSEQUENT_REGISTRATION, NAME), None)
    );
    assert_eq!(outcome(&cscf.lir("tel:+1-555-0101").await), (Code::SUCCESS, NAME));
    let asked = cscf.uar(AS_BOB, 2).await;
    assert_eq!((outcome(&asked), capabilities(&asked)), ((Code::SUCCESS, None), expected));
}

#[tokio::test]
async fn a_uar_is_checked_in_the_order_of_the_standard() {
    let (lab, mut cscf) = Cscf::start().await;
    let report = lab
        .apply(
            "subscribers:
              - id: dan
                visited_networks: [Partner Net]
                private_identities: [{id: dan}]
                public_identities:
                  - {uri: 'sip:barred@x', service_profile: basic, barred: true, implicit_set: alone}
                  - {uri: 'sip:dan@x', service_profile: basic}
                  - {uri: 'sip:pbx!.*!@x', service_profile: basic}
                  - {uri: 'sip:service@x', service_profile: basic, psi: active}",
        )
        .await;
    assert!(report["warnings"][0]["detail"].as_str().unwrap().contains("barred"));
    for (user, network, code, cause) in [
        (("dan", "sip:nobody@x"), "far", Code::USER_UNKNOWN, "sip:nobody@x"),
        (("nobody", "sip:barred@x"), "far", Code::USER_UNKNOWN, "private identity \"nobody\""),
        ((ALICE_ID, "sip:pbx1@x"), "far", Code::USER_UNKNOWN, "wildcard"),
        (("dan", "sip:service@x"), "far", Code::USER_UNKNOWN, "public service identity"),
        ((ALICE_ID, "sip:barred@x"), "far", Code::IDENTITIES_DONT_MATCH, "do not match"),
        (("dan", "sip:barred@x"), "far", Code::AUTHORIZATION_REJECTED, "barred"),
        (("dan", "sip:dan@x"), "far", Code::ROAMING_NOT_ALLOWED, "\"far\""),
        (("", "sip:dan@x"), "far", Code::MISSING_AVP, "User-Name"),
    ] {
        let answer = cscf
            .ask(USER_AUTHORIZATION, user, &[Avp::text(VISITED_NETWORK_IDENTIFIER, network)])
            .await;
        assert_refused(&answer, code, cause);
    }
    for (uri, network, flags) in [
        ("sip:dan@x", "\"partner net\"", 0),
        ("sip:dan@x", "IMS.example.org", 0),
        ("sip:barred@x", "far", 1),
    ] {
        let avps = [Avp::text(VISITED_NETWORK_IDENTIFIER, network), Avp::number(UAR_FLAGS, flags)];
        assert_eq!(
            cscf.ask(USER_AUTHORIZATION, ("dan", uri), &avps).await.result(),
            Some(Code::FIRST_REGISTRATION)
        );
    }
    let leaving =
        [Avp::text(VISITED_NETWORK_IDENTIFIER, "far"), Avp::number(USER_AUTHORIZATION_TYPE, 1)];
    assert_refused(
        &cscf.ask(USER_AUTHORIZATION, ("dan", "sip:dan@x"), &leaving).await,
        Code::IDENTITY_NOT_REGISTERED,
        "",
    );
    assert_refused(&cscf.uar(AS_ALICE, 3).await, Code::INVALID_AVP_VALUE, "3 is not defined");
}

#[tokio::test]
async fn an_unregistered_user_is_located_only_if_an_ifc_could_serve_it() {
    let (lab, mut cscf) = Cscf::start().await;
    for (criterion, is_served) in [
        ("", true),
        ("trigger: {method: INVITE}", true),
        ("trigger: {not: {session_case: originating}}", true),
        ("trigger: {all: [{session_case: terminating_unregistered}, {header: {name: X}}]}", true),
        ("profile_part: registered", false),
        ("trigger: {method: REGISTER}", false),
        ("trigger: {all: [{method: INVITE}, {session_case: terminating}]}", false),
        ("trigger: {all: [{header: {name: X}}, {not: {header: {name: X}}}]}", false),
    ] {
        lab.ok(
            "PUT",
            "/v1/service-profiles/basic",
            &format!("filter_criteria: [{{priority: 1, server: 'sip:as', {criterion}}}]"),
        )
        .await;
        let expected =
            if is_served { Code::UNREGISTERED_SERVICE } else { Code::IDENTITY_NOT_REGISTERED };
        assert_eq!(outcome(&cscf.lir(BOB).await), (expected, None), "{criterion}");
    }
    let originating =
        cscf.ask(LOCATION_INFO, ("", BOB), &[Avp::number(ORIGINATING_REQUEST, 0)]).await;
    assert_eq!(originating.result(), Some(Code::UNREGISTERED_SERVICE));
    assert_refused(&cscf.lir("sip:nobody@x").await, Code::USER_UNKNOWN, "no subscriber");
}

#[tokio::test]
async fn one_scscf_serves_every_set_of_a_subscription() {
    let (lab, mut cscf) = Cscf::start().await;
    lab.apply(CAROL).await;
    cscf.assign(("phone", "sip:home@x"), 1).await;
    assert_eq!(
        outcome(&cscf.uar(("phone", "sip:work@x"), 0).await),
        (Code::SUBSEQUENT_REGISTRATION, NAME)
    );
    assert_eq!(outcome(&cscf.lir("sip:work@x").await), (Code::SUCCESS, NAME));
    assert_eq!(outcome(&cscf.lir("tel:+2").await), (Code::IDENTITY_NOT_REGISTERED, None));
    assert_refused(
        &cscf.uar(("tablet", "sip:work@x"), 0).await,
        Code::IDENTITIES_DONT_MATCH,
        "tablet",
    );
}

#[tokio::test]
async fn a_psi_is_routed_to_its_server_while_it_is_active() {
    let (lab, mut cscf) = Cscf::start().await;
    lab.apply("subscribers: [{id: rooms, public_identities: [{uri: 'sip:room!.*!@x', service_profile: basic, psi: active, application_server: 'sip:conference'}]}]").await;
    let direct = cscf.lir("sip:room7@x").await;
    assert_eq!(outcome(&direct), (Code::SUCCESS, Some("sip:conference")));
    assert_eq!(text(&direct, WILDCARDED_PUBLIC_IDENTITY), Some("sip:room!.*!@x"));
    assert_eq!(direct.find(LIA_FLAGS).unwrap().as_number().unwrap(), 1);
    let originating =
        cscf.ask(LOCATION_INFO, ("", "sip:room7@x"), &[Avp::number(ORIGINATING_REQUEST, 0)]).await;
    assert_eq!(outcome(&originating), (Code::UNREGISTERED_SERVICE, None));
    assert_refused(
        &cscf.sar(("", "sip:room7@x"), 5).await,
        Code::ERROR_IN_ASSIGNMENT_TYPE,
        "does not register",
    );

    let profile = cscf.assign(("", "sip:room7@x"), 3).await;
    let parts =
        ["Identity", "IdentityType", "WildcardedPSI"].map(|name| texts(&profile, name).concat());
    assert_eq!(parts, ["sip:room7@x", "2", "sip:room!.*!@x"]);
    lab.ok("PUT", "/v1/identities/sip:room7@x/psi", "state: inactive").await;
    assert_eq!(
        cscf.terminated().await,
        format!("0 {} sip:room7@x", texts(&profile, "PrivateID")[0])
    );
    assert_refused(&cscf.lir("sip:room7@x").await, Code::USER_UNKNOWN, "inactive");
    assert_refused(&cscf.sar(("", "sip:room7@x"), 3).await, Code::USER_UNKNOWN, "inactive");
}

#[tokio::test]
async fn a_user_of_the_registrar_is_located_there_and_one_of_another_hss_is_redirected() {
    let (lab, mut cscf) = Cscf::start().await;
    lab.ok("PUT", "/v1/service-profiles/business", "{}").await;
    Phone::alice(&lab).register("").await;
    let registrar = format!("sip:{}", lab.node().address("registrar").unwrap());
    assert_eq!(outcome(&cscf.lir(ALICE_TEL).await), (Code::SUCCESS, Some(&*registrar)));

    lab.apply(
        "peers: [{id: east, role: hss, diameter_uri: 'aaa://east', serves: ['tel:+44!.*!']}]",
    )
    .await;
    let answer = cscf.uar(("someone", "tel:+441"), 0).await;
    assert_eq!(
        (answer.result(), text(&answer, REDIRECT_HOST)),
        (Some(Code::REDIRECT_INDICATION), Some("aaa://east"))
    );
}
