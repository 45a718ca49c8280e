//! What is on disk, and what survives a restart.

use regent::{Node, Settings, diameter::ResultCode};

use crate::{
    reg_event::{values, watch},
    support::{sh::*, *},
};

#[tokio::test]
async fn registrations_subscriptions_and_data_survive_a_restart() {
    let mut lab = Lab::start().await;
    let legs = lab.register_alice("", "").await;
    let (_, first) = watch(&lab.voicemail, ALICE, 3600).await;
    let mut tas = lab.scim("tas").await;
    tas.update(ALICE, &item("a", 0, Some("<a/>"))).await;
    tas.subscribe(ALICE, &[reference(11)]).await;
    drop(tas);
    let (status, subscriber) = (lab.identity(ALICE).await, lab.get("/v1/subscribers/alice").await);
    settle().await;

    lab.restart().await;
    assert_eq!(lab.identity(ALICE).await, status);
    assert_eq!(lab.get("/v1/subscribers/alice").await.header("etag"), subscriber.header("etag"));
    lab.assert_servers_quiet().await;
    lab.advance(601.0).await;
    let ending = lab.tas.accept().await;
    assert_eq!((ending.get("Expires"), ending.get("Call-ID")), ("0", legs[0].get("Call-ID")));
    let both = [lab.voicemail.accept().await, lab.voicemail.accept().await];
    let notify = both.iter().find(|request| request.start.starts_with("NOTIFY")).unwrap();
    assert_eq!(
        (values(notify, "reginfo", "version"), notify.cseq()),
        (vec!["1".into()], first.cseq() + 1)
    );
    let mut tas = lab.scim("tas").await;
    assert_eq!(texts(&tas.notified().await, "IMSUserState"), ["0"]);
    assert_eq!(tas.update(ALICE, &item("a", 1, Some("<b/>"))).await, ResultCode::SUCCESS);
}

#[tokio::test]
async fn what_was_owed_at_the_stop_goes_out_in_order_after_the_start() {
    let mut lab = Lab::start().await;
    lab.scim("tas").await.subscribe(ALICE, &[reference(11)]).await;
    lab.register_alice("", "").await;
    lab.register_quietly(ALICE, 0, "").await;
    let unanswered = lab.partner.next().await;
    lab.restart().await;
    let again = lab.partner.accept().await;
    assert_eq!((again.get("Expires"), again.get("Call-ID")), ("0", unanswered.get("Call-ID")));
    let mut tas = lab.scim("tas").await;
    for state in ["1", "0"] {
        assert_eq!(texts(&tas.notified().await, "IMSUserState"), [state]);
    }
}

#[tokio::test]
async fn a_fan_out_that_was_cut_off_is_finished_or_rolled_back() {
    let mut lab = Lab::start().await;
    lab.scscf.register(ALICE, 600, "", "").await;
    lab.tas.next().await;
    lab.voicemail.accept().await;
    lab.until(ALICE, |status| status["legs"][1]["state"] == "accepted").await;
    settle().await;
    lab.restart().await;
    lab.tas.answer(&lab.tas.next().await, 500).await;
    // That 500 may only mean that tas had accepted the same CSeq before.
    for server in [&lab.tas, &lab.voicemail] {
        assert_eq!(server.accept().await.get("Expires"), "0");
    }
    assert_eq!(lab.state(ALICE).await, "not_registered");
}

#[tokio::test]
async fn the_change_log_has_every_change_with_its_cause_and_no_gaps() {
    let lab = Lab::start().await;
    lab.register_quietly(BOB, 60, "").await;
    lab.call("PUT", "/v1/peers/refused", "{}").await;
    lab.advance(61.0).await;
    lab.until(BOB, |status| status["state"] == "not_registered").await;
    let (mut events, mut entries) = (lab.stream("/v1/events?after=0", &[]).await, Vec::new());
    for position in 1..=11 {
        let (id, entry) = events.next().await.unwrap();
        assert_eq!(id, position.to_string());
        entries.extend(Some(entry).filter(|entry| entry["id"] == "bob"));
    }
    assert_eq!(
        lab.sql("SELECT CAST(position AS TEXT) FROM change_log_head").await.unwrap(),
        ["11"]
    );
    assert_eq!(
        entries.iter().map(|entry| &entry["cause"]["by"]).collect::<Vec<_>>(),
        ["operator", "register", "timer"]
    );
    assert_eq!(entries[2]["registrations"][0]["event"], "expired");
    assert_eq!([&entries[0]["action"], &entries[1]["action"]], ["created", "updated"]);
}

