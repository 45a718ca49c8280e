//! One connection to SQLite or Postgres. Statements are written once, in Postgres's spelling.

use std::time::{Duration, Instant};

use futures_util::{FutureExt, future::BoxFuture};
use sqlx::postgres::PgArguments;

use super::{
    location::Location,
    postgres::{self, Session, SessionId},
    sqlite,
    value::{Cells, Row},
};
use crate::{
    model::text::Id,
    runtime::idle::{Busy, spawn_blocking},
    store::Error,
};

pub const CONNECT_TIMEOUT: Duration = Duration::from_secs(5);
/// How long Postgres may take over a statement before it counts as gone.
const STATEMENT_TIMEOUT: Duration = Duration::from_secs(10);
const PATIENT_TIMEOUT: Duration = Duration::from_secs(3600);
/// After a timeout, those who queued for the connection fail at once instead of waiting in turn.
const RESPITE: Duration = Duration::from_millis(500);

/// Connects when it is first used, and again after a failure.
pub struct Connection {
    location: Location,
    link: Option<Link>,
    in_transaction: bool,
    /// Until the transaction ends.
    pub is_patient: bool,
    timed_out: Option<Instant>,
    /// The session that broke off during the latest statement, which may have been committed.
    pub lost: Option<SessionId>,
}

enum Link {
    Sqlite(rusqlite::Connection),
    Postgres(Box<Session>),
}

type Rows = Result<Vec<Cells>, Error>;
pub type SqliteWork<T> = Box<dyn FnOnce(&rusqlite::Connection) -> Result<T, Error> + Send>;

