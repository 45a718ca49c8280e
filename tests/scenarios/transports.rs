//! Finding servers by name, IPv6, TLS, and a node behind NAT.

use std::net::SocketAddr;

use tokio::net::UdpSocket;

use crate::{
    registrar::quiet_lab,
    support::{
        phone::Phone,
        sip::{Agent, Stream},
        *,
    },
};

const A: u16 = 1;
const SRV: u16 = 33;
const NAPTR: u16 = 35;

fn name(text: &str) -> Vec<u8> {
    text.split('.')
        .flat_map(|label| [&[label.len() as u8], label.as_bytes()].concat())
        .chain([0])
        .collect()
}

fn srv(priority: u16, server: &Agent) -> Vec<u8> {
    [[priority, 1, server.address.port()].map(u16::to_be_bytes).concat(), name("host.example.org")]
        .concat()
}

/// A lab whose DNS server answers from the records that `zone` gives, and knows host.example.org.
async fn lab_with_zone(
    zone: impl Fn(&Lab) -> Vec<(&'static str, u16, Vec<u8>)>,
    server: &str,
) -> Lab {
    let socket = UdpSocket::bind("127.0.0.1:0").await.unwrap();
    let lab = Lab::with_flags(&[&format!("--dns={}", socket.local_addr().unwrap())]).await;
    let records = [zone(&lab), vec![("host.example.org", A, vec![127, 0, 0, 1])]].concat();
    tokio::spawn(async move {
        let mut query = [0; 1500];
        while let Ok((_, client)) = socket.recv_from(&mut query).await {
            let end = 12 + query[12..].iter().position(|octet| *octet == 0).unwrap() + 1;
            let asked = |(owner, kind, _): &&(&str, u16, Vec<u8>)| {
                name(owner).eq_ignore_ascii_case(&query[12..end])
                    && kind.to_be_bytes() == query[end..end + 2]
            };
            let answers: Vec<_> = records.iter().filter(asked).collect();
            let mut reply = [
                &query[..2],
                &[0x85, 0x80, 0, 1, 0, answers.len() as u8, 0, 0, 0, 0],
                &query[12..end + 4],
            ]
            .concat();
            for (_, kind, data) in answers {
                reply.extend(
                    [0xc00c, *kind, 1, 0, 60, data.len() as u16].map(u16::to_be_bytes).concat(),
                );
                reply.extend(data);
            }
            socket.send_to(&reply, client).await.unwrap();
        }
    });
    lab.set_scim_criteria(&format!(
        "[{{priority: 1, servers: ['{server}'], default_handling: session_terminated}}]"
    ))
    .await;
    lab
}

#[tokio::test]
async fn naptr_chooses_the_transport_and_srv_the_port() {
    let naptr = |order: u16, service: &str, target| {
        [
            &order.to_be_bytes()[..],
            &[0, 0, 1, b's', service.len() as u8],
            service.as_bytes(),
            &[0],
            &name(target),
        ]
        .concat()
    };
    let zone = |lab: &Lab| {
        vec![
            ("as.example.org", NAPTR, naptr(20, "SIP+D2U", "_sip._udp.as.example.org")),
            ("as.example.org", NAPTR, naptr(10, "SIP+D2T", "_sip._tcp.as.example.org")),
            ("as.example.org", NAPTR, naptr(5, "SIP+D2S", "_sip._sctp.as.example.org")),
            ("_sip._udp.as.example.org", SRV, srv(1, &lab.partner)),
            ("_sip._tcp.as.example.org", SRV, srv(1, &lab.tas)),
        ]
    };
    let lab = lab_with_zone(zone, "sip:as.example.org").await;
    let listener = lab.tas.listen();
    let mut connection = None;
    for _ in 0..2 {
        lab.scscf.register(ALICE, 600, "", "").await;
        if connection.is_none() {
            connection = Some(Stream::accept(&listener).await);
        }
        let server = connection.as_mut().unwrap();
        let request = server.next().await;
        assert_eq!(request.start, "REGISTER sip:as.example.org SIP/2.0");
        server.send(request.response(200, "")).await;
        assert_eq!(lab.scscf.status().await, 200);
    }
}

#[tokio::test]
async fn a_request_fails_over_and_the_user_stays_with_the_instance_that_accepted() {
    let zone = |lab: &Lab| {
        let instances = [srv(3, &lab.partner), srv(1, &lab.tas), srv(2, &lab.voicemail)];
        instances.map(|record| ("_sip._udp.as.example.org", SRV, record)).into()
    };
    let mut lab = lab_with_zone(zone, "sip:as.example.org").await;
    lab.scscf.register(ALICE, 600, "", "").await;
    lab.tas.answer(&lab.tas.next().await, 503).await;
    lab.voicemail.next().await;
    lab.advance(2.1).await;
    lab.partner.accept().await;
    assert_eq!(lab.scscf.status().await, 200);
    assert_eq!(lab.voicemail.accept().await.get("Expires"), "0");
    assert_eq!(
        lab.identity(ALICE).await["legs"][0]["instance"],
        format!("udp:{}", lab.partner.address)
    );

    settle().await;
    lab.restart().await;
    for expires in [700, 0] {
        lab.scscf.register(ALICE, expires, "", "").await;
        assert_eq!(lab.partner.accept().await.get("Expires"), expires.to_string());
        assert_eq!(lab.scscf.status().await, 200);
    }
    lab.assert_servers_quiet().await;
}

#[tokio::test]
async fn a_name_with_a_port_needs_only_an_address_and_one_without_any_fails() {
    let lab = lab_with_zone(|_| Vec::new(), "sip:nowhere.example.org").await;
    lab.scscf.register(ALICE, 600, "", "").await;
    assert!(lab.scscf.next().await.get("Warning").contains("nowhere.example.org has no address"));
    lab.set_scim_criteria(&format!(
        "[{{priority: 1, servers: ['sip:host.example.org:{}']}}]",
        lab.tas.address.port()
    ))
    .await;
    lab.register_quietly(ALICE, 600, "").await;
    lab.tas.accept().await;
}

#[tokio::test]
async fn phones_and_servers_can_be_on_ipv6() {
    let lab = quiet_lab(&["--registrar=[::1]:0"]).await;
    let phone = Phone::alice(&lab);
    let server = Agent::new(phone.agent.broker);
    lab.ok(
        "PATCH",
        "/v1/service-profiles/business",
        &format!("filter_criteria: [{{priority: 1, server: '{}'}}]", server.uri()),
    )
    .await;
    assert!(phone.register("").await.get("Contact").starts_with("<sip:[::1]:"));
    assert_eq!(
        server.accept().await.get("Contact"),
        format!("<sip:[::1]:{}>", phone.agent.broker.port())
    );
    lab.until(ALICE, |status| status["legs"][0]["state"] == "accepted").await;
}

#[tokio::test]
async fn a_node_behind_nat_names_its_advertised_address() {
    let lab = Lab::with_flags(&["--registrar-advertise=pbx.example.org:15060"]).await;
    lab.ok(
        "PATCH",
        "/v1/service-profiles/business",
        "filter_criteria: [{priority: 1, server: 'sip:127.0.0.1:5081'}]",
    )
    .await;
    let phone = Phone::alice(&lab);
    assert_eq!(
        phone.register("").await.get("Service-Route"),
        "<sip:orig@pbx.example.org:15060;lr>"
    );
    let request = lab.tas.next().await;
    assert!(request.get("Via").starts_with("SIP/2.0/UDP pbx.example.org:15060;"));
    assert_eq!(lab.identity(ALICE).await["scscf_name"], "sip:pbx.example.org:15060");
    phone.agent.begin("OPTIONS", "sip:ping@pbx.example.org:15060", "", "").await;
    assert!(phone.agent.next().await.get("Allow").contains("REGISTER"));
}

#[tokio::test]
async fn a_server_is_called_over_tls_only_with_a_certificate_of_our_authority() {
    let directory = tempfile::tempdir().unwrap();
    certificates(directory.path(), "ca", &["hss"]);
    certificates(directory.path(), "other", &["_hss"]);
    let files = |holder: &str| {
        let names = [
            ("cert", format!("{holder}.crt")),
            ("key", format!("{holder}.key")),
            ("ca", "ca".into()),
        ];
        names.map(|(flag, name)| format!("--tls-{flag}={}", directory.path().join(name).display()))
    };
    let lab = Lab::with_flags(&files("hss").each_ref().map(String::as_str)).await;
    // Another node's broker stands in for the server. It knows no peer, so it answers 403.
    for (holder, status) in [("hss", 403), ("_hss", 408)] {
        let data = tempfile::tempdir().unwrap();
        let flags = [
            lab.flags_for_another_node(data.path()).await,
            files(holder).into(),
            vec!["--broker-tls=127.0.0.1:0".into()],
        ];
        let server = regent::Node::start(regent::Settings::from_flags(flags.concat()).unwrap())
            .await
            .unwrap();
        let address: SocketAddr = server.address("broker-tls").unwrap();
        lab.set_scim_criteria(&format!(
            "[{{priority: 1, servers: ['sips:{address}'], default_handling: session_terminated}}]"
        ))
        .await;
        lab.scscf.register(ALICE, 600, "", "").await;
        assert_eq!(lab.scscf.status().await, status);
    }
}

#[tokio::test]
async fn a_connection_that_never_speaks_is_closed() {
    let lab = Lab::start().await;
    let mut silent = crate::support::sip::Stream::connect(lab.broker()).await;
    lab.advance(33.0).await;
    silent.assert_closed().await;
}
