//! One SIP address of the node, and the server transactions on it (RFC 3261 17.2).

use std::{
    borrow::Cow,
    hash::{BuildHasher, RandomState},
    io,
    net::{IpAddr, SocketAddr, UdpSocket},
    sync::{Arc, OnceLock, Weak},
};

use bytes::Bytes;
use parking_lot::Mutex;
use tokio::{sync::mpsc, time::Instant};

use super::{
    Backlog, Flow, Header, Incoming, Locator, Message, Method, Observed, Protocol, Rejection,
    Sockets,
    message::parse::Unreadable,
    transaction::{
        arrival,
        arrival::{Source, check},
        backlog::{ENDING, droppable},
        client::Clients,
        server::{Cancellation, Key, LIFETIME, ReturnPath, T1, T2, Transactions},
    },
    transport::{framing, framing::Frame, sockets::Transport},
};
use crate::{
    model::identity::uri::SipUri,
    runtime::{cache::Expiring, tasks::Tasks, timers::Timers, tls::Tls},
};

/// The backlog is what usually bounds them.
const MAX_WAITING: usize = 65_536;

pub struct Endpoint {
    pub(super) transport: Arc<Transport>,
    advertised: Option<(String, Option<u16>)>,
    /// Our `host:port`, if it is the same for everyone.
    fixed: OnceLock<String>,
    /// Which of our addresses each remote one sees, when we listen on all.
    routes: Expiring<IpAddr, IpAddr>,
    pub(super) locator: Arc<Locator>,
    pub(super) servers: Mutex<Transactions>,
    pub(super) hasher: RandomState,
    backlog: Arc<Backlog>,
    pub(super) clients: Mutex<Clients>,
    /// Those of the client transactions.
    pub(super) timers: Timers<Key>,
    /// Is given each 2xx to an INVITE whose transaction has ended (RFC 6026).
    pub further_2xx: OnceLock<Box<dyn Fn(Message, Flow) + Send + Sync>>,
    requests: mpsc::Sender<Incoming>,
    pub(super) observed: Observed,
    pub(super) tasks: Tasks,
}

/// A request was refused for lack of room.
struct Shed;

#[derive(Clone, Default)]
pub struct Setup {
    /// The host, and perhaps the port, in our Via and Contact, when those are not where we listen.
    pub advertised: Option<(String, Option<u16>)>,
    pub tls: Option<Tls>,
    pub locator: Arc<Locator>,
    pub observed: Observed,
    pub backlog: Arc<Backlog>,
}

impl Endpoint {
    /// Also returns the new requests, in the order of their arrival.
    pub fn start(
        sockets: Sockets,
        setup: Setup,
        tasks: &Tasks,
    ) -> io::Result<(Arc<Self>, mpsc::Receiver<Incoming>)> {
        let Setup { advertised, tls, locator, observed, backlog } = setup;
        let (transport, (requests, incoming)) =
            (Transport::new(&sockets, tls, tasks.clone())?, mpsc::channel(MAX_WAITING));
        let endpoint = Arc::new_cyclic(|endpoint: &Weak<Self>| {
            let endpoint = endpoint.clone();
            let transport = transport(Box::new(move |frame, flow, connection| {
                endpoint
                    .upgrade()?
                    .screen(frame, ReturnPath { connection: connection.cloned(), flow })
            }));
            let (servers, clients, timers, further_2xx, hasher) = Default::default();
            Self {
                transport,
                advertised,
                fixed: OnceLock::new(),
                routes: Expiring::new(65_536, LIFETIME),
                locator,
                servers,
                hasher,
                backlog,
                clients,
                timers,
                further_2xx,
                requests,
                observed,
                tasks: tasks.clone(),
            }
        });
        endpoint.transport.start(sockets)?;
        tasks.spawn(endpoint.clone().run_timers());
        let swept = endpoint.clone();
        tasks.spawn(async move {
            loop {
                tokio::time::sleep(LIFETIME).await;
                swept.servers.lock().sweep();
            }
        });
        Ok((endpoint, incoming))
    }

    pub fn local_address(&self) -> SocketAddr {
        self.transport.local
    }

