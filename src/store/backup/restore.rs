//! Turns a backup into rows.

use std::{
    collections::{BTreeSet, HashMap, HashSet},
    hash::{BuildHasher, RandomState},
    sync::Arc,
    time::Duration,
};

use tokio::{
    io::AsyncBufRead,
    sync::{mpsc, oneshot},
};

use super::file::{FORMAT, Line, Lines, unreadable};
use crate::{
    model::{
        catalog::{Catalog, document::Kind, edit::CatalogEdit},
        change::Cause,
        delivery::{Delivery, notify_lane},
        identity::claim::{Claim, ClaimKind},
        invalid::Invalid,
        record::Record,
        time::Timestamp,
    },
    store::{
        Backups, Error, Vault,
        commit::{
            proposal::Proposal,
            restoration::{self, Restoration, Step},
            writer::Job,
        },
        damage::MAX_FINDINGS,
        history::{entry::Entry, sqns},
        sql::{
            edits::Edits,
            queries, records,
            tables::Table,
            value::{json, parse, row},
        },
    },
};

/// Subscribers, or other rows, in one step.
const BATCH: usize = 256;

pub struct Restore {
    /// What the node holds is deleted. Otherwise it must hold nothing.
    pub replace: bool,
    /// With the secret key of the node that made the backup, if that is another.
    pub vault: Option<Vault>,
    pub cause: Cause,
    pub dry_run: bool,
}

#[derive(Default)]
pub struct Restored {
    pub subscribers: u64,
    /// What the backup lacks, since it was damaged.
    pub warnings: Vec<String>,
}

impl Restored {
    fn count(&mut self, line: &Line) {
        match line {
            Line::Record(record) => self.subscribers += u64::from(record.visit.is_none()),
            Line::LeftOut(finding) if self.warnings.len() < MAX_FINDINGS => {
                self.warnings.push(format!("when the backup was made: {finding}"))
            }
            _ => {}
        }
    }
}

/// Checks the first line, and returns the backup's position in its log, and its time.
async fn opening(
    lines: &mut Lines<impl AsyncBufRead + Unpin>,
    theirs: &Vault,
) -> Result<(i64, Timestamp), Error> {
    let reason = match lines.read().await? {
        Some(Line::RegentBackup {
            format: ..=FORMAT,
            at,
            position,
            key_check,
            former_key_checks,
        }) => {
            if !theirs.has_key_of(&key_check) {
                "the backup was made with another secret key; give that key"
            } else if !former_key_checks.split_whitespace().all(|former| theirs.has_key_of(former))
            {
                "the backup was made while the secret key was being rotated; give both keys"
            } else {
                return Ok((position, at));
            }
        }
        Some(Line::RegentBackup { .. }) => {
            return Err(unreadable("a newer Regent made this backup"));
        }
        _ => return Err(unreadable("this is not a backup of Regent")),
    };
    Err(Invalid::value("", reason).into())
}

/// What a restore must remember of the records that it has written.
#[derive(Default)]
struct Kept {
    sims: Names,
    /// Those of watchers whose live subscription stays, and which are past the backup's NOTIFYs.
    lanes: Names,
}

/// Only their hashes are kept, to save memory.
#[derive(Default)]
struct Names(HashSet<u64>, RandomState);

impl Names {
    fn insert(&mut self, name: &str) {
        self.0.insert(self.1.hash_one(name));
    }

    fn contains(&self, name: &str) -> bool {
        self.0.contains(&self.1.hash_one(name))
    }
}

impl Backups {
    /// All or nothing; other changes wait meanwhile.
    pub async fn restore(
        &self,
        file: impl AsyncBufRead + Unpin,
        how: Restore,
    ) -> Result<Restored, Error> {
        let (mut lines, theirs) = (Lines::new(file), how.vault.as_ref().unwrap_or(&self.vault));
        let (position, made_at) = opening(&mut lines, theirs).await?;
        if how.dry_run {
            return self.read_through(lines, how.replace).await;
        }
        let ((steps, queue), (locked, is_locked)) = (mpsc::channel(1), oneshot::channel());
        let _lock = self.subscribers.catalog_lock.clone().write_owned().await;
        let proposal =
            Proposal::about_the_network("restored", &how.cause, self.subscribers.clock.now())?;
        let restoration =
            Restoration { replace: how.replace, position, proposal, _lock, locked, steps: queue };
        let stored = self.subscribers.ask(|reply| Job::Restore(Box::new(restoration), reply));
        let fed = match is_locked.await {
            Ok(()) => self.feed(lines, theirs, made_at, steps).await,
            Err(_) => Ok(Restored::default()),
        };
        let stored = stored.await;
        fed.and_then(|restored| stored.map(|()| restored))
    }

