//! A subscriber from another system's file, and how it joins what is stored.

use std::sync::Arc;

use super::{
    invalid::Invalid,
    record::Record,
    repository::{MAX_SERVICES, RepositoryData, ServiceData},
    subscriber::{Claim, ClaimKind, PrivateIdentity, PublicIdentity, Subscriber},
    text::{Msisdn, ServiceIndication},
    uri::{Identity, SipUri, strip_scheme},
};

#[derive(Clone, Debug)]
pub struct Newcomer {
    pub subscriber: Subscriber,
    pub detail: Detail,
    /// With sequence numbers. It is stored only where there is none yet.
    pub repository: Vec<(Identity, ServiceIndication, u16, ServiceData)>,
}

/// How much the file says of a public identity. What it does not say is kept.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Detail {
    Uri,
    Profile,
    Everything,
}

impl Newcomer {
    pub fn new(subscriber: Subscriber, detail: Detail) -> Self {
        Self { subscriber, detail, repository: Vec::new() }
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
        self.repository.extend(other.repository);
    }

    pub fn joined(&self, record: &Record) -> Result<Subscriber, Invalid> {
        let Some(stored) = record.subscriber() else { return Ok(self.subscriber.clone()) };
        let (mut kept, numbers) = (stored.clone(), &self.subscriber.msisdns);
        let is_renumbered = stored.private_identities.len() == 1
            && !numbers.is_empty()
            && !stored.msisdns.iter().any(|number| numbers.contains(number));
        if !is_renumbered {
            return Ok(self.added_to(kept));
        }
        let is_old = |own: &PublicIdentity| stored.msisdns.iter().any(|n| stands_for(&own.uri, n));
        let mut old = stored.public_identities.iter().filter(|own| is_old(own));
        if let Some(own) = old.find(|own| record.repository_of(&own.uri).next().is_some()) {
            let reason = format!("a new number would delete the repository data of {}", own.uri);
            return Err(Invalid::conflict("msisdn", reason));
        }
        kept.msisdns.clear();
        kept.private_identities.iter_mut().for_each(|own| own.msisdn = None);
        let mut joined = self.added_to(kept);
        joined.public_identities.retain(|own| !is_old(own));
        Ok(joined)
    }

    fn added_to(&self, mut all: Subscriber) -> Subscriber {
        let given = self.subscriber.clone();
        let numbers: Vec<_> =
            given.msisdns.into_iter().filter(|n| !all.msisdns.contains(n)).collect();
        all.msisdns.extend(numbers);
        all.charging = given.charging.or(all.charging);
        all.visited_networks = given.visited_networks.or(all.visited_networks);
        if given.server_capabilities != Default::default() {
            all.server_capabilities = given.server_capabilities;
        }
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
                }
                None => all.private_identities.push(new),
            }
        }
        let usual = all.public_identities.iter().min_by_key(|own| own.barred);
        let usual =
            usual.map(|own| own.service_profile.clone()).filter(|_| self.detail == Detail::Uri);
        for new in given.public_identities {
            match all.public_identities.iter_mut().find(|own| own.uri.key() == new.uri.key()) {
                Some(own) if self.detail == Detail::Everything => *own = new,
                Some(own) => {
                    if self.detail == Detail::Profile {
                        own.service_profile = new.service_profile;
                    }
                    own.display_name = new.display_name.or(own.display_name.take());
                }
                None => {
                    let service_profile = usual.clone().unwrap_or(new.service_profile);
                    all.public_identities.push(PublicIdentity { service_profile, ..new });
                }
            }
        }
        all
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

/// Whether an identity is just this number, as a tel URI or as the user of a SIP URI.
pub fn stands_for(identity: &Identity, number: &Msisdn) -> bool {
    let user =
        strip_scheme(identity.key(), "tel").or_else(|| SipUri::parse(identity.key()).ok()?.user);
    user.is_some_and(|user| user.trim_start_matches('+') == number.as_str())
}
