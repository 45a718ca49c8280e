//! Starting and stopping a node.

mod applications;
mod couriers;
pub(crate) mod data_dir;
mod dispatch;
mod https;
mod listeners;
mod policy;
pub(crate) mod settings;

use std::{io, net::SocketAddr, path::Path, sync::Arc, time::Duration};

use axum::serve::ListenerExt;
use tokio::{net::TcpListener, sync::mpsc, task::JoinHandle, time::timeout};
use tokio_util::sync::CancellationToken;

use self::{
    applications::Applications,
    couriers::Couriers,
    dispatch::Port,
    https::Https,
    listeners::Listeners,
    settings::{Flags, Settings},
};
use crate::{
    api, console, cx,
    diameter::server::Server,
    model::{
        change::{Cause, Reactor},
        document::Document,
        registration::Source,
    },
    reg_event::{self, RegEvent},
    registration::{Authenticator, Policy, Registrations, Supervisor},
    sh::{self, Sh},
    sip::{Endpoint, Locator, Observed, Setup, Sockets},
    store::{self, Location, Provision, Store},
    tasks::Tasks,
    turns::Turns,
};

/// How long peers and REST clients get to finish when the node stops.
const GRACE: Duration = Duration::from_secs(2);

/// What went wrong, in one line for an operator.
#[derive(Debug, thiserror::Error)]
#[error("{0}")]
pub struct Error(String);

impl Error {
    pub(crate) fn new(message: impl ToString) -> Self {
        Self(message.to_string().replace(char::is_control, " "))
    }
}

/// A running node. Dropping it ends it abruptly, which loses nothing that was acknowledged.
pub struct Node {
    store: Arc<Store>,
    server: Arc<Server>,
    tasks: Tasks,
    rest: Vec<JoinHandle<io::Result<()>>>,
    stop_rest: CancellationToken,
    pub(crate) addresses: Vec<(&'static str, SocketAddr)>,
    admin_token: String,
}

impl Node {
    /// Returns when the node is ready. It runs on the caller's tokio runtime.
    pub async fn start(Settings(flags): Settings) -> Result<Self, Error> {
        // Ports and the document come first, so that a failed start leaves nothing behind.
        let Listeners { http, https, diameter, sip, tls, addresses } =
            Listeners::bind(&flags).await?;
        let document =
            flags.apply.as_deref().map(|path| Ok((path, read_document(path)?))).transpose()?;
        let admin_token =
            data_dir::secret(&flags.data_dir, data_dir::ADMIN_TOKEN, flags.admin_token.as_deref())?
                .text;
        if admin_token.is_empty() || !admin_token.bytes().all(|b| b.is_ascii_graphic()) {
            return Err(Error::new("the admin token must be printable ASCII, without spaces"));
        }
        let (store, lanes, policy) = open_store(&flags, &addresses).await?;
        if let Some((path, document)) = document
            && let Err(error) = apply(&store, document, flags.whole_request_uri).await
        {
            store.close().await;
            return Err(Error::new(format!("{}: {error}", path.display())));
        }

        let host = flags
            .origin_host
            .as_ref()
            .map_or_else(|| format!("hss.{}", flags.domain), ToString::to_string);
        let server = Applications::server(&store, &host, &flags);
        let (tasks, stop_rest) = (Tasks::default(), CancellationToken::new());
        let mut node =
            Self { store, server, tasks, rest: Vec::new(), stop_rest, addresses, admin_token };
        let applications = Applications::new(&node.store, &node.server, &flags);
        applications.start(diameter, tls.clone(), &node.tasks);
        let sh = applications.sh.clone();
        let https =
            https.zip(tls.clone()).map(|(tcp, tls)| Https::new(tcp, tls.for_anyone, &node.tasks));
        let https = https.transpose().map_err(Error::new)?;
        let setup = Setup { tls, locator: Arc::new(Locator::new(flags.dns)), ..Setup::default() };
        let ports = sip.into_iter().map(|(port, sockets)| {
            Ok((port, node.serve_sip(port, sockets, setup.clone(), &flags, (&policy, &sh))?))
        });
        let ports = ports.collect::<io::Result<_>>().map_err(Error::new)?;
        node.rest = node.serve_rest(http, https, &policy);
        node.tasks.spawn(Arc::new(Couriers { applications, ports }).run(
            node.store.clone(),
            lanes,
            node.tasks.clone(),
        ));
        node.tasks.spawn(node.store.clone().run_timers());
        node.tasks.spawn(node.store.clone().run_reviews());
        Ok(node)
    }

    /// Where a listener is, by the name of its flag, such as `http` or `diameter-tls`.
    /// `None` when it is off.
    pub fn address(&self, listener: &str) -> Option<SocketAddr> {
        self.addresses.iter().find_map(|(name, address)| (*name == listener).then_some(*address))
    }

    /// The bearer token for REST.
    pub fn admin_token(&self) -> &str {
        &self.admin_token
    }

    /// Takes leave of the Diameter peers, and returns when ports and database are free.
    pub async fn stop(mut self) {
        self.stop_rest.cancel();
        let rest = std::mem::take(&mut self.rest);
        let parted = async {
            self.server.disconnect().await;
            futures_util::future::join_all(rest).await;
        };
        timeout(GRACE, parted).await.ok();
        self.tasks.stop().await;
        // A database that hangs must not hold up the end.
        timeout(GRACE, self.store.close()).await.ok();
    }

