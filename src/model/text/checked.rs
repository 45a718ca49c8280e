//! Strings that are checked once, when they are made.

use std::sync::Arc;

use compact_str::CompactString;
use sha2::{Digest, Sha256};

/// Gives a type with `parse` and `as_str` the traits of a string, in serde and in the schema.
macro_rules! string_like {
    ($name:ident, $description:literal) => {
        impl std::fmt::Display for $name {
            fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
                f.write_str(self.as_str())
            }
        }

        impl std::fmt::Debug for $name {
            fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
                std::fmt::Debug::fmt(self.as_str(), f)
            }
        }

        impl std::str::FromStr for $name {
            type Err = String;

            fn from_str(text: &str) -> Result<Self, String> {
                Self::parse(text)
            }
        }

        impl serde::Serialize for $name {
            fn serialize<S: serde::Serializer>(&self, out: S) -> Result<S::Ok, S::Error> {
                out.serialize_str(self.as_str())
            }
        }

        impl<'de> serde::Deserialize<'de> for $name {
            fn deserialize<D: serde::Deserializer<'de>>(input: D) -> Result<Self, D::Error> {
                Self::parse(&<String as serde::Deserialize>::deserialize(input)?)
                    .map_err(serde::de::Error::custom)
            }
        }

        impl utoipa::PartialSchema for $name {
            fn schema() -> utoipa::openapi::RefOr<utoipa::openapi::Schema> {
                utoipa::openapi::ObjectBuilder::new()
                    .schema_type(utoipa::openapi::Type::String)
                    .description(Some($description))
                    .into()
            }
        }

        impl utoipa::ToSchema for $name {}
    };
}
pub(in crate::model) use string_like;

/// borsh would allocate twice.
pub(in crate::model) fn unpack(input: &mut impl std::io::Read) -> std::io::Result<Arc<str>> {
    let length = <u32 as borsh::BorshDeserialize>::deserialize_reader(input)? as usize;
    let (mut short, mut long) = ([0; 64], Vec::new());
    let bytes = short.get_mut(..length).unwrap_or_else(|| {
        long.resize(length, 0);
        &mut long
    });
    input.read_exact(bytes)?;
    std::str::from_utf8(bytes).map(Arc::from).map_err(std::io::Error::other)
}

/// Most are short enough to need no allocation.
macro_rules! checked_text {
    ($name:ident, $description:literal, $check:expr) => {
        #[doc = $description]
        #[derive(
            Clone,
            PartialEq,
            Eq,
            PartialOrd,
            Ord,
            Hash,
            borsh::BorshSerialize,
            borsh::BorshDeserialize,
        )]
        pub struct $name(CompactString);

        impl $name {
            pub fn parse(text: &str) -> Result<Self, String> {
                let check: fn(&str) -> Option<CompactString> = $check;
                match check(text) {
                    Some(accepted) => Ok(Self(accepted)),
                    None => Err(format!("{} is not {}", quoted(text), $description)),
                }
            }

            pub fn as_str(&self) -> &str {
                &self.0
            }
        }

        string_like!($name, $description);
    };
}

checked_text!(Id, "a name of 1 to 128 letters, digits and . _ - + @ : ~", |text| {
    let allowed = |c: char| c.is_alphanumeric() || "._-+@:~".contains(c);
    // A URL cannot address the path segments "." and "..".
    let fits = (1..=128).contains(&text.chars().count()) && !matches!(text, "." | "..");
    (fits && text.chars().all(allowed)).then(|| text.into())
});

impl Id {
    /// For a name that Regent itself gives.
    pub fn fixed(name: &'static str) -> Self {
        Self(name.into())
    }
}

fn are_digits(text: &str) -> bool {
    text.len() <= 32 && text.bytes().all(|byte| byte.is_ascii_digit())
}

checked_text!(Digits, "1 to 32 digits", |text| {
    (!text.is_empty() && are_digits(text)).then(|| text.into())
});

