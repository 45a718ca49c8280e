//! CSV, with any usual separator.

use std::{cell::Cell, io::Read, rc::Rc};

use csv::{ReaderBuilder, StringRecord};

use super::{NO_HEADING, Table, columns::known_headings, has_number};
use crate::import::{reading::Reading, upload::Text};

/// The first wins a tie.
const SEPARATORS: [char; 5] = [',', ';', '\t', '|', ' '];

pub fn read(text: Text, reading: &mut Reading) -> Result<(), String> {
    reading.found.format = "CSV";
    let separator = separator(&text.sample, &reading.options.map);
    let stray_quote = Rc::default();
    let quotes = Quotes {
        inner: text.reader,
        separator: separator as u8,
        state: State::Start,
        line: 1,
        stray: Rc::clone(&stray_quote),
    };
    let mut reader = ReaderBuilder::new()
        .delimiter(separator as u8)
        .has_headers(false)
        .flexible(true)
        .from_reader(quotes);
    let has_better_heading = text.sample.lines().take(super::MAX_TITLE).any(|line| {
        is_var_out(line)
            || (!has_number(line)
                && !line.starts_with('#')
                && known_headings(line.split(separator), &[]) > 2)
    });
    let mut table = Table { is_guessed: text.is_guessed, has_better_heading, ..Table::default() };
    let next = || {
        let mut record = StringRecord::new();
        let read = reader.read_record(&mut record).map_err(|error| error.to_string());
        read.map(|is_read| is_read.then(|| (record, reader.position().line()))).transpose()
    };
    let mut records = std::iter::from_fn(next).peekable();
    while let Some((record, next_line)) =
        records.next().filter(|_| !table.has_no_heading()).transpose()?
    {
        // The text ends with a line feed, which only a quote that is still open takes into a cell.
        let is_open = record.as_slice().ends_with('\n') && records.peek().is_none();
        let row = next_line
            .saturating_sub(record.as_slice().matches('\n').count() as u64 + u64::from(!is_open));
        let is_row = |line: &str| line.split(separator).count() >= record.len() && has_number(line);
        if is_open || record.iter().any(|cell| cell.lines().skip(1).any(is_row)) {
            return Err(format!("row {row}: a quote is never closed, or takes in the rows below"));
        }
        let cells: Vec<_> =
            record.iter().filter(|cell| separator != ' ' || !cell.is_empty()).collect();
        table.add(row, &cells, reading)?;
    }
    if let Some(line) = stray_quote.get() {
        reading.note(format!(
            "in row {line} a quote closes in the middle of a cell, whose quotes were dropped"
        ));
    }
    match table.columns.is_none() && table.doubtful.is_none() {
        true => Err(NO_HEADING.into()),
        false => table.close(reading),
    }
}

fn is_var_out(line: &str) -> bool {
    line.trim_start().get(..7).is_some_and(|start| start.eq_ignore_ascii_case("var_out"))
}

/// Finds the first cell such as `"ab"c`, which the CSV reader takes for `abc` without a word.
struct Quotes<R> {
    inner: R,
    separator: u8,
    state: State,
    line: u64,
    stray: Rc<Cell<Option<u64>>>,
}

#[derive(Clone, Copy)]
enum State {
    Start,
    Bare,
    Quoted,
    Closed,
}

impl<R: Read> Read for Quotes<R> {
    fn read(&mut self, buffer: &mut [u8]) -> std::io::Result<usize> {
        let length = self.inner.read(buffer)?;
        for &byte in buffer.iter().take(length) {
            self.state = match (self.state, byte) {
                (State::Quoted, b'"') => State::Closed,
                (State::Quoted, _) | (State::Start | State::Closed, b'"') => State::Quoted,
                _ if byte == self.separator || byte == b'\n' => State::Start,
                (State::Closed, b' ') => State::Closed,
                (State::Closed, _) => {
                    self.stray.set(self.stray.get().or(Some(self.line)));
                    State::Bare
                }
                _ => State::Bare,
            };
            self.line += u64::from(byte == b'\n');
        }
        Ok(length)
    }
}

/// The one that gives the most known headings, or else the most cells.
fn separator(sample: &str, map: &[(String, String)]) -> char {
    let lines = || sample.lines().take(super::MAX_TITLE);
    if lines().any(is_var_out) {
        return ' ';
    }
    let score = |separator: &char| {
        let headings = lines().map(|line| known_headings(line.split(*separator), map));
        let is_table = |line: &&str| !line.trim_start().starts_with('#');
        let cells =
            lines().filter(is_table).map(|line| line.matches(*separator).count()).sum::<usize>();
        // Spaces part the words of any title, so they count only when nothing else is there.
        let is_present = cells > 0 && *separator != ' ';
        let headings = headings.max().unwrap_or(0);
        (is_present && headings > 1, headings > 1 && cells > 0, *separator != ' ', headings, cells)
    };
    let has_one_column = lines().any(|line| {
        known_headings([line].into_iter(), map) == 1 && !line.contains([',', ';', '\t', '|'])
    });
    match SEPARATORS.into_iter().rev().max_by_key(score) {
        Some(' ') if has_one_column => ',',
        best => best.unwrap_or(','),
    }
}
