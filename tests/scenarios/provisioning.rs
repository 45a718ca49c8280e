//! What a provisioning document may hold, and what applying it does.

use serde_json::{Value, json};

use crate::support::*;

const LAB: &str = include_str!("../../examples/lab.yaml");

async fn everything(lab: &Lab) -> Vec<Value> {
    let mut pages = Vec::new();
    for collection in ["peers", "filter-sets", "service-profiles", "subscribers"] {
        pages.push(lab.get(&format!("/v1/{collection}")).await.json);
    }
    pages
}

#[tokio::test]
async fn applying_reports_what_changed_and_a_dry_run_stores_nothing() {
    let lab = Lab::start().await;
    let again = lab.apply(LAB).await;
    assert_eq!((&again["created"], &again["updated"]), (&json!([]), &json!([])));
    assert_eq!(again["unchanged"].as_array().unwrap().len(), 9);
    let before = everything(&lab).await;
    let document = LAB
        .replace("password: secret", "password: other")
        .replace("id: partner", "id: new")
        .replace(":5083 ", ":9 ");
    let report = lab.ok("POST", "/v1/apply?dry_run=true", &document).await.json;
    assert_eq!(report["created"], json!([{ "kind": "peer", "id": "new" }]));
    assert_eq!(report["updated"], json!([{ "kind": "subscriber", "id": "alice" }]));
    assert_eq!(everything(&lab).await, before);
    assert_eq!(lab.apply(&document).await["updated"], report["updated"]);
}