    fn serve_sip(
        &self,
        port: Source,
        sockets: Sockets,
        setup: Setup,
        flags: &Flags,
        (policy, sh): (&Arc<Policy>, &Arc<Sh>),
    ) -> io::Result<Arc<Port>> {
        let (store, is_registrar) = (&self.store, port == Source::Registrar);
        let advertised =
            if is_registrar { &flags.registrar_advertise } else { &flags.broker_advertise };
        let observed = Observed {
            observer: store.observer().clone(),
            is_broker: !is_registrar,
            sibling: self.address(if is_registrar { "broker" } else { "registrar" }),
            waiting: store.observer().metrics.queue(port.name()),
        };
        let (endpoint, incoming) = Endpoint::start(
            sockets,
            Setup { advertised: advertised.clone(), observed, ..setup },
            &self.tasks,
        )?;
        let services = Arc::new(Port {
            registrations: Registrations::new(
                store.clone(),
                endpoint.clone(),
                policy.clone(),
                self.tasks.clone(),
            ),
            reg_event: RegEvent {
                port,
                store: store.clone(),
                endpoint,
                min_expires: flags.min_expires,
            },
            sh: sh.clone(),
            authenticator: is_registrar.then(|| {
                Authenticator::new(store.clone(), &policy.domain, flags.digest_algorithms.clone())
            }),
            turns: Turns::default(),
        });
        self.tasks.spawn(services.clone().serve(incoming, self.tasks.clone()));
        Ok(services)
    }

    fn serve_rest(
        &self,
        http: Option<TcpListener>,
        https: Option<Https>,
        policy: &Policy,
    ) -> Vec<JoinHandle<io::Result<()>>> {
        let router = api::router(api::Api {
            store: self.store.clone(),
            admin_token: self.admin_token.clone(),
            domain: policy.domain.clone(),
            whole_request_uri: policy.whole_request_uri,
            registrar_uri: policy.registrar_uri.clone(),
            patches: Turns::default(),
            tasks: self.tasks.clone(),
            stop: self.stop_rest.clone(),
            diameter: self.server.clone(),
            address: self.address("http").or(self.address("https")),
        });
        let router =
            router.merge(console::router()).into_make_service_with_connect_info::<SocketAddr>();
        let stop = || self.stop_rest.clone().cancelled_owned();
        let plain = http.map(|own| {
            axum::serve(own, router.clone()).with_graceful_shutdown(stop()).into_future()
        });
        // axum gives the address of a client only through a listener of its own.
        let secure = https.map(|own| {
            axum::serve(own.tap_io(|_| {}), router).with_graceful_shutdown(stop()).into_future()
        });
        plain.map(tokio::spawn).into_iter().chain(secure.map(tokio::spawn)).collect()
    }
}

impl Drop for Node {
    fn drop(&mut self) {
        self.stop_rest.cancel();
        self.tasks.cancel();
    }
}

impl std::fmt::Debug for Node {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Node").field("addresses", &self.addresses).finish_non_exhaustive()
    }
}

fn read_document(path: &Path) -> Result<Document, Error> {
    let bytes = std::fs::read(path)
        .map_err(|error| Error::new(format!("cannot read {}: {error}", path.display())))?;
    api::reader::read(&bytes).map_err(|error| Error::new(format!("{}: {error}", path.display())))
}

async fn apply(
    store: &Store,
    document: Document,
    whole_request_uri: bool,
) -> Result<(), store::Error> {
    let warnings = document.warnings(whole_request_uri);
    let report =
        store.provision(&Provision::new(document, Cause::Operator { token: None })).await?;
    warnings
        .iter()
        .chain(&report.warnings)
        .for_each(|warning| tracing::warn!("{}: {}", warning.field, warning.detail));
    tracing::info!("document applied: {report}");
    Ok(())
}

async fn open_store(
    flags: &Flags,
    addresses: &[(&str, SocketAddr)],
) -> Result<(Arc<Store>, mpsc::UnboundedReceiver<String>, Arc<Policy>), Error> {
    let location = match &flags.database {
        Some(url) => Location::parse(url).map_err(Error::new)?,
        None => {
            data_dir::create(&flags.data_dir)?;
            Location::Sqlite(flags.data_dir.join(data_dir::DATABASE))
        }
    };
    let secret =
        data_dir::secret(&flags.data_dir, data_dir::SECRET_KEY, flags.secret_key.as_deref())?;
    let mut key = [0; 32];
    hex::decode_to_slice(&secret.text, &mut key)
        .map_err(|_| Error::new("the secret key is not 64 hexadecimal digits"))?;
    let policy = Arc::new(policy::of(flags, addresses, &key));
    // The supervisors come first, since they can end registrations that the others must report.
    let reactors: Vec<Box<dyn Reactor>> = vec![
        Box::new(cx::Supervisor),
        Box::new(Supervisor(policy.clone())),
        Box::new(sh::Departure),
        Box::new(reg_event::Notifier { domain: policy.domain.clone() }),
        Box::new(reg_event::Follower),
        Box::new(sh::Notifier),
    ];
    let opened =
        Store::open(location.clone(), &key, u64::from(flags.cache_size) << 20, reactors).await;
    opened.map(|(store, lanes)| (store, lanes, policy)).map_err(|error| {
        // A key that was made for nothing would be mistaken for the lost one.
        if let (store::Error::WrongKey, Some(made)) = (&error, secret.made) {
            std::fs::remove_file(made).ok();
        }
        Error::new(format!("cannot open the database {location}: {error}"))
    })
}
