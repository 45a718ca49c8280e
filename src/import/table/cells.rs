//! The values of cells, as people type them and as spreadsheets damage them.
//!
//! Columns can be mixed up, so a message quotes a cell only if it is too short to be a key.

use std::cell::Cell;

use crate::model::{
    subscriber::credentials::{Amf, Key, Secret},
    text::{Imsi, Msisdn, quoted},
};

/// Without the spaces, quotes and marks by which a spreadsheet is told to keep a cell as text.
pub fn plain(cell: &str) -> &str {
    let cell =
        cell.trim_matches(|c: char| c.is_whitespace() || matches!(c, '\u{feff}' | '\u{200b}'));
    let inner =
        cell.strip_prefix('=').unwrap_or(cell).strip_prefix('"').and_then(|c| c.strip_suffix('"'));
    let cell = inner.unwrap_or(cell);
    cell.strip_prefix('\'').map_or(cell, |rest| rest.strip_suffix('\'').unwrap_or(rest)).trim()
}

pub fn is_blank(cell: &str) -> bool {
    ["", "-", "null", "n/a", "na", "none", "\\N"].iter().any(|word| cell.eq_ignore_ascii_case(word))
}

/// Whether a spreadsheet or [`text`] would take it for something else, were it not marked.
pub fn needs_mark(cell: &str) -> bool {
    let bare = cell.trim_start_matches('\'');
    bare.starts_with(['=', '+', '-', '@', '\t', '\r', '"']) || is_nothing(bare) || is_rounded(bare)
}

/// What tools write for a value that is absent.
fn is_nothing(cell: &str) -> bool {
    matches!(cell, "-" | "NULL" | "null" | "N/A" | "n/a" | "\\N" | "None")
}

fn is_rounded(cell: &str) -> bool {
    cell.contains("E+") && check_unrounded(cell).is_err()
}

/// Free text, such as a password, of which as little as possible is interpreted.
pub fn text(cell: &str) -> Result<Option<&str>, String> {
    // The CSV reader leaves the quotes that follow a space.
    let opening = if cell.starts_with(' ') { "\"" } else { "=\"" };
    let cell = cell.trim();
    let inner = cell.strip_prefix(opening).and_then(|rest| rest.strip_suffix('"'));
    match inner.or(cell.strip_prefix('\'').filter(|_| needs_mark(cell))) {
        None if is_rounded(cell) => {
            Err("a spreadsheet has rounded it; format the column as text and fill it in again"
                .into())
        }
        None if is_nothing(cell) => Ok(None),
        marked => Ok(Some(marked.unwrap_or(cell)).filter(|text| !text.is_empty())),
    }
}

fn shown(cell: &str) -> String {
    let is_numeric = cell.chars().all(|c| c.is_ascii_digit() || " +-.,()eE".contains(c));
    if is_numeric && cell.len() <= 24 { quoted(cell) } else { "the value".into() }
}

fn check_unrounded(cell: &str) -> Result<(), String> {
    let is_number = |part: &str| {
        !part.is_empty() && part.chars().all(|c| c.is_ascii_digit() || ".,+".contains(c))
    };
    match cell.split_once(['E', 'e']) {
        Some((mantissa, exponent))
            if is_number(mantissa) && is_number(exponent) && cell.contains(['.', ',', '+']) =>
        {
            let advice = "format the column as text and fill it in again";
            Err(format!("a spreadsheet has rounded it to {}; {advice}", shown(cell)))
        }
        _ => Ok(()),
    }
}

/// Without a fraction of zero, and without separators.
fn digits(cell: &str) -> Result<String, String> {
    if cell.bytes().all(|b| b.is_ascii_digit()) {
        return Ok(cell.into());
    }
    check_unrounded(cell)?;
    let whole = [".0", ",0", ".00", ",00"].iter().find_map(|zero| cell.strip_suffix(zero));
    let whole = whole.filter(|whole| whole.chars().all(|c| c.is_ascii_digit() || c == ','));
    let is_separator = |c: char| c.is_whitespace() || "-.,/()'’‐‑‒–—−".contains(c);
    Ok(whole.unwrap_or(cell).replace(is_separator, ""))
}

