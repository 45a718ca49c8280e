//! One value of Via (RFC 3261 20.42).

use std::net::IpAddr;

use super::{
    address::{parameter, pieces, split_parameters},
    fields::is_token,
};
use crate::model::text::split_at_last;

#[derive(Clone, Copy, Debug)]
pub struct Via<'a> {
    /// All that stands before the parameters.
    pub front: &'a str,
    /// An IPv6 address keeps its brackets.
    pub host: &'a str,
    pub port: Option<u16>,
    pub parameters: &'a str,
}

impl<'a> Via<'a> {
    pub fn parse(value: &'a str) -> Option<Self> {
        let (front, parameters) = split_parameters(value);
        let sent_by = front
            .strip_prefix("SIP/2.0/UDP ")
            .or_else(|| after_protocol(front))?
            .trim_ascii_start();
        let (host, port) = match split_at_last(sent_by, b':').filter(|_| !sent_by.ends_with(']')) {
            Some((host, port)) => {
                (host.trim_ascii_end(), Some(port.trim_ascii_start().parse().ok()?))
            }
            None => (sent_by, None),
        };
        let via = Self { front, host, port, parameters };
        let is_name = host
            .bytes()
            .all(|byte| byte.is_ascii_alphanumeric() || matches!(byte, b'.' | b'-' | b'_'));
        ((is_name && !host.is_empty()) || (host.starts_with('[') && via.ip().is_some()))
            .then_some(via)
    }

    pub fn ip(&self) -> Option<IpAddr> {
        self.host
            .strip_prefix('[')
            .map_or(Some(self.host), |host| host.strip_suffix(']'))?
            .parse()
            .ok()
    }

    /// The address that its sender was seen at.
    pub fn source(&self) -> Option<IpAddr> {
        match self.parameter("received") {
            Some(received) => received.trim_matches(['[', ']']).parse().ok(),
            None => self.ip(),
        }
    }

    /// Empty when it has no value.
    pub fn parameter(&self, name: &str) -> Option<&'a str> {
        parameter(self.parameters, name)
    }
}

/// White space may stand around the slashes.
fn after_protocol(front: &str) -> Option<&str> {
    let mut parts = front.splitn(3, '/').map(str::trim_ascii);
    let (name, version) = (parts.next()?, parts.next()?);
    let (transport, sent_by) = parts.next()?.split_once([' ', '\t'])?;
    [name, version, transport].into_iter().all(is_token).then_some(sent_by)
}

/// That of the first value in a line.
pub(super) fn branch(line: &str) -> Option<&str> {
    parameter(split_parameters(pieces(line, b',').next()?).1, "branch")
}
