//! Sending a request: our Via, the choice of transport, and the wait for a connection (RFC 3261 18.1).

use std::{sync::Arc, time::Duration};

use parking_lot::Mutex;
use tokio::{sync::oneshot, time::timeout};
use tokio_util::sync::CancellationToken;

use super::{
    client::{Client, Failure, Handle, Heard, Listener},
    server::ReturnPath,
};
use crate::{
    model::text::fingerprint_digits,
    sip::{
        Endpoint, Flow, Header, Message, Protocol, Target, token, transport::sockets::Connection,
    },
};

/// RFC 3261 18.1.1.
const UDP_LIMIT: usize = 1300;
/// How long a large request waits for TCP before it goes by UDP after all.
const TCP_FALLBACK_TIMEOUT: Duration = Duration::from_millis(500);

#[derive(Clone, Default)]
pub struct Sending {
    /// Makes a new transaction of a request that was sent before.
    pub attempt: u32,
    /// Ends the retransmissions, but not the wait for a response.
    pub stop_retransmitting: CancellationToken,
}

/// Ends a transaction whose future is dropped.
struct Awaited<'a>(&'a Endpoint, Handle);

impl Drop for Awaited<'_> {
    fn drop(&mut self) {
        self.0.forget(self.1);
    }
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

    /// See [`super::super::Locator::translate`].
    pub async fn translate(&self, number: &str, domain: &str) -> Option<String> {
        self.locator.translate(number, domain).await
    }

    /// Begins a transaction. `branch` is what follows the magic cookie. An error is not given to
    /// the listener as well.
    pub fn send(
        self: &Arc<Self>,
        mut request: Message,
        target: Target,
        branch: &str,
        listener: Listener,
    ) -> Result<Handle, Failure> {
        self.add_via(&mut request, target.flow, branch);
        self.begin(Client::new(request, target, Some(listener)))
    }

    /// Sends a request, and returns its final response.
    pub async fn request(
        self: &Arc<Self>,
        mut request: Message,
        target: &Target,
        sending: &Sending,
    ) -> Result<Message, Failure> {
        // Derived, so that a request which is sent again after a restart is a retransmission.
        let named =
            [Header::CallId, Header::From, Header::CSeq].map(|header| request.header(header));
        let place = borsh::to_vec(&(named, sending.attempt, target.flow)).unwrap_or_default();
        self.add_via(&mut request, target.flow, fingerprint_digits(&place).as_str());
        let (sender, outcome) = oneshot::channel();
        let sender = Mutex::new(Some(sender));
        let listener = Arc::new(move |heard: Heard| {
            let outcome = heard.map(|(response, _)| response);
            if outcome.as_ref().map_or(true, Message::is_final)
                && let Some(sender) = sender.lock().take()
            {
                sender.send(outcome).ok();
            }
        });
        let mut client = Client::new(request, target.clone(), Some(listener));
        client.stop_retransmitting = Some(sending.stop_retransmitting.clone());
        let _awaited = Awaited(self, self.begin(client)?);
        outcome.await.unwrap_or(Err(Failure::Timeout))
    }

    /// Sends the ACK of a 2xx. Given the branch of that response, it is sent again whenever the
    /// response is.
    pub fn acknowledge(self: &Arc<Self>, mut ack: Message, target: Target, of: Option<&str>) {
        self.add_via(&mut ack, target.flow, &token());
        let (key, flow) = (of.map(|branch| self.key_of_ack(branch, &ack)), target.flow);
        if flow.protocol != Protocol::Udp || ack.size() <= UDP_LIMIT {
            let connection =
                (flow.protocol != Protocol::Udp).then(|| self.transport.connect(&target));
            return self.send_ack(&ack, (ReturnPath { connection, flow }, &target), key);
        }
        let endpoint = self.clone();
        self.tasks.spawn(async move {
            if let Ok((target, connection)) = endpoint.open(target).await {
                endpoint.renew_via(&mut ack, target.flow);
                endpoint.send_ack(
                    &ack,
                    (ReturnPath { connection, flow: target.flow }, &target),
                    key,
                );
            }
        });
    }

    fn add_via(&self, request: &mut Message, flow: Flow, branch: &str) {
        let (name, rport) = match flow.protocol {
            Protocol::Udp => ("UDP", ";rport"),
            Protocol::Tcp => ("TCP", ""),
            Protocol::Tls => ("TLS", ""),
        };
        let sent_by = self.sent_by(flow);
        request.push_parts(
            Header::Via,
            &["SIP/2.0/", name, " ", &sent_by, ";branch=z9hG4bK", branch, rport],
        );
    }

    /// For another transport, with the same branch.
    fn renew_via(&self, request: &mut Message, flow: Flow) {
        let branch =
            request.branch().and_then(|branch| branch.get(7..)).unwrap_or_default().to_owned();
        request.pop(Header::Via);
        self.add_via(request, flow, &branch);
    }

    fn begin(self: &Arc<Self>, mut client: Client) -> Result<Handle, Failure> {
        if client.target.flow.protocol == Protocol::Udp && client.bytes.len() <= UDP_LIMIT {
            let handle = self.enter(client)?;
            return self
                .launch(handle)
                .map(|()| handle)
                .inspect_err(|_| drop(self.give_up(handle)));
        }
        let (watcher, ended) = oneshot::channel();
        client.watcher = Some(watcher);
        // On a connection that is open it leaves now, and so stays behind an ACK and before a BYE.
        let is_stream = client.target.flow.protocol != Protocol::Udp;
        let open = is_stream
            .then(|| self.transport.connect(&client.target))
            .filter(Connection::is_established);
        client.connection.clone_from(&open);
        let (endpoint, target, handle) = (self.clone(), client.target.clone(), self.enter(client)?);
        if open.is_some() {
            self.launch(handle).inspect_err(|_| drop(self.give_up(handle)))?;
        }
        self.tasks.spawn(async move {
            tokio::select! {
                biased;
                _ = ended => {}
                Err(failure) = endpoint.carry(handle, target, open) => endpoint.fail(handle, failure),
            }
        });
        Ok(handle)
    }

    /// Sends the request once there is a connection, and watches that for as long as it matters.
    async fn carry(
        &self,
        handle: Handle,
        target: Target,
        mut connection: Option<Connection>,
    ) -> Result<(), Failure> {
        if connection.is_none() {
            let (target, opened) = self.open(target).await?;
            if let Some(client) = self.clients.lock().get(handle) {
                if client.target != target {
                    self.renew_via(&mut client.request, target.flow);
                    client.bytes = client.request.to_bytes();
                }
                (client.target, client.connection) = (target, opened.clone());
            }
            connection = opened;
            self.launch(handle)?;
        }
        while let Some(open) = connection {
            open.closed().await;
            connection = self.reconnect(handle)?;
        }
        Ok(())
    }

    /// For a stream, or for a request that is too large for UDP and goes by TCP if it can.
    async fn open(&self, target: Target) -> Result<(Target, Option<Connection>), Failure> {
        if target.flow.protocol == Protocol::Udp {
            let mut stream = target.clone();
            stream.flow.protocol = Protocol::Tcp;
            let mut connection = self.transport.connect(&stream);
            let is_open = timeout(TCP_FALLBACK_TIMEOUT, connection.established()).await == Ok(true);
            return Ok(if is_open { (stream, Some(connection)) } else { (target, None) });
        }
        let mut connection = self.transport.connect(&target);
        match connection.established().await {
            true => Ok((target, Some(connection))),
            false => {
                Err(Failure::unreachable(format!("no connection to {} could be made", target.flow)))
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::{
        runtime::tasks::Tasks,
        sip::{Method, Setup, bind, transaction::client::CROWD},
    };

    #[tokio::test(start_paused = true)]
    async fn a_crowd_of_unanswered_requests_is_repeated_less_often() {
        let sockets = bind(([127, 0, 0, 1], 0).into()).await.unwrap();
        let (endpoint, _) = Endpoint::start(sockets, Setup::default(), &Tasks::default()).unwrap();
        let silent = std::net::UdpSocket::bind("127.0.0.1:0").unwrap();
        silent.set_nonblocking(true).unwrap();
        let target: Target =
            Flow { protocol: Protocol::Udp, address: silent.local_addr().unwrap() }.into();
        let request = Message::request(Method::Options, "sip:h").unwrap();
        for expected in [11, 4] {
            let outcome = endpoint.request(request.clone(), &target, &Sending::default()).await;
            assert!(matches!(outcome, Err(Failure::Timeout)));
            assert_eq!(std::iter::from_fn(|| silent.recv(&mut [0; 512]).ok()).count(), expected);
            for branch in 0..CROWD {
                let mut other = request.clone();
                endpoint.add_via(&mut other, target.flow, &branch.to_string());
                endpoint.enter(Client::new(other, target.clone(), None)).unwrap();
            }
        }
    }
}
