//! Parsed subscribers, so that hot reads need no SQL. The change log keeps it true.

use std::{hash::BuildHasher, sync::Arc};

use foldhash::fast::RandomState;
use parking_lot::{Mutex, MutexGuard};
use tokio::sync::watch;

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
    store::{commit::proposal::Proposal, log::summary::Summary},
};

const STRIPES: usize = 32_768;

pub struct Cache {
    records: Records,
    /// By the hash of a name. They are only hints: each is checked against the record that it leads to.
    owners: quick_cache::sync::Cache<u64, Id, quick_cache::UnitWeighter, RandomState>,
    /// Public identities that nobody has. A number with
    /// `user=phone` is first looked up as a SIP URI, and that must not cost a query each time.
    absent: cache::Cache<Box<str>, ()>,
    /// The wildcard that covered each of those, with the epoch at which that was so.
    wildcards: cache::Cache<Box<str>, (Option<Identity>, i64)>,
    compiled: cache::Cache<String, Option<Identity>>,
    catalog: watch::Sender<Arc<Catalog>>,
    epochs: Mutex<Epochs>,
    /// How far the change log has been taken in.
    position: watch::Sender<i64>,
    hasher: RandomState,
}

/// Every change that is taken in begins an epoch. They tell whether a change has overtaken a read.
/// Names share stripes, which bounds the memory; a collision costs only a second read.
#[derive(Default)]
struct Epochs {
    present: i64,
    stripes: Vec<Stripe>,
    cleared: i64,
    wildcards_changed: i64,
    /// The highest version that this node has stored.
    version: i64,
}

#[derive(Clone, Copy, Default)]
struct Stripe {
    changed: i64,
    changed_elsewhere: i64,
}

