//! What watchers see of the registrar's bindings.

use crate::{
    reg_event::{values, watch},
    registrar::quiet_lab,
    support::{phone::Phone, sip::Sip, *},
};

/// voicemail watches Alice at the registrar, and has taken the first NOTIFY.
async fn watched(peer: &str) -> Lab {
    let mut lab = quiet_lab(&[]).await;
    lab.ok("PATCH", "/v1/peers/voicemail", &format!("{{watch: all, {peer}}}")).await;
    lab.voicemail.broker = lab.node().address("registrar").unwrap();
    watch(&lab.voicemail, ALICE, 3600).await;
    lab
}

/// The events under Alice's first identity.
fn events(notify: &Sip) -> Vec<String> {
    let mut first = notify.clone();
    first.body.truncate(first.body.find("</registration>").unwrap());
    values(&first, "contact", "event")
}

#[tokio::test]
async fn each_of_the_nine_events_has_its_true_cause() {
    let lab = watched("").await;
    let (phone, bindings) = (Phone::alice(&lab), format!("/v1/identities/{ALICE}/bindings"));
    for (seconds, event) in
        [(600, "registered"), (600, "refreshed"), (0, "unregistered"), (600, "registered")]
    {
        phone.register(&format!("Expires: {seconds}\n")).await;
        assert_eq!(events(&lab.voicemail.accept().await), [event]);
    }
    for event in ["deactivated", "probation", "rejected"] {
        let made = lab.ok("POST", &bindings, "{contact: 'sip:pbx@192.0.2.1', expires: 300}").await;
        assert_eq!(events(&lab.voicemail.accept().await), ["registered", "created"]);
        lab.ok(
            "DELETE",
            &format!("{bindings}/{}?event={event}", made.json["id"].as_str().unwrap()),
            "",
        )
        .await;
        assert_eq!(events(&lab.voicemail.accept().await), ["registered", event]);
    }
    let binding =
        format!("{bindings}/{}", lab.identity(ALICE).await["bindings"][0]["id"].as_str().unwrap());
    lab.call("PATCH", &binding, "expires: 601").await.assert_problem(422, "expires");
    lab.ok("PATCH", &binding, "expires: 30").await;
    let shortened = lab.voicemail.accept().await;
    assert_eq!(
        (events(&shortened), values(&shortened, "contact", "expires")),
        (vec!["shortened".into()], vec!["30".into(); 2])
    );
    lab.advance(31.0).await;
    assert_eq!(events(&lab.voicemail.accept().await), ["expired"]);
    lab.call("DELETE", &binding, "").await.assert_problem(404, "");
}

#[tokio::test]
async fn a_partial_document_has_only_what_changed_until_one_is_missed() {
    let lab = watched("partial_notifications: true").await;
    let devices = [Phone::alice(&lab), Phone::alice(&lab), Phone::alice(&lab)];
    for (device, status) in devices.iter().zip([200, 500]) {
        device.register("").await;
        let notify = lab.voicemail.next().await;
        assert_eq!(
            (values(&notify, "reginfo", "state"), texts(&notify.body, "uri")),
            (vec!["partial".into()], vec![&*device.agent.uri(); 2])
        );
        lab.voicemail.answer(&notify, status).await;
    }
    devices[2].register("").await;
    let whole = lab.voicemail.accept().await;
    assert_eq!(
        (values(&whole, "reginfo", "state"), events(&whole).len()),
        (vec!["full".into()], 3)
    );
    devices[0].register("Expires: 0\n").await;
    assert_eq!(events(&lab.voicemail.accept().await), ["unregistered"]);
}

#[tokio::test]
async fn a_plain_answer_to_a_notify_needs_a_commit_only_on_postgres() {
    let mut lab = watched("").await;
    Phone::alice(&lab).register("").await;
    let notify = lab.voicemail.next().await;
    let version = "SELECT CAST(version AS TEXT) FROM versions WHERE subscriber_id = 'alice'";
    let before = lab.sql(version).await.unwrap();
    lab.voicemail.answer(&notify, 200).await;
    settle().await;
    assert_eq!(lab.sql(version).await.unwrap() == before, lab.database.starts_with("sqlite:"));

    lab.restart().await;
    Phone::alice(&lab).register("").await;
    assert_eq!(events(&lab.voicemail.accept().await), ["registered", "registered"]);
}

