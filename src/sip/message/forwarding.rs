//! What a proxy does to the messages that it passes on (RFC 3261 16.6 and 16.7).

use std::fmt::Display;

use compact_str::{CompactString, ToCompactString};
use memchr::memchr;

use super::{
    address::pieces,
    fields::{Start, Value},
    parse::is_uri,
};
use crate::{
    model::identity::uri::SipUri,
    sip::{Header, Message, Method, Rejection},
};

impl Message {
    /// Puts a value in front of the others of its header.
    pub fn push(&mut self, header: Header, value: impl Display) {
        self.insert(self.top_of(header), header, Value::Shown(&value));
    }

    pub fn push_parts(&mut self, header: Header, parts: &[&str]) {
        self.insert(self.top_of(header), header, Value::Parts(parts));
    }

    fn top_of(&self, header: Header) -> usize {
        let place = self.fields.iter().position(|field| field.header == header);
        // The Via lines stay together, at the top.
        let below_via =
            || self.fields.iter().take_while(|field| field.header == Header::Via).count();
        place.unwrap_or_else(below_via)
    }

    /// Takes the first value off a comma-separated header.
    pub fn pop(&mut self, header: Header) {
        let Some(place) = self.fields.iter().position(|field| field.header == header) else {
            return;
        };
        let field = self.fields.remove(place);
        let line = self.at(field.value);
        let second = pieces(line, b',').skip(1).find(|value| !value.is_empty());
        let rest =
            second.and_then(|second| line.get(second.as_ptr().addr() - line.as_ptr().addr()..));
        match rest.map(|rest| self.span_of(rest)) {
            Some(rest) => {
                let field = self.store_shortened(field, rest);
                self.place(place, field);
            }
            None => self.recount(header),
        }
    }

    /// Gives a header these lines, in place of those that it has.
    pub fn set(&mut self, header: Header, lines: impl IntoIterator<Item = impl Display>) {
        self.remove(header);
        lines.into_iter().for_each(|line| self.add(header, line));
    }

    /// The same, with the lines of another message.
    pub fn copy(&mut self, header: Header, from: &Self) {
        self.remove(header);
        self.append(header, from);
    }

    /// Adds the lines that another message has of a header.
    pub fn append(&mut self, header: Header, from: &Self) {
        from.named(header).for_each(|field| self.adopt(field, from));
    }

    /// Headers in the URI are left out (RFC 3261 19.1.1).
    pub fn retarget(&mut self, target: &str) -> Result<(), Rejection> {
        let target = without_headers(target);
        let Start::Request { method, version, .. } = self.start else { return Ok(()) };
        if !is_uri(target) {
            return Err(Rejection::new(400, "the target is no URI"));
        }
        self.start = Start::Request { method, uri: self.store(target), version };
        Ok(())
    }

    /// Counts a hop, and adds the Content-Length that a stream needs and a datagram may lack.
    pub fn count_hop(&mut self) -> Result<(), Rejection> {
        let hops = self.header(Header::MaxForwards).and_then(|hops| hops.parse::<u32>().ok());
        // RFC 3261 16.6, step 3: a request that has none is given 70.
        let left = hops.map_or(Some(70), |hops| hops.checked_sub(1));
        let left = left.ok_or_else(|| Rejection::new(483, "Max-Forwards is used up"))?;
        self.remove(Header::MaxForwards);
        self.push(Header::MaxForwards, left.min(255));
        self.frame();
        Ok(())
    }

    /// A strict router expects its own URI as the Request-URI (RFC 3261 16.6, step 6).
    pub fn suit_strict_router(&mut self) {
        let is_strict = |route: &&str| {
            !route.ends_with(";lr")
                && SipUri::parse(route).is_ok_and(|uri| uri.parameter("lr").is_none())
        };
        let Some(router) = self.uris(Header::Route).next().filter(is_strict).map(String::from)
        else {
            return;
        };
        let target = format!("<{}>", self.uri());
        if self.retarget(&router).is_ok() {
            self.pop(Header::Route);
            self.add(Header::Route, target);
        }
    }

    /// Undoes what a strict router has done to a request for us (RFC 3261 16.4).
    pub fn recover_from_strict_router(&mut self) -> Result<(), Rejection> {
        let mut routes: Vec<_> = self.uris(Header::Route).map(String::from).collect();
        if let Some(target) = routes.pop() {
            self.retarget(&target)?;
            self.set(Header::Route, routes.iter().map(|uri| format!("<{uri}>")));
        }
        Ok(())
    }

    /// A response as it goes on, without our Via.
    pub fn passed_back(mut self) -> Self {
        self.pop(Header::Via);
        self.frame();
        self
    }

    fn frame(&mut self) {
        if !self.has(Header::ContentLength) {
            self.add(Header::ContentLength, self.body().len());
        }
    }

    /// The CANCEL of this INVITE, or the ACK of its failure (RFC 3261 9.1 and 17.1.1.3).
    pub(in crate::sip) fn follow_up(
        &self,
        method: Method,
        response: Option<&Self>,
    ) -> Option<Self> {
        let mut request = Self::request(method, self.uri()).ok()?;
        request.push(Header::Via, self.header(Header::Via)?);
        [Header::Route, Header::From, Header::CallId]
            .into_iter()
            .for_each(|header| request.copy(header, self));
        request.copy(Header::To, response.unwrap_or(self));
        Some(request.with(Header::CSeq, format_args!("{} {method}", self.cseq())).with_body(&[]))
    }

    /// The `host:port` in the top Via, as a peer's URI is known by.
    pub fn sent_by(&self) -> Option<CompactString> {
        let via = self.via()?;
        let mut uri = CompactString::const_new("sip:") + via.host;
        via.port.iter().for_each(|port| uri.extend([":", &port.to_compact_string()]));
        Some(SipUri::parse(&uri).ok()?.authority())
    }
}

/// A question mark in the user part starts no headers.
pub(in crate::sip) fn without_headers(uri: &str) -> &str {
    let host = memchr(b'@', uri.as_bytes()).unwrap_or(0);
    let end = uri.as_bytes().get(host..).and_then(|rest| memchr(b'?', rest));
    end.and_then(|end| uri.get(..host + end)).unwrap_or(uri)
}
