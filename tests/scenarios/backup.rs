//! Backup and restore. With `REGENT_TEST_POSTGRES`, a network moves between the two databases.

use regent::{Node, Settings};
use serde_json::json;

use crate::support::{
    cx::{AS_ALICE, AS_BOB, CAROL, Cscf},
    sh::{item, reference, repository},
    sim::K,
    *,
};

const DATA: &str = "/v1/identities/sip:alice@ims.example.org/repository-data/x";

#[tokio::test]
async fn a_network_moves_to_sqlite_and_back_with_its_live_state() {
    let mut lab = Lab::start().await;
    let mut scim = lab.scim("tas").await;
    scim.update(ALICE, &item("x", 0, Some("<a/>"))).await;
    scim.subscribe(ALICE, &[reference(11)]).await;
    scim.0.disconnect().await.unwrap();
    lab.register_alice("", "").await;
    let token =
        lab.ok("POST", "/v1/tokens", "{name: ci, access: read_only}").await.json["token"].clone();
    let (state, status, tag) =
        (lab.exported().await, lab.identity(ALICE).await, lab.get("/v1/subscribers/bob").await);

    let [first, second] = [(); 2].map(|()| tempfile::tempdir().unwrap());
    let mut places = [
        lab.flags_for_another_node(first.path()).await,
        lab.flags_for_another_node(second.path()).await,
    ];
    places[0].retain(|flag| !flag.starts_with("--database"));
    for flags in places {
        let backup = lab.get("/v1/backup").await.text;
        assert!(!backup.contains(K) && !backup.contains("\"secret\""), "{backup}");
        let directory = lab.flags.iter().find_map(|flag| flag.strip_prefix("--data-dir=")).unwrap();
        let key = std::fs::read_to_string(format!("{directory}/secret-key")).unwrap();
        lab.stop().await;
        lab.flags = flags;
        lab.resume().await.unwrap();
        lab.send("POST", "/v1/restore", &[], backup.clone())
            .await
            .assert_refused(422, "another secret key");
        let restored =
            lab.send("POST", "/v1/restore", &[("regent-backup-key", key.trim())], backup).await;
        assert_eq!(restored.json, json!({"subscribers": 2}));
        assert_eq!(
            (lab.exported().await, lab.identity(ALICE).await),
            (state.clone(), status.clone())
        );
    }
    let bearer = format!("Bearer {}", token.as_str().unwrap());
    let bob = lab.send("GET", "/v1/subscribers/bob", &[("authorization", &bearer)], "").await;
    assert_eq!(bob.header("etag"), tag.header("etag"));
    // The PNR for the registration was still owed.
    let mut scim = lab.scim("tas").await;
    assert_eq!(texts(&scim.notified().await, "IMSUserState"), ["1"]);
    assert!(scim.pull(ALICE, &repository("x")).await.unwrap().contains("<a/>"));
    lab.advance(601.0).await;
    assert_eq!(texts(&scim.notified().await, "IMSUserState"), ["0"]);
}

#[tokio::test]
async fn replace_goes_back_but_for_sqns_tokens_and_what_peers_hold() {
    let (lab, mut cscf) = Cscf::start().await;
    lab.ok("POST", "/v1/tokens", "{name: old, access: read_only}").await;
    let backup = lab.get("/v1/backup").await.text;
    lab.ok("DELETE", "/v1/tokens/old", "").await;
    lab.ok("PATCH", "/v1/service-profiles/business", "filter_criteria: []").await;
    assert_eq!(texts(&cscf.assign(AS_ALICE, 1).await, "Priority"), ["100"; 2]);
    lab.apply(CAROL).await;
    lab.ok("PUT", DATA, "<a/>").await;
    assert_eq!(cscf.next_sqn(AS_BOB).await, 32);
    lab.send("POST", "/v1/restore", &[], backup.clone()).await.assert_problem(409, "replace");
    lab.ok("POST", "/v1/restore?replace=true", &backup).await;
    assert_eq!(texts(&cscf.pushed().await, "Priority"), ["10", "20", "30", "100"].repeat(2));
    assert_eq!(lab.get("/v1/tokens").await.json["items"], json!([]));
    for gone in ["/v1/identities/sip:home@x", "/v1/subscribers/carol", DATA] {
        assert_eq!(lab.get(gone).await.status, 404);
    }
    assert_eq!(cscf.next_sqn(AS_BOB).await, 64);
    assert_eq!(lab.apply(CAROL).await["created"][0]["id"], "carol");
}

