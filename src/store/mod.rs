//! All SQL, the cache and the change log. [`Store::start`] makes the parts, and each user is given
//! those that it needs.

mod backup;
mod cache;
mod calls;
mod cluster;
mod commit;
mod damage;
mod directory;
mod error;
mod health;
mod history;
mod log;
mod lookup;
mod opening;
mod outbox;
mod provisioning;
mod reading;
mod retention;
mod review;
mod rotation;
mod sql;
mod subscribers;
mod vault;

pub use self::{
    backup::{check::CheckReport, restore::Restore, snapshot::Backups},
    calls::{CallRecords, StoredCall, StoredCalls},
    damage::Finding,
    directory::{
        census::Census,
        listing::{Directory, Listing},
        query::Query,
    },
    error::Error,
    health::Health,
    history::reading::HistoryItem,
    log::events::ChangeLog,
    lookup::Found,
    opening::{Database, Setup, Store},
    outbox::lanes::Lane,
    provisioning::{
        apply::Provisioning,
        import::{ImportMode, ImportOutcome, Imported},
        operations::{self, Action, Operation},
        request::{Precondition, Provision},
    },
    rotation::Rotated,
    sql::location::Location,
    subscribers::{Committed, Subscribers},
    vault::Vault,
};
