//! Reading a message's fields as what they mean, and making new messages.

use std::{fmt::Display, net::IpAddr};

use bytes::Bytes;

use super::{
    address::{Address, parameter, pieces},
    fields::{Message, Start, is_token, split_cseq},
    header::Header,
    parse::is_uri,
    start::{Method, Status},
    via::{self, Via},
};

impl Message {
    /// For a response, that of its request.
    pub fn method(&self) -> Method {
        self.method
    }

    pub fn is(&self, method: Method) -> bool {
        self.method == method
    }

    /// Also for a method that Regent does not know.
    pub fn method_name(&self) -> &str {
        match self.start {
            Start::Request { method, .. } => self.at(method),
            Start::Response { .. } => self.cseq_method().unwrap_or_default(),
        }
    }

    pub(in crate::sip) fn cseq_method(&self) -> Option<&str> {
        Some(split_cseq(self.header(Header::CSeq)?)?.1)
    }

    /// Whether its CSeq can be read.
    pub(in crate::sip) fn has_cseq(&self) -> bool {
        self.cseq.is_some()
    }

    /// Empty for a response.
    pub fn uri(&self) -> &str {
        match self.start {
            Start::Request { uri, .. } => self.at(uri),
            Start::Response { .. } => "",
        }
    }

    pub(in crate::sip) fn version(&self) -> &str {
        match self.start {
            Start::Request { version, .. } => self.at(version),
            Start::Response { .. } => "SIP/2.0",
        }
    }

    /// `None` for a request.
    pub fn status(&self) -> Option<Status> {
        match self.start {
            Start::Request { .. } => None,
            Start::Response { status, .. } => Some(status),
        }
    }

    /// The status as a number, and 0 for a request.
    pub fn code(&self) -> u16 {
        self.status().map_or(0, Status::code)
    }

    pub fn is_final(&self) -> bool {
        self.status().is_some_and(Status::is_final)
    }

    pub fn is_success(&self) -> bool {
        self.status().is_some_and(Status::is_success)
    }

    pub fn body(&self) -> &Bytes {
        &self.body
    }

    /// The value of the first line with this name.
    pub fn header(&self, header: Header) -> Option<&str> {
        self.lines(header).next()
    }

    /// The value of each line with this name.
    pub fn lines(&self, header: Header) -> impl DoubleEndedIterator<Item = &str> + Clone {
        self.named(header).map(|field| self.at(field.value))
    }

    /// The long name and the value of every line.
    #[cfg(test)]
    pub fn all_lines(&self) -> impl Iterator<Item = (&str, &str)> {
        self.fields.iter().map(|field| (self.name_of(field), self.at(field.value)))
    }

    /// The members of a comma-separated header, over all its lines.
    pub fn list(&self, header: Header) -> impl Iterator<Item = &str> + Clone {
        self.lines(header).flat_map(|line| pieces(line, b',')).filter(|item| !item.is_empty())
    }

    /// Whether a comma-separated header has this token.
    pub fn lists(&self, header: Header, token: &str) -> bool {
        self.list(header).any(|item| item.eq_ignore_ascii_case(token))
    }

