//! Creating, replacing and deleting provisioned objects, all or nothing.

use std::{
    any::Any,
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
    store::{
        Error, Subscribers, Vault,
        sql::{queries, records::Loaded},
        subscribers::{ATTEMPTS, Attempt},
    },
};

/// Whether a subscriber, with the credentials in `after`, is as stored; `None` if it is new.
pub(in crate::store) fn is_unchanged(change: &Change, subscriber: &Subscriber) -> Option<bool> {
    let (old, new) = (&change.before.credentials, &change.after.credentials);
    let by_name = HashMap::<_, _>::from_iter(old.iter().map(|old| (&old.private_identity, old)));
    let same_credentials = old.len() == new.len()
        && new.iter().all(|new| by_name.get(&new.private_identity) == Some(&new));
    change.before.subscriber().map(|stored| stored == subscriber && same_credentials)
}

/// For a subscriber whose own row is unreadable. Its other rows go on with the identities given.
fn assume_provisioned(change: &mut Change, given: &Subscriber) {
    let mut object = given.clone();
    object
        .private_identities
        .iter_mut()
        .for_each(|private| (private.password, private.aka) = (None, None));
    change.after.provisioned = Some(Arc::new(Revised { revision: 0, object }));
    change.before = Arc::new(change.after.clone());
}

pub struct Provisioning {
    pub(in crate::store) subscribers: Arc<Subscribers>,
    pub(in crate::store) vault: Arc<Vault>,
    /// One batch of an import is written at a time, so live traffic waits behind no more than that.
    pub(in crate::store) import_lock: Mutex<()>,
    pub(in crate::store) rotation_lock: Mutex<()>,
}

