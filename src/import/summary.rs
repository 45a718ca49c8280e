//! What an import tells its user.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::{fault::Fault, reading::Findings};
use crate::{
    model::catalog::document::{ObjectName, Report, Warning},
    store::ImportOutcome,
};

const MAX_FAULTS: usize = 100;

#[derive(Debug, Default, Serialize, Deserialize, ToSchema)]
#[schema(as = ImportSummary)]
pub struct Summary {
    /// What the file was recognised as.
    pub format: String,
    /// `false` after a dry run, or when invalid entries held everything back.
    pub stored: bool,
    /// These four count subscribers.
    pub created: u64,
    pub updated: u64,
    pub unchanged: u64,
    pub invalid: u64,
    /// The service profiles and filter sets that are new or different.
    pub shared_objects: Vec<ObjectName>,
    /// The first 100 invalid entries.
    pub errors: Vec<Fault>,
    /// For a table: the heading of the column that each field was taken from.
    pub columns: BTreeMap<String, String>,
    pub unused_columns: Vec<String>,
    /// What was assumed or adjusted.
    pub notes: Vec<Remark>,
    pub not_carried_over: Vec<Remark>,
    pub warnings: Vec<Warning>,
    #[serde(skip)]
    faults: BTreeMap<usize, Fault>,
}

#[derive(Debug, Serialize, Deserialize, ToSchema)]
pub struct Remark {
    pub detail: String,
    /// How often it applied.
    pub count: u64,
}

#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct Progress {
    pub stage: Stage,
    pub done: u64,
    pub total: u64,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Stage {
    /// It counts bytes.
    Checking,
    /// It counts subscribers.
    Storing,
}

impl Summary {
    pub(super) fn add_fault(&mut self, number: usize, fault: Fault) {
        self.invalid += 1;
        self.faults.insert(number, fault);
        if self.faults.len() > MAX_FAULTS {
            self.faults.pop_last();
        }
    }

    pub(super) fn add_shared(&mut self, report: Report) {
        self.shared_objects = [report.created, report.updated].concat();
    }

    pub(super) fn finish(&mut self, outcomes: &[Option<ImportOutcome>], findings: Findings) {
        let count =
            |wanted| outcomes.iter().filter(|outcome| **outcome == Some(wanted)).count() as u64;
        [self.created, self.updated, self.unchanged] =
            [ImportOutcome::Created, ImportOutcome::Updated, ImportOutcome::Unchanged].map(count);
        let remarks = |all: BTreeMap<String, u64>| {
            all.into_iter().map(|(detail, count)| Remark { detail, count }).collect()
        };
        (self.notes, self.not_carried_over) = (remarks(findings.notes), remarks(findings.lost));
        (self.format, self.columns) = (findings.format.into(), findings.columns);
        self.unused_columns = findings.unused_columns;
        // The model's path ends in the name of the field that the column gave.
        let located = |mut fault: Fault| {
            let field = fault.column.take().unwrap_or_default();
            fault.column = self.columns.get(field.rsplit('.').next().unwrap_or_default()).cloned();
            if fault.column.is_none() && field.contains('[') {
                fault.detail = format!("{field}: {}", fault.detail);
            }
            fault
        };
        self.errors = std::mem::take(&mut self.faults).into_values().map(located).collect();
    }
}
