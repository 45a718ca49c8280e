//! A request or response: one buffer of text, and where each of its fields lies in that.
//!
//! Reading borrows from the buffer. An edit appends to it, and moves nothing. The bytes for the
//! wire are written once, by [`Message::to_bytes`].

use std::fmt::{Display, Write};

use bytes::Bytes;

use super::{
    address,
    header::Header,
    start::{Method, Status},
    via,
};

#[derive(Clone)]
pub struct Message {
    text: String,
    pub(super) start: Start,
    /// For a response, that of its CSeq.
    pub(super) method: Method,
    /// `None` if the CSeq is missing or malformed.
    pub(super) cseq: Option<u32>,
    pub(super) fields: Vec<Field>,
    /// The [`Header::bit`] of each field.
    present: u128,
    pub(super) body: Bytes,
}

#[derive(Clone, Copy)]
pub(super) enum Start {
    Request { method: Span, uri: Span, version: Span },
    Response { status: Status, reason: Span },
}

/// One header line, unfolded.
#[derive(Clone, Copy)]
pub(super) struct Field {
    pub header: Header,
    /// The name as it was written; empty for the long form of `header`.
    pub name: Span,
    pub value: Span,
    /// The tag of From and To, or the first branch of Via.
    pub key: Option<Span>,
    /// It was not UTF-8. Each byte stands here as one character, and is written as that byte again.
    pub is_latin1: bool,
}

#[derive(Clone, Copy, Default)]
pub(super) struct Span {
    start: u32,
    end: u32,
}

/// For what a proxy usually adds.
const ROOM: usize = 512;

impl Span {
    fn new(start: usize, length: usize) -> Self {
        Self { start: start as u32, end: (start + length) as u32 }
    }

    fn len(self) -> usize {
        (self.end - self.start) as usize
    }
}

impl Message {
    /// It has no first line yet.
    pub(super) fn with_capacity(bytes: usize) -> Self {
        Self {
            text: String::with_capacity(bytes + ROOM),
            start: Start::Response { status: Status::OK, reason: Span::default() },
            method: Method::Other,
            cseq: None,
            fields: Vec::with_capacity(20),
            present: 0,
            body: Bytes::new(),
        }
    }

    pub(super) fn at(&self, span: Span) -> &str {
        self.text.get(span.start as usize..span.end as usize).unwrap_or_default()
    }

    pub(super) fn store(&mut self, text: &str) -> Span {
        let span = Span::new(self.text.len(), text.len());
        self.text.push_str(text);
        span
    }

    /// Control characters become spaces, so no value can start another header.
    pub(super) fn store_plain(&mut self, value: impl Display) -> Span {
        let start = self.text.len();
        write!(self.text, "{value}").ok();
        let written = self.text.get(start..).unwrap_or_default();
        if written.bytes().fold(false, |found, byte| found | byte.is_ascii_control()) {
            let plain = self.text.split_off(start).replace(|c: char| c.is_ascii_control(), " ");
            self.text.push_str(&plain);
        }
        Span::new(start, self.text.len() - start)
    }

    /// `part` must be borrowed from this message.
    pub(super) fn span_of(&self, part: &str) -> Span {
        Span::new(part.as_ptr().addr().saturating_sub(self.text.as_ptr().addr()), part.len())
    }

    /// Reads what is looked up often, and puts the field in its place.
    pub(super) fn place(&mut self, index: usize, mut field: Field) {
        let value = self.at(field.value);
        let key = match field.header {
            Header::From | Header::To => address::tag(value),
            Header::Via => via::branch(value),
            _ => None,
        };
        field.key = key.map(|key| self.span_of(key));
        if field.header == Header::CSeq && !self.has(Header::CSeq) {
            let (number, method) = split_cseq(value).unzip();
            let method = method.map_or(Method::Other, Method::parse);
            self.cseq = number;
            if self.status().is_some() {
                self.method = method;
            }
        }
        self.present |= field.header.bit();
        self.fields.insert(index.min(self.fields.len()), field);
    }

    pub(super) fn insert(&mut self, index: usize, header: Header, value: impl Display) {
        let (name, value) = (Span::default(), self.store_plain(value));
        self.place(index, Field { header, name, value, key: None, is_latin1: false });
    }

    /// Appends a line of another message, as it was written.
    pub(super) fn adopt(&mut self, field: &Field, from: &Self) {
        let (name, value) = (self.store(from.at(field.name)), self.store(from.at(field.value)));
        self.place(usize::MAX, Field { name, value, ..*field });
    }

    pub fn has(&self, header: Header) -> bool {
        self.present & header.bit() != 0
    }