pub fn imsi(cell: &str) -> Result<Imsi, String> {
    let digits = digits(cell)?;
    let digits = digits.strip_prefix("imsi").unwrap_or(&digits);
    match (digits.bytes().all(|b| b.is_ascii_digit()), digits.len()) {
        (true, 14 | 15) => Imsi::parse(digits),
        (true, count @ ..14) => Err(format!(
            "{} has {count} digits, and an IMSI has 15 or 14; a spreadsheet may have dropped its leading zeros",
            shown(cell)
        )),
        _ => Err(format!("{} is not an IMSI, which has 15 or 14 digits", shown(cell))),
    }
}

pub fn msisdns(cell: &str) -> Result<Vec<Msisdn>, String> {
    // Commas that group thousands leave short pieces.
    let is_list =
        cell.split(',').all(|piece| piece.trim().len() > 3) && check_unrounded(cell).is_ok();
    let pieces = cell.split(|c| matches!(c, ';' | '|') || (c == ',' && is_list)).map(str::trim);
    let number = |piece: &str| {
        let is_pair = |(a, b): (&str, &str)| {
            a.len() == b.len() && a.len() > 3 && [a, b].concat().parse::<u64>().is_ok()
        };
        if piece
            .split_once('/')
            .into_iter()
            .chain(piece.split_once(' ').filter(|(a, _)| a.len() > 6))
            .any(is_pair)
        {
            return Err(format!(
                "{} looks like two numbers; part them with a semicolon",
                shown(piece)
            ));
        }
        let digits = digits(&piece.trim_start_matches("tel:").replace("(0)", ""))?;
        Msisdn::parse(&digits)
            .map_err(|_| format!("{} is not a number of at most 15 digits", shown(piece)))
    };
    pieces.filter(|piece| !piece.is_empty()).map(number).collect()
}

fn hexadecimal<const N: usize>(cell: &str) -> Result<[u8; N], String> {
    let mut bytes = [0; N];
    if hex::decode_to_slice(cell, &mut bytes).is_ok() {
        return Ok(bytes);
    }
    check_unrounded(cell)?;
    let digits =
        cell.to_ascii_lowercase().trim_start_matches("0x").replace([' ', ':', '-', '\u{a0}'], "");
    match hex::decode_to_slice(&digits, &mut bytes) {
        Ok(()) => Ok(bytes),
        Err(_) if digits.bytes().all(|b| b.is_ascii_hexdigit()) => {
            Err(format!("it has {} hexadecimal digits, and needs {}", digits.len(), 2 * N))
        }
        Err(_) => {
            Err(format!("it has characters that are not hexadecimal, and needs {} digits", 2 * N))
        }
    }
}

pub fn key(cell: &str) -> Result<Key, String> {
    hexadecimal(cell).map(Secret)
}

pub fn amf(cell: &str) -> Result<Amf, String> {
    // Whatever was lost of a lone zero was zeros too.
    hexadecimal(if cell == "0" { "0000" } else { cell.trim_end_matches(".0") }).map(Amf)
}

/// Decimal, unless it has a letter, starts with 0x, or is padded to the 12 digits of 48 bits.
/// `base` says whether the column is hexadecimal, once a cell has shown it.
pub fn sqn(cell: &str, base: &Cell<Option<bool>>) -> Result<u64, String> {
    let digits = digits(cell)?.to_ascii_lowercase();
    let is_padded = digits.len() == 12 && digits.starts_with('0');
    let shows_hex = is_padded || !digits.bytes().all(|b| b.is_ascii_digit());
    if shows_hex && base.get() == Some(false) {
        return Err("it is hexadecimal, and rows above were read as decimal; if all are, add --map sqn_hex=COLUMN".into());
    }
    let is_hexadecimal = shows_hex || base.get() == Some(true);
    if digits.len() > 1 {
        base.set(Some(is_hexadecimal));
    }
    let read =
        u64::from_str_radix(digits.trim_start_matches("0x"), if is_hexadecimal { 16 } else { 10 });
    read.ok()
        .filter(|_| !cell.starts_with('-'))
        .ok_or_else(|| format!("{} is not a sequence number", shown(cell)))
}
