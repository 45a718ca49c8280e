//! The connections of REST, with or without TLS, and how long a client may dawdle on them.

use std::time::Duration;

use axum::{
    Router,
    body::{Body, HttpBody},
    extract::ConnectInfo,
};
use hyper::{Request, body::Incoming, server::conn::http1, service::service_fn};
use hyper_util::rt::{TokioIo, TokioTimer};
use tokio::{net::TcpListener, time::timeout};
use tokio_util::{sync::CancellationToken, task::TaskTracker};
use tower::Service;
use tower_http::timeout::TimeoutBody;

use crate::runtime::{
    tasks::Tasks,
    tls::{Io, Tls},
};

const MAX_CONNECTIONS: usize = 2048;
const MAX_HEAD: usize = 64 << 10;
/// For a handshake, for the whole head of the next request, and for each piece of a body.
const CLIENT_TIMEOUT: Duration = Duration::from_secs(30);

#[derive(Clone, Default)]
pub struct Rest {
    /// Ends streams at once, and each connection after its answer.
    pub stop: CancellationToken,
    connections: TaskTracker,
}

impl Rest {
    pub fn serve(&self, listener: TcpListener, tls: Option<Tls>, router: Router, tasks: &Tasks) {
        let server = self.clone();
        tasks.accept(listener, MAX_CONNECTIONS, move |socket, remote| {
            let (stop, tls, router) = (server.stop.clone(), tls.clone(), router.clone());
            server.connections.track_future(async move {
                let stream: Box<dyn Io> = match tls {
                    None => Box::new(socket),
                    Some(tls) => {
                        match timeout(CLIENT_TIMEOUT, tls.for_anyone().accept(socket)).await {
                            Ok(Ok(stream)) => Box::new(stream),
                            _ => return,
                        }
                    }
                };
                let service = service_fn(|request: Request<Incoming>| {
                    let mut request = request.map(with_timeout);
                    request.extensions_mut().insert(ConnectInfo(remote));
                    router.clone().call(request)
                });
                let mut http = http1::Builder::new();
                http.timer(TokioTimer::new())
                    .header_read_timeout(CLIENT_TIMEOUT)
                    .max_header_size(MAX_HEAD);
                let mut served =
                    std::pin::pin!(http.serve_connection(TokioIo::new(stream), service));
                if stop.run_until_cancelled(&mut served).await.is_none() {
                    served.as_mut().graceful_shutdown();
                    served.await.ok();
                }
            })
        });
    }

    /// Returns when the requests under way are answered.
    pub async fn finish(&self) {
        self.stop.cancel();
        self.connections.close();
        self.connections.wait().await;
    }
}

/// `TimeoutBody` hides that a body is empty, and admission would reserve the largest size for it.
fn with_timeout(body: Incoming) -> Body {
    match body.is_end_stream() {
        true => Body::empty(),
        false => Body::new(TimeoutBody::new(CLIENT_TIMEOUT, body)),
    }
}
