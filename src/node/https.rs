//! REST over TLS.

use std::{io, net::SocketAddr, time::Duration};

use tokio::{
    net::{TcpListener, TcpStream},
    sync::mpsc,
    time::timeout,
};
use tokio_rustls::{TlsAcceptor, server::TlsStream};

use crate::tasks::Tasks;

const MAX_HANDSHAKES: usize = 1024;
const HANDSHAKE_TIMEOUT: Duration = Duration::from_secs(10);

/// Handshakes run side by side, so that a silent client holds up no other.
pub struct Https {
    address: SocketAddr,
    secured: mpsc::Receiver<(TlsStream<TcpStream>, SocketAddr)>,
}

impl Https {
    pub fn new(listener: TcpListener, acceptor: TlsAcceptor, tasks: &Tasks) -> io::Result<Self> {
        let (address, (ready, secured)) = (listener.local_addr()?, mpsc::channel(1));
        tasks.accept(listener, MAX_HANDSHAKES, move |stream, remote| {
            let (handshake, ready) = (acceptor.accept(stream), ready.clone());
            async move {
                if let Ok(Ok(stream)) = timeout(HANDSHAKE_TIMEOUT, handshake).await {
                    ready.send((stream, remote)).await.ok();
                }
            }
        });
        Ok(Self { address, secured })
    }
}

impl axum::serve::Listener for Https {
    type Io = TlsStream<TcpStream>;
    type Addr = SocketAddr;

    async fn accept(&mut self) -> (Self::Io, SocketAddr) {
        match self.secured.recv().await {
            Some(accepted) => accepted,
            None => std::future::pending().await,
        }
    }

    fn local_addr(&self) -> io::Result<SocketAddr> {
        Ok(self.address)
    }
}
