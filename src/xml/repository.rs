//! RepositoryData, whose ServiceData is opaque and must come back as it was sent.

use std::{borrow::Cow, collections::BTreeMap};

use super::{
    Writer,
    reader::{self, Element},
};
use crate::model::{
    subscriber::repository::ServiceData,
    text::{ServiceIndication, quoted},
};

#[derive(Debug)]
pub struct RepositoryItem<'a> {
    pub service_indication: ServiceIndication,
    pub sequence_number: u16,
    pub service_data: Option<Cow<'a, ServiceData>>,
}

impl RepositoryItem<'_> {
    /// Writes the content of a RepositoryData element.
    pub(super) fn write(&self, xml: &mut Writer) {
        xml.leaf("ServiceIndication", &self.service_indication);
        xml.leaf("SequenceNumber", self.sequence_number);
        let Some(data) = &self.service_data else { return };
        // A default namespace on ServiceData would take that element out of the Sh schema.
        if data.namespaces.iter().any(|(prefix, _)| prefix.is_empty()) {
            return xml.element("ServiceData", |xml| xml.verbatim(&standalone(data)));
        }
        let names: Vec<_> = data.namespaces.iter().map(|(prefix, _)| declaration(prefix)).collect();
        let declarations = names.iter().zip(&data.namespaces);
        let declarations: Vec<_> = declarations.map(|(name, (_, uri))| (&**name, &**uri)).collect();
        xml.with_attributes("ServiceData", &declarations, |xml| xml.verbatim(&data.content));
    }

    /// Reads a RepositoryData element within its Sh-Data.
    pub fn read(root: &Element, item: &Element) -> Result<RepositoryItem<'static>, String> {
        // A misspelt ServiceData would otherwise be taken for a deletion.
        let known = ["ServiceIndication", "SequenceNumber", "ServiceData", "Extension"];
        let is_stray = |child: &&Element| {
            !known.contains(&child.name.as_str()) || item.all(&child.name).nth(1).is_some()
        };
        if let Some(stray) = item.children.iter().find(is_stray) {
            return Err(format!(
                "{} is unknown or repeated in RepositoryData",
                quoted(&stray.name)
            ));
        }
        let service_data: Option<Cow<ServiceData>> = item.child("ServiceData").map(|data| {
            let inherited =
                [root, item, data].into_iter().flat_map(|element| &element.declarations);
            let mut namespaces: BTreeMap<_, _> =
                inherited.map(|(prefix, uri)| (prefix, uri)).collect();
            namespaces.retain(|prefix, uri| match prefix.is_empty() {
                true => !uri.is_empty() && data.children.iter().any(|child| !child.declares("")),
                false => data.content.contains(&format!("{prefix}:")),
            });
            let namespaces =
                namespaces.into_iter().map(|(prefix, uri)| (prefix.clone(), uri.clone()));
            Cow::Owned(ServiceData {
                content: data.content.into(),
                namespaces: namespaces.collect(),
            })
        });
        if service_data.as_ref().is_some_and(|data| !data.namespaces.is_empty())
            && item.required("ServiceData")?.children.len() > MAX_INHERITING
        {
            return Err(format!(
                "at most {MAX_INHERITING} elements of ServiceData can inherit a namespace"
            ));
        }
        Ok(RepositoryItem {
            service_indication: item.required("ServiceIndication")?.text.trim().parse()?,
            sequence_number: item.required("SequenceNumber")?.number()?,
            service_data,
        })
    }
}

/// Each of them may have to repeat the declarations. The schema allows just one.
const MAX_INHERITING: usize = 8;

fn declaration(prefix: &str) -> String {
    if prefix.is_empty() { "xmlns".into() } else { format!("xmlns:{prefix}") }
}

/// The content of ServiceData when it is sent by itself.
pub fn read_service_data(bytes: &[u8]) -> Result<ServiceData, String> {
    let text = reader::decode(bytes)?;
    let content = reader::without_declaration(&text);
    reader::fragment(content)?;
    Ok(ServiceData { content: content.into(), namespaces: Vec::new() })
}

const JSON_NAMESPACE: &str = "urn:regent:json";

/// JSON as the one element that the Sh schema wants in ServiceData.
pub fn from_json(json: &str) -> ServiceData {
    // XML has no such characters. JSON has them only in strings, where they can be escaped.
    let json = json.replace('\u{fffe}', "\\ufffe").replace('\u{ffff}', "\\uffff");
    let mut xml = Writer::default();
    xml.with_attributes("json", &[("xmlns", JSON_NAMESPACE)], |xml| xml.text(&json));
    ServiceData { content: xml.finish(), namespaces: Vec::new() }
}

/// `None` unless it is what [`from_json`] makes, which a server may also write over Sh.
pub fn as_json(data: &ServiceData) -> Option<String> {
    let content = Some(&data.content).filter(|content| content.contains(JSON_NAMESPACE))?;
    let root = reader::document(content).ok()?;
    let is_ours = root.name == "json"
        && root.children.is_empty()
        && root.declarations.iter().any(|(_, namespace)| namespace == JSON_NAMESPACE);
    (is_ours && serde_json::from_str::<serde_json::Value>(&root.text).is_ok()).then_some(root.text)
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
                let name = declaration(prefix);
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
