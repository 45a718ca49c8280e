//! Subscribers by status, profile and registration. A page looks at a bounded stretch of one index,
//! so it takes about as long however few of them match.

use crate::{
    model::{
        subscriber::{SubscriberStatus, VISITOR_PREFIX},
        text::Id,
    },
    store::{
        Directory, Error,
        sql::{
            edits::STATES,
            queries::start,
            value::{Row, row},
        },
    },
};

/// The entries of an index that one page looks at.
const STRETCH: usize = 4096;

#[derive(Default)]
pub struct Query {
    pub status: Option<SubscriberStatus>,
    pub profile: Option<Id>,
    pub registered: Option<bool>,
}

/// The subscribers that have a row in an index.
struct Index {
    table: &'static str,
    owner: &'static str,
    /// The column that comes first in the index, and its value.
    key: Option<(&'static str, String)>,
}

impl Index {
    const ALL: Self = Self { table: "subscribers", owner: "id", key: None };

    fn of_state(state: &str) -> Self {
        Self {
            table: "subscriber_states",
            owner: "subscriber_id",
            key: Some(("state", state.into())),
        }
    }

    /// Its rows under a name, up to where a further condition follows.
    fn rows(&self, name: &str, values: &mut Row) -> String {
        let key = self.key.as_ref().map(|(column, value)| {
            values.push(value.into());
            format!("{name}.{column} = ${} AND", values.len())
        });
        format!(
            "FROM {} AS {name} WHERE {} {name}.{}",
            self.table,
            key.unwrap_or_default(),
            self.owner
        )
    }
}

impl Query {
    /// The indexes that must have a subscriber, and those that must not.
    fn indexes(&self) -> (Vec<Index>, Vec<Index>) {
        let is = |wanted| {
            self.status
                .map(|status| status == wanted)
                .filter(|is| *is || self.status == Some(SubscriberStatus::Active))
        };
        let wanted =
            [self.registered, is(SubscriberStatus::Suspended), is(SubscriberStatus::Stock)];
        let those = |is_in| {
            let states =
                STATES.into_iter().zip(wanted).filter(move |(_, wanted)| *wanted == Some(is_in));
            Vec::from_iter(states.map(|(state, _)| Index::of_state(state)))
        };
        let profile = self.profile.iter().map(|profile| Index {
            table: "public_identities",
            owner: "subscriber_id",
            key: Some(("service_profile_id", profile.to_string())),
        });
        (those(true).into_iter().chain(profile).collect(), those(false))
    }
}

impl Directory {
    /// Up to `limit` ids, and the id after which there may be more.
    pub async fn query(
        &self,
        query: &Query,
        after: Option<&Id>,
        limit: usize,
    ) -> Result<(Vec<Id>, Option<Id>), Error> {
        let (mut db, (mut within, without)) = (self.subscribers.pool.take().await, query.indexes());
        within.extend(within.is_empty().then_some(Index::ALL));
        // The sparsest leads, since its stretch goes furthest.
        let mut ends = Vec::new();
        for index in &within {
            let mut values = row![start(after)];
            let (rows, owner) = (index.rows("led", &mut values), index.owner);
            let sql =
                format!("SELECT {owner} {rows} > $1 ORDER BY {owner} LIMIT 1 OFFSET {STRETCH}");
            ends.push(db.ids(&sql, values).await?.pop());
        }
        let furthest =
            ends.into_iter().enumerate().max_by_key(|(_, end)| (end.is_none(), end.clone()));
        let Some((place, end)) = furthest else { return Ok((Vec::new(), None)) };
        let (leader, mut values) = (within.swap_remove(place), row![start(after), limit + 1]);
        let (mut sql, owner) = (leader.rows("led", &mut values) + " > $1", leader.owner);
        if let Some(end) = &end {
            values.push(end.into());
            sql += &format!(" AND led.{owner} <= ${}", values.len());
        }
        // EXISTS could be planned as a join with the whole of the other index.
        for (index, test) in within
            .iter()
            .map(|one| (one, "NOT NULL"))
            .chain(without.iter().map(|one| (one, "NULL")))
        {
            sql += &format!(
                " AND (SELECT 1 {} = led.{owner} LIMIT 1) IS {test}",
                index.rows("other", &mut values)
            );
        }
        let sql = format!(
            "SELECT DISTINCT led.{owner} {sql} AND led.{owner} NOT LIKE '{VISITOR_PREFIX}%' ORDER BY led.{owner} LIMIT $2"
        );
        let mut ids = db.ids(&sql, values).await?;
        let has_more = ids.len() > limit;
        ids.truncate(limit);
        let next = if has_more { ids.last().cloned() } else { end };
        Ok((ids, next))
    }
}
