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
    store::{Error, Provisioning, proposal::Proposal, sql::queries, subscribers::ATTEMPTS},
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
            match self.import_some(batch, cause, dry_run).await {
                Ok(done) => {
                    batch = batch.get(done.len()..).unwrap_or_default();
                    outcomes.extend(done);
                }
                Err(Error::Stale | Error::Constraint(_)) if failures < ATTEMPTS => failures += 1,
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
    ) -> Result<Outcomes, Error> {
        let claims: Vec<_> = batch.iter().map(ImportedSubscriber::claims).collect();
        let owners =
            queries::owners(&mut *self.subscribers.readers.take().await, &claims.concat()).await?;
        let targets = batch.iter().zip(&claims).map(|(imported, claims)| {
            let mut names = claims.iter().filter(|claim| imported.is_known_by(claim));
            names.find_map(|name| owners.get(name)).unwrap_or(&imported.subscriber.id)
        });
        let mut seen = HashSet::new();
        let ids: Vec<Id> = targets.take_while(|id| seen.insert(*id)).cloned().collect();

        let mut locks = Vec::new();
        for ticket in self.subscribers.locks.tickets(ids.iter().filter(|_| !dry_run).cloned()) {
            locks.push(ticket.served().await);
        }
        let locks = Box::new((locks, self.subscribers.catalog_lock.clone().read_owned().await));
        let mut proposal =
            Proposal { read: ids.clone(), is_bulk: true, ..self.subscribers.proposal(locks) };
        // Past the cache, which is for the subscribers that live traffic asks for.
        let mut records =
            queries::existing_records(&mut *self.subscribers.readers.take().await, &ids).await?;
        let (catalog, mut outcomes) = (self.subscribers.catalog(), Vec::new());
        for ((imported, claims), id) in batch.iter().zip(&claims).zip(ids) {
            // Live traffic, and the writer, share these threads.
            if outcomes.len() % 32 == 0 {
                tokio::task::yield_now().await;
            }
            let before = Arc::new(records.remove(&id).unwrap_or_default());
            let mut change = Change::new(id, before, cause.clone(), proposal.at, catalog.clone());
            let joined = check_names(&change, claims, &owners)
                .map_err(Error::from)
                .and_then(|()| self.join(imported, &mut change, proposal.basis + 1, dry_run));
            outcomes.push(match joined {
                Err(Error::Invalid(invalid)) => Err(invalid),
                Ok(outcome) if outcome != ImportOutcome::Unchanged && !dry_run => {
                    self.subscribers.propose(&mut proposal, change).map(|_| Ok(outcome))?
                }
                other => Ok(other?),
            });
        }
        proposal.gate.cancel();
        if !dry_run {
            let _turn = self.import_lock.lock().await;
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
