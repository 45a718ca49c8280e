//! An IMS subscription: its identities and how they are grouped (TS 23.228 4.3.3).

use std::collections::BTreeMap;

use borsh::{BorshDeserialize, BorshSerialize};
use foldhash::{HashMap, HashSet};
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::{
    attachment::StaticAddress,
    credentials::{Aka, Password, given, never},
    index::Index,
};
use crate::model::{
    catalog::data_profile::MAX_APNS,
    identity::{
        Identity,
        claim::{Claim, ClaimKind},
        uri::ServerUri,
    },
    ifc::{capabilities::ServerCapabilities, profile::Activation},
    invalid::Invalid,
    is_default,
    numbered::numbered,
    text::{DiameterUri, DsaiTag, ExternalId, HostName, Iccid, Id, Imsi, Msisdn, PrivateId, Text},
};

/// Starts the id of a user of another HSS, whom the broker holds for a while.
pub const VISITOR_PREFIX: char = '~';
/// Of each kind. A subscriber is loaded, searched and compared whole.
pub const MAX_IDENTITIES: usize = 1024;

#[derive(
    Clone, Debug, PartialEq, Serialize, Deserialize, ToSchema, BorshSerialize, BorshDeserialize,
)]
#[serde(deny_unknown_fields)]
pub struct Subscriber {
    pub id: Id,
    /// `active` if left out. Otherwise all its identities count as barred, and keep their own `barred`.
    #[serde(default, skip_serializing_if = "is_default")]
    pub status: SubscriberStatus,
    #[serde(default)]
    pub msisdns: Vec<Msisdn>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub charging: Option<Charging>,
    /// What its S-CSCF needs, beside what its profiles ask for.
    #[serde(default, skip_serializing_if = "is_default")]
    pub server_capabilities: ServerCapabilities,
    /// The networks that it may register from, beside the home domain; any if left out.
    #[serde(default, skip_serializing_if = "is_default")]
    pub visited_networks: Option<Vec<Text>>,
    /// Its S-CSCF leaves the Request-URI as it is, as a PBX needs (TS 23.228 5.4.12.2).
    #[serde(default, skip_serializing_if = "is_default")]
    pub loose_route: bool,
    #[serde(default)]
    pub private_identities: Vec<PrivateIdentity>,
    pub public_identities: Vec<PublicIdentity>,
    #[serde(skip)]
    #[borsh(skip)]
    pub index: Index,
}

numbered!(SubscriberStatus { Active "active" = 0, Suspended "suspended" = 1, Stock "stock" = 2 });

#[expect(clippy::derivable_impls, reason = "the macro takes no attributes")]
impl Default for SubscriberStatus {
    fn default() -> Self {
        Self::Active
    }
}

/// The addresses of the charging collection (CCF) and event charging (ECF) functions.
#[derive(
    Clone, Debug, PartialEq, Serialize, Deserialize, ToSchema, BorshSerialize, BorshDeserialize,
)]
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

impl Charging {
    /// The value of P-Charging-Function-Addresses (RFC 7315 5.5).
    pub fn header(&self) -> String {
        let all = [
            ("ccf", &self.primary_ccf),
            ("ccf", &self.secondary_ccf),
            ("ecf", &self.primary_ecf),
            ("ecf", &self.secondary_ecf),
        ];
        let given =
            all.into_iter().filter_map(|(name, uri)| Some(format!("{name}=\"{}\"", uri.as_ref()?)));
        given.collect::<Vec<_>>().join(";")
    }
}

