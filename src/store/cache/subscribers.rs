//! Parsed subscribers, so that hot reads need no SQL. The change log keeps it true.

use std::{hash::BuildHasher, sync::Arc};

use foldhash::fast::RandomState;
use parking_lot::Mutex;
use tokio::sync::{Notify, watch};

use super::records::Records;
use crate::{
    model::{
        catalog::Catalog,
        identity::{
            Identity,
            claim::{Claim, ClaimKind},
        },
        record::Record,
        text::Id,
    },
    runtime::cache,
    store::proposal::Proposal,
};

const STRIPES: usize = 4096;

pub struct Cache {
    records: Records,
    /// Only hints: each is checked against the record that it leads to.
    owners: quick_cache::sync::Cache<Claim, Id, quick_cache::UnitWeighter, RandomState>,
    /// Public identities that nobody had, with the position at which that was so. A number with
    /// `user=phone` is first looked up as a SIP URI, and that must not cost a query each time.
    absent: cache::Cache<Claim, i64>,
    /// The wildcard that covered each of those, with the position at which that was so.
    wildcards: cache::Cache<Box<str>, (Option<Identity>, i64)>,
    compiled: cache::Cache<String, Option<Identity>>,
    catalog: watch::Sender<Arc<Catalog>>,
    log: Mutex<Log>,
    advanced: Notify,
    hasher: RandomState,
}

/// How far the cache has followed the change log. Subscribers share stripes, which bounds the
/// memory; a collision costs only a second attempt.
struct Log {
    position: i64,
    stripes: Vec<Stripe>,
    /// The latest change by another node that can concern every subscriber.
    foreign_to_all: i64,
    /// The latest change that can have added an identity.
    provisioned: i64,
}

#[derive(Clone, Copy, Default)]
struct Stripe {
    latest: i64,
    latest_foreign: i64,
}

impl Cache {
    pub fn new(bytes: u64, catalog: Catalog, position: i64) -> Self {
        let stripes = vec![Stripe::default(); STRIPES];
        Self {
            records: Records::new(bytes),
            owners: quick_cache::sync::Cache::with(
                usize::try_from(bytes >> 12).unwrap_or(usize::MAX),
                bytes / 512,
                Default::default(),
                Default::default(),
                Default::default(),
            ),
            absent: cache::Cache::new(bytes / 2048),
            wildcards: cache::Cache::new(bytes / 16_384),
            compiled: cache::Cache::new(bytes / 16_384),
            catalog: watch::Sender::new(Arc::new(catalog)),
            log: Mutex::new(Log { position, stripes, foreign_to_all: 0, provisioned: 0 }),
            advanced: Notify::new(),
            hasher: RandomState::default(),
        }
    }

    /// Whatever is read after this call is at least as new as the position it returns.
    pub fn position(&self) -> i64 {
        self.log.lock().position
    }

    /// Completes when the log has gone beyond a position.
    pub async fn passed(&self, position: i64) {
        loop {
            let advanced = self.advanced.notified();
            if self.position() > position {
                return;
            }
            advanced.await;
        }
    }

    pub fn catalog(&self) -> Arc<Catalog> {
        self.catalog.borrow().clone()
    }

    pub fn catalogs(&self) -> watch::Receiver<Arc<Catalog>> {
        self.catalog.subscribe()
    }

    pub fn record(&self, id: &Id) -> Option<Arc<Record>> {
        self.records.get(id)
    }

    pub fn owner(&self, claim: &Claim) -> Option<Id> {
        self.owners.get(claim)
    }

    pub fn hint(&self, claim: Claim, owner: Id) {
        self.owners.insert(claim, owner);
    }

    pub fn is_absent(&self, claim: &Claim) -> bool {
        self.absent.get(claim).is_some_and(|basis| self.log.lock().provisioned <= basis)
    }

    pub fn note_absent(&self, claim: &Claim, basis: i64) {
        if claim.kind == ClaimKind::Public {
            self.absent.insert(claim.clone(), basis);
        }
    }

    pub fn wildcard(&self, identity: &Identity) -> Option<Option<Identity>> {
        let (wildcard, basis) = self.wildcards.get(identity.key())?;
        (self.log.lock().provisioned <= basis).then_some(wildcard)
    }

    pub fn first_match(&self, wildcards: Vec<String>, identity: &Identity) -> Option<Identity> {
        let mut compiled = wildcards
            .iter()
            .flat_map(|text| self.compiled.get_or_insert_with(text, || text.parse().ok()));
        compiled.find(|uri| uri.wildcard().is_some_and(|range| range.matches(identity.key())))
    }

    pub fn note_wildcard(&self, identity: &Identity, wildcard: Option<Identity>, basis: i64) {
        self.wildcards.insert(identity.key().into(), (wildcard, basis));
    }

    /// Keeps a record that was read at `basis`, unless a change may have overtaken the read.
    pub fn fill(&self, id: &Id, record: &Arc<Record>, basis: i64) {
        let mut log = self.log.lock();
        if log.foreign_to_all <= basis
            && self.stripe(&mut log, id).is_some_and(|s| s.latest <= basis)
        {
            self.records.set(id, Some(record));
        }
    }

    /// Whether another node changed the catalog or one of these subscribers after `basis`.
    pub fn is_stale<'a>(&self, mut ids: impl Iterator<Item = &'a Id>, basis: i64) -> bool {
        let mut log = self.log.lock();
        log.foreign_to_all > basis
            || ids.any(|id| self.stripe(&mut log, id).is_some_and(|s| s.latest_foreign > basis))
    }

    /// Takes in a commit of this node.
    pub fn committed(&self, position: i64, proposal: &Proposal) {
        let Proposal { catalog, records, provisions, is_bulk, .. } = proposal;
        let mut log = self.log.lock();
        if *provisions {
            log.provisioned = position;
        }
        if let Some(catalog) = catalog {
            self.catalog.send_replace(catalog.clone());
        }
        for (id, record) in records {
            if let Some(stripe) = self.stripe(&mut log, id) {
                stripe.latest = position;
            }
            self.records
                .set(id, Some(record).filter(|record| record.provisioned.is_some() && !is_bulk));
        }
        log.position = position;
        self.advanced.notify_waiters();
    }

    /// Takes in changes that this node has only read about in the log.
    pub fn followed(&self, position: i64, catalog: Option<Catalog>, changed: Option<Vec<Id>>) {
        let mut log = self.log.lock();
        if let Some(catalog) = catalog {
            self.catalog.send_replace(Arc::new(catalog));
            log.foreign_to_all = position;
        }
        for id in changed.iter().flatten() {
            if let Some(stripe) = self.stripe(&mut log, id) {
                *stripe = Stripe { latest: position, latest_foreign: position };
            }
            self.records.set(id, None);
        }
        if changed.is_none() {
            self.records.clear();
        }
        (log.position, log.provisioned) = (position, position);
        self.advanced.notify_waiters();
    }

    fn stripe<'a>(&self, log: &'a mut Log, id: &Id) -> Option<&'a mut Stripe> {
        log.stripes.get_mut(self.hasher.hash_one(id) as usize % STRIPES)
    }
}
