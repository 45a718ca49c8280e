//! What one commit checks and writes.

use std::{collections::BTreeMap, sync::Arc};

use foldhash::{HashMap, HashSet};
use tokio::sync::oneshot;

use super::{postgres, proposal::Proposal, sqlite};
use crate::{
    model::text::Id,
    store::{
        Error,
        log::summary::{Offer, Summary},
        outbox::stored::{self, DeliveryId, Tails},
        sql::{
            connection::Connection,
            edits::{Action, Edits, Operation},
            tables::Table,
            value::{Row, json, row},
        },
    },
};

/// The entries in one row of the change log. Readers and trimming go by whole rows.
const ENTRIES_PER_ROW: usize = 64;

pub type Reply = oneshot::Sender<Result<(), Error>>;

/// A proposal on its way to the database.
pub struct Pending {
    pub proposal: Proposal,
    edits: Arc<Edits>,
    /// The name of each delivery's lane, and its key.
    pub lanes: Vec<(String, DeliveryId)>,
    pub writes: bool,
    pub reply: Reply,
}

impl Pending {
    pub fn new(mut proposal: Proposal, reply: Reply) -> Self {
        let lanes = proposal.deliveries.iter().zip(0..).map(|(delivery, number)| {
            let name = delivery.lane();
            let id =
                DeliveryId { lane: stored::lane_key(&name), version: proposal.version, number };
            (name, id)
        });
        let (lanes, writes) = (lanes.collect(), proposal.writes());
        Self {
            edits: Arc::new(std::mem::take(&mut proposal.edits)),
            proposal,
            lanes,
            writes,
            reply,
        }
    }

    pub fn fail(self, error: Error) {
        drop(self.proposal);
        self.reply.send(Err(error)).ok();
    }
}

/// For each lane the node that sends its new deliveries, or minus the node that they are offered to.
pub type Owners = HashMap<i64, i64>;

#[derive(Default)]
pub struct Batch {
    pub catalog_version: Option<i64>,
    pub changes_catalog: bool,
    pub subscribers: Vec<Expectation>,
    /// These lanes must be empty, or belong to these owners.
    pub lanes: Vec<(i64, i64)>,
    pub edits: Vec<Arc<Edits>>,
    /// The rows of the change log, each with the number of its entries.
    pub log: Vec<(i64, Row)>,
    /// Names its rows in the log.
    pub serial: i64,
}

pub struct Expectation {
    pub id: Id,
    pub version: i64,
    pub is_written: bool,
}

pub enum Verdict {
    /// With the log's new position, if the database gives it at once.
    Stored(Option<i64>),
    Conflicts(Vec<Conflict>),
}

pub enum Conflict {
    /// It is at this version.
    Catalog(i64),
    Subscriber(Id),
    Lane {
        lane: i64,
        owner: i64,
    },
}

impl Batch {
    /// `author` is `None` where no other node reads the log.
    pub fn of(all: &[Pending], owners: &Owners, author: Option<i64>) -> Result<Self, Error> {
        let mut batch = Self { serial: rand::random(), ..Self::default() };
        let (mut rest, mut summary) = (Edits::default(), Summary::default());
        let mut tails = Tails::default();
        for Pending { proposal, edits, lanes, .. } in all {
            batch.catalog_version = batch.catalog_version.or(proposal.catalog_version);
            batch.changes_catalog |= proposal.new_catalog.is_some();
            batch.edits.push(edits.clone());
            batch.expect(proposal, &mut rest);
            for (delivery, (_, id)) in proposal.deliveries.iter().zip(lanes) {
                let owner = owners.get(&id.lane).copied().unwrap_or_default();
                stored::write((&mut rest, &mut tails), *id, owner, delivery)?;
                batch.lanes.extend(
                    (author.is_some() && proposal.heirs.is_empty()).then_some((id.lane, owner)),
                );
                summary.offers.extend((owner < 0).then_some(Offer {
                    to: -owner,
                    lane: id.lane,
                    version: id.version,
                }));
            }
            if author.is_some() {
                summary.add(proposal);
            }
        }
        batch.edits.push(Arc::new(rest));
        let lines = Vec::from_iter(
            all.iter().flat_map(|pending| &pending.proposal.entries).map(String::as_str),
        );
        let mut pieces = Vec::from_iter(lines.chunks(ENTRIES_PER_ROW));
        if pieces.is_empty() && !summary.is_empty() {
            pieces.push(&[]);
        }
        for piece in pieces {
            let summary = json(&std::mem::take(&mut summary))?;
            let row = row![
                author.unwrap_or_default(),
                batch.serial,
                piece.len(),
                summary,
                piece.join("\n")
            ];
            batch.log.push((piece.len().try_into().unwrap_or(0), row));
        }
        Ok(batch)
    }

    fn expect(&mut self, proposal: &Proposal, edits: &mut Edits) {
        let mut changed = proposal.changed.iter().map(|(id, _)| id);
        let (first, others) = (changed.next(), HashSet::from_iter(changed));
        for (id, version) in &proposal.read {
            let is_written = first == Some(id) || others.contains(id);
            self.subscribers.push(Expectation { id: id.clone(), version: *version, is_written });
            if is_written {
                // A row that is not there cannot be locked, but only one node can insert it.
                let action = if *version == 0 { Action::Insert } else { Action::Upsert };
                edits.add(action, Table::Versions, row![id, proposal.version]);
            }
        }
    }

    /// Rows that rest on nothing.
    pub fn with(mut self, edits: Arc<Edits>) -> Self {
        self.edits.push(edits);
        self
    }

    pub fn writes(&self) -> bool {
        !self.log.is_empty() || self.edits.iter().any(|edits| !edits.0.is_empty())
    }

    /// The rows of each statement, in the order in which the statements run.
    pub(super) fn statements(&self) -> BTreeMap<Operation, Vec<&Row>> {
        let mut statements = BTreeMap::<_, Vec<_>>::new();
        for (operation, row) in self.edits.iter().flat_map(|edits| &edits.0) {
            statements.entry(*operation).or_default().push(row);
        }
        statements
    }

    /// It is a transaction of its own, unless one is open.
    pub async fn store(self, db: &mut Connection) -> Result<Verdict, Error> {
        match db.is_shared() {
            true => postgres::store(db, &self).await,
            false => db.on_sqlite(Box::new(move |link| sqlite::store(link, &self))).await,
        }
    }
}
