//! Many steps and patches in one commit, and `prune` for some kinds.

use serde_json::{Value, json};

use crate::{
    steps::{NEW_IMSI, NEW_K, attach, each, new_sim, step, stock_new_sim},
    support::{cx::CAROL, phone::Phone, *},
};

async fn batch(lab: &Lab, operations: &str) -> Answer {
    lab.call("POST", "/v1/batch", &format!("operations: [{operations}]")).await
}

async fn updated(lab: &Lab, operations: &str) -> Value {
    let answer = batch(lab, operations).await;
    assert_eq!(answer.status, 200, "{}", answer.text);
    each(&answer.json["updated"], "id")
}

#[tokio::test]
async fn one_operation_that_fails_is_named_and_holds_back_the_others() {
    let lab = Lab::start().await;
    let before = lab.exported().await;
    for (rest, status, field) in [
        ("plan: {service_profile: gold}", 422, ".service_profile"),
        ("renumber: {to: '15550100'}", 409, ".public_identities[2].uri"),
        ("suspend: {}, resume: {}", 422, ""),
        ("condition: {}", 422, ""),
        ("patch: {id: robert}", 422, ".id"),
        ("suspend: {}, condition: {revision: 99}", 412, ".condition.revision"),
        ("suspend: {}, condition: {status: suspended}", 412, ".condition.status"),
        ("delete: {}, condition: {service_profile: business}", 412, ".condition.service_profile"),
    ] {
        let operations =
            format!("{{subscriber: alice, suspend: {{}}}}, {{subscriber: bob, {rest}}}");
        batch(&lab, &operations).await.assert_problem(status, &format!("operations[1]{field}"));
        assert_eq!(lab.exported().await, before, "{rest}");
    }
}

#[tokio::test]
async fn a_plan_change_neither_lifts_a_barring_nor_revives_a_deleted_user() {
    let lab = Lab::start().await;
    let read = lab.get("/v1/subscribers/alice").await;
    let bar = "json_patch: [{op: replace, path: /public_identities/1/barred, value: true}]";
    updated(&lab, &format!("{{subscriber: alice, {bar}}}, {{subscriber: alice, suspend: {{}}}}"))
        .await;
    lab.ok("DELETE", "/v1/subscribers/bob", "").await;

    let plan = "{subscriber: alice, plan: {service_profile: basic}}";
    for action in ["plan: {service_profile: basic}", "resume: {}", "patch: {msisdns: ['1']}"] {
        let both = format!("{plan}, {{subscriber: bob, {action}}}");
        batch(&lab, &both).await.assert_problem(404, "operations[1]");
    }
    let on = |seen: &Answer| {
        let revision = seen.header("etag").trim_matches('"');
        plan.replace("alice,", &format!("alice, condition: {{revision: {revision}}},"))
    };
    assert_eq!(batch(&lab, &on(&read)).await.status, 412);
    assert_eq!(updated(&lab, &on(&lab.get("/v1/subscribers/alice").await)).await, json!(["alice"]));
    let alice = lab.revealed("alice").await;
    assert_eq!(each(&alice["public_identities"], "service_profile"), json!(["basic", "basic"]));
    assert_eq!(each(&alice["public_identities"], "barred"), json!([false, true]));
    assert_eq!((&alice["status"], lab.revealed("bob").await), (&json!("suspended"), Value::Null));
}

#[tokio::test]
async fn the_operations_of_one_user_are_carried_out_in_order_as_one_revision() {
    let lab = Lab::start().await;
    let operations = format!(
        "{{subscriber: bob, suspend: {{}}}},
         {{subscriber: '15550101', renumber: {{to: '15550198'}}}},
         {{subscriber: '15550101', renumber: {{from: '15550198', to: '15550199'}}}},
         {{subscriber: bob, swap_sim: {}}},
         {{subscriber: bob, add_device: {{id: tablet, password: pw}}}},
         {{subscriber: bob, patch: {{charging: {{primary_ccf: 'aaa://ccf'}}}}}},
         {{subscriber: bob, condition: {{status: active}}, resume: {{}}}}",
        new_sim()
    );
    lab.ok("PUT", &format!("/v1/identities/{BOB}/repository-data/x"), "<a/>").await;
    let before = lab.exported().await;
    let dry =
        lab.ok("POST", "/v1/batch?dry_run=true", &format!("operations: [{operations}]")).await;
    assert!(dry.json["differences"].to_string().contains("15550199") && !dry.text.contains(NEW_K));
    assert_eq!(lab.exported().await, before);

    assert_eq!(updated(&lab, &operations).await, json!(["bob"]));
    let history = lab.get("/v1/subscribers/bob/history").await.json;
    assert_eq!(history["items"].as_array().unwrap().len(), 2);
    let new = "sip:+15550199@ims.example.org";
    lab.ok("GET", &format!("/v1/identities/{new}/repository-data/x"), "").await;
    assert_eq!(attach(&lab, NEW_IMSI, NEW_K).await, 200);
    Phone::new(&lab, new, "tablet", "pw").register("").await;

    let after_its_end = "{subscriber: bob, delete: {}}, {subscriber: bob, resume: {}}";
    batch(&lab, after_its_end).await.assert_problem(404, "operations[1]");
}

