//! A request or response: one buffer of text, and where each of its fields lies in that.
//!
//! Reading borrows from the buffer. An edit appends to it, and moves nothing. Each field lies there
//! as a whole line, so [`Message::to_bytes`] copies those that have stayed together in one piece.

use std::{
    fmt::{Display, Write},
    ops::Range,
};

use bytes::Bytes;

use super::{
    address,
    header::Header,
    start::{Method, Status},
};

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

/// One header line, unfolded. In the text it is its name, `: `, its value and CRLF.
#[derive(Clone, Copy)]
pub(super) struct Field {
    pub header: Header,
    pub line: Span,
    pub value: Span,
    /// That of From and To.
    pub tag: Option<Span>,
    /// It was not UTF-8. Each byte stands here as one character, and is written as that byte again.
    pub is_latin1: bool,
}

#[derive(Clone, Copy, Default)]
pub(super) struct Span {
    start: u32,
    end: u32,
}

/// Formatting costs many times what copying does, so what every call adds is given in parts.
pub(super) enum Value<'a> {
    Parts(&'a [&'a str]),
    Shown(&'a dyn Display),
}

/// For what a proxy usually adds.
const ROOM: usize = 512;

impl Span {
    pub fn new(start: usize, length: usize) -> Self {
        Self { start: start as u32, end: (start + length) as u32 }
    }

    fn len(self) -> usize {
        (self.end - self.start) as usize
    }

    fn range(self) -> Range<usize> {
        self.start as usize..self.end as usize
    }
}

impl Field {
    /// For a line whose value begins `offset` bytes into it.
    pub fn new(header: Header, line: Span, offset: usize, is_latin1: bool) -> Self {
        let value = Span { start: line.start + offset as u32, end: line.end.saturating_sub(2) };
        Self { header, line, value, tag: None, is_latin1 }
    }

    /// As it was written, with the colon and the space.
    pub fn front(&self) -> Span {
        Span { end: self.value.start, ..self.line }
    }
}

/// A copy is made to be edited, so it has room for that.
impl Clone for Message {
    fn clone(&self) -> Self {
        let mut copy = Self::with_capacity(self.text.len());
        copy.text.push_str(&self.text);
        copy.fields.extend_from_slice(&self.fields);
        Self { text: copy.text, fields: copy.fields, body: self.body.clone(), ..*self }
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
        self.text.get(span.range()).unwrap_or_default()
    }

    pub(super) fn store(&mut self, text: &str) -> Span {
        let span = Span::new(self.text.len(), text.len());
        self.text.push_str(text);
        span
    }

    /// Control characters become spaces, so no value can start another header.
    fn store_line(&mut self, header: Header, name: &str, value: Value) -> Field {
        let line = self.text.len();
        self.text.push_str(name);
        self.text.push_str(": ");
        let start = self.text.len();
        match value {
            Value::Parts(parts) => parts.iter().for_each(|part| self.text.push_str(part)),
            Value::Shown(value) => drop(write!(self.text, "{value}")),
        }
        let written = self.text.get(start..).unwrap_or_default();
        if written.bytes().fold(false, |found, byte| found | byte.is_ascii_control()) {
            let plain = self.text.split_off(start).replace(|c: char| c.is_ascii_control(), " ");
            self.text.push_str(&plain);
        }
        self.text.push_str("\r\n");
        Field::new(header, Span::new(line, self.text.len() - line), start - line, false)
    }

    /// The line with only the end of its value, which `rest` is.
    pub(super) fn store_shortened(&mut self, field: Field, rest: Span) -> Field {
        let (line, front) = (self.text.len(), field.front());
        for part in [front, Span { end: field.line.end, ..rest }] {
            if !self.at(part).is_empty() {
                self.text.extend_from_within(part.range());
            }
        }
        let line = Span::new(line, self.text.len() - line);
        Field::new(field.header, line, front.len(), field.is_latin1)
    }

    /// `part` must be borrowed from this message.
    pub(super) fn span_of(&self, part: &str) -> Span {
        Span::new(part.as_ptr().addr().saturating_sub(self.text.as_ptr().addr()), part.len())
    }

