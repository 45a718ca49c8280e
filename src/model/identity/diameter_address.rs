//! Where a Diameter node can be reached: a DiameterURI (RFC 6733 4.3.1).

use super::uri::SipUri;
use crate::model::text::{quoted, string_like};

#[derive(Clone, PartialEq, Eq)]
pub struct DiameterAddress {
    text: Box<str>,
    /// An IPv6 address is without its brackets.
    pub host: String,
    pub port: u16,
    pub tls: bool,
    pub sctp: bool,
}

impl DiameterAddress {
    pub fn parse(text: &str) -> Result<Self, String> {
        let text = text.trim();
        let wrong = |why: &str| {
            format!("{} is not a Diameter URI such as aaa://host:3868: {why}", quoted(text))
        };
        let (tls, rest) = match text.split_once("://") {
            Some((scheme, rest)) if scheme.eq_ignore_ascii_case("aaa") => (false, rest),
            Some((scheme, rest)) if scheme.eq_ignore_ascii_case("aaas") => (true, rest),
            _ => return Err(wrong("it does not start with aaa:// or aaas://")),
        };
        // What follows the scheme has the same syntax as in a SIP URI.
        let as_sip = format!("sip:{}", rest.to_ascii_lowercase());
        let uri = SipUri::parse(&as_sip).map_err(wrong)?;
        let sctp = match uri.parameter("transport") {
            _ if uri.user.is_some() => return Err(wrong("it has a user")),
            None | Some("tcp") => false,
            Some("sctp") if !tls => true,
            Some(_) => return Err(wrong("the transport is tcp, or sctp without TLS")),
        };
        let (host, port) = (
            uri.host.trim_matches(['[', ']']).into(),
            uri.port.unwrap_or(if tls { 5658 } else { 3868 }),
        );
        Ok(Self { text: text.into(), host, port, tls, sctp })
    }

    pub fn as_str(&self) -> &str {
        &self.text
    }
}

string_like!(
    DiameterAddress,
    "a Diameter URI such as aaa://host:3868;transport=sctp or aaas://host"
);
