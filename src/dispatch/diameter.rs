//! Sh, Cx and S6a on the one Diameter node.

use std::sync::Arc;

use futures_util::FutureExt;
use tokio::{net::TcpListener, sync::watch};
use tokio_util::sync::DropGuard;

use crate::{
    diameter::{
        Message,
        dictionary::{APPLICATION_CX, APPLICATION_S6A},
        peer::{
            dialler::Dialler,
            server::{Application, Server},
            transport::Kind,
        },
    },
    hss::{cx::Cx, s6a::S6a, sh::Sh},
    model::catalog::Catalog,
    runtime::{tasks::Tasks, tls::Tls},
};

pub struct Applications {
    pub sh: Arc<Sh>,
    pub cx: Cx,
    pub s6a: S6a,
    pub server: Arc<Server>,
}

impl Application for Applications {
    async fn serve(&self, connected_host: &str, request: &Message) -> (Message, Option<DropGuard>) {
        match request.application {
            APPLICATION_CX => self.cx.serve(connected_host, request).boxed().await,
            APPLICATION_S6A => self.s6a.serve(connected_host, request).boxed().await,
            _ => self.sh.serve(connected_host, request).await,
        }
    }
}

impl Applications {
    /// Accepts peers, and dials those that the catalog says to.
    pub fn start(
        self: &Arc<Self>,
        listeners: Vec<(TcpListener, Kind)>,
        tls: Option<Tls>,
        mut catalogs: watch::Receiver<Arc<Catalog>>,
        tasks: &Tasks,
    ) {
        for (listener, kind) in listeners {
            self.server.listen(listener, kind, self.clone(), tasks);
        }
        let mut dialler = Dialler::new(self.server.clone(), self.clone(), tls, tasks.clone());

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
