//! Creating, replacing and deleting provisioned objects, all or nothing.

use std::{
    collections::{BTreeSet, HashMap, HashSet},
    sync::Arc,
};

use tokio::sync::Mutex;

use super::{plan::Plan, request::Provision};
use crate::{
    model::{
        catalog::{
            Catalog, Revised,
            document::{Document, Kind, ObjectName, Report, Warning},
        },
        change::Change,
        identity::claim::Claim,
        invalid::Invalid,
        record::Record,
        subscriber::Subscriber,
        subscription::ShSubscription,
        text::Id,
    },
    store::{Error, Subscribers, Vault, proposal::Proposal, sql::queries, subscribers::ATTEMPTS},
};

/// Whether a subscriber, with the credentials in `after`, is as stored; `None` if it is new.
pub(in crate::store) fn is_unchanged(change: &Change, subscriber: &Subscriber) -> Option<bool> {
    let (old, new) = (&change.before.credentials, &change.after.credentials);
    let same_credentials =
        old.len() == new.len() && new.iter().all(|credentials| old.contains(credentials));
    change.before.subscriber().map(|stored| stored == subscriber && same_credentials)
}

pub struct Provisioning {
    pub(in crate::store) subscribers: Arc<Subscribers>,
    pub(in crate::store) vault: Arc<Vault>,
    /// One batch of an import is written at a time, so live traffic waits behind no more than that.
    pub(in crate::store) import_lock: Mutex<()>,
}

impl Provisioning {
    /// Every provisioned object that a document does not have.
    pub async fn lacking(&self, document: &Document) -> Result<Vec<ObjectName>, Error> {
        let mut subscribers = Vec::new();
        loop {
            let page = queries::subscribers(
                &mut *self.subscribers.readers.take().await,
                subscribers.last(),
                10_000,
            )
            .await?;
            if page.is_empty() {
                break;
            }
            subscribers.extend(page);
        }
        let (catalog, listed) =
            (self.subscribers.catalog(), document.names().collect::<HashSet<_>>());
        let stored = (catalog.peers.keys().map(|id| (Kind::Peer, id)))
            .chain(catalog.filter_sets.keys().map(|id| (Kind::FilterSet, id)))
            .chain(catalog.service_profiles.keys().map(|id| (Kind::ServiceProfile, id)))
            .chain(subscribers.iter().map(|id| (Kind::Subscriber, id)));
        let lacking = stored.filter(|name| !listed.contains(name));
        Ok(lacking.map(|(kind, id)| ObjectName { kind, id: id.clone() }).collect())
    }

