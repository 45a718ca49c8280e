//! Named API tokens.

use serde::{Deserialize, Serialize};
use sha2::{Digest, Sha256};
use utoipa::ToSchema;

use crate::model::{
    event::Topic,
    is_default,
    numbered::numbered,
    text::{Id, ServiceIndication},
    time::Timestamp,
};

/// The name under which the node's own token appears in the change log.
pub const ADMIN: &str = "admin";

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Token {
    pub name: Id,
    pub access: Access,
    pub digest: String,
    pub created_at: Timestamp,
    #[serde(default, skip_serializing_if = "is_default")]
    pub limits: Limits,
}

/// What narrows a token's access. `None` narrows nothing.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Limits {
    pub scopes: Option<Vec<Scope>>,
    pub service_indications: Option<Vec<ServiceIndication>>,
}

numbered!(Scope {
    Provisioning "provisioning" = 0,
    Identities "identities" = 1,
    RepositoryData "repository_data" = 2,
    Calls "calls" = 3,
    Events "events" = 4,
    Diagnostics "diagnostics" = 5,
    Secrets "secrets" = 6,
});

impl Limits {
    pub fn allows(&self, scope: Scope) -> bool {
        self.scopes.as_ref().is_none_or(|scopes| scopes.contains(&scope))
    }

    pub fn allows_indication(&self, name: &str) -> bool {
        self.service_indications
            .as_ref()
            .is_none_or(|all| all.iter().any(|one| one.as_str() == name))
    }

    /// An event shows only what the token could read over REST.
    pub fn allows_topic(&self, topic: Topic) -> bool {
        self.allows(match topic {
            Topic::Registration => Scope::Identities,
            Topic::Call => Scope::Calls,
            Topic::RepositoryData => Scope::RepositoryData,
            Topic::Provisioning => Scope::Provisioning,
        })
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
pub enum Access {
    ReadOnly,
    ReadWrite,
    /// Only the node's own token. It also manages tokens and restores backups.
    Admin,
}

/// A generated secret has 256 random bits, so a quick hash is enough.
pub fn digest(secret: &str) -> String {
    hex::encode(Sha256::digest(secret))
}
