//! The sockets of a node, bound before anything else is done.

use std::{io, net::SocketAddr};

use tokio::net::TcpListener;

use super::settings::{Flags, Listen};
use crate::{
    Error,
    diameter::peer::transport::{Kind, bind_sctp},
    model::role::Role,
    runtime::tls::Tls,
    sip,
};

pub struct Listeners {
    pub http: Option<TcpListener>,
    pub https: Option<TcpListener>,
    pub diameter: Vec<(TcpListener, Kind)>,
    pub sip: Vec<(Role, sip::Sockets)>,
    pub tls: Option<Tls>,
    /// By the name of the flag.
    pub addresses: Vec<(&'static str, SocketAddr)>,
}

impl Listeners {
    pub async fn bind(flags: &Flags) -> Result<Self, Error> {
        let needs_certificate =
            [flags.https, flags.diameter_tls, flags.registrar_tls, flags.broker_tls]
                .iter()
                .any(|on| on.0.is_some());
        if needs_certificate && !flags.tls.has_certificate() {
            return Err(Error::new("a listener for TLS needs --tls-cert and --tls-key"));
        }
        let mut listeners = Self {
            http: None,
            https: None,
            diameter: Vec::new(),
            sip: Vec::new(),
            tls: flags.tls.load()?,
            addresses: Vec::new(),
        };
        listeners.http = listeners.one("http", flags.http, TcpListener::bind, |tcp| tcp).await?;
        listeners.https = listeners.one("https", flags.https, TcpListener::bind, |tcp| tcp).await?;
        let tcp = listeners.one("diameter", flags.diameter, TcpListener::bind, |tcp| tcp).await?;
        let secure =
            listeners.one("diameter-tls", flags.diameter_tls, TcpListener::bind, |tcp| tcp).await?;
        let sctp =
            listeners.one("diameter-sctp", flags.diameter_sctp, bind_sctp, |sctp| sctp).await?;
        for (port, plain, (name, tls)) in [
            (Role::Registrar, flags.registrar, ("registrar-tls", flags.registrar_tls)),
            (Role::Broker, flags.broker, ("broker-tls", flags.broker_tls)),
        ] {
            let sockets =
                listeners.one(port.name(), plain, sip::bind, |sockets| &sockets.tcp).await?;
            match (sockets, listeners.one(name, tls, TcpListener::bind, |tcp| tcp).await?) {
                (Some(mut sockets), tls) => {
                    sockets.tls = tls;
                    listeners.sip.push((port, sockets));
                }
                (None, Some(_)) => {
                    return Err(Error::new(format!("--{name} needs --{} too", port.name())));
                }
                (None, None) => {}
            }
        }
        let all = [
            tcp.zip(Some(Kind::Tcp)),
            secure.zip(listeners.tls.clone().map(Kind::Tls)),
            sctp.zip(Some(Kind::Sctp)),
        ];
        listeners.diameter.extend(all.into_iter().flatten());
        Ok(listeners)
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
