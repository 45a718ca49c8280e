//! What servers hear of the registrar's users.

use crate::{
    reg_event::{values, watch},
    support::{phone::Phone, sip::Sip, *},
};

const TAS: &str = "{priority: 1, server: 'sip:127.0.0.1:5081', trigger: {method: REGISTER}}";

async fn set_criteria(lab: &Lab, criteria: &[&str]) {
    lab.ok(
        "PATCH",
        "/v1/service-profiles/business",
        &format!("filter_criteria: [{}]", criteria.join(",")),
    )
    .await;
}

fn expires(request: &Sip) -> &str {
    request.get("Expires")
}

#[tokio::test]
async fn the_registrar_works_in_front_of_its_own_broker() {
    let lab = Lab::start().await;
    lab.ok("DELETE", "/v1/peers/scscf", "").await;
    let phone = Phone::alice(&lab);
    phone.register("Expires: 600\nP-Access-Network-Info: 3GPP-E-UTRAN-FDD\n").await;
    let legs = [lab.tas.accept().await, lab.voicemail.accept().await, lab.partner.accept().await];
    assert!(legs.iter().all(|leg| leg.get("Contact") == format!("<sip:{}>", lab.broker())
        && leg.all("Regent-Proof").is_empty()));
    assert_eq!(
        (legs[0].get("P-Access-Network-Info"), legs[2].all("P-Access-Network-Info")),
        ("3GPP-E-UTRAN-FDD", vec![])
    );
    lab.until(ALICE, |status| {
        status["legs"].as_array().unwrap().iter().filter(|leg| leg["state"] == "accepted").count()
            == 4
    })
    .await;
    assert_eq!(texts(&watch(&lab.tas, ALICE, 600).await.1.body, "uri")[0], phone.agent.uri());

    lab.scscf.register(ALICE, 0, "Regent-Proof: 00000000000000000000000000000000\n", "").await;
    assert_eq!(lab.scscf.status().await, 403);
    phone.register("Expires: 0\n").await;
    let told = [lab.tas.accept().await, lab.tas.accept().await];
    let (notify, ending) = if told[0].start.starts_with("NOTIFY") {
        (&told[0], &told[1])
    } else {
        (&told[1], &told[0])
    };
    assert_eq!(
        (expires(ending), values(notify, "contact", "event")),
        ("0", vec!["unregistered".into(); 2])
    );
    for server in [&lab.voicemail, &lab.partner] {
        assert_eq!(expires(&server.accept().await), "0");
    }
}

#[tokio::test]
async fn a_failure_behind_the_broker_deregisters_the_phone_that_has_its_200() {
    let lab = Lab::start().await;
    Phone::alice(&lab).register("").await;
    lab.voicemail.accept().await;
    lab.tas.answer(&lab.tas.next().await, 500).await;
    assert_eq!(expires(&lab.voicemail.accept().await), "0");
    lab.until(ALICE, |status| status["state"] == "not_registered").await;
}

#[tokio::test]
async fn servers_hear_what_their_registration_type_asks_for_and_get_the_phones_messages() {
    let lab = Lab::start().await;
    let all = "{priority: 1, server: 'sip:127.0.0.1:5081', service_info: a&b, include_register_request: true, include_register_response: true}";
    set_criteria(&lab, &[all]).await;
    lab.ok("PATCH", "/v1/filter-sets/sms", "filter_criteria: [{priority: 2, server: 'sip:127.0.0.1:5082', trigger: {register: [initial]}}]").await;
    let phone = Phone::alice(&lab);
    for seconds in ["600", "700", "0"] {
        phone
            .register(&format!("Expires: {seconds}\nP-Charging-Function-Addresses: ccf=forged\n"))
            .await;
    }
    let first = lab.tas.accept().await;
    assert_eq!(first.get("Contact"), format!("<sip:{}>", phone.agent.broker));
    assert_eq!(
        (
            first.body.matches("Content-Type: message/sip").count(),
            texts(&first.body, "service-info")
        ),
        (2, vec!["a&amp;b"])
    );
    assert!(
        first.body.contains("SIP/2.0 200 OK")
            && first.body.contains(&phone.contact())
            && first
                .body
                .contains("\r\nAuthorization: Digest username=\"alice@ims.example.org\"\r\n")
    );
    assert_eq!(
        [expires(&first), expires(&lab.tas.accept().await), expires(&lab.tas.accept().await)],
        ["600", "700", "0"]
    );
    assert_eq!(expires(&lab.voicemail.accept().await), "600");
    lab.assert_servers_quiet().await;
}