    pub fn addresses(&self, header: Header) -> impl Iterator<Item = Address<'_>> + Clone {
        self.list(header).filter_map(Address::parse)
    }

    pub fn address(&self, header: Header) -> Option<Address<'_>> {
        self.addresses(header).next()
    }

    pub fn uris(&self, header: Header) -> impl Iterator<Item = &str> + Clone {
        self.addresses(header).map(|address| address.uri)
    }

    /// Those of P-Asserted-Identity, or else that of From.
    pub fn caller_uris(&self) -> impl Iterator<Item = &str> + Clone {
        let is_asserted = self.has(Header::PAssertedIdentity);
        self.uris(if is_asserted { Header::PAssertedIdentity } else { Header::From })
    }

    /// That of From or To.
    pub fn tag(&self, header: Header) -> Option<&str> {
        Some(self.at(self.named(header).next()?.tag?))
    }

    /// Empty if there is none, which a request that has arrived always has.
    pub fn call_id(&self) -> &str {
        self.header(Header::CallId).unwrap_or_default()
    }

    pub fn cseq(&self) -> u32 {
        self.cseq.unwrap_or(0)
    }

    /// That of the top Via.
    pub fn branch(&self) -> Option<&str> {
        via::branch(self.header(Header::Via)?)
    }

    pub fn via(&self) -> Option<Via<'_>> {
        Via::parse(self.list(Header::Via).next()?)
    }

    /// Where each hop had it from, the latest first (RFC 3261 18.2.1).
    pub fn via_sources(&self) -> impl Iterator<Item = Option<IpAddr>> {
        self.list(Header::Via).map(|value| Via::parse(value)?.source())
    }

    /// Whether it comes straight from its UAC.
    pub fn has_one_via(&self) -> bool {
        self.list(Header::Via).nth(1).is_none()
    }

    /// The seconds that a contact asks for, or else the message (RFC 3261 10.2.1.1). What is no
    /// number, such as a date of RFC 2543, counts as an hour (RFC 3261 10.2).
    pub fn expires(&self, contact: Option<&Address>) -> Option<u32> {
        let of_contact = contact.and_then(|contact| contact.parameter("expires"));
        let seconds =
            |text: &str| match !text.is_empty() && text.bytes().all(|b| b.is_ascii_digit()) {
                true => text.parse().unwrap_or(u32::MAX),
                false => 3600,
            };
        of_contact.or_else(|| self.header(Header::Expires)).map(seconds)
    }

    /// A parameter of P-Charging-Vector, which has no value in front of them (RFC 7315 5.6).
    pub fn charging_parameter(&self, name: &str) -> Option<&str> {
        parameter(self.header(Header::PChargingVector)?, name).filter(|value| !value.is_empty())
    }

    pub fn request(method: Method, uri: &str) -> Result<Self, String> {
        Self::request_named(method.name(), uri)
    }

    pub fn request_named(name: &str, uri: &str) -> Result<Self, String> {
        if !is_token(name) || !is_uri(uri) {
            return Err("the method or the Request-URI is malformed".into());
        }
        let mut request = Self::with_capacity(0);
        let [method, uri, version] = [name, uri, "SIP/2.0"].map(|word| request.store(word));
        (request.start, request.method) =
            (Start::Request { method, uri, version }, Method::parse(name));
        Ok(request.with_parts(Header::MaxForwards, &["70"]))
    }

    /// The response to this request (RFC 3261 8.2.6). `tag` goes into To if that has none.
    pub fn response(&self, status: Status, tag: &str) -> Self {
        let mut response = Self::with_capacity(256);
        response.set_status(status);
        for field in &self.fields {
            match field.header {
                Header::To if status != Status::TRYING && field.tag.is_none() => {
                    let untagged = self.at(field.value).trim_end_matches(';');
                    response.add_parts(Header::To, &[untagged, ";tag=", tag]);
                    if let Some(to) = response.fields.last_mut() {
                        to.is_latin1 = field.is_latin1;
                    }
                }
                Header::Via | Header::From | Header::To | Header::CallId | Header::CSeq => {
                    response.adopt(field, self);
                }
                _ => {}
            }
        }
        response
    }

    pub fn set_status(&mut self, status: Status) {
        self.start = Start::Response { status, reason: self.store(status.reason_phrase()) };
    }

    pub fn with(mut self, header: Header, value: impl Display) -> Self {
        self.add(header, value);
        self
    }

    pub fn with_parts(mut self, header: Header, parts: &[&str]) -> Self {
        self.add_parts(header, parts);
        self
    }

    pub fn with_all<K: AsRef<str>>(mut self, headers: &[(K, String)]) -> Self {
        headers.iter().for_each(|(name, value)| self.add_named(name.as_ref(), value));
        self
    }

    pub fn without(mut self, header: Header) -> Self {
        self.remove(header);
        self
    }

    pub fn without_credentials(&self) -> Self {
        self.clone().without(Header::Authorization).without(Header::ProxyAuthorization)
    }

    /// Completes the message, even when the body is empty: it adds the Content-Length.
    pub fn with_body(mut self, body: &[u8]) -> Self {
        self.body = Bytes::copy_from_slice(body);
        self.without(Header::ContentLength).with(Header::ContentLength, body.len())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_value_cannot_start_another_header() {
        let request = Message::request(Method::Options, "sip:h").unwrap();
        let request = request
            .with(Header::Subject, "a\r\nReason: 1")
            .with_all(&[("X\r\nReason", "2".into())]);
        assert!(!Message::parse(request.with_body(&[]).to_bytes()).unwrap().has(Header::Reason));
        assert!(Message::request(Method::Options, "sip:h SIP/2.0\r\nReason: 3").is_err());
    }
}
