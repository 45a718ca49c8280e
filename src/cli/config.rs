//! Makes every flag of `serve` a `REGENT_*` variable and a key of the TOML file too.

use std::path::{Path, PathBuf};

use clap::{Arg, Command};

use crate::{Error, model::text::encoding};

pub fn with_variables(serve: Command) -> Command {
    serve.mut_args(|flag| {
        let variable = format!("REGENT_{}", flag.get_id().as_str().to_uppercase());
        // An empty variable, as container files often leave them, counts as not set.
        match std::env::var_os(&variable).is_some_and(|value| value.is_empty()) {
            true => flag,
            false => flag.env(variable),
        }
    })
}

/// The file's values become the defaults, which gives them the lowest precedence.
pub fn with_file(command: Command) -> Result<Command, Error> {
    let matches = command.clone().ignore_errors(true).try_get_matches().ok();
    let serve = matches.as_ref().and_then(|matches| matches.subcommand_matches("serve"));
    let Some(path) = serve.and_then(|serve| serve.get_one::<PathBuf>("config")) else {
        return Ok(command);
    };
    let flags: Vec<_> =
        command.find_subcommand("serve").into_iter().flat_map(Command::get_arguments).collect();
    let values =
        read(path, &flags).map_err(|reason| Error::new(format!("{}: {reason}", path.display())))?;
    Ok(command.mut_subcommand("serve", |serve| {
        values
            .into_iter()
            .fold(serve, |serve, (id, value)| serve.mut_arg(id, |flag| flag.default_value(value)))
    }))
}

fn read(path: &Path, flags: &[&Arg]) -> Result<Vec<(String, String)>, String> {
    let bytes = std::fs::read(path).map_err(|error| error.to_string())?;
    let text = encoding::decode_document(&bytes)?.replace("\r\n", "\n").replace('\r', "\n");
    // The library's own message quotes the line, which may hold a secret.
    let table: toml::Table = text.parse().map_err(|error: toml::de::Error| {
        let before = error.span().and_then(|span| text.get(..span.start)).unwrap_or_default();
        format!("line {}: {}", before.matches('\n').count() + 1, error.message())
    })?;
    let mut values: Vec<(String, String)> = Vec::new();
    for (key, value) in table {
        let id = key.to_ascii_lowercase().replace('-', "_");
        let flag = flags.iter().find(|flag| flag.get_id() == id.as_str() && id != "config");
        let flag = flag.ok_or_else(|| format!("{key:?} is no setting; see regent serve --help"))?;
        let value = match value {
            toml::Value::String(text) => text,
            toml::Value::Integer(_) | toml::Value::Float(_) | toml::Value::Boolean(_) => {
                value.to_string()
            }
            _ => return Err(format!("{key} takes a single value")),
        };
        if values.iter().any(|(earlier, _)| *earlier == id) {
            return Err(format!("{key} is set twice"));
        }
        let name = flag.get_long().unwrap_or_default();
        crate::Settings::from_flags([format!("--{name}={value}")])
            .map_err(|error| format!("{key}: {error}"))?;
        values.push((id, value));
    }
    Ok(values)
}
