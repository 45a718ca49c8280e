//! Everything that is stored about one subscriber. It changes as a whole, under one lock.

use std::{collections::BTreeMap, sync::Arc};

use borsh::{BorshDeserialize, BorshSerialize};
use foldhash::HashMap;
use serde::{Deserialize, Serialize};

use super::List;
use crate::model::{
    catalog::{Catalog, Revised},
    identity::{
        Identity,
        claim::{Claim, ClaimKind},
    },
    ifc::{
        evaluation::{Facts, Verdict},
        profile::{Activation, Criterion, Scim, ScimCriterion},
        trigger::Calendar,
    },
    is_default,
    registration::{Registration, assignment::Assignment, binding::Binding},
    role::Role,
    subscriber::{
        PrivateIdentity, PublicIdentity, Subscriber, SubscriberStatus,
        attachment::Attachment,
        context::ContextValue,
        credentials::{Aka, Credentials},
        mobile::MobileState,
        repository::{Receipts, RepositoryData},
        schedule::Schedule,
    },
    subscription::{RegSubscription, ShSubscription},
    text::{DsaiTag, Id, Imsi, Msisdn, PrivateId, ServiceIndication},
    time::Timestamp,
};

/// The parts are shared, so a copy is cheap and what did not change is known by its address.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Record {
    /// Rises with every stored change of any part. The store checks a change against it.
    #[serde(skip)]
    pub version: i64,
    /// `None` before the subscriber is created and after it is deleted.
    pub provisioned: Option<Arc<Revised<Subscriber>>>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub visit: Option<Arc<Visit>>,
    #[serde(skip_serializing_if = "List::is_empty")]
    pub credentials: List<Credentials>,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub identity_states: Vec<Arc<IdentityState>>,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub private_states: Vec<Arc<PrivateState>>,
    #[serde(skip_serializing_if = "List::is_empty")]
    pub repository: List<RepositoryData>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub receipts: Option<Arc<Receipts>>,
    #[serde(skip_serializing_if = "List::is_empty")]
    pub registrations: List<Registration>,
    #[serde(skip_serializing_if = "List::is_empty")]
    pub assignments: List<Assignment>,
    #[serde(skip_serializing_if = "List::is_empty")]
    pub attachments: List<Attachment>,
    #[serde(skip_serializing_if = "List::is_empty")]
    pub sh_subscriptions: List<ShSubscription>,
    #[serde(skip_serializing_if = "List::is_empty")]
    pub reg_subscriptions: List<RegSubscription>,
}

/// What is kept about a public identity beside what was provisioned.
#[derive(
    Clone, Debug, Default, PartialEq, Serialize, Deserialize, BorshSerialize, BorshDeserialize,
)]
#[serde(default)]
pub struct IdentityState {
    /// The key of the public identity.
    pub identity: String,
    #[serde(skip_serializing_if = "is_default")]
    pub calendar: Option<Calendar>,
    /// From an iCalendar file, in place of `calendar`.
    #[serde(skip_serializing_if = "is_default")]
    pub schedule: Option<Schedule>,
    #[serde(skip_serializing_if = "is_default")]
    pub context: BTreeMap<Id, ContextValue>,
    /// Added to the profile's SCIM version, it counts the changes of this identity's SCIM profile.
    /// So editing a profile writes nothing for each of its users.
    pub scim_offset: i64,
    /// These replace the provisioned values until those are changed.
    #[serde(skip_serializing_if = "is_default")]
    pub psi: Option<Activation>,
    #[serde(skip_serializing_if = "is_default")]
    pub dsai: BTreeMap<DsaiTag, Activation>,
    /// Apart from the registration, since they take no ordinary call and no server is told of them
    /// (TS 24.229 5.4.8.2). One that has expired stays until the next emergency REGISTER.
    #[serde(skip_serializing_if = "is_default")]
    pub emergency_bindings: Vec<Binding>,
}

