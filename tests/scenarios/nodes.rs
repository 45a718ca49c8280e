//! Several nodes on one Postgres.

use regent::{Node, Settings, diameter::ResultCode};
use sqlx::{Connection, Executor, PgConnection};

use crate::{
    reg_event::watch,
    sh_notify::owing_an_old_and_a_new_pnr,
    support::{sh::*, *},
};

pub async fn another(lab: &Lab) -> Node {
    let node = Node::start(Settings::from_flags(&lab.flags).unwrap()).await.unwrap();
    beats(lab, 2).await;
    node
}

/// Lets so many seconds pass, and every node that lives beat four times in each.
pub async fn beats(lab: &Lab, seconds: u32) {
    let latest = async || {
        lab.sql("SELECT max(beat)::text FROM members WHERE id = (SELECT min(id) FROM members)")
            .await
            .unwrap()
    };
    for _ in 0..4 * seconds {
        let before = latest().await;
        lab.advance(0.251).await;
        eventually(async || latest().await != before).await;
    }
}

pub async fn scim(node: &Node, peer: &str) -> Scim {
    Scim::connect(node.address("diameter").unwrap(), peer).await
}

#[tokio::test]
#[ignore = "needs REGENT_TEST_POSTGRES"]
async fn nodes_that_start_together_migrate_once() {
    let (lab, directory) = (Lab::start().await, tempfile::tempdir().unwrap());
    let mut flags = lab.flags_for_another_node(directory.path()).await;
    flags.push(format!("--secret-key={}", "1".repeat(64)));
    let starts = [(); 4].map(|()| Node::start(Settings::from_flags(&flags).unwrap()));
    let nodes = within(futures_util::future::join_all(starts)).await;
    assert!(nodes.iter().all(Result::is_ok), "{nodes:?}");
}

#[tokio::test]
#[ignore = "needs REGENT_TEST_POSTGRES"]
async fn of_writers_that_race_on_two_nodes_one_wins_each_sequence_number() {
    let lab = Lab::start().await;
    let other = another(&lab).await;
    let (mut here, mut there) = (lab.scim("tas").await, scim(&other, "tas").await);
    // The clock stands still, so neither polls: a node that is behind must find that out itself.
    for number in 0..20 {
        let data = item("a", number, Some("<a/>"));
        let mut results = match number % 3 {
            0 => {
                <[_; 2]>::from(tokio::join!(here.update(ALICE, &data), there.update(ALICE, &data)))
            }
            1 => [here.update(ALICE, &data).await, ResultCode::TRANSPARENT_DATA_OUT_OF_SYNC],
            _ => [there.update(ALICE, &data).await, here.update(ALICE, &data).await],
        };
        results.sort_by_key(|result| *result != ResultCode::SUCCESS);
        assert_eq!(results, [ResultCode::SUCCESS, ResultCode::TRANSPARENT_DATA_OUT_OF_SYNC]);
    }
}

#[tokio::test]
#[ignore = "needs REGENT_TEST_POSTGRES"]
async fn a_pnr_finds_the_node_that_its_peer_is_connected_to_and_keeps_its_order() {
    let lab = Lab::start().await;
    let other = another(&lab).await;
    lab.scim("tas").await.subscribe(BOB, &[reference(11)]).await;
    lab.register_quietly(BOB, 600, "").await;
    let mut tas = scim(&other, "tas").await;
    lab.register_quietly(BOB, 0, "").await;
    beats(&lab, 4).await;
    for state in ["1", "0"] {
        assert_eq!(texts(&tas.notified().await, "IMSUserState"), [state]);
    }
    beats(&lab, 1).await;
    // Now that the connection is known, it needs no beat, only the next look at the log.
    lab.register_quietly(BOB, 600, "").await;
    lab.advance(0.11).await;
    assert_eq!(texts(&tas.notified().await, "IMSUserState"), ["1"]);
    tas.assert_quiet().await;
}

