//! Finds messages in a TCP stream (RFC 3261 18.3), and salvages what cannot be parsed.

use bytes::{Buf, Bytes, BytesMut};
use memchr::memmem;

use super::Message;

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

pub(super) fn fields<'a>(
    head: &'a str,
    names: &'a [&str],
) -> impl Iterator<Item = (&'a str, &'a str)> {
    let fields = head.lines().skip(1).take_while(|line| !line.is_empty());
    let fields = fields.filter_map(|line| line.split_once(':'));
    fields
        .filter(|(name, _)| names.iter().any(|wanted| name.trim_end().eq_ignore_ascii_case(wanted)))
}

/// The headers of an unparsable request that a response must copy, as a request of their own.
pub fn salvage(bytes: &[u8]) -> Option<Message> {
    let text = String::from_utf8_lossy(bytes).replace("\r\n ", " ").replace("\r\n\t", " ");
    if text.starts_with("SIP/") || text.starts_with("ACK ") {
        return None;
    }
    let copied = fields(&text, &["via", "v", "from", "f", "to", "t", "call-id", "i", "cseq"]);
    let request = Message::request("OPTIONS", "sip:invalid").ok()?;
    Some(copied.fold(request, |request, (name, value)| request.with(name.trim_end(), value.trim())))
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
}
