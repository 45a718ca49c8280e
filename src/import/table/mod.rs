//! Tables of SIMs and users: CSV, xlsx, and srsEPC's `user_db.csv`.

pub mod cells;
mod columns;
pub mod delimited;
mod detailed;
pub mod export;
mod numbers;
mod row;
pub mod transport;
pub mod xlsx;

use self::{
    cells::plain,
    columns::{Columns, Field, SRSEPC, known_headings},
    row::Row,
};
use super::reading::Reading;
use crate::model::{
    invalid::Invalid,
    record::imported::ImportedSubscriber,
    subscriber::{MAX_IDENTITIES, PrivateIdentity, Subscriber, credentials::Aka},
};

/// How many rows may stand above the heading.
const MAX_TITLE: usize = 100;

#[derive(Default)]
struct Table {
    /// In front of the number of a row.
    sheet: String,
    is_guessed: bool,
    columns: Option<Columns>,
    /// A row with a single known word, which is the heading unless a better one follows it.
    doubtful: Option<Vec<String>>,
    passed: usize,
    /// The next row may have the same id, and so be a further SIM of this subscriber.
    open: Option<(String, ImportedSubscriber)>,
    /// Its id as the file has it. Different ones can become the same when they are made valid.
    written_id: String,
    /// If that subscriber came whole: its rows so far.
    detailed_rows: Option<usize>,
    /// A row below is known to have several headings, so one with a single known word is a title.
    has_better_heading: bool,
    previous_keys: Option<Aka>,
    sqn_base: std::cell::Cell<Option<bool>>,
}

impl Table {
    fn add(&mut self, number: u64, cells: &[&str], reading: &mut Reading) -> Result<(), String> {
        if cells.iter().all(|cell| plain(cell).is_empty()) {
            return Ok(());
        }
        if self.columns.is_none() && !self.find_heading(cells, reading)? {
            return Ok(());
        }
        let Some(columns) = &self.columns else { return Ok(()) };
        let is_heading =
            || columns.headings.iter().zip(cells).all(|(heading, cell)| heading == plain(cell));
        // In a column of labels, # may begin a label.
        let is_label = || {
            !columns.positions.values().any(|position| *position == 0)
                && cells.len() == columns.headings.len()
        };
        let is_label =
            || is_label() && columns.headings.first().is_none_or(|heading| heading != SRSEPC[0]);
        if is_heading() || (is_comment(cells) && !is_label()) {
            if cells.iter().any(|cell| has_number(cell)) {
                reading.note("rows that start with # were passed over");
            }
            return Ok(());
        }
        let place = format!("{}row {number}", self.sheet);
        if !columns.has(Field::K)
            && !columns.has(Field::EncryptedK)
            && !columns.has(Field::Password)
            && cells.iter().any(|cell| cells::key(plain(cell)).is_ok())
        {
            reading.lose(
                "what looks like a key, since no column is taken for k; --map k=COLUMN names it",
                1,
            );
        }
        let options = reading.options.clone();
        let (is_guessed, sqn_base, remarks) = (self.is_guessed, &self.sqn_base, Default::default());
        let row = Row { columns, cells, options: &options, is_guessed, sqn_base, remarks };
        let read = read(
            &row,
            self.open.as_mut().map(|(_, open)| open).zip(self.detailed_rows.as_mut()),
            reading,
        );
        if !matches!(read, Ok(Read::Total)) {
            row.report(reading);
        }
        let id = row.cell(Field::Id).ok().flatten().map(plain);
        let has_same_id = id == Some(&self.written_id);
        if !has_same_id && matches!(read, Ok(Read::Plain(_) | Read::Whole(_))) {
            id.unwrap_or_default().clone_into(&mut self.written_id);
        }
        match (read, &mut self.open) {
            (Ok(Read::Device), _) => {}
            (Ok(Read::Total), _) => {
                reading.note(format!("{place} looks like a total, and was passed over"))
            }
            (Ok(Read::Plain(next)), Some((_, open)))
                if has_same_id && continues(&open.subscriber, &next.subscriber) =>
            {
                reading.note("rows with the id of the row above were added to that subscriber");
                open.extend(*next)
            }
            (Ok(Read::Plain(next)), _) => self.open((place, *next), None, reading)?,
            (Ok(Read::Whole(next)), _) => self.open((place, *next), Some(1), reading)?,
            (Err(invalid), _) => {
                self.close(reading)?;
                reading.add(place, Err(invalid))?;
            }
        }
        Ok(())
    }

