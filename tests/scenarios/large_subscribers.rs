//! Subscribers with so many identities or watchers that they are sorted, or served together.

use regent::diameter::{Avp, ResultCode, dictionary::*};
use serde_json::{Value, json};

use crate::{
    reg_event::{values, watch},
    support::{sh::*, sip::phone_register, *},
};

const IDENTITIES: usize = 60;

/// They fall as `number` rises, so that sorting them would show.
fn uri(number: usize) -> String {
    format!("sip:{}@h", 999 - number)
}

/// Three devices, each with an implicit set of two alias groups.
fn subscriber(numbers: impl Iterator<Item = usize>) -> String {
    let identity = |n| {
        json!({
            "uri": uri(n), "service_profile": "quiet", "private_identities": [format!("{}@h", n % 3)],
            "implicit_set": format!("set{}", n % 3), "alias_group": format!("group{}", n % 6),
        })
    };
    let devices = [0, 1, 2].map(|n| json!({ "id": format!("{n}@h") }));
    let identities: Value = numbers.map(identity).collect();
    json!({ "private_identities": devices, "public_identities": identities }).to_string()
}

async fn lab() -> Lab {
    let lab = Lab::start().await;
    lab.ok("PATCH", "/v1/peers/tas", "watch: all").await;
    lab.ok("PUT", "/v1/service-profiles/quiet", "{}").await;
    lab.ok("PUT", "/v1/subscribers/large", &subscriber(0..IDENTITIES)).await;
    lab
}

fn every(step: usize, first: usize) -> Vec<String> {
    (first..IDENTITIES).step_by(step).map(uri).collect()
}

#[tokio::test]
async fn identity_sets_and_documents_keep_the_order_of_provisioning() {
    let lab = lab().await;
    lab.register_quietly(&uri(4), 600, "").await;
    let mut tas = lab.scim("tas").await;
    for (set, listed) in [(0, every(3, 1)), (1, every(3, 1)), (2, every(3, 1)), (3, every(6, 4))] {
        let data = tas.pull(&uri(10), &[reference(10), Avp::number(IDENTITY_SET, set)]).await;
        assert_eq!(texts(&data.unwrap(), "IMSPublicIdentity"), listed, "Identity-Set {set}");
    }
    let (_, notify) = watch(&lab.tas, &uri(7), 600).await;
    assert_eq!(values(&notify, "registration", "aor"), every(3, 1));
}

#[tokio::test]
async fn aliases_keep_their_data_when_the_first_of_them_goes() {
    let lab = lab().await;
    let mut tas = lab.scim("tas").await;
    assert_eq!(tas.update(&uri(12), &item("s", 0, Some("<a/>"))).await, ResultCode::SUCCESS);
    tas.subscribe(&uri(18), &repository("s")).await;
    lab.ok("PUT", "/v1/subscribers/large", &subscriber(1..IDENTITIES)).await;
    assert!(tas.pull(&uri(54), &repository("s")).await.unwrap().contains("<a/>"));
    assert_eq!(tas.pull(&uri(55), &repository("s")).await, None);
    tas.assert_quiet().await;
}

#[tokio::test]
async fn a_register_leaves_the_watchers_of_other_sets_alone() {
    let lab = lab().await;
    let (first, _) = watch(&lab.tas, &uri(0), 600).await;
    watch(&lab.tas, &uri(1), 600).await;
    lab.register_quietly(&uri(3), 600, "").await;
    assert_eq!(lab.tas.accept().await.get("Call-ID"), first.get("Call-ID"));
    lab.tas.assert_nothing_new().await;
}

