//! One connection to SQLite or Postgres, and the statements in which the two differ.

use std::{
    sync::Arc,
    time::{Duration, Instant},
};

use sea_query::{PostgresQueryBuilder, SqliteQueryBuilder, Value, Values};
use sea_query_sqlx::{SqlxBinder, SqlxValues};
use sqlx::{
    AssertSqlSafe, Connection as _, FromRow, SqlSafeStr,
    migrate::{MigrateError, Migration, MigrationType, Migrator},
    postgres::PgRow,
    sqlite::SqliteRow,
};

use super::location::{Link, Location};
use crate::{runtime::idle::Busy, store::Error};

const CONNECT_TIMEOUT: Duration = Duration::from_secs(5);
/// How long Postgres may take over a statement before it counts as gone.
const STATEMENT_TIMEOUT: Duration = Duration::from_secs(10);
const PATIENT_TIMEOUT: Duration = Duration::from_secs(3600);
/// After a timeout, those who queued for the connection fail at once instead of waiting in turn.
const RESPITE: Duration = Duration::from_millis(500);

/// Description, SQLite text and Postgres text of each migration, oldest first.
const MIGRATIONS: &[(&str, &str, &str)] = &[
    (
        "initial",
        include_str!("../../../migrations/sqlite/0001_initial.sql"),
        include_str!("../../../migrations/postgres/0001_initial.sql"),
    ),
    (
        "assignments",
        include_str!("../../../migrations/sqlite/0002_assignments.sql"),
        include_str!("../../../migrations/postgres/0002_assignments.sql"),
    ),
    (
        "tokens",
        include_str!("../../../migrations/sqlite/0003_tokens.sql"),
        include_str!("../../../migrations/postgres/0003_tokens.sql"),
    ),
    (
        "nodes",
        include_str!("../../../migrations/sqlite/0004_nodes.sql"),
        include_str!("../../../migrations/postgres/0004_nodes.sql"),
    ),
    (
        "call records",
        include_str!("../../../migrations/sqlite/0005_call_records.sql"),
        include_str!("../../../migrations/postgres/0005_call_records.sql"),
    ),
    (
        "calls",
        include_str!("../../../migrations/sqlite/0006_calls.sql"),
        include_str!("../../../migrations/postgres/0006_calls.sql"),
    ),
];

pub trait Fetched:
    for<'r> FromRow<'r, SqliteRow> + for<'r> FromRow<'r, PgRow> + Send + Unpin
{
}

impl<T> Fetched for T where
    T: for<'r> FromRow<'r, SqliteRow> + for<'r> FromRow<'r, PgRow> + Send + Unpin
{
}

/// Connects when it is first used, and again after a failure.
pub struct Connection {
    location: Location,
    link: Option<Link>,
    in_transaction: bool,
    /// Until the transaction ends.
    is_patient: bool,
    timed_out: Option<Instant>,
    /// That of the server that it was last connected to.
    pub timeline: String,
}

/// Runs one expression on either kind of link, with `$dialect` bound to its query builder.
macro_rules! on_link {
    ($self:ident, |$link:ident, $dialect:pat_param| $run:expr) => {{
        let _busy = Busy::begin();
        let limit = if $self.is_patient { PATIENT_TIMEOUT } else { STATEMENT_TIMEOUT };
        let result = match $self.link().await? {
            Link::Sqlite($link) => {
                let $dialect = SqliteQueryBuilder;
                Some($run)
            }
            Link::Postgres($link) => {
                let $dialect = PostgresQueryBuilder;
                within(limit, async { $run }).await
            }
        };
        $self.checked(result)
    }};
}

/// By real time, which is the database's, whatever tokio's clock is made to do.
async fn within<T>(limit: Duration, work: impl Future<Output = T>) -> Option<T> {
    let (started, mut work) = (Instant::now(), std::pin::pin!(work));
    while let Some(left) = limit.checked_sub(started.elapsed()) {
        if let Ok(done) = tokio::time::timeout(left, &mut work).await {
            return Some(done);
        }
    }
    None
}

impl Connection {
    pub fn new(location: Location) -> Self {
        let (link, timed_out, timeline) = Default::default();
        Self { location, link, in_transaction: false, is_patient: false, timed_out, timeline }
    }

    /// Nodes that start together take turns, however long the first one needs.
    pub async fn migrate(&mut self) -> Result<(), Error> {
        let (_busy, postgres) = (Busy::begin(), self.location.is_shared());
        let migrations = MIGRATIONS.iter().zip(1..).map(|((name, sqlite, pg), version)| {
            let sql = if postgres { *pg } else { *sqlite };
            Migration::new(
                version,
                (*name).into(),
                MigrationType::Simple,
                sql.into_sql_str(),
                false,
            )
        });
        if postgres {
            self.command("SET lock_timeout = 0").await?;
        }
        let migrator = Migrator::with_migrations(migrations.collect());
        let result = match self.link().await? {
            Link::Sqlite(link) => migrator.run_direct(None, link, false).await,
            Link::Postgres(link) => migrator.run_direct(None, link, false).await,
        };
        self.close().await;
        result.map_err(|error| match error {
            MigrateError::VersionMissing(_) => Error::unavailable("a newer Regent has written it"),
            other => Error::unavailable(other),
        })
    }

