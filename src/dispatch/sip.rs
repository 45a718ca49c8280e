//! Hands the SIP requests that arrive on one port to the services.

use std::sync::Arc;

use futures_util::{FutureExt, StreamExt, stream};
use tokio::{
    sync::{Semaphore, mpsc},
    task::coop::consume_budget,
};
use tracing::Instrument;

use crate::{
    call,
    call::{Arrival, Sessions},
    hss::sh::{Sh, Unknown},
    ims::{
        auth::Authenticator,
        broker::{Broker, Sender},
        fan_out::FanOut,
        reg_event::RegEvent,
        registrar::Registrar,
    },
    model::{identity::Identity, text::Id},
    runtime::{keyed_lock::KeyedLock, tasks::Tasks},
    sip,
    sip::{Incoming, Message, Rejection},
    store::{Found, Subscribers},
};

/// How many requests are looked up at once, and how many are handled or wait for their turn.
const LOOKUPS: usize = 256;
const MAX_HANDLED: usize = 50_000;
/// Each request is charged for these, so that a turn begins no more than the senders send in theirs.
const DELIVERIES_A_REQUEST: usize = 4;
/// One user cannot take the room of all.
const MAX_PER_USER: usize = 256;
const ALLOW: &str = "REGISTER, SUBSCRIBE, NOTIFY, OPTIONS, INVITE, ACK, CANCEL, BYE, PRACK, UPDATE, INFO, REFER, MESSAGE, PUBLISH";
const SUPPORTED: [&str; 3] = ["path", "gruu", "outbound"];

/// The registrar or the broker.
pub struct Port {
    pub subscribers: Arc<Subscribers>,
    pub registrations: Registrations,
    pub fan_out: Arc<FanOut>,
    pub reg_event: RegEvent,
    pub sessions: Arc<Sessions>,
    pub sh: Arc<Sh>,

    pub locks: KeyedLock<Queue>,
}

/// Who answers the REGISTERs of a port.
pub enum Registrations {
    Registrar(Registrar),
    Broker(Broker),
}

enum Work {
    Register {
        sender: Sender,
        subscriber: Id,
        identity: Identity,
    },
    /// A third-party REGISTER for a user of another HSS.
    Visit {
        sender: Sender,
        identity: Identity,
    },
    Subscribe {
        subscriber: Id,
        resource: Option<Identity>,
    },
    Notify {
        subscriber: Id,
    },
    Session(Arrival),
}

/// What takes turns. A server may subscribe before it answers a REGISTER, so those are apart.
#[derive(Clone, PartialEq, Eq, Hash)]
pub enum Queue {
    Register(Id),
    Visit(String),
    Event(Id),
}

impl Port {
    /// The requests of one subscriber are handled one at a time, in the order of their arrival.
    pub async fn serve(self: Arc<Self>, mut incoming: mpsc::Receiver<Incoming>, tasks: Tasks) {
        let room = Arc::new(Semaphore::new(MAX_HANDLED));
        let arrivals = stream::poll_fn(|context| incoming.poll_recv(context));
        let mut admitted = arrivals
            .map(|incoming| {
                let span = incoming.span();
                self.admit(incoming).instrument(span)
            })
            .buffered(LOOKUPS);
        while let Some(next) = admitted.next().await {
            for _ in 0..DELIVERIES_A_REQUEST {
                consume_budget().await;
            }
            // Without room the request is dropped, which answers it with 503.
            let (Some((incoming, work)), Ok(place)) = (next, room.clone().try_acquire_owned())
            else {
                continue;
            };
            let queue = match &work {
                Work::Register { subscriber, .. } => Queue::Register(subscriber.clone()),
                Work::Visit { identity, .. } => Queue::Visit(identity.key().into()),
                Work::Subscribe { subscriber, .. } | Work::Notify { subscriber } => {
                    Queue::Event(subscriber.clone())
                }
                Work::Session(_) => {
                    let (port, span) = (self.clone(), incoming.span());
                    let mut task = Box::pin(async move {
                        let _held = place;
                        port.handle(incoming, work).instrument(span).await;
                    });
                    // Its first step, which usually passes it on, keeps a BYE behind its ACK.
                    if (&mut task).now_or_never().is_none() {
                        tasks.spawn(task);
                    }
                    continue;
                }
            };
            let Some(ticket) = self.locks.ticket_among(queue, MAX_PER_USER) else {
                incoming.reject(
                    &Rejection::new(500, "too many requests of this user are waiting")
                        .with("Retry-After", 1),
                );
                continue;
            };
            let port = self.clone();
            tasks.spawn(async move {
                let _held = (place, ticket.served().await);
                let span = incoming.span();
                port.handle(incoming, work).instrument(span).await;
            });
        }
    }

