//! The REST API of a running node, as the subcommands use it.

use std::path::{Path, PathBuf};

use percent_encoding::{NON_ALPHANUMERIC, utf8_percent_encode};
use reqwest::{Certificate, Method, RequestBuilder, Response, StatusCode, header};
use serde::de::DeserializeOwned;
use serde_json::Value;

use crate::{
    Error, api,
    model::{identity::Identity, subscriber::Subscriber, text::quoted},
    node::data_dir,
};

#[derive(clap::Args)]
#[command(next_help_heading = "The node")]
pub struct Address {
    /// The node's REST address
    #[arg(long, global = true, env = "REGENT_URL", default_value = "http://127.0.0.1:8080")]
    url: String,
    /// Any token of the node; else REGENT_TOKEN, REGENT_ADMIN_TOKEN or the one in the data directory
    #[arg(long, global = true, visible_alias = "admin-token")]
    token: Option<String>,
    /// The node's data directory
    #[arg(long, global = true, env = "REGENT_DATA_DIR", default_value = "regent-data")]
    data_dir: PathBuf,
    /// The authority that signed the node's certificate, in PEM; those of the system if not given
    #[arg(long, global = true, value_name = "FILE", env = "REGENT_CA_FILE")]
    ca_file: Option<PathBuf>,
}

pub struct Remote {
    client: reqwest::Client,
    url: String,
    token: String,
}

/// Text as one segment of a path.
pub fn segment(text: &str) -> String {
    utf8_percent_encode(text, NON_ALPHANUMERIC).to_string()
}

pub fn unreadable(path: &Path, error: impl std::fmt::Display) -> Error {
    Error::new(format!("cannot read {}: {error}", path.display()))
}

/// `-` is standard input.
pub fn read(path: &Path) -> Result<Vec<u8>, Error> {
    let mut bytes = Vec::new();
    let read = match path == "-" {
        true => std::io::Read::read_to_end(&mut std::io::stdin(), &mut bytes).map(|_| bytes),
        false => std::fs::read(path),
    };
    read.map_err(|error| unreadable(path, error))
}

/// `-` is the next line of standard input.
pub fn secret(given: Option<&str>) -> Result<Option<String>, Error> {
    if given != Some("-") {
        return Ok(given.map(String::from));
    }
    let line = std::io::stdin().lines().next().and_then(Result::ok);
    line.map(Some).ok_or_else(|| Error::new("standard input has too few lines"))
}

/// A file as a body that is not held in memory. `-` is standard input.
pub async fn upload(path: &Path) -> Result<reqwest::Body, Error> {
    let source = if path == "-" { Path::new("/dev/stdin") } else { path };
    if source.is_dir() {
        return Err(unreadable(path, "it is a directory"));
    }
    let file = tokio::fs::File::open(source).await.map_err(|error| unreadable(path, error))?;
    Ok(reqwest::Body::wrap_stream(tokio_util::io::ReaderStream::with_capacity(file, 256 << 10)))
}

impl Address {
    pub fn connect(self) -> Result<Remote, Error> {
        let Self { url, token, data_dir, ca_file } = self;
        let variable = |name| std::env::var(name).ok().filter(|setting| !setting.is_empty());
        let token =
            token.or_else(|| variable("REGENT_TOKEN")).or_else(|| variable("REGENT_ADMIN_TOKEN"));
        let file = data_dir.join(data_dir::ADMIN_TOKEN);
        let token = token.map_or_else(|| data_dir::read(&file), Ok).map_err(|error| {
            Error::new(format!(
                "set REGENT_TOKEN or REGENT_ADMIN_TOKEN, since {} cannot be read: {error}",
                file.display()
            ))
        })?;
        // Neither a proxy named in the environment nor the target of a redirect may see a secret.
        let builder =
            reqwest::Client::builder().no_proxy().redirect(reqwest::redirect::Policy::none());
        let builder = match &ca_file {
            Some(path) => builder.tls_certs_only(
                Certificate::from_pem_bundle(&read(path)?).map_err(|e| unreadable(path, e))?,
            ),
            None if url.starts_with("https:") => builder,
            None => builder.tls_certs_only([]),
        };
        let client = builder
            .connect_timeout(std::time::Duration::from_secs(10))
            .build()
            .map_err(Error::new)?;
        Ok(Remote { client, url: url.trim_end_matches('/').into(), token: token.trim().into() })
    }
}