    pub(super) fn named(&self, header: Header) -> impl DoubleEndedIterator<Item = &Field> + Clone {
        let fields = if self.has(header) { &self.fields[..] } else { &[] };
        fields.iter().filter(move |field| field.header == header)
    }

    /// In its long form.
    pub(super) fn name_of(&self, field: &Field) -> &str {
        match field.header {
            Header::Other => self.at(field.name),
            known => known.name(),
        }
    }

    pub fn add(&mut self, header: Header, value: impl Display) {
        self.insert(usize::MAX, header, value);
    }

    /// For a name that is only known as text. One that is no token is left out.
    pub fn add_named(&mut self, name: &str, value: &str) {
        match Header::parse(name) {
            Header::Other if !is_token(name) => tracing::warn!(name, "a header was left out"),
            Header::Other => {
                let (header, name, value) =
                    (Header::Other, self.store(name), self.store_plain(value));
                self.place(usize::MAX, Field { header, name, value, key: None, is_latin1: false });
            }
            known => self.add(known, value),
        }
    }

    pub fn remove(&mut self, header: Header) {
        self.remove_if(header, |_| true);
    }

    /// Removes those lines of a header whose values meet a test.
    pub fn remove_if(&mut self, header: Header, is_unwanted: impl Fn(&str) -> bool) {
        if self.has(header) {
            let mut fields = std::mem::take(&mut self.fields);
            fields.retain(|field| field.header != header || !is_unwanted(self.at(field.value)));
            self.fields = fields;
            self.recount(header);
        }
    }

    /// To be called when a line of this header has gone.
    pub(super) fn recount(&mut self, header: Header) {
        if self.named(header).next().is_none() {
            self.present &= !header.bit();
            self.cseq = self.cseq.filter(|_| header != Header::CSeq);
        }
    }

    /// How many bytes it has on the wire, or a few more.
    pub fn size(&self) -> usize {
        let start = match self.start {
            Start::Request { method, uri, version } => method.len() + uri.len() + version.len() + 4,
            Start::Response { reason, .. } => reason.len() + 14,
        };
        let line =
            |field: &Field| field.name.len().max(field.header.name().len()) + field.value.len() + 4;
        start + self.fields.iter().map(line).sum::<usize>() + 2 + self.body.len()
    }

    pub fn to_bytes(&self) -> Bytes {
        let mut bytes = Vec::with_capacity(self.size());
        let mut put =
            |parts: &[&str]| parts.iter().for_each(|part| bytes.extend_from_slice(part.as_bytes()));
        match self.start {
            Start::Request { method, uri, version } => {
                put(&[self.at(method), " ", self.at(uri), " ", self.at(version), "\r\n"]);
            }
            Start::Response { status, reason } => {
                let digits = [100, 10, 1].map(|unit| b'0' + (status.code() / unit % 10) as u8);
                let code = std::str::from_utf8(&digits).unwrap_or_default();
                put(&["SIP/2.0 ", code, " ", self.at(reason), "\r\n"]);
            }
        }
        for field in &self.fields {
            let name = Some(self.at(field.name)).filter(|name| !name.is_empty());
            bytes.extend_from_slice(name.unwrap_or(field.header.name()).as_bytes());
            bytes.extend_from_slice(b": ");
            match field.is_latin1 {
                false => bytes.extend_from_slice(self.at(field.value).as_bytes()),
                true => bytes.extend(self.at(field.value).chars().map(|c| c as u8)),
            }
            bytes.extend_from_slice(b"\r\n");
        }
        bytes.extend_from_slice(b"\r\n");
        bytes.extend_from_slice(&self.body);
        bytes.into()
    }
}

/// It shows no values, since some are credentials.
impl std::fmt::Debug for Message {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        match self.status() {
            Some(status) => write!(f, "{status} to {}", self.method),
            None => write!(f, "{}", self.method),
        }
    }
}

pub(super) fn split_cseq(value: &str) -> Option<(u32, &str)> {
    let (number, method) = value.split_once([' ', '\t'])?;
    let number = number.parse().ok().filter(|_| !number.starts_with('+'))?;
    Some((number, method.trim_ascii_start())).filter(|(_, method)| is_token(method))
}

/// RFC 3261 25.1.
pub(super) fn is_token(text: &str) -> bool {
    let is_allowed = |byte: u8| matches!(byte, b'a'..=b'z' | b'A'..=b'Z' | b'-' | b'0'..=b'9' | b'.' | b'!' | b'%' | b'*' | b'_' | b'+' | b'`' | b'\'' | b'~');
    !text.is_empty() && text.bytes().all(is_allowed)
}
