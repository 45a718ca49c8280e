//! A Diameter peer that does only what a test tells it to.

use bytes::BytesMut;
use regent::diameter::{Avp, Message, ResultCode, dictionary::*};
use tokio::{
    io::{AsyncReadExt, AsyncWriteExt},
    net::{TcpListener, TcpStream},
};

use super::{sh::*, sip::undelayed, *};

pub struct Wire(pub TcpStream, BytesMut);

pub fn from(host: &str, application: u32, command: u32, avps: &[Avp]) -> Message {
    let origin = [
        Avp::text(ORIGIN_HOST, &format!("{host}.ims.example.org")),
        Avp::text(ORIGIN_REALM, "ims.example.org"),
    ];
    Message::request(application, command, [&origin, avps].concat())
}

pub fn cer(host: &str, application: u32) -> Message {
    from(host, 0, CAPABILITIES_EXCHANGE, &[Avp::number(AUTH_APPLICATION_ID, application)])
}

pub fn udr(extra: &[Avp]) -> Message {
    let mut request = from(
        "tas",
        APPLICATION_SH,
        USER_DATA_COMMAND,
        &[&[user(ALICE), reference(11)], extra].concat(),
    );
    request.avps.insert(0, Avp::text(SESSION_ID, "tas;1;2"));
    request
}

impl Wire {
    pub async fn connect(lab: &Lab) -> Self {
        Self(
            undelayed(TcpStream::connect(lab.node().address("diameter").unwrap()).await.unwrap()),
            BytesMut::new(),
        )
    }

    pub async fn accept(listener: &TcpListener) -> Self {
        Self(undelayed(within(listener.accept()).await.unwrap().0), BytesMut::new())
    }

    pub async fn send(&mut self, message: &Message) {
        self.0.write_all(&message.to_bytes()).await.unwrap();
    }

    /// Answers the next request, which must have this command code, with success.
    pub async fn grant(&mut self, host: &str, command: u32) -> Message {
        let request = self.next().await.unwrap();
        assert_eq!((request.command, request.is_request()), (command, true));
        self.send(&request.answer(ResultCode::SUCCESS, cer(host, APPLICATION_RELAY).avps)).await;
        request
    }

    pub async fn open(lab: &Lab) -> Self {
        let mut wire = Self::connect(lab).await;
        assert_eq!(wire.code(&cer("tas", APPLICATION_SH).to_bytes()).await, ResultCode::SUCCESS);
        wire
    }

    /// `None` when the node has closed the connection.
    pub async fn next(&mut self) -> Option<Message> {
        loop {
            if let Some(message) = Message::decode(&mut self.1).unwrap() {
                return Some(message);
            }
            if within(self.0.read_buf(&mut self.1)).await.unwrap() == 0 {
                return None;
            }
        }
    }

    pub async fn ask(&mut self, bytes: &[u8]) -> Option<Message> {
        self.0.write_all(bytes).await.unwrap();
        self.next().await
    }

    pub async fn code(&mut self, bytes: &[u8]) -> ResultCode {
        self.ask(bytes).await.unwrap().result().unwrap()
    }
}