impl IdentityState {
    /// One like this is not stored.
    pub fn new(identity: &Identity) -> Self {
        Self { identity: identity.key().into(), ..Self::default() }
    }
}

/// What is kept about a private identity beside what was provisioned.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct PrivateState {
    pub identity: PrivateId,
    pub mobile: MobileState,
    /// Written over Sh. It hides the preconfigured number.
    pub ip_sm_gw_number: Option<Msisdn>,
    /// Written over Sh. It replaces the provisioned one until that is changed.
    pub stn_sr: Option<Msisdn>,
}

/// Marks a user of another HSS, whose SCIM profile the broker holds while it is registered.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Visit {
    /// The peer that the profile came from, and the identity that it was pulled for.
    pub hss: Id,
    pub identity: Identity,
    pub scim: Scim,
    /// Stands for the identities that the profile lists.
    pub listed: String,
    /// A REGISTER after this pulls the profile again, since a subscription can be lost unnoticed.
    pub fresh_until: Timestamp,
    /// Until then the profile is kept even without a registration.
    pub reserved_until: Option<Timestamp>,
}

impl Record {
    pub fn subscriber(&self) -> Option<&Subscriber> {
        self.provisioned.as_deref().map(|provisioned| &provisioned.object)
    }

    /// The subscriber as REST shows it: with the current AMF and SQN, and no secrets.
    pub fn shown(&self) -> Option<Revised<Subscriber>> {
        let mut shown = self.provisioned.as_deref().filter(|_| self.visit.is_none())?.clone();
        let credentials: HashMap<_, _> =
            self.credentials.iter().map(|stored| (&stored.private_identity, stored)).collect();
        for identity in &mut shown.object.private_identities {
            let stored = credentials.get(&identity.id).filter(|stored| stored.amf.is_some());
            identity.aka =
                stored.map(|c| Some(Aka { amf: c.amf, sqn: Some(c.sqn), ..Aka::default() }));
        }
        Some(shown)
    }

    pub fn holds(&self, claim: &Claim) -> bool {
        let key = &*claim.key;
        let Some(subscriber) = self.subscriber() else { return false };
        match claim.kind {
            ClaimKind::Public => subscriber.identity(key).is_some(),
            ClaimKind::Private => subscriber.private_identity(key).is_some(),
            ClaimKind::Imsi
            | ClaimKind::Iccid
            | ClaimKind::External
            | ClaimKind::DigestUsername => {
                let mut names =
                    subscriber.private_identities.iter().flat_map(PrivateIdentity::names);
                names.any(|name| name == (claim.kind, key))
            }
            ClaimKind::Msisdn => subscriber.msisdns.iter().any(|number| number.as_str() == key),
            ClaimKind::Dialog => self.reg_subscriptions.iter().any(|s| s.dialog.local_tag == key),
        }
    }

    pub fn credentials_of(&self, identity: &PrivateId) -> Option<&Arc<Credentials>> {
        self.credentials.iter().find(|stored| stored.private_identity == *identity)
    }

    pub fn identities(&self) -> &[PublicIdentity] {
        self.subscriber().map_or(&[], |subscriber| &subscriber.public_identities)
    }

    pub fn identity(&self, uri: &Identity) -> Option<&PublicIdentity> {
        self.subscriber()?.identity(uri.key())
    }

    pub fn private_identities(&self) -> &[PrivateIdentity] {
        self.subscriber().map_or(&[], |subscriber| &subscriber.private_identities)
    }

    pub fn private_identity(&self, id: &PrivateId) -> Option<&PrivateIdentity> {
        self.subscriber()?.private_identity(id.as_str())
    }

