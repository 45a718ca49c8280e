//! What someone at an address that no peer has can do, whoever it claims to be.

use regent::diameter::{Avp, ResultCode, dictionary::*};

use crate::support::{
    phone::Phone,
    sh::*,
    sip::Agent,
    wire::{Wire, cer, from, udr},
    *,
};

/// The peers move to 127.0.0.2, which leaves the lab's agents strangers with the peers' URIs.
async fn lab() -> Lab {
    let lab = Lab::start().await;
    for peer in ["tas", "voicemail", "partner", "scscf"] {
        lab.ok("PATCH", &format!("/v1/peers/{peer}"), "addresses: [127.0.0.2]").await;
    }
    lab
}

#[tokio::test]
async fn on_sip_a_stranger_cannot_register_watch_or_have_anything_sent() {
    let lab = lab().await;
    let (before, victim) = (lab.identity(ALICE).await, Agent::new(lab.broker()));
    let claims = [ALICE.to_owned(), lab.tas.uri(), "sip:scscf.ims.example.org".into()];
    for (port, claim) in ["registrar", "broker"]
        .iter()
        .flat_map(|port| claims.iter().map(move |claim| (port, claim)))
    {
        for method in
            ["REGISTER", "SUBSCRIBE", "NOTIFY", "INVITE", "MESSAGE", "PUBLISH", "REFER", "BYE"]
        {
            let headers = format!(
                "From: <{claim}>;tag=1\nP-Asserted-Identity: <{claim}>\nP-Served-User: <{ALICE}>\nEvent: reg\nExpires: 600\n\
                 Contact: <{0}>\nRoute: <{0};lr>\nRecord-Route: <{0};lr>\nPath: <{0};lr>\nRegent-Proof: 0\n",
                victim.uri()
            );
            let request = lab.scscf.compose(method, ALICE, ALICE, &headers, "");
            lab.scscf.send_to(request, lab.node().address(port).unwrap()).await;
            let response = lab.scscf.next().await;
            assert!(
                response.status() >= 400 && response.body.is_empty(),
                "{port} {method}: {response:?}"
            );
        }
    }
    // A Via cannot point the response at another host either.
    let elsewhere = Agent::new(([127, 0, 0, 3], 0).into());
    let via = format!(
        "Via: SIP/2.0/UDP {0};branch=z9hG4bKv;maddr=127.0.0.3;received=127.0.0.3\n",
        elsewhere.address
    );
    lab.scscf.send(lab.scscf.compose("OPTIONS", ALICE, ALICE, &via, "")).await;
    lab.advance(5.0).await;
    lab.assert_servers_quiet().await;
    for agent in [&victim, &elsewhere] {
        agent.assert_nothing_new().await;
    }
    assert_eq!((lab.scscf.drain().len(), lab.identity(ALICE).await), (0, before));
}

#[tokio::test]
async fn an_asserted_identity_counts_only_from_the_address_of_a_peer_that_may_assert_it() {
    let lab = lab().await;
    let mut cscf = Agent::new(([127, 0, 0, 2], 0).into());
    cscf.broker = lab.broker();
    let headers = format!("Event: reg\nP-Asserted-Identity: <{ALICE}>\n");
    let watch = async |agent: &Agent| {
        agent.send(agent.compose("SUBSCRIBE", ALICE, ALICE, &headers, "")).await;
        agent.status().await
    };
    assert_eq!([watch(&lab.tas).await, watch(&cscf).await], [403, 200]);
    // A server speaks for itself alone.
    lab.ok("PATCH", "/v1/peers/tas", "addresses: [127.0.0.1]").await;
    assert_eq!(watch(&lab.tas).await, 403);
    // Nor does a password for one identity give a phone another.
    lab.apply(cx::CAROL).await;
    let carol = Phone::new(&lab, "sip:home@x", "phone", "a");
    let answer = carol
        .ask("SUBSCRIBE", &format!("To: <{BOB}>\nEvent: reg\nP-Asserted-Identity: <{BOB}>\n"))
        .await;
    let watchers = lab.identity(BOB).await["watchers"].as_array().unwrap().len();
    assert_eq!(watchers, 0, "{answer:?}");
}

#[tokio::test]
async fn on_diameter_a_stranger_gets_nothing_and_a_peer_only_what_is_its_own() {
    let lab = lab().await;
    for host in ["tas", "scscf", "nobody"] {
        let mut wire = Wire::connect(&lab).await;
        assert_eq!(
            wire.code(&cer(host, APPLICATION_SH).to_bytes()).await,
            ResultCode::UNKNOWN_PEER
        );
        assert!(wire.next().await.is_none());
    }
    assert!(Wire::connect(&lab).await.ask(&udr(&[]).to_bytes()).await.is_none());

    lab.ok("PATCH", "/v1/peers/voicemail", "addresses: [127.0.0.1]").await;
    let mut wire = Wire::connect(&lab).await;
    assert_eq!(wire.code(&cer("voicemail", APPLICATION_SH).to_bytes()).await, ResultCode::SUCCESS);
    // A second CER does not change who the connection belongs to.
    wire.ask(&cer("tas", APPLICATION_SH).to_bytes()).await;
    let session = Avp::text(SESSION_ID, "s");
    let mar = [session.clone(), Avp::text(USER_NAME, cx::BOB_ID), Avp::text(PUBLIC_IDENTITY, BOB)];
    for request in [
        udr(&[]),
        from(
            "voicemail",
            APPLICATION_SH,
            USER_DATA_COMMAND,
            &[session, user(ALICE), reference(10)],
        ),
        from("scscf", APPLICATION_CX, MULTIMEDIA_AUTH, &mar),
        from("voicemail", APPLICATION_CX, MULTIMEDIA_AUTH, &mar),
    ] {
        let answer = wire.ask(&request.to_bytes()).await.unwrap();
        assert_ne!(answer.result(), Some(ResultCode::SUCCESS));
        assert!(answer.find(USER_DATA).or(answer.find(SIP_AUTH_DATA_ITEM)).is_none());
    }
}

#[tokio::test]
async fn on_http_a_stranger_gets_401_from_every_route_and_no_user_from_the_open_ones() {
    let lab = Lab::start().await;
    lab.register_alice("", "").await;
    let description: serde_json::Value =
        serde_saphyr::from_str(&lab.get("/openapi.yaml").await.text).unwrap();
    for (path, item) in description["paths"].as_object().unwrap() {
        let path = path.replace("{id}", "alice").replace("{uri}", ALICE).replace(['{', '}'], "");
        for (method, token) in item
            .as_object()
            .unwrap()
            .keys()
            .flat_map(|method| [(method, ""), (method, "Bearer guess")])
        {
            let answer =
                lab.send(&method.to_uppercase(), &path, &[("authorization", token)], "").await;
            assert_eq!(answer.status == 401, path.starts_with("/v1"), "{method} {path}");
            assert!(!answer.text.contains("alice") && !answer.text.contains("5550100"), "{path}");
        }
    }
}
