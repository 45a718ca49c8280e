//! What becomes of a subscriber's state when it is provisioned anew.

use std::{
    collections::{BTreeMap, btree_map::Entry},
    sync::Arc,
    time::Duration,
};

use foldhash::{HashMap, HashSet};

use super::parts::{IdentityState, Record};
use crate::model::{
    catalog::{Catalog, Revised},
    identity::Identity,
    invalid::Invalid,
    subscriber::{Subscriber, repository::RepositoryData, steps::Renaming},
    text::Id,
};

impl Record {
    /// Replaces what is provisioned, and drops the state of identities that are gone.
    ///
    /// `donors` are the records that some of the identities come from. `earlier` is the catalog
    /// that the present records go with, and `catalog` the new one.
    pub fn provision(
        &mut self,
        provisioned: Revised<Subscriber>,
        donors: &[&Self],
        (earlier, catalog): (&Catalog, &Catalog),
    ) -> Result<(), Invalid> {
        let before = self.clone();
        let sources: Vec<_> = [&before].into_iter().chain(donors.iter().copied()).collect();
        self.provisioned = Some(Arc::new(provisioned));
        self.repository = self.regrouped_repository(&sources)?.into();
        let theirs = donors.iter().flat_map(|donor| &donor.sh_subscriptions);
        let moved: Vec<_> =
            theirs.filter(|one| self.holds(&one.addressee.user.claim())).cloned().collect();
        self.sh_subscriptions.extend(moved);

        let stored: Vec<HashMap<_, _>> = (sources.iter().map(|source| &source.identity_states))
            .map(|states| states.iter().map(|state| (&*state.identity, &**state)).collect())
            .collect();
        let (listed_before, listed) = (before.served_by_each(), self.served_by_each());
        let mut lists_same = HashMap::default();
        let states = self.identities().iter().filter_map(|identity| {
            let profile = &identity.service_profile;
            let found = (sources.iter().zip(&stored))
                .find_map(|(source, states)| Some((states, source.identity(&identity.uri)?)));
            let old_state = found.and_then(|(states, _)| states.get(identity.uri.key()).copied());
            let mut state = old_state.cloned().unwrap_or_default();
            state.identity = identity.uri.key().into();
            let same = || listed_before.get(profile) == listed.get(profile);
            let same = *lists_same.entry(profile).or_insert_with(same);
            let version = catalog.scim_version(profile);
            match found {
                Some((_, old)) if old.service_profile == *profile && same => {}
                Some((_, old)) => {
                    state.scim_offset += earlier.scim_version(&old.service_profile) + 1 - version
                }
                None => state.scim_offset = -version,
            }
            if let Some((_, old)) = found {
                state.psi = state.psi.filter(|_| old.psi == identity.psi);
                state.dsai.retain(|tag, _| old.dsai.get(tag) == identity.dsai.get(tag));
            }
            (state != IdentityState::new(&identity.uri)).then(|| Arc::new(state))
        });
        self.identity_states = states.collect();

        let stored: Vec<HashMap<_, _>> = (sources.iter().map(|source| &source.private_states))
            .map(|states| states.iter().map(|state| (&state.identity, &**state)).collect())
            .collect();
        let states = self.private_identities().iter().filter_map(|identity| {
            let (states, old) = (sources.iter().zip(&stored)).find_map(|(source, states)| {
                Some((states, source.private_identity(&identity.id)?))
            })?;
            let mut state = (*states.get(&identity.id)?).clone();
            state.stn_sr = state.stn_sr.filter(|_| old.stn_sr == identity.stn_sr);
            Some(Arc::new(state))
        });
        self.private_states = states.collect();
        Ok(())
    }

    /// Moves what is kept under the old names to the new. [`Self::provision`] must follow.
    pub fn follow(&mut self, renamings: &[Renaming]) {
        let Some(provisioned) = self.provisioned.as_mut().filter(|_| !renamings.is_empty()) else {
            return;
        };
        let subscriber = &mut Arc::make_mut(provisioned).object;
        // It may have been made for the old names.
        subscriber.index = Default::default();
        for renaming in renamings {
            match renaming {
                Renaming::Public(old, new) => {
                    let has = |uri: &Identity| {
                        subscriber
                            .public_identities
                            .iter()
                            .position(|one| one.uri.key() == uri.key())
                    };
                    // Of two that come to have one name, the first keeps its data.
                    let place = has(old).filter(|_| has(new).is_none());
                    let Some(identity) =
                        place.and_then(|place| subscriber.public_identities.get_mut(place))
                    else {
                        continue;
                    };
                    identity.uri = new.clone();
                    for data in self.repository.iter_mut().filter(|data| data.identity == old.key())
                    {
                        Arc::make_mut(data).identity = new.key().into();
                    }
                    for state in
                        self.identity_states.iter_mut().filter(|state| state.identity == old.key())
                    {
                        Arc::make_mut(state).identity = new.key().into();
                    }
                }
                Renaming::Private(old, new) => {
                    let all =
                        subscriber.private_identities.iter_mut().map(|private| &mut private.id);
                    all.filter(|id| *id == old).for_each(|id| *id = new.clone());
                    for state in
                        self.private_states.iter_mut().filter(|state| state.identity == *old)
                    {
                        Arc::make_mut(state).identity = new.clone();
                    }
                }
                Renaming::NumberAdded => {}
                Renaming::Replaced(private) => {
                    self.credentials.retain(|stored| stored.private_identity != *private);
                    self.private_states.retain(|state| state.identity != *private);
                }
            }
        }
        // Their SCIM profiles list the identities.
        if renamings.iter().any(|renaming| matches!(renaming, Renaming::Public(..))) {
            let uris =
                Vec::from_iter(self.identities().iter().map(|identity| identity.uri.clone()));
            uris.iter().for_each(|uri| self.edit_state(uri, |state| state.scim_offset += 1));
        }
    }

