//! Holds what clients were told, and what listeners believe, against what every node has.

use std::collections::BTreeSet;

use crate::{
    cluster::Cluster,
    listeners::Listeners,
    load::{CONTENDED, History, USERS, element, uri},
    sh::{Scim, repository},
};

/// Each finding starts with its kind.
pub async fn check(cluster: &Cluster, history: &History, listeners: &Listeners) -> Vec<String> {
    let mut findings = [&history.findings[..], &listeners.beliefs.borrow().findings].concat();
    for (n, numbers) in &history.updates {
        findings.extend(repeated(numbers).map(|number| format!("twice: update {number} of u{n}")));
    }
    for (n, sqns) in &history.sqns {
        findings.extend(repeated(sqns).map(|sqn| format!("sqn: {sqn} of u{n} was issued twice")));
    }
    for node in 0..cluster.size() {
        let stored = subscribers(cluster, node).await;
        let missing =
            history.created.iter().chain(&history.imported).filter(|id| !stored.contains(*id));
        findings.extend(missing.map(|id| format!("lost: subscriber {id}")));
        counters(cluster, node, (history, listeners), &mut findings).await;
        registrations(cluster, node, (history, listeners), &mut findings).await;
    }
    findings
}

fn repeated<T: Ord + Copy>(all: &[T]) -> impl Iterator<Item = T> {
    let mut seen = BTreeSet::new();
    all.iter().copied().filter(move |one| !seen.insert(*one))
}

async fn subscribers(cluster: &Cluster, node: usize) -> BTreeSet<String> {
    let (mut all, mut after) = (BTreeSet::new(), String::new());
    loop {
        let page = cluster.get(node, &format!("/v1/subscribers?limit=500{after}")).await.unwrap();
        all.extend(
            page["items"]
                .as_array()
                .unwrap()
                .iter()
                .map(|subscriber| subscriber["id"].as_str().unwrap().into()),
        );
        let Some(next) = page["next"].as_str() else { return all };
        after = format!("&after={next}");
    }
}

async fn counters(
    cluster: &Cluster,
    node: usize,
    (history, listeners): (&History, &Listeners),
    findings: &mut Vec<String>,
) {
    let mut writer = Scim(cluster.diameter(node, "writer").await.unwrap());
    for n in 0..CONTENDED {
        let answer = writer.ask(306, &uri(n), &repository("counter")).await;
        let stored: u32 = element(&answer, "SequenceNumber").unwrap().parse().unwrap();
        if history.updates.get(&n).is_some_and(|all| all.iter().any(|number| *number > stored)) {
            findings.push(format!("lost: the counter of u{n} is back at {stored}"));
        }
        let believed = listeners.beliefs.borrow().counters.get(&uri(n)).copied().unwrap_or(0);
        if believed != stored {
            findings
                .push(format!("stale: the Sh subscriber has {believed} for u{n}, not {stored}"));
        }
    }
}

async fn registrations(
    cluster: &Cluster,
    node: usize,
    (history, listeners): (&History, &Listeners),
    findings: &mut Vec<String>,
) {
    for n in 0..USERS {
        let status = cluster.get(node, &format!("/v1/identities/{}", uri(n))).await.unwrap();
        let is_registered = status["state"] == "registered";
        if history.registered.get(&n).is_some_and(|told| *told != is_registered) {
            findings.push(format!("lost: u{n} is {}", status["state"]));
        }
        for listener in ["critical server", "other server", "watcher", "Sh subscriber"] {
            if listeners
                .beliefs
                .borrow()
                .registered
                .get(&(listener, uri(n)))
                .is_some_and(|believed| *believed)
                != is_registered
            {
                findings.push(format!("stale: the {listener} is wrong about {status}"));
            }
        }
    }
}
