//! The REGISTER that causes a fan-out: a phone's, or an S-CSCF's (TS 24.229 5.4.1.7).

use bytes::Bytes;

use crate::{
    ims::contact::{DEFAULT_EXPIRES, binding},
    model::{
        ifc::{evaluation::Facts, trigger::SessionCase},
        registration::binding::{Binding, MAX_BINDINGS},
        time::Timestamp,
    },
    service::policy::Policy,
    sip::{Address, Header, Message, Method, Rejection, body},
};

pub struct Received<'a> {
    pub request: &'a Message,
    /// `None` for a query, which changes nothing.
    pub expires: Option<u32>,
    pub contact: Option<String>,
    /// It is from Regent's own registrar.
    pub is_echo: bool,
    /// It is the phone's own, whose charging addresses are not to be believed.
    pub is_phone: bool,
    pub included_request: Option<Included>,
    pub included_response: Option<Included>,
}

/// A message of the user's own registration, as a message/sip part has it.
pub struct Included {
    pub bytes: Bytes,
    message: Message,
}

impl<'a> Received<'a> {
    /// The request must have lost its secrets.
    pub fn of_phone(request: &'a Message, response: impl Into<Option<Message>>) -> Self {
        let include = |message: Message| Included { bytes: message.to_bytes(), message };
        let (included_request, included_response) =
            (Some(include(request.clone())), response.into().map(include));
        Self {
            request,
            expires: None,
            contact: None,
            is_echo: false,
            is_phone: true,
            included_request,
            included_response,
        }
    }

    pub fn third_party(
        request: &'a Message,
        is_echo: bool,
        policy: &Policy,
    ) -> Result<Self, Rejection> {
        let contact = request.address(Header::Contact);
        let expires = request.expires(contact.as_ref());
        match Vec::from_iter(request.list(Header::Contact))[..] {
            ["*"] if expires == Some(0) => {}
            [_, ..] if contact.is_none() => {
                return Err(Rejection::new(400, "Contact is malformed"));
            }
            _ => {}
        }
        let expires = expires.or(contact.as_ref().map(|_| DEFAULT_EXPIRES));
        if expires.is_some_and(|seconds| (1..policy.min_expires).contains(&seconds)) {
            return Err(Rejection::too_brief(policy.min_expires));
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
            contact: contact.map(|contact| contact.uri.into()),
            is_echo,
            is_phone: false,
            included_request: requests.into_iter().find(|i| i.message.is(Method::Register)),
            included_response: responses.into_iter().next(),
        })
    }

    pub fn scscf_name(&self) -> String {
        self.contact
            .clone()
            .or_else(|| Some(self.request.address(Header::From)?.uri.into()))
            .unwrap_or_default()
    }

    /// The lines of a header, from the S-CSCF's request or else from the user's.
    pub fn lines(&self, header: Header) -> impl Iterator<Item = &str> {
        let included = self.included_request.as_ref().filter(|_| !self.request.has(header));
        included.map_or(self.request, |included| &included.message).lines(header)
    }

    pub fn icid(&self) -> Option<&str> {
        let included = self.included_request.iter().map(|included| &included.message);
        let mut messages = [self.request].into_iter().chain(included);
        messages.find_map(|message| message.charging_parameter("icid-value"))
    }

    /// Criteria are written for the user's REGISTER, so its headers hide those of the S-CSCF's.
    pub fn facts(&self) -> Facts {
        let outer = self.request.facts(SessionCase::Originating);
        let Some(included) = self.included_request.as_ref().filter(|_| !self.is_phone) else {
            return outer;
        };
        let mut facts = included.message.facts(SessionCase::Originating);
        let is_hidden =
            |name: &str| facts.headers.iter().any(|header| header.name.eq_ignore_ascii_case(name));
        let visible: Vec<_> =
            outer.headers.into_iter().filter(|header| !is_hidden(&header.name)).collect();
        facts.headers.extend(visible);
        facts
    }

    /// Applies an S-CSCF's REGISTER to the bindings that the broker knows.
    pub fn update_bindings(
        &self,
        bindings: &mut Vec<Binding>,
        identity: &str,
        granted: u32,
        now: Timestamp,
    ) {
        let Some(Included { message: request, .. }) =
            self.included_request.as_ref().filter(|_| !self.is_echo)
        else {
            // Some contact was refreshed, and an S-CSCF may send no NOTIFY to say which.
            for known in bindings {
                known.expires_at = known.expires_at.max(now.plus_seconds(granted));
            }
            return;
        };
        let response = self.included_response.as_ref().map(|included| &included.message);
        let confirmed = response
            .map(|response| Vec::from_iter(response.addresses(Header::Contact)))
            .unwrap_or_default();
        let seconds = |message: &Message, contact: &Address| message.expires(Some(contact));
        for contact in request.addresses(Header::Contact).take(MAX_BINDINGS) {
            let confirmation =
                response.zip(confirmed.iter().find(|other| other.uri == contact.uri));
            let lifetime = confirmation.and_then(|(response, contact)| seconds(response, contact));
            // The registrar may have granted more than was asked, and only its response says so.
            let lifetime = match (lifetime, seconds(request, &contact)) {
                (Some(confirmed), _) => confirmed.min(granted),
                (None, Some(0)) => 0,
                (None, _) => granted,
            };
            binding(request, contact, identity, now, lifetime).enter(bindings);
        }
        bindings.drain(..bindings.len().saturating_sub(MAX_BINDINGS));
    }
}
