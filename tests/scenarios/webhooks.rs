//! Events for programs: webhooks (Standard Webhooks 1.0.0), and the same events as a stream.

use serde_json::{Value, json};

use crate::{
    nodes::{another, beats},
    scopes::{ask, token},
    support::{
        brokered::Brokered,
        phone::Phone,
        sh::item,
        webhook::{HOOK, KEY, Receiver, secret},
        *,
    },
};

fn data_of(user: &str) -> String {
    format!("/v1/identities/{user}/repository-data/note")
}

/// Makes an event whose `json` is this number.
async fn write(lab: &Lab, user: &str, number: u32) {
    let kind = [("content-type", "application/json")];
    assert!(lab.send("PUT", &data_of(user), &kind, number.to_string()).await.status < 300);
}

async fn until_metric(lab: &Lab, line: &str) {
    eventually(async || lab.get("/metrics").await.text.lines().any(|one| one == line)).await;
    settle().await;
}

/// The clock may move only once the node has read an answer, or the request would time out.
async fn until_count(lab: &Lab, outcome: &str, count: u32) {
    let labels = format!(r#"{{webhook="crm",outcome="{outcome}"}}"#);
    until_metric(lab, &format!("regent_webhook_deliveries_total{labels} {count}")).await;
}

async fn status(lab: &Lab) -> Value {
    lab.ok("GET", "/v1/webhooks/crm/status", "").await.json
}

async fn until_all_are_accepted(lab: &Lab) {
    eventually(async || status(lab).await["waiting"] == 0).await;
    settle().await;
}

/// The first events that a query of the stream gives.
pub async fn streamed(
    lab: &Lab,
    query: &str,
    headers: &[(&str, &str)],
    count: usize,
) -> Vec<Value> {
    let (mut stream, mut all) = (lab.stream(&format!("/v1/events?{query}"), headers).await, vec![]);
    while all.len() < count {
        all.extend(
            stream.next().await.unwrap().1["events"].as_array().into_iter().flatten().cloned(),
        );
    }
    all
}

pub async fn position(lab: &Lab) -> String {
    settle().await;
    lab.get("/v1/webhooks").await.json["position"].to_string()
}

#[track_caller]
fn assert_event(event: &Value, kind: &str, values: Value) {
    assert_eq!(event["type"], kind, "{event}");
    event["timestamp"].as_str().unwrap().parse::<jiff::Timestamp>().unwrap();
    for (pointer, value) in values.as_object().unwrap() {
        assert_eq!(
            event["data"].pointer(&format!("/{pointer}")),
            Some(value),
            "{pointer}: {event}"
        );
    }
}

#[tokio::test]
async fn a_registration_is_told_from_its_start_to_its_end_but_not_its_refreshes() {
    let lab = Lab::start().await;
    lab.ok("PATCH", "/v1/service-profiles/business", "{filter_criteria: [], scim: null}").await;
    let mut receiver = Receiver::new(&lab, "registration").await;
    let (start, desk, mobile) = (position(&lab).await, Phone::alice(&lab), Phone::alice(&lab));
    for (phone, seconds) in
        [(&desk, 600), (&desk, 600), (&mobile, 600), (&desk, 0), (&mobile, 0), (&desk, 600)]
    {
        phone.register(&format!("Contact: {}\nExpires: {seconds}\n", phone.contact())).await;
    }
    let (desk, mobile, mut events) = (desk.agent.uri(), mobile.agent.uri(), Vec::new());
    for _ in 0..5 {
        events.push(receiver.accept().await);
    }
    until_all_are_accepted(&lab).await;
    lab.advance(700.0).await;
    events.push(receiver.accept().await);
    let expected = [
        (
            "started",
            json!({"subscriber": "alice", "identities": [ALICE, ALICE_TEL], "contacts": [desk]}),
        ),
        ("changed", json!({"contacts": [desk, mobile]})),
        ("changed", json!({"contacts": [mobile]})),
        (
            "ended",
            json!({"identities": [ALICE, ALICE_TEL], "contacts": [], "reason": "unregistered"}),
        ),
        ("started", json!({"contacts": [desk]})),
        ("ended", json!({"reason": "expired"})),
    ];
    for (event, (kind, values)) in events.iter().zip(expected) {
        assert_event(event, &format!("registration.{kind}"), values);
    }
    assert_eq!(streamed(&lab, &format!("after={start}"), &[], 6).await, events);
}

#[tokio::test]
async fn answered_and_missed_calls_are_told_with_their_records() {
    let brokered = Brokered::new("[]").await;
    let Brokered { lab, callee } = &brokered;
    let (mut receiver, start) = (Receiver::new(lab, "call").await, position(lab).await);
    let [caller, _] = brokered.connect("").await;
    lab.advance(1.0).await;
    let answered = receiver.accept().await;
    let values =
        json!({"subscriber": "alice", "call/callee": ALICE, "call/served_users/0/identity": ALICE});
    assert_event(&answered, "call.answered", values);
    caller.send("BYE", "").await;
    callee.respond(&callee.expect("BYE").await, 200, "").await;
    lab.scscf.expect("200").await;
    let record = lab.call_record().await;
    let ended = receiver.accept().await;
    assert_event(&ended, "call.ended", json!({"call": record, "call/ended_by": "caller"}));

    brokered.invite("").await;
    callee.respond(&callee.expect("INVITE").await, 486, "").await;
    lab.scscf.expect("486").await;
    lab.advance(1.0).await;
    let missed = receiver.accept().await;
    assert_event(
        &missed,
        "call.ended",
        json!({"subscriber": "alice", "call/status": 486, "call/answered_at": null}),
    );
    let query = format!("after={start}&events=call&subscriber=alice");
    assert_eq!(streamed(lab, &query, &[], 3).await, [answered, ended, missed]);
}

#[tokio::test]
async fn data_and_provisioning_are_told_with_their_values_and_the_stream_filters_them() {
    let lab = Lab::start().await;
    let (mut receiver, mut events) = (Receiver::new(&lab, "repository_data").await, Vec::new());
    let start = position(&lab).await;
    lab.ok("PATCH", HOOK, "events: [repository_data, provisioning]").await;
    let mut expect = async |kind: &str, values| {
        events.push(receiver.accept().await);
        assert_event(events.last().unwrap(), kind, values);
    };
    expect("provisioning.updated", json!({"kind": "webhook", "id": "crm"})).await;
    lab.scim("tas").await.update(ALICE, &item("note", 0, Some("<a>1</a>"))).await;
    let values = json!({"subscriber": "alice", "identities": [ALICE], "service_indication": "note",
        "sequence_number": 0, "xml": "<a>1</a>"});
    expect("repository_data.updated", values).await;
    write(&lab, ALICE, 7).await;
    expect("repository_data.updated", json!({"sequence_number": 1, "json": 7})).await;
    lab.ok("DELETE", &data_of(ALICE), "").await;
    expect("repository_data.deleted", json!({"service_indication": "note"})).await;

    // Neither a topic that it has not asked for nor a dry run reaches it.
    lab.register_quietly(BOB, 600, "").await;
    lab.ok("DELETE", "/v1/subscribers/bob?dry_run=true", "").await;
    lab.ok("POST", "/v1/subscribers/bob/suspend", "").await;
    let suspension = json!({"field": "status", "before": null, "after": "suspended"});
    let values = json!({"subscriber": "bob", "object/status": "suspended", "differences": [suspension], "cause/by": "operator"});
    expect("provisioning.updated", values).await;
    let carol = "{id: carol, private_identities: [{id: c, password: hunter2}],
        public_identities: [{uri: 'tel:+15550102', service_profile: basic}]}";
    let carol = lab.ok("PUT", "/v1/subscribers/carol", carol).await.json;
    expect("provisioning.created", json!({"kind": "subscriber", "id": "carol", "object": carol}))
        .await;
    lab.ok("PUT", &data_of("tel:+15550102"), &format!("<a>{}</a>", "x".repeat(20_000))).await;
    expect("repository_data.updated", json!({"subscriber": "carol", "truncated": true})).await;
    lab.ok("DELETE", "/v1/subscribers/carol", "").await;
    expect("provisioning.deleted", json!({"object": carol})).await;
    assert!(!json!(events).to_string().contains("hunter2"));

    for (filter, wanted) in [
        ("events=provisioning,repository_data", &[0, 1, 2, 3, 4, 5, 6, 7][..]),
        ("events=repository_data", &[1, 2, 3, 6]),
        ("subscriber=carol", &[5, 6, 7]),
        ("subscriber=carol&events=provisioning", &[5, 7]),
    ] {
        let found = streamed(&lab, &format!("after={start}&{filter}"), &[], wanted.len()).await;
        assert_eq!(found, Vec::from_iter(wanted.iter().map(|n| events[*n].clone())), "{filter}");
    }
    lab.get("/v1/events?events=calls").await.assert_problem(400, "events");
}

