use std::{
    io::{Read, Write},
    net::{SocketAddr, TcpStream, UdpSocket},
    sync::Arc,
};

use futures_util::FutureExt;
use tokio::{
    net::TcpListener,
    time::{advance, timeout},
};

use super::*;
use crate::{
    diameter::{
        Avp, Client, ClientOptions, Message, Origin, ResultCode,
        dictionary::{SESSION_ID, SH, USER_DATA_COMMAND},
        peer::{application::Applications, server::Server, transport::Listener},
    },
    runtime::{observe::Observer, tasks::Tasks},
    sip,
    sip::{Backlog, Endpoint, Flow, Observed, Protocol, Sending, Setup},
};

const ANY_PORT: SocketAddr =
    SocketAddr::new(std::net::IpAddr::V4(std::net::Ipv4Addr::LOCALHOST), 0);
const PAUSE: Duration = Duration::from_millis(100);

fn use_up(time: &RefusalTime) {
    while time.used_up_until() < Some(Instant::now() + PAUSE) {
        time.spend(LONGEST);
    }
}

fn was_drawn(RefusalTime(Allowance(settled)): &RefusalTime) -> bool {
    settled.lock().is_some()
}

/// Lets all tasks run. Waiting for a socket would move the paused clock.
async fn settle() {
    for _ in 0..50 {
        std::thread::sleep(Duration::from_millis(1));
        tokio::task::yield_now().await;
    }
}

fn request(method: &str, from: SocketAddr, branch: u8) -> String {
    format!(
        "{method} sip:h SIP/2.0\r\nVia: SIP/2.0/UDP {from};branch=z9hG4bK{branch}\r\n\
         From: <sip:a@h>;tag=1\r\nTo: <sip:a@h>\r\nCall-ID: c\r\nCSeq: 1 {method}\r\n\
         Max-Forwards: 70\r\nContent-Length: 0\r\n\r\n"
    )
}

#[tokio::test(start_paused = true)]
async fn an_endless_flood_gets_a_quarter_of_the_time_and_a_quiet_hour_saves_up_no_more() {
    let (time, step) = (RefusalTime::default(), Duration::from_millis(1));
    for _ in 0..2 {
        let mut refused = 0;
        for _ in 0..10_000 {
            if time.used_up_until().is_none() {
                time.spend(step);
                refused += 1;
            }
            advance(step).await;
        }
        assert_eq!(refused, 2500 + 250);
        advance(Duration::from_secs(3600)).await;
    }
}

#[tokio::test(start_paused = true)]
async fn a_flood_of_datagrams_gets_a_sixteenth() {
    let (time, step, mut refused) = (RefusalTime::default(), Duration::from_millis(1), 0);
    for _ in 0..15_000 {
        if time.used_up_until().is_none() {
            time.spend_on_datagram(step);
            refused += 1;
        }
        advance(step).await;
    }
    assert_eq!(refused, 1000);
}

#[test]
fn a_pause_of_the_machine_is_not_taken_for_a_flood() {
    let time = RefusalTime::default();
    time.spend(Duration::from_secs(60));
    assert_eq!(time.used_up_until(), None);
}

#[tokio::test(start_paused = true)]
async fn ten_a_second_are_sampled() {
    let sample = Sample::default();
    for expected in [11, 10, 10] {
        assert_eq!((0..1000).filter(|_| sample.takes()).count(), expected);
        advance(Duration::from_secs(1)).await;
    }
}

#[tokio::test(start_paused = true)]
async fn without_time_to_refuse_only_the_datagrams_that_would_be_refused_are_dropped() {
    let (backlog, observed) = (Arc::new(Backlog::new(1)), Observed::default());
    let setup = Setup { backlog: backlog.clone(), observed: observed.clone(), ..Setup::default() };
    let sockets = sip::bind(ANY_PORT).await.unwrap();
    let (endpoint, mut admitted) = Endpoint::start(sockets, setup, &Tasks::default()).unwrap();
    let (peer, mut buffer) = (UdpSocket::bind(ANY_PORT).unwrap(), [0; 2048]);
    let address = peer.local_addr().unwrap();
    peer.set_nonblocking(true).unwrap();
    peer.connect(endpoint.local_address()).unwrap();
    let mut exchange = async |text: &str| {
        peer.send(text.as_bytes()).unwrap();
        settle().await;
        let length = peer.recv(&mut buffer).ok()?;
        String::from_utf8(buffer[..length].into()).ok()
    };
    use_up(&backlog.refusals);
    for (method, branch) in [("REGISTER", 1), ("REGISTER", 2), ("BYE", 3), ("ACK", 4)] {
        assert_eq!(exchange(&request(method, address, branch)).await, None);
    }
    assert_eq!(exchange(&request("INVITE", address, 5)).await, None);
    for to in ["t: <sip:a@h>;tag=2", "To: <sip:a@h> ; TAG = 2", "To:\r\n <sip:a@h>\r\n\t;tag=2"] {
        let in_call = request("INVITE", address, 6).replace("To: <sip:a@h>", to);
        assert!(exchange(&in_call).await.unwrap().starts_with("SIP/2.0 503"), "{to}");
    }
    assert!(exchange(&request("CANCEL", address, 7)).await.unwrap().starts_with("SIP/2.0 481"));
    let admitted = Vec::from_iter(std::iter::from_fn(|| admitted.try_recv().ok()));
    let methods = admitted.iter().map(|incoming| incoming.request.method_name());
    assert_eq!(Vec::from_iter(methods), ["REGISTER", "BYE", "ACK"]);
    let metrics = observed.observer.metrics.text().unwrap();
    assert!(metrics.contains("command=\"REGISTER\",result=\"unanswered\"} 1\n"), "{metrics}");

    let target = Flow { protocol: Protocol::Udp, address }.into();
    let ours = sip::Message::request(sip::Method::Options, "sip:h").unwrap();
    let (ours, sending) = (ours.with(sip::Header::CSeq, "1 OPTIONS"), Sending::default());
    let mut ours = Box::pin(endpoint.request(ours, &target, &sending));
    assert!((&mut ours).now_or_never().is_none());
    let sent = exchange("").await.unwrap();
    exchange(&sent.replace("OPTIONS sip:h SIP/2.0", "SIP/2.0 200 OK")).await;
    assert_eq!(ours.now_or_never().unwrap().unwrap().code(), 200);

    advance(2 * PAUSE).await;
    assert!(exchange(&request("REGISTER", address, 2)).await.unwrap().starts_with("SIP/2.0 503"));
}

