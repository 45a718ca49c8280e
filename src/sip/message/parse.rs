//! Reads bytes into a [`Message`], in one pass (RFC 3261 sections 7 and 25).

use std::{borrow::Cow, sync::LazyLock};

use bytes::Bytes;
use memchr::{memchr2, memmem::Finder};

use super::{
    fields::{Field, Message, Span, Start, is_token},
    header::Header,
    start::{Method, Status},
};
use crate::model::text::split_at_first;

pub const MAX_HEAD: usize = 64 * 1024;
const MAX_HEADERS: usize = 256;
const MAX_LINE: usize = 8 * 1024;

#[derive(Clone, Copy, Debug, PartialEq, thiserror::Error)]
pub enum Unreadable {
    #[error("{0}")]
    Malformed(&'static str),
    #[error("{0}")]
    TooLarge(&'static str),
}

use Unreadable::{Malformed, TooLarge};

/// The lines of a head, each with the lines that continue it (RFC 3261 7.3.1).
struct Lines<'a> {
    bytes: &'a [u8],
    /// Where the next one begins.
    position: usize,
}

impl<'a> Lines<'a> {
    /// An empty line ends the head.
    fn next(&mut self) -> Result<Cow<'a, [u8]>, Unreadable> {
        let mut line = Cow::Borrowed(self.physical()?);
        while !line.is_empty() && matches!(self.bytes.get(self.position), Some(b' ' | b'\t')) {
            let (line, more) = (line.to_mut(), self.physical()?);
            line.push(b' ');
            line.extend_from_slice(more.trim_ascii_start());
        }
        match line.len() {
            _ if self.position > MAX_HEAD => Err(TooLarge("the headers are too long")),
            ..=MAX_LINE => Ok(line),
            _ => Err(TooLarge("a header is too long")),
        }
    }

    fn physical(&mut self) -> Result<&'a [u8], Unreadable> {
        let rest = self.bytes.get(self.position..).unwrap_or_default();
        let end = memchr2(b'\r', b'\n', rest).ok_or(Malformed("no empty line ends the headers"))?;
        let (line, ending) = rest.split_at(end);
        self.position += end + 2;
        ending.starts_with(b"\r\n").then_some(line).ok_or(Malformed("a line does not end in CRLF"))
    }
}

/// Empty unless the head has an end, and is UTF-8.
fn text_of_head(bytes: &[u8]) -> &str {
    static END: LazyLock<Finder> = LazyLock::new(|| Finder::new("\r\n\r\n"));
    let bytes = bytes.get(..MAX_HEAD).unwrap_or(bytes);
    let head = END.find(bytes).and_then(|end| bytes.get(..end + 2)).unwrap_or_default();
    std::str::from_utf8(head).unwrap_or_default()
}

/// Whether it can stand in a request line. What it means is for the services to say.
pub(super) fn is_uri(text: &str) -> bool {
    let is_scheme = |scheme: &str| {
        scheme.starts_with(|c: char| c.is_ascii_alphabetic())
            && scheme.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"+-.".contains(&byte))
    };
    split_at_first(text, b':').is_some_and(|(scheme, rest)| is_scheme(scheme) && !rest.is_empty())
        && text.bytes().all(|byte| byte.is_ascii_graphic() && !matches!(byte, b'<' | b'>' | b'"'))
}

impl Message {
    pub fn parse(bytes: Bytes) -> Result<Self, Unreadable> {
        Self::read(&bytes)
    }

    /// What follows the body that Content-Length announces is ignored (RFC 3261 18.3).
    pub(in crate::sip) fn read(bytes: &[u8]) -> Result<Self, Unreadable> {
        // It is checked and copied in one piece, so that the usual line stays where it is.
        let head = text_of_head(bytes);
        let mut message = Self::with_capacity(head.len());
        message.store(head);
        let mut lines = Lines { bytes, position: 0 };
        let first = lines.next()?;
        let stored = head.get(..first.len()).filter(|_| matches!(first, Cow::Borrowed(_)));
        message
            .read_start(&stored.map_or_else(|| String::from_utf8_lossy(&first), Cow::Borrowed))?;
        loop {
            let start = lines.position;
            let line = lines.next()?;
            if line.is_empty() {
                break;
            }
            let stored =
                head.get(start..start + line.len()).filter(|_| matches!(line, Cow::Borrowed(_)));
            match stored.ok_or(()).or_else(|()| std::str::from_utf8(&line)) {
                Ok(text) => message.read_field(text, stored.map(|_| start), false)?,
                Err(_) => {
                    let text = String::from_iter(line.iter().copied().map(char::from));
                    message.read_field(&text, None, true)?;
                }
            }
        }
        let rest = bytes.get(lines.position..).unwrap_or_default();
        let body = rest.get(..message.content_length()?.unwrap_or(rest.len()));
        let body = body.ok_or(Malformed("the body is shorter than its Content-Length"))?;
        message.body = Bytes::copy_from_slice(body);
        Ok(message)
    }

