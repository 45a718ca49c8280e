//! Sh and Cx on the one Diameter node.

use std::{sync::Arc, time::Duration};

use futures_util::FutureExt;
use tokio::net::TcpListener;
use tokio_util::sync::DropGuard;

use crate::{
    diameter::{
        Message, Origin,
        dictionary::{APPLICATION_CX, APPLICATION_SH},
        peer::{
            dialler::Dialler,
            server::{Application, Remote, Server},
            transport::Kind,
        },
    },
    hss::{cx::Cx, sh::Sh},
    node::settings::Flags,
    runtime::{tasks::Tasks, tls::Tls},
    store::Store,
};

pub struct Applications {
    pub sh: Arc<Sh>,
    pub cx: Cx,
    store: Arc<Store>,
    server: Arc<Server>,
}

impl Application for Applications {
    async fn serve(&self, connected_host: &str, request: &Message) -> (Message, Option<DropGuard>) {
        match request.application {
            APPLICATION_CX => self.cx.serve(connected_host, request).boxed().await,
            _ => self.sh.serve(connected_host, request).await,
        }
    }
}

impl Applications {
    pub fn server(store: &Arc<Store>, host: &str, flags: &Flags) -> Arc<Server> {
        let origin = Origin::new(host, flags.domain.as_str(), &[APPLICATION_SH, APPLICATION_CX]);
        let (observer, store) = (store.observer().clone(), store.clone());
        let admission = move |host: &str, Remote { address, tls, dialled }| {
            store.catalog().admit(host, (!dialled).then_some(address), tls)
        };
        Server::new(origin, Box::new(admission), flags.diameter_backlog as usize, observer)
    }

    pub fn new(store: &Arc<Store>, server: &Arc<Server>, flags: &Flags) -> Arc<Self> {
        let (store, server) = (store.clone(), server.clone());
        let lifetime = Duration::from_secs(flags.pnr_lifetime.into());
        Arc::new(Self {
            sh: Sh::new(store.clone(), server.clone(), lifetime, flags.broker_hss.clone()),
            cx: Cx {
                store: store.clone(),
                server: server.clone(),
                lifetime,
                answer_timeout: flags.cx_timeout,
            },
            store,
            server,
        })
    }

    /// Accepts peers, and dials those that the catalog says to.
    pub fn start(
        self: &Arc<Self>,
        listeners: Vec<(TcpListener, Kind)>,
        tls: Option<Tls>,
        tasks: &Tasks,
    ) {
        for (listener, kind) in listeners {
            self.server.listen(listener, kind, self.clone(), tasks);
        }
        let mut dialler = Dialler::new(self.server.clone(), self.clone(), tls, tasks.clone());
        let mut catalogs = self.store.catalogs();
        catalogs.mark_changed();
        tasks.spawn(async move {
            while catalogs.changed().await.is_ok() {
                let catalog = catalogs.borrow_and_update().clone();
                let dialled = catalog.peers().filter(|peer| peer.connect);
                let addresses = dialled.filter_map(|peer| {
                    Some((peer.diameter_host.as_ref()?.to_string(), peer.diameter_uri.clone()?))
                });
                dialler.keep(addresses.collect());
            }
        });
    }
}
