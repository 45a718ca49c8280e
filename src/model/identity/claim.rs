//! The names that only one subscriber may have.

use super::public::Identity;
use crate::model::text::{Iccid, Msisdn};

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
    Iccid,
    Msisdn,
    External,
    DigestUsername,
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
            Self::Iccid => "iccid",
            Self::DigestUsername => "digest_username",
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

    /// All that someone may mean by a name of a subscriber, the likeliest first.
    pub fn meanings(name: &str, domain: &str) -> Vec<Self> {
        use ClaimKind::{DigestUsername, External, Imsi, Private};

        let name = name.trim();
        if let Ok(uri) = Identity::parse(name) {
            return [uri.clone()].iter().chain(&uri.as_tel()).map(Self::public).collect();
        }
        let mut all =
            Vec::from([Private, Imsi, DigestUsername, External].map(|kind| Self::new(kind, name)));
        all.extend(Iccid::parse(name).map(|iccid| Self::new(ClaimKind::Iccid, iccid.as_str())));
        let number = Msisdn::parse(name).ok();
        all.extend(number.iter().map(|number| Self::new(ClaimKind::Msisdn, number.as_str())));
        let qualified = if name.contains('@') { name.into() } else { format!("{name}@{domain}") };
        all.push(Self::new(Private, &qualified));
        let tel = number.map(|number| format!("tel:{}", number.dialled()));
        let uris = [format!("sip:{qualified}")].into_iter().chain(tel);
        all.extend(uris.flat_map(|uri| Identity::parse(&uri)).map(|uri| Self::public(&uri)));
        all
    }
}

impl std::fmt::Display for Claim {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        let kind = match self.kind {
            ClaimKind::Public => "public identity",
            ClaimKind::Private => "private identity",
            ClaimKind::Imsi => "IMSI",
            ClaimKind::Iccid => "ICCID",
            ClaimKind::DigestUsername => "Digest user name",
            ClaimKind::Msisdn => "MSISDN",
            ClaimKind::External => "external identifier",
            ClaimKind::Dialog => "dialog",
        };
        write!(f, "{kind} {}", self.key)
    }
}
