//! Drives one accepted connection. It never blocks on the socket, since the requests under way
//! may hold locks that other peers need.

use std::{collections::HashMap, io, net::SocketAddr, sync::Arc, time::Duration};

use bytes::BytesMut;
use futures_util::{StreamExt, stream::FuturesUnordered};
use tokio::{
    io::{AsyncReadExt, AsyncWriteExt},
    net::TcpStream,
    sync::{mpsc, oneshot},
    time::{Instant, sleep_until, timeout},
};

use super::{
    Message,
    peer::{Action, Peer},
    server::{Application, Outgoing, Server},
};

/// Past either bound the connection is not read, which slows its peer and nobody else.
const MAX_IN_FLIGHT: usize = 256;
const MAX_UNSENT: usize = 1 << 20;
const LINGER: Duration = Duration::from_secs(2);

pub async fn run(
    mut stream: TcpStream,
    address: SocketAddr,
    server: Arc<Server>,
    application: Arc<impl Application>,
) {
    let Ok(local) = stream.local_addr() else { return };
    let mut peer = Peer::new(&server.origin, local.ip());
    let mut output = BytesMut::new();
    let ended =
        converse(&mut stream, address, &mut peer, &mut output, &server, &*application).await;
    server.closed();
    let reason = ended.unwrap_or_else(|error| error.to_string());
    tracing::info!(peer = peer.host, %address, "Diameter connection closed: {reason}");
    // Closing with unread input would reset the connection, and lose the last answer.
    let part = async {
        stream.write_all_buf(&mut output).await?;
        stream.shutdown().await?;
        tokio::io::copy(&mut stream, &mut tokio::io::sink()).await
    };
    timeout(LINGER, part).await.ok();
}

/// Returns why the conversation ended, and leaves what is still unsent in `output`.
async fn converse(
    stream: &mut TcpStream,
    address: SocketAddr,
    peer: &mut Peer<'_>,
    output: &mut BytesMut,
    server: &Server,
    application: &impl Application,
) -> io::Result<String> {
    let (mut reader, mut writer) = stream.split();
    let mut input = BytesMut::new();
    let (link, mut requests) = mpsc::channel::<Outgoing>(MAX_IN_FLIGHT);
    let mut awaited = HashMap::<u32, oneshot::Sender<Message>>::new();
    let mut hop_by_hop: u32 = rand::random();
    let mut serving = FuturesUnordered::new();
    let (mut heard, mut stopping) = (Instant::now(), false);
    // RFC 3539 3.4.1: jitter keeps the watchdogs of many peers apart.
    let jitter = Duration::from_millis(rand::random_range(0..2000));
    let mut timer = std::pin::pin!(sleep_until(heard + peer.timeout()));
    let (last, reason) = loop {
        let has_room = serving.len() < MAX_IN_FLIGHT && output.len() < MAX_UNSENT;
        let action = if let Some(frame) = has_room.then(|| Message::frame(&mut input)).flatten() {
            heard = Instant::now();
            peer.on_frame(frame, |host| application.admit(host, address.ip()))
        } else {
            input.reserve(4096);
            tokio::select! {
                biased;
                Some((answer, guard)) = serving.next() => {
                    Message::encode(&answer, output);
                    drop(guard);
                    continue;
                }
                written = writer.write_buf(output), if !output.is_empty() => {
                    written?;
                    continue;
                }
                Some((mut request, reply)) = requests.recv(), if output.len() < MAX_UNSENT => {
                    hop_by_hop = hop_by_hop.wrapping_add(1);
                    request.hop_by_hop = hop_by_hop;
                    request.encode(output);
                    awaited.insert(hop_by_hop, reply);
                    continue;
                }
                () = server.stopping.cancelled(), if !stopping => {
                    stopping = true;
                    timer.as_mut().reset(Instant::now());
                    peer.on_shutdown()
                }
                read = reader.read_buf(&mut input), if has_room => match read? {
                    0 => Action::Close(None, "the peer closed it".into()),
                    _ => continue,
                },
                () = &mut timer => {
                    awaited.retain(|_, reply| !reply.is_closed());
                    let now = Instant::now();
                    let silent = now >= heard + peer.timeout() + jitter;
                    let action = if silent { peer.on_timeout() } else { Action::Nothing };
                    heard = if silent { now } else { heard };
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
            Action::Open(cea) => {
                cea.encode(output);
                server.opened(&peer.host, link.clone());
                tracing::info!(peer = peer.host, %address, "Diameter connection open");
            }
            Action::Serve(request) => {
                let host = peer.host.clone();
                serving.push(async move { application.serve(&host, request).await });
            }
            Action::Answered(answer) => {
                if let Some(reply) = awaited.remove(&answer.hop_by_hop) {
                    reply.send(answer).ok();
                }
            }
            Action::Close(last, reason) => break (last, reason),
        }
    };
    while let Some((answer, _guard)) = serving.next().await {
        answer.encode(output);
    }
    if let Some(last) = last {
        last.encode(output);
    }
    Ok(reason)
}
