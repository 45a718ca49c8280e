//! A subscriber from another system's file, and how it joins what is stored.

use std::sync::Arc;

use foldhash::HashSet;

use super::parts::Record;
use crate::model::{
    identity::{
        Identity,
        claim::{Claim, ClaimKind},
    },
    subscriber::{
        PrivateIdentity, PublicIdentity, Subscriber, SubscriberStatus,
        repository::{MAX_SERVICES, RepositoryData, ServiceData},
        steps::Draft,
    },
    text::{Iccid, Id, Msisdn, ServiceIndication},
};

#[derive(Clone, Debug)]
pub struct ImportedSubscriber {
    pub subscriber: Subscriber,
    pub detail: Detail,
    /// Whether the file gives the status, which is otherwise kept.
    pub has_status: bool,
    /// Those of a table's identities that stand in it. The others are derived.
    pub listed: Vec<Identity>,
    /// The ICCID of a stored SIM, in a row that names no device itself.
    pub card: Option<Iccid>,
    /// With sequence numbers. It is stored only where there is none yet.
    pub repository: Vec<(Identity, ServiceIndication, u16, ServiceData)>,
}

/// How much the file says of a public identity. What it does not say is kept.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Detail {
    Uri,
    Profile,
    /// What an IMSSubscription has.
    Cx,
    Everything,
}

impl ImportedSubscriber {
    pub fn new(subscriber: Subscriber, detail: Detail) -> Self {
        Self {
            subscriber,
            detail,
            has_status: false,
            listed: Vec::new(),
            card: None,
            repository: Vec::new(),
        }
    }

    /// Its names, those that the others are derived from first.
    pub fn claims(&self) -> Vec<Claim> {
        let card = self.card.iter().map(|iccid| Claim::new(ClaimKind::Iccid, iccid.as_str()));
        let mut claims: Vec<_> =
            card.chain(self.subscriber.claims().map(|(_, claim)| claim)).collect();
        claims.sort_by_key(|claim| match claim.kind {
            ClaimKind::Imsi => 0,
            ClaimKind::Iccid | ClaimKind::Msisdn => 1,
            ClaimKind::Private => 2,
            _ => 3,
        });
        claims
    }

    /// Whether the holder of this name is the same subscriber. A number can change hands.
    pub fn is_known_by(&self, claim: &Claim) -> bool {
        matches!(claim.kind, ClaimKind::Imsi | ClaimKind::Private)
            || self.subscriber.private_identities.is_empty()
    }

    /// Adds a further row of the same subscriber.
    pub fn extend(&mut self, other: Self) {
        let empty = Subscriber::new(self.subscriber.id.clone(), Vec::new());
        self.subscriber = other.added_to(std::mem::replace(&mut self.subscriber, empty));
        self.listed.extend(other.listed);
        self.repository.extend(other.repository);
    }

    /// A subscriber with one device and one number, which the file does not give, is renumbered.
    pub fn joined(&self, stored: Option<&Subscriber>) -> Draft {
        let Some(stored) = stored else { return Draft::new(self.subscriber.clone()) };
        let (mut draft, numbers) = (Draft::new(stored.clone()), &self.subscriber.msisdns);
        let mut joined = self.added_to(stored.clone());
        if let ([old], [_], [new, ..]) =
            (&stored.msisdns[..], &joined.private_identities[..], &numbers[..])
            && !numbers.contains(old)
        {
            let row = self.without_stale_identities(old, new);
            let given = &row.subscriber.public_identities;
            draft.renumber_identities(old, new, |uri| {
                given.iter().any(|one| one.uri.key() == uri.key())
            });
            draft.subscriber = row.added_to(draft.subscriber);
            draft.subscriber.msisdns.retain(|msisdn| msisdn != old);
            let named = draft.subscriber.private_identities.first().map(|device| device.id.clone());
            match row.subscriber.private_identities.iter().any(|one| {
                Some(&one.id) == named.as_ref() && one.id.as_str().contains(old.as_str())
            }) {
                // The file knows the device by that name, and must find it again.
                true => draft
                    .subscriber
                    .private_identities
                    .iter_mut()
                    .for_each(|device| device.msisdn = None),
                false => draft.renumber_devices(old, new),
            }
            joined = draft.subscriber;
        }
        // Like a barring, a suspension is not lifted by a file.
        if self.has_status && stored.status != SubscriberStatus::Suspended {
            joined.status = self.subscriber.status;
        }
        Draft { subscriber: joined, renamings: draft.renamings }
    }

