//! Drives one open connection. It never blocks on the socket, since the requests under way may
//! hold locks that other peers need.

use std::{
    collections::HashMap,
    io,
    sync::{
        Arc,
        atomic::{AtomicUsize, Ordering},
    },
    time::Duration,
};

use bytes::BytesMut;
use futures_util::{FutureExt, StreamExt, stream::FuturesUnordered};
use tokio::{
    io::AsyncReadExt,
    sync::{mpsc, oneshot},
    time::{Instant, sleep_until, timeout},
};
use tokio_util::sync::CancellationToken;

use super::{
    Message, Refusal, ResultCode,
    handshake::Wire,
    peer::{Action, Parting, Peer},
    server::{Application, Link, Outgoing, Remote, Server},
    transport::write_some,
};

/// Past this the connection is not read, which slows its peer and nobody else.
const MAX_UNSENT: usize = 1 << 20;
pub const LINGER: Duration = Duration::from_secs(2);

/// It is among the server's links for as long as it lives.
pub struct Connection<'a> {
    server: &'a Server,
    host: String,
    remote: Remote,
    link: Arc<Link>,
    requests: mpsc::UnboundedReceiver<Outgoing>,
    output: BytesMut,
}

impl Drop for Connection<'_> {
    fn drop(&mut self) {
        self.server.closed(&self.link);
    }
}

/// Counts a request that waits, for the database or for its turn.
struct Waiting<'a>(&'a AtomicUsize);

impl Drop for Waiting<'_> {
    fn drop(&mut self) {
        self.0.fetch_sub(1, Ordering::Relaxed);
    }
}

impl<'a> Connection<'a> {
    pub fn open(server: &'a Server, host: String, remote: Remote) -> Self {
        let (link, requests) = server.opened(&host, remote);
        Self { server, host, remote, link, requests, output: BytesMut::new() }
    }

    /// `reopens` says that it replaces a connection that failed.
    pub async fn run(
        mut self,
        mut wire: Wire,
        application: &impl Application,
        reopens: bool,
        stop: &CancellationToken,
    ) -> Parting {
        let address = wire.stream.remote;
        tracing::info!(peer = self.host, %address, tls = self.remote.tls, "Diameter connection open");
        let ended = self.converse(&mut wire, application, reopens, stop).await;
        let parting = ended.unwrap_or_else(|error| Parting::Failed(error.to_string()));
        tracing::info!(peer = self.host, %address, "Diameter connection closed: {parting}");
        let output = std::mem::take(&mut self.output);
        drop(self);
        timeout(LINGER, wire.close(output)).await.ok();
        parting
    }

    async fn converse(
        &mut self,
        Wire { stream, input }: &mut Wire,
        application: &impl Application,
        reopens: bool,
        stop: &CancellationToken,
    ) -> io::Result<Parting> {
        let Self { server, host, remote, link, requests, output } = self;
        let (server, host, sctp) = (*server, host.as_str(), stream.sctp);
        let mut peer = Peer::new(&server.origin, stream.local.ip(), host);
        let (mut reader, mut writer) = tokio::io::split(&mut stream.io);
        let mut awaited = HashMap::<u32, oneshot::Sender<Message>>::new();
        let mut hop_by_hop: u32 = rand::random();
        let mut serving = FuturesUnordered::new();
        let (mut heard, mut stopping, mut unflushed) = (Instant::now(), false, false);
        // RFC 3539 3.4.1: jitter keeps the watchdogs of many peers apart.
        let jitter = Duration::from_millis(rand::random_range(0..2000));
        let mut timer = std::pin::pin!(sleep_until(heard + peer.timeout()));
        let mut first = reopens.then(|| peer.on_reopen());
        let (last, parting) = loop {
            server.set_usable(link, peer.is_usable());
            let has_room = output.len() < MAX_UNSENT;
            let action = if let Some(action) = first.take() {
                action
            } else if let Some(frame) = has_room.then(|| Message::frame(input)).flatten() {
                heard = Instant::now();
                peer.on_frame(frame, || (server.admission)(host, *remote))
            } else {
                input.reserve(4096);
                tokio::select! {
                    biased;
                    Some(((answer, guard), _waiting)) = serving.next() => {
                        Message::encode(&answer, output);
                        drop(guard);
                        continue;
                    }
                    more = write_some(&mut writer, output, sctp), if unflushed || !output.is_empty() => {
                        unflushed = more?;
                        continue;
                    }
                    Some((mut request, reply)) = requests.recv(), if has_room => {
                        // Dropping the reply makes the sender look for another connection.
                        if peer.is_usable() {
                            hop_by_hop = hop_by_hop.wrapping_add(1);
                            request.hop_by_hop = hop_by_hop;
                            request.encode(output);
                            awaited.insert(hop_by_hop, reply);
                        }
                        continue;
                    }
                    () = stop.cancelled(), if !stopping => {
                        stopping = true;
                        timer.as_mut().reset(Instant::now());
                        peer.on_shutdown()
                    }
                    read = reader.read_buf(input), if has_room => match read {
                        Ok(1..) => continue,
                        Ok(0) => Action::Close(None, Parting::Failed("the peer closed it".into())),
                        Err(error) => Action::Close(None, Parting::Failed(error.to_string())),
                    },
                    () = &mut timer => {
                        let now = Instant::now();
                        let silent = now >= heard + peer.timeout() + jitter;
                        let action = if silent { peer.on_timeout() } else { Action::Nothing };
                        heard = if silent { now } else { heard };
                        // What waits on a suspect connection fails over.
                        awaited.retain(|_, reply| !reply.is_closed() && (stopping || peer.is_usable()));
                        timer.as_mut().reset(heard + peer.timeout() + jitter);
                        action
                    }
                }
            };
            match action {
                Action::Nothing => {}
                Action::Send(mut message) => {
                    if message.is_request() {
                        hop_by_hop = hop_by_hop.wrapping_add(1);
                        (message.hop_by_hop, heard) = (hop_by_hop, Instant::now());
                    }
                    message.encode(output);
                }
                Action::Serve(request) if server.is_too_busy(serving.len()) => {
                    let refusal =
                        Refusal::new(ResultCode::TOO_BUSY, "too many requests are waiting");
                    tracing::debug!(peer = host, "Diameter refused: {refusal}");
                    server.origin.refuse(&request, refusal).encode(output);
                }
                Action::Serve(request) => {
                    // Most are answered from the cache, and never count as waiting.
                    let mut served = Box::pin(application.serve(host, request));
                    if let Some((answer, _guard)) = (&mut served).now_or_never() {
                        answer.encode(output);
                        continue;
                    }
                    server.waiting.fetch_add(1, Ordering::Relaxed);
                    let waiting = Waiting(&server.waiting);
                    serving.push(async move { (served.await, waiting) });
                }
                Action::Answered(answer) => {
                    if let Some(reply) = awaited.remove(&answer.hop_by_hop) {
                        reply.send(answer).ok();
                    }
                }
                Action::Close(last, parting) => break (last, parting),
            }
        };
        server.set_usable(link, false);
        while let Some(((answer, _guard), _waiting)) = serving.next().await {
            answer.encode(output);
        }
        if let Some(last) = last {
            last.encode(output);
        }
        Ok(parting)
    }
}

impl Server {
    fn is_too_busy(&self, on_this_connection: usize) -> bool {
        on_this_connection >= self.max_waiting
            || self.waiting.load(Ordering::Relaxed) >= 4 * self.max_waiting
    }
}