    /// Reads a message that was typed or embedded, and so may have bare line feeds, no empty line
    /// at its end, or a wrong Content-Length.
    pub fn parse_loosely(bytes: &[u8]) -> Result<Self, String> {
        let text = String::from_utf8_lossy(bytes).trim_start().replace("\r\n", "\n");
        let (head, body) = text.split_once("\n\n").unwrap_or((&text, ""));
        let is_length = |line: &str| {
            line.split_once(':')
                .is_some_and(|(name, _)| Header::parse(name.trim()) == Header::ContentLength)
        };
        let head: Vec<_> = head.lines().filter(|line| !is_length(line)).collect();
        let whole = format!("{}\r\n\r\n{}", head.join("\r\n"), body.replace('\n', "\r\n"));
        Self::parse(whole.into()).map_err(|error| error.to_string())
    }

    fn read_start(&mut self, line: &str) -> Result<(), Unreadable> {
        let (first, rest) =
            split_at_first(line, b' ').ok_or(Malformed("the first line is malformed"))?;
        if first.get(..4).is_some_and(|prefix| prefix.eq_ignore_ascii_case("SIP/")) {
            let (digits, reason) = split_at_first(rest, b' ').unwrap_or((rest, ""));
            let code =
                digits.parse().ok().filter(|code| digits.len() == 3 && (100..700).contains(code));
            let status = Status::new(code.ok_or(Malformed("the status code is malformed"))?);
            self.start = Start::Response { status, reason: self.store(reason) };
            return Ok(());
        }
        let (uri, version) = split_at_first(rest, b' ')
            .filter(|(uri, version)| {
                is_token(first) && !uri.is_empty() && !version.is_empty() && !version.contains(' ')
            })
            .ok_or(Malformed("the request line is malformed"))?;
        if !is_uri(uri) {
            return Err(Malformed("the Request-URI is malformed"));
        }
        let [method, uri, version] = [first, uri, version].map(|word| self.store(word));
        (self.start, self.method) = (Start::Request { method, uri, version }, Method::parse(first));
        Ok(())
    }

    /// `stored_at` is where the line begins in the message's text, if it is there.
    fn read_field(
        &mut self,
        line: &str,
        stored_at: Option<usize>,
        is_latin1: bool,
    ) -> Result<(), Unreadable> {
        if self.fields.len() >= MAX_HEADERS {
            return Err(TooLarge("there are too many headers"));
        }
        let (front, back) = split_at_first(line, b':').ok_or(Malformed("a header has no colon"))?;
        let (name, value) = (front.trim_ascii_end(), back.trim_ascii());
        let header = Header::parse(name);
        if header == Header::Other && !is_token(name) {
            return Err(Malformed("a header's name is malformed"));
        }
        let is_as_we_write = || {
            name.len() == front.len()
                && matches!(back.as_bytes(), [b' ', rest @ ..] if rest.len() == value.len())
        };
        let line = match stored_at.filter(|_| is_as_we_write()) {
            Some(start) => Span::new(start, line.len() + 2),
            None => self.store(&[name, ": ", value, "\r\n"].concat()),
        };
        self.place(usize::MAX, Field::new(header, line, name.len() + 2, is_latin1));
        Ok(())
    }

    fn content_length(&self) -> Result<Option<usize>, Unreadable> {
        let mut lines = self.lines(Header::ContentLength);
        let Some(digits) = lines.next() else { return Ok(None) };
        let length =
            digits.parse().ok().filter(|_| !digits.starts_with('+') && lines.next().is_none());
        length.map(Some).ok_or(Malformed("Content-Length is malformed, or occurs more than once"))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn names_and_bytes_pass_as_they_were_written() {
        let bytes =
            b"MESSAGE tel:*21%23 SIP/2.0\r\nf: Zo\xeb <sip:z@h>;tag=1\r\nx-Y: a\r\n\r\n\xff";
        let message = Message::parse(Bytes::from_static(bytes)).unwrap();
        assert_eq!(message.tag(Header::From), Some("1"));
        assert_eq!(message.to_bytes(), &bytes[..]);
    }

    #[test]
    fn lines_that_were_edited_or_tidied_are_written_among_the_others() {
        let bytes = "BYE sip:h SIP/2.0\r\nv: a, b\r\nX :1 \r\nY:\r\nZ: \r\nt: <sip:h>\r\n ;tag=2\r\nl: 0\r\n\r\n";
        let mut message = Message::parse(bytes.into()).unwrap().clone();
        message.pop(Header::Via);
        assert_eq!(
            message.to_bytes(),
            "BYE sip:h SIP/2.0\r\nv: b\r\nX: 1\r\nY: \r\nZ: \r\nt: <sip:h> ;tag=2\r\nl: 0\r\n\r\n"
        );
        assert_eq!(message.response(Status::OK, "3").tag(Header::To), Some("2"));
    }

    #[test]
    fn each_limit_is_told_from_bad_syntax() {
        let parse = |headers: String| {
            Message::parse(format!("OPTIONS sip:h SIP/2.0\r\n{headers}\r\n").into()).err()
        };
        let line = |length| format!("X: {}\r\n", "a".repeat(length));
        assert_eq!(parse(line(1).repeat(MAX_HEADERS)), None);
        for headers in [line(1).repeat(MAX_HEADERS + 1), line(MAX_LINE), line(4000).repeat(17)] {
            assert!(matches!(parse(headers), Some(TooLarge(_))));
        }
        for headers in ["X\r\n", "X: a\nY: b\r\n", "X Y: a\r\n", "l: 1\r\n", "l: 0\r\nl: 0\r\n"] {
            assert!(matches!(parse(headers.into()), Some(Malformed(_))), "{headers}");
        }
    }
}
