//! Deliveries as the database has them.

use std::sync::Arc;

use foldhash::{HashMap, HashSet};
use sha2::{Digest, Sha256};

use crate::{
    model::{delivery::Delivery, text::Id, time::Timestamp},
    store::{
        Error,
        log::summary::Offer,
        sql::{
            connection::Connection,
            edits::Edits,
            tables::Table,
            value::{Cells, Row, json, parse, row},
        },
    },
};

#[derive(Clone, Copy, PartialEq)]
pub struct DeliveryId {
    pub lane: i64,
    /// That of the change which made it, and its place among that change's deliveries.
    pub version: i64,
    pub number: i64,
}

impl DeliveryId {
    pub fn key(self) -> Row {
        row![self.lane, self.version, self.number]
    }
}

pub struct StoredDelivery {
    pub id: DeliveryId,
    pub subscriber: String,
    pub delivery: Result<Delivery, String>,
}

pub fn lane_key(name: &str) -> i64 {
    Sha256::digest(name).first_chunk().map_or(0, |start| i64::from_be_bytes(*start))
}

/// The tails of one commit, by their addresses, each with the id of its row.
#[derive(Default)]
pub struct Tails(HashMap<usize, i64>);

pub fn write(
    (edits, tails): (&mut Edits, &mut Tails),
    id: DeliveryId,
    owner: i64,
    delivery: &Delivery,
) -> Result<(), Error> {
    let Delivery { subscriber, at, message, body, tail } = delivery;
    // A later commit makes a new row, so one that the sweep finds unused stays unused.
    let tail = tail.as_ref().map(|text| {
        *tails.0.entry(text.as_ptr().addr()).or_insert_with(|| {
            let id = rand::random_range(1..i64::MAX);
            edits.write(Table::DeliveryTails, row![id, &**text]);
            id
        })
    });
    let (DeliveryId { lane, version, number }, document) = (id, json(message)?);
    let row = row![lane, version, number, owner, subscriber, at.0, document, body.clone(), tail];
    edits.write(Table::Deliveries, row);
    Ok(())
}

pub async fn unused_tails(db: &mut Connection, limit: usize) -> Result<Vec<i64>, Error> {
    let sql = "SELECT id FROM delivery_tails AS tails
        WHERE (SELECT tail FROM deliveries WHERE tail = tails.id LIMIT 1) IS NULL LIMIT $1";
    Ok(db.query(sql, row![limit]).await?.iter_mut().map(Cells::integer).collect())
}

pub async fn all(db: &mut Connection) -> Result<Vec<StoredDelivery>, Error> {
    read(db, "TRUE", row![]).await
}

pub async fn offered(
    db: &mut Connection,
    to: i64,
    offers: &[&Offer],
) -> Result<Vec<StoredDelivery>, Error> {
    let wanted: HashSet<_> = offers.iter().map(|offer| (offer.lane, offer.version)).collect();
    let (lanes, versions): (Vec<_>, Vec<_>) = wanted.iter().copied().unzip();
    // The sum keeps the planner off the index of owners.
    let which = "lane = ANY($1) AND version >= $2 AND owner + 0 = $3";
    let mut found =
        read(db, which, row![lanes, versions.into_iter().min().unwrap_or(0), -to]).await?;
    found.retain(|stored| wanted.contains(&(stored.id.lane, stored.id.version)));
    Ok(found)
}

pub async fn in_lanes(
    db: &mut Connection,
    lanes: Vec<i64>,
    owners: Vec<i64>,
) -> Result<Vec<StoredDelivery>, Error> {
    read(db, "lane = ANY($1) AND owner + 0 = ANY($2)", row![lanes, owners]).await
}

/// Deletes what comes before each of these in its lane, but for rows that are being deleted.
pub async fn delete_before(db: &mut Connection, firsts: &[DeliveryId]) -> Result<(), Error> {
    let sql = "DELETE FROM deliveries WHERE ctid = ANY(ARRAY(SELECT done.ctid
        FROM unnest($1::BIGINT[], $2::BIGINT[], $3::BIGINT[]) AS owed (lane, version, number),
        LATERAL (SELECT ctid FROM deliveries WHERE lane = owed.lane
            AND (version, number) < (owed.version, owed.number) FOR UPDATE SKIP LOCKED) AS done))";
    let column = |of: fn(&DeliveryId) -> i64| Vec::from_iter(firsts.iter().map(of));
    let values = row![column(|id| id.lane), column(|id| id.version), column(|id| id.number)];
    db.query(sql, values).await.map(drop)
}

/// In the order in which they are to be sent.
async fn read(db: &mut Connection, which: &str, values: Row) -> Result<Vec<StoredDelivery>, Error> {
    let sql = format!(
        "SELECT tail, lane, version, number, subscriber_id, at, document, body FROM deliveries WHERE {which} ORDER BY version, number"
    );
    let rows = db.query(&sql, values).await?;
    let rows = Vec::from_iter(rows.into_iter().map(|mut cells| (cells.integer(), cells)));
    let tails =
        tails(db, rows.iter().map(|(tail, _)| *tail).filter(|id| *id != 0).collect()).await?;
    let stored = |(tail, mut cells): (i64, Cells)| {
        let id =
            DeliveryId { lane: cells.integer(), version: cells.integer(), number: cells.integer() };
        let (subscriber, at) = (cells.text(), Timestamp(cells.integer()));
        let (message, body) = (parse(&cells.text()), cells.bytes());
        let tail = (tail != 0).then(|| tails.get(&tail).cloned().ok_or("its body is incomplete"));
        let delivery = Id::parse(&subscriber).and_then(|subscriber| {
            Ok(Delivery { subscriber, at, message: message?, body, tail: tail.transpose()? })
        });
        StoredDelivery { id, subscriber, delivery }
    };
    Ok(rows.into_iter().map(stored).collect())
}

async fn tails(db: &mut Connection, ids: HashSet<i64>) -> Result<HashMap<i64, Arc<str>>, Error> {
    if ids.is_empty() {
        return Ok(HashMap::default());
    }
    let sql = "SELECT id, text FROM delivery_tails WHERE id = ANY($1)";
    let rows = db.query(sql, row![Vec::from_iter(ids)]).await?;
    Ok(rows.into_iter().map(|mut cells| (cells.integer(), cells.text().into())).collect())
}
