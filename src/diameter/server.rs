//! The Diameter node: its open connections, and requests sent over them.

use std::{collections::HashMap, net::IpAddr, sync::Arc};

use parking_lot::Mutex;
use tokio::{
    net::TcpListener,
    sync::{mpsc, oneshot, watch},
};
use tokio_util::sync::{CancellationToken, DropGuard};

use super::{Message, Origin, connection};
use crate::tasks::Tasks;

const MAX_CONNECTIONS: usize = 1024;

/// What the node asks of the layers that know about peers and subscribers.
pub trait Application: Send + Sync + 'static {
    /// Whether this Origin-Host may be connected from this address, or else why not.
    fn admit(&self, host: &str, address: IpAddr) -> Result<(), String>;

    /// The answer, and a guard that is dropped once the answer is on its way.
    fn serve(
        &self,
        connected_host: &str,
        request: Message,
    ) -> impl Future<Output = (Message, Option<DropGuard>)> + Send;
}

pub(super) type Outgoing = (Message, oneshot::Sender<Message>);

pub struct Server {
    pub origin: Origin,
    /// The open connections of each peer, the newest last.
    links: Mutex<HashMap<String, Vec<Link>>>,
    links_changed: watch::Sender<()>,
    pub(super) stopping: CancellationToken,
}

#[derive(Clone)]
pub struct Link(mpsc::Sender<Outgoing>);

impl Link {
    /// `None` when the connection was lost before the answer came.
    pub async fn request(&self, request: Message) -> Option<Message> {
        let (reply, answer) = oneshot::channel();
        self.0.send((request, reply)).await.ok()?;
        answer.await.ok()
    }
}

impl Server {
    pub fn new(origin: Origin) -> Arc<Self> {
        let (links, links_changed, stopping) = Default::default();
        Arc::new(Self { origin, links, links_changed, stopping })
    }

    pub fn listen(
        self: &Arc<Self>,
        listener: TcpListener,
        application: Arc<impl Application>,
        tasks: &Tasks,
    ) {
        let server = self.clone();
        tasks.accept(listener, MAX_CONNECTIONS, move |stream, address| {
            connection::run(stream, address, server.clone(), application.clone())
        });
    }

    /// Waits for a connection to one of these hosts, preferring them in this order.
    pub async fn link(&self, hosts: &[&str]) -> Link {
        self.wait(|links| hosts.iter().find_map(|host| links.get(*host)?.last().cloned())).await
    }

    /// Sends every peer a DPR, and waits until they are gone.
    pub async fn disconnect(&self) {
        self.stopping.cancel();
        self.wait(|links| links.is_empty().then_some(())).await;
    }

    pub(super) fn opened(&self, host: &str, requests: mpsc::Sender<Outgoing>) {
        self.links.lock().entry(host.into()).or_default().push(Link(requests));
        self.links_changed.send_replace(());
    }

    /// Forgets the links whose connection has ended.
    pub(super) fn closed(&self) {
        self.links.lock().retain(|_, links| {
            links.retain(|link| !link.0.is_closed());
            !links.is_empty()
        });
        self.links_changed.send_replace(());
    }

    async fn wait<T>(&self, find: impl Fn(&HashMap<String, Vec<Link>>) -> Option<T>) -> T {
        let mut changes = self.links_changed.subscribe();
        loop {
            if let Some(found) = find(&self.links.lock()) {
                return found;
            }
            // The sender is part of `self`, so this cannot fail.
            changes.changed().await.ok();
        }
    }
}
