//! The statements that write edits.

use std::{cmp::Reverse, collections::HashMap, sync::Arc};

use sea_query::{Cond, DeleteStatement, Expr, ExprTrait, InsertStatement, OnConflict, Query};

use super::writer::Writer;
use crate::store::{
    Error,
    sql::rows::{CALLS, Edits, NETWORK, Row, Table},
};

/// The SQL for so many rows of a table. Building it anew would cost as much as running it.
pub type Inserts = HashMap<(&'static str, usize), Arc<str>>;

impl Writer {
    pub(super) async fn apply(&mut self, mut edits: Edits) -> Result<(), Error> {
        for edits in edits.0.values() {
            let mut keys = &edits.deleted_keys[..];
            for some in sizes(keys.len()).filter_map(|size| keys.split_off(..size)) {
                self.db.execute(&delete(edits.table, some)).await?;
            }
        }
        let tables = in_order(edits.0.values().map(|of_table| of_table.table));
        for edits in tables.into_iter().filter_map(|table| edits.0.remove(table.name)) {
            let (table, mut rows) = (edits.table, edits.written.into_iter());
            for size in sizes(rows.len()) {
                let sql = self
                    .inserts
                    .entry((table.name, size))
                    .or_insert_with(|| self.db.sql(&insert(table, size)).into());
                self.db
                    .execute_sql(sql.clone(), rows.by_ref().take(size).flatten().collect())
                    .await?;
            }
        }
        Ok(())
    }
}

/// Parents first. While a reference is open, SQLite searches all children for each new parent.
pub fn in_order(tables: impl Iterator<Item = &'static Table>) -> Vec<&'static Table> {
    let mut distinct = Vec::<&Table>::new();
    for table in tables {
        if !distinct.iter().any(|seen| seen.name == table.name) {
            distinct.push(table);
        }
    }
    distinct.sort_by_cached_key(|written| {
        Reverse(NETWORK.iter().position(|table| table.name == written.name))
    });
    distinct
}

/// Spelt out, since SQLite does not use an index for a list of row values.
pub fn delete(table: &Table, keys: &[Row]) -> DeleteStatement {
    let any =
        keys.iter().fold(Cond::any(), |any, values| {
            let parts = table.columns.iter().take(table.key_length).zip(values);
            any.add(parts.fold(Cond::all(), |all, (name, value)| {
                all.add(Expr::col(*name).eq(value.clone()))
            }))
        });
    Query::delete().from_table(table.name).cond_where(any).to_owned()
}

/// Its values only stand for the parameters.
pub fn insert(table: &Table, rows: usize) -> InsertStatement {
    let (columns, mut insert) = (|| table.columns.iter().copied(), Query::insert());
    insert.into_table(table.name).columns(columns());
    insert.values_from_panic((0..rows).map(|_| columns().map(Expr::from)));
    if !table.claims_names {
        let mut overwrite = OnConflict::columns(columns().take(table.key_length));
        // A late write does not give a call back to the node that has lost it.
        let kept = table.key_length + usize::from(table.name == CALLS.name);
        insert.on_conflict(overwrite.update_columns(columns().skip(kept)).clone());
    }
    insert
}

/// Groups of a few fixed sizes, so that the prepared statements are few and are used again.
fn sizes(count: usize) -> impl Iterator<Item = usize> {
    [(512, count / 512), (64, count % 512 / 64), (8, count % 64 / 8), (1, count % 8)]
        .into_iter()
        .flat_map(|(size, times)| std::iter::repeat_n(size, times))
}
