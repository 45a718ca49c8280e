//! Text from outside: how it is decoded, read into the model and checked.

mod checked;
pub mod encoding;
pub mod pattern;
pub mod reader;
mod with_id;
mod wording;

pub use self::checked::{
    DialPrefix, DiameterUri, Digits, DsaiTag, ExtensionPattern, ExternalId, HeaderName, HostName,
    Iccid, Icsi, Id, Imsi, MediaType, Method, Msisdn, Plmn, PrivateId, ServiceIndication, Text,
    cut, fingerprint, fingerprint_digits, is_host_name, is_xml_char, quoted,
};
pub(super) use self::checked::{string_like, unpack};
pub use self::wording::in_plain_words;

/// `str::split_once` for an ASCII separator that is near. That sets up a searcher, which costs
/// more than the search.
pub fn split_at_first(text: &str, separator: u8) -> Option<(&str, &str)> {
    let at = text.bytes().position(|byte| byte == separator)?;
    text.get(..at).zip(text.get(at + 1..))
}

/// The same for `str::rsplit_once`.
pub fn split_at_last(text: &str, separator: u8) -> Option<(&str, &str)> {
    let at = text.bytes().rposition(|byte| byte == separator)?;
    text.get(..at).zip(text.get(at + 1..))
}
