//! A third-party REGISTER as the S-CSCF sent it (TS 24.229 5.4.1.7).

use bytes::Bytes;

use super::Policy;
use crate::{
    model::{evaluation::Facts, registration::Binding, time::Timestamp, trigger::SessionCase},
    sip::{Address, Message, Rejection, body},
};

/// RFC 3261 10.2.1.1.
const DEFAULT_EXPIRES: u32 = 3600;
const MAX_BINDINGS: usize = 32;

pub struct Received<'a> {
    pub request: &'a Message,
    /// `None` for a query, which changes nothing.
    pub expires: Option<u32>,
    pub contact: Option<String>,
    pub included_request: Option<Included>,
    pub included_response: Option<Included>,
}

/// A message of the user's own registration, from a message/sip part.
pub struct Included {
    pub bytes: Bytes,
    message: Message,
}

impl<'a> Received<'a> {
    pub fn read(request: &'a Message, policy: &Policy) -> Result<Self, Rejection> {
        let contact = request.address("Contact");
        let expires =
            request.expires(contact.as_ref()).map_err(|reason| Rejection::new(400, reason))?;
        match &request.list("Contact")[..] {
            [star] if star == "*" && expires == Some(0) => {}
            [_, ..] if contact.is_none() => {
                return Err(Rejection::new(400, "Contact is malformed"));
            }
            _ => {}
        }
        let expires = expires.or(contact.as_ref().map(|_| DEFAULT_EXPIRES));
        if expires.is_some_and(|seconds| (1..policy.min_expires).contains(&seconds)) {
            return Err(
                Rejection::new(423, "Expires is too short").with("Min-Expires", policy.min_expires)
            );
        }
        let parts = body::parts(request).into_iter().filter(|part| part.is("message/sip"));
        let included = parts.filter_map(|part| {
            Some(Included {
                message: Message::parse_loosely(&part.content).ok()?,
                bytes: part.content,
            })
        });
        let (responses, requests): (Vec<_>, Vec<_>) =
            included.partition(|i| i.message.status().is_some());
        Ok(Self {
            request,
            expires,
            contact: contact.map(|contact| contact.uri),
            included_request: requests.into_iter().find(|i| i.message.method() == "REGISTER"),
            included_response: responses.into_iter().next(),
        })
    }

    pub fn scscf_name(&self) -> String {
        self.contact.clone().or_else(|| Some(self.request.address("From")?.uri)).unwrap_or_default()
    }

    /// The lines of a header, from the S-CSCF's request or else from the user's.
    pub fn lines(&self, name: &str) -> Vec<String> {
        match (self.request.lines(name), &self.included_request) {
            (lines, Some(included)) if lines.is_empty() => included.message.lines(name),
            (lines, _) => lines,
        }
    }

    pub fn icid(&self) -> Option<String> {
        let messages =
            [self.request].into_iter().chain(self.included_request.as_ref().map(|i| &i.message));
        messages.filter_map(|message| message.charging_parameter("icid-value")).next()
    }

    /// Criteria are written for the user's REGISTER, so its headers hide those of the S-CSCF's.
    pub fn facts(&self) -> Facts {
        let outer = self.request.facts(SessionCase::Originating);
        let Some(included) = &self.included_request else { return outer };
        let mut facts = included.message.facts(SessionCase::Originating);
        let is_hidden =
            |name: &str| facts.headers.iter().any(|own| own.name.eq_ignore_ascii_case(name));
        let visible: Vec<_> =
            outer.headers.into_iter().filter(|header| !is_hidden(&header.name)).collect();
        facts.headers.extend(visible);
        facts
    }

    /// Applies the user's REGISTER, if it was included, to the bindings that are known.
    pub fn update_bindings(&self, bindings: &mut Vec<Binding>, granted: u32, now: Timestamp) {
        let Some(Included { message: request, .. }) = &self.included_request else { return };
        let response = self.included_response.as_ref().map(|included| &included.message);
        let confirmed = response.map(|response| response.addresses("Contact")).unwrap_or_default();
        let seconds =
            |message: &Message, contact: &Address| message.expires(Some(contact)).ok().flatten();
        for mut contact in request.addresses("Contact").into_iter().take(MAX_BINDINGS) {
            let confirmation =
                response.zip(confirmed.iter().find(|other| other.uri == contact.uri));
            let lifetime = confirmation.and_then(|(response, contact)| seconds(response, contact));
            // The registrar may have granted more than was asked, and only its response says so.
            let lifetime = match (lifetime, seconds(request, &contact)) {
                (Some(confirmed), _) => confirmed.min(granted),
                (None, Some(0)) => 0,
                (None, _) => granted,
            };
            // RFC 5626 section 6: a device that comes back at another address replaces itself.
            let device = device_of(&contact.parameters);
            let is_replaced =
                |old: &Binding| device.is_some() && device_of(&old.parameters) == device;
            bindings.retain(|old| old.uri == contact.uri || !is_replaced(old));
            let earlier = bindings.iter().position(|binding| binding.uri == contact.uri);
            let earlier = earlier.map(|index| bindings.remove(index));
            contact.parameters.retain(|(name, _)| !name.eq_ignore_ascii_case("expires"));
            if lifetime > 0 {
                bindings.push(Binding {
                    uri: contact.uri,
                    display_name: contact.display_name,
                    parameters: contact.parameters,
                    path: request.addresses("Path").into_iter().map(|proxy| proxy.uri).collect(),
                    registered_at: earlier.as_ref().map_or(now, |earlier| earlier.registered_at),
                    expires_at: now.plus_seconds(lifetime),
                    refreshed: earlier.is_some(),
                });
            }
        }
        bindings.drain(..bindings.len().saturating_sub(MAX_BINDINGS));
    }
}

fn device_of(parameters: &[(String, Option<String>)]) -> Option<(&str, Option<&str>)> {
    let value = |name: &str| {
        parameters.iter().find(|(own, _)| own.eq_ignore_ascii_case(name))?.1.as_deref()
    };
    Some((value("+sip.instance")?, value("reg-id")))
}