checked_text!(DialPrefix, "the start of a number, such as +44, or + for all", |text| {
    let plain = text.replace([' ', '-'], "");
    (!plain.is_empty() && are_digits(plain.strip_prefix('+').unwrap_or(&plain)))
        .then(|| plain.into())
});

checked_text!(ExtensionPattern, "1 to 32 digits, with x for any one, such as 2xx", |text| {
    let plain = text.to_ascii_lowercase();
    (!plain.is_empty() && are_digits(&plain.replace('x', "0"))).then(|| plain.into())
});

checked_text!(HeaderName, "the name of a SIP header", |text| {
    let is_allowed = |byte: u8| byte.is_ascii_alphanumeric() || b"-_.".contains(&byte);
    ((1..=128).contains(&text.len()) && text.bytes().all(is_allowed)).then(|| text.into())
});

checked_text!(MediaType, "a media type, such as application/sdp", |text| {
    let is_plain = text.len() <= 255 && text.bytes().all(|b| b.is_ascii_graphic() && b != b';');
    (is_plain && text.contains('/')).then(|| text.to_ascii_lowercase().into())
});

checked_text!(Icsi, "a service's URN, such as urn:urn-7:3gpp-service.ims.icsi.mmtel", |text| {
    let is_allowed = |byte: u8| byte.is_ascii_alphanumeric() || b"-_.:".contains(&byte);
    let is_plain = text.len() <= 255 && text.bytes().all(is_allowed);
    (is_plain && text.to_ascii_lowercase().starts_with("urn:")).then(|| text.into())
});

checked_text!(Text, "text of at most 4096 bytes without control characters", |text| {
    (text.len() <= 4096 && text.chars().all(is_xml_char)).then(|| text.into())
});

checked_text!(
    ServiceIndication,
    "a service indication: 1 to 255 bytes of printable text",
    printable
);

checked_text!(ExternalId, "an external identifier such as device@domain", |text| {
    printable(text).filter(|name| name.contains('@') && !name.contains([':', ' ']))
});

checked_text!(DsaiTag, "a DSAI tag: 1 to 255 bytes of printable text", printable);

checked_text!(HostName, "a host name", |text| {
    let mut name = is_host_name(text.trim()).then(|| CompactString::new(text.trim()))?;
    name.make_ascii_lowercase();
    Some(name)
});

checked_text!(Method, "a SIP method name", |text| {
    is_token(text.trim()).then(|| text.trim().to_ascii_uppercase().into())
});

checked_text!(Msisdn, "an international number of at most 15 digits", |text| {
    let number = text.trim();
    // As in +44 (0)20, the zero is dialled only within the country.
    let number = number.strip_prefix('+').map_or(number.into(), |rest| rest.replace("(0)", ""));
    let number = number.replace([' ', '-', '.', '(', ')'], "");
    is_digits(&number, 1..=15).then(|| number.into())
});

impl Msisdn {
    /// With a plus, unless it is a national number or an extension.
    pub fn dialled(&self) -> String {
        format!("{}{self}", if self.0.starts_with('0') || self.is_extension() { "" } else { "+" })
    }

    /// No country has numbers as short as this.
    pub fn is_extension(&self) -> bool {
        self.0.len() <= 6
    }
}

checked_text!(Iccid, "an ICCID of 18 to 22 digits", |text| {
    // The card pads an odd number of digits with an F.
    let digits = text.trim().trim_end_matches(['F', 'f']).replace([' ', '-'], "");
    let is_valid = digits.starts_with(|c: char| c.is_ascii_digit())
        && digits.bytes().all(|b| b.is_ascii_hexdigit());
    (is_valid && (18..=22).contains(&digits.len())).then(|| digits.to_ascii_uppercase().into())
});

checked_text!(Plmn, "an MCC and an MNC, such as 00101", |text| {
    Some(text.trim().replace(['-', ' '], ""))
        .filter(|digits| is_digits(digits, 5..=6))
        .map(Into::into)
});

