//! SIP and tel URIs, and the canonical form in which identities are looked up.

use std::{
    io,
    net::{IpAddr, Ipv6Addr},
    sync::Arc,
};

use borsh::{BorshDeserialize, BorshSerialize};
use percent_encoding::percent_decode_str;

use super::{
    flow::{Flow, Protocol},
    text::{is_host_name, quoted, string_like, unpack},
    wildcard::Wildcard,
};

const MAX_LENGTH: usize = 1024;

/// The parts of a SIP URI (RFC 3261 19.1.1), borrowed from its text.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct SipUri<'a> {
    pub secure: bool,
    pub user: Option<&'a str>,
    /// An IPv6 address keeps its brackets.
    pub host: &'a str,
    pub port: Option<u16>,
    pub host_port: &'a str,
    parameters: &'a str,
}

impl<'a> SipUri<'a> {
    pub fn parse(text: &'a str) -> Result<Self, &'static str> {
        check_characters(text)?;
        let (secure, rest) = match (strip_scheme(text, "sip"), strip_scheme(text, "sips")) {
            (Some(rest), _) => (false, rest),
            (_, Some(rest)) => (true, rest),
            _ => return Err("it does not start with sip: or sips:"),
        };
        let (user, rest) = match rest.split_once('@') {
            Some(("", _)) => return Err("nothing stands before the @"),
            Some((user, _)) if user.contains(['[', ']']) => return Err("its user has a bracket"),
            Some((user, rest)) => (Some(user), rest),
            None => (None, rest),
        };
        let rest = rest.split_once('?').map_or(rest, |(before, _headers)| before);
        let (host_port, parameters) = rest.split_once(';').unwrap_or((rest, ""));
        let (host, port) = match host_port.rsplit_once(':') {
            Some((host, port)) if !host_port.ends_with(']') => {
                let digits = port.bytes().all(|b| b.is_ascii_digit());
                let port = port.parse().ok().filter(|port| digits && *port != 0);
                (host, Some(port.ok_or("its port is not a number from 1 to 65535")?))
            }
            _ => (host_port, None),
        };
        let uri = Self { secure, user, host, port, host_port, parameters };
        // RFC 3261 25.1: the last label starts with a letter, so 999.1.1.1 is no name.
        let is_numeric = host.rsplit('.').next().is_some_and(|top| top.parse::<u64>().is_ok());
        match (is_host_name(host) && !is_numeric) || uri.ip().is_some() {
            true => Ok(uri),
            false => Err("its host is neither a name nor an IP address"),
        }
    }

    /// The value of a URI parameter; empty when it has none.
    pub fn parameter(&self, name: &str) -> Option<&'a str> {
        self.parameters
            .split(';')
            .map(|parameter| parameter.split_once('=').unwrap_or((parameter, "")))
            .find_map(|(key, value)| key.eq_ignore_ascii_case(name).then_some(value))
    }

    pub fn ip(&self) -> Option<IpAddr> {
        match self.host.strip_prefix('[').and_then(|host| host.strip_suffix(']')) {
            Some(host) => host.parse::<Ipv6Addr>().ok().map(IpAddr::V6),
            None => self.host.parse().ok().map(IpAddr::V4),
        }
    }

    /// The transport that it asks for, if any; an error if Regent does not have that.
    pub fn protocol(&self) -> Result<Option<Protocol>, &'static str> {
        let named = self.parameter("transport").map(str::to_ascii_lowercase);
        match (self.secure, named.as_deref()) {
            (true, None | Some("tcp")) | (_, Some("tls")) => Ok(Some(Protocol::Tls)),
            (false, None) => Ok(None),
            (false, Some("udp")) => Ok(Some(Protocol::Udp)),
            (false, Some("tcp")) => Ok(Some(Protocol::Tcp)),
            _ => Err("the transports are UDP, TCP and TLS"),
        }
    }

    /// RFC 3261 19.1.4, but for headers.
    pub fn is_equivalent(&self, other: &Self) -> bool {
        let user = |uri: &Self| uri.user.map(|user| percent_decode_str(user).collect::<Vec<_>>());
        let names = self
            .parameters
            .split(';')
            .chain(other.parameters.split(';'))
            .flat_map(|one| one.split('=').next());
        let agrees = |name: &str| match (self.parameter(name), other.parameter(name)) {
            (Some(own), Some(theirs)) => own.eq_ignore_ascii_case(theirs),
            _ => !["transport", "user", "ttl", "method", "maddr"]
                .iter()
                .any(|vital| vital.eq_ignore_ascii_case(name)),
        };
        (self.secure, user(self), self.canonical_host(), self.port)
            == (other.secure, user(other), other.canonical_host(), other.port)
            && names.into_iter().all(agrees)
    }

    pub fn port_or_default(&self) -> u16 {
        self.port.unwrap_or(self.protocol().ok().flatten().unwrap_or(Protocol::Udp).default_port())
    }

    /// `host:port` in one spelling: what ties a URI to a peer.
    pub fn authority(&self) -> String {
        format!("{}:{}", self.canonical_host(), self.port_or_default())
    }

    fn canonical_host(&self) -> String {
        match self.ip() {
            Some(IpAddr::V6(address)) => format!("[{address}]"),
            _ => self.host.to_ascii_lowercase(),
        }
    }
}

