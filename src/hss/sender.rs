//! Takes a request of the HSS to the S-CSCF or MME that serves a user.

use std::{sync::Arc, time::Duration};

use futures_util::FutureExt;

use crate::{
    diameter::{
        Avp, Message, ResultCode,
        dictionary::*,
        peer::{
            retry::Retry,
            server::{Server, Unanswered},
        },
    },
    model::{
        delivery::Delivery,
        record::Record,
        text::{HostName, Id},
    },
    runtime::clock::Clock,
    store::Subscribers,
};

/// The pauses before an unanswered request is repeated. Together they outlast the watchdog, which
/// shows whether the connection was dead.
pub const REPEATS: [Duration; 2] = [Duration::from_secs(20), Duration::from_secs(60)];

pub struct Sender {
    pub subscribers: Arc<Subscribers>,
    pub clock: Arc<Clock>,
    pub server: Arc<Server>,
    /// How long after its change a request still waits for a connection.
    pub lifetime: Duration,
    pub answer_timeout: Duration,
}

#[derive(Clone, Copy)]
pub struct Destination<'a> {
    pub application: u32,
    pub host: &'a HostName,
    pub realm: &'a HostName,
    /// The relay that its own requests came through.
    pub via: Option<&'a Id>,
}

pub enum Failure {
    Silence,
    /// The user's state has moved on, so there is nothing to say.
    Overtaken,
    /// The node cannot be given what has changed.
    Impossible,
    GivenUp(&'static str),
}

impl Sender {
    /// The request and its answer. The request is made from the record as it is when it can be sent.
    pub async fn exchange(
        &self,
        delivery: &Delivery,
        to: Destination<'_>,
        command: u32,
        content: impl Fn(&Record) -> Result<Vec<Avp>, Failure>,
    ) -> Result<(Message, Message), Failure> {
        let mut retry = Retry::default();
        let has_time = || self.clock.now() < delivery.at + self.lifetime;
        while has_time() {
            let catalog = self.subscribers.catalog();
            let peer = catalog
                .peer_by_diameter_host(to.host.as_str())
                .ok_or(Failure::GivenUp("the peer is deleted"))?;
            let hosts = catalog.routes(peer, to.via.is_some(), to.via);
            let link = retry.link(&self.server, &hosts).await;
            let Some(link) = link.filter(|_| Arc::ptr_eq(&catalog, &self.subscribers.catalog()))
            else {
                continue;
            };
            let record = self.subscribers.record(&delivery.subscriber).await;
            if !has_time() {
                break;
            }
            if let Ok(record) = record {
                let request = self.request(to, command, content(&record)?);
                match link.request(request.clone(), self.answer_timeout).await {
                    Ok(answer) if !answer.result().is_some_and(ResultCode::is_transient) => {
                        return Ok((request, answer));
                    }
                    Err(Unanswered::Silence) => return Err(Failure::Silence),
                    Ok(_) | Err(Unanswered::ConnectionLost) => {}
                }
            }
            retry.pause().await;
        }
        Err(Failure::GivenUp("its time was up"))
    }

    /// One attempt, for someone who waits. `None` unless there is a connection and an answer in time.
    pub async fn ask(&self, to: Destination<'_>, command: u32, avps: Vec<Avp>) -> Option<Message> {
        let catalog = self.subscribers.catalog();
        let peer = catalog.peer_by_diameter_host(to.host.as_str())?;
        let link =
            self.server.link(&catalog.routes(peer, to.via.is_some(), to.via), 0).now_or_never()?;
        let answer = link.request(self.request(to, command, avps), self.answer_timeout);
        tokio::time::timeout(self.answer_timeout, answer).await.ok()?.ok()
    }

    fn request(&self, to: Destination, command: u32, avps: Vec<Avp>) -> Message {
        let (host, realm) = (to.host.as_str(), to.realm.as_str());
        let first = vec![Avp::text(DESTINATION_HOST, host), Avp::text(DESTINATION_REALM, realm)];
        let origin = self.server.origin.in_realm(realm.as_bytes());
        origin.request(to.application, command, [first, avps].concat())
    }
}