#[tokio::test]
async fn servers_are_not_told_of_an_ending_while_another_device_remains() {
    let lab = Lab::start().await;
    set_criteria(&lab, &[TAS]).await;
    let devices = [Phone::alice(&lab), Phone::alice(&lab), Phone::alice(&lab)];
    for (device, seconds) in devices.iter().zip([600, 100, 300]) {
        device.register(&format!("Expires: {seconds}\n")).await;
        assert_eq!(expires(&lab.tas.accept().await), "600");
    }
    devices[0].register("Expires: 0\n").await;
    lab.advance(101.0).await;
    lab.assert_servers_quiet().await;
    lab.advance(200.0).await;
    assert_eq!(expires(&lab.tas.accept().await), "0");
}

#[tokio::test]
async fn servers_hear_of_what_an_operator_does() {
    let lab = Lab::start().await;
    set_criteria(&lab, &[TAS]).await;
    let identity = format!("/v1/identities/{ALICE}");
    for ending in ["binding", "registration", "subscriber"] {
        let mut id = String::new();
        for seconds in [300, 900] {
            let made = lab
                .ok(
                    "POST",
                    &format!("{identity}/bindings"),
                    &format!("{{contact: 'sip:pbx@192.0.2.1', expires: {seconds}}}"),
                )
                .await;
            id = made.json["id"].as_str().unwrap().into();
            assert_eq!(expires(&lab.tas.accept().await), seconds.to_string());
        }
        let path = match ending {
            "binding" => format!("{identity}/bindings/{id}"),
            "registration" => format!("{identity}/registration"),
            _ => "/v1/subscribers/alice".into(),
        };
        lab.ok("DELETE", &path, "").await;
        assert_eq!(expires(&lab.tas.accept().await), "0");
    }
    lab.assert_servers_quiet().await;
}

#[tokio::test]
async fn a_profile_edit_or_a_dsai_adds_and_removes_servers_at_once() {
    let lab = Lab::start().await;
    set_criteria(&lab, &[TAS]).await;
    let phone = Phone::alice(&lab);
    phone.register(&format!("Contact: {};+g.3gpp.smsip\nExpires: 600\n", phone.contact())).await;
    lab.tas.accept().await;
    lab.advance(100.0).await;
    let sms = "{priority: 2, server: 'sip:127.0.0.1:5082', dsai: [sms], include_register_request: true, trigger: {header: {name: Contact, value: smsip}}}";
    set_criteria(&lab, &[sms, "{priority: 3, server: 'sip:127.0.0.1:5083', trigger: {header: {name: Contact, value: video}}}"]).await;
    assert_eq!(expires(&lab.tas.accept().await), "0");
    let joined = lab.voicemail.accept().await;
    assert!(expires(&joined) == "500" && joined.body.contains("+g.3gpp.smsip"), "{joined:#?}");
    for (state, seconds) in [("inactive", "0"), ("active", "500")] {
        lab.ok("PUT", &format!("/v1/identities/{ALICE}/dsai/sms"), &format!("state: {state}"))
            .await;
        assert_eq!(expires(&lab.voicemail.accept().await), seconds);
    }
    lab.ok("PATCH", "/v1/subscribers/alice", "msisdns: []").await;
    lab.assert_servers_quiet().await;
}

