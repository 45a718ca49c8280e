//! Sending requests: finding the next hop, and the client transaction (RFC 3261 17.1.2).

use std::{collections::HashMap, net::SocketAddr, time::Duration};

use futures_util::future::OptionFuture;
use sipx_sip::transaction::{ClientTransaction, Output, Timer, Timers, TransactionKey, TuEvent};
use tokio::{
    sync::mpsc,
    time::{Instant, sleep_until, timeout},
};
use tokio_util::sync::CancellationToken;

use super::{Endpoint, Flow, Message, Protocol, transport::Connection};
use crate::model::{text::fingerprint, uri::SipUri};

/// RFC 3261 18.1.1, less room for the Via that is still to be added.
const UDP_LIMIT: usize = 1300 - 90;
/// How long a large request waits for TCP before it goes by UDP after all.
const TCP_PATIENCE: Duration = Duration::from_millis(500);

#[derive(Debug, thiserror::Error)]
pub enum Failure {
    #[error("no final response came")]
    Timeout,
    #[error("the connection closed before the response")]
    Lost,
    #[error("{0}")]
    Unreachable(String),
}

#[derive(Default)]
pub struct Sending {
    /// Makes a new transaction of a request that was sent before.
    pub attempt: u32,
    /// Ends the retransmissions, but not the wait for a response.
    pub hush: CancellationToken,
}

fn unreachable(why: impl ToString) -> Failure {
    Failure::Unreachable(why.to_string())
}

/// Takes a transaction out of the table, also when its future is dropped.
struct Registered<'a>(&'a Endpoint, TransactionKey);

impl Drop for Registered<'_> {
    fn drop(&mut self) {
        self.0.clients.lock().remove(&self.1);
    }
}

impl Endpoint {
    /// Where a request for this URI goes. Names are looked up as A or AAAA records only.
    pub async fn resolve(&self, uri: &str) -> Result<Flow, Failure> {
        let uri = SipUri::parse(uri).map_err(unreachable)?;
        let protocol = match uri.parameter("transport") {
            _ if !uri.is_reachable() => return Err(unreachable("only UDP and TCP are supported")),
            Some(name) if name.eq_ignore_ascii_case("tcp") => Protocol::Tcp,
            _ => Protocol::Udp,
        };
        let port = uri.port_or_default();
        let address = match uri.ip() {
            Some(ip) => SocketAddr::new(ip, port),
            None => {
                let found = tokio::net::lookup_host((uri.host, port)).await.map_err(unreachable)?;
                let other_family = |a: &SocketAddr| a.is_ipv4() != self.local_address().is_ipv4();
                found
                    .min_by_key(other_family)
                    .ok_or_else(|| unreachable("the name has no address"))?
            }
        };
        Ok(Flow { protocol, address })
    }

    /// The flow of a TCP connection, if it is still open.
    pub fn open_flow(&self, address: SocketAddr) -> Option<Flow> {
        self.transport.connection(address).map(|_| Flow { protocol: Protocol::Tcp, address })
    }

    /// Sends a request other than INVITE, and returns its final response.
    pub async fn request(
        &self,
        mut request: Message,
        mut flow: Flow,
        sending: Sending,
    ) -> Result<Message, Failure> {
        let mut connection = self.choose_connection(&request, flow).await?;
        let (protocol, name, rport) = match connection {
            Some(_) => (Protocol::Tcp, "TCP", ""),
            None => (Protocol::Udp, "UDP", ";rport"),
        };
        flow.protocol = protocol;
        // Derived, so that a request which is sent again after a restart is a retransmission.
        let named =
            ["Call-ID", "From", "CSeq"].map(|name| request.header(name).unwrap_or_default());
        let branch = fingerprint(&format!("{} {}", named.join(" "), sending.attempt));
        let via =
            format!("SIP/2.0/{name} {};branch=z9hG4bK{branch}{rport}", self.sent_by(flow.address));
        request.insert(0, "Via", &via);
        let request = request.0.as_request().ok_or_else(|| unreachable("it is no request"))?;
        let key = TransactionKey::from_sent_request(request)
            .ok_or_else(|| unreachable("our Via is wrong"))?;
        let (sender, mut responses) = mpsc::channel(8);
        self.clients.lock().insert(key.clone(), sender);
        let _registered = Registered(self, key);

        let (mut transaction, mut outputs) =
            ClientTransaction::new(request.clone(), flow.reliability(), Timers::default());
        let mut may_reconnect = true;
        let mut timers = HashMap::<Timer, Instant>::new();
        loop {
            for output in outputs {
                match output {
                    Output::Send(_) if sending.hush.is_cancelled() => {}
                    Output::Send(message) => match &connection {
                        Some(connection) => connection.send(message.to_bytes()),
                        None => self.transport.send_datagram(&message.to_bytes(), flow.address),
                    }
                    .map_err(unreachable)?,
                    Output::SetTimer { timer, after } => {
                        timers.insert(timer, Instant::now() + after);
                    }
                    Output::ClearTimer(timer) => {
                        timers.remove(&timer);
                    }
                    Output::ToTu(event) => match *event {
                        // Timer K would only absorb repeated responses, and strays are dropped anyway.
                        TuEvent::Response(response) if response.status.is_final() => {
                            return Ok(Message(sipx_sip::Message::Response(*response)));
                        }
                        TuEvent::Timeout => return Err(Failure::Timeout),
                        _ => {}
                    },
                    _ => {}
                }
            }
            let next = timers.iter().map(|(timer, at)| (*timer, *at)).min_by_key(|(_, at)| *at);
            let (timer, at) = next.ok_or(Failure::Timeout)?;
            let closed = OptionFuture::from(connection.clone().map(Connection::closed));
            outputs = tokio::select! {
                biased;
                Some(response) = responses.recv() => transaction.on_response(response),
                // The peer may have closed an idle connection just as the request went into it.
                Some(()) = closed => {
                    let mut fresh = self.transport.connect(flow.address);
                    if !std::mem::take(&mut may_reconnect) || !fresh.established().await {
                        return Err(Failure::Lost);
                    }
                    connection = Some(fresh);
                    vec![Output::Send(Box::new(sipx_sip::Message::Request(request.clone())))]
                }
                () = sleep_until(at) => {
                    timers.remove(&timer);
                    transaction.on_timer(timer)
                }
            };
        }
    }

    /// `None` stands for UDP.
    async fn choose_connection(
        &self,
        request: &Message,
        flow: Flow,
    ) -> Result<Option<Connection>, Failure> {
        if flow.protocol == Protocol::Udp && request.to_bytes().len() <= UDP_LIMIT {
            return Ok(None);
        }
        let mut connection = self.transport.connect(flow.address);
        match flow.protocol {
            Protocol::Tcp if connection.established().await => Ok(Some(connection)),
            Protocol::Tcp => Err(unreachable(format!("{} takes no TCP connection", flow.address))),
            Protocol::Udp => {
                let established = timeout(TCP_PATIENCE, connection.established()).await;
                Ok((established == Ok(true)).then_some(connection))
            }
        }
    }
}