#[tokio::test]
async fn the_database_itself_enforces_uniqueness_and_references() {
    let lab = Lab::start().await;
    for statement in [
        "INSERT INTO public_identities VALUES ('tel:+15550100', 'bob', 'basic', NULL)",
        "INSERT INTO public_identities VALUES ('tel:+1', 'bob', 'none', NULL)",
        "INSERT INTO msisdns VALUES ('1', 'nobody')",
        "INSERT INTO private_identities VALUES ('other', 'alice', '001010000000001', NULL, NULL, NULL, NULL)",
        "DELETE FROM service_profiles WHERE id = 'basic'",
        "DELETE FROM filter_sets",
    ] {
        let error = lab.sql(statement).await.unwrap_err().to_lowercase();
        assert!(
            error.contains("unique constraint") || error.contains("foreign key constraint"),
            "{statement}: {error}"
        );
    }
}

#[tokio::test]
async fn secrets_are_stored_encrypted_and_need_their_key() {
    let mut lab = Lab::start().await;
    let all = "SELECT document FROM credentials UNION ALL SELECT document FROM subscribers UNION ALL SELECT entries FROM change_log UNION ALL SELECT document FROM history";
    let stored = lab.sql(all).await.unwrap().concat() + &lab.get("/v1/subscribers").await.text;
    assert!(stored.contains("sealed"));
    for secret in ["secret", &hex::encode("secret"), "465b5ce8", "cd63cb71", "70,91,92"] {
        assert!(!stored.contains(secret), "{secret}");
    }
    lab.stop().await;
    lab.flags.push(format!("--secret-key={}", "0".repeat(64)));
    assert!(
        lab.resume().await.unwrap_err().to_string().ends_with("encrypted with another secret key")
    );
    lab.flags.pop();
    lab.resume().await.unwrap();
}

#[tokio::test]
async fn a_database_from_a_newer_version_is_refused() {
    let mut lab = Lab::start().await;
    lab.stop().await;
    let newer = "INSERT INTO _sqlx_migrations SELECT 9999, description, installed_on, success, checksum, 0 FROM _sqlx_migrations WHERE version = 1";
    lab.sql(newer).await.unwrap();
    assert!(lab.resume().await.unwrap_err().to_string().ends_with("a newer Regent has written it"));
}

#[tokio::test]
async fn nothing_is_acknowledged_or_sent_when_the_commit_fails() {
    let lab = Lab::start().await;
    let mut tas = lab.scim("tas").await;
    lab.sql("ALTER TABLE change_log RENAME TO hidden").await.unwrap();
    assert_eq!(tas.update(ALICE, &item("a", 0, Some("<a/>"))).await, ResultCode::UNABLE_TO_COMPLY);
    lab.call("DELETE", "/v1/subscribers/bob", "").await.assert_problem(503, "");
    lab.scscf.register(ALICE, 600, "", "").await;
    assert_eq!(lab.scscf.status().await, 500);
    lab.assert_servers_quiet().await;
    assert_eq!(tas.pull(ALICE, &repository("a")).await, None);

    lab.sql("ALTER TABLE hidden RENAME TO change_log").await.unwrap();
    assert_eq!(tas.update(ALICE, &item("a", 0, Some("<a/>"))).await, ResultCode::SUCCESS);
    assert_eq!(lab.state(BOB).await, "not_registered");
}

