//! Phones, servers and watchers on a network that loses, doubles and reorders datagrams. The
//! choices are seeded. Once it settles, everyone who could be reached must agree with the store.

use std::collections::{BTreeMap, BTreeSet, HashMap};

use rand::{RngExt, SeedableRng, rngs::StdRng};

use crate::{
    reg_event::{values, watch},
    support::{
        phone::Phone,
        sip::{Agent, Sip},
        *,
    },
};

const USERS: usize = 4;
const STORMY_STEPS: u32 = 160;
/// A step is half a second. This outlasts Timer F and the first repeats of a deregistration.
const CALM_STEPS: u32 = 320;

/// An application server that follows RFC 3261 10.3, and watches the reg event.
#[derive(Default)]
struct Server {
    /// Datagrams on their way to it, with the step at which they arrive.
    travelling: Vec<(u32, Sip)>,
    /// The status that each transaction got.
    answered: HashMap<String, u16>,
    losses: HashMap<String, u32>,
    highest_cseq: HashMap<String, u32>,
    registered: BTreeSet<String>,
    /// The user and a line for each transaction, to show when there is no agreement.
    history: Vec<(String, String)>,
    /// The version and the active contacts of the latest document about each user.
    watched: BTreeMap<String, (u32, BTreeSet<String>)>,
}

impl Server {
    fn handle(&mut self, request: &Sip, fails: bool) -> u16 {
        if let Some(status) = self.answered.get(request.get("Via")) {
            return *status;
        }
        let highest = self.highest_cseq.entry(request.get("Call-ID").into()).or_default();
        let is_notify = request.start.starts_with("NOTIFY");
        let status = if request.cseq() < *highest || (fails && !is_notify) { 500 } else { 200 };
        *highest = request.cseq().max(*highest);
        self.answered.insert(request.get("Via").into(), status);
        let user = request.get("To").trim_matches(['<', '>']);
        let about = if is_notify { request.get("From") } else { request.get("To") };
        let line = [
            request.all("Call-ID"),
            request.all("CSeq"),
            request.all("Expires"),
            request.all("Subscription-State"),
        ]
        .concat()
        .join(" ");
        self.history.push((about.into(), format!("{line}: {status}")));
        match (status, is_notify) {
            (200, true) => self.take_document(request),
            (200, false) if request.get("Expires") == "0" => drop(self.registered.remove(user)),
            (200, false) => drop(self.registered.insert(user.into())),
            _ => {}
        }
        status
    }

    fn take_document(&mut self, notify: &Sip) {
        let (version, contacts) =
            self.watched.get_mut(&values(notify, "registration", "aor")[0]).unwrap();
        *version += 1;
        assert_eq!(values(notify, "reginfo", "version"), [version.to_string()]);
        if values(notify, "reginfo", "state") == ["full"] {
            contacts.clear();
        }
        for (uri, state) in
            texts(&notify.body, "uri").into_iter().zip(values(notify, "contact", "state"))
        {
            contacts.remove(uri);
            contacts.extend((state == "active").then(|| uri.into()));
        }
    }

    /// A transaction that lost every copy would make it a server that cannot be reached.
    fn may_lose(&mut self, request: &Sip) -> bool {
        let losses = self.losses.entry(request.get("Via").into()).or_default();
        *losses += 1;
        *losses <= 5
    }

    /// Returns how many datagrams were lost.
    async fn step(&mut self, agent: &Agent, step: u32, random: &mut StdRng) -> u32 {
        let mut happens = |chance: f64| step < STORMY_STEPS && random.random_bool(chance);
        let mut lost = 0;
        for datagram in agent.drain() {
            let copies = if happens(0.25) && self.may_lose(&datagram) {
                0
            } else {
                1 + u32::from(happens(0.15))
            };
            lost += u32::from(copies == 0);
            for _ in 0..copies {
                self.travelling.push((
                    step + u32::from(happens(0.3)) + 2 * u32::from(happens(0.1)),
                    datagram.clone(),
                ));
            }
        }
        for (_, request) in
            self.travelling.extract_if(.., |(arrival, _)| *arrival <= step).collect::<Vec<_>>()
        {
            let status = self.handle(&request, happens(0.1));
            if !(happens(0.25) && self.may_lose(&request)) {
                agent.answer(&request, status).await;
            }
        }
        lost
    }
}