    /// What [`Self::served_by`] gives for each profile.
    fn served_by_each(&self) -> HashMap<&Id, Vec<&Identity>> {
        let mut lists = HashMap::<_, Vec<_>>::default();
        for identity in self.unbarred() {
            lists.entry(&identity.service_profile).or_default().push(&identity.uri);
        }
        lists
    }

    /// For an older copy that replaces `live`. Peers still hold what they were last told, so that
    /// is kept, and they can be told the difference. Returns `false` if the identities differ, since
    /// then only the attachments can be kept.
    pub fn keep_live_state(&mut self, live: &Self) -> bool {
        let names = |record: &Self| {
            record
                .identities()
                .iter()
                .map(|identity| (identity.uri.clone(), identity.set().to_owned()))
                .collect::<Vec<_>>()
        };
        // An MME knows a SIM by its IMSI alone.
        self.attachments.clone_from(&live.attachments);
        if names(self) != names(live) {
            return false;
        }
        let Self { registrations, assignments, sh_subscriptions, reg_subscriptions, .. } =
            live.clone();
        *self = Self {
            registrations,
            assignments,
            sh_subscriptions,
            reg_subscriptions,
            ..std::mem::take(self)
        };
        if !self.unbarred().map(|one| &one.uri).eq(live.unbarred().map(|one| &one.uri)) {
            for subscription in self.reg_subscriptions.iter_mut() {
                Arc::make_mut(subscription).pending.asked = true;
            }
        }
        true
    }

    /// For a copy of this age with no live state to keep. Peers may have had further requests, and
    /// refuse a lower CSeq or version (RFC 3261 12.2.2, RFC 3680 5.2). So this leaves room for one
    /// in every 10 ms, although a sender should count by one.
    pub fn skip_lost_requests(&mut self, age: Duration) {
        // No subscription lasts a week without a refresh, and a CSeq must stay below 2^31.
        let lost = (age.min(Duration::from_secs(7 * 86_400)).as_millis() / 10) as u32;
        if lost == 0 {
            return;
        }
        for stored in self.reg_subscriptions.iter_mut().map(Arc::make_mut) {
            stored.version = stored.version.saturating_add(lost);
            stored.dialog.local_cseq = stored.dialog.local_cseq.saturating_add(lost);
            // The answer to a NOTIFY with the old CSeq would not clear the flag.
            (stored.in_flight, stored.has_missed_one) = (false, true);
        }
        // A pending attempt is known by the registration's CSeq.
        for stored in self.registrations.iter_mut().filter(|stored| stored.attempt.is_none()) {
            Arc::make_mut(stored).cseq = stored.cseq.saturating_add(lost);
        }
    }

    /// Leaves only what the reactors need in order to tell servers and watchers.
    pub fn delete(&mut self) {
        let Self {
            registrations,
            assignments,
            attachments,
            sh_subscriptions,
            reg_subscriptions,
            ..
        } = std::mem::take(self);
        *self = Self {
            registrations,
            assignments,
            attachments,
            sh_subscriptions,
            reg_subscriptions,
            ..Self::default()
        };
    }

    /// Every identity goes on seeing the data that it saw, whichever aliases it has now.
    fn regrouped_repository(&self, sources: &[&Self]) -> Result<Vec<Arc<RepositoryData>>, Invalid> {
        let mut kept = BTreeMap::<_, Arc<RepositoryData>>::new();
        let mut stored = HashMap::<_, Vec<_>>::default();
        for (number, source) in sources.iter().enumerate() {
            for data in &source.repository {
                stored.entry((number, &*data.identity)).or_default().push(data);
            }
        }
        if stored.is_empty() {
            return Ok(Vec::new());
        }
        let mut moves = HashSet::default();
        for (index, identity) in self.identities().iter().enumerate() {
            let key = self.repository_key(&identity.uri).unwrap_or_default();
            let origins = (sources.iter().enumerate()).filter_map(|(number, source)| {
                Some((number, source.repository_key(&identity.uri)?))
            });
            // Aliases that stay together bring the same data, which one of them has moved.
            let origins = origins.filter(|origin| moves.insert((*origin, key)));
            for &data in origins.filter_map(|origin| stored.get(&origin)).flatten() {
                let rekeyed = || match data.identity == key {
                    true => data.clone(),
                    false => Arc::new(RepositoryData {
                        identity: key.into(),
                        ..RepositoryData::clone(data)
                    }),
                };
                let first = match kept.entry((key, data.service_indication.clone())) {
                    Entry::Occupied(first) => first.into_mut(),
                    Entry::Vacant(place) => {
                        place.insert(rekeyed());
                        continue;
                    }
                };
                if first.service_data != data.service_data {
                    let name = &data.service_indication;
                    let reason = format!(
                        "its aliases have other repository data under {name:?}; delete one"
                    );
                    return Err(Invalid::conflict(
                        format!("public_identities[{index}].alias_group"),
                        reason,
                    ));
                }
                if first.sequence_number < data.sequence_number {
                    *first = rekeyed();
                }
            }
        }
        Ok(kept.into_values().collect())
    }
}
