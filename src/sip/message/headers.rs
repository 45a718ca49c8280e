//! A SIP request or response, read and built in terms of strings.

use std::borrow::Cow;

use bytes::Bytes;
use sipx_sip::{Header, HeaderName, Limits, Method, StatusCode, Uri};

use super::{address::pieces, body};
use crate::{
    model::ifc::{
        evaluation::{Facts, HeaderField},
        trigger::SessionCase,
    },
    sip::{Address, split_outside_quotes},
};

/// Boxed, so that the futures which hold several stay small.
#[derive(Clone, Debug)]
pub struct Message(pub(in crate::sip) Box<sipx_sip::Message>);

/// sipx would copy the text, and compare it with every name that it knows.
pub(in crate::sip) fn name(text: &str) -> HeaderName {
    match text {
        "Via" => HeaderName::Via,
        "From" => HeaderName::From,
        "To" => HeaderName::To,
        "Call-ID" => HeaderName::CallId,
        "CSeq" => HeaderName::CSeq,
        "Contact" => HeaderName::Contact,
        "Route" => HeaderName::Route,
        "Record-Route" => HeaderName::RecordRoute,
        "Max-Forwards" => HeaderName::MaxForwards,
        "Expires" => HeaderName::Expires,
        "Content-Type" => HeaderName::ContentType,
        "Content-Length" => HeaderName::ContentLength,
        "P-Charging-Vector" => HeaderName::Other(Bytes::from_static(b"P-Charging-Vector")),
        "P-Served-User" => HeaderName::Other(Bytes::from_static(b"P-Served-User")),
        _ => HeaderName::parse(&Bytes::copy_from_slice(text.as_bytes())),
    }
}

fn text(bytes: &[u8]) -> Cow<'_, str> {
    std::str::from_utf8(bytes).map_or_else(|_| String::from_utf8_lossy(bytes), Cow::Borrowed)
}

fn lossy(bytes: &[u8]) -> String {
    text(bytes).trim().into()
}

/// Unfolded. sipx would look at each byte in turn.
fn value(header: &Header) -> Cow<'_, str> {
    match memchr::memchr(b'\n', header.raw_value()) {
        None => text(header.raw_value().trim_ascii()),
        Some(_) => lossy(&header.value()).into(),
    }
}

/// `key` is in its long form.
pub(in crate::sip) fn is_named(header: &Header, key: &str) -> bool {
    header.name().canonical().eq_ignore_ascii_case(key.as_bytes())
}

impl Message {
    pub fn parse(bytes: Bytes) -> Result<Self, String> {
        sipx_sip::parse_datagram(bytes, &Limits::stream())
            .map(|parsed| Self(parsed.into()))
            .map_err(|error| error.to_string())
    }

    /// Reads a message that was typed or embedded, and so may have bare line feeds, no empty line
    /// at its end, or a wrong Content-Length.
    pub fn parse_loosely(bytes: &[u8]) -> Result<Self, String> {
        let text = String::from_utf8_lossy(bytes).trim_start().replace("\r\n", "\n");
        let (head, body) = text.split_once("\n\n").unwrap_or((&text, ""));
        let is_length = |line: &str| {
            line.split_once(':')
                .is_some_and(|(key, _)| name(key.trim()) == HeaderName::ContentLength)
        };
        let head: Vec<_> = head.lines().filter(|line| !is_length(line)).collect();
        Self::parse(format!("{}\r\n\r\n{}", head.join("\r\n"), body.replace('\n', "\r\n")).into())
    }

    pub fn request(method: &str, uri: &str) -> Result<Self, String> {
        let uri = Uri::parse(Bytes::copy_from_slice(uri.as_bytes())).map_err(|e| e.to_string())?;
        let method = Method::parse(&Bytes::copy_from_slice(method.as_bytes()));
        let request = Self(sipx_sip::Message::Request(sipx_sip::Request::new(method, uri)).into());
        Ok(request.with("Max-Forwards", "70"))
    }

    /// The response to this request (RFC 3261 8.2.6). `tag` goes into To if that has none.
    pub fn response(&self, status: u16, tag: &str) -> Option<Self> {
        let response = sipx_sip::Response::new(StatusCode::new(status)?, reason_phrase(status));
        let mut response = Self(sipx_sip::Message::Response(response).into());
        for header in self.0.headers().iter() {
            match header.name() {
                HeaderName::To if status > 100 && self.tag("To").is_none() => {
                    response = response.with(
                        "To",
                        &format!("{};tag={tag}", lossy(&header.value()).trim_end_matches(';')),
                    );
                }
                HeaderName::Via
                | HeaderName::From
                | HeaderName::To
                | HeaderName::CallId
                | HeaderName::CSeq => {
                    response.0.headers_mut().push(header.clone());
                }
                _ => {}
            }
        }
        Some(response)
    }

    /// Adds a header. Control characters become spaces, so no value can start another header.
    pub fn with(mut self, key: &str, value: &str) -> Self {
        self.insert(usize::MAX, key, value);
        self
    }

