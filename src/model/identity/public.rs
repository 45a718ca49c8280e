//! Public identities, and the canonical form in which they are looked up.

use std::{borrow::Cow, io, sync::Arc};

use borsh::{BorshDeserialize, BorshSerialize};
use percent_encoding::percent_decode_str;

use super::{
    uri::{SipUri, check_characters, strip_scheme},
    wildcard::Wildcard,
};
use crate::model::text::{quoted, split_at_last, string_like, unpack};

/// A public identity as it was written, with its canonical form (TS 29.328 clause 6).
#[derive(Clone, PartialEq)]
pub struct Identity {
    text: Arc<str>,
    key: Arc<str>,
    wildcard: Option<Arc<Wildcard>>,
}

impl Identity {
    pub fn parse(text: &str) -> Result<Self, String> {
        let text = text.trim();
        let wrong = |why: &str| format!("{} is not a SIP or tel URI: {why}", quoted(text));
        let user_part = split_at_last(text, b'@').map_or(text, |(user, _)| user);
        let marks = user_part.find('!').and_then(|first| Some((first, user_part.rfind('!')?)));
        let (key, wildcard) = match marks {
            Some((first, last)) if first < last => {
                let (before, expression, after) =
                    (text.get(..first), text.get(first + 1..last), text.get(last + 1..));
                let (before, after) =
                    canonical_around(before.unwrap_or_default(), after.unwrap_or_default())
                        .map_err(wrong)?;
                let expression = expression
                    .filter(|e| e.len() <= 256 && e.bytes().all(|b| b.is_ascii_graphic()));
                let expression = expression
                    .ok_or_else(|| wrong("its wildcard is too long, or not printable ASCII"))?;
                let wildcard =
                    Wildcard::new(&before, expression, &after).map_err(|why| wrong(&why))?;
                (format!("{before}!{expression}!{after}").into(), Some(Arc::new(wildcard)))
            }
            _ => (canonical(text).map_err(wrong)?, None),
        };
        let text = Arc::<str>::from(text);
        Ok(Self { key: if *text == *key { text.clone() } else { key.into() }, text, wildcard })
    }

    pub fn wildcard(&self) -> Option<&Wildcard> {
        self.wildcard.as_deref()
    }

    /// Itself or, for a wildcard, one of the identities that it covers, for where a URI must stand.
    pub fn example(&self) -> Option<String> {
        let Some(wildcard) = self.wildcard() else { return Some(self.as_str().into()) };
        let text = wildcard.example()?;
        wildcard.matches(Self::parse(&text).ok()?.key()).then_some(text)
    }

    pub fn as_str(&self) -> &str {
        &self.text
    }

    /// Equal for every spelling of one identity.
    pub fn key(&self) -> &str {
        &self.key
    }

    /// Whether it is just these digits, as a tel URI or as the user of a SIP URI.
    pub fn stands_for(&self, digits: &str) -> bool {
        self.user().is_some_and(|user| user.trim_start_matches('+') == digits)
    }

    /// The same URI for another number or IMSI. `None` for one that has no user.
    pub fn with_user(&self, user: &str) -> Option<Self> {
        let (scheme, rest) = self.text.split_once(':')?;
        let end = if self.key.starts_with("tel:") { rest.len() } else { rest.rfind('@')? };
        let (old, host) = rest.split_at_checked(end)?;
        // RFC 3966 5.1.5: only a local number has a context.
        let parameters = old.split(';').skip(1);
        let kept =
            parameters.filter(|one| !(user.starts_with('+') && one.starts_with("phone-context=")));
        let after = kept.flat_map(|one| [";", one]).chain([host]).collect::<String>();
        Self::parse(&format!("{scheme}:{user}{after}")).ok()
    }

    /// The user of a SIP URI, or the number of a tel URI.
    pub fn user(&self) -> Option<&str> {
        let user =
            strip_scheme(&self.key, "tel").or_else(|| SipUri::parse(&self.key).ok()?.user)?;
        user.split(";phone-context=").next()
    }

    /// The tel URI that a SIP URI with `user=phone` stands for (RFC 3261 19.1.6).
    pub fn as_tel(&self) -> Option<Self> {
        let uri = self.text.contains(';').then(|| SipUri::parse(&self.text))?.ok()?;
        uri.parameter("user").filter(|user| user.eq_ignore_ascii_case("phone"))?;
        Self::parse(&format!("tel:{}", uri.user?)).ok()
    }
}

string_like!(Identity, "a SIP or tel URI");

impl BorshSerialize for Identity {
    fn serialize<W: io::Write>(&self, out: &mut W) -> io::Result<()> {
        match self.wildcard {
            Some(_) => Err(io::Error::other("a wildcard is kept compiled")),
            None => (&self.text, Some(&self.key).filter(|key| **key != self.text)).serialize(out),
        }
    }
}

