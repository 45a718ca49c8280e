//! What becomes of a subscriber's state when it is provisioned anew.

use std::{collections::BTreeMap, sync::Arc};

use super::parts::{IdentityState, Record};
use crate::model::{
    catalog::{Catalog, Revised},
    invalid::Invalid,
    subscriber::{Subscriber, repository::RepositoryData},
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
        self.repository = self.regrouped_repository(&sources)?;
        let theirs = donors.iter().flat_map(|donor| &donor.sh_subscriptions);
        let moved: Vec<_> =
            theirs.filter(|one| self.holds(&one.addressee.user.claim())).cloned().collect();
        self.sh_subscriptions.extend(moved);

        let mut lists_same = BTreeMap::new();
        let states = self.identities().iter().filter_map(|identity| {
            let profile = &identity.service_profile;
            let found =
                sources.iter().find_map(|source| Some((*source, source.identity(&identity.uri)?)));
            let mut state = found
                .and_then(|(source, _)| source.state(&identity.uri).cloned())
                .unwrap_or_default();
            state.identity = identity.uri.key().into();
            let same = || before.served_by(profile).eq(self.served_by(profile));
            let same = *lists_same.entry(profile).or_insert_with(same);
            let version = catalog.scim_version(profile);
            match found {
                Some((_, old)) if old.service_profile == *profile && same => {}
                Some((source, old)) => {
                    state.scim_offset = source.scim_changes(old, earlier) + 1 - version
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

        let states = self.private_identities().iter().filter_map(|identity| {
            let (source, old) =
                sources.iter().find_map(|s| Some((s, s.private_identity(&identity.id)?)))?;
            let mut state = source.private_state(&identity.id)?.clone();
            state.stn_sr = state.stn_sr.filter(|_| old.stn_sr == identity.stn_sr);
            Some(Arc::new(state))
        });
        self.private_states = states.collect();
        Ok(())
    }

    /// For an older copy that replaces `live`. Peers still hold what they were last told, so that
    /// is kept, and they can be told the difference. Its identities must be the same.
    pub fn keep_live_state(&mut self, live: &Self) {
        let names = |record: &Self| {
            record
                .identities()
                .iter()
                .map(|identity| (identity.uri.clone(), identity.set().to_owned()))
                .collect::<Vec<_>>()
        };
        if names(self) == names(live) {
            let Self { registrations, assignments, sh_subscriptions, reg_subscriptions, .. } =
                live.clone();
            *self = Self {
                registrations,
                assignments,
                sh_subscriptions,
                reg_subscriptions,
                ..std::mem::take(self)
            };
        }
    }

    /// Leaves only what the reactors need in order to tell servers and watchers.
    pub fn delete(&mut self) {
        let Self { registrations, assignments, sh_subscriptions, reg_subscriptions, .. } =
            std::mem::take(self);
        *self = Self {
            registrations,
            assignments,
            sh_subscriptions,
            reg_subscriptions,
            ..Self::default()
        };
    }

    /// Every identity goes on seeing the data that it saw, whichever aliases it has now.
    fn regrouped_repository(&self, sources: &[&Self]) -> Result<Vec<Arc<RepositoryData>>, Invalid> {
        let mut kept = BTreeMap::<_, Arc<RepositoryData>>::new();
        let sources: Vec<_> =
            sources.iter().filter(|source| !source.repository.is_empty()).collect();
        for (index, identity) in self.identities().iter().enumerate() {
            for data in sources.iter().flat_map(|source| source.repository_of(&identity.uri)) {
                let key = self.repository_key(&identity.uri).unwrap_or_default();
                let rekeyed = || match data.identity == key {
                    true => data.clone(),
                    false => Arc::new(RepositoryData {
                        identity: key.into(),
                        ..RepositoryData::clone(data)
                    }),
                };
                let first =
                    kept.entry((key, data.service_indication.clone())).or_insert_with(rekeyed);
                if first.service_data == data.service_data
                    && first.sequence_number < data.sequence_number
                {
                    *first = rekeyed();
                }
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
            }
        }
        Ok(kept.into_values().collect())
    }
}
