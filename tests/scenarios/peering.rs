//! Connections that the node opens, and the transports beside plain TCP.

use regent::diameter::{Avp, Client, ClientOptions, ResultCode, dictionary::*};
use tokio::net::TcpListener;

use crate::support::{sh::*, wire::*, *};

/// Provisions a relay that the node dials, and returns its listener.
async fn dialled(lab: &Lab, name: &str) -> TcpListener {
    let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
    let (host, uri) =
        (format!("{name}.ims.example.org"), format!("aaa://{}", listener.local_addr().unwrap()));
    lab.apply(&format!("peers: [{{id: {name}, role: relay, diameter_host: {host}, diameter_uri: '{uri}', connect: true}}]")).await;
    listener
}

async fn greeted(listener: &TcpListener, name: &str) -> Wire {
    let mut wire = Wire::accept(listener).await;
    wire.grant(name, CAPABILITIES_EXCHANGE).await;
    wire
}

async fn assert_not_dialled(listener: &TcpListener) {
    tokio::select! {
        biased;
        _ = listener.accept() => panic!("the node dialled"),
        () = settle() => {}
    }
}

fn snr_through_relay() -> regent::diameter::Message {
    let proxies = ["a", "b"].map(|host| {
        Avp::group(PROXY_INFO, &[Avp::text(PROXY_HOST, host), Avp::text(PROXY_STATE, host)])
    });
    let subscription =
        [Avp::text(SESSION_ID, "tas;1"), user(BOB), reference(11), Avp::number(SUBS_REQ_TYPE, 0)];
    let route = [Avp::text(ROUTE_RECORD, "tas.ims.example.org")];
    from(
        "tas",
        APPLICATION_SH,
        SUBSCRIBE_NOTIFICATIONS,
        &[&subscription[..], &route, &proxies].concat(),
    )
}

#[tokio::test]
async fn requests_and_pnrs_pass_through_a_relay_that_the_node_dialled() {
    let lab = Lab::start().await;
    let mut relay = greeted(&dialled(&lab, "dra").await, "dra").await;
    let request = snr_through_relay();
    let answer = relay.ask(&request.to_bytes()).await.unwrap();
    assert_eq!(answer.result(), Some(ResultCode::SUCCESS));
    assert!(answer.all(PROXY_INFO).eq(request.all(PROXY_INFO)));
    lab.register_quietly(BOB, 600, "").await;
    let pnr = relay.grant("dra", PUSH_NOTIFICATION).await;
    assert_eq!(
        (pnr.flags, pnr.find(DESTINATION_HOST).unwrap().as_text().unwrap()),
        (0xc0, "tas.ims.example.org")
    );

    lab.ok("PATCH", "/v1/peers/dra", "connect: false").await;
    relay.grant("dra", DISCONNECT_PEER).await;
    assert_eq!(relay.next().await, None);
}

#[tokio::test]
async fn after_a_failure_the_node_dials_again_and_trusts_the_connection_after_three_watchdogs() {
    let lab = Lab::start().await;
    let listener = dialled(&lab, "dra").await;
    let mut relay = greeted(&listener, "dra").await;
    relay.ask(&snr_through_relay().to_bytes()).await;
    drop(relay);
    lab.register_quietly(BOB, 600, "").await;
    assert_not_dialled(&listener).await;
    lab.advance(1.1).await;
    let mut impostor = greeted(&listener, "other").await;
    assert_eq!(impostor.next().await, None);
    lab.advance(2.1).await;
    let mut relay = greeted(&listener, "dra").await;
    for command in [DEVICE_WATCHDOG, DEVICE_WATCHDOG, DEVICE_WATCHDOG, PUSH_NOTIFICATION] {
        relay.grant("dra", command).await;
    }
}

#[tokio::test]
async fn the_cause_of_a_dpr_decides_how_soon_the_node_dials_again() {
    let lab = Lab::start().await;
    let listener = dialled(&lab, "dra").await;
    for (cause, too_soon, enough) in [(0, 0.5, 1.0), (2, 590.0, 20.0)] {
        let mut relay = greeted(&listener, "dra").await;
        let dpr = from("dra", 0, DISCONNECT_PEER, &[Avp::number(DISCONNECT_CAUSE, cause)]);
        assert_eq!(relay.code(&dpr.to_bytes()).await, ResultCode::SUCCESS);
        drop(relay);
        lab.advance(too_soon).await;
        assert_not_dialled(&listener).await;
        lab.advance(enough).await;
    }
    greeted(&listener, "dra").await;
}