/// Registers the phone, and returns the NOTIFY of that with a backup that still owes it.
async fn backup_during_a_notify(lab: &Lab, phone: &Phone) -> (Sip, String) {
    phone.register("").await;
    let notify = lab.voicemail.next().await;
    let backup = lab.get("/v1/backup").await.text;
    lab.voicemail.answer(&notify, 200).await;
    (notify, backup)
}

#[tokio::test]
async fn a_restore_sends_a_live_watcher_no_old_notify_and_tells_it_of_barring() {
    let lab = watched("").await;
    let phone = Phone::alice(&lab);
    let (_, backup) = backup_during_a_notify(&lab, &phone).await;
    let mut alice = lab.revealed("alice").await;
    alice["public_identities"][1]["barred"] = true.into();
    lab.ok("PUT", "/v1/subscribers/alice", &alice.to_string()).await;
    assert_eq!(values(&lab.voicemail.accept().await, "reginfo", "version"), ["2"]);
    settle().await;

    lab.ok("POST", "/v1/restore?replace=true", &backup).await;
    let told = lab.voicemail.next_or_repeated().await;
    assert_eq!(values(&told, "reginfo", "version"), ["3"]);
    assert_eq!(values(&told, "registration", "state"), ["active"; 2]);
    lab.voicemail.answer(&told, 200).await;
    phone.register("Expires: 0\n").await;
    assert_eq!(events(&lab.voicemail.accept().await), ["unregistered"]);
}

#[tokio::test]
async fn a_restored_subscription_goes_on_past_the_notifys_that_its_backup_lacks() {
    let lab = watched("partial_notifications: true").await;
    let phone = Phone::alice(&lab);
    let (old, backup) = backup_during_a_notify(&lab, &phone).await;
    lab.advance(2.0).await;
    lab.ok("DELETE", "/v1/subscribers/alice", "").await;
    assert_eq!(values(&lab.voicemail.accept().await, "reginfo", "version"), ["2"]);
    settle().await;

    lab.ok("POST", "/v1/restore?replace=true", &backup).await;
    let repeated = lab.voicemail.next_or_repeated().await;
    assert_eq!(repeated.body, old.body);
    phone.register("Expires: 700\n").await;
    lab.voicemail.answer(&repeated, 200).await;
    let next = lab.voicemail.accept().await;
    assert_eq!(values(&next, "reginfo", "version"), ["202"]);
    assert_eq!(values(&next, "reginfo", "state"), ["full"]);
    assert_eq!((next.cseq(), events(&next)), (203, vec!["refreshed".into()]));
}

#[tokio::test]
async fn a_watcher_that_cannot_be_sent_a_large_document_is_told_of_its_end() {
    let lab = watched("").await;
    Phone::alice(&lab).register("").await;
    lab.voicemail.accept().await;
    let mut alice = lab.revealed("alice").await;
    let identities = alice["public_identities"].as_array_mut().unwrap();
    for number in 0..400 {
        let mut identity = identities[0].clone();
        identity["uri"] = format!("sip:alias{number}@ims.example.org").into();
        identities.push(identity);
    }
    lab.ok("PUT", "/v1/subscribers/alice", &alice.to_string()).await;
    let mut told = Vec::new();
    // Each attempt first tries TCP, which takes real time.
    for _ in 0..100 {
        lab.tick(1.0).await;
        told.extend(lab.voicemail.drain_new());
        if !told.is_empty() {
            break;
        }
    }
    let last = &told[0];
    lab.voicemail.answer(last, 200).await;
    assert_eq!(
        (last.get("Subscription-State"), &*last.body),
        ("terminated;reason=probation;retry-after=300", "")
    );
    settle().await;
    assert!(lab.sql("SELECT document FROM reg_subscriptions").await.unwrap().is_empty());
}

#[tokio::test]
async fn changes_behind_a_notify_in_flight_are_merged_and_no_ending_is_lost() {
    let lab = watched("").await;
    let (phone, tablet) = (Phone::alice(&lab), Phone::alice(&lab));
    phone.register("").await;
    let in_flight = lab.voicemail.next().await;
    for (device, seconds) in [(&phone, 700), (&tablet, 600), (&phone, 800), (&tablet, 0)] {
        device.register(&format!("Expires: {seconds}\n")).await;
    }
    lab.assert_servers_quiet().await;
    lab.voicemail.answer(&in_flight, 200).await;
    let merged = lab.voicemail.next().await;
    assert_eq!(
        (events(&merged), values(&merged, "reginfo", "version")),
        (vec!["refreshed".into(), "unregistered".into()], vec!["2".into()])
    );

    for seconds in [0, 600, 700] {
        phone.register(&format!("Expires: {seconds}\n")).await;
    }
    lab.voicemail.answer(&merged, 200).await;
    for (event, state, version) in
        [("unregistered", "terminated", "3"), ("refreshed", "active", "4")]
    {
        let notify = lab.voicemail.accept().await;
        let first = |element, attribute| values(&notify, element, attribute).remove(0);
        assert_eq!(
            [
                first("contact", "event"),
                first("registration", "state"),
                first("reginfo", "version")
            ],
            [event, state, version]
        );
    }
    lab.assert_servers_quiet().await;
}