#[derive(
    Clone, Debug, PartialEq, Serialize, Deserialize, ToSchema, BorshSerialize, BorshDeserialize,
)]
#[serde(deny_unknown_fields)]
pub struct PrivateIdentity {
    pub id: PrivateId,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub imsi: Option<Imsi>,
    /// The number that is printed on its SIM.
    #[serde(default, skip_serializing_if = "is_default")]
    pub iccid: Option<Iccid>,
    /// The user name that its phone authenticates with, if that is not the id.
    #[serde(default, skip_serializing_if = "is_default")]
    pub digest_username: Option<PrivateId>,
    /// What its SIM may use of LTE. Without one it cannot attach.
    #[serde(default, skip_serializing_if = "is_default")]
    pub data_profile: Option<Id>,
    /// By the name of the APN.
    #[serde(default, skip_serializing_if = "is_default")]
    pub static_addresses: BTreeMap<HostName, StaticAddress>,
    /// Names a device without a number (TS 23.003 19.7.2).
    #[serde(default, skip_serializing_if = "is_default")]
    pub external_identifier: Option<ExternalId>,
    /// Which of the subscriber's `msisdns` is this one's, when there are several.
    #[serde(default, skip_serializing_if = "is_default")]
    pub msisdn: Option<Msisdn>,
    /// The session transfer number for SRVCC. A server may overwrite it over Sh.
    #[serde(default, skip_serializing_if = "is_default")]
    pub stn_sr: Option<Msisdn>,
    /// The IP-SM-GW, while none has registered itself over Sh.
    #[serde(default, skip_serializing_if = "is_default")]
    pub ip_sm_gw_number: Option<Msisdn>,
    /// The SMS service centre.
    #[serde(default, skip_serializing_if = "is_default")]
    pub sc_address: Option<Msisdn>,
    #[serde(default, skip_serializing_if = "is_default")]
    pub reference_location: Option<ReferenceLocation>,
    /// For an S-CSCF that leaves the choice to the HSS; `aka` if left out and there are keys.
    #[serde(default, skip_serializing_if = "is_default")]
    pub default_scheme: Option<DefaultScheme>,
    /// Write-only. Left out, the stored one is kept; `null` removes it.
    #[serde(default, deserialize_with = "given", skip_serializing_if = "never")]
    #[schema(value_type = Option<String>, write_only)]
    #[borsh(skip)]
    pub password: Option<Option<Password>>,
    /// Left out, the stored keys are kept; `null` removes them.
    #[serde(default, deserialize_with = "given", skip_serializing_if = "Option::is_none")]
    #[schema(value_type = Option<Aka>)]
    #[borsh(skip)]
    pub aka: Option<Option<Aka>>,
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
pub enum DefaultScheme {
    Aka,
    SipDigest,
}

impl PrivateIdentity {
    pub fn new(id: PrivateId, imsi: Option<Imsi>) -> Self {
        Self {
            id,
            imsi,
            iccid: None,
            digest_username: None,
            data_profile: None,
            static_addresses: BTreeMap::new(),
            external_identifier: None,
            msisdn: None,
            stn_sr: None,
            ip_sm_gw_number: None,
            sc_address: None,
            reference_location: None,
            default_scheme: None,
            password: None,
            aka: None,
        }
    }

    pub fn is_named(&self, name: &str) -> bool {
        self.names().any(|(_, known)| known == name)
    }

    pub fn names(&self) -> impl Iterator<Item = (ClaimKind, &str)> {
        let all = [
            (ClaimKind::Private, Some(self.id.as_str())),
            (ClaimKind::Imsi, self.imsi.as_ref().map(Imsi::as_str)),
            (ClaimKind::Iccid, self.iccid.as_ref().map(Iccid::as_str)),
            (ClaimKind::DigestUsername, self.digest_username.as_ref().map(PrivateId::as_str)),
            (ClaimKind::External, self.external_identifier.as_ref().map(ExternalId::as_str)),
        ];
        all.into_iter().filter_map(|(kind, name)| Some((kind, name?)))
    }

    /// What HA1 is made of.
    pub fn digest_name(&self) -> &PrivateId {
        self.digest_username.as_ref().unwrap_or(&self.id)
    }
}

/// Where a fixed line is.
#[derive(
    Clone, Debug, PartialEq, Serialize, Deserialize, ToSchema, BorshSerialize, BorshDeserialize,
)]
#[serde(deny_unknown_fields)]
pub struct ReferenceLocation {
    pub access_type: Option<Text>,
    pub access_info: Option<Text>,
    pub access_value: Option<Text>,
}

/// A Resource-Priority value (RFC 4412).
#[derive(
    Clone, Debug, PartialEq, Serialize, Deserialize, ToSchema, BorshSerialize, BorshDeserialize,
)]
#[serde(deny_unknown_fields)]
pub struct ExtendedPriority {
    pub namespace: Text,
    pub level: Text,
}