#[tokio::test]
async fn when_both_sides_dial_the_greater_name_keeps_the_connection_that_it_accepted() {
    let lab = Lab::start().await;
    // "hss" is greater than "dra", and less than "zdra".
    let listener = dialled(&lab, "dra").await;
    let (mut theirs, mut ours) = (Wire::accept(&listener).await, Wire::connect(&lab).await);
    theirs.next().await.unwrap();
    assert_eq!(ours.code(&cer("dra", APPLICATION_RELAY).to_bytes()).await, ResultCode::SUCCESS);
    assert_eq!(theirs.next().await, None);
    lab.advance(5.0).await;
    assert_not_dialled(&listener).await;

    for (name, own_attempt_succeeds) in [("zdra", true), ("zzdra", false)] {
        let (mut theirs, mut ours) =
            (Wire::accept(&dialled(&lab, name).await).await, Wire::connect(&lab).await);
        let pending = theirs.next().await.unwrap();
        ours.send(&cer(name, APPLICATION_RELAY)).await;
        settle().await;
        let (answer, expected) = match own_attempt_succeeds {
            true => (ResultCode::SUCCESS, ResultCode::ELECTION_LOST),
            false => (ResultCode::UNKNOWN_PEER, ResultCode::SUCCESS),
        };
        theirs.send(&pending.answer(answer, cer(name, APPLICATION_RELAY).avps)).await;
        assert_eq!(ours.next().await.unwrap().result(), Some(expected));
    }
}

#[tokio::test]
async fn a_pnr_fails_over_to_another_relay() {
    let lab = Lab::start().await;
    let mut first = greeted(&dialled(&lab, "dra1").await, "dra1").await;
    let mut second = greeted(&dialled(&lab, "dra2").await, "dra2").await;
    second.ask(&snr_through_relay().to_bytes()).await;
    lab.register_quietly(BOB, 600, "").await;
    let lost = second.next().await.unwrap();
    drop(second);
    lab.advance(1.1).await;
    let again = first.grant("dra1", PUSH_NOTIFICATION).await;
    assert_eq!((again.end_to_end, again.flags), (lost.end_to_end, 0xd0));
}

#[tokio::test]
async fn a_half_open_connection_does_not_block_its_replacement() {
    let lab = Lab::start().await;
    let mut stale = Wire::open(&lab).await;
    let mut tas = lab.scim("tas").await;
    tas.subscribe(BOB, &[reference(11)]).await;
    lab.register_quietly(BOB, 600, "").await;
    tas.notified().await;
    for _ in 0..3 {
        lab.advance(33.0).await;
        tas.pull(BOB, &[reference(11)]).await;
    }
    assert_eq!(stale.next().await.unwrap().command, DEVICE_WATCHDOG);
    assert_eq!(stale.next().await, None);
    tas.0.disconnect().await.unwrap();
    assert!(lab.scim("tas").await.pull(BOB, &[reference(11)]).await.is_some());
}

#[tokio::test]
async fn tls_needs_a_certificate_of_our_authority_for_the_name_that_is_claimed() {
    let directory = tempfile::tempdir().unwrap();
    let file = |name: &str| directory.path().join(name);
    certificates(directory.path(), "ca", &["hss", "tas", "voicemail"]);
    certificates(directory.path(), "other", &["_tas"]);
    let files = [("cert", "hss.crt"), ("key", "hss.key"), ("ca", "ca")];
    let [cert, key, ca] =
        files.map(|(flag, name)| format!("--tls-{flag}={}", file(name).display()));
    let lab = Lab::with_flags(&["--diameter-tls=127.0.0.1:0", &cert, &key, &ca]).await;
    lab.ok("PATCH", "/v1/peers/tas", "require_tls: true").await;
    let connect = async |owner: &str, server: &str| {
        let uri = format!("aaas://{}", lab.node().address("diameter-tls").unwrap());
        let options = ClientOptions::new(&uri, "tas.ims.example.org", "ims.example.org")
            .with_server_name(server);
        let options = options.with_tls(
            &file(&format!("{owner}.crt")),
            &file(&format!("{owner}.key")),
            &file("ca"),
        );
        within(Client::connect(&options.unwrap())).await.map_err(|error| error.to_string())
    };
    let mut tas = Scim(connect("tas", "hss.ims.example.org").await.unwrap());
    let large = format!("<a>{}</a>", "x".repeat(60_000));
    assert_eq!(tas.update(ALICE, &item("a", 0, Some(&large))).await, ResultCode::SUCCESS);
    assert!(tas.pull(ALICE, &repository("a")).await.unwrap().contains(&large));

    assert!(connect("voicemail", "hss.ims.example.org").await.unwrap_err().contains("3010"));
    assert!(connect("_tas", "hss.ims.example.org").await.is_err());
    assert!(connect("tas", "elsewhere.example.org").await.unwrap_err().contains("certificate"));
    assert_eq!(
        Wire::connect(&lab).await.code(&cer("tas", APPLICATION_SH).to_bytes()).await,
        ResultCode::UNKNOWN_PEER
    );
}