impl Cache {
    pub fn new(bytes: u64) -> Self {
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
            catalog: watch::Sender::default(),
            epochs: Mutex::new(Epochs { stripes, ..Epochs::default() }),
            position: watch::Sender::default(),
            hasher: RandomState::default(),
        }
    }

    /// Whatever is read after this call is at least as new as the epoch it returns.
    pub fn epoch(&self) -> i64 {
        self.epochs.lock().present
    }

    pub fn position(&self) -> i64 {
        *self.position.borrow()
    }

    pub fn advance(&self, position: i64) {
        self.position.send_modify(|known| *known = position.max(*known));
    }

    /// Completes when the log has gone beyond a position.
    pub async fn passed(&self, position: i64) {
        self.position.subscribe().wait_for(|known| *known > position).await.ok();
    }

    /// Above all that this node knows, and so above every revision from before versions were stored.
    pub fn next_version(&self) -> i64 {
        let stored = self.epochs.lock().version;
        1 + stored.max(self.position()).max(self.catalog.borrow().version)
    }

    pub fn raise_version(&self, version: i64) {
        let mut epochs = self.epochs.lock();
        epochs.version = epochs.version.max(version);
    }

    /// Unless it has a later one.
    pub fn set_catalog(&self, catalog: Arc<Catalog>) {
        self.catalog.send_if_modified(|known| {
            let is_newer = catalog.version >= known.version;
            if is_newer {
                *known = catalog;
            }
            is_newer
        });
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
        self.owners.get(&self.hasher.hash_one(claim))
    }

    pub fn hint(&self, claim: &Claim, owner: Id) {
        self.owners.insert(self.hasher.hash_one(claim), owner);
    }

    pub fn is_absent(&self, claim: &Claim) -> bool {
        claim.kind == ClaimKind::Public && self.absent.get(&claim.key).is_some()
    }

    pub fn note_absent(&self, claim: &Claim, epoch: i64) {
        let mut epochs = self.epochs.lock();
        if claim.kind == ClaimKind::Public && self.is_unchanged(&mut epochs, &claim.key, epoch) {
            self.absent.insert(claim.key.clone(), ());
        }
    }

    pub fn wildcard(&self, identity: &Identity) -> Option<Option<Identity>> {
        let (wildcard, epoch) = self.wildcards.get(identity.key())?;
        (self.epochs.lock().wildcards_changed <= epoch).then_some(wildcard)
    }

    pub fn first_match(&self, wildcards: Vec<String>, identity: &Identity) -> Option<Identity> {
        let mut compiled = wildcards
            .iter()
            .flat_map(|text| self.compiled.get_or_insert_with(text, || text.parse().ok()));
        compiled.find(|uri| uri.wildcard().is_some_and(|range| range.matches(identity.key())))
    }

    pub fn note_wildcard(&self, identity: &Identity, wildcard: Option<Identity>, epoch: i64) {
        self.wildcards.insert(identity.key().into(), (wildcard, epoch));
    }

    /// Keeps a record that was read at `epoch`, unless a change may have overtaken the read.
    pub fn fill(&self, id: &Id, record: &Arc<Record>, epoch: i64) {
        let mut epochs = self.epochs.lock();
        if self.is_unchanged(&mut epochs, id.as_str(), epoch) {
            self.records.set(id, Some(record));
        }
    }

    /// Takes in a commit of this node.
    pub fn committed(&self, proposal: &Proposal) {
        let mut epochs = self.begin_epoch(&proposal.summary);
        let (present, was_cleared) = (epochs.present, epochs.cleared > proposal.epoch);
        for (id, record) in &proposal.changed {
            let Some(stripe) = self.stripe(&mut epochs, id.as_str()) else { continue };
            stripe.changed = present;
            // Another node's later change may have been taken in before this one.
            let is_latest = stripe.changed_elsewhere <= proposal.epoch && !was_cleared;
            self.records.set(id, record.as_ref().filter(|_| is_latest));
        }
        if !proposal.changed.is_empty() {
            epochs.version = epochs.version.max(proposal.version);
        }
    }

    /// Takes in changes that this node has only read about.
    pub fn followed(&self, summary: &Summary) {
        let mut epochs = self.begin_epoch(summary);
        summary.subscribers.iter().for_each(|id| self.evict(&mut epochs, id));
    }

    pub fn forget(&self, id: &Id) {
        self.evict(&mut self.begin_epoch(&Summary::default()), id);
    }

    pub fn clear(&self) {
        let mut epochs =
            self.begin_epoch(&Summary { changes_wildcards: true, ..Summary::default() });
        epochs.cleared = epochs.present;
        self.records.clear();
        self.absent.clear();
    }

    fn begin_epoch(&self, summary: &Summary) -> MutexGuard<'_, Epochs> {
        let mut epochs = self.epochs.lock();
        epochs.present += 1;
        let present = epochs.present;
        if summary.changes_wildcards {
            epochs.wildcards_changed = present;
        }
        for key in &summary.identities {
            self.stripe(&mut epochs, key).into_iter().for_each(|stripe| stripe.changed = present);
            self.absent.remove(key.as_str());
        }
        epochs
    }

    fn evict(&self, epochs: &mut Epochs, id: &Id) {
        let present = epochs.present;
        if let Some(stripe) = self.stripe(epochs, id.as_str()) {
            *stripe = Stripe { changed: present, changed_elsewhere: present };
        }
        self.records.set(id, None);
    }

    fn is_unchanged(&self, epochs: &mut Epochs, name: &str, since: i64) -> bool {
        epochs.cleared <= since
            && self.stripe(epochs, name).is_some_and(|stripe| stripe.changed <= since)
    }

    fn stripe<'a>(&self, epochs: &'a mut Epochs, name: &str) -> Option<&'a mut Stripe> {
        epochs.stripes.get_mut(self.hasher.hash_one(name) as usize % STRIPES)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn what_a_change_has_overtaken_is_not_kept() {
        let (cache, id, record) =
            (Cache::new(1 << 20), "a".parse::<Id>().unwrap(), Arc::<Record>::default());
        let own = |epoch| Proposal {
            epoch,
            changed: vec![(id.clone(), Some(record.clone()))],
            ..Proposal::default()
        };
        let epoch = cache.epoch();
        cache.followed(&Summary { subscribers: vec![id.clone()], ..Summary::default() });
        cache.fill(&id, &record, epoch);
        cache.committed(&own(epoch));
        assert_eq!(cache.record(&id), None);
        cache.committed(&own(cache.epoch()));
        assert_eq!(cache.record(&id), Some(record));
    }

    #[test]
    fn an_identity_stays_absent_until_someone_gets_it() {
        let cache = Cache::new(1 << 20);
        let ([a, b], epoch) =
            (["tel:+1", "tel:+2"].map(|key| Claim::new(ClaimKind::Public, key)), cache.epoch());
        [&a, &b].into_iter().for_each(|claim| cache.note_absent(claim, epoch));
        cache.followed(&Summary { identities: vec!["tel:+1".into()], ..Summary::default() });
        cache.note_absent(&a, epoch);
        assert_eq!([cache.is_absent(&a), cache.is_absent(&b)], [false, true]);
    }
}
