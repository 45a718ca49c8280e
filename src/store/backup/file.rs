//! The backup file: one line of JSON for each part of the network. Secrets stay sealed.

use std::{collections::HashSet, io, sync::Arc};

use serde::{Deserialize, Serialize};
use serde_json::json;
use sha2::{Digest, Sha256};
use tokio::io::{AsyncBufRead, AsyncBufReadExt, AsyncReadExt, AsyncWrite, AsyncWriteExt};

use super::snapshot::Snapshot;
use crate::{
    model::{
        catalog::{Catalog, document::Kind},
        delivery::Delivery,
        invalid::{Fault, Invalid},
        is_default,
        record::Record,
        time::Timestamp,
    },
    store::{
        Backups, Error, Finding,
        sql::{
            queries,
            scan::Scan,
            tables::Table,
            value::{Cells, json, row},
        },
        vault::{FORMER_KEY_CHECKS, KEY_CHECK},
    },
};

/// Format 1 has no history and no call records. Format 2 has no retired SIMs and no webhooks.
/// Format 3 has no data profiles and no attachments. Format 4 has no dial plan.
pub const FORMAT: u32 = 5;
const MAX_LINE: u64 = 1 << 30;

#[derive(Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Line {
    RegentBackup {
        format: u32,
        at: Timestamp,
        position: i64,
        key_check: String,
        #[serde(default, skip_serializing_if = "is_default")]
        former_key_checks: String,
    },
    Catalog(Box<Catalog>),
    Record(Arc<Record>),
    Delivery(Box<Delivery>),
    /// These four are the columns of a row.
    History(String, String, i64, i64, String),
    RetiredSqn(String, i64, i64),
    RetiredSim(String, String, i64),
    CallRecord(String, String, String),
    /// Names what was damaged when the backup was made.
    LeftOut(String),
    /// The digest of the lines before it, without their ends.
    End {
        sha256: String,
    },
}

pub struct Lines<T> {
    file: T,
    digest: Sha256,
    number: usize,
}

impl<T> Lines<T> {
    pub fn new(file: T) -> Self {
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
    pub async fn read(&mut self) -> Result<Option<Line>, Error> {
        let (mut bytes, expected) = (Vec::new(), self.sha256());
        let read: io::Result<_> =
            (&mut self.file).take(MAX_LINE).read_until(b'\n', &mut bytes).await;
        read.map_err(Error::unavailable)?;
        self.number += 1;
        self.digest.update(bytes.trim_ascii_end());
        // From text, as the rows are read, so that the model's readers are compiled only once.
        let text = match str::from_utf8(&bytes) {
            Ok(text) => text,
            // It ends within a character, which counts as cut off.
            Err(error) if error.error_len().is_none() => "",
            Err(_) => "damaged",
        };
        let reason = match serde_json::from_str(text) {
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

pub fn unreadable(reason: impl Into<String>) -> Error {
    Invalid::new(Fault::Syntax, "", reason).into()
}

impl Backups {
    /// Returns what it has left out.
    pub async fn back_up(&self, file: impl AsyncWrite + Unpin) -> Result<Vec<Finding>, Error> {
        let (mut snapshot, mut lines) = (self.snapshot().await?, Lines::new(file));
        let (at, position) = (self.subscribers.clock.now(), snapshot.position);
        let key_check = queries::meta(&mut snapshot.db, KEY_CHECK).await?.unwrap_or_default();
        let former_key_checks =
            queries::meta(&mut snapshot.db, FORMER_KEY_CHECKS).await?.unwrap_or_default();
        lines
            .write(Line::RegentBackup {
                format: FORMAT,
                at,
                position,
                key_check,
                former_key_checks,
            })
            .await?;
        lines.write(Line::Catalog(Box::new(with_stand_ins(&mut snapshot).await?))).await?;
        let deliveries = snapshot.deliveries().await?;
        let lanes: HashSet<_> = deliveries.iter().map(Delivery::lane).collect();
        while let Some(page) = snapshot.page().await? {
            for mut record in page {
                for registration in Arc::make_mut(&mut record).registrations.iter_mut() {
                    Arc::make_mut(registration).settle(|lane| lanes.contains(lane));
                }
                lines.write(Line::Record(record)).await?;
            }
        }
        for delivery in deliveries {
            lines.write(Line::Delivery(Box::new(delivery))).await?;
        }
        for table in [Table::History, Table::RetiredSqns, Table::RetiredSims, Table::CallRecords] {
            let mut scan = Scan::new(table);
            while let Some(page) = scan.page(&mut snapshot.db).await? {
                for row in page {
                    lines.write(line_of(table, Cells::of(row))).await?;
                }
            }
        }
        for finding in &snapshot.findings {
            lines.write(Line::LeftOut(finding.to_string())).await?;
        }
        lines.write(Line::End { sha256: lines.sha256() }).await.map(|()| snapshot.findings)
    }
}

fn line_of(table: Table, mut cells: Cells) -> Line {
    match table {
        Table::History => Line::History(
            cells.text(),
            cells.text(),
            cells.integer(),
            cells.integer(),
            cells.text(),
        ),
        Table::RetiredSqns => Line::RetiredSqn(cells.text(), cells.integer(), cells.integer()),
        Table::RetiredSims => Line::RetiredSim(cells.text(), cells.text(), cells.integer()),
        _ => Line::CallRecord(cells.text(), cells.text(), cells.text()),
    }
}

/// An empty profile or set of revision 0 stands for an unreadable one, so that those who use it
/// can be restored.
async fn with_stand_ins(snapshot: &mut Snapshot) -> Result<Catalog, Error> {
    let mut catalog = snapshot.catalog.clone();
    for (kind, id) in snapshot.catalog.unreadable.keys().filter(|name| !snapshot.catalog.has(name))
    {
        let stand_in = |object| json!({ "revision": 0, "object": object }).to_string();
        match kind {
            Some(Kind::ServiceProfile) => {
                let empty = serde_json::from_str(&stand_in(json!({ "id": id })));
                catalog.service_profiles.insert(id.clone(), empty.map_err(Error::refused)?);
            }
            Some(Kind::FilterSet) => {
                let number = snapshot
                    .db
                    .integer("SELECT number FROM filter_sets WHERE id = $1", row![id])
                    .await?;
                let empty = serde_json::from_str(&stand_in(
                    json!({ "id": id, "number": number, "filter_criteria": [] }),
                ));
                catalog.filter_sets.insert(id.clone(), empty.map_err(Error::refused)?);
            }
            _ => {}
        }
    }
    Ok(catalog)
}
