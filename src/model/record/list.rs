//! The items of one part of a record. The cache keeps them packed, and they are unpacked when they
//! are first read. So a request costs only the parts that it uses.

use std::{
    fmt, io,
    ops::{Deref, DerefMut, Range},
    slice,
    sync::{Arc, OnceLock},
};

use borsh::{BorshDeserialize, BorshSerialize};
use serde::{Deserialize, Deserializer, Serialize, Serializer};

use crate::model::time::Timestamp;

/// Whatever an item packs must unpack, so it has nothing that is checked or compiled again.
pub trait Item: Clone + BorshSerialize + BorshDeserialize + 'static {
    /// When a timer must next look at it.
    fn due(&self) -> Option<Timestamp> {
        None
    }
}

/// It is used as a `Vec`. Copies share their items until one of them is edited.
pub struct List<T>(Option<Arc<Shared<T>>>);

struct Shared<T> {
    items: Vec<Arc<T>>,
    /// In place of `items`, until they are edited. It has at least one.
    packed: Option<Packed<T>>,
}

struct Packed<T> {
    record: Arc<[u8]>,
    range: Range<usize>,
    due: Option<Timestamp>,
    unpacked: OnceLock<Vec<Arc<T>>>,
}

impl<T: Item> Packed<T> {
    fn bytes(&self) -> &[u8] {
        self.record.get(self.range.clone()).unwrap_or_default()
    }

    fn items(&self) -> &Vec<Arc<T>> {
        // This process packed the bytes, so only a type that does not read what it writes can fail.
        self.unpacked.get_or_init(|| borsh::from_slice(self.bytes()).unwrap_or_default())
    }
}

impl<T: Item> Shared<T> {
    fn items(&self) -> &Vec<Arc<T>> {
        self.packed.as_ref().map_or(&self.items, Packed::items)
    }
}

/// The original is unpacked too, so that the items of both have the same addresses.
impl<T: Item> Clone for Shared<T> {
    fn clone(&self) -> Self {
        Self { items: self.items().clone(), packed: None }
    }
}

impl<T: Item> List<T> {
    /// Whether both have the same items, by their addresses.
    pub fn is_same(&self, other: &Self) -> bool {
        self.0.as_ref().map(Arc::as_ptr) == other.0.as_ref().map(Arc::as_ptr)
            || self.iter().map(Arc::as_ptr).eq(other.iter().map(Arc::as_ptr))
    }

    pub fn is_empty(&self) -> bool {
        self.packed().is_none() && self.deref().is_empty()
    }

    /// The earliest of its items'.
    pub fn due(&self) -> Option<Timestamp> {
        match self.packed() {
            Some(packed) => packed.due,
            None => self.iter().filter_map(|item| item.due()).min(),
        }
    }

    /// Roughly the bytes that it takes unpacked, given those of one item.
    pub fn size(&self, of_item: fn(&T) -> usize) -> usize {
        match self.packed() {
            Some(packed) => 4 * packed.range.len(),
            None => self.iter().map(|item| of_item(item)).sum(),
        }
    }

    fn packed(&self) -> Option<&Packed<T>> {
        self.0.as_ref()?.packed.as_ref()
    }

    /// Appends the length of its items in bytes and, unless that is 0, its time and those bytes.
    pub(super) fn pack(&self, out: &mut Vec<u8>) -> io::Result<()> {
        let head = out.len();
        out.extend_from_slice(&0_u32.to_le_bytes());
        if self.is_empty() {
            return Ok(());
        }
        borsh::to_writer(&mut *out, &self.due())?;
        let start = out.len();
        match self.packed() {
            Some(packed) => out.extend_from_slice(packed.bytes()),
            None => BorshSerialize::serialize(self.deref(), out)?,
        }
        let length = u32::try_from(out.len() - start).map_err(io::Error::other)?;
        borsh::to_writer(out.get_mut(head..start).unwrap_or_default(), &length)
    }

    /// `rest` is the end of `record`, and begins with what [`Self::pack`] has written.
    pub(super) fn unpack(record: &Arc<[u8]>, rest: &mut &[u8]) -> Option<Self> {
        let length = u32::deserialize_reader(rest).ok()? as usize;
        if length == 0 {
            return Some(Self(None));
        }
        let due = Option::deserialize_reader(rest).ok()?;
        let start = record.len() - rest.len();
        let range = start..start + rest.split_off(..length)?.len();
        let packed = Packed { record: record.clone(), range, due, unpacked: OnceLock::new() };
        Some(Self(Some(Arc::new(Shared { items: Vec::new(), packed: Some(packed) }))))
    }
}

impl<T: Item> Deref for List<T> {
    type Target = Vec<Arc<T>>;

    fn deref(&self) -> &Self::Target {
        self.0.as_deref().map_or(const { &Vec::new() }, Shared::items)
    }
}

impl<T: Item> DerefMut for List<T> {
    fn deref_mut(&mut self) -> &mut Self::Target {
        let empty = || Arc::new(Shared { items: Vec::new(), packed: None });
        let shared = Arc::make_mut(self.0.get_or_insert_with(empty));
        if shared.packed.is_some() {
            *shared = shared.clone();
        }
        &mut shared.items
    }
}

impl<T> From<Vec<Arc<T>>> for List<T> {
    fn from(items: Vec<Arc<T>>) -> Self {
        Self((!items.is_empty()).then(|| Arc::new(Shared { items, packed: None })))
    }
}

impl<'a, T: Item> IntoIterator for &'a List<T> {
    type Item = &'a Arc<T>;
    type IntoIter = slice::Iter<'a, Arc<T>>;

    fn into_iter(self) -> Self::IntoIter {
        self.iter()
    }
}

impl<T> Default for List<T> {
    fn default() -> Self {
        Self(None)
    }
}

impl<T> Clone for List<T> {
    fn clone(&self) -> Self {
        Self(self.0.clone())
    }
}

impl<T: Item + PartialEq> PartialEq for List<T> {
    fn eq(&self, other: &Self) -> bool {
        **self == **other
    }
}

impl<T: Item + fmt::Debug> fmt::Debug for List<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.deref().fmt(f)
    }
}

impl<T: Item + Serialize> Serialize for List<T> {
    fn serialize<S: Serializer>(&self, out: S) -> Result<S::Ok, S::Error> {
        Serialize::serialize(self.deref(), out)
    }
}

impl<'de, T: Deserialize<'de>> Deserialize<'de> for List<T> {
    fn deserialize<D: Deserializer<'de>>(input: D) -> Result<Self, D::Error> {
        <Vec<_> as Deserialize>::deserialize(input).map(Self::from)
    }
}
