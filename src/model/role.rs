//! The two roles that a node plays in SIP, each on a port of its own.

use borsh::{BorshDeserialize, BorshSerialize};
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

/// Where a registration was made. It is also the port that sends what follows from it.
#[derive(
    Clone,
    Copy,
    Debug,
    PartialEq,
    Eq,
    Hash,
    Serialize,
    Deserialize,
    ToSchema,
    BorshSerialize,
    BorshDeserialize,
)]
#[serde(rename_all = "snake_case")]
#[schema(as = Source)]
pub enum Role {
    /// Regent's own bindings.
    Registrar,
    /// A third-party REGISTER from an S-CSCF.
    Broker,
}

impl Role {
    pub fn name(self) -> &'static str {
        match self {
            Self::Registrar => "registrar",
            Self::Broker => "broker",
        }
    }

    /// Its name among a node's routes, which no Diameter host can have.
    pub fn route(self) -> &'static str {
        match self {
            Self::Registrar => "sip:registrar",
            Self::Broker => "sip:broker",
        }
    }
}
