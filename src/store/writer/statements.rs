//! The statements that write edits.

use std::{cmp::Reverse, collections::HashMap, sync::Arc};

use sea_query::{Cond, Expr, ExprTrait, InsertStatement, OnConflict, Query};

use super::Writer;
use crate::store::{
    Error,
    rows::{Edits, NETWORK, Table},
};

/// The SQL for so many rows of a table. Building it anew would cost as much as running it.
pub type Inserts = HashMap<(&'static str, usize), Arc<str>>;

impl Writer {
    pub(super) async fn apply(&mut self, edits: Edits) -> Result<(), Error> {
        for edits in edits.0.values() {
            let (key, mut keys) = (
                || edits.table.columns.iter().take(edits.table.key_length),
                edits.deleted_keys.iter(),
            );
            for size in sizes(keys.len()) {
                // Spelt out, since SQLite does not use an index for a list of row values.
                let any = keys.by_ref().take(size).fold(Cond::any(), |any, values| {
                    let parts =
                        key().zip(values).map(|(name, value)| Expr::col(*name).eq(value.clone()));
                    any.add(parts.fold(Cond::all(), |all, part| all.add(part)))
                });
                self.db
                    .execute(Query::delete().from_table(edits.table.name).cond_where(any))
                    .await?;
            }
        }
        // Parents first. While a reference is open, SQLite searches all children for each new parent.
        let mut tables: Vec<_> = edits.0.into_values().collect();
        tables.sort_by_key(|own| {
            Reverse(NETWORK.iter().position(|table| table.name == own.table.name))
        });
        for edits in tables {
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

/// Its values only stand for the parameters.
fn insert(table: &Table, rows: usize) -> InsertStatement {
    let (columns, mut insert) = (|| table.columns.iter().copied(), Query::insert());
    insert.into_table(table.name).columns(columns());
    insert.values_from_panic((0..rows).map(|_| columns().map(Expr::from)));
    if !table.claims_names {
        let mut overwrite = OnConflict::columns(columns().take(table.key_length));
        insert.on_conflict(overwrite.update_columns(columns().skip(table.key_length)).clone());
    }
    insert
}

/// Groups of a few fixed sizes, so that the prepared statements are few and are used again.
fn sizes(count: usize) -> impl Iterator<Item = usize> {
    [(512, count / 512), (64, count % 512 / 64), (8, count % 64 / 8), (1, count % 8)]
        .into_iter()
        .flat_map(|(size, times)| std::iter::repeat_n(size, times))
}
