//! The base protocol, byte by byte.

use rand::{RngExt, SeedableRng, rngs::StdRng};
use regent::diameter::{Avp, AvpCode, Message, ResultCode, dictionary::*};
use tokio::io::AsyncWriteExt;

use crate::support::{sh::*, wire::*, *};

#[test]
fn avps_are_encoded_as_rfc_6733_says() {
    let avps = vec![
        Avp::text(ORIGIN_HOST, "hss"),
        Avp::new(MSISDN, vec![0x51, 0x55, 0x21, 0x03, 0x00, 0xf1]),
    ];
    let mut message = Message::request(APPLICATION_SH, USER_DATA_COMMAND, avps);
    (message.hop_by_hop, message.end_to_end) = (1, 2);
    let expected = "01000034 c0000132 01000001 00000001 00000002 \
        00000108 4000000b 68737300 000002bd c0000012 000028af 5155210300f10000";
    assert_eq!(hex::encode(message.to_bytes()), expected.replace(' ', ""));
    assert_eq!(Message::decode(&mut message.to_bytes().into()).unwrap(), Some(message));
}

#[tokio::test]
async fn a_known_peer_exchanges_capabilities_watchdogs_and_goodbyes() {
    let lab = Lab::start().await;
    let mut wire = Wire::connect(&lab).await;
    let cea = wire.ask(&cer("TAS", APPLICATION_RELAY).to_bytes()).await.unwrap();
    assert_eq!(cea.find(ORIGIN_HOST).unwrap().as_text().unwrap(), "hss.ims.example.org");
    assert_eq!(&cea.find(HOST_IP_ADDRESS).unwrap().data()[..], [0, 1, 127, 0, 0, 1]);
    let application = cea.find(VENDOR_SPECIFIC_APPLICATION_ID).unwrap().members().unwrap();
    assert!(application.contains(&Avp::number(AUTH_APPLICATION_ID, APPLICATION_SH)));
    assert_eq!(
        wire.code(&from("tas", 0, DEVICE_WATCHDOG, &[]).to_bytes()).await,
        ResultCode::SUCCESS
    );
    let dpr = from("tas", 0, DISCONNECT_PEER, &[Avp::number(DISCONNECT_CAUSE, 0)]);
    assert_eq!(wire.code(&dpr.to_bytes()).await, ResultCode::SUCCESS);
    assert_eq!(wire.next().await, None);
}

#[tokio::test]
async fn others_are_refused_and_disconnected() {
    let lab = Lab::start().await;
    lab.ok("PATCH", "/v1/peers/voicemail", "addresses: [192.0.2.1]").await;
    for (first, code) in [
        (cer("stranger", APPLICATION_SH), Some(ResultCode::UNKNOWN_PEER)),
        (cer("voicemail", APPLICATION_SH), Some(ResultCode::UNKNOWN_PEER)),
        (cer("tas", 4), Some(ResultCode::NO_COMMON_APPLICATION)),
        (udr(&[]), None),
    ] {
        let mut wire = Wire::connect(&lab).await;
        assert_eq!(wire.ask(&first.to_bytes()).await.and_then(|answer| answer.result()), code);
        assert_eq!(wire.next().await, None);
    }
    let mut wire = Wire::open(&lab).await;
    lab.ok("DELETE", "/v1/peers/tas", "").await;
    assert_eq!(wire.code(&udr(&[]).to_bytes()).await, ResultCode::UNKNOWN_PEER);
    assert_eq!(wire.next().await, None);
}

#[tokio::test]
async fn a_silent_peer_is_probed_and_then_dropped() {
    let lab = Lab::start().await;
    let (mut wire, mut mute) = (Wire::open(&lab).await, Wire::connect(&lab).await);
    lab.advance(29.0).await;
    assert_eq!(mute.next().await, None);
    assert!(wire.0.try_read(&mut [0]).is_err());
    lab.advance(4.0).await;
    let probe = wire.next().await.unwrap();
    assert_eq!((probe.command, probe.is_request()), (DEVICE_WATCHDOG, true));
    wire.0.write_all(&probe.answer(ResultCode::SUCCESS, []).to_bytes()).await.unwrap();
    lab.advance(33.0).await;
    assert_eq!(wire.next().await.unwrap().command, DEVICE_WATCHDOG);
    lab.advance(33.0).await;
    assert!(wire.0.try_read(&mut [0]).is_err());
    lab.advance(33.0).await;
    assert_eq!(wire.next().await, None);
}

