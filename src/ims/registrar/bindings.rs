//! What a phone's REGISTER does to its bindings, and the 200 that reports them (RFC 3261 10.3).

use crate::{
    ims::contact::{DEFAULT_EXPIRES, binding},
    model::{
        identity::{
            flow::{Flow, Protocol},
            uri::{SipUri, strip_scheme},
        },
        record::Record,
        registration::binding::{Binding, Device, MAX_BINDINGS},
        subscriber::PublicIdentity,
        text::{PrivateId, quoted},
        time::Timestamp,
    },
    service::policy::Policy,
    sip::{Address, Message, Rejection},
};

/// A binding keeps its REGISTER.
const MAX_REQUEST: usize = 16 * 1024;

pub struct Update<'a> {
    request: &'a Message,
    /// `None` for `Contact: *`.
    contacts: Option<Vec<(Address, u32)>>,
    received: Flow,
}

impl<'a> Update<'a> {
    /// Steps 6 and 7 of RFC 3261 10.3, as far as they need no bindings.
    pub fn read(request: &'a Message, received: Flow, policy: &Policy) -> Result<Self, Rejection> {
        let bad = |reason: String| Rejection::new(400, reason);
        let listed = request.list("Contact");
        if listed.len() > MAX_BINDINGS || request.to_bytes().len() > MAX_REQUEST {
            return Err(Rejection::new(
                513,
                format!("a REGISTER can have {MAX_BINDINGS} contacts and {MAX_REQUEST} bytes"),
            ));
        }
        let read = |text: &String| {
            let contact = Address::parse(text).filter(|contact| {
                strip_scheme(&contact.uri, "tel").is_some() || SipUri::parse(&contact.uri).is_ok()
            });
            let contact = contact
                .ok_or_else(|| bad(format!("the contact {} is no SIP or tel URI", quoted(text))))?;
            match request
                .expires(Some(&contact))
                .map_err(bad)?
                .unwrap_or(DEFAULT_EXPIRES.max(policy.min_expires))
            {
                seconds if (1..policy.min_expires).contains(&seconds) => {
                    Err(Rejection::too_brief(policy.min_expires))
                }
                seconds => Ok((contact, seconds.min(policy.max_expires))),
            }
        };
        let contacts = match (
            listed.iter().any(|contact| contact == "*"),
            listed.len(),
            request.expires(None),
        ) {
            (true, 1, Ok(Some(0))) => None,
            (true, ..) => return Err(bad("Contact: * must stand alone, with Expires: 0".into())),
            _ => Some(listed.iter().map(read).collect::<Result<_, _>>()?),
        };
        Ok(Self { request, contacts, received })
    }

    /// Whether it makes or refreshes a binding, and does not just remove or ask.
    pub fn registers(&self) -> bool {
        self.contacts.iter().flatten().any(|(_, seconds)| *seconds > 0)
    }

    /// Returns whether one of the bindings is new.
    pub fn apply(
        &self,
        bindings: &mut Vec<Binding>,
        (identity, private): (&PublicIdentity, &PrivateId),
        policy: &Policy,
        now: Timestamp,
    ) -> Result<bool, Rejection> {
        let (call_id, cseq) =
            (self.request.header("Call-ID").unwrap_or_default(), self.request.cseq());
        let earlier = bindings.clone();
        let check_order = |is_concerned: &dyn Fn(&Binding) -> bool| {
            let mut devices =
                earlier.iter().filter(|old| is_concerned(old)).flat_map(|old| &old.device);
            match devices.any(|device| device.call_id == call_id && device.cseq >= cseq) {
                true => Err(Rejection::new(
                    500,
                    "a request with this or a higher CSeq has been handled",
                )),
                false => Ok(()),
            }
        };
        // Where private identities share a public one, each has the say over its own devices.
        let is_own = |old: &Binding| {
            old.device.as_ref().is_none_or(|device| device.private_identity == *private)
        };
        let Some(contacts) = &self.contacts else {
            check_order(&is_own)?;
            bindings.retain(|old| !is_own(old));
            return Ok(false);
        };
        let kept = self.request.without_credentials().to_bytes();
        let (supports_gruu, mut has_new) = (self.supports("gruu"), false);
        for (contact, seconds) in contacts {
            let mut new = binding(self.request, contact.clone(), identity.uri.key(), now, *seconds);
            check_order(&|old| old.is_replaced_by(&new))?;
            if *seconds == 0 && earlier.iter().any(|old| old.is_replaced_by(&new) && !is_own(old)) {
                return Err(Rejection::new(
                    403,
                    "that contact belongs to another private identity",
                ));
            }
            new.device = Some(Device {
                private_identity: private.clone(),
                call_id: call_id.clone(),
                cseq,
                received: self.received,
                temp_gruu: supports_gruu
                    .then(|| policy.gruus.mint(&new, &call_id, &policy.domain))
                    .flatten(),
                request: String::from_utf8_lossy(&kept).into(),
            });
            has_new |= new.enter(bindings);
        }
        match bindings.len() {
            ..=MAX_BINDINGS => Ok(has_new),
            _ => Err(Rejection::new(403, format!("a user can have {MAX_BINDINGS} contacts"))),
        }
    }

