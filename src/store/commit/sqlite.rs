//! A batch on SQLite, row by row. It blocks.

use rusqlite::{Connection, OptionalExtension, params_from_iter};

use super::batch::{Batch, Conflict, Verdict};
use crate::store::{
    Error,
    sql::{
        edits::{Action, Operation},
        value::Value,
    },
};

pub fn store(link: &Connection, batch: &Batch) -> Result<Verdict, Error> {
    if !link.is_autocommit() {
        return Ok(check_and_write(link, batch)?);
    }
    let run = |sql| link.prepare_cached(sql)?.execute([]);
    let stored = run("BEGIN IMMEDIATE")
        .and_then(|_| check_and_write(link, batch))
        .and_then(|verdict| run("COMMIT").map(|_| verdict));
    if !link.is_autocommit() {
        run("ROLLBACK").ok();
    }
    Ok(stored?)
}

fn check_and_write(link: &Connection, batch: &Batch) -> rusqlite::Result<Verdict> {
    let conflicts = find_conflicts(link, batch)?;
    if !conflicts.is_empty() {
        return Ok(Verdict::Conflicts(conflicts));
    }
    for (operation, rows) in batch.statements() {
        let mut statement = link.prepare_cached(&sql(operation))?;
        rows.into_iter().try_for_each(|row| statement.execute(params_from_iter(row)).map(drop))?;
    }
    let mut position = None;
    for (length, row) in &batch.log {
        let advance = "UPDATE change_log_head SET number = number + 1, position = position + ? RETURNING number, position";
        let head: (i64, i64) =
            link.prepare_cached(advance)?.query_one([length], |head| head.try_into())?;
        let insert = "INSERT INTO change_log VALUES (?, ?, ?, ?, ?, ?, ?)";
        let place = [head.0, head.1].map(Value::from);
        link.prepare_cached(insert)?.execute(params_from_iter(place.iter().chain(row)))?;
        position = Some(head.1);
    }
    Ok(Verdict::Stored(position))
}

/// One node has all the lanes.
fn find_conflicts(link: &Connection, batch: &Batch) -> rusqlite::Result<Vec<Conflict>> {
    let catalog =
        link.prepare_cached("SELECT version FROM catalog_head")?.query_one([], |row| row.get(0))?;
    if batch.catalog_version.is_some_and(|expected| expected != catalog) {
        return Ok(vec![Conflict::Catalog(catalog)]);
    }
    let mut read = link.prepare_cached("SELECT version FROM versions WHERE subscriber_id = ?")?;
    let mut conflicts = Vec::new();
    for expected in &batch.subscribers {
        let stored = read.query_row([expected.id.as_str()], |row| row.get(0)).optional()?;
        if expected.version != stored.unwrap_or(0_i64) {
            conflicts.push(Conflict::Subscriber(expected.id.clone()));
        }
    }
    Ok(conflicts)
}

fn sql(operation @ Operation(action, table): Operation) -> String {
    let (table, columns) = (table.name(), operation.column_names());
    match action {
        Action::Clear | Action::Delete => {
            format!("DELETE FROM {table} WHERE {} = ?", columns.join(" = ? AND "))
        }
        Action::Insert | Action::Upsert => {
            let (names, marks) = (columns.join(", "), vec!["?"; columns.len()].join(", "));
            format!("INSERT INTO {table} ({names}) VALUES ({marks}){}", operation.on_conflict())
        }
    }
}