#[tokio::test]
#[ignore = "needs REGENT_TEST_POSTGRES"]
async fn within_three_seconds_a_survivor_sends_what_a_dead_node_owed_and_not_before() {
    let lab = Lab::start().await;
    let other = another(&lab).await;
    lab.ok("PATCH", "/v1/peers/voicemail", "watch: all").await;
    let (_, first) = watch(&lab.voicemail, BOB, 3600).await;
    beats(&lab, 1).await;
    let request = lab.scscf.compose("REGISTER", "sip:b", BOB, "Expires: 60\n", "");
    lab.scscf.send_to(request, other.address("broker").unwrap()).await;
    assert_eq!(lab.scscf.status().await, 200);
    let unanswered = lab.voicemail.next().await;
    beats(&lab, 7).await;
    lab.voicemail.assert_nothing_new().await;

    drop(other);
    beats(&lab, 3).await;
    let again = lab.voicemail.accept().await;
    assert_eq!((again.cseq(), &again.body), (first.cseq() + 1, &unanswered.body));
    assert!(again.get("Via").contains(&lab.broker().to_string()));
    assert!(lab.get("/metrics").await.text.contains("regent_nodes 1\n"));
}

#[tokio::test]
#[ignore = "needs REGENT_TEST_POSTGRES"]
async fn timers_pass_to_the_next_node_when_the_leader_stops() {
    let mut lab = Lab::start().await;
    let other = another(&lab).await;
    lab.register_quietly(BOB, 60, "").await;
    let mut tas = scim(&other, "tas").await;
    tas.subscribe(BOB, &[reference(11)]).await;
    lab.stop().await;
    tokio::time::advance(std::time::Duration::from_secs(61)).await;
    assert_eq!(texts(&tas.notified().await, "IMSUserState"), ["0"]);
}

#[tokio::test]
#[ignore = "needs REGENT_TEST_POSTGRES"]
async fn the_broker_answers_although_another_node_sends_the_leg() {
    let lab = Lab::start().await;
    lab.set_scim_criteria(
        "[{priority: 1, servers: ['sip:127.0.0.1:5081'], default_handling: session_terminated}]",
    )
    .await;
    let other = another(&lab).await;
    lab.scscf.register(ALICE, 600, "", "").await;
    lab.tas.accept().await;
    assert_eq!(lab.scscf.status().await, 200);
    lab.register_quietly(ALICE, 0, "").await;
    let ending = lab.tas.next().await;
    let request = lab.scscf.compose("REGISTER", "sip:b", ALICE, "Expires: 600\n", "");
    lab.scscf.send_to(request, other.address("broker").unwrap()).await;
    let stored = "SELECT subscriber_id FROM registrations";
    eventually(async || !lab.sql(stored).await.unwrap().is_empty()).await;
    lab.assert_servers_quiet().await;
    lab.tas.answer(&ending, 200).await;
    beats(&lab, 1).await;
    assert!(lab.tas.accept().await.get("Via").contains(&lab.broker().to_string()));
    lab.until(ALICE, |status| status["state"] == "registered").await;
    beats(&lab, 2).await;
    assert_eq!(lab.scscf.status().await, 200);
}

#[tokio::test]
#[ignore = "needs REGENT_TEST_POSTGRES"]
async fn a_node_that_regains_its_lease_sends_no_pnr_whose_time_ran_out_meanwhile() {
    let lab = owing_an_old_and_a_new_pnr().await;
    let mut obstacle = PgConnection::connect(&lab.database).await.unwrap();
    obstacle.execute("BEGIN; LOCK TABLE members IN SHARE MODE").await.unwrap();
    lab.tick(40.0).await;
    let mut tas = lab.scim("tas").await;
    tas.assert_quiet().await;
    obstacle.execute("ROLLBACK").await.unwrap();
    // The renewal that waited for the lock has failed by now, so it takes the next.
    lab.tick(1.01).await;
    assert_eq!(texts(&tas.notified().await, "IMSUserState"), ["0"]);
    tas.assert_quiet().await;
}