    /// In an edited export, the identities still spell the old number, and none the new.
    fn without_stale_identities(&self, old: &Msisdn, new: &Msisdn) -> Self {
        let mut row = self.clone();
        if !self.listed.iter().any(|uri| uri.stands_for(new.as_str())) {
            let is_stale =
                |uri: &Identity| uri.stands_for(old.as_str()) && self.listed.contains(uri);
            row.subscriber.public_identities.retain(|identity| !is_stale(&identity.uri));
            row.listed.retain(|uri| !is_stale(uri));
        }
        row
    }

    /// The same under another id, if its id only repeats its IMSI or number. A subscriber keeps
    /// such an id when it gives that SIM or number up.
    pub fn with_next_id(&self) -> Option<Self> {
        let id = self.subscriber.id.as_str();
        let (name, count) = id.split_once('-').unwrap_or((id, "1"));
        let mut claims = self.subscriber.claims().map(|(_, claim)| claim);
        claims.find(|claim| {
            matches!(claim.kind, ClaimKind::Imsi | ClaimKind::Msisdn) && *claim.key == *name
        })?;
        let mut next = self.clone();
        next.subscriber.id =
            Id::parse(&format!("{name}-{}", count.parse::<u8>().ok()?.checked_add(1)?)).ok()?;
        Some(next)
    }

    /// A SIM that has left the stock does not go back, and its file no longer describes it.
    pub fn is_stock_in_use(&self, stored: &Record) -> bool {
        self.subscriber.status == SubscriberStatus::Stock
            && stored.provisioned.is_some()
            && stored.status() != SubscriberStatus::Stock
    }

    fn added_to(&self, mut all: Subscriber) -> Subscriber {
        let given = self.subscriber.clone();
        let new_numbers: Vec<_> =
            given.msisdns.into_iter().filter(|msisdn| !all.msisdns.contains(msisdn)).collect();
        let has_new_device = self.has_device_beside(&all);
        // An identity that a stored number or IMSI would give has been left out on purpose.
        let has_new_source = |derived: &Identity| {
            let mut numbers = self.subscriber.msisdns.iter();
            let number = numbers.find(|number| derived.stands_for(number.as_str()));
            number.map_or(has_new_device, |number| new_numbers.contains(number))
        };
        let only = match &all.public_identities[..] {
            [only] => Some(only.clone()),
            _ => None,
        };
        all.msisdns.extend_from_slice(&new_numbers);
        all.loose_route |= given.loose_route;
        all.charging = given.charging.or(all.charging);
        all.visited_networks = given.visited_networks.or(all.visited_networks);
        if given.server_capabilities != Default::default() {
            all.server_capabilities = given.server_capabilities;
        }
        let mut devices = Vec::new();
        for new in given.private_identities {
            let is_same = |private: &&mut PrivateIdentity| {
                private.id == new.id || (private.imsi.is_some() && private.imsi == new.imsi)
            };
            match all.private_identities.iter_mut().find(is_same) {
                Some(private) => {
                    let is_same_sim = new.imsi.is_none() || new.imsi == private.imsi;
                    private.imsi = new.imsi.or(private.imsi.take());
                    private.iccid = new.iccid.or(private.iccid.take().filter(|_| is_same_sim));
                    private.digest_username =
                        new.digest_username.or(private.digest_username.take());
                    private.data_profile = new.data_profile.or(private.data_profile.take());
                    private.static_addresses.extend(new.static_addresses);
                    private.default_scheme = new.default_scheme.or(private.default_scheme);
                    private.password = new.password.or(private.password.take());
                    private.aka = new.aka.or(private.aka.take());
                    devices.push(private.id.clone());
                }
                None => {
                    devices.push(new.id.clone());
                    all.private_identities.push(new);
                }
            }
        }
        let is_theirs = |identity: &PublicIdentity| {
            identity.psi.is_none()
                && (identity.private_identities.is_none()
                    || devices.iter().all(|id| identity.belongs_to(id)))
        };
        let keys: HashSet<_> = given.public_identities.iter().map(|new| new.uri.key()).collect();
        let is_given = |identity: &PublicIdentity| keys.contains(identity.uri.key());
        let theirs = all.public_identities.iter().filter(|identity| is_theirs(identity));
        let usual = theirs.min_by_key(|identity| (identity.barred, !is_given(identity))).cloned();
        // A row that lists no identities speaks of all that its device has.
        if let Some(first) = given
            .public_identities
            .iter()
            .min_by_key(|identity| identity.barred)
            .filter(|_| self.is_derived(None))
        {
            // One that has only a number speaks of the subscriber, unless that has several.
            let named = all.public_identities.iter().filter(|identity| is_given(identity));
            let sets: HashSet<_> = named.map(|identity| identity.set().to_owned()).collect();
            let is_whole = all.msisdns.len() <= 1;
            let concerned = |identity: &&mut PublicIdentity| match devices[..] {
                [] => is_whole || sets.contains(identity.set()),
                _ => is_given(identity) || is_theirs(identity),
            };
            all.under_plan().filter(concerned).for_each(|identity| self.amend(identity, first));
        }
        for new in &given.public_identities {
            match all
                .public_identities
                .iter_mut()
                .find(|identity| identity.uri.key() == new.uri.key())
            {
                Some(identity) => self.amend(identity, new),
                None if self.is_derived(Some(&new.uri)) && !has_new_source(&new.uri) => {}
                None => {
                    let mut added = usual
                        .as_ref()
                        .filter(|_| new.psi.is_none())
                        .map_or(new.clone(), |usual| usual.sibling(new.uri.clone()));
                    added.barred |= new.barred;
                    self.amend(&mut added, new);
                    all.public_identities.push(added);
                }
            }
        }
        if matches!(self.detail, Detail::Uri | Detail::Profile) {
            all.bar_temporary_identity(only.as_slice());
        }
        all
    }