#[derive(
    Clone, Debug, PartialEq, Serialize, Deserialize, ToSchema, BorshSerialize, BorshDeserialize,
)]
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
    /// Identities with the same name here share their repository data. They must be in one
    /// implicit set and have one profile.
    #[serde(default, skip_serializing_if = "is_default")]
    pub alias_group: Option<Id>,
    /// The private identities that it belongs to; all of them if left out.
    #[serde(default, skip_serializing_if = "is_default")]
    pub private_identities: Option<Vec<PrivateId>>,
    /// Makes it a public service identity, in this state until a server or REST sets another.
    #[serde(default, skip_serializing_if = "is_default")]
    pub psi: Option<Activation>,
    /// For a PSI: the server that hosts it, to which an I-CSCF then routes directly.
    #[serde(default, skip_serializing_if = "is_default")]
    pub application_server: Option<ServerUri>,
    #[serde(default, skip_serializing_if = "is_default")]
    pub display_name: Option<Text>,
    /// The values that its DSAIs start with; `active` if left out.
    #[serde(default, skip_serializing_if = "is_default")]
    pub dsai: BTreeMap<DsaiTag, Activation>,
    /// From 0, the highest, to 4.
    #[serde(default, skip_serializing_if = "is_default")]
    pub service_priority_level: Option<u8>,
    #[serde(default, skip_serializing_if = "is_default")]
    pub extended_priorities: Vec<ExtendedPriority>,
    #[serde(default, skip_serializing_if = "is_default")]
    pub service_level_trace_info: Option<Text>,
}

impl PublicIdentity {
    pub fn new(uri: Identity, service_profile: Id, barred: bool) -> Self {
        Self {
            uri,
            service_profile,
            barred,
            implicit_set: None,
            alias_group: None,
            private_identities: None,
            psi: None,
            application_server: None,
            display_name: None,
            dsai: BTreeMap::new(),
            service_priority_level: None,
            extended_priorities: Vec::new(),
            service_level_trace_info: None,
        }
    }

    /// A further identity that is used like this one.
    pub fn sibling(&self, uri: Identity) -> Self {
        Self {
            implicit_set: self.implicit_set.clone(),
            private_identities: self.private_identities.clone(),
            display_name: self.display_name.clone(),
            ..Self::new(uri, self.service_profile.clone(), self.barred)
        }
    }

    /// The name of its implicit registration set; empty for the unnamed one. A PSI is alone.
    pub fn set(&self) -> &str {
        match self.psi {
            Some(_) => self.uri.key(),
            None => self.implicit_set.as_ref().map_or("", Id::as_str),
        }
    }

    /// Every identity is an alias of itself.
    pub fn is_alias_of(&self, other: &Self) -> bool {
        self.uri.key() == other.uri.key()
            || (self.alias_group.is_some() && self.alias_group == other.alias_group)
    }

    pub fn belongs_to(&self, private: &PrivateId) -> bool {
        self.private_identities.as_ref().is_none_or(|listed| listed.contains(private))
    }

    /// `private` has the ids of the subscriber's private identities.
    fn check(
        &self,
        (first_alias, first_member): (&Self, &Self),
        private: &HashSet<&PrivateId>,
    ) -> Result<(), Invalid> {
        let owners = |identity: &'_ Self| -> HashSet<PrivateId> {
            match &identity.private_identities {
                Some(listed) => listed.iter().cloned().collect(),
                None => private.iter().copied().cloned().collect(),
            }
        };
        let mut listed = self.private_identities.iter().flatten();
        let (field, reason) = if self.service_priority_level.is_some_and(|level| level > 4) {
            ("service_priority_level", "the levels are 0 to 4")
        } else if self.psi.is_none() && self.application_server.is_some() {
            ("application_server", "only a PSI is hosted by a server")
        } else if self.psi.is_some() && self.implicit_set.is_some() {
            ("implicit_set", "a PSI does not register")
        } else if self.alias_group.is_some()
            && (self.psi.is_some() || self.uri.wildcard().is_some())
        {
            ("alias_group", "a PSI or a wildcard has no aliases")
        } else if (first_alias.set(), &first_alias.service_profile)
            != (self.set(), &self.service_profile)
        {
            ("alias_group", "aliases must have the same implicit_set and service_profile")
        } else if listed.any(|id| !private.contains(id)) {
            ("private_identities", "it names one that the subscriber does not have")
        } else if first_member.private_identities != self.private_identities
            && owners(first_member) != owners(self)
        {
            ("private_identities", "the identities of an implicit set must belong to the same ones")
        } else {
            return Ok(());
        };
        Err(Invalid::value(field, reason))
    }
}

