//! A SIP peer that writes plain text, and reads with rsip, which shares no code with the node.

use std::{cell::RefCell, collections::HashSet, net::SocketAddr};

use rsip::message::HasHeaders;
use tokio::{
    io::{AsyncBufReadExt, AsyncReadExt, AsyncWriteExt, BufReader},
    net::{TcpListener, TcpSocket, TcpStream, UdpSocket},
};

use super::{settle, within};

#[derive(Clone, Debug)]
pub struct Sip {
    pub start: String,
    pub headers: Vec<(String, String)>,
    pub body: String,
}

impl Sip {
    pub fn parse(bytes: &[u8]) -> Self {
        let text = String::from_utf8_lossy(bytes);
        // rsip cannot read a Request-URI with an IPv6 reference, a URN, a URL, a number with parameters
        // or the scheme tel.
        let (start, rest) = text.split_once("\r\n").unwrap();
        let readable = (start.replace("[::1]", "localhost").replace("urn:uuid:", ""))
            .replace("tel:", "sip:h@")
            .replace("urn:service:", "sip:")
            .replace(";phone-context=", "-")
            .replace("=http://h/", "=h");
        let readable = format!("{readable}\r\n{rest}");
        let message = rsip::SipMessage::try_from(readable.as_str())
            .unwrap_or_else(|error| panic!("{error}: {text}"));
        let lines = message.headers().iter().map(ToString::to_string);
        let headers = lines
            .map(|line| line.split_once(": ").map(|(n, v)| (n.into(), v.into())).unwrap())
            .collect();
        let body = String::from_utf8(message.body().clone()).unwrap();
        let sip = Self { start: start.into(), headers, body };
        assert_eq!(sip.get("Content-Length"), sip.body.len().to_string());
        sip
    }

    pub fn all(&self, name: &str) -> Vec<&str> {
        self.headers
            .iter()
            .filter(|(header, _)| header.eq_ignore_ascii_case(name))
            .map(|(_, v)| v.as_str())
            .collect()
    }

    #[track_caller]
    pub fn get(&self, name: &str) -> &str {
        let values = self.all(name);
        assert_eq!(values.len(), 1, "{name} in {self:#?}");
        values[0]
    }

    pub fn status(&self) -> u16 {
        self.start.strip_prefix("SIP/2.0 ").unwrap_or_else(|| panic!("{self:#?}"))[..3]
            .parse()
            .unwrap()
    }

    pub fn cseq(&self) -> u32 {
        self.get("CSeq").split(' ').next().unwrap().parse().unwrap()
    }

    pub fn response(&self, status: u16, headers: &str) -> String {
        let copied = ["Via", "From", "To", "Call-ID", "CSeq"]
            .map(|name| format!("{name}: {}\n", self.get(name)));
        message(&format!("SIP/2.0 {status} Whatever\n{}{headers}", copied.concat()), "")
    }
}

/// Completes a head whose lines end in `\n`.
pub fn message(head: &str, body: &str) -> String {
    format!("{}Content-Length: {}\r\n\r\n{body}", head.replace('\n', "\r\n"), body.len())
}

/// What a phone sent its S-CSCF.
pub fn phone_register(user: &str, contact: &str, headers: &str) -> String {
    let head = format!(
        "REGISTER sip:ims.example.org SIP/2.0\nVia: SIP/2.0/UDP 192.0.2.7;branch=z9hG4bKphone\n\
         From: <{user}>;tag=1\nTo: <{user}>\nCall-ID: phone\nCSeq: 1 REGISTER\nContact: {contact}\n{headers}"
    );
    message(&head, "")
}

pub struct Agent {
    pub address: SocketAddr,
    pub broker: SocketAddr,
    udp: UdpSocket,
    /// Bound without listening, so that the node's TCP attempts are refused and reach no other test.
    tcp: RefCell<Option<TcpSocket>>,
    seen: RefCell<HashSet<Vec<u8>>>,
    /// Unless it is set, the broker's SUBSCRIBEs are lost on the way.
    pub serves_reg_event: std::cell::Cell<bool>,
}

impl Agent {
    /// On the loopback address of the family that `broker` has.
    pub fn new(broker: SocketAddr) -> Self {
        loop {
            let tcp =
                if broker.is_ipv4() { TcpSocket::new_v4() } else { TcpSocket::new_v6() }.unwrap();
            tcp.bind((broker.ip(), 0).into()).unwrap();
            let address = tcp.local_addr().unwrap();
            if let Ok(udp) = std::net::UdpSocket::bind(address) {
                udp.set_nonblocking(true).unwrap();
                let udp = UdpSocket::from_std(udp).unwrap();
                return Self {
                    address,
                    broker,
                    udp,
                    tcp: RefCell::new(Some(tcp)),
                    seen: RefCell::default(),
                    serves_reg_event: false.into(),
                };
            }
        }
    }

    pub fn listen(&self) -> TcpListener {
        self.tcp.take().unwrap().listen(8).unwrap()
    }

    pub fn uri(&self) -> String {
        format!("sip:{}", self.address)
    }