#[tokio::test]
async fn a_refusal_names_the_field_and_stores_nothing() {
    let lab = Lab::start().await;
    let before = everything(&lab).await;
    let criteria = |list: &str| {
        format!("service_profiles: [{{id: p, filter_sets: [sms], filter_criteria: [{list}]}}]")
    };
    let ifc =
        |trigger: &str| criteria(&format!("{{priority: 1, server: 'sip:h', trigger: {trigger}}}"));
    let scim = |rest: &str| {
        format!(
            "service_profiles: [{{id: p, scim: {{filter_criteria: [{{priority: 1, {rest}}}]}}}}]"
        )
    };
    let carol = |rest: &str| {
        format!(
            "subscribers: [{{id: c, public_identities: [{{uri: 'sip:c@h', service_profile: basic}}], {rest}}}]"
        )
    };
    let public = |list: &str| format!("subscribers: [{{id: c, public_identities: [{list}]}}]");
    let both = "{all: [{any: [{method: A}, {method: B}]}, {any: [{method: C}, {method: D}]}]}";
    let huge =
        format!("{{all: [{}]}}", vec![format!("{{any: [{}]}}", [both; 8].join(",")); 8].join(","));
    let (p, c) = ("service_profiles[0].", "subscribers[0].");
    let trigger = "service_profiles[0].filter_criteria[0].trigger";
    for (document, status, place, field) in [
        (ifc("{all: [{method: A}, {header: {name: A, value: '('}}]}"), 422, trigger, ".all[1].header.value"),
        (ifc("{header: {name: 'a)(b'}}"), 422, trigger, ".header.name"),
        (ifc("{method: A, request_uri: b}"), 422, trigger, ""),
        (ifc("{not: {any: []}}"), 422, trigger, ".not.any"),
        (ifc("{session_case: sideways}"), 422, trigger, ".session_case"),
        (ifc("{call_state: busy}"), 422, trigger, ""),
        (ifc(&huge), 422, trigger, ""),
        (criteria("{priority: 1, server: 'http://h'}"), 422, p, "filter_criteria[0].server"),
        (criteria("{priority: -1, server: 'sip:h'}"), 422, p, "filter_criteria[0].priority"),
        (criteria("{priority: 1, server: 'sip:a'}, {priority: 1, server: 'sip:b'}"), 422, p, "filter_criteria[1].priority"),
        (criteria("{priority: 100, server: 'sip:a'}"), 422, p, "filter_criteria[0].priority"),
        (criteria("{priority: 1, server: 'sip:a', colour: red}"), 422, p, "filter_criteria[0].colour"),
        (scim("servers: ['sip:h', 'sip:h']"), 422, p, "scim.filter_criteria[0].servers[1]"),
(scim("servers: []"), 422, p, "scim.filter_criteria[0].servers"),
        (scim("servers: ['sip:h'], trigger: {all: [{call_state: busy}, {not: {method: A}}]}"), 422, p, "scim.filter_criteria[0].trigger"),
        ("service_profiles: [{id: p, filter_sets: [none]}]".into(), 422, p, "filter_sets[0]"),
        ("service_profiles: [{id: p}, {id: p}]".into(), 422, "service_profiles[1].", "id"),
        ("filter_sets: [{id: sms, number: 1, filter_criteria: [{priority: 10, server: 'sip:h'}]}]".into(), 409, "filter_sets[0].", "filter_criteria[0].priority"),
        ("filter_sets: [{id: s, number: 1}]".into(), 409, "filter_sets[0].", "number"),
        (public("{uri: 'sip:alice@IMS.example.org;x', service_profile: basic}"), 409, c, "public_identities[0].uri"),
        (public("{uri: 'tel:+1', service_profile: basic}, {uri: 'tel:+(1)', service_profile: basic}"), 422, c, "public_identities[1].uri"),
        (public("{uri: 'carol', service_profile: basic}"), 422, c, "public_identities[0].uri"),
        (public("{uri: 'tel:+1', service_profile: none}"), 422, c, "public_identities[0].service_profile"),
        (public(""), 422, c, "public_identities"),
        (carol("msisdns: ['+1 555 0100']"), 409, c, "msisdns[0]"),
        (carol("private_identities: [{id: alice@ims.example.org}]"), 409, c, "private_identities[0].id"),
        (carol("private_identities: [{id: c, imsi: 001010000000001}]"), 409, c, "private_identities[0].imsi"),
        (carol("private_identities: [{id: c, aka: {k: abcd}}]"), 422, c, "private_identities[0].aka.k"),
        (carol("private_identities: [{id: c, aka: {sqn: 1}}]"), 422, c, "private_identities[0].aka.k"),
        ("subscriber: []".into(), 422, "", "subscriber"),
    ] {
        let document = format!("peers: [{{id: innocent, role: cscf}}]\n{document}");
        lab.call("POST", "/v1/apply", &document).await.assert_problem(status, &format!("{place}{field}"));
    }
    for (body, status, field) in [
        ("{role: cscf, diameter_host: TAS.ims.example.org}", 409, "diameter_host"),
        ("{role: cscf, uri: 'sip:x@127.0.0.1:5081'}", 409, "uri"),
        ("{role: cscf, addresses: [everywhere]}", 422, "addresses[0]"),
        (r#"{"role": "cscf", "sh": ["all"]}"#, 422, "sh"),
        ("{role: cscf, sh: {update: [ims_user_state]}}", 422, "sh.update[0]"),
        ("{role: cscf, sh: {pull: [user_secrets]}}", 422, "sh.pull[0]"),
    ] {
        lab.call("PUT", "/v1/peers/new", body).await.assert_problem(status, field);
    }
    assert_eq!(everything(&lab).await, before);
}

#[tokio::test]
async fn what_is_in_use_cannot_be_deleted() {
    let lab = Lab::start().await;
    for (path, user) in [("service-profiles/business", "alice"), ("filter-sets/sms", "business")] {
        let refusal = lab.call("DELETE", &format!("/v1/{path}"), "").await;
        refusal.assert_problem(409, "id");
        assert!(refusal.text.contains(user));
    }
    for path in ["subscribers/alice", "service-profiles/business", "filter-sets/sms"] {
        lab.ok("DELETE", &format!("/v1/{path}"), "").await;
        assert_eq!(lab.get(&format!("/v1/{path}")).await.status, 404);
    }
}

#[tokio::test]
async fn one_document_can_swap_names_and_keys_and_data_move_with_their_identity() {
    let lab = Lab::start().await;
    let data = format!("/v1/identities/{ALICE_TEL}/repository-data/a");
    lab.ok("PUT", &data, "<a/>").await;
    lab.apply(&LAB.replace("sqn: 0", "sqn: 5000")).await;
    let mut document = LAB.to_owned();
    for (a, b) in [
        ("tel:+15550100", "tel:+15550101"),
        ("tas.ims", "voicemail.ims"),
        ("id: alice@", "id: 001010000000001@"),
    ] {
        document = document.replace(a, "\0").replace(b, a).replace('\0', b);
    }
    lab.apply(&document).await;
    assert_eq!(lab.identity(ALICE_TEL).await["subscriber"], "bob");
    assert_eq!(lab.get(&data).await.text, "<a/>");
    assert_eq!(
        lab.get("/v1/subscribers/alice").await.json["private_identities"][0]["aka"]["sqn"],
        5000
    );
}

#[tokio::test]
async fn of_subscribers_that_race_for_an_identity_one_gets_it() {
    let lab = Lab::start().await;
    let paths: Vec<_> = (0..12).map(|n| format!("/v1/subscribers/racer{n}")).collect();
    let body = "public_identities: [{uri: 'sip:prize@h', service_profile: basic}]";
    let answers =
        futures_util::future::join_all(paths.iter().map(|path| lab.call("PUT", path, body))).await;
    let (winners, losers): (Vec<_>, Vec<_>) =
        answers.iter().partition(|answer| answer.status == 201);
    assert_eq!(winners.len(), 1);
    losers.iter().for_each(|answer| answer.assert_problem(409, "public_identities[0].uri"));
    assert_eq!(lab.identity("sip:prize@h").await["subscriber"], winners[0].json["id"]);
}

#[tokio::test]
async fn replacing_a_subscriber_keeps_its_secrets_counter_registration_and_data() {
    let lab = Lab::start().await;
    let data = format!("/v1/identities/{BOB}/repository-data/a");
    lab.ok("PUT", &data, "<a/>").await;
    lab.register_quietly(BOB, 600, "").await;
    lab.apply(&LAB.replace("sqn: 0", "sqn: 64")).await;
    let bare = format!(
        "{{private_identities: [{{id: 001010000000001@ims.example.org}}],
          public_identities: [{{uri: '{BOB}', service_profile: basic, implicit_set: renamed}}]}}"
    );
    let written = lab.ok("PUT", "/v1/subscribers/bob", &bare).await.json;
    assert_eq!(written["private_identities"][0]["aka"], json!({ "amf": "8000", "sqn": 64 }));
    assert_eq!(
        (lab.state(BOB).await, lab.get(&data).await.text),
        ("registered".into(), "<a/>".into())
    );

    // Giving the same keys again changes nothing, which shows that they were kept.
    let keys =
        "aka: {k: 465b5ce8b199b49faa5f0a2ee238a6bc, op: cdc202d5123e20f62b6d676ac72cb318, sqn: 1}";
    let with_keys = bare.replace("example.org}]", &format!("example.org, {keys}}}]"));
    assert_eq!(
        lab.apply(&format!("subscribers: [{{id: bob, {}]", &with_keys[1..])).await["updated"],
        json!([])
    );
    let removed =
        lab.ok("PUT", "/v1/subscribers/bob", &with_keys.replace(keys, "aka: null")).await.json;
    assert_eq!(removed["private_identities"][0].get("aka"), None);
}

