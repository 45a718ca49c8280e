//! The application server's end of an Sh connection.

use std::{collections::VecDeque, io, net::SocketAddr};

use bytes::BytesMut;
use tokio::{
    io::{AsyncReadExt, AsyncWriteExt},
    net::TcpStream,
};

use super::{Avp, Message, Origin, ResultCode, dictionary::*};

/// A client with one request in flight. It answers watchdogs while it is being awaited.
#[derive(Debug)]
pub struct Client {
    stream: TcpStream,
    input: BytesMut,
    origin: Origin,
    hop_by_hop: u32,
    /// Requests of the server that came while an answer was awaited.
    inbox: VecDeque<Message>,
}

impl Client {
    /// Connects and exchanges capabilities. The client and the server are both in `realm`.
    pub async fn connect(server: SocketAddr, origin_host: &str, realm: &str) -> io::Result<Self> {
        let stream = TcpStream::connect(server).await?;
        stream.set_nodelay(true)?;
        let origin = Origin::new(origin_host, realm);
        let capabilities = origin.capabilities(stream.local_addr()?.ip());
        let (input, inbox) = Default::default();
        let mut client = Self { stream, input, origin, hop_by_hop: rand::random(), inbox };
        let cea = client.exchange(Message::request(0, CAPABILITIES_EXCHANGE, capabilities)).await?;
        match cea.result() {
            Some(ResultCode::SUCCESS) => Ok(client),
            Some(code) => {
                Err(io::Error::new(io::ErrorKind::PermissionDenied, format!("CEA {code}")))
            }
            None => Err(io::Error::new(io::ErrorKind::InvalidData, "the CEA has no result")),
        }
    }

    /// An Sh request with the AVPs that all of them carry, followed by `avps`.
    pub fn sh_request(&self, command: u32, mut avps: Vec<Avp>) -> Message {
        avps.insert(0, Avp::text(DESTINATION_REALM, &self.origin.realm));
        self.origin.request(APPLICATION_SH, command, avps)
    }

    /// Sends a request and returns its answer.
    pub async fn exchange(&mut self, mut request: Message) -> io::Result<Message> {
        self.hop_by_hop = self.hop_by_hop.wrapping_add(1);
        request.hop_by_hop = self.hop_by_hop;
        self.stream.write_all(&request.to_bytes()).await?;
        loop {
            match self.read().await? {
                message if message.is_request() => self.inbox.push_back(message),
                answer if answer.hop_by_hop == request.hop_by_hop => return Ok(answer),
                _ => {}
            }
        }
    }

    /// The server's next request, such as a PNR or a DPR.
    pub async fn next_request(&mut self) -> io::Result<Message> {
        loop {
            let message = match self.inbox.pop_front() {
                Some(message) => message,
                None => self.read().await?,
            };
            if message.is_request() {
                return Ok(message);
            }
        }
    }

    /// Answers a request of the server.
    pub async fn answer(&mut self, request: &Message, result: ResultCode) -> io::Result<()> {
        let answer = match request.application {
            0 => request.answer(result, self.origin.avps()),
            application => request.answer(result, self.origin.application_avps(application)),
        };
        self.stream.write_all(&answer.to_bytes()).await
    }

    async fn read(&mut self) -> io::Result<Message> {
        loop {
            match Message::decode(&mut self.input).map_err(io::Error::other)? {
                Some(message) if message.is_request() && message.command == DEVICE_WATCHDOG => {
                    self.answer(&message, ResultCode::SUCCESS).await?;
                }
                Some(message) => return Ok(message),
                None if self.stream.read_buf(&mut self.input).await? == 0 => {
                    return Err(io::ErrorKind::UnexpectedEof.into());
                }
                None => {}
            }
        }
    }
}
