//! A batch on Postgres, as one statement. So it takes one round trip, and a node that freezes
//! holds no lock.

use sqlx::{Arguments, error::BoxDynError, postgres::PgArguments};

use super::batch::{Batch, Conflict, Verdict};
use crate::store::{
    Error,
    sql::{
        connection::Connection,
        edits::{Action, Operation},
        tables::{Table, Type},
        value::{Cells, Row, Value},
    },
};

/// The migration that makes the function explains it.
const CHECK: &str =
    "WITH conflicts AS MATERIALIZED (SELECT * FROM find_conflicts($1, $2, $3, $4, $5, $6, $7))";
const UNLESS_CONFLICTS: &str = "NOT EXISTS (SELECT FROM conflicts)";

pub async fn store(db: &mut Connection, batch: &Batch) -> Result<Verdict, Error> {
    let (sql, arguments) = statement(batch).map_err(Error::refused)?;
    let found = db.on_postgres(&sql, Some(arguments)).await?;
    Ok(match found.is_empty() {
        true => Verdict::Stored(None),
        false => Verdict::Conflicts(
            found.into_iter().filter_map(|cells| conflict(batch, cells)).collect(),
        ),
    })
}

fn conflict(batch: &Batch, mut cells: Cells) -> Option<Conflict> {
    let (kind, place, stored) =
        (cells.text(), usize::try_from(cells.integer()).ok()?, cells.integer());
    Some(match kind.as_str() {
        "catalog" => Conflict::Catalog(stored),
        "subscriber" => Conflict::Subscriber(batch.subscribers.get(place)?.id.clone()),
        _ => Conflict::Lane { lane: batch.lanes.get(place)?.0, owner: stored },
    })
}

/// Each column of each table is one array, so the text depends only on which tables are written.
fn statement(batch: &Batch) -> Result<(String, PgArguments), BoxDynError> {
    let (mut sql, mut arguments) = (CHECK.to_owned(), expectations(batch)?);
    let mut statements = batch.statements();
    if !batch.log.is_empty() {
        statements.insert(
            Operation(Action::Insert, Table::ChangeLog),
            batch.log.iter().map(|(_, row)| row).collect(),
        );
    }
    for (&operation, rows) in &statements {
        let mut arrays = Vec::new();
        for (place, (_, of)) in operation.columns().iter().enumerate() {
            add_column(&mut arguments, rows, place, *of)?;
            arrays.push(format!("${}", arguments.len()));
        }
        let deletions =
            [Action::Clear, Action::Delete].map(|action| Operation(action, operation.1));
        let deletions = deletions.into_iter().filter(|deletion| statements.contains_key(deletion));
        sql += &format!(
            ", {} AS ({})",
            name(operation),
            part(operation, &arrays.join(", "), deletions)
        );
    }
    Ok((sql + " SELECT * FROM conflicts", arguments))
}

fn expectations(batch: &Batch) -> Result<PgArguments, BoxDynError> {
    let (mut arguments, subscribers) = (PgArguments::default(), || batch.subscribers.iter());
    arguments.add(batch.catalog_version.unwrap_or(-1))?;
    arguments.add(batch.changes_catalog)?;
    arguments.add(Vec::from_iter(subscribers().map(|expected| Some(expected.id.as_str()))))?;
    arguments.add(Vec::from_iter(subscribers().map(|expected| Some(expected.version))))?;
    arguments.add(Vec::from_iter(subscribers().map(|expected| expected.is_written)))?;
    arguments.add(Vec::from_iter(batch.lanes.iter().map(|(lane, _)| Some(*lane))))?;
    arguments.add(Vec::from_iter(batch.lanes.iter().map(|(_, owner)| Some(*owner))))?;
    Ok(arguments)
}

fn add_column(
    arguments: &mut PgArguments,
    rows: &[&Row],
    place: usize,
    of: Type,
) -> Result<(), BoxDynError> {
    macro_rules! column {
        ($variant:ident($value:ident) => $given:expr) => {
            arguments.add(Vec::from_iter(rows.iter().map(|row| match row.get(place) {
                Some(Value::$variant($value)) => Some($given),
                _ => None,
            })))
        };
    }
    match of {
        Type::Integer => column!(Integer(number) => *number),
        Type::Text => column!(Text(text) => text.as_str()),
        Type::Bytes => column!(Bytes(bytes) => bytes.as_slice()),
    }
}

fn name(Operation(action, table): Operation) -> String {
    format!("{action:?}_{}", table.name())
}

fn part(operation: Operation, arrays: &str, deletions: impl Iterator<Item = Operation>) -> String {
    let (table, columns) = (operation.1.name(), operation.column_names());
    let list = columns.join(", ");
    let chosen = match (operation.0, columns.len()) {
        (Action::Insert | Action::Upsert, _) => {
            // Counting a deletion's rows makes it run first.
            let after = deletions
                .map(|deletion| format!(" AND (SELECT count(*) FROM {}) >= 0", name(deletion)));
            let (after, on_conflict) = (after.collect::<String>(), operation.on_conflict());
            return format!(
                "INSERT INTO {table} ({list}) SELECT * FROM unnest({arrays}) WHERE {UNLESS_CONFLICTS}{after}{on_conflict}"
            );
        }
        (_, 1) => format!("{list} = ANY({arrays})"),
        // A join could be planned to scan the table, which may have been empty then.
        _ => {
            let same = Vec::from_iter(
                columns.iter().map(|column| format!("stored.{column} = given.{column}")),
            );
            format!(
                "ctid = ANY(ARRAY(SELECT (SELECT ctid FROM {table} AS stored WHERE {}) FROM unnest({arrays}) AS given ({list})))",
                same.join(" AND ")
            )
        }
    };
    format!("DELETE FROM {table} WHERE {chosen} AND {UNLESS_CONFLICTS} RETURNING 1")
}
