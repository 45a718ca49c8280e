//! Edits a profile that 100,000 Sh subscriptions depend on, and measures live traffic meanwhile.
//! The node and its peers share this process. `docs/sh.md` has the figures.

mod support;

use std::{
    sync::{
        Arc,
        atomic::{AtomicBool, Ordering},
    },
    time::{Duration, Instant},
};

use regent::{
    Node, Settings,
    diameter::{Avp, Client, ResultCode, dictionary::*},
};

use self::support::{Outcome, report};

const USERS: usize = 100_000;
const CONNECTIONS: usize = 100;

async fn apply(node: &Node, document: String) -> Outcome<()> {
    let url = format!("http://{}/v1/apply", node.address("http").ok_or("no REST")?);
    let request = reqwest::Client::builder()
        .no_proxy()
        .tls_certs_only([])
        .build()?
        .post(url)
        .bearer_auth(node.admin_token());
    request.body(document).send().await?.error_for_status()?;
    Ok(())
}

async fn connect(node: &Node, peer: &str) -> Outcome<Client> {
    support::connect(node.address("diameter").ok_or("no Diameter")?, peer).await
}

async fn ask(client: &mut Client, command: u32, user: usize, extra: &[Avp]) -> Outcome<()> {
    support::ask(client, command, &format!("sip:u{user}@h"), extra).await
}

/// A pull and a durable update every 5 ms, until told to stop.
async fn live_traffic(
    mut client: Client,
    name: &'static str,
    stop: Arc<AtomicBool>,
) -> Outcome<()> {
    let (mut pulls, mut updates) = (Vec::new(), Vec::new());
    while !stop.load(Ordering::Relaxed) {
        let user = pulls.len() * 7 % USERS;
        let item = format!(
            "<ServiceIndication>{name}</ServiceIndication><SequenceNumber>0</SequenceNumber><ServiceData/>"
        );
        let data = [Avp::text(
            USER_DATA,
            &format!("<Sh-Data><RepositoryData>{item}</RepositoryData></Sh-Data>"),
        )];
        for (times, command, extra) in
            [(&mut pulls, USER_DATA_COMMAND, &[][..]), (&mut updates, PROFILE_UPDATE, &data)]
        {
            let start = Instant::now();
            ask(&mut client, command, user, extra).await?;
            times.push(start.elapsed());
        }
        tokio::time::sleep(Duration::from_millis(5)).await;
    }
    report(&format!("{name} pull"), pulls);
    report(&format!("{name} update"), updates);
    Ok(())
}

#[tokio::main]
async fn main() -> Outcome<()> {
    let directory = tempfile::tempdir()?;
    let data_dir = format!("--data-dir={}", directory.path().display());
    let flags = [
        "--http=127.0.0.1:0",
        "--diameter=127.0.0.1:0",
        "--broker=off",
        "--registrar=off",
        &data_dir,
    ];
    let node = Node::start(Settings::from_flags(flags)?).await?;
    let profile = |timer| {
        let criteria = "[{priority: 1, servers: ['sip:192.0.2.1'], trigger: {method: REGISTER}}]";
        format!(
            "service_profiles: [{{id: p, scim: {{rna_timer: {timer}, filter_criteria: {criteria}}}}}]"
        )
    };
    let peer = |id| {
        format!(
            "{{id: {id}, role: application_server, diameter_host: {id}, sh: {{pull: all, update: all, subscribe: all}}}}"
        )
    };
    apply(&node, format!("{}\npeers: [{}, {}]", profile(1), peer("scim"), peer("live"))).await?;
    for first in (0..USERS).step_by(5000) {
        let subscriber = |n| {
            format!("{{id: u{n}, public_identities: [{{uri: 'sip:u{n}@h', service_profile: p}}]}}")
        };
        apply(
            &node,
            format!(
                "subscribers: [{}]",
                (first..first + 5000).map(subscriber).collect::<Vec<_>>().join(",")
            ),
        )
        .await?;
    }
    let subscribers = (0..CONNECTIONS).map(async |first| {
        let mut client = connect(&node, "scim").await?;
        for user in (first..USERS).step_by(CONNECTIONS) {
            ask(&mut client, SUBSCRIBE_NOTIFICATIONS, user, &[Avp::number(SUBS_REQ_TYPE, 0)])
                .await?;
        }
        Outcome::Ok(client.disconnect().await?)
    });
    futures_util::future::try_join_all(subscribers).await?;

    let mut scim = connect(&node, "scim").await?;
    for name in ["before", "during"] {
        let stop = Arc::new(AtomicBool::new(false));
        let live = tokio::spawn(live_traffic(connect(&node, "live").await?, name, stop.clone()));
        if name == "before" {
            tokio::time::sleep(Duration::from_secs(5)).await;
        } else {
            let (start, mut notified) = (Instant::now(), std::collections::HashSet::new());
            apply(&node, profile(2)).await?;
            println!("the edit was answered after {:.2?}", start.elapsed());
            while notified.len() < USERS {
                let pnr = scim.next_request().await?;
                scim.answer(&pnr, ResultCode::SUCCESS).await?;
                notified.insert(pnr.find(USER_IDENTITY).ok_or("no User-Identity")?.data().to_vec());
            }
            println!("all {USERS} PNRs had come after {:.2?}", start.elapsed());
        }
        stop.store(true, Ordering::Relaxed);
        live.await??;
    }
    node.stop().await;
    Ok(())
}
