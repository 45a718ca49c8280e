//! The statements about nodes, and about the deliveries that they own.

use std::collections::HashMap;

use sea_query::{Expr, ExprTrait, Order, Query};

use super::lease::Announcement;
use crate::{
    model::delivery::Delivery,
    store::{
        Error,
        sql::{connection::Connection, queries, rows, rows::DeliveryId},
    },
};

/// The owner of everything on SQLite, and on Postgres that of what waits for one.
pub const NOBODY: i64 = 0;

const NODES: &str = "nodes";

pub async fn enter(db: &mut Connection, id: i64, announcement: &str) -> Result<(), Error> {
    let mut insert = Query::insert();
    insert.into_table(NODES).columns(["id", "beat", "document"]);
    insert.values([id.into(), 0_i64.into(), announcement.into()]).map_err(Error::unavailable)?;
    db.execute(&insert).await
}

/// Whether the node is still entered.
pub async fn beat(db: &mut Connection, id: i64, announcement: &str) -> Result<bool, Error> {
    let mut update = Query::update();
    update.table(NODES).value("beat", Expr::col("beat").add(1_i64)).value("document", announcement);
    update.and_where(Expr::col("id").eq(id)).returning_col("id");
    Ok(!db.fetch::<(i64,)>(&update).await?.is_empty())
}

/// With `at_beat`, only if it has not beaten since.
pub async fn remove(db: &mut Connection, id: i64, at_beat: Option<i64>) -> Result<bool, Error> {
    let mut delete = Query::delete();
    delete.from_table(NODES).and_where(Expr::col("id").eq(id)).returning_col("id");
    delete.and_where_option(at_beat.map(|beat| Expr::col("beat").eq(beat)));
    Ok(!db.fetch::<(i64,)>(&delete).await?.is_empty())
}

pub async fn all(db: &mut Connection) -> Result<Vec<(i64, i64, Announcement)>, Error> {
    let mut query = Query::select();
    let all = db.fetch::<(i64, i64, String)>(query.columns(["id", "beat", "document"]).from(NODES));
    let read = |text: &str| serde_json::from_str(text).unwrap_or_default();
    Ok(all.await?.into_iter().map(|(id, beat, text)| (id, beat, read(&text))).collect())
}

/// Everyone who owns a delivery. It steps through the index, where DISTINCT would read all of it.
pub async fn owners(db: &mut Connection) -> Result<Vec<i64>, Error> {
    let mut owners = Vec::new();
    loop {
        let mut query = Query::select();
        query.expr(Expr::col("owner").min()).from(rows::DELIVERIES.name);
        query.and_where(Expr::col("owner").gt(owners.last().copied().unwrap_or(i64::MIN)));
        match db.fetch::<(Option<i64>,)>(&query).await?.pop() {
            Some((Some(owner),)) => owners.push(owner),
            _ => return Ok(owners),
        }
    }
}

/// The owner of the latest delivery in each of these lanes that has one.
pub async fn owners_of(
    db: &mut Connection,
    lanes: &[String],
) -> Result<HashMap<String, i64>, Error> {
    let mut owners = HashMap::new();
    for chunk in lanes.chunks(queries::KEYS_PER_QUERY) {
        let mut query = Query::select();
        query.columns(["lane", "owner"]).from(rows::DELIVERIES.name);
        query.and_where(Expr::col("lane").is_in(chunk)).group_by_columns(["lane", "owner"]);
        query.order_by_expr(Expr::col("position").max(), Order::Asc);
        owners.extend(db.fetch::<(String, i64)>(&query).await?);
    }
    Ok(owners)
}

/// Up to `limit` whole lanes of these owners.
pub async fn lanes_of(
    db: &mut Connection,
    owners: &[i64],
    limit: usize,
) -> Result<Vec<(DeliveryId, Delivery)>, Error> {
    let (is_theirs, mut lanes) = (Expr::col("owner").is_in(owners.to_vec()), Query::select());
    lanes.distinct().column("lane").from(rows::DELIVERIES.name).and_where(is_theirs.clone());
    let some = Expr::col("lane").in_subquery(lanes.limit(limit as u64).take());
    queries::deliveries(db, is_theirs.and(some)).await
}
