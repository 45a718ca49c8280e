//! Makes the services from the settings and the parts that they share.

use std::{io, sync::Arc, time::Duration};

use super::{Node, settings::Flags, storage::Shared};
use crate::{
    api,
    call::{Sessions, charging::Rf},
    console,
    diameter::{
        Origin,
        dictionary::APPLICATIONS,
        peer::server::{Remote, Server},
    },
    dispatch::{
        diameter::Diameter,
        sip::{Port, Registrations},
    },
    hss::{cx::Cx, s6a::S6a, sender::Sender, sh::Sh},
    ims::{
        auth::Authenticator, broker::Broker, fan_out::FanOut, reg_event::RegEvent,
        registrar::Registrar,
    },
    model::{role::Role, subscriber::aka::IND_BITS},
    runtime::keyed_lock::KeyedLock,
    sip::{Endpoint, Observed, Setup, Sockets},
};

pub fn diameter(shared: &Shared, flags: &Flags) -> Arc<Diameter> {
    let Shared { store, vault, clock, observer, .. } = shared;
    let host = flags.origin_host.as_ref();
    let host = host.map_or_else(|| format!("hss.{}", flags.domain), ToString::to_string);
    // TS 23.003 19.2: the mobile core's realm is that of IMS, with another first label.
    let in_epc = flags.domain.as_str().strip_prefix("ims.").map(|rest| format!("hss.epc.{rest}"));
    let aliases = flags.diameter_names.iter().map(ToString::to_string).chain(in_epc);
    let origin = Origin::new(&host, flags.domain.as_str(), &APPLICATIONS)
        .with_aliases(aliases)
        .with_accounting();
    let subscribers = store.subscribers.clone();
    let admission = move |host: &str, Remote { address, tls, dialled }| {
        subscribers.catalog().admit(host, (!dialled).then_some(address), tls)
    };
    let server =
        Server::new(origin, Box::new(admission), flags.diameter_backlog as usize, observer.clone());
    let sender = Arc::new(Sender {
        subscribers: store.subscribers.clone(),
        clock: clock.clone(),
        server: server.clone(),
        lifetime: Duration::from_secs(flags.pnr_lifetime.into()),
        answer_timeout: flags.cx_timeout,
    });
    let inds = match &flags.s6a_inds[..] {
        [] => (0..1 << IND_BITS).filter(|ind| *ind != flags.ims_ind).collect(),
        given => given.to_vec(),
    };
    Arc::new(Diameter {
        rf: Rf { sender: sender.clone(), observer: observer.clone(), started_at: clock.now() },
        sh: Sh::new(sender.clone(), observer.clone(), flags.broker_hss.clone()),
        cx: Arc::new(Cx {
            subscribers: store.subscribers.clone(),
            vault: vault.clone(),
            observer: observer.clone(),
            server: server.clone(),
            sender: sender.clone(),
            ind: flags.ims_ind,
            realms: shared.policy.realms.clone(),
        }),
        s6a: Arc::new(S6a {
            subscribers: store.subscribers.clone(),
            vault: vault.clone(),
            observer: observer.clone(),
            sender,
            inds,
        }),
        server,
    })
}

