//! The settings that registrations and calls depend on.

use std::time::Duration;

use super::{gruu::TemporaryGruus, keys::Signer};
use crate::{
    model::{
        catalog::{Catalog, doubts::Surroundings},
        identity::{
            realms::Realms,
            uri::{ServerUri, SipUri},
        },
        ifc::{built_in::BuiltIn, profile::DefaultHandling},
        text::Id,
    },
    sip::{Header, Message},
};

pub struct Policy {
    pub domain: String,
    pub realms: Realms,
    pub min_expires: u32,
    pub max_expires: u32,
    pub whole_request_uri: bool,
    pub continued_timeout: Duration,
    pub terminated_timeout: Duration,
    /// The registrar's name as an S-CSCF, unless it is off.
    pub registrar_uri: Option<String>,
    /// Each `host:port` by which a criterion can name Regent's own broker.
    pub broker_authorities: Vec<String>,
    pub signer: Signer,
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

    pub fn built_in(&self, server: &ServerUri) -> Option<BuiltIn> {
        BuiltIn::named(server.as_str()).filter(|_| self.is_own_broker(server.authority()))
    }

    pub fn surroundings<'a>(&'a self, catalog: &'a Catalog) -> Surroundings<'a> {
        let registrar = self.registrar_uri.as_deref().and_then(|uri| SipUri::parse(uri).ok());
        Surroundings {
            catalog,
            brokers: &self.broker_authorities,
            registrar: registrar.map(|uri| uri.authority().into()),
            transit_profile: self.transit_profile.as_ref(),
            has_next_hop: self.next_hop.is_some(),
        }
    }

    /// The Regent-Proof by which the registrar is known to its broker. It is good for one request.
    pub fn proof(&self, request: &Message) -> String {
        self.signer.sign(&proven(request))
    }

    pub fn is_proof(&self, given: &str, request: &Message) -> bool {
        self.signer.verify(&proven(request), given)
    }
}

fn proven(request: &Message) -> [&str; 4] {
    [Header::CallId, Header::CSeq, Header::To, Header::Expires]
        .map(|name| request.header(name).unwrap_or_default())
}
