//! Finds messages in a TCP stream (RFC 3261 18.3), and salvages what cannot be parsed.

use bytes::{Buf, Bytes, BytesMut};
use memchr::memmem;

use crate::sip::Message;

const MAX_HEAD: usize = 64 * 1024;
const MAX_BODY: usize = 256 * 1024;

#[derive(Debug, PartialEq)]
pub enum Frame {
    Message(Bytes),
    /// The keep-alive of RFC 5626 4.4.1.
    Ping,
    /// A head whose body has no usable length, with the status and reason that say so.
    /// Nothing after it can be found.
    Unframed(Bytes, u16, &'static str),
}

pub fn next(buffer: &mut BytesMut) -> Option<Frame> {
    if buffer.starts_with(b"\r\n\r\n") {
        buffer.advance(4);
        return Some(Frame::Ping);
    }
    // A line break by itself is kept, since it may be half of a ping.
    if buffer.len() >= 4 && buffer.starts_with(b"\r\n") {
        buffer.advance(2);
    }
    let Some(head) = memmem::find(buffer, b"\r\n\r\n").map(|end| end + 4) else {
        let too_long = buffer.len() > MAX_HEAD;
        return too_long
            .then(|| Frame::Unframed(buffer.split().freeze(), 513, "the headers are too long"));
    };
    let text = String::from_utf8_lossy(buffer.get(..head)?);
    let mut lengths =
        fields(&text, &["content-length", "l"]).map(|(_, v)| v.trim().parse::<usize>().ok());
    let first = lengths.next().flatten();
    let length = first.filter(|_| lengths.all(|other| other == first));
    drop(lengths);
    let (status, reason) = match length {
        Some(length @ ..=MAX_BODY) => {
            let whole = buffer.len() >= head + length;
            return whole.then(|| Frame::Message(buffer.split_to(head + length).freeze()));
        }
        Some(_) => (513, "the body is too long"),
        None => (400, "over TCP a message needs one valid Content-Length"),
    };
    Some(Frame::Unframed(buffer.split_to(head).freeze(), status, reason))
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
    let request = Message::request("OPTIONS", "sip:invalid").ok()?;
    Some(copied.fold(request, |request, (name, value)| {
        request.with(name.trim_end(), &value.trim().replace(['\r', '\n'], ""))
    }))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_stream_gives_the_same_frames_however_it_is_cut() {
        let message = "OPTIONS sip:h SIP/2.0\r\nl : 6\r\n\r\na\r\n\r\nb";
        let stream = format!("\r\n{message}\r\n\r\n{message}");
        for size in 1..stream.len() {
            let (mut buffer, mut frames) = (BytesMut::new(), Vec::new());
            for piece in stream.as_bytes().chunks(size) {
                buffer.extend_from_slice(piece);
                frames.extend(std::iter::from_fn(|| next(&mut buffer)));
            }
            let whole = || Frame::Message(message.into());
            assert_eq!(frames, [whole(), Frame::Ping, whole()], "in pieces of {size}");
        }
    }

    #[test]
    fn a_folded_line_belongs_to_the_header_before_it() {
        let message =
            "OPTIONS sip:h SIP/2.0\r\nContent-Length:\r\n\t2\r\nSubject: a\r\n l: 9\r\n\r\nab";
        assert_eq!(next(&mut BytesMut::from(message)), Some(Frame::Message(message.into())));
        let salvaged =
            salvage(b"?\r\nTo: <sip:a@h>\r\n ;tag=1\r\n\r\n x\r\nCall-ID: body\r\n").unwrap();
        assert_eq!((salvaged.tag("To").as_deref(), salvaged.header("Call-ID")), (Some("1"), None));
    }
}
