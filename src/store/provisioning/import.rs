//! Storing many subscribers, each of which succeeds or fails alone.

use std::{
    collections::{HashMap, HashSet},
    sync::Arc,
};

use super::apply::is_unchanged;
use crate::{
    model::{
        catalog::Revised,
        change::{Cause, Change},
        identity::claim::Claim,
        invalid::Invalid,
        record::imported::ImportedSubscriber,
        text::Id,
    },
    store::{
        Error, Provisioning,
        sql::{queries, records},
        subscribers::{ATTEMPTS, Attempt},
    },
};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ImportOutcome {
    Created,
    Updated,
    Unchanged,
}

type Outcomes = Vec<Result<ImportOutcome, Invalid>>;

impl Provisioning {
    /// One outcome for each imported subscriber. A dry run does not look for their service profiles, which
    /// may be about to be made.
    pub async fn import(
        &self,
        mut batch: &[ImportedSubscriber],
        cause: &Cause,
        dry_run: bool,
    ) -> Result<Outcomes, Error> {
        let (mut outcomes, mut failures) = (Vec::new(), 0);
        while !batch.is_empty() {
            match self.import_some(batch, cause, dry_run, failures).await {
                Ok(done) => {
                    batch = batch.get(done.len()..).unwrap_or_default();
                    outcomes.extend(done);
                    failures = 0;
                }
                Err(Error::Stale | Error::Refused(_)) if failures < ATTEMPTS => failures += 1,
                // It is the fault of some rows, which must not fail the others.
                Err(error @ Error::Refused(_)) => {
                    let (first, second) = batch.split_at(batch.len() / 2);
                    match first.is_empty() {
                        true => outcomes.push(Err(Invalid::value("", error.to_string()))),
                        false => {
                            outcomes.extend(Box::pin(self.import(first, cause, dry_run)).await?);
                            outcomes.extend(Box::pin(self.import(second, cause, dry_run)).await?);
                        }
                    }
                    break;
                }
                Err(error) => return Err(error),
            }
        }
        Ok(outcomes)
    }

    /// Stops before an imported subscriber that is the same stored subscriber as an earlier one.
    async fn import_some(
        &self,
        batch: &[ImportedSubscriber],
        cause: &Cause,
        dry_run: bool,
        number: usize,
    ) -> Result<Outcomes, Error> {
        let claims: Vec<_> = batch.iter().map(ImportedSubscriber::claims).collect();
        let owners =
            queries::owners(&mut *self.subscribers.pool.take().await, &claims.concat()).await?;
        let targets = batch.iter().zip(&claims).map(|(imported, claims)| {
            let mut names = claims.iter().filter(|claim| imported.is_known_by(claim));
            names.find_map(|name| owners.get(name)).unwrap_or(&imported.subscriber.id)
        });
        let mut seen = HashSet::new();
        let ids: Vec<Id> = targets.take_while(|id| seen.insert(*id)).cloned().collect();

        let subscribers = if dry_run { &[] } else { &ids[..] };
        let locks = Arc::new((
            self.subscribers.turns(subscribers).await,
            self.subscribers.catalog_lock.clone().read_owned().await,
        ));
        let attempt = Attempt { number, subscribers, changes_catalog: false, locks };
        let (mut proposal, catalog) = self.subscribers.proposal(attempt).await?;
        // Past the cache, which is for the subscribers that live traffic asks for.
        let mut stored =
            records::load_mostly_new(&mut *self.subscribers.pool.take().await, &ids).await?;
        proposal.version = stored
            .values()
            .map(|loaded| loaded.record.version + 1)
            .fold(proposal.version, i64::max);
        let mut outcomes = Vec::new();
        for ((imported, claims), id) in batch.iter().zip(&claims).zip(ids) {
            // Live traffic, and the writer, share these threads.
            if outcomes.len() % 32 == 0 {
                tokio::task::yield_now().await;
            }
            let loaded = stored.remove(&id).unwrap_or_default();
            if let Some(finding) = self.subscribers.damage.note_loaded(&id, &loaded) {
                outcomes.push(Err(Invalid::conflict("id", finding.into_error().to_string())));
                continue;
            }
            let mut change =
                Change::new(id, loaded.record, cause.clone(), proposal.at, catalog.clone());
            let joined = check_names(&change, claims, &owners)
                .map_err(Error::from)
                .and_then(|()| self.join(imported, &mut change, proposal.version, dry_run));
            outcomes.push(match joined {
                Err(Error::Invalid(invalid)) => Err(invalid),
                Ok(outcome) if outcome != ImportOutcome::Unchanged && !dry_run => {
                    proposal.rests_on(&change.subscriber, change.before.version);
                    self.subscribers.propose(&mut proposal, change, None).map(|_| Ok(outcome))?
                }
                other => Ok(other?),
            });
        }
        proposal.changed.iter_mut().for_each(|(_, record)| *record = None);
        proposal.open_gate();
        if !dry_run {
            // One that holds locks in the database must not wait for one that may need them.
            let _turn = if proposal.transaction.is_none() {
                Some(self.import_lock.lock().await)
            } else {
                None
            };
            self.subscribers.commit(proposal).await?;
        }
        Ok(outcomes)
    }

    fn join(
        &self,
        imported: &ImportedSubscriber,
        change: &mut Change,
        revision: i64,
        dry_run: bool,
    ) -> Result<ImportOutcome, Error> {
        let given = imported.joined(&change.before)?;
        // The reader has checked an imported subscriber as it is.
        if change.before.provisioned.is_some() {
            given.check()?;
        }
        if !dry_run {
            change.catalog.check_subscriber(&given)?;
        }
        if dry_run && change.before.provisioned.is_none() {
            for aka in
                given.private_identities.iter().filter_map(|private| private.aka.as_ref()?.as_ref())
            {
                aka.keys(None).and_then(|_| aka.counters(None))?;
            }
            return Ok(ImportOutcome::Created);
        }
        let object = self.take_credentials(given, &mut change.after)?;
        let same = is_unchanged(change, &object);
        if same != Some(true) {
            let catalog = &change.catalog;
            change.after.provision(Revised { revision, object }, &[], (catalog, catalog))?;
        }
        let count = change.after.repository.len();
        imported.add_repository_data(&mut change.after);
        Ok(match same {
            None => ImportOutcome::Created,
            Some(true) if count == change.after.repository.len() => ImportOutcome::Unchanged,
            Some(_) => ImportOutcome::Updated,
        })
    }
}

fn check_names(
    change: &Change,
    claims: &[Claim],
    owners: &HashMap<Claim, Id>,
) -> Result<(), Invalid> {
    let (id, stored) = (&change.subscriber, &change.before);
    let mut held = claims.iter().filter_map(|claim| Some((claim, owners.get(claim)?)));
    if let Some((claim, owner)) = held.find(|(_, owner)| *owner != id) {
        let reason = format!("{claim} belongs to subscriber {owner}");
        return Err(Invalid::conflict(claim.kind.name(), reason));
    }
    // A wrong id must not give a stranger's SIM the identities of a stored subscriber.

    match stored.provisioned.is_some() && !claims.iter().any(|claim| stored.holds(claim)) {
        true => {
            Err(Invalid::conflict("id", format!("subscriber {id} exists, with other identities")))
        }
        false => Ok(()),
    }
}
