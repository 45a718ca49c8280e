//! Commits of several nodes that meet in one Postgres.

use std::{
    sync::{Arc, Mutex},
    time::Duration,
};

use futures_util::future::join_all;
use regent::diameter::ResultCode;
use sqlx::{Connection, Executor, PgConnection};
use tokio::{
    io::{AsyncReadExt, AsyncWriteExt},
    net::{TcpListener, TcpStream},
};

use crate::{
    nodes::{another, beats, scim},
    support::{
        cx::{AS_BOB, Cscf},
        sh::*,
        *,
    },
};

async fn waiting_sessions(lab: &Lab) -> usize {
    let waiting = "SELECT '' FROM pg_stat_activity WHERE datname = current_database() AND wait_event_type = 'Lock'";
    lab.sql(waiting).await.unwrap().len()
}

#[tokio::test]
#[ignore = "needs REGENT_TEST_POSTGRES"]
async fn a_subscriber_that_is_locked_holds_up_no_other() {
    let lab = Lab::start().await;
    let (mut first, mut second) = (lab.scim("tas").await, lab.scim("tas").await);
    let mut obstacle = PgConnection::connect(&lab.database).await.unwrap();
    obstacle
        .execute("BEGIN; SELECT FROM versions WHERE subscriber_id = 'alice' FOR UPDATE")
        .await
        .unwrap();
    let data = item("a", 0, Some("<a/>"));
    let meanwhile = async {
        eventually(async || waiting_sessions(&lab).await == 1).await;
        let result = second.update(BOB, &data).await;
        obstacle.execute("ROLLBACK").await.unwrap();
        result
    };
    assert_eq!(
        tokio::join!(first.update(ALICE, &data), meanwhile),
        (ResultCode::SUCCESS, ResultCode::SUCCESS)
    );
}

#[tokio::test]
#[ignore = "needs REGENT_TEST_POSTGRES"]
async fn a_commit_that_finishes_after_a_later_one_is_not_skipped() {
    let lab = Lab::start().await;
    let other = another(&lab).await;
    let (mut here, mut there) = (lab.scim("tas").await, scim(&other, "tas").await);
    assert_eq!(here.pull(ALICE, &repository("a")).await, None);
    let mut events = lab.stream("/v1/events", &[]).await;
    // Alice's commit halts when it has written all its rows.
    let mut obstacle = PgConnection::connect(&lab.database).await.unwrap();
    let halt = "CREATE FUNCTION halt() RETURNS TRIGGER LANGUAGE plpgsql AS 'BEGIN PERFORM pg_advisory_xact_lock(1); RETURN NULL; END';
        CREATE CONSTRAINT TRIGGER halt AFTER INSERT ON change_log INITIALLY DEFERRED
            FOR EACH ROW WHEN (NEW.entries LIKE '%alice%') EXECUTE FUNCTION halt();
        SELECT pg_advisory_lock(1)";
    obstacle.execute(halt).await.unwrap();
    let data = item("a", 0, Some("<a/>"));
    let meanwhile = async {
        eventually(async || waiting_sessions(&lab).await == 1).await;
        assert_eq!(here.update(BOB, &data).await, ResultCode::SUCCESS);
        let overtaking = events.next().await.unwrap();
        obstacle.close().await.unwrap();
        overtaking
    };
    let (result, overtaking) = tokio::join!(there.update(ALICE, &data), meanwhile);
    lab.advance(0.11).await;
    lab.advance(0.11).await;
    let late = events.next().await.unwrap();
    assert_eq!((result, [&*overtaking.0, &late.0]), (ResultCode::SUCCESS, ["10", "11"]));
    assert_eq!([&overtaking.1["id"], &late.1["id"]], ["bob", "alice"]);
    assert!(here.pull(ALICE, &repository("a")).await.unwrap().contains("<a/>"));
}

#[tokio::test]
#[ignore = "needs REGENT_TEST_POSTGRES"]
async fn one_user_is_served_at_two_nodes_at_once() {
    let lab = Lab::start().await;
    let other = another(&lab).await;
    let issue = async |node| {
        let (mut cscf, mut sqns) = (Cscf::connect_to(node, "scscf").await, Vec::new());
        for _ in 0..50 {
            sqns.push(cscf.next_sqn(AS_BOB).await);
        }
        sqns
    };
    let mut sqns = join_all([lab.node(), lab.node(), &other, &other].map(issue)).await.concat();
    sqns.sort();
    assert_eq!(sqns, Vec::from_iter((1..=200).map(|n| 32 * n)));
}

