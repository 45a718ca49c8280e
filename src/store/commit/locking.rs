//! For a change that other nodes keep getting ahead of. It locks what it rests on before it reads
//! that, and is then committed in the same transaction.

use std::{collections::HashMap, sync::Arc};

use super::{batch::Pending, committer::Committer};
use crate::{
    model::text::Id,
    store::{
        Error,
        sql::{connection::Connection, pool::Pooled, value::row},
    },
};

/// With more subscribers than this, working out the change may take a while.
const MANY: usize = 64;

pub struct Locked {
    pub catalog_version: i64,
    pub versions: HashMap<Id, i64>,
}

/// Waits its turn. The catalog comes first and the subscribers in order, as in every commit.
pub async fn lock(db: &mut Connection, ids: &[Id], changes_catalog: bool) -> Result<Locked, Error> {
    let make_rows = "INSERT INTO versions SELECT id, 1 FROM unnest($1::TEXT[]) AS id
        WHERE (SELECT version FROM versions WHERE subscriber_id = id) IS NULL ORDER BY id ON CONFLICT DO NOTHING";
    db.query(make_rows, row![ids]).await?;
    db.begin().await?;
    if ids.len() > MANY || changes_catalog {
        db.be_patient().await?;
    }
    let catalog_version = lock_catalog(db, changes_catalog).await?;
    let lock_rows = "SELECT subscriber_id, version FROM versions WHERE subscriber_id = ANY($1)
        ORDER BY subscriber_id FOR NO KEY UPDATE";
    let rows = db.query(lock_rows, row![ids]).await?.into_iter();
    let versions = rows.filter_map(|mut cells| Some((cells.id()?, cells.integer()))).collect();
    Ok(Locked { catalog_version, versions })
}

/// Returns its version. On SQLite the transaction has locked everything already.
pub async fn lock_catalog(db: &mut Connection, alone: bool) -> Result<i64, Error> {
    let sql = match (db.is_shared(), alone) {
        (true, true) => "SELECT lock_catalog(TRUE)",
        (true, false) => "SELECT lock_catalog(FALSE)",
        (false, _) => "SELECT version FROM catalog_head",
    };
    Ok(db.integer(sql, row![]).await?.unwrap_or(0))
}

/// The writer is not asked, since its batch may be waiting for the catalog's lock.
pub async fn commit(committer: Arc<Committer>, mut db: Pooled, pending: Pending) {
    let mut alone = vec![pending];
    if let Err(error) = committer.commit(&mut db, &mut alone, &Arc::default()).await {
        committer.note_failure(&error);
        alone.into_iter().for_each(|pending| pending.fail(error.clone()));
    }
    db.rollback().await;
}
