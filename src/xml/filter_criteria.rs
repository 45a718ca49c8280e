//! Filter criteria as XML (TS 29.228 annex E), and their SCIM form (`schemas/scim-profile.xsd`).

use super::{Writer, reader::Element, request_user};
use crate::model::{
    identity::Identity,
    ifc::{
        normal_form::{Literal, NormalForm},
        profile::{Criterion, DefaultHandling, FilterCriterion, ProfilePart, Scim, ScimCriterion},
        time_test::{TimeTest, Weekday},
        trigger::{
            Calendar, CallState, ContextTest, HeaderTest, RegistrationType, SdpTest, SessionCase,
            Trigger,
        },
    },
    text::quoted,
};

pub fn write_initial_filter_criteria(xml: &mut Writer, criterion: &Criterion) {
    xml.element("InitialFilterCriteria", |xml| write_criterion(xml, criterion));
}

pub fn scim_profile<'a>(identities: impl Iterator<Item = &'a Identity>, scim: &Scim) -> String {
    let shared = scim.written.0.get_or_init(|| {
        let mut criteria =
            Vec::from_iter(scim.filter_criteria.iter().map(ScimCriterion::as_criterion));
        criteria.sort_by_key(|criterion| criterion.priority);
        let mut xml = Writer::default();
        // A SCIM that does not know a test must not apply the rest of its criterion.
        let (extended, plain): (Vec<_>, Vec<_>) =
            criteria.iter().partition(|one| one.trigger.is_some_and(Trigger::is_extended));
        let write = |xml: &mut Writer, name, all: Vec<&Criterion>| {
            all.into_iter().for_each(|one| xml.element(name, |xml| write_criterion(xml, one)));
        };
        write(&mut xml, "SCIMFilterCriteria", plain);
        xml.leaf("RnaTimer", scim.rna_timer.unwrap_or(Scim::DEFAULT_RNA_TIMER));
        xml.extensions([Writer::at(1, |xml| write(xml, "ExtendedFilterCriteria", extended))]);
        xml.finish()
    });
    let mut xml = Writer::default();
    xml.reserve(shared.len());
    xml.element("SCIMServiceProfile", |xml| {
        for identity in identities {
            xml.element("PublicIdentity", |xml| xml.leaf("Identity", identity));
        }
        xml.verbatim(shared);
    });
    xml.finish()
}

fn write_criterion(xml: &mut Writer, criterion: &Criterion) {
    xml.leaf("Priority", criterion.priority);
    // Provisioning has refused every trigger that has no normal form.
    if let Some(form) = criterion.trigger.and_then(NormalForm::of) {
        write_trigger_point(xml, &form);
    }
    for server in criterion.servers {
        xml.element("ApplicationServer", |xml| {
            xml.leaf("ServerName", server);
            xml.leaf("DefaultHandling", criterion.default_handling as u8);
            xml.optional("ServiceInfo", criterion.service_info);
            if criterion.include_register_request || criterion.include_register_response {
                xml.element("Extension", |xml| {
                    let flag = |set: bool| set.then_some("");
                    xml.optional(
                        "IncludeRegisterRequest",
                        flag(criterion.include_register_request),
                    );
                    xml.optional(
                        "IncludeRegisterResponse",
                        flag(criterion.include_register_response),
                    );
                });
            }
        });
    }
    xml.optional("ProfilePartIndicator", criterion.profile_part.map(|part| part as u8));
}

pub fn write_trigger_point(xml: &mut Writer, form: &NormalForm) {
    xml.element("TriggerPoint", |xml| {
        xml.leaf("ConditionTypeCNF", u8::from(form.cnf));
        for (group, literals) in form.groups.iter().enumerate() {
            for literal in literals {
                xml.element("SPT", |xml| {
                    xml.leaf("ConditionNegated", u8::from(literal.negated));
                    xml.leaf("Group", group);
                    write_leaf(xml, &literal.leaf);
                });
            }
        }
    });
}

