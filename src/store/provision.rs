//! Creating, replacing and deleting provisioned objects, all or nothing.

use std::{
    collections::{BTreeSet, HashMap, HashSet},
    sync::Arc,
};

use super::{ATTEMPTS, Error, Store, log_entry, queries, review::Review, writer::Proposal};
use crate::model::{
    catalog::{Catalog, Collection, Revised},
    change::{Cause, Change},
    document::{Document, Kind, ObjectName, Report, Warning},
    invalid::Invalid,
    record::Record,
    subscriber::{Claim, Subscriber},
    text::Id,
};

/// A test of an object's present revision, which is `None` when it does not exist.
pub type Precondition<'a> = &'a (dyn Fn(Option<i64>) -> bool + Sync);

#[derive(Default)]
pub struct Provision<'a> {
    pub document: Document,
    pub delete: Option<ObjectName>,
    pub precondition: Option<(ObjectName, Precondition<'a>)>,
    pub dry_run: bool,
}

/// A provisioning call while it is being worked out.
struct Plan {
    proposal: Proposal,
    report: Report,
    /// Higher than any that the objects can have had, even before a deletion.
    revision: i64,
}

impl Provision<'_> {
    fn deleted(&self, kind: Kind) -> Option<&Id> {
        self.delete.as_ref().filter(|name| name.kind == kind).map(|name| &name.id)
    }

    fn subscriber_ids(&self) -> Vec<Id> {
        let written = self.document.subscribers.iter().map(|subscriber| &subscriber.id);
        written.chain(self.deleted(Kind::Subscriber)).cloned().collect()
    }

    fn changes(&self, catalog: &Catalog) -> bool {
        fn differ<T: PartialEq>(given: &[T], stored: &Collection<T>, id: fn(&T) -> &Id) -> bool {
            given.iter().any(|new| stored.get(id(new)).is_none_or(|old| old.object != *new))
        }
        let Document { peers, filter_sets, service_profiles, .. } = &self.document;
        differ(peers, &catalog.peers, |o| &o.id)
            || differ(filter_sets, &catalog.filter_sets, |o| &o.id)
            || differ(service_profiles, &catalog.service_profiles, |o| &o.id)
            || self.delete.as_ref().is_some_and(|name| name.kind != Kind::Subscriber)
    }
}

impl Store {
    pub async fn provision(&self, call: &Provision<'_>) -> Result<Report, Error> {
        call.document.check()?;
        let ids = call.subscriber_ids();
        let mut turns = Vec::new();
        for ticket in self.turns.tickets(ids.iter().cloned()) {
            turns.push(ticket.served().await);
        }
        let turns = Arc::new(turns);
        let mut error = Error::Stale;
        for _ in 0..ATTEMPTS {
            let shared = self.catalog_lock.clone().read_owned().await;
            let mut proposal = self.proposal(Box::new((turns.clone(), shared)));
            if !call.dry_run && call.changes(&self.catalog()) {
                drop(proposal);
                let alone = self.catalog_lock.clone().write_owned().await;
                proposal = self.proposal(Box::new((turns.clone(), alone)));
            }
            proposal.read.clone_from(&ids);
            let plan = self.plan(call, &ids, proposal).await?;
            // Nothing waits for the answer to a provisioning call.
            plan.proposal.gate.cancel();
            match if call.dry_run { Ok(()) } else { self.commit(plan.proposal).await } {
                Ok(()) => return Ok(plan.report),
                // Someone took a name meanwhile. Planning again finds the field that holds it.
                Err(lost @ (Error::Stale | Error::Constraint(_))) => error = lost,
                Err(other) => return Err(other),
            }
        }
        Err(error)
    }

