//! What is turned away when there is too much, and that it does no harm.

use futures_util::future::join_all;
use regent::diameter::ResultCode;
use tokio::{
    io::{AsyncReadExt, AsyncWriteExt},
    net::TcpStream,
};

use crate::support::{sh::*, sip::Stream, *};

#[tokio::test]
async fn past_the_sip_backlog_requests_get_503_at_once_and_the_admitted_ones_succeed() {
    let lab = Lab::with_flags(&["--sip-backlog=4"]).await;
    let mut stream = Stream::connect(lab.broker()).await;
    let burst = (0..40).map(|_| lab.scscf.compose("REGISTER", "sip:b", BOB, "Expires: 600\n", ""));
    stream.send(burst.collect::<String>()).await;
    let mut statuses = Vec::new();
    for _ in 0..40 {
        let response = stream.next().await;
        assert_eq!(response.all("Retry-After").len(), usize::from(response.status() == 503));
        statuses.push(response.status());
    }
    assert!(statuses.iter().all(|status| [200, 503].contains(status)));
    assert!(statuses[0] == 503 && statuses.iter().filter(|status| **status == 200).count() >= 4);
    lab.register_quietly(BOB, 0, "").await;
    let trace = lab.get("/v1/traces/bob").await.json.to_string();
    assert!(trace.contains("the node is overloaded"), "{trace}");
}

