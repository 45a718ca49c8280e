//! What a proxy does to the messages that it passes on (RFC 3261 16.6 and 16.7).

use bytes::Bytes;
use sipx_sip::Uri;

use super::headers::name;
use crate::{
    model::identity::uri::SipUri,
    sip::{Message, Rejection, split_outside_quotes},
};

impl Message {
    /// Puts a value in front of the others of its header.
    pub fn push(&mut self, key: &str, value: &str) {
        let name = name(key);
        let place = self.0.headers().iter().position(|header| *header.name() == name);
        // The Via lines stay together, at the top.
        let is_via = |header: &&sipx_sip::Header| *header.name() == sipx_sip::HeaderName::Via;
        let below_via = || self.0.headers().iter().take_while(is_via).count();
        self.insert(place.unwrap_or_else(below_via), key, value);
    }

    /// Takes the first value off a comma-separated header.
    pub fn pop(&mut self, key: &str) -> Option<String> {
        let name = name(key);
        let place = self.0.headers().iter().position(|header| *header.name() == name)?;
        let header = self.0.headers_mut().remove_first(&name)?;
        let line = header.value();
        let line = String::from_utf8_lossy(&line);
        let values = split_outside_quotes(&line, ',');
        let (first, rest) = values.split_first()?;
        if !rest.is_empty() {
            self.insert(place, key, &rest.join(", "));
        }
        Some((*first).into())
    }

    pub fn remove(&mut self, key: &str) {
        if self.has(key) {
            self.0.headers_mut().remove_all(&name(key));
        }
    }

    /// Gives a header these lines, in place of those that it has.
    pub fn set<V: AsRef<str>>(&mut self, key: &str, lines: impl IntoIterator<Item = V>) {
        self.remove(key);
        lines.into_iter().for_each(|line| self.insert(usize::MAX, key, line.as_ref()));
    }

    /// The same, with the lines of another message.
    pub fn copy(&mut self, key: &str, from: &Self) {
        let name = name(key);
        self.0.headers_mut().remove_all(&name);
        from.0
            .headers()
            .get_all(&name)
            .for_each(|header| self.0.headers_mut().push(header.clone()));
    }

    pub fn retarget(&mut self, uri: &str) -> Result<(), Rejection> {
        let wrong = || Rejection::new(400, "the target is no URI");
        let uri = uri.split_once('?').map_or(uri, |(before, _headers)| before);
        let uri = Uri::parse(Bytes::copy_from_slice(uri.as_bytes())).map_err(|_| wrong())?;
        match &mut *self.0 {
            sipx_sip::Message::Request(request) => request.set_uri(uri).map_err(|_| wrong()),
            sipx_sip::Message::Response(_) => Err(wrong()),
        }
    }

    /// Counts a hop, and adds the Content-Length that a stream needs and a datagram may lack.
    pub fn count_hop(&mut self) -> Result<(), Rejection> {
        let left = self.header("Max-Forwards").and_then(|hops| hops.parse::<u32>().ok());
        let left = left.unwrap_or(70).checked_sub(1);
        let left = left.ok_or_else(|| Rejection::new(483, "Max-Forwards is used up"))?;
        self.remove("Max-Forwards");
        self.push("Max-Forwards", &left.min(255).to_string());
        self.frame();
        Ok(())
    }

    /// A response as it goes on, without our Via.
    pub fn passed_back(mut self) -> Self {
        self.pop("Via");
        self.frame();
        self
    }

    fn frame(&mut self) {
        if !self.has("Content-Length") {
            self.insert(usize::MAX, "Content-Length", &self.body().len().to_string());
        }
    }

    /// The CANCEL of this INVITE, or the ACK of its failure (RFC 3261 9.1 and 17.1.1.3).
    pub(in crate::sip) fn follow_up(&self, method: &str, response: Option<&Self>) -> Option<Self> {
        let mut request = Self::request(method, &self.uri()).ok()?;
        request.push("Via", &self.header("Via")?);
        ["Route", "From", "Call-ID"].into_iter().for_each(|key| request.copy(key, self));
        request.copy("To", response.unwrap_or(self));
        Some(request.with("CSeq", &format!("{} {method}", self.cseq())).with_body(&[]))
    }

    /// The `host:port` in the top Via, as a peer's URI is known by.
    pub fn sent_by(&self) -> Option<String> {
        Some(SipUri::parse(&["sip:", self.raw_sent_by()?].concat()).ok()?.authority())
    }

    pub(in crate::sip) fn raw_sent_by(&self) -> Option<&str> {
        let front = self.raw("Via")?.split(|byte| matches!(byte, b';' | b',')).next()?;
        std::str::from_utf8(front.trim_ascii().rsplit(u8::is_ascii_whitespace).next()?).ok()
    }

    /// That of the top Via.
    pub(in crate::sip) fn branch(&self) -> Option<&[u8]> {
        let via = self.raw("Via")?;
        let top = via.split(|byte| *byte == b',').next()?;
        top.split(|byte| *byte == b';').find_map(|parameter| {
            let (name, value) = parameter.split_at(memchr::memchr(b'=', parameter)?);
            let is_branch = name.trim_ascii().eq_ignore_ascii_case(b"branch");
            value.get(1..).filter(|_| is_branch).map(<[u8]>::trim_ascii)
        })
    }
}
