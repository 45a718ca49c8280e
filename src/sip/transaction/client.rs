//! Sending requests: the client transactions (RFC 3261 17.1).

use std::{future::poll_fn, sync::Arc, time::Duration};

use bytes::Bytes;
use futures_util::future::OptionFuture;
use tokio::time::{Instant, sleep_until, timeout};
use tokio_util::sync::CancellationToken;

use super::{
    inboxes::Owner,
    server::{LIFETIME, ReturnPath, T1, T2},
};
use crate::{
    model::text::fingerprint,
    sip::{Endpoint, Message, Protocol, Target, transport::sockets::Connection},
};

/// RFC 3261 18.1.1.
const UDP_LIMIT: usize = 1300;
/// How long a large request waits for TCP before it goes by UDP after all.
const TCP_FALLBACK_TIMEOUT: Duration = Duration::from_millis(500);
/// With more requests unanswered, each is repeated three times and not ten. Otherwise the
/// retransmissions to a server that is down would take the time of everyone else.
const CROWD: usize = 4096;

#[derive(Debug, thiserror::Error)]
pub enum Failure {
    #[error("no final response came")]
    Timeout,
    #[error("the connection closed before the response")]
    Lost,
    #[error("{0}")]
    Unreachable(String),
}

#[derive(Clone, Default)]
pub struct Sending {
    /// Makes a new transaction of a request that was sent before.
    pub attempt: u32,
    /// Ends the retransmissions, but not the wait for a response.
    pub stop_retransmitting: CancellationToken,
}

impl Failure {
    pub fn unreachable(why: impl ToString) -> Self {
        Self::Unreachable(why.to_string())
    }
}

/// A request with our Via, and the way that it takes.
pub(in crate::sip) struct Outgoing {
    pub request: Message,
    pub bytes: Bytes,
    pub target: Target,
    /// `None` over UDP.
    pub connection: Option<Connection>,
}

/// A request that has been sent.
pub(in crate::sip) struct Transaction {
    pub endpoint: Arc<Endpoint>,
    pub sent: Outgoing,
    inbox: Owner,
    /// Timer A or E, and its interval.
    again: Option<(Instant, Duration)>,
    /// Timer B or F.
    deadline: Option<Instant>,
    stop_retransmitting: Option<CancellationToken>,
    may_reconnect: bool,
    traced: Option<Vec<String>>,
}

impl Endpoint {
    /// Where a request for this URI can go, best first.
    pub async fn locate(&self, uri: &str) -> Result<Vec<Target>, Failure> {
        let mut targets = self.locator.locate(uri, self.transport.tls.is_some()).await?;
        // A socket that is bound to an address of one family cannot reach the other.
        let local = self.local_address();
        targets.sort_by_key(|target| {
            target.flow.address.is_ipv4() != local.is_ipv4()
                && (local.is_ipv4() || !local.ip().is_unspecified())
        });
        Ok(targets)
    }

    /// Sends a request other than INVITE, and returns its final response.
    pub async fn request(
        self: &Arc<Self>,
        request: Message,
        target: &Target,
        sending: &Sending,
    ) -> Result<Message, Failure> {
        // Derived, so that a request which is sent again after a restart is a retransmission.
        let named = ["Call-ID", "From", "CSeq"].map(|name| request.raw(name));
        let place = borsh::to_vec(&(named, sending.attempt, target.flow)).unwrap_or_default();
        let branch = fingerprint(&place);
        let outgoing = self.prepare(request, target, &branch).await?;
        Box::new(Transaction::begin(
            self.clone(),
            outgoing,
            Some(sending.stop_retransmitting.clone()),
        )?)
        .finish()
        .await
    }

    /// Sends the ACK of a 2xx. With that response, it is sent again whenever the response is.
    pub async fn acknowledge(&self, ack: Message, target: &Target, response: Option<&Message>) {
        match self.prepare(ack, target, &crate::sip::token()).await {
            Ok(outgoing) => self.send_ack(&outgoing, response),
            Err(error) => tracing::info!(%error, "an ACK could not be sent"),
        }
    }

