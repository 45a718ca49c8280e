//! The sockets of a node, bound before anything else is done.

use std::{
    io,
    net::{SocketAddr, UdpSocket},
};

use tokio::net::TcpListener;

use super::{
    Error,
    settings::{Flags, Listen},
};
use crate::{
    diameter::{
        tls::Tls,
        transport::{Kind, bind_sctp},
    },
    sip,
};

pub struct Listeners {
    pub http: Option<TcpListener>,
    pub diameter: Vec<(TcpListener, Kind)>,
    pub broker: Option<(UdpSocket, TcpListener)>,
    pub tls: Option<Tls>,
    /// By the name of the flag.
    pub addresses: Vec<(&'static str, SocketAddr)>,
}

impl Listeners {
    pub async fn bind(flags: &Flags) -> Result<Self, Error> {
        let tls = flags
            .tls
            .paths()?
            .map(|[certificate, key, authorities]| Tls::load(certificate, key, authorities));
        let tls = tls.transpose().map_err(Error::new)?;
        let mut own =
            Self { http: None, diameter: Vec::new(), broker: None, tls, addresses: Vec::new() };
        own.http = own.one("http", flags.http, TcpListener::bind, |tcp| tcp).await?;
        let tcp = own.one("diameter", flags.diameter, TcpListener::bind, |tcp| tcp).await?;
        let secure =
            own.one("diameter-tls", flags.diameter_tls, TcpListener::bind, |tcp| tcp).await?;
        let sctp = own.one("diameter-sctp", flags.diameter_sctp, bind_sctp, |sctp| sctp).await?;
        own.broker = own.one("broker", flags.broker, sip::bind, |(_, tcp)| tcp).await?;
        if secure.is_some() && own.tls.is_none() {
            return Err(Error::new("--diameter-tls needs --tls-cert, --tls-key and --tls-ca"));
        }
        let all = [
            tcp.zip(Some(Kind::Tcp)),
            secure.zip(own.tls.clone().map(Kind::Tls)),
            sctp.zip(Some(Kind::Sctp)),
        ];
        own.diameter.extend(all.into_iter().flatten());
        Ok(own)
    }

    async fn one<T>(
        &mut self,
        flag: &'static str,
        Listen(address): Listen,
        bind: impl AsyncFnOnce(SocketAddr) -> io::Result<T>,
        listener: fn(&T) -> &TcpListener,
    ) -> Result<Option<T>, Error> {
        let Some(address) = address else { return Ok(None) };
        let failed = |error| Error::new(format!("cannot listen on {address} (--{flag}): {error}"));
        let bound = bind(address).await.map_err(failed)?;
        self.addresses.push((flag, listener(&bound).local_addr().map_err(failed)?));
        Ok(Some(bound))
    }
}