impl BorshDeserialize for Identity {
    fn deserialize_reader<R: io::Read>(input: &mut R) -> io::Result<Self> {
        let (text, key) = (unpack(input)?, Option::deserialize_reader(input)?);
        Ok(Self { key: key.unwrap_or_else(|| text.clone()), text, wildcard: None })
    }
}

fn canonical(text: &str) -> Result<Cow<'_, str>, &'static str> {
    match strip_scheme(text, "tel") {
        Some(_) if text.contains(['[', ']']) => Err("it has a bracket"),
        Some(number) => check_characters(text).and_then(|()| canonical_tel(number)).map(Cow::Owned),
        None => {
            let uri = SipUri::parse(text)?;
            let may_differ = |byte: u8| matches!(byte, b'A'..=b'[' | b'%' | b';' | b'?');
            match uri.port.is_some() || text.bytes().any(may_differ) {
                true => canonical_sip(&uri).map(Cow::Owned),
                false => Ok(text.into()),
            }
        }
    }
}

/// The canonical forms of what stands before and after a wildcard.
fn canonical_around(before: &str, after: &str) -> Result<(String, String), &'static str> {
    // Digits fit into both kinds of URI, and these are not likely to be there already.
    const MARK: &str = "907060504030201";
    let marked = format!("{before}{MARK}{after}");
    let whole = canonical(&marked)?;
    let split = whole.split_once(MARK).filter(|(before, _)| !before.contains(['@', '!', '%']));
    let split = split.filter(|(_, after)| whole.starts_with("tel:") || after.contains('@'));
    split
        .map(|(before, after)| (before.into(), after.into()))
        .ok_or("a wildcard belongs in the user or number")
}

fn canonical_sip(uri: &SipUri) -> Result<String, &'static str> {
    let mut key = String::with_capacity(6 + uri.user.map_or(0, str::len) + uri.host_port.len());
    key += if uri.secure { "sips:" } else { "sip:" };
    if let Some(user) = uri.user {
        let user = percent_decode_str(user).decode_utf8().map_err(|_| "its user is not UTF-8")?;
        if user.contains(|c: char| c.is_control() || matches!(c, '\u{2028}' | '\u{2029}')) {
            return Err("its user has a control character");
        }
        key += &user;
        key.push('@');
    }
    key += &uri.canonical_host();
    if let Some(port) = uri.port {
        key += &format!(":{port}");
    }
    Ok(key)
}

fn canonical_tel(rest: &str) -> Result<String, &'static str> {
    let rest = rest.to_ascii_lowercase();
    let mut parts = rest.split(';');
    let number = parts.next().unwrap_or_default().replace(['-', '.', '(', ')'], "");
    let digits = number.strip_prefix('+').unwrap_or(&number);
    if digits.is_empty() || !digits.bytes().all(|b| b.is_ascii_digit()) {
        return Err("its number is not made of digits");
    }
    // RFC 3966 5.1.5: a local number means something only within its context.
    match parts.find(|parameter| parameter.starts_with("phone-context=")) {
        Some(context) if !number.starts_with('+') => Ok(format!("tel:{number};{context}")),
        _ => Ok(format!("tel:{number}")),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn spellings_of_an_identity_share_a_key() {
        for (text, key) in [
            ("SIP:john.doe@IMS.Example.org;transport=tcp", "sip:john.doe@ims.example.org"),
            ("sip:%61lice@h?subject=x", "sip:alice@h"),
            ("sip:Alice@h ", "sip:Alice@h"),
            ("sip:a@[2001:DB8:0::1]:5062", "sip:a@[2001:db8::1]:5062"),
            ("tel:+1-555-(010).0;npdi", "tel:+15550100"),
            ("tel:0100;phone-context=Example.org", "tel:0100;phone-context=example.org"),
        ] {
            assert_eq!(Identity::parse(text).unwrap().key(), key);
        }
    }

    #[test]
    fn what_is_no_uri_is_refused() {
        for text in [
            "",
            "alice",
            "http://h",
            "sip:",
            "sip:@h",
            "sip:a@",
            "sip:a b@h",
            "sip:a@h:0",
            "sip:a@h:+1",
            "sip:a@h:70000",
            "sip:a@[::g]",
            "sip:a%0@h",
            "sip:a%00@h",
            "sip:a@h>",
            "sip:a@h\r\nX: y",
            "sip:a@b@c",
            "tel:",
            "tel:+",
            "tel:+1a",
            "sip:a@::1",
            "sip:999.1.1.1",
            "sip:a[b@h",
            "tel:+1;x=[",
        ] {
            assert!(Identity::parse(text).is_err(), "{text:?}");
        }
    }
}
