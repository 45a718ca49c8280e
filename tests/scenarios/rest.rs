//! The conventions of the REST API.

use serde_json::json;

use crate::support::*;

#[tokio::test]
async fn everything_under_v1_needs_the_token() {
    let lab = Lab::start().await;
    let almost = format!("Bearer {}x", lab.node().admin_token());
    for path in
        ["/v1/subscribers", "/v1/peers/tas", &format!("/v1/identities/{ALICE}"), "/v1/nothing"]
    {
        for credentials in ["", "Bearer ", &almost, lab.node().admin_token()] {
            let answer = lab.send("GET", path, &[("authorization", credentials)], "").await;
            answer.assert_problem(401, "");
            assert_eq!(answer.header("www-authenticate"), "Bearer");
        }
    }
    for path in ["/healthz", "/readyz", "/openapi.yaml"] {
        assert_eq!(lab.send("GET", path, &[("authorization", "")], "").await.status, 200);
    }
}

#[tokio::test]
async fn every_error_is_a_problem_document() {
    let lab = Lab::start().await;
    for (method, path, body, status, field) in [
        ("GET", "/v1/nothing", "", 404, ""),
        ("POST", "/v1/peers", "", 405, ""),
        ("GET", "/v1/peers/nobody", "", 404, ""),
        ("GET", "/v1/subscribers/%00", "", 404, ""),
        ("DELETE", "/v1/subscribers/nobody", "", 404, ""),
        ("PATCH", "/v1/subscribers/nobody", "{}", 404, ""),
        ("GET", "/v1/peers?limit=0", "", 400, ""),
        ("POST", "/v1/apply?dryrun=true", "{}", 400, ""),
        ("POST", "/v1/apply", "", 400, ""),
        ("POST", "/v1/apply", r#"{"peers": ["#, 400, ""),
        ("POST", "/v1/apply", "peers: [a: }", 400, ""),
        ("POST", "/v1/apply", "[]", 422, ""),
        ("PUT", "/v1/peers/a", r#"{"id": "b", "role": "cscf"}"#, 422, "id"),
        ("PUT", "/v1/peers/a", "{}", 422, "role"),
        ("PATCH", "/v1/peers/tas", r#"{"trustd": true}"#, 422, "trustd"),
        ("GET", "/v1/identities/alice", "", 400, "uri"),
        ("GET", "/v1/identities/sip:nobody@h", "", 404, ""),
        ("DELETE", "/v1/identities/tel:+15550100/registration?event=bored", "", 400, ""),
    ] {
        lab.call(method, path, body).await.assert_problem(status, field);
    }
}

#[tokio::test]
async fn what_is_read_can_be_written_back_unchanged() {
    let lab = Lab::start().await;
    for collection in ["peers", "filter-sets", "service-profiles", "subscribers"] {
        let page = lab.get(&format!("/v1/{collection}")).await.json;
        assert!(!page["items"].as_array().unwrap().is_empty());
        for item in page["items"].as_array().unwrap() {
            let path = format!("/v1/{collection}/{}", item["id"].as_str().unwrap());
            let (read, written) =
                (lab.get(&path).await, lab.ok("PUT", &path, &item.to_string()).await);
            assert_eq!(
                (&read.json, &written.json, written.header("etag")),
                (item, item, read.header("etag"))
            );
        }
    }
}

#[tokio::test]
async fn pages_cover_a_collection_once_in_order() {
    let lab = Lab::start().await;
    let subscriber = |id| {
        format!("{{id: {id}, public_identities: [{{uri: 'sip:{id}@h', service_profile: basic}}]}}")
    };
    lab.apply(&format!("subscribers: [{}]", ["Zed", "a-b", "a.b", "ab"].map(subscriber).join(",")))
        .await;
    for (collection, expected) in [
        ("subscribers", vec![vec!["Zed", "a-b"], vec!["a.b", "ab"], vec!["alice", "bob"]]),
        ("peers", vec![vec!["partner", "scscf"], vec!["tas", "voicemail"]]),
    ] {
        let mut after = Some(String::new());
        for ids in expected {
            let page = lab.get(&format!("/v1/{collection}?limit=2{}", after.unwrap())).await.json;
            assert_eq!(
                page["items"]
                    .as_array()
                    .unwrap()
                    .iter()
                    .map(|item| &item["id"])
                    .collect::<Vec<_>>(),
                ids
            );
            after = page["next"].as_str().map(|next| format!("&after={next}"));
        }
        assert_eq!(after, None);
    }
}

#[tokio::test]
async fn etags_guard_against_lost_updates() {
    let lab = Lab::start().await;
    let carol = |number| {
        format!(
            "{{msisdns: ['{number}'], public_identities: [{{uri: 'sip:c@h', service_profile: basic}}]}}"
        )
    };
    for (path, first, second) in [
        ("/v1/subscribers/carol", carol(1), carol(2)),
        ("/v1/filter-sets/extra", "number: 2".into(), "number: 3".into()),
    ] {
        lab.send("PUT", path, &[("if-match", "*")], &*first).await.assert_problem(412, "");
        let created = lab.send("PUT", path, &[("if-none-match", "*")], &*first).await;
        assert_eq!(created.status, 201);
        let stale = [("if-match", created.header("etag"))];
        assert_eq!(lab.send("GET", path, &[("if-none-match", stale[0].1)], "").await.status, 304);
        let changed = lab.send("PUT", path, &stale, &*second).await;
        assert_eq!(changed.status, 200);
        for method in ["PUT", "PATCH", "DELETE"] {
            lab.send(method, path, &stale, &*first).await.assert_problem(412, "");
        }
        assert_eq!(
            lab.send("DELETE", path, &[("if-match", changed.header("etag"))], "").await.status,
            204
        );
        assert_ne!(lab.ok("PUT", path, &first).await.header("etag"), stale[0].1);
    }
    let before = lab.get("/v1/subscribers/bob").await;
    lab.register_quietly(BOB, 600, "").await;
    assert_eq!(lab.get("/v1/subscribers/bob").await.header("etag"), before.header("etag"));
}

#[tokio::test]
async fn concurrent_patches_all_take_effect() {
    let lab = Lab::start().await;
    let kind = [("content-type", "application/json-patch+json")];
    let patches = (1..=64).map(|n| {
        let steps = json!([{ "op": "add", "path": "/msisdns/-", "value": n.to_string() }]);
        lab.send("PATCH", "/v1/subscribers/alice", &kind, steps.to_string())
    });
    assert!(
        futures_util::future::join_all(patches).await.iter().all(|answer| answer.status == 200)
    );
    assert_eq!(
        lab.get("/v1/subscribers/alice").await.json["msisdns"].as_array().unwrap().len(),
        65
    );
}

#[tokio::test]
async fn repository_data_is_the_content_of_service_data() {
    let lab = Lab::start().await;
    let path = "/v1/identities/tel%3A%2B15550100/repository-data/a%2Fb";
    lab.get(path).await.assert_problem(404, "");
    let created = lab.call("PUT", path, "<?xml version='1.0'?>\n<a  b='1'>&amp;</a>").await;
    assert_eq!((created.status, created.header("sequence-number")), (201, "0"));
    for broken in ["<a>", "</ServiceData>", "<!DOCTYPE a [<!ENTITY e 'x'>]><a>&e;</a>"] {
        lab.call("PUT", path, broken).await.assert_problem(400, "");
    }
    lab.call("PUT", path, &"<a/>".repeat(20_000)).await.assert_problem(413, "");
    lab.send("PUT", path, &[("if-match", "\"0\"")], "<b/>").await.assert_problem(412, "");
    let read = lab.get(path).await;
    assert_eq!((&*read.text, read.header("etag")), ("<a  b='1'>&amp;</a>", created.header("etag")));
    assert_eq!(lab.identity(ALICE_TEL).await["repository_data"], json!(["a/b"]));
    assert_eq!(lab.ok("PUT", path, "<b/>").await.header("sequence-number"), "1");
    lab.ok("DELETE", path, "").await;
    lab.call("DELETE", path, "").await.assert_problem(404, "");

    let derived = format!("/v1/identities/{ALICE}/repository-data/scim-profile");
    assert!(lab.get(&derived).await.text.starts_with("<SCIMServiceProfile>"));
    lab.call("PUT", &derived, "<a/>").await.assert_problem(409, "service_indication");
}

#[tokio::test]
async fn explain_gives_the_reasons() {
    let lab = Lab::start().await;
    let explain = async |question: serde_json::Value| {
        lab.ok("POST", "/v1/explain", &question.to_string()).await.json
    };
    let request = "INVITE sip:bob@h SIP/2.0\nRoute: <sip:a;lr>, <sip:b;service=no_orig>";
    let answer = explain(json!({ "identity": ALICE, "request": request })).await;
    assert_eq!(answer["criteria"][1]["matched"], false);
    assert_eq!(
        answer["criteria"][1]["reasons"],
        json!([r#"header "Route" has "service=no_orig": yes"#])
    );
    assert_eq!(answer["criteria"][3]["priority"], 100);

    let call = json!({ "identity": ALICE, "request": request, "session_case": "terminating", "call_state": "attempt" });
    assert_eq!(
        explain(call.clone()).await["scim_criteria"][3]["reasons"],
        json!(["calendar is busy_unavailable: no"])
    );
    lab.ok("PUT", &format!("/v1/identities/{ALICE}/calendar"), r#"{"state": "busy_unavailable"}"#)
        .await;
    assert_eq!(explain(call).await["scim_criteria"][3]["matched"], true);
}

#[tokio::test]
async fn a_json_patch_can_replace_and_remove_secrets() {
    let lab = Lab::start().await;
    let steps = json!([
        { "op": "replace", "path": "/private_identities/0/password", "value": "new" },
        { "op": "remove", "path": "/private_identities/0/aka" },
    ]);
    let kind = [("content-type", "application/json-patch+json")];
    let answer = lab.send("PATCH", "/v1/subscribers/bob", &kind, steps.to_string()).await;
    assert_eq!((answer.status, answer.json["private_identities"][0].get("aka")), (200, None));
}

#[tokio::test]
async fn deep_nesting_is_refused_in_every_form() {
    let lab = Lab::start().await;
    let chain = |depth| format!("{}{{}}{}", r#"{"not": "#.repeat(depth), "}".repeat(depth));
    let path = "/v1/service-profiles/business";
    for depth in [40, 55, 95, 5000] {
        let trigger = chain(depth).replace("{}", r#"{"method": "A"}"#);
        let body = format!(
            r#"{{"filter_criteria": [{{"priority": 1, "server": "sip:h", "trigger": {trigger}}}]}}"#
        );
        for (method, body) in
            [("PUT", body.clone()), ("PATCH", body.clone()), ("PUT", format!("# YAML\n{body}"))]
        {
            assert!(matches!(lab.call(method, path, &body).await.status, 400 | 422));
        }
    }
    let deepest = format!("{}{{method: A}}{}", "{all: [".repeat(23), "]}".repeat(23));
    let criteria = format!("[{{priority: 1, servers: ['sip:h'], trigger: {deepest}}}]");
    lab.apply(&format!("service_profiles: [{{id: deep, scim: {{filter_criteria: {criteria}}}}}]"))
        .await;
    let steps = (0..40).map(|n| {
        let place = format!("/filter_criteria/0/trigger{}", "/not".repeat(50 * n));
        format!(r#"{{"op": "add", "path": "{place}", "value": {}}}"#, chain(50))
    });
    let kind = [("content-type", "application/json-patch+json")];
    let answer =
        lab.send("PATCH", path, &kind, format!("[{}]", steps.collect::<Vec<_>>().join(","))).await;
    assert_eq!(answer.status, 422);
}