fn write_leaf(xml: &mut Writer, leaf: &Trigger) {
    match leaf {
        Trigger::Method(method) => xml.leaf("Method", method),
        Trigger::Register(types) => {
            xml.leaf("Method", "REGISTER");
            // The schema allows two types; none stands for all three.
            let listed = || RegistrationType::ALL.iter().filter(|kind| types.contains(kind));
            if listed().count() < RegistrationType::ALL.len() {
                xml.element("Extension", |xml| {
                    listed().for_each(|kind| xml.leaf("RegistrationType", *kind as u8));
                });
            }
        }
        Trigger::RequestUri(pattern) => xml.leaf("RequestURI", pattern),
        Trigger::RequestUser(pattern) => xml.leaf("RequestURI", request_user::written(pattern)),
        Trigger::Header(test) => xml.element("SIPHeader", |xml| {
            xml.leaf("Header", &test.name);
            xml.optional("Content", test.value.as_ref());
        }),
        Trigger::Sdp(test) => xml.element("SessionDescription", |xml| {
            xml.leaf("Line", &test.line);
            xml.optional("Content", test.value.as_ref());
        }),
        Trigger::SessionCase(case) => xml.leaf("SessionCase", *case as u8),
        Trigger::CallState(state) => xml.leaf("CallState", *state as u8),
        Trigger::Calendar(state) => xml.leaf("Calendar", *state as u8),
        Trigger::Context(test) => xml.element("Context", |xml| {
            xml.leaf("Name", &test.name);
            xml.optional("Content", test.value.as_ref());
        }),
        Trigger::Time(test) => xml.element("Time", |xml| {
            test.days.iter().flatten().for_each(|day| xml.leaf("Day", *day as u8));
            xml.optional("From", test.from.as_ref());
            xml.optional("To", test.to.as_ref());
            xml.leaf("Zone", &test.zone);
        }),
        // A normal form holds only leaves.
        Trigger::All(_) | Trigger::Any(_) | Trigger::Not(_) => {}
    }
}

/// The identities and the criteria of a SCIMServiceProfile.
pub fn read_scim_profile(profile: &Element) -> Result<(Vec<Identity>, Scim), String> {
    let identities =
        profile.all("PublicIdentity").map(|one| one.required("Identity")?.text.parse());
    let extended = profile.extended("ExtendedFilterCriteria");
    let criteria = profile.all("SCIMFilterCriteria").chain(extended).map(read_scim_criterion);
    let mut scim = Scim {
        written: Default::default(),
        rna_timer: profile.child("RnaTimer").map(Element::number).transpose()?,
        filter_criteria: criteria.collect::<Result<_, _>>()?,
    };
    scim.filter_criteria.sort_by_key(|criterion| criterion.priority);
    scim.check().map_err(|error| error.to_string())?;
    Ok((identities.collect::<Result<_, _>>()?, scim))
}

pub fn read_initial_filter_criteria(criterion: &Element) -> Result<FilterCriterion, String> {
    let read = read_scim_criterion(criterion)?;
    let [server] = &read.servers[..] else {
        return Err("an iFC has exactly one ApplicationServer".into());
    };
    Ok(FilterCriterion {
        default_handling: read.default_handling,
        service_info: read.service_info.filter(|info| !info.as_str().is_empty()),
        include_register_request: read.include_register_request,
        include_register_response: read.include_register_response,
        profile_part: read.profile_part,
        ..FilterCriterion::new(read.priority, server.clone(), read.trigger)
    })
}