async fn simulate(seed: u64) {
    let (lab, mut random) = (Lab::start().await, StdRng::seed_from_u64(seed));
    let users: Vec<_> = (0..USERS).map(|n| format!("sip:u{n}@h")).collect();
    let subscribers = users.iter().zip(0..).map(|(uri, n)| {
        format!("{{id: u{n}, private_identities: [{{id: u{n}, password: p}}], public_identities: [{{uri: '{uri}', service_profile: p}}]}}")
    });
    lab.apply(&format!(
        "service_profiles:
  - id: p
    filter_criteria:
      - {{priority: 1, server: 'sip:127.0.0.1:5070', default_handling: session_terminated}}
      - {{priority: 2, server: 'sip:127.0.0.1:5083'}}
    scim:
      filter_criteria:
        - {{priority: 1, servers: ['sip:127.0.0.1:5081'], default_handling: session_terminated}}
        - {{priority: 2, servers: ['sip:127.0.0.1:5082']}}
subscribers: [{}]",
        subscribers.collect::<Vec<_>>().join(",")
    ))
    .await;
    lab.ok(
        "PATCH",
        "/v1/peers/tas",
        "{persistent_subscriptions: true, partial_notifications: true}",
    )
    .await;
    let agents = [&lab.tas, &lab.voicemail, &lab.partner];
    let mut servers: [Server; 3] = Default::default();
    for (agent, server) in agents.iter().zip(&mut servers).take(2) {
        for user in &users {
            watch(agent, user, 9000).await;
            server.watched.insert(user.clone(), Default::default());
        }
    }
    let phones: Vec<_> = (0..2 * USERS)
        .map(|n| Phone::new(&lab, &users[n / 2], &format!("u{}", n / 2), "p"))
        .collect();

    let mut lost = 0;
    for step in 0..STORMY_STEPS + CALM_STEPS {
        let phone = &phones[random.random_range(0..phones.len())];
        match random.random_range(0..16).max(if step < STORMY_STEPS { 0 } else { 99 }) {
            0..=2 => drop(phone.register("Expires: 3600\n").await),
            3 => drop(phone.register("Expires: 60\n").await),
            4 | 5 => drop(phone.register("Expires: 0\n").await),
            6 if step % 3 == 0 => drop(
                lab.ok("DELETE", &format!("/v1/identities/{}/registration", phone.user), "").await,
            ),
            _ => {}
        }
        for (agent, server) in agents.iter().zip(&mut servers) {
            lost += server.step(agent, step, &mut random).await;
        }
        lab.tick(0.5).await;
    }
    for _ in 0..4 {
        settle().await;
        for (agent, server) in agents.iter().zip(&mut servers) {
            server.step(agent, u32::MAX, &mut random).await;
        }
    }
    assert!(lost > 50, "{lost}");

    for user in &users {
        let status = lab.identity(user).await;
        let bindings = status["bindings"].as_array().unwrap().iter();
        let contacts: BTreeSet<_> =
            bindings.map(|binding| binding["contact"].as_str().unwrap().to_owned()).collect();
        for (agent, server) in agents.iter().zip(&servers) {
            let leg =
                status["legs"].as_array().unwrap().iter().find(|leg| leg["server"] == agent.uri());
            let history = server.history.iter().filter(|(about, _)| about.contains(user));
            let history: Vec<_> = history.map(|(_, line)| line).collect();
            // A server that refused a user who stays registered has had its say.
            if leg.is_none_or(|leg| leg["state"] != "refused") {
                assert_eq!(
                    server.registered.contains(user),
                    !contacts.is_empty(),
                    "seed {seed}, {}: {history:#?} {status}",
                    agent.uri()
                );
            }
            assert!(
                server.watched.get(user).is_none_or(|(_, seen)| *seen == contacts),
                "seed {seed}: {:?} {history:#?} {status}",
                server.watched
            );
        }
    }
}

#[tokio::test]
async fn everyone_agrees_with_the_store_with_seed_1() {
    simulate(1).await;
}

#[tokio::test]
async fn everyone_agrees_with_the_store_with_seed_2() {
    simulate(2).await;
}

#[tokio::test]
async fn everyone_agrees_with_the_store_with_seed_3() {
    simulate(3).await;
}
