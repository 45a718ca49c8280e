//! What a request is to calls: a new one, part of one, or meant for the node itself.

use super::token;
use crate::{
    model::identity::uri::SipUri,
    sip,
    sip::{Header, Message, Method},
};

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Arrival {
    Initial,
    /// It has come back from a server, with our token.
    Return,
    /// It is within a dialog, which may be one of a call.
    InDialog,
}

/// Whether criteria apply to it (TS 23.218 3.1).
pub fn is_initial(request: &Message) -> bool {
    use Method::*;

    match request.method() {
        Register => true,
        Ack | Bye | Cancel | Prack | Update | Info => false,
        _ => request.tag(Header::To).is_none(),
    }
}

/// `None` for what is meant for the node itself. `is_node` says whether a URI's host is the node,
/// and `domain` is that of its users.
pub fn classify(
    request: &Message,
    domain: &str,
    is_node: impl Fn(&SipUri) -> bool,
) -> Option<Arrival> {
    if request.is(Method::Register) {
        return None;
    }
    if request.tag(Header::To).is_some() {
        return Some(Arrival::InDialog);
    }
    if token::of_return(request).is_some() && !matches!(request.method(), Method::Ack | Method::Bye)
    {
        return Some(Arrival::Return);
    }
    let (uri, has_route) = (SipUri::parse(request.uri()).ok(), request.has(Header::Route));
    let is_for_node = match request.method() {
        _ if !is_initial(request) => true,
        _ if !has_route && uri.is_some_and(|uri| uri.user.is_none() && is_node(&uri)) => true,
        Method::Subscribe | Method::Notify => request
            .header(Header::Event)
            .is_none_or(|event| sip::split_parameters(event).0.eq_ignore_ascii_case("reg")),
        // A probe may have any user at the node's address. One in the users' domain is for that user.
        Method::Options => uri.is_some_and(|uri| {
            uri.user.is_none()
                || (!has_route && is_node(&uri) && !uri.host.eq_ignore_ascii_case(domain))
        }),
        _ => false,
    };
    (!is_for_node).then_some(Arrival::Initial)
}
