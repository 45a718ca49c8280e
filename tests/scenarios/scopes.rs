//! What a program that speaks HTTP meets: tokens with scopes, JSON as repository data, and errors.

use regent::diameter::ResultCode;
use serde_json::{Value, json};

use crate::{
    support::{
        sh::{item, repository},
        sim::K,
        *,
    },
    webhooks::{position, streamed},
};

const MINE: &str = "/v1/identities/sip:alice@ims.example.org/repository-data/mine";
const THEIRS: &str = "/v1/identities/sip:alice@ims.example.org/repository-data/theirs";
const CONTEXT: &str = "/v1/identities/sip:alice@ims.example.org/context/place";
const JSON: [(&str, &str); 1] = [("content-type", "application/json")];

/// Returns the value of Authorization.
pub async fn token(lab: &Lab, name: &str, rights: &str) -> String {
    let made = lab.ok("POST", "/v1/tokens", &format!("{{name: {name}, {rights}}}")).await.json;
    format!("Bearer {}", made["token"].as_str().unwrap())
}

pub async fn ask(lab: &Lab, token: &str, method: &str, path: &str, body: &str) -> Answer {
    lab.send(method, path, &[("authorization", token)], body).await
}

/// Requests, each with the scopes that it needs.
const REQUESTS: &[(&str, &str, &str, &str)] = &[
    ("provisioning", "GET", "/v1/subscribers", ""),
    ("provisioning", "GET", "/v1/subscribers/alice/history", ""),
    ("provisioning", "GET", "/v1/webhooks", ""),
    ("provisioning", "GET", "/v1/export", ""),
    ("provisioning", "PATCH", "/v1/peers/partner", "trusted: true"),
    (
        "provisioning secrets",
        "PATCH",
        "/v1/peers/scscf?dry_run=true",
        "cx: {clear_passwords: true}",
    ),
    ("provisioning", "POST", "/v1/subscribers/bob/suspend?dry_run=true", ""),
    ("provisioning", "POST", "/v1/batch", "operations: [{subscriber: bob, resume: {}}]"),
    ("provisioning", "POST", "/v1/import?dry_run=true", "username,password\nann,x\n"),
    ("identities", "GET", "/v1/identities/sip:alice@ims.example.org", ""),
    ("identities", "PUT", CONTEXT, "value: home"),
    ("identities", "PATCH", "/v1/private-identities/001010000000001/mobile-state", "{}"),
    ("repository_data", "PUT", MINE, "<a/>"),
    ("repository_data", "GET", MINE, ""),
    ("calls", "GET", "/v1/calls", ""),
    ("calls", "GET", "/v1/call-records", ""),
    ("diagnostics", "GET", "/v1/overview", ""),
    ("diagnostics", "GET", "/v1/check", ""),
    ("secrets", "GET", "/v1/backup", ""),
    ("provisioning secrets", "GET", "/v1/export?secrets=true", ""),
    ("provisioning secrets", "GET", "/v1/export?secrets=true&format=csv", ""),
    ("admin", "GET", "/v1/tokens", ""),
    ("admin", "POST", "/v1/tokens", "{name: wider, access: read_write}"),
    ("admin", "POST", "/v1/rotate-key", ""),
    ("", "GET", "/v1/node", ""),
];

async fn assert_rights(lab: &Lab, token: &str, allows: impl Fn(&str, &str) -> bool) {
    for (needed, method, path, body) in REQUESTS {
        let answer = ask(lab, token, method, path, body).await;
        let expected = if allows(needed, method) { 200..300 } else { 403..404 };
        assert!(
            expected.contains(&answer.status),
            "{method} {path}: {} {}",
            answer.status,
            answer.text
        );
    }
}

#[tokio::test]
async fn each_scope_opens_its_own_routes_and_no_others() {
    let mut lab = Lab::start().await;
    let mut tokens = Vec::new();
    let all = [
        "provisioning",
        "identities",
        "repository_data",
        "calls",
        "events",
        "diagnostics",
        "secrets",
        "provisioning, secrets",
    ];
    for (number, scopes) in all.into_iter().enumerate() {
        let rights = format!("access: read_write, scopes: [{scopes}]");
        tokens.push((scopes, token(&lab, &format!("t{number}"), &rights).await));
    }
    lab.restart().await;
    for (scopes, token) in tokens {
        assert_rights(&lab, &token, |needed, _| needed.split(' ').all(|one| scopes.contains(one)))
            .await;
        if scopes != "events" {
            ask(&lab, &token, "GET", "/v1/events", "").await.assert_refused(403, "events");
        }
    }
}

