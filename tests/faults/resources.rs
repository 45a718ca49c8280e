//! A full disk, a cap on memory, and SIGTERM.

use regent::diameter::{Avp, ResultCode, dictionary::*};
use tokio::{io::AsyncWriteExt, net::TcpStream};

use crate::{
    cluster::{ANSWER_TIMEOUT, Cluster},
    load::{network, uri},
    sh::{Scim, item, reference, repository},
    sip::{Agent, Stream},
    until, within,
};

/// With the S-CSCF and the two servers.
async fn provision(cluster: &Cluster) -> [Agent; 3] {
    cluster.start().await;
    let mut agents = [(); 3].map(|()| Agent::new(([127, 0, 0, 1], 0).into()));
    agents[0].broker = cluster.address(0, 5070);
    cluster.apply(&network([agents[1].uri(), agents[2].uri()])).await;
    agents
}

#[tokio::test]
async fn sigterm_lets_a_fan_out_finish_turns_new_requests_away_and_sends_a_dpr() {
    let cluster = Cluster::new(1, &[]);
    let [scscf, critical, other] = provision(&cluster).await;
    let mut peer = cluster.diameter(0, "writer").await.unwrap();
    scscf.register(&uri(0), 600, "", "").await;
    let leg = critical.next().await;
    cluster.signal(0, "TERM");
    until(async || cluster.status(0, "GET", "/readyz", "").await == Some(503)).await;
    scscf.register(&uri(1), 600, "", "").await;
    assert_eq!(scscf.status().await, 503);
    critical.answer(&leg, 200).await;
    other.accept().await;
    assert_eq!(scscf.status().await, 200);
    assert_eq!(within(peer.next_request()).await.unwrap().command, DISCONNECT_PEER);
    until(async || cluster.ended(0) == Some(true)).await;
}

#[tokio::test]
#[ignore = "needs root, to mount a small file system"]
async fn a_full_disk_fails_every_write_and_readiness_until_there_is_room_again() {
    let mut cluster = Cluster::new(1, &[]);
    std::fs::create_dir(cluster.data()).unwrap();
    // In a namespace of its own, so the mount ends with the node.
    let mount =
        format!("mount -t tmpfs -o size=24m none {} && exec \"$@\"", cluster.data().display());
    cluster.wrapper = ["unshare", "--mount", "sh", "-c", &mount, "sh"].map(String::from).into();
    let [scscf, critical, _] = provision(&cluster).await;
    let mut writer = Scim(cluster.diameter(0, "writer").await.unwrap());
    let filler = format!("/proc/{}/root{}/filler", cluster.pid(0), cluster.data().display());
    assert!(std::fs::write(&filler, vec![1; 24 << 20]).is_err());

    // What the file has spare goes first.
    let mut stored = 0;
    let outcome = loop {
        match writer.update(&uri(0), &item("a", stored, Some("<a/>"))).await {
            ResultCode::SUCCESS => stored += 1,
            other => break other,
        }
    };
    assert_eq!(outcome, ResultCode::UNABLE_TO_COMPLY);
    assert_eq!(cluster.status(0, "GET", "/readyz", "").await, Some(503));
    assert_eq!(cluster.status(0, "DELETE", "/v1/subscribers/u1", "").await, Some(503));
    scscf.register(&uri(0), 600, "", "").await;
    assert_eq!(scscf.status().await, 500);
    critical.assert_nothing_new().await;
    assert_eq!(writer.pull(&uri(0), &repository("a")).await.is_some(), stored > 0);

    std::fs::remove_file(filler).unwrap();
    cluster.ready(0).await;
    assert_eq!(writer.update(&uri(0), &item("a", stored, Some("<a/>"))).await, ResultCode::SUCCESS);
    assert!(cluster.get(0, "/v1/subscribers/u1").await.is_some());
}

fn mebibytes_at_peak(cluster: &Cluster) -> u64 {
    let status = std::fs::read_to_string(format!("/proc/{}/status", cluster.pid(0))).unwrap();
    status
        .split("VmHWM:")
        .nth(1)
        .unwrap()
        .split_whitespace()
        .next()
        .unwrap()
        .parse::<u64>()
        .unwrap()
        >> 10
}

