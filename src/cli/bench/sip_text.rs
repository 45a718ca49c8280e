//! SIP as plain text, so that the load costs far less than the server under it.

use std::net::SocketAddr;

pub const SDP: &str = "v=0\r\no=- 1 1 IN IP4 127.0.0.1\r\ns=-\r\nc=IN IP4 127.0.0.1\r\nt=0 0\r\n\
    m=audio 9 RTP/AVP 0\r\na=rtpmap:0 PCMU/8000\r\n";

pub struct Text<'a> {
    pub start: &'a str,
    headers: Vec<(&'a str, &'a str)>,
    pub body: &'a str,
}

/// Completes a head.
pub fn ended(mut head: String, body: &str) -> String {
    let kind = if body.is_empty() { "" } else { "Content-Type: application/sdp\r\n" };
    head.extend([kind, "Content-Length: ", &body.len().to_string(), "\r\n\r\n", body]);
    head
}

impl<'a> Text<'a> {
    pub fn parse(bytes: &'a [u8]) -> Option<Self> {
        let (text, end) =
            (std::str::from_utf8(bytes).ok()?, memchr::memmem::find(bytes, b"\r\n\r\n")?);
        let mut lines = text.get(..end)?.lines();
        let start = lines.next()?;
        let headers =
            lines.filter_map(|line| line.split_once(':')).map(|(name, value)| (name, value.trim()));
        Some(Self { start, headers: headers.collect(), body: text.get(end + 4..)? })
    }

    pub fn status(&self) -> Option<u16> {
        self.start.strip_prefix("SIP/2.0 ")?.get(..3)?.parse().ok()
    }

    pub fn all(&self, name: &str) -> impl DoubleEndedIterator<Item = &'a str> {
        self.headers
            .iter()
            .filter(move |(header, _)| header.eq_ignore_ascii_case(name))
            .map(|header| header.1)
    }

    pub fn get(&self, name: &str) -> &'a str {
        self.all(name).next().unwrap_or_default()
    }

    /// `extra` has whole lines.
    pub fn response(&self, status: &str, extra: &str, body: &str) -> String {
        let mut head = String::with_capacity(1024);
        head.extend(["SIP/2.0 ", status, "\r\n", extra]);
        for name in ["Via", "Record-Route", "From", "To", "Call-ID", "CSeq"] {
            for value in self.all(name) {
                let tag = if name == "To" && !value.contains(";tag=") { ";tag=t" } else { "" };
                head.extend([name, ": ", value, tag, "\r\n"]);
            }
        }
        ended(head, body)
    }

    /// As a stateless proxy at `own` passes it on.
    pub fn proxied(&self, proxy: SocketAddr) -> String {
        let mut text = String::with_capacity(2048);
        text.extend([self.start, "\r\n"]);
        let mut taken = Some(if self.status().is_some() { "Via" } else { "Route" });
        if self.status().is_none() {
            let branch =
                self.get("Via").split("branch=").nth(1).and_then(|rest| rest.split(';').next());
            text +=
                &format!("Via: SIP/2.0/UDP {proxy};branch={}.p\r\n", branch.unwrap_or_default());
        }
        for (name, value) in &self.headers {
            let rest = taken
                .take_if(|first| first == name)
                .map(|_| value.split_once(',').map(|halves| halves.1.trim()));
            if let Some(value) = rest.unwrap_or(Some(value)) {
                text.extend([name, ": ", value, "\r\n"]);
            }
        }
        text.extend(["\r\n", self.body]);
        text
    }
}