#[tokio::test]
async fn a_token_without_scopes_has_all_that_its_access_gives() {
    let lab = Lab::start().await;
    let writer = token(&lab, "writer", "access: read_write").await;
    assert_rights(&lab, &writer, |needed, _| needed != "admin").await;
    assert!(ask(&lab, &writer, "GET", "/v1/export?secrets=true", "").await.text.contains(K));
    let reads = |needed: &str, method: &str| {
        method == "GET" && needed != "admin" && !needed.contains("secrets")
    };
    assert_rights(&lab, &token(&lab, "reader", "access: read_only").await, reads).await;
    // A scope widens nothing.
    let narrow = token(&lab, "narrow", "access: read_only, scopes: [provisioning, secrets]").await;
    assert_rights(&lab, &narrow, |needed, method| {
        method == "GET" && matches!(needed, "" | "provisioning")
    })
    .await;
}

#[tokio::test]
async fn a_server_is_limited_to_its_own_service_indication() {
    let lab = Lab::start().await;
    lab.ok("PUT", THEIRS, "<a/>").await;
    let server = token(&lab, "server", "access: read_write, service_indications: [mine]").await;
    assert_rights(&lab, &server, |needed, _| matches!(needed, "" | "repository_data")).await;
    let others = ["theirs", "Mine", "mine2", "scim-profile"].map(|name| MINE.replace("mine", name));
    for (path, method) in
        others.iter().flat_map(|path| ["GET", "PUT", "DELETE"].map(|method| (path, method)))
    {
        assert_eq!(ask(&lab, &server, method, path, "<b/>").await.status, 403, "{method} {path}");
    }
    assert_eq!(lab.get(THEIRS).await.text, "<a/>");
    assert_eq!(ask(&lab, &server, "DELETE", MINE, "").await.status, 204);
    let listed = &lab.get("/v1/tokens").await.json["items"][0];
    assert_eq!(
        (&listed["scopes"], &listed["service_indications"]),
        (&json!(["repository_data"]), &json!(["mine"]))
    );
    for (rights, field) in [
        ("scopes: []", "scopes"),
        ("scopes: [everything]", "scopes[0]"),
        ("service_indications: []", "service_indications"),
        // A backup has all repository data.
        ("service_indications: [mine], scopes: [secrets]", "scopes"),
    ] {
        let body = format!("{{name: other, access: read_write, {rights}}}");
        lab.call("POST", "/v1/tokens", &body).await.assert_problem(422, field);
    }
}

#[tokio::test]
async fn the_stream_shows_a_token_only_what_it_could_read() {
    let lab = Lab::start().await;
    let query = format!("after={}", position(&lab).await);
    for number in 0..2 {
        lab.ok("PUT", THEIRS, &format!("<a>{number}</a>")).await;
        lab.ok("PUT", MINE, &format!("<b>{number}</b>")).await;
        lab.register_quietly(BOB, 600 - 600 * number, "").await;
        lab.ok("PATCH", "/v1/subscribers/bob", &format!("visited_networks: [n{number}]")).await;
    }
    let all = streamed(&lab, &query, &[], 8).await;
    for (name, rights, wanted) in [
        ("a", "", &[0, 1, 2, 3, 4, 5, 6, 7][..]),
        ("b", "scopes: [events, repository_data]", &[0, 1, 4, 5]),
        ("c", "scopes: [events, repository_data], service_indications: [mine]", &[1, 5]),
        ("d", "scopes: [events, identities]", &[2, 6]),
        ("e", "scopes: [events, provisioning]", &[3, 7]),
    ] {
        let token = token(&lab, name, &format!("access: read_only, {rights}")).await;
        let found = streamed(&lab, &query, &[("authorization", &token)], wanted.len()).await;
        assert_eq!(found, Vec::from_iter(wanted.iter().map(|n| all[*n].clone())), "{rights}");
        if !rights.is_empty() {
            ask(&lab, &token, "GET", "/v1/events?events=call", "")
                .await
                .assert_problem(403, "events");
        }
    }
}

