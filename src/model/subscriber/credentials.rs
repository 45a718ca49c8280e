//! Passwords and AKA keys. They can be read from a document but never written to one.

use std::fmt;

use milenage::Milenage;
use serde::{Deserialize, Deserializer, Serialize, Serializer, de::Error, ser};
use utoipa::ToSchema;

use crate::model::{invalid::Invalid, is_default, text::PrivateId};

/// SQN has 48 bits (TS 33.102 6.3.7).
pub(super) const MAX_SQN: u64 = (1 << 48) - 1;
const DEFAULT_AMF: Amf = Amf([0x80, 0]);

/// Tells an explicit `null` from a key that is left out.
pub(super) fn given<'de, D: Deserializer<'de>, T: Deserialize<'de>>(
    input: D,
) -> Result<Option<Option<T>>, D::Error> {
    Option::deserialize(input).map(Some)
}

#[derive(Clone, PartialEq)]
pub struct Secret<T>(pub T);

pub type Password = Secret<String>;
pub type Key = Secret<[u8; 16]>;

impl<T> fmt::Debug for Secret<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("(secret)")
    }
}

impl<T> Serialize for Secret<T> {
    fn serialize<S: Serializer>(&self, _: S) -> Result<S::Ok, S::Error> {
        Err(ser::Error::custom("a secret is write-only"))
    }
}

/// The readers' own messages quote the value, so they are replaced.
impl<'de> Deserialize<'de> for Password {
    fn deserialize<D: Deserializer<'de>>(input: D) -> Result<Self, D::Error> {
        let text = String::deserialize(input).ok().filter(|text| (1..=1024).contains(&text.len()));
        text.map(Self).ok_or_else(|| D::Error::custom("a password is text of 1 to 1024 bytes"))
    }
}

impl<'de> Deserialize<'de> for Key {
    fn deserialize<D: Deserializer<'de>>(input: D) -> Result<Self, D::Error> {
        hexadecimal(input).map(Self)
    }
}

fn hexadecimal<'de, D: Deserializer<'de>, const N: usize>(input: D) -> Result<[u8; N], D::Error> {
    let mut bytes = [0; N];
    let text = String::deserialize(input).unwrap_or_default();
    hex::decode_to_slice(text.trim(), &mut bytes)
        .map_err(|_| D::Error::custom(format!("expected {} hexadecimal digits, as text", 2 * N)))?;
    Ok(bytes)
}

#[derive(Clone, Copy, Debug, PartialEq, borsh::BorshSerialize, borsh::BorshDeserialize)]
pub struct Amf(pub [u8; 2]);

impl Serialize for Amf {
    fn serialize<S: Serializer>(&self, out: S) -> Result<S::Ok, S::Error> {
        out.serialize_str(&hex::encode(self.0))
    }
}

impl<'de> Deserialize<'de> for Amf {
    fn deserialize<D: Deserializer<'de>>(input: D) -> Result<Self, D::Error> {
        hexadecimal(input).map(Self)
    }
}

/// What Milenage needs. Whatever is left out keeps its stored value.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct Aka {
    /// 32 hexadecimal digits.
    #[serde(default, skip_serializing_if = "never")]
    #[schema(value_type = Option<String>, write_only)]
    pub k: Option<Key>,
    /// 32 hexadecimal digits.
    #[serde(default, skip_serializing_if = "never")]
    #[schema(value_type = Option<String>, write_only)]
    pub opc: Option<Key>,
    /// In place of `opc`, which is then derived from it.
    #[serde(default, skip_serializing_if = "never")]
    #[schema(value_type = Option<String>, write_only)]
    pub op: Option<Key>,
    /// 4 hexadecimal digits; 8000 at first.
    #[serde(default)]
    #[schema(value_type = Option<String>)]
    pub amf: Option<Amf>,
    /// A lower value than the stored one is ignored, unless `k` changes.
    #[serde(default)]
    pub sqn: Option<u64>,
}

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Secrets {
    pub password: Option<Password>,
    /// K and OPc.
    pub keys: Option<(Key, Key)>,
}

/// What is stored for one private identity.
#[derive(
    Clone, Debug, PartialEq, Serialize, Deserialize, borsh::BorshSerialize, borsh::BorshDeserialize,
)]
pub struct Credentials {
    pub private_identity: PrivateId,
    /// The encrypted [`Secrets`], in hexadecimal.
    pub sealed: String,
    /// Present when there are keys.
    pub amf: Option<Amf>,
    /// Outlives the keys, so that putting them back cannot reuse a number.
    pub sqn: u64,
    /// How often the password has changed, which shows a change without the secret key.
    #[serde(default, skip_serializing_if = "is_default")]
    pub password_changes: u32,
}

impl Aka {
    /// K and OPc after this is applied to the stored ones.
    pub fn keys(&self, stored: Option<&(Key, Key)>) -> Result<(Key, Key), Invalid> {
        let k = self.k.as_ref().or(stored.map(|(k, _)| k));
        let k = k.ok_or_else(|| Invalid::value("k", "k is needed, since none is stored"))?;
        let derived = self.op.as_ref().map(|op| Secret(*Milenage::new_with_op(k.0, op.0).opc()));
        if derived.is_some() && self.opc.is_some() && derived != self.opc {
            return Err(Invalid::value("opc", "opc does not follow from k and op; give only one"));
        }
        // OPc depends on K, so a new K cannot keep the stored one.
        let kept = stored.filter(|(stored_k, _)| stored_k == k).map(|(_, opc)| opc.clone());
        let opc = derived.or_else(|| self.opc.clone()).or(kept);
        Ok((k.clone(), opc.ok_or_else(|| Invalid::value("opc", "a new k needs opc or op"))?))
    }

    /// AMF and SQN after this is applied to the stored ones.
    pub fn counters(&self, stored: Option<&Credentials>) -> Result<(Amf, u64), Invalid> {
        if self.sqn.is_some_and(|sqn| sqn > MAX_SQN) {
            return Err(Invalid::value("sqn", format!("the largest SQN is {MAX_SQN}")));
        }
        let amf = self.amf.or(stored.and_then(|stored| stored.amf)).unwrap_or(DEFAULT_AMF);
        Ok((amf, self.sqn.max(stored.map(|stored| stored.sqn)).unwrap_or(0)))
    }
}

/// Unlike `skip_serializing`, this leaves the field in the schema.
pub fn never<T>(_: &T) -> bool {
    true
}

#[cfg(test)]
mod tests {
    use super::*;

    fn key(text: &str) -> Key {
        Secret(hex::decode(text).unwrap().try_into().unwrap())
    }

    /// Test set 1 of TS 35.207.
    #[test]
    fn opc_is_derived_from_op() {
        let aka = Aka {
            k: Some(key("465b5ce8b199b49faa5f0a2ee238a6bc")),
            op: Some(key("cdc202d5123e20f62b6d676ac72cb318")),
            ..Aka::default()
        };
        assert_eq!(aka.keys(None).unwrap().1, key("cd63cb71954a9f4e48a5994e37a02baf"));
        let swapped = Aka { opc: aka.op.clone(), ..aka };
        assert_eq!(swapped.keys(None).unwrap_err().field, "opc");
    }
}
