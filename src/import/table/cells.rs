//! The values of cells, as people type them and as spreadsheets damage them.
//!
//! Columns can be mixed up, so a message quotes a cell only if it is too short to be a key.

use crate::model::{
    credentials::{Amf, Key, Secret},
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

/// Whether a spreadsheet would run it, with or without the quotes in front.
pub fn is_formula(cell: &str) -> bool {
    cell.trim_start_matches('\'').starts_with(['=', '+', '-', '@', '\t', '\r'])
}

/// Free text, in which only the mark against a formula means anything.
pub fn text(cell: &str) -> &str {
    let cell = cell.trim();
    cell.strip_prefix('\'').filter(|_| is_formula(cell)).unwrap_or(cell)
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
        let digits = digits(&piece.trim_start_matches("tel:").replace("(0)", ""))?;
        Msisdn::parse(&digits)
            .map_err(|_| format!("{} is not a number of at most 15 digits", shown(piece)))
    };
    pieces.filter(|piece| !piece.is_empty()).map(number).collect()
}

fn hexadecimal<const N: usize>(cell: &str) -> Result<[u8; N], String> {
    check_unrounded(cell)?;
    let digits =
        cell.to_ascii_lowercase().trim_start_matches("0x").replace([' ', ':', '-', '\u{a0}'], "");
    let mut bytes = [0; N];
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
pub fn sqn(cell: &str, is_hexadecimal: bool) -> Result<u64, String> {
    let digits = digits(cell)?.to_ascii_lowercase();
    let is_padded = digits.len() == 12 && digits.starts_with('0');
    let is_hexadecimal = is_hexadecimal || is_padded || !digits.bytes().all(|b| b.is_ascii_digit());
    let read =
        u64::from_str_radix(digits.trim_start_matches("0x"), if is_hexadecimal { 16 } else { 10 });
    read.ok()
        .filter(|_| !cell.starts_with('-'))
        .ok_or_else(|| format!("{} is not a sequence number", shown(cell)))
}