#[tokio::test]
async fn a_users_events_wait_for_its_first_while_another_user_goes_on() {
    let lab = Lab::start().await;
    let mut receiver = Receiver::new(&lab, "repository_data").await;
    for number in 1..=3 {
        write(&lab, ALICE, number).await;
    }
    assert_eq!(receiver.next().await.answer(503, &[])["data"]["json"], 1);
    until_count(&lab, "failed", 1).await;
    for number in 4..=5 {
        write(&lab, BOB, number).await;
        assert_eq!(receiver.accept().await["data"]["json"], number);
    }
    until_count(&lab, "delivered", 2).await;
    lab.advance(1.1).await;
    for number in 1..=3 {
        assert_eq!(receiver.accept().await["data"]["json"], number);
    }
}

#[tokio::test]
async fn an_event_is_tried_again_under_its_id_and_no_sooner_than_the_receiver_asks() {
    let lab = Lab::start().await;
    let mut receiver = Receiver::new(&lab, "repository_data").await;
    write(&lab, ALICE, 1).await;
    let mut post = receiver.next().await;
    let first = (post.id(), post.body.clone());
    // `next` would see the other path, if a redirect were followed.
    let answers = [
        (500, ("x", "y"), 1),
        (307, ("location", "/moved"), 2),
        (302, ("location", "/moved"), 4),
        (429, ("retry-after", "120"), 120),
    ];
    for (failures, (code, header, seconds)) in (1..).zip(answers) {
        let sent = post.time();
        post.answer(code, &[header]);
        until_count(&lab, "failed", failures).await;
        let shown = status(&lab).await;
        assert_eq!((&shown["waiting"], &shown["last_success_at"]), (&json!(1), &Value::Null));
        assert!(shown["last_failure"].as_str().unwrap().contains(&code.to_string()), "{shown}");
        lab.advance(f64::from(seconds) * 0.7).await;
        lab.advance(f64::from(seconds) * 0.3 + 0.1).await;
        post = receiver.next().await;
        assert_eq!((post.id(), post.body.clone()), first);
        assert!(post.time() - sent >= seconds.into(), "after {code}");
    }
    // Silence is a failure too.
    lab.advance(30.0).await;
    until_count(&lab, "failed", 5).await;
    lab.advance(17.0).await;
    let post = receiver.next().await;
    assert_eq!(post.id(), first.0);
    post.answer(200, &[]);
    until_all_are_accepted(&lab).await;
    assert!(status(&lab).await["last_success_at"].is_string());
    write(&lab, ALICE, 2).await;
    assert_ne!(receiver.next().await.id(), first.0);
}

