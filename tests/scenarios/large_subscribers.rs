//! Subscribers with so many identities or watchers that they are sorted, or served together.

use regent::diameter::{Avp, ResultCode, dictionary::*};
use serde_json::{Value, json};

use crate::{
    reg_event::{values, watch},
    support::{sh::*, *},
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