pub fn strip_scheme<'a>(text: &'a str, scheme: &str) -> Option<&'a str> {
    let (head, rest) = text.split_at_checked(scheme.len())?;
    rest.strip_prefix(':').filter(|_| head.eq_ignore_ascii_case(scheme))
}

fn check_characters(text: &str) -> Result<(), &'static str> {
    if text.len() > MAX_LENGTH {
        return Err("it is longer than 1024 bytes");
    }
    let allowed = |b: u8| matches!(b, b'!' | b'$'..=b';' | b'=' | b'?'..=b'[' | b']' | b'_' | b'a'..=b'z' | b'~');
    if !text.bytes().all(allowed) {
        return Err("it has a space or another character that must be written as %XX");
    }
    let is_escape = |rest: &str| rest.bytes().take(2).filter(u8::is_ascii_hexdigit).count() == 2;
    match text.split('%').skip(1).all(is_escape) {
        true => Ok(()),
        false => Err("a % is not followed by two hexadecimal digits"),
    }
}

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
        let user_part = text.rsplit_once('@').map_or(text, |(user, _)| user);
        let (key, wildcard) = match (user_part.find('!'), user_part.rfind('!')) {
            (Some(first), Some(last)) if first < last => {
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
                (format!("{before}!{expression}!{after}"), Some(Arc::new(wildcard)))
            }
            _ => (canonical(text).map_err(wrong)?, None),
        };
        let text = Arc::<str>::from(text);
        Ok(Self { key: if *text == *key { text.clone() } else { key.into() }, text, wildcard })
    }

    pub fn wildcard(&self) -> Option<&Wildcard> {
        self.wildcard.as_deref()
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
        let user = strip_scheme(&self.key, "tel").or_else(|| SipUri::parse(&self.key).ok()?.user);
        user.is_some_and(|user| user.trim_start_matches('+') == digits)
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

fn canonical(text: &str) -> Result<String, &'static str> {
    match strip_scheme(text, "tel") {
        Some(_) if text.contains(['[', ']']) => Err("it has a bracket"),
        Some(number) => check_characters(text).and_then(|()| canonical_tel(number)),
        None => SipUri::parse(text).and_then(|uri| canonical_sip(&uri)),
    }
}

/// The canonical forms of what stands before and after a wildcard.
fn canonical_around(before: &str, after: &str) -> Result<(String, String), &'static str> {
    // Digits fit into both kinds of URI, and these are not likely to be there already.
    const MARK: &str = "907060504030201";
    let whole = canonical(&format!("{before}{MARK}{after}"))?;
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

/// The SIP URI of a server.
#[derive(Clone, PartialEq, Eq, BorshSerialize, BorshDeserialize)]
pub struct ServerUri {
    #[borsh(deserialize_with = "unpack")]
    text: Arc<str>,
    #[borsh(deserialize_with = "unpack")]
    authority: Arc<str>,
    flow: Option<Flow>,
}

impl ServerUri {
    pub fn parse(text: &str) -> Result<Self, String> {
        let text = text.trim();
        let uri = SipUri::parse(text)
            .map_err(|why| format!("{} is not a SIP URI: {why}", quoted(text)))?;
        let protocol = uri.protocol().ok().map(|own| own.unwrap_or(Protocol::Udp));
        let flow = protocol
            .zip(uri.ip())
            .map(|(protocol, ip)| Flow { protocol, address: (ip, uri.port_or_default()).into() });
        Ok(Self { text: text.into(), authority: uri.authority().into(), flow })
    }

    pub fn as_str(&self) -> &str {
        &self.text
    }

    /// See [`SipUri::authority`].
    pub fn authority(&self) -> &str {
        &self.authority
    }

    /// Its one instance, if it has an address and no name.
    pub fn flow(&self) -> Option<Flow> {
        self.flow
    }

    /// Whether this name covers `server`: the same host and port, and the same user if it has one.
    pub fn covers(&self, server: &Self) -> bool {
        let user = self.user();
        self.authority == server.authority && (user.is_none() || user == server.user())
    }

    /// Equal for the names that cover the same servers.
    pub fn key(&self) -> String {
        format!("{}@{}", self.user().unwrap_or_default(), self.authority)
    }

    fn user(&self) -> Option<&str> {
        SipUri::parse(&self.text).ok()?.user
    }
}

string_like!(ServerUri, "a SIP URI");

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

    #[test]
    fn a_server_name_without_a_user_covers_every_user() {
        let uri = |text| ServerUri::parse(text).unwrap();
        assert!(uri("sip:AS.example.org").covers(&uri("sip:orig@as.example.org:5060;lr")));
        assert!(!uri("sip:sms@as.example.org").covers(&uri("sip:orig@as.example.org")));
        assert!(!uri("sip:as.example.org:5062").covers(&uri("sip:as.example.org")));
    }
}