impl Node {
    pub(super) fn serve_sip(
        &self,
        port: Role,
        sockets: Sockets,
        setup: Setup,
        flags: &Flags,
    ) -> io::Result<Arc<Port>> {
        let Shared { store, vault, clock, observer, policy, applications, .. } = &self.shared;
        let (subscribers, tasks) = (&store.subscribers, &self.tasks);
        let (advertised, sibling) = match port {
            Role::Registrar => (flags.registrar_advertise.clone(), Role::Broker),
            Role::Broker => (flags.broker_advertise.clone(), Role::Registrar),
        };
        let observed = Observed {
            observer: observer.clone(),
            is_broker: port == Role::Broker,
            sibling: self.address(sibling.name()),
            waiting: observer.metrics.queue(port.name()),
        };
        let (endpoint, incoming) =
            Endpoint::start(sockets, Setup { advertised, observed, ..setup }, tasks)?;
        let fan_out = Arc::new(FanOut {
            subscribers: subscribers.clone(),
            clock: clock.clone(),
            observer: observer.clone(),
            endpoint: endpoint.clone(),
            policy: policy.clone(),
            applications: applications.clone(),
            tasks: tasks.clone(),
            waiting: Default::default(),
            reports: KeyedLock::default(),
        });
        let registrations = match port {
            Role::Registrar => Registrations::Registrar(Registrar {
                subscribers: subscribers.clone(),
                endpoint: endpoint.clone(),
                policy: policy.clone(),
                tasks: tasks.clone(),
                clock: clock.clone(),
                flows: Arc::default(),
                authenticator: Authenticator::new(
                    subscribers.clone(),
                    vault.clone(),
                    clock.clone(),
                    policy.realms.clone(),
                    flags.digest_algorithms.clone(),
                    flags.ims_ind,
                ),
            }),
            Role::Broker => Registrations::Broker(Broker {
                subscribers: subscribers.clone(),
                endpoint: endpoint.clone(),
                policy: policy.clone(),
                fan_out: fan_out.clone(),
            }),
        };
        let services = Arc::new(Port {
            subscribers: subscribers.clone(),
            registrations,
            fan_out,
            sessions: Arc::new(Sessions {
                port,
                subscribers: subscribers.clone(),
                clock: clock.clone(),
                observer: observer.clone(),
                endpoint: endpoint.clone(),
                policy: policy.clone(),
                calls: self.calls.clone(),
                vault: vault.clone(),
                applications: applications.clone(),
                tasks: tasks.clone(),
            }),
            reg_event: RegEvent {
                port,
                subscribers: subscribers.clone(),
                clock: clock.clone(),
                observer: observer.clone(),
                endpoint,
                policy: policy.clone(),
                min_expires: flags.min_expires,
                answers: Default::default(),
                large_notify_lock: Default::default(),
            },
            sh: self.diameter.sh.clone(),
            locks: KeyedLock::default(),
            lookups: Default::default(),
        });
        self.calls.attach(&services.sessions);
        tasks.spawn(services.clone().serve(incoming, tasks.clone()));
        Ok(services)
    }

    /// Lets other nodes pass this one the deliveries that only it can send.
    pub(super) fn announce(&self, ports: Vec<&'static str>) {
        let (routes, server) = (self.shared.store.routes.clone(), self.diameter.server.clone());
        let tell = move |hosts: Vec<String>| {
            *routes.lock() =
                hosts.into_iter().chain(ports.iter().map(ToString::to_string)).collect();
        };
        tell(Vec::new());
        self.tasks.spawn(async move { server.watch_hosts(tell).await });
    }

    /// Those of REST and of XCAP.
    pub(super) fn routers(&self, flags: &Flags) -> [axum::Router; 2] {
        let Shared { store, vault, clock, observer, policy, webhooks, .. } = &self.shared;
        let api = Arc::new(api::Api {
            subscribers: store.subscribers.clone().into(),
            provisioning: store.provisioning.clone().into(),
            directory: store.directory.clone().into(),
            backups: store.backups.clone().into(),
            change_log: store.change_log.clone().into(),
            call_records: store.call_records.clone().into(),
            health: store.health.clone().into(),
            vault: vault.clone(),
            clock: clock.clone(),
            observer: observer.clone().into(),
            admin_token: self.admin_token.clone(),
            domain: policy.domain.clone(),
            policy: policy.clone().into(),
            whole_request_uri: policy.whole_request_uri,
            registrar_uri: policy.registrar_uri.clone(),
            turns: KeyedLock::default(),
            webhooks: webhooks.clone().into(),
            tasks: self.tasks.clone(),
            stop: self.rest.stop.clone(),
            sip: self.sip.clone(),
            calls: self.calls.clone().into(),
            tls: self.tls.as_ref().map(|(tls, _)| tls.clone()),
            room: api::Room::new(flags.rest_backlog),
            failures: Default::default(),
            diameter: self.diameter.server.clone().into(),
            address: self.address("http").or(self.address("https")),
        });
        [api::router(api.clone()).merge(console::router()), api::xcap_router(api)]
    }
}