#[tokio::test]
async fn a_phone_watches_itself_after_a_challenge_and_alone_sees_its_temporary_gruu() {
    let lab = watched("").await;
    lab.ok("DELETE", "/v1/peers/scscf", "").await;
    let phone = Phone::alice(&lab);
    phone
        .register(&format!(
            "Contact: {};+sip.instance=\"<urn:uuid:1>\"\nSupported: gruu\n",
            phone.contact()
        ))
        .await;
    let for_server = lab.voicemail.accept().await;
    assert_eq!(values(&for_server, "gr:pub-gruu", "uri"), [format!("{ALICE};gr=urn:uuid:1")]);
    assert!(!for_server.body.contains("temp-gruu"));

    // Its Contact is behind NAT, so NOTIFYs go to where the SUBSCRIBE came from.
    let subscribe = "Event: reg\nContact: <sip:alice@127.0.0.1:9>\n";
    assert_eq!(phone.send("SUBSCRIBE", subscribe).await.status(), 401);
    assert_eq!(
        Phone::new(&lab, ALICE, "alice", "guess").ask("SUBSCRIBE", subscribe).await.status(),
        403
    );
    let accepted = phone.ask("SUBSCRIBE", subscribe).await;
    assert_eq!(values(&phone.agent.accept().await, "gr:temp-gruu", "first-cseq"), ["2"]);
    assert_eq!(
        phone
            .send("SUBSCRIBE", &format!("{subscribe}To: {}\nExpires: 0\n", accepted.get("To")))
            .await
            .status(),
        200
    );
}

#[tokio::test]
async fn a_wildcard_is_shown_by_an_identity_that_it_covers() {
    let lab = watched("").await;
    let identities = [ALICE, "sip:line![0-9]{3}!@h"]
        .map(|uri| format!("{{uri: '{uri}', service_profile: basic}}"));
    lab.ok(
        "PATCH",
        "/v1/subscribers/alice",
        &format!("public_identities: [{}]", identities.join(",")),
    )
    .await;
    let notify = lab.voicemail.accept().await;
    assert_eq!(values(&notify, "registration", "aor"), [ALICE, "sip:line000@h"]);
    assert!(notify.body.contains(
        r#"xmlns:ere="urn:3gpp:ns:extRegExp:1.0">sip:line![0-9]{3}!@h</ere:wildcardedIdentity>"#
    ));
}

#[tokio::test]
async fn a_watcher_that_asks_for_a_pause_gets_the_state_after_it() {
    let lab = watched("partial_notifications: true").await;
    Phone::alice(&lab).register("").await;
    lab.voicemail.reply(&lab.voicemail.next().await, 503, "Retry-After: 10 (busy)\n").await;
    lab.advance(9.0).await;
    lab.assert_servers_quiet().await;
    lab.advance(1.5).await;
    let again = lab.voicemail.accept().await;
    assert_eq!(
        (values(&again, "reginfo", "state"), events(&again)),
        (vec!["full".into()], vec!["registered".into()])
    );
}

#[tokio::test]
async fn a_temporary_gruu_is_kept_from_another_implicit_set_of_the_subscriber() {
    let lab = Lab::start().await;
    lab.ok("PUT", "/v1/subscribers/f", "{private_identities: [{id: k, password: k}], public_identities: [
      {uri: 'sip:k@h', service_profile: basic}, {uri: 'sip:l@h', service_profile: basic, implicit_set: l}]}").await;
    let phone = Phone::new(&lab, "sip:k@h", "k", "k");
    phone
        .register("Contact: <sip:k@192.0.2.1>;+sip.instance=\"<urn:uuid:1>\"\nSupported: gruu\n")
        .await;
    assert_eq!(
        phone.ask("SUBSCRIBE", "Event: reg\nP-Asserted-Identity: <sip:l@h>\n").await.status(),
        200
    );
    let body = phone.agent.accept().await.body;
    assert!(body.contains("pub-gruu") && !body.contains("temp-gruu"), "{body}");
}