    /// A new request. Headers that `headers` has replace the usual ones; without a value, they
    /// remove them.
    pub fn compose(&self, method: &str, uri: &str, to: &str, headers: &str, body: &str) -> String {
        let (local, unique) = (self.address, rand::random::<u64>());
        let usual = format!(
            "Via: SIP/2.0/UDP {local};branch=z9hG4bK{unique}\nMax-Forwards: 70\nFrom: <sip:{local}>;tag=t{}\n\
             To: <{to}>\nCall-ID: {unique}\nCSeq: 1 {method}\nContact: <sip:{local}>\n",
            local.port(),
        );
        let name = |line: &str| line.split(':').next().unwrap().to_owned();
        let kept =
            usual.lines().filter(|line| !headers.lines().any(|other| name(other) == name(line)));
        let lines: String = kept
            .chain(headers.lines())
            .filter(|l| !l.ends_with(':'))
            .map(|l| format!("{l}\n"))
            .collect();
        message(&format!("{method} {uri} SIP/2.0\n{lines}"), body)
    }

    pub async fn send(&self, bytes: impl AsRef<[u8]>) {
        self.send_to(bytes, self.broker).await;
    }

    pub async fn send_to(&self, bytes: impl AsRef<[u8]>, address: SocketAddr) {
        self.udp.send_to(bytes.as_ref(), address).await.unwrap();
    }

    /// Whatever has arrived, retransmissions included.
    pub fn drain(&self) -> Vec<Sip> {
        let mut buffer = vec![0; 65_535];
        std::iter::from_fn(|| {
            self.udp.try_recv(&mut buffer).ok().map(|length| Sip::parse(&buffer[..length]))
        })
        .collect()
    }

    pub async fn register(&self, user: &str, expires: u32, headers: &str, body: &str) -> String {
        let headers = format!("Expires: {expires}\n{headers}");
        let request =
            self.compose("REGISTER", &format!("sip:{}", self.broker), user, &headers, body);
        self.send(&request).await;
        request
    }

    /// The next datagram, even if it is a retransmission.
    pub async fn datagram(&self) -> Vec<u8> {
        let mut buffer = vec![0; 65_535];
        let length = within(self.udp.recv(&mut buffer)).await.unwrap();
        buffer[..length].into()
    }

    /// The next message that has not come before.
    pub async fn next(&self) -> Sip {
        loop {
            let datagram = self.datagram().await;
            let is_lost = datagram.starts_with(b"SUBSCRIBE") && !self.serves_reg_event.get();
            if self.seen.borrow_mut().insert(datagram.clone()) && !is_lost {
                return Sip::parse(&datagram);
            }
        }
    }

    /// The next message, even if it is a retransmission.
    pub async fn next_or_repeated(&self) -> Sip {
        Sip::parse(&self.datagram().await)
    }

    pub async fn status(&self) -> u16 {
        self.next().await.status()
    }

    pub async fn answer(&self, request: &Sip, status: u16) {
        self.reply(request, status, "").await;
    }

    /// To the address in the Via, which is the registrar or the broker.
    pub async fn reply(&self, request: &Sip, status: u16, headers: &str) {
        let sent_by = request.get("Via").split([' ', ';']).nth(1).unwrap();
        self.send_to(request.response(status, headers), sent_by.parse().unwrap()).await;
    }

    /// Answers the next request with 200, and returns it.
    pub async fn accept(&self) -> Sip {
        let request = self.next().await;
        self.answer(&request, 200).await;
        request
    }

    pub fn drain_new(&self) -> Vec<Sip> {
        let mut buffer = vec![0; 65_535];
        let all = std::iter::from_fn(|| {
            self.udp.try_recv(&mut buffer).ok().map(|length| buffer[..length].to_vec())
        });
        all.filter(|datagram| self.seen.borrow_mut().insert(datagram.clone()))
            .map(|datagram| Sip::parse(&datagram))
            .collect()
    }

    /// Settles first, which in the scenarios means that the nodes are idle.
    #[track_caller]
    pub fn assert_nothing_new(&self) -> impl Future<Output = ()> {
        let caller = std::panic::Location::caller();
        async move {
            settle().await;
            let new = self.drain_new();
            assert!(new.is_empty(), "at {caller}: {new:#?}");
        }
    }
}

/// Nagle's algorithm would hold a write back for real time, which `settle` cannot see.
pub fn undelayed(stream: TcpStream) -> TcpStream {
    stream.set_nodelay(true).unwrap();
    stream
}

pub struct Stream(pub BufReader<TcpStream>);

impl Stream {
    pub async fn connect(address: SocketAddr) -> Self {
        Self(BufReader::new(undelayed(TcpStream::connect(address).await.unwrap())))
    }

    pub async fn accept(listener: &TcpListener) -> Self {
        Self(BufReader::new(undelayed(within(listener.accept()).await.unwrap().0)))
    }

    pub async fn send(&mut self, bytes: impl AsRef<[u8]>) {
        self.0.write_all(bytes.as_ref()).await.unwrap();
    }

    pub async fn next(&mut self) -> Sip {
        let mut text = String::new();
        while !text.ends_with("\r\n\r\n") {
            assert_ne!(
                within(self.0.read_line(&mut text)).await.unwrap(),
                0,
                "closed after {text:?}"
            );
        }
        let length = text.lines().find_map(|line| line.strip_prefix("Content-Length: ")).unwrap();
        let mut body = vec![0; length.parse().unwrap()];
        within(self.0.read_exact(&mut body)).await.unwrap();
        Sip::parse(&[text.as_bytes(), &body].concat())
    }

    pub async fn assert_closed(&mut self) {
        assert_eq!(within(self.0.read(&mut [0])).await.unwrap(), 0);
    }
}
