//! Header values that name someone: From, To, Contact, Route and their like (RFC 3261 20.10).
//!
//! Parameters are kept as they were written, quotes included, because reginfo repeats them so.

pub type Parameters = Vec<(String, Option<String>)>;

#[derive(Clone, Debug, PartialEq)]
pub struct Address {
    pub display_name: Option<String>,
    pub uri: String,
    pub parameters: Parameters,
}

impl Address {
    pub fn parse(text: &str) -> Option<Self> {
        let (first, parameters) = parameters(text);
        let (name, uri) = match first.strip_suffix('>') {
            Some(rest) => rest.rsplit_once('<')?,
            None => ("", first),
        };
        let name = name.trim();
        let quoted = name.strip_prefix('"').and_then(|name| name.strip_suffix('"'));
        let name = quoted.map_or_else(|| name.to_owned(), unescape);
        let is_uri = uri.contains(':')
            && !uri.bytes().any(|byte| matches!(byte, 0..=b' ' | b'<' | b'>' | b'"'));
        is_uri.then(|| Self {
            display_name: Some(name).filter(|n| !n.is_empty()),
            uri: uri.into(),
            parameters,
        })
    }

    /// The value of a parameter; empty when it has none.
    pub fn parameter(&self, name: &str) -> Option<&str> {
        let found = self.parameters.iter().find(|(key, _)| key.eq_ignore_ascii_case(name));
        found.map(|(_, value)| value.as_deref().unwrap_or_default())
    }
}

/// Splits `value;a=1;b` into the value and its parameters.
pub fn parameters(text: &str) -> (&str, Parameters) {
    let mut pieces = pieces(text, b';');
    let first = pieces.next().unwrap_or_default();
    let parameter = |piece: &str| match piece.split_once('=') {
        Some((name, value)) => (name.trim().to_owned(), Some(value.trim().to_owned())),
        None => (piece.to_owned(), None),
    };
    (first, pieces.filter(|piece| !piece.is_empty()).map(parameter).collect())
}

/// Splits at a separator that is neither in a quoted string nor between angle brackets.
pub fn split_outside_quotes(text: &str, separator: char) -> Vec<&str> {
    pieces(text, separator as u8).collect()
}

pub(in crate::sip) fn pieces(text: &str, separator: u8) -> impl Iterator<Item = &str> {
    let mut rest = Some(text);
    std::iter::from_fn(move || {
        let text = rest?;
        let end =
            memchr::memchr(separator, text.as_bytes()).and_then(|_| first_outside(text, separator));
        rest = end.and_then(|end| text.get(end + 1..));
        Some(text.get(..end.unwrap_or(text.len()))?.trim_ascii())
    })
}

/// That of a From or To.
pub(in crate::sip) fn tag(value: &str) -> Option<&str> {
    pieces(value, b';').skip(1).find_map(|parameter| {
        let (name, tag) = parameter.split_once('=').unwrap_or((parameter, ""));
        name.trim_end().eq_ignore_ascii_case("tag").then(|| tag.trim_start())
    })
}

fn first_outside(text: &str, separator: u8) -> Option<usize> {
    let (mut quoted, mut escaped, mut bracketed) = (false, false, false);
    text.bytes().position(|byte| {
        match byte {
            _ if escaped => escaped = false,
            b'\\' if quoted => escaped = true,
            b'"' if !bracketed => quoted = !quoted,
            b'<' | b'>' if !quoted => bracketed = byte == b'<',
            _ => return byte == separator && !quoted && !bracketed,
        }
        false
    })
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
    fn separators_inside_quotes_and_brackets_do_not_separate() {
        let text =
            r#""A \"<b>\"; c, d" <sip:a,b@[::1];lr>;+sip.instance="<urn:x;y>";video, tel:+1;tag=2"#;
        let all: Vec<_> =
            split_outside_quotes(text, ',').into_iter().flat_map(Address::parse).collect();
        assert_eq!(all[0].display_name.as_deref(), Some(r#"A "<b>"; c, d"#));
        assert_eq!(all[0].uri, "sip:a,b@[::1];lr");
        assert_eq!(all[0].parameter("+SIP.instance"), Some(r#""<urn:x;y>""#));
        assert_eq!(all[0].parameter("video"), Some(""));
        assert_eq!((all[1].uri.as_str(), all[1].parameter("tag")), ("tel:+1", Some("2")));
    }
}