    /// Reads what is looked up often, and puts the field in its place.
    pub(super) fn place(&mut self, index: usize, mut field: Field) {
        match field.header {
            Header::From | Header::To if field.tag.is_none() => {
                field.tag = address::tag(self.at(field.value)).map(|tag| self.span_of(tag));
            }
            Header::CSeq if !self.has(Header::CSeq) => {
                let (number, method) = split_cseq(self.at(field.value)).unzip();
                if self.status().is_some() {
                    self.method = method.map_or(Method::Other, Method::parse);
                }
                self.cseq = number;
            }
            _ => {}
        }
        self.present |= field.header.bit();
        match index < self.fields.len() {
            true => self.fields.insert(index, field),
            false => self.fields.push(field),
        }
    }

    pub(super) fn insert(&mut self, index: usize, header: Header, value: Value) {
        let field = self.store_line(header, header.name(), value);
        self.place(index, field);
    }

    /// Appends a line of another message, as it was written.
    pub(super) fn adopt(&mut self, field: &Field, from: &Self) {
        let line = self.store(from.at(field.line));
        let moved = |span: Span| {
            Span::new(
                (line.start + span.start.saturating_sub(field.line.start)) as usize,
                span.len(),
            )
        };
        let (value, tag) = (moved(field.value), field.tag.map(moved));
        self.place(usize::MAX, Field { line, value, tag, ..*field });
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
            Header::Other => self.at(field.front()).trim_end_matches([':', ' ']),
            known => known.name(),
        }
    }

    pub fn add(&mut self, header: Header, value: impl Display) {
        self.insert(usize::MAX, header, Value::Shown(&value));
    }

    pub fn add_parts(&mut self, header: Header, parts: &[&str]) {
        self.insert(usize::MAX, header, Value::Parts(parts));
    }

    /// For a name that is only known as text. One that is no token is left out.
    pub fn add_named(&mut self, name: &str, value: &str) {
        match Header::parse(name) {
            Header::Other if !is_token(name) => tracing::warn!(name, "a header was left out"),
            Header::Other => {
                let field = self.store_line(Header::Other, name, Value::Parts(&[value]));
                self.place(usize::MAX, field);
            }
            known => self.add_parts(known, &[value]),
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

    /// Keeps the lines whose header, with its long name, meets a test.
    pub fn retain(&mut self, is_wanted: impl Fn(Header, &str) -> bool) {
        let mut fields = std::mem::take(&mut self.fields);
        fields.retain(|field| is_wanted(field.header, self.name_of(field)));
        self.present = fields.iter().fold(0, |all, field| all | field.header.bit());
        self.fields = fields;
    }

    /// Adds the lines of another message whose header, with its long name, meets a test.
    pub fn append_if(&mut self, from: &Self, is_wanted: impl Fn(Header, &str) -> bool) {
        let wanted =
            from.fields.iter().filter(|field| is_wanted(field.header, from.name_of(field)));
        wanted.for_each(|field| self.adopt(field, from));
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
        start
            + self.fields.iter().map(|field| field.line.len()).sum::<usize>()
            + 2
            + self.body.len()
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
        let are_joined = |one: &Field, next: &Field| {
            one.line.end == next.line.start && one.is_latin1 == next.is_latin1
        };
        for run in self.fields.chunk_by(are_joined) {
            let Some((first, last)) = run.first().zip(run.last()) else { continue };
            let lines = self.at(Span { end: last.line.end, ..first.line });
            match first.is_latin1 {
                false => bytes.extend_from_slice(lines.as_bytes()),
                true => bytes.extend(lines.chars().map(|c| c as u8)),
            }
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
    let gap = value.bytes().position(|byte| matches!(byte, b' ' | b'\t'))?;
    let (number, method) = value.split_at_checked(gap)?;
    let number = number.parse().ok().filter(|_| !number.starts_with('+'))?;
    Some((number, method.trim_ascii_start())).filter(|(_, method)| is_token(method))
}

/// RFC 3261 25.1.
pub(super) fn is_token(text: &str) -> bool {
    let is_allowed = |byte: u8| matches!(byte, b'a'..=b'z' | b'A'..=b'Z' | b'-' | b'0'..=b'9' | b'.' | b'!' | b'%' | b'*' | b'_' | b'+' | b'`' | b'\'' | b'~');
    !text.is_empty() && text.bytes().all(is_allowed)
}
