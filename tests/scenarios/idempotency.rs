//! A POST that is sent again with its Idempotency-Key.

use futures_util::future::join_all;
use regent::Node;

use crate::{
    nodes::another,
    steps::{new_sim, step},
    support::*,
};

const SUSPEND: &str = "/v1/subscribers/bob/suspend";
const DEVICES: &str = "/v1/subscribers/bob/devices";
const TABLET: &str = "{id: tablet, password: x}";
const TOKEN: &str = "{name: ci, access: read_write}";

async fn post(lab: &Lab, key: &str, path: &str, body: &str) -> Answer {
    lab.send("POST", path, &[("idempotency-key", key)], body).await
}

fn is_replayed(answer: &Answer) -> bool {
    answer.headers.contains_key("idempotent-replayed")
}

#[track_caller]
fn assert_replays(again: &Answer, first: &Answer) {
    assert!(first.status < 300 && !is_replayed(first), "{}", first.text);
    assert_eq!((again.status, &again.text, is_replayed(again)), (first.status, &first.text, true));
    for name in ["etag", "content-type", "location"] {
        assert_eq!(again.headers.get(name), first.headers.get(name));
    }
}

#[tokio::test]
async fn a_retry_gets_the_first_answer_and_changes_nothing_even_after_a_crash() {
    let mut lab = Lab::start().await;
    let requests = [
        ("/v1/subscribers/bob/swap-sim", &*new_sim()),
        (DEVICES, TABLET),
        ("/v1/subscribers/15550101/renumber", "to: '15550199'"),
        ("/v1/subscribers/bob/revert", "revision: 1"),
        ("/v1/batch", "operations: [{subscriber: alice, delete: {}}]"),
        ("/v1/apply", "service_profiles: [{id: gold}]"),
        ("/v1/import?profile=basic", "id,msisdn,password\ncarol,15550102,pw\n"),
        ("/v1/tokens", TOKEN),
    ];
    let mut answers = Vec::new();
    for (path, body) in requests {
        let first = post(&lab, path, path, body).await;
        assert_replays(&post(&lab, path, path, body).await, &first);
        answers.push(first);
    }
    for gone in ["subscribers/carol", "service-profiles/gold", "tokens/ci"] {
        lab.ok("DELETE", &format!("/v1/{gone}"), "").await;
    }
    let before = lab.exported().await;
    lab.crash().await;
    lab.resume().await.unwrap();
    for ((path, body), first) in requests.into_iter().zip(&answers) {
        assert_replays(&post(&lab, path, path, body).await, first);
    }
    assert_eq!(lab.exported().await, before);
    assert_eq!(lab.get("/v1/tokens").await.json["items"], serde_json::json!([]));
}

#[tokio::test]
async fn a_key_is_refused_for_another_request() {
    let lab = Lab::start().await;
    let import = "/v1/import?profile=basic";
    assert_eq!(post(&lab, "a", DEVICES, TABLET).await.status, 200);
    post(&lab, "b", import, "msisdn,password\n15550102,pw\n").await.counts();
    let before = lab.exported().await;
    for (key, path, body) in [
        ("a", DEVICES, "{id: watch, password: x}"),
        ("a", "/v1/subscribers/alice/devices", TABLET),
        ("b", import, "msisdn,password\n15550103,pw\n"),
        ("b", "/v1/import?profile=business", "msisdn,password\n15550102,pw\n"),
    ] {
        post(&lab, key, path, body).await.assert_problem(422, "Idempotency-Key");
    }
    post(&lab, &"k".repeat(256), SUSPEND, "").await.assert_problem(400, "Idempotency-Key");
    assert_eq!(lab.exported().await, before);
}

#[tokio::test]
async fn each_token_has_keys_of_its_own_and_a_kept_secret_is_not_readable() {
    let lab = Lab::start().await;
    let made = post(&lab, "a", "/v1/tokens", TOKEN).await;
    let secret = made.json["token"].as_str().unwrap();
    let headers = [("idempotency-key", "a"), ("authorization", &format!("Bearer {secret}"))];
    let first = lab.send("POST", SUSPEND, &headers, "").await;
    assert_eq!(first.json["status"], "suspended");
    assert_replays(&lab.send("POST", SUSPEND, &headers, "").await, &first);
    assert_replays(&post(&lab, "a", "/v1/tokens", TOKEN).await, &made);

    let stored = lab.sql("SELECT document FROM kept_answers").await.unwrap();
    assert!(stored.len() == 2 && !stored.concat().contains(secret), "{stored:?}");
    lab.ok("DELETE", "/v1/tokens/ci", "").await;
    assert_eq!(lab.send("POST", SUSPEND, &headers, "").await.status, 401);
}

