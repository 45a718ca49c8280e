//! Every query that reads.

use std::{collections::HashMap, sync::Arc};

use sea_query::{Expr, ExprTrait, Order, Query, SelectStatement, UnionType};
use serde::de::DeserializeOwned;

use super::{
    connection::Connection,
    rows,
    rows::{DeliveryId, Review, Table},
};
use crate::{
    model::{
        catalog::Catalog,
        delivery::Delivery,
        identity::{
            Identity,
            claim::{Claim, ClaimKind},
            wildcard,
        },
        record::Record,
        subscriber::VISITOR_PREFIX,
        text::Id,
        time::Timestamp,
    },
    store::Error,
};

/// How many keys one query names.
pub const KEYS_PER_QUERY: usize = 256;

pub fn parse<T: DeserializeOwned>(document: &str) -> Result<T, Error> {
    serde_json::from_str(document).map_err(|error| Error::Damaged(error.to_string()))
}

fn id(text: &str) -> Result<Id, Error> {
    Id::parse(text).map_err(Error::unavailable)
}

fn ids(rows: Vec<(String,)>) -> Result<Vec<Id>, Error> {
    rows.iter().map(|(text,)| id(text)).collect()
}

/// One statement sees one state of the database, with no transaction around it.
fn union(kind: UnionType, mut selects: impl Iterator<Item = SelectStatement>) -> SelectStatement {
    let mut first = selects.next().unwrap_or_default();
    first.unions(selects.map(|select| (kind, select))).take()
}

fn tagged(table: &Table) -> SelectStatement {
    Query::select().expr(Expr::Constant(table.name.into())).from(table.name).take()
}

pub async fn position(db: &mut Connection) -> Result<i64, Error> {
    let head = db.fetch::<(i64,)>(Query::select().column("position").from("change_head")).await?;
    head.first().map(|(position,)| *position).ok_or_else(|| Error::unavailable("no change log"))
}

/// Position, kind and id of the changes after `position`.
pub async fn changes_after(
    db: &mut Connection,
    position: i64,
) -> Result<Vec<(i64, String, String)>, Error> {
    let mut query = Query::select();
    query.columns(["position", "kind", "object_id"]).from(rows::CHANGES.name);
    query.and_where(Expr::col("position").gt(position)).order_by("position", Order::Asc);
    db.fetch(query.limit(10_000)).await
}

/// Whole entries of the log.
pub async fn log_after(
    db: &mut Connection,
    position: i64,
) -> Result<Vec<(i64, i64, String, String, String)>, Error> {
    let mut query = Query::select();
    query.columns(rows::CHANGES.columns.iter().copied()).from(rows::CHANGES.name);
    query.and_where(Expr::col("position").gt(position)).order_by("position", Order::Asc);
    db.fetch(query.limit(KEYS_PER_QUERY as u64)).await
}

/// Whether nothing is provisioned.
pub async fn is_empty(db: &mut Connection) -> Result<bool, Error> {
    let tables = [rows::PEERS, rows::FILTER_SETS, rows::SERVICE_PROFILES, rows::SUBSCRIBERS];
    let mut any = union(UnionType::All, tables.map(tagged).into_iter());
    Ok(db.fetch::<(String,)>(any.limit(1)).await?.is_empty())
}

pub async fn catalog(db: &mut Connection) -> Result<Catalog, Error> {
    let version = |table: &Table| match table.name == rows::SERVICE_PROFILES.name {
        true => Expr::col("scim_version"),
        false => Expr::Constant(0_i64.into()).cast_as("BIGINT"),
    };
    let selects = [rows::PEERS, rows::FILTER_SETS, rows::TOKENS, rows::SERVICE_PROFILES]
        .map(|table| tagged(table).columns(["id", "document"]).expr(version(table)).take());
    let query = union(UnionType::All, selects.into_iter());
    let mut catalog = Catalog::default();
    for (table, key, document, version) in db.fetch::<(String, String, String, i64)>(&query).await?
    {
        match table.as_str() {
            "peers" => drop(catalog.peers.insert(id(&key)?, parse(&document)?)),
            "tokens" => drop(catalog.tokens.insert(id(&key)?, parse(&document)?)),
            "filter_sets" => drop(catalog.filter_sets.insert(id(&key)?, parse(&document)?)),
            _ => {
                catalog.scim_versions.insert(id(&key)?, version);
                catalog.service_profiles.insert(id(&key)?, parse(&document)?);
            }
        }
    }
    Ok(catalog)
}

