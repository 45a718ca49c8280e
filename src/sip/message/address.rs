//! Header values that name someone: From, To, Contact, Route and their like (RFC 3261 20.10).
//!
//! Parameters are kept as they were written, quotes included, because reginfo repeats them so.

use memchr::{memchr, memchr2, memchr3, memrchr};

use crate::model::text::split_at_first;

pub type Parameters = Vec<(String, Option<String>)>;

/// Borrowed from the value of a header.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Address<'a> {
    name: &'a str,
    pub uri: &'a str,
    parameters: &'a str,
}

impl<'a> Address<'a> {
    pub fn parse(text: &'a str) -> Option<Self> {
        let (first, parameters) = split_parameters(text);
        let (name, uri) = match first.strip_suffix('>') {
            Some(rest) => {
                let bracket = memrchr(b'<', rest.as_bytes())?;
                rest.get(..bracket).zip(rest.get(bracket + 1..))?
            }
            None => ("", first),
        };
        let is_forbidden = |byte: u8| matches!(byte, 0..=b' ' | b'<' | b'>' | b'"');
        let is_uri = uri.bytes().any(|byte| byte == b':')
            && !uri.bytes().fold(false, |found, byte| found | is_forbidden(byte));
        is_uri.then_some(Self { name: name.trim_ascii(), uri, parameters })
    }

    /// Whether no reader could find another URI in its name or parameters.
    pub fn stands_alone(&self) -> bool {
        let is_plain = |text: &str| first_outside(text.as_bytes(), b',').is_none();
        !has_bracket(self.name) && is_plain(self.parameters) && !has_bracket(self.parameters)
    }

    pub fn display_name(&self) -> Option<String> {
        let quoted = self.name.strip_prefix('"').and_then(|name| name.strip_suffix('"'));
        Some(quoted.map_or_else(|| self.name.to_owned(), unescape)).filter(|name| !name.is_empty())
    }

    /// The value of a parameter; empty when it has none.
    pub fn parameter(&self, name: &str) -> Option<&'a str> {
        parameter(self.parameters, name)
    }

    pub fn parameters(&self) -> Parameters {
        parameters(self.parameters)
            .map(|(name, value)| (name.into(), value.map(Into::into)))
            .collect()
    }
}

/// Splits `value;a=1;b` into `value` and `a=1;b`.
pub fn split_parameters(text: &str) -> (&str, &str) {
    match first_outside(text.as_bytes(), b';')
        .and_then(|end| text.get(..end).zip(text.get(end + 1..)))
    {
        Some((value, parameters)) => (value.trim_ascii(), parameters),
        None => (text.trim_ascii(), ""),
    }
}

/// The names and values in `a=1;b`.
pub fn parameters(text: &str) -> impl Iterator<Item = (&str, Option<&str>)> {
    pieces(text, b';').filter(|piece| !piece.is_empty()).map(|piece| {
        match split_at_first(piece, b'=') {
            Some((name, value)) => (name.trim_ascii_end(), Some(value.trim_ascii_start())),
            None => (piece, None),
        }
    })
}

/// The value of one of `a=1;b`; empty when it has none.
pub fn parameter<'a>(text: &'a str, wanted: &str) -> Option<&'a str> {
    let (name, value) = parameters(text).find(|(name, _)| name.eq_ignore_ascii_case(wanted))?;
    value.or(name.get(..0))
}

/// Splits at a separator that is neither in a quoted string nor between angle brackets.
pub fn pieces(text: &str, separator: u8) -> impl Iterator<Item = &str> + Clone {
    let mut rest = Some(text);
    std::iter::from_fn(move || {
        let text = rest?;
        let end = first_outside(text.as_bytes(), separator);
        rest = end.and_then(|end| text.get(end + 1..));
        Some(text.get(..end.unwrap_or(text.len()))?.trim_ascii())
    })
}

/// That of a From or To.
pub(in crate::sip) fn tag(value: &str) -> Option<&str> {
    parameter(split_parameters(value).1, "tag")
}

/// Outside a quoted string, or in one that is never closed.
fn has_bracket(text: &str) -> bool {
    let (mut bytes, mut is_quoted, mut has_any) = (text.bytes(), false, false);
    while let Some(byte) = bytes.next() {
        match byte {
            b'<' | b'>' if !is_quoted => return true,
            b'<' | b'>' => has_any = true,
            b'"' => is_quoted = !is_quoted,
            b'\\' if is_quoted => has_any |= matches!(bytes.next(), Some(b'<' | b'>')),
            _ => {}
        }
    }
    is_quoted && has_any
}

fn first_outside(bytes: &[u8], separator: u8) -> Option<usize> {
    let mut at = 0;
    loop {
        at += match bytes.get(at..)? {
            [] => return None,
            // Most addresses begin with the bracket, and have nothing between it and a separator.
            [first, ..] if *first == b'<' || *first == separator => 0,
            rest => memchr3(separator, b'"', b'<', rest)?,
        };
        match bytes.get(at)? {
            b'<' => at += memchr(b'>', bytes.get(at..)?)?,
            b'"' => loop {
                at += 1 + memchr2(b'"', b'\\', bytes.get(at + 1..)?)?;
                match bytes.get(at)? {
                    b'"' => break,
                    _ => at += 1,
                }
            },
            _ => return Some(at),
        }
        at += 1;
    }
}

pub(in crate::sip) fn unescape(quoted: &str) -> String {
    let mut chars = quoted.chars();
    std::iter::from_fn(|| chars.next().and_then(|c| if c == '\\' { chars.next() } else { Some(c) }))
        .collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn no_second_address_can_hide_in_a_name_or_a_parameter() {
        let stands_alone = |text| Address::parse(text).is_some_and(|one| one.stands_alone());
        assert!(stands_alone(r#""A \"<b>\"" <sip:a@h>;x="<y>""#));
        assert!(!stands_alone(r#""Boss" <sip:boss@h>"" <sip:a@h>"#));
        assert!(!stands_alone(r#""<sip:boss@h> <sip:a@h>"#));
        assert!(!stands_alone(r#"<sip:a@h>;x="\""<sip:boss@h>"""#));
    }

    #[test]
    fn separators_inside_quotes_and_brackets_do_not_separate() {
        let text =
            r#""A \"<b>\"; c, d" <sip:a,b@[::1];lr>;+sip.instance="<urn:x;y>";video, tel:+1;tag=2"#;
        let all: Vec<_> = pieces(text, b',').flat_map(Address::parse).collect();
        assert_eq!(all[0].display_name().as_deref(), Some(r#"A "<b>"; c, d"#));
        assert_eq!(all[0].uri, "sip:a,b@[::1];lr");
        assert_eq!(all[0].parameter("+SIP.instance"), Some(r#""<urn:x;y>""#));
        assert_eq!(all[0].parameter("video"), Some(""));
        assert_eq!((all[1].uri, all[1].parameter("tag")), ("tel:+1", Some("2")));
    }
}
