//! A connection to SQLite. Everything here blocks.

use std::path::Path;

use rusqlite::{
    Connection, ErrorCode, params_from_iter,
    types::{ToSqlOutput, ValueRef},
};

use super::value::{Cells, Value};
use crate::store::Error;

const PRAGMAS: [(&str, &str); 6] = [
    // WAL with FULL syncs at every commit, which "durable before acknowledged" needs.
    ("journal_mode", "WAL"),
    ("synchronous", "FULL"),
    ("foreign_keys", "ON"),
    ("cache_size", "-16384"),
    // Or a statement of many rows keeps its undo log in a file.
    ("temp_store", "memory"),
    ("wal_autocheckpoint", "4096"),
];

pub fn connect(path: &Path) -> Result<Connection, Error> {
    let link = Connection::open(path)?;
    PRAGMAS.iter().try_for_each(|(name, value)| link.pragma_update(None, name, value))?;
    link.set_prepared_statement_cache_capacity(128);
    Ok(link)
}

/// Takes Postgres's spelling of parameters and of lists.
pub fn query(link: &Connection, sql: &str, values: &[Value]) -> Result<Vec<Cells>, Error> {
    let mut statement = link.prepare_cached(&translated(sql))?;
    let width = statement.column_count();
    let rows = statement.query_map(params_from_iter(values), |row| {
        let cells: Result<Vec<_>, _> =
            (0..width).map(|index| row.get_ref(index).map(owned)).collect();
        Ok(Cells(cells?.into_iter()))
    })?;
    Ok(rows.collect::<Result<_, _>>()?)
}

fn translated(sql: &str) -> String {
    let mut sql = sql.replace('$', "?");
    while let Some((before, rest)) = sql.split_once("= ANY(") {
        sql = format!("{before}IN (SELECT value FROM json_each({}", rest.replacen(')', "))", 1));
    }
    sql
}

fn owned(value: ValueRef) -> Value {
    match value {
        ValueRef::Null | ValueRef::Real(_) => Value::Null,
        ValueRef::Integer(number) => Value::Integer(number),
        ValueRef::Text(text) => str::from_utf8(text).map_or(Value::Null, Value::from),
        ValueRef::Blob(bytes) => Value::Bytes(bytes.into()),
    }
}

impl rusqlite::ToSql for Value {
    fn to_sql(&self) -> rusqlite::Result<ToSqlOutput<'_>> {
        Ok(ToSqlOutput::Borrowed(match self {
            Self::Null => ValueRef::Null,
            Self::Integer(number) => ValueRef::Integer(*number),
            Self::Text(text) => ValueRef::Text(text.as_bytes()),
            Self::Bytes(bytes) => ValueRef::Blob(bytes),
            Self::Integers(list) => return Ok(serde_json::json!(list).to_string().into()),
            Self::Texts(list) => return Ok(serde_json::json!(list).to_string().into()),
        }))
    }
}

impl From<rusqlite::Error> for Error {
    fn from(error: rusqlite::Error) -> Self {
        let Some(failure) = error.sqlite_error() else { return Self::unavailable(error) };
        match failure.code {
            _ if failure.extended_code == rusqlite::ffi::SQLITE_CONSTRAINT_TRIGGER => {
                Self::unavailable(error)
            }
            ErrorCode::ConstraintViolation | ErrorCode::TooBig | ErrorCode::TypeMismatch => {
                Self::refused(error)
            }
            ErrorCode::DatabaseCorrupt => Self::Damaged(format!("the file is damaged: {error}")),
            _ => Self::unavailable(error),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn lists_and_parameters_are_spelt_as_for_postgres() {
        let link = Connection::open_in_memory().unwrap();
        let sql = "SELECT name FROM (SELECT 'a''' AS name, 1 AS n UNION SELECT 'b', 2 UNION SELECT 'c', 3)
            WHERE NOT n = ANY($2) AND (name = ANY($1))";
        let found =
            query(&link, sql, &[vec!["a'".to_owned(), "b".into()].into(), vec![2_i64].into()])
                .unwrap();
        assert_eq!(Vec::from_iter(found.into_iter().map(|mut row| row.text())), ["a'"]);
    }
}
