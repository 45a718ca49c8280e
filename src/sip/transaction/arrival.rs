//! What is checked and noted of a request as it arrives (RFC 3261 8.2, 17.2.3 and 18.2.1).

use std::{
    borrow::Cow,
    fmt::Write,
    hash::{BuildHasher, RandomState},
    net::IpAddr,
};

use super::server::{Key, ReturnPath};
use crate::sip::{
    Address, Header, Message, Method, Rejection,
    message::{address::parameters, forwarding::without_headers, via::Via},
};

/// The transaction of a request; with `cancelled`, that of the INVITE which this CANCEL is for.
pub fn key(
    (request, via): (&Message, &Via),
    cancelled: bool,
    source: IpAddr,
    hasher: &RandomState,
) -> Key {
    let method =
        if cancelled || request.is(Method::Ack) { "INVITE" } else { request.method_name() };
    let host = match via.host.bytes().any(|byte| byte.is_ascii_uppercase()) {
        true => Cow::Owned(via.host.to_ascii_lowercase()),
        false => Cow::Borrowed(via.host),
    };
    let (sender, branch) = ((method, host, via.port, source), via.parameter("branch"));
    match branch.filter(|branch| branch.len() > 7 && branch.starts_with("z9hG4bK")) {
        Some(branch) => hasher.hash_one((branch, sender)),
        // RFC 2543 has no branch to go by.
        None => {
            let named =
                (request.uri(), request.tag(Header::From), request.call_id(), request.cseq());
            hasher.hash_one((named, branch, sender))
        }
    }
}

/// Whether a request has what every request must have (RFC 3261 8.1.1). Returns its top Via.
pub(in crate::sip) fn check(request: &Message) -> Result<Via<'_>, Rejection> {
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
    match request.via() {
        None => bad("Via is malformed".into()),
        Some(via) if request.cseq_method() == Some(request.method_name()) => Ok(via),
        Some(_) => bad("CSeq names another method".into()),
    }
}

/// A display name that should have been quoted, or a stray semicolon, leaves the meaning plain.
fn is_well_formed(header: Header, value: &str, request: &Message) -> bool {
    match header {
        // A second address could show the callee someone other than the one who was checked.
        Header::To | Header::From => {
            Address::parse(value).is_some_and(|address| address.stands_alone())
        }
        Header::CSeq => request.has_cseq(),
        Header::MaxForwards => !value.starts_with('+') && value.parse::<u8>().is_ok(),
        Header::Via => true,
        _ => !value.is_empty(),
    }
}

/// Where a request is answered (RFC 3261 18.2.2, RFC 3581), and what its top Via must be changed to.
pub struct Source {
    path: ReturnPath,
    top_via: Option<String>,
}

impl Source {
    pub fn of(via: &Via, ReturnPath { connection, flow: source }: &ReturnPath) -> Self {
        let (has_rport, mut flow) = (via.parameter("rport").is_some(), *source);
        if !has_rport || connection.is_some() {
            flow.address.set_port(via.port.unwrap_or(flow.protocol.default_port()));
        }
        let ip = source.address.ip().to_canonical();
        let top_via = (has_rport || via.ip() != Some(ip)).then(|| {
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
                .ok();
            }
            write!(top, ";received={ip}").ok();
            top
        });
        Self { path: ReturnPath { connection: connection.clone(), flow }, top_via }
    }

    /// Puts `received` and `rport` in the top Via (RFC 3261 18.2.1).
    pub fn note_in(self, request: &mut Message) -> ReturnPath {
        if let Some(top) = self.top_via {
            request.pop(Header::Via);
            request.push_parts(Header::Via, &[&top]);
        }
        self.path
    }
}
