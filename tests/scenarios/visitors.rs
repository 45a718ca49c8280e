//! A broker that takes its profiles from another HSS, which here is a second node.

use regent::{Node, Settings};

use crate::support::{sip::Agent, *};

struct Remote {
    scscf: Agent,
    node: Node,
    _directory: tempfile::TempDir,
}

impl Remote {
    async fn start(hss: &Lab) -> Self {
        hss.apply("peers: [{id: scim, role: application_server, diameter_host: scim.ims.example.org, sh: {pull: all, subscribe: all}}]").await;
        let directory = tempfile::tempdir().unwrap();
        let (uri, document) = (
            format!("aaa://{}", hss.node().address("diameter").unwrap()),
            directory.path().join("peers.yaml"),
        );
        let home = format!(
            "{{id: home, role: hss, diameter_host: hss.ims.example.org, diameter_uri: '{uri}', connect: true}}"
        );
        std::fs::write(&document, format!("peers: [{{id: scscf, role: cscf}}, {home}]")).unwrap();
        let mut flags = hss.flags_for_another_node(directory.path()).await;
        flags.extend([
            "--origin-host=scim.ims.example.org".into(),
            "--broker-hss=home".into(),
            format!("--apply={}", document.display()),
        ]);
        let node = Node::start(Settings::from_flags(flags).unwrap()).await.unwrap();
        Self { scscf: Agent::new(node.address("broker").unwrap()), node, _directory: directory }
    }

    async fn get(&self, path: &str) -> (u16, String) {
        let client = reqwest::Client::builder().no_proxy().tls_certs_only([]).build().unwrap();
        let url = format!("http://{}{path}", self.node.address("http").unwrap());
        let response =
            within(client.get(url).bearer_auth(self.node.admin_token()).send()).await.unwrap();
        (response.status().as_u16(), response.text().await.unwrap())
    }

    /// Lets a server accept the REGISTER that this broker sends it.
    async fn accepted_by(&self, server: &Agent) -> sip::Sip {
        let request = server.next().await;
        self.scscf.send(request.response(200, "")).await;
        request
    }
}

/// Waits until every PNR has been answered.
async fn delivered(hss: &Lab) {
    within(async {
        while hss
            .sql("SELECT document FROM reviews UNION SELECT document FROM deliveries")
            .await
            .unwrap()
            != [""; 0]
        {
            hss.advance(0.15).await;
        }
    })
    .await;
}

fn followers(count: usize) -> impl Fn(&serde_json::Value) -> bool {
    move |status| status["sh_subscriptions"].as_array().unwrap().len() == count
}

#[tokio::test]
async fn the_profile_is_pulled_on_register_followed_and_dropped_on_deregistration() {
    let hss = Lab::start().await;
    let broker = Remote::start(&hss).await;
    broker.scscf.register(ALICE, 600, "", "").await;
    assert_eq!(texts(&broker.accepted_by(&hss.tas).await.body, "service-info"), ["gold"]);
    broker.accepted_by(&hss.voicemail).await;
    broker.accepted_by(&hss.partner).await;
    assert_eq!(broker.scscf.status().await, 200);
    hss.until(ALICE, followers(1)).await;
    assert!(
        broker
            .get(&format!("/v1/identities/{ALICE_TEL}"))
            .await
            .1
            .contains(r#""state":"registered""#)
    );
    assert!(broker.get("/v1/subscribers").await.1.starts_with(r#"{"items":[]"#));

    hss.set_scim_criteria("[{priority: 1, servers: ['sip:127.0.0.1:5083'], service_info: edited}]")
        .await;
    delivered(&hss).await;
    broker.scscf.register(ALICE, 600, "", "").await;
    assert_eq!(texts(&broker.accepted_by(&hss.partner).await.body, "service-info"), ["edited"]);
    assert_eq!(broker.scscf.status().await, 200);

    broker.scscf.register(ALICE, 0, "", "").await;
    assert_eq!(broker.scscf.status().await, 200);
    for server in [&hss.tas, &hss.voicemail, &hss.partner] {
        assert_eq!(broker.accepted_by(server).await.get("Expires"), "0");
    }
    hss.until(ALICE, followers(0)).await;
    assert_eq!(broker.get(&format!("/v1/identities/{ALICE}")).await.0, 404);
}

#[tokio::test]
async fn a_visitor_that_its_hss_deletes_is_deregistered() {
    let hss = Lab::start().await;
    hss.set_scim_criteria("[{priority: 1, servers: ['sip:127.0.0.1:5083']}]").await;
    let broker = Remote::start(&hss).await;
    broker.scscf.register(ALICE, 600, "", "").await;
    broker.accepted_by(&hss.partner).await;
    hss.ok("DELETE", "/v1/subscribers/alice", "").await;
    assert_eq!(broker.accepted_by(&hss.partner).await.get("Expires"), "0");
}

#[tokio::test]
async fn a_user_whose_profile_cannot_be_had_is_refused_and_nothing_stays_behind() {
    let mut hss = Lab::start().await;
    let broker = Remote::start(&hss).await;
    for (user, expires, status) in [
        ("sip:nobody@h", 600, 404),
        ("sip:nobody@h", 0, 200),
        (BOB_BARRED, 600, 200),
        (ALICE, 5, 423),
    ] {
        broker.scscf.register(user, expires, "", "").await;
        assert_eq!(broker.scscf.status().await, status, "{user}");
    }
    assert_eq!(broker.get(&format!("/v1/identities/{BOB}")).await.0, 200);
    hss.advance(61.0).await;
    hss.until(ALICE, followers(0)).await;

    hss.stop().await;
    broker.scscf.register(ALICE, 600, "", "").await;
    let asked = tokio::time::Instant::now();
    assert_eq!(while_time_passes(broker.scscf.status()).await, 504);
    assert!((3..32).contains(&asked.elapsed().as_secs()), "after its patience, and before Timer F");

    // For a user who is known to be absent, the wait begins without a look at the database.
    assert_eq!(broker.get("/v1/identities/sip:nobody@h").await.0, 404);
    broker.scscf.register("sip:nobody@h", 600, "", "").await;
    broker.get("/v1/identities/sip:nobody@h").await;
    settle().await;
    tokio::time::advance(std::time::Duration::from_secs(4)).await;
    assert_eq!(broker.scscf.status().await, 504);
}

#[tokio::test]
async fn an_identity_that_moves_at_the_hss_gets_the_profile_of_its_new_owner() {
    let hss = Lab::start().await;
    hss.set_scim_criteria("[]").await;
    let broker = Remote::start(&hss).await;
    broker.scscf.register(ALICE, 6000, "", "").await;
    assert_eq!(broker.scscf.status().await, 200);
    hss.apply(&format!(
        "service_profiles: [{{id: new, scim: {{filter_criteria: [{{priority: 1, servers: ['sip:127.0.0.1:5083']}}]}}}}]
subscribers:
  - {{id: alice, public_identities: [{{uri: '{ALICE}', service_profile: business}}]}}
  - {{id: c, public_identities: [{{uri: '{ALICE_TEL}', service_profile: new}}]}}"
    ))
    .await;
    delivered(&hss).await;
    broker.scscf.register(ALICE_TEL, 600, "", "").await;
    assert_eq!(broker.accepted_by(&hss.partner).await.get("To"), format!("<{ALICE_TEL}>"));
    assert!(
        broker
            .get(&format!("/v1/identities/{ALICE}"))
            .await
            .1
            .contains(&format!(r#""implicit_identities":["{ALICE}"],"state":"registered""#))
    );
}