#[tokio::test]
#[ignore = "needs REGENT_TEST_POSTGRES"]
async fn a_lane_that_two_nodes_add_to_in_turn_keeps_its_order() {
    let lab = Lab::start().await;
    let other = another(&lab).await;
    let mut listener = lab.scim("voicemail").await;
    let (mut here, mut there) = (lab.scim("tas").await, scim(&other, "tas").await);
    lab.ok("PATCH", "/v1/peers/voicemail", "sh: {subscribe: all, pull: all}").await;
    here.update(ALICE, &item("a", 0, Some("<a/>"))).await;
    listener.subscribe(ALICE, &repository("a")).await;
    for number in 1..=12 {
        let writer = if number % 3 == 0 { &mut here } else { &mut there };
        assert_eq!(
            writer.update(ALICE, &item("a", number, Some("<a/>"))).await,
            ResultCode::SUCCESS
        );
    }
    beats(&lab, 3).await;
    for number in 1..=12 {
        assert_eq!(texts(&listener.notified().await, "SequenceNumber"), [number.to_string()]);
    }
    listener.assert_quiet().await;
}

#[tokio::test]
#[ignore = "needs REGENT_TEST_POSTGRES"]
async fn each_node_runs_a_share_of_the_timers() {
    let lab = Lab::start().await;
    let other = another(&lab).await;
    let rows: String = (0..40).map(|n| format!("u{n},u{n},sip:u{n}@x,p,basic\n")).collect();
    lab.import("", format!("id,impi,impu,password,profile\n{rows}")).await.counts();
    for n in 0..40 {
        lab.register_quietly(&format!("sip:u{n}@x"), 60, "").await;
    }
    lab.advance(58.0).await;
    beats(&lab, 3).await;
    assert_eq!(lab.sql("SELECT subscriber_id FROM registrations").await.unwrap(), [""; 0]);
    let metrics = lab.call_at(&other, "GET", "/metrics", "").await.text;
    let there =
        metrics.lines().find_map(|line| line.strip_prefix("regent_changes_total ")).unwrap();
    assert!((10..30).contains(&there.parse().unwrap()), "{there}");
}

#[tokio::test]
#[ignore = "needs REGENT_TEST_POSTGRES"]
async fn another_node_knows_of_a_plain_acceptance_that_was_never_stored() {
    let lab = Lab::start().await;
    lab.set_scim_criteria("[{priority: 1, servers: ['sip:127.0.0.1:5082']}]").await;
    let other = another(&lab).await;
    let state = async || {
        lab.call_at(&other, "GET", &format!("/v1/identities/{ALICE}"), "").await.json["legs"][0]["state"].clone()
    };
    lab.register_quietly(ALICE, 600, "").await;
    let (leg, versions) = (lab.voicemail.next().await, "SELECT sum(version)::TEXT FROM versions");
    lab.advance(0.11).await;
    let stored = lab.sql(versions).await;
    assert_eq!(state().await, "trying");
    lab.voicemail.answer(&leg, 200).await;
    lab.advance(0.11).await;
    assert_eq!((state().await, lab.sql(versions).await), ("accepted".into(), stored));
}

#[tokio::test]
#[ignore = "needs REGENT_TEST_POSTGRES"]
async fn another_nodes_writes_leave_what_they_do_not_concern_in_the_cache() {
    let lab = Lab::start().await;
    let other = another(&lab).await;
    let (mut tas, number) = (lab.scim("tas").await, "sip:+15550100@ims.example.org;user=phone");
    let pulled = tas.pull(number, &repository("scim-profile")).await;
    assert_eq!(lab.get("/v1/identities/tel:+1").await.status, 404);
    for (path, body) in [("/v1/apply", cx::CAROL), ("/v1/tokens", "{name: ci, access: read_only}")]
    {
        assert!(lab.call_at(&other, "POST", path, body).await.status < 300);
    }
    beats(&lab, 1).await;
    assert_eq!(lab.identity("tel:+1").await["subscriber"], "carol");
    assert_eq!(lab.get("/v1/tokens").await.json["items"][0]["name"], "ci");
    lab.sql("ALTER TABLE public_identities RENAME TO hidden").await.unwrap();
    lab.sql("ALTER TABLE subscribers RENAME TO hidden_too").await.unwrap();
    assert_eq!(tas.pull(number, &repository("scim-profile")).await, pulled);
}

/// What a link between the node and Postgres has counted, and what it is to do to the next
/// message that holds the word `marked`.
#[derive(Default)]
struct Link {
    round_trips: usize,
    fault: Option<Fault>,
}