/// The kernel ends the node if all of this takes it more than the caps.
#[tokio::test]
async fn input_past_each_limit_is_refused_within_a_cap_on_memory_and_time() {
    let mut cluster = Cluster::new(1, &[]);
    cluster.wrapper = ["prlimit", "--cpu=30", "--data=2000000000"].map(String::from).into();
    let [scscf, ..] = provision(&cluster).await;

    let profile = |trigger: String| {
        format!("{{filter_criteria: [{{priority: 1, server: 'sip:a', trigger: {trigger}}}]}}")
    };
    let pairs = |inner: &str| {
        let pair = |n| format!("{{{inner}: [{{method: A{n}}}, {{method: B{n}}}]}}");
        (0..40).map(pair).collect::<Vec<_>>().join(",")
    };
    let laughs: String =
        (1..40).map(|n| format!("a{n}: &a{n} [*a{0}, *a{0}, *a{0}]\n", n - 1)).collect();
    let entities = "<!DOCTYPE a [<!ENTITY b 'bb'><!ENTITY c '&b;&b;'><!ENTITY d SYSTEM 'file:///dev/zero'>]><a>&c;&d;</a>";
    let deep = "<a>".repeat(9000) + &"</a>".repeat(9000);
    let (profiles, data) =
        ("/v1/service-profiles/x", format!("/v1/identities/{}/repository-data/x", uri(0)));
    for (path, body, cause) in [
        (profiles, "[".repeat(1 << 20), "YAML"),
        (profiles, "{\"a\":".repeat(1 << 20), "recursion limit"),
        (profiles, format!("a0: &a0 [x]\n{laughs}"), "too large"),
        (profiles, ",".repeat(17_000_000), "values"),
        (profiles, profile("{not: ".repeat(30) + "{method: A}" + &"}".repeat(30)), "nested"),
        (
            profiles,
            profile(format!("{{all: [{{any: [{}]}}, {}]}}", pairs("all"), pairs("any"))),
            "too large",
        ),
        (profiles, profile("{request_uri: '((a{200}){200}){200}'}".into()), "size limit"),
        (&data, entities.into(), "DOCTYPE"),
        (&data, deep.clone(), "nested"),
        (&data, format!("<a>{}</a>", "a".repeat(70_000)), "65536"),
        ("/v1/import", entities.into(), "DOCTYPE"),
    ] {
        let method = if path == "/v1/import" { "POST" } else { "PUT" };
        let (status, text) =
            cluster.rest_within(10 * ANSWER_TIMEOUT, 0, (method, path), &body).await.unwrap();
        assert!((400..500).contains(&status) && text.contains(cause), "{cause}: {text:.600}");
    }
    for (head, status) in [
        ("Content-Length: 33554433\r\n".to_owned(), b"HTTP/1.1 413"),
        (format!("X: {}\r\n", "x".repeat(66_000)), b"HTTP/1.1 431"),
    ] {
        let mut stream = TcpStream::connect(cluster.address(0, 8080)).await.unwrap();
        let request =
            format!("PUT {profiles} HTTP/1.1\r\nHost: a\r\nAuthorization: Bearer t\r\n{head}\r\n");
        stream.write_all(request.as_bytes()).await.unwrap();
        let mut start = [0; 12];
        within(tokio::io::AsyncReadExt::read_exact(&mut stream, &mut start)).await.unwrap();
        assert_eq!(&start, status);
    }

    let mut writer = Scim(cluster.diameter(0, "writer").await.unwrap());
    for content in [entities, &deep] {
        assert_eq!(
            writer.update(&uri(0), &item("a", 0, Some(content))).await,
            ResultCode::INVALID_AVP_VALUE
        );
    }
    let nested = (0..20_000).fold(reference(0), |inner, _| Avp::group(USER_IDENTITY, &[inner]));
    let request = writer.0.sh_request(USER_DATA_COMMAND, vec![nested, reference(11)]);
    assert_ne!(writer.send(request).await.result(), Some(ResultCode::SUCCESS));
    let request = writer.0.sh_request(PROFILE_UPDATE, vec![Avp::new(USER_DATA, vec![0; 1 << 20])]);
    assert_eq!(writer.send(request).await.result(), Some(ResultCode::INVALID_MESSAGE_LENGTH));

    let mut stream = Stream::connect(scscf.broker).await;
    stream
        .send(
            scscf
                .compose("OPTIONS", "sip:a", "sip:a", "", "")
                .replace("Length: 0", "Length: 262145"),
        )
        .await;
    assert_eq!(stream.next().await.status(), 513);

    cluster.ready(0).await;
    assert!(mebibytes_at_peak(&cluster) < 256, "{}", mebibytes_at_peak(&cluster));
}