#[tokio::test]
async fn session_terminated_ends_all_the_subscribers_registrations_with_rejected() {
    let lab = Lab::start().await;
    lab.apply(
        "service_profiles:
  - {id: mild, filter_criteria: [{priority: 1, server: 'sip:127.0.0.1:5083'}]}
  - {id: strict, filter_criteria: [{priority: 1, server: 'sip:127.0.0.1:5081', default_handling: session_terminated}]}
subscribers:
  - id: c
    private_identities: [{id: c, password: p}]
    public_identities: [{uri: 'sip:home@h', service_profile: mild}, {uri: 'sip:work@h', service_profile: strict, implicit_set: w}]",
    )
    .await;
    lab.ok("PATCH", "/v1/peers/voicemail", "watch: all").await;
    Phone::new(&lab, "sip:home@h", "c", "p").register("").await;
    lab.partner.accept().await;
    watch(&lab.voicemail, "sip:home@h", 600).await;
    Phone::new(&lab, "sip:work@h", "c", "p").register("").await;
    lab.tas.next().await;
    lab.advance(4.1).await;
    assert_eq!(
        [expires(&lab.tas.accept().await), expires(&lab.partner.accept().await)],
        ["0", "0"]
    );
    assert_eq!(values(&lab.voicemail.accept().await, "contact", "event"), ["rejected"]);
    assert_eq!(lab.state("sip:work@h").await, "not_registered");
}

#[tokio::test]
async fn a_registration_that_a_late_deregistration_may_have_undone_is_repeated() {
    let lab = Lab::start().await;
    set_criteria(&lab, &[TAS]).await;
    let phone = Phone::alice(&lab);
    phone.register("").await;
    lab.tas.accept().await;
    phone.register("Expires: 0\n").await;
    assert_eq!(expires(&lab.tas.next().await), "0");
    phone.register("Expires: 600\n").await;
    lab.advance(1.0).await;
    let first = lab.tas.accept().await;
    lab.until(ALICE, |status| status["legs"][0]["state"] == "accepted").await;
    lab.advance(5.1).await;
    let again = lab.tas.accept().await;
    assert_eq!(
        (again.get("Call-ID"), again.cseq(), expires(&again)),
        (first.get("Call-ID"), first.cseq() + 1, "594")
    );
    lab.advance(60.0).await;
    lab.tas.assert_nothing_new().await;
}

#[tokio::test]
async fn the_broker_keeps_the_user_while_any_profile_of_the_set_names_it() {
    let lab = Lab::start().await;
    lab.apply("service_profiles:
  - {id: one, filter_criteria: [{priority: 1, server: 'sip:127.0.0.1:5070'}], scim: {filter_criteria: [{priority: 1, servers: ['sip:127.0.0.1:5081']}]}}
  - {id: two, filter_criteria: [{priority: 1, server: 'sip:127.0.0.1:5070'}]}
  - {id: none}").await;
    let subscriber = |second: &str| {
        format!(
            "{{private_identities: [{{id: u, password: p}}], public_identities: [
      {{uri: 'sip:a@h', service_profile: one}}, {{uri: 'sip:b@h', service_profile: {second}}}]}}"
        )
    };
    lab.ok("PUT", "/v1/subscribers/u", &subscriber("two")).await;
    let phone = Phone::new(&lab, "sip:a@h", "u", "p");
    phone.register("").await;
    lab.tas.accept().await;
    lab.tas.accept().await;
    lab.ok("PUT", "/v1/subscribers/u", &subscriber("none")).await;
    lab.assert_servers_quiet().await;
    phone.register("Expires: 0\n").await;
    assert_eq!(expires(&lab.tas.accept().await), "0");
}

#[tokio::test]
async fn only_a_cscf_is_believed_about_the_network_and_no_credentials_are_passed_on() {
    let lab = Lab::start().await;
    set_criteria(
        &lab,
        &["{priority: 1, server: 'sip:127.0.0.1:5081', include_register_request: true}"],
    )
    .await;
    let (phone, claims) = (
        Phone::alice(&lab),
        "P-Visited-Network-ID: abroad\nP-Access-Network-Info: abroad;network-provided\nProxy-Authorization: Digest response=\"1\"\n",
    );
    phone.register(claims).await;
    let believed = lab.tas.accept().await;
    assert_eq!(believed.get("P-Visited-Network-ID"), "abroad");
    assert!(
        ["Proxy-Authorization", "nonce", "response="]
            .iter()
            .all(|secret| !believed.body.contains(secret))
    );
    lab.ok("DELETE", "/v1/peers/scscf", "").await;
    phone.register(claims).await;
    assert!(!format!("{:?}", lab.tas.accept().await).contains("abroad"));
}
