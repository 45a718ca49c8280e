//! Where the database is.

use std::{fs::File, path::PathBuf, str::FromStr};

use sqlx::{
    ConnectOptions,
    postgres::{PgConnectOptions, PgSslMode},
};

use crate::store::Error;

/// A commit's statement depends on the tables that it writes, so there are many.
const PREPARED_STATEMENTS: usize = 256;

#[derive(Clone)]
pub enum Location {
    Sqlite(PathBuf),
    /// A primary and its standbys, in any order.
    Postgres(Vec<PgConnectOptions>),
}

impl Location {
    /// The error never quotes the URL, which may hold a password.
    pub fn parse(url: &str) -> Result<Self, String> {
        match url.split_once(':') {
            Some(("postgres" | "postgresql", _)) => (for_each_host(url).iter())
                .map(|url| postgres_options(url))
                .collect::<Result<_, _>>()
                .map(Self::Postgres),
            Some(("sqlite", path)) if path.contains(":memory:") || path.contains('?') => {
                Err("SQLite needs the path of a file, with no options".into())
            }
            Some(("sqlite", path)) => {
                Ok(Self::Sqlite(path.strip_prefix("//").unwrap_or(path).into()))
            }
            _ => Err("the database is given as postgres://user@host/name or sqlite:PATH".into()),
        }
    }

    /// The parameters of a URL that are about TLS, and have no effect.
    pub fn ignored_parameters(url: &str) -> impl Iterator<Item = &str> {
        let known = ["sslmode", "sslrootcert", "sslcert", "sslkey", "sslca"];
        parameters(url).filter(move |name| {
            name.starts_with("ssl") && !known.contains(&&*name.replace('-', ""))
        })
    }

    /// Whether other nodes may write to it.
    pub fn is_shared(&self) -> bool {
        matches!(self, Self::Postgres(_))
    }

    /// Keeps a second process off a SQLite file, and makes the file private before SQLite would.
    pub fn lock(&self) -> Result<Option<File>, Error> {
        let Self::Sqlite(path) = self else { return Ok(None) };
        let open = |path: &std::path::Path| {
            let mut options = File::options();
            #[cfg(unix)]
            std::os::unix::fs::OpenOptionsExt::mode(&mut options, 0o600);
            options.create(true).append(true).open(path).map_err(Error::unavailable)
        };
        let lock = open(&path.with_added_extension("lock"))?;
        lock.try_lock().map_err(|_| Error::unavailable("another process is using it"))?;
        open(path)?;
        Ok(Some(lock))
    }
}

fn parameters(url: &str) -> impl Iterator<Item = &str> {
    url.split_once('?')
        .map_or("", |(_, query)| query)
        .split('&')
        .filter_map(|pair| Some(pair.split_once('=')?.0))
}

fn postgres_options(url: &str) -> Result<PgConnectOptions, String> {
    let options = PgConnectOptions::from_str(url).map_err(|_| {
        "the database URL is not of the form postgres://user@host/name, or its sslmode is unknown"
    })?;
    // As libpq does, it checks the server's certificate if it is given an authority.
    let has_authority = parameters(url).any(|name| name == "sslrootcert")
        || std::env::var_os("PGSSLROOTCERT").is_some();
    let mode = match options.get_ssl_mode() {
        PgSslMode::Require if has_authority => PgSslMode::VerifyCa,
        mode => mode,
    };
    // PgBouncer refuses a client that asks for `extra_float_digits`.
    let options = options.ssl_mode(mode).extra_float_digits(None);
    Ok(options.statement_cache_capacity(PREPARED_STATEMENTS).disable_statement_logging())
}

/// libpq's `postgres://user@one:5432,two/name`, as one URL for each host.
fn for_each_host(url: &str) -> Vec<String> {
    let Some((scheme, rest)) = url.split_once("://") else { return vec![url.into()] };
    let (authority, tail) = rest.split_at(rest.find(['/', '?']).unwrap_or(rest.len()));
    let (user, hosts) = authority.split_at(authority.rfind('@').map_or(0, |at| at + 1));
    hosts.split(',').map(|host| format!("{scheme}://{user}{host}{tail}")).collect()
}

impl std::fmt::Display for Location {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        match self {
            Self::Sqlite(path) => path.display().fmt(f),
            Self::Postgres(all) => {
                let name = all.first().and_then(PgConnectOptions::get_database).unwrap_or_default();
                let hosts = all
                    .iter()
                    .map(|options| format!("{}:{}", options.get_host(), options.get_port()));
                write!(f, "postgres://{}/{name}", hosts.collect::<Vec<_>>().join(","))
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_url_can_name_several_hosts_and_is_shown_without_its_password() {
        let location = Location::parse("postgres://u:a,b@one:1,two:2/net?sslmode=disable").unwrap();
        assert_eq!(location.to_string(), "postgres://one:1,two:2/net");
    }
}
