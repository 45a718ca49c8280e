//! What is checked and noted of a request as it arrives (RFC 3261 8.2, 17.2.3 and 18.2.1).

use std::{
    hash::{BuildHasher, RandomState},
    net::{IpAddr, SocketAddr},
};

use sipx_sip::{HeaderName, headers::Via, transaction::TransactionKey};

use super::server::{Key, ReturnPath};
use crate::sip::{Flow, Message, Rejection, parameters, split_outside_quotes};

/// The transaction of a request; with `cancelled`, that of the INVITE which this CANCEL is for.
pub fn key(
    request: &Message,
    cancelled: bool,
    source: IpAddr,
    hasher: &RandomState,
) -> Option<Key> {
    let parsed = request.0.as_request()?;
    let Some(branch) =
        request.branch().filter(|branch| branch.len() > 7 && branch.starts_with(b"z9hG4bK"))
    else {
        let of = if cancelled {
            TransactionKey::for_cancelled_invite
        } else {
            TransactionKey::from_request
        };
        return Some(hasher.hash_one((of(parsed)?, source)));
    };
    let method = if cancelled || request.is("ACK") { b"INVITE" } else { parsed.method.as_bytes() };
    Some(hasher.hash_one((branch, request.raw_sent_by()?.to_ascii_lowercase(), method, source)))
}

/// Names the transaction of a request that is well-formed.
pub(in crate::sip) fn check(request: &Message) -> Result<(), Rejection> {
    let parsed = request.0.as_request().ok_or_else(|| Rejection::new(400, "it is no request"))?;
    match sipx_sip::validate_request(parsed).iter().find(|finding| !is_harmless(finding, request)) {
        Some(finding) => Err(Rejection::new(finding.status(), describe(finding))),
        None => Ok(()),
    }
}

/// Puts `received` and `rport` in the top Via (RFC 3261 18.2.1, RFC 3581).
pub(in crate::sip) fn note_source(
    request: &mut Message,
    ReturnPath { connection, flow: source }: &ReturnPath,
) -> Option<ReturnPath> {
    let named = request.raw_sent_by().and_then(|sent_by| sent_by.parse::<SocketAddr>().ok());
    let has_rport =
        |line: &[u8]| line.windows(5).any(|window| window.eq_ignore_ascii_case(b"rport"));
    let top = request.raw("Via")?.split(|byte| *byte == b',').next()?;
    if let Some(address) =
        named.filter(|address| address.ip() == source.address.ip() && !has_rport(top))
    {
        return Some(ReturnPath {
            connection: connection.clone(),
            flow: Flow { address, ..*source },
        });
    }
    let via = request.0.headers().typed::<Via>()?.ok()?;
    let line = request.header("Via")?;
    let mut hops = split_outside_quotes(&line, ',').into_iter();
    let (sent_by, all) = parameters(hops.next()?);
    let has_rport = all.iter().any(|(name, _)| name.eq_ignore_ascii_case("rport"));
    let ip = source.address.ip().to_canonical();
    let host = String::from_utf8_lossy(&via.host.to_bytes()).trim_matches(['[', ']']).parse();
    if has_rport || host != Ok(ip) {
        let mut top = sent_by.to_owned();
        for (name, value) in all {
            match (name.to_ascii_lowercase().as_str(), value) {
                ("received", _) => {}
                ("rport", _) => top += &format!(";rport={}", source.address.port()),
                (_, Some(value)) => top += &format!(";{name}={value}"),
                (_, None) => top += &format!(";{name}"),
            }
        }
        let line = hops.fold(format!("{top};received={ip}"), |line, hop| format!("{line}, {hop}"));
        request.0.headers_mut().remove_first(&HeaderName::Via);
        request.insert(0, "Via", &line);
    }
    let mut flow = *source;
    if !has_rport || connection.is_some() {
        flow.address.set_port(via.port.unwrap_or(flow.protocol.default_port()));
    }
    Some(ReturnPath { connection: connection.clone(), flow })
}

/// A display name that should have been quoted, or a stray semicolon, leaves the meaning plain.
fn is_harmless(finding: &sipx_sip::Finding, request: &Message) -> bool {
    match finding {
        sipx_sip::Finding::MalformedRequiredHeader(name @ ("From" | "To")) => {
            let line = request.header(name).unwrap_or_default();
            let is_balanced =
                line.matches('<').count() == 1 && line.matches('"').count().is_multiple_of(2);
            is_balanced && crate::sip::Address::parse(&line).is_some()
        }
        other => other.is_repairable(),
    }
}

fn describe(finding: &sipx_sip::Finding) -> String {
    use sipx_sip::Finding::*;

    match finding {
        MissingRequiredHeader(name) => format!("{name} is missing"),
        MalformedRequiredHeader(name) => format!("{name} is malformed"),
        RepeatedSingleValueHeader(name) => format!("{name} occurs more than once"),
        CSeqMethodMismatch => "CSeq names another method".into(),
        UnsupportedVersion => "the version is not SIP/2.0".into(),
        _ => "the request line is malformed".into(),
    }
}
