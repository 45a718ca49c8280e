//! The registration information document (RFC 3680 section 5).

use super::Writer;
use crate::model::{
    registration::{Binding, Ending},
    text::fingerprint,
    time::Timestamp,
    uri::Identity,
};

pub struct RegistrationInfo<'a> {
    pub aor: &'a Identity,
    pub state: State,
    pub contacts: Vec<(&'a Binding, ContactEvent)>,
}

#[derive(Clone, Copy, PartialEq)]
pub enum State {
    Init,
    Active,
    Terminated,
}

#[derive(Clone, Copy)]
pub enum ContactEvent {
    Registered,
    Created,
    Refreshed,
    Ended(Ending),
}

/// A document with the full state.
pub fn write(version: u32, registrations: &[RegistrationInfo], now: Timestamp) -> String {
    let version = version.to_string();
    let root =
        [("xmlns", "urn:ietf:params:xml:ns:reginfo"), ("version", &version), ("state", "full")];
    let mut xml = Writer::document();
    xml.with_attributes("reginfo", &root, |xml| {
        for RegistrationInfo { aor, state, contacts } in registrations {
            let state = match state {
                State::Init => "init",
                State::Active => "active",
                State::Terminated => "terminated",
            };
            let attributes = [("aor", aor.as_str()), ("id", &id(aor, "")), ("state", state)];
            xml.with_attributes("registration", &attributes, |xml| {
                for (binding, event) in contacts {
                    write_contact(xml, aor, binding, *event, now);
                }
            });
        }
    });
    xml.finish()
}

fn write_contact(
    xml: &mut Writer,
    aor: &Identity,
    binding: &Binding,
    event: ContactEvent,
    now: Timestamp,
) {
    let expires = Some(("expires", binding.expires_at.seconds_left(now)));
    let (state, name, seconds) = match event {
        ContactEvent::Registered => ("active", "registered", expires),
        ContactEvent::Created => ("active", "created", expires),
        ContactEvent::Refreshed => ("active", "refreshed", expires),
        ContactEvent::Ended(ending @ Ending::Probation { retry_after }) => {
            ("terminated", ending.name(), Some(("retry-after", retry_after)))
        }
        ContactEvent::Ended(ending) => ("terminated", ending.name(), None),
    };
    let (id, seconds) = (id(aor, &binding.uri), seconds.map(|(key, n)| (key, n.to_string())));
    let duration = now.since(binding.registered_at).as_secs().to_string();
    let mut attributes =
        vec![("id", &*id), ("state", state), ("event", name), ("duration-registered", &duration)];
    attributes.extend(seconds.as_ref().map(|(key, value)| (*key, value.as_str())));
    let parameters = binding.parameters.iter();
    let parameters =
        parameters.map(|(name, value)| (&**name, value.as_deref().unwrap_or_default()));
    let (q, unknown): (Vec<_>, Vec<_>) = parameters.partition(|(n, _)| n.eq_ignore_ascii_case("q"));
    attributes.extend(q.first().map(|(_, value)| ("q", *value)));
    xml.with_attributes("contact", &attributes, |xml| {
        xml.leaf("uri", &binding.uri);
        xml.optional("display-name", binding.display_name.as_ref());
        for (name, value) in unknown {
            xml.with_attributes("unknown-param", &[("name", name)], |xml| xml.text(value));
        }
    });
}

/// Constant for an AOR and contact, and different under each AOR of an implicit set.
fn id(aor: &Identity, contact: &str) -> String {
    fingerprint(&format!("{} {contact}", aor.key()))
}
