//! The subscribers in memory. Most are packed, and those in use are at hand whole.

use std::{hash::BuildHasher, sync::Arc};

use foldhash::fast::RandomState;
use lz4_flex::block::{compress_prepend_size, decompress_size_prepended};
use parking_lot::Mutex;
use quick_cache::{Weighter, sync::Cache};

use crate::model::{record::Record, registration::Registration, text::Id};

/// A request reads its subscriber several times. More would have left the processor's cache by the
/// time that they are freed, and so slow the allocations that reuse their memory.
const AT_HAND: usize = 64;
/// A larger one would take too long to unpack.
const MAX_PACKED: usize = 8192;
/// A larger one repeats its names often enough to be worth compressing.
const MAX_PLAIN: usize = 1024;
/// What an entry costs beside its record: its place, its id, and a name that leads to it.
const OVERHEAD: u64 = 256;

#[derive(Clone)]
enum CachedRecord {
    Packed(Arc<[u8]>),
    Compressed(Arc<[u8]>),
    /// With an estimate of its bytes.
    Whole(Arc<Record>, u32),
}

#[derive(Clone)]
struct ByteWeighter;

impl Weighter<Id, CachedRecord> for ByteWeighter {
    fn weight(&self, _: &Id, kept: &CachedRecord) -> u64 {
        match kept {
            CachedRecord::Packed(bytes) | CachedRecord::Compressed(bytes) => {
                OVERHEAD + bytes.len() as u64
            }
            CachedRecord::Whole(_, bytes) => OVERHEAD + u64::from(*bytes),
        }
    }
}

type Slot = Mutex<Option<(Id, Arc<Record>)>>;

pub struct Records {
    all: Cache<Id, CachedRecord, ByteWeighter, RandomState>,
    /// A subscriber's slot is locked while its entry in `all` is read or written.
    at_hand: Vec<Slot>,
    hasher: RandomState,
}

impl Records {
    pub fn new(bytes: u64) -> Self {
        let expected = usize::try_from(bytes >> 12).unwrap_or(usize::MAX);
        Self {
            all: Cache::with(
                expected,
                bytes,
                ByteWeighter,
                RandomState::default(),
                Default::default(),
            ),
            at_hand: (0..AT_HAND).map(|_| Slot::default()).collect(),
            hasher: RandomState::default(),
        }
    }

    fn slot(&self, id: &Id) -> Option<&Slot> {
        self.at_hand.get(self.hasher.hash_one(id) as usize % AT_HAND)
    }

    pub fn get(&self, id: &Id) -> Option<Arc<Record>> {
        let mut slot = self.slot(id)?.lock();
        if let Some((_, record)) = slot.as_ref().filter(|(held, _)| held == id) {
            return Some(record.clone());
        }
        let record = match self.all.get(id)? {
            CachedRecord::Whole(record, _) => return Some(record),
            CachedRecord::Packed(bytes) => Record::unpack(&bytes)?,
            CachedRecord::Compressed(bytes) => {
                Record::unpack(&decompress_size_prepended(&bytes).ok()?.into())?
            }
        };
        Some(slot.insert((id.clone(), record.into())).1.clone())
    }

    /// `None` forgets it.
    pub fn set(&self, id: &Id, record: Option<&Arc<Record>>) {
        let Some(mut slot) = self.slot(id).map(Mutex::lock) else { return };
        slot.take_if(|(held, _)| held == id);
        let Some(record) = record else { return drop(self.all.remove(id)) };
        let kept = match (estimate(record) < 8 * MAX_PACKED).then(|| record.pack()).flatten() {
            Some(bytes) if bytes.len() <= MAX_PACKED => {
                *slot = Some((id.clone(), record.clone()));
                match bytes.len() {
                    ..=MAX_PLAIN => CachedRecord::Packed(bytes.into()),
                    _ => CachedRecord::Compressed(compress_prepend_size(&bytes).into()),
                }
            }
            _ => {
                CachedRecord::Whole(record.clone(), estimate(record).try_into().unwrap_or(u32::MAX))
            }
        };
        self.all.insert(id.clone(), kept);
    }

    pub fn clear(&self) {
        self.all.clear();
        self.at_hand.iter().for_each(|slot| *slot.lock() = None);
    }
}

/// Roughly the bytes that it takes whole.
fn estimate(record: &Record) -> usize {
    const PART: usize = 480;
    let of_registration = |registration: &Registration| {
        let bindings = registration.active.as_ref().map_or(0, |grant| grant.bindings.len());
        (2 + 4 * bindings) * PART
    };
    let parts = 1
        + record.identities().len()
        + 2 * record.private_states.len()
        + 32 * record.visit.iter().len();
    let schedules = record.identity_states.iter().flat_map(|state| &state.schedule);
    parts * PART
        + schedules.map(|schedule| 16 * schedule.changes()).sum::<usize>()
        + record.credentials.size(|_| PART)
        + record.repository.size(|data| 128 + data.service_data.content.len())
        + record.registrations.size(of_registration)
        + record.assignments.size(|_| 2 * PART)
        + record.attachments.size(|_| 2 * PART)
        + record.sh_subscriptions.size(|_| PART)
        + record.reg_subscriptions.size(|_| 2 * PART)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::model::role::Role;

    #[test]
    fn a_record_of_any_size_comes_back_as_it_was() {
        let (records, id) = (Records::new(1 << 24), "a".parse().unwrap());
        for size in [1, 2 * MAX_PLAIN, 2 * MAX_PACKED] {
            let registration = Registration::new(Role::Broker, &"s".repeat(size), "r");
            let record = Arc::new(Record {
                registrations: vec![registration.into()].into(),
                ..Record::default()
            });
            records.set(&id, Some(&record));
            records.slot(&id).unwrap().lock().take();
            assert_eq!(records.get(&id), Some(record));
        }
    }
}
