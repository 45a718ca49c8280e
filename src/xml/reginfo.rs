//! The registration information document (RFC 3680 section 5, RFC 5628).

use std::sync::Arc;

use super::{Writer, reader};
use crate::model::{
    identity::Identity,
    registration::binding::{Binding, Ending, Event},
    text::{fingerprint, quoted},
    time::Timestamp,
};

const END: &str = "</reginfo>";
const NAMESPACE: &str = "urn:ietf:params:xml:ns:reginfo";
const GRUU: (&str, &str) = ("xmlns:gr", "urn:ietf:params:xml:ns:gruuinfo");
const WILDCARD: (&str, &str) = ("xmlns:ere", "urn:3gpp:ns:extRegExp:1.0");

#[derive(Debug)]
pub struct Reginfo {
    pub version: u32,
    pub is_full: bool,
    pub registrations: Vec<RegistrationInfo>,
}

#[derive(Debug)]
pub struct RegistrationInfo {
    pub aor: Identity,
    pub state: State,
    /// Each with its ending, if it is terminated.
    pub contacts: Vec<(Binding, Option<Ending>)>,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum State {
    Init,
    Active,
    Terminated,
}

impl State {
    pub fn name(self) -> &'static str {
        match self {
            Self::Init => "init",
            Self::Active => "active",
            Self::Terminated => "terminated",
        }
    }
}

/// The `registration` elements of a document, which many watchers can be sent.
pub struct Registrations(Arc<str>);

impl Registrations {
    /// Temporary GRUUs are only for the user's own eyes (RFC 5628 section 5).
    pub fn write(all: &[RegistrationInfo], for_user: bool, now: Timestamp) -> Self {
        let mut xml = Writer::default();
        for RegistrationInfo { aor, state, contacts } in all {
            // TS 24.229 5.4.2.1.2: a wildcard is shown by any identity that it covers.
            let Some(shown) = aor.example() else { continue };
            let attributes =
                [("aor", &*shown), ("id", &fingerprint(aor.key())), ("state", state.name())];
            xml.with_attributes("registration", &attributes, |xml| {
                for (binding, ending) in contacts {
                    write_contact(xml, aor, (binding, *ending), for_user, now);
                }
                if aor.wildcard().is_some() {
                    xml.with_attributes("ere:wildcardedIdentity", &[WILDCARD], |xml| {
                        xml.text(aor.as_str())
                    });
                }
            });
        }
        Self((xml.finish() + END).into())
    }

    /// The start of a document, and the rest, which is the same for every watcher.
    pub fn document(&self, version: u32, is_full: bool) -> (String, &Arc<str>) {
        let (version, state) = (version.to_string(), if is_full { "full" } else { "partial" });
        let attributes = [("xmlns", NAMESPACE), ("version", &version), ("state", state)];
        let mut xml = Writer::document();
        xml.with_attributes("reginfo", &attributes, |_| {});
        let mut start = xml.finish();
        start.truncate(start.len().saturating_sub(END.len()));
        (start, &self.0)
    }
}

impl Reginfo {
    /// Registrations whose AOR is no identity are left out. `now` turns durations into times.
    pub fn read(bytes: &[u8], now: Timestamp) -> Result<Self, String> {
        let text = reader::decode(bytes)?;
        let root = reader::document(&text)?;
        if root.name != "reginfo" {
            return Err("the root element is not reginfo".into());
        }
        let mut registrations = Vec::new();
        for element in root.all("registration") {
            let state = [State::Init, State::Active, State::Terminated]
                .into_iter()
                .find(|one| element.attribute("state") == Some(one.name()));
            let state = state.ok_or("a registration has no proper state")?;
            let Some(aor) = element.attribute("aor").and_then(|aor| Identity::parse(aor).ok())
            else {
                continue;
            };
            let contacts = element
                .all("contact")
                .map(|contact| read_contact(contact, &aor, now))
                .collect::<Result<_, _>>()?;
            registrations.push(RegistrationInfo { aor, state, contacts });
        }
        let version = root.attribute("version").and_then(|version| version.parse().ok());
        Ok(Self {
            version: version.ok_or("reginfo has no version")?,
            is_full: root.attribute("state") != Some("partial"),
            registrations,
        })
    }
}

