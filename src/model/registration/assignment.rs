//! The S-CSCF that serves an implicit set over Cx, and what it has been told (TS 29.228 6.1.2).

use borsh::{BorshDeserialize, BorshSerialize};
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use crate::model::{
    identity::{
        Identity,
        uri::{ServerUri, SipUri},
    },
    is_default,
    numbered::numbered,
    text::{HostName, Id, PrivateId},
    time::Timestamp,
};

// The numbers are those of IMSUserState (TS 29.328 annex D).
numbered!(RegistrationState {
    NotRegistered "not_registered" = 0,
    Registered "registered" = 1,
    Unregistered "unregistered" = 2,
    AuthenticationPending "authentication_pending" = 3,
});

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, BorshSerialize, BorshDeserialize)]
pub struct Assignment {
    pub implicit_set: String,
    /// The identity that the S-CSCF last named, which may lie within a wildcard.
    pub identity: Identity,
    pub scscf: Scscf,
    /// Those that are registered or being authenticated.
    pub users: Vec<User>,
    /// The S-CSCF keeps the profile even when nobody is registered.
    pub keeps_profile: bool,
    /// `None` until an SAR has succeeded.
    pub download: Option<Download>,
    /// An I-CSCF could not reach the S-CSCF, so another may take over (TS 29.228 6.1.1.1).
    #[serde(default, skip_serializing_if = "is_default")]
    pub is_reassignable: bool,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, BorshSerialize, BorshDeserialize)]
pub struct Scscf {
    pub name: ServerUri,
    pub host: HostName,
    pub realm: HostName,
    /// The relay that its request came through.
    pub via: Option<Id>,
}

/// One private identity's part in an assignment.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, BorshSerialize, BorshDeserialize)]
pub struct User {
    pub id: PrivateId,
    pub is_registered: bool,
    /// The authentication pending flag, and when it is given up.
    pub pending_until: Option<Timestamp>,
    /// Its last challenge was not SIP Digest, so the S-CSCF has no HA1 to be kept current.
    pub uses_other_scheme: bool,
    /// The data of its SCSCF-Restoration-Info, in Base64.
    #[serde(default, skip_serializing_if = "is_default")]
    pub restoration: Option<String>,
}

/// What the S-CSCF was last sent, by which a later change is noticed.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, BorshSerialize, BorshDeserialize)]
pub struct Download {
    pub private_identity: PrivateId,
    /// The default identity comes first.
    pub identities: Vec<Identity>,
    pub has_default: bool,
    /// The Feature-List that both sides have.
    pub features: u32,
    /// Fingerprints.
    pub profile: String,
    pub charging: String,
    /// Something has changed since the last SAA. A PPR may not have arrived, so the next has it.
    pub is_outdated: bool,
}

impl Scscf {
    /// RFC 3261 19.1.4. But OpenSIPS gives its port in an SAR, and not in an MAR.
    pub fn has_name_of(&self, other: &Self) -> bool {
        let names =
            SipUri::parse(self.name.as_str()).ok().zip(SipUri::parse(other.name.as_str()).ok());
        let is_same_node = self.host == other.host;
        names.is_some_and(|(ours, mut other)| {
            if is_same_node && (ours.port.is_none() || other.port.is_none()) {
                other.port = ours.port;
            }
            ours.is_equivalent(&other)
        })
    }
}

impl Assignment {
    pub fn new(set: &str, identity: &Identity, scscf: &Scscf) -> Self {
        Self {
            implicit_set: set.into(),
            identity: identity.clone(),
            scscf: scscf.clone(),
            users: Vec::new(),
            keeps_profile: false,
            download: None,
            is_reassignable: false,
        }
    }

    pub fn state(&self) -> RegistrationState {
        match (self.registered().next(), self.keeps_profile, self.users.is_empty()) {
            (Some(_), ..) => RegistrationState::Registered,
            (None, true, _) => RegistrationState::Unregistered,
            (None, false, false) => RegistrationState::AuthenticationPending,
            (None, false, true) => RegistrationState::NotRegistered,
        }
    }

    pub fn registered(&self) -> impl Iterator<Item = &PrivateId> {
        self.users.iter().filter(|user| user.is_registered).map(|user| &user.id)
    }

    /// A user that the edit leaves neither registered nor pending is removed.
    pub fn edit_user(&mut self, id: &PrivateId, edit: impl FnOnce(&mut User)) {
        if !self.users.iter().any(|user| user.id == *id) {
            let (is_registered, pending_until, uses_other_scheme) = Default::default();
            self.users.push(User {
                id: id.clone(),
                is_registered,
                pending_until,
                uses_other_scheme,
                restoration: None,
            });
        }
        if let Some(user) = self.users.iter_mut().find(|user| user.id == *id) {
            edit(user);
        }
        self.users.retain(|user| user.is_registered || user.pending_until.is_some());
    }

    pub fn due_at(&self) -> Option<Timestamp> {
        self.users.iter().filter_map(|user| user.pending_until).min()
    }
}
