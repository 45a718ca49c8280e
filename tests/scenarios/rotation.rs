//! A new secret key, and new certificates, on a node that goes on.

use std::{path::PathBuf, process::Command};

use regent::{Node, Settings};
use serde_json::json;

use crate::support::{binary::*, brokered::Brokered, sim::K, *};

const NEW: &str = "2222222222222222222222222222222222222222222222222222222222222222";

fn key_file(flags: &[String]) -> PathBuf {
    PathBuf::from(flags.iter().rev().find_map(|flag| flag.strip_prefix("--data-dir=")).unwrap())
        .join("secret-key")
}

/// Returns the earlier key.
fn add_key(flags: &[String]) -> String {
    let old = std::fs::read_to_string(key_file(flags)).unwrap();
    std::fs::write(key_file(flags), format!("{old}{NEW}\r\n")).unwrap();
    old
}

#[tokio::test]
async fn after_a_rotation_the_new_key_alone_opens_everything() {
    let mut lab = Lab::start().await;
    lab.call("POST", "/v1/rotate-key", "").await.assert_refused(409, "no new secret key");
    let (state, backup) = (lab.exported().await, lab.get("/v1/backup").await.text);
    lab.ok("DELETE", "/v1/subscribers/bob", "").await;
    let (old, tag) = (add_key(&lab.flags), lab.get("/v1/subscribers/alice").await);
    lab.ok("POST", "/v1/rotate-key?dry_run=true", "").await;
    assert_eq!(
        lab.ok("POST", "/v1/rotate-key", "").await.json,
        json!({"subscribers": 1, "history_entries": 1, "calls": 0})
    );
    lab.stop().await;
    std::fs::write(key_file(&lab.flags), &old).unwrap();
    assert!(lab.resume().await.unwrap_err().to_string().ends_with("another secret key"));
    std::fs::write(key_file(&lab.flags), NEW).unwrap();
    lab.resume().await.unwrap();
    assert_eq!(lab.get("/v1/subscribers/alice").await.header("etag"), tag.header("etag"));
    lab.ok("POST", "/v1/subscribers/bob/revert", "revision: 1").await;
    assert_eq!(
        (lab.exported().await, &lab.get("/v1/check").await.json["damaged"]),
        (state.clone(), &json!([]))
    );
    assert_eq!(
        lab.send("POST", "/v1/restore?replace=true", &[("regent-backup-key", old.trim())], backup)
            .await
            .status,
        200
    );
    assert_eq!(lab.exported().await, state);
}

#[tokio::test]
async fn a_call_outlives_a_rotation_and_a_restart() {
    let mut brokered = Brokered::new("[]").await;
    let info = brokered.connect("").await[0].request("INFO", "", "");
    for _ in 0..4 {
        brokered.lab.advance(0.25).await;
    }
    add_key(&brokered.lab.flags);
    assert_eq!(brokered.lab.ok("POST", "/v1/rotate-key", "").await.json["calls"], 1);
    std::fs::write(key_file(&brokered.lab.flags), NEW).unwrap();
    brokered.lab.restart().await;
    brokered.lab.scscf.send(info.text()).await;
    brokered.callee.expect("INFO").await;
    assert_eq!(brokered.lab.get("/v1/calls").await.json["items"].as_array().unwrap().len(), 1);
}

#[tokio::test]
async fn a_rotation_that_was_cut_off_needs_both_keys_until_it_is_repeated() {
    let mut lab = Lab::start().await;
    let old = add_key(&lab.flags);
    lab.sql("ALTER TABLE history RENAME TO hidden").await.unwrap();
    assert_eq!(lab.call("POST", "/v1/rotate-key", "").await.status, 503);
    lab.sql("ALTER TABLE hidden RENAME TO history").await.unwrap();
    lab.stop().await;
    lab.flags.push(format!("--secret-key={NEW}"));
    assert!(lab.resume().await.unwrap_err().to_string().ends_with("the earlier key is needed too"));
    lab.flags.push(format!("--secret-key={},{NEW}", old.trim()));
    lab.resume().await.unwrap();
    lab.ok("POST", "/v1/rotate-key", "").await;
    lab.flags.pop();
    lab.restart().await;
    assert_eq!(lab.revealed("bob").await["private_identities"][0]["aka"]["k"], K);
}

#[tokio::test]
#[ignore = "needs REGENT_TEST_POSTGRES"]
async fn a_cluster_moves_to_a_key_once_every_node_has_it() {
    let (mut lab, directory) = (Lab::start().await, tempfile::tempdir().unwrap());
    let flags = [&lab.flags[..], &[format!("--data-dir={}", directory.path().display())]].concat();
    std::fs::copy(key_file(&lab.flags), key_file(&flags)).unwrap();
    let other = Node::start(Settings::from_flags(&flags).unwrap()).await.unwrap();
    add_key(&lab.flags);
    lab.call("POST", "/v1/rotate-key", "").await.assert_refused(409, "missing at 1 of the 2 nodes");
    add_key(&flags);
    other.reload().unwrap();
    lab.advance(0.3).await;
    lab.ok("POST", "/v1/rotate-key", "").await;
    // The clock stands still, so the other node hears of the new key only when it commits.
    let patch = "private_identities: [{id: alice@ims.example.org, password: later}]";
    assert_eq!(lab.call_at(&other, "PATCH", "/v1/subscribers/alice", patch).await.status, 200);
    other.stop().await;
    std::fs::write(key_file(&lab.flags), NEW).unwrap();
    lab.restart().await;
    assert_eq!(lab.revealed("alice").await["private_identities"][0]["password"], "later");
    assert_eq!(lab.get("/v1/check").await.json["damaged"], json!([]));
}

#[test]
fn sighup_loads_new_certificates_and_keeps_the_old_ones_if_those_are_unreadable() {
    let directory = tempfile::tempdir().unwrap();
    let path = directory.path();
    certificates(path, "first.pem", &["hss"]);
    let mut node = Running::start(&mut serve(
        path,
        &["--https=127.0.0.1:0", "--tls-cert=hss.crt", "--tls-key=hss.key"],
    ));
    let url = format!("https://{}", node.address("https"));
    let is_trusted = |authority| {
        regent(path, &["check", "--url", &url, "--ca-file", authority])
            .output()
            .unwrap()
            .status
            .success()
    };
    let mut hang_up = |outcome| {
        assert!(
            Command::new("sh")
                .args(["-c", &format!("kill -HUP {}", node.child.id())])
                .status()
                .unwrap()
                .success()
        );
        node.wait_for(outcome);
    };
    certificates(path, "second.pem", &["hss"]);
    assert_eq!([is_trusted("first.pem"), is_trusted("second.pem")], [true, false]);
    hang_up("have been read again");
    assert_eq!([is_trusted("first.pem"), is_trusted("second.pem")], [false, true]);
    std::fs::write(path.join("hss.key"), "").unwrap();
    hang_up("hss.key has no unencrypted private key");
    assert!(is_trusted("second.pem"));
}

#[tokio::test]
async fn a_key_file_that_has_lost_the_key_in_use_is_refused() {
    let lab = Lab::start().await;
    std::fs::write(key_file(&lab.flags), NEW).unwrap();
    let refusal = lab.node().reload().unwrap_err().to_string();
    assert!(refusal.contains("lacks the key that is in use"), "{refusal}");
    lab.call("POST", "/v1/rotate-key", "").await.assert_refused(409, "lacks the key");
}