#[tokio::test]
async fn a_traced_user_has_every_shed_request_recorded() {
    let lab = Lab::with_flags(&["--sip-backlog=1"]).await;
    lab.ok("PUT", "/v1/traces/bob", "").await;
    let mut stream = Stream::connect(lab.broker()).await;
    let burst = (0..60).map(|_| lab.scscf.compose("REGISTER", "sip:b", BOB, "Expires: 600\n", ""));
    stream.send(burst.collect::<String>()).await;
    let mut shed = 0;
    for _ in 0..60 {
        shed += usize::from(stream.next().await.status() == 503);
    }
    let trace = lab.get("/v1/traces/bob").await.json.to_string();
    assert!(shed > 20, "{shed}");
    assert_eq!(trace.matches(r#""reason":"the node is overloaded""#).count(), shed);
}

#[tokio::test]
async fn requests_that_wait_for_a_silent_server_leave_the_backlog_to_others() {
    let lab = Lab::with_flags(&["--sip-backlog=1"]).await;
    lab.scscf.register(ALICE, 600, "", "").await;
    lab.tas.next().await;
    lab.register_quietly(BOB, 600, "").await;
}

async fn unfinished_put(lab: &Lab, length: usize) -> TcpStream {
    let mut stream = TcpStream::connect(lab.node().address("http").unwrap()).await.unwrap();
    let token = lab.node().admin_token();
    let head = format!(
        "PUT /v1/peers/x HTTP/1.1\r\nHost: a\r\nAuthorization: Bearer {token}\r\nContent-Length: {length}\r\n\r\n"
    );
    stream.write_all(head.as_bytes()).await.unwrap();
    stream
}

#[tokio::test]
async fn past_the_rest_backlog_or_its_memory_requests_get_429_until_slow_senders_are_dropped() {
    for (backlog, count, length, without_body) in
        [("--rest-backlog=2", 2, 10, 429), ("--rest-backlog=99", 16, 32 << 20, 200)]
    {
        let lab = Lab::with_flags(&[backlog]).await;
        let slow = join_all((0..count).map(|_| unfinished_put(&lab, length))).await;
        settle().await;
        let large = format!("{{}}{}", " ".repeat(2048));
        let refusal = lab.call("PUT", "/v1/service-profiles/x", &large).await;
        refusal.assert_problem(429, "");
        assert_eq!(refusal.header("retry-after"), "1");
        assert_eq!(lab.call("GET", "/v1/peers", "").await.status, without_body);
        lab.tick(31.0).await;
        for mut stream in slow {
            let mut answer = String::new();
            within(stream.read_to_string(&mut answer)).await.unwrap();
            assert!(answer.starts_with("HTTP/1.1 400"), "{answer}");
        }
        lab.ok("PUT", "/v1/service-profiles/x", &large).await;
        tokio::time::resume();
    }
}

#[tokio::test]
async fn a_sender_that_never_finishes_its_message_is_dropped_on_every_port() {
    let lab = Lab::start().await;
    let mut streams = Vec::new();
    for port in ["http", "diameter", "registrar", "broker"] {
        streams.push(TcpStream::connect(lab.node().address(port).unwrap()).await.unwrap());
    }
    for byte in b"GET " {
        for stream in &mut streams {
            stream.write_all(&[*byte]).await.ok();
        }
        lab.advance(9.0).await;
    }
    for mut stream in streams {
        assert!(!within(stream.read(&mut [0])).await.is_ok_and(|count| count > 0));
    }
}

#[tokio::test]
async fn one_address_cannot_take_all_connections() {
    let lab = Lab::start().await;
    let (address, mut held) = (lab.node().address("diameter").unwrap(), Vec::new());
    for _ in 0..=MAX_FROM_ONE {
        let socket = tokio::net::TcpSocket::new_v4().unwrap();
        socket.bind(([127, 0, 0, 2], 0).into()).unwrap();
        held.push(socket.connect(address).await.unwrap());
    }
    assert_eq!(within(held[MAX_FROM_ONE].read(&mut [0])).await.unwrap(), 0);
    assert!(lab.scim("tas").await.pull(ALICE, &[reference(11)]).await.is_some());
}

const MAX_FROM_ONE: usize = 512;

#[tokio::test]
async fn a_peer_that_is_owed_too_much_holds_nobody_up_and_gets_the_latest_state_when_it_is_back() {
    let lab = Lab::with_flags(&["--max-deliveries=40"]).await;
    let path = format!("/v1/identities/{BOB}/repository-data/a");
    lab.ok("PUT", &path, "<n>0</n>").await;
    lab.scim("tas").await.subscribe(BOB, &repository("a")).await;
    for n in 1..=50 {
        lab.ok("PUT", &path, &format!("<n>{n}</n>")).await;
    }
    assert_eq!(lab.get("/v1/overview").await.json["waiting"], 4);
    let mut tas = lab.scim("tas").await;
    for expected in ["1", "2", "3", "4", "50"] {
        assert_eq!(texts(&tas.notified().await, "n"), [expected]);
        lab.advance(0.2).await;
    }
    tas.assert_quiet().await;
}

#[tokio::test]
async fn with_too_many_deliveries_owed_a_request_that_adds_more_is_refused_whole() {
    let lab = Lab::with_flags(&["--max-deliveries=2"]).await;
    let (mut tas, mut voicemail) = (lab.scim("tas").await, lab.scim("voicemail").await);
    voicemail.subscribe(BOB, &[reference(11)]).await;
    lab.scscf.register(ALICE, 600, "", "").await;
    lab.tas.accept().await;
    assert_eq!(lab.scscf.status().await, 200);
    lab.scscf.register(BOB, 600, "", "").await;
    assert_eq!(lab.scscf.status().await, 503);
    lab.call("DELETE", "/v1/subscribers/bob", "").await.assert_problem(429, "");
    let mut cscf = cx::Cscf::connect(&lab, "scscf").await;
    assert_eq!(cscf.sar(cx::AS_BOB, 1).await.result(), Some(ResultCode::TOO_BUSY));
    assert_eq!(tas.update(BOB, &item("a", 0, Some("<a/>"))).await, ResultCode::SUCCESS);
    assert_eq!(lab.state(BOB).await, "not_registered");
    lab.voicemail.accept().await;
    lab.partner.accept().await;
    lab.until(ALICE, |status| !status["legs"].to_string().contains("trying")).await;
    lab.register_quietly(BOB, 600, "").await;
}

#[tokio::test]
async fn the_change_log_is_trimmed() {
    let lab = Lab::with_flags(&["--change-log-length=100"]).await;
    let rows: String = (0..1100).map(|n| format!("00101{:010},p\n", n + 2)).collect();
    assert_eq!(lab.import("", format!("imsi,password\n{rows}")).await.counts()[0], 1100);
    lab.advance(0.2).await;
    let kept = lab.sql("SELECT CAST(sum(length) AS TEXT) FROM change_log").await.unwrap();
    assert!((100..200).contains(&kept[0].parse().unwrap()), "{kept:?}");
}
