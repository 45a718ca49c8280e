//! Turns a backup into rows.

use std::{
    collections::{BTreeSet, HashMap},
    sync::Arc,
};

use tokio::{
    io::AsyncBufRead,
    sync::{mpsc, oneshot},
};

use super::file::{FORMAT, Line, Lines, unreadable};
use crate::{
    model::{
        catalog::{Catalog, edit::CatalogEdit},
        change::Cause,
        identity::claim::{Claim, ClaimKind},
        invalid::Invalid,
        record::Record,
    },
    store::{
        Backups, Error, Vault,
        commit::{
            proposal::Proposal,
            restoration::{Restoration, Step},
            writer::Job,
        },
        history::entry::Entry,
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
}

impl Backups {
    /// All or nothing; other changes wait meanwhile. Returns the number of subscribers.
    pub async fn restore(
        &self,
        file: impl AsyncBufRead + Unpin,
        how: Restore,
    ) -> Result<u64, Error> {
        let (mut lines, theirs) = (Lines::new(file), how.vault.as_ref().unwrap_or(&self.vault));
        let position = match lines.read().await? {
            Some(Line::RegentBackup {
                format: ..=FORMAT,
                position,
                key_check,
                former_key_checks,
                ..
            }) => {
                if !theirs.has_key_of(&key_check) {
                    return Err(Invalid::value(
                        "",
                        "the backup was made with another secret key; give that key",
                    )
                    .into());
                }
                if !former_key_checks.split_whitespace().all(|former| theirs.has_key_of(former)) {
                    let reason = "the backup was made while the secret key was being rotated; give both keys";
                    return Err(Invalid::value("", reason).into());
                }
                position
            }
            Some(Line::RegentBackup { .. }) => {
                return Err(unreadable("a newer Regent made this backup"));
            }
            _ => return Err(unreadable("this is not a backup of Regent")),
        };
        let ((steps, queue), (locked, is_locked)) = (mpsc::channel(1), oneshot::channel());
        let _lock = self.subscribers.catalog_lock.clone().write_owned().await;
        let proposal =
            Proposal::about_the_network("restored", &how.cause, self.subscribers.clock.now())?;
        let restoration =
            Restoration { replace: how.replace, position, proposal, _lock, locked, steps: queue };
        let stored = self.subscribers.ask(|reply| Job::Restore(Box::new(restoration), reply));
        let fed = match is_locked.await {
            Ok(()) => self.feed(lines, theirs, steps).await,
            Err(_) => Ok(0),
        };
        let stored = stored.await;
        fed.and_then(|count| stored.map(|()| count))
    }

    /// If the writer gives up, it has the reason.
    async fn feed(
        &self,
        mut lines: Lines<impl AsyncBufRead + Unpin>,
        theirs: &Vault,
        steps: mpsc::Sender<Step>,
    ) -> Result<u64, Error> {
        self.subscribers.committer.follower.catch_up().await?;
        let (mut edits, mut records, mut deliveries) = (Edits::default(), Vec::new(), Vec::new());
        let (mut count, mut highest) = (0, 0);
        while let Some(line) = lines.read().await? {
            match line {
                Line::Catalog(catalog) => {
                    highest = catalog.revisions().fold(highest, i64::max);
                    edits.add_catalog(&CatalogEdit {
                        written: self.without_known_tokens(*catalog),
                        removed: Vec::new(),
                    })?;
                }
                Line::Record(record) => {
                    count += u64::from(record.visit.is_none());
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
                Line::CallRecord(id, icid, document) => {
                    edits.write(Table::CallRecords, row![id, icid, document])
                }
                Line::RegentBackup { .. } | Line::End { .. } => {}
            }
            if records.len() + edits.0.len() >= BATCH {
                self.add_records(&mut edits, std::mem::take(&mut records), theirs).await?;
                if steps.send(Step::Write(std::mem::take(&mut edits))).await.is_err() {
                    return Ok(0);
                }
            }
        }
        self.add_records(&mut edits, records, theirs).await?;
        steps.send(Step::Write(edits)).await.ok();
        steps.send(Step::Commit(deliveries, highest)).await.ok();
        Ok(count)
    }

    /// A node that had the network may have revoked a token since.
    fn without_known_tokens(&self, mut catalog: Catalog) -> Catalog {
        let current = self.subscribers.catalog();
        let is_new = current.service_profiles.is_empty() && current.peers.is_empty();
        catalog.tokens.retain(|name, _| is_new && !current.tokens.contains_key(name));
        catalog
    }

    async fn add_records(
        &self,
        edits: &mut Edits,
        records: Vec<Record>,
        theirs: &Vault,
    ) -> Result<(), Error> {
        // Readers still see what is being replaced, and no SQN may go back.
        let all = records.iter().flat_map(|record| &record.credentials);
        let names = Vec::from_iter(
            all.map(|stored| Claim::new(ClaimKind::Private, stored.private_identity.as_str())),
        );
        let mut db = self.subscribers.pool.take().await;
        let ids = records.iter().filter_map(|record| Some(record.subscriber()?.id.clone()));
        let owners: BTreeSet<_> =
            queries::owners(&mut db, &names).await?.into_values().chain(ids).collect();
        let present = records::load(&mut db, &Vec::from_iter(owners)).await?;
        let retired = "SELECT substr(name, 9), sqn FROM retired_sqns WHERE name = ANY($1)";
        let retired = db
            .query(
                retired,
                row![Vec::from_iter(names.iter().map(|name| format!("private {}", name.key)))],
            )
            .await?;
        drop(db);
        let live = present.values().flat_map(|loaded| &loaded.record.credentials);
        let live = live.map(|stored| (stored.private_identity.to_string(), stored.sqn));
        let mut issued = HashMap::<_, u64>::new();
        for (name, sqn) in live.chain(
            retired.into_iter().map(|mut cells| (cells.text(), cells.integer().unsigned_abs())),
        ) {
            issued.entry(name).and_modify(|highest| *highest = sqn.max(*highest)).or_insert(sqn);
        }
        for mut record in records {
            for credentials in record.credentials.iter_mut().map(Arc::make_mut) {
                credentials.sqn = credentials
                    .sqn
                    .max(issued.get(credentials.private_identity.as_str()).copied().unwrap_or(0));
            }
            self.vault.reseal(&mut record.credentials, theirs);
            if let Some(live) =
                record.subscriber().and_then(|subscriber| present.get(&subscriber.id))
            {
                record.keep_live_state(&live.record);
            }
            let subscriber = record.subscriber().ok_or_else(|| unreadable("a record is empty"))?;
            edits.add_record(&subscriber.id, &Record::default(), &record)?;
        }
        Ok(())
    }
}
