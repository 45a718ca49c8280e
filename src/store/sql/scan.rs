//! Reads a whole table, a page at a time, in the order of its key.

use super::{
    connection::Connection,
    edits::{Action, Operation},
    queries::KEYS_PER_QUERY,
    tables::Table,
    value::Row,
};
use crate::store::Error;

pub struct Scan {
    table: Table,
    /// The key of the last row.
    after: Row,
}

impl Scan {
    pub fn new(table: Table) -> Self {
        Self { table, after: Row::new() }
    }

    /// `None` at the end.
    pub async fn page(&mut self, db: &mut Connection) -> Result<Option<Vec<Row>>, Error> {
        let [columns, key] = [Action::Insert, Action::Delete]
            .map(|action| Operation(action, self.table).column_names().join(", "));
        let marks =
            Vec::from_iter((1..=self.after.len()).map(|number| format!("${number}"))).join(", ");
        let start =
            if marks.is_empty() { String::new() } else { format!("WHERE ({key}) > ({marks})") };
        let sql = format!(
            "SELECT {columns} FROM {} {start} ORDER BY {key} LIMIT {KEYS_PER_QUERY}",
            self.table.name()
        );
        let rows = Vec::from_iter(
            db.query(&sql, self.after.clone())
                .await?
                .into_iter()
                .map(|cells| Row::from_iter(cells.0)),
        );
        let Some(last) = rows.last() else { return Ok(None) };
        self.after = last.iter().take(self.table.definition().key_length).cloned().collect();
        Ok(Some(rows))
    }
}