/// A group succeeds or fails as a whole, so whatever one member asks for applies to all.
fn read_scim_criterion(criterion: &Element) -> Result<ScimCriterion, String> {
    let servers = || criterion.all("ApplicationServer");
    let has = |flag| {
        servers().flat_map(|server| server.all("Extension")).any(|e| e.child(flag).is_some())
    };
    let handlings =
        servers().flat_map(|server| server.all("DefaultHandling")).map(Element::boolean);
    let service_info = servers().find_map(|server| server.child("ServiceInfo"));
    let part = criterion.child("ProfilePartIndicator");
    Ok(ScimCriterion {
        priority: criterion.child("Priority").map_or(Ok(0), Element::number)?,
        servers: servers()
            .map(|server| server.required("ServerName")?.text.parse())
            .collect::<Result<_, _>>()?,
        default_handling: DefaultHandling::of(
            handlings.collect::<Result<Vec<_>, _>>()?.contains(&true),
        ),
        service_info: service_info.map(|info| info.text.parse()).transpose()?,
        include_register_request: has("IncludeRegisterRequest"),
        include_register_response: has("IncludeRegisterResponse"),
        profile_part: part.map(|part| numbered(part, ProfilePart::from_number)).transpose()?,
        trigger: criterion.child("TriggerPoint").map(read_trigger_point).transpose()?,
    })
}

pub fn read_trigger_point(point: &Element) -> Result<Trigger, String> {
    let cnf = point.required("ConditionTypeCNF")?.boolean()?;
    let mut literals = Vec::new();
    point.required("SPT")?;
    for spt in point.all("SPT") {
        let negated = spt.child("ConditionNegated").map_or(Ok(false), Element::boolean)?;
        let literal = Literal { negated, leaf: read_leaf(spt)? };
        spt.required("Group")?;
        for group in spt.all("Group") {
            literals.push((group.number::<u32>()?, literal.clone()));
        }
    }
    Ok(NormalForm::of_numbered(cnf, literals).ok_or("it has no SPT")?.into_tree())
}

fn read_leaf(spt: &Element) -> Result<Trigger, String> {
    let is_test = |e: &&Element| !matches!(&*e.name, "ConditionNegated" | "Group" | "Extension");
    let tests: Vec<_> = spt.children.iter().filter(is_test).collect();
    let [test] = tests[..] else { return Err("an SPT holds exactly one test".into()) };
    let content = || test.child("Content").map(|content| content.text.parse()).transpose();
    Ok(match test.name.as_str() {
        "Method" => {
            let types = spt.all("Extension").flat_map(|e| e.all("RegistrationType"));
            let types = types.map(|kind| numbered(kind, RegistrationType::from_number));
            let types = types.collect::<Result<Vec<_>, _>>()?;
            // TS 29.228 B.2.3: with any other method the types are ignored.
            match test.text.trim().eq_ignore_ascii_case("REGISTER") && !types.is_empty() {
                true => Trigger::Register(types),
                false => Trigger::Method(test.text.parse()?),
            }
        }
        "RequestURI" => match request_user::read(&test.text) {
            Some(pattern) => Trigger::RequestUser(pattern),
            None => Trigger::RequestUri(test.text.parse()?),
        },
        "SIPHeader" => Trigger::Header(HeaderTest {
            name: test.required("Header")?.text.parse()?,
            value: content()?,
        }),
        "SessionDescription" => {
            Trigger::Sdp(SdpTest { line: test.required("Line")?.text.parse()?, value: content()? })
        }
        "SessionCase" => Trigger::SessionCase(numbered(test, SessionCase::from_number)?),
        "CallState" => Trigger::CallState(numbered(test, CallState::from_number)?),
        "Calendar" => Trigger::Calendar(numbered(test, Calendar::from_number)?),
        "Context" => Trigger::Context(ContextTest {
            name: test.required("Name")?.text.trim().parse()?,
            value: content()?,
        }),
        "Time" => {
            let days = test.all("Day").map(|day| numbered(day, Weekday::from_number));
            let time = |name| test.child(name).map(|time| time.text.parse()).transpose();
            Trigger::Time(TimeTest {
                days: Some(days.collect::<Result<Vec<_>, _>>()?).filter(|days| !days.is_empty()),
                from: time("From")?,
                to: time("To")?,
                zone: test.required("Zone")?.text.parse()?,
            })
        }
        other => return Err(format!("{} is no service point trigger", quoted(other))),
    })
}

fn numbered<T>(element: &Element, from_number: fn(u32) -> Option<T>) -> Result<T, String> {
    let number = element.number()?;
    from_number(number).ok_or_else(|| format!("{} cannot be {number}", element.name))
}
