//! Subscriptions to Sh data (TS 29.328 6.1.3).

use borsh::{BorshDeserialize, BorshSerialize};
use serde::{Deserialize, Serialize};

use super::data_reference::{DataReference, IdentitySet};
use crate::model::{
    identity::{
        Identity,
        claim::{Claim, ClaimKind},
        uri::ServerUri,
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
        match (self, other) {
            (Self::InitialFilterCriteria(ours), Self::InitialFilterCriteria(theirs)) => {
                ours.authority() == theirs.authority() && ours.key() == theirs.key()
            }
            _ => self == other,
        }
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
