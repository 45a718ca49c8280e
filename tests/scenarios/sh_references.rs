//! The rest of table 7.6.1 of TS 29.328.

use regent::diameter::{Avp, ResultCode, dictionary::*};

use crate::support::{sh::*, *};

const CAROL: &str = "sip:carol@h";
const SHARED: &str = "sip:family@h";
const MOBILE: &str = "/v1/private-identities/00101000000007/mobile-state";

async fn lab() -> (Lab, Scim) {
    let lab = Lab::start().await;
    lab.apply(
        "
service_profiles:
  - id: masked
    filter_criteria:
      - {priority: 1, server: 'sip:127.0.0.1:5081', dsai: [a]}
      - {priority: 2, server: 'sip:127.0.0.1:5081', dsai: [a, b]}
      - {priority: 3, server: 'sip:127.0.0.1:5082', dsai: [theirs]}
subscribers:
  - id: carol
    msisdns: ['171', '172']
    private_identities:
      - {id: phone@h, imsi: '00101000000007', msisdn: '171', stn_sr: '190', ip_sm_gw_number: '191', sc_address: '192'}
      - {id: line@h, external_identifier: meter@h, reference_location: {access_type: ADSL, access_value: '<7>'}}
    public_identities:
      - uri: 'sip:carol@h'
        service_profile: masked
        private_identities: [phone@h]
        service_priority_level: 2
        extended_priorities: [{namespace: ets, level: '0'}, {namespace: wps, level: '1'}]
        service_level_trace_info: <trace/>
        dsai: {b: inactive}
      - {uri: 'sip:family@h', service_profile: basic, implicit_set: shared}
      - {uri: 'sip:line@h', service_profile: basic, implicit_set: line, private_identities: [line@h]}
      - {uri: 'sip:conference@h', service_profile: basic, psi: active, private_identities: []}",
    )
    .await;
    let tas = lab.scim("tas").await;
    (lab, tas)
}

/// An element of Sh-IMS-Data, so many Extensions down.
fn ims(depth: usize, xml: &str) -> String {
    format!(
        "<Sh-IMS-Data>{}{xml}{}</Sh-IMS-Data>",
        "<Extension>".repeat(depth),
        "</Extension>".repeat(depth)
    )
}

fn dsai(tag: &str, value: u8) -> String {
    ims(2, &format!("<DSAI><DSAI-Tag>{tag}</DSAI-Tag><DSAI-Value>{value}</DSAI-Value></DSAI>"))
}

async fn write(server: &mut Scim, uri: &str, number: u32, xml: &str) -> ResultCode {
    server
        .code(
            PROFILE_UPDATE,
            uri,
            &[reference(number), Avp::text(USER_DATA, &format!("<Sh-Data>{xml}</Sh-Data>"))],
        )
        .await
}

#[tokio::test]
async fn what_the_hss_owns_is_served_as_provisioned() {
    let (_lab, mut tas) = lab().await;
    let line = Avp::text(USER_NAME, "line@h");
    for (uri, avps, element, expected) in [
        (CAROL, vec![reference(10)], "IMSPublicIdentity", vec![CAROL, SHARED]),
        (SHARED, vec![reference(10)], "IMSPublicIdentity", vec![CAROL, SHARED, "sip:line@h"]),
        (
            ALICE,
            vec![reference(16)],
            "PrimaryChargingCollectionFunctionName",
            vec!["aaa://ccf.ims.example.org"],
        ),
        (SHARED, vec![reference(17)], "MSISDN", vec!["171", "172"]),
        (
            SHARED,
            vec![reference(17), Avp::text(USER_NAME, "00101000000007")],
            "MSISDN",
            vec!["171"],
        ),
        (CAROL, vec![reference(17)], "MSISDN", vec!["171"]),
        (CAROL, vec![reference(21)], "ServiceLevelTraceInfo", vec!["&lt;trace/&gt;"]),
        (CAROL, vec![reference(23)], "ServicePriorityLevel", vec!["2"]),
        (CAROL, vec![reference(24)], "SCAddress", vec!["192"]),
        (CAROL, vec![reference(27)], "STN-SR", vec!["190"]),
        (CAROL, vec![reference(29)], "PriorityNamespace", vec!["ets", "wps"]),
        (SHARED, vec![reference(31), line], "AccessValue", vec!["&lt;7&gt;"]),
        (CAROL, vec![reference(32)], "IMSI", vec!["00101000000007"]),
        (SHARED, vec![reference(33)], "IMSPrivateUserIdentity", vec!["phone@h", "line@h"]),
    ] {
        assert_eq!(texts(&tas.pull(uri, &avps).await.unwrap(), element), expected);
    }
    let xml = tas.pull(CAROL, &[reference(32), reference(23), reference(11)]).await.unwrap();
    let nested = |depth, xml: &str| {
        format!("{}{xml}{}", "<Extension>".repeat(depth), "</Extension>".repeat(depth))
    };
    let ims_data = format!(
        "<IMSUserState>0</IMSUserState>{}",
        nested(3, "<ServicePriorityLevel>2</ServicePriorityLevel>")
    );
    assert_eq!(
        texts(&xml, "Sh-Data"),
        [ims(0, &ims_data) + &nested(5, "<IMSI>00101000000007</IMSI>")]
    );
}

