//! A phone. Its Digest is written apart from the node's.

use std::{cell::Cell, net::SocketAddr};

use sha2::Digest;

use super::{
    ALICE, Lab,
    sip::{Agent, Sip},
};

pub struct Phone {
    pub agent: Agent,
    pub user: String,
    pub name: String,
    pub password: Vec<u8>,
    pub call_id: String,
    pub cseq: Cell<u32>,
}

/// A parameter of a challenge.
pub fn parameter<'a>(challenge: &'a str, name: &str) -> &'a str {
    challenge
        .split(&format!(" {name}="))
        .nth(1)
        .unwrap()
        .split(',')
        .next()
        .unwrap()
        .trim_matches('"')
}

impl Phone {
    pub fn new(lab: &Lab, user: &str, name: &str, password: &str) -> Self {
        Self::at(lab.node().address("registrar").unwrap(), user, name, password)
    }

    pub fn at(registrar: SocketAddr, user: &str, name: &str, password: &str) -> Self {
        let agent = Agent::new(registrar);
        let call_id = format!("phone{}", agent.address.port());
        Self {
            agent,
            user: user.into(),
            name: name.into(),
            password: password.into(),
            call_id,
            cseq: 0.into(),
        }
    }

    pub fn alice(lab: &Lab) -> Self {
        Self::new(lab, ALICE, "alice@ims.example.org", "secret")
    }

    pub fn contact(&self) -> String {
        format!("<{}>", self.agent.uri())
    }

    pub async fn send(&self, method: &str, headers: &str) -> Sip {
        self.cseq.set(self.cseq.get() + 1);
        let (user, call_id, cseq) = (&self.user, &self.call_id, self.cseq.get());
        let headers =
            format!("From: <{user}>;tag=p\nCall-ID: {call_id}\nCSeq: {cseq} {method}\n{headers}");
        let uri = if method == "REGISTER" { "sip:ims.example.org" } else { user };
        self.agent.send(self.agent.compose(method, uri, user, &headers, "")).await;
        self.agent.next().await
    }

    pub fn authorization(&self, method: &str, challenge: &str, count: u32) -> String {
        let [realm, nonce, algorithm] =
            ["realm", "nonce", "algorithm"].map(|name| parameter(challenge, name));
        let hash = |bytes: &[u8]| match algorithm {
            "SHA-256" => hex::encode(sha2::Sha256::digest(bytes)),
            _ => hex::encode(md5::Md5::digest(bytes)),
        };
        let secret = hash(&[format!("{}:{realm}:", self.name).as_bytes(), &self.password].concat());
        let request = hash(format!("{method}:sip:{realm}").as_bytes());
        let response = hash(format!("{secret}:{nonce}:{count:08x}:c:auth:{request}").as_bytes());
        format!(
            "Authorization: Digest username=\"{}\",realm=\"{realm}\",nonce=\"{nonce}\",uri=\"sip:{realm}\",\
             algorithm={algorithm},qop=auth,nc={count:08x},cnonce=\"c\",response=\"{response}\"\n",
            self.name
        )
    }

    /// Sends a request, and sends it again with credentials if it is challenged.
    pub async fn ask(&self, method: &str, headers: &str) -> Sip {
        match self.send(method, headers).await {
            challenge if challenge.status() == 401 => {
                self.send(
                    method,
                    &(self.authorization(method, challenge.all("WWW-Authenticate")[0], 1)
                        + headers),
                )
                .await
            }
            other => other,
        }
    }

    pub async fn register(&self, headers: &str) -> Sip {
        let answer = self.ask("REGISTER", headers).await;
        assert_eq!(answer.status(), 200, "{answer:#?}");
        answer
    }
}
