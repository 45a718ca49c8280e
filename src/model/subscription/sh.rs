//! Who has asked to be told of changes: over Sh, or by the reg event package.

use borsh::{BorshDeserialize, BorshSerialize};
use serde::{Deserialize, Serialize};

use super::data_reference::{DataReference, IdentitySet};
use crate::model::{
    identity::{
        Identity,
        claim::{Claim, ClaimKind},
        flow::Flow,
        uri::ServerUri,
    },
    registration::{
        Source,
        binding::{Binding, Ending},
    },
    text::{DsaiTag, ExternalId, HostName, Id, Msisdn, PrivateId, ServiceIndication},
    time::Timestamp,
};

/// The User-Identity of an Sh request.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, BorshSerialize, BorshDeserialize)]
#[serde(rename_all = "snake_case")]
pub enum UserIdentity {
    Public(Identity),
    Msisdn(Msisdn),
    External(ExternalId),
}

impl UserIdentity {
    pub fn key(&self) -> &str {
        match self {
            Self::Public(identity) => identity.key(),
            Self::Msisdn(number) => number.as_str(),
            Self::External(name) => name.as_str(),
        }
    }

    pub fn claim(&self) -> Claim {
        let kind = match self {
            Self::Public(_) => ClaimKind::Public,
            Self::Msisdn(_) => ClaimKind::Msisdn,
            Self::External(_) => ClaimKind::External,
        };
        Claim::new(kind, self.key())
    }

    /// Whether this is a wildcard that the other falls under.
    pub fn covers(&self, other: &Self) -> bool {
        let (Self::Public(ours), Self::Public(other)) = (self, other) else { return false };
        ours.wildcard().is_some_and(|range| {
            range.matches(other.key()) || other.as_tel().is_some_and(|tel| range.matches(tel.key()))
        })
    }
}

/// A Data-Reference with the further key that table 7.6.1 gives it.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, BorshSerialize, BorshDeserialize)]
#[serde(rename_all = "snake_case")]
pub enum DataKey {
    RepositoryData(ServiceIndication),
    ImsPublicIdentity(IdentitySet),
    InitialFilterCriteria(ServerUri),
    Dsai(DsaiTag),
    /// Data of the private identity that was named, or else of the user's only one at the time.
    Private(DataReference, Option<PrivateId>),
    Plain(DataReference),
}

impl DataKey {
    pub fn reference(&self) -> DataReference {
        match self {
            Self::RepositoryData(_) => DataReference::RepositoryData,
            Self::ImsPublicIdentity(_) => DataReference::ImsPublicIdentity,
            Self::InitialFilterCriteria(_) => DataReference::InitialFilterCriteria,
            Self::Dsai(_) => DataReference::Dsai,
            Self::Private(reference, _) | Self::Plain(reference) => *reference,
        }
    }

    /// In canonical form.
    pub fn further_key(&self) -> Option<String> {
        match self {
            Self::RepositoryData(indication) => Some(indication.to_string()),
            Self::ImsPublicIdentity(set) => Some(set.to_string()),
            Self::InitialFilterCriteria(server) => Some(server.key()),
            Self::Dsai(tag) => Some(tag.to_string()),
            Self::Private(_, private) => private.as_ref().map(ToString::to_string),
            Self::Plain(_) => None,
        }
    }

    pub fn is(&self, other: &Self) -> bool {
        self.reference() == other.reference() && self.further_key() == other.further_key()
    }
}

/// Where, and about whom, a PNR is sent.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, BorshSerialize, BorshDeserialize)]
pub struct ShAddressee {
    pub peer: Id,
    pub realm: HostName,
    /// The relay that the subscription came through.
    pub via: Option<Id>,
    /// As it is provisioned, which may be a wildcard.
    pub user: UserIdentity,
    /// As the peer wrote it, and so expects it back.
    pub named: UserIdentity,
    pub is_psi: bool,
    pub user_name: Option<PrivateId>,
    /// Both sides have Notif-Eff, so one PNR may carry several kinds of data.
    pub notif_eff: bool,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, BorshSerialize, BorshDeserialize)]
pub struct ShSubscription {
    pub addressee: ShAddressee,
    pub data: DataKey,
    pub expires_at: Option<Timestamp>,
    /// It ends with its first notification.
    pub one_time: bool,
    /// A digest of the data as the peer last knew it. A PNR is owed when it differs.
    pub digest: String,
}

impl ShSubscription {
    pub fn is_held_by(&self, peer: &Id, user: &UserIdentity) -> bool {
        self.addressee.peer == *peer && self.addressee.user.key() == user.key()
    }
}

/// A reg-event subscription and its dialog (RFC 6665).
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, BorshSerialize, BorshDeserialize)]
pub struct RegSubscription {
    pub resource: Identity,
    pub watcher: Watcher,
    pub dialog: Dialog,
    /// The `id` parameter of the Event header.
    pub event_id: Option<String>,
    /// The watcher has authenticated itself, so no peer need speak for it.
    pub is_proven: bool,
    pub content_type: String,
    pub icid: Option<String>,
    pub expires_at: Timestamp,
    /// The version of the next document.
    pub version: u32,
    /// A NOTIFY is on its way, and the next waits for its answer.
    pub in_flight: bool,
    /// A NOTIFY was refused, so the next cannot be partial.
    pub has_missed_one: bool,
    pub news: News,
}

/// What a watcher has not been told yet.
#[derive(
    Clone, Debug, Default, PartialEq, Serialize, Deserialize, BorshSerialize, BorshDeserialize,
)]
#[serde(default)]
pub struct News {
    /// The full state is owed.
    pub asked: bool,
    /// The key of an identity, with the id of a binding or, for its registration itself, nothing.
    pub changed: Vec<(String, Option<String>)>,
    pub ended: Vec<(Identity, Binding, Ending)>,
    /// Identities whose registration has ended.
    pub terminated: Vec<Identity>,
}

impl News {
    pub fn is_empty(&self) -> bool {
        *self == Self::default()
    }

    /// Whether something that has ended here is back in the later news.
    pub fn would_be_hidden_by(&self, later: &Self) -> bool {
        let contacts =
            self.ended.iter().map(|(aor, binding, _)| (aor.key().to_owned(), Some(binding.id())));
        let mut all =
            contacts.chain(self.terminated.iter().map(|aor| (aor.key().to_owned(), None)));
        all.any(|ended| later.changed.contains(&ended))
    }

    pub fn add(&mut self, mut later: Self) {
        later.changed.retain(|one| !self.changed.contains(one));
        self.asked |= later.asked;
        self.changed.extend(later.changed);
        self.ended.extend(later.ended);
        self.terminated.extend(later.terminated);
    }
}

/// By what right someone watches (TS 24.229 5.4.2.1.1).
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, BorshSerialize, BorshDeserialize)]
#[serde(rename_all = "snake_case")]
pub enum Watcher {
    Peer(Id),
    User(Identity),
    Proxy(String),
}

/// RFC 3261 section 12.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, BorshSerialize, BorshDeserialize)]
pub struct Dialog {
    /// The port that it is on.
    pub port: Source,
    pub call_id: String,
    pub local_tag: String,
    pub remote_tag: String,
    pub local_uri: String,
    pub remote_uri: String,
    pub remote_target: String,
    pub route_set: Vec<String>,
    pub local_cseq: u32,
    pub remote_cseq: u32,
    /// Used in place of the route while it lasts: the connection that the latest request came
    /// over, or the address of a phone that has proved itself and may be behind NAT.
    pub flow: Option<Flow>,
}
