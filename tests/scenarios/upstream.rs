//! The broker's own subscription to the S-CSCF, which behaves as Kamailio does.

use crate::{
    reg_event::{values, watch},
    support::{sip::Sip, *},
};

/// Bob is registered, tas watches, and the broker has sent its SUBSCRIBE.
async fn followed() -> (Lab, Sip) {
    let lab = Lab::start().await;
    for peer in ["tas", "voicemail"] {
        lab.ok("PATCH", &format!("/v1/peers/{peer}"), "watch: all").await;
    }
    lab.scscf.serves_reg_event.set(true);
    lab.register_quietly(BOB, 90_000, "").await;
    lab.scscf.assert_nothing_new().await;
    watch(&lab.tas, BOB, 90_000).await;
    let subscribe = lab.scscf.next().await;
    (lab, subscribe)
}

async fn grant(lab: &Lab, subscribe: &Sip, expires: u32) {
    let response =
        subscribe.response(200, &format!("Expires: {expires}\nContact: <{}>\n", lab.scscf.uri()));
    lab.scscf
        .send(response.replace(&format!("To: <{BOB}>\r"), &format!("To: <{BOB}>;tag=s\r")))
        .await;
}

/// Each contact is a user part and an event. Returns the status of the answer.
async fn notify(
    lab: &Lab,
    subscribe: &Sip,
    (version, kind, state): (u32, &str, &str),
    contacts: &[(&str, &str)],
) -> u16 {
    let contacts = contacts.iter().map(|(user, event)| {
        let (id, state) = if *event == "registered" { (*user, "active") } else { ("0x1", "terminated") };
        format!(r#"<contact id="{id}" state="{state}" event="{event}" expires="600"><uri>sip:{user}@192.0.2.1</uri></contact>"#)
    });
    let body = format!(
        r#"<reginfo xmlns="urn:ietf:params:xml:ns:reginfo" version="{version}" state="{kind}"><registration aor="{BOB}" id="r" state="{state}">{}</registration></reginfo>"#,
        contacts.collect::<String>()
    );
    let (to, call_id) = (subscribe.get("From"), subscribe.get("Call-ID"));
    let headers = format!(
        "From: <{BOB}>;tag=s\nTo: {to}\nCall-ID: {call_id}\nCSeq: {} NOTIFY\nEvent: reg\nSubscription-State: active\n",
        version + 2
    );
    lab.scscf.send(lab.scscf.compose("NOTIFY", "sip:b", BOB, &headers, &body)).await;
    lab.scscf.status().await
}

fn contacts(notify: &Sip) -> Vec<String> {
    let all = texts(&notify.body, "uri").into_iter().zip(values(notify, "contact", "event"));
    let all: Vec<_> = all.map(|(uri, event)| format!("{} {event}", &uri[4..5])).collect();
    all[..all.len() / 2].into()
}

#[tokio::test]
async fn one_subscription_serves_every_watcher_and_lasts_as_long_as_they_do() {
    let (lab, subscribe) = followed().await;
    assert_eq!(
        (&*subscribe.start, subscribe.get("Event")),
        (&*format!("SUBSCRIBE {BOB} SIP/2.0"), "reg")
    );
    assert_eq!(subscribe.get("P-Asserted-Identity"), format!("<sip:{}>", lab.broker()));
    watch(&lab.voicemail, "tel:+15550101", 400).await;
    assert_eq!(notify(&lab, &subscribe, (2, "full", "active"), &[("a", "registered")]).await, 200);
    grant(&lab, &subscribe, 600).await;
    for watcher in [&lab.tas, &lab.voicemail] {
        assert_eq!(contacts(&watcher.accept().await), ["a registered"]);
    }
    lab.advance(301.0).await;
    let refresh = lab.scscf.accept().await;
    assert_eq!(
        (refresh.get("Call-ID"), refresh.cseq(), refresh.get("To")),
        (subscribe.get("Call-ID"), 2, &*format!("<{BOB}>;tag=s"))
    );

    // No NOTIFY follows a refresh of the registration, yet the contact must not expire.
    lab.register_quietly(BOB, 90_000, "").await;
    lab.voicemail.accept().await;
    lab.tas.answer(&lab.tas.next().await, 481).await;
    lab.advance(400.0).await;
    assert_eq!(contacts(&lab.voicemail.accept().await), ["a registered"]);
    assert_eq!(lab.scscf.accept().await.get("Expires"), "0");
    assert_eq!(notify(&lab, &subscribe, (3, "full", "active"), &[]).await, 481);
}

#[tokio::test]
async fn expires_0_for_one_of_several_devices_ends_only_that_one_in_either_order() {
    let (lab, subscribe) = followed().await;
    grant(&lab, &subscribe, 600).await;
    notify(
        &lab,
        &subscribe,
        (2, "full", "active"),
        &[("a", "registered"), ("b", "registered"), ("c", "registered")],
    )
    .await;
    lab.tas.accept().await;
    lab.register_quietly(BOB, 0, "").await;
    notify(&lab, &subscribe, (3, "partial", "active"), &[("c", "expired")]).await;
    assert_eq!(contacts(&lab.tas.accept().await), ["a registered", "b registered", "c expired"]);
    notify(&lab, &subscribe, (4, "full", "active"), &[("a", "registered"), ("b", "expired")]).await;
    lab.register_quietly(BOB, 0, "").await;
    assert_eq!(contacts(&lab.tas.accept().await), ["a registered", "b expired"]);
    assert_eq!(lab.state(BOB).await, "registered");
    lab.register_quietly(BOB, 0, "").await;
    assert_eq!(contacts(&lab.tas.accept().await), ["a unregistered"]);
}

#[tokio::test]
async fn an_ending_that_only_a_notify_tells_of_reaches_servers_and_watchers() {
    let (lab, subscribe) = followed().await;
    lab.apply("service_profiles: [{id: basic, scim: {filter_criteria: [{priority: 1, servers: ['sip:127.0.0.1:5083']}]}}]").await;
    grant(&lab, &subscribe, 600).await;
    notify(&lab, &subscribe, (2, "full", "active"), &[("a", "registered")]).await;
    lab.tas.accept().await;
    notify(&lab, &subscribe, (3, "full", "terminated"), &[]).await;
    let last = lab.tas.accept().await;
    assert_eq!(
        (contacts(&last), last.get("Subscription-State")),
        (vec!["a deactivated".into()], "terminated;reason=noresource")
    );
    assert_eq!(lab.partner.accept().await.get("Expires"), "0");
}

#[tokio::test]
async fn a_missed_partial_document_is_made_up_for_by_a_refresh() {
    let (lab, subscribe) = followed().await;
    grant(&lab, &subscribe, 6000).await;
    notify(&lab, &subscribe, (0, "full", "active"), &[("a", "registered")]).await;
    settle().await;
    notify(&lab, &subscribe, (2, "partial", "active"), &[("b", "registered")]).await;
    lab.advance(1.5).await;
    assert_eq!(lab.scscf.accept().await.cseq(), 2);
}

#[tokio::test]
async fn after_a_refusal_the_broker_goes_on_with_what_it_is_told_and_asks_again_later() {
    let (lab, subscribe) = followed().await;
    lab.scscf.answer(&subscribe, 403).await;
    watch(&lab.voicemail, BOB, 3600).await;
    lab.advance(590.0).await;
    lab.scscf.assert_nothing_new().await;
    lab.advance(11.0).await;
    let again = lab.scscf.next().await;
    assert_ne!(again.get("Call-ID"), subscribe.get("Call-ID"));
    lab.scscf.answer(&again, 403).await;
    lab.register_quietly(BOB, 0, "").await;
    assert_eq!(values(&lab.tas.accept().await, "registration", "state"), ["terminated"; 2]);
}

#[tokio::test]
async fn a_registration_that_the_scscf_does_not_have_ends() {
    let (lab, subscribe) = followed().await;
    grant(&lab, &subscribe, 600).await;
    assert_eq!(notify(&lab, &subscribe, (0, "full", "init"), &[]).await, 200);
    assert_eq!(lab.state(BOB).await, "not_registered");
}

#[tokio::test]
async fn a_notify_can_shorten_the_subscription() {
    let (lab, subscribe) = followed().await;
    grant(&lab, &subscribe, 7200).await;
    settle().await;
    let (to, call_id) = (subscribe.get("From"), subscribe.get("Call-ID"));
    let headers = format!(
        "From: <{BOB}>;tag=s\nTo: {to}\nCall-ID: {call_id}\nEvent: reg\nSubscription-State: active;expires=100\n"
    );
    lab.scscf.send(lab.scscf.compose("NOTIFY", "sip:b", BOB, &headers, "")).await;
    assert_eq!(lab.scscf.status().await, 200);
    lab.advance(51.0).await;
    assert_eq!(lab.scscf.next().await.get("CSeq"), "2 SUBSCRIBE");
}

#[tokio::test]
async fn a_subscription_that_is_granted_no_time_counts_as_refused() {
    let (lab, subscribe) = followed().await;
    grant(&lab, &subscribe, 0).await;
    lab.advance(30.0).await;
    lab.scscf.assert_nothing_new().await;
    lab.advance(600.0).await;
    assert_ne!(lab.scscf.next().await.get("Call-ID"), subscribe.get("Call-ID"));
}