#[tokio::test]
async fn hot_reads_need_no_sql_and_a_node_without_a_cache_still_works() {
    let mut lab = Lab::start().await;
    let mut tas = lab.scim("tas").await;
    let pulled = tas.pull(ALICE, &repository("scim-profile")).await;
    let number = "sip:+15550100@ims.example.org;user=phone";
    assert_eq!(tas.pull(number, &repository("scim-profile")).await, pulled);
    for (from, to) in [("subscribers", "hidden"), ("public_identities", "hidden_too")] {
        lab.sql(&format!("ALTER TABLE {from} RENAME TO {to}")).await.unwrap();
    }
    for uri in [ALICE, number] {
        assert_eq!(tas.pull(uri, &repository("scim-profile")).await, pulled);
    }
    for (from, to) in [("hidden", "subscribers"), ("hidden_too", "public_identities")] {
        lab.sql(&format!("ALTER TABLE {from} RENAME TO {to}")).await.unwrap();
    }
    drop(tas);
    lab.flags.push("--cache-size=0".into());
    lab.restart().await;
    lab.register_alice("", "").await;
    assert_eq!(lab.scim("tas").await.pull(ALICE, &repository("scim-profile")).await, pulled);
}

#[tokio::test]
#[ignore = "needs REGENT_TEST_POSTGRES"]
async fn a_second_node_on_postgres_sees_changes_and_cannot_overwrite_them() {
    let lab = Lab::start().await;
    let other = Node::start(Settings::from_flags(&lab.flags).unwrap()).await.unwrap();
    let (mut here, mut there) =
        (lab.scim("tas").await, Scim::connect(other.address("diameter").unwrap(), "tas").await);
    assert_eq!(there.pull(ALICE, &repository("a")).await, None);
    assert_eq!(here.update(ALICE, &item("a", 0, Some("<here/>"))).await, ResultCode::SUCCESS);
    // The clock stands still, so the other node has not polled: its commit finds the change.
    assert_eq!(
        there.update(ALICE, &item("a", 0, Some("<there/>"))).await,
        ResultCode::TRANSPARENT_DATA_OUT_OF_SYNC
    );

    // To the other node this write looks like no change at all.
    let original = lab.get("/v1/peers/partner").await;
    lab.ok("PATCH", "/v1/peers/partner", "trusted: true").await;
    assert_eq!(lab.call_at(&other, "PUT", "/v1/peers/partner", &original.text).await.status, 200);
    let stored = lab.sql("SELECT document FROM peers WHERE id = 'partner'").await.unwrap();
    assert!(stored[0].contains(r#""trusted":false"#));

    lab.ok("PATCH", "/v1/service-profiles/business", "scim: {rna_timer: 7}").await;
    lab.advance(0.2).await;
    within(async {
        while texts(&there.pull(ALICE, &repository("scim-profile")).await.unwrap(), "RnaTimer")
            != ["7"]
        {
            settle().await;
        }
    })
    .await;
}

#[tokio::test]
#[ignore = "needs REGENT_TEST_POSTGRES"]
async fn the_node_reconnects_to_postgres() {
    let lab = Lab::start().await;
    let others =
        "FROM pg_stat_activity WHERE datname = current_database() AND pid <> pg_backend_pid()";
    assert!(
        !lab.sql(&format!("SELECT pg_terminate_backend(pid, 5000)::text {others}"))
            .await
            .unwrap()
            .is_empty()
    );
    lab.register_quietly(BOB, 600, "").await;
    assert_eq!(lab.get("/v1/subscribers").await.status, 200);
}

#[tokio::test]
async fn a_damaged_record_does_not_stop_the_timers_of_others() {
    let mut lab = Lab::start().await;
    lab.register_quietly(BOB, 60, "").await;
    lab.sql("INSERT INTO registrations VALUES ('alice', 'broker', '', 0, 'damaged')")
        .await
        .unwrap();
    lab.restart().await;
    lab.advance(61.0).await;
    while_time_passes(lab.until(BOB, |status| status["state"] == "not_registered")).await;
}
