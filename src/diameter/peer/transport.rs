//! TCP, TLS and SCTP as one kind of stream.
//!
//! A one-to-one SCTP socket is read and written like a TCP one, so tokio's TCP types drive it.

use std::{io, net::SocketAddr};

use bytes::{Buf, BytesMut};
use socket2::{Domain, Protocol, Socket, Type};
use tokio::{
    io::{AsyncWrite, AsyncWriteExt},
    net::{TcpListener, TcpSocket, TcpStream},
};
use tokio_rustls::rustls::{
    client::verify_server_name,
    pki_types::{CertificateDer, ServerName},
    server::ParsedCertificate,
};

use crate::{
    model::identity::diameter_address::DiameterAddress,
    runtime::{
        idle::Busy,
        tls::{Io, Tls},
    },
};

const IPPROTO_SCTP: i32 = 132;

/// What a listener speaks.
#[derive(Clone)]
pub enum Kind {
    Tcp,
    Tls(Tls),
    Sctp,
}

pub struct Stream {
    pub io: Box<dyn Io>,
    pub local: SocketAddr,
    pub remote: SocketAddr,
    pub sctp: bool,
    /// The peer's, verified against our authorities.
    pub certificate: Option<CertificateDer<'static>>,
}

impl Stream {
    pub async fn accept(socket: TcpStream, kind: &Kind) -> io::Result<Self> {
        let (local, remote) = (socket.local_addr()?, socket.peer_addr()?);
        let (io, certificate): (Box<dyn Io>, _) = match kind {
            Kind::Tls(tls) => {
                let secured = tls.for_peers().accept(socket).await?;
                let certificate = first(secured.get_ref().1.peer_certificates());
                (Box::new(secured), certificate)
            }
            Kind::Tcp | Kind::Sctp => (Box::new(socket), None),
        };
        Ok(Self { io, local, remote, sctp: matches!(kind, Kind::Sctp), certificate })
    }

    /// With TLS, the server's certificate must be for `name`.
    pub async fn connect(
        address: &DiameterAddress,
        name: &str,
        tls: Option<&Tls>,
    ) -> io::Result<Self> {
        let tls = match (address.tls, tls) {
            (true, None) => {
                return Err(io::Error::other("aaas:// needs --tls-cert, --tls-key and --tls-ca"));
            }
            (wanted, tls) => tls.filter(|_| wanted),
        };
        let mut attempt = Err(io::Error::other("the name has no address"));
        let remotes = {
            let _busy = Busy::begin();
            tokio::net::lookup_host((address.host.as_str(), address.port)).await?
        };
        for remote in remotes {
            attempt = match address.sctp {
                true => {
                    TcpSocket::from_std_stream(sctp_socket(remote)?.into()).connect(remote).await
                }
                false => TcpStream::connect(remote).await,
            };
            if attempt.is_ok() {
                break;
            }
        }
        let socket = attempt?;
        socket.set_nodelay(true).ok();
        let (local, remote) = (socket.local_addr()?, socket.peer_addr()?);
        let (io, certificate): (Box<dyn Io>, _) = match tls {
            Some(tls) => {
                let secured = tls.connect(name, socket).await?;
                let certificate = first(secured.get_ref().1.peer_certificates());
                (Box::new(secured), certificate)
            }
            None => (Box::new(socket), None),
        };
        Ok(Self { io, local, remote, sctp: address.sctp, certificate })
    }

    /// Whether its certificate, if there is one, lets the peer use this name.
    pub fn may_be(&self, host: &str) -> bool {
        self.certificate.as_ref().is_none_or(|certificate| {
            let (parsed, name) =
                (ParsedCertificate::try_from(certificate), ServerName::try_from(host));
            parsed
                .ok()
                .zip(name.ok())
                .is_some_and(|(parsed, name)| verify_server_name(&parsed, &name).is_ok())
        })
    }
}

fn first(chain: Option<&[CertificateDer<'static>]>) -> Option<CertificateDer<'static>> {
    chain?.first().cloned()
}

/// Writes some of `output`, or flushes once it is empty. It can be cancelled without loss.
/// Returns whether there is more to do.
pub async fn write_some(
    writer: &mut (impl AsyncWrite + Unpin),
    output: &mut BytesMut,
    sctp: bool,
) -> io::Result<bool> {
    if output.is_empty() {
        return writer.flush().await.map(|()| false);
    }
    // Over SCTP each write is a message of its own, and peers expect one Diameter message in each.
    let length = output
        .first_chunk()
        .filter(|_| sctp)
        .map(|word| u32::from_be_bytes(*word) as usize & 0xff_ffff);
    match writer.write(length.and_then(|length| output.get(..length)).unwrap_or(output)).await? {
        0 => return Err(io::ErrorKind::WriteZero.into()),
        written => output.advance(written),
    }
    Ok(true)
}

pub async fn bind_sctp(address: SocketAddr) -> io::Result<TcpListener> {
    let socket = sctp_socket(address)?;
    socket.set_reuse_address(true)?;
    socket.bind(&address.into())?;
    socket.listen(128)?;
    TcpListener::from_std(socket.into())
}

fn sctp_socket(address: SocketAddr) -> io::Result<Socket> {
    let socket =
        Socket::new(Domain::for_address(address), Type::STREAM, Some(Protocol::from(IPPROTO_SCTP)));
    let socket =
        socket.map_err(|error| io::Error::other(format!("this kernel offers no SCTP: {error}")))?;
    socket.set_nonblocking(true).map(|()| socket)
}
