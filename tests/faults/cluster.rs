//! Nodes as processes. Each has a loopback address of its own, and so keeps its ports.

use std::{
    cell::RefCell,
    fs::File,
    net::{Ipv4Addr, SocketAddr},
    path::PathBuf,
    process::{Child, Command},
    time::Duration,
};

use regent::diameter::{Client, ClientOptions};
use serde_json::Value;
use tokio::time::timeout;

use crate::until;

/// How long a client waits for a node that may be dead.
pub const ANSWER_TIMEOUT: Duration = Duration::from_secs(3);

pub struct Cluster {
    pub directory: tempfile::TempDir,
    pub flags: Vec<String>,
    /// A command that starts the node, such as `prlimit`.
    pub wrapper: Vec<String>,
    network: [u8; 2],
    children: Vec<RefCell<Option<Child>>>,
    http: reqwest::Client,
}

impl Cluster {
    /// On SQLite, unless `flags` name a database.
    pub fn new(size: usize, flags: &[&str]) -> Self {
        Self {
            directory: tempfile::tempdir().unwrap(),
            flags: flags.iter().map(ToString::to_string).collect(),
            wrapper: vec!["env".into()],
            network: [rand::random_range(1..255), rand::random()],
            children: (0..size).map(|_| RefCell::default()).collect(),
            http: reqwest::Client::builder().no_proxy().tls_certs_only([]).build().unwrap(),
        }
    }

    pub fn size(&self) -> usize {
        self.children.len()
    }

    pub fn address(&self, node: usize, port: u16) -> SocketAddr {
        (Ipv4Addr::new(127, self.network[0], self.network[1], node as u8 + 1), port).into()
    }

    pub fn data(&self) -> PathBuf {
        self.directory.path().join("data")
    }

    pub fn log(&self, node: usize) -> PathBuf {
        self.directory.path().join(format!("{node}.log"))
    }

    pub fn spawn(&self, node: usize) {
        let listeners = [("http", 8080), ("diameter", 3868), ("registrar", 5060), ("broker", 5070)];
        let binary = std::env::var("REGENT_BINARY").ok();
        let mut command = Command::new(&self.wrapper[0]);
        command.args(&self.wrapper[1..]).args([
            binary.as_deref().unwrap_or(env!("CARGO_BIN_EXE_regent")),
            "serve",
            "--admin-token=t",
        ]);
        command
            .args(listeners.map(|(name, port)| format!("--{name}={}", self.address(node, port))));
        command.arg("--data-dir").arg(self.data()).arg(format!("--secret-key={}", "7".repeat(64)));
        let log = File::options().create(true).append(true).open(self.log(node)).unwrap();
        *self.children[node].borrow_mut() =
            Some(command.args(&self.flags).stderr(log).spawn().unwrap());
    }

    pub async fn ready(&self, node: usize) {
        until(async || {
            let ended = self.ended(node);
            assert!(ended.is_none(), "{}", std::fs::read_to_string(self.log(node)).unwrap());
            self.status(node, "GET", "/readyz", "").await == Some(200)
        })
        .await;
    }

    /// All at the same moment.
    pub async fn start(&self) {
        (0..self.size()).for_each(|node| self.spawn(node));
        for node in 0..self.size() {
            self.ready(node).await;
        }
    }

    /// Whether it ended well, if it has ended.
    pub fn ended(&self, node: usize) -> Option<bool> {
        Some(self.children[node].borrow_mut().as_mut()?.try_wait().unwrap()?.success())
    }

    pub fn is_running(&self, node: usize) -> bool {
        self.children[node].borrow().is_some()
    }

    pub fn kill(&self, node: usize) {
        if let Some(mut child) = self.children[node].take() {
            child.kill().unwrap();
            child.wait().unwrap();
        }
    }

    pub fn pid(&self, node: usize) -> u32 {
        self.children[node].borrow().as_ref().unwrap().id()
    }

    pub fn signal(&self, node: usize, name: &str) {
        let command = format!("kill -{name} {}", self.pid(node));
        assert!(Command::new("sh").args(["-c", &command]).status().unwrap().success());
    }

    /// `None` if no answer came.
    pub async fn rest(
        &self,
        node: usize,
        method: &str,
        path: &str,
        body: &str,
    ) -> Option<(u16, String)> {
        self.rest_within(ANSWER_TIMEOUT, node, (method, path), body).await
    }

    pub async fn rest_within(
        &self,
        patience: Duration,
        node: usize,
        (method, path): (&str, &str),
        body: &str,
    ) -> Option<(u16, String)> {
        let url = format!("http://{}{path}", self.address(node, 8080));
        let request =
            self.http.request(method.parse().unwrap(), url).bearer_auth("t").timeout(patience);
        let response = request.body(body.to_owned()).send().await.ok()?;
        Some((response.status().as_u16(), response.text().await.ok()?))
    }

    pub async fn status(&self, node: usize, method: &str, path: &str, body: &str) -> Option<u16> {
        Some(self.rest(node, method, path, body).await?.0)
    }

    pub async fn get(&self, node: usize, path: &str) -> Option<Value> {
        let answer = self.rest(node, "GET", path, "").await.filter(|(status, _)| *status == 200);
        answer?.1.parse().ok()
    }

    pub async fn apply(&self, document: &str) {
        let answer = self
            .rest_within(20 * ANSWER_TIMEOUT, 0, ("POST", "/v1/apply"), document)
            .await
            .unwrap();
        assert_eq!(answer.0, 200, "{}", answer.1);
    }

    pub async fn diameter(&self, node: usize, peer: &str) -> Option<Client> {
        let (uri, host) =
            (format!("aaa://{}", self.address(node, 3868)), format!("{peer}.ims.example.org"));
        let options = ClientOptions::new(&uri, &host, "ims.example.org");
        timeout(ANSWER_TIMEOUT, Client::connect(&options)).await.ok()?.ok()
    }
}

impl Drop for Cluster {
    fn drop(&mut self) {
        (0..self.size()).for_each(|node| self.kill(node));
        if std::thread::panicking() {
            self.directory.disable_cleanup(true);
            eprintln!("the logs are in {}", self.directory.path().display());
        }
    }
}
