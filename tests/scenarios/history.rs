//! The history of provisioning changes, and going back in it.

use serde_json::{Value, json};

use crate::support::{
    cx::{AS_BOB, BOB_ID, Cscf},
    sh::{item, repository},
    sim::{K, OPC},
    *,
};

const DAY: f64 = 86_400.0;

async fn history(lab: &Lab, object: &str) -> Vec<Value> {
    lab.ok("GET", &format!("/v1/{object}/history"), "").await.json["items"]
        .as_array()
        .unwrap()
        .clone()
}

async fn revert(lab: &Lab, object: &str, revision: &Value) -> Answer {
    lab.call("POST", &format!("/v1/{object}/revert"), &json!({ "revision": revision }).to_string())
        .await
}

#[tokio::test]
async fn it_has_who_changed_which_values_and_no_secret_or_registration() {
    let (lab, mut cscf) = Cscf::start().await;
    let token =
        lab.ok("POST", "/v1/tokens", "{name: ci, access: read_write}").await.json["token"].clone();
    let bearer = format!("Bearer {}", token.as_str().unwrap());
    lab.register_quietly(BOB, 600, "").await;
    assert_eq!(cscf.next_sqn(AS_BOB).await, 32);
    let patch = json!([
        {"op": "add", "path": "/msisdns/-", "value": "15550199"},
        {"op": "add", "path": "/private_identities/0/password", "value": "hunter2"},
        {"op": "replace", "path": "/private_identities/0/aka/sqn", "value": 640},
    ]);
    let headers = [("authorization", &*bearer), ("content-type", "application/json-patch+json")];
    let changed = lab.send("PATCH", "/v1/subscribers/bob", &headers, patch.to_string()).await;
    assert_eq!(cscf.next_sqn(AS_BOB).await, 672);

    let items = history(&lab, "subscribers/bob").await;
    assert_eq!(Vec::from_iter(items.iter().map(|item| &item["action"])), ["created", "updated"]);
    assert_eq!(format!("\"{}\"", items[1]["revision"]), changed.header("etag"));
    assert_eq!(items[1]["cause"], json!({"by": "operator", "token": "ci"}));
    assert!(items[1]["at"].as_str().unwrap().ends_with('Z'));
    assert_eq!(
        items[1]["differences"],
        json!([
            {"field": "msisdns[1]", "before": null, "after": "15550199"},
            {"field": "private_identities[0].password", "before": null, "after": "changed"},
            {"field": "private_identities[0].aka.sqn", "before": 63, "after": 640},
        ])
    );
    let created = items[0]["differences"].as_array().unwrap();
    assert!(created.contains(&json!({"field": "msisdns", "before": null, "after": ["15550101"]})));
    assert!(created.contains(
        &json!({"field": "private_identities[0].aka.k", "before": null, "after": "changed"})
    ));
    let all =
        json!(items).to_string() + &lab.sql("SELECT document FROM history").await.unwrap().concat();
    assert!(!all.contains("hunter2") && !all.contains(K) && !all.contains(OPC));
}

#[tokio::test]
async fn each_collection_has_pages_of_it_and_goes_back() {
    let lab = Lab::start().await;
    lab.ok("PUT", "/v1/filter-sets/spare", "{number: 77, filter_criteria: []}").await;
    for (object, patches) in [
        ("peers/partner", ["trusted: true", "watch: all"]),
        ("service-profiles/business", ["scim: {rna_timer: 7}", "scim: {rna_timer: 8}"]),
        ("filter-sets/spare", ["number: 78", "number: 79"]),
        ("subscribers/alice", ["msisdns: ['1']", "msisdns: ['2']"]),
    ] {
        let (path, mut states) = (format!("/v1/{object}"), Vec::new());
        for patch in patches {
            states.push(lab.get(&path).await.json);
            lab.ok("PATCH", &path, patch).await;
        }
        let first = lab.get(&format!("{path}/history?limit=2")).await.json;
        let second = lab.get(&format!("{path}/history?limit=2&after={}", first["next"])).await.json;
        let items = history(&lab, object).await;
        assert_eq!(
            (&first["items"], &second),
            (&json!(items[..2]), &json!({"items": items[2..], "next": null}))
        );
        for (item, state) in items.iter().zip(&states) {
            assert_eq!(
                revert(&lab, object, &item["revision"]).await.json["updated"]
                    .as_array()
                    .unwrap()
                    .len(),
                1
            );
            assert_eq!(lab.get(&path).await.json, *state);
        }
        assert_eq!(history(&lab, object).await.len(), 5);
    }
}

