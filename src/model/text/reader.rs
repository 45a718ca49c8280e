//! Reads JSON and YAML into the model, and names the field when it cannot.

use serde::{
    Deserializer,
    de::{DeserializeOwned, Error},
};
use serde_json::Value;
use serde_path_to_error::Track;

use super::{encoding, in_plain_words, with_id::WithId};
use crate::model::invalid::{Fault, Invalid};

/// Readers recurse, so nesting is bounded before it can exhaust a stack. The deepest trigger
/// that the model allows still fits.
const MAX_DEPTH: usize = 60;
/// A value takes many times its text in memory.
const MAX_VALUES: usize = 16_000_000;
/// The keys whose value is an object. serde would also fill one from a list, by position.
const OBJECT_KEYS: &[&str] = &[
    "add_device",
    "aka",
    "charging",
    "condition",
    "context",
    "cx",
    "header",
    "plan",
    "reference_location",
    "remove_device",
    "renumber",
    "scim",
    "sdp",
    "server_capabilities",
    "sh",
    "swap_sim",
    "tads",
    "time",
];

pub fn read<T: DeserializeOwned>(bytes: &[u8]) -> Result<T, Invalid> {
    read_with_id(bytes, None)
}

/// Supplies `id`, which the text must then lack. JSON is told from YAML by the text alone, since
/// clients seldom label either rightly.
pub fn read_with_id<T: DeserializeOwned>(bytes: &[u8], id: Option<&str>) -> Result<T, Invalid> {
    filled(&|fill| read_text(bytes, id, fill))
}

/// Reads one type from any format. With the format erased, each type is compiled only once.
type Fill<'a> =
    &'a mut dyn FnMut(&mut dyn erased_serde::Deserializer<'_>) -> Result<(), erased_serde::Error>;

fn filled<T: DeserializeOwned>(read: &dyn Fn(Fill) -> Result<(), Invalid>) -> Result<T, Invalid> {
    let mut value = None;
    read(&mut |input| erased_serde::deserialize(input).map(|read| value = Some(read)))?;
    value.ok_or_else(|| syntax("the document is empty"))
}

fn read_text(bytes: &[u8], id: Option<&str>, fill: Fill) -> Result<(), Invalid> {
    let text = encoding::decode_document(bytes).map_err(syntax)?;
    if text.split(['\r', '\n']).map(str::trim).all(|line| line.is_empty() || line.starts_with('#'))
    {
        return Err(syntax("the document is empty"));
    }
    if memchr::memchr3_iter(b',', b':', b'\n', text.as_bytes()).count() > MAX_VALUES {
        return Err(syntax(format!(
            "a document can have {MAX_VALUES} values; import large networks"
        )));
    }
    if !text.trim_start().starts_with(['{', '[']) {
        return yaml(&text, id, fill);
    }
    // YAML's flow style starts like JSON, but for the quotes around the first key.
    let is_quoted = text.trim_start_matches(['{', '[', ' ', '\t', '\r', '\n']).starts_with('"');
    match serde_json::from_str(&text) {
        Ok(value) => check_shape(&value)?,
        Err(error) if is_quoted => return Err(syntax(format!("this is not JSON: {error}"))),
        Err(_) => return yaml(&text, id, fill),
    }
    // From the text again, which shows repeated keys and gives line numbers.
    let mut track = Track::new();
    tracked(&mut serde_json::Deserializer::from_str(&text), id, &mut track, fill)
        .map_err(|error| invalid(track, &error.to_string(), &text))
}

/// `source` is the text that the new parts of the value came from.
pub fn from_value<T: DeserializeOwned>(value: Value, source: &[u8]) -> Result<T, Invalid> {
    check_shape(&value)?;
    filled(&|fill| read_value(&value, source, fill))
}

fn read_value(value: &Value, source: &[u8], fill: Fill) -> Result<(), Invalid> {
    let mut track = Track::new();
    tracked(value, None, &mut track, fill)
        .map_err(|error| invalid(track, &error.to_string(), &String::from_utf8_lossy(source)))
}

pub fn check_shape(value: &Value) -> Result<(), Invalid> {
    check_within(value, false, 0)
}

/// Whether a value would be in shape so many levels down: under that key, or else in a list.
pub fn fits(value: &Value, key: Option<&str>, depth: usize) -> bool {
    check_within(value, key.is_some_and(|key| !OBJECT_KEYS.contains(&key)), depth).is_ok()
}

