//! The backup file: one line of JSON for each part of the network. Secrets stay sealed.

use std::{
    collections::{BTreeSet, HashMap},
    io,
    sync::Arc,
};

use serde::{Deserialize, Serialize};
use sha2::{Digest, Sha256};
use tokio::{
    io::{AsyncBufRead, AsyncBufReadExt, AsyncReadExt, AsyncWrite, AsyncWriteExt},
    sync::{mpsc, oneshot},
};

use crate::{
    model::{
        catalog::Catalog,
        change::Cause,
        delivery::Delivery,
        identity::claim::{Claim, ClaimKind},
        invalid::{Fault, Invalid},
        record::Record,
        time::Timestamp,
    },
    store::{
        Backups, Error,
        commit::{
            restoration::{Restoration, Step},
            writer::Job,
        },
        sql::{
            queries,
            rows::{Edits, json},
        },
        vault::Vault,
    },
};

const FORMAT: u32 = 1;
const BATCH: usize = 256;
const MAX_LINE: u64 = 1 << 30;

#[derive(Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
enum Line {
    RegentBackup {
        format: u32,
        at: Timestamp,
        position: i64,
        key_check: String,
    },
    Catalog(Catalog),
    Record(Arc<Record>),
    Delivery(Box<Delivery>),
    /// The digest of the lines before it, without their ends.
    End {
        sha256: String,
    },
}

pub struct Restore {
    /// What the node holds is deleted. Otherwise it must hold nothing.
    pub replace: bool,
    /// The secret key of the node that made the backup, if that is another.
    pub key: Option<[u8; 32]>,
    pub cause: Cause,
}

struct Lines<T> {
    file: T,
    digest: Sha256,
    number: usize,
}

impl<T> Lines<T> {
    fn new(file: T) -> Self {
        Self { file, digest: Sha256::new(), number: 0 }
    }

    fn sha256(&self) -> String {
        hex::encode(self.digest.clone().finalize())
    }
}

impl<T: AsyncWrite + Unpin> Lines<T> {
    async fn write(&mut self, line: Line) -> Result<(), Error> {
        let text = json(&line)?;
        self.digest.update(&text);
        self.file.write_all((text + "\n").as_bytes()).await.map_err(Error::unavailable)
    }
}

impl<T: AsyncBufRead + Unpin> Lines<T> {
    /// `None` at a proper end.
    async fn read(&mut self) -> Result<Option<Line>, Error> {
        let (mut bytes, expected) = (Vec::new(), self.sha256());
        let read: io::Result<_> =
            (&mut self.file).take(MAX_LINE).read_until(b'\n', &mut bytes).await;
        read.map_err(Error::unavailable)?;
        self.number += 1;
        self.digest.update(bytes.trim_ascii_end());
        let reason = match serde_json::from_slice(&bytes) {
            Ok(Line::End { sha256 }) if sha256 == expected => return Ok(None),
            Ok(Line::End { .. }) => "the backup is damaged: its checksum is wrong".into(),
            Ok(line) => return Ok(Some(line)),
            Err(_) if self.number == 1 => "this is not a backup of Regent".into(),
            Err(error) if error.is_eof() => "the backup is cut off before its end".into(),
            Err(_) => format!("the backup is damaged in line {}", self.number),
        };
        Err(unreadable(reason))
    }
}

fn unreadable(reason: impl Into<String>) -> Error {
    Invalid::new(Fault::Syntax, "", reason).into()
}

impl Backups {
    pub async fn back_up(&self, file: impl AsyncWrite + Unpin) -> Result<(), Error> {
        let (mut snapshot, mut lines) = (self.snapshot().await?, Lines::new(file));
        let (at, position, key_check) =
            (self.subscribers.clock.now(), snapshot.position, self.vault.key_check()?);
        lines.write(Line::RegentBackup { format: FORMAT, at, position, key_check }).await?;
        lines.write(Line::Catalog(snapshot.catalog.clone())).await?;
        let deliveries = snapshot.deliveries().await?;
        let lanes: std::collections::HashSet<_> = deliveries.iter().map(Delivery::lane).collect();
        while let page @ [_, ..] = &snapshot.page().await?[..] {
            for mut record in page.iter().cloned() {
                for registration in &mut Arc::make_mut(&mut record).registrations {
                    Arc::make_mut(registration).settle(|lane| lanes.contains(lane));
                }
                lines.write(Line::Record(record)).await?;
            }
        }
        for delivery in deliveries {
            lines.write(Line::Delivery(Box::new(delivery))).await?;
        }
        lines.write(Line::End { sha256: lines.sha256() }).await
    }