/// The records of those subscribers that exist.
pub async fn records(db: &mut Connection, wanted: &[Id]) -> Result<HashMap<Id, Record>, Error> {
    let mut records = HashMap::<Id, Record>::new();
    for chunk in wanted.chunks(KEYS_PER_QUERY) {
        let selects = [
            (rows::SUBSCRIBERS, "id"),
            (rows::CREDENTIALS, "subscriber_id"),
            (rows::IDENTITY_STATES, "subscriber_id"),
            (rows::PRIVATE_STATES, "subscriber_id"),
            (rows::VISITS, "subscriber_id"),
            (rows::RECEIPTS, "subscriber_id"),
            (rows::REPOSITORY_DATA, "subscriber_id"),
            (rows::REGISTRATIONS, "subscriber_id"),
            (rows::ASSIGNMENTS, "subscriber_id"),
            (rows::SH_SUBSCRIPTIONS, "subscriber_id"),
            (rows::REG_SUBSCRIPTIONS, "subscriber_id"),
        ]
        .map(|(table, key)| {
            let among = Expr::col(key).is_in(chunk.iter().map(Id::as_str));
            tagged(table).columns([key, "document"]).and_where(among).take()
        });
        let query = union(UnionType::All, selects.into_iter());
        for (table, key, document) in db.fetch::<(String, String, String)>(&query).await? {
            let record = records.entry(id(&key)?).or_default();
            match table.as_str() {
                "subscribers" => record.provisioned = Some(Arc::new(parse(&document)?)),
                "credentials" => record.credentials.push(parse(&document)?),
                "identity_states" => record.identity_states.push(parse(&document)?),
                "private_states" => record.private_states.push(parse(&document)?),
                "visits" => record.visit = Some(parse(&document)?),
                "receipts" => record.receipts = Some(parse(&document)?),
                "repository_data" => record.repository.push(parse(&document)?),
                "registrations" => record.registrations.push(parse(&document)?),
                "assignments" => record.assignments.push(parse(&document)?),
                "sh_subscriptions" => record.sh_subscriptions.push(parse(&document)?),
                _ => record.reg_subscriptions.push(parse(&document)?),
            }
        }
    }
    Ok(records)
}

/// Like [`records`], but quicker when most of them do not exist.
pub async fn existing_records(
    db: &mut Connection,
    wanted: &[Id],
) -> Result<HashMap<Id, Record>, Error> {
    let mut query = Query::select();
    query.column("id").from(rows::SUBSCRIBERS.name);
    let found =
        db.fetch(query.and_where(Expr::col("id").is_in(wanted.iter().map(Id::as_str)))).await?;
    records(db, &ids(found)?).await
}

/// The subscriber that holds each of these names, for those that someone holds.
pub async fn owners(db: &mut Connection, claims: &[Claim]) -> Result<HashMap<Claim, Id>, Error> {
    let mut owners = HashMap::new();
    for (kind, table, column) in [
        (ClaimKind::Public, rows::PUBLIC_IDENTITIES, "identity"),
        (ClaimKind::Private, rows::PRIVATE_IDENTITIES, "identity"),
        (ClaimKind::Imsi, rows::PRIVATE_IDENTITIES, "imsi"),
        (ClaimKind::External, rows::PRIVATE_IDENTITIES, "external_identifier"),
        (ClaimKind::Msisdn, rows::MSISDNS, "msisdn"),
        (ClaimKind::Dialog, rows::REG_SUBSCRIPTIONS, "local_tag"),
    ] {
        // Postgres refuses a zero byte in text, and no stored name has one.
        let wanted = claims.iter().filter(|claim| claim.kind == kind && !claim.key.contains('\0'));
        let keys: Vec<&str> = wanted.map(|claim| &*claim.key).collect();
        for chunk in keys.chunks(KEYS_PER_QUERY) {
            let mut query = Query::select();
            query.columns([column, "subscriber_id"]).from(table.name);
            query.and_where(Expr::col(column).is_in(chunk.iter().copied()));
            for (key, owner) in db.fetch::<(String, String)>(&query).await? {
                owners.insert(Claim::new(kind, &key), id(&owner)?);
            }
        }
    }
    Ok(owners)
}

/// The wildcards that start like an identity, those with the longest literal start first.
pub async fn wildcards(db: &mut Connection, identity: &Identity) -> Result<Vec<String>, Error> {
    let mut query = Query::select();
    query.columns(["wildcard_key", "identity"]).from(rows::PUBLIC_IDENTITIES.name);
    query.and_where(Expr::col("wildcard_key").is_in(wildcard::index_keys(identity.key())));
    let mut candidates = db.fetch::<(String, String)>(&query).await?;
    candidates.sort_by(|(a, a_text), (b, b_text)| b.len().cmp(&a.len()).then(a_text.cmp(b_text)));
    Ok(candidates.into_iter().map(|(_, text)| text).collect())
}

