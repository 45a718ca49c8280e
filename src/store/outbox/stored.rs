//! Deliveries as the database has them.

use foldhash::HashSet;
use sha2::{Digest, Sha256};

use crate::{
    model::{delivery::Delivery, text::Id, time::Timestamp},
    store::{
        Error,
        log::summary::Offer,
        sql::{
            connection::Connection,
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

pub fn row(id: DeliveryId, owner: i64, delivery: &Delivery) -> Result<Row, Error> {
    let Delivery { subscriber, at, message, body } = delivery;
    Ok(row![id.lane, id.version, id.number, owner, subscriber, at.0, json(message)?, body.clone()])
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
        "SELECT lane, version, number, subscriber_id, at, document, body FROM deliveries WHERE {which} ORDER BY version, number"
    );
    let stored = |mut cells: Cells| {
        let id =
            DeliveryId { lane: cells.integer(), version: cells.integer(), number: cells.integer() };
        let (subscriber, at) = (cells.text(), Timestamp(cells.integer()));
        let (message, body) = (parse(&cells.text()), cells.bytes());
        let delivery = Id::parse(&subscriber)
            .and_then(|subscriber| Ok(Delivery { subscriber, at, message: message?, body }));
        StoredDelivery { id, subscriber, delivery }
    };
    Ok(db.query(&sql, values).await?.into_iter().map(stored).collect())
}