#[tokio::test]
async fn a_restored_registration_goes_on_past_the_cseqs_that_its_backup_lacks() {
    let lab = Lab::start().await;
    let [first, ..] = lab.register_alice("", "").await;
    // The next commit deletes the answered REGISTERs, which the backup would otherwise repeat.
    settle().await;
    lab.ok("PUT", DATA, "<a/>").await;
    let backup = lab.get("/v1/backup").await.text;
    lab.advance(2.0).await;
    lab.ok("DELETE", "/v1/subscribers/alice", "").await;
    for server in [&lab.tas, &lab.voicemail, &lab.partner] {
        assert_eq!(server.accept().await.cseq(), first.cseq() + 1);
    }
    settle().await;
    lab.ok("POST", "/v1/restore?replace=true", &backup).await;
    lab.scscf.register(ALICE, 600, "", "").await;
    let next = lab.tas.accept().await;
    assert_eq!((next.get("Call-ID"), next.cseq()), (first.get("Call-ID"), first.cseq() + 201));
}

#[tokio::test]
async fn no_sqn_goes_back_when_one_restore_removes_a_sim_and_the_next_brings_it_back() {
    let (lab, mut cscf) = Cscf::start().await;
    let (bob, with_bob) = (lab.revealed("bob").await, lab.get("/v1/backup").await.text);
    lab.ok("DELETE", "/v1/subscribers/bob", "").await;
    let without_bob = lab.get("/v1/backup").await.text;
    lab.ok("PUT", "/v1/subscribers/bob", &bob.to_string()).await;
    assert_eq!(cscf.next_sqn(AS_BOB).await, 32);
    for backup in [without_bob, with_bob] {
        lab.ok("POST", "/v1/restore?replace=true", &backup).await;
    }
    assert_eq!(cscf.next_sqn(AS_BOB).await, 64);
}

#[tokio::test]
async fn no_sqn_goes_back_when_a_restore_gives_a_sim_its_earlier_name() {
    let lab = Lab::start().await;
    let (mut bob, backup) = (lab.revealed("bob").await, lab.get("/v1/backup").await.text);
    lab.ok("DELETE", "/v1/subscribers/bob", "").await;
    bob["id"] = "robert".into();
    bob["private_identities"][0]["id"] = "robert@x".into();
    bob["private_identities"][0]["aka"]["sqn"] = 6400.into();
    lab.ok("PUT", "/v1/subscribers/robert", &bob.to_string()).await;
    lab.ok("POST", "/v1/restore?replace=true", &backup).await;
    assert_eq!(lab.revealed("bob").await["private_identities"][0]["aka"]["sqn"], 6400);
}

#[tokio::test]
async fn a_damaged_backup_changes_nothing() {
    let lab = Lab::start().await;
    let backup = lab.get("/v1/backup").await.text;
    lab.apply(CAROL).await;
    let state = lab.exported().await;
    for (file, cause) in [
        (backup[..backup.rfind("{\"end").unwrap()].to_owned(), "cut off"),
        (backup[..backup.len() / 2].to_owned(), "cut off"),
        (backup.replace("15550100", "15550109"), "checksum is wrong"),
        (backup.replace("\"record\"", "\"rekord\""), "damaged in line 3"),
        (backup.replace("\"format\":5", "\"format\":6"), "a newer Regent"),
        (CAROL.into(), "not a backup"),
    ] {
        lab.send("POST", "/v1/restore?replace=true", &[], file).await.assert_refused(400, cause);
        assert_eq!(lab.exported().await, state);
    }
    lab.ok("PUT", DATA, "<a/>").await;
}

#[tokio::test]
#[ignore = "needs REGENT_TEST_POSTGRES"]
async fn another_node_forgets_what_a_restore_has_replaced() {
    let lab = Lab::start().await;
    let backup = lab.get("/v1/backup").await.text;
    lab.ok("PUT", DATA, "<a/>").await;
    let other = Node::start(Settings::from_flags(&lab.flags).unwrap()).await.unwrap();
    let mut scim = sh::Scim::connect(other.address("diameter").unwrap(), "tas").await;
    assert!(scim.pull(ALICE, &repository("x")).await.unwrap().contains("<a/>"));
    // The gap in the log then lies behind an entry that the other node has not read.
    lab.apply(CAROL).await;
    lab.ok("POST", "/v1/restore?replace=true", &backup).await;
    lab.advance(0.2).await;
    assert_eq!(
        scim.update(ALICE, &item("x", 0, Some("<b/>"))).await,
        regent::diameter::ResultCode::SUCCESS
    );
}