#[tokio::test]
async fn a_revert_that_is_refused_or_a_dry_run_changes_nothing() {
    let lab = Lab::start().await;
    let (tag, path) = (lab.get("/v1/subscribers/alice").await, "/v1/subscribers/alice/revert");
    lab.ok("PATCH", "/v1/subscribers/alice", "msisdns: []").await;
    let (state, body) = (lab.exported().await, "revision: 1");
    let dry = lab.ok("POST", &format!("{path}?dry_run=true"), body).await.json;
    assert_eq!(
        (&dry["dry_run"], &dry["differences"][0]["after"]),
        (&json!(true), &tag.json["msisdns"][0])
    );
    assert_eq!(lab.send("POST", path, &[("if-match", tag.header("etag"))], body).await.status, 412);
    assert_eq!(lab.call("POST", &format!("{path}?dryrun=true"), body).await.status, 400);
    let present = lab.get("/v1/subscribers/alice").await;
    let present: u64 = present.header("etag").trim_matches('"').parse().unwrap();
    for revision in [0, present + 1, u64::MAX] {
        revert(&lab, "subscribers/alice", &json!(revision)).await.assert_problem(422, "revision");
    }
    assert_eq!(revert(&lab, "subscribers/nobody", &json!(1)).await.status, 404);
    assert_eq!(lab.get("/v1/peers/alice/history").await.status, 404);
    assert_eq!(lab.exported().await, state);
    lab.ok("PATCH", "/v1/subscribers/bob", &json!({"msisdns": tag.json["msisdns"]}).to_string())
        .await;
    lab.call("POST", path, body).await.assert_problem(409, "msisdns[0]");
}

#[tokio::test]
async fn a_deleted_subscriber_comes_back_with_its_keys_and_data_and_no_lower_sqn() {
    let (lab, mut cscf) = Cscf::start().await;
    let mut tas = lab.scim("tas").await;
    tas.update(BOB, &item("x", 0, Some("<a/>"))).await;
    assert_eq!(cscf.next_sqn(AS_BOB).await, 32);
    let mut bob = lab.revealed("bob").await;
    lab.ok("DELETE", "/v1/subscribers/bob", "").await;
    // Meanwhile the SIM serves someone else, who is deleted too.
    bob["id"] = json!("borrower");
    lab.ok("PUT", "/v1/subscribers/borrower", &bob.to_string()).await;
    assert_eq!(cscf.next_sqn(AS_BOB).await, 64);
    lab.ok("DELETE", "/v1/subscribers/borrower", "").await;

    let items = history(&lab, "subscribers/bob").await;
    assert_eq!(items[1]["action"], "deleted");
    assert!(
        items[1]["differences"]
            .as_array()
            .unwrap()
            .contains(&json!({"field": "id", "before": "bob", "after": null}))
    );
    revert(&lab, "subscribers/bob", &items[1]["revision"])
        .await
        .assert_refused(422, "revert to 1 to bring it back");
    assert_eq!(
        revert(&lab, "subscribers/bob", &items[0]["revision"]).await.json["created"][0]["id"],
        "bob"
    );
    let sim = lab.revealed("bob").await["private_identities"][0].clone();
    assert_eq!([&sim["id"], &sim["aka"]["k"], &sim["aka"]["opc"]], [BOB_ID, K, OPC]);
    assert_eq!(cscf.next_sqn(AS_BOB).await, 96);
    assert!(tas.pull(BOB, &repository("x")).await.unwrap().contains("<a/>"));
}

