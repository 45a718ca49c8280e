//! UDP and TCP on one port, and TLS on another (RFC 3261 section 18).

use std::{
    collections::HashMap,
    io,
    net::{SocketAddr, UdpSocket},
    sync::Arc,
    time::Duration,
};

use bytes::{Bytes, BytesMut};
use parking_lot::Mutex;
use tokio::{
    io::{AsyncReadExt, AsyncWriteExt},
    net::{TcpListener, TcpSocket},
    sync::{mpsc, watch},
    time::{Instant, sleep_until, timeout, timeout_at},
};

use super::{
    datagrams::Datagrams,
    framing::{Frame, Framer},
    stun,
};
use crate::{
    runtime::{
        tasks::Tasks,
        tls::{Io, Tls},
    },
    sip::{Flow, Protocol, Target},
};

/// More than the socket holds, since the next turn comes only after every task that is ready.
const DATAGRAMS_A_TURN: usize = 16_384;
const MAX_CONNECTIONS: usize = 4096;
/// Messages that may wait for a receiver that does not read.
const MAX_UNSENT: usize = 4096;
const CONNECT_TIMEOUT: Duration = Duration::from_secs(10);
/// How long a message may take, in either direction, and a new connection to bring one.
const STALL_TIMEOUT: Duration = Duration::from_secs(32);
/// A phone that is to be reached on its connection sends keep-alives far more often (RFC 5626 4.4.1).
const IDLE_TIMEOUT: Duration = Duration::from_secs(2 * 3600);
/// How long responses can still be sent after the peer has stopped sending.
const LINGER: Duration = Duration::from_secs(5);

pub struct Sockets {
    udp: UdpSocket,
    pub tcp: TcpListener,
    pub tls: Option<TcpListener>,
}

/// Binds UDP and TCP to one port. With port 0 it finds one that is free for both.
pub async fn bind(address: SocketAddr) -> io::Result<Sockets> {
    let mut attempts = if address.port() == 0 { 32 } else { 1 };
    loop {
        let tcp = TcpListener::bind(address).await?;
        attempts -= 1;
        match UdpSocket::bind(tcp.local_addr()?) {
            Ok(udp) => {
                // The usual size holds about a hundred datagrams. The system may grant less.
                socket2::SockRef::from(&udp).set_recv_buffer_size(4 << 20).ok();
                return udp.set_nonblocking(true).map(|()| Sockets { udp, tcp, tls: None });
            }
            Err(error) if attempts == 0 => return Err(error),
            Err(_) => {}
        }
    }
}

#[derive(Clone)]
pub struct Connection {
    unsent: mpsc::Sender<Bytes>,
    established: watch::Receiver<bool>,
}

impl Connection {
    /// Whether it could be opened.
    pub async fn established(&mut self) -> bool {
        self.established.wait_for(|established| *established).await.is_ok()
    }

    pub fn is_established(&self) -> bool {
        *self.established.borrow()
    }

    /// Completes when nothing more will be read from it.
    pub async fn closed(mut self) {
        while self.established.changed().await.is_ok() {}
    }

    pub fn send(&self, bytes: Bytes) -> io::Result<()> {
        self.unsent
            .try_send(bytes)
            .map_err(|_| io::Error::other("the connection is closed or full"))
    }
}

/// A flow and, for TLS that we opened, the name that the certificate was checked against.
type Key = (Flow, Option<String>);

pub struct Transport {
    pub local: SocketAddr,
    pub tls_port: Option<u16>,
    pub tls: Option<Tls>,
    udp: UdpSocket,
    connections: Mutex<HashMap<Key, Connection>>,
    receive: Box<Receiver>,
    tasks: Tasks,
}

/// It can ask that the connection is not read until some time.
type Receiver = dyn Fn(Frame<&[u8]>, Flow, Option<&Connection>) -> Option<Instant> + Send + Sync;

/// A socket that takes both families shows IPv4 peers as IPv6 ones.
fn flow(protocol: Protocol, address: SocketAddr) -> Flow {
    Flow { protocol, address: SocketAddr::new(address.ip().to_canonical(), address.port()) }
}

impl Transport {
    /// Nothing is received until [`Self::start`].
    pub fn new(
        sockets: &Sockets,
        tls: Option<Tls>,
        tasks: Tasks,
    ) -> io::Result<impl FnOnce(Box<Receiver>) -> Arc<Self> + use<>> {
        let (local, udp) = (sockets.udp.local_addr()?, sockets.udp.try_clone()?);
        let tls_port = sockets
            .tls
            .as_ref()
            .map(TcpListener::local_addr)
            .transpose()?
            .map(|address| address.port());
        Ok(move |receive| {
            Arc::new(Self {
                local,
                tls_port,
                tls,
                udp,
                connections: Mutex::default(),
                receive,
                tasks,
            })
        })
    }

