//! How much there is. Counting a million rows takes a while, so the answer is kept for a moment.

use std::time::Duration;

use sea_query::{Asterisk, Expr, ExprTrait, Query};
use serde::Serialize;
use tokio::time::Instant;
use utoipa::ToSchema;

use crate::{
    model::role::Role,
    store::{
        Error,
        sql::{connection::Connection, rows},
    },
};

/// At most one part in this many of the time is spent on counting.
const SHARE: u32 = 50;

/// A registration is that of one implicit set.
#[derive(Clone, Copy, Default, Serialize, ToSchema)]
pub struct Census {
    subscribers: u64,
    at_registrar: u64,
    at_broker: u64,
    /// Sets that have an S-CSCF over Cx, whether they are registered or not.
    assigned: u64,
}

/// With a connection of its own, so that live traffic does not wait for it.
pub struct Counter {
    pub db: Connection,
    pub latest: Option<(Census, Instant)>,
}

impl Counter {
    pub async fn census(&mut self) -> Result<Census, Error> {
        let Self { db, latest } = self;
        let start = Instant::now();
        if let Some((census, _)) = latest.filter(|(_, good_until)| *good_until > start) {
            return Ok(census);
        }
        let mut count = async |table: &rows::Table, source: Option<Role>| {
            let mut query = Query::select();
            query.expr(Expr::col(Asterisk).count()).from(table.name);
            query.and_where_option(source.map(|source| Expr::col("source").eq(source.name())));
            Ok::<_, Error>(
                db.fetch::<(i64,)>(&query)
                    .await?
                    .first()
                    .map_or(0, |(count,)| count.unsigned_abs()),
            )
        };
        let census = Census {
            subscribers: count(rows::SUBSCRIBERS, None)
                .await?
                .saturating_sub(count(rows::VISITS, None).await?),
            at_registrar: count(rows::REGISTRATIONS, Some(Role::Registrar)).await?,
            at_broker: count(rows::REGISTRATIONS, Some(Role::Broker)).await?,
            assigned: count(rows::ASSIGNMENTS, None).await?,
        };
        *latest = Some((census, start + (start.elapsed() * SHARE).min(Duration::from_secs(60))));
        Ok(census)
    }
}