#[tokio::test(start_paused = true)]
async fn without_time_to_refuse_a_sip_connection_pauses_and_loses_nothing() {
    let backlog = Arc::new(Backlog::new(0));
    let setup = Setup { backlog: backlog.clone(), ..Setup::default() };
    let sockets = sip::bind(ANY_PORT).await.unwrap();
    let (endpoint, _admitted) = Endpoint::start(sockets, setup, &Tasks::default()).unwrap();
    let mut peer = TcpStream::connect(endpoint.local_address()).unwrap();
    use_up(&backlog.refusals);
    let burst = [1, 2, 3].map(|branch| request("REGISTER", peer.local_addr().unwrap(), branch));
    peer.write_all(burst.concat().as_bytes()).unwrap();
    peer.set_nonblocking(true).unwrap();
    for expected in [1, 2] {
        settle().await;
        let mut answers = Vec::new();
        peer.read_to_end(&mut answers).unwrap_err();
        assert_eq!(String::from_utf8(answers).unwrap().matches("SIP/2.0 503").count(), expected);
        advance(2 * PAUSE).await;
    }
}

#[tokio::test]
async fn time_is_drawn_for_a_refusal_and_not_for_what_the_other_port_sends_past_the_limit() {
    let (backlog, sibling) = (Arc::new(Backlog::new(1)), SocketAddr::new(ANY_PORT.ip(), 9));
    let observed = Observed { sibling: Some(sibling), ..Observed::default() };
    let setup = Setup { backlog: backlog.clone(), observed, ..Setup::default() };
    let sockets = sip::bind(ANY_PORT).await.unwrap();
    let (endpoint, admitted) = Endpoint::start(sockets, setup, &Tasks::default()).unwrap();
    let mut peer = TcpStream::connect(endpoint.local_address()).unwrap();
    let stranger = peer.local_addr().unwrap();
    for (branch, from) in [(1, stranger), (2, sibling), (3, stranger)] {
        peer.write_all(request("REGISTER", from, branch).as_bytes()).unwrap();
        settle().await;
        assert_eq!(was_drawn(&backlog.refusals), branch == 3);
    }
    assert_eq!(admitted.len(), 2);
}

async fn server_without_room() -> (Arc<Server>, Client) {
    let origin = Origin::new("hss.h", "h", const { &[&SH] });
    let server = Server::new(origin, Box::new(|_, _| Ok(())), 0, Arc::<Observer>::default());
    let listener = TcpListener::bind(ANY_PORT).await.unwrap();
    let uri = format!("aaa://{}", listener.local_addr().unwrap());
    server.listen(
        Listener::Tcp(listener, None),
        Arc::new(Applications(Vec::new())),
        &Tasks::default(),
    );
    let client = Client::connect(&ClientOptions::new(&uri, "as.h", "h")).await.unwrap();
    (server, client)
}

#[tokio::test]
async fn the_load_generator_can_send_more_than_the_buffers_hold() {
    let (_server, mut client) = server_without_room().await;
    // An answer repeats the Session-Id, so both directions fill up.
    let session = Avp::text(SESSION_ID, &"s".repeat(100_000));
    let burst = vec![
        Message::request(
            crate::diameter::dictionary::APPLICATION_SH,
            USER_DATA_COMMAND,
            vec![session]
        );
        500
    ];
    timeout(Duration::from_secs(60), client.send_all(&burst)).await.unwrap().unwrap();
    for _ in &burst {
        assert!(!client.read().await.unwrap().is_request());
    }
}

#[tokio::test]
async fn without_time_to_refuse_a_diameter_connection_pauses_and_loses_nothing() {
    let (server, mut client) = server_without_room().await;
    assert!(!was_drawn(&server.refusals));
    client.exchange(client.sh_request(USER_DATA_COMMAND, Vec::new())).await.unwrap();
    assert!(was_drawn(&server.refusals));
    tokio::time::pause();
    use_up(&server.refusals);
    let burst = [(); 3].map(|()| client.sh_request(USER_DATA_COMMAND, Vec::new()));
    client.send_all(&burst).await.unwrap();
    for expected in [1, 2] {
        settle().await;
        let answers = std::iter::from_fn(|| client.read().now_or_never());
        let results = Vec::from_iter(answers.map(|answer| answer.unwrap().result().unwrap()));
        assert_eq!(results, vec![ResultCode::TOO_BUSY; expected]);
        advance(2 * PAUSE).await;
    }
}
