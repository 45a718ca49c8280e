//! A provisioning call while it is being worked out: its report, and its edits of the catalog.

use std::{collections::BTreeSet, sync::Arc};

use serde::Serialize;
use serde_json::{Value, json};

use crate::{
    model::{
        catalog::{
            Catalog, Collection, Revised, difference,
            document::{Difference, Document, Kind, ObjectName, Report},
        },
        change::Change,
        subscriber::Subscriber,
        text::Id,
    },
    store::{Error, Provision, change_log, proposal::Proposal, sql::rows::Review},
};

pub struct Plan {
    pub proposal: Proposal,
    pub report: Report,
    /// Higher than any that the objects can have had, even before a deletion.
    pub revision: i64,
}

impl Plan {
    pub fn compare<T: Serialize>(&mut self, kind: Kind, id: &Id, stored: Option<&T>, given: &T) {
        let Some(stored) = stored.filter(|_| self.report.dry_run) else { return };
        for (field, before, after) in difference::between(&json!(stored), &json!(given)) {
            self.report.differences.push(Difference { kind, id: id.clone(), field, before, after });
        }
    }

    pub fn compare_credentials(&mut self, change: &Change, subscriber: &Subscriber) {
        if !self.report.dry_run || change.before.provisioned.is_none() {
            return;
        }
        let [before, after] = [&*change.before, &change.after].map(|record| {
            let shown = subscriber.private_identities.iter().map(|identity| {
                let stored = change.before.credentials_of(&identity.id).map(|credentials| &credentials.sealed);
                record.credentials_of(&identity.id).map_or(json!({}), |credentials| {
                    let secrets = if stored == Some(&credentials.sealed) { "(stored)" } else { "(new)" };
                    json!({ "secrets": secrets, "aka": { "amf": credentials.amf, "sqn": credentials.sqn } })
                })
            });
            json!({ "private_identities": shown.collect::<Value>() })
        });
        self.compare(Kind::Subscriber, &subscriber.id, Some(&before), &after);
    }

    /// Reports an object, given whether it equals the stored one, and says if it must be written.
    pub fn note(&mut self, kind: Kind, id: &Id, same: Option<bool>) -> bool {
        let list = match same {
            None => &mut self.report.created,
            Some(false) => &mut self.report.updated,
            Some(true) => &mut self.report.unchanged,
        };
        list.push(ObjectName { kind, id: id.clone() });
        same != Some(true)
    }

    /// Returns the ids of the objects that existed and are now different or gone.
    fn edit<T: Clone + PartialEq + Serialize>(
        &mut self,
        kind: Kind,
        stored: &mut Collection<T>,
        (objects, id_of): (&[T], fn(&T) -> &Id),
        call: &Provision,
    ) -> Vec<Id> {
        let mut edited = Vec::new();
        let written = objects.iter().map(|object| (id_of(object), Some(object)));
        for (id, object) in written.chain(call.deleted(kind).map(|id| (id, None))) {
            let earlier = match object {
                Some(object)
                    if self.note(kind, id, stored.get(id).map(|s| s.object == *object)) =>
                {
                    self.compare(kind, id, stored.get(id).map(|entry| &entry.object), object);
                    let revised = Revised { revision: self.revision, object: object.clone() };
                    stored.insert(id.clone(), Arc::new(revised))
                }
                Some(_) => continue,
                None => stored.remove(id),
            };
            let entry =
                change_log::of_shared_object(earlier.is_some(), object.is_some(), &call.cause);
            self.proposal.entries.push((kind.name(), id.clone(), entry));
            edited.extend(earlier.map(|_| id.clone()));
        }
        edited
    }

    pub fn edit_catalog(
        &mut self,
        call: &Provision,
        earlier: &Arc<Catalog>,
    ) -> Result<Arc<Catalog>, Error> {
        use Kind::{FilterSet, Peer, ServiceProfile};

        let Document { peers, filter_sets, service_profiles, .. } = &call.document;
        if !call.changes(earlier) {
            let names = call.document.names().filter(|(kind, _)| *kind != Kind::Subscriber);
            self.report
                .unchanged
                .extend(names.map(|(kind, id)| ObjectName { kind, id: id.clone() }));
            return Ok(earlier.clone());
        }
        let mut catalog = Catalog::clone(earlier);
        let edited_peers = self.edit(Peer, &mut catalog.peers, (peers, |o| &o.id), call);
        let edited_sets =
            self.edit(FilterSet, &mut catalog.filter_sets, (filter_sets, |o| &o.id), call);
        let edited_profiles = self.edit(
            ServiceProfile,
            &mut catalog.service_profiles,
            (service_profiles, |o| &o.id),
            call,
        );
        for id in &edited_profiles {
            match (earlier.profile(id), catalog.profile(id)) {
                (Some(old), Some(new)) if old.scim == new.scim => {}
                (_, Some(_)) => *catalog.scim_versions.entry(id.clone()).or_default() += 1,
                (_, None) => drop(catalog.scim_versions.remove(id)),
            }
        }
        Peer.check_each(peers, |peer| catalog.check_peer(peer))?;
        ServiceProfile.check_each(service_profiles, |profile| catalog.check_profile(profile))?;
        FilterSet.check_each(filter_sets, |set| catalog.check_filter_set(set))?;

        let users = edited_sets.iter().flat_map(|set| catalog.profiles_using(set));
        let profiles: BTreeSet<_> = users.map(|p| p.id.clone()).chain(edited_profiles).collect();
        self.proposal.review = match (edited_peers.len(), profiles.len()) {
            (0, 0) => None,
            (0, ..=256) => Some(Review::Profiles(profiles.into_iter().collect())),
            _ => Some(Review::Everyone),
        };
        self.proposal.edits.add_catalog(earlier, &catalog)?;
        Ok(self.proposal.catalog.insert(Arc::new(catalog)).clone())
    }
}
