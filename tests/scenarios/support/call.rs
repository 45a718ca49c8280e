//! What phones, proxies and B2BUAs do in a call.

use std::{cell::Cell, net::SocketAddr};

use super::sip::{Agent, Sip, message};

pub fn sdp(owner: &str, port: u16) -> String {
    format!(
        "v=0\r\no={owner} 1 1 IN IP4 127.0.0.1\r\ns=-\r\nc=IN IP4 127.0.0.1\r\nt=0 0\r\n\
         m=audio {port} RTP/AVP 0\r\n"
    )
}

fn inner(address: &str) -> &str {
    address.split(['<', '>']).nth(1).unwrap()
}

fn place(uri: &str) -> SocketAddr {
    uri[4..].split(';').next().unwrap().rsplit('@').next().unwrap().parse().unwrap()
}

fn typed(body: &str) -> &'static str {
    if body.is_empty() { "" } else { "Content-Type: application/sdp\n" }
}

impl Sip {
    pub fn uri(&self) -> &str {
        self.start.split(' ').nth(1).unwrap()
    }

    pub fn list(&self, name: &str) -> Vec<&str> {
        self.all(name).into_iter().flat_map(|line| line.split(',')).map(str::trim).collect()
    }

    /// Without a value, the header is removed.
    pub fn with(mut self, name: &str, value: &str) -> Self {
        self.headers.retain(|(header, _)| !header.eq_ignore_ascii_case(name));
        self.headers.extend((!value.is_empty()).then(|| (name.into(), value.into())));
        self
    }

    pub fn sent_to(mut self, uri: &str) -> Self {
        self.start = self.start.replace(self.uri(), uri);
        self
    }

    fn without_first(self, name: &str) -> Self {
        let rest = self.list(name)[1..].join(", ");
        self.with(name, &rest)
    }

    fn with_first(mut self, name: &str, value: String) -> Self {
        self.headers.insert(0, (name.into(), value));
        self
    }

    pub fn text(&self) -> String {
        let without_length = self.clone().with("Content-Length", "");
        let lines: String =
            without_length.headers.iter().map(|(n, v)| format!("{n}: {v}\n")).collect();
        message(&format!("{}\n{lines}", self.start), &self.body)
    }

    fn next_hop(&self) -> SocketAddr {
        match self.start.starts_with("SIP/") {
            true => self.list("Via")[0].split([' ', ';']).nth(1).unwrap().parse().unwrap(),
            false => place(self.list("Route").first().map_or(self.uri(), |route| inner(route))),
        }
    }
}

impl Agent {
    /// The next message but for 100 Trying. `start` is its method or status.
    pub async fn expect(&self, start: &str) -> Sip {
        loop {
            let next = self.next().await;
            let line = next.start.trim_start_matches("SIP/2.0 ");
            if line.starts_with(start) {
                return next;
            }
            assert!(line.starts_with("100"), "{start} was expected:\n{}", next.text());
        }
    }

    /// Nothing but 100 Trying has come.
    pub async fn expect_nothing(&self) {
        super::settle().await;
        let all = self.drain_new();
        assert!(all.iter().all(|response| response.start.starts_with("SIP/2.0 100")), "{all:#?}");
    }

    pub async fn begin(&self, method: &str, uri: &str, headers: &str, body: &str) -> Sip {
        let request = self.compose(method, uri, uri, &format!("{headers}{}", typed(body)), body);
        self.send(&request).await;
        Sip::parse(request.as_bytes())
    }

    pub async fn emit(&self, message: Sip) -> Sip {
        self.send_to(message.text(), message.next_hop()).await;
        message
    }

    /// As a UAS.
    pub async fn respond(&self, request: &Sip, status: u16, body: &str) -> Sip {
        self.respond_with(request, status, "", body).await
    }

