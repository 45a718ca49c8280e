//! The reg event package on the broker.

use crate::support::{
    sip::{Agent, Sip, Stream, phone_register},
    *,
};

const PHONE: &str = "<sip:bob@192.0.2.7>";

/// Bob's criteria name no server, so NOTIFYs are all that these watchers get.
async fn lab() -> Lab {
    let lab = Lab::start().await;
    for peer in ["tas", "voicemail"] {
        lab.ok("PATCH", &format!("/v1/peers/{peer}"), "watch: all").await;
    }
    lab
}

async fn subscribe(watcher: &Agent, user: &str, headers: &str) -> Sip {
    let event = if headers.contains("Event:") { "" } else { "Event: reg\n" };
    watcher.send(watcher.compose("SUBSCRIBE", user, user, &format!("{event}{headers}"), "")).await;
    watcher.next().await
}

async fn resubscribe(watcher: &Agent, first: &Sip, cseq: u32, expires: u32) -> Sip {
    let (to, call_id) = (first.get("To"), first.get("Call-ID"));
    let headers =
        format!("To: {to}\nCall-ID: {call_id}\nCSeq: {cseq} SUBSCRIBE\nExpires: {expires}\n");
    subscribe(watcher, first.get("Contact").trim_matches(['<', '>']), &headers).await
}

/// Subscribes, and takes the first NOTIFY.
pub async fn watch(watcher: &Agent, user: &str, expires: u32) -> (Sip, Sip) {
    let answer = subscribe(watcher, user, &format!("Expires: {expires}\n")).await;
    assert_eq!(answer.status(), 200);
    (answer, watcher.accept().await)
}

