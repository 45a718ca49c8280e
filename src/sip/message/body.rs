//! Message bodies of one part or several (RFC 2046 5.1, RFC 5621).

use bytes::Bytes;
use memchr::memmem;

use crate::sip::{Header, Message, parameter, split_parameters, token};

#[derive(Clone, Debug, PartialEq)]
pub struct Part {
    pub content_type: String,
    pub content: Bytes,
}

impl Part {
    pub fn sdp(content: Bytes) -> Self {
        Self { content_type: "application/sdp".into(), content }
    }

    pub fn is(&self, media_type: &str) -> bool {
        split_parameters(&self.content_type).0.eq_ignore_ascii_case(media_type)
    }
}

/// The parts of a multipart body, or else the body as one part. Nested multiparts stay whole.
pub fn parts(message: &Message) -> Vec<Part> {
    let (content_type, body) =
        (message.header(Header::ContentType).unwrap_or_default(), message.body());
    let (media_type, all) = split_parameters(content_type);
    let boundary = parameter(all, "boundary").filter(|boundary| !boundary.is_empty());
    let is_multipart = media_type.to_ascii_lowercase().starts_with("multipart/");
    let Some(boundary) = boundary.filter(|_| is_multipart) else {
        let whole = Part { content_type: content_type.into(), content: body.clone() };
        return if body.is_empty() { vec![] } else { vec![whole] };
    };
    // The line break before a delimiter belongs to it, and the first one may have none.
    let body = Bytes::from([b"\r\n", &body[..]].concat());
    let delimiter = format!("\r\n--{}", boundary.trim_matches('"'));
    let starts: Vec<_> = memmem::find_iter(&body, &delimiter).collect();
    let ends = starts.iter().skip(1).copied().chain([body.len()]);
    let pieces =
        starts.iter().zip(ends).map(|(start, end)| body.slice(start + delimiter.len()..end));
    pieces.take_while(|piece| !piece.starts_with(b"--")).filter_map(|piece| part(&piece)).collect()
}

fn part(piece: &Bytes) -> Option<Part> {
    let end = memmem::find(piece, b"\r\n\r\n")?;
    let head = String::from_utf8_lossy(piece.get(..end)?).into_owned();
    let mut fields = head.lines().filter_map(|line| line.split_once(':'));
    let (_, content_type) =
        fields.find(|(name, _)| name.trim().eq_ignore_ascii_case("Content-Type"))?;
    Some(Part { content_type: content_type.trim().into(), content: piece.slice(end + 4..) })
}

/// One part is the body itself; several are wrapped in multipart/mixed.
pub fn join(mut parts: Vec<Part>) -> Option<Part> {
    if parts.len() < 2 {
        return parts.pop();
    }
    // Random, so that no part can have been made to contain it.
    let boundary = token();
    let mut body = Vec::new();
    for Part { content_type, content } in parts {
        body.extend(format!("--{boundary}\r\nContent-Type: {content_type}\r\n\r\n").bytes());
        body.extend(content);
        body.extend(b"\r\n");
    }
    body.extend(format!("--{boundary}--\r\n").bytes());
    Some(Part {
        content_type: format!("multipart/mixed;boundary={boundary}"),
        content: body.into(),
    })
}

impl Message {
    /// Completes the message with this body, or with none.
    pub fn with_part(mut self, part: Option<Part>) -> Self {
        self.set(Header::ContentType, part.iter().map(|part| &part.content_type));
        self.with_body(part.as_ref().map_or(&[], |part| &part.content))
    }

    pub fn sdp(&self) -> Option<Bytes> {
        match self.header(Header::ContentType).filter(|_| !self.body().is_empty())? {
            "application/sdp" => Some(self.body().clone()),
            _ => Some(parts(self).into_iter().find(|part| part.is("application/sdp"))?.content),
        }
    }
}