/// Which half of this runs depends on the kernel.
#[tokio::test]
async fn sctp_serves_sh_where_the_kernel_has_it_and_is_refused_clearly_elsewhere() {
    let mut lab = Lab::start().await;
    lab.stop().await;
    lab.flags.push("--diameter-sctp=127.0.0.1:0".into());
    let has_sctp =
        socket2::Socket::new(socket2::Domain::IPV4, socket2::Type::STREAM, Some(132.into()))
            .is_ok();
    if !has_sctp {
        let error = lab.resume().await.unwrap_err().to_string();
        return assert!(error.contains("(--diameter-sctp): this kernel offers no SCTP"), "{error}");
    }
    lab.resume().await.unwrap();
    let uri = format!("aaa://{};transport=sctp", lab.node().address("diameter-sctp").unwrap());
    let client = within(Client::connect(&ClientOptions::new(
        &uri,
        "tas.ims.example.org",
        "ims.example.org",
    )))
    .await;
    assert!(Scim(client.unwrap()).pull(ALICE, &repository("scim-profile")).await.is_some());
}

#[tokio::test]
async fn an_identity_of_another_hss_is_redirected() {
    let lab = Lab::start().await;
    lab.apply(
        "peers: [{id: east, role: hss, diameter_uri: 'aaa://192.0.2.1', serves: ['tel:+1555!.*!', 'sip:!.*!@east.example.org']},
                 {id: east2, role: hss, diameter_uri: 'aaas://192.0.2.2', serves: ['sip:!.*!@east.example.org']}]",
    )
    .await;
    let mut tas = lab.scim("tas").await;
    for (uri, code, hosts) in [
        (
            "sip:x@east.example.org",
            ResultCode::REDIRECT_INDICATION,
            vec!["aaa://192.0.2.1", "aaas://192.0.2.2"],
        ),
        ("tel:+1-555-9", ResultCode::REDIRECT_INDICATION, vec!["aaa://192.0.2.1"]),
        (ALICE_TEL, ResultCode::SUCCESS, vec![]),
        ("tel:+1556", ResultCode::USER_UNKNOWN, vec![]),
    ] {
        let answer = tas.ask(USER_DATA_COMMAND, uri, &[reference(11)]).await;
        assert_eq!((answer.result(), answer.is_error()), (Some(code), !hosts.is_empty()));
        assert_eq!(
            answer.all(REDIRECT_HOST).map(|avp| avp.as_text().unwrap()).collect::<Vec<_>>(),
            hosts
        );
    }
}

#[tokio::test]
async fn a_pnr_that_one_relay_cannot_deliver_goes_to_the_next() {
    let lab = Lab::start().await;
    let mut first = greeted(&dialled(&lab, "dra1").await, "dra1").await;
    let mut second = greeted(&dialled(&lab, "dra2").await, "dra2").await;
    first.ask(&snr_through_relay().to_bytes()).await;
    lab.register_quietly(BOB, 600, "").await;
    let pnr = first.next().await.unwrap();
    first.send(&pnr.answer(ResultCode::UNABLE_TO_DELIVER, [])).await;
    lab.advance(1.1).await;
    second.grant("dra2", PUSH_NOTIFICATION).await;
}