    async fn read_through(
        &self,
        mut lines: Lines<impl AsyncBufRead + Unpin>,
        replace: bool,
    ) -> Result<Restored, Error> {
        if !replace {
            restoration::check_empty(&mut *self.subscribers.pool.take().await).await?;
        }
        let mut restored = Restored::default();
        while let Some(line) = lines.read().await? {
            restored.count(&line);
        }
        Ok(restored)
    }

    /// If the writer gives up, it has the reason.
    async fn feed(
        &self,
        mut lines: Lines<impl AsyncBufRead + Unpin>,
        theirs: &Vault,
        made_at: Timestamp,
        steps: mpsc::Sender<Step>,
    ) -> Result<Restored, Error> {
        self.subscribers.committer.follower.catch_up().await?;
        let (mut edits, mut records, mut deliveries) = (Edits::default(), Vec::new(), Vec::new());
        let (mut restored, mut highest, mut kept) = (Restored::default(), 0, Kept::default());
        let age = self.subscribers.clock.now().since(made_at);
        while let Some(line) = lines.read().await? {
            restored.count(&line);
            match line {
                Line::Catalog(mut catalog) => {
                    self.vault.reseal_catalog(&mut catalog, theirs);
                    highest = catalog.revisions().fold(highest, i64::max);
                    edits.add_catalog(&CatalogEdit {
                        written: with_damage(self.without_known_tokens(*catalog)),
                        removed: Vec::new(),
                    })?;
                }
                Line::Record(record) => {
                    highest = record
                        .provisioned
                        .iter()
                        .map(|stored| stored.revision)
                        .fold(highest, i64::max);
                    records.push(Arc::unwrap_or_clone(record));
                }
                Line::Delivery(delivery) => deliveries.push(*delivery),
                Line::History(kind, id, revision, at, mut document) => {
                    if let Ok(mut entry) = parse::<Entry>(&document)
                        && self.vault.reseal(&mut entry.credentials, theirs)
                    {
                        document = json(&entry)?;
                    }
                    highest = highest.max(revision);
                    edits.write(Table::History, row![kind, id, revision, at, document]);
                }
                Line::RetiredSqn(name, sqn, at) => {
                    edits.write(Table::RetiredSqns, row![name, sqn, at])
                }
                Line::RetiredSim(imsi, id, at) => {
                    edits.write(Table::RetiredSims, row![imsi, id, at])
                }
                Line::CallRecord(id, icid, document) => {
                    parse(&document).iter().for_each(|record| edits.add_call_users(record));
                    edits.write(Table::CallRecords, row![id, icid, document])
                }
                Line::LeftOut(_) | Line::RegentBackup { .. } | Line::End { .. } => {}
            }
            if records.len() + edits.0.len() >= BATCH {
                self.add_records(
                    (&mut edits, &mut kept),
                    std::mem::take(&mut records),
                    theirs,
                    age,
                )
                .await?;
                if steps.send(Step::Write(std::mem::take(&mut edits))).await.is_err() {
                    return Ok(restored);
                }
            }
        }
        self.add_records((&mut edits, &mut kept), records, theirs, age).await?;
        deliveries.retain(|delivery: &Delivery| !kept.lanes.contains(&delivery.lane()));
        steps.send(Step::Write(edits)).await.ok();
        self.retire_sqns(&kept.sims, &steps).await?;
        steps.send(Step::Commit(deliveries, highest)).await.ok();
        Ok(restored)
    }

