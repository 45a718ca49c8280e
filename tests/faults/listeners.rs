//! Two application servers, a reg-event watcher and an Sh subscriber, and what each believes.

use std::{cell::RefCell, collections::BTreeMap};

use regent::diameter::{ResultCode, dictionary::*};
use tokio::time::timeout;

use crate::{
    cluster::{ANSWER_TIMEOUT, Cluster},
    load::{CONTENDED, USERS, element, uri},
    settle,
    sh::{Scim, item, reference, repository},
    sip::{Agent, Sip},
};

#[derive(Default)]
pub struct Beliefs {
    /// By listener and user.
    pub registered: BTreeMap<(&'static str, String), bool>,
    pub counters: BTreeMap<String, u32>,
    /// The highest CSeq of each Call-ID, and with it the version of a reginfo document.
    highest: BTreeMap<String, (u32, u32)>,
    pub findings: Vec<String>,
}

pub struct Listeners {
    pub servers: [Agent; 2],
    pub beliefs: RefCell<Beliefs>,
}

impl Listeners {
    pub fn new() -> Self {
        let servers = [(); 2].map(|()| Agent::new(([127, 0, 0, 1], 0).into()));
        Self { servers, beliefs: RefCell::default() }
    }

    pub async fn subscribe(&self, cluster: &Cluster) {
        let mut writer = Scim(cluster.diameter(0, "writer").await.unwrap());
        let mut listener = Scim(cluster.diameter(0, "listener").await.unwrap());
        for user in (0..CONTENDED).map(uri) {
            assert_eq!(
                writer.update(&user, &item("counter", 0, Some("<c/>"))).await,
                ResultCode::SUCCESS
            );
            listener.subscribe(&user, &repository("counter")).await;
        }
        let watcher = &self.servers[0];
        for user in (0..USERS).map(uri) {
            listener.subscribe(&user, &[reference(11)]).await;
            let request =
                watcher.compose("SUBSCRIBE", &user, &user, "Event: reg\nExpires: 86400\n", "");
            watcher.send_to(request, cluster.address(0, 5070)).await;
            assert_eq!(watcher.status().await, 200);
            watcher.accept().await;
        }
    }

    pub async fn run(&self, cluster: &Cluster) {
        tokio::join!(
            self.serve(0, "critical server"),
            self.serve(1, "other server"),
            self.follow(cluster)
        );
    }

    async fn serve(&self, index: usize, name: &'static str) {
        loop {
            let Ok(datagram) = timeout(ANSWER_TIMEOUT, self.servers[index].datagram()).await else {
                continue;
            };
            let request = Sip::parse(&datagram);
            let status = self.beliefs.borrow_mut().take(&request, name);
            self.servers[index].answer(&request, status).await;
        }
    }

    /// It is connected to one node at a time, and moves on when that falls silent.
    async fn follow(&self, cluster: &Cluster) {
        for node in (0..cluster.size()).cycle() {
            settle().await;
            let Some(mut client) = cluster.diameter(node, "listener").await else { continue };
            while let Ok(Ok(pnr)) = timeout(2 * ANSWER_TIMEOUT, client.next_request()).await {
                if let Some(names) = pnr.find(USER_IDENTITY) {
                    let user = names.members().unwrap()[0].as_text().unwrap().to_owned();
                    let beliefs = &mut *self.beliefs.borrow_mut();
                    match element(&pnr, "IMSUserState") {
                        Some(state) => {
                            beliefs.registered.insert(("Sh subscriber", user), state == "1");
                        }
                        None => {
                            let number = element(&pnr, "SequenceNumber").unwrap();
                            beliefs.counters.insert(user, number.parse().unwrap());
                        }
                    }
                }
                client.answer(&pnr, ResultCode::SUCCESS).await.ok();
            }
        }
    }
}

impl Beliefs {
    /// RFC 3261 10.3 and 12.2.2. The critical server refuses one registration in 13.
    fn take(&mut self, request: &Sip, name: &'static str) -> u16 {
        let (call_id, cseq) = (request.get("Call-ID"), request.cseq());
        let (highest, version) = self.highest.entry(call_id.into()).or_default();
        if cseq < *highest {
            return 500;
        }
        let is_new = std::mem::replace(highest, cseq) < cseq;
        let user = |header| request.get(header).split(['<', '>']).nth(1).unwrap().to_owned();
        if request.start.starts_with("NOTIFY") {
            let document = request.body.split_once("<reginfo").unwrap().1;
            let notified = document
                .split("version=\"")
                .nth(1)
                .unwrap()
                .split('"')
                .next()
                .unwrap()
                .parse()
                .unwrap();
            if notified != *version + u32::from(is_new) && *version > 0 {
                self.findings.push(format!("version: {notified} follows {version} in {call_id}"));
            }
            *version = notified;
            self.registered
                .insert(("watcher", user("From")), document.contains("state=\"active\""));
            return 200;
        }
        let is_ending = request.get("Expires") == "0";
        if name == "critical server"
            && !is_ending
            && (call_id.bytes().map(u32::from).sum::<u32>() + cseq) % 13 == 0
        {
            return 486;
        }
        self.registered.insert((name, user("To")), !is_ending);
        200
    }
}
