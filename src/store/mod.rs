//! All SQL, the cache and the change log. [`Store::open`] makes the parts, and each user is given
//! those that it needs.

mod backup;
mod cache;
mod calls;
mod change_log;
mod cluster;
mod commit;
mod directory;
mod error;
mod health;
mod lookup;
mod opening;
mod outbox;
mod proposal;
mod provisioning;
mod review;
mod sql;
mod subscribers;
mod vault;

pub use self::{
    backup::{file::Restore, snapshot::Backups},
    calls::{CallRecords, StoredCall, StoredCalls},
    change_log::ChangeLog,
    directory::{census::Census, listing::Directory},
    error::Error,
    health::Health,
    lookup::Found,
    opening::{Setup, Store},
    outbox::lanes::Lane,
    provisioning::{
        apply::Provisioning,
        import::ImportOutcome,
        request::{Precondition, Provision},
    },
    sql::location::Location,
    subscribers::{Committed, Subscribers},
    vault::Vault,
};