#[tokio::test]
async fn each_reference_takes_only_its_own_keys_and_operations() {
    let (_lab, mut tas) = lab().await;
    let subscribe = Avp::number(SUBS_REQ_TYPE, 0);
    for (command, uri, avps, code) in [
        (USER_DATA_COMMAND, CAROL, vec![reference(18)], ResultCode::OPERATION_NOT_ALLOWED),
        (
            USER_DATA_COMMAND,
            "sip:conference@h",
            vec![reference(18), reference(11)],
            ResultCode::OPERATION_NOT_ALLOWED,
        ),
        (USER_DATA_COMMAND, SHARED, vec![reference(22)], ResultCode::OPERATION_NOT_ALLOWED),
        (USER_DATA_COMMAND, SHARED, vec![reference(32)], ResultCode::MISSING_AVP),
        (
            USER_DATA_COMMAND,
            CAROL,
            vec![reference(32), Avp::text(USER_NAME, "line@h")],
            ResultCode::IDENTITIES_DONT_MATCH,
        ),
        (
            USER_DATA_COMMAND,
            CAROL,
            vec![reference(14), Avp::number(REQUESTED_DOMAIN, 0)],
            ResultCode::MISSING_AVP,
        ),
        (USER_DATA_COMMAND, CAROL, vec![reference(25)], ResultCode::USER_DATA_CANNOT_BE_READ),
        (
            SUBSCRIBE_NOTIFICATIONS,
            CAROL,
            vec![reference(32), subscribe.clone()],
            ResultCode::USER_DATA_CANNOT_BE_NOTIFIED,
        ),
        (
            SUBSCRIBE_NOTIFICATIONS,
            CAROL,
            vec![reference(25), subscribe.clone()],
            ResultCode::MISSING_AVP,
        ),
        (
            SUBSCRIBE_NOTIFICATIONS,
            CAROL,
            vec![reference(19), Avp::text(DSAI_TAG, "z"), subscribe],
            ResultCode::DSAI_NOT_AVAILABLE,
        ),
    ] {
        assert_eq!(tas.code(command, uri, &avps).await, code, "{avps:?}");
    }
}

#[tokio::test]
async fn nothing_is_invented_for_what_no_mobile_core_has_reported() {
    let (_lab, mut tas) = lab().await;
    let domain = [Avp::number(REQUESTED_DOMAIN, 0), Avp::number(CURRENT_LOCATION, 1)];
    let absent = [14, 15, 22, 26, 28, 30, 34, 35].map(reference);
    assert_eq!(tas.pull(CAROL, &[&absent[..], &domain].concat()).await, None);
    let xml = tas.pull(CAROL, &[&absent[..], &domain, &[reference(11)]].concat()).await.unwrap();
    for (element, expected) in [
        ("CSLocationInformation", &[""][..]),
        ("IPv4Address", &[""]),
        ("CSRN", &[""]),
        ("CSUserState", &[]),
        ("UE-SRVCC-Capability", &[]),
    ] {
        assert_eq!(texts(&xml, element), expected, "{element}");
    }
}