#[tokio::test]
async fn stopping_sends_a_dpr() {
    let mut lab = Lab::start().await;
    let mut wire = Wire::open(&lab).await;
    let part = async {
        let dpr = wire.next().await.unwrap();
        assert_eq!(
            (dpr.command, dpr.find(DISCONNECT_CAUSE)),
            (DISCONNECT_PEER, Some(&Avp::number(DISCONNECT_CAUSE, 0)))
        );
        assert_eq!(wire.ask(&dpr.answer(ResultCode::SUCCESS, []).to_bytes()).await, None);
    };
    tokio::join!(lab.stop(), part);
}

#[tokio::test]
async fn a_faulty_request_gets_its_error_and_the_connection_stays() {
    let lab = Lab::start().await;
    let mut wire = Wire::open(&lab).await;
    let unknown = Avp::number(AvpCode { vendor: 9, code: 9 }, 1);
    let proxies = ["a", "b"].map(|host| Avp::group(PROXY_INFO, &[Avp::text(PROXY_HOST, host)]));
    type Edit = fn(&mut Message);
    let cases: [(&[Avp], Edit, ResultCode); 7] = [
        (&[], |request| request.command = 999, ResultCode::COMMAND_UNSUPPORTED),
        (&[], |request| request.application = 4, ResultCode::APPLICATION_UNSUPPORTED),
        (&[], |request| request.flags |= 0x20, ResultCode::INVALID_HDR_BITS),
        (&[Avp::text(DESTINATION_REALM, "other.org")], |_| {}, ResultCode::REALM_NOT_SERVED),
        (&[Avp::text(DESTINATION_HOST, "other.org")], |_| {}, ResultCode::UNABLE_TO_DELIVER),
        (&[unknown.clone().with_mandatory(true)], |_| {}, ResultCode::AVP_UNSUPPORTED),
        (&[unknown], |_| {}, ResultCode::SUCCESS),
    ];
    for (extra, edit, code) in cases {
        let mut request = udr(&[extra, &proxies].concat());
        edit(&mut request);
        let answer = wire.ask(&request.to_bytes()).await.unwrap();
        assert_eq!(
            (answer.result(), answer.is_error()),
            (Some(code), matches!(code, ResultCode::Base(3000..4000)))
        );
        assert_eq!((&answer.avps[0], answer.end_to_end), (&request.avps[0], request.end_to_end));
        assert!(answer.all(PROXY_INFO).eq(&proxies));
    }
    let mut overrun = udr(&[]).to_bytes().to_vec();
    let last_length = overrun.len() - 9;
    overrun[last_length] = 200;
    assert_eq!(wire.code(&overrun).await, ResultCode::INVALID_AVP_LENGTH);
    assert_eq!(wire.code(&udr(&[]).to_bytes()).await, ResultCode::SUCCESS);
}

#[tokio::test]
async fn a_broken_header_ends_only_its_own_connection() {
    let lab = Lab::start().await;
    let mut other = Wire::open(&lab).await;
    for (start, code) in [
        ([2, 0, 0, 20], ResultCode::UNSUPPORTED_VERSION),
        ([1, 0, 0, 4], ResultCode::INVALID_MESSAGE_LENGTH),
        ([1, 255, 255, 252], ResultCode::INVALID_MESSAGE_LENGTH),
    ] {
        let mut wire = Wire::open(&lab).await;
        assert_eq!(wire.code(&[&start, &udr(&[]).to_bytes()[4..]].concat()).await, code);
        assert_eq!(wire.next().await, None);
    }
    assert_eq!(other.code(&udr(&[]).to_bytes()).await, ResultCode::SUCCESS);
}

#[tokio::test]
async fn every_one_of_many_pipelined_and_damaged_requests_is_answered() {
    let lab = Lab::start().await;
    let mut wire = Wire::open(&lab).await;
    let mut random = StdRng::seed_from_u64(6733);
    let mut unanswered = std::collections::HashSet::new();
    for _ in 0..4 {
        let mut stream = Vec::new();
        for hop_by_hop in 0..400 {
            let mut request = udr(&repository("scim-profile"));
            request.hop_by_hop = hop_by_hop;
            let mut bytes = request.to_bytes().to_vec();
            let place = random.random_range(20..bytes.len());
            bytes[place] = random.random();
            stream.extend(bytes);
            unanswered.insert(hop_by_hop);
        }
        wire.0.write_all(&stream).await.unwrap();
        while !unanswered.is_empty() {
            assert!(unanswered.remove(&wire.next().await.unwrap().hop_by_hop));
        }
    }
}

#[tokio::test]
async fn the_stream_may_be_cut_anywhere() {
    let lab = Lab::start().await;
    let mut wire = Wire::connect(&lab).await;
    let stream =
        [cer("tas", APPLICATION_SH), udr(&[]), udr(&[])].map(|message| message.to_bytes()).concat();
    for piece in stream.chunks(3) {
        wire.0.write_all(piece).await.unwrap();
        tokio::task::yield_now().await;
    }
    for _ in 0..3 {
        assert_eq!(wire.next().await.unwrap().result(), Some(ResultCode::SUCCESS));
    }
}