    pub fn without(mut self, key: &str) -> Self {
        self.remove(key);
        self
    }

    pub fn without_credentials(&self) -> Self {
        self.clone().without("Authorization").without("Proxy-Authorization")
    }

    pub fn with_all<K: AsRef<str>>(self, headers: &[(K, String)]) -> Self {
        headers.iter().fold(self, |message, (key, value)| message.with(key.as_ref(), value))
    }

    /// Completes the message, even when the body is empty: it adds the Content-Length.
    pub fn with_body(mut self, body: &[u8]) -> Self {
        let bytes = Bytes::copy_from_slice(body);
        match &mut *self.0 {
            sipx_sip::Message::Request(request) => request.set_body(bytes),
            sipx_sip::Message::Response(response) => response.set_body(bytes),
        }
        self.0.headers_mut().remove_all(&HeaderName::ContentLength);
        self.with("Content-Length", &body.len().to_string())
    }

    pub(in crate::sip) fn insert(&mut self, index: usize, key: &str, value: &str) {
        let plain = value.bytes().map(|byte| if byte.is_ascii_control() { b' ' } else { byte });
        match Header::build(name(key), plain.collect::<Vec<_>>()) {
            Ok(header) => {
                let index = index.min(self.0.headers().len());
                self.0.headers_mut().insert(index, header);
            }
            Err(error) => tracing::warn!(%error, key, "a header was left out"),
        }
    }

    pub fn to_bytes(&self) -> Bytes {
        let mut bytes = Vec::with_capacity(1024 + self.body().len());
        self.0.write_to(&mut bytes);
        bytes.into()
    }

    /// For a response, whether its request had this method.
    pub fn is(&self, method: &str) -> bool {
        match self.0.as_request() {
            Some(request) => request.method.as_bytes() == method.as_bytes(),
            None => self.raw("CSeq").is_some_and(|cseq| cseq.ends_with(method.as_bytes())),
        }
    }

    pub fn has(&self, key: &str) -> bool {
        self.raw(key).is_some()
    }

    pub(in crate::sip) fn raw(&self, key: &str) -> Option<&[u8]> {
        Some(self.named(key).next()?.raw_value().trim_ascii())
    }

    fn named<'m>(&'m self, key: &str) -> impl Iterator<Item = &'m Header> {
        self.0.headers().iter().filter(move |header| is_named(header, key))
    }

    /// Empty for a response.
    pub fn method(&self) -> String {
        self.0.as_request().map(|request| lossy(request.method.as_bytes())).unwrap_or_default()
    }

    /// Empty for a response.
    pub fn uri(&self) -> String {
        self.0.as_request().map(|request| lossy(&request.uri.to_bytes())).unwrap_or_default()
    }

    pub fn status(&self) -> Option<u16> {
        self.0.as_response().map(|response| response.status.code())
    }

    pub fn body(&self) -> &Bytes {
        self.0.body()
    }

    pub fn header(&self, key: &str) -> Option<String> {
        self.named(key).next().map(|header| value(header).into())
    }

    /// The value of each line with this name.
    pub fn lines(&self, key: &str) -> Vec<String> {
        self.named(key).map(|header| value(header).into()).collect()
    }

    /// The members of a comma-separated header, over all its lines.
    pub fn list(&self, key: &str) -> Vec<String> {
        self.members(key, |item| (!item.is_empty()).then(|| item.into()))
    }

    pub fn addresses(&self, key: &str) -> Vec<Address> {
        self.members(key, Address::parse)
    }

    fn members<T>(&self, key: &str, read: impl Fn(&str) -> Option<T>) -> Vec<T> {
        let mut all = Vec::new();
        self.named(key)
            .for_each(|header| all.extend(pieces(&value(header), b',').filter_map(&read)));
        all
    }

    pub fn address(&self, key: &str) -> Option<Address> {
        self.named(key).find_map(|header| pieces(&value(header), b',').find_map(Address::parse))
    }

    pub fn tag(&self, key: &str) -> Option<String> {
        super::address::tag(&value(self.named(key).next()?)).map(Into::into)
    }

    pub fn cseq(&self) -> u32 {
        let cseq = self.0.headers().typed::<sipx_sip::headers::CSeq>();
        cseq.and_then(Result::ok).map_or(0, |cseq| cseq.sequence)
    }

    /// The seconds that a contact asks for, or else the message (RFC 3261 10.2.1.1).
    pub fn expires(&self, contact: Option<&Address>) -> Result<Option<u32>, String> {
        let of_contact = contact.and_then(|contact| contact.parameter("expires")).map(String::from);
        let seconds =
            |text: String| match !text.is_empty() && text.bytes().all(|b| b.is_ascii_digit()) {
                true => Ok(text.parse().unwrap_or(u32::MAX)),
                false => Err("Expires is not a number of seconds".to_owned()),
            };
        of_contact.or_else(|| self.header("Expires")).map(seconds).transpose()
    }

    /// A parameter of P-Charging-Vector, which has no value in front of them (RFC 7315 5.6).
    pub fn charging_parameter(&self, wanted: &str) -> Option<String> {
        let line = value(self.named("P-Charging-Vector").next()?);
        let mut all = pieces(&line, b';').filter_map(|parameter| parameter.split_once('='));
        all.find(|(name, _)| name.trim_end().eq_ignore_ascii_case(wanted))
            .map(|header| header.1.trim_start().into())
    }

    /// What triggers see of this request.
    pub fn facts(&self, session_case: SessionCase) -> Facts {
        let field = |header: &Header| {
            let value = lossy(&header.value());
            let items = split_outside_quotes(&value, ',');
            let is_list = items.len() > 1 && !header.name().is_single_value();
            HeaderField {
                name: lossy(header.name().canonical()),
                compact: header.name().compact().map(char::from),
                items: items.into_iter().filter(|_| is_list).map(String::from).collect(),
                value,
            }
        };
        let sdp = body::parts(self).into_iter().filter(|part| part.is("application/sdp"));
        Facts {
            headers: self.0.headers().iter().map(field).collect(),
            sdp: sdp.map(|part| lossy(&part.content) + "\n").collect(),
            ..Facts::new(&self.method(), &self.uri(), session_case)
        }
    }
}

