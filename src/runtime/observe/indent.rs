//! XML for people.

use quick_xml::{Reader, Writer, events::Event};

/// `None` if it is not XML.
pub fn indented(text: &str) -> Option<String> {
    let (mut reader, mut writer) =
        (Reader::from_str(text), Writer::new_with_indent(Vec::new(), b' ', 2));
    let events = std::iter::from_fn(|| {
        reader.read_event().map(|e| (e != Event::Eof).then_some(e)).transpose()
    });
    let events = events.collect::<Result<Vec<_>, _>>().ok()?;
    let is_text =
        |event: Option<&Event>| matches!(event, Some(Event::GeneralRef(_) | Event::CData(_)));
    for (index, event) in events.iter().enumerate() {
        let (before, after) =
            (index.checked_sub(1).and_then(|before| events.get(before)), events.get(index + 1));
        let event = match event {
            Event::Text(text) if text.trim().is_empty() && !is_text(before) && !is_text(after) => {
                continue;
            }
            // As text, or the writer would start a new line after it.
            Event::GeneralRef(name) => {
                Event::Text(quick_xml::events::BytesText::from_escaped(format!("&{};", &**name)))
            }
            other => other.borrow(),
        };
        writer.write_event(event).ok()?;
    }
    String::from_utf8(writer.into_inner()).ok()
}