#[tokio::test]
async fn each_base_error_names_its_avp() {
    let lab = Lab::start().await;
    let mut wire = Wire::open(&lab).await;
    let application = |ids: &[AvpCode]| {
        Avp::group(
            VENDOR_SPECIFIC_APPLICATION_ID,
            &ids.iter().map(|id| Avp::number(*id, 4)).collect::<Vec<_>>(),
        )
    };
    let unknown = Avp::number(AvpCode { vendor: 9, code: 9 }, 1).with_mandatory(true);
    let wildcards =
        [WILDCARDED_PUBLIC_IDENTITY, WILDCARDED_IMPU].map(|code| Avp::text(code, "sip:!.*!@h"));
    for (extra, code, failed) in [
        (vec![Avp::text(ROUTE_RECORD, "HSS.ims.example.org")], ResultCode::LOOP_DETECTED, None),
        (
            vec![Avp::group(SUPPORTED_FEATURES, &[unknown])],
            ResultCode::AVP_UNSUPPORTED,
            Some(SUPPORTED_FEATURES),
        ),
        (
            vec![Avp::number(AUTH_SESSION_STATE, 7)],
            ResultCode::INVALID_AVP_VALUE,
            Some(AUTH_SESSION_STATE),
        ),
        (
            vec![application(&[AUTH_APPLICATION_ID])],
            ResultCode::INVALID_AVP_VALUE,
            Some(VENDOR_SPECIFIC_APPLICATION_ID),
        ),
        (vec![application(&[])], ResultCode::MISSING_AVP, Some(AUTH_APPLICATION_ID)),
        (wildcards.into(), ResultCode::CONTRADICTING_AVPS, Some(WILDCARDED_PUBLIC_IDENTITY)),
        (vec![Avp::number(RESULT_CODE, 2001)], ResultCode::AVP_NOT_ALLOWED, Some(RESULT_CODE)),
        (
            vec![application(&[AUTH_APPLICATION_ID, ACCT_APPLICATION_ID])],
            ResultCode::AVP_OCCURS_TOO_MANY_TIMES,
            Some(VENDOR_SPECIFIC_APPLICATION_ID),
        ),
    ] {
        let answer = wire.ask(&udr(&extra).to_bytes()).await.unwrap();
        let named = answer.find(FAILED_AVP).map(|avp| avp.members().unwrap()[0].code());
        assert_eq!((answer.result(), named), (Some(code), failed));
        assert_eq!(answer.all(RESULT_CODE).chain(answer.all(EXPERIMENTAL_RESULT)).count(), 1);
    }
    let mut no_vendor = udr(&[]).to_bytes().to_vec();
    let vendor = no_vendor.len() - 8;
    no_vendor[vendor..vendor + 4].fill(0);
    assert_eq!(wire.code(&no_vendor).await, ResultCode::INVALID_AVP_BITS);
    let mut inband = cer("tas", APPLICATION_SH);
    inband.avps.push(Avp::number(INBAND_SECURITY_ID, 1));
    assert_eq!(
        Wire::connect(&lab).await.code(&inband.to_bytes()).await,
        ResultCode::NO_COMMON_SECURITY
    );
}

#[tokio::test]
async fn a_peer_with_too_many_requests_waiting_gets_too_busy_and_others_do_not() {
    let lab = Lab::with_flags(&["--diameter-backlog=4"]).await;
    let (mut wire, mut voicemail) = (Wire::open(&lab).await, lab.scim("voicemail").await);
    let updates = (0..20).map(|n| {
        let data = Avp::text(
            USER_DATA,
            &format!("<Sh-Data>{}</Sh-Data>", item(&format!("s{n}"), 0, Some("<a/>"))),
        );
        let avps = [Avp::text(SESSION_ID, "tas;1"), user(ALICE), reference(0), data];
        from("tas", APPLICATION_SH, PROFILE_UPDATE, &avps).to_bytes()
    });
    wire.0.write_all(&updates.collect::<Vec<_>>().concat()).await.unwrap();
    assert!(voicemail.pull(ALICE, &[reference(11)]).await.is_some());
    let mut codes = Vec::new();
    for _ in 0..20 {
        codes.push(wire.next().await.unwrap().result().unwrap());
    }
    let count = |code| codes.iter().filter(|answered| **answered == code).count();
    assert_eq!((count(ResultCode::SUCCESS), count(ResultCode::TOO_BUSY)), (4, 16));
    let trace = lab.get("/v1/traces/alice").await.json.to_string();
    assert!(trace.contains("too many requests are waiting"), "{trace}");
    assert_eq!(lab.identity(ALICE).await["repository_data"].as_array().unwrap().len(), 4);
}
