//! Finds messages in a TCP stream (RFC 3261 18.3), and salvages what cannot be parsed.

use bytes::{Buf, Bytes, BytesMut};
use memchr::memmem;

use crate::sip::{Message, Method, message::parse::MAX_HEAD};

const MAX_BODY: usize = 256 * 1024;

#[derive(Debug, PartialEq)]
pub enum Frame<B = Bytes> {
    Message(B),
    /// The keep-alive of RFC 5626 4.4.1.
    Ping,
    /// A head whose body has no usable length, with the status and reason that say so.
    /// Nothing after it can be found.
    Unframed(B, u16, &'static str),
}

impl Frame {
    pub fn borrowed(&self) -> Frame<&[u8]> {
        match self {
            Self::Message(bytes) => Frame::Message(bytes),
            Self::Ping => Frame::Ping,
            Self::Unframed(head, status, reason) => Frame::Unframed(head, *status, reason),
        }
    }
}

/// Remembers how far it got, so that a message which comes in many pieces is still read once.
#[derive(Default)]
pub struct Framer {
    /// The bytes that do not have the end of the head.
    searched: usize,
    /// That of the whole message, once its head has come.
    length: Option<usize>,
}

impl Framer {
    pub fn next(&mut self, buffer: &mut BytesMut) -> Option<Frame> {
        let frame = match self.length {
            Some(_) => None,
            None => self.read_head(buffer),
        };
        let length = self.length.filter(|length| buffer.len() >= *length);
        let frame = frame.or_else(|| Some(Frame::Message(buffer.split_to(length?).freeze())))?;
        *self = Self::default();
        Some(frame)
    }

    /// Returns what is no message.
    fn read_head(&mut self, buffer: &mut BytesMut) -> Option<Frame> {
        if buffer.starts_with(b"\r\n\r\n") {
            buffer.advance(4);
            return Some(Frame::Ping);
        }
        // A line break by itself is kept, since it may be half of a ping.
        if buffer.len() >= 4 && buffer.starts_with(b"\r\n") {
            buffer.advance(2);
            self.searched = 0;
        }
        let found = memmem::find(buffer.get(self.searched..)?, b"\r\n\r\n");
        let head = found.map_or(buffer.len(), |end| self.searched + end + 4);
        if head > MAX_HEAD {
            let head = buffer.split_to(head).freeze();
            return Some(Frame::Unframed(head, 513, "the headers are too long"));
        }
        self.searched = head.saturating_sub(3);
        let (status, reason) = match content_length(found.and(buffer.get(..head))?) {
            Some(length @ ..=MAX_BODY) => {
                self.length = Some(head + length);
                return None;
            }
            Some(_) => (513, "the body is too long"),
            None => (400, "over TCP a message needs one valid Content-Length"),
        };
        Some(Frame::Unframed(buffer.split_to(head).freeze(), status, reason))
    }
}

fn content_length(head: &[u8]) -> Option<usize> {
    let text = String::from_utf8_lossy(head);
    let mut lengths = fields(&text, &["content-length", "l"]).map(|(_, v)| v.trim().parse().ok());
    let first = lengths.next().flatten();
    first.filter(|_| lengths.all(|other| other == first))
}

/// Names and values. A value keeps the line breaks that fold it (RFC 3261 7.3.1).
pub(in crate::sip) fn fields<'a>(
    head: &'a str,
    names: &'a [&str],
) -> impl Iterator<Item = (&'a str, &'a str)> {
    let mut rest = head;
    let fields = std::iter::from_fn(move || {
        rest.lines().next().filter(|line| !line.is_empty())?;
        let mut ends = rest.match_indices('\n').map(|(at, _)| at + 1);
        let end = ends.find(|end| !matches!(rest.as_bytes().get(*end), Some(b' ' | b'\t')));
        let field;
        (field, rest) = rest.split_at_checked(end.unwrap_or(rest.len()))?;
        Some(field)
    });
    (fields.skip(1).filter_map(|field| field.split_once(':')))
        .filter(|(name, _)| names.iter().any(|wanted| name.trim_end().eq_ignore_ascii_case(wanted)))
}

/// The headers of an unparsable request that a response must copy, as a request of their own.
pub fn salvage(bytes: &[u8]) -> Option<Message> {
    let text = String::from_utf8_lossy(bytes);
    if text.starts_with("SIP/") || text.starts_with("ACK ") {
        return None;
    }
    let copied = fields(&text, &["via", "v", "from", "f", "to", "t", "call-id", "i", "cseq"]);
    let mut request = Message::request(Method::Options, "sip:invalid").ok()?;
    copied.for_each(|(name, value)| {
        request.add_named(name.trim_end(), &value.trim().replace(['\r', '\n'], ""))
    });
    Some(request)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::sip::Header;

    #[test]
    fn a_stream_gives_the_same_frames_however_it_is_cut() {
        let message = "OPTIONS sip:h SIP/2.0\r\nl : 6\r\n\r\na\r\n\r\nb";
        let stream = format!("\r\n{message}\r\n\r\n{message}");
        for size in 1..stream.len() {
            let (mut buffer, mut frames, mut framer) =
                (BytesMut::new(), Vec::new(), Framer::default());
            for piece in stream.as_bytes().chunks(size) {
                buffer.extend_from_slice(piece);
                frames.extend(std::iter::from_fn(|| framer.next(&mut buffer)));
            }
            let whole = || Frame::Message(message.into());
            assert_eq!(frames, [whole(), Frame::Ping, whole()], "in pieces of {size}");
        }
    }

    #[test]
    fn a_folded_line_belongs_to_the_header_before_it() {
        let message =
            "OPTIONS sip:h SIP/2.0\r\nContent-Length:\r\n\t2\r\nSubject: a\r\n l: 9\r\n\r\nab";
        assert_eq!(
            Framer::default().next(&mut BytesMut::from(message)),
            Some(Frame::Message(message.into()))
        );
        let salvaged =
            salvage(b"?\r\nTo: <sip:a@h>\r\n ;tag=1\r\n\r\n x\r\nCall-ID: body\r\n").unwrap();
        assert_eq!((salvaged.tag(Header::To), salvaged.header(Header::CallId)), (Some("1"), None));
    }
}
