//! CSV, with any usual separator.

use csv::{ReaderBuilder, StringRecord};

use super::{NO_HEADING, Table, columns::known_headings, has_number};
use crate::import::{reading::Reading, upload::Text};

/// The first wins a tie.
const SEPARATORS: [char; 5] = [',', ';', '\t', '|', ' '];

pub fn read(text: Text, reading: &mut Reading) -> Result<(), String> {
    reading.found.format = "CSV";
    let separator = separator(&text.sample, &reading.options.map);
    let mut reader = ReaderBuilder::new()
        .delimiter(separator as u8)
        .has_headers(false)
        .flexible(true)
        .from_reader(text.reader);
    let mut table = Table { is_guessed: text.is_guessed, ..Table::default() };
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
    match table.columns.is_none() && table.doubtful.is_none() {
        true => Err(NO_HEADING.into()),
        false => table.close(reading),
    }
}

/// The one that gives the most known headings, or else the most cells.
fn separator(sample: &str, map: &[(String, String)]) -> char {
    let lines = || sample.lines().take(super::MAX_TITLE);
    if lines().any(|line| line.trim_start().to_lowercase().starts_with("var_out")) {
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