    async fn plan(
        &self,
        call: &Provision<'_>,
        ids: &[Id],
        proposal: Proposal,
    ) -> Result<Plan, Error> {
        let report = Report { dry_run: call.dry_run, ..Report::default() };
        let mut plan = Plan { revision: proposal.basis + 1, proposal, report };
        let (earlier, records) = (self.catalog(), self.records(ids).await?);
        if let Some((ObjectName { kind, id }, holds)) = &call.precondition {
            let revision = match kind {
                Kind::Peer => earlier.peers.get(id).map(|o| o.revision),
                Kind::FilterSet => earlier.filter_sets.get(id).map(|o| o.revision),
                Kind::ServiceProfile => earlier.service_profiles.get(id).map(|o| o.revision),
                Kind::Subscriber => {
                    records.get(id).and_then(|r| Some(r.provisioned.as_ref()?.revision))
                }
            };
            holds(revision).then_some(()).ok_or(Error::Precondition)?;
        }
        self.check_unused(call, &earlier).await?;
        let catalog = plan.edit_catalog(call, &earlier)?;
        let owners = self.check_subscribers(&call.document.subscribers, &catalog).await?;
        let claims = call
            .document
            .subscribers
            .iter()
            .flat_map(|s| s.claims().map(|(_, claim)| (claim, &s.id)));
        let new_owners: HashMap<_, _> = claims.collect();
        let at = plan.proposal.at;
        let change = |id: &Id| {
            let before = records.get(id).cloned().unwrap_or_default();
            Change::new(id.clone(), before, Cause::Operator, at, catalog.clone())
        };
        for (index, subscriber) in call.document.subscribers.iter().enumerate() {
            let mut change = change(&subscriber.id);
            let donors = subscriber.claims().filter_map(|(_, claim)| owners.get(&claim));
            let donors: BTreeSet<_> = donors.filter(|owner| **owner != subscriber.id).collect();
            let donors: Vec<_> =
                donors.into_iter().filter_map(|id| records.get(id).map(Arc::as_ref)).collect();
            change
                .after
                .credentials
                .extend(donors.iter().flat_map(|donor| donor.credentials.clone()));
            let object =
                self.take_credentials(subscriber, &mut change.after).map_err(|e| match e {
                    Error::Invalid(invalid) => invalid.within(Kind::Subscriber.path(index)).into(),
                    other => other,
                })?;
            let same = change.before.subscriber().map(|stored| {
                let (old, new) = (&change.before.credentials, &change.after.credentials);
                *stored == object && old.len() == new.len() && new.iter().all(|c| old.contains(c))
            });
            if plan.note(Kind::Subscriber, &subscriber.id, same) {
                let revised = Revised { revision: plan.revision, object };
                let provisioned = change.after.provision(revised, &donors, (&earlier, &catalog));
                provisioned.map_err(|invalid| invalid.within(Kind::Subscriber.path(index)))?;
                let (before, after) = (&change.before, &mut change.after);
                // What has moved to another subscriber of the document was not deleted.
                let has_moved =
                    |claim: Claim| new_owners.get(&claim).is_some_and(|id| **id != subscriber.id);
                after.sh_subscriptions.retain(|one| !has_moved(one.addressee.user.claim()));
                let mut gone = before
                    .identities()
                    .iter()
                    .map(|old| &old.uri)
                    .filter(|uri| after.identity(uri).is_none());
                if let Some(uri) = gone.find(|uri| {
                    before.repository_of(uri).next().is_some() && !has_moved(Claim::public(uri))
                }) {
                    let detail = format!(
                        "{uri} is left out, and its repository data goes with it unless an alias stays"
                    );
                    plan.report
                        .warnings
                        .push(Warning { field: Kind::Subscriber.path(index), detail });
                }
                self.propose(&mut plan.proposal, change)?;
            }
        }
        if let Some(mut change) = call.deleted(Kind::Subscriber).map(change) {
            change.after.delete();
            self.propose(&mut plan.proposal, change)?;
        }
        Ok(plan)
    }

    /// Moves a subscriber's secrets into its record, encrypted, and returns what is left.
    fn take_credentials(
        &self,
        given: &Subscriber,
        record: &mut Record,
    ) -> Result<Subscriber, Error> {
        let mut subscriber = given.clone();
        let mut credentials = Vec::new();
        for (index, identity) in subscriber.private_identities.iter_mut().enumerate() {
            match self.vault.merge(identity, record.credentials_of(&identity.id)) {
                Err(Error::Invalid(invalid)) => {
                    return Err(invalid.within(format_args!("private_identities[{index}]")).into());
                }
                merged => credentials.extend(merged?),
            }
            (identity.password, identity.aka) = (None, None);
        }
        record.credentials = credentials;
        Ok(subscriber)
    }

    async fn check_unused(&self, call: &Provision<'_>, catalog: &Catalog) -> Result<(), Error> {
        let user = match &call.delete {
            Some(ObjectName { kind: Kind::FilterSet, id }) => {
                catalog.profiles_using(id).next().map(|user| format!("service profile {}", user.id))
            }
            Some(ObjectName { kind: Kind::ServiceProfile, id }) => {
                let user = queries::user_of_profile(&mut *self.reader().await, id).await?;
                user.map(|user| format!("subscriber {user}"))
            }
            _ => None,
        };
        user.map_or(Ok(()), |user| Err(Invalid::conflict("id", format!("{user} uses it")).into()))
    }