    fn is_temporary(&self, uri: &Identity) -> bool {
        self.subscriber.public_identities.iter().any(|given| given.barred && given.uri == *uri)
    }

    /// Of one identity, or else of all.
    fn is_derived(&self, identity: Option<&Identity>) -> bool {
        let is_listed =
            self.listed.iter().any(|listed| identity.is_none_or(|identity| listed == identity));
        matches!(self.detail, Detail::Uri | Detail::Profile) && !is_listed
    }

    fn has_device_beside(&self, stored: &Subscriber) -> bool {
        let is_stored = |new: &PrivateIdentity| {
            stored.private_identities.iter().any(|private| {
                if new.imsi.is_some() { private.imsi == new.imsi } else { private.id == new.id }
            })
        };
        !self.subscriber.private_identities.iter().all(is_stored)
    }

    fn amend(&self, identity: &mut PublicIdentity, new: &PublicIdentity) {
        match self.detail {
            Detail::Everything => *identity = new.clone(),
            Detail::Cx => {
                let PublicIdentity {
                    implicit_set,
                    private_identities,
                    dsai,
                    application_server,
                    psi,
                    ..
                } = identity.clone();
                let psi = new.psi.and(psi.or(new.psi));
                *identity = PublicIdentity {
                    implicit_set,
                    private_identities,
                    dsai,
                    application_server,
                    psi,
                    ..new.clone()
                };
            }
            Detail::Uri | Detail::Profile => {
                if self.detail == Detail::Profile {
                    identity.service_profile = new.service_profile.clone();
                }
                // A file bars all identities only to say that the subscriber is suspended.
                identity.barred |=
                    self.subscriber.public_identities.iter().all(|given| given.barred);
                identity.display_name = new
                    .display_name
                    .clone()
                    .filter(|_| !identity.barred && !self.is_temporary(&identity.uri))
                    .or(identity.display_name.take());
            }
        }
    }

    pub fn add_repository_data(&self, record: &mut Record) {
        for (identity, indication, sequence_number, data) in &self.repository {
            let is_wanted = record.repository_data(identity, indication).is_none()
                && record.repository_of(identity).count() < MAX_SERVICES;
            let Some(key) = record.repository_key(identity).filter(|_| is_wanted) else { continue };
            let identity = key.into();
            record.repository.push(Arc::new(RepositoryData {
                identity,
                service_indication: indication.clone(),
                sequence_number: *sequence_number,
                service_data: data.clone(),
            }));
        }
    }
}
