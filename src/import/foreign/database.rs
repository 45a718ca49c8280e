//! Someone else's SQLite database, read from a thread that may block.

use std::{collections::HashMap, path::Path};

use percent_encoding::{NON_ALPHANUMERIC, percent_encode};
use rusqlite::{
    Connection, OpenFlags, params_from_iter,
    types::{ToSqlOutput, ValueRef},
};

use crate::model::text::quoted;

const PAGE: usize = 512;

pub struct Database {
    link: Connection,
    known: HashMap<String, bool>,
}

/// The columns that are not NULL, by their names in lower case.
#[derive(Clone, Default)]
pub struct Row(HashMap<String, Vec<u8>>);

impl Row {
    pub fn bytes(&self, column: &str) -> &[u8] {
        self.0.get(column).map_or(&[], Vec::as_slice)
    }

    /// `None` when it is empty.
    pub fn text(&self, column: &str) -> Option<String> {
        let bytes = self.bytes(column);
        // MySQL's own default was Latin-1 for a long time.
        let text = str::from_utf8(bytes)
            .map_or_else(|_| encoding_rs::WINDOWS_1252.decode(bytes).0, Into::into);
        Some(text.trim().to_owned()).filter(|text| !text.is_empty())
    }

    pub fn required(&self, column: &str) -> Result<String, String> {
        self.text(column).ok_or(format!("{column} is empty"))
    }

    /// `None` also for a negative one, which stands for none.
    pub fn number(&self, column: &str) -> Option<u32> {
        self.text(column)?.parse().ok()
    }

    pub fn is_set(&self, column: &str) -> bool {
        self.number(column).is_some_and(|number| number > 0)
    }

    pub fn texts(&self) -> impl Iterator<Item = (String, String)> {
        self.0.keys().filter_map(|column| Some((column.clone(), self.text(column)?)))
    }
}

pub fn name(text: &str) -> String {
    format!("\"{}\"", text.replace('"', "\"\""))
}

fn damaged(error: rusqlite::Error) -> String {
    format!("the database cannot be read: {}", quoted(&error.to_string()))
}

impl Database {
    pub fn open(path: &Path, is_scratch: bool) -> Result<Self, String> {
        let (link, pragmas) = match is_scratch {
            true => {
                (Connection::open(path), "PRAGMA journal_mode = OFF; PRAGMA synchronous = OFF;")
            }
            false => {
                let path = percent_encode(path.as_os_str().as_encoded_bytes(), NON_ALPHANUMERIC);
                let flags = OpenFlags::SQLITE_OPEN_READ_ONLY | OpenFlags::SQLITE_OPEN_URI;
                (Connection::open_with_flags(format!("file:{path}?immutable=1"), flags), "")
            }
        };
        let link = link.map_err(damaged)?;
        link.execute_batch(&format!("{pragmas} PRAGMA trusted_schema = OFF")).map_err(damaged)?;
        Ok(Self { link, known: HashMap::new() })
    }

    /// What is UTF-8 is bound as text, and so equals a number in a column of numbers.
    pub fn run(&mut self, sql: String, values: &[Option<&[u8]>]) -> Result<Vec<Row>, String> {
        let values = values.iter().map(|value| match value {
            Some(text) if str::from_utf8(text).is_ok() && !text.contains(&0) => {
                ValueRef::Text(text)
            }
            _ => value.map_or(ValueRef::Null, ValueRef::Blob),
        });
        let mut statement = self.link.prepare_cached(&sql).map_err(damaged)?;
        let names = Vec::from_iter(statement.column_names().map(str::to_lowercase));
        let read = |row: &rusqlite::Row| {
            let cells = names.iter().enumerate().filter_map(|(index, name)| {
                let bytes = match row.get_ref(index).ok()? {
                    ValueRef::Null => return None,
                    ValueRef::Integer(number) => number.to_string().into(),
                    ValueRef::Real(number) => format!("{number:?}").into(),
                    ValueRef::Text(bytes) | ValueRef::Blob(bytes) => bytes.into(),
                };
                Some((name.clone(), bytes))
            });
            Ok(Row(cells.collect()))
        };
        let rows = statement.query_map(params_from_iter(values.map(ToSqlOutput::Borrowed)), read);
        rows.and_then(Iterator::collect).map_err(damaged)
    }

    /// A view does not count, since it could compute without end.
    pub fn has(&mut self, table: &str) -> Result<bool, String> {
        if let Some(known) = self.known.get(table) {
            return Ok(*known);
        }
        let sql = "SELECT 1 FROM sqlite_master WHERE type = 'table' AND lower(name) = ?";
        let has = !self.run(sql.into(), &[Some(table.as_bytes())])?.is_empty();
        // rusqlite would panic at such a name.
        let columns = "SELECT name FROM pragma_table_xinfo(?)";
        if has
            && self
                .run(columns.into(), &[Some(table.as_bytes())])?
                .iter()
                .any(|column| str::from_utf8(column.bytes("name")).is_err())
        {
            return Err(format!("the table {table} has a column whose name is not UTF-8"));
        }
        self.known.insert(table.into(), has);
        Ok(has)
    }

    /// The rows whose `column` has this value; none if the table is missing.
    pub fn find(&mut self, table: &str, column: &str, value: &[u8]) -> Result<Vec<Row>, String> {
        match self.has(table)? {
            true => self.run(
                format!("SELECT * FROM {table} WHERE {column} = ? ORDER BY rowid"),
                &[Some(value)],
            ),
            false => Ok(Vec::new()),
        }
    }

    pub fn one(&mut self, table: &str, column: &str, value: &[u8]) -> Result<Option<Row>, String> {
        Ok(self.find(table, column, value)?.into_iter().next())
    }

    pub fn count(&mut self, table: &str, condition: &str) -> Result<u64, String> {
        if !self.has(table)? {
            return Ok(0);
        }
        let rows = self.run(format!("SELECT count(*) AS n FROM {table} WHERE {condition}"), &[])?;
        Ok(rows.first().and_then(|row| row.number("n")).map_or(0, u64::from))
    }

    /// Visits the rows of a table that meet a condition, a page at a time.
    pub fn each(
        &mut self,
        table: &str,
        condition: &str,
        mut visit: impl FnMut(&mut Self, Row) -> Result<(), String>,
    ) -> Result<(), String> {
        let mut last = i64::MIN.to_string().into_bytes();
        while self.has(table)? {
            let sql = format!(
                "SELECT rowid AS row_number, * FROM {table} WHERE rowid > CAST(? AS INTEGER) AND ({condition}) ORDER BY rowid LIMIT {PAGE}"
            );
            let rows = self.run(sql, &[Some(&last)])?;
            let Some(end) = rows.last() else { break };
            last = end.bytes("row_number").into();
            rows.into_iter().try_for_each(|row| visit(self, row))?;
        }
        Ok(())
    }
}