#[tokio::test]
async fn what_a_mobile_core_reports_over_rest_is_served_and_notified() {
    let (lab, mut tas) = lab().await;
    tas.subscribe(CAROL, &[reference(22), reference(28)]).await;
    let an_hour_ago = jiff::Timestamp::now() - std::time::Duration::from_secs(3630);
    let state = format!(
        "{{eps_user_state: connected_reachable_for_paging, ipv4_address: 192.0.2.7, tads: {{ims_voice_over_ps: supported}},
           locations: {{eps: {{observed_at: '{an_hour_ago}', elements:
             {{MMEName: mme.h, TrackingAreaId: APEQAAE=, TimeZone: '+4', DaylightSavingTime: '0', RATtype: '1004'}}}}}}}}"
    );
    lab.ok("PUT", MOBILE, &state).await;
    assert_eq!(texts(&tas.notified().await, "IPv4Address"), ["192.0.2.7"]);
    lab.ok("PATCH", MOBILE, "ue_srvcc_capability: true").await;
    assert_eq!(texts(&tas.notified().await, "UE-SRVCC-Capability"), ["1"]);

    let eps = [
        reference(14),
        Avp::number(REQUESTED_DOMAIN, 1),
        Avp::number(REQUESTED_NODES, 1),
        Avp::number(CURRENT_LOCATION, 0),
    ];
    let usual = "<TrackingAreaId>APEQAAE=</TrackingAreaId><MMEName>mme.h</MMEName><AgeOfLocationInformation>60</AgeOfLocationInformation>";
    let zone = "<Extension><LocalTimeZone><TimeZone>+4</TimeZone><DaylightSavingTime>0</DaylightSavingTime></LocalTimeZone></Extension>";
    for (option, expected) in [
        (reference(15), usual.to_owned()),
        (Avp::number(SERVING_NODE_INDICATION, 0), "<MMEName>mme.h</MMEName>".into()),
        (Avp::number(LOCAL_TIME_ZONE_INDICATION, 0), zone.into()),
        (
            Avp::number(UDR_FLAGS, 2),
            format!("{usual}<Extension><Extension><RATtype>1004</RATtype></Extension></Extension>"),
        ),
    ] {
        let xml = tas.pull(CAROL, &[&eps[..], &[option]].concat()).await.unwrap();
        assert_eq!(texts(&xml, "EPSLocationInformation"), [expected]);
    }
    assert_eq!(
        texts(
            &tas.pull(CAROL, &[&[reference(15)], &eps[1..]].concat()).await.unwrap(),
            "EPSUserState"
        ),
        ["4"]
    );
    assert_eq!(
        texts(&tas.pull(CAROL, &[reference(26)]).await.unwrap(), "IMSVoiceOverPSSessionSupport"),
        ["1"]
    );

    for (elements, field) in [
        ("{CellGlobalId: APEQAAEAAQ==}", ".CellGlobalId"),
        ("{TrackingAreaId: x}", ".TrackingAreaId"),
        ("{TimeZone: '+4'}", ""),
    ] {
        let answer =
            lab.call("PUT", MOBILE, &format!("locations: {{eps: {{elements: {elements}}}}}")).await;
        answer.assert_problem(422, &format!("locations.eps.elements{field}"));
    }
    assert_eq!(lab.get(MOBILE).await.json["ipv4_address"], "192.0.2.7");
    lab.ok("DELETE", MOBILE, "").await;
    assert_eq!(texts(&tas.notified().await, "IPv4Address"), [""]);
}

#[tokio::test]
async fn reachability_is_notified_once() {
    let (lab, mut tas) = lab().await;
    tas.subscribe(CAROL, &[reference(25), Avp::number(ONE_TIME_NOTIFICATION, 0)]).await;
    for (device, node) in [("line@h", "sgsn"), ("phone@h", "mme"), ("phone@h", "amf_3gpp")] {
        lab.ok(
            "POST",
            &format!("/v1/private-identities/{device}/reachability"),
            &format!("node: {node}"),
        )
        .await;
    }
    assert_eq!(
        texts(&tas.notified().await, "UEReachabilityForIP"),
        ["<UEIPReachabilityMME>0</UEIPReachabilityMME>"]
    );
    tas.assert_quiet().await;
}

#[tokio::test]
async fn a_criterion_is_masked_while_all_its_dsais_are_inactive() {
    let (lab, mut tas) = lab().await;
    let criteria = [reference(13), Avp::text(SERVER_NAME, &lab.tas.uri())];
    let tags = [
        reference(19),
        Avp::text(DSAI_TAG, "a"),
        Avp::text(DSAI_TAG, "b"),
        Avp::text(DSAI_TAG, "none"),
    ];
    assert_eq!(texts(&tas.pull(CAROL, &tags).await.unwrap(), "DSAI-Value"), ["0", "1"]);
    tas.subscribe(CAROL, &[&criteria[..], &tags[..3]].concat()).await;

    assert_eq!(write(&mut tas, CAROL, 19, &dsai("a", 1)).await, ResultCode::SUCCESS);
    assert_eq!(texts(&tas.notified().await, "IFCs"), [""]);
    let question = format!("{{identity: '{CAROL}', request: 'INVITE sip:x SIP/2.0'}}");
    assert_eq!(
        lab.ok("POST", "/v1/explain", &question).await.json["criteria"][0]["reasons"][0],
        "its DSAIs are inactive"
    );
    lab.ok("PUT", &format!("/v1/identities/{CAROL}/dsai/b"), "state: active").await;
    let both = tas.notified().await + &tas.notified().await;
    assert_eq!((texts(&both, "Priority"), texts(&both, "DSAI-Tag")), (vec!["2"], vec!["b"]));

    assert_eq!(write(&mut tas, CAROL, 19, &dsai("none", 1)).await, ResultCode::DSAI_NOT_AVAILABLE);
    assert_eq!(
        write(&mut tas, CAROL, 19, &dsai("theirs", 1)).await,
        ResultCode::USER_DATA_CANNOT_BE_MODIFIED
    );
    lab.ok("PATCH", "/v1/subscribers/carol", "msisdns: ['171']").await;
    assert_eq!(
        lab.identity(CAROL).await["dsai"],
        serde_json::json!({ "a": "inactive", "b": "active", "theirs": "active" })
    );
}