    /// The headers of the 200. `service_route` is the registrar's `host:port` and transport.
    pub fn answer(
        &self,
        bindings: &[Binding],
        record: &Record,
        identity: &PublicIdentity,
        service_route: &str,
        now: Timestamp,
    ) -> Vec<(&'static str, String)> {
        let visible: Vec<_> =
            record.unbarred_in(identity.set()).map(|member| &member.uri).collect();
        let aors: Vec<_> =
            visible.iter().filter(|uri| ***uri == identity.uri).chain(&visible).collect();
        let contact = |binding: &Binding| {
            let mut text = format!("<{}>", binding.uri);
            for (name, value) in &binding.parameters {
                text += &value
                    .as_ref()
                    .map_or_else(|| format!(";{name}"), |value| format!(";{name}={value}"));
            }
            let public = aors.iter().find_map(|aor| binding.public_gruu(aor.as_str()));
            let temporary = binding.device.as_ref().and_then(|device| device.temp_gruu.as_ref());
            for (name, gruu) in [("pub-gruu", public.as_ref()), ("temp-gruu", temporary)] {
                text.extend(
                    gruu.filter(|_| self.supports("gruu"))
                        .map(|gruu| format!(";{name}=\"{gruu}\"")),
                );
            }
            ("Contact", format!("{text};expires={}", binding.expires_at.seconds_left(now)))
        };
        let mut headers: Vec<_> = bindings.iter().map(contact).collect();
        headers.extend(now.as_http_date().map(|date| ("Date", date)));
        if self.registers() {
            headers.extend(self.request.lines("Path").into_iter().map(|path| ("Path", path)));
            headers.push(("Service-Route", format!("<sip:orig@{service_route};lr>")));
            headers.extend(self.uses_outbound().then(|| ("Require", "outbound".into())));
        }
        if !bindings.is_empty() {
            headers.push((
                "P-Associated-URI",
                visible.iter().map(|uri| format!("<{uri}>")).collect::<Vec<_>>().join(", "),
            ));
        }
        headers
    }

    fn supports(&self, extension: &str) -> bool {
        let tags = [self.request.list("Supported"), self.request.list("Require")];
        tags.iter().flatten().any(|tag| tag.eq_ignore_ascii_case(extension))
    }

    /// RFC 5626 section 6: the first hop must keep the flow, whether that is a proxy or we.
    fn uses_outbound(&self) -> bool {
        let has_flow = |contact: &Address| {
            contact.parameter("reg-id").and(contact.parameter("+sip.instance")).is_some()
        };
        let first_hop = self.request.addresses("Path").pop();
        // Over UDP we could not, since its keep-alives are STUN.
        let keeps_flow = first_hop.map_or(self.received.protocol != Protocol::Udp, |proxy| {
            SipUri::parse(&proxy.uri).is_ok_and(|uri| uri.parameter("ob").is_some())
        });
        self.supports("outbound")
            && keeps_flow
            && self.contacts.iter().flatten().any(|(contact, _)| has_flow(contact))
    }
}
