//! What goes into a statement, and what comes out of one.

use serde::{Serialize, de::DeserializeOwned};

use crate::{model::text::Id, store::Error};

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum Value {
    Null,
    Integer(i64),
    Text(String),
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
    String => Text(std::convert::identity);
    &String => Text(String::clone);
    &str => Text(String::from);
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
            Value::Text(text) => text,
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
    let mut bytes = Vec::with_capacity(512);
    serde_json::to_writer(&mut bytes, value).map_err(Error::refused)?;
    String::from_utf8(bytes).map_err(Error::refused)
}

pub fn parse<T: DeserializeOwned>(document: &str) -> Result<T, String> {
    serde_json::from_str(document)
        .map_err(|error| crate::model::text::cut(&error.to_string()).into())
}