#[derive(Clone, Copy, PartialEq)]
enum Fault {
    LoseRequest,
    LoseAnswer,
}

/// Starts the lab's node again, behind a link.
async fn relay(lab: &mut Lab) -> Arc<Mutex<Link>> {
    let (listener, link) =
        (TcpListener::bind("127.0.0.1:0").await.unwrap(), Arc::<Mutex<Link>>::default());
    let server = lab.database.split(['@', '/']).nth(3).unwrap().to_owned();
    let url = lab.database.replace(&server, &listener.local_addr().unwrap().to_string());
    let shared = link.clone();
    tokio::spawn(async move {
        while let Ok((node, _)) = listener.accept().await {
            tokio::spawn(pass(node, TcpStream::connect(&server).await.unwrap(), shared.clone()));
        }
    });
    lab.flags.push(format!("--database={url}?sslmode=disable"));
    lab.restart().await;
    link
}

async fn pass(
    mut node: TcpStream,
    mut server: TcpStream,
    link: Arc<Mutex<Link>>,
) -> std::io::Result<()> {
    let (mut request, mut answer, mut fault) = (vec![0; 1 << 20], vec![0; 1 << 20], None);
    node.set_nodelay(true).and(server.set_nodelay(true))?;
    loop {
        tokio::select! {
            length = node.read(&mut request) => {
                let request = &request[..length?];
                link.lock().unwrap().round_trips += 1;
                if request.windows(6).any(|word| word == b"marked") {
                    fault = link.lock().unwrap().fault.take();
                }
                if request.is_empty() || fault == Some(Fault::LoseRequest) {
                    return Ok(());
                }
                server.write_all(request).await?;
            }
            length = server.read(&mut answer) => match length? {
                length @ 1.. if fault.is_none() => node.write_all(&answer[..length]).await?,
                _ => return Ok(()),
            }
        }
    }
}

#[tokio::test]
#[ignore = "needs REGENT_TEST_POSTGRES"]
async fn a_commit_takes_one_round_trip_and_happens_once_when_its_connection_breaks() {
    let mut lab = Lab::start().await;
    lab.ok("PATCH", "/v1/peers/voicemail", "sh: {subscribe: all, pull: all}").await;
    let link = relay(&mut lab).await;
    let (mut tas, mut listener) = (lab.scim("tas").await, lab.scim("voicemail").await);
    tas.update(ALICE, &item("a", 0, Some("<a/>"))).await;
    listener.subscribe(ALICE, &repository("a")).await;
    let mut counts = Vec::new();
    for (number, fault) in
        (1..).zip([None, None, None, Some(Fault::LoseRequest), Some(Fault::LoseAnswer), None])
    {
        settle().await;
        *link.lock().unwrap() = Link { round_trips: 0, fault };
        assert_eq!(
            tas.update(ALICE, &item("a", number, Some("<marked/>"))).await,
            ResultCode::SUCCESS
        );
        assert_eq!(texts(&listener.notified().await, "SequenceNumber"), [number.to_string()]);
        counts.push(link.lock().unwrap().round_trips);
    }
    listener.assert_quiet().await;
    // The first of its kind on a connection is prepared first.
    assert!(
        counts[..2].iter().all(|count| *count <= 2)
            && counts[2] == 1
            && counts[3].min(counts[4]) > 2,
        "{counts:?}"
    );
}

#[tokio::test]
#[ignore = "needs REGENT_TEST_POSTGRES"]
async fn a_cold_cache_fills_in_batches() {
    let mut lab = Lab::start().await;
    let rows: String = (0..200).map(|n| format!("u{n},u{n},sip:u{n}@x,p,basic\n")).collect();
    lab.import("", format!("id,impi,impu,password,profile\n{rows}")).await.counts();
    let link = relay(&mut lab).await;
    let mut obstacle = PgConnection::connect(&lab.database).await.unwrap();
    settle().await;
    obstacle.execute("BEGIN; LOCK TABLE public_identities").await.unwrap();
    link.lock().unwrap().round_trips = 0;
    let states = join_all((0..200).map(async |n| lab.state(&format!("sip:u{n}@x")).await));
    let release = async {
        eventually(async || waiting_sessions(&lab).await > 0).await;
        clock::real_sleep(Duration::from_millis(300)).await;
        obstacle.execute("ROLLBACK").await.unwrap();
    };
    assert_eq!(tokio::join!(states, release).0, ["not_registered"; 200]);
    let count = link.lock().unwrap().round_trips;
    assert!(count < 200, "{count} round trips");
}
