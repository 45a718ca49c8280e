//! A user agent that answers challenges.

use std::{
    net::{Ipv4Addr, Ipv6Addr, SocketAddr},
    sync::Arc,
    time::Duration,
};

use base64::{Engine, prelude::BASE64_STANDARD};
use tokio::{sync::mpsc, time::timeout};

use crate::{
    Error,
    model::{
        identity::{Identity, uri::SipUri},
        subscriber::{
            aka::Sim,
            credentials::{Aka, Key, Secret},
        },
        text::{fingerprint, quoted},
    },
    node::settings::TlsFiles,
    runtime::tasks::Tasks,
    sip,
    sip::{
        Endpoint, Header, Incoming, Locator, Message, Sending, Setup, Status, Target,
        digest::{Algorithm, Parameters},
    },
};

#[derive(clap::Args)]
pub struct Arguments {
    /// The user's SIP or tel URI
    identity: Identity,
    /// The registrar or proxy: HOST:PORT, or a SIP URI such as "sip:host;transport=tcp"
    #[arg(long, env = "REGENT_SIP_SERVER", value_name = "URI", default_value = "127.0.0.1:5060")]
    server: String,
    /// The private identity; user@host of the URI if not given
    #[arg(long, value_name = "NAME")]
    user_name: Option<String>,
    /// For Digest; prefer the variable, since others can see flags
    #[arg(long, env = "REGENT_SIP_PASSWORD", hide_env_values = true)]
    password: Option<String>,
    /// For AKA: K, in hexadecimal
    #[arg(long, env = "REGENT_SIP_K", hide_env_values = true)]
    k: Option<String>,
    /// For AKA: OPc
    #[arg(long, env = "REGENT_SIP_OPC", hide_env_values = true)]
    opc: Option<String>,
    /// For AKA: OP, in place of OPc
    #[arg(long, env = "REGENT_SIP_OP", hide_env_values = true)]
    op: Option<String>,
    /// The seconds to ask for
    #[arg(long, value_name = "SECONDS", default_value_t = 600)]
    expires: u32,
    /// How long to wait for each answer
    #[arg(long, value_name = "SECONDS", default_value_t = 10)]
    timeout: u64,
    #[command(flatten)]
    tls: TlsFiles,
}

pub struct Agent {
    pub expires: u32,
    pub requests: mpsc::Receiver<Incoming>,
    arguments: Arguments,
    keys: Option<(Key, Key)>,
    /// Who we say that we are, when that is not the user.
    other: Option<Identity>,
    endpoint: Arc<Endpoint>,
    server: Target,
    call_id: String,
    cseq: u32,
    /// The 2xx that began the dialog of a subscription.
    dialog: Option<Message>,
}

impl Agent {
    pub async fn start(
        arguments: Arguments,
        other: Option<Identity>,
        tasks: &Tasks,
    ) -> Result<Self, Error> {
        let key = |name: &str, text: &Option<String>| {
            let bytes = |text: &String| hex::decode(text.trim()).ok()?.try_into().ok().map(Secret);
            text.as_ref()
                .map(|text| {
                    bytes(text)
                        .ok_or_else(|| Error::new(format!("--{name} is not 32 hexadecimal digits")))
                })
                .transpose()
        };
        let aka = Aka {
            k: key("k", &arguments.k)?,
            opc: key("opc", &arguments.opc)?,
            op: key("op", &arguments.op)?,
            ..Aka::default()
        };
        let keys = (aka != Aka::default())
            .then(|| aka.keys(None))
            .transpose()
            .map_err(|_| Error::new("AKA needs --k, and one of --opc and --op"))?;
        let (tls, locator) = (arguments.tls.load()?, Arc::new(Locator::default()));
        let uri = if SipUri::parse(&arguments.server).is_ok() {
            arguments.server.clone()
        } else {
            format!("sip:{}", arguments.server)
        };
        let found = locator
            .locate(&uri, tls.is_some())
            .await
            .map_err(|why| Error::new(format!("{uri}: {why}")))?;
        let server =
            found.into_iter().next().ok_or_else(|| Error::new(format!("{uri} has no address")))?;
        let local = match server.flow.address.ip() {
            ip if ip.is_loopback() && ip.is_ipv4() => Ipv4Addr::LOCALHOST.into(),
            ip if ip.is_loopback() => ip,
            ip if ip.is_ipv4() => Ipv4Addr::UNSPECIFIED.into(),
            _ => Ipv6Addr::UNSPECIFIED.into(),
        };
        let sockets = sip::bind(SocketAddr::new(local, 0)).await.map_err(Error::new)?;
        let (endpoint, requests) =
            Endpoint::start(sockets, Setup { tls, locator, ..Setup::default() }, tasks)
                .map_err(Error::new)?;
        Ok(Self {
            expires: arguments.expires,
            requests,
            arguments,
            keys,
            other,
            endpoint,
            server,
            call_id: sip::token(),
            cseq: 0,
            dialog: None,
        })
    }

