//! The last SQN of a SIM is remembered after its subscriber has lost it, so that it is never
//! issued again when a revert or a restore brings the SIM back.

use foldhash::HashMap;

use crate::{
    model::{
        record::Record,
        subscriber::PrivateIdentity,
        text::{Imsi, PrivateId},
        time::Timestamp,
    },
    store::{
        Error,
        sql::{
            connection::Connection,
            edits::Edits,
            tables::Table,
            value::{Cells, row},
        },
    },
};

/// The names under which it is remembered.
pub fn names(private: &PrivateIdentity) -> Vec<String> {
    names_of(&private.id, private.imsi.as_ref())
}

fn names_of(id: &PrivateId, imsi: Option<&Imsi>) -> Vec<String> {
    [format!("private {id}")].into_iter().chain(imsi.map(name_of_sim)).collect()
}

pub fn name_of_sim(imsi: &Imsi) -> String {
    format!("imsi {imsi}")
}

/// Those for each of a record's credentials. The subscriber's own row may be unreadable.
pub fn names_by_credentials(record: &Record) -> Vec<Vec<String>> {
    let all = record.private_identities().iter();
    let imsis: HashMap<_, _> = all.filter_map(|one| Some((&one.id, one.imsi.as_ref()?))).collect();
    let ids = record.credentials.iter().map(|stored| &stored.private_identity);
    ids.map(|id| names_of(id, imsis.get(id).copied())).collect()
}

pub fn issued(record: &Record) -> impl Iterator<Item = (String, u64)> {
    let all = names_by_credentials(record).into_iter().zip(&record.credentials);
    all.filter(|(_, stored)| stored.sqn > 0)
        .flat_map(|(names, stored)| names.into_iter().map(|name| (name, stored.sqn)))
}

pub fn retire(edits: &mut Edits, record: &Record, stays: impl Fn(&str) -> bool, at: Timestamp) {
    for (name, sqn) in issued(record).filter(|(name, _)| !stays(name)) {
        edits.write(Table::RetiredSqns, row![name, i64::try_from(sqn).unwrap_or(i64::MAX), at.0]);
    }
}

pub async fn retired(db: &mut Connection, names: Vec<String>) -> Result<Vec<(String, u64)>, Error> {
    let found = db.query("SELECT name, sqn FROM retired_sqns WHERE name = ANY($1)", row![names]);
    let read = found.await?.into_iter();
    Ok(read.map(|mut cells| (cells.text(), cells.integer().unsigned_abs())).collect())
}

/// Those of these SIMs that a subscriber has given up, each with that subscriber and its last SQN.
/// Someone may have them again.
pub async fn retired_sims(
    db: &mut Connection,
    imsis: Vec<&Imsi>,
) -> Result<HashMap<Imsi, (String, u64)>, Error> {
    let sql = "SELECT imsi, subscriber_id, (SELECT max(sqn) FROM retired_sqns WHERE name = 'imsi ' || imsi)
        FROM retired_sims WHERE imsi = ANY($1)";
    let found =
        db.query(sql, row![Vec::from_iter(imsis.into_iter().map(ToString::to_string))]).await?;
    let read = |mut cells: Cells| {
        Some((Imsi::parse(&cells.text()).ok()?, (cells.text(), cells.integer().unsigned_abs())))
    };
    Ok(found.into_iter().filter_map(read).collect())
}