    fn open(
        &mut self,
        next: (String, ImportedSubscriber),
        detailed_rows: Option<usize>,
        reading: &mut Reading,
    ) -> Result<(), String> {
        self.compare_keys(&next.1, reading);
        self.close(reading)?;
        (self.open, self.detailed_rows) = (Some(next), detailed_rows);
        Ok(())
    }

    fn close(&mut self, reading: &mut Reading) -> Result<(), String> {
        self.open.take().map_or(Ok(()), |(place, open)| reading.add(place, Ok(open)))
    }

    /// Returns whether this row is already one of data.
    fn find_heading(&mut self, cells: &[&str], reading: &mut Reading) -> Result<bool, String> {
        let options = reading.options.clone();
        let map = &options.map[..];
        let cell = |index: usize| {
            cells.get(index).map(|cell| plain(cell).to_lowercase()).unwrap_or_default()
        };
        let has_number = cells.iter().any(|cell| has_number(cell));
        let filled = cells.iter().filter(|cell| !plain(cell).is_empty()).count();
        let is_srsepc = matches!(&*cell(1), "mil" | "xor") && matches!(&*cell(4), "op" | "opc");
        let is_by_position = !map.is_empty()
            && map.iter().all(|(a, b)| [a, b].iter().any(|n| n.parse::<u8>().is_ok()));
        // The output file of a SIM vendor names its columns in one line: `Var_Out: IMSI/KI/OPC`.
        let line = cells.join(" ");
        let listed =
            line.split_once(':').filter(|(key, _)| key.trim().eq_ignore_ascii_case("var_out"));
        let listed: Option<Vec<_>> = listed.map(|(_, names)| names.split('/').collect());
        let cells = listed.as_deref().unwrap_or(cells);
        let filled = if listed.is_some() { cells.len() } else { filled };
        let known = known_headings(cells.iter().copied(), map);
        // srsEPC explains its columns in a comment, within a sentence.
        let is_prose = is_comment(cells) && cells.first().is_some_and(|first| first.contains(':'));
        // Such as `Customer: Example Mobile`.
        let is_title = match self.has_better_heading {
            true => known < 2 || (listed.is_none() && cell(0).ends_with(':')),
            false => known < 2 && cell(0).ends_with(':'),
        };
        let named =
            line.split_once(':').filter(|(key, _)| columns::simplified(key) == "transportkey");
        if named.is_some_and(|(_, index)| index.contains(|c: char| c.is_alphanumeric() && c != '0'))
            && options.transport_key.is_none()
        {
            reading.note("the file names a transport key; if its keys are encrypted, give --transport-key, or no SIM will register");
        }
        let (columns, is_data) = if is_srsepc && !is_comment(cells) {
            reading.found.format = "srsEPC user_db.csv";
            (Columns::new(SRSEPC.map(String::from).into(), map), true)
        } else if let Some(columns) = Columns::of_heading(cells, map)
            .filter(|_| !is_prose && !is_title && (known > 1 || !has_number))
        {
            if known == 1 && filled == 1 {
                self.doubtful = Some(cells.iter().map(ToString::to_string).collect());
                return Ok(false);
            }
            (columns, false)
        } else if let Some(heading) = self.doubtful.take().filter(|_| !is_comment(cells)) {
            (Columns::new(heading.iter().map(|cell| plain(cell).into()).collect(), map), true)
        } else if is_by_position && has_number && !is_comment(cells) && !self.has_better_heading {
            (Columns::new((1..=cells.len()).map(|n| n.to_string()).collect(), map), true)
        } else {
            self.passed += 1;
            return Ok(false);
        };
        let columns = columns?;
        let headings = columns
            .positions
            .keys()
            .filter_map(|field| Some((field.name().into(), columns.heading(*field)?.clone())));
        reading.found.columns.extend(headings);
        let unused: Vec<_> = columns
            .unused()
            .filter(|column| !reading.found.unused_columns.contains(column))
            .collect();
        reading.found.unused_columns.extend(unused);
        self.columns = Some(columns);
        Ok(is_data)
    }

