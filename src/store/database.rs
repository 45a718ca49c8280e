//! One connection to SQLite or Postgres. This is the only place where the two differ.

use std::{fs::File, path::PathBuf, str::FromStr, sync::Arc, time::Duration};

use sea_query::{PostgresQueryBuilder, SqliteQueryBuilder, Value, Values};
use sea_query_sqlx::{SqlxBinder, SqlxValues};
use sqlx::{
    AssertSqlSafe, ConnectOptions, Connection as _, FromRow, PgConnection, SqlSafeStr,
    SqliteConnection,
    migrate::{MigrateError, Migration, MigrationType, Migrator},
    postgres::{PgConnectOptions, PgRow},
    sqlite::{SqliteConnectOptions, SqliteJournalMode, SqliteRow, SqliteSynchronous},
};

use super::Error;

const CONNECT_TIMEOUT: Duration = Duration::from_secs(5);

/// Description, SQLite text and Postgres text of each migration, oldest first.
const MIGRATIONS: &[(&str, &str, &str)] = &[
    (
        "initial",
        include_str!("../../migrations/sqlite/0001_initial.sql"),
        include_str!("../../migrations/postgres/0001_initial.sql"),
    ),
    (
        "assignments",
        include_str!("../../migrations/sqlite/0002_assignments.sql"),
        include_str!("../../migrations/postgres/0002_assignments.sql"),
    ),
    (
        "tokens",
        include_str!("../../migrations/sqlite/0003_tokens.sql"),
        include_str!("../../migrations/postgres/0003_tokens.sql"),
    ),
];

#[derive(Clone)]
pub enum Location {
    Sqlite(PathBuf),
    Postgres(Box<PgConnectOptions>),
}

impl Location {
    /// The error never quotes the URL, which may hold a password.
    pub fn parse(url: &str) -> Result<Self, String> {
        match url.split_once(':') {
            Some(("postgres" | "postgresql", _)) => PgConnectOptions::from_str(url)
                .map(|options| Self::Postgres(Box::new(options)))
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

    async fn connect(&self) -> Result<Link, Error> {
        match self {
            Self::Sqlite(path) => {
                // WAL with FULL syncs at every commit, which "durable before acknowledged" needs.
                let options = (SqliteConnectOptions::new().filename(path).foreign_keys(true))
                    .journal_mode(SqliteJournalMode::Wal)
                    .synchronous(SqliteSynchronous::Full)
                    .pragma("cache_size", "-16384")
                    // Or a statement of many rows keeps its undo log in a file.
                    .pragma("temp_store", "memory")
                    .pragma("wal_autocheckpoint", "4096");
                Ok(Link::Sqlite(options.disable_statement_logging().connect().await?))
            }
            Self::Postgres(options) => {
                let options = options.clone().disable_statement_logging();
                let connected = tokio::time::timeout(CONNECT_TIMEOUT, options.connect()).await;
                let mut link =
                    connected.map_err(|_| Error::unavailable("it does not answer"))??;
                // Writers of all nodes share one lock, which a frozen one must not keep.
                sqlx::query("SET lock_timeout = '5s'").execute(&mut link).await?;
                sqlx::query("SET idle_in_transaction_session_timeout = '30s'")
                    .execute(&mut link)
                    .await?;
                Ok(Link::Postgres(link))
            }
        }
    }
}

impl std::fmt::Display for Location {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        match self {
            Self::Sqlite(path) => path.display().fmt(f),
            Self::Postgres(options) => {
                let name = options.get_database().unwrap_or_default();
                write!(f, "postgres://{}:{}/{name}", options.get_host(), options.get_port())
            }
        }
    }
}

enum Link {
    Sqlite(SqliteConnection),
    Postgres(PgConnection),
}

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
}

/// Runs one expression on either kind of link, with `$dialect` bound to its query builder.
macro_rules! on_link {
    ($self:ident, |$link:ident, $dialect:pat_param| $run:expr) => {{
        let result = match $self.link().await? {
            Link::Sqlite($link) => {
                let $dialect = SqliteQueryBuilder;
                $run
            }
            Link::Postgres($link) => {
                let $dialect = PostgresQueryBuilder;
                $run
            }
        };
        $self.checked(result)
    }};
}

impl Connection {
    pub fn new(location: Location) -> Self {
        Self { location, link: None, in_transaction: false }
    }

    pub async fn migrate(&mut self) -> Result<(), Error> {
        let postgres = self.location.is_shared();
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
        let migrator = Migrator::with_migrations(migrations.collect());
        let result = match self.link().await? {
            Link::Sqlite(link) => migrator.run_direct(None, link, false).await,
            Link::Postgres(link) => migrator.run_direct(None, link, false).await,
        };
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
        Ok(())
    }

    pub async fn commit(&mut self) -> Result<(), Error> {
        self.command("COMMIT").await?;
        self.in_transaction = false;
        Ok(())
    }

    pub async fn rollback(&mut self) {
        if self.in_transaction && self.command("ROLLBACK").await.is_err() {
            self.link = None;
        }
        self.in_transaction = false;
    }

    pub async fn close(&mut self) {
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
            None => self.location.connect().await?,
        };
        Ok(self.link.insert(link))
    }

    fn checked<T>(&mut self, result: Result<T, sqlx::Error>) -> Result<T, Error> {
        let result = result.map_err(Error::from);
        if matches!(result, Err(Error::Unavailable(_))) {
            self.link = None;
        }
        result
    }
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
