//! The settings that registrations and calls depend on.

use std::time::Duration;

use sha2::{Digest, Sha256};
use subtle::ConstantTimeEq;

use super::gruu::TemporaryGruus;
use crate::{
    model::{identity::uri::ServerUri, ifc::profile::DefaultHandling, text::Id},
    sip::Message,
};

/// The header by which Regent's own registrar is known to its broker.
pub const PROOF: &str = "Regent-Proof";

pub struct Policy {
    pub domain: String,
    pub min_expires: u32,
    pub max_expires: u32,
    pub whole_request_uri: bool,
    pub continued_timeout: Duration,
    pub terminated_timeout: Duration,
    /// The registrar's name as an S-CSCF, unless it is off.
    pub registrar_uri: Option<String>,
    /// Each `host:port` by which a criterion can name Regent's own broker.
    pub broker_authorities: Vec<String>,
    /// Derived from the secret key, so that every node of one database has it.
    pub proof_key: [u8; 32],
    pub gruus: TemporaryGruus,
    pub next_hop: Option<ServerUri>,
    pub transit_profile: Option<Id>,
    pub max_call_duration: Duration,
}

impl Policy {
    /// How long a server may be silent before that counts as its failure.
    pub fn timeout(&self, handling: DefaultHandling) -> Duration {
        match handling {
            DefaultHandling::SessionContinued => self.continued_timeout,
            DefaultHandling::SessionTerminated => self.terminated_timeout,
        }
    }

    /// A leg may first have to wait out the silence of an earlier request to its server.
    pub fn attempt_limit(&self) -> Duration {
        self.continued_timeout.max(self.terminated_timeout) * 3 + Duration::from_secs(5)
    }

    pub fn is_own_broker(&self, authority: &str) -> bool {
        self.broker_authorities.iter().any(|ours| ours == authority)
    }

    /// Good for this one request only.
    pub fn proof(&self, request: &Message) -> String {
        let named = ["Call-ID", "CSeq", "To", "Expires"]
            .map(|name| request.header(name).unwrap_or_default());
        self.seal(&named.each_ref().map(String::as_str))
    }

    /// Only a node of this network can make it. The key comes last, so the hash cannot be extended.
    pub fn seal(&self, lines: &[&str]) -> String {
        let hash = Sha256::new().chain_update(lines.join("\n")).chain_update(self.proof_key);
        hex::encode(hash.finalize().split_at(16).0)
    }

    pub fn is_proof(&self, given: &str, request: &Message) -> bool {
        self.proof(request).as_bytes().ct_eq(given.as_bytes()).into()
    }
}
