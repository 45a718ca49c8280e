//! What is known of one implicit set's registration, and of the servers that were told.

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::{
    profile::{Criterion, DefaultHandling},
    time::Timestamp,
    uri::{Identity, ServerUri},
};

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Registration {
    pub source: Source,
    pub implicit_set: String,
    /// Random. The Call-IDs of the legs are made from it.
    pub id: String,
    /// The CSeq of the latest fan-out.
    pub cseq: u32,
    /// The registration in force.
    pub active: Option<Grant>,
    /// One that waits for its `session_terminated` servers.
    pub attempt: Option<Attempt>,
    pub legs: Vec<Leg>,
}

/// Who told Regent of a registration.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
pub enum Source {
    /// A third-party REGISTER from an S-CSCF.
    Broker,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Grant {
    /// The identity that was named; the others of the set are registered implicitly.
    pub identity: Identity,
    pub scscf_name: String,
    /// Call-ID and CSeq of the S-CSCF's request, by which an older one is known.
    pub call_id: String,
    pub cseq: u32,
    pub expires_at: Timestamp,
    pub bindings: Vec<Binding>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Attempt {
    pub grant: Grant,
    /// When it is rolled back even though no leg has reported.
    pub deadline: Timestamp,
}

/// One contact of the user.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Binding {
    pub uri: String,
    pub display_name: Option<String>,
    /// The Contact parameters other than `expires`, values as they were sent.
    pub parameters: Vec<(String, Option<String>)>,
    /// The URIs of the proxies in its Path.
    pub path: Vec<String>,
    pub registered_at: Timestamp,
    pub expires_at: Timestamp,
    pub refreshed: bool,
}

/// The third-party registration of one identity at one server.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Leg {
    pub server: ServerUri,
    pub identity: Identity,
    pub priority: u32,
    pub default_handling: DefaultHandling,
    /// The fan-out that `state` belongs to.
    pub cseq: u32,
    pub state: LegState,
    /// The server's final status, if it gave one.
    pub status: Option<u16>,
    /// The server may hold the registration from an earlier fan-out.
    pub held_before: bool,
    /// Its criterion also matches a deregistration.
    pub hears_ending: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
pub enum LegState {
    Trying,
    Accepted,
    Refused,
    Silent,
    Unreachable,
}

/// Why a registration ended: the terminating contact events of RFC 3680.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Ending {
    Unregistered,
    Expired,
    Deactivated,
    Probation { retry_after: u32 },
    Rejected,
}

impl Ending {
    pub fn name(self) -> &'static str {
        match self {
            Self::Unregistered => "unregistered",
            Self::Expired => "expired",
            Self::Deactivated => "deactivated",
            Self::Probation { .. } => "probation",
            Self::Rejected => "rejected",
        }
    }
}

impl Leg {
    pub fn new(server: &ServerUri, identity: &Identity, criterion: &Criterion) -> Self {
        Self {
            server: server.clone(),
            identity: identity.clone(),
            priority: criterion.priority,
            default_handling: criterion.default_handling,
            cseq: 0,
            state: LegState::Trying,
            status: None,
            held_before: false,
            hears_ending: false,
        }
    }

    pub fn may_hold_registration(&self) -> bool {
        self.held_before || !matches!(self.state, LegState::Refused | LegState::Unreachable)
    }

    pub fn is(&self, server: &ServerUri, identity: &Identity) -> bool {
        self.server == *server && self.identity.key() == identity.key()
    }
}

impl Registration {
    /// When a timer must next look at it.
    pub fn due_at(&self) -> Option<Timestamp> {
        match (&self.attempt, &self.active) {
            // A refresh under way decides the matter, even if the old time runs out meanwhile.
            (Some(attempt), _) => Some(attempt.deadline),
            (None, Some(grant)) => {
                grant.bindings.iter().map(|b| b.expires_at).chain([grant.expires_at]).min()
            }
            (None, None) => None,
        }
    }
}
