//! A REGISTER's Contact as a binding, for the registrar and the broker alike.

use crate::{
    model::{registration::binding::Binding, time::Timestamp},
    sip::{Address, Header, Message},
};

/// RFC 3261 10.2.1.1.
pub const DEFAULT_EXPIRES: u32 = 3600;

/// A binding of a Contact header.
pub fn binding(
    request: &Message,
    contact: Address,
    identity: &str,
    now: Timestamp,
    seconds: u32,
) -> Binding {
    // RFC 5627 5.1: the GRUUs are the registrar's to give.
    let is_ours = |name: &str| {
        ["expires", "pub-gruu", "temp-gruu"]
            .iter()
            .any(|reserved| reserved.eq_ignore_ascii_case(name))
    };
    let mut parameters = contact.parameters();
    parameters.retain(|(name, _)| !is_ours(name));
    Binding {
        display_name: contact.display_name(),
        parameters,
        path: request.uris(Header::Path).map(String::from).collect(),
        ..Binding::new(contact.uri.into(), identity, now, seconds)
    }
}