#[tokio::test]
async fn repository_data_is_json_over_rest_and_xml_over_sh() {
    let lab = Lab::start().await;
    let mut scim = lab.scim("tas").await;
    let awkward = json!({"markup": "</ServiceData> ]]> &amp; <!--", "odd": "\u{0}\r\n\u{ffff}é😀", "list": [1.5, null, {}]});
    for (number, value) in (0..).zip([awkward, json!("<a/>"), json!([]), Value::Null]) {
        let stored = lab.send("PUT", MINE, &JSON, format!("{value:#}\r\n")).await;
        assert_eq!(stored.header("sequence-number"), number.to_string());
        let read = lab.get(MINE).await;
        assert_eq!(
            (read.header("content-type"), read.text.parse::<Value>().unwrap()),
            ("application/json", value.clone())
        );
        let pulled = scim.pull(ALICE, &repository("mine")).await.unwrap();
        assert!(!pulled.contains(['\0', '\u{ffff}']) && !pulled.contains("]]>"), "{pulled}");
        let element = texts(&pulled, "ServiceData")[0];
        let text = element
            .strip_prefix(r#"<json xmlns="urn:regent:json">"#)
            .unwrap()
            .strip_suffix("</json>")
            .unwrap();
        assert_eq!(quick_xml::escape::unescape(text).unwrap().parse::<Value>().unwrap(), value);
        assert_eq!(lab.send("GET", MINE, &[("accept", "application/xml")], "").await.text, element);
    }
    let from_server =
        item("mine", 4, Some(r#"<json xmlns="urn:regent:json">{"a": "&lt;"}</json>"#));
    assert_eq!(scim.update(ALICE, &from_server).await, ResultCode::SUCCESS);
    lab.send("PUT", MINE, &JSON, "{broken").await.assert_refused(400, "JSON");
    assert_eq!(lab.get(MINE).await.json, json!({"a": "<"}));
    lab.ok("PUT", MINE, "<a/>").await;
    assert_eq!(lab.get(MINE).await.header("content-type"), "application/xml");
}

#[tokio::test]
async fn no_message_has_a_word_of_rust() {
    let lab = Lab::start().await;
    let rust = r"\b([uif](8|16|32|64|128|size)|Option|Some|String|Vec|bool|struct|enum|variant|sequence|tuple|newtype|unit|a map|untagged)\b|(?i:deseriali[sz]|serde)|\w::\w";
    let (rust, mut found, mut refused) =
        (regex::Regex::new(rust).unwrap(), std::collections::BTreeMap::new(), 0);
    let mut check = async |method: &str, path: &str, body: &str| {
        let answer = lab.call(method, path, body).await;
        let detail = answer.json["detail"].as_str().unwrap_or(&answer.text);
        assert!(answer.status < 500, "{method} {path} {body}: {detail}");
        refused += usize::from(answer.status >= 400);
        if let Some(word) = rust.find(detail).filter(|_| answer.status >= 400) {
            found.insert((word.as_str().to_owned(), path.to_owned()), format!("{body}: {detail}"));
        }
    };
    let places = [
        ("POST", "apply", "?"),
        ("POST", "apply", r#"{"subscribers": ?}"#),
        ("POST", "apply", r#"{"subscribers": [?]}"#),
        ("POST", "apply", r#"{"peers": [{"id": ?, "role": "cscf"}]}"#),
        ("POST", "apply", r#"{"peers": [{"id": "p", "role": ?}]}"#),
        ("POST", "apply", r#"{"filter_sets": [{"id": "s", "number": ?}]}"#),
        (
            "PUT",
            "service-profiles/p",
            r#"{"filter_criteria": [{"priority": 1, "server": "sip:a", "trigger": ?}]}"#,
        ),
        (
            "PUT",
            "service-profiles/p",
            r#"{"filter_criteria": [{"priority": 1, "server": "sip:a", "trigger": {"session_case": ?}}]}"#,
        ),
        (
            "PUT",
            "service-profiles/p",
            r#"{"scim": {"filter_criteria": [{"priority": 1, "servers": ["sip:a"], "trigger": {"time": ?}}]}}"#,
        ),
        ("PUT", "peers/p", r#"{"role": "application_server", "sh": {"pull": ?}}"#),
        ("PUT", "peers/p", r#"{"role": "cscf", "trusted": ?}"#),
        ("PUT", "peers/p", r#"{"role": "cscf", "addresses": [?]}"#),
        ("PATCH", "service-profiles/business", r#"{"scim": {"rna_timer": ?}}"#),
        ("PATCH", "subscribers/bob", r#"{"status": ?}"#),
        ("PATCH", "subscribers/bob", "?"),
        ("POST", "subscribers/bob/swap-sim", r#"{"imsi": "001010000000002", "aka": {"sqn": ?}}"#),
        ("POST", "subscribers/bob/revert", r#"{"revision": ?}"#),
        ("POST", "batch", r#"{"operations": [{"subscriber": "bob", "suspend": ?}]}"#),
        ("POST", "tokens", r#"{"name": "t", "access": "read_only", "scopes": ?}"#),
        ("PUT", &CONTEXT[4..], r#"{"value": "x", "expires": ?}"#),
    ];
    let values = [
        "null",
        "true",
        "-1",
        "1.5",
        "99999999999999999999999",
        r#""x""#,
        "[]",
        "[[1]]",
        "{}",
        r#"{"x": 1}"#,
        r#"{"x": 1, "y": 2}"#,
    ];
    for ((method, path, form), value) in
        places.iter().flat_map(|place| values.map(|value| (place, value)))
    {
        // After a comment it can only be read as YAML.
        for start in ["", "# YAML\n"] {
            let body = format!("{start}{}", form.replace('?', value));
            check(method, &format!("/v1/{path}?dry_run=true"), &body).await;
        }
    }
    for body in [
        "a: 1\n---\nb: 2",
        "peers: []\npeers: []",
        "peers: *a",
        "peers: !x y",
        "peers:\n\t- a",
        "? [a]\n: b",
        "peers: [{id: !!binary /w==}]",
        "peers: [{<<: 1}]",
        "{\"peers\": [",
    ] {
        check("POST", "/v1/apply", body).await;
    }
    let queries = "subscribers?limit subscribers?status subscribers?registered subscribers?other export?format \
        export?secrets call-records?limit subscribers/bob/history?limit";
    for (query, value) in queries.split(' ').flat_map(|query| {
        ["", "x", "-1", "1.5", "99999999999999999999999", "1&limit=2"].map(|value| (query, value))
    }) {
        check("GET", &format!("/v1/{query}={value}"), "").await;
    }
    for path in ["events?after=x", "subscribers/%ff", "calls/x"] {
        check("GET", &format!("/v1/{path}"), "").await;
    }
    assert!(found.is_empty() && refused > 400, "{refused} were refused: {found:#?}");
}

#[tokio::test]
async fn a_dry_run_and_a_failed_condition_change_nothing() {
    let lab = Lab::start().await;
    let before = lab.exported().await;
    lab.ok("DELETE", "/v1/subscribers/bob?dry_run=true", "").await;
    let stale = lab
        .send("POST", "/v1/apply", &[("if-match", "\"77\"")], "service_profiles: [{id: gold}]")
        .await;
    assert_eq!((stale.status, lab.exported().await), (412, before));
}

#[tokio::test]
async fn a_json_patch_works_as_plain_json_and_every_patch_has_a_schema() {
    let lab = Lab::start().await;
    let patch = r#"[{"op": "add", "path": "/public_identities/1/display_name", "value": "Bob"}]"#;
    let patched = lab.send("PATCH", "/v1/subscribers/bob", &JSON, patch).await;
    assert_eq!(patched.json["public_identities"][1]["display_name"], "Bob");
    let description: Value = serde_saphyr::from_str(&lab.get("/openapi.yaml").await.text).unwrap();
    let patches =
        description["paths"].as_object().unwrap().values().filter_map(|path| path.get("patch"));
    let bodies = Vec::from_iter(
        patches.flat_map(|one| one["requestBody"]["content"].as_object().unwrap().values()),
    );
    assert!(
        !bodies.is_empty()
            && bodies
                .iter()
                .all(|body| body["schema"].as_object().is_some_and(|all| !all.is_empty()))
    );
}

#[tokio::test]
async fn a_key_that_was_sent_in_the_wrong_field_is_not_shown_to_a_reader() {
    let lab = Lab::start().await;
    let reader = token(&lab, "reader", "access: read_only").await;
    let patch = format!("private_identities: [{{id: sim, imsi: {K}}}]");
    lab.call("PATCH", "/v1/subscribers/bob", &patch)
        .await
        .assert_problem(422, "private_identities[0].imsi");
    let overview = ask(&lab, &reader, "GET", "/v1/overview", "").await.text;
    assert!(overview.contains("is not an IMSI") && !overview.contains(K), "{overview}");
}

#[tokio::test]
async fn a_scim_profile_has_an_rna_timer_unasked_and_a_pattern_may_count_letters() {
    let lab = Lab::start().await;
    let criterion =
        r"{priority: 1, servers: ['sip:a'], trigger: {request_uri: '^sip:\w{2,40}@\w{1,63}\.'}}";
    lab.ok(
        "PATCH",
        "/v1/service-profiles/basic",
        &format!("scim: {{filter_criteria: [{criterion}]}}"),
    )
    .await;
    let profile = lab.get(&format!("/v1/identities/{BOB}/repository-data/scim-profile")).await.text;
    assert_eq!(texts(&profile, "RnaTimer"), ["200"]);
}
