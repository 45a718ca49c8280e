//! What a subscriber's record looks like on Sh (TS 29.328 7.6).

use std::borrow::Cow;

use crate::{
    model::{
        catalog::Catalog,
        data_reference::IdentitySet,
        record::Record,
        repository::{SCIM_PROFILE, ServiceData, sequence_number_after},
        subscriber::PublicIdentity,
        subscription::{DataKey, UserIdentity},
        text::{ServiceIndication, fingerprint},
        uri::Identity,
    },
    xml::{
        filter_criteria::scim_profile,
        sh_data::{RepositoryItem, ShData},
    },
};

/// A record, as seen through one User-Identity.
pub struct View<'a> {
    record: &'a Record,
    catalog: &'a Catalog,
    /// `None` when the user was named by an MSISDN.
    identity: Option<&'a PublicIdentity>,
}

impl<'a> View<'a> {
    /// `None` when the record does not have that identity.
    pub fn new(record: &'a Record, catalog: &'a Catalog, user: &UserIdentity) -> Option<Self> {
        let identity = match user {
            UserIdentity::Public(identity) => Some(record.identity(identity)?),
            UserIdentity::Msisdn(number) => {
                record.subscriber()?.msisdns.contains(number).then_some(None)?
            }
        };
        Some(Self { record, catalog, identity })
    }

    /// The data for these keys, with what is absent shown as empty, and whether any of it exists.
    pub fn data(&self, keys: &[DataKey]) -> (ShData<'a>, bool) {
        let mut data = ShData::default();
        let exists = keys.iter().filter(|key| self.add(key, &mut data)).count() > 0;
        // Annex C.1: only several sets need the elements that tell them apart.
        if data.identity_sets.len() == 1 {
            data.public_identifiers = data.identity_sets.pop().map(|(_, identities)| identities);
        }
        (data, exists)
    }

    /// Stands for the data under one key, so that a change can be noticed later.
    pub fn digest(&self, key: &DataKey) -> String {
        fingerprint(&self.data(std::slice::from_ref(key)).0.to_xml())
    }

    /// Returns whether the data exists.
    pub fn add(&self, key: &DataKey, data: &mut ShData<'a>) -> bool {
        let grant = self.identity.and_then(|identity| self.record.grant(identity.set()));
        match (key, self.identity) {
            (DataKey::ImsPublicIdentity(set), _) => {
                let identities = self.identities(*set);
                let exists = !identities.is_empty();
                data.identity_sets.push((*set, identities));
                exists
            }
            (_, None) => false,
            (DataKey::RepositoryData(indication), Some(identity)) => {
                let item = repository_item(self.record, self.catalog, identity, indication);
                let exists = item.service_data.is_some();
                data.repository.push(item);
                exists
            }
            (DataKey::ImsUserState, _) => {
                data.registered = Some(grant.is_some());
                true
            }
            (DataKey::SCscfName, _) => {
                data.scscf_name = Some(grant.map_or("", |grant| &grant.scscf_name));
                grant.is_some()
            }
            (DataKey::InitialFilterCriteria(name), Some(identity)) => {
                let mut criteria = self.catalog.filter_criteria(&identity.service_profile);
                criteria
                    .retain(|criterion| criterion.servers.iter().any(|server| name.covers(server)));
                !data.filter_criteria.insert(criteria).is_empty()
            }
        }
    }

    fn identities(&self, set: IdentitySet) -> Vec<&'a Identity> {
        let belongs = |other: &&PublicIdentity| match set {
            IdentitySet::All => true,
            IdentitySet::Registered => self.record.grant(other.set()).is_some(),
            IdentitySet::Implicit => self.identity.is_some_and(|own| own.set() == other.set()),
            IdentitySet::Alias => self.identity.is_some_and(|own| own.uri == other.uri),
        };
        self.record.unbarred().filter(belongs).map(|identity| &identity.uri).collect()
    }
}

/// What is stored under a Service-Indication or, for the SCIM profile, derived.
pub fn repository_item<'a>(
    record: &'a Record,
    catalog: &Catalog,
    identity: &PublicIdentity,
    indication: &ServiceIndication,
) -> RepositoryItem<'a> {
    let (sequence_number, service_data) = if indication.as_str() == SCIM_PROFILE {
        let profile = &identity.service_profile;
        let scim = catalog.profile(profile).and_then(|profile| profile.scim.as_ref());
        let content = scim
            .map(|s| scim_profile(record.served_by(profile), &catalog.scim_criteria(profile), s));
        let data =
            content.map(|content| Cow::Owned(ServiceData { content, namespaces: Vec::new() }));
        (sequence_number_after(record.scim_changes(identity, catalog)), data)
    } else {
        let stored = record.repository_data(&identity.uri, indication);
        (stored.map_or(0, |s| s.sequence_number), stored.map(|s| Cow::Borrowed(&s.service_data)))
    };
    RepositoryItem { service_indication: indication.clone(), sequence_number, service_data }
}
