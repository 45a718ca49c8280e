//! What is kept of a call.

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::{
    identity::Identity,
    ifc::trigger::{CallState, SessionCase},
    role::Role,
    text::Id,
    time::Timestamp,
};

/// One for each port that a call passes; they share the ICID. Times are in the form of RFC 3339.
#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub struct CallRecord {
    /// A later call has a greater one.
    pub id: String,
    pub port: Role,
    pub state: Progress,
    /// The IMS charging identifier, from P-Charging-Vector.
    pub icid: String,
    pub call_id: String,
    /// P-Asserted-Identity, or else From.
    pub caller: String,
    /// The caller has asked for privacy (RFC 3325), so `caller` is not for the callee's eyes.
    #[serde(default)]
    pub caller_is_hidden: bool,
    /// The Request-URI as it arrived.
    pub callee: String,
    pub started_at: String,
    pub answered_at: Option<String>,
    pub ended_at: Option<String>,
    /// That of the caller's final response.
    pub status: Option<u16>,
    pub ended_by: Option<Ender>,
    /// In the order of their invocation. A group stands under its first server.
    pub servers: Vec<InvokedServer>,
    /// Whose criteria it has been through: the caller, the callee, and those it was forwarded to.
    #[serde(default)]
    pub served_users: Vec<ServedUser>,
}

#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub struct ServedUser {
    pub subscriber: Id,
    pub identity: Identity,
    pub session_case: SessionCase,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
#[schema(as = CallProgress)]
pub enum Progress {
    Ringing,
    Answered,
    Ended,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
#[schema(as = CallEnder)]
pub enum Ender {
    Caller,
    Callee,
    Operator,
    /// It was not refreshed, or has lasted as long as a call may.
    Timeout,
    /// It was released on the other port, or a party no longer knew it.
    Network,
}

#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub struct InvokedServer {
    pub server: String,
    pub priority: u32,
    pub served_user: Option<String>,
    pub session_case: Option<SessionCase>,
    pub call_state: Option<CallState>,
    pub outcome: ServerOutcome,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
pub enum ServerOutcome {
    Trying,
    /// It sent the request on, as a proxy or B2BUA.
    Returned,
    Answered,
    Redirected,
    Refused,
    Silent,
    Unreachable,
    Cancelled,
}

impl CallRecord {
    pub fn id_at(at: Timestamp, unique: u64) -> String {
        format!("{:012x}{:012x}", at.0, unique >> 16)
    }

    /// For the metrics.
    pub fn outcome(&self) -> &'static str {
        match self.status {
            Some(..300) => "answered",
            Some(486 | 600 | 603) => "busy",
            Some(487) => "cancelled",
            Some(408 | 480) => "unanswered",
            _ => "failed",
        }
    }
}

impl ServerOutcome {
    pub fn name(self) -> &'static str {
        match self {
            Self::Trying => "trying",
            Self::Returned => "returned",
            Self::Answered => "answered",
            Self::Redirected => "redirected",
            Self::Refused => "refused",
            Self::Silent => "silent",
            Self::Unreachable => "unreachable",
            Self::Cancelled => "cancelled",
        }
    }
}
