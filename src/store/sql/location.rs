//! Where the database is, and how a connection to it is made.

use std::{fs::File, path::PathBuf, str::FromStr};

use futures_util::{FutureExt, future::select_ok};
use sqlx::{
    ConnectOptions, PgConnection, SqliteConnection, postgres::PgConnectOptions,
    sqlite::SqliteConnectOptions,
};

use crate::store::Error;

/// Writers of all nodes share one lock, which one that is frozen or cut off must not keep.
const SESSION: &str = "SET lock_timeout = '5s'; SET idle_in_transaction_session_timeout = '3s';
    SET tcp_user_timeout = '3s'";
/// A standby has none.
const TIMELINE: &str = "SELECT CASE WHEN NOT pg_is_in_recovery()
    THEN left(pg_walfile_name(pg_current_wal_lsn()), 8) END";

pub(in crate::store) const PRAGMAS: [(&str, &str); 6] = [
    // WAL with FULL syncs at every commit, which "durable before acknowledged" needs.
    ("journal_mode", "WAL"),
    ("synchronous", "FULL"),
    ("foreign_keys", "ON"),
    ("cache_size", "-16384"),
    // Or a statement of many rows keeps its undo log in a file.
    ("temp_store", "memory"),
    ("wal_autocheckpoint", "4096"),
];

#[derive(Clone)]
pub enum Location {
    Sqlite(PathBuf),
    /// A primary and its standbys, in any order.
    Postgres(Vec<PgConnectOptions>),
}

pub enum Link {
    Sqlite(SqliteConnection),
    Postgres(PgConnection),
}

impl Location {
    /// The error never quotes the URL, which may hold a password.
    pub fn parse(url: &str) -> Result<Self, String> {
        match url.split_once(':') {
            Some(("postgres" | "postgresql", _)) => (for_each_host(url).iter())
                .map(|url| PgConnectOptions::from_str(url))
                .collect::<Result<_, _>>()
                .map(Self::Postgres)
                .map_err(|_| {
                    "the database URL is not of the form postgres://user@host/name".into()
                }),
            Some(("sqlite", path)) if path.contains(":memory:") || path.contains('?') => {
                Err("SQLite needs the path of a file, with no options".into())
            }
            Some(("sqlite", path)) => {
                Ok(Self::Sqlite(path.strip_prefix("//").unwrap_or(path).into()))
            }
            _ => Err("the database is given as postgres://user@host/name or sqlite:PATH".into()),
        }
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

    /// Also returns the server's timeline, which a promotion changes.
    pub(in crate::store) async fn connect(&self) -> Result<(Link, String), Error> {
        match self {
            Self::Sqlite(path) => {
                let options = SqliteConnectOptions::new().filename(path);
                let options = PRAGMAS
                    .into_iter()
                    .fold(options, |options, (name, value)| options.pragma(name, value));
                let link = options.disable_statement_logging().connect().await?;
                Ok((Link::Sqlite(link), String::new()))
            }
            // All at once, so that a host which is gone delays no other.
            Self::Postgres(hosts) => {
                Ok(select_ok(hosts.iter().map(|host| primary(host).boxed())).await?.0)
            }
        }
    }
}

async fn primary(options: &PgConnectOptions) -> Result<(Link, String), Error> {
    let mut link = options.clone().disable_statement_logging().connect().await?;
    sqlx::raw_sql(SESSION).execute(&mut link).await?;
    let timeline: Option<String> = sqlx::query_scalar(TIMELINE).fetch_one(&mut link).await?;
    Ok((Link::Postgres(link), timeline.ok_or_else(|| Error::unavailable("it is a standby"))?))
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
