//! What is known of one implicit set's registration, and of the servers that were told.

use borsh::{BorshDeserialize, BorshSerialize};
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::{binding::Binding, dialog::StoredDialog};
use crate::model::{
    identity::{Identity, flow::Flow, uri::ServerUri},
    ifc::profile::{Criterion, DefaultHandling},
    role::Role,
    time::Timestamp,
};

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, BorshSerialize, BorshDeserialize)]
pub struct Registration {
    pub source: Role,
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
    /// The end that the servers were last told.
    pub told_until: Timestamp,
    pub upstream: Option<Upstream>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, BorshSerialize, BorshDeserialize)]
pub struct Grant {
    /// The identity that was named; the others of the set are registered implicitly.
    pub identity: Identity,
    pub scscf_name: String,
    /// Call-ID and CSeq of the S-CSCF's request, by which an older one is known.
    pub call_id: String,
    pub cseq: u32,
    /// It does not count: the broker was told by Regent's own registrar, or Cx has overruled it.
    pub is_echo: bool,
    pub expires_at: Timestamp,
    pub bindings: Vec<Binding>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, BorshSerialize, BorshDeserialize)]
pub struct Attempt {
    pub grant: Grant,
    /// When it is rolled back even though no leg has reported.
    pub deadline: Timestamp,
}

/// The broker's one subscription to the S-CSCF's reg event (MSF agreement 3.1.6).
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, BorshSerialize, BorshDeserialize)]
pub struct Upstream {
    /// Its remote tag is empty until the S-CSCF has accepted.
    pub dialog: StoredDialog,
    /// When to refresh it or, after a refusal, to try again.
    pub due_at: Timestamp,
    /// That of the latest document.
    pub version: Option<u32>,
    /// When a NOTIFY last said that one device of several had left.
    pub departure_at: Option<Timestamp>,
}

/// The third-party registration of one identity at one server.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, BorshSerialize, BorshDeserialize)]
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
    /// The instance of the server that accepted, and so keeps the user (MSF agreement 3.1.4).
    pub instance: Option<Flow>,
    /// The server may hold the registration from an earlier fan-out.
    pub held_before: bool,
    /// Its criterion also matches a deregistration.
    pub hears_ending: bool,
}

#[derive(
    Clone,
    Copy,
    Debug,
    PartialEq,
    Eq,
    Serialize,
    Deserialize,
    ToSchema,
    BorshSerialize,
    BorshDeserialize,
)]
#[serde(rename_all = "snake_case")]
pub enum LegState {
    Trying,
    Accepted,
    Refused,
    Silent,
    Unreachable,
}

impl LegState {
    pub fn name(self) -> &'static str {
        match self {
            Self::Trying => "trying",
            Self::Accepted => "accepted",
            Self::Refused => "refused",
            Self::Silent => "silent",
            Self::Unreachable => "unreachable",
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
            instance: None,
            held_before: false,
            hears_ending: false,
        }
    }

    fn is_unsettled(&self) -> bool {
        (self.state, self.default_handling) == (LegState::Trying, DefaultHandling::SessionContinued)
    }

    pub fn may_hold_registration(&self) -> bool {
        self.held_before || !matches!(self.state, LegState::Refused | LegState::Unreachable)
    }

    pub fn is(&self, server: &ServerUri, identity: &Identity) -> bool {
        self.server == *server && self.identity.key() == identity.key()
    }

    /// A registration has one leg with each.
    pub fn key(&self) -> (&ServerUri, &str) {
        (&self.server, self.identity.key())
    }
}

impl Registration {
    pub fn new(source: Role, set: &str, id: &str) -> Self {
        let (cseq, active, attempt, legs, told_until, upstream) = Default::default();
        Self {
            source,
            implicit_set: set.into(),
            id: id.into(),
            cseq,
            active,
            attempt,
            legs,
            told_until,
            upstream,
        }
    }

    /// Makes these the registrar's bindings. It lasts as long as the longest.
    pub fn bind(&mut self, identity: &Identity, scscf_name: &str, bindings: Vec<Binding>) {
        let expires_at =
            bindings.iter().map(|binding| binding.expires_at).max().unwrap_or_default();
        // Servers go on hearing of the identity that they were told first.
        let identity = self.active.take().map_or_else(|| identity.clone(), |grant| grant.identity);
        let (call_id, cseq, is_echo) = Default::default();
        self.active = Some(Grant {
            identity,
            scscf_name: scscf_name.into(),
            call_id,
            cseq,
            is_echo,
            expires_at,
            bindings,
        });
    }

    /// When it, or one of its bindings, runs out.
    pub fn ends_at(&self) -> Option<Timestamp> {
        match (&self.attempt, &self.active) {
            // A refresh under way decides the matter, even if the old time runs out meanwhile.
            (Some(attempt), _) => Some(attempt.deadline),
            (None, Some(grant)) => {
                grant.bindings.iter().map(|b| b.expires_at).chain([grant.expires_at]).min()
            }
            (None, None) => None,
        }
    }

    /// A plain acceptance by a `session_continued` server need not be stored, and every other outcome
    /// is, before its delivery is done. So such a leg that is trying, and owed nothing, was accepted.
    pub fn settle(&mut self, is_owed: impl Fn(&str) -> bool) {
        for leg in &mut self.legs {
            if leg.is_unsettled()
                && !is_owed(&register_lane(self.source, &leg.server, &leg.identity))
            {
                (leg.state, leg.status) = (LegState::Accepted, Some(200));
                leg.instance = leg.instance.or(leg.server.flow());
            }
        }
    }

    /// The lanes that [`Self::settle`] asks about.
    pub fn unsettled_lanes(&self) -> impl Iterator<Item = String> {
        let legs = self.legs.iter().filter(|leg| leg.is_unsettled());
        legs.map(|leg| register_lane(self.source, &leg.server, &leg.identity))
    }

    /// When a timer must next look at it.
    pub fn due_at(&self) -> Option<Timestamp> {
        self.ends_at()
            .into_iter()
            .chain(self.upstream.as_ref().map(|upstream| upstream.due_at))
            .min()
    }
}

/// Names the deliveries of one leg, which go out in order.
pub fn register_lane(source: Role, server: &ServerUri, identity: &Identity) -> String {
    [source.name(), " ", server.as_str(), " ", identity.key()].concat()
}