impl Subscriber {
    pub fn new(id: Id, public_identities: Vec<PublicIdentity>) -> Self {
        let (msisdns, charging, server_capabilities, visited_networks, private_identities) =
            Default::default();
        Self {
            id,
            status: SubscriberStatus::Active,
            msisdns,
            charging,
            server_capabilities,
            visited_networks,
            loose_route: false,
            private_identities,
            public_identities,
            index: Index::default(),
        }
    }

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
        if self.id.as_str().starts_with(VISITOR_PREFIX) {
            return Err(Invalid::value(
                "id",
                format!("ids that start with {VISITOR_PREFIX} are reserved"),
            ));
        }
        let private = self.private_identities.iter().map(|identity| &identity.id).collect();
        let (mut groups, mut sets) = (HashMap::default(), HashMap::default());
        for (index, identity) in self.public_identities.iter().enumerate() {
            let group = identity.alias_group.as_ref();
            let first_alias =
                group.map_or(identity, |name| *groups.entry(name).or_insert(identity));
            let first_member = *sets.entry(identity.set()).or_insert(identity);
            identity
                .check((first_alias, first_member), &private)
                .map_err(|e| e.within(format_args!("public_identities[{index}]")))?;
        }
        let listed: HashSet<_> = self.msisdns.iter().collect();
        let mut numbers = self.private_identities.iter().map(|identity| &identity.msisdn);
        if let Some(index) =
            numbers.position(|msisdn| msisdn.as_ref().is_some_and(|n| !listed.contains(n)))
        {
            return Err(Invalid::value(
                format!("private_identities[{index}].msisdn"),
                "it is not in msisdns",
            ));
        }
        let mut addresses = self.private_identities.iter().map(|one| one.static_addresses.len());
        if let Some(index) = addresses.position(|count| count > MAX_APNS) {
            let field = format!("private_identities[{index}].static_addresses");
            return Err(Invalid::value(field, format!("a device can have {MAX_APNS}")));
        }
        let mut seen = HashSet::default();
        match self.claims().find(|(_, claim)| !seen.insert(claim.clone())) {
            Some((field, claim)) => Err(Invalid::value(field, format!("{claim} is listed twice"))),
            None => Ok(()),
        }
    }

    /// Every name that only this subscriber may have, with the field that holds it.
    pub fn claims(&self) -> impl Iterator<Item = (Place, Claim)> + '_ {
        let public = self
            .public_identities
            .iter()
            .map(|identity| (ClaimKind::Public, Some(identity.uri.key())))
            .enumerate();
        let private = self.private_identities.iter().enumerate().flat_map(|(index, identity)| {
            identity.names().map(move |(kind, name)| (index, (kind, Some(name))))
        });
        let numbers = self
            .msisdns
            .iter()
            .map(|msisdn| (ClaimKind::Msisdn, Some(msisdn.as_str())))
            .enumerate();
        let all = public.chain(private).chain(numbers);
        all.filter_map(|(index, (kind, key))| Some((Place(kind, index), Claim::new(kind, key?))))
    }

    /// Bars the identity that follows from the only SIM's IMSI, once there is one to show instead
    /// (TS 23.003 13.4B). `before` is what the subscriber had.
    pub fn bar_temporary_identity(&mut self, before: &[PublicIdentity]) {
        let imsi = self.private_identities.first().and_then(|private| private.imsi.as_ref());
        if let ([only], Some(imsi), [first, others @ ..]) =
            (before, imsi, &mut self.public_identities[..])
        {
            let is_temporary = first.uri == only.uri && first.uri.stands_for(imsi.as_str());
            first.barred |= is_temporary && others.iter().any(|other| !other.barred);
        }
    }
}

/// The field that holds a name. It is spelt out only for an error.
pub struct Place(ClaimKind, usize);

impl From<Place> for String {
    fn from(Place(kind, index): Place) -> Self {
        match kind {
            ClaimKind::Public => format!("public_identities[{index}].uri"),
            ClaimKind::Private => format!("private_identities[{index}].id"),
            ClaimKind::Msisdn => format!("msisdns[{index}]"),
            other => format!("private_identities[{index}].{}", other.name()),
        }
    }
}