    fn has_no_heading(&self) -> bool {
        self.columns.is_none() && self.passed > MAX_TITLE
    }

    /// OP is one for a whole batch of SIMs, and OPc is different for each.
    fn compare_keys(&mut self, next: &ImportedSubscriber, reading: &mut Reading) {
        let keys = next
            .subscriber
            .private_identities
            .first()
            .and_then(|private| private.aka.clone())
            .flatten();
        if let (Some(old), Some(new)) = (&self.previous_keys, &keys)
            && old.k != new.k
        {
            if new.opc.is_some() && old.opc == new.opc {
                reading.note("SIMs with different keys share one OPc; if that is really OP, add --map op=COLUMN");
            } else if new.opc.is_none() && old.op.is_some() && old.op != new.op {
                reading.note(
                    "OP differs from SIM to SIM; if that is really OPc, add --map opc=COLUMN",
                );
            }
        }
        self.previous_keys = keys;
    }
}

enum Read {
    Plain(Box<ImportedSubscriber>),
    Whole(Box<ImportedSubscriber>),
    /// It has been added to the whole subscriber above it.
    Device,
    Total,
}

/// `above` is the subscriber of the rows above, with their count, if it came whole.
fn read(
    row: &Row,
    above: Option<(&mut ImportedSubscriber, &mut usize)>,
    reading: &mut Reading,
) -> Result<Read, Invalid> {
    if let Some(whole) = detailed::first(row, reading)? {
        return Ok(Read::Whole(whole.into()));
    }
    let id = row.cell(Field::Id)?.map(plain);
    if let Some((whole, rows)) = above.filter(|(whole, _)| id == Some(whole.subscriber.id.as_str()))
    {
        *rows += 1;
        return detailed::add(whole, *rows - 1, row, reading).map(|()| Read::Device);
    }
    if is_total(row.cells)
        && row.cell(Field::Password)?.is_none_or(|cell| cell.chars().all(|c| !c.is_alphabetic()))
    {
        return Ok(Read::Total);
    }
    row.read(reading).map(|imported| Read::Plain(imported.into()))
}

/// A label such as `Total:`, and beside it nothing that could name a user.
fn is_total(cells: &[&str]) -> bool {
    const LABELS: [&str; 9] =
        ["total", "totals", "subtotal", "sum", "summe", "gesamt", "count", "quantity", "grand"];
    let is_label = |cell: &&str| {
        let word = plain(cell).split(|c: char| !c.is_alphabetic()).next().unwrap_or_default();
        LABELS.iter().any(|label| word.eq_ignore_ascii_case(label))
    };
    cells.iter().find(|cell| !plain(cell).is_empty()).is_some_and(is_label)
        && !cells.iter().any(|cell| has_number(cell) || cell.contains('@'))
}

/// Whether a row is a further device of the subscriber above. If not, its id counts as repeated.
fn continues(open: &Subscriber, next: &Subscriber) -> bool {
    let is_known = |new: &PrivateIdentity| {
        open.private_identities.iter().any(|private| {
            private.id == new.id || (private.imsi.is_some() && private.imsi == new.imsi)
        })
    };
    open.id == next.id
        && open.public_identities.len() <= MAX_IDENTITIES
        && !next.private_identities.iter().any(is_known)
}

/// Whether it could hold an IMSI or a telephone number, as no heading does.
fn has_number(text: &str) -> bool {
    text.bytes().filter(u8::is_ascii_digit).count() > 6
}

fn is_comment(cells: &[&str]) -> bool {
    cells
        .first()
        .is_some_and(|first| first.trim_start().starts_with('#') && !cells::is_error(first))
}

const NO_HEADING: &str = "no row has headings such as imsi, msisdn, ki and opc; name the columns with \
    --map, as in --map imsi=HEADING or, by position, --map imsi=1";