/// By real time, which is the database's, whatever tokio's clock is made to do.
pub async fn within<T>(limit: Duration, work: impl Future<Output = T>) -> Option<T> {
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
        let (link, timed_out, lost) = Default::default();
        Self { location, link, in_transaction: false, is_patient: false, timed_out, lost }
    }

    /// Whether it leads to Postgres, which other nodes may use too.
    pub fn is_shared(&self) -> bool {
        self.location.is_shared()
    }

    pub fn is_open(&self) -> bool {
        self.link.is_some()
    }

    pub fn is_in_transaction(&self) -> bool {
        self.in_transaction
    }

    /// That of the server, which a promotion changes. SQLite has none.
    pub async fn timeline(&mut self) -> Result<&str, Error> {
        let link = self.take_link().await?;
        Ok(match self.link.insert(link) {
            Link::Sqlite(_) => "",
            Link::Postgres(session) => &session.identity.timeline,
        })
    }

    /// Outside a transaction, a connection that died while it was idle is replaced at once. So the
    /// statement may run twice.
    pub fn query<'a>(&'a mut self, sql: &'a str, values: Row) -> BoxFuture<'a, Rows> {
        Box::pin(async move {
            if !self.is_shared() {
                let sql = sql.to_owned();
                return self
                    .on_sqlite(Box::new(move |link| sqlite::query(link, &sql, &values)))
                    .await;
            }
            let may_retry = self.is_open() && !self.in_transaction;
            match self.on_postgres(sql, Some(postgres::arguments(&values)?)).await {
                Err(_) if may_retry && self.lost.is_some() => {
                    self.on_postgres(sql, Some(postgres::arguments(&values)?)).await
                }
                outcome => outcome,
            }
        })
    }

    /// The first column of the first row, if there is one.
    pub async fn integer(&mut self, sql: &str, values: Row) -> Result<Option<i64>, Error> {
        Ok(self.query(sql, values).await?.first_mut().map(Cells::integer))
    }

    pub async fn texts(&mut self, sql: &str, values: Row) -> Result<Vec<String>, Error> {
        Ok(self.query(sql, values).await?.iter_mut().map(Cells::text).collect())
    }

    pub async fn ids(&mut self, sql: &str, values: Row) -> Result<Vec<Id>, Error> {
        Ok(self.query(sql, values).await?.iter_mut().filter_map(Cells::id).collect())
    }

    /// Several statements, without parameters.
    pub async fn script(&mut self, sql: &'static str) -> Result<(), Error> {
        match self.is_shared() {
            true => self.on_postgres(sql, None).await.map(drop),
            false => {
                let work = |link: &rusqlite::Connection| {
                    Ok(link.execute_batch(sql).map(|()| Vec::new())?)
                };
                self.on_sqlite::<Vec<Cells>>(Box::new(work)).await.map(drop)
            }
        }
    }

    pub async fn begin(&mut self) -> Result<(), Error> {
        self.query(if self.is_shared() { "BEGIN" } else { "BEGIN IMMEDIATE" }, Row::new()).await?;
        self.in_transaction = true;
        Ok(())
    }

    /// Begins a transaction whose reads all see one state. It ends with the connection.
    pub async fn begin_snapshot(&mut self) -> Result<(), Error> {
        let shared = "BEGIN ISOLATION LEVEL REPEATABLE READ, READ ONLY";
        self.script(if self.is_shared() { shared } else { "BEGIN" }).await?;
        self.in_transaction = true;
        self.be_patient().await
    }

    /// Lets this transaction take as long as a whole network needs.
    pub async fn be_patient(&mut self) -> Result<(), Error> {
        self.is_patient = true;
        if self.is_shared() {
            self.script("SET LOCAL idle_in_transaction_session_timeout = '60s'; SET LOCAL tcp_user_timeout = '60s'")
                .await?;
        }
        Ok(())
    }

    pub async fn commit(&mut self) -> Result<(), Error> {
        self.query("COMMIT", Row::new()).await?;
        (self.in_transaction, self.is_patient) = (false, false);
        Ok(())
    }

    pub async fn rollback(&mut self) {
        if self.in_transaction && (!self.is_open() || self.script("ROLLBACK").await.is_err()) {
            self.link = None;
        }
        (self.in_transaction, self.is_patient) = (false, false);
    }

    pub async fn close(&mut self) {
        let _busy = Busy::begin();
        (self.in_transaction, self.is_patient) = (false, false);
        match self.link.take() {
            Some(Link::Sqlite(link)) => drop(spawn_blocking(|| drop(link)).await),
            Some(Link::Postgres(session)) => session.close().await,
            None => {}
        }
    }

    /// Any amount of work on SQLite, with one change of threads.
    pub async fn on_sqlite<T: Send + 'static>(&mut self, work: SqliteWork<T>) -> Result<T, Error> {
        let Link::Sqlite(link) = self.take_link().await? else { return Err(misdirected()) };
        let (outcome, link) =
            spawn_blocking(move || (work(&link), link)).await.map_err(Error::unavailable)?;
        self.link = Some(Link::Sqlite(link));
        outcome
    }

    /// One round trip, once the statement has been prepared. Without arguments it is a script.
    pub fn on_postgres<'a>(
        &'a mut self,
        sql: &'a str,
        arguments: Option<PgArguments>,
    ) -> BoxFuture<'a, Rows> {
        Box::pin(async move {
            self.lost = None;
            let Link::Postgres(mut session) = self.take_link().await? else {
                return Err(misdirected());
            };
            let _busy = Busy::begin();
            let limit = if self.is_patient { PATIENT_TIMEOUT } else { STATEMENT_TIMEOUT };
            let statement = match arguments {
                Some(arguments) => session.query(sql, arguments).boxed(),
                None => session.script(sql).boxed(),
            };
            let outcome = within(limit, statement).await;
            self.timed_out = outcome.is_none().then(Instant::now);
            if !outcome
                .as_ref()
                .is_some_and(|done| done.as_ref().err().is_none_or(postgres::is_certain))
            {
                self.lost = Some(session.identity.clone());
            }
            let outcome = outcome.map_or_else(|| Err(silent()), |done| done.map_err(Error::from));
            // The primary may be another host by now.
            if self.lost.is_none() && !matches!(outcome, Err(Error::Unavailable(_))) {
                self.link = Some(Link::Postgres(session));
            }
            outcome
        })
    }

    /// Whoever is cancelled while it has the link closes it, and so leaves no statement half done.
    fn take_link(&mut self) -> BoxFuture<'_, Result<Link, Error>> {
        Box::pin(async move {
            match (self.link.take(), &self.location) {
                (Some(link), _) => Ok(link),
                // On a new connection the rest of the transaction would commit statement by statement.
                _ if self.in_transaction => Err(Error::unavailable("the connection was lost")),
                _ if self.timed_out.is_some_and(|at| at.elapsed() < RESPITE) => Err(silent()),
                (_, Location::Sqlite(path)) => {
                    let path = path.clone();
                    let link = spawn_blocking(move || sqlite::connect(&path)).await;
                    link.map_err(Error::unavailable)?.map(Link::Sqlite)
                }
                (_, Location::Postgres(hosts)) => {
                    let _busy = Busy::begin();
                    let connected = within(CONNECT_TIMEOUT, postgres::connect(hosts)).await;
                    self.timed_out = connected.is_none().then(Instant::now);
                    Ok(Link::Postgres(Box::new(connected.ok_or_else(silent)??)))
                }
            }
        })
    }
}

pub fn silent() -> Error {
    Error::unavailable("it does not answer")
}

fn misdirected() -> Error {
    Error::unavailable("the statement is for another kind of database")
}
