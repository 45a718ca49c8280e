//! One SIP address of the node, and the server transactions on it (RFC 3261 17.2).

use std::{
    collections::HashMap,
    io,
    net::{IpAddr, SocketAddr, UdpSocket},
    sync::{Arc, Weak},
};

use bytes::Bytes;
use parking_lot::Mutex;
use sipx_sip::{
    HeaderName,
    headers::Via,
    transaction::{Reliability, TransactionKey},
};
use tokio::sync::mpsc;

use super::{
    Backlog, Flow, Incoming, Locator, Message, Observed, Protocol, Rejection, Sockets,
    framing::{self, Frame},
    parameters, split_outside_quotes,
    transactions::{Key, LIFETIME, ReturnPath, Transactions},
    transport::Transport,
};
use crate::{tasks::Tasks, tls::Tls};

/// The backlog is what usually bounds them.
const MAX_WAITING: usize = 65_536;

pub struct Endpoint {
    pub(super) transport: Arc<Transport>,
    advertised: Option<(String, Option<u16>)>,
    pub(super) locator: Arc<Locator>,
    servers: Mutex<Transactions>,
    backlog: Arc<Backlog>,
    pub(super) clients: Mutex<HashMap<TransactionKey, mpsc::Sender<sipx_sip::Response>>>,
    requests: mpsc::Sender<Incoming>,
    pub(super) observed: Observed,
    pub(super) tasks: Tasks,
}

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
                if let Some(endpoint) = endpoint.upgrade() {
                    endpoint.receive(frame, ReturnPath { connection: connection.cloned(), flow });
                }
            }));
            let (servers, clients) = Default::default();
            Self {
                transport,
                advertised,
                locator,
                servers,
                backlog,
                clients,
                requests,
                observed,
                tasks: tasks.clone(),
            }
        });
        endpoint.transport.start(sockets)?;
        let own = endpoint.clone();
        tasks.spawn(async move {
            loop {
                tokio::time::sleep(LIFETIME).await;
                own.servers.lock().sweep();
            }
        });
        Ok((endpoint, incoming))
    }

    pub fn local_address(&self) -> SocketAddr {
        self.transport.local
    }

    /// Our `host:port`, as the other end of a flow can reach it.
    pub fn sent_by(&self, Flow { protocol, address: remote }: Flow) -> String {
        let mut local = self.transport.local;
        let tls_port = self.transport.tls_port.filter(|_| protocol == Protocol::Tls);
        local.set_port(tls_port.unwrap_or(local.port()));
        if let Some((host, port)) = &self.advertised {
            return format!("{host}:{}", tls_port.or(*port).unwrap_or(local.port()));
        }
        if local.ip().is_unspecified() {
            // Connecting a UDP socket sends nothing; it only asks for the route.
            let any: IpAddr = if remote.is_ipv4() { [0; 4].into() } else { [0_u8; 16].into() };
            let route = UdpSocket::bind((any, 0))
                .and_then(|probe| probe.connect(remote).and_then(|()| probe.local_addr()));
            local.set_ip(route.map_or(local.ip(), |route| route.ip()));
        }
        local.to_string()
    }

    /// The same with the transport, as it stands in a URI.
    pub fn reached_at(&self, flow: Flow) -> String {
        match flow.protocol {
            Protocol::Udp => self.sent_by(flow),
            Protocol::Tls if self.transport.tls_port.is_none() => self.sent_by(flow),
            other => format!("{};transport={}", self.sent_by(flow), other.name()),
        }
    }

    pub fn contact(&self, flow: Flow) -> String {
        format!("<sip:{}>", self.reached_at(flow))
    }

    fn receive(self: &Arc<Self>, frame: Frame, source: ReturnPath) {
        let (bytes, rejection) = match frame {
            Frame::Ping => return,
            Frame::Unframed(head, status, reason) => (head, Rejection::new(status, reason)),
            Frame::Message(bytes) => match Message::parse(bytes.clone()) {
                Ok(Message(sipx_sip::Message::Response(response))) => {
                    let key = TransactionKey::from_response(&response);
                    if let Some(client) = key.and_then(|key| self.clients.lock().get(&key).cloned())
                    {
                        client.try_send(response).ok();
                    }
                    return;
                }
                Ok(request) => return self.receive_request(request, source),
                Err(reason) => (bytes, Rejection::new(400, reason)),
            },
        };
        if let Some(request) = framing::salvage(&bytes) {
            self.reject_statelessly(request, &source, &rejection);
        }
    }

    fn receive_request(self: &Arc<Self>, mut request: Message, source: ReturnPath) {
        let (key, is_ack) = (check(&request), request.method() == "ACK");
        let mut servers = self.servers.lock();
        servers.sweep();
        let key = match key {
            _ if is_ack => return,
            Ok(key) => servers.key(&key, source.flow.address.ip()),
            Err(rejection) => {
                drop(servers);
                return self.reject_statelessly(request, &source, &rejection);
            }
        };
        if let Some(known) = servers.get(key) {
            let (response, path) = (known.response.clone(), known.path.clone());
            drop(servers);
            return response.into_iter().for_each(|again| self.send_response(again, &path));
        }
        let Some(path) = note_source(&mut request, &source) else { return };
        let (source, sender) = (source.flow, path.flow);
        let place = match self.backlog.admit(self.observed.is_sibling(sender)) {
            Ok(place) => Some(place),
            Err(rejection) => {
                drop(servers);
                return self.shed(&request, &path, &rejection);
            }
        };
        servers.begin(key, path);
        drop(servers);
        // When the queue is full the request is dropped, which answers it.
        let (endpoint, key) = (Arc::downgrade(self), Some(key));
        let arrival = self.observed.arrived(&request, (self.local_address(), sender));
        self.requests
            .try_send(Incoming { request, source, endpoint, key, arrival, sender, place })
            .ok();
    }

    pub(super) fn respond(&self, key: Key, response: &Message) {
        let bytes = response.to_bytes();
        let path = self.servers.lock().complete(key, &bytes);
        path.inspect(|path| self.send_response(bytes, path));
    }

    /// It is only counted. A line and a trace for each would cost what shedding saves.
    fn shed(&self, request: &Message, path: &ReturnPath, rejection: &Rejection) {
        self.observed.shed(request);
        rejection.response(request).inspect(|own| self.send_response(own.to_bytes(), path));
    }

    fn reject_statelessly(&self, mut request: Message, source: &ReturnPath, rejection: &Rejection) {
        // When the Via cannot be read, the source is the best guess. What has none is not SIP.
        let is_sip = source.connection.is_some() || request.header("Via").is_some();
        let path = note_source(&mut request, source).or_else(|| is_sip.then(|| source.clone()));
        if let (Some(response), Some(path)) = (rejection.response(&request), path) {
            let ends = (self.local_address(), path.flow);
            let arrival = self.observed.arrived(&request, ends);
            self.observed.answered(&arrival, (&request, &response), Some(&rejection.reason), ends);
            self.send_response(response.to_bytes(), &path);
        }
    }

    fn send_response(&self, bytes: Bytes, ReturnPath { connection, flow }: &ReturnPath) {
        let sent = match connection {
            None => self.transport.send_datagram(&bytes, flow.address),
            Some(connection) if connection.send(bytes.clone()).is_ok() => Ok(()),
            Some(_) => self.transport.connect(&(*flow).into()).send(bytes),
        };
        if let Err(error) = sent {
            tracing::info!(to = %flow.address, %error, "a SIP response could not be sent");
        }
    }
}

