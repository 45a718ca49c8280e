//! Reads an object as though it began with an `id` field. Adding one to a parsed value would not
//! do: YAML's `0123` is text or a number depending on the field that it is read into.

use serde::de::{DeserializeSeed, Deserializer, IntoDeserializer, MapAccess, Visitor};

/// Wraps, in turn, a deserializer, its visitor and the fields that the visitor is given.
pub struct WithId<'a, T> {
    inner: T,
    /// `None` once it has been read.
    id: Option<&'a str>,
}

impl<'a, T> WithId<'a, T> {
    pub fn new(inner: T, id: &'a str) -> Self {
        Self { inner, id: Some(id) }
    }
}

impl<'de, D: Deserializer<'de>> Deserializer<'de> for WithId<'_, D> {
    type Error = D::Error;

    fn deserialize_any<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, D::Error> {
        self.inner.deserialize_map(WithId { inner: visitor, id: self.id })
    }

    serde::forward_to_deserialize_any! {
        bool i8 i16 i32 i64 u8 u16 u32 u64 f32 f64 char str string bytes byte_buf option unit
        unit_struct newtype_struct seq tuple tuple_struct map struct enum identifier ignored_any
    }
}

impl<'de, V: Visitor<'de>> Visitor<'de> for WithId<'_, V> {
    type Value = V::Value;

    fn expecting(&self, f: &mut std::fmt::Formatter) -> std::fmt::Result {
        self.inner.expecting(f)
    }

    fn visit_map<M: MapAccess<'de>>(self, fields: M) -> Result<V::Value, M::Error> {
        self.inner.visit_map(WithId { inner: fields, id: self.id })
    }
}

impl<'de, M: MapAccess<'de>> MapAccess<'de> for WithId<'_, M> {
    type Error = M::Error;

    fn next_key_seed<S: DeserializeSeed<'de>>(
        &mut self,
        seed: S,
    ) -> Result<Option<S::Value>, M::Error> {
        match self.id {
            Some(_) => seed.deserialize("id".into_deserializer()).map(Some),
            None => self.inner.next_key_seed(seed),
        }
    }

    fn next_value_seed<S: DeserializeSeed<'de>>(&mut self, seed: S) -> Result<S::Value, M::Error> {
        match self.id.take() {
            Some(id) => seed.deserialize(id.into_deserializer()),
            None => self.inner.next_value_seed(seed),
        }
    }
}
