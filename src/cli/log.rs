//! The log, on standard error.

use std::io::{IsTerminal, stderr};

use tracing_subscriber::EnvFilter;

use crate::{Error, node::settings::LogFormat};

/// A `REGENT_LOG` that was written for the release of format 5 names modules as they were there.
const FORMER_MODULES: [(&str, &str); 7] = [
    ("regent::sh", "regent::hss::sh"),
    ("regent::cx", "regent::hss::cx"),
    ("regent::registration", "regent::ims"),
    ("regent::reg_event", "regent::ims::reg_event"),
    ("regent::session", "regent::call"),
    ("regent::observe", "regent::runtime::observe"),
    ("regent::shedding", "regent::runtime::shedding"),
];

fn with_present_names(filter: &str) -> String {
    let present = |directive: &str| {
        let moved = FORMER_MODULES.iter().find_map(|(former, present)| {
            let rest = directive.strip_prefix(former)?;
            (!rest.starts_with(char::is_alphabetic)).then(|| format!("{present}{rest}"))
        });
        moved.unwrap_or_else(|| directive.into())
    };
    Vec::from_iter(filter.split(',').map(present)).join(",")
}

/// Without a format, for a command that is no node, only errors are logged.
pub fn start(format: Option<LogFormat>) -> Result<(), Error> {
    let level = if format.is_some() { "warn,regent=info" } else { "error" };
    let given = std::env::var("REGENT_LOG").ok().map(|given| with_present_names(&given));
    let filter = given.and_then(|given| EnvFilter::try_new(given).ok());
    let filter = filter.unwrap_or_else(|| EnvFilter::new(level));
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

#[cfg(test)]
mod tests {
    #[test]
    fn a_filter_may_name_a_module_that_has_moved() {
        assert_eq!(
            super::with_present_names(
                "warn,regent::sh::push=debug,regent::shedding,regent::sip=info"
            ),
            "warn,regent::hss::sh::push=debug,regent::runtime::shedding,regent::sip=info"
        );
    }
}
