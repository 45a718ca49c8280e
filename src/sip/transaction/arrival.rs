//! What is checked and noted of a request as it arrives (RFC 3261 8.2, 17.2.3 and 18.2.1).

use std::{
    fmt::Write,
    hash::{BuildHasher, RandomState},
    net::IpAddr,
};

use super::server::{Key, ReturnPath};
use crate::sip::{
    Address, Header, Message, Method, Rejection,
    message::{address::parameters, forwarding::without_headers},
};

/// The transaction of a request; with `cancelled`, that of the INVITE which this CANCEL is for.
pub fn key(
    request: &Message,
    cancelled: bool,
    source: IpAddr,
    hasher: &RandomState,
) -> Option<Key> {
    let method =
        if cancelled || request.is(Method::Ack) { "INVITE" } else { request.method_name() };
    let via = request.via()?;
    let sender = (method, via.host.to_ascii_lowercase(), via.port, source);
    Some(
        match request.branch().filter(|branch| branch.len() > 7 && branch.starts_with("z9hG4bK")) {
            Some(branch) => hasher.hash_one((branch, sender)),
            // RFC 2543 has no branch to go by.
            None => {
                let named =
                    (request.uri(), request.tag(Header::From), request.call_id(), request.cseq());
                hasher.hash_one((named, request.branch(), sender))
            }
        },
    )
}

/// Whether a request has what every request must have (RFC 3261 8.1.1).
pub(in crate::sip) fn check(request: &Message) -> Result<(), Rejection> {
    let bad = |reason: String| Err(Rejection::new(400, reason));
    if !request.version().eq_ignore_ascii_case("SIP/2.0") {
        return Err(Rejection::new(505, "the version is not SIP/2.0"));
    }
    if without_headers(request.uri()) != request.uri() {
        return bad("the request line is malformed".into());
    }
    for header in
        [Header::To, Header::From, Header::CallId, Header::CSeq, Header::MaxForwards, Header::Via]
    {
        let mut lines = request.lines(header);
        match lines.next() {
            // A proxy adds it.
            None if header == Header::MaxForwards => {}
            None => return bad(format!("{header} is missing")),
            Some(value) if !is_well_formed(header, value, request) => {
                return bad(format!("{header} is malformed"));
            }
            Some(_) if header != Header::Via && lines.next().is_some() => {
                return bad(format!("{header} occurs more than once"));
            }
            Some(_) => {}
        }
    }
    match request.cseq_method() == Some(request.method_name()) {
        true => Ok(()),
        false => bad("CSeq names another method".into()),
    }
}

/// A display name that should have been quoted, or a stray semicolon, leaves the meaning plain.
fn is_well_formed(header: Header, value: &str, request: &Message) -> bool {
    match header {
        // A second address could show the callee someone other than the one who was checked.
        Header::To | Header::From => {
            Address::parse(value).is_some_and(|address| address.stands_alone())
        }
        Header::CSeq => request.cseq_method().is_some(),
        Header::MaxForwards => !value.starts_with('+') && value.parse::<u8>().is_ok(),
        Header::Via => request.via().is_some(),
        _ => !value.is_empty(),
    }
}

/// Puts `received` and `rport` in the top Via (RFC 3261 18.2.1, RFC 3581).
pub(in crate::sip) fn note_source(
    request: &mut Message,
    ReturnPath { connection, flow: source }: &ReturnPath,
) -> Option<ReturnPath> {
    let (via, ip) = (request.via()?, source.address.ip().to_canonical());
    let (has_rport, mut flow) = (via.parameter("rport").is_some(), *source);
    if !has_rport || connection.is_some() {
        flow.address.set_port(via.port.unwrap_or(flow.protocol.default_port()));
    }
    if has_rport || via.ip() != Some(ip) {
        let mut top = via.front.to_owned();
        for (name, value) in parameters(via.parameters) {
            match value {
                _ if name.eq_ignore_ascii_case("received") => Ok(()),
                _ if name.eq_ignore_ascii_case("rport") => {
                    write!(top, ";rport={}", source.address.port())
                }
                Some(value) => write!(top, ";{name}={value}"),
                None => write!(top, ";{name}"),
            }
            .ok()?;
        }
        request.pop(Header::Via);
        request.push(Header::Via, format_args!("{top};received={ip}"));
    }
    Some(ReturnPath { connection: connection.clone(), flow })
}
