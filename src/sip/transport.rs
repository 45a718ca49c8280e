//! UDP and TCP on one port (RFC 3261 section 18).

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
    net::{TcpListener, TcpStream},
    sync::{mpsc, watch},
    time::timeout,
};

use super::framing::{self, Frame};
use crate::tasks::Tasks;

const MAX_CONNECTIONS: usize = 4096;
/// Messages that may wait for a receiver that does not read.
const MAX_UNSENT: usize = 4096;
const CONNECT_TIMEOUT: Duration = Duration::from_secs(10);
/// How long a connection may stall in the middle of a message, in either direction.
const STALL_TIMEOUT: Duration = Duration::from_secs(32);
/// How long responses can still be sent after the peer has stopped sending.
const LINGER: Duration = Duration::from_secs(5);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Protocol {
    Udp,
    Tcp,
}

/// The other end of a message.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Flow {
    pub protocol: Protocol,
    pub address: SocketAddr,
}

/// Binds both protocols to one port. With port 0 it finds one that is free for both.
pub async fn bind(address: SocketAddr) -> io::Result<(UdpSocket, TcpListener)> {
    let mut attempts = if address.port() == 0 { 32 } else { 1 };
    loop {
        let tcp = TcpListener::bind(address).await?;
        attempts -= 1;
        match UdpSocket::bind(tcp.local_addr()?) {
            Ok(udp) => return udp.set_nonblocking(true).map(|()| (udp, tcp)),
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

pub struct Transport {
    pub local: SocketAddr,
    udp: UdpSocket,
    connections: Mutex<HashMap<SocketAddr, Connection>>,
    receive: Box<dyn Fn(Frame, Flow) + Send + Sync>,
    tasks: Tasks,
}

impl Transport {
    pub fn new(
        udp: UdpSocket,
        local: SocketAddr,
        tasks: Tasks,
        receive: impl Fn(Frame, Flow) + Send + Sync + 'static,
    ) -> Arc<Self> {
        Arc::new(Self {
            local,
            udp,
            connections: Mutex::default(),
            receive: Box::new(receive),
            tasks,
        })
    }

    pub fn start(self: &Arc<Self>, tcp: TcpListener) -> io::Result<()> {
        let (transport, udp) =
            (self.clone(), tokio::net::UdpSocket::from_std(self.udp.try_clone()?)?);
        self.tasks.spawn(async move {
            let mut buffer = vec![0; 65_535];
            loop {
                // An error is about an earlier datagram of ours; its transaction will time out.
                let Ok((length, address)) = udp.recv_from(&mut buffer).await else { continue };
                let datagram = buffer.get(..length).unwrap_or_default().trim_ascii_start();
                let frame = Frame::Message(Bytes::copy_from_slice(datagram));
                (transport.receive)(frame, Flow { protocol: Protocol::Udp, address });
            }
        });
        let transport = self.clone();
        self.tasks.accept(tcp, MAX_CONNECTIONS, move |stream, address| {
            let (connection, task) = transport.clone().open(address, async { Ok(stream) });
            transport.connections.lock().insert(address, connection);
            task
        });
        Ok(())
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

    pub fn connection(&self, address: SocketAddr) -> Option<Connection> {
        self.connections.lock().get(&address).cloned()
    }

    /// The connection to an address, which starts to open if there is none.
    pub fn connect(self: &Arc<Self>, address: SocketAddr) -> Connection {
        let mut connections = self.connections.lock();
        let connection = connections.entry(address).or_insert_with(|| {
            let mut from = self.local;
            from.set_port(0);
            let (connection, task) = self.clone().open(address, async move {
                let socket = match address {
                    SocketAddr::V4(_) => tokio::net::TcpSocket::new_v4()?,
                    SocketAddr::V6(_) => tokio::net::TcpSocket::new_v6()?,
                };
                // Peers know us by the address that we listen on.
                if !from.ip().is_unspecified() {
                    socket.bind(from)?;
                }
                let stream = timeout(CONNECT_TIMEOUT, socket.connect(address)).await??;
                stream.set_nodelay(true).map(|()| stream)
            });
            self.tasks.spawn(task);
            connection
        });
        connection.clone()
    }

    fn open<S: Future<Output = io::Result<TcpStream>>>(
        self: Arc<Self>,
        address: SocketAddr,
        stream: S,
    ) -> (Connection, impl Future<Output = ()> + use<S>) {
        let ((unsent, queue), (opened, established)) =
            (mpsc::channel(MAX_UNSENT), watch::channel(false));
        let connection = Connection { unsent, established };
        let own = connection.clone();
        let task = async move {
            let conversation = async {
                let stream = stream.await?;
                opened.send_replace(true);
                self.converse(stream, address, (own, opened), queue).await
            };
            if let Err(error) = conversation.await {
                tracing::debug!(%address, %error, "a SIP connection failed");
            }
            let mut connections = self.connections.lock();
            if connections.get(&address).is_some_and(|stored| stored.unsent.is_closed()) {
                connections.remove(&address);
            }
        };
        (connection, task)
    }

    async fn converse(
        &self,
        mut stream: TcpStream,
        address: SocketAddr,
        (own, opened): (Connection, watch::Sender<bool>),
        mut queue: mpsc::Receiver<Bytes>,
    ) -> io::Result<()> {
        let (mut reader, mut writer) = stream.split();
        let flow = Flow { protocol: Protocol::Tcp, address };
        let read = async {
            let mut buffer = BytesMut::new();
            let mut framed = true;
            while framed {
                buffer.reserve(4096);
                let count = match buffer.trim_ascii().is_empty() {
                    true => reader.read_buf(&mut buffer).await?,
                    false => timeout(STALL_TIMEOUT, reader.read_buf(&mut buffer)).await??,
                };
                framed = count > 0;
                while framed && let Some(frame) = framing::next(&mut buffer) {
                    framed = !matches!(frame, Frame::Unframed(..));
                    match frame {
                        Frame::Ping => own.send(Bytes::from_static(b"\r\n"))?,
                        frame => (self.receive)(frame, flow),
                    }
                }
            }
            // New requests need a new connection. Transactions under way hold this one open.
            self.connections.lock().retain(|_, stored| !stored.unsent.same_channel(&own.unsent));
            drop((own, opened));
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
