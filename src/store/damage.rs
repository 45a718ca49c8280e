//! What this node has found unreadable, until it is mended.

use std::collections::BTreeMap;

use parking_lot::Mutex;
use serde::Serialize;
use utoipa::ToSchema;

use super::{Error, sql::records::Loaded};
use crate::model::{
    catalog::{Catalog, document::Kind},
    text::Id,
};

/// Further ones are logged each time that they are met.
pub const MAX_FINDINGS: usize = 10_000;
const SUBSCRIBER: &str = "subscriber";

/// Something in the database that cannot be read.
#[derive(Clone, Debug, Serialize, ToSchema)]
pub struct Finding {
    /// Such as `subscriber`, `service_profile`, `delivery` or `call_record`.
    pub kind: &'static str,
    pub id: String,
    pub reason: String,
}

impl Finding {
    pub fn new(kind: &'static str, id: impl ToString, reason: impl ToString) -> Self {
        Self { kind, id: id.to_string(), reason: reason.to_string() }
    }

    pub fn of_subscriber(id: &Id, reason: impl ToString) -> Self {
        Self::new(SUBSCRIBER, id, reason)
    }

    pub fn of_catalog(catalog: &Catalog) -> impl Iterator<Item = Self> {
        let all = catalog.unreadable.iter();
        all.map(|((kind, id), reason)| Self::new(kind.map_or("token", Kind::name), id, reason))
    }

    pub fn into_error(self) -> Error {
        Error::Damaged(format!("{self}; replace or delete it"))
    }

    fn log(&self) {
        tracing::error!(
            kind = self.kind,
            id = self.id,
            reason = self.reason,
            "stored data is damaged"
        );
    }
}

impl std::fmt::Display for Finding {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "{} {} is damaged: {}", self.kind.replace('_', " "), self.id, self.reason)
    }
}

/// The catalog keeps its own.
#[derive(Default)]
pub struct Damage(Mutex<BTreeMap<(&'static str, String), String>>);

impl Damage {
    /// It is logged when it is first found.
    pub fn note(&self, finding: &Finding) {
        let (mut all, key) = (self.0.lock(), (finding.kind, finding.id.clone()));
        if !all.contains_key(&key) {
            finding.log();
            if all.len() < MAX_FINDINGS {
                all.insert(key, finding.reason.clone());
            }
        }
    }

    pub fn note_loaded(&self, id: &Id, loaded: &Loaded) -> Option<Finding> {
        loaded
            .damage()
            .map(|reason| Finding::of_subscriber(id, reason))
            .inspect(|finding| self.note(finding))
    }

    pub fn note_delivery(&self, subscriber: &str, reason: &str) {
        self.note(&Finding::new(
            "delivery",
            subscriber,
            format!("it cannot be read, and is dropped: {reason}"),
        ));
    }

    pub fn log_shared(&self, catalog: &Catalog) {
        Finding::of_catalog(catalog).for_each(|finding| finding.log());
    }

    pub fn has(&self, id: &Id) -> bool {
        let all = self.0.lock();
        !all.is_empty() && all.contains_key(&(SUBSCRIBER, id.to_string()))
    }

    pub fn mended(&self, id: &Id) {
        self.0.lock().remove(&(SUBSCRIBER, id.to_string()));
    }

    pub fn clear(&self) {
        self.0.lock().clear();
    }

    pub fn list(&self) -> Vec<Finding> {
        self.0.lock().iter().map(|((kind, id), reason)| Finding::new(kind, id, reason)).collect()
    }
}