    /// The instance id is the same each time, so a second run replaces the first's binding.
    pub fn contact(&self) -> String {
        let node: String = fingerprint(&self.user_name()).chars().take(12).collect();
        format!(
            "{};+sip.instance=\"<urn:uuid:00000000-0000-4000-8000-{node}>\"",
            self.endpoint.contact(self.server.flow)
        )
    }

    pub fn is_ours(&self, request: &Message) -> bool {
        request.call_id() == self.call_id
    }

    /// Without a contact it is a query.
    pub async fn register(&mut self, contact: Option<(String, u32)>) -> Result<Message, Error> {
        let uri = format!("sip:{}", self.domain());
        let mut headers = vec![("Supported", "path, gruu".to_owned())];
        headers.extend(contact.iter().map(|(contact, _)| ("Contact", contact.clone())));
        self.transact("REGISTER", &uri, &headers, contact.map(|(_, expires)| expires)).await
    }

    /// Returns the seconds that were granted.
    pub async fn subscribe(&mut self, expires: u32) -> Result<u32, Error> {
        let mut headers = vec![
            ("Event", "reg".to_owned()),
            ("Accept", "application/reginfo+xml".into()),
            ("Contact", self.endpoint.contact(self.server.flow)),
            (
                "P-Asserted-Identity",
                format!("<{}>", self.other.as_ref().unwrap_or(&self.arguments.identity)),
            ),
        ];
        headers.extend(
            self.dialog
                .iter()
                .flat_map(|first| Vec::from_iter(first.list(Header::RecordRoute).map(String::from)))
                .rev()
                .map(|route| ("Route", route)),
        );
        let target = self
            .dialog
            .as_ref()
            .and_then(|first| first.address(Header::Contact))
            .map(|contact| contact.uri.to_owned());
        let answer = self
            .transact(
                "SUBSCRIBE",
                &target.unwrap_or_else(|| self.arguments.identity.to_string()),
                &headers,
                Some(expires),
            )
            .await?;
        let granted = answer.expires(None).unwrap_or(expires);
        self.dialog.get_or_insert(answer);
        Ok(granted)
    }

