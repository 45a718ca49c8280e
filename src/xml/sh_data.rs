//! The Sh-Data document (TS 29.328 annex D).

use std::{borrow::Cow, collections::BTreeMap};

use super::{Writer, filter_criteria::write_initial_filter_criteria, reader};
use crate::model::{
    data_reference::IdentitySet, profile::Criterion, repository::ServiceData,
    text::ServiceIndication, uri::Identity,
};

/// A part that is `Some` but empty is written as an empty element, which means "there is none".
#[derive(Debug, Default)]
pub struct ShData<'a> {
    pub public_identifiers: Option<Vec<&'a Identity>>,
    pub repository: Vec<RepositoryItem<'a>>,
    pub scscf_name: Option<&'a str>,
    pub filter_criteria: Option<Vec<Criterion<'a>>>,
    pub registered: Option<bool>,
    pub identity_sets: Vec<(IdentitySet, Vec<&'a Identity>)>,
    pub deleted_identity: Option<&'a Identity>,
}

#[derive(Debug)]
pub struct RepositoryItem<'a> {
    pub service_indication: ServiceIndication,
    pub sequence_number: u16,
    pub service_data: Option<Cow<'a, ServiceData>>,
}

impl ShData<'_> {
    pub fn to_xml(&self) -> String {
        let mut xml = Writer::document();
        xml.element("Sh-Data", |xml| {
            if let Some(identities) = &self.public_identifiers {
                write_identities(xml, "PublicIdentifiers", identities);
            }
            self.repository.iter().for_each(|item| item.write(xml));
            if self.scscf_name.is_some()
                || self.filter_criteria.is_some()
                || self.registered.is_some()
            {
                xml.element("Sh-IMS-Data", |xml| self.write_ims_data(xml));
            }
            if !self.identity_sets.is_empty() || self.deleted_identity.is_some() {
                xml.element("Extension", |xml| self.write_extension(xml));
            }
        });
        xml.finish()
    }

    fn write_ims_data(&self, xml: &mut Writer) {
        xml.optional("SCSCFName", self.scscf_name);
        if let Some(criteria) = &self.filter_criteria {
            xml.element("IFCs", |xml| {
                criteria.iter().for_each(|criterion| write_initial_filter_criteria(xml, criterion));
            });
        }
        xml.optional("IMSUserState", self.registered.map(u8::from));
    }

    fn write_extension(&self, xml: &mut Writer) {
        for (set, name) in [
            (IdentitySet::Registered, "RegisteredIdentities"),
            (IdentitySet::Implicit, "ImplicitIdentities"),
            (IdentitySet::All, "AllIdentities"),
            (IdentitySet::Alias, "AliasIdentities"),
        ] {
            if let Some((_, identities)) = self.identity_sets.iter().find(|(own, _)| *own == set) {
                write_identities(xml, name, identities);
            }
        }
        if let Some(identity) = self.deleted_identity {
            xml.element("Extension", |xml| write_identities(xml, "DeletedIdentities", &[identity]));
        }
    }
}

fn write_identities(xml: &mut Writer, name: &str, identities: &[&Identity]) {
    xml.element(name, |xml| identities.iter().for_each(|uri| xml.leaf("IMSPublicIdentity", uri)));
}

impl RepositoryItem<'_> {
    fn write(&self, xml: &mut Writer) {
        xml.element("RepositoryData", |xml| {
            xml.leaf("ServiceIndication", &self.service_indication);
            xml.leaf("SequenceNumber", self.sequence_number);
            if let Some(data) = &self.service_data {
                let names: Vec<_> =
                    data.namespaces.iter().map(|(p, _)| format!("xmlns:{p}")).collect();
                let declarations = names.iter().zip(&data.namespaces);
                let declarations: Vec<_> =
                    declarations.map(|(n, (_, uri))| (&**n, &**uri)).collect();
                xml.with_attributes("ServiceData", &declarations, |xml| {
                    xml.verbatim(&data.content)
                });
            }
        });
    }
}

/// The RepositoryData elements of an Sh-Update.
pub fn read_repository_items(user_data: &[u8]) -> Result<Vec<RepositoryItem<'static>>, String> {
    let text = reader::decode(user_data)?;
    let root = reader::document(&text)?;
    if root.name != "Sh-Data" {
        return Err("the root element is not Sh-Data".into());
    }
    root.required("RepositoryData")?;
    let read = |item: &reader::Element| {
        // A misspelt ServiceData would otherwise be taken for a deletion.
        let known = ["ServiceIndication", "SequenceNumber", "ServiceData", "Extension"];
        let is_stray = |child: &&reader::Element| {
            !known.contains(&child.name.as_str()) || item.all(&child.name).nth(1).is_some()
        };
        if let Some(stray) = item.children.iter().find(is_stray) {
            return Err(format!("{} is unknown or repeated in RepositoryData", stray.name));
        }
        let service_data = item.child("ServiceData").map(|data| {
            let inherited = [&root, item, data].into_iter().flat_map(|e| e.declarations.clone());
            let mut namespaces: BTreeMap<_, _> = inherited.collect();
            namespaces.retain(|prefix, _| data.content.contains(&format!("{prefix}:")));
            let namespaces = namespaces.into_iter().collect();
            Cow::Owned(ServiceData { content: data.content.into(), namespaces })
        });
        Ok(RepositoryItem {
            service_indication: item.required("ServiceIndication")?.text.trim().parse()?,
            sequence_number: item.required("SequenceNumber")?.number()?,
            service_data,
        })
    };
    root.all("RepositoryData").map(read).collect()
}

/// The content of ServiceData when it is sent by itself.
pub fn read_service_data(bytes: &[u8]) -> Result<ServiceData, String> {
    let text = reader::decode(bytes)?;
    let content = reader::without_declaration(&text);
    reader::fragment(content)?;
    Ok(ServiceData { content: content.into(), namespaces: Vec::new() })
}

/// The content of ServiceData, able to stand by itself: its outermost elements declare the
/// prefixes that they inherited.
pub fn standalone(data: &ServiceData) -> String {
    use quick_xml::events::Event;

    let mut result = String::new();
    let mut reader = quick_xml::Reader::from_str(&data.content);
    let (mut depth, mut copied) = (0_usize, 0);
    while let Some(event) = reader.read_event().ok().filter(|event| *event != Event::Eof) {
        if let (0, Event::Start(tag) | Event::Empty(tag)) = (depth, &event) {
            let closing = if matches!(event, Event::Empty(_)) { "/>" } else { ">" };
            let end = usize::try_from(reader.buffer_position()).unwrap_or(0);
            let end = end.saturating_sub(closing.len());
            result += data.content.get(copied..end).unwrap_or_default();
            copied = end;
            for (prefix, namespace) in &data.namespaces {
                let name = format!("xmlns:{prefix}");
                if !tag.attributes().flatten().any(|attribute| attribute.key.0 == name) {
                    result += &format!(" {name}=\"{}\"", quick_xml::escape::escape(namespace));
                }
            }
        }
        match event {
            Event::Start(_) => depth += 1,
            Event::End(_) => depth = depth.saturating_sub(1),
            _ => {}
        }
    }
    result + data.content.get(copied..).unwrap_or_default()
}
