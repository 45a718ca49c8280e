//! Hands the SIP requests that arrive on one port to the services.

use std::{pin::pin, sync::Arc};

use futures_util::FutureExt;
use tokio::{
    sync::{Semaphore, mpsc},
    task::coop::consume_budget,
};
use tracing::Instrument;

use super::lookups::Lookups;
use crate::{
    call,
    call::{Arrival, Claim, Sessions},
    hss::sh::{Sh, Unknown},
    ims::{
        auth::Authenticator,
        broker::{Broker, Sender},
        fan_out::FanOut,
        reg_event::RegEvent,
        registrar::Registrar,
    },
    model::ifc::built_in::BuiltIn,
    model::{identity::Identity, text::Id},
    runtime::{keyed_lock::KeyedLock, tasks::Tasks},
    sip,
    sip::{Header, Incoming, Message, Method, Rejection},
    store::{Found, Subscribers},
};

/// How many requests are handled or wait for their turn.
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
    pub lookups: Lookups,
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
}

impl Work {
    fn subscriber(&self) -> Option<&Id> {
        match self {
            Self::Register { subscriber, .. }
            | Self::Subscribe { subscriber, .. }
            | Self::Notify { subscriber } => Some(subscriber),
            Self::Visit { .. } => None,
        }
    }
}

/// What takes turns. A server may subscribe before it answers a REGISTER, so those are apart.
#[derive(Clone, PartialEq, Eq, Hash)]
pub enum Queue {
    Register(Id),
    Visit(String),
    Event(Id),
}

impl Port {
    /// The requests of one subscriber are handled one at a time, in the order of their arrival. One
    /// that must wait for the database does so in a task of its own, and delays no other user's.
    pub async fn serve(self: Arc<Self>, mut requests: mpsc::Receiver<Incoming>, tasks: Tasks) {
        let room = Arc::new(Semaphore::new(MAX_HANDLED));
        while let Some(incoming) = requests.recv().await {
            for _ in 0..DELIVERIES_A_REQUEST {
                consume_budget().await;
            }
            match self.sessions.classify(&incoming.request) {
                Some(Arrival::Return) => self.sessions.resume(incoming),
                Some(Arrival::InDialog) => self.sessions.relay(incoming),
                Some(Arrival::Initial) => {
                    let mut begin = self.clone().begin_call(incoming).boxed();
                    if (&mut begin).now_or_never().is_none() {
                        tasks.spawn_boxed(begin);
                    }
                }
                None => self.look_up(incoming, &room, &tasks),
            }
        }
    }

    /// With the user in the cache, a request joins its subscriber's queue at once.
    fn look_up(self: &Arc<Self>, incoming: Incoming, room: &Arc<Semaphore>, tasks: &Tasks) {
        let user = incoming.request.uris(Header::To).next().unwrap_or_default().to_owned();
        let (port, span) = (self.clone(), incoming.span());
        let mut admit = async move { port.admit(incoming).await }.instrument(span).boxed();
        let is_overtaking = |work: &Work| {
            let record = || work.subscriber().and_then(|id| self.subscribers.cached_record(id));
            !self.lookups.is_empty() && self.lookups.concern(&user, record().as_deref())
        };
        match (&mut admit).now_or_never() {
            Some(None) => return,
            Some(Some((incoming, work))) if !is_overtaking(&work) => {
                return self.clone().enqueue(incoming, work, room.clone(), tasks);
            }
            Some(admitted) => admit = std::future::ready(admitted).boxed(),
            None => {}
        }
        let (mut place, port, room, spawner) =
            (self.lookups.join(&user), self.clone(), room.clone(), tasks.clone());
        tasks.spawn(async move {
            if let Some((incoming, work)) = admit.await {
                place.reached().await;
                port.enqueue(incoming, work, room, &spawner);
            }
        });
    }

    fn enqueue(
        self: Arc<Self>,
        incoming: Incoming,
        work: Work,
        room: Arc<Semaphore>,
        tasks: &Tasks,
    ) {
        // Without room the request is dropped, which answers it with 503.
        let Ok(place) = room.try_acquire_owned() else { return };
        let queue = match &work {
            Work::Register { subscriber, .. } => Queue::Register(subscriber.clone()),
            Work::Visit { identity, .. } => Queue::Visit(identity.key().into()),
            Work::Subscribe { subscriber, .. } | Work::Notify { subscriber } => {
                Queue::Event(subscriber.clone())
            }
        };
        let Some(ticket) = self.locks.ticket_among(queue, MAX_PER_USER) else {
            return incoming.reject(
                &Rejection::new(500, "too many requests of this user are waiting")
                    .with(Header::RetryAfter, 1),
            );
        };
        tasks.spawn(async move {
            let _held = (place, ticket.served().await);
            let span = incoming.span();
            self.handle(incoming, work).instrument(span).await;
        });
    }