#[tokio::test]
async fn an_event_is_given_up_at_410_or_after_three_days_and_the_next_follows() {
    let lab = Lab::start().await;
    let mut receiver = Receiver::new(&lab, "repository_data").await;
    write(&lab, ALICE, 1).await;
    write(&lab, ALICE, 2).await;
    assert_eq!(receiver.next().await.answer(410, &[])["data"]["json"], 1);
    for (failures, seconds) in [(1, 3.0 * 86_400.0 - 100.0), (2, 200.0)] {
        assert_eq!(receiver.next().await.answer(500, &[])["data"]["json"], 2);
        until_count(&lab, "failed", failures).await;
        lab.advance(seconds).await;
    }
    write(&lab, ALICE, 3).await;
    assert_eq!(receiver.next().await.answer(500, &[])["data"]["json"], 2);
    assert_eq!(receiver.accept().await["data"]["json"], 3);
    until_count(&lab, "given_up", 2).await;
}

#[tokio::test]
async fn what_was_not_accepted_before_a_crash_is_sent_after_it() {
    let mut lab = Lab::start().await;
    let mut receiver = Receiver::new(&lab, "repository_data").await;
    write(&lab, ALICE, 1).await;
    write(&lab, ALICE, 2).await;
    let unanswered = receiver.next().await;
    lab.crash().await;
    lab.resume().await.unwrap();
    let again = while_time_passes(receiver.next()).await;
    assert_eq!((again.id(), &again.body), (unanswered.id(), &unanswered.body));
    again.answer(204, &[]);
    assert_eq!(receiver.accept().await["data"]["json"], 2);
}