#[tokio::test]
async fn a_request_that_changed_nothing_does_not_undo_a_later_change_when_it_is_retried() {
    let lab = Lab::start().await;
    for (path, body) in [
        ("/v1/subscribers/bob/resume", ""),
        ("/v1/batch", "operations: [{subscriber: bob, resume: {}}]"),
        ("/v1/apply", &format!(r#"{{"subscribers": [{}]}}"#, lab.revealed("bob").await)),
    ] {
        let first = post(&lab, path, path, body).await;
        step(&lab, "bob/suspend", "").await;
        assert_replays(&post(&lab, path, path, body).await, &first);
        assert_eq!(lab.revealed("bob").await["status"], "suspended");
        step(&lab, "bob/resume", "").await;
    }
}

#[tokio::test]
async fn neither_a_dry_run_nor_a_refusal_uses_a_key_up() {
    let lab = Lab::start().await;
    let (path, body) = ("/v1/subscribers/bob/plan", "service_profile: gold");
    assert_eq!(post(&lab, "a", path, body).await.status, 422);
    lab.apply("service_profiles: [{id: gold}]").await;
    assert_eq!(post(&lab, "a", &format!("{path}?dry_run=true"), body).await.status, 200);
    assert!(!is_replayed(&post(&lab, "a", path, body).await));
    assert_eq!(lab.revealed("bob").await["public_identities"][0]["service_profile"], "gold");
}

#[tokio::test]
async fn of_copies_that_come_together_one_is_carried_out() {
    let lab = Lab::start().await;
    for (path, body) in [(DEVICES, TABLET), ("/v1/tokens", TOKEN)] {
        let mut answers = join_all((0..8).map(|_| post(&lab, path, path, body))).await;
        answers.sort_by_key(is_replayed);
        answers[1..].iter().for_each(|again| assert_replays(again, &answers[0]));
    }
}

#[tokio::test]
#[ignore = "needs REGENT_TEST_POSTGRES"]
async fn copies_that_reach_two_nodes_get_one_answer() {
    let lab = Lab::start().await;
    let other = another(&lab).await;
    let client = reqwest::Client::builder().no_proxy().tls_certs_only([]).build().unwrap();
    let post_at = async |node: &Node, path: &str, body: &str| {
        let request = client.post(format!("http://{}{path}", node.address("http").unwrap()));
        let request = request.bearer_auth(node.admin_token()).header("idempotency-key", body);
        let response = within(request.body(body.to_owned()).send()).await.unwrap();
        let is_replayed = response.headers().contains_key("idempotent-replayed");
        (response.status().is_success(), is_replayed, response.text().await.unwrap())
    };
    for round in 0..8 {
        for (path, body) in [
            (DEVICES, format!("{{id: d{round}, password: x}}")),
            ("/v1/tokens", format!("{{name: t{round}, access: read_only}}")),
            ("/v1/subscribers/alice/renumber", format!("to: '1555020{round}'")),
        ] {
            let (here, there) =
                tokio::join!(post_at(lab.node(), path, &body), post_at(&other, path, &body));
            assert!(here.0 && there.0 && here.1 != there.1, "{here:?} {there:?}");
            assert_eq!(here.2, there.2);
        }
    }
}

#[tokio::test]
async fn any_write_takes_a_key_and_its_headers_count() {
    let lab = Lab::start().await;
    let (route, key) = ("/v1/subscribers/bob", ("idempotency-key", "k"));
    let first = lab.send("DELETE", route, &[key], "").await;
    let again = lab.send("DELETE", route, &[key], "").await;
    assert_eq!((again.status, is_replayed(&again)), (first.status, true));
    let other = lab.send("DELETE", route, &[key, ("if-match", "*")], "").await;
    other.assert_refused(422, "another request");
}
