//! Loads the tables of a `mysqldump` file into a scratch database. Its SQL is read, never run.
//!
//! Keys stand in it as raw bytes and a statement can be of any size, so this reads a stream of
//! bytes, which the SQL parsers on offer do not.

use std::{
    collections::HashMap,
    io::{BufRead, Bytes},
    iter::Peekable,
};

use super::database::{Database, name};
use crate::model::text::quoted;

/// Below SQLite's limit.
const VALUES_PER_STATEMENT: usize = 4096;

#[derive(PartialEq)]
enum Token {
    /// In lower case.
    Word(String),
    Name(String),
    Literal(Vec<u8>),
    Mark(u8),
}

struct Dump<R: BufRead> {
    bytes: Peekable<Bytes<R>>,
    line: u64,
    database: Option<Vec<String>>,
    tables: HashMap<String, Vec<String>>,
}

pub fn load(text: impl BufRead, db: &mut Database) -> Result<(), String> {
    let mut dump =
        Dump { bytes: text.bytes().peekable(), line: 1, database: None, tables: HashMap::new() };
    db.run("BEGIN".into(), &[])?;
    dump.statements(db).map_err(|reason| format!("line {}: {reason}", dump.line))?;
    for (table, columns) in &dump.tables {
        let is_key = |column: &&String| {
            column.starts_with("id") || column.ends_with("_id") || *column == "imsi"
        };
        for column in columns.iter().filter(is_key) {
            let index = name(&format!("{table} by {column}"));
            db.run(format!("CREATE INDEX {index} ON {} ({})", name(table), name(column)), &[])?;
        }
    }
    db.run("COMMIT".into(), &[]).map(drop)
}

impl<R: BufRead> Dump<R> {
    fn statements(&mut self, db: &mut Database) -> Result<(), String> {
        while let Some(first) = self.token()? {
            match first {
                Token::Word(word) if word == "create" => self.create(db)?,
                Token::Word(word) if word == "insert" || word == "replace" => self.insert(db)?,
                Token::Word(word) if word == "copy" => {
                    return Err("this is pg_dump's COPY; dump with --inserts".into());
                }
                // Of several databases, the first that has an HSS's tables is read.
                Token::Word(word) if word == "use" => {
                    let name = self.names()?.0;
                    let has_hss =
                        ["impi", "auc"].iter().any(|table| self.tables.contains_key(*table));
                    match self.database.replace(name.clone()).is_some_and(|earlier| earlier != name)
                    {
                        true if has_hss => break,
                        true => {
                            for (table, _) in self.tables.drain() {
                                db.run(format!("DROP TABLE {}", self::name(&table)), &[])?;
                            }
                        }
                        false => {}
                    }
                }
                Token::Mark(b';') => {}
                _ => self.skip_statement()?,
            }
        }
        Ok(())
    }

    fn skip_statement(&mut self) -> Result<(), String> {
        while self.token()?.is_some_and(|token| token != Token::Mark(b';')) {}
        Ok(())
    }

    /// The names up to a parenthesis, VALUES or the end, and which of those it was.
    fn names(&mut self) -> Result<(Vec<String>, Token), String> {
        let mut names = Vec::new();
        loop {
            match self.token()?.unwrap_or(Token::Mark(b';')) {
                Token::Word(word) if word == "values" || word == "value" => {
                    return Ok((names, Token::Word(word)));
                }
                Token::Word(name) | Token::Name(name) => names.push(name),
                end @ Token::Mark(b'(' | b')' | b';') => return Ok((names, end)),
                _ => {}
            }
        }
    }

    fn create(&mut self, db: &mut Database) -> Result<(), String> {
        let (words, end) = self.names()?;
        let table = words.last().filter(|_| words.first().is_some_and(|kind| kind == "table"));
        let (Some(table), Token::Mark(b'(')) = (table, &end) else {
            return if end == Token::Mark(b';') { Ok(()) } else { self.skip_statement() };
        };
        let (mut columns, mut depth, mut is_first) = (Vec::new(), 1, true);
        while depth > 0 {
            let token = self.needed()?;
            match &token {
                Token::Mark(b'(') => depth += 1,
                Token::Mark(b')') => depth -= 1,
                Token::Word(word)
                    if "primary key unique constraint index fulltext foreign check"
                        .split(' ')
                        .any(|keyword| keyword == word) => {}
                Token::Word(column) | Token::Name(column) if is_first => {
                    columns.push(column.clone())
                }
                _ => {}
            }
            is_first = depth == 1 && token == Token::Mark(b',');
        }
        self.define(table, columns, db)?;
        self.skip_statement()
    }

    fn define(
        &mut self,
        table: &str,
        columns: Vec<String>,
        db: &mut Database,
    ) -> Result<(), String> {
        let list: Vec<_> = columns.iter().map(|column| name(column)).collect();
        db.run(format!("DROP TABLE IF EXISTS {}", name(table)), &[])?;
        db.run(format!("CREATE TABLE {} ({})", name(table), list.join(",")), &[])?;
        self.tables.insert(table.into(), columns);
        Ok(())
    }

