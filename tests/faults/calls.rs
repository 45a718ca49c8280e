//! Calls whose node is killed, stopped or replaced, and calls while Postgres is silent.

use std::{net::SocketAddr, time::Duration};

use tokio::time::sleep;

use crate::{
    call::{Dialog, sdp},
    cluster::Cluster,
    postgres::Postgres,
    sip::Agent,
    until,
};

const CALLS: usize = 10;
const ALICE: &str = "sip:alice@ims.example.org";

/// The parties of calls to Alice, who has a `hang_up` server.
struct Parties {
    caller: Agent,
    callee: Agent,
    server: Agent,
}

impl Parties {
    async fn start(cluster: &Cluster) -> Self {
        cluster.start().await;
        let [caller, callee, server] = [(); 3].map(|()| Agent::new(cluster.address(0, 5070)));
        let criterion = format!(
            "{{priority: 1, servers: ['{}'], trigger: {{call_state: hang_up}}}}",
            server.uri()
        );
        cluster
            .apply(&format!(
                "peers: [{{id: scscf, role: cscf, addresses: [127.0.0.0/8]}}]\n\
                 service_profiles: [{{id: p, scim: {{filter_criteria: [{criterion}]}}}}]\n\
                 subscribers: [{{id: alice, private_identities: [{{id: alice}}], \
                 public_identities: [{{uri: '{ALICE}', service_profile: p}}]}}]"
            ))
            .await;
        Self { caller, callee, server }
    }

    /// Returns the dialogs of the caller and of the callee.
    async fn connect(&self) -> [Dialog<'_>; 2] {
        let Self { caller, callee, .. } = self;
        let route = format!("Route: <sip:{};role=term;lr>, <{};lr>\n", caller.broker, callee.uri());
        caller.begin("INVITE", ALICE, &route, &sdp("caller", 1000)).await;
        let invite = callee.expect("INVITE").await;
        let answer = callee.respond(&invite, 200, &sdp("callee", 2000)).await;
        let calling = Dialog::of_caller(caller, &caller.expect("200").await);
        calling.send("ACK", "").await;
        callee.expect("ACK").await;
        [calling, Dialog::of_callee(callee, &invite, &answer)]
    }

    /// Hold, transfer and hang-up, all sent to one node, as a load balancer would.
    async fn finish(&self, [calling, called]: &[Dialog<'_>; 2], node: SocketAddr) {
        let Self { caller, callee, server } = self;
        let held = sdp("caller", 1000) + "a=sendonly\r\n";
        for (dialog, [from, to], method, headers, body) in [
            (calling, [caller, callee], "INVITE", "", &*held),
            (calling, [caller, callee], "ACK", "", ""),
            (calling, [caller, callee], "REFER", "Refer-To: <sip:carol@ims.example.org>\n", ""),
            (
                called,
                [callee, caller],
                "NOTIFY",
                "Event: refer\nSubscription-State: terminated\n",
                "",
            ),
        ] {
            from.send_to(dialog.request(method, headers, body).text(), node).await;
            let request = to.expect(method).await;
            assert_eq!(request.body, body);
            if method != "ACK" {
                to.respond(&request, 200, "").await;
                from.expect("200").await;
            }
        }
        callee.send_to(called.request("BYE", "", "").text(), node).await;
        callee.expect("200").await;
        for party in [caller, server, caller] {
            party.respond(&party.expect("INVITE").await, 200, &sdp("any", 1000)).await;
            party.expect("ACK").await;
        }
        caller.send_to(calling.request("BYE", "", "").text(), node).await;
        caller.expect("200").await;
        server.respond(&server.expect("BYE").await, 200, "").await;
    }
}

/// `fail` returns the node that goes on.
async fn calls_outlive(cluster: &Cluster, fail: impl AsyncFnOnce() -> usize) {
    let (parties, mut calls) = (Parties::start(cluster).await, Vec::new());
    for _ in 0..CALLS {
        calls.push(parties.connect().await);
    }
    sleep(Duration::from_secs(1)).await;
    let node = fail().await;
    for dialogs in &calls {
        parties.finish(dialogs, cluster.address(node, 5070)).await;
    }
    until(async || {
        let records = cluster.get(node, "/v1/call-records").await.unwrap();
        let records = records["items"].as_array().unwrap();
        records.len() == CALLS && records.iter().all(|record| record["state"] == "ended")
    })
    .await;
    for node in (0..cluster.size()).filter(|node| cluster.is_running(*node)) {
        until(async || cluster.get(node, "/v1/calls").await.unwrap()["items"][0].is_null()).await;
    }
}

async fn start_again(cluster: &Cluster) -> usize {
    cluster.start().await;
    0
}

#[tokio::test]
async fn answered_calls_outlive_kill_9() {
    let cluster = Cluster::new(1, &[]);
    calls_outlive(&cluster, async || {
        cluster.kill(0);
        start_again(&cluster).await
    })
    .await;
}

#[tokio::test]
async fn answered_calls_outlive_sigterm() {
    let cluster = Cluster::new(1, &[]);
    calls_outlive(&cluster, async || {
        cluster.signal(0, "TERM");
        until(async || cluster.ended(0) == Some(true)).await;
        start_again(&cluster).await
    })
    .await;
}

#[tokio::test]
#[ignore = "needs REGENT_POSTGRES_BIN"]
async fn answered_calls_move_to_another_node_whether_theirs_lives_or_not() {
    for is_killed in [true, false] {
        let postgres = Postgres::new();
        let cluster = Cluster::new(2, &["--database", &postgres.url()]);
        calls_outlive(&cluster, async || {
            if is_killed {
                cluster.kill(0);
            }
            1
        })
        .await;
    }
}

#[tokio::test]
#[ignore = "needs REGENT_POSTGRES_BIN"]
async fn a_request_that_waits_for_a_silent_postgres_holds_up_no_call() {
    let postgres = Postgres::new();
    let cluster = Cluster::new(1, &["--database", &postgres.url()]);
    let parties = Parties::start(&cluster).await;
    parties.connect().await;
    postgres.signal("STOP");
    let scscf = Agent::new(parties.caller.broker);
    scscf.register("sip:typo@ims.example.org", 600, "", "").await;
    parties.connect().await;
    let answered_first = scscf.drain();
    postgres.signal("CONT");
    assert!(answered_first.is_empty(), "{answered_first:#?}");
    assert_eq!(scscf.status().await, 404);
}
