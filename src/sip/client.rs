//! Sending requests: the client transaction (RFC 3261 17.1.2).

use std::{collections::HashMap, time::Duration};

use futures_util::future::OptionFuture;
use sipx_sip::transaction::{ClientTransaction, Output, Timer, Timers, TransactionKey, TuEvent};
use tokio::{
    sync::mpsc,
    time::{Instant, sleep_until, timeout},
};
use tokio_util::sync::CancellationToken;

use super::{Endpoint, Message, Protocol, Target, transport::Connection};
use crate::model::text::fingerprint;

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

#[derive(Clone, Default)]
pub struct Sending {
    /// Makes a new transaction of a request that was sent before.
    pub attempt: u32,
    /// Ends the retransmissions, but not the wait for a response.
    pub hush: CancellationToken,
}

impl Failure {
    pub fn unreachable(why: impl ToString) -> Self {
        Self::Unreachable(why.to_string())
    }
}

/// Takes a transaction out of the table, also when its future is dropped.
struct Registered<'a>(&'a Endpoint, TransactionKey);

impl Drop for Registered<'_> {
    fn drop(&mut self) {
        self.0.clients.lock().remove(&self.1);
    }
}

impl Endpoint {
    /// Where a request for this URI can go, best first.
    pub async fn locate(&self, uri: &str) -> Result<Vec<Target>, Failure> {
        let mut targets = self.locator.locate(uri, self.transport.tls.is_some()).await?;
        // A socket that is bound to an address of one family cannot reach the other.
        let own = self.local_address();
        targets.sort_by_key(|target| {
            target.flow.address.is_ipv4() != own.is_ipv4()
                && (own.is_ipv4() || !own.ip().is_unspecified())
        });
        Ok(targets)
    }

    /// Sends a request other than INVITE, and returns its final response.
    pub async fn request(
        &self,
        mut request: Message,
        target: &Target,
        sending: &Sending,
    ) -> Result<Message, Failure> {
        let (target, connection) = self.choose_connection(&request, target).await?;
        let flow = target.flow;
        let (name, rport) = (
            flow.protocol.name().to_ascii_uppercase(),
            if connection.is_none() { ";rport" } else { "" },
        );
        // Derived, so that a request which is sent again after a restart is a retransmission.
        let named =
            ["Call-ID", "From", "CSeq"].map(|name| request.header(name).unwrap_or_default());
        let branch = fingerprint(&format!("{} {} {flow}", named.join(" "), sending.attempt));
        let via = format!("SIP/2.0/{name} {};branch=z9hG4bK{branch}{rport}", self.sent_by(flow));
        request.insert(0, "Via", &via);
        let names = self.observed.sending(&request, self.local_address(), &target);
        let outcome = self.transact(&request, &target, connection, sending).await;
        self.observed.concluded(
            &request,
            outcome.as_ref().ok(),
            names,
            (self.local_address(), &target),
        );
        outcome
    }

    async fn transact(
        &self,
        request: &Message,
        target: &Target,
        mut connection: Option<Connection>,
        sending: &Sending,
    ) -> Result<Message, Failure> {
        let flow = target.flow;
        let request =
            request.0.as_request().ok_or_else(|| Failure::unreachable("it is no request"))?;
        let key = TransactionKey::from_sent_request(request)
            .ok_or_else(|| Failure::unreachable("our Via is wrong"))?;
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
                    .map_err(Failure::unreachable)?,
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
                    let mut fresh = self.transport.connect(target);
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

    /// The target as it will be used, and its connection unless that is over UDP.
    async fn choose_connection(
        &self,
        request: &Message,
        target: &Target,
    ) -> Result<(Target, Option<Connection>), Failure> {
        let mut chosen = target.clone();
        let is_udp = target.flow.protocol == Protocol::Udp;
        if is_udp && request.to_bytes().len() <= UDP_LIMIT {
            return Ok((chosen, None));
        }
        chosen.flow.protocol = if is_udp { Protocol::Tcp } else { target.flow.protocol };
        let mut connection = self.transport.connect(&chosen);
        match is_udp {
            true if timeout(TCP_PATIENCE, connection.established()).await != Ok(true) => {
                Ok((target.clone(), None))
            }
            false if !connection.established().await => {
                Err(Failure::unreachable(format!("no connection to {} could be made", target.flow)))
            }
            _ => Ok((chosen, Some(connection))),
        }
    }
}
