//! The queries that find subscribers.

use std::collections::HashMap;

use super::{
    connection::Connection,
    value::{Row, row},
};
use crate::{
    model::{
        identity::{
            Identity,
            claim::{Claim, ClaimKind},
            wildcard,
        },
        subscriber::VISITOR_PREFIX,
        text::Id,
    },
    store::Error,
};

/// How many keys one query names.
pub const KEYS_PER_QUERY: usize = 256;

pub async fn meta(db: &mut Connection, name: &str) -> Result<Option<String>, Error> {
    Ok(db.texts("SELECT value FROM meta WHERE name = $1", row![name]).await?.pop())
}

/// Whether nothing is provisioned.
pub async fn is_empty(db: &mut Connection) -> Result<bool, Error> {
    let sql = "SELECT id FROM peers UNION ALL SELECT id FROM filter_sets
        UNION ALL SELECT id FROM service_profiles UNION ALL SELECT id FROM webhooks
        UNION ALL SELECT id FROM data_profiles UNION ALL SELECT id FROM dial_plans
        UNION ALL SELECT id FROM subscribers LIMIT 1";
    Ok(db.query(sql, row![]).await?.is_empty())
}

/// The subscriber that holds each of these names, for those that someone holds.
pub async fn owners(db: &mut Connection, claims: &[Claim]) -> Result<HashMap<Claim, Id>, Error> {
    use ClaimKind::{Dialog, DigestUsername, External, Iccid, Imsi, Msisdn, Private, Public};

    let sql = "SELECT CAST(0 AS BIGINT), identity, subscriber_id FROM public_identities WHERE identity = ANY($1)
        UNION ALL SELECT 1, identity, subscriber_id FROM private_identities WHERE identity = ANY($2)
        UNION ALL SELECT 2, imsi, subscriber_id FROM private_identities WHERE imsi = ANY($3)
        UNION ALL SELECT 3, external_identifier, subscriber_id FROM private_identities
            WHERE external_identifier = ANY($4)
        UNION ALL SELECT 4, msisdn, subscriber_id FROM msisdns WHERE msisdn = ANY($5)
        UNION ALL SELECT 5, local_tag, subscriber_id FROM reg_subscriptions WHERE local_tag = ANY($6)
        UNION ALL SELECT 6, iccid, subscriber_id FROM private_identities WHERE iccid = ANY($7) AND iccid IS NOT NULL
        UNION ALL SELECT 7, digest_username, subscriber_id FROM private_identities
            WHERE digest_username = ANY($8) AND digest_username IS NOT NULL";
    let kinds = [Public, Private, Imsi, External, Msisdn, Dialog, Iccid, DigestUsername];
    let mut owners = HashMap::with_capacity(claims.len());
    for chunk in claims.chunks(8 * KEYS_PER_QUERY) {
        let keys = |kind| {
            // Postgres refuses a zero byte in text, and no stored name has one.
            let wanted =
                chunk.iter().filter(|claim| claim.kind == kind && !claim.key.contains('\0'));
            Vec::from_iter(wanted.map(|claim| claim.key.to_string())).into()
        };
        for mut cells in db.query(sql, Row::from(kinds.map(keys))).await? {
            let kind = usize::try_from(cells.integer()).ok().and_then(|place| kinds.get(place));
            owners.extend(kind.map(|kind| Claim::new(*kind, &cells.text())).zip(cells.id()));
        }
    }
    Ok(owners)
}

/// The wildcards that start like an identity, those with the longest literal start first.
pub async fn wildcards(db: &mut Connection, identity: &Identity) -> Result<Vec<String>, Error> {
    let sql = "SELECT identity FROM public_identities
        WHERE wildcard_key = ANY($1) AND wildcard_key IS NOT NULL ORDER BY length(wildcard_key) DESC, identity";
    let starts = wildcard::index_keys(identity.key()).into_iter().map(|start| start.to_string());
    db.texts(sql, row![Vec::from_iter(starts)]).await
}

pub fn start(after: Option<&Id>) -> &str {
    after.map_or("", Id::as_str)
}

pub async fn subscribers(
    db: &mut Connection,
    after: Option<&Id>,
    limit: usize,
) -> Result<Vec<Id>, Error> {
    let sql = "SELECT id FROM subscribers WHERE id > $1 AND id NOT LIKE $2 ORDER BY id LIMIT $3";
    db.ids(sql, row![start(after), format!("{VISITOR_PREFIX}%"), limit]).await
}

/// Visitors too.
pub async fn everyone(
    db: &mut Connection,
    after: Option<&Id>,
    limit: usize,
) -> Result<Vec<Id>, Error> {
    db.ids(
        "SELECT id FROM subscribers WHERE id > $1 ORDER BY id LIMIT $2",
        row![start(after), limit],
    )
    .await
}

pub async fn users_of_profile(
    db: &mut Connection,
    profile: &Id,
    limit: usize,
) -> Result<Vec<Id>, Error> {
    let sql = "SELECT DISTINCT subscriber_id FROM public_identities WHERE service_profile_id = $1
        ORDER BY subscriber_id LIMIT $2";
    db.ids(sql, row![profile, limit]).await
}

pub async fn users_of_data_profile(
    db: &mut Connection,
    profile: &Id,
    limit: usize,
) -> Result<Vec<Id>, Error> {
    let sql = "SELECT DISTINCT subscriber_id FROM private_identities
        WHERE data_profile_id = $1 AND data_profile_id IS NOT NULL ORDER BY subscriber_id LIMIT $2";
    db.ids(sql, row![profile, limit]).await
}
