//! A row that cannot be read or written harms nothing but its own object.

use regent::diameter::ResultCode;
use serde_json::json;

use crate::support::{
    cx::{self, AS_ALICE, AS_BOB, Cscf},
    sh::{item, reference, repository},
    sim::K,
    *,
};

/// The node starts again, so that it has nothing cached.
async fn damage(lab: &mut Lab, statement: &str) {
    lab.stop().await;
    lab.sql(statement).await.unwrap();
    lab.resume().await.unwrap();
}

/// The kind and id of each finding.
async fn damaged(lab: &Lab, route: &str) -> Vec<String> {
    let all = lab.ok("GET", route, "").await.json["damaged"].as_array().unwrap().clone();
    all.iter()
        .map(|finding| format!("{} {}", finding["kind"], finding["id"]).replace('"', ""))
        .collect()
}

#[tokio::test]
async fn a_damaged_registration_is_named_and_left_out_and_a_put_mends_it() {
    let mut lab = Lab::start().await;
    assert_eq!(damaged(&lab, "/v1/check").await, [""; 0]);
    lab.register_quietly(BOB, 600, "").await;
    damage(&mut lab, "UPDATE registrations SET document = '{}', due_at = 1").await;
    lab.advance(1.0).await;
    assert_eq!(damaged(&lab, "/v1/overview").await, ["subscriber bob"]);
    assert_eq!(damaged(&lab, "/v1/check").await, ["subscriber bob"]);
    for route in ["/v1/export?secrets=true", "/v1/backup", "/v1/subscribers", "/v1/subscribers/bob"]
    {
        let answer = lab.ok("GET", route, "").await;
        assert!(
            answer
                .header("regent-warning")
                .starts_with("subscriber bob is damaged: a row in registrations"),
            "{route}"
        );
        assert!(answer.text.contains(cx::BOB_ID), "{route}");
    }
    lab.get(&format!("/v1/identities/{BOB}"))
        .await
        .assert_refused(500, "subscriber bob is damaged");
    let mut cscf = Cscf::connect(&lab, "scscf").await;
    cx::assert_refused(&cscf.sar(AS_BOB, 1).await, ResultCode::UNABLE_TO_COMPLY, "damaged");
    assert_eq!(lab.get("/readyz").await.status, 200);

    let bob = lab.get("/v1/subscribers/bob").await;
    assert_eq!(
        lab.send(
            "PUT",
            "/v1/subscribers/bob",
            &[("if-match", bob.header("etag"))],
            bob.text.clone()
        )
        .await
        .status,
        200
    );
    assert_eq!(
        [damaged(&lab, "/v1/overview").await, damaged(&lab, "/v1/check").await],
        [[""; 0]; 2]
    );
    assert_eq!(
        (lab.state(BOB).await.as_str(), cscf.next_sqn(AS_BOB).await),
        ("not_registered", 32)
    );
}

#[tokio::test]
async fn a_subscriber_whose_own_row_is_damaged_keeps_its_keys_and_data_through_a_put() {
    let mut lab = Lab::start().await;
    lab.scim("tas").await.update(ALICE, &item("x", 0, Some("<a/>"))).await;
    let alice = lab.get("/v1/subscribers/alice").await.text;
    damage(&mut lab, "UPDATE subscribers SET document = 'x' WHERE id = 'alice'").await;
    lab.get("/v1/subscribers/alice").await.assert_refused(500, "replace or delete it");
    assert_eq!(lab.get("/v1/subscribers?limit=1").await.json["items"][0]["id"], "bob");
    assert_eq!(lab.exported().await["subscribers"].as_array().unwrap().len(), 1);
    assert_eq!(lab.import("skip_invalid=true", "id,impi,impu,password\nalice,alice@ims.example.org,sip:alice@ims.example.org,p\nc,c,sip:c@x,p\n").await.counts(), [1, 0, 0, 1]);
    assert_eq!(lab.call("PUT", "/v1/subscribers/alice", &alice).await.status, 200);
    assert_eq!(lab.revealed("alice").await["private_identities"][0]["password"], "secret");
    assert!(lab.scim("tas").await.pull(ALICE, &repository("x")).await.unwrap().contains("<a/>"));
    assert_eq!(damaged(&lab, "/v1/check").await, [""; 0]);
}