#[tokio::test]
async fn an_error_never_repeats_a_secret() {
    let lab = Lab::start().await;
    for rest in [
        r#""password": 4242424242"#,
        r#""password": ["4242424242"]"#,
        r#""aka": "4242424242""#,
        r#""aka": {"k": "4242424242"}"#,
        r#""aka": {"opc": 4242424242}"#,
        r#""password": "4242424242" oops"#,
        "password: [4242424242",
        "password: *4242424242",
        "password: !4242424242 x",
        "password:4242424242",
        "password: a,4242424242",
        "password 4242424242",
        "password=4242424242",
        "aka: {k:4242424242}",
        "aka: 4242424242",
    ] {
        let body = format!(
            r#"{{"id": "c", "public_identities": [], "private_identities": [{{"id": "c", {rest}}}]}}"#
        );
        for body in [body.clone(), format!("# YAML\n{body}")] {
            let answer = lab.call("PUT", "/v1/subscribers/c", &body).await;
            assert!(
                answer.status >= 400 && !answer.text.contains("4242"),
                "{rest}: {}",
                answer.text
            );
        }
    }
}

#[tokio::test]
async fn a_document_means_the_same_however_it_was_saved() {
    let lab = Lab::start().await;
    let text = lab.localise(LAB);
    let utf16 = |bytes: fn(u16) -> [u8; 2]| {
        format!("\u{feff}{text}").encode_utf16().flat_map(bytes).collect()
    };
    let windows = format!("\u{feff}{}", text.replace('\n', "\r\n"));
    let classic_mac = text.replace('\n', "\r").into_bytes();
    for saved in
        [windows.into_bytes(), classic_mac, utf16(u16::to_le_bytes), utf16(u16::to_be_bytes)]
    {
        assert_eq!(
            lab.send("POST", "/v1/apply", &[], saved).await.json["unchanged"]
                .as_array()
                .unwrap()
                .len(),
            9
        );
    }
    let guessed =
        lab.send("POST", "/v1/apply", &[], *b"peers: [{id: caf\xe9, role: cscf}]").await.json;
    assert_eq!(guessed["created"][0]["id"], "café");
    assert_eq!(guessed["warnings"][0]["detail"], "it is not UTF-8, and was read as windows-1252");
    let secret = b"subscribers: [{id: a, private_identities: [{id: a, password: caf\xe9}]}]";
    lab.send("POST", "/v1/apply", &[], *secret).await.assert_problem(400, "");
}

#[tokio::test]
async fn a_pattern_that_cannot_match_draws_a_warning() {
    let document = "service_profiles: [{id: p, filter_criteria: [{priority: 1, server: 'sip:h', trigger: {request_uri: '^sip:1'}}]}]";
    let report = Lab::start().await.apply(document).await;
    assert_eq!(report["warnings"][0]["field"], "service_profiles[0].filter_criteria[0]");
}

#[tokio::test]
async fn an_identity_that_was_unknown_is_found_once_it_is_provisioned() {
    let lab = Lab::start().await;
    assert_eq!(lab.get("/v1/identities/sip:c@h").await.status, 404);
    let body = "msisdns: [0155]\npublic_identities: [{uri: 'sip:c@h', service_profile: basic}]";
    assert_eq!(lab.ok("PUT", "/v1/subscribers/c", body).await.json["msisdns"], json!(["0155"]));
    assert_eq!(lab.identity("sip:c@h").await["subscriber"], "c");
}