    pub async fn execute(&mut self, statement: &(impl SqlxBinder + Sync)) -> Result<(), Error> {
        on_link!(self, |link, dialect| {
            let (sql, values) = statement.build_sqlx(dialect);
            sqlx::query_with(AssertSqlSafe(sql), values).execute(link).await.map(drop)
        })
    }

    pub fn sql(&self, statement: &impl SqlxBinder) -> String {
        match self.location {
            Location::Sqlite(_) => statement.build_sqlx(SqliteQueryBuilder).0,
            Location::Postgres(_) => statement.build_sqlx(PostgresQueryBuilder).0,
        }
    }

    /// Runs what [`Self::sql`] gave, with other values.
    pub async fn execute_sql(&mut self, sql: Arc<str>, values: Vec<Value>) -> Result<(), Error> {
        let values = SqlxValues(Values(values));
        on_link!(self, |link, _| sqlx::query_with(AssertSqlSafe(sql), values)
            .execute(link)
            .await
            .map(drop))
    }

    /// Outside a transaction, a connection that died while it was idle is replaced at once.
    pub async fn fetch<T: Fetched>(
        &mut self,
        statement: &(impl SqlxBinder + Sync),
    ) -> Result<Vec<T>, Error> {
        let may_retry = self.link.is_some() && !self.in_transaction;
        match self.fetch_once(statement).await {
            Err(Error::Unavailable(_)) if may_retry => self.fetch_once(statement).await,
            outcome => outcome,
        }
    }

    async fn fetch_once<T: Fetched>(
        &mut self,
        statement: &(impl SqlxBinder + Sync),
    ) -> Result<Vec<T>, Error> {
        on_link!(self, |link, dialect| {
            let (sql, values) = statement.build_sqlx(dialect);
            sqlx::query_as_with(AssertSqlSafe(sql), values).fetch_all(link).await
        })
    }

    pub async fn begin(&mut self) -> Result<(), Error> {
        self.command("BEGIN").await?;
        self.in_transaction = true;
        Ok(())
    }

    /// Begins a transaction whose reads all see one state. It ends with the connection.
    pub async fn begin_snapshot(&mut self) -> Result<(), Error> {
        self.begin().await?;
        if self.location.is_shared() {
            self.command("SET TRANSACTION ISOLATION LEVEL REPEATABLE READ, READ ONLY").await?;
        }
        self.be_patient().await
    }

    /// Lets this transaction take as long as a whole network needs.
    pub async fn be_patient(&mut self) -> Result<(), Error> {
        self.is_patient = true;
        if self.location.is_shared() {
            self.command("SET LOCAL idle_in_transaction_session_timeout = '60s'").await?;
            self.command("SET LOCAL tcp_user_timeout = '60s'").await?;
        }
        Ok(())
    }

    pub async fn commit(&mut self) -> Result<(), Error> {
        self.command("COMMIT").await?;
        (self.in_transaction, self.is_patient) = (false, false);
        Ok(())
    }

    pub async fn rollback(&mut self) {
        if self.in_transaction && self.command("ROLLBACK").await.is_err() {
            self.link = None;
        }
        (self.in_transaction, self.is_patient) = (false, false);
    }

    pub async fn close(&mut self) {
        let _busy = Busy::begin();
        let closed = match self.link.take() {
            Some(Link::Sqlite(link)) => link.close().await,
            Some(Link::Postgres(link)) => link.close().await,
            None => Ok(()),
        };
        if let Err(error) = closed {
            tracing::debug!(%error, "a database connection did not close cleanly");
        }
    }

    async fn command(&mut self, sql: &'static str) -> Result<(), Error> {
        on_link!(self, |link, _| sqlx::query(sql).execute(link).await.map(drop))
    }

    async fn link(&mut self) -> Result<&mut Link, Error> {
        let link = match self.link.take() {
            Some(link) => link,
            // On a new connection the rest of the transaction would commit statement by statement.
            None if self.in_transaction => {
                return Err(Error::unavailable("the connection was lost"));
            }
            None if self.timed_out.is_some_and(|at| at.elapsed() < RESPITE) => return Err(silent()),
            None => {
                let connected = Box::pin(within(CONNECT_TIMEOUT, self.location.connect())).await;
                self.timed_out = connected.is_none().then(Instant::now);
                let (link, timeline) = connected.ok_or_else(silent)??;
                self.timeline = timeline;
                link
            }
        };
        Ok(self.link.insert(link))
    }

    /// `None` stands for a timeout.
    fn checked<T>(&mut self, result: Option<Result<T, sqlx::Error>>) -> Result<T, Error> {
        self.timed_out = result.is_none().then(Instant::now);
        let result = result.map_or_else(|| Err(silent()), |result| result.map_err(Error::from));
        if matches!(result, Err(Error::Unavailable(_))) {
            self.link = None;
        }
        result
    }
}

fn silent() -> Error {
    Error::unavailable("it does not answer")
}

impl From<sqlx::Error> for Error {
    fn from(error: sqlx::Error) -> Self {
        match error.as_database_error() {
            Some(refusal)
                if refusal.is_unique_violation() || refusal.is_foreign_key_violation() =>
            {
                Self::Constraint(refusal.message().into())
            }
            _ => Self::unavailable(error),
        }
    }
}