#[tokio::test]
async fn psi_activation_sms_registration_and_stn_sr_can_be_updated() {
    let (_lab, mut tas) = lab().await;
    let sms = |number: &str| {
        ims(
            3,
            &format!(
                "<SMSRegistrationInfo><IP-SM-GW-Number>{number}</IP-SM-GW-Number></SMSRegistrationInfo>"
            ),
        )
    };
    for (uri, number, xml, element, expected) in [
        ("sip:conference@h", 18, ims(1, "<PSIActivation>0</PSIActivation>"), "PSIActivation", "0"),
        (CAROL, 24, sms("555"), "IP-SM-GW-Number", "555"),
        (CAROL, 24, sms(""), "IP-SM-GW-Number", "191"),
        (CAROL, 27, ims(4, "<STN-SR>556</STN-SR>"), "STN-SR", "556"),
    ] {
        assert_eq!(write(&mut tas, uri, number, &xml).await, ResultCode::SUCCESS);
        assert_eq!(texts(&tas.pull(uri, &[reference(number)]).await.unwrap(), element), [expected]);
    }
    assert_eq!(
        write(&mut tas, ALICE, 27, &ims(4, "<STN-SR>556</STN-SR>")).await,
        ResultCode::OPERATION_NOT_ALLOWED
    );
    assert_eq!(write(&mut tas, CAROL, 27, &sms("1")).await, ResultCode::INVALID_AVP_VALUE);
}

#[tokio::test]
async fn features_are_negotiated() {
    let (lab, mut tas) = lab().await;
    let features = |list| {
        let members = [(VENDOR_ID, 10415), (FEATURE_LIST_ID, 1), (FEATURE_LIST, list)];
        Avp::group(SUPPORTED_FEATURES, &members.map(|(code, number)| Avp::number(code, number)))
    };
    let refused =
        tas.ask(USER_DATA_COMMAND, CAROL, &[reference(11), features(9).with_mandatory(true)]).await;
    assert_eq!(
        (refused.result(), refused.find(SUPPORTED_FEATURES)),
        (Some(ResultCode::FEATURE_UNSUPPORTED), Some(&features(7)))
    );

    let data = Avp::text(
        USER_DATA,
        &format!("<Sh-Data>{}{}</Sh-Data>", item("a", 0, Some("<a/>")), dsai("none", 1)),
    );
    for (list, named) in [(6, Some(reference(19))), (2, None)] {
        let answer = tas
            .ask(
                PROFILE_UPDATE,
                CAROL,
                &[reference(0), reference(19), data.clone(), features(list)],
            )
            .await;
        assert_eq!(
            (answer.result(), answer.find(DATA_REFERENCE)),
            (Some(ResultCode::DSAI_NOT_AVAILABLE), named.as_ref())
        );
    }
    assert_eq!(tas.pull(CAROL, &repository("a")).await, None);

    tas.subscribe(BOB, &[reference(11), reference(12), features(1)]).await;
    lab.register_quietly(BOB, 600, "").await;
    let combined = tas.notified().await;
    assert_eq!(
        (texts(&combined, "IMSUserState"), texts(&combined, "SCSCFName").len()),
        (vec!["1"], 1)
    );
    tas.assert_quiet().await;
}

#[tokio::test]
async fn a_device_is_found_by_its_external_identifier() {
    let (_lab, mut tas) = lab().await;
    let device = Avp::group(USER_IDENTITY, &[Avp::text(EXTERNAL_IDENTIFIER, "meter@h")]);
    let answer =
        tas.send(tas.0.sh_request(USER_DATA_COMMAND, vec![device.clone(), reference(10)])).await;
    assert_eq!(texts(user_data(&answer), "IMSPublicIdentity"), [SHARED, "sip:line@h"]);
    let answer = tas.send(tas.0.sh_request(USER_DATA_COMMAND, vec![device, reference(27)])).await;
    assert_eq!(answer.result(), Some(ResultCode::OPERATION_NOT_ALLOWED));
}

#[tokio::test]
async fn a_subscription_without_user_name_follows_a_new_sim() {
    let (lab, mut tas) = lab().await;
    tas.subscribe(ALICE, &[reference(28)]).await;
    lab.ok("PATCH", "/v1/subscribers/alice", "private_identities: [{id: new@h}]").await;
    lab.ok("PUT", "/v1/private-identities/new@h/mobile-state", "ue_srvcc_capability: false").await;
    assert_eq!(texts(&tas.notified().await, "UE-SRVCC-Capability"), ["0"]);
}