impl Remote {
    pub fn request(&self, method: Method, path: &str) -> RequestBuilder {
        self.client.request(method, format!("{}{path}", self.url)).bearer_auth(&self.token)
    }

    pub fn get(&self, path: &str) -> RequestBuilder {
        self.request(Method::GET, path)
    }

    /// A refusal is an error, in the node's words. Its warnings go to standard error.
    pub async fn send(&self, request: RequestBuilder) -> Result<Response, Error> {
        let response = request.send().await.map_err(|error| self.failed(error))?;
        for warning in response.headers().get_all(api::WARNING) {
            eprintln!("warning: {}", warning.to_str().unwrap_or_default());
        }
        if response.status().is_success() { Ok(response) } else { Err(refusal(response).await) }
    }

    pub async fn json<T: DeserializeOwned>(&self, request: RequestBuilder) -> Result<T, Error> {
        self.send(request).await?.json().await.map_err(|error| self.failed(error))
    }

    /// Passes on each line of an answer as it arrives.
    pub async fn lines(
        &self,
        mut response: Response,
        mut take: impl FnMut(&str),
    ) -> Result<(), Error> {
        let mut waiting = Vec::new();
        while let Some(piece) = response.chunk().await.map_err(|error| self.failed(error))? {
            waiting.extend_from_slice(&piece);
            let whole = memchr::memrchr(b'\n', &waiting).map_or(0, |last| last + 1);
            String::from_utf8_lossy(waiting.drain(..whole).as_slice()).lines().for_each(&mut take);
        }
        Ok(())
    }

    pub fn failed(&self, error: reqwest::Error) -> Error {
        let causes =
            std::iter::successors(Some(&error as &dyn std::error::Error), |cause| cause.source());
        Error::new(format!("no answer from {}: {}", self.url, causes.last().unwrap_or(&error)))
    }

    /// By its id or any of its names, with its entity tag.
    pub async fn subscriber(&self, name: &str) -> Result<(Subscriber, String), Error> {
        let by_id = |id: &str| self.get(&format!("/v1/subscribers/{}", segment(id)));
        let mut response = by_id(name).send().await.map_err(|error| self.failed(error))?;
        if response.status() == StatusCode::NOT_FOUND {
            let page: Value =
                self.json(self.get("/v1/subscribers").query(&[("name", name)])).await?;
            let id = page.pointer("/items/0/id").and_then(Value::as_str);
            let id = id
                .ok_or_else(|| Error::new(format!("no subscriber is known as {}", quoted(name))))?;
            response = self.send(by_id(id)).await?;
        } else if !response.status().is_success() {
            return Err(refusal(response).await);
        }
        let tag = response
            .headers()
            .get(header::ETAG)
            .and_then(|tag| tag.to_str().ok())
            .unwrap_or("*")
            .to_owned();
        Ok((response.json().await.map_err(|error| self.failed(error))?, tag))
    }

    /// A URI as it is, or else the default identity of the subscriber with this name.
    pub async fn identity(&self, name: &str) -> Result<Identity, Error> {
        if let Ok(uri) = Identity::parse(name) {
            return Ok(uri);
        }
        let all = self.subscriber(name).await?.0.public_identities;
        all.into_iter()
            .min_by_key(|identity| identity.barred)
            .map(|identity| identity.uri)
            .ok_or_else(|| Error::new("it has no identity"))
    }
}

async fn refusal(response: Response) -> Error {
    let status = response.status();
    let problem: Value = response.json().await.unwrap_or_default();
    Error::new(
        problem.get("detail").and_then(Value::as_str).map_or(status.to_string(), String::from),
    )
}
