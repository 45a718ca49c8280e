//! Load on SIP. One process is the client, the servers, and the callee or watcher.

use std::{future::poll_fn, io, net::SocketAddr, task::Poll};

use tokio::{io::ReadBuf, net::UdpSocket, time::sleep_until};

use super::{
    Arguments, Work,
    sip_text::{SDP, Text, ended},
    tally::{Operation, Tally},
};
use crate::sip::digest::Parameters;

/// The places of the sockets, which are also the parts of an operation. The servers follow.
const CLIENT: u16 = 0;
const FAR_END: u16 = 1;

struct Load<'a> {
    plan: &'a Arguments,
    sockets: Vec<UdpSocket>,
    tally: Tally<'a>,
    /// Keeps the branches and calls of two runs apart.
    run: u32,
}

pub async fn run(plan: &Arguments) -> io::Result<Tally<'_>> {
    let far_end = matches!(plan.work, Work::Subscribe | Work::Notify | Work::Call);
    let parts = 1 | u16::from(far_end) << FAR_END | ((1 << plan.servers) - 1) << (FAR_END + 1);
    let mut load =
        Load { plan, sockets: Vec::new(), tally: Tally::new(plan, parts), run: rand::random() };
    for place in 0..=FAR_END + plan.servers {
        let address = load.address(place);
        let socket = UdpSocket::bind(address).await;
        let socket =
            socket.map_err(|error| io::Error::other(format!("--local {address}: {error}")))?;
        socket2::SockRef::from(&socket).set_recv_buffer_size(4 << 20)?;
        socket.writable().await?;
        load.sockets.push(socket);
    }
    let mut buffer = vec![0; 1 << 16];
    loop {
        while let Some(operation) = load.tally.begin() {
            load.begin(operation, None);
        }
        let Some(wake) = load.tally.wake_at() else { return Ok(load.tally) };
        let mut datagram = ReadBuf::new(&mut buffer);
        let arrival = poll_fn(|context| {
            let mut all = load.sockets.iter().zip(0..FAR_END + plan.servers + 1).rev();
            let ready = all.find(|(socket, _)| {
                matches!(socket.poll_recv_from(context, &mut datagram), Poll::Ready(Ok(_)))
            });
            ready.map_or(Poll::Pending, |(_, place)| Poll::Ready(place))
        });
        let place = tokio::select! {
            biased;
            place = arrival => place,
            () = sleep_until(wake) => continue,
        };
        match Text::parse(datagram.filled()) {
            Some(response) if place == CLIENT => load.answered(&response),
            Some(message) => load.serve(place, &message),
            None => None,
        };
    }
}