    /// A node that had the network may have revoked a token since.
    fn without_known_tokens(&self, mut catalog: Catalog) -> Catalog {
        let current = self.subscribers.catalog();
        let is_new = current.service_profiles.is_empty() && current.peers.is_empty();
        catalog.tokens.retain(|name, _| is_new && !current.tokens.contains_key(name));
        catalog
    }

    /// A later restore may bring back the SIMs that this one removes.
    async fn retire_sqns(&self, kept: &Names, steps: &mpsc::Sender<Step>) -> Result<(), Error> {
        let (at, mut last) = (self.subscribers.clock.now(), None);
        loop {
            let mut db = self.subscribers.pool.take().await;
            let mut ids = queries::everyone(&mut db, last.as_ref(), BATCH).await?;
            let (present, mut edits) = (records::load(&mut db, &ids).await?, Edits::default());
            drop(db);
            for loaded in present.values() {
                sqns::retire(&mut edits, &loaded.record, |name| kept.contains(name), at);
            }
            last = ids.pop();
            if last.is_none() || steps.send(Step::Write(edits)).await.is_err() {
                return Ok(());
            }
        }
    }

    async fn add_records(
        &self,
        (edits, kept): (&mut Edits, &mut Kept),
        records: Vec<Record>,
        theirs: &Vault,
        age: Duration,
    ) -> Result<(), Error> {
        // Readers still see what is being replaced, and no SQN may go back.
        let subscribers = || records.iter().filter_map(Record::subscriber);
        let claims = subscribers().flat_map(|subscriber| subscriber.claims().map(|(_, one)| one));
        let is_of_sim = |claim: &Claim| matches!(claim.kind, ClaimKind::Private | ClaimKind::Imsi);
        let claims = Vec::from_iter(claims.filter(is_of_sim));
        let names = Vec::from_iter(records.iter().map(sqns::names_by_credentials));
        let mut db = self.subscribers.pool.take().await;
        let ids = subscribers().map(|subscriber| subscriber.id.clone());
        let owners: BTreeSet<_> =
            queries::owners(&mut db, &claims).await?.into_values().chain(ids).collect();
        let present = records::load(&mut db, &Vec::from_iter(owners)).await?;
        let retired = sqns::retired(&mut db, names.concat().concat()).await?;
        drop(db);
        let mut issued = HashMap::<_, u64>::new();
        let live = present.values().flat_map(|loaded| sqns::issued(&loaded.record));
        for (name, sqn) in live.chain(retired) {
            issued.entry(name).and_modify(|highest| *highest = sqn.max(*highest)).or_insert(sqn);
        }
        for (mut record, names) in records.into_iter().zip(names) {
            for (credentials, names) in record.credentials.iter_mut().zip(names) {
                let known = names.iter().filter_map(|name| issued.get(name).copied());
                Arc::make_mut(credentials).sqn = known.fold(credentials.sqn, u64::max);
                names.iter().for_each(|name| kept.sims.insert(name));
            }
            self.vault.reseal(&mut record.credentials, theirs);
            let live = record.subscriber().and_then(|subscriber| present.get(&subscriber.id));
            if live.is_some_and(|live| record.keep_live_state(&live.record)) {
                for subscription in record.reg_subscriptions.iter() {
                    kept.lanes.insert(&notify_lane(&subscription.dialog));
                }
            } else {
                record.skip_lost_requests(age);
            }
            let subscriber = record.subscriber().ok_or_else(|| unreadable("a record is empty"))?;
            edits.add_record(&subscriber.id, &Record::default(), &record)?;
        }
        Ok(())
    }
}

/// What stands in for a damaged profile or set is stored as damaged. Otherwise its users would be
/// served without their criteria.
fn with_damage(mut catalog: Catalog) -> Catalog {
    let profiles = catalog.service_profiles.keys().map(|id| (Kind::ServiceProfile, id));
    let all = profiles.chain(catalog.filter_sets.keys().map(|id| (Kind::FilterSet, id)));
    for (kind, id) in all {
        if catalog.revision(kind, id) == Some(0) {
            catalog.unreadable.insert((Some(kind), id.clone()), String::new());
        }
    }
    catalog
}