fn write_contact(
    xml: &mut Writer,
    aor: &Identity,
    (binding, ending): (&Binding, Option<Ending>),
    for_user: bool,
    now: Timestamp,
) {
    let is_named = binding.identity == aor.key();
    let (state, event, seconds) = match (ending, binding.event) {
        (Some(ending @ Ending::Probation { retry_after }), _) => {
            ("terminated", ending.name(), Some(("retry-after", retry_after)))
        }
        (Some(ending), _) => ("terminated", ending.name(), None),
        (None, event) => {
            let event =
                if event == Event::Registered && !is_named { Event::Created } else { event };
            ("active", event.name(), Some(("expires", binding.expires_at.seconds_left(now))))
        }
    };
    let device = binding.device.as_ref();
    let numbers = [("duration-registered", now.since(binding.registered_at).as_secs())].into_iter();
    let numbers = numbers
        .chain(seconds.map(|(name, n)| (name, n.into())))
        .chain(device.map(|device| ("cseq", device.cseq.into())));
    let numbers: Vec<_> = numbers.map(|(name, number)| (name, number.to_string())).collect();
    // Constant for a contact, and different under each AOR of an implicit set.
    let id = fingerprint(&format!("{} {}", aor.key(), binding.id()));
    let mut attributes = vec![("id", &*id), ("state", state), ("event", event)];
    attributes.extend(numbers.iter().map(|(name, value)| (*name, value.as_str())));
    attributes.extend(binding.parameter("q").map(|q| ("q", q)));
    attributes.extend(device.map(|device| ("callid", device.call_id.as_str())));
    xml.with_attributes("contact", &attributes, |xml| {
        xml.leaf("uri", &binding.uri);
        xml.optional("display-name", binding.display_name.as_ref());
        for (name, value) in
            binding.parameters.iter().filter(|(name, _)| !name.eq_ignore_ascii_case("q"))
        {
            xml.with_attributes("unknown-param", &[("name", name)], |xml| {
                xml.text(value.as_deref().unwrap_or_default())
            });
        }
        if let Some(gruu) = binding.public_gruu(aor.as_str()).filter(|_| aor.wildcard().is_none()) {
            xml.with_attributes("gr:pub-gruu", &[GRUU, ("uri", &gruu)], |_| {});
        }
        if let Some((device, gruu)) = device
            .and_then(|device| Some((device, device.temp_gruu.as_ref()?)))
            .filter(|_| for_user && is_named)
        {
            xml.with_attributes(
                "gr:temp-gruu",
                &[
                    GRUU,
                    ("uri", gruu),
                    (
                        "first-cseq",
                        &device
                            .gruu_series
                            .map_or(device.cseq, |series| series.first_cseq)
                            .to_string(),
                    ),
                ],
                |_| {},
            );
        }
    });
}

fn read_contact(
    contact: &reader::Element,
    aor: &Identity,
    now: Timestamp,
) -> Result<(Binding, Option<Ending>), String> {
    let number = |name| contact.attribute(name).and_then(|text| text.parse::<u32>().ok());
    let uri = contact.required("uri")?.text.trim().trim_matches(['<', '>']);
    let mut binding =
        Binding::new(uri.into(), aor.key(), now, number("expires").unwrap_or(u32::MAX));
    binding.registered_at =
        Timestamp(now.0 - 1000 * i64::from(number("duration-registered").unwrap_or(0)));
    binding.display_name = contact.child("display-name").map(|name| name.text.clone());
    let unknown = contact
        .all("unknown-param")
        .filter_map(|one| Some((one.attribute("name")?, one.text.trim())));
    let all = contact.attribute("q").map(|q| ("q", q)).into_iter().chain(unknown);
    binding.parameters = all
        .map(|(name, value)| {
            (name.into(), Some(value.to_owned()).filter(|value| !value.is_empty()))
        })
        .collect();
    let event = contact.attribute("event").unwrap_or_default();
    let probation = Ending::Probation { retry_after: number("retry-after").unwrap_or(0) };
    let mut endings =
        [Ending::Unregistered, Ending::Expired, Ending::Deactivated, probation, Ending::Rejected]
            .into_iter();
    let mut events = [Event::Created, Event::Refreshed, Event::Shortened].into_iter();
    binding.event = events.find(|one| one.name() == event).unwrap_or(Event::Registered);
    match contact.attribute("state").unwrap_or_default() {
        "active" => Ok((binding, None)),
        "terminated" => Ok((
            binding,
            Some(endings.find(|one| one.name() == event).unwrap_or(Ending::Deactivated)),
        )),
        other => Err(format!("a contact cannot have the state {}", quoted(other))),
    }
}
