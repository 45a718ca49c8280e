//! Reads JSON and YAML into the model, and names the field when it cannot.

use serde::de::DeserializeOwned;
use serde_path_to_error::{Path, Track};

use crate::{
    encoding,
    model::invalid::{Fault, Invalid},
};

/// Tells JSON from YAML by the text alone, since clients seldom label either rightly.
pub fn read<T: DeserializeOwned>(bytes: &[u8]) -> Result<T, Invalid> {
    let text =
        encoding::decode(bytes, None).map_err(|reason| Invalid::new(Fault::Syntax, "", reason))?;
    if text.lines().map(str::trim).all(|line| line.is_empty() || line.starts_with('#')) {
        return Err(Invalid::new(Fault::Syntax, "", "the document is empty"));
    }
    if !text.trim_start().starts_with(['{', '[']) {
        return yaml(&text);
    }
    // YAML's flow style starts like JSON.
    json(&text).or_else(|error| match error.fault {
        Fault::Syntax
            if !text.trim_start_matches(['{', '[', ' ', '\t', '\r', '\n']).starts_with('"') =>
        {
            yaml(&text).map_err(|other| if other.fault == Fault::Syntax { error } else { other })
        }
        _ => Err(error),
    })
}

pub fn from_value<T: DeserializeOwned>(value: serde_json::Value) -> Result<T, Invalid> {
    serde_path_to_error::deserialize(value)
        .map_err(|e| invalid(Fault::Value, e.path(), &e.inner().to_string()))
}

fn json<T: DeserializeOwned>(text: &str) -> Result<T, Invalid> {
    // The syntax first, since the model's readers take any failure for a wrong value.
    if let Err(error) = serde_json::from_str::<serde::de::IgnoredAny>(text) {
        return Err(Invalid::new(Fault::Syntax, "", format!("this is not JSON: {error}")));
    }
    // serde would fill the fields of an object from a list, in their order.
    if text.trim_start().starts_with('[') {
        return Err(Invalid::value("", "expected an object, not a list"));
    }
    serde_path_to_error::deserialize(&mut serde_json::Deserializer::from_str(text))
        .map_err(|error| invalid(Fault::Value, error.path(), &error.inner().to_string()))
}

fn yaml<T: DeserializeOwned>(text: &str) -> Result<T, Invalid> {
    // A snippet could show a key. The budget grows with the text, but aliases cannot multiply it.
    let options = || {
        let (nodes, bytes) = (text.len() + 250_000, 8 * text.len() + (1 << 20));
        serde_saphyr::options! {
            with_snippet: false,
            budget: serde_saphyr::budget! { max_nodes: nodes, max_events: 4 * nodes, max_total_scalar_bytes: bytes },
        }
    };
    let mut track = Track::new();
    let result = serde_saphyr::with_deserializer_from_str_with_options(text, options(), |input| {
        T::deserialize(serde_path_to_error::Deserializer::new(input, &mut track))
    });
    result.map_err(|error| {
        match serde_saphyr::from_str_with_options::<serde::de::IgnoredAny>(text, options()) {
            Ok(_) => invalid(Fault::Value, &track.path(), &error.to_string()),
            Err(error) => Invalid::new(
                Fault::Syntax,
                "",
                format!("this is not YAML: {}", one_line(&error.to_string())),
            ),
        }
    })
}

fn invalid(fault: Fault, path: &Path, message: &str) -> Invalid {
    let mut field = path.iter().next().map(|_| path.to_string()).unwrap_or_default();
    let named = |prefix| Some(message.split_once(prefix)?.1.split_once('`')?.0);
    if let Some(name) = named("missing field `").or_else(|| named("duplicate field `")) {
        field = if field.is_empty() { name.into() } else { format!("{field}.{name}") };
    }
    // A reader quotes a value of the wrong type, and here that value may be a key or a password.
    let is_near_secret = field.contains("private_identities") && message.contains("invalid type");
    let reason = match message.split_once(", expected").filter(|_| is_near_secret) {
        Some((_, expected)) => format!("expected{expected}"),
        None => message.into(),
    };
    Invalid::new(fault, one_line(&field), one_line(&reason))
}

fn one_line(text: &str) -> String {
    text.chars().take(600).map(|c| if c.is_control() { ' ' } else { c }).collect()
}