#[tokio::test]
async fn two_users_exchange_their_numbers_and_each_keeps_its_data() {
    let lab = Lab::start().await;
    let data = |uri| format!("/v1/identities/{uri}/repository-data/x");
    lab.ok("PUT", &data(ALICE_TEL), "<alice/>").await;
    lab.ok("PUT", &data("tel:+15550101"), "<bob/>").await;
    let exchange = "{subscriber: alice, renumber: {to: '15550101'}}, {subscriber: bob, renumber: {to: '15550100'}}";
    assert_eq!(updated(&lab, exchange).await, json!(["alice", "bob"]));
    assert!(lab.get(&data(ALICE_TEL)).await.text.contains("<bob/>"));
    assert!(lab.get(&data("tel:+15550101")).await.text.contains("<alice/>"));

    let inherit = "{subscriber: alice, renumber: {to: '15550100'}}, {subscriber: bob, delete: {}}";
    assert_eq!(each(&batch(&lab, inherit).await.json["deleted"], "id"), json!(["bob"]));
    assert!(lab.get(&data(ALICE_TEL)).await.text.contains("<alice/>"));
}

#[tokio::test]
async fn a_sim_in_stock_goes_to_one_user_only() {
    let lab = Lab::start().await;
    stock_new_sim(&lab).await;
    let sim = format!("imsi: '{NEW_IMSI}'");
    let twice = format!(
        "{{subscriber: bob, swap_sim: {{{sim}}}}}, {{subscriber: alice, add_device: {{{sim}}}}}"
    );
    batch(&lab, &twice).await.assert_problem(409, "operations[1].imsi");
    let (bob, alice) = tokio::join!(
        lab.call("POST", "/v1/subscribers/bob/swap-sim", &sim),
        lab.call("POST", "/v1/subscribers/alice/devices", &sim)
    );
    assert!(matches!((bob.status, alice.status), (200, 409) | (409, 200)), "{bob:?} {alice:?}");
    assert_eq!(attach(&lab, NEW_IMSI, NEW_K).await, 200);
}

#[tokio::test]
async fn a_step_and_a_batch_that_race_both_take_effect() {
    let lab = Lab::start().await;
    tokio::join!(
        updated(&lab, "{subscriber: bob, plan: {service_profile: business}}"),
        step(&lab, "bob/suspend", ""),
    );
    let bob = lab.revealed("bob").await;
    assert_eq!(bob["status"], "suspended");
    assert_eq!(bob["public_identities"][0]["service_profile"], "business");
}

#[tokio::test]
async fn a_large_batch_is_stored_whole_or_not_at_all() {
    const USERS: usize = 2500;
    let lab = Lab::start().await;
    let rows = String::from_iter((0..USERS).map(|n| format!("u{n},1555100{n:04},pw\n")));
    lab.import("profile=basic", format!("id,msisdn,password\n{rows}")).await.counts();
    let all =
        String::from_iter((0..USERS).map(|n| format!("{{subscriber: u{n}, suspend: {{}}}},")));
    let suspended = async || lab.get("/v1/subscribers?status=suspended&limit=1").await.json;
    let clash = format!("{all} {{subscriber: u999, renumber: {{to: '15550100'}}}}");
    batch(&lab, &clash).await.assert_refused(409, "alice");
    assert_eq!(suspended().await["items"], json!([]));

    assert_eq!(updated(&lab, &all).await.as_array().unwrap().len(), USERS);
    let active = lab.get("/v1/subscribers?status=active").await.json;
    assert_eq!(each(&active["items"], "id"), json!(["alice", "bob"]));
}

#[tokio::test]
async fn prune_deletes_only_the_kinds_that_it_names() {
    let lab = Lab::start().await;
    let before = lab.exported().await;
    let prune = async |kinds: &str, document: &str| {
        lab.call("POST", &format!("/v1/apply?prune={kinds}"), document).await
    };
    let peers = "peers: [{id: scscf, role: cscf}]";
    prune("peers,phones", peers).await.assert_problem(400, "prune");
    assert_eq!(prune("peers,service_profiles", peers).await.status, 409);
    let dry = prune("peers&dry_run=true", peers).await.json;
    assert_eq!(each(&dry["deleted"], "id"), json!(["partner", "tas", "voicemail"]));
    assert_eq!(lab.exported().await, before);

    assert_eq!(prune("peers", peers).await.json["deleted"], dry["deleted"]);
    assert_eq!(lab.exported().await["subscribers"], before["subscribers"]);
    let report = prune("subscribers", CAROL).await.json;
    assert_eq!(each(&report["deleted"], "id"), json!(["alice", "bob"]));
    let after = lab.exported().await;
    assert_eq!(each(&after["peers"], "id"), json!(["scscf"]));
    assert_eq!(after["service_profiles"], before["service_profiles"]);
}