    /// The private identities that a public one belongs to.
    pub fn owners_of(
        &self,
        identity: &PublicIdentity,
    ) -> impl Iterator<Item = &PrivateIdentity> + use<'_> {
        let (all, listed) = match self.subscriber().zip(identity.private_identities.as_ref()) {
            Some((subscriber, ids)) => (&[][..], subscriber.private_identities_among(ids)),
            None => (self.private_identities(), Vec::new()),
        };
        all.iter().chain(listed)
    }

    pub fn status(&self) -> SubscriberStatus {
        self.subscriber().map_or(SubscriberStatus::Active, |subscriber| subscriber.status)
    }

    /// By itself, or with its whole subscriber.
    pub fn is_barred(&self, identity: &PublicIdentity) -> bool {
        identity.barred || self.status() != SubscriberStatus::Active
    }

    /// What a barred identity of this subscriber is said to be.
    pub fn barring(&self) -> &'static str {
        match self.status() {
            SubscriberStatus::Active => "barred",
            SubscriberStatus::Suspended => "suspended",
            SubscriberStatus::Stock => "in stock",
        }
    }

    pub fn unbarred(&self) -> impl Iterator<Item = &PublicIdentity> {
        self.identities().iter().filter(|identity| !self.is_barred(identity))
    }

    pub fn members<'a>(&'a self, set: &str) -> impl Iterator<Item = &'a PublicIdentity> {
        self.subscriber().map(|subscriber| subscriber.members(set)).into_iter().flatten()
    }

    /// The members of an implicit set that can stand in a SIP message to a server or watcher.
    pub fn unbarred_in<'a>(&'a self, set: &str) -> impl Iterator<Item = &'a PublicIdentity> {
        self.members(set)
            .filter(|member| !self.is_barred(member) && member.uri.wildcard().is_none())
    }

    /// The identities that a SCIM profile lists.
    pub fn served_by<'a>(&'a self, profile: &'a Id) -> impl Iterator<Item = &'a Identity> {
        self.unbarred().filter(move |i| i.service_profile == *profile).map(|i| &i.uri)
    }

    /// The SCIM criteria of one of its profiles, by priority.
    pub fn scim_criteria<'a>(&'a self, catalog: &'a Catalog, profile: &Id) -> Vec<Criterion<'a>> {
        match &self.visit {
            Some(visit) => {
                visit.scim.filter_criteria.iter().map(ScimCriterion::as_criterion).collect()
            }
            None => catalog.scim_criteria(profile),
        }
    }

    /// A criterion with DSAIs counts while one of them is active (TS 29.328 7.14).
    pub fn is_masked(&self, identity: &PublicIdentity, criterion: &Criterion) -> bool {
        let mut values = criterion.dsai.iter().map(|tag| self.dsai(identity, tag));
        !criterion.dsai.is_empty() && values.all(|value| value == Activation::Inactive)
    }

    pub fn verdict<'c>(
        &self,
        identity: &PublicIdentity,
        criterion: &Criterion<'c>,
        facts: &Facts,
    ) -> Verdict<'c> {
        match self.is_masked(identity, criterion) {
            true => Verdict::outright(false, "its DSAIs are inactive"),
            false => criterion.evaluate(facts),
        }
    }

    pub fn dsai(&self, identity: &PublicIdentity, tag: &DsaiTag) -> Activation {
        let written = self.state(&identity.uri).and_then(|state| state.dsai.get(tag));
        written.or(identity.dsai.get(tag)).copied().unwrap_or(Activation::Active)
    }

    /// `None` unless it is a PSI.
    pub fn psi_activation(&self, identity: &PublicIdentity) -> Option<Activation> {
        let written = self.state(&identity.uri).and_then(|state| state.psi);
        identity.psi.map(|provisioned| written.unwrap_or(provisioned))
    }

    pub fn registration(&self, source: Role, set: &str) -> Option<&Arc<Registration>> {
        self.registrations
            .iter()
            .find(|registration| registration.source == source && registration.implicit_set == set)
    }

    /// A copy to edit of the stored one, or else a new one with this id.
    pub fn registration_or_new(&self, source: Role, set: &str, id: &str) -> Registration {
        self.registration(source, set).map_or_else(
            || Registration::new(source, set, id),
            |stored| Registration::clone(stored),
        )
    }

    /// The key under which an identity's repository data is kept: that of its first alias.
    pub fn repository_key(&self, identity: &Identity) -> Option<&str> {
        let public = self.identity(identity)?;
        let first = match &public.alias_group {
            Some(group) => self.subscriber()?.first_in_alias_group(group)?,
            None => public,
        };
        Some(first.uri.key())
    }

    pub fn repository_of(&self, identity: &Identity) -> impl Iterator<Item = &Arc<RepositoryData>> {
        let key = self.repository_key(identity);
        self.repository.iter().filter(move |data| Some(data.identity.as_str()) == key)
    }

    pub fn repository_data(
        &self,
        identity: &Identity,
        indication: &ServiceIndication,
    ) -> Option<&Arc<RepositoryData>> {
        self.repository_of(identity).find(|data| data.service_indication == *indication)
    }

    /// How often the SCIM profile of this identity has changed.
    pub fn scim_changes(&self, identity: &PublicIdentity, catalog: &Catalog) -> i64 {
        let offset = self.state(&identity.uri).map_or(0, |state| state.scim_offset);
        offset + catalog.scim_version(&identity.service_profile)
    }

    pub fn state(&self, identity: &Identity) -> Option<&IdentityState> {
        self.identity_states.iter().map(Arc::as_ref).find(|state| state.identity == identity.key())
    }

    pub fn edit_state(&mut self, identity: &Identity, edit: impl FnOnce(&mut IdentityState)) {
        let mut state =
            self.state(identity).cloned().unwrap_or_else(|| IdentityState::new(identity));
        edit(&mut state);
        self.identity_states.retain(|other| other.identity != identity.key());
        self.identity_states
            .extend((state != IdentityState::new(identity)).then(|| Arc::new(state)));
    }

    pub fn sim(&self, imsi: &Imsi) -> Option<&PrivateIdentity> {
        self.private_identities().iter().find(|private| private.imsi.as_ref() == Some(imsi))
    }

    pub fn attachment(&self, imsi: &Imsi) -> Option<&Attachment> {
        self.attachments.iter().map(Arc::as_ref).find(|attachment| attachment.imsi == *imsi)
    }

    pub fn attachment_of(&self, private: &PrivateId) -> Option<&Attachment> {
        self.attachment(self.private_identity(private)?.imsi.as_ref()?)
    }

    /// Adds it, or replaces that of its SIM.
    pub fn store_attachment(&mut self, attachment: Attachment) {
        self.attachments.retain(|stored| stored.imsi != attachment.imsi);
        self.attachments.push(Arc::new(attachment));
    }

    /// A server may have replaced the provisioned one.
    pub fn stn_sr<'a>(&'a self, private: &'a PrivateIdentity) -> Option<&'a Msisdn> {
        let written = self.private_state(&private.id).and_then(|state| state.stn_sr.as_ref());
        written.or(private.stn_sr.as_ref())
    }

    pub fn private_state(&self, identity: &PrivateId) -> Option<&PrivateState> {
        self.private_states.iter().map(Arc::as_ref).find(|state| state.identity == *identity)
    }

    pub fn edit_private_state(
        &mut self,
        identity: &PrivateId,
        edit: impl FnOnce(&mut PrivateState),
    ) {
        let (mobile, ip_sm_gw_number, stn_sr) = Default::default();
        let empty = PrivateState { identity: identity.clone(), mobile, ip_sm_gw_number, stn_sr };
        let mut state = self.private_state(identity).unwrap_or(&empty).clone();
        edit(&mut state);
        self.private_states.retain(|other| other.identity != *identity);
        self.private_states.extend((state != empty).then(|| Arc::new(state)));
    }
}