#[tokio::test]
async fn the_answers_of_many_watchers_are_stored_together_and_each_counts() {
    const WATCHERS: usize = 30;
    let lab = lab().await;
    for _ in 0..WATCHERS {
        watch(&lab.tas, BOB, 600).await;
    }
    settle().await;
    let changes = async || -> usize {
        let metrics = lab.get("/metrics").await.text;
        let lines = metrics.lines().filter(|line| line.starts_with("regent_changes_total"));
        lines.map(|line| line.rsplit(' ').next().unwrap().parse::<usize>().unwrap()).sum()
    };
    lab.register_quietly(BOB, 600, "").await;
    let mut notifies = Vec::new();
    for _ in 0..WATCHERS {
        notifies.push(lab.tas.next().await);
    }
    let before = changes().await;
    for (notify, number) in notifies.iter().zip(0..) {
        lab.tas.answer(notify, if number % 3 == 0 { 481 } else { 200 }).await;
    }
    settle().await;
    let stored = changes().await - before;
    assert!((1..=WATCHERS / 3).contains(&stored), "{stored} changes");

    lab.register_quietly(BOB, 0, "").await;
    for _ in 0..WATCHERS * 2 / 3 {
        assert_eq!(values(&lab.tas.accept().await, "reginfo", "version"), ["2"]);
    }
    lab.tas.assert_nothing_new().await;
}

#[tokio::test]
async fn watchers_who_share_a_document_each_get_their_own_version() {
    let lab = lab().await;
    watch(&lab.tas, BOB, 600).await;
    lab.register_quietly(BOB, 600, "").await;
    lab.tas.accept().await;
    watch(&lab.tas, BOB, 600).await;
    settle().await;
    lab.register_quietly(BOB, 0, "").await;
    let mut bodies = [lab.tas.accept().await.body, lab.tas.accept().await.body];
    bodies.sort();
    assert_eq!(bodies[0].replace(r#"version="1" "#, r#"version="2" "#), bodies[1]);
    assert_ne!(bodies[0], bodies[1]);
}

/// One set whose document is shared, and whose changes are too large to wait in each subscription.
async fn watched_by_three() -> Lab {
    let lab = lab().await;
    let identities: Value =
        (0..100).map(|n| json!({ "uri": uri(n), "service_profile": "quiet" })).collect();
    let body = json!({ "public_identities": identities }).to_string();
    lab.ok("PUT", "/v1/subscribers/large", &body).await;
    for _ in 0..3 {
        watch(&lab.tas, &uri(0), 600).await;
    }
    lab
}

async fn register(lab: &Lab, expires: u32) {
    let phone = phone_register(&uri(0), "<sip:phone@192.0.2.7>", "");
    lab.register_quietly(&uri(0), expires, &phone).await;
}

#[tokio::test]
async fn a_large_document_is_stored_once_for_all_watchers_and_outlasts_a_restart() {
    let mut lab = watched_by_three().await;
    register(&lab, 600).await;
    let first = lab.tas.next().await;
    assert_eq!(values(&first, "contact", "state"), ["active"; 100]);
    let tails = "SELECT substr(text, 1, 13) FROM delivery_tails WHERE text LIKE '%phone@%'";
    assert_eq!(lab.sql(tails).await.unwrap(), ["<registration"]);
    lab.stop().await;
    lab.tas.drain();
    lab.resume().await.unwrap();
    for _ in 0..3 {
        assert_eq!(lab.tas.accept().await.body, first.body);
    }
    lab.advance(1.0).await;
    lab.advance(31.0).await;
    while_time_passes(eventually(async || lab.sql(tails).await.unwrap().is_empty())).await;
}

#[tokio::test]
async fn behind_a_notify_in_flight_large_refreshes_merge_and_an_ending_is_not_lost() {
    let lab = watched_by_three().await;
    register(&lab, 600).await;
    let unanswered = [lab.tas.next().await, lab.tas.next().await, lab.tas.next().await];
    for expires in [500, 400, 0] {
        register(&lab, expires).await;
    }
    lab.tas.assert_nothing_new().await;
    for notify in &unanswered {
        lab.tas.answer(notify, 200).await;
    }
    for _ in 0..3 {
        let last = lab.tas.accept().await;
        assert_eq!(values(&last, "reginfo", "version"), ["2"]);
        assert_eq!(values(&last, "contact", "state"), ["terminated"; 100]);
    }
    lab.tas.assert_nothing_new().await;
}