/// The values of one attribute in the elements of one name.
pub fn values(notify: &Sip, element: &str, attribute: &str) -> Vec<String> {
    let pattern =
        regex::Regex::new(&format!(r#"<{element}(?: [^>]*)? {attribute}="([^"]*)""#)).unwrap();
    pattern.captures_iter(&notify.body).map(|found| found[1].into()).collect()
}

#[tokio::test]
async fn the_first_notify_follows_the_answer_within_its_dialog() {
    let lab = lab().await;
    let route = format!("<{};lr>", lab.tas.uri());
    let headers = format!("Event: reg;id=7\nRecord-Route: {route}\nContact: <sip:w@127.0.0.1:9>\n");
    let answer = subscribe(&lab.tas, BOB, &headers).await;
    assert_eq!(
        (answer.status(), answer.get("Expires"), answer.get("Record-Route")),
        (200, "3761", &*route)
    );
    let notify = lab.tas.accept().await;
    assert_eq!(
        (&*notify.start, notify.get("Route")),
        ("NOTIFY sip:w@127.0.0.1:9 SIP/2.0", &*route)
    );
    assert_eq!((notify.get("From"), notify.get("To")), (answer.get("To"), answer.get("From")));
    assert_eq!((notify.get("Call-ID"), notify.get("Event")), (answer.get("Call-ID"), "reg;id=7"));
    assert_eq!(notify.get("Subscription-State"), "active;expires=3761");
    assert_eq!(notify.get("Content-Type"), "application/reginfo+xml");
    assert_eq!(values(&notify, "reginfo", "version"), ["0"]);
    assert_eq!(values(&notify, "registration", "aor"), [BOB, "tel:+15550101"]);
    assert_eq!(values(&notify, "registration", "state"), ["init", "init"]);
}

#[tokio::test]
async fn a_registration_is_reported_for_the_whole_set_from_start_to_end() {
    let lab = lab().await;
    watch(&lab.tas, "tel:+15550101", 3600).await;
    let contact = r#""B <&> B" <sip:bob@192.0.2.7>;q=0.5;+sip.instance="<urn:x>";video"#;
    lab.register_quietly(BOB, 600, &phone_register(BOB, contact, "")).await;
    let registered = lab.tas.accept().await;
    assert_eq!(values(&registered, "registration", "state"), ["active", "active"]);
    assert_eq!(values(&registered, "contact", "event"), ["registered", "created"]);
    assert_eq!(values(&registered, "contact", "expires"), ["600", "600"]);
    assert_eq!(values(&registered, "contact", "q"), ["0.5", "0.5"]);
    assert_eq!(texts(&registered.body, "display-name")[0], "B &lt;&amp;&gt; B");
    assert!(
        registered
            .body
            .contains(r#"<unknown-param name="+sip.instance">"&lt;urn:x&gt;"</unknown-param>"#)
    );
    assert!(!registered.body.contains("001010000000001"));
    let ids = values(&registered, "contact", "id");
    assert_ne!(ids[0], ids[1]);

    lab.register_quietly(BOB, 700, &phone_register(BOB, contact, "")).await;
    let refreshed = lab.tas.accept().await;
    assert_eq!(values(&refreshed, "contact", "event"), ["refreshed", "refreshed"]);
    assert_eq!(values(&refreshed, "contact", "id"), ids);

    lab.register_quietly(BOB, 0, "").await;
    let ended = lab.tas.accept().await;
    assert_eq!(values(&ended, "registration", "state"), ["terminated", "terminated"]);
    assert_eq!(values(&ended, "contact", "event"), ["unregistered", "unregistered"]);
    assert_eq!(ended.get("Subscription-State"), "terminated;reason=noresource");
    assert_eq!((values(&ended, "reginfo", "version"), ended.cseq()), (vec!["3".into()], 4));
    lab.register_quietly(BOB, 600, "").await;
    lab.assert_servers_quiet().await;
}

#[tokio::test]
async fn each_subscription_counts_its_own_versions_and_a_persistent_one_lives_on() {
    let lab = lab().await;
    watch(&lab.voicemail, BOB, 3600).await;
    lab.register_quietly(BOB, 600, "").await;
    let active = lab.voicemail.accept().await;
    assert_eq!(values(&active, "registration", "state"), ["active", "active"]);
    assert!(!active.body.contains("<contact"));
    assert_eq!(values(&watch(&lab.tas, BOB, 3600).await.1, "reginfo", "version"), ["0"]);

    lab.register_quietly(BOB, 0, "").await;
    assert_eq!(values(&lab.tas.accept().await, "reginfo", "version"), ["1"]);
    assert_eq!(lab.voicemail.accept().await.get("Subscription-State"), "active;expires=3600");
    lab.register_quietly(BOB, 600, "").await;
    assert_eq!(values(&lab.voicemail.accept().await, "reginfo", "version"), ["3"]);
    lab.assert_servers_quiet().await;
}

#[tokio::test]
async fn every_ending_carries_its_cause() {
    let lab = lab().await;
    watch(&lab.voicemail, BOB, 3600).await;
    for event in ["deactivated", "probation", "rejected", "expired"] {
        lab.register_quietly(BOB, 60, &phone_register(BOB, PHONE, "")).await;
        lab.voicemail.accept().await;
        match event {
            "expired" => lab.advance(61.0).await,
            _ => drop(
                lab.ok("DELETE", &format!("/v1/identities/{BOB}/registration?event={event}"), "")
                    .await,
            ),
        }
        let notify = lab.voicemail.accept().await;
        assert_eq!(values(&notify, "contact", "event"), [event, event]);
        assert_eq!(values(&notify, "contact", "retry-after").is_empty(), event != "probation");
    }
}

#[tokio::test]
async fn one_device_expires_while_another_stays() {
    let lab = lab().await;
    lab.register_quietly(BOB, 600, &phone_register(BOB, PHONE, "")).await;
    lab.register_quietly(BOB, 60, &phone_register(BOB, "<sip:tablet@192.0.2.8>", "")).await;
    watch(&lab.tas, BOB, 3600).await;
    lab.advance(61.0).await;
    assert_eq!(
        values(&lab.tas.accept().await, "contact", "event"),
        ["registered", "expired", "created", "expired"]
    );
    assert_eq!(lab.state(BOB).await, "registered");
}

#[tokio::test]
async fn refresh_unsubscribe_and_fetch_each_get_a_notify() {
    let lab = lab().await;
    let (first, _) = watch(&lab.tas, BOB, 100).await;
    assert_eq!(resubscribe(&lab.tas, &first, 3, 500).await.get("Expires"), "500");
    assert_eq!(lab.tas.accept().await.get("Subscription-State"), "active;expires=500");
    assert_eq!(resubscribe(&lab.tas, &first, 2, 500).await.status(), 500);
    assert_eq!(resubscribe(&lab.tas, &first, 4, 0).await.status(), 200);
    let last = lab.tas.accept().await;
    assert_eq!(last.get("Subscription-State"), "terminated;reason=timeout");
    assert_eq!(values(&last, "reginfo", "version"), ["2"]);
    assert_eq!(resubscribe(&lab.tas, &first, 5, 500).await.status(), 481);

    let (answer, fetched) = watch(&lab.tas, BOB, 0).await;
    assert_eq!(
        (answer.get("Expires"), fetched.get("Subscription-State")),
        ("0", "terminated;reason=timeout")
    );
    assert_eq!(values(&fetched, "reginfo", "state"), ["full"]);
    assert_eq!(lab.identity(BOB).await["watchers"], serde_json::json!([]));
}

#[tokio::test]
async fn a_subscription_that_is_not_refreshed_expires() {
    let lab = lab().await;
    watch(&lab.tas, BOB, 100).await;
    lab.advance(99.0).await;
    lab.assert_servers_quiet().await;
    lab.advance(1.5).await;
    assert_eq!(lab.tas.accept().await.get("Subscription-State"), "terminated;reason=timeout");
}

#[tokio::test]
async fn refusals() {
    let lab = Lab::start().await;
    let asserted = format!("P-Asserted-Identity: <{}>\n", lab.partner.uri());
    for (watcher, user, headers, status) in [
        (&lab.tas, "sip:ims.example.org", "Event: presence\n", 489),
        (&lab.tas, ALICE, "Event:\n", 489),
        (&lab.tas, ALICE, "Accept: text/plain\n", 406),
        (&lab.tas, ALICE, "Expires: 59\n", 423),
        (&lab.tas, ALICE, "Contact:\n", 400),
        (&lab.tas, ALICE, "Contact: <sip:127.0.0.1:9;transport=sctp>\n", 400),
        (&lab.tas, ALICE, "To: <sip:alice@ims.example.org>;tag=unknown\n", 481),
        (&lab.tas, "sip:nobody@ims.example.org", "", 404),
        (&lab.tas, BOB, "", 403),
        (&lab.partner, ALICE, "", 403),
        (&lab.tas, ALICE, &asserted, 403),
        (&lab.scscf, ALICE, &format!("P-Asserted-Identity: <{BOB}>\n"), 403),
        (&lab.scscf, BOB, &format!("P-Asserted-Identity: <{BOB_BARRED}>\n"), 403),
        (&lab.scscf, BOB_BARRED, &format!("P-Asserted-Identity: <{BOB}>\n"), 480),
    ] {
        assert_eq!(subscribe(watcher, user, headers).await.status(), status, "{user} {headers}");
    }
    lab.assert_servers_quiet().await;
}

#[tokio::test]
async fn the_user_and_a_proxy_in_the_path_may_watch_through_a_cscf() {
    let lab = Lab::start().await;
    lab.register_quietly(BOB, 600, &phone_register(BOB, PHONE, "Path: <sip:term@192.0.2.5;lr>\n"))
        .await;
    let claims = ["tel:+15550101", "sip:192.0.2.5:5060"]
        .map(|uri| format!("P-Asserted-Identity: <{uri}>\n"));
    for claim in &claims {
        assert_eq!(subscribe(&lab.scscf, BOB, claim).await.status(), 200);
        lab.scscf.accept().await;
    }
    lab.ok("PATCH", "/v1/peers/scscf", "addresses: [192.0.2.0/24]").await;
    for claim in &claims {
        let (right, wrong) =
            (subscribe(&lab.scscf, BOB, claim).await, subscribe(&lab.scscf, ALICE, claim).await);
        assert_eq!((right.status(), right.get("Warning")), (403, wrong.get("Warning")));
    }
}

#[tokio::test]
async fn the_msf_content_type_is_only_for_a_watcher_that_accepts_nothing_else() {
    let lab = lab().await;
    for (accept, sent) in [
        ("application/registration+xml", "application/registration+xml"),
        ("application/registration+xml, application/reginfo+xml;q=0.1", "application/reginfo+xml"),
        ("*/*", "application/reginfo+xml"),
    ] {
        assert_eq!(subscribe(&lab.tas, BOB, &format!("Accept: {accept}\n")).await.status(), 200);
        assert_eq!(lab.tas.accept().await.get("Content-Type"), sent);
    }
}

#[tokio::test]
async fn watchers_that_are_gone_are_dropped_and_delay_nobody() {
    let lab = lab().await;
    let count = |status: &serde_json::Value| status["watchers"].as_array().unwrap().len();
    for (status, left) in [(481, 0), (500, 1)] {
        subscribe(&lab.tas, BOB, "").await;
        lab.tas.answer(&lab.tas.next().await, status).await;
        settle().await;
        lab.until(BOB, |status| count(status) == left).await;
    }
    subscribe(&lab.voicemail, BOB, "").await;
    lab.voicemail.next().await;
    lab.register_quietly(BOB, 600, "").await;
    lab.tas.accept().await;
    lab.assert_servers_quiet().await;
    lab.advance(33.0).await;
    lab.until(BOB, |status| count(status) == 1).await;
    lab.assert_servers_quiet().await;
}

#[tokio::test]
async fn provisioning_reaches_watchers() {
    let lab = lab().await;
    lab.register_quietly(BOB, 600, &phone_register(BOB, PHONE, "")).await;
    watch(&lab.tas, BOB, 3600).await;
    watch(&lab.voicemail, BOB, 3600).await;
    lab.ok("PATCH", "/v1/peers/tas", "trusted: false").await;
    let rejected = lab.tas.accept().await;
    assert_eq!(
        (rejected.get("Subscription-State"), &*rejected.body),
        ("terminated;reason=rejected", "")
    );

    let identities = format!(
        "public_identities: [{{uri: '{BOB}', service_profile: basic}}, {{uri: 'sip:b@h', service_profile: basic}}]"
    );
    lab.ok("PATCH", "/v1/subscribers/bob", &identities).await;
    let changed = lab.voicemail.accept().await;
    assert_eq!(values(&changed, "registration", "aor"), [BOB, "sip:b@h", "tel:+15550101"]);
    assert_eq!(values(&changed, "registration", "state"), ["active", "active", "terminated"]);
    lab.ok("DELETE", "/v1/subscribers/bob", "").await;
    assert_eq!(
        lab.voicemail.accept().await.get("Subscription-State"),
        "terminated;reason=noresource"
    );
}

#[tokio::test]
async fn a_watcher_on_tcp_is_notified_over_its_own_connection() {
    let lab = lab().await;
    let mut stream = Stream::connect(lab.broker()).await;
    let headers = "Event: reg\nVia: SIP/2.0/TCP 127.0.0.1:9;branch=z9hG4bK1\n";
    stream.send(lab.tas.compose("SUBSCRIBE", BOB, BOB, headers, "")).await;
    assert_eq!(stream.next().await.status(), 200);
    assert_eq!(values(&stream.next().await, "reginfo", "version"), ["0"]);
}

#[tokio::test]
async fn the_user_stays_registered_until_the_last_device_leaves() {
    let lab = lab().await;
    let device = |address: &str, instance: u8| {
        phone_register(BOB, &format!("<sip:b@{address}>;+sip.instance=\"<urn:{instance}>\""), "")
    };
    for (address, instance) in [("192.0.2.1", 1), ("192.0.2.2", 2), ("192.0.2.3", 1)] {
        lab.register_quietly(BOB, 600, &device(address, instance)).await;
    }
    watch(&lab.tas, BOB, 3600).await;
    lab.register_quietly(BOB, 0, &device("192.0.2.2", 2)).await;
    let notify = lab.tas.accept().await;
    assert_eq!(texts(&notify.body, "uri")[..2], ["sip:b@192.0.2.3", "sip:b@192.0.2.2"]);
    assert_eq!(
        values(&notify, "contact", "event"),
        ["registered", "unregistered", "created", "unregistered"]
    );
    assert_eq!(lab.state(BOB).await, "registered");
    lab.register_quietly(BOB, 0, &device("192.0.2.3", 1)).await;
    assert_eq!(lab.state(BOB).await, "not_registered");
}

#[tokio::test]
async fn a_strict_router_gets_its_own_uri() {
    let lab = lab().await;
    subscribe(&lab.tas, BOB, &format!("Record-Route: <{}>\n", lab.partner.uri())).await;
    let notify = lab.partner.accept().await;
    assert_eq!(notify.start, format!("NOTIFY {} SIP/2.0", lab.partner.uri()));
    assert_eq!(notify.get("Route"), format!("<{}>", lab.tas.uri()));
}
