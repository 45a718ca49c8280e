//! Writes elements. All text passes through here, and is escaped here.

use std::fmt::Display;

use quick_xml::escape::{escape, partial_escape};

use crate::model::text::is_xml_char;

#[derive(Default)]
pub struct Writer(String);

impl Writer {
    pub fn document() -> Self {
        Self(r#"<?xml version="1.0" encoding="UTF-8"?>"#.into())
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
        if self.0.capacity() == 0 {
            self.0.reserve(512);
        }
        self.0.extend(["<", name]);
        for (key, value) in attributes {
            self.0.extend([" ", key, "=\""]);
            self.push(&escape(*value), &['\t', '\n', '\r']);
            self.0.push('"');
        }
        self.0.push('>');
        content(self);
        self.0.extend(["</", name, ">"]);
    }

    pub fn leaf(&mut self, name: &str, value: impl Display) {
        self.element(name, |xml| xml.text(&value.to_string()));
    }

    pub fn optional(&mut self, name: &str, value: Option<impl Display>) {
        if let Some(value) = value {
            self.leaf(name, value);
        }
    }

    pub fn text(&mut self, text: &str) {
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
