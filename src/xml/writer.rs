//! Writes elements. All text passes through here, and is escaped here.

use std::fmt::{self, Display, Write};

use quick_xml::escape::{escape, partial_escape};

use crate::model::text::is_xml_char;

/// In bytes: the tags and short values that usually stand around some content.
const TAGS: usize = 256;

#[derive(Default)]
pub struct Writer(String);

/// Takes what is formatted as text.
struct Escaping<'a>(&'a mut Writer);

impl Write for Escaping<'_> {
    fn write_str(&mut self, text: &str) -> fmt::Result {
        self.0.text(text);
        Ok(())
    }
}

impl Writer {
    pub fn document() -> Self {
        let mut xml = Self::default();
        xml.declaration();
        xml
    }

    pub fn declaration(&mut self) {
        self.verbatim(r#"<?xml version="1.0" encoding="UTF-8"?>"#);
    }

    /// Makes room for content of this length and the tags around it, so that nothing is copied as it grows.
    pub fn reserve(&mut self, content: usize) {
        self.0.reserve(content + TAGS);
    }

    pub fn element(&mut self, name: &str, content: impl FnOnce(&mut Self)) {
        self.with_attributes(name, &[], content);
    }

    pub fn with_attributes(
        &mut self,
        name: &str,
        attributes: &[(&str, &str)],
        content: impl FnOnce(&mut Self),
    ) {
        self.start(name, attributes);
        content(self);
        self.end(name);
    }

    fn start(&mut self, name: &str, attributes: &[(&str, &str)]) {
        if self.0.capacity() == 0 {
            self.0.reserve(512);
        }
        self.0.push('<');
        self.0.push_str(name);
        for (key, value) in attributes {
            self.0.extend([" ", key, "=\""]);
            self.push(&escape(*value), &['\t', '\n', '\r']);
            self.0.push('"');
        }
        self.0.push('>');
    }

    fn end(&mut self, name: &str) {
        self.0.push_str("</");
        self.0.push_str(name);
        self.0.push('>');
    }

    pub fn leaf(&mut self, name: &str, value: impl Display) {
        self.shown(name, &value);
    }

    fn shown(&mut self, name: &str, value: &dyn Display) {
        self.start(name, &[]);
        write!(Escaping(self), "{value}").ok();
        self.end(name);
    }

    pub fn optional(&mut self, name: &str, value: Option<impl Display>) {
        if let Some(value) = value {
            self.leaf(name, value);
        }
    }

    pub fn text(&mut self, text: &str) {
        let is_plain =
            |byte: u8| matches!(byte, b' '..=b'~') && !matches!(byte, b'<' | b'>' | b'&');
        if text.bytes().fold(true, |all, byte| all & is_plain(byte)) {
            return self.0.push_str(text);
        }
        self.push(&partial_escape(text), &['\r']);
    }

    /// Content for [`Self::extensions`].
    pub fn at(depth: usize, content: impl FnOnce(&mut Self)) -> (usize, Self) {
        let mut xml = Self::default();
        content(&mut xml);
        (depth, xml)
    }

    /// Writes each content inside as many nested Extension elements as its depth, which must not
    /// fall. That is how the 3GPP schemas have grown from release to release.
    pub fn extensions(&mut self, levels: impl IntoIterator<Item = (usize, Self)>) {
        let mut open = 0;
        for (depth, content) in levels.into_iter().filter(|(_, content)| !content.is_empty()) {
            self.0 += &"<Extension>".repeat(depth.saturating_sub(open));
            self.verbatim(&content.0);
            open = open.max(depth);
        }
        self.0 += &"</Extension>".repeat(open);
    }

    pub fn len(&self) -> usize {
        self.0.len()
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// Only for content that the reader has found to be well-formed, or that was written here.
    pub(super) fn verbatim(&mut self, content: &str) {
        // With room for the end tags.
        self.0.reserve(content.len() + 128);
        self.0.push_str(content);
    }

    pub fn finish(self) -> String {
        self.0
    }

    /// A reader would turn the `fragile` characters into others (XML 1.0 2.11, 3.3.3).
    fn push(&mut self, escaped: &str, fragile: &[char]) {
        if escaped.bytes().all(|byte| matches!(byte, b' '..=b'~')) {
            return self.0.push_str(escaped);
        }
        for c in escaped.chars() {
            match c {
                _ if fragile.contains(&c) => self.0.push_str(&format!("&#{};", u32::from(c))),
                _ if is_xml_char(c) => self.0.push(c),
                _ => self.0.push(char::REPLACEMENT_CHARACTER),
            }
        }
    }
}