pub fn reason_phrase(status: u16) -> &'static str {
    match status {
        100 => "Trying",
        180 => "Ringing",
        181 => "Call Is Being Forwarded",
        183 => "Session Progress",
        200 => "OK",
        202 => "Accepted",
        302 => "Moved Temporarily",
        400 => "Bad Request",
        401 => "Unauthorized",
        403 => "Forbidden",
        404 => "Not Found",
        405 => "Method Not Allowed",
        406 => "Not Acceptable",
        407 => "Proxy Authentication Required",
        408 => "Request Timeout",
        413 => "Request Entity Too Large",
        415 => "Unsupported Media Type",
        416 => "Unsupported URI Scheme",
        420 => "Bad Extension",
        423 => "Interval Too Brief",
        480 => "Temporarily Unavailable",
        481 => "Call/Transaction Does Not Exist",
        482 => "Loop Detected",
        483 => "Too Many Hops",
        486 => "Busy Here",
        487 => "Request Terminated",
        488 => "Not Acceptable Here",
        489 => "Bad Event",
        491 => "Request Pending",
        500 => "Server Internal Error",
        501 => "Not Implemented",
        503 => "Service Unavailable",
        504 => "Server Time-out",
        505 => "Version Not Supported",
        513 => "Message Too Large",
        600 => "Busy Everywhere",
        603 => "Decline",
        _ => match status / 100 {
            1 => "Progress",
            2 => "OK",
            3 => "Redirection",
            4 => "Request Failure",
            5 => "Server Failure",
            _ => "Global Failure",
        },
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::model::ifc::{evaluation::evaluate, trigger::Trigger};

    const INVITE: &str = "INVITE sip:john.doe@ims.example.org:5062;user=phone SIP/2.0\n\
        s: Lunch\nSupported: path,\n gruu\nP-Access-Network-Info: LTE\n\
        Content-Type: multipart/mixed;boundary=b\n\n\
        --b\nContent-Type: text/plain\n\nm=text\n--b\nContent-Type: application/sdp\n\nv=0\nm=video 9\n\n--b--";

    fn matches(trigger: &str, whole_request_uri: bool) -> bool {
        let trigger: Trigger = serde_saphyr::from_str(trigger).unwrap();
        let facts =
            Message::parse_loosely(INVITE.as_bytes()).unwrap().facts(SessionCase::Originating);
        evaluate(Some(&trigger), &Facts { whole_request_uri, ..facts }).matched
    }

    #[test]
    fn triggers_see_a_request_as_ts_29_228_says() {
        for (trigger, expected) in [
            ("method: invite", true),
            ("register: [initial]", false),
            ("request_uri: '^ims.example.org:5062$'", true),
            ("request_uri: john", false),
            ("header: {name: SUBJECT, value: unc}", true),
            ("header: {name: subject, value: lunch}", false),
            ("header: {name: k, value: '^gruu$'}", true),
            ("header: {name: Access}", false),
            ("header: {name: 'P-.*'}", true),
            ("sdp: {line: m, value: '^video'}", true),
            ("sdp: {line: m, value: text}", false),
            ("not: {call_state: busy}", false),
        ] {
            assert_eq!(matches(trigger, false), expected, "{trigger}");
        }
        assert!(matches("request_uri: '^sip:john.*user=phone'", true));
    }

    #[test]
    fn a_value_cannot_start_another_header() {
        let request = Message::request("OPTIONS", "sip:h")
            .unwrap()
            .with("Subject", "a\r\nEvil: 1")
            .with_body(&[]);
        assert_eq!(Message::parse(request.to_bytes()).unwrap().header("Evil"), None);
    }
}