#[tokio::test]
async fn a_subscriber_can_be_deleted_whichever_of_its_rows_is_damaged() {
    let mut lab = Lab::start().await;
    lab.ok("DELETE", "/v1/subscribers/alice", "").await;
    let bob = lab.revealed("bob").await;
    for table in
        ["subscribers", "credentials", "repository_data", "registrations", "sh_subscriptions"]
    {
        let mut tas = lab.scim("tas").await;
        lab.register_quietly(BOB, 600, "").await;
        tas.update(BOB, &item("x", 0, Some("<a/>"))).await;
        tas.subscribe(BOB, &[reference(11)]).await;
        drop(tas);
        damage(&mut lab, &format!("UPDATE {table} SET document = '['")).await;
        assert_eq!(damaged(&lab, "/v1/check").await, ["subscriber bob"], "{table}");
        lab.ok("DELETE", "/v1/subscribers/bob", "").await;
        assert_eq!(damaged(&lab, "/v1/check").await, [""; 0], "{table}");
        assert_eq!(lab.call("PUT", "/v1/subscribers/bob", &bob.to_string()).await.status, 201);
    }
}

#[tokio::test]
async fn the_check_finds_secrets_that_do_not_open_and_names_that_do_not_match() {
    let mut lab = Lab::start().await;
    let [alice, bob] = [lab.revealed("alice").await, lab.revealed("bob").await];
    lab.sql("DELETE FROM msisdns WHERE subscriber_id = 'alice'").await.unwrap();
    damage(&mut lab, r#"UPDATE credentials SET document = replace(document, '"sealed":"', '"sealed":"00') WHERE subscriber_id = 'bob'"#).await;
    assert_eq!(damaged(&lab, "/v1/check").await, ["subscriber alice", "subscriber bob"]);
    assert!(
        lab.get("/v1/export?secrets=true")
            .await
            .header("regent-warning")
            .contains("cannot be decrypted")
    );
    lab.call("PATCH", "/v1/subscribers/bob", "{}")
        .await
        .assert_problem(422, "private_identities[0].aka.k");
    lab.apply(&json!({"subscribers": [alice, bob]}).to_string()).await;
    assert_eq!(damaged(&lab, "/v1/check").await, [""; 0]);
    assert_eq!(lab.revealed("bob").await["private_identities"][0]["aka"]["k"], K);
}

#[tokio::test]
async fn a_node_starts_with_a_damaged_catalog_and_its_backup_can_be_restored() {
    let mut lab = Lab::start().await;
    lab.ok("POST", "/v1/tokens", "{name: ci, access: read_only}").await;
    let whole = lab.exported().await;
    for table in [
        "tokens",
        "filter_sets",
        "peers WHERE id = 'partner'",
        "service_profiles WHERE id = 'business'",
    ] {
        let (table, which) = table.split_once(' ').unwrap_or((table, ""));
        damage(&mut lab, &format!("UPDATE {table} SET document = '' {which}")).await;
    }
    let found = damaged(&lab, "/v1/overview").await;
    assert_eq!((found.len(), &found), (4, &damaged(&lab, "/v1/check").await));
    lab.get("/v1/peers/partner").await.assert_refused(500, "peer partner is damaged");
    assert!(
        lab.get("/v1/tokens").await.header("regent-warning").starts_with("token ci is damaged")
    );
    let backup = lab.get("/v1/backup").await;
    assert_eq!(backup.headers.get_all("regent-warning").iter().count(), 4);

    lab.ok("DELETE", "/v1/tokens/ci", "").await;
    lab.ok("DELETE", "/v1/peers/partner", "").await;
    assert_eq!(lab.apply(&whole.to_string()).await["updated"].as_array().unwrap().len(), 2);
    assert_eq!(
        [damaged(&lab, "/v1/overview").await, damaged(&lab, "/v1/check").await],
        [[""; 0]; 2]
    );
    assert_eq!(lab.exported().await, whole);
    let restored = lab.send("POST", "/v1/restore?replace=true", &[], backup.text).await;
    assert_eq!(restored.json["subscribers"], 2);
    assert_eq!(restored.headers.get_all("regent-warning").iter().count(), 4);
    assert_eq!(damaged(&lab, "/v1/check").await, found[2..]);
    let sar = Cscf::connect(&lab, "scscf").await.sar(AS_ALICE, 1).await;
    cx::assert_refused(&sar, ResultCode::UNABLE_TO_COMPLY, "damaged");
}

#[tokio::test]
async fn a_damaged_peer_keeps_its_subscriptions_and_what_it_is_owed() {
    let mut lab = Lab::start().await;
    let tas = lab.get("/v1/peers/tas").await.text;
    lab.scim("tas").await.subscribe(BOB, &[reference(11)]).await;
    damage(&mut lab, "UPDATE peers SET document = '' WHERE id = 'tas'").await;
    lab.register_quietly(BOB, 600, "").await;
    lab.advance(1.0).await;
    lab.ok("PUT", "/v1/peers/tas", &tas).await;
    let mut tas = lab.scim("tas").await;
    lab.advance(30.0).await;
    assert_eq!(texts(&tas.notified().await, "IMSUserState"), ["1"]);
}

#[tokio::test]
async fn nobody_is_served_without_the_criteria_of_a_damaged_profile() {
    nobody_is_served_without("service_profiles").await;
}

#[tokio::test]
async fn nobody_is_served_without_the_criteria_of_a_damaged_set() {
    nobody_is_served_without("filter_sets").await;
}

async fn nobody_is_served_without(table: &str) {
    let mut lab = Lab::start().await;
    let whole = lab.exported().await;
    damage(&mut lab, &format!("UPDATE {table} SET document = ''")).await;
    let mut cscf = Cscf::connect(&lab, "scscf").await;
    cx::assert_refused(&cscf.sar(AS_ALICE, 1).await, ResultCode::UNABLE_TO_COMPLY, "damaged");
    let alice = whole["subscribers"][0].to_string();
    lab.call("PUT", "/v1/subscribers/alice", &alice).await.assert_refused(409, "is damaged");
    lab.apply(&whole.to_string()).await;
    assert_eq!(texts(&cscf.assign(AS_ALICE, 1).await, "Priority").len(), 8);
}

#[tokio::test]
async fn an_object_that_is_damaged_under_a_running_node_is_mended_from_its_memory() {
    let lab = Lab::start().await;
    let (path, whole) = ("/v1/service-profiles/business", lab.exported().await);
    lab.sql("UPDATE service_profiles SET document = '' WHERE id = 'business'").await.unwrap();
    assert_eq!(damaged(&lab, "/v1/check").await, ["service_profile business"]);
    assert_eq!(damaged(&lab, "/v1/overview").await, ["service_profile business"]);
    assert_eq!(lab.exported().await, whole);
    lab.ok("PUT", path, &lab.get(path).await.text).await;
    assert_eq!(damaged(&lab, "/v1/check").await, [""; 0]);
}

#[tokio::test]
async fn timers_go_on_once_their_subscriber_is_whole_again() {
    let mut lab = Lab::start().await;
    lab.register_quietly(BOB, 600, "").await;
    let whole = lab.exported().await;
    damage(&mut lab, "UPDATE service_profiles SET document = ''").await;
    lab.advance(601.0).await;
    lab.apply(&whole.to_string()).await;
    lab.advance(1.0).await;
    assert_eq!(lab.state(BOB).await, "not_registered");
}

#[tokio::test]
async fn the_sqn_of_a_deleted_subscriber_is_remembered_though_its_own_row_was_damaged() {
    let (mut lab, mut cscf) = Cscf::start().await;
    let backup = lab.get("/v1/backup").await.text;
    assert_eq!(cscf.next_sqn(AS_BOB).await, 32);
    drop(cscf);
    damage(&mut lab, "UPDATE subscribers SET document = '' WHERE id = 'bob'").await;
    lab.ok("DELETE", "/v1/subscribers/bob", "").await;
    lab.ok("POST", "/v1/restore?replace=true", &backup).await;
    assert_eq!(Cscf::connect(&lab, "scscf").await.next_sqn(AS_BOB).await, 64);
}

#[tokio::test]
async fn a_damaged_delivery_or_record_is_passed_over() {
    let mut lab = Lab::start().await;
    lab.scim("tas").await.subscribe(BOB, &[reference(11)]).await;
    lab.register_quietly(BOB, 600, "").await;
    lab.register_quietly(BOB, 0, "").await;
    lab.sql("INSERT INTO call_detail_records VALUES ('ffff', '', '')").await.unwrap();
    lab.sql("UPDATE history SET document = '' WHERE object_id = 'alice'").await.unwrap();
    lab.advance(0.2).await;
    lab.sql("UPDATE change_log SET entries = '' WHERE number = 1").await.unwrap();
    damage(
        &mut lab,
        "UPDATE deliveries SET document = '' WHERE version = (SELECT min(version) FROM deliveries)",
    )
    .await;
    assert_eq!(texts(&lab.scim("tas").await.notified().await, "IMSUserState"), ["0"]);
    assert_eq!(lab.get("/v1/call-records").await.json["items"], json!([]));
    assert_eq!(lab.get("/v1/subscribers/alice/history").await.json["items"], json!([]));
    let mut events = lab.stream("/v1/events?after=0", &[]).await;
    assert_eq!(
        (events.next().await.unwrap().1, events.next().await.unwrap().0),
        (json!({"after": 0}), "10".into())
    );
    assert!(damaged(&lab, "/v1/overview").await.contains(&"delivery bob".into()));
    lab.advance(0.2).await;
    assert_eq!(
        damaged(&lab, "/v1/check").await,
        ["history_entry 1 of subscriber alice", "call_record ffff", "change_log_entry 9"]
    );
}

#[tokio::test]
async fn data_that_the_database_refuses_is_no_outage_and_fails_no_other_change() {
    let lab = Lab::start().await;
    lab.sql("CREATE UNIQUE INDEX planted ON repository_data (service_indication)").await.unwrap();
    let rows: String = (0..16).map(|n| format!("u{n},u{n},sip:u{n}@x,p\n")).collect();
    lab.import("", format!("id,impi,impu,password\n{rows}")).await.counts();
    let path = |n: usize| {
        format!(
            "/v1/identities/sip:u{n}@x/repository-data/{}",
            if n.is_multiple_of(4) { 0 } else { n }
        )
    };
    lab.ok("PUT", &path(0), "<a/>").await;
    let answers = futures_util::future::join_all(
        (1..16).map(async |n| lab.call("PUT", &path(n), "<a/>").await.status),
    )
    .await;
    assert_eq!(answers, Vec::from_iter((1..16).map(|n| if n % 4 == 0 { 409 } else { answers[0] })));
    assert!(answers[0] < 300 && lab.get("/readyz").await.status == 200);

    lab.sql("CREATE UNIQUE INDEX planted_too ON call_detail_records (icid)").await.unwrap();
    for icid in ["twice", "twice", "once"] {
        lab.scscf
            .begin("INVITE", BOB, &format!("P-Charging-Vector: icid-value={icid}\n"), "")
            .await;
    }
    lab.advance(0.2).await;
    assert_eq!(
        lab.sql("SELECT icid FROM call_detail_records ORDER BY icid").await.unwrap(),
        ["once", "twice"]
    );
}

#[tokio::test]
async fn a_revert_erases_no_damaged_keys_and_warns_of_a_lost_sqn() {
    let (mut lab, path) = (Lab::start().await, "/v1/subscribers/bob/revert");
    let changed = lab.ok("PATCH", "/v1/subscribers/bob", "msisdns: []").await;
    let latest = format!("revision: {}", changed.header("etag").trim_matches('"'));
    damage(&mut lab, "UPDATE credentials SET document = '' WHERE subscriber_id = 'bob'").await;
    lab.call("POST", path, &latest).await.assert_refused(422, "keys of that revision are damaged");
    let report = lab.ok("POST", path, "revision: 1").await.json;
    assert_eq!(report["warnings"][0]["field"], "private_identities[0].aka.sqn");
    assert_eq!(lab.revealed("bob").await["private_identities"][0]["aka"]["k"], K);
    lab.call("POST", path, &latest).await.assert_refused(422, "keys of that revision are damaged");
}

#[tokio::test]
async fn a_revert_to_the_damaged_state_says_so_and_the_command_removes_the_subscriber() {
    let mut lab = Lab::start().await;
    damage(&mut lab, "UPDATE subscribers SET document = '' WHERE id = 'bob'").await;
    lab.call("POST", "/v1/subscribers/bob/revert", "revision: 1")
        .await
        .assert_refused(422, "at 1 is damaged");
    let (url, directory) =
        (format!("http://{}", lab.node().address("http").unwrap()), tempfile::tempdir().unwrap());
    let words = ["subscriber", "remove", "bob", "--url", &url, "--token", lab.node().admin_token()];
    let mut command = binary::regent(directory.path(), &words);
    let output = tokio::task::spawn_blocking(move || command.output()).await.unwrap().unwrap();
    assert_eq!(String::from_utf8_lossy(&output.stdout), "deleted subscriber bob\n");
    assert_eq!(damaged(&lab, "/v1/check").await, [""; 0]);
}