fn check_within(value: &Value, may_be_list: bool, depth: usize) -> Result<(), Invalid> {
    let below = |error: Invalid, step: String| {
        let dot = if error.field.is_empty() || error.field.starts_with('[') { "" } else { "." };
        Invalid { field: format!("{step}{dot}{}", error.field), ..error }
    };
    match value {
        _ if depth > MAX_DEPTH => Err(Invalid::value("", "this is nested too deeply")),
        Value::Array(_) if !may_be_list => Err(Invalid::value("", "a list cannot stand here")),
        Value::Array(items) => items.iter().enumerate().try_for_each(|(index, item)| {
            check_within(item, false, depth + 1).map_err(|error| below(error, format!("[{index}]")))
        }),
        Value::Object(fields) => fields.iter().try_for_each(|(key, field)| {
            check_within(field, !OBJECT_KEYS.contains(&key.as_str()), depth + 1)
                .map_err(|error| below(error, one_line(key)))
        }),
        _ => Ok(()),
    }
}

fn tracked<'de, D: Deserializer<'de>>(
    input: D,
    id: Option<&str>,
    track: &mut Track,
    fill: Fill,
) -> Result<(), D::Error> {
    let input = serde_path_to_error::Deserializer::new(input, track);
    let read = match id {
        Some(id) => fill(&mut <dyn erased_serde::Deserializer>::erase(WithId::new(input, id))),
        None => fill(&mut <dyn erased_serde::Deserializer>::erase(input)),
    };
    read.map_err(D::Error::custom)
}

fn yaml(text: &str, id: Option<&str>, fill: Fill) -> Result<(), Invalid> {
    // A snippet could show a key. The budget grows with the text, but aliases cannot multiply it.
    let options = || {
        let (nodes, bytes) = (text.len() + 250_000, 8 * text.len() + (1 << 20));
        let budget = serde_saphyr::budget! {
            max_depth: MAX_DEPTH,
            max_nodes: nodes,
            max_events: 4 * nodes,
            max_total_scalar_bytes: bytes,
        };
        serde_saphyr::options! { with_snippet: false, budget: budget }
    };
    let mut track = Track::new();
    let read = serde_saphyr::with_deserializer_from_str_with_options(text, options(), |input| {
        tracked(input, id, &mut track, fill)
    });
    read.map_err(|error| {
        match serde_saphyr::from_str_with_options::<serde::de::IgnoredAny>(text, options()) {
            Ok(_) => invalid(track, &error.to_string(), text),
            Err(error) => syntax(format!("this is not YAML: {error}")),
        }
    })
}

fn syntax(reason: impl AsRef<str>) -> Invalid {
    Invalid::new(Fault::Syntax, "", one_line(&in_plain_words(reason.as_ref())))
}

/// The readers quote what they did not expect, and that may be a key or a password.
fn invalid(track: Track, message: &str, source: &str) -> Invalid {
    let path = track.path();
    let mut field = path.iter().next().map(|_| path.to_string()).unwrap_or_default();
    let named = |prefix| Some(message.split_once(prefix)?.1.split_once('`')?.0);
    if let Some(name) = named("missing field `").or_else(|| named("duplicate field `")) {
        field = if field.is_empty() { name.into() } else { format!("{field}.{name}") };
    }
    let (found, expected) = message.rsplit_once(", expected").unwrap_or((message, ""));
    // In `{password:abc}` and `{password: a,bc}` YAML takes the value, or its end, for a key.
    let unknown = found.split_once("unknown field `").and_then(|(_, rest)| rest.strip_suffix('`'));
    let has_colon = |key: &&str| {
        let mut ends =
            source.split(*key).skip(1).map(|rest| rest.trim_start_matches(['"', '\'', ' ']));
        !key.is_empty() && !key.contains([':', '=', ' ']) && ends.any(|rest| rest.starts_with(':'))
    };
    let may_be_secret = ["private_identities", "aka", "swap_sim", "add_device"]
        .iter()
        .any(|key| field.contains(key));
    let reason = match unknown {
        Some(key) if !has_colon(&key) => {
            field = field.strip_suffix(key).unwrap_or_default().trim_end_matches('.').into();
            format!("a key is unknown, or lacks the colon and space after it; expected{expected}")
        }
        _ if may_be_secret && found.contains("invalid type") => {
            format!("expected{expected}")
        }
        _ => message.into(),
    };
    Invalid::value(one_line(&field), one_line(&in_plain_words(&reason)))
}

fn one_line(text: &str) -> String {
    text.chars().take(600).map(|c| if c.is_control() { ' ' } else { c }).collect()
}