    /// Our `host:port`, as the other end of a flow can reach it.
    pub fn sent_by(&self, flow: Flow) -> Cow<'_, str> {
        let tls_port = self.transport.tls_port.filter(|_| flow.protocol == Protocol::Tls);
        match &self.advertised {
            Some((host, port)) => {
                format!("{host}:{}", tls_port.or(*port).unwrap_or(self.local_address().port()))
                    .into()
            }
            None if tls_port.is_none() && !self.local_address().ip().is_unspecified() => {
                self.fixed.get_or_init(|| self.local_address().to_string()).into()
            }
            None => {
                let local = self.address_towards(flow);
                SocketAddr::new(local.ip(), tls_port.unwrap_or(local.port())).to_string().into()
            }
        }
    }

    fn address_towards(&self, Flow { address: remote, .. }: Flow) -> SocketAddr {
        let local = self.local_address();
        if !local.ip().is_unspecified() {
            return local;
        }
        let local_ip = self.routes.get(&remote.ip()).unwrap_or_else(|| {
            // Connecting a UDP socket sends nothing; it only asks for the route.
            let any: IpAddr = if remote.is_ipv4() { [0; 4].into() } else { [0_u8; 16].into() };
            let route = UdpSocket::bind((any, 0))
                .and_then(|probe| probe.connect(remote).and_then(|()| probe.local_addr()));
            let local_ip = route.map_or(local.ip(), |route| route.ip());
            self.routes.insert(remote.ip(), local_ip);
            local_ip
        });
        SocketAddr::new(local_ip, local.port())
    }

    /// The same with the transport, as it stands in a URI.
    pub fn reached_at(&self, flow: Flow) -> Cow<'_, str> {
        match flow.protocol {
            Protocol::Udp => self.sent_by(flow),
            Protocol::Tls if self.transport.tls_port.is_none() => self.sent_by(flow),
            other => format!("{};transport={}", self.sent_by(flow), other.name()).into(),
        }
    }

    pub fn contact(&self, flow: Flow) -> String {
        ["<sip:", &self.reached_at(flow), ">"].concat()
    }

    /// Whether a URI has our address and port. One with a name is taken for ours, as it led here.
    pub fn is_named_by(&self, uri: &SipUri) -> bool {
        let (local, port) = (self.local_address(), uri.port_or_default());
        let advertised = self.advertised.as_ref();
        let is_own_port =
            [Some(local.port()), self.transport.tls_port, advertised.and_then(|a| a.1)]
                .contains(&Some(port));
        match uri.ip() {
            None => uri.port.is_none() || is_own_port,
            Some(ip) => {
                let is_advertised = advertised.is_some_and(|(host, _)| host == uri.host);
                let flow = Flow { protocol: Protocol::Udp, address: (ip, port).into() };
                is_own_port && (is_advertised || self.address_towards(flow).ip() == ip)
            }
        }
    }

    /// Whether a URI names this very port by its address or its advertised name.
    pub fn is_at(&self, uri: &SipUri) -> bool {
        let is_advertised =
            self.advertised.as_ref().is_some_and(|(host, _)| host.eq_ignore_ascii_case(uri.host));
        (uri.ip().is_some() || is_advertised) && self.is_named_by(uri)
    }

    /// Whether a request can still be sent over a flow.
    pub fn is_open(&self, flow: Flow) -> bool {
        flow.protocol == Protocol::Udp || self.transport.accepted(flow).is_some()
    }

    /// Completes when the connection that a peer opened has closed.
    pub async fn closed(&self, flow: Flow) {
        if let Some(connection) = self.transport.accepted(flow) {
            connection.closed().await;
        }
    }

    /// Whether a flow is with the node's other SIP port.
    pub fn is_sibling(&self, flow: Flow) -> bool {
        self.observed.is_sibling(flow)
    }

    /// Keeps refusals within their time. Past it a datagram is dropped unread, and its sender will
    /// repeat it; a connection is told how long to pause.
    fn screen(self: &Arc<Self>, frame: Frame<&[u8]>, source: ReturnPath) -> Option<Instant> {
        let refusals = &self.backlog.refusals;
        if self.backlog.is_full()
            && source.connection.is_none()
            && !self.is_sibling(source.flow)
            && refusals.used_up_until().is_some()
            && let Some(method) = droppable(&frame)
            && !self.backlog.may_be_emergency(&frame, method)
        {
            self.observed.dropped(method);
            return None;
        }
        let (started, is_datagram) = (Instant::now(), source.connection.is_none());
        let Shed = self.receive(frame, source)?;
        match is_datagram {
            true => refusals.spend_on_datagram(started.elapsed()),
            false => refusals.spend(started.elapsed()),
        }
        refusals.used_up_until()
    }

    fn receive(self: &Arc<Self>, frame: Frame<&[u8]>, source: ReturnPath) -> Option<Shed> {
        let (bytes, rejection) = match frame {
            Frame::Ping => return None,
            Frame::Unframed(head, status, reason) => (head, Rejection::new(status, reason)),
            Frame::Message(bytes) => match Message::read(bytes) {
                Ok(response) if response.status().is_some() => {
                    self.receive_response(response, source.flow);
                    return None;
                }
                Ok(request) => return self.receive_request(request, source),
                Err(Unreadable::Malformed(reason)) => (bytes, Rejection::new(400, reason)),
                Err(Unreadable::TooLarge(reason)) => (bytes, Rejection::new(513, reason)),
            },
        };
        self.reject_statelessly(framing::salvage(bytes)?, &source, &rejection);
        None
    }

    pub(super) fn key_of_client(&self, message: &Message) -> Option<Key> {
        Some(self.hasher.hash_one((message.branch()?, message.is(Method::Cancel))))
    }

    /// `message` is the ACK, or the response with this branch that it is for.
    pub(super) fn key_of_ack(&self, branch: &str, message: &Message) -> Key {
        self.hasher.hash_one((branch, message.tag(Header::To)))
    }

    /// A final response to an INVITE comes again until it is acknowledged, and a request that was
    /// forked further on can get several 2xx.
    fn receive_response(self: &Arc<Self>, response: Message, source: Flow) -> Option<()> {
        let stray = self
            .match_response(response, source)
            .filter(|stray| stray.is(Method::Invite) && stray.is_final())?;
        let has_ack = self.send_again(self.key_of_ack(stray.branch()?, &stray)).is_some();
        (!has_ack && stray.is_success())
            .then(|| self.further_2xx.get().map(|listener| listener(stray, source)))?
    }

    /// Sends the bytes that a server transaction, or an ACK of ours, has kept.
    pub fn send_again(&self, key: Key) -> Option<()> {
        let mut servers = self.servers.lock();
        let (bytes, path) =
            servers.get(key).and_then(|kept| Some((kept.response.clone()?, kept.path.clone())))?;
        drop(servers);
        self.send_by(bytes, &path);
        Some(())
    }

    /// Passes on another 2xx to an INVITE that has had one (RFC 3261 16.7, step 5).
    pub fn respond_further(&self, key: Key, response: &Message) {
        let path = self.servers.lock().get(key).map(|accepted| accepted.path.clone());
        if let Some(path) = path {
            self.observed.passed(response, false, (self.local_address(), path.flow));
            self.send_by(response.to_bytes(), &path);
        }
    }

    fn receive_request(self: &Arc<Self>, mut request: Message, source: ReturnPath) -> Option<Shed> {
        let (is_ack, ip) = (request.is(Method::Ack), source.flow.address.ip());
        let (key, noted) = match check(&request) {
            Ok(via) => {
                (arrival::key((&request, &via), false, ip, &self.hasher), Source::of(&via, &source))
            }
            Err(_) if is_ack => return None,
            Err(rejection) => {
                self.reject_statelessly(request, &source, &rejection);
                return None;
            }
        };
        let mut servers = self.servers.lock();
        servers.sweep();
        match servers.get(key) {
            // Some give the ACK of a 2xx the branch of the INVITE.
            Some(known) if is_ack && known.is_accepted() => {}
            Some(known) if is_ack => {
                known.awaits_ack = false;
                drop(servers);
                self.observed.passed(&request, true, (self.local_address(), source.flow));
                return None;
            }
            Some(known) => {
                let (response, path) = (known.response.clone(), known.path.clone());
                drop(servers);
                self.send_by(response?, &path);
                return None;
            }
            None => {}
        }
        let path = noted.note_in(&mut request);
        let (source, sender) = (source.flow, path.flow);
        let ends_work = ENDING.contains(&request.method());
        let place =
            match self.backlog.admit(&request, ends_work || self.observed.is_sibling(sender)) {
                Ok(place) => Some(place),
                Err(_) if is_ack => return None,
                Err(rejection) => {
                    drop(servers);
                    self.shed(&request, &path, &rejection);
                    return Some(Shed);
                }
            };
        if !is_ack {
            servers.begin(key, path);
        }
        drop(servers);
        let incoming = Incoming {
            arrival: self.observed.arrived(&request, (self.local_address(), sender)),
            endpoint: Arc::downgrade(self),
            key: Some(key).filter(|_| !is_ack),
            is_proceeding: false,
            request,
            source,
            sender,
            place,
        };
        match incoming.request.is(Method::Cancel) {
            true => self.receive_cancel(incoming),
            // When the queue is full the request is dropped, which answers it.
            false => drop(self.requests.try_send(incoming)),
        }
        None
    }

    /// RFC 3261 9.2.
    fn receive_cancel(&self, incoming: Incoming) {
        let (request, ip) = (&incoming.request, incoming.source.address.ip());
        let key = request.via().map(|via| arrival::key((request, &via), true, ip, &self.hasher));
        let reasons: Vec<_> = incoming.request.lines(Header::Reason).map(String::from).collect();
        let received = Box::new(Cancellation::Received(reasons.clone()));
        let invite =
            key.and_then(|key| Some(self.servers.lock().get(key)?.cancellation.replace(received)));
        let Some(earlier) = invite else {
            return incoming.reject(&Rejection::new(481, "there is no such transaction"));
        };
        incoming.accept(&super::token(), &[]);
        if let Some(Cancellation::Awaited(listener)) = earlier.map(|earlier| *earlier) {
            listener(reasons);
        }
    }

    pub(super) fn respond(&self, key: Key, response: &Message, is_invite: bool) {
        let (bytes, mut servers) = (response.to_bytes(), self.servers.lock());
        let path = match response.is_final() {
            true => servers.complete(key, &bytes, is_invite),
            false => servers.get(key).map(|pending| {
                pending.response = Some(bytes.clone());
                pending.path.clone()
            }),
        };
        drop(servers);
        path.inspect(|path| self.send_by(bytes, path));
    }

    /// Sends the final response to an INVITE again until its ACK comes (Timer G), or it is forgotten.
    pub(super) async fn repeat(self: Arc<Self>, key: Key) {
        let (mut interval, end) = (T1, Instant::now() + LIFETIME);
        while Instant::now() + interval < end {
            tokio::time::sleep(interval).await;
            interval = (interval * 2).min(T2);
            let mut servers = self.servers.lock();
            let waiting = servers.get(key).filter(|transaction| transaction.awaits_ack);
            let again = waiting.and_then(|transaction| {
                Some((transaction.response.clone()?, transaction.path.clone()))
            });
            drop(servers);
            let Some((bytes, path)) = again else { return };
            self.send_by(bytes, &path);
        }
    }

    fn shed(&self, request: &Message, path: &ReturnPath, rejection: &Rejection) {
        let response = rejection.response(request);
        let ends = (self.local_address(), path.flow);
        self.observed.shed((request, &response), &rejection.reason, ends);
        self.send_by(response.to_bytes(), path);
    }

    fn reject_statelessly(&self, mut request: Message, source: &ReturnPath, rejection: &Rejection) {
        // When the Via cannot be read, the source is the best guess. What has none is not SIP.
        let is_sip = source.connection.is_some() || request.header(Header::Via).is_some();
        let noted = request.via().map(|via| Source::of(&via, source));
        let path = noted
            .map(|noted| noted.note_in(&mut request))
            .or_else(|| is_sip.then(|| source.clone()));
        if let Some(path) = path {
            let (response, ends) =
                (rejection.response(&request), (self.local_address(), path.flow));
            self.observed.refused((&request, &response), &rejection.reason, ends);
            self.send_by(response.to_bytes(), &path);
        }
    }

    pub(super) fn send_by(&self, bytes: Bytes, ReturnPath { connection, flow }: &ReturnPath) {
        let sent = match connection {
            None => self.transport.send_datagram(&bytes, flow.address),
            Some(connection) if connection.send(bytes.clone()).is_ok() => Ok(()),
            Some(_) => self.transport.connect(&(*flow).into()).send(bytes),
        };
        if let Err(error) = sent {
            tracing::info!(to = %flow.address, %error, "a SIP message could not be sent");
        }
    }
}
