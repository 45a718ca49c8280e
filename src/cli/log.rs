//! The log, on standard error.

use std::io::{IsTerminal, stderr};

use tracing_subscriber::EnvFilter;

use crate::{Error, node::settings::LogFormat};

/// Without a format, for a command that is no node, only errors are logged.
pub fn start(format: Option<LogFormat>) -> Result<(), Error> {
    let level = if format.is_some() { "warn,regent=info" } else { "error" };
    let filter = EnvFilter::try_from_env("REGENT_LOG").unwrap_or_else(|_| EnvFilter::new(level));
    // That module logs the parts of a URL or password file that it does not understand.
    let filter = filter.add_directive("sqlx_postgres::options=off".parse().map_err(Error::new)?);
    let log =
        tracing_subscriber::fmt().with_env_filter(filter).with_writer(stderr).with_target(false);
    match format {
        Some(LogFormat::Json) => log.json().flatten_event(true).with_span_list(false).init(),
        _ => log.with_ansi(stderr().is_terminal()).init(),
    }
    Ok(())
}