    /// Answers whatever needs no turn.
    async fn admit(&self, incoming: Incoming) -> Option<(Incoming, Work)> {
        if let Some(arrival) = self.sessions.classify(&incoming.request) {
            return Some((incoming, Work::Session(arrival)));
        }
        let mut unsupported = incoming.request.list("Require");
        unsupported
            .retain(|tag| !SUPPORTED.iter().any(|supported| tag.eq_ignore_ascii_case(supported)));
        let admitted = match incoming.request.method().as_str() {
            "REGISTER" | "SUBSCRIBE" | "OPTIONS" if !unsupported.is_empty() => {
                Err(Rejection::new(420, "an extension is not supported")
                    .with("Unsupported", unsupported.join(", ")))
            }
            "REGISTER" => self.admit_register(&incoming).await,
            "SUBSCRIBE" => (self.reg_event.admit(&incoming).await)
                .map(|(subscriber, resource)| Work::Subscribe { subscriber, resource }),
            "NOTIFY" => self
                .reg_event
                .admit_notify(&incoming)
                .await
                .map(|subscriber| Work::Notify { subscriber }),
            "OPTIONS" => {
                let headers = [
                    ("Allow", ALLOW.into()),
                    ("Allow-Events", "reg".into()),
                    ("Supported", SUPPORTED.join(", ")),
                ];
                incoming.accept(&sip::token(), &headers);
                return None;
            }
            _ if incoming.request.tag("To").is_none() => {
                Err(Rejection::new(405, "the node itself takes no such request")
                    .with("Allow", "REGISTER, SUBSCRIBE, NOTIFY, OPTIONS"))
            }
            _ => Err(Rejection::new(481, "there is no such dialog")),
        };
        match admitted {
            Ok(work) => Some((incoming, work)),
            Err(rejection) => {
                incoming.reject(&rejection);
                None
            }
        }
    }

    async fn admit_register(&self, incoming: &Incoming) -> Result<Work, Rejection> {
        let (sender, takes_visitors) = match &self.registrations {
            Registrations::Registrar(_) => (None, false),
            Registrations::Broker(broker) => (broker.sender(incoming)?, self.sh.takes_visitors()),
        };
        match self.user(&incoming.request, "To").await? {
            (identity, Some(found)) if found.record.visit.is_none() || !takes_visitors => {
                Ok(Work::Register { sender, subscriber: found.id, identity })
            }
            (identity, _) if takes_visitors => Ok(Work::Visit { sender, identity }),
            (identity, _) => Err(Rejection::new(404, format!("no subscriber has {identity}"))),
        }
    }

    /// Boxed, so that a task is only as large as its own kind of work.
    async fn handle(&self, incoming: Incoming, work: Work) {
        match work {
            Work::Register { sender, subscriber, identity } => {
                self.register(incoming, sender, &subscriber, &identity).await
            }
            Work::Visit { sender, identity } => {
                self.visit(incoming, sender, &identity).boxed().await
            }
            Work::Subscribe { subscriber, resource } => match self.prove(&incoming).boxed().await {
                Ok(proven) => {
                    self.reg_event
                        .subscribe(incoming, &subscriber, resource.as_ref(), proven)
                        .boxed()
                        .await
                }
                Err(rejection) => incoming.reject(&rejection),
            },
            Work::Session(Arrival::Initial) => match self.caller(&incoming).boxed().await {
                Ok(sender) => self.sessions.begin(incoming, sender).boxed().await,
                Err(rejection) => incoming.reject(&rejection),
            },
            Work::Session(Arrival::Return(token)) => {
                self.sessions.resume(incoming, &token).boxed().await
            }
            Work::Session(Arrival::InDialog(token)) => {
                self.sessions.relay(incoming, &token).boxed().await
            }
            Work::Notify { subscriber } => {
                self.reg_event.notified(incoming, &subscriber).boxed().await
            }
        }
    }

