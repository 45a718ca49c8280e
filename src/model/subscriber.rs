//! An IMS subscription: its identities and how they are grouped (TS 23.228 4.3.3).

use std::collections::HashSet;

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::{
    credentials::{Aka, Password, given},
    invalid::Invalid,
    text::{DiameterUri, Id, Imsi, Msisdn, PrivateId},
    uri::Identity,
};

/// Of each kind. A subscriber is loaded, searched and compared whole.
const MAX_IDENTITIES: usize = 1024;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct Subscriber {
    pub id: Id,
    #[serde(default)]
    pub msisdns: Vec<Msisdn>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub charging: Option<Charging>,
    #[serde(default)]
    pub private_identities: Vec<PrivateIdentity>,
    pub public_identities: Vec<PublicIdentity>,
}

/// The addresses of the charging collection (CCF) and event charging (ECF) functions.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct Charging {
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub primary_ccf: Option<DiameterUri>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub secondary_ccf: Option<DiameterUri>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub primary_ecf: Option<DiameterUri>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub secondary_ecf: Option<DiameterUri>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct PrivateIdentity {
    pub id: PrivateId,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub imsi: Option<Imsi>,
    /// Write-only. Left out, the stored one is kept; `null` removes it.
    #[serde(default, deserialize_with = "given", skip_serializing_if = "never")]
    #[schema(value_type = Option<String>, write_only)]
    pub password: Option<Option<Password>>,
    /// Left out, the stored keys are kept; `null` removes them.
    #[serde(default, deserialize_with = "given", skip_serializing_if = "Option::is_none")]
    #[schema(value_type = Option<Aka>)]
    pub aka: Option<Option<Aka>>,
}

/// Unlike `skip_serializing`, this leaves the field in the schema.
pub(super) fn never<T>(_: &T) -> bool {
    true
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct PublicIdentity {
    pub uri: Identity,
    pub service_profile: Id,
    /// A barred identity can register its set, but is never shown to servers or watchers.
    #[serde(default)]
    pub barred: bool,
    /// Identities with the same name here register together. Those without one form a set too.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub implicit_set: Option<Id>,
}

impl PublicIdentity {
    /// The name of its implicit registration set; empty for the unnamed one.
    pub fn set(&self) -> &str {
        self.implicit_set.as_ref().map_or("", Id::as_str)
    }
}

impl Subscriber {
    pub fn check(&self) -> Result<(), Invalid> {
        if self.public_identities.is_empty() {
            return Err(Invalid::value("public_identities", "a subscriber needs at least one"));
        }
        if self
            .charging
            .as_ref()
            .is_some_and(|c| c.primary_ccf.is_none() && c.primary_ecf.is_none())
        {
            return Err(Invalid::value("charging", "primary_ccf or primary_ecf is needed"));
        }
        for (field, count) in [
            ("public_identities", self.public_identities.len()),
            ("private_identities", self.private_identities.len()),
            ("msisdns", self.msisdns.len()),
        ] {
            if count > MAX_IDENTITIES {
                return Err(Invalid::value(
                    field,
                    format!("a subscriber can have {MAX_IDENTITIES}"),
                ));
            }
        }
        let mut seen = HashSet::new();
        match self.claims().find(|(_, claim)| !seen.insert(claim.clone())) {
            Some((field, claim)) => Err(Invalid::value(field, format!("{claim} is listed twice"))),
            None => Ok(()),
        }
    }

    /// Every name that only this subscriber may have, with the field that holds it.
    pub fn claims(&self) -> impl Iterator<Item = (String, Claim)> + '_ {
        let public = self.public_identities.iter().enumerate().map(|(index, identity)| {
            (format!("public_identities[{index}].uri"), Claim::public(&identity.uri))
        });
        let private = self.private_identities.iter().enumerate().flat_map(|(index, identity)| {
            let field = |name: &str| format!("private_identities[{index}].{name}");
            let imsi =
                identity.imsi.as_ref().map(|imsi| Claim::new(ClaimKind::Imsi, imsi.as_str()));
            std::iter::once((field("id"), Claim::new(ClaimKind::Private, identity.id.as_str())))
                .chain(imsi.map(|imsi| (field("imsi"), imsi)))
        });
        let numbers = self.msisdns.iter().enumerate().map(|(index, number)| {
            (format!("msisdns[{index}]"), Claim::new(ClaimKind::Msisdn, number.as_str()))
        });
        public.chain(private).chain(numbers)
    }
}

/// A name by which a subscriber is found.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Claim {
    pub kind: ClaimKind,
    pub key: Box<str>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum ClaimKind {
    Public,
    Private,
    Imsi,
    Msisdn,
    /// Our tag in the dialog of a reg-event subscription.
    Dialog,
}

impl Claim {
    pub fn new(kind: ClaimKind, key: &str) -> Self {
        Self { kind, key: key.into() }
    }

    pub fn public(identity: &Identity) -> Self {
        Self::new(ClaimKind::Public, identity.key())
    }
}

impl std::fmt::Display for Claim {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        let kind = match self.kind {
            ClaimKind::Public => "public identity",
            ClaimKind::Private => "private identity",
            ClaimKind::Imsi => "IMSI",
            ClaimKind::Msisdn => "MSISDN",
            ClaimKind::Dialog => "dialog",
        };
        write!(f, "{kind} {}", self.key)
    }
}
