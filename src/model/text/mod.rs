//! Text from outside: how it is decoded, read into the model and checked.

mod checked;
pub mod encoding;
pub mod pattern;
pub mod reader;
mod with_id;

pub use self::checked::{
    DiameterUri, DsaiTag, ExternalId, HostName, Id, Imsi, Method, Msisdn, PrivateId,
    ServiceIndication, Text, cut, fingerprint, is_host_name, is_xml_char, quoted,
};
pub(super) use self::checked::{string_like, unpack};