    fn insert(&mut self, db: &mut Database) -> Result<(), String> {
        let (mut words, end) = self.names()?;
        let table = words.pop().ok_or("an INSERT names no table")?;
        let columns = match (end, self.tables.get(&table)) {
            (Token::Mark(b'('), _) => {
                let (columns, _) = self.names()?;
                self.names()?;
                columns
            }
            (_, Some(all)) => all.clone(),
            (_, None) => {
                let advice = "dump the tables' definitions too, or put the schema's file in front";
                return Err(format!("the columns of {} are not known; {advice}", quoted(&table)));
            }
        };
        if !self.tables.contains_key(&table) {
            self.define(&table, columns.clone(), db)?;
        }
        let list = columns.iter().map(|column| name(column)).collect::<Vec<_>>().join(",");
        let (marks, mut values) = (format!("({})", vec!["?"; columns.len()].join(",")), Vec::new());
        loop {
            let token = self.token()?;
            if token == Some(Token::Mark(b'(')) {
                let row = self.row()?;
                if row.len() != columns.len() {
                    return Err(format!(
                        "{} has {} columns, and a row {}",
                        quoted(&table),
                        columns.len(),
                        row.len()
                    ));
                }
                values.extend(row);
            }
            let is_end = !matches!(token, Some(Token::Mark(b'(' | b',')));
            if !values.is_empty() && (is_end || values.len() >= VALUES_PER_STATEMENT) {
                let rows = vec![&*marks; values.len() / columns.len()].join(",");
                let bound: Vec<_> = values.iter().map(Option::as_deref).collect();
                db.run(format!("INSERT INTO {} ({list}) VALUES {rows}", name(&table)), &bound)?;
                values.clear();
            }
            match token {
                None => return Err("the dump ends inside a statement".into()),
                Some(Token::Mark(b';')) => return Ok(()),
                _ if is_end => return self.skip_statement(),
                _ => {}
            }
        }
    }

    fn row(&mut self) -> Result<Vec<Option<Vec<u8>>>, String> {
        let (mut row, mut value, mut is_hex) = (Vec::new(), None, false);
        let unhex =
            |digits: &[u8]| hex::decode(digits).map_err(|_| "a hexadecimal value is damaged");
        loop {
            match self.needed()? {
                Token::Mark(end @ (b',' | b')')) => {
                    row.push(value.take());
                    is_hex = false;
                    if end == b')' {
                        return Ok(row);
                    }
                }
                Token::Literal(bytes) => value = Some(if is_hex { unhex(&bytes)? } else { bytes }),
                Token::Word(word) => match (&*word, word.strip_prefix("0x")) {
                    (_, Some(digits)) => value = Some(unhex(digits.as_bytes())?),
                    ("x", _) => is_hex = true,
                    ("null", _) => {}
                    ("true" | "false", _) => {
                        value = Some(if word == "true" { "1" } else { "0" }.into())
                    }
                    _ => value = Some(word.into_bytes()),
                },
                _ => return Err("a value is not a constant".into()),
            }
        }
    }

    fn needed(&mut self) -> Result<Token, String> {
        self.token()?.ok_or("the dump ends inside a statement".into())
    }

    fn byte_if(&mut self, test: impl Fn(u8) -> bool) -> Option<u8> {
        let byte = self.bytes.next_if(|byte| byte.as_ref().is_ok_and(|byte| test(*byte)))?.ok()?;
        self.line += u64::from(byte == b'\n');
        Some(byte)
    }

    fn token(&mut self) -> Result<Option<Token>, String> {
        let is_word = |byte: u8| byte.is_ascii_alphanumeric() || byte == b'_';
        while let Some(byte) = self.byte_if(|_| true) {
            match byte {
                b'-' | b'#' if byte == b'#' || self.byte_if(|next| next == b'-').is_some() => {
                    while self.byte_if(|next| next != b'\n' && next != b'\r').is_some() {}
                }
                b'/' if self.byte_if(|next| next == b'*').is_some() => {
                    while self.byte_if(|_| true).is_some_and(|current| {
                        current != b'*' || self.byte_if(|next| next == b'/').is_none()
                    }) {}
                }
                b'\'' => return self.until(byte).map(|text| Some(Token::Literal(text))),
                b'`' | b'"' => {
                    return self.until(byte).map(|quoted| {
                        Some(Token::Name(String::from_utf8_lossy(&quoted).to_lowercase()))
                    });
                }
                _ if is_word(byte) || byte == b'-' => {
                    let is_number = !byte.is_ascii_alphabetic() && byte != b'_';
                    let rest = std::iter::from_fn(|| {
                        self.byte_if(|next| is_word(next) || (is_number && next == b'.'))
                    });
                    let word = std::iter::once(byte)
                        .chain(rest)
                        .map(|letter| char::from(letter.to_ascii_lowercase()));
                    return Ok(Some(Token::Word(word.collect())));
                }
                _ if byte.is_ascii_graphic() => return Ok(Some(Token::Mark(byte))),
                _ => {}
            }
        }
        self.bytes.next().transpose().map(|_| None).map_err(|error| error.to_string())
    }

    fn until(&mut self, quote: u8) -> Result<Vec<u8>, String> {
        let mut text = Vec::new();
        loop {
            match self.byte_if(|_| true).ok_or("the dump ends inside a quoted text")? {
                byte if byte == quote && self.byte_if(|next| next == quote).is_none() => {
                    return Ok(text);
                }
                b'\\' if quote == b'\'' => {
                    text.extend(self.byte_if(|_| true).map(|escaped| match escaped {
                        b'0' => 0,
                        b'b' => 8,
                        b'n' => b'\n',
                        b'r' => b'\r',
                        b't' => b'\t',
                        b'Z' => 0x1a,
                        other => other,
                    }))
                }
                byte => text.push(byte),
            }
        }
    }
}
