//! Hands work to the services: SIP requests that arrive, and deliveries that are owed.

use std::sync::Arc;

use futures_util::{FutureExt, StreamExt, stream};
use tokio::sync::{Semaphore, mpsc};

use crate::{
    model::{delivery::Message, text::Id, uri::Identity},
    reg_event::RegEvent,
    registration::Broker,
    sh::{Sh, Unknown},
    sip::{self, Incoming, Rejection},
    store::Store,
    tasks::Tasks,
    turns::Turns,
};

/// How many requests are looked up at once, and how many are handled or wait for their turn.
const LOOKUPS: usize = 256;
const MAX_HANDLED: usize = 50_000;
const ALLOW: &str = "REGISTER, SUBSCRIBE, OPTIONS";

pub struct SipServices {
    pub broker: Arc<Broker>,
    pub reg_event: RegEvent,
    pub sh: Arc<Sh>,
}

enum Work {
    Register {
        peer: Id,
        subscriber: Id,
        identity: Identity,
    },
    /// A REGISTER for a user of another HSS.
    Visit {
        peer: Id,
        identity: Identity,
    },
    Subscribe {
        subscriber: Id,
        resource: Option<Identity>,
    },
}

/// What takes turns. A server may subscribe before it answers a REGISTER, so those are apart.
#[derive(Clone, PartialEq, Eq, Hash)]
enum Queue {
    Register(Id),
    Visit(String),
    Subscribe(Id),
}

/// The requests of one subscriber are handled one at a time, in the order of their arrival.
pub async fn requests(
    services: Arc<SipServices>,
    mut incoming: mpsc::Receiver<Incoming>,
    tasks: Tasks,
) {
    let turns = Arc::new(Turns::default());
    let room = Arc::new(Semaphore::new(MAX_HANDLED));
    let arrivals = stream::poll_fn(|context| incoming.poll_recv(context));
    let mut admitted = arrivals.map(|incoming| admit(&services, incoming)).buffered(LOOKUPS);
    while let Some(next) = admitted.next().await {
        // Without room the request is dropped, which answers it with 503.
        let (Some((incoming, work)), Ok(place)) = (next, room.clone().try_acquire_owned()) else {
            continue;
        };
        let ticket = turns.ticket(match &work {
            Work::Register { subscriber, .. } => Queue::Register(subscriber.clone()),
            Work::Visit { identity, .. } => Queue::Visit(identity.key().into()),
            Work::Subscribe { subscriber, .. } => Queue::Subscribe(subscriber.clone()),
        });
        let (services, turns) = (services.clone(), turns.clone());
        tasks.spawn(async move {
            let _held = (place, ticket.served().await);
            match work {
                Work::Register { peer, subscriber, identity } => {
                    services.broker.register(incoming, peer, &subscriber, &identity).await
                }
                Work::Visit { peer, identity } => {
                    visit(&services, &turns, incoming, peer, &identity).boxed().await
                }
                Work::Subscribe { subscriber, resource } => {
                    services.reg_event.subscribe(incoming, &subscriber, resource.as_ref()).await
                }
            }
        });
    }
}

async fn visit(
    services: &SipServices,
    turns: &Turns<Queue>,
    incoming: Incoming,
    peer: Id,
    identity: &Identity,
) {
    let request = &incoming.request;
    let is_leaving = request.expires(request.address("Contact").as_ref()) == Ok(Some(0));
    match services.sh.take_in(identity, is_leaving).await {
        Ok((subscriber, identity)) => {
            let _turn = turns.ticket(Queue::Register(subscriber.clone())).served().await;
            services.broker.register(incoming, peer, &subscriber, &identity).await;
        }
        Err(Unknown::User) if is_leaving => {
            incoming.accept(&sip::token(), &[("Expires", "0".into())])
        }
        Err(why @ Unknown::User) => incoming.reject(&Rejection::new(404, why.to_string())),
        Err(why @ Unknown::Profile(_)) => incoming.reject(&Rejection::new(504, why.to_string())),
        Err(Unknown::Store(error)) => incoming.reject(&error.into()),
    }
}

/// Answers whatever needs no turn.
async fn admit(services: &SipServices, incoming: Incoming) -> Option<(Incoming, Work)> {
    let mut unsupported = incoming.request.list("Require");
    unsupported.retain(|tag| !tag.eq_ignore_ascii_case("path"));
    let admitted = match incoming.request.method().as_str() {
        "REGISTER" | "SUBSCRIBE" | "OPTIONS" if !unsupported.is_empty() => {
            Err(Rejection::new(420, "an extension is not supported")
                .with("Unsupported", unsupported.join(", ")))
        }
        "REGISTER" => {
            services.broker.admit(&incoming).await.and_then(|(peer, identity, found)| match found {
                Some(found) if found.record.visit.is_none() || !services.sh.takes_visitors() => {
                    Ok(Work::Register { peer, subscriber: found.id, identity })
                }
                _ if services.sh.takes_visitors() => Ok(Work::Visit { peer, identity }),
                _ => Err(Rejection::new(404, format!("no subscriber has {identity}"))),
            })
        }
        "SUBSCRIBE" => (services.reg_event.admit(&incoming).await)
            .map(|(subscriber, resource)| Work::Subscribe { subscriber, resource }),
        "OPTIONS" => {
            incoming
                .accept(&sip::token(), &[("Allow", ALLOW.into()), ("Allow-Events", "reg".into())]);
            return None;
        }
        "CANCEL" | "BYE" | "NOTIFY" => {
            Err(Rejection::new(481, "there is no such transaction or dialog"))
        }
        _ => Err(Rejection::new(405, "the broker does not handle calls or messages")
            .with("Allow", ALLOW)),
    };
    match admitted {
        Ok(work) => Some((incoming, work)),
        Err(rejection) => {
            incoming.reject(&rejection);
            None
        }
    }
}

/// Empties each lane as it opens. What a listener that is off would have to send stays stored.
pub async fn deliveries(
    store: Arc<Store>,
    mut lanes: mpsc::UnboundedReceiver<String>,
    (sh, sip): (Arc<Sh>, Option<Arc<SipServices>>),
    tasks: Tasks,
) {
    while let Some(name) = lanes.recv().await {
        let (mut lane, sh, sip) = (store.lane(name), sh.clone(), sip.clone());
        // This waits only until the request that caused the delivery has been answered.
        let mut next = lane.next().await;
        let mut courier = Box::pin(async move {
            while let Some(delivery) = next {
                // Boxed, so that a lane is only as large as its own kind of courier.
                match (&delivery.message, &sip) {
                    (Message::PushNotification(pnr), _) => {
                        sh.push(&delivery, pnr, &lane).boxed().await
                    }
                    (Message::Unsubscribe { hss, identity }, _) => {
                        sh.unsubscribe(hss, identity).boxed().await
                    }
                    (Message::Register(leg), Some(sip)) => {
                        sip.broker.deliver(&delivery, leg, &mut lane).boxed().await
                    }
                    (Message::Notify(notify), Some(sip)) => {
                        sip.reg_event.deliver(&delivery, notify, &lane).boxed().await
                    }
                    (_, None) => return,
                }
                next = lane.next().await;
            }
        });
        // Tasks start in no fixed order, but a fan-out must start by priority. So each courier
        // takes its first step, which sends the request if nothing has to be awaited, here.
        if (&mut courier).now_or_never().is_none() {
            tasks.spawn(courier);
        }
    }
}
