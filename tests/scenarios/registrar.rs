//! The bindings of RFC 3261 section 10, and their extensions.

use crate::support::{phone::Phone, *};

/// Alice's profile calls no server.
pub async fn quiet_lab(flags: &[&str]) -> Lab {
    let lab = Lab::with_flags(flags).await;
    lab.ok("PATCH", "/v1/service-profiles/business", "{filter_criteria: [], scim: null}").await;
    lab
}

#[tokio::test]
async fn several_devices_each_have_their_own_expiry() {
    let lab = quiet_lab(&["--max-expires=1000"]).await;
    let (phone, tablet) = (Phone::alice(&lab), Phone::alice(&lab));
    phone
        .register("Contact: <sip:a@192.0.2.1>;expires=100, <sip:b@192.0.2.1>\nExpires: 200\n")
        .await;
    let answer = tablet.register("Contact: <sip:c@192.0.2.2>\nExpires: 9999\n").await;
    assert_eq!(
        answer.all("Contact"),
        [
            "<sip:a@192.0.2.1>;expires=100",
            "<sip:b@192.0.2.1>;expires=200",
            "<sip:c@192.0.2.2>;expires=1000"
        ]
    );
    assert_eq!(answer.get("P-Associated-URI"), format!("<{ALICE}>, <{ALICE_TEL}>"));
    assert_eq!(answer.get("Service-Route"), format!("<sip:orig@{};lr>", phone.agent.broker));
    assert!(answer.get("Date").ends_with(" GMT"));

    lab.advance(150.0).await;
    assert_eq!(
        phone.register("Contact:\n").await.all("Contact"),
        ["<sip:b@192.0.2.1>;expires=50", "<sip:c@192.0.2.2>;expires=850"]
    );
    let answer = phone.register("Contact: <sip:%62@192.0.2.1;ignored>;expires=0\n").await;
    assert_eq!(answer.all("Contact"), ["<sip:c@192.0.2.2>;expires=850"]);
    let status = lab.identity(ALICE_TEL).await;
    assert_eq!((&status["state"], &status["source"]), (&"registered".into(), &"registrar".into()));
    assert!(phone.register("Contact: *\nExpires: 0\n").await.all("Contact").is_empty());
    assert_eq!(lab.state(ALICE).await, "not_registered");
}

#[tokio::test]
async fn a_register_that_is_refused_changes_no_binding() {
    let lab = quiet_lab(&[]).await;
    let phone = Phone::alice(&lab);
    phone.cseq.set(100);
    let before = phone.register("").await;
    let many: Vec<_> = (0..32).map(|n| format!("<sip:{n}@192.0.2.1>")).collect();
    for (cseq, headers, status) in [
        (200, "Contact: <sip:new@192.0.2.1>, <sip:brief@192.0.2.1>;expires=59\n", 423),
        (200, "Contact: *\n", 400),
        (200, "Contact: *, <sip:a@h>\nExpires: 0\n", 400),
        (200, "Contact: <http://h>\n", 400),
        (200, "Require: teleport\n", 420),
        (200, &format!("Contact: {}\n", many.join(",")), 403),
        (50, "Expires: 0\n", 500),
        (50, "Contact: *\nExpires: 0\n", 500),
    ] {
        phone.cseq.set(cseq);
        assert_eq!(phone.ask("REGISTER", headers).await.status(), status, "{headers}");
    }
    assert_eq!(phone.register("Contact:\n").await.all("Contact"), before.all("Contact"));
    let rebooted = Phone { call_id: "other".into(), cseq: 0.into(), ..phone };
    assert!(rebooted.register("Expires: 0\n").await.all("Contact").is_empty());
    assert_eq!(
        Phone::new(&lab, "sip:nobody@ims.example.org", "", "").send("REGISTER", "").await.status(),
        404
    );
}

