//! SIP URIs.

use std::{
    borrow::Cow,
    net::{IpAddr, Ipv6Addr},
    sync::Arc,
};

use borsh::{BorshDeserialize, BorshSerialize};
use compact_str::{CompactString, ToCompactString};
use percent_encoding::percent_decode_str;

use super::flow::{Flow, Protocol};
use crate::model::text::{
    is_host_name, quoted, split_at_first, split_at_last, string_like, unpack,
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
        let (user, rest) = match split_at_first(rest, b'@') {
            Some(("", _)) => return Err("nothing stands before the @"),
            Some((user, _)) if user.bytes().any(|b| matches!(b, b'[' | b']')) => {
                return Err("its user has a bracket");
            }
            Some((user, rest)) => (Some(user), rest),
            None => (None, rest),
        };
        let rest = split_at_first(rest, b'?').map_or(rest, |(before, _headers)| before);
        let (host_port, parameters) = split_at_first(rest, b';').unwrap_or((rest, ""));
        let (host, port) = match split_at_last(host_port, b':') {
            Some((host, port)) if !host_port.ends_with(']') => {
                let digits = port.bytes().all(|b| b.is_ascii_digit());
                let port = port.parse().ok().filter(|port| digits && *port != 0);
                (host, Some(port.ok_or("its port is not a number from 1 to 65535")?))
            }
            _ => (host_port, None),
        };
        let uri = Self { secure, user, host, port, host_port, parameters };
        // RFC 3261 25.1: the last label starts with a letter, so 999.1.1.1 is no name.
        let is_numeric =
            split_at_last(host, b'.').map_or(host, |(_, top)| top).parse::<u64>().is_ok();
        match (!is_numeric && is_host_name(host)) || uri.ip().is_some() {
            true => Ok(uri),
            false => Err("its host is neither a name nor an IP address"),
        }
    }

    /// The value of a URI parameter; empty when it has none.
    pub fn parameter(&self, name: &str) -> Option<&'a str> {
        Some(self.parameters)
            .filter(|parameters| !parameters.is_empty())?
            .split(';')
            .map(|parameter| split_at_first(parameter, b'=').unwrap_or((parameter, "")))
            .find_map(|(key, value)| key.eq_ignore_ascii_case(name).then_some(value))
    }

    /// With the host that a request for it is sent to, which `maddr` overrides (RFC 3263 section 4).
    pub fn destination(self) -> Self {
        let maddr = self.parameter("maddr").filter(|maddr| !maddr.is_empty());
        Self { host: maddr.unwrap_or(self.host), ..self }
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

    /// RFC 3261 19.1.4, but for headers. More than 16 parameters must also be in the same order.
    pub fn is_equivalent(&self, other: &Self) -> bool {
        let user = |uri: &Self| uri.user.map(|user| percent_decode_str(user).collect::<Vec<_>>());
        let names = self
            .parameters
            .split(';')
            .chain(other.parameters.split(';'))
            .flat_map(|one| one.split('=').next());
        let agrees = |name: &str| match (self.parameter(name), other.parameter(name)) {
            (Some(ours), Some(theirs)) => ours.eq_ignore_ascii_case(theirs),
            _ => !["transport", "user", "ttl", "method", "maddr"]
                .iter()
                .any(|vital| vital.eq_ignore_ascii_case(name)),
        };
        // Each name is looked for in both lists, which is quadratic.
        let are_many = [self, other].iter().any(|uri| uri.parameters.split(';').nth(16).is_some());
        (self.secure, user(self), self.canonical_host(), self.port)
            == (other.secure, user(other), other.canonical_host(), other.port)
            && match are_many {
                true => self.parameters.eq_ignore_ascii_case(other.parameters),
                false => names.into_iter().all(agrees),
            }
    }

    pub fn port_or_default(&self) -> u16 {
        self.port.unwrap_or(self.protocol().ok().flatten().unwrap_or(Protocol::Udp).default_port())
    }

    /// `host:port` in one spelling: what ties a URI to a peer.
    pub fn authority(&self) -> CompactString {
        let mut authority = CompactString::from(self.canonical_host());
        authority.push(':');
        authority + &self.port_or_default().to_compact_string()
    }

    pub(in crate::model) fn canonical_host(&self) -> Cow<'a, str> {
        if !self.host.bytes().any(|byte| matches!(byte, b'A'..=b'Z' | b'[')) {
            return self.host.into();
        }
        match self.ip() {
            Some(IpAddr::V6(address)) => format!("[{address}]").into(),
            _ => self.host.to_ascii_lowercase().into(),
        }
    }
}

pub fn strip_scheme<'a>(text: &'a str, scheme: &str) -> Option<&'a str> {
    let (head, rest) = text.split_at_checked(scheme.len())?;
    rest.strip_prefix(':').filter(|_| head.eq_ignore_ascii_case(scheme))
}

pub(in crate::model) fn check_characters(text: &str) -> Result<(), &'static str> {
    if text.len() > MAX_LENGTH {
        return Err("it is longer than 1024 bytes");
    }
    let allowed = |b: u8| matches!(b, b'!' | b'$'..=b';' | b'=' | b'?'..=b'[' | b']' | b'_' | b'a'..=b'z' | b'~');
    if !text.bytes().all(allowed) {
        return Err("it has a space or another character that must be written as %XX");
    }
    let is_escape = |rest: &str| rest.bytes().take(2).filter(u8::is_ascii_hexdigit).count() == 2;
    match !text.as_bytes().contains(&b'%') || text.split('%').skip(1).all(is_escape) {
        true => Ok(()),
        false => Err("a % is not followed by two hexadecimal digits"),
    }
}

/// The SIP URI of a server.
#[derive(Clone, PartialEq, Eq, Hash, BorshSerialize, BorshDeserialize)]
pub struct ServerUri {
    #[borsh(deserialize_with = "unpack")]
    text: Arc<str>,
    authority: CompactString,
    flow: Option<Flow>,
}

impl ServerUri {
    pub fn parse(text: &str) -> Result<Self, String> {
        let text = text.trim();
        let uri = SipUri::parse(text)
            .map_err(|why| format!("{} is not a SIP URI: {why}", quoted(text)))?;
        let protocol = uri.protocol().ok().map(|named| named.unwrap_or(Protocol::Udp));
        let flow = protocol
            .zip(uri.destination().ip())
            .map(|(protocol, ip)| Flow { protocol, address: (ip, uri.port_or_default()).into() });
        Ok(Self { text: text.into(), authority: uri.authority(), flow })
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
    fn a_server_name_without_a_user_covers_every_user() {
        let uri = |text| ServerUri::parse(text).unwrap();
        assert!(uri("sip:AS.example.org").covers(&uri("sip:orig@as.example.org:5060;lr")));
        assert!(!uri("sip:sms@as.example.org").covers(&uri("sip:orig@as.example.org")));
        assert!(!uri("sip:as.example.org:5062").covers(&uri("sip:as.example.org")));
    }
}
