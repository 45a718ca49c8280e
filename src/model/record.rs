//! Everything that is stored about one subscriber. It changes as a whole, under one lock.

use std::{collections::BTreeMap, sync::Arc};

use serde::{Deserialize, Serialize};

use super::{
    catalog::{Catalog, Revised},
    credentials::{Aka, Credentials},
    registration::{Grant, Registration},
    repository::RepositoryData,
    subscriber::{Claim, ClaimKind, PublicIdentity, Subscriber},
    subscription::{RegSubscription, ShSubscription},
    text::{Id, PrivateId, ServiceIndication},
    trigger::Calendar,
    uri::Identity,
};

/// The parts are shared, so a copy is cheap and what did not change is known by its address.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Record {
    /// `None` before the subscriber is created and after it is deleted.
    pub provisioned: Option<Arc<Revised<Subscriber>>>,
    pub credentials: Vec<Arc<Credentials>>,
    pub identity_states: Vec<Arc<IdentityState>>,
    pub repository: Vec<Arc<RepositoryData>>,
    pub registrations: Vec<Arc<Registration>>,
    pub sh_subscriptions: Vec<Arc<ShSubscription>>,
    pub reg_subscriptions: Vec<Arc<RegSubscription>>,
}

/// What is kept about a public identity beside what was provisioned.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct IdentityState {
    /// The key of the public identity.
    pub identity: String,
    pub calendar: Option<Calendar>,
    /// Added to the profile's SCIM version, it counts the changes of this identity's SCIM profile.
    /// So editing a profile writes nothing for each of its users.
    pub scim_offset: i64,
}

impl Record {
    pub fn subscriber(&self) -> Option<&Subscriber> {
        self.provisioned.as_deref().map(|provisioned| &provisioned.object)
    }

    /// The subscriber as REST shows it: with the current AMF and SQN, and no secrets.
    pub fn shown(&self) -> Option<Revised<Subscriber>> {
        let mut shown = self.provisioned.as_deref()?.clone();
        for identity in &mut shown.object.private_identities {
            let stored = self.credentials_of(&identity.id).filter(|stored| stored.amf.is_some());
            identity.aka =
                stored.map(|c| Some(Aka { amf: c.amf, sqn: Some(c.sqn), ..Aka::default() }));
        }
        Some(shown)
    }

    pub fn credentials_of(&self, identity: &PrivateId) -> Option<&Arc<Credentials>> {
        self.credentials.iter().find(|stored| stored.private_identity == *identity)
    }

    pub fn identities(&self) -> &[PublicIdentity] {
        self.subscriber().map_or(&[], |subscriber| &subscriber.public_identities)
    }

    pub fn identity(&self, uri: &Identity) -> Option<&PublicIdentity> {
        self.identities().iter().find(|identity| identity.uri.key() == uri.key())
    }

    pub fn unbarred(&self) -> impl Iterator<Item = &PublicIdentity> {
        self.identities().iter().filter(|identity| !identity.barred)
    }

    /// The members of an implicit set that servers and watchers may see.
    pub fn unbarred_in<'a>(&'a self, set: &'a str) -> impl Iterator<Item = &'a PublicIdentity> {
        self.unbarred().filter(move |identity| identity.set() == set)
    }

    /// The identities that a SCIM profile lists.
    pub fn served_by<'a>(&'a self, profile: &'a Id) -> impl Iterator<Item = &'a Identity> {
        self.unbarred().filter(move |i| i.service_profile == *profile).map(|i| &i.uri)
    }

    pub fn registration(&self, set: &str) -> Option<&Arc<Registration>> {
        self.registrations.iter().find(|registration| registration.implicit_set == set)
    }

    /// The registration in force for an implicit set.
    pub fn grant(&self, set: &str) -> Option<&Grant> {
        self.registration(set)?.active.as_ref()
    }

    pub fn repository_data(
        &self,
        identity: &Identity,
        indication: &ServiceIndication,
    ) -> Option<&Arc<RepositoryData>> {
        let mut all = self.repository.iter();
        all.find(|data| data.identity == identity.key() && data.service_indication == *indication)
    }

    pub fn calendar(&self, identity: &Identity) -> Calendar {
        self.state(identity).and_then(|state| state.calendar).unwrap_or(Calendar::Unobtainable)
    }

    pub fn set_calendar(&mut self, identity: &Identity, calendar: Calendar) {
        for state in self.identity_states.iter_mut().filter(|s| s.identity == identity.key()) {
            Arc::make_mut(state).calendar = Some(calendar);
        }
    }

    /// How often the SCIM profile of this identity has changed.
    pub fn scim_changes(&self, identity: &PublicIdentity, catalog: &Catalog) -> i64 {
        let offset = self.state(&identity.uri).map_or(0, |state| state.scim_offset);
        offset + catalog.scim_version(&identity.service_profile)
    }

    /// Takes over the keys or the repository data of an identity that moves here.
    pub fn inherit(&mut self, previous: &Self, Claim { kind, key }: &Claim) {
        let keys = previous.credentials.iter().filter(|c| c.private_identity.as_str() == &**key);
        let data = previous.repository.iter().filter(|data| data.identity == **key);
        match kind {
            ClaimKind::Private => self.credentials.extend(keys.cloned()),
            ClaimKind::Public => self.repository.extend(data.cloned()),
            _ => {}
        }
    }

    /// Replaces what is provisioned, and drops the data of identities that are gone.
    /// `earlier` is the catalog that the present record goes with, and `catalog` the new one.
    pub fn provision(
        &mut self,
        provisioned: Option<Revised<Subscriber>>,
        earlier: &Catalog,
        catalog: &Catalog,
    ) {
        let before = self.clone();
        self.provisioned = provisioned.map(Arc::new);
        let mut lists_same = BTreeMap::new();
        let states = self.identities().iter().map(|identity| {
            let profile = &identity.service_profile;
            let mut state = before.state(&identity.uri).cloned().unwrap_or_default();
            state.identity = identity.uri.key().into();
            let version = catalog.scim_version(profile);
            let same = || before.served_by(profile).eq(self.served_by(profile));
            let same = *lists_same.entry(profile).or_insert_with(same);
            match before.identity(&identity.uri) {
                Some(old) if old.service_profile == *profile && same => {}
                Some(old) => state.scim_offset = before.scim_changes(old, earlier) + 1 - version,
                None => state.scim_offset = -version,
            }
            (identity.uri.key().to_owned(), Arc::new(state))
        });
        let states: BTreeMap<_, _> = states.collect();
        self.repository.retain(|data| states.contains_key(&data.identity));
        self.identity_states = states.into_values().collect();
    }

    fn state(&self, identity: &Identity) -> Option<&IdentityState> {
        self.identity_states.iter().map(Arc::as_ref).find(|state| state.identity == identity.key())
    }
}
