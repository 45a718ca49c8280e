//! Starting and stopping a node.

pub(crate) mod data_dir;
mod listeners;
mod policy;
pub(crate) mod settings;

use std::{io, net::SocketAddr, path::Path, sync::Arc, time::Duration};

use tokio::{
    sync::mpsc,
    time::{sleep, timeout},
};

use self::{
    listeners::Listeners,
    settings::{Flags, Settings},
};
use crate::{
    Error, api,
    api::http::server::Rest,
    call::{Calls, Sessions},
    console,
    diameter::peer::server::Server,
    dispatch::{deliveries::Couriers, diameter::Applications, sip::Port},
    hss::{cx, sh, sh::Sh},
    ims::{
        auth::Authenticator, fan_out::supervisor::Supervisor, reg_event, reg_event::RegEvent,
        registrations::Registrations,
    },
    model::{
        catalog::document::Document,
        change::{Cause, Reactor},
        role::Source,
        text,
    },
    runtime::{keyed_lock::Turns, tasks::Tasks},
    service::policy::Policy,
    sip::{Backlog, Endpoint, Locator, Observed, Setup, Sockets},
    store,
    store::{Lane, Location, Provision, Store},
};

/// How long peers and REST clients get to finish when the node stops.
const GRACE: Duration = Duration::from_secs(2);

/// How long fan-outs get before that. What is still owed then goes out after the next start.
const DRAIN: Duration = Duration::from_secs(5);

/// A running node. Dropping it ends it abruptly, which loses nothing that was acknowledged.
pub struct Node {
    store: Arc<Store>,
    server: Arc<Server>,
    tasks: Tasks,
    rest: Rest,
    sip: Arc<Backlog>,
    calls: Arc<Calls>,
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

        if let Some(id) =
            flags.transit_profile.as_ref().filter(|id| store.catalog().profile(id).is_none())
        {
            tracing::warn!("--transit-profile: there is no service profile {id} yet");
        }
        let host = flags
            .origin_host
            .as_ref()
            .map_or_else(|| format!("hss.{}", flags.domain), ToString::to_string);
        let server = Applications::server(&store, &host, &flags);
        let (tasks, rest) = Default::default();
        let backlog = Arc::new(Backlog::new(flags.sip_backlog as usize));
        let calls = Calls::start(store.clone(), &tasks);
        let node = Self {
            store,
            server,
            tasks,
            rest,
            sip: backlog.clone(),
            calls,
            addresses,
            admin_token,
        };
        let applications = Applications::new(&node.store, &node.server, &flags);
        applications.start(diameter, tls.clone(), &node.tasks);
        let sh = applications.sh.clone();
        node.announce(sip.iter().map(|(port, _)| port.route()).collect());
        let router = node.router(&policy, &flags);
        let https = https.zip(tls.clone().map(|tls| Some(tls.for_anyone)));
        for (listener, acceptor) in http.zip(Some(None)).into_iter().chain(https) {
            node.rest.serve(listener, acceptor, router.clone(), &node.tasks);
        }
        let setup =
            Setup { tls, locator: Arc::new(Locator::new(flags.dns)), backlog, ..Setup::default() };
        let ports = sip.into_iter().map(|(port, sockets)| {
            Ok((port, node.serve_sip(port, sockets, setup.clone(), &flags, (&policy, &sh))?))
        });
        let ports = ports.collect::<io::Result<_>>().map_err(Error::new)?;
        node.tasks.spawn(Arc::new(Couriers { applications, ports }).run(lanes, node.tasks.clone()));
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

    /// Turns new SIP requests away, and waits a while for those under way and what they cause.
    pub(crate) async fn drain(&self) {
        self.sip.drain();
        let unanswered =
            ["registrar", "broker"].map(|port| self.store.observer().metrics.queue(port));
        let is_sending = || {
            let is_new = |since| self.store.now().since(since) < Duration::from_secs(1);
            self.store.backlog().1.into_values().any(|(_, since)| is_new(since))
        };
        let drained = async {
            while unanswered.iter().any(|count| count.get() > 0) || is_sending() {
                sleep(Duration::from_millis(20)).await;
            }
        };
        timeout(DRAIN, drained).await.ok();
    }

    /// Takes leave of the Diameter peers, and returns when ports and database are free.
    pub async fn stop(self) {
        timeout(GRACE, futures_util::future::join(self.rest.finish(), self.server.disconnect()))
            .await
            .ok();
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
            sessions: Arc::new(Sessions {
                port,
                store: store.clone(),
                endpoint: endpoint.clone(),
                policy: policy.clone(),
                calls: self.calls.clone(),
                tasks: self.tasks.clone(),
            }),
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

    /// Lets other nodes pass this one the deliveries that only it can send.
    fn announce(&self, ports: Vec<&'static str>) {
        let (store, server) = (self.store.clone(), self.server.clone());
        let tell = move |hosts: Vec<String>| {
            store.announce(hosts.into_iter().chain(ports.iter().map(ToString::to_string)).collect())
        };
        tell(Vec::new());
        self.tasks.spawn(async move { server.watch_hosts(tell).await });
    }

    fn router(&self, policy: &Policy, flags: &Flags) -> axum::Router {
        let router = api::router(api::Api {
            store: self.store.clone(),
            admin_token: self.admin_token.clone(),
            domain: policy.domain.clone(),
            whole_request_uri: policy.whole_request_uri,
            registrar_uri: policy.registrar_uri.clone(),
            patches: Turns::default(),
            tasks: self.tasks.clone(),
            stop: self.rest.stop.clone(),
            sip: self.sip.clone(),
            calls: self.calls.clone(),
            room: api::Room::new(flags.rest_backlog),
            diameter: self.server.clone(),
            address: self.address("http").or(self.address("https")),
        });
        router.merge(console::router())
    }
}

impl Drop for Node {
    fn drop(&mut self) {
        self.rest.stop.cancel();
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
    text::reader::read(&bytes).map_err(|error| Error::new(format!("{}: {error}", path.display())))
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
) -> Result<(Arc<Store>, mpsc::UnboundedReceiver<Lane>, Arc<Policy>), Error> {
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
    let opened = Store::open(store::Setup {
        location: location.clone(),
        key,
        cache_bytes: u64::from(flags.cache_size) << 20,
        max_deliveries: flags.max_deliveries,
        log_length: flags.change_log_length,
        call_record_days: flags.call_record_days,
        commit_delay: Duration::from_millis(flags.commit_delay.into()),
        reactors,
    })
    .await;
    opened.map(|(store, lanes)| (store, lanes, policy)).map_err(|error| {
        // A key that was made for nothing would be mistaken for the lost one.
        if let (store::Error::WrongKey, Some(made)) = (&error, secret.made) {
            std::fs::remove_file(made).ok();
        }
        Error::new(format!("cannot open the database {location}: {error}"))
    })
}