    pub async fn provision(&self, call: &Provision<'_>) -> Result<Report, Error> {
        call.document.check()?;
        let ids = call.subscriber_ids();
        let mut locks = Vec::new();
        for ticket in self.subscribers.locks.tickets(ids.iter().cloned()) {
            locks.push(ticket.served().await);
        }
        let locks = Arc::new(locks);
        // Or a refusal, or a dry run, could rest on what another node has changed.
        self.subscribers.catch_up().await?;
        let mut error = Error::Stale;
        for _ in 0..ATTEMPTS {
            let shared = self.subscribers.catalog_lock.clone().read_owned().await;
            let mut proposal = self.subscribers.proposal(Box::new((locks.clone(), shared)));
            if !call.dry_run && call.changes(&self.subscribers.catalog()) {
                drop(proposal);
                let alone = self.subscribers.catalog_lock.clone().write_owned().await;
                proposal = self.subscribers.proposal(Box::new((locks.clone(), alone)));
            }
            proposal.read.clone_from(&ids);
            let plan = self.plan(call, &ids, proposal).await?;
            // Nothing waits for the answer to a provisioning call.
            plan.proposal.gate.cancel();
            match if call.dry_run { Ok(()) } else { self.subscribers.commit(plan.proposal).await } {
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
        let (earlier, records) = (self.subscribers.catalog(), self.subscribers.records(ids).await?);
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
        let catalog = plan.edit_catalog(call, &earlier)?;
        // These give up whatever the document does not list for them again.
        let replaced: HashSet<_> = ids.iter().collect();
        self.check_unused(call, &catalog, &replaced).await?;
        let owners =
            self.check_subscribers(&call.document.subscribers, &catalog, &replaced).await?;
        plan.report.deleted.clone_from(&call.delete);
        let claims = call
            .document
            .subscribers
            .iter()
            .flat_map(|s| s.claims().map(|(_, claim)| (claim, &s.id)));
        let new_owners: HashMap<_, _> = claims.collect();
        let at = plan.proposal.at;
        let change = |id: &Id| {
            let before = records.get(id).cloned().unwrap_or_default();
            Change::new(id.clone(), before, call.cause.clone(), at, catalog.clone())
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
            let object = self.take_credentials(subscriber.clone(), &mut change.after).map_err(
                |e| match e {
                    Error::Invalid(invalid) => invalid.within(Kind::Subscriber.path(index)).into(),
                    other => other,
                },
            )?;
            if plan.note(Kind::Subscriber, &subscriber.id, is_unchanged(&change, &object)) {
                plan.compare(Kind::Subscriber, &object.id, change.before.subscriber(), &object);
                plan.compare_credentials(&change, &object);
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
                self.subscribers.propose(&mut plan.proposal, change)?;
            }
        }
        for mut change in call.deleted(Kind::Subscriber).map(change) {
            change.after.delete();
            let stays =
                |one: &Arc<ShSubscription>| !new_owners.contains_key(&one.addressee.user.claim());
            change.after.sh_subscriptions.retain(stays);
            self.subscribers.propose(&mut plan.proposal, change)?;
        }
        Ok(plan)
    }

    /// Moves a subscriber's secrets into its record, encrypted, and returns what is left.
    pub(in crate::store) fn take_credentials(
        &self,
        mut subscriber: Subscriber,
        record: &mut Record,
    ) -> Result<Subscriber, Error> {
        let mut credentials = Vec::new();
        for (index, identity) in subscriber.private_identities.iter_mut().enumerate() {
            // A SIM keeps its counter when its private identity is renamed.
            let same_sim = record
                .private_identities()
                .iter()
                .find(|private| private.imsi.is_some() && private.imsi == identity.imsi);
            if let (Some(Some(aka)), Some(old)) =
                (&mut identity.aka, same_sim.and_then(|private| record.credentials_of(&private.id)))
            {
                aka.sqn = aka.sqn.max(Some(old.sqn));
            }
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

    async fn check_unused(
        &self,
        call: &Provision<'_>,
        catalog: &Catalog,
        replaced: &HashSet<&Id>,
    ) -> Result<(), Error> {
        for ObjectName { kind, id } in &call.delete {
            let user = match kind {
                Kind::FilterSet => catalog
                    .profiles_using(id)
                    .next()
                    .map(|user| format!("service profile {}", user.id)),
                Kind::ServiceProfile => {
                    let enough = replaced.len() as u64 + 1;
                    let users = queries::users_of_profile(
                        &mut *self.subscribers.readers.take().await,
                        id,
                        enough,
                    )
                    .await?;
                    users
                        .iter()
                        .find(|user| !replaced.contains(user))
                        .map(|user| format!("subscriber {user}"))
                }
                Kind::Peer | Kind::Subscriber => None,
            };
            user.map_or(Ok(()), |user| Err(Invalid::conflict("id", format!("{user} uses it"))))?;
        }
        Ok(())
    }

    /// The database enforces these rules too, but cannot name the field. Returns who has the
    /// subscribers' names at present.
    async fn check_subscribers(
        &self,
        subscribers: &[Subscriber],
        catalog: &Catalog,
        replaced: &HashSet<&Id>,
    ) -> Result<HashMap<Claim, Id>, Error> {
        let claims: Vec<_> = subscribers.iter().flat_map(|s| s.claims().map(|(_, c)| c)).collect();
        let owners = queries::owners(&mut *self.subscribers.readers.take().await, &claims).await?;
        Kind::Subscriber.check_each(subscribers, |subscriber| {
            catalog.check_subscriber(subscriber)?;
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