fn page(
    mut query: SelectStatement,
    key: &'static str,
    after: Option<&Id>,
    limit: u64,
) -> SelectStatement {
    query.distinct().column(key).and_where(Expr::col(key).gt(after.map_or("", Id::as_str)));
    query.order_by(key, Order::Asc).limit(limit).take()
}

pub async fn subscribers(
    db: &mut Connection,
    after: Option<&Id>,
    limit: u64,
) -> Result<Vec<Id>, Error> {
    let is_at_home = Expr::col("id").not_like(format!("{VISITOR_PREFIX}%"));
    let query = Query::select().from(rows::SUBSCRIBERS.name).and_where(is_at_home).take();
    ids(db.fetch(&page(query, "id", after, limit)).await?)
}

/// Visitors too.
pub async fn everyone(
    db: &mut Connection,
    after: Option<&Id>,
    limit: u64,
) -> Result<Vec<Id>, Error> {
    ids(db
        .fetch(&page(Query::select().from(rows::SUBSCRIBERS.name).take(), "id", after, limit))
        .await?)
}

pub async fn users_of_profile(
    db: &mut Connection,
    profile: &Id,
    limit: u64,
) -> Result<Vec<Id>, Error> {
    let mut query = Query::select();
    query.from(rows::PUBLIC_IDENTITIES.name);
    query.and_where(Expr::col("service_profile_id").eq(profile.as_str()));
    ids(db.fetch(&page(query, "subscriber_id", None, limit)).await?)
}

/// The next subscribers whose registrations or subscriptions a review must look at.
pub async fn reviewed(
    db: &mut Connection,
    review: &Review,
    after: Option<&Id>,
    limit: u64,
) -> Result<Vec<Id>, Error> {
    let mut found = Vec::new();
    for table in
        [rows::REGISTRATIONS, rows::ASSIGNMENTS, rows::SH_SUBSCRIPTIONS, rows::REG_SUBSCRIPTIONS]
    {
        let mut query = Query::select().from(table.name).take();
        if let Review::Profiles(profiles) = review {
            let identities = rows::PUBLIC_IDENTITIES.name;
            let mut uses = Query::select();
            uses.column("identity").from(identities);
            uses.and_where(
                Expr::col((identities, "subscriber_id")).equals((table.name, "subscriber_id")),
            );
            uses.and_where(Expr::col("service_profile_id").is_in(profiles.iter().map(Id::as_str)));
            query.and_where(Expr::exists(uses));
        }
        found.extend(ids(db.fetch(&page(query, "subscriber_id", after, limit)).await?)?);
    }
    found.sort();
    found.dedup();
    found.truncate(limit.try_into().unwrap_or(usize::MAX));
    Ok(found)
}

pub async fn oldest_review(
    db: &mut Connection,
    after: i64,
) -> Result<Option<(i64, Review)>, Error> {
    let mut query = Query::select();
    query.columns(["position", "document"]).from(rows::REVIEWS.name);
    query.and_where(Expr::col("position").gt(after));
    let found = db.fetch::<(i64, String)>(query.order_by("position", Order::Asc).limit(1)).await?;
    found.first().map(|(position, document)| Ok((*position, parse(document)?))).transpose()
}

/// Subscribers with a registration or subscription whose time has come.
pub async fn due(db: &mut Connection, now: Timestamp, limit: u64) -> Result<Vec<Id>, Error> {
    let selects = [
        rows::VISITS,
        rows::REGISTRATIONS,
        rows::ASSIGNMENTS,
        rows::SH_SUBSCRIPTIONS,
        rows::REG_SUBSCRIPTIONS,
    ]
    .map(|table| {
        let mut query = Query::select();
        query
            .column("subscriber_id")
            .from(table.name)
            .and_where(Expr::col("due_at").lte(now.0))
            .take()
    });
    let mut due = ids(db.fetch(union(UnionType::All, selects.into_iter()).limit(limit)).await?)?;
    due.sort();
    due.dedup();
    Ok(due)
}

/// What is still to be sent, in order.
pub async fn deliveries(
    db: &mut Connection,
    which: Expr,
) -> Result<Vec<(DeliveryId, Delivery)>, Error> {
    let mut query = Query::select();
    query.columns(["position", "number", "subscriber_id", "at", "document", "body"]);
    query.from(rows::DELIVERIES.name).and_where(which);
    query.order_by("position", Order::Asc).order_by("number", Order::Asc);
    let found = db.fetch::<(i64, i64, String, i64, String, Vec<u8>)>(&query).await?;
    let read = found.into_iter().map(|(position, number, subscriber, at, document, body)| {
        let (subscriber, message) = (id(&subscriber)?, parse(&document)?);
        Ok(((position, number), Delivery { subscriber, at: Timestamp(at), message, body }))
    });
    read.collect()
}