    fn send_ack(&self, ack: &Outgoing, response: Option<&Message>) {
        let path = ReturnPath { connection: ack.connection.clone(), flow: ack.target.flow };
        self.observed.sending(&ack.request, self.local_address(), &ack.target);
        self.send_by(ack.bytes.clone(), &path);
        if let Some(key) = response.and_then(|response| self.key_of_ack(response)) {
            self.servers.lock().remember(key, path, &ack.bytes);
        }
    }

    pub(in crate::sip) async fn prepare(
        &self,
        mut request: Message,
        target: &Target,
        branch: &str,
    ) -> Result<Outgoing, Failure> {
        let via = |target: &Target| {
            let (name, rport) = match target.flow.protocol {
                Protocol::Udp => ("SIP/2.0/UDP ", ";rport"),
                Protocol::Tcp => ("SIP/2.0/TCP ", ""),
                Protocol::Tls => ("SIP/2.0/TLS ", ""),
            };
            [name, &self.sent_by(target.flow), ";branch=z9hG4bK", branch, rport].concat()
        };
        request.push("Via", &via(target));
        let (bytes, mut target) = (request.to_bytes(), target.clone());
        let connection = match target.flow.protocol {
            Protocol::Udp if bytes.len() <= UDP_LIMIT => None,
            Protocol::Udp => {
                let mut stream = target.clone();
                stream.flow.protocol = Protocol::Tcp;
                let mut connection = self.transport.connect(&stream);
                if Box::pin(timeout(TCP_FALLBACK_TIMEOUT, connection.established())).await
                    == Ok(true)
                {
                    request.pop("Via");
                    request.push("Via", &via(&stream));
                    let (bytes, connection) = (request.to_bytes(), Some(connection));
                    target = stream;
                    return Ok(Outgoing { request, bytes, target, connection });
                }
                None
            }
            Protocol::Tcp | Protocol::Tls => {
                let mut connection = self.transport.connect(&target);
                if !Box::pin(connection.established()).await {
                    let flow = target.flow;
                    return Err(Failure::unreachable(format!(
                        "no connection to {flow} could be made"
                    )));
                }
                Some(connection)
            }
        };
        Ok(Outgoing { request, bytes, target, connection })
    }
}

impl Transaction {
    pub fn begin(
        endpoint: Arc<Endpoint>,
        sent: Outgoing,
        stop_retransmitting: Option<CancellationToken>,
    ) -> Result<Self, Failure> {
        let key = endpoint.key_of_client(&sent.request);
        let key = key.ok_or_else(|| Failure::unreachable("our Via is wrong"))?;
        let (inbox, now) = (endpoint.clients.lock().open(key), Instant::now());
        let transaction = Self {
            traced: endpoint.observed.sending(
                &sent.request,
                endpoint.local_address(),
                &sent.target,
            ),
            again: sent.connection.is_none().then_some((now + T1, T1)),
            deadline: Some(now + LIFETIME),
            may_reconnect: true,
            endpoint,
            sent,
            inbox,
            stop_retransmitting,
        };
        transaction.send().inspect_err(|_| transaction.observe(None))?;
        Ok(transaction)
    }

    pub async fn finish(mut self: Box<Self>) -> Result<Message, Failure> {
        loop {
            let response = self.next().await?;
            if response.status() >= Some(200) {
                return Ok(response);
            }
        }
    }

    /// The next response. Nothing is lost if the future is dropped.
    pub async fn next(&mut self) -> Result<Message, Failure> {
        let outcome = self.wait().await;
        self.observe(outcome.as_ref().ok());
        let response = outcome?;
        match response.status().unwrap_or_default() {
            ..200 => self.proceed(),
            300.. if self.sent.request.is("INVITE") => self.acknowledge(&response),
            _ => {}
        }
        Ok(response)
    }

    /// The request is known to have arrived.
    pub fn proceed(&mut self) {
        match self.sent.request.is("INVITE") {
            true => (self.again, self.deadline, self.may_reconnect) = (None, None, false),
            false => self.again.iter_mut().for_each(|(_, interval)| *interval = T2),
        }
    }

    pub fn stop_retransmitting(&mut self) {
        (self.again, self.may_reconnect) = (None, false);
    }

