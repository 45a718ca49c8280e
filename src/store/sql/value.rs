//! What goes into a statement, and what comes out of one.

use std::cell::Cell;

use compact_str::CompactString;
use serde::{Serialize, de::DeserializeOwned};

use crate::{model::text::Id, store::Error};

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum Value {
    Null,
    Integer(i64),
    Text(CompactString),
    Bytes(Vec<u8>),
    /// The lists are for `= ANY($1)`.
    Integers(Vec<i64>),
    Texts(Vec<String>),
}

pub type Row = Vec<Value>;

/// Builds a row from values of different types.
macro_rules! row {
    ($($value:expr),* $(,)?) => { vec![$($crate::store::sql::value::Value::from($value)),*] };
}
pub(in crate::store) use row;

macro_rules! conversions {
    ($($source:ty => $variant:ident($convert:expr);)+) => {$(
        impl From<$source> for Value {
            fn from(source: $source) -> Self {
                Self::$variant($convert(source))
            }
        }
    )+};
}

conversions! {
    i64 => Integer(std::convert::identity);
    usize => Integer(|count| i64::try_from(count).unwrap_or(i64::MAX));
    String => Text(CompactString::from);
    &String => Text(CompactString::from);
    &str => Text(CompactString::from);
    &Id => Text(|id: &Id| id.as_str().into());
    Vec<u8> => Bytes(std::convert::identity);
    Vec<i64> => Integers(std::convert::identity);
    Vec<String> => Texts(std::convert::identity);
    &[Id] => Texts(|ids: &[Id]| ids.iter().map(|id| id.as_str().into()).collect());
}

impl<T: Into<Self>> From<Option<T>> for Value {
    fn from(value: Option<T>) -> Self {
        value.map_or(Self::Null, Into::into)
    }
}

/// A row of a result, whose columns are taken in order. A column of another type than the one
/// asked for is empty, so that one damaged row fails where it is parsed, and not the whole query.
pub struct Cells(pub std::vec::IntoIter<Value>);

impl Cells {
    pub fn of(row: Row) -> Self {
        Self(row.into_iter())
    }

    pub fn value(&mut self) -> Value {
        self.0.next().unwrap_or(Value::Null)
    }

    pub fn integer(&mut self) -> i64 {
        match self.value() {
            Value::Integer(number) => number,
            _ => 0,
        }
    }

    pub fn text(&mut self) -> String {
        match self.value() {
            Value::Text(text) => text.into(),
            _ => String::new(),
        }
    }

    pub fn bytes(&mut self) -> Vec<u8> {
        match self.value() {
            Value::Bytes(bytes) => bytes,
            _ => Vec::new(),
        }
    }

    pub fn id(&mut self) -> Option<Id> {
        Id::parse(&self.text()).ok()
    }
}

pub fn json(value: &impl Serialize) -> Result<String, Error> {
    with_scratch(&mut |bytes| serde_json::to_writer(bytes, value))
}

/// The text is then allocated once, at its size, and not again each time that it grows.
fn with_scratch(
    write: &mut dyn FnMut(&mut Vec<u8>) -> serde_json::Result<()>,
) -> Result<String, Error> {
    const MAX_KEPT: usize = 64 << 10;
    thread_local!(static SCRATCH: Cell<Vec<u8>> = const { Cell::new(Vec::new()) });

    let mut bytes = SCRATCH.take();
    write(&mut bytes).map_err(Error::refused)?;
    if bytes.capacity() > MAX_KEPT {
        return String::from_utf8(bytes).map_err(Error::refused);
    }
    let text = String::from_utf8(bytes.clone()).map_err(Error::refused);
    bytes.clear();
    SCRATCH.set(bytes);
    text
}

pub fn parse<T: DeserializeOwned>(document: &str) -> Result<T, String> {
    serde_json::from_str(document)
        .map_err(|error| crate::model::text::cut(&error.to_string()).into())
}
