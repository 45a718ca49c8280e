//! Tells the format of a file by its content, and hands it to that format's reader.

use std::sync::LazyLock;

use regex::bytes::RegexSet;

use super::{foreign, open5gs, reading::Reading, table, upload::Upload, xml};

const DOCUMENT: &str = "this is a provisioning document; use regent apply";

pub fn read(file: &Upload, reading: &mut Reading) -> Result<(), String> {
    static STATEMENTS: LazyLock<Option<RegexSet>> = LazyLock::new(|| {
        RegexSet::new([
            r"(?im)^\s*(create\s+table|insert\s+(ignore\s+)?into)\s",
            "(?m)^-- (MySQL|MariaDB) dump",
        ])
        .ok()
    });
    let start = file.start()?;
    match &start[..] {
        [b'P', b'K', 3, 4, ..] => return table::xlsx::read(file, reading),
        [0xd0, 0xcf, 0x11, 0xe0, ..] => {
            return Err("this is an old or encrypted Excel file; save it as xlsx or CSV".into());
        }
        [0x1f, 0x8b, ..] => return Err("it is compressed; unpack it first".into()),
        _ if start.starts_with(b"SQLite format 3\0") => return foreign::read_sqlite(file, reading),
        _ => {}
    }
    let before = reading.found.notes.clone();
    let text = file.text(reading)?;
    let sample = text.sample.trim_start();
    let is_list = |line: &str| {
        let key = line.split_once(':').map_or("", |(key, _)| key.trim_end());
        matches!(
            key,
            "peers" | "filter_sets" | "data_profiles" | "service_profiles" | "subscribers"
        )
    };
    if sample.is_empty() {
        Err("the file is empty".into())
    } else if sample.starts_with('<') {
        xml::read(text, reading)
    } else if sample.starts_with(['{', '['])
        && sample.trim_start_matches(['{', '[', ' ', '\t', '\n']).starts_with('"')
    {
        read_json(text, reading)
    } else if STATEMENTS.as_ref().is_some_and(|all| all.is_match(sample.as_bytes())) {
        // Keys stand in a dump as raw bytes, which no decoding may touch.
        reading.found.notes = before;
        match crate::model::text::encoding::marked(&start)
            .filter(|(marked, _)| *marked != encoding_rs::UTF_8)
        {
            Some(_) => foreign::read_dump(text.reader, reading),
            None => foreign::read_dump(file.bytes()?, reading),
        }
    } else if sample.contains('\0') {
        Err("it is a binary file of no format that Regent knows".into())
    } else if sample.lines().any(is_list) {
        Err(DOCUMENT.into())
    } else {
        table::delimited::read(text, reading)
    }
}

/// One object after another, whether in a list or not.
fn read_json(mut text: super::upload::Text, reading: &mut Reading) -> Result<(), String> {
    use serde::Deserialize;

    for number in 1.. {
        loop {
            let waiting = text.reader.fill_buf().map_err(|error| error.to_string())?;
            match waiting.first() {
                None => return Ok(()),
                Some(b'[' | b']' | b',' | b' ' | b'\t' | b'\n') => text.reader.consume(1),
                Some(_) => break,
            }
        }
        let read = serde_json::Value::deserialize(&mut serde_json::Deserializer::from_reader(
            &mut text.reader,
        ));
        let value = read.map_err(|error| format!("object {number} is not JSON: {error} of it"))?;
        let has = |key| value.get(key).is_some();
        let is_xml = |criterion: &serde_json::Value| {
            criterion.as_str().is_some_and(|text| text.trim_start().starts_with('<'))
        };
        match value.as_object() {
            _ if number > 1 || has("security") || has("schema_version") || has("slice") => {
                open5gs::read(number, &value, reading)?
            }
            _ if has("regent_backup") => return Err("this is a backup; use regent restore".into()),
            _ if ["peers", "filter_sets", "data_profiles", "service_profiles", "subscribers"]
                .into_iter()
                .any(has) =>
            {
                return Err(DOCUMENT.into());
            }
            Some(named) if named.values().all(is_xml) => xml::read_named(named, reading)?,
            _ => {
                return Err(
                    "it is JSON, but neither Open5GS's subscribers nor a list of iFCs".into()
                );
            }
        }
    }
    Ok(())
}
