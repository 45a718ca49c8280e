//! The names that only one subscriber may have.

use super::public::Identity;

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
    External,
    /// Our tag in the dialog of a reg-event subscription.
    Dialog,
}

impl ClaimKind {
    /// As a column of an imported table is called.
    pub fn name(self) -> &'static str {
        match self {
            Self::Public => "public_identity",
            Self::Private => "private_identity",
            Self::Imsi => "imsi",
            Self::Msisdn => "msisdn",
            Self::External => "external_identifier",
            Self::Dialog => "dialog",
        }
    }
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
            ClaimKind::External => "external identifier",
            ClaimKind::Dialog => "dialog",
        };
        write!(f, "{kind} {}", self.key)
    }
}