checked_text!(Imsi, "an IMSI of 6 to 15 digits", |text| {
    is_digits(text.trim(), 6..=15).then(|| text.trim().into())
});

checked_text!(PrivateId, "a private identity such as user@realm", |text| {
    let name = text.trim();
    let allowed = |c: char| is_xml_char(c) && !c.is_control() && !c.is_whitespace() && c != '"';
    ((1..=253).contains(&name.len()) && name.chars().all(allowed)).then(|| name.into())
});

checked_text!(DiameterUri, "a Diameter URI such as aaa://host", |text| {
    let uri = text.trim();
    let rest = uri.strip_prefix("aaa://").or_else(|| uri.strip_prefix("aaas://"))?;
    let allowed = |c: char| c.is_ascii_alphanumeric() || ".-_:;=[]".contains(c);
    ((1..=512).contains(&rest.len()) && rest.chars().all(allowed)).then(|| uri.into())
});

/// The `Char` production of XML 1.0.
pub fn is_xml_char(c: char) -> bool {
    matches!(c, '\t' | '\n' | '\r' | ' '..='\u{fffd}' | '\u{10000}'..)
}

/// The `token` production of RFC 3261.
pub fn is_token(text: &str) -> bool {
    !text.is_empty() && text.chars().all(|c| c.is_ascii_alphanumeric() || "-.!%*_+`'~".contains(c))
}

pub fn is_host_name(text: &str) -> bool {
    let allowed = |b: &u8| b.is_ascii_alphanumeric() || matches!(b, b'-' | b'_');
    let is_label = |label: &[u8]| !label.is_empty() && label.iter().all(allowed);
    let name = text.strip_suffix('.').unwrap_or(text).as_bytes();
    text.len() <= 253 && name.split(|b| *b == b'.').all(is_label)
}

fn printable(text: &str) -> Option<CompactString> {
    let (text, allowed) = (text.trim(), |c: char| is_xml_char(c) && !c.is_control());
    (text.chars().all(allowed) && (1..=255).contains(&text.len())).then(|| text.into())
}

fn is_digits(text: &str, length: std::ops::RangeInclusive<usize>) -> bool {
    length.contains(&text.len()) && text.bytes().all(|b| b.is_ascii_digit())
}

/// 16 hexadecimal digits that stand for a text, the same in every release.
pub fn fingerprint(text: &(impl AsRef<[u8]> + ?Sized)) -> String {
    fingerprint_digits(text.as_ref()).as_str().into()
}

/// The same, without an allocation.
pub fn fingerprint_digits(bytes: &[u8]) -> hex::Buffer<8> {
    hex::Buffer::new().const_format(Sha256::digest(bytes).first_chunk().unwrap_or(&[0; 8]))
}

/// A peer decides how long its text is, and what is kept of it must be bounded.
pub fn cut(text: &str) -> &str {
    text.get(..text.floor_char_boundary(400)).unwrap_or_default()
}

/// Someone else's text, made fit for one line of an error message.
pub fn quoted(text: &str) -> String {
    let shown: String = text.chars().take(120).collect();
    let cut = if shown.len() < text.len() { "..." } else { "" };
    format!("{shown:?}{cut}")
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn numbers_are_stored_as_bare_digits() {
        assert_eq!(Msisdn::parse("+1 (555) 010-0").unwrap().as_str(), "15550100");
        assert!(Msisdn::parse("1.01E+12").is_err());
        assert!(Msisdn::parse("1234567890123456").is_err());
    }

    #[test]
    fn text_that_xml_cannot_carry_is_refused() {
        assert!(Text::parse("<gold> & \"more\"\n").is_ok());
        assert!(Text::parse("a\u{0}b").is_err());
        assert!(Text::parse("a\u{ffff}").is_err());
    }

    #[test]
    fn an_error_keeps_foreign_text_on_one_line() {
        assert!(!Id::parse("a\r\nb").unwrap_err().contains('\n'));
    }
}