    async fn wait(&mut self) -> Result<Message, Failure> {
        loop {
            let wake = self.again.map(|(at, _)| at).into_iter().chain(self.deadline).min();
            // A peer that has the request can answer over a connection of its own.
            let connection = self.sent.connection.as_ref().filter(|_| self.deadline.is_some());
            let closed = OptionFuture::from(
                connection.map(|connection| Box::pin(connection.clone().closed())),
            );
            tokio::select! {
                biased;
                response = poll_fn(|context| self.endpoint.clients.lock().take(self.inbox, context)) => {
                    return response.ok_or(Failure::Timeout);
                }
                // The peer may have closed an idle connection just as the request went into it.
                Some(()) = closed => {
                    if !std::mem::take(&mut self.may_reconnect) {
                        return Err(Failure::Lost);
                    }
                    self.sent.connection = Some(self.endpoint.transport.connect(&self.sent.target));
                    self.send().map_err(|_| Failure::Lost)?;
                }
                Some(()) = OptionFuture::from(wake.map(sleep_until)) => {
                    if wake == self.deadline {
                        return Err(Failure::Timeout);
                    }
                    let interval = self.again.map(|(_, last)| self.next_interval(last));
                    self.again = interval.map(|interval| (Instant::now() + interval, interval));
                    self.send()?;
                }
            }
        }
    }

    fn next_interval(&self, last: Duration) -> Duration {
        match self.sent.request.is("INVITE") {
            true => last * 2,
            false if self.endpoint.clients.lock().count() > CROWD => last * 4,
            false => (last * 2).min(T2),
        }
    }

    fn send(&self) -> Result<(), Failure> {
        let Outgoing { bytes, target, connection, .. } = &self.sent;
        match connection {
            _ if self.stop_retransmitting.as_ref().is_some_and(CancellationToken::is_cancelled) => {
                Ok(())
            }
            Some(connection) => connection.send(bytes.clone()),
            None => self.endpoint.transport.send_datagram(bytes, target.flow.address),
        }
        .map_err(Failure::unreachable)
    }

    fn acknowledge(&self, response: &Message) {
        let ack = self.sent.request.follow_up("ACK", Some(response));
        ack.into_iter().for_each(|ack| self.endpoint.send_ack(&self.beside(ack), Some(response)));
    }

    /// For a request that shares this one's Via.
    pub fn beside(&self, request: Message) -> Outgoing {
        let target = self.sent.target.clone();
        let connection =
            self.sent.connection.as_ref().map(|_| self.endpoint.transport.connect(&target));
        Outgoing { bytes: request.to_bytes(), request, target, connection }
    }

    fn observe(&self, response: Option<&Message>) {
        let ends = (self.endpoint.local_address(), &self.sent.target);
        self.endpoint.observed.heard(&self.sent.request, response, self.traced.as_deref(), ends);
    }
}

impl Drop for Transaction {
    fn drop(&mut self) {
        self.endpoint.clients.lock().close(self.inbox);
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::{
        runtime::tasks::Tasks,
        sip::{Flow, Setup, bind},
    };

    #[tokio::test(start_paused = true)]
    async fn a_crowd_of_unanswered_requests_is_repeated_less_often() {
        let sockets = bind(([127, 0, 0, 1], 0).into()).await.unwrap();
        let (endpoint, _) = Endpoint::start(sockets, Setup::default(), &Tasks::default()).unwrap();
        let silent = std::net::UdpSocket::bind("127.0.0.1:0").unwrap();
        silent.set_nonblocking(true).unwrap();
        let target = Flow { protocol: Protocol::Udp, address: silent.local_addr().unwrap() }.into();
        for expected in [11, 4] {
            let request = Message::request("OPTIONS", "sip:h").unwrap();
            let outcome = endpoint.request(request, &target, &Sending::default()).await;
            assert!(matches!(outcome, Err(Failure::Timeout)));
            assert_eq!(std::iter::from_fn(|| silent.recv(&mut [0; 512]).ok()).count(), expected);
            for key in 0..CROWD as u64 {
                endpoint.clients.lock().open(key);
            }
        }
    }
}