impl Load<'_> {
    fn address(&self, place: u16) -> SocketAddr {
        SocketAddr::new(self.plan.local.ip(), self.plan.local.port().wrapping_add(place))
    }

    fn send(&self, place: u16, text: &str) {
        let socket = self.sockets.get(usize::from(place));
        socket.map(|socket| socket.try_send_to(text.as_bytes(), self.plan.address));
    }

    fn request(&self, method: &str, uri: &str, (number, cseq): (u64, u64), rest: &str, body: &str) {
        let (local, run) = (self.plan.local, self.run);
        let head = format!(
            "{method} {uri} SIP/2.0\r\nVia: SIP/2.0/UDP {local};branch=z9hG4bK{run:x}.{number}.{cseq}{method}\r\n\
             Max-Forwards: 70\r\nCSeq: {cseq} {method}\r\n{rest}"
        );
        self.send(CLIENT, &ended(head, body));
    }

    fn begin(&self, Operation { number, user, round }: Operation, credentials: Option<String>) {
        let Arguments { local, address, domain, prefix, .. } = self.plan;
        let (uri, far_end, run) = (self.plan.uri(user), self.address(FAR_END), self.run);
        let spent = if self.plan.together { self.tally.started.elapsed().as_secs() } else { 0 };
        let expires = self.plan.expires.saturating_sub(spent);
        let order = (number, 2 * round + 1 + u64::from(credentials.is_some()));
        let parties = |from: &str, call_id: &str| {
            format!("From: <{from}>;tag=f\r\nTo: <{uri}>\r\nCall-ID: {call_id}\r\n")
        };
        let (method, target, rest) = match self.plan.work {
            Work::Register => {
                let parties = parties(&format!("sip:{local}"), &format!("r{user}"));
                let headers = format!(
                    "P-Visited-Network-ID: {domain}\r\nP-Charging-Vector: icid-value={number}\r\n"
                );
                (
                    "REGISTER",
                    format!("sip:{address}"),
                    format!("{parties}{headers}Contact: <sip:{local}>\r\nExpires: {expires}\r\n"),
                )
            }
            Work::Subscribe => {
                let parties = parties(&uri, &format!("{run:x}.{number}"));
                let headers =
                    format!("Event: reg\r\nExpires: {expires}\r\nP-Asserted-Identity: <{uri}>\r\n");
                (
                    "SUBSCRIBE",
                    uri.clone(),
                    format!("{parties}{headers}Contact: <sip:{prefix}{user}@{far_end}>\r\n"),
                )
            }
            Work::Call => {
                let parties =
                    parties(&format!("sip:caller@{domain}"), &format!("{run:x}.{number}"));
                let route = format!("Route: <sip:{address};role=term;lr>, <sip:{far_end};lr>\r\n");
                ("INVITE", uri.clone(), format!("{parties}{route}Contact: <sip:{local}>\r\n"))
            }
            _ => {
                let parties = parties(&uri, &format!("b{user}"));
                let authorization = credentials
                    .map(|credentials| format!("Authorization: {credentials}\r\n"))
                    .unwrap_or_default();
                (
                    "REGISTER",
                    format!("sip:{domain}"),
                    format!(
                        "{parties}{authorization}Contact: <sip:{prefix}{user}@{local}>\r\nExpires: {expires}\r\n"
                    ),
                )
            }
        };
        self.request(method, &target, order, &rest, if method == "INVITE" { SDP } else { "" });
    }

    fn answered(&mut self, response: &Text) -> Option<()> {
        let (status, user) = (response.status()?, self.plan.user_in(response.get("To"))?);
        let (operation, (cseq, method)) =
            (self.tally.operation(user)?, response.get("CSeq").split_once(' ')?);
        let cseq: u64 = cseq.parse().ok()?;
        match (status, method) {
            (..200, _) => {}
            (401, "REGISTER") if cseq % 2 == 1 => {
                let (uri, registrar) = (self.plan.uri(user), format!("sip:{}", self.plan.domain));
                let challenge = Parameters::parse(response.get("WWW-Authenticate"))?;
                self.begin(
                    operation,
                    Some(challenge.answer(uri.get(4..)?, b"secret", method, &registrar)?),
                );
            }
            (200, "INVITE") if response.body == SDP => {
                let routes = response.all("Record-Route").rev().flat_map(|line| line.rsplit(','));
                let copied = ["From", "To", "Call-ID"].map(|name| (name, response.get(name)));
                let lines = routes.map(|route| ("Route", route)).chain(copied);
                let rest: String =
                    lines.flat_map(|(name, value)| [name, ": ", value, "\r\n"]).collect();
                let target = format!("sip:{}", self.address(FAR_END));
                self.request("ACK", &target, (operation.number, cseq), &rest, "");
                self.request("BYE", &target, (operation.number, cseq + 1), &rest, "");
            }
            (200..300, _) if method != "INVITE" => self.tally.saw(user, CLIENT),
            _ => self.tally.fail(user, &format!("{} {}", response.start, response.get("Warning"))),
        }
        Some(())
    }

    fn serve(&mut self, place: u16, message: &Text) -> Option<()> {
        let (method, local) = (message.start.split(' ').next()?, self.address(place));
        let is_right = match method {
            "ACK" => false,
            "SIP/2.0" if message.status() == Some(100) => false,
            "SIP/2.0" | "INVITE" if place != FAR_END => {
                self.send(place, &message.proxied(local));
                method == "INVITE"
            }
            "INVITE" => {
                let contact = format!("Contact: <sip:{local}>\r\n");
                self.send(place, &message.response("180 Ringing", &contact, ""));
                self.send(place, &message.response("200 OK", &contact, SDP));
                message.body == SDP
            }
            _ => {
                self.send(place, &message.response("200 OK", "", ""));
                match method {
                    "REGISTER" => {
                        message.get("Expires").parse().is_ok_and(|seconds: u32| seconds > 0)
                    }
                    _ => {
                        message.body.contains("state=\"active\"") && message.body.contains("<uri>")
                    }
                }
            }
        };
        let user =
            self.plan.user_in(message.get(if method == "NOTIFY" { "From" } else { "To" }))?;
        is_right.then(|| self.tally.saw(user, place))
    }
}