#[tokio::test]
#[ignore = "needs REGENT_TEST_POSTGRES"]
async fn a_survivor_posts_what_a_dead_node_owed_in_its_order() {
    let lab = Lab::start().await;
    let mut receiver = Receiver::new(&lab, "repository_data").await;
    let other = another(&lab).await;
    lab.call_at(&other, "PUT", &data_of(ALICE), "<a/>").await;
    let unanswered = receiver.next().await;
    write(&lab, ALICE, 2).await;
    beats(&lab, 4).await;
    assert!(receiver.posts.is_empty());
    drop(other);
    beats(&lab, 3).await;
    let again = receiver.next().await;
    assert_eq!((again.id(), &again.body), (unanswered.id(), &unanswered.body));
    again.answer(204, &[]);
    until_count(&lab, "delivered", 1).await;
    beats(&lab, 2).await;
    assert_eq!(receiver.accept().await["data"]["json"], 2);
}

#[tokio::test]
async fn past_its_share_a_webhook_is_told_of_a_gap_that_the_stream_fills() {
    let lab = Lab::with_flags(&["--max-deliveries=30"]).await;
    let mut receiver = Receiver::new(&lab, "repository_data").await;
    // More than the node may owe in all, and none is refused.
    write(&lab, ALICE, 1).await;
    let first = receiver.next().await;
    for number in 2..=4 {
        write(&lab, ALICE, number).await;
    }
    // The gap waits for no event, and comes again for what is left out while it is being read.
    let unanswered = receiver.next().await;
    for number in 5..=40 {
        write(&lab, ALICE, number).await;
    }
    let shown = status(&lab).await;
    assert_eq!((&shown["waiting"], &shown["has_gap"]), (&json!(3), &json!(true)));
    until_metric(&lab, r#"regent_webhook_backlog{webhook="crm"} 3"#).await;
    until_count(&lab, "left_out", 37).await;
    let gap = unanswered.answer(204, &[]);
    assert_eq!((&gap["type"], receiver.accept().await), (&json!("gap"), gap.clone()));
    assert_eq!(first.answer(204, &[])["data"]["json"], 1);
    for number in 2..=3 {
        assert_eq!(receiver.accept().await["data"]["json"], number);
    }
    let mut stream = lab
        .stream(&format!("/v1/events?after={}&events=repository_data", gap["data"]["after"]), &[])
        .await;
    let mut numbers = Vec::new();
    while numbers.last() != Some(&40) {
        numbers.extend(stream.next().await.unwrap().1["events"][0]["data"]["json"].as_u64());
    }
    assert!(numbers.ends_with(&Vec::from_iter(4..=40)), "{numbers:?}");

    eventually(async || status(&lab).await["has_gap"] == false).await;
    until_metric(&lab, r#"regent_webhook_backlog{webhook="crm"} 0"#).await;
    write(&lab, ALICE, 41).await;
    assert_eq!(receiver.accept().await["data"]["json"], 41);
}

#[tokio::test]
async fn one_large_commit_does_not_pass_a_webhooks_share() {
    let lab = Lab::with_flags(&["--max-deliveries=30"]).await;
    let _receiver = Receiver::new(&lab, "provisioning").await;
    let rows: String = (0..40).map(|number| format!("u{number},secret\n")).collect();
    lab.import("", format!("username,password\n{rows}")).await;
    let shown = status(&lab).await;
    assert_eq!((&shown["waiting"], &shown["has_gap"]), (&json!(3), &json!(true)));
    lab.register_quietly(BOB, 600, "").await;
}

#[tokio::test]
async fn a_deleted_webhook_is_owed_nothing() {
    let lab = Lab::start().await;
    let mut receiver = Receiver::new(&lab, "repository_data").await;
    write(&lab, ALICE, 1).await;
    write(&lab, ALICE, 2).await;
    receiver.next().await.answer(500, &[]);
    until_count(&lab, "failed", 1).await;
    lab.ok("DELETE", HOOK, "").await;
    until_metric(&lab, r#"regent_webhook_backlog{webhook="crm"} 0"#).await;
    assert_eq!(lab.get("/v1/webhooks/crm/status").await.status, 404);
    assert!(receiver.posts.is_empty());
}

async fn first_revision(lab: &Lab) -> String {
    let history = lab.ok("GET", "/v1/webhooks/crm/history", "").await.json;
    let revisions = history["items"].as_array().unwrap().iter().map(|one| one["revision"].as_u64());
    format!("revision: {}", revisions.flatten().min().unwrap())
}

#[tokio::test]
async fn only_the_admin_token_changes_a_webhook() {
    let lab = Lab::start().await;
    let url = Receiver::new(&lab, "call").await.url;
    lab.ok("PATCH", HOOK, "events: [registration]").await;
    let (writer, state) = (token(&lab, "writer", "access: read_write").await, lab.exported().await);
    let (new, other_secret) =
        (format!("{{id: new, url: '{url}'}}"), secret().replace("dGhp", "AAAA"));
    for (method, path, body) in [
        ("PUT", "/v1/webhooks/new", new.clone()),
        ("PUT", HOOK, format!("{{id: crm, url: '{url}2'}}")),
        ("PATCH", HOOK, format!("url: '{url}2'")),
        ("PATCH", HOOK, format!("secret: '{other_secret}'")),
        ("PATCH", HOOK, r#"[{"op": "add", "path": "/events/-", "value": "call"}]"#.into()),
        ("DELETE", HOOK, String::new()),
        ("POST", "/v1/webhooks/crm/revert", first_revision(&lab).await),
        ("POST", "/v1/apply", format!("webhooks: [{new}]")),
        ("POST", "/v1/apply?dry_run=true", format!("webhooks: [{new}]")),
        ("POST", "/v1/apply?prune=webhooks", "service_profiles: [{id: gold}]".into()),
        ("POST", "/v1/restore?replace=true", lab.get("/v1/backup").await.text),
    ] {
        let answer = ask(&lab, &writer, method, path, &body).await;
        assert_eq!(answer.status, 403, "{method} {path}: {}", answer.text);
    }
    let imported = ask(
        &lab,
        &writer,
        "POST",
        "/v1/import",
        &format!(r#"{{"webhooks": [{{"id": "new", "url": "{url}"}}]}}"#),
    )
    .await;
    assert!(imported.status >= 400, "{}", imported.text);
    // A pipeline can still apply what it has exported.
    let export = ask(&lab, &writer, "GET", "/v1/export", "").await.text;
    assert_eq!(ask(&lab, &writer, "POST", "/v1/apply?prune=true", &export).await.status, 200);
    assert_eq!(lab.exported().await, state);
}

#[tokio::test]
async fn the_secret_is_shown_only_in_the_admins_export_with_secrets() {
    let lab = Lab::start().await;
    let (start, mut receiver) = (position(&lab).await, Receiver::new(&lab, "call").await);
    let mut shown = vec![lab.ok("PATCH", HOOK, "events: [provisioning]").await.text];
    shown.push(receiver.accept().await.to_string());
    shown.push(json!(streamed(&lab, &format!("after={start}"), &[], 2).await).to_string());
    for path in [
        "webhooks",
        "webhooks/crm",
        "webhooks/crm/history",
        "export",
        "export?format=json",
        "backup",
    ] {
        shown.push(lab.ok("GET", &format!("/v1/{path}"), "").await.text);
    }
    let writer = token(&lab, "writer", "access: read_write").await;
    shown.push(ask(&lab, &writer, "GET", "/v1/export?secrets=true", "").await.text);
    assert!(shown.iter().all(|text| text.contains(&receiver.url)), "{shown:#?}");
    let mistyped = lab.call("PATCH", HOOK, &format!("secret: 'x{}'", secret())).await;
    mistyped.assert_problem(422, "secret");
    shown.extend([mistyped.text, lab.get("/v1/overview").await.text]);
    for text in shown {
        assert!(!text.contains(&secret()[6..]) && !text.contains(&hex::encode(KEY)), "{text}");
    }
    assert_eq!(lab.exported().await["webhooks"][0]["secret"], secret());
}

#[tokio::test]
async fn the_secret_survives_a_revert_a_new_key_and_a_restore() {
    let mut lab = Lab::start().await;
    let mut receiver = Receiver::new(&lab, "repository_data").await;
    let mut assert_signs = async |lab: &Lab, number| {
        write(lab, ALICE, number).await;
        assert_eq!(receiver.accept().await["data"]["json"], number);
        until_all_are_accepted(lab).await;
        // Until its acceptance is written, a backup has the event too.
        lab.advance(1.0).await;
    };
    let first = first_revision(&lab).await;
    lab.ok("PATCH", HOOK, "events: [call]").await;
    lab.ok("POST", "/v1/webhooks/crm/revert", &first).await;
    assert_signs(&lab, 1).await;

    lab.ok("DELETE", HOOK, "").await;
    lab.ok("POST", "/v1/webhooks/crm/revert", &first).await;
    assert_signs(&lab, 2).await;

    let directory = lab.flags.iter().find_map(|flag| flag.strip_prefix("--data-dir=")).unwrap();
    let (file, key) = (format!("{directory}/secret-key"), "3".repeat(64));
    std::fs::write(&file, std::fs::read_to_string(&file).unwrap() + &key).unwrap();
    lab.ok("POST", "/v1/rotate-key", "").await;
    lab.stop().await;
    std::fs::write(&file, &key).unwrap();
    lab.resume().await.unwrap();
    assert_signs(&lab, 3).await;

    let (backup, elsewhere) = (lab.get("/v1/backup").await.text, tempfile::tempdir().unwrap());
    lab.stop().await;
    lab.flags = lab.flags_for_another_node(elsewhere.path()).await;
    lab.resume().await.unwrap();
    let restored = lab.send("POST", "/v1/restore", &[("regent-backup-key", &key)], backup).await;
    assert_eq!(restored.status, 200, "{}", restored.text);
    assert_signs(&lab, 4).await;
}

#[tokio::test]
async fn prune_leaves_webhooks_alone_unless_it_is_asked() {
    let lab = Lab::start().await;
    let url = Receiver::new(&lab, "call").await.url;
    let network = include_str!("../../examples/lab.yaml");
    let with_another =
        format!("{network}\nwebhooks: [{{id: other, url: '{url}', events: [call]}}]");
    for (prune, document, left) in [
        ("true", network, &["crm"][..]),
        ("subscribers,peers", &with_another, &["crm", "other"]),
        ("true", &with_another, &["other"]),
        ("webhooks", network, &[]),
    ] {
        lab.ok("POST", &format!("/v1/apply?prune={prune}"), document).await;
        let all = lab.get("/v1/webhooks").await.json;
        assert_eq!(
            Vec::from_iter(
                all["items"].as_array().unwrap().iter().map(|one| one["id"].as_str().unwrap())
            ),
            left
        );
    }
}
