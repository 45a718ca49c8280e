//! A whole transaction on SQLite in one step. sqlx would change threads twice for each statement,
//! which costs more than the statements do.

use std::{collections::HashMap, path::Path};

use rusqlite::{
    Connection, ErrorCode, params_from_iter,
    types::{ToSqlOutput, ValueRef},
};
use sea_query::{SqliteQueryBuilder, Value};

use super::statements;
use crate::store::{
    Error,
    sql::{
        location::PRAGMAS,
        rows::{Edits, Row},
    },
};

pub struct Direct {
    link: Connection,
    /// For each table, the statements that delete and write one row.
    sql: HashMap<&'static str, [String; 2]>,
}

/// What became of a commit.
pub enum Ending {
    Done,
    /// The log is not where it was expected.
    Overtaken,
    Refused(Error),
    Unknown(Error),
}

struct Parameter<'a>(&'a Value);

impl rusqlite::ToSql for Parameter<'_> {
    fn to_sql(&self) -> rusqlite::Result<ToSqlOutput<'_>> {
        Ok(ToSqlOutput::Borrowed(match self.0 {
            Value::BigInt(Some(number)) => ValueRef::Integer(*number),
            Value::String(Some(text)) => ValueRef::Text(text.as_bytes()),
            Value::Bytes(Some(bytes)) => ValueRef::Blob(bytes),
            other if *other == other.as_null() => ValueRef::Null,
            _ => {
                return Err(rusqlite::Error::ToSqlConversionFailure(
                    "no column has its type".into(),
                ));
            }
        }))
    }
}

fn parameters(row: &Row) -> impl rusqlite::Params {
    params_from_iter(row.iter().map(Parameter))
}

impl From<rusqlite::Error> for Error {
    fn from(error: rusqlite::Error) -> Self {
        match error.sqlite_error() {
            Some(failure)
                if failure.code == ErrorCode::ConstraintViolation
                    && failure.extended_code != rusqlite::ffi::SQLITE_CONSTRAINT_TRIGGER =>
            {
                Self::Constraint(error.to_string())
            }
            _ => Self::unavailable(error),
        }
    }
}

impl Direct {
    pub fn open(path: &Path) -> Result<Self, Error> {
        let link = Connection::open(path)?;
        PRAGMAS.iter().try_for_each(|(name, value)| link.pragma_update(None, name, value))?;
        link.set_prepared_statement_cache_capacity(64);
        Ok(Self { link, sql: HashMap::new() })
    }

    /// Moves the log from `start` to `end`, and drops its entries up to `oldest`.
    pub fn commit(
        &mut self,
        edits: &[Edits],
        (start, end): (i64, i64),
        oldest: Option<i64>,
    ) -> Ending {
        let ending = match self.write(edits, (start, end), oldest) {
            Ok(true) => match self.run("COMMIT", []).map_err(Error::from) {
                Ok(_) => return Ending::Done,
                Err(error @ Error::Unavailable(_)) => Ending::Unknown(error),
                Err(error) => Ending::Refused(error),
            },
            Ok(false) => Ending::Overtaken,
            Err(error) => Ending::Refused(error.into()),
        };
        self.run("ROLLBACK", []).ok();
        ending
    }

    fn run(&self, sql: &str, parameters: impl rusqlite::Params) -> rusqlite::Result<usize> {
        self.link.prepare_cached(sql)?.execute(parameters)
    }

    fn write(
        &mut self,
        edits: &[Edits],
        (start, end): (i64, i64),
        oldest: Option<i64>,
    ) -> rusqlite::Result<bool> {
        self.run("BEGIN IMMEDIATE", [])?;
        if self.run("UPDATE change_head SET position = ? WHERE position = ?", [end, start])? == 0 {
            return Ok(false);
        }
        let tables = statements::in_order(
            edits.iter().flat_map(|edits| edits.0.values().map(|of_table| of_table.table)),
        );
        for is_writing in [false, true] {
            for table in &tables {
                let [delete, insert] = self.sql.entry(table.name).or_insert_with(|| {
                    let key = table.columns.iter().map(|_| Value::from(0)).collect();
                    let delete = statements::delete(table, &[key]).build(SqliteQueryBuilder).0;
                    [delete, statements::insert(table, 1).build(SqliteQueryBuilder).0]
                });
                let mut statement =
                    self.link.prepare_cached(if is_writing { insert } else { delete })?;
                for of_table in edits.iter().filter_map(|edits| edits.0.get(table.name)) {
                    for row in if is_writing { &of_table.written } else { &of_table.deleted_keys } {
                        statement.execute(parameters(row))?;
                    }
                }
            }
        }
        oldest
            .map(|oldest| self.run("DELETE FROM changes WHERE position <= ?", [oldest]))
            .transpose()?;
        Ok(true)
    }
}
