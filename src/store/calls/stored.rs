//! The calls that are up. What a document says is for the calls to know.

use std::sync::Arc;

use sea_query::{Expr, ExprTrait, OnConflict, Order, Query};

use super::unwritten::Unwritten;
use crate::{
    model::{
        call::{CallRecord, Progress},
        time::Timestamp,
    },
    runtime::clock::Clock,
    store::{
        Error, Vault,
        sql::{
            queries::parse,
            readers::Readers,
            rows::{CALL_RECORDS, CALLS, MOVED_CALLS, row},
        },
    },
};

/// How many overdue calls a node takes at a time.
const OVERDUE: u64 = 256;

pub struct StoredCalls {
    pub(in crate::store) unwritten: Arc<Unwritten>,
    pub(in crate::store) readers: Arc<Readers>,
    /// A document may hold media keys.
    pub(in crate::store) vault: Arc<Vault>,
    pub(in crate::store) clock: Arc<Clock>,
    /// Names this process.
    pub(in crate::store) node: i64,
    pub(in crate::store) is_shared: bool,
}

pub struct StoredCall {
    pub id: String,
    /// `None` if it is damaged.
    pub document: Option<String>,
}

impl StoredCalls {
    /// Whether other nodes may have calls.
    pub fn is_shared(&self) -> bool {
        self.is_shared
    }

    /// `due_at` is when some node must look at it.
    pub fn write(&self, id: String, due_at: Timestamp, document: &str) {
        let row = self
            .vault
            .seal(&id, document.as_bytes())
            .map(|sealed| row![&id, self.node, due_at.0, sealed]);
        if row.map_or(true, |row| self.unwritten.calls.insert(id, Some(row)).is_some()) {
            tracing::error!("a call cannot be stored, and will not outlive this node");
        }
    }

    pub fn remove(&self, id: String) {
        self.unwritten.calls.insert(id, None);
    }

    fn opened(&self, id: String, sealed: &str) -> StoredCall {
        let document =
            self.vault.open(&id, sealed).ok().and_then(|bytes| String::from_utf8(bytes).ok());
        StoredCall { id, document }
    }

    pub async fn all(&self) -> Result<Vec<StoredCall>, Error> {
        let query = Query::select().columns(["id", "document"]).from(CALLS.name).take();
        let rows = self.readers.take().await.fetch::<(String, String)>(&query).await?;
        Ok(rows.into_iter().map(|(id, sealed)| self.opened(id, &sealed)).collect())
    }

    /// Reads a call, and tells the node that had it.
    pub async fn take_over(&self, id: &str) -> Result<Option<StoredCall>, Error> {
        if self.unwritten.calls.0.lock().get(id).is_some_and(|latest| latest.is_none()) {
            return Ok(None);
        }
        let (mut db, is_meant) = (self.readers.take().await, || Expr::col("id").eq(id));
        let call = Query::select()
            .columns(["node", "document"])
            .from(CALLS.name)
            .and_where(is_meant())
            .take();
        let Some((node, sealed)) = db.fetch::<(i64, String)>(&call).await?.pop() else {
            return Ok(None);
        };
        // A node that had not heard of a move may have written the call again after its end.
        let record =
            Query::select().column("document").from(CALL_RECORDS.name).and_where(is_meant()).take();
        if let Some((record,)) = db.fetch::<(String,)>(&record).await?.pop()
            && parse::<CallRecord>(&record)?.state == Progress::Ended
        {
            self.remove(id.into());
            return Ok(None);
        }
        if node != self.node {
            let mut claim = Query::update();
            claim.table(CALLS.name).value("node", self.node).returning_col("id");
            claim.and_where(is_meant()).and_where(Expr::col("node").eq(node));
            if db.fetch::<(String,)>(&claim).await?.is_empty() {
                return Err(Error::unavailable("another node is taking the call over"));
            }
            let mut insert = Query::insert();
            insert.into_table(MOVED_CALLS.name).columns(MOVED_CALLS.columns.iter().copied());
            insert
                .values([node.into(), id.into(), self.clock.now().0.into()])
                .map_err(Error::unavailable)?;
            db.execute(
                insert.on_conflict(OnConflict::columns(["node", "id"]).do_nothing().clone()),
            )
            .await?;
        }
        Ok(Some(self.opened(id.into(), &sealed)))
    }

    /// The calls that other nodes have taken over since it was last asked.
    pub async fn taken_from_here(&self) -> Result<Vec<String>, Error> {
        let mut delete = Query::delete();
        delete
            .from_table(MOVED_CALLS.name)
            .and_where(Expr::col("node").eq(self.node))
            .returning_col("id");
        Ok(self
            .readers
            .take()
            .await
            .fetch::<(String,)>(&delete)
            .await?
            .into_iter()
            .map(|(id,)| id)
            .collect())
    }

    pub async fn due_before(&self, time: Timestamp) -> Result<Vec<String>, Error> {
        let mut query = Query::select();
        query.column("id").from(CALLS.name).and_where(Expr::col("due_at").lt(time.0));
        query.order_by("due_at", Order::Asc).limit(OVERDUE);
        Ok(self
            .readers
            .take()
            .await
            .fetch::<(String,)>(&query)
            .await?
            .into_iter()
            .map(|(id,)| id)
            .collect())
    }
}
