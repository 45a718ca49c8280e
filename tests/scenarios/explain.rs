//! Why a criterion fires or does not, and the warnings about those that cannot or must.

use serde_json::{Value, json};

use crate::support::*;

async fn sylantro() -> Lab {
    let lab = Lab::start().await;
    assert_eq!(
        lab.apply(include_str!("../../examples/sylantro.yaml")).await["warnings"],
        json!([])
    );
    lab
}

async fn explain(lab: &Lab, identity: &str, request: &str, case: &str) -> Value {
    let question = json!({"identity": identity, "request": request, "session_case": case});
    lab.ok("POST", "/v1/explain", &question.to_string()).await.json["criteria"].clone()
}

#[tokio::test]
async fn the_three_criteria_of_sylantro() {
    let lab = sylantro().await;
    for (method, service, case, wanted) in [
        ("REGISTER", "", "originating", Some(0)),
        ("INVITE", "", "originating", Some(1)),
        ("SUBSCRIBE", "", "originating", Some(1)),
        ("MESSAGE", "", "originating", None),
        ("INVITE", ";service=no_orig", "originating", None),
        ("NOTIFY", ";service=no_orig_and_term", "originating", None),
        ("NOTIFY", "", "terminating", Some(2)),
        ("INVITE", ";service=no_orig", "terminating", Some(2)),
        ("INVITE", ";service=no_orig_and_term", "terminating", None),
    ] {
        let request = format!("{method} sip:dave@x SIP/2.0\nRoute: <sip:scscf;lr{service}>");
        let criteria = explain(&lab, "sip:carol@ims.example.org", &request, case).await;
        let matched: Vec<_> = (0..3).filter(|n| criteria[n]["matched"] == true).collect();
        assert_eq!(matched, wanted.as_slice(), "{case} {request}");
    }
}

#[tokio::test]
async fn each_test_has_its_verdict_and_value_however_the_request_was_pasted() {
    let lab = Lab::start().await;
    let all = "[{method: INVITE}, {not: {header: {name: Route, value: no_orig}}}, {header: {name: Subject}}, \
               {request_uri: example}, {sdp: {line: m, value: video}}]";
    lab.apply(&format!("service_profiles: [{{id: basic, filter_criteria: [{{priority: 1, server: 'sip:a', trigger: {{all: {all}}}}}]}}]")).await;
    let leaf = |test, matched, values: &[&str]| json!({"test": test, "matched": matched, "values": values, "members": []});
    let route =
        leaf(r#"header "Route" has "no_orig""#, true, &["<sip:p;lr>", "<sip:s;service=no_orig>"]);
    let wanted = json!({"test": "all of", "matched": false, "values": [], "members": [
        leaf("method is INVITE", true, &["INVITE"]),
        {"test": "not", "matched": false, "values": [], "members": [route]},
        leaf(r#"header "Subject" is present"#, false, &[]),
        leaf(r#"Request-URI has "example""#, true, &["example.org"]),
        leaf(r#"SDP line "m" has "video""#, false, &["audio 9"]),
    ]});
    let clean = "INVITE sip:d@example.org SIP/2.0\nRoute: <sip:p;lr>\nRoute: <sip:s;service=no_orig>\n\
                 c: application/sdp\nContent-Length: 999\n\nv=0\nm=audio 9\n";
    let each = |before: &dyn Fn(usize) -> String, after: &str| -> String {
        clean.lines().enumerate().map(|(n, line)| format!("{}{line}{after}\n", before(n))).collect()
    };
    for pasted in [
        clean.into(),
        clean.replace('\n', "\r\n"),
        clean.replace('\n', "\n\n"),
        format!(
            "Dec 22 10:00:01 scscf kamailio[7]: INFO: <script>: {}",
            clean.replace('\n', "#015#012")
        ),
        format!("msg=\"{}\"", clean.replace('\n', "\\r\\n")),
        format!("U 192.0.2.1:5060 -> 192.0.2.2:5060 #1\n{}#\n", each(&|_| String::new(), ".")),
        format!("10:00:01.5 IP a.5060 > b.5060: SIP: length 9\n{}", each(&|_| "\t".into(), "")),
        each(&|n| format!("10:00:0{n} [sip] "), "^M"),
        each(&|n| if n == 0 { "scscf | 0(12) INFO: " } else { "scscf | " }.into(), ""),
        "  Request-Line: INVITE sip:d@example.org SIP/2.0\n    Method: INVITE\n  Message Header\n    Route: <sip:p;lr>\n      Route URI: sip:p\n    \
         Route: <sip:s;service=no_orig>\n    c: application/sdp\n  Message Body\n      Media Description (m): audio 9".into(),
        each(&|_| "> ".into(), "\\r\\n"),
    ] {
        assert_eq!(
            explain(&lab, BOB, &pasted, "originating").await[0]["trigger"],
            wanted,
            "{pasted}"
        );
    }
    for request in ["SIP/2.0 200 OK\n", "hello"] {
        lab.call("POST", "/v1/explain", &json!({"identity": BOB, "request": request}).to_string())
            .await
            .assert_problem(422, "request");
    }
}

#[tokio::test]
async fn provisioning_warns_of_criteria_that_never_or_always_match() {
    let lab = Lab::start().await;
    for (rest, wanted) in [
        ("trigger: {all: [{method: INVITE}, {method: MESSAGE}]}", "never"),
        ("trigger: {all: [{header: {name: A}}, {not: {header: {name: A}}}]}", "never"),
        ("trigger: {all: [{method: REGISTER}, {session_case: terminating}]}", "never"),
        ("profile_part: registered, trigger: {session_case: terminating_unregistered}", "never"),
        ("trigger: {any: [{not: {method: INVITE}}, {not: {method: MESSAGE}}]}", "every request"),
        ("trigger: null", "every request"),
        ("trigger: {all: [{method: INVITE}, {not: {header: {name: A}}}]}", ""),
    ] {
        let report = lab.apply(&format!("filter_sets: [{{id: s, number: 9, filter_criteria: [{{priority: 1, server: 'sip:a', {rest}}}]}}]")).await;
        let detail = report["warnings"][0]["detail"].as_str().unwrap_or_default();
        assert!(
            detail.contains(wanted) && detail.is_empty() == wanted.is_empty(),
            "{rest}: {report}"
        );
    }
}

#[tokio::test]
async fn nothing_matches_within_a_dialog_or_in_a_state_that_the_call_is_not_in() {
    let lab = Lab::start().await;
    let criteria = "[{priority: 1, servers: ['sip:a']}, {priority: 2, servers: ['sip:a'], trigger: {call_state: busy}}]";
    lab.set_scim_criteria(criteria).await;
    for (to, state, expected) in [
        ("", "attempt", [true, false]),
        ("", "busy", [false, true]),
        (";tag=1", "attempt", [false, false]),
    ] {
        let request = format!("INVITE {ALICE} SIP/2.0\nTo: <{ALICE}>{to}");
        let question = json!({"identity": ALICE, "request": request, "call_state": state});
        let answer = lab.ok("POST", "/v1/explain", &question.to_string()).await.json;
        assert_eq!(
            [0, 1].map(|n| answer["scim_criteria"][n]["matched"] == true),
            expected,
            "{answer}"
        );
    }
}