    /// Follows a 423 and a challenge, and returns the 2xx.
    async fn transact(
        &mut self,
        method: &str,
        uri: &str,
        headers: &[(&str, String)],
        mut expires: Option<u32>,
    ) -> Result<Message, Error> {
        // An IMS phone says who it is before it is asked (TS 24.229 5.1.1.2.2).
        let introduction = format!(
            "Digest username=\"{}\", realm=\"{}\", uri=\"{uri}\", nonce=\"\", response=\"\"",
            self.user_name(),
            self.domain()
        );
        let first = (self.keys.is_some() && method == "REGISTER")
            .then_some(("Authorization", introduction));
        let (mut credentials, mut challenges) = (first.clone(), 0);
        loop {
            self.cseq += 1;
            let user = &self.arguments.identity;
            let to = self
                .dialog
                .as_ref()
                .and_then(|first| first.header(Header::To).map(String::from))
                .unwrap_or_else(|| format!("<{user}>"));
            let request = Message::request_named(method, uri)
                .map_err(Error::new)?
                .with(
                    Header::From,
                    format!(
                        "<{}>;tag={}",
                        self.other.as_ref().unwrap_or(user),
                        fingerprint(&self.call_id)
                    ),
                )
                .with(Header::To, &to)
                .with(Header::CallId, &self.call_id)
                .with(Header::CSeq, format!("{} {method}", self.cseq))
                .with_all(headers)
                .with_all(&Vec::from_iter(
                    expires
                        .map(|seconds| ("Expires", seconds.to_string()))
                        .into_iter()
                        .chain(credentials),
                ))
                .with_body(&[]);
            let (time_limit, sending) =
                (Duration::from_secs(self.arguments.timeout), Sending::default());
            let silent = |why: String| {
                Error::new(format!("no answer from {}: {why}", self.arguments.server))
            };
            let answer =
                timeout(time_limit, self.endpoint.request(request, &self.server, &sending)).await;
            let answer = answer
                .map_err(|_| silent("it is silent".into()))?
                .map_err(|why| silent(why.to_string()))?;
            let least = answer
                .header(Header::MinExpires)
                .and_then(|text| text.parse().ok())
                .filter(|least| Some(*least) > expires);
            credentials = match (answer.code(), least) {
                (200..=299, _) => return Ok(answer),
                (423, Some(least)) => {
                    (expires, self.expires, challenges) = (Some(least), least, 0);
                    first.clone()
                }
                (status @ (401 | 407), _) if challenges < 2 => {
                    challenges += 1;
                    let names = if status == 401 {
                        (Header::WwwAuthenticate, "Authorization")
                    } else {
                        (Header::ProxyAuthenticate, "Proxy-Authorization")
                    };
                    Some((
                        names.1,
                        self.answer(&Vec::from_iter(answer.lines(names.0)), method, uri)?,
                    ))
                }
                (status, _) => {
                    let why = answer
                        .header(Header::Warning)
                        .and_then(|text| Some(format!(": {}", quoted(text.split('"').nth(1)?))));
                    return Err(Error::new(format!(
                        "{method} refused with {status} {}{}",
                        Status::new(status).reason_phrase(),
                        why.unwrap_or_default()
                    )));
                }
            };
        }
    }

    /// Answers the strongest challenge that there is a secret for.
    fn answer(&self, challenges: &[&str], method: &str, uri: &str) -> Result<String, Error> {
        let challenges: Vec<_> =
            challenges.iter().flat_map(|line| Parameters::parse(line)).collect();
        let of = |algorithm| {
            challenges.iter().find(|challenge| challenge.algorithm() == Some(algorithm))
        };
        let (challenge, password) = match (
            of(Algorithm::Aka).zip(self.keys.as_ref()),
            of(Algorithm::Sha256).or(of(Algorithm::Md5)),
        ) {
            (Some((challenge, keys)), _) => {
                let nonce = BASE64_STANDARD.decode(challenge.get("nonce")).unwrap_or_default();
                let res = nonce
                    .split_first_chunk()
                    .and_then(|(rand, rest)| Sim::new(keys).respond(rand, rest.first_chunk()?));
                (
                    challenge,
                    res.ok_or_else(|| {
                        Error::new("the network has other keys: check --k, and --opc against --op")
                    })?
                    .to_vec(),
                )
            }
            (None, Some(challenge)) => {
                let missing = || {
                    Error::new(
                        "the server asks for a password: give --password or REGENT_SIP_PASSWORD",
                    )
                };
                (challenge, self.arguments.password.clone().ok_or_else(missing)?.into_bytes())
            }
            (None, None) if of(Algorithm::Aka).is_some() => {
                return Err(Error::new("the server asks for AKA: give --k and --opc"));
            }
            (None, None) => {
                return Err(Error::new("the server asks for an algorithm that is not supported"));
            }
        };
        challenge
            .answer(&self.user_name(), &password, method, uri)
            .ok_or_else(|| Error::new("the challenge is malformed"))
    }

    fn domain(&self) -> String {
        let host = SipUri::parse(self.arguments.identity.as_str()).ok().map(|uri| uri.host);
        let of_name =
            self.arguments.user_name.as_ref().and_then(|name| Some(name.split_once('@')?.1));
        host.or(of_name).map_or_else(|| self.server.flow.address.to_string(), String::from)
    }

    fn user_name(&self) -> String {
        let key = self.arguments.identity.key();
        self.arguments
            .user_name
            .clone()
            .unwrap_or_else(|| key.split_once(':').map_or(key, |(_, rest)| rest).into())
    }
}