    /// The database enforces these rules too, but cannot name the field. Returns who has the
    /// subscribers' names at present.
    async fn check_subscribers(
        &self,
        subscribers: &[Subscriber],
        catalog: &Catalog,
    ) -> Result<HashMap<Claim, Id>, Error> {
        let claims: Vec<_> = subscribers.iter().flat_map(|s| s.claims().map(|(_, c)| c)).collect();
        let owners = queries::owners(&mut *self.reader().await, &claims).await?;
        // These give up whatever names the document does not list for them again.
        let replaced: HashSet<_> = subscribers.iter().map(|subscriber| &subscriber.id).collect();
        Kind::Subscriber.check_each(subscribers, |subscriber| {
            for (index, identity) in subscriber.public_identities.iter().enumerate() {
                let criteria = || catalog.filter_criteria(&identity.service_profile);
                let is_unbound =
                    |tag: &&_| !criteria().iter().any(|criterion| criterion.dsai.contains(tag));
                if let Some(tag) = identity.dsai.keys().find(is_unbound) {
                    let reason =
                        format!("no criterion of its service profile has the DSAI {tag:?}");
                    return Err(Invalid::value(format!("public_identities[{index}].dsai"), reason));
                }
                if catalog.profile(&identity.service_profile).is_none() {
                    return Err(Invalid::value(
                        format!("public_identities[{index}].service_profile"),
                        format!("there is no service profile {}", identity.service_profile),
                    ));
                }
            }
            subscriber.claims().try_for_each(|(field, claim)| match owners.get(&claim) {
                Some(owner) if !replaced.contains(owner) => {
                    Err(Invalid::conflict(field, format!("{claim} belongs to subscriber {owner}")))
                }
                _ => Ok(()),
            })
        })?;
        Ok(owners)
    }
}

impl Plan {
    /// Reports an object, given whether it equals the stored one, and says if it must be written.
    fn note(&mut self, kind: Kind, id: &Id, same: Option<bool>) -> bool {
        let list = match same {
            None => &mut self.report.created,
            Some(false) => &mut self.report.updated,
            Some(true) => &mut self.report.unchanged,
        };
        list.push(ObjectName { kind, id: id.clone() });
        same != Some(true)
    }

    /// Returns the ids of the objects that existed and are now different or gone.
    fn edit<T: Clone + PartialEq>(
        &mut self,
        kind: Kind,
        stored: &mut Collection<T>,
        (objects, id_of): (&[T], fn(&T) -> &Id),
        deleted: Option<&Id>,
    ) -> Vec<Id> {
        let mut edited = Vec::new();
        let written = objects.iter().map(|object| (id_of(object), Some(object)));
        for (id, object) in written.chain(deleted.map(|id| (id, None))) {
            let earlier = match object {
                Some(object)
                    if self.note(kind, id, stored.get(id).map(|s| s.object == *object)) =>
                {
                    let revised = Revised { revision: self.revision, object: object.clone() };
                    stored.insert(id.clone(), Arc::new(revised))
                }
                Some(_) => continue,
                None => stored.remove(id),
            };
            let entry = log_entry::of_shared_object(earlier.is_some(), object.is_some());
            self.proposal.entries.push((kind, id.clone(), entry));
            edited.extend(earlier.map(|_| id.clone()));
        }
        edited
    }

    fn edit_catalog(
        &mut self,
        call: &Provision,
        earlier: &Arc<Catalog>,
    ) -> Result<Arc<Catalog>, Error> {
        use Kind::{FilterSet, Peer, ServiceProfile};

        let Document { peers, filter_sets, service_profiles, .. } = &call.document;
        if !call.changes(earlier) {
            let names = (peers.iter().map(|o| (Peer, &o.id)))
                .chain(filter_sets.iter().map(|o| (FilterSet, &o.id)))
                .chain(service_profiles.iter().map(|o| (ServiceProfile, &o.id)));
            self.report
                .unchanged
                .extend(names.map(|(kind, id)| ObjectName { kind, id: id.clone() }));
            return Ok(earlier.clone());
        }
        let mut catalog = Catalog::clone(earlier);
        let edited_peers =
            self.edit(Peer, &mut catalog.peers, (peers, |o| &o.id), call.deleted(Peer));
        let edited_sets = self.edit(
            FilterSet,
            &mut catalog.filter_sets,
            (filter_sets, |o| &o.id),
            call.deleted(FilterSet),
        );
        let edited_profiles = self.edit(
            ServiceProfile,
            &mut catalog.service_profiles,
            (service_profiles, |o| &o.id),
            call.deleted(ServiceProfile),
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