#[tokio::test]
async fn it_is_kept_for_its_own_time_and_an_old_object_can_still_be_brought_back() {
    let lab = Lab::with_flags(&["--history-days=10", "--change-log-length=1"]).await;
    lab.advance(9.0 * DAY).await;
    assert_eq!(history(&lab, "subscribers/bob").await.len(), 1);
    lab.advance(2.0 * DAY).await;
    while_time_passes(eventually(async || history(&lab, "subscribers/bob").await.is_empty())).await;
    lab.ok("DELETE", "/v1/subscribers/bob", "").await;
    assert_eq!(history(&lab, "subscribers/bob").await[0]["previous"], 1);
    revert(&lab, "subscribers/bob", &json!(0)).await.assert_refused(422, "it begins with 1");
    assert_eq!(revert(&lab, "subscribers/bob", &json!(1)).await.status, 200);
    assert_eq!(lab.revealed("bob").await["private_identities"][0]["aka"]["k"], K);
}

#[tokio::test]
async fn a_clock_that_jumps_a_year_deletes_no_records() {
    let mut lab = Lab::with_flags(&["--history-days=10"]).await;
    lab.scscf.begin("INVITE", BOB, "", "").await;
    lab.call_record().await;
    lab.stop().await;
    let counts = async |lab: &Lab| {
        let sql = "SELECT (SELECT count(*) FROM history) || ' ' || (SELECT count(*) FROM call_detail_records)";
        lab.sql(sql).await.unwrap().concat()
    };
    // To the node, its clock is a year ahead of all that is stored.
    let then =
        lab.sql("SELECT CAST(min(at) - 31536000000 AS TEXT) FROM history").await.unwrap().concat();
    lab.sql(&format!("UPDATE history SET at = {then}")).await.unwrap();
    lab.sql(&format!(
        "UPDATE call_detail_records SET id = '{:012x}000000000000'",
        then.parse::<i64>().unwrap()
    ))
    .await
    .unwrap();
    lab.sql(&format!("UPDATE meta SET value = '{then} 0' WHERE name = 'retention_time'"))
        .await
        .unwrap();
    lab.resume().await.unwrap();
    lab.advance(DAY).await;
    lab.advance(1.0).await;
    assert_eq!(counts(&lab).await, "9 1");
    // As if nodes had run with that clock for 30 days.
    lab.stop().await;
    lab.sql(&format!("UPDATE meta SET value = '{then} 2592000000' WHERE name = 'retention_time'"))
        .await
        .unwrap();
    lab.resume().await.unwrap();
    while_time_passes(eventually(async || counts(&lab).await == "0 0")).await;
}

#[tokio::test]
async fn a_backup_carries_the_history_and_the_call_records_to_another_key() {
    let (mut lab, directory) = (
        Lab::with_flags(&[&format!("--secret-key={}", "1".repeat(64))]).await,
        tempfile::tempdir().unwrap(),
    );
    lab.scscf.begin("INVITE", BOB, "", "").await;
    let record = lab.call_record().await;
    lab.ok("DELETE", "/v1/subscribers/bob", "").await;
    let (items, backup) =
        (history(&lab, "subscribers/bob").await, lab.get("/v1/backup").await.text);
    lab.stop().await;
    lab.flags = lab.flags_for_another_node(directory.path()).await;
    lab.resume().await.unwrap();
    assert_eq!(
        lab.send("POST", "/v1/restore", &[("regent-backup-key", &"1".repeat(64))], backup)
            .await
            .status,
        200
    );
    assert_eq!(
        (history(&lab, "subscribers/bob").await, lab.call_record().await),
        (items.clone(), record)
    );
    revert(&lab, "subscribers/bob", &items[0]["revision"]).await;
    assert_eq!(lab.revealed("bob").await["private_identities"][0]["aka"]["k"], K);
    assert!(
        history(&lab, "subscribers/bob").await[2]["revision"].as_i64()
            > items[1]["revision"].as_i64()
    );
}