#[tokio::test]
async fn path_feature_tags_flows_and_gruus() {
    let lab = quiet_lab(&[]).await;
    let phone = Phone::alice(&lab);
    let tags = r#";+sip.instance="<urn:uuid:1>";+g.3gpp.icsi-ref="urn%3Aurn-7%3Aa,b";video"#;
    let flow = |host: &str, id: u8| {
        format!(
            "Contact: <sip:a@{host}>{tags};reg-id={id}\nSupported: path, gruu, outbound\nPath: <sip:p@192.0.2.9;lr;ob>\n"
        )
    };
    let first = phone.register(&flow("192.0.2.1", 1)).await;
    assert_eq!((first.get("Path"), first.get("Require")), ("<sip:p@192.0.2.9;lr;ob>", "outbound"));
    let expected = format!(
        r#"<sip:a@192.0.2.1>{tags};reg-id=1;pub-gruu="{ALICE};gr=urn:uuid:1";temp-gruu="sip:tgruu."#
    );
    assert!(first.get("Contact").starts_with(&expected), "{first:#?}");
    let refreshed = phone.register(&flow("192.0.2.1", 1)).await;
    assert_ne!(refreshed.get("Contact"), first.get("Contact"));

    assert_eq!(phone.register(&flow("192.0.2.1", 2)).await.all("Contact").len(), 2);
    let moved = phone.register(&flow("192.0.2.5", 1)).await;
    assert_eq!(
        moved.all("Contact").iter().map(|contact| &contact[..17]).collect::<Vec<_>>(),
        ["<sip:a@192.0.2.1>", "<sip:a@192.0.2.5>"]
    );
    assert!(!phone.register("Contact:\n").await.all("Contact").concat().contains("gruu"));
    assert_eq!(lab.identity(ALICE).await["bindings"][0]["path"][0], "sip:p@192.0.2.9;lr;ob");
}

#[tokio::test]
async fn private_identities_register_their_own_identities_and_share_the_others() {
    let lab = Lab::start().await;
    let document = |private: &str| {
        format!(
            "{{private_identities: [{{id: mum, password: m}}{private}], public_identities: [
              {{uri: 'sip:family@h', service_profile: basic}}, {{uri: 'sip:temp@h', service_profile: basic, barred: true}},
              {{uri: 'sip:line!.*!@h', service_profile: basic}},
              {{uri: 'sip:mum@h', service_profile: basic, implicit_set: own, private_identities: [mum]}},
              {{uri: 'sip:shut@h', service_profile: basic, implicit_set: shut, barred: true}}]}}"
        )
    };
    lab.ok("PUT", "/v1/subscribers/family", &document(", {id: kid, password: k}")).await;
    for (user, name, password) in [
        ("sip:mum@h", "kid", "k"),
        ("sip:shut@h", "mum", "m"),
        ("sip:family@h", "alice@ims.example.org", "secret"),
    ] {
        assert_eq!(
            Phone::new(&lab, user, name, password).ask("REGISTER", "").await.status(),
            403,
            "{user}"
        );
    }
    let (mum, kid) =
        (Phone::new(&lab, "sip:temp@h", "mum", "m"), Phone::new(&lab, "sip:line7@h", "kid", "k"));
    assert_eq!(mum.register("").await.get("P-Associated-URI"), "<sip:family@h>");
    assert_eq!(kid.register("").await.all("Contact").len(), 2);
    assert_eq!(lab.state("sip:mum@h").await, "not_registered");
    assert_eq!(
        kid.ask("REGISTER", &format!("Contact: {};expires=0\n", mum.contact())).await.status(),
        403
    );
    assert!(
        mum.register("Contact: *\nExpires: 0\n").await.get("Contact").starts_with(&kid.contact())
    );
    lab.ok("PUT", "/v1/subscribers/family", &document("")).await;
    assert_eq!(lab.state("sip:family@h").await, "not_registered");
}

#[tokio::test]
async fn bindings_survive_a_restart_and_outrank_what_the_broker_was_told() {
    let mut lab = quiet_lab(&[]).await;
    Phone::alice(&lab).register("Expires: 100\n").await;
    lab.register_quietly(ALICE, 600, "").await;
    lab.restart().await;
    assert_eq!(lab.identity(ALICE).await["source"], "registrar");
    lab.advance(101.0).await;
    lab.until(ALICE, |status| status["source"] == "broker" && status["state"] == "registered")
        .await;
}

#[tokio::test]
async fn two_devices_behind_two_nats_may_have_one_contact_uri() {
    let lab = quiet_lab(&[]).await;
    for count in [1, 2] {
        let contact = format!(
            "Contact: <sip:a@192.168.1.2>;+sip.instance=\"<urn:uuid:{count}>\";reg-id=1\nSupported: outbound\n"
        );
        let answer = Phone::alice(&lab).register(&contact).await;
        assert_eq!((answer.all("Contact").len(), answer.all("Require")), (count, vec!["outbound"]));
    }
    let status = lab.identity(ALICE).await;
    assert_ne!(status["bindings"][0]["id"], status["bindings"][1]["id"]);
}