    pub async fn respond_with(&self, request: &Sip, status: u16, headers: &str, body: &str) -> Sip {
        let copied = ["Via", "Record-Route", "From", "To", "Call-ID", "CSeq"].map(|name| {
            let is_untagged = name == "To" && !request.get(name).contains("tag=");
            let tag =
                if is_untagged { format!(";tag=t{}", self.address.port()) } else { "".into() };
            request
                .all(name)
                .iter()
                .map(|line| format!("{name}: {line}{tag}\n"))
                .collect::<String>()
        });
        let (copied, contact, kind) = (copied.concat(), self.uri(), typed(body));
        let head = format!("SIP/2.0 {status} Whatever\n{copied}Contact: <{contact}>\n{kind}");
        let mut response = Sip::parse(message(&head, body).as_bytes());
        for (name, value) in headers.lines().filter_map(|line| line.split_once(": ")) {
            response = response.with(name, value);
        }
        self.emit(response).await
    }

    /// As a stateless proxy.
    pub async fn proxy(&self, message: Sip) -> Sip {
        if message.start.starts_with("SIP/") {
            return self.emit(message.without_first("Via")).await;
        }
        let branch = message.list("Via")[0].split("branch=").nth(1).unwrap().split(';').next();
        let via = format!("SIP/2.0/UDP {};branch={}.p", self.address, branch.unwrap());
        self.emit(message.without_first("Route").with_first("Via", via)).await
    }

    pub async fn pass(&self, start: &str) -> Sip {
        let message = self.expect(start).await;
        self.proxy(message.clone()).await;
        message
    }

    pub async fn record_route(&self, request: Sip) -> Sip {
        self.proxy(request.with_first("Record-Route", format!("<{};lr>", self.uri()))).await
    }

    /// As a B2BUA: a new dialog, which keeps only the Route and the body.
    pub async fn back_to_back(&self, request: &Sip, uri: &str) -> Sip {
        let headers =
            format!("Route: {}\n{}", request.list("Route")[1..].join(", "), typed(&request.body));
        let new = self.compose("INVITE", uri, uri, &headers, &request.body);
        self.emit(Sip::parse(new.as_bytes())).await
    }

    /// The CANCEL of an INVITE of its own.
    pub async fn cancel(&self, invite: &Sip) {
        let mut cancel = invite.clone().with("CSeq", &format!("{} CANCEL", invite.cseq()));
        (cancel.start, cancel.body) = (cancel.start.replace("INVITE", "CANCEL"), String::new());
        self.send(cancel.with("Content-Type", "").text()).await;
    }

    /// Takes the CANCEL of an INVITE that it was sent, and the ACK of its 487.
    pub async fn give_up(&self, invite: &Sip) -> Sip {
        let cancel = self.expect("CANCEL").await;
        self.respond(&cancel, 200, "").await;
        self.respond(invite, 487, "").await;
        self.expect("ACK").await;
        cancel
    }
}

pub struct Dialog<'a> {
    agent: &'a Agent,
    headers: String,
    target: String,
    cseq: Cell<u32>,
}

impl<'a> Dialog<'a> {
    pub fn of_caller(agent: &'a Agent, response: &Sip) -> Self {
        let routes = response.list("Record-Route").into_iter().rev().collect();
        Self::new(
            agent,
            [response.get("From"), response.get("To")],
            response,
            routes,
            response.cseq(),
        )
    }

    pub fn of_callee(agent: &'a Agent, request: &Sip, response: &Sip) -> Self {
        Self::new(
            agent,
            [response.get("To"), response.get("From")],
            request,
            request.list("Record-Route"),
            0,
        )
    }

    fn new(
        agent: &'a Agent,
        [from, to]: [&str; 2],
        theirs: &Sip,
        routes: Vec<&str>,
        cseq: u32,
    ) -> Self {
        let routes: String = routes.iter().map(|route| format!("Route: {route}\n")).collect();
        let headers =
            format!("{routes}From: {from}\nTo: {to}\nCall-ID: {}\n", theirs.get("Call-ID"));
        Self { agent, headers, target: inner(theirs.get("Contact")).into(), cseq: cseq.into() }
    }

    pub fn request(&self, method: &str, headers: &str, body: &str) -> Sip {
        self.cseq.set(self.cseq.get() + u32::from(method != "ACK"));
        let headers =
            format!("{}CSeq: {} {method}\n{headers}{}", self.headers, self.cseq.get(), typed(body));
        Sip::parse(self.agent.compose(method, &self.target, "", &headers, body).as_bytes())
    }

    pub async fn send(&self, method: &str, body: &str) -> Sip {
        self.agent.emit(self.request(method, "", body)).await
    }
}