    /// Answers whatever needs no turn.
    async fn admit(&self, incoming: Incoming) -> Option<(Incoming, Work)> {
        let is_supported =
            |tag: &&str| SUPPORTED.iter().any(|supported| tag.eq_ignore_ascii_case(supported));
        let unsupported =
            Vec::from_iter(incoming.request.list(Header::Require).filter(|tag| !is_supported(tag)));
        let admitted = match incoming.request.method() {
            Method::Register | Method::Subscribe | Method::Options if !unsupported.is_empty() => {
                Err(Rejection::new(420, "an extension is not supported")
                    .with(Header::Unsupported, unsupported.join(", ")))
            }
            Method::Register => match self.built_in_for(&incoming) {
                Ok(Some(built_in)) => {
                    self.register_at(built_in, incoming).boxed().await;
                    return None;
                }
                Ok(None) if self.is_for_former_user(&incoming).await => {
                    incoming.accept(&sip::token(), &[(Header::Expires, "0".into())]);
                    return None;
                }
                Ok(None) => self.admit_register(&incoming).await,
                Err(rejection) => Err(rejection),
            },
            Method::Subscribe => (self.reg_event.admit(&incoming).await)
                .map(|(subscriber, resource)| Work::Subscribe { subscriber, resource }),
            Method::Notify => self
                .reg_event
                .admit_notify(&incoming)
                .await
                .map(|subscriber| Work::Notify { subscriber }),
            Method::Options => {
                let headers = [
                    (Header::Allow, ALLOW.into()),
                    (Header::AllowEvents, "reg".into()),
                    (Header::Supported, SUPPORTED.join(", ")),
                ];
                incoming.accept(&sip::token(), &headers);
                return None;
            }
            _ if incoming.request.tag(Header::To).is_none() => {
                Err(Rejection::new(405, "the node itself takes no such request")
                    .with(Header::Allow, "REGISTER, SUBSCRIBE, NOTIFY, OPTIONS"))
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

    /// The one that another S-CSCF's third-party REGISTER is for.
    fn built_in_for(&self, incoming: &Incoming) -> Result<Option<BuiltIn>, Rejection> {
        match (&self.registrations, BuiltIn::named(incoming.request.uri())) {
            (Registrations::Broker(broker), Some(built_in)) => {
                broker.sender(incoming).map(|_| Some(built_in))
            }
            _ => Ok(None),
        }
    }

    async fn register_at(&self, built_in: BuiltIn, mut incoming: Incoming) {
        let Sessions { applications, policy, .. } = &*self.sessions;
        let BuiltIn::Application(id) = built_in else { return incoming.accept(&sip::token(), &[]) };
        match applications.register(&id, &incoming.request, policy).await {
            Ok(response) => incoming.relay(response),
            Err(why) => {
                incoming.reject(&Rejection::new(500, format!("application {id} has failed: {why}")))
            }
        }
    }

    /// Our registrar tells our broker of a deleted user's end, which that knows of already.
    async fn is_for_former_user(&self, Incoming { request, .. }: &Incoming) -> bool {
        let is_ours = |proof| {
            request.header(Header::Expires) == Some("0")
                && self.sessions.policy.is_proof(proof, request)
        };
        request.header(Header::RegentProof).is_some_and(is_ours)
            && matches!(self.user(request, Header::To).await, Ok((_, None)))
    }

    async fn admit_register(&self, incoming: &Incoming) -> Result<Work, Rejection> {
        let (sender, takes_visitors) = match &self.registrations {
            Registrations::Registrar(_) => (None, false),
            Registrations::Broker(broker) => (broker.sender(incoming)?, self.sh.takes_visitors()),
        };
        match self.user(&incoming.request, Header::To).await? {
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
            Work::Notify { subscriber } => {
                self.reg_event.notified(incoming, &subscriber).boxed().await
            }
        }
    }

    /// The identity in a header as it is provisioned, which may be a wildcard, and its subscriber.
    async fn user(
        &self,
        request: &Message,
        header: Header,
    ) -> Result<(Identity, Option<Found>), Rejection> {
        let uri = request.uris(header).next().unwrap_or_default();
        let named = Identity::parse(uri).map_err(|reason| Rejection::new(404, reason))?;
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

    async fn begin_call(self: Arc<Self>, incoming: Incoming) {
        let caller = {
            let mut caller = pin!(self.caller(&incoming));
            // A span is dear. What is refused at once gets one with its refusal.
            match caller.as_mut().now_or_never() {
                Some(caller) => caller,
                None => caller.instrument(incoming.span()).await,
            }
        };
        match caller {
            Ok(sender) => self.sessions.begin(incoming, sender),
            Err(rejection) => incoming.reject(&rejection),
        }
    }

    async fn caller(&self, incoming: &Incoming) -> Result<call::Sender, Rejection> {
        let unprovable = || Rejection::new(403, "the caller cannot be authenticated");
        let (found, identity) = match self.sessions.claim(incoming).await? {
            Claim::Peer(sender) => return Ok(sender),
            Claim::Phone(found, identity) => (found, identity),
            Claim::Anonymous => {
                self.authenticator().ok_or_else(unprovable)?.identify(incoming).boxed().await?
            }
        };
        let (authenticator, public) =
            self.authenticator().zip(found.record.identity(&identity)).ok_or_else(unprovable)?;
        let private = authenticator.authenticate_as_proxy(incoming, &found, public).boxed().await?;
        Ok(call::Sender::Phone(found, identity, private))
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
            self.user(&incoming.request, Header::From).await.map_err(|_| stranger())?;
        let found = found.ok_or_else(stranger)?;
        authenticator
            .authenticate(incoming, &found, found.record.identity(&identity).ok_or_else(stranger)?)
            .await?;
        Ok(Some(identity))
    }

    async fn visit(&self, incoming: Incoming, sender: Sender, identity: &Identity) {
        let request = &incoming.request;
        let is_leaving = request.expires(request.address(Header::Contact).as_ref()) == Some(0);
        match self.sh.take_in(identity, is_leaving).await {
            Ok((subscriber, identity)) => {
                let _turn = self.locks.ticket(Queue::Register(subscriber.clone())).served().await;
                self.register(incoming, sender, &subscriber, &identity).await;
            }
            Err(Unknown::User) if is_leaving => {
                incoming.accept(&sip::token(), &[(Header::Expires, "0".into())])
            }
            Err(why @ Unknown::User) => incoming.reject(&Rejection::new(404, why.to_string())),
            Err(why @ Unknown::Profile(_)) => {
                incoming.reject(&Rejection::new(504, why.to_string()))
            }
            Err(Unknown::Store(error)) => incoming.reject(&error.into()),
        }
    }
}
