//! A connection to Postgres, with the settings that Regent relies on.

use futures_util::{FutureExt, future::select_ok};
use sqlx::{
    Arguments, AssertSqlSafe, ConnectOptions, Connection, PgConnection, Row, TypeInfo, ValueRef,
    postgres::{PgArguments, PgConnectOptions, PgDatabaseError, PgRow, PgSeverity, PgSslMode},
};

use super::value::{Cells, Value};
use crate::store::Error;

/// A node that is frozen or cut off must not keep its locks. Every statement is written for an
/// index, and is planned once, perhaps while its table is still empty.
const SETTINGS: &str = "SET lock_timeout = '5s'; SET idle_in_transaction_session_timeout = '3s';
    SET tcp_user_timeout = '3s'; SET tcp_keepalives_idle = 10; SET statement_timeout = 0;
    SET default_transaction_isolation = 'read committed';
    SELECT set_config('synchronous_commit', replace(current_setting('synchronous_commit'), 'off', 'on'), false);
    SET plan_cache_mode = force_generic_plan; SET jit = off; SET max_parallel_workers_per_gather = 0;
    SET enable_seqscan = off; SET enable_bitmapscan = off; SET enable_hashjoin = off; SET enable_mergejoin = off";
/// A standby has none.
const TIMELINE: &str = "CASE WHEN NOT pg_is_in_recovery()
    THEN left(pg_walfile_name(pg_current_wal_lsn()), 8) END";

pub struct Session {
    link: PgConnection,
    pub identity: SessionId,
}

#[derive(Clone)]
pub struct SessionId {
    /// That of the server, which a promotion changes.
    pub timeline: String,
    /// An advisory lock that the session holds for as long as it lasts.
    pub lock: [u32; 2],
}

/// Tries all hosts at once, so that one which is gone delays no other.
pub async fn connect(hosts: &[PgConnectOptions]) -> Result<Session, Error> {
    Ok(select_ok(hosts.iter().map(|host| primary(host).boxed())).await?.0)
}

async fn primary(options: &PgConnectOptions) -> Result<Session, Error> {
    let lock @ [high, low] = [(); 2].map(|()| rand::random::<u32>() >> 1);
    let identity = SessionId { timeline: String::new(), lock };
    let mut session = Session { link: open(options).await?, identity };
    let script = format!("{SETTINGS}; SELECT {TIMELINE}, pg_advisory_lock({high}, {low})");
    session.identity.timeline =
        session.script(&script).await?.pop().map(|mut row| row.text()).unwrap_or_default();
    match session.identity.timeline.is_empty() {
        true => Err(Error::unavailable("it is a standby")),
        false => Ok(session),
    }
}

/// With `sslmode=prefer`, libpq goes without TLS if it fails with it, and so does this.
async fn open(options: &PgConnectOptions) -> Result<PgConnection, Error> {
    let opened = options.connect().await;
    if opened.is_err()
        && matches!(options.get_ssl_mode(), PgSslMode::Prefer)
        && let Ok(link) = options.clone().ssl_mode(PgSslMode::Disable).connect().await
    {
        return Ok(link);
    }
    opened.map_err(Error::unavailable)
}

/// Refuses a pooler that does not give a client one server process of its own. It sets nothing,
/// since other clients of such a pooler would get the settings.
pub async fn refuse_transaction_pooling(hosts: &[PgConnectOptions]) -> Result<(), Error> {
    let probe = async |options| {
        let mut links = [open(options).await?, open(options).await?];
        let mut seen = Vec::new();
        for client in [0, 0, 1, 1, 0, 1] {
            let Some(link) = links.get_mut(client) else { continue };
            let rows = sqlx::raw_sql("SELECT pg_backend_pid()::TEXT").fetch_all(link).await?;
            seen.push((client, rows.first().map(|row| cells(row).text())));
        }
        for link in links {
            link.close().await.ok();
        }
        let agree = |(a, of_a): &(_, _), (b, of_b): &(_, _)| (a == b) == (of_a == of_b);
        Ok::<_, Error>(seen.iter().all(|one| seen.iter().all(|other| agree(one, other))))
    };
    match select_ok(hosts.iter().map(|host| Box::pin(probe(host)))).await?.0 {
        true => Ok(()),
        false => Err(Error::unavailable(
            "a pooler shares its connections between clients; connect to Postgres itself, \
             or set PgBouncer's pool_mode to session for this database",
        )),
    }
}

impl Session {
    pub async fn query(
        &mut self,
        sql: &str,
        arguments: PgArguments,
    ) -> Result<Vec<Cells>, sqlx::Error> {
        let rows =
            sqlx::query_with(AssertSqlSafe(sql), arguments).fetch_all(&mut self.link).await?;
        Ok(rows.iter().map(cells).collect())
    }

    /// Several statements, without parameters.
    pub async fn script(&mut self, sql: &str) -> Result<Vec<Cells>, sqlx::Error> {
        let rows = sqlx::raw_sql(AssertSqlSafe(sql)).fetch_all(&mut self.link).await?;
        Ok(rows.iter().map(cells).collect())
    }

    pub async fn close(self) {
        self.link.close().await.ok();
    }
}

pub fn arguments(values: &[Value]) -> Result<PgArguments, Error> {
    let mut arguments = PgArguments::default();
    let added = values.iter().try_for_each(|value| match value {
        Value::Null => arguments.add(None::<&str>),
        Value::Integer(number) => arguments.add(number),
        Value::Text(text) => arguments.add(text.as_str()),
        Value::Bytes(bytes) => arguments.add(bytes),
        Value::Integers(list) => arguments.add(list),
        Value::Texts(list) => arguments.add(list),
    });
    added.map(|()| arguments).map_err(Error::refused)
}

fn cells(row: &PgRow) -> Cells {
    let cell = |index| {
        let raw = row.try_get_raw(index).ok().filter(|raw| !raw.is_null())?;
        match raw.type_info().name() {
            "INT8" => row.try_get_unchecked(index).ok().map(Value::Integer),
            "BYTEA" => row.try_get_unchecked(index).ok().map(Value::Bytes),
            _ => raw.as_str().ok().map(Value::from),
        }
    };
    Cells(
        Vec::from_iter((0..row.len()).map(|index| cell(index).unwrap_or(Value::Null))).into_iter(),
    )
}

/// Whether the server has said that the statement failed. If not, it may have been committed.
pub fn is_certain(error: &sqlx::Error) -> bool {
    let refusal = error.as_database_error().and_then(|error| error.try_downcast_ref());
    refusal.is_some_and(|refusal: &PgDatabaseError| refusal.severity() == PgSeverity::Error)
}

impl From<sqlx::Error> for Error {
    fn from(error: sqlx::Error) -> Self {
        let Some(refusal) = error.as_database_error() else { return Self::unavailable(error) };
        let code = refusal.code().unwrap_or_default();
        // The classes of appendix A of Postgres's manual.
        match code.get(..2) {
            // Another node has written the subscriber for the first time.
            Some("23") if refusal.constraint() == Some("versions_pkey") => Self::Stale,
            Some("21" | "22" | "23" | "54") => Self::refused(refusal.message()),
            Some("40") => Self::Stale,
            _ if matches!(&*code, "XX001" | "XX002") => Self::Damaged(refusal.message().into()),
            _ => Self::unavailable(error),
        }
    }
}
