//! Malformed SIP gets an error where one can be sent, and disturbs nobody.

use rand::{RngExt, SeedableRng, rngs::StdRng};
use tokio::io::AsyncReadExt;

use crate::{
    registrar::quiet_lab,
    support::{
        phone::Phone,
        sip::{Agent, Stream, phone_register},
        *,
    },
};

#[tokio::test]
async fn a_malformed_request_is_answered_when_its_via_can_be_read() {
    let lab = Lab::start().await;
    for (good, bad, status) in [
        ("CSeq: 1 REGISTER", "CSeq: one REGISTER", 400),
        ("CSeq: 1 REGISTER", "CSeq: 1 INVITE", 400),
        ("Call-ID:", "X-Call-ID:", 400),
        ("Max-Forwards: 70", "a line without a colon", 400),
        ("Content-Length: 0", "Content-Length: 99", 400),
        ("Content-Length: 0", "Content-Length: -1", 400),
        ("To: <", "To: <<", 400),
        ("REGISTER sip:b ", "REGISTER  ", 400),
        ("sip:b SIP/2.0", "sip:b SIP/7.0", 505),
        ("REGISTER", "MESSAGE", 405),
        ("Via: SIP/2.0/UDP ", "Via: UDP ", 400),
        (";branch=z9hG4bK", "\r\n ;branch=z9hG4bK\r\nbroken", 400),
    ] {
        let request = lab.scscf.compose("REGISTER", "sip:b", BOB, "Expires: 600\n", "");
        lab.scscf.send(request.replace(good, bad)).await;
        assert_eq!(lab.scscf.status().await, status, "{bad}");
    }
    assert_eq!(lab.state(BOB).await, "not_registered");
}

#[tokio::test]
async fn an_expiry_that_is_no_number_counts_as_an_hour() {
    let lab = quiet_lab(&[]).await;
    let phone = Phone::alice(&lab);
    for headers in [
        "Expires: Thu, 01 Dec 2044 16:00:00 GMT\n".to_owned(),
        format!("Contact: {};expires=-1\nExpires: 600\n", phone.contact()),
    ] {
        let answer = phone.register(&headers).await;
        assert!(answer.get("Contact").ends_with(";expires=3600"), "{answer:#?}");
    }
    assert_eq!(phone.ask("REGISTER", "Contact: *\nExpires: none\n").await.status(), 400);
    assert_eq!(phone.ask("SUBSCRIBE", "Event: reg\nExpires: soon\n").await.get("Expires"), "3600");
    lab.scscf.send(lab.scscf.compose("REGISTER", "sip:b", ALICE, "Expires: -600\n", "")).await;
    assert_eq!(lab.scscf.next().await.get("Expires"), "3600");
}

#[tokio::test]
async fn an_invite_that_is_refused_at_once_gets_one_response_for_each_copy() {
    let lab = Lab::start().await;
    let invite = lab.scscf.compose("INVITE", BOB, BOB, "Max-Forwards: 0\n", "");
    lab.scscf.send(&invite).await;
    let refusal = lab.scscf.datagram().await;
    assert!(refusal.starts_with(b"SIP/2.0 4"));
    lab.advance(0.6).await;
    assert!(lab.scscf.drain().is_empty());
    lab.scscf.send(&invite).await;
    assert_eq!(lab.scscf.datagram().await, refusal);
    lab.scscf.send(invite.replace("INVITE", "ACK")).await;
    lab.advance(2.0).await;
    lab.scscf.assert_nothing_new().await;
}

#[tokio::test]
async fn a_stream_survives_a_bad_message_but_not_a_lost_frame() {
    let lab = Lab::start().await;
    let options = || lab.scscf.compose("OPTIONS", "sip:b", "sip:b", "", "");
    let mut stream = Stream::connect(lab.broker()).await;
    stream.send("\r\n\r\n").await;
    let mut pong = [0; 2];
    within(stream.0.read_exact(&mut pong)).await.unwrap();
    assert_eq!(&pong, b"\r\n");
    stream.send(options().replace("Max-Forwards:", "Max Forwards") + &options()).await;
    assert_eq!([stream.next().await.status(), stream.next().await.status()], [400, 200]);

    for (length, status) in [("", 400), ("Content-Length: 99999999\r\n", 513)] {
        let mut broken = Stream::connect(lab.broker()).await;
        broken.send(options().replace("Content-Length: 0\r\n", length)).await;
        assert_eq!(broken.next().await.status(), status);
        broken.assert_closed().await;
    }
    stream.send(options()).await;
    assert_eq!(stream.next().await.status(), 200);
}

#[tokio::test]
async fn a_response_goes_to_the_source_port_when_rport_asks_for_it() {
    let lab = Lab::start().await;
    let via = "Via: SIP/2.0/UDP 192.0.2.1:9;rport;branch=z9hG4bK1\n";
    lab.scscf.send(lab.scscf.compose("OPTIONS", "sip:b", "sip:b", via, "")).await;
    let expected = format!(
        "SIP/2.0/UDP 192.0.2.1:9;rport={};branch=z9hG4bK1;received=127.0.0.1",
        lab.scscf.address.port()
    );
    assert_eq!(lab.scscf.next().await.get("Via"), expected);
}

#[tokio::test]
async fn damaged_registers_never_stop_the_broker() {
    let lab = Lab::start().await;
    let vandal = Agent::new(lab.broker());
    let mut random = StdRng::seed_from_u64(3261);
    let phone =
        phone_register(BOB, r#""B" <sip:b@192.0.2.7>;a="b";expires=60"#, "Path: <sip:p;lr>\n");
    let body = format!("--b\r\nContent-Type: message/sip\r\n\r\n{phone}\r\n--b--\r\n");
    for round in 0..600 {
        let headers = "Expires: 600\nContent-Type: multipart/mixed;boundary=b\n";
        let mut bytes = vandal.compose("REGISTER", "sip:b", BOB, headers, &body).into_bytes();
        // The Via stays whole, so that no answer goes to a port that is not ours.
        let after_via = bytes.windows(4).position(|word| word == b"Max-").unwrap();
        for _ in 0..3 {
            let (place, awkward) =
                (random.random_range(after_via..bytes.len()), b"\0\r\n\"<>;,:=\\%- \xff9");
            bytes[place] = awkward[random.random_range(0..awkward.len())];
        }
        vandal.send(bytes).await;
        if round % 20 == 19 {
            lab.register_quietly(BOB, 600, "").await;
        }
    }
    lab.register_alice("", "").await;
}

#[tokio::test]
async fn a_slip_whose_meaning_is_plain_is_accepted() {
    let lab = Lab::start().await;
    for header in [
        format!("To: Zoë <{BOB}>\n"),
        "From: <sip:scscf.invalid>;tag=1;\n".into(),
        "Max-Forwards:\n".into(),
    ] {
        lab.scscf.register(BOB, 600, &header, "").await;
        assert_eq!(lab.scscf.status().await, 200, "{header}");
    }
}