    /// The identity in a header as it is provisioned, which may be a wildcard, and its subscriber.
    async fn user(
        &self,
        request: &Message,
        header: &str,
    ) -> Result<(Identity, Option<Found>), Rejection> {
        let uri = request.address(header).map(|address| address.uri).unwrap_or_default();
        let named = Identity::parse(&uri).map_err(|reason| Rejection::new(404, reason))?;
        Ok(match self.subscribers.find_covering(&named).await? {
            Some((found, identity)) => (identity, Some(found)),
            None => (named, None),
        })
    }

    /// Only the registrar has one.
    fn authenticator(&self) -> Option<&Authenticator> {
        match &self.registrations {
            Registrations::Registrar(registrar) => Some(&registrar.authenticator),
            Registrations::Broker(_) => None,
        }
    }

    async fn register(&self, incoming: Incoming, sender: Sender, id: &Id, identity: &Identity) {
        match &self.registrations {
            Registrations::Registrar(registrar) => {
                registrar.register(incoming, id, identity).boxed().await
            }
            Registrations::Broker(broker) => {
                broker.propagate(incoming, sender, id, identity).boxed().await
            }
        }
    }

    async fn caller(&self, incoming: &Incoming) -> Result<call::Sender, Rejection> {
        let sender = self.sessions.sender(incoming).await?;
        if let call::Sender::Phone(found, identity) = &sender {
            let known = self.authenticator().zip(found.record.identity(identity));
            let (authenticator, identity) =
                known.ok_or_else(|| Rejection::new(403, "the caller cannot be authenticated"))?;
            authenticator.authenticate_as_proxy(incoming, found, identity).boxed().await?;
        }
        Ok(sender)
    }

    /// A phone that no CSCF speaks for shows who it is as it does when it registers.
    async fn prove(&self, incoming: &Incoming) -> Result<Option<Identity>, Rejection> {
        let Some(authenticator) =
            self.authenticator().filter(|_| self.reg_event.needs_proof(incoming))
        else {
            return Ok(None);
        };
        let stranger = || Rejection::new(403, "the watcher is no peer and no subscriber");
        let (identity, found) =
            self.user(&incoming.request, "From").await.map_err(|_| stranger())?;
        let found = found.ok_or_else(stranger)?;
        authenticator
            .authenticate(incoming, &found, found.record.identity(&identity).ok_or_else(stranger)?)
            .await?;
        Ok(Some(identity))
    }

    async fn visit(&self, incoming: Incoming, sender: Sender, identity: &Identity) {
        let request = &incoming.request;
        let is_leaving = request.expires(request.address("Contact").as_ref()) == Ok(Some(0));
        match self.sh.take_in(identity, is_leaving).await {
            Ok((subscriber, identity)) => {
                let _turn = self.locks.ticket(Queue::Register(subscriber.clone())).served().await;
                self.register(incoming, sender, &subscriber, &identity).await;
            }
            Err(Unknown::User) if is_leaving => {
                incoming.accept(&sip::token(), &[("Expires", "0".into())])
            }
            Err(why @ Unknown::User) => incoming.reject(&Rejection::new(404, why.to_string())),
            Err(why @ Unknown::Profile(_)) => {
                incoming.reject(&Rejection::new(504, why.to_string()))
            }
            Err(Unknown::Store(error)) => incoming.reject(&error.into()),
        }
    }
}