/// Names the transaction of a request that is well-formed.
pub(super) fn check(request: &Message) -> Result<TransactionKey, Rejection> {
    let parsed = request.0.as_request().ok_or_else(|| Rejection::new(400, "it is no request"))?;
    match sipx_sip::validate_request(parsed).iter().find(|finding| !is_harmless(finding, request)) {
        Some(finding) => Err(Rejection::new(finding.status(), describe(finding))),
        None => {
            TransactionKey::from_request(parsed).ok_or_else(|| Rejection::new(400, "Via is wrong"))
        }
    }
}

/// Puts `received` and `rport` in the top Via (RFC 3261 18.2.1, RFC 3581).
pub(super) fn note_source(
    request: &mut Message,
    ReturnPath { connection, flow: source }: &ReturnPath,
) -> Option<ReturnPath> {
    let via = request.0.headers().typed::<Via>()?.ok()?;
    let line = request.header("Via")?;
    let mut hops = split_outside_quotes(&line, ',').into_iter();
    let (sent_by, all) = parameters(hops.next()?);
    let has_rport = all.iter().any(|(name, _)| name.eq_ignore_ascii_case("rport"));
    let ip = source.address.ip().to_canonical();
    let host = String::from_utf8_lossy(&via.host.to_bytes()).trim_matches(['[', ']']).parse();
    if has_rport || host != Ok(ip) {
        let mut top = sent_by.to_owned();
        for (name, value) in all {
            match (name.to_ascii_lowercase().as_str(), value) {
                ("received", _) => {}
                ("rport", _) => top += &format!(";rport={}", source.address.port()),
                (_, Some(value)) => top += &format!(";{name}={value}"),
                (_, None) => top += &format!(";{name}"),
            }
        }
        let line = hops.fold(format!("{top};received={ip}"), |line, hop| format!("{line}, {hop}"));
        request.0.headers_mut().remove_first(&HeaderName::Via);
        request.insert(0, "Via", &line);
    }
    let mut flow = *source;
    if !has_rport || connection.is_some() {
        flow.address.set_port(via.port.unwrap_or(flow.protocol.default_port()));
    }
    Some(ReturnPath { connection: connection.clone(), flow })
}

impl Flow {
    pub(super) fn reliability(self) -> Reliability {
        match self.protocol {
            Protocol::Udp => Reliability::Unreliable,
            Protocol::Tcp | Protocol::Tls => Reliability::Reliable,
        }
    }
}

/// A display name that should have been quoted, or a stray semicolon, leaves the meaning plain.
fn is_harmless(finding: &sipx_sip::Finding, request: &Message) -> bool {
    match finding {
        sipx_sip::Finding::MalformedRequiredHeader(name @ ("From" | "To")) => {
            let line = request.header(name).unwrap_or_default();
            let is_balanced =
                line.matches('<').count() == 1 && line.matches('"').count().is_multiple_of(2);
            is_balanced && super::Address::parse(&line).is_some()
        }
        other => other.is_repairable(),
    }
}

fn describe(finding: &sipx_sip::Finding) -> String {
    use sipx_sip::Finding::*;

    match finding {
        MissingRequiredHeader(name) => format!("{name} is missing"),
        MalformedRequiredHeader(name) => format!("{name} is malformed"),
        RepeatedSingleValueHeader(name) => format!("{name} occurs more than once"),
        CSeqMethodMismatch => "CSeq names another method".into(),
        UnsupportedVersion => "the version is not SIP/2.0".into(),
        _ => "the request line is malformed".into(),
    }
}
