//! A REGISTER's Contact as a binding, for the registrar and the broker alike.

use crate::{
    model::{registration::binding::Binding, time::Timestamp},
    sip::{Address, Message},
};

/// RFC 3261 10.2.1.1.
pub const DEFAULT_EXPIRES: u32 = 3600;

/// A binding of a Contact header.
pub fn binding(
    request: &Message,
    mut contact: Address,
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
    contact.parameters.retain(|(name, _)| !is_ours(name));
    Binding {
        display_name: contact.display_name,
        parameters: contact.parameters,
        path: request.addresses("Path").into_iter().map(|proxy| proxy.uri).collect(),
        ..Binding::new(contact.uri, identity, now, seconds)
    }
}