impl Provisioning {
    /// Every provisioned object that a document does not have.
    pub async fn lacking(&self, document: &Document) -> Result<Vec<ObjectName>, Error> {
        let mut subscribers = Vec::new();
        loop {
            let page = queries::subscribers(
                &mut *self.subscribers.pool.take().await,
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
        let turns = Arc::new(self.subscribers.turns(&ids).await);
        let mut error = Error::Stale;
        for number in 0..ATTEMPTS {
            let shared = self.subscribers.catalog_lock.clone().read_owned().await;
            let changes_catalog = !call.dry_run && call.changes(&self.subscribers.catalog());
            let locks: Arc<dyn Any + Send + Sync> = match changes_catalog {
                true => {
                    drop(shared);
                    Arc::new((
                        turns.clone(),
                        self.subscribers.catalog_lock.clone().write_owned().await,
                    ))
                }
                false => Arc::new((turns.clone(), shared)),
            };
            let attempt = Attempt { number, subscribers: &ids, changes_catalog, locks };
            let (mut proposal, catalog) = self.subscribers.proposal(attempt).await?;
            let stored = self.subscribers.several(&ids).await?;
            ids.iter().for_each(|id| {
                proposal.rests_on(id, stored.get(id).map_or(0, |loaded| loaded.record.version))
            });
            let mut plan =
                Plan { proposal, report: Report { dry_run: call.dry_run, ..Report::default() } };
            let planned = self.plan(call, &mut plan, &catalog, &stored).await;
            // Another node has changed the catalog, so that this call changes it after all.
            let lacks_lock =
                plan.proposal.new_catalog.is_some() && !changes_catalog && !call.dry_run;
            // A refusal or a dry run is checked too, since it may rest on what another node has changed.
            if planned.is_err() || call.dry_run || lacks_lock {
                plan.proposal.discard_changes();
            }
            plan.proposal.open_gate();
            match self.subscribers.commit(plan.proposal).await {
                Ok(()) if lacks_lock => {}
                Ok(()) => return planned.map(|()| plan.report),
                // Someone took a name meanwhile. Planning again finds the field that holds it.
                Err(lost @ (Error::Stale | Error::Refused(_))) => error = lost,
                Err(other) => return Err(other),
            }
        }
        Err(error)
    }

    async fn plan(
        &self,
        call: &Provision<'_>,
        plan: &mut Plan,
        earlier: &Arc<Catalog>,
        stored: &HashMap<Id, Loaded>,
    ) -> Result<(), Error> {
        let ids = call.subscriber_ids();
        let record = |id: &Id| stored.get(id).map(|loaded| &loaded.record);
        let damaged = |id: &Id| {
            stored
                .get(id)
                .filter(|loaded| loaded.damage().is_some() || self.subscribers.damage.has(id))
        };
        if let Some((ObjectName { kind, id }, holds)) = &call.precondition {
            let (revision, is_damaged) = match kind {
                Kind::Subscriber => {
                    let is_damaged = stored.get(id).is_some_and(|loaded| loaded.damage().is_some());
                    (
                        record(id).and_then(|record| Some(record.provisioned.as_ref()?.revision)),
                        is_damaged,
                    )
                }
                _ => (earlier.revision(*kind, id), earlier.is_unreadable(*kind, id)),
            };
            // One that is unreadable exists, at no revision that anyone has seen.
            holds(revision.or(is_damaged.then_some(0))).then_some(()).ok_or(Error::Precondition)?;
        }
        let catalog = plan.edit_catalog(call, earlier)?;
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
            let before = record(id).cloned().unwrap_or_default();
            Change::new(id.clone(), before, call.cause.clone(), at, catalog.clone())
        };
        for (index, subscriber) in call.document.subscribers.iter().enumerate() {
            let (mut change, damaged) = (change(&subscriber.id), damaged(&subscriber.id));
            if damaged.is_some() && change.before.provisioned.is_none() {
                assume_provisioned(&mut change, subscriber);
            }
            let donors = subscriber.claims().filter_map(|(_, claim)| owners.get(&claim));
            let donors: BTreeSet<_> = donors.filter(|owner| **owner != subscriber.id).collect();
            let mut donors: Vec<_> =
                donors.into_iter().filter_map(|id| record(id).map(Arc::as_ref)).collect();
            donors.extend(call.revived.iter().filter(|_| change.before.provisioned.is_none()));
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
            if plan.note(
                Kind::Subscriber,
                &subscriber.id,
                is_unchanged(&change, &object).map(|is_same| is_same && damaged.is_none()),
            ) {
                plan.compare(Kind::Subscriber, &object.id, change.before.subscriber(), &object);
                plan.compare_credentials(&change, &object);
                let revised = Revised { revision: plan.proposal.version, object };
                let provisioned = change.after.provision(revised, &donors, (earlier, &catalog));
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
                self.subscribers.propose(&mut plan.proposal, change, damaged)?;
            }
        }
        for mut change in call.deleted(Kind::Subscriber).map(change) {
            change.after.delete();
            let stays =
                |one: &Arc<ShSubscription>| !new_owners.contains_key(&one.addressee.user.claim());
            change.after.sh_subscriptions.retain(stays);
            let damaged = damaged(&change.subscriber);
            self.subscribers.propose(&mut plan.proposal, change, damaged)?;
        }
        Ok(())
    }

    /// Moves a subscriber's secrets into its record, encrypted, and returns what is left.
    pub(in crate::store) fn take_credentials(
        &self,
        mut subscriber: Subscriber,
        record: &mut Record,
    ) -> Result<Subscriber, Error> {
        let mut credentials = Vec::new();
        // The subscriber's own come first, and count before those of a donor.
        let stored = HashMap::<_, _>::from_iter(
            record.credentials.iter().rev().map(|stored| (&stored.private_identity, stored)),
        );
        let by_imsi = HashMap::<_, _>::from_iter(
            record
                .private_identities()
                .iter()
                .filter_map(|private| Some((private.imsi.as_ref()?, *stored.get(&private.id)?))),
        );
        for (index, identity) in subscriber.private_identities.iter_mut().enumerate() {
            // A SIM keeps its counter when its private identity is renamed.
            let same_sim = identity.imsi.as_ref().and_then(|imsi| by_imsi.get(imsi));
            if let (Some(Some(aka)), Some(old)) = (&mut identity.aka, same_sim) {
                aka.sqn = aka.sqn.max(Some(old.sqn));
            }
            match self.vault.merge(identity, stored.get(&identity.id).copied()) {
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
                    let enough = replaced.len() + 1;
                    let users = queries::users_of_profile(
                        &mut *self.subscribers.pool.take().await,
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
        let owners = queries::owners(&mut *self.subscribers.pool.take().await, &claims).await?;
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