    /// All or nothing; other changes wait meanwhile. Returns the number of subscribers.
    pub async fn restore(
        &self,
        file: impl AsyncBufRead + Unpin,
        how: Restore,
    ) -> Result<u64, Error> {
        let mut lines = Lines::new(file);
        let (position, key_check) = match lines.read().await? {
            Some(Line::RegentBackup { format: ..=FORMAT, position, key_check, .. }) => {
                (position, key_check)
            }
            Some(Line::RegentBackup { .. }) => {
                return Err(unreadable("a newer Regent made this backup"));
            }
            _ => return Err(unreadable("this is not a backup of Regent")),
        };
        let theirs = how.key.as_ref().map(Vault::new);
        if !theirs.as_ref().unwrap_or(&self.vault).has_key_of(&key_check) {
            let reason = "the backup was made with another secret key; give that key";
            return Err(Invalid::value("", reason).into());
        }
        let ((steps, queue), (reply, outcome)) = (mpsc::channel(1), oneshot::channel());
        let (locked, is_locked) = oneshot::channel();
        let lock = self.subscribers.catalog_lock.clone().write_owned().await;
        let (replace, cause) = (how.replace, how.cause);
        let restoration = Restoration { replace, position, cause, locked, steps: queue };
        self.subscribers.jobs.send(Job::Restore(Box::new(restoration), lock, reply)).ok();
        let fed = match is_locked.await {
            Ok(()) => self.feed(lines, theirs.as_ref(), steps).await,
            Err(_) => Ok(0),
        };
        let stored =
            outcome.await.unwrap_or_else(|_| Err(Error::unavailable("the node is stopping")));
        let count = fed?;
        stored.map(|()| count)
    }

    /// If the writer gives up, it has the reason.
    async fn feed(
        &self,
        mut lines: Lines<impl AsyncBufRead + Unpin>,
        theirs: Option<&Vault>,
        steps: mpsc::Sender<Step>,
    ) -> Result<u64, Error> {
        let (mut records, mut deliveries, mut count) = (Vec::new(), Vec::new(), 0);
        while let Some(line) = lines.read().await? {
            let mut edits = Edits::default();
            match line {
                Line::Catalog(mut catalog) => {
                    // A node that had the network may have revoked a token since.
                    let current = self.subscribers.catalog();
                    let is_new = current.service_profiles.is_empty() && current.peers.is_empty();
                    catalog.tokens.retain(|name, _| is_new && !current.tokens.contains_key(name));
                    edits.add_catalog(&Catalog::default(), &catalog)?;
                }
                Line::Record(record) => {
                    count += u64::from(record.visit.is_none());
                    records.push(Arc::unwrap_or_clone(record));
                }
                Line::Delivery(delivery) => deliveries.push(*delivery),
                Line::RegentBackup { .. } | Line::End { .. } => {}
            }
            if records.len() == BATCH {
                edits.extend(self.restored(std::mem::take(&mut records), theirs).await?);
            }
            if !edits.0.is_empty() && steps.send(Step::Write(edits)).await.is_err() {
                return Ok(0);
            }
        }
        steps.send(Step::Write(self.restored(records, theirs).await?)).await.ok();
        steps.send(Step::Commit(deliveries)).await.ok();
        Ok(count)
    }

    async fn restored(&self, records: Vec<Record>, theirs: Option<&Vault>) -> Result<Edits, Error> {
        // Readers still see what is being replaced, and no SQN may go back.
        let all = records.iter().flat_map(|record| &record.credentials);
        let names: Vec<_> = all
            .map(|credentials| {
                Claim::new(ClaimKind::Private, credentials.private_identity.as_str())
            })
            .collect();
        let mut db = self.subscribers.readers.take().await;
        let ids = records.iter().filter_map(|record| Some(record.subscriber()?.id.clone()));
        let owners: BTreeSet<_> =
            queries::owners(&mut db, &names).await?.into_values().chain(ids).collect();
        let owners: Vec<_> = owners.into_iter().collect();
        let present = queries::records(&mut db, &owners).await?;
        drop(db);
        let issued = present.values().flat_map(|record| &record.credentials);
        let issued: HashMap<_, _> =
            issued.map(|credentials| (&credentials.private_identity, credentials.sqn)).collect();
        let mut edits = Edits::default();
        for mut record in records {
            for credentials in record.credentials.iter_mut().map(Arc::make_mut) {
                credentials.sqn = credentials
                    .sqn
                    .max(issued.get(&credentials.private_identity).copied().unwrap_or(0));
                theirs.map(|theirs| self.vault.reseal(credentials, theirs)).transpose()?;
            }
            if let Some(live) =
                record.subscriber().and_then(|subscriber| present.get(&subscriber.id))
            {
                record.keep_live_state(live);
            }
            let subscriber = record.subscriber().ok_or_else(|| unreadable("a record is empty"))?;
            edits.add_record(&subscriber.id, &Record::default(), &record)?;
        }
        Ok(edits)
    }
}
