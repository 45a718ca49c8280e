//! Hands work to the services: SIP requests that arrive, and deliveries that are owed.

use std::sync::Arc;

use futures_util::{FutureExt, StreamExt, stream};
use tokio::sync::{Semaphore, mpsc};

use crate::{
    model::{delivery::Message, text::Id, uri::Identity},
    reg_event::RegEvent,
    registration::Broker,
    sh::Sh,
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
}

enum Work {
    Register { peer: Id, identity: Identity },
    Subscribe { resource: Option<Identity> },
}

/// The requests of one subscriber are handled one at a time, in the order of their arrival.
pub async fn requests(
    services: Arc<SipServices>,
    mut incoming: mpsc::Receiver<Incoming>,
    tasks: Tasks,
) {
    // A server may subscribe before it answers a REGISTER, so the two kinds queue separately.
    let turns = Turns::default();
    let room = Arc::new(Semaphore::new(MAX_HANDLED));
    let arrivals = stream::poll_fn(|context| incoming.poll_recv(context));
    let mut admitted = arrivals.map(|incoming| admit(&services, incoming)).buffered(LOOKUPS);
    while let Some(next) = admitted.next().await {
        // Without room the request is dropped, which answers it with 503.
        let (Some((incoming, subscriber, work)), Ok(place)) =
            (next, room.clone().try_acquire_owned())
        else {
            continue;
        };
        let (ticket, services) =
            (turns.ticket((subscriber.clone(), incoming.request.method())), services.clone());
        tasks.spawn(async move {
            let _held = (place, ticket.served().await);
            match work {
                Work::Register { peer, identity } => {
                    services.broker.register(incoming, peer, &subscriber, &identity).await;
                }
                Work::Subscribe { resource } => {
                    services.reg_event.subscribe(incoming, &subscriber, resource.as_ref()).await;
                }
            }
        });
    }
}

/// Answers whatever needs no turn.
async fn admit(services: &SipServices, incoming: Incoming) -> Option<(Incoming, Id, Work)> {
    let mut unsupported = incoming.request.list("Require");
    unsupported.retain(|tag| !tag.eq_ignore_ascii_case("path"));
    let admitted = match incoming.request.method().as_str() {
        "REGISTER" | "SUBSCRIBE" | "OPTIONS" if !unsupported.is_empty() => {
            Err(Rejection::new(420, "an extension is not supported")
                .with("Unsupported", unsupported.join(", ")))
        }
        "REGISTER" => (services.broker.admit(&incoming).await)
            .map(|(peer, subscriber, identity)| (subscriber, Work::Register { peer, identity })),
        "SUBSCRIBE" => (services.reg_event.admit(&incoming).await)
            .map(|(subscriber, resource)| (subscriber, Work::Subscribe { resource })),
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
        Ok((subscriber, work)) => Some((incoming, subscriber, work)),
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
    (sh, sip): (Option<Arc<Sh>>, Option<Arc<SipServices>>),
    tasks: Tasks,
) {
    while let Some(name) = lanes.recv().await {
        let (mut lane, sh, sip) = (store.lane(name), sh.clone(), sip.clone());
        // This waits only until the request that caused the delivery has been answered.
        let mut next = lane.next().await;
        let mut courier = Box::pin(async move {
            while let Some(delivery) = next {
                match (&delivery.message, &sh, &sip) {
                    (Message::PushNotification(to), Some(sh), _) => {
                        sh.push(&delivery, to, &lane).await
                    }
                    (Message::Register(leg), _, Some(sip)) => {
                        sip.broker.deliver(&delivery, leg, &mut lane).await
                    }
                    (Message::Notify(notify), _, Some(sip)) => {
                        sip.reg_event.deliver(&delivery, notify, &lane).await
                    }
                    _ => return,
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