    pub fn start(self: &Arc<Self>, sockets: Sockets) -> io::Result<()> {
        self.tasks.spawn(self.clone().read_datagrams(Datagrams::new(sockets.udp)?));
        for (listener, protocol) in
            [(sockets.tcp, Protocol::Tcp)].into_iter().chain(sockets.tls.zip(Some(Protocol::Tls)))
        {
            let transport = self.clone();
            self.tasks.accept(listener, MAX_CONNECTIONS, move |socket, address| {
                let (key, tls) = (
                    (flow(protocol, address), None),
                    transport.tls.clone().filter(|_| protocol == Protocol::Tls),
                );
                let (connection, task) = transport.clone().open(key.clone(), async move {
                    Ok(match tls {
                        Some(tls) => {
                            Box::new(tls.for_anyone().accept(socket).await?) as Box<dyn Io>
                        }
                        None => Box::new(socket),
                    })
                });
                transport.connections.lock().insert(key, connection);
                task
            });
        }
        Ok(())
    }

    /// Empties the socket at each turn, so that requests wait in the backlog, which can refuse them.
    /// If they waited in the socket, it would overflow and lose the responses among them too.
    async fn read_datagrams(self: Arc<Self>, udp: Datagrams) {
        let mut buffer = vec![0; 65_535];
        'turns: while udp.readable().await.is_ok() {
            for _ in 0..DATAGRAMS_A_TURN {
                let (length, address) = match udp.try_recv_from(&mut buffer) {
                    Ok(received) => received,
                    Err(error) if error.kind() == io::ErrorKind::WouldBlock => continue 'turns,
                    // It is about an earlier datagram of ours, whose transaction will time out.
                    Err(_) => continue,
                };
                let datagram = buffer.get(..length).unwrap_or_default();
                if let Some(answer) = stun::answer(datagram, flow(Protocol::Udp, address).address) {
                    self.send_datagram(&answer, address).ok();
                    continue;
                }
                let frame = Frame::Message(datagram.trim_ascii_start());
                (self.receive)(frame, flow(Protocol::Udp, address), None);
            }
            tokio::task::yield_now().await;
        }
    }

    pub fn send_datagram(&self, bytes: &[u8], mut address: SocketAddr) -> io::Result<()> {
        if let (SocketAddr::V6(_), SocketAddr::V4(v4)) = (self.local, address) {
            address.set_ip(v4.ip().to_ipv6_mapped().into());
        }
        match self.udp.send_to(bytes, address) {
            // A full buffer loses the datagram, which retransmission makes up for.
            Err(error) if error.kind() != io::ErrorKind::WouldBlock => Err(error),
            _ => Ok(()),
        }
    }

    /// The connection that a peer opened to us, while it lasts.
    pub fn accepted(&self, flow: Flow) -> Option<Connection> {
        self.connections.lock().get(&(flow, None)).cloned()
    }

    /// The connection to a target, which starts to open if there is none.
    pub fn connect(self: &Arc<Self>, Target { flow, name }: &Target) -> Connection {
        let name = (flow.protocol == Protocol::Tls).then(|| name.clone());
        if let Some(accepted) = self.accepted(*flow) {
            return accepted;
        }
        let mut connections = self.connections.lock();
        let is_full = connections.len() >= 3 * MAX_CONNECTIONS;
        let connection = connections.entry((*flow, name.clone())).or_insert_with_key(|key| {
            let (from, address, tls) =
                (SocketAddr::new(self.local.ip(), 0), flow.address, self.tls.clone());
            let (connection, task) = self.clone().open(key.clone(), async move {
                if is_full {
                    return Err(io::Error::other("too many connections are open"));
                }
                let socket =
                    if address.is_ipv4() { TcpSocket::new_v4()? } else { TcpSocket::new_v6()? };
                // Peers know us by the address that we listen on.
                if !from.ip().is_unspecified() {
                    socket.bind(from)?;
                }
                let stream = socket.connect(address).await?;
                stream.set_nodelay(true)?;
                Ok(match (name, tls) {
                    (None, _) => Box::new(stream) as Box<dyn Io>,
                    (Some(name), Some(tls)) => Box::new(tls.connect(&name, stream).await?),
                    (Some(_), None) => return Err(io::Error::other("TLS needs --tls-ca")),
                })
            });
            self.tasks.spawn(task);
            connection
        });
        connection.clone()
    }

    fn open<S: Future<Output = io::Result<Box<dyn Io>>>>(
        self: Arc<Self>,
        key: Key,
        stream: S,
    ) -> (Connection, impl Future<Output = ()> + use<S>) {
        let ((unsent, queue), (opened, established)) =
            (mpsc::channel(MAX_UNSENT), watch::channel(false));
        let connection = Connection { unsent, established };
        let handle = connection.clone();
        let task = async move {
            let conversation = async {
                let stream = timeout(CONNECT_TIMEOUT, stream).await??;
                opened.send_replace(true);
                self.converse(stream, &key, (handle, opened), queue).await
            };
            match conversation.await {
                Err(error) if key.0.protocol == Protocol::Tls => {
                    tracing::info!(flow = %key.0, %error, "a SIP connection failed")
                }
                Err(error) => tracing::debug!(flow = %key.0, %error, "a SIP connection failed"),
                Ok(()) => {}
            }
            self.forget(&key, |stored| stored.unsent.is_closed());
        };
        (connection, task)
    }

    fn forget(&self, key: &Key, is_meant: impl Fn(&Connection) -> bool) {
        let mut connections = self.connections.lock();
        if connections.get(key).is_some_and(is_meant) {
            connections.remove(key);
        }
    }

    async fn converse(
        &self,
        stream: Box<dyn Io>,
        key: &Key,
        (connection, opened): (Connection, watch::Sender<bool>),
        mut queue: mpsc::Receiver<Bytes>,
    ) -> io::Result<()> {
        let (mut reader, mut writer) = tokio::io::split(stream);
        let read = async {
            let (mut buffer, mut framer) = (BytesMut::new(), Framer::default());
            let (mut framed, mut deadline, mut is_idle) =
                (true, Instant::now() + STALL_TIMEOUT, false);
            while framed {
                buffer.reserve(4096);
                let count = timeout_at(deadline, reader.read_buf(&mut buffer)).await?;
                let mut has_spoken = is_idle;
                framed = matches!(count, Ok(1..));
                while framed && let Some(frame) = framer.next(&mut buffer) {
                    (framed, has_spoken) = (!matches!(frame, Frame::Unframed(..)), true);
                    match frame {
                        Frame::Ping => connection.send(Bytes::from_static(b"\r\n"))?,
                        frame => {
                            if let Some(until) =
                                (self.receive)(frame.borrowed(), key.0, Some(&connection))
                            {
                                sleep_until(until).await;
                            }
                        }
                    }
                }
                if has_spoken {
                    is_idle = buffer.trim_ascii().is_empty();
                    deadline = Instant::now() + if is_idle { IDLE_TIMEOUT } else { STALL_TIMEOUT };
                }
            }
            // New requests need a new connection. Transactions under way hold this one open.
            self.forget(key, |stored| stored.unsent.same_channel(&connection.unsent));
            drop((connection, opened));
            // Closing with unread input would reset the connection, and lose the last response.
            let drained = async {
                tokio::io::copy(&mut reader, &mut tokio::io::sink()).await.ok();
                std::future::pending::<()>().await;
            };
            timeout(LINGER, drained).await.ok();
            Ok(())
        };
        let write = async {
            while let Some(bytes) = queue.recv().await {
                timeout(STALL_TIMEOUT, writer.write_all(&bytes)).await??;
                timeout(STALL_TIMEOUT, writer.flush()).await??;
            }
            writer.shutdown().await?;
            std::future::pending().await
        };
        tokio::select! {
            ended = read => ended,
            ended = write => ended,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[tokio::test]
    async fn waiting_datagrams_are_all_read_before_any_is_worked_on() {
        // More than tokio lets a task read in one turn, and few enough for any socket's buffer.
        const BURST: usize = 150;
        let sockets = bind(([127, 0, 0, 1], 0).into()).await.unwrap();
        let (arrived, mut arrivals) = mpsc::unbounded_channel();
        let transport = Transport::new(&sockets, None, Tasks::default()).unwrap();
        let transport = transport(Box::new(move |_, _, _| {
            arrived.send(()).unwrap();
            None
        }));
        let sender = UdpSocket::bind("127.0.0.1:0").unwrap();
        for _ in 0..BURST {
            sender.send_to(b"x", transport.local).unwrap();
        }
        let work = tokio::spawn(async move { arrivals.recv_many(&mut Vec::new(), BURST).await });
        transport.start(sockets).unwrap();
        assert_eq!(work.await.unwrap(), BURST);
    }
}
