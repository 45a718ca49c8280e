//! The receiver of the webhook `crm`.

use axum::{Router, body::Bytes, http::HeaderMap, http::Uri, response::Response};
use base64::{Engine, prelude::BASE64_STANDARD};
use hmac::{Hmac, KeyInit, Mac};
use serde_json::Value;
use tokio::{
    net::TcpListener,
    sync::{mpsc, oneshot},
};

use super::{Lab, within};

pub const HOOK: &str = "/v1/webhooks/crm";
pub const KEY: &[u8] = b"thirty bytes known to the crm.";

pub fn secret() -> String {
    format!("whsec_{}", BASE64_STANDARD.encode(KEY))
}

pub struct Receiver {
    pub url: String,
    pub posts: mpsc::UnboundedReceiver<Post>,
}

/// A request that waits for its answer.
pub struct Post {
    uri: Uri,
    headers: HeaderMap,
    pub body: Bytes,
    answer: oneshot::Sender<Response>,
}

impl Receiver {
    pub async fn new(lab: &Lab, topics: &str) -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
        let url = format!("http://{}/hook", listener.local_addr().unwrap());
        let (sender, posts) = mpsc::unbounded_channel();
        let routes = Router::new().fallback(move |uri: Uri, headers: HeaderMap, body: Bytes| {
            let (answer, answered) = oneshot::channel();
            sender.send(Post { uri, headers, body, answer }).ok();
            async { answered.await.unwrap_or_else(|_| response(500, &[])) }
        });
        tokio::spawn(axum::serve(listener, routes).into_future());
        let hook = format!("{{id: crm, url: '{url}', secret: '{}', events: [{topics}]}}", secret());
        assert_eq!(lab.send("PUT", HOOK, &[], hook).await.status, 201);
        Self { url, posts }
    }

    /// The next request, whose signature is checked.
    pub async fn next(&mut self) -> Post {
        let post = within(self.posts.recv()).await.unwrap();
        let mut mac = Hmac::<sha2::Sha256>::new_from_slice(KEY).unwrap();
        mac.update(format!("{}.{}.", post.id(), post.time()).as_bytes());
        mac.update(&post.body);
        let signature = format!("v1,{}", BASE64_STANDARD.encode(mac.finalize().into_bytes()));
        assert_eq!(post.headers["webhook-signature"], signature);
        assert_eq!(post.headers["content-type"], "application/json");
        assert_eq!(post.uri, "/hook");
        post
    }

    pub async fn accept(&mut self) -> Value {
        self.next().await.answer(204, &[])
    }
}

impl Post {
    pub fn id(&self) -> String {
        self.headers["webhook-id"].to_str().unwrap().into()
    }

    pub fn time(&self) -> i64 {
        self.headers["webhook-timestamp"].to_str().unwrap().parse().unwrap()
    }

    /// Returns the event.
    pub fn answer(self, status: u16, headers: &[(&str, &str)]) -> Value {
        self.answer.send(response(status, headers)).ok();
        serde_json::from_slice(&self.body).unwrap()
    }
}

fn response(status: u16, headers: &[(&str, &str)]) -> Response {
    let start = Response::builder().status(status).header("connection", "close");
    let head = headers.iter().fold(start, |head, (name, value)| head.header(*name, *value));
    head.body(Default::default()).unwrap()
}
