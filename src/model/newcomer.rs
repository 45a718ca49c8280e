//! A subscriber from another system's file, and how it joins what is stored.

use std::sync::Arc;

use super::{
    claim::{Claim, ClaimKind},
    identity::Identity,
    invalid::Invalid,
    record::Record,
    repository::{MAX_SERVICES, RepositoryData, ServiceData},
    subscriber::{PrivateIdentity, PublicIdentity, Subscriber},
    text::ServiceIndication,
};

#[derive(Clone, Debug)]
pub struct Newcomer {
    pub subscriber: Subscriber,
    pub detail: Detail,
    /// Those of a table's identities that stand in it. The others are derived.
    pub listed: Vec<Identity>,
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

impl Newcomer {
    pub fn new(subscriber: Subscriber, detail: Detail) -> Self {
        Self { subscriber, detail, listed: Vec::new(), repository: Vec::new() }
    }

    /// Its names, those that the others are derived from first.
    pub fn claims(&self) -> Vec<Claim> {
        let mut claims: Vec<_> = self.subscriber.claims().map(|(_, claim)| claim).collect();
        claims.sort_by_key(|claim| match claim.kind {
            ClaimKind::Imsi => 0,
            ClaimKind::Msisdn => 1,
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
        self.subscriber = other.added_to(self.subscriber.clone());
        self.listed.extend(other.listed);
        self.repository.extend(other.repository);
    }

    /// A subscriber with one device and one number, which the file does not give, is renumbered.
    pub fn joined(&self, record: &Record) -> Result<Subscriber, Invalid> {
        let Some(stored) = record.subscriber() else { return Ok(self.subscriber.clone()) };
        let (mut joined, numbers) = (self.added_to(stored.clone()), &self.subscriber.msisdns);
        let ([old], [_], [_, ..]) =
            (&stored.msisdns[..], &joined.private_identities[..], &numbers[..])
        else {
            return Ok(joined);
        };
        if numbers.contains(old) {
            return Ok(joined);
        }
        let is_given = |uri: &Identity| {
            self.subscriber.public_identities.iter().any(|own| own.uri.key() == uri.key())
        };
        let is_old =
            |own: &mut PublicIdentity| own.uri.stands_for(old.as_str()) && !is_given(&own.uri);
        for gone in joined.public_identities.extract_if(.., is_old) {
            if record.repository_of(&gone.uri).next().is_some() {
                let reason =
                    format!("a new number would delete the repository data of {}", gone.uri);
                return Err(Invalid::conflict("msisdn", reason));
            }
        }
        joined.msisdns.retain(|own| own != old);
        joined.private_identities.iter_mut().for_each(|own| own.msisdn = None);
        Ok(joined)
    }

    fn added_to(&self, mut all: Subscriber) -> Subscriber {
        let (given, before) = (self.subscriber.clone(), all.clone());
        all.msisdns.extend(given.msisdns.into_iter().filter(|own| !before.msisdns.contains(own)));
        all.charging = given.charging.or(all.charging);
        all.visited_networks = given.visited_networks.or(all.visited_networks);
        if given.server_capabilities != Default::default() {
            all.server_capabilities = given.server_capabilities;
        }
        let mut devices = Vec::new();
        for new in given.private_identities {
            let is_same = |own: &&mut PrivateIdentity| {
                own.id == new.id || (own.imsi.is_some() && own.imsi == new.imsi)
            };
            match all.private_identities.iter_mut().find(is_same) {
                Some(own) => {
                    own.imsi = new.imsi.or(own.imsi.take());
                    own.default_scheme = new.default_scheme.or(own.default_scheme);
                    own.password = new.password.or(own.password.take());
                    own.aka = new.aka.or(own.aka.take());
                    devices.push(own.id.clone());
                }
                None => {
                    devices.push(new.id.clone());
                    all.private_identities.push(new);
                }
            }
        }
        let is_theirs =
            |own: &PublicIdentity| own.psi.is_none() && devices.iter().all(|id| own.belongs_to(id));
        let is_given = |own: &PublicIdentity| {
            given.public_identities.iter().any(|new| new.uri.key() == own.uri.key())
        };
        let theirs = before.public_identities.iter().filter(|own| is_theirs(own));
        let usual = theirs.min_by_key(|own| (own.barred, !is_given(own)));
        // A row that lists no identities speaks of all that its device has.
        if let Some(first) = given
            .public_identities
            .iter()
            .min_by_key(|own| own.barred)
            .filter(|_| self.is_derived(None))
        {
            let concerned = |own: &&mut PublicIdentity| {
                is_given(own) || (!devices.is_empty() && is_theirs(own))
            };
            all.public_identities
                .iter_mut()
                .filter(concerned)
                .for_each(|own| self.amend(own, first));
        }
        for new in &given.public_identities {
            match all.public_identities.iter_mut().find(|own| own.uri.key() == new.uri.key()) {
                Some(own) => self.amend(own, new),
                None if self.is_derived(Some(&new.uri))
                    && !self.has_new_source(&new.uri, &before) => {}
                None => {
                    let mut own = usual
                        .filter(|_| new.psi.is_none())
                        .map_or(new.clone(), |own| own.sibling(new.uri.clone()));
                    own.barred |= new.barred;
                    self.amend(&mut own, new);
                    all.public_identities.push(own);
                }
            }
        }
        if matches!(self.detail, Detail::Uri | Detail::Profile) {
            all.bar_temporary_identity(&before.public_identities);
        }
        all
    }

    fn is_temporary(&self, uri: &Identity) -> bool {
        self.subscriber.public_identities.iter().any(|given| given.barred && given.uri == *uri)
    }

    /// Of one identity, or else of all.
    fn is_derived(&self, identity: Option<&Identity>) -> bool {
        let is_listed =
            self.listed.iter().any(|own| identity.is_none_or(|identity| own == identity));
        matches!(self.detail, Detail::Uri | Detail::Profile) && !is_listed
    }

    /// An identity that a stored number or IMSI would give has been left out on purpose.
    fn has_new_source(&self, derived: &Identity, stored: &Subscriber) -> bool {
        let is_stored = |new: &PrivateIdentity| {
            stored
                .private_identities
                .iter()
                .any(|own| if new.imsi.is_some() { own.imsi == new.imsi } else { own.id == new.id })
        };
        match self.subscriber.msisdns.iter().find(|number| derived.stands_for(number.as_str())) {
            Some(number) => !stored.msisdns.contains(number),
            None => !self.subscriber.private_identities.iter().all(is_stored),
        }
    }

    fn amend(&self, own: &mut PublicIdentity, new: &PublicIdentity) {
        match self.detail {
            Detail::Everything => *own = new.clone(),
            Detail::Cx => {
                let PublicIdentity {
                    implicit_set,
                    private_identities,
                    dsai,
                    application_server,
                    psi,
                    ..
                } = own.clone();
                let psi = new.psi.and(psi.or(new.psi));
                *own = PublicIdentity {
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
                    own.service_profile = new.service_profile.clone();
                }
                // A file bars all identities only to say that the subscriber is suspended.
                own.barred |= self.subscriber.public_identities.iter().all(|given| given.barred);
                own.display_name = new
                    .display_name
                    .clone()
                    .filter(|_| !own.barred && !self.is_temporary(&own.uri))
                    .or(own.display_name.take());
            }
        }
    }

    pub fn add_repository_data(&self, record: &mut Record) {
        for (identity, indication, sequence_number, data) in &self.repository {
            let is_wanted = record.repository_data(identity, indication).is_none()
                && record.repository_of(identity).count() < MAX_SERVICES;
            let Some(key) = record.repository_key(identity).filter(|_| is_wanted) else { continue };
            record.repository.push(Arc::new(RepositoryData {
                identity: key.into(),
                service_indication: indication.clone(),
                sequence_number: *sequence_number,
                service_data: data.clone(),
            }));
        }
    }
}
