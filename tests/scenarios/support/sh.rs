//! An application server on Sh.

use std::net::SocketAddr;

use regent::diameter::{Avp, Client, ClientOptions, Message, ResultCode, dictionary::*};

use super::within;

pub struct Scim(pub Client);

pub fn user(uri: &str) -> Avp {
    Avp::group(USER_IDENTITY, &[Avp::text(PUBLIC_IDENTITY, uri)])
}

pub fn reference(number: u32) -> Avp {
    Avp::number(DATA_REFERENCE, number)
}

pub fn repository(indication: &str) -> Vec<Avp> {
    vec![reference(0), Avp::text(SERVICE_INDICATION, indication)]
}

pub fn user_data(message: &Message) -> &str {
    message
        .find(USER_DATA)
        .unwrap_or_else(|| panic!("no User-Data in {message:?}"))
        .as_text()
        .unwrap()
}

pub fn item(indication: &str, number: u32, content: Option<&str>) -> String {
    let data =
        content.map(|content| format!("<ServiceData>{content}</ServiceData>")).unwrap_or_default();
    format!(
        "<RepositoryData><ServiceIndication>{indication}</ServiceIndication>\
         <SequenceNumber>{number}</SequenceNumber>{data}</RepositoryData>"
    )
}

impl Scim {
    pub async fn connect(address: SocketAddr, peer: &str) -> Self {
        let host = format!("{peer}.ims.example.org");
        let options = ClientOptions::new(&format!("aaa://{address}"), &host, "ims.example.org");
        Self(within(Client::connect(&options)).await.unwrap())
    }

    pub async fn send(&mut self, request: Message) -> Message {
        within(self.0.exchange(request)).await.unwrap()
    }

    pub async fn ask(&mut self, command: u32, uri: &str, avps: &[Avp]) -> Message {
        self.send(self.0.sh_request(command, [&[user(uri)], avps].concat())).await
    }

    pub async fn code(&mut self, command: u32, uri: &str, avps: &[Avp]) -> ResultCode {
        self.ask(command, uri, avps).await.result().unwrap()
    }

    /// The User-Data of a successful pull, if it has any.
    pub async fn pull(&mut self, uri: &str, avps: &[Avp]) -> Option<String> {
        let answer = self.ask(USER_DATA_COMMAND, uri, avps).await;
        assert_eq!(answer.result(), Some(ResultCode::SUCCESS), "{answer:?}");
        answer.find(USER_DATA).map(|_| user_data(&answer).into())
    }

    pub async fn update(&mut self, uri: &str, items: &str) -> ResultCode {
        let data = Avp::text(USER_DATA, &format!("<Sh-Data>{items}</Sh-Data>"));
        self.code(PROFILE_UPDATE, uri, &[reference(0), data]).await
    }

    pub async fn subscribe(&mut self, uri: &str, avps: &[Avp]) -> Message {
        let answer = self
            .ask(SUBSCRIBE_NOTIFICATIONS, uri, &[avps, &[Avp::number(SUBS_REQ_TYPE, 0)]].concat())
            .await;
        assert_eq!(answer.result(), Some(ResultCode::SUCCESS), "{answer:?}");
        answer
    }

    pub async fn next_pnr(&mut self) -> Message {
        let request = within(self.0.next_request()).await.unwrap();
        assert_eq!(request.command, PUSH_NOTIFICATION);
        request
    }

    /// Accepts the next PNR, and returns its User-Data.
    pub async fn notified(&mut self) -> String {
        let request = self.next_pnr().await;
        self.0.answer(&request, ResultCode::SUCCESS).await.unwrap();
        user_data(&request).into()
    }

    pub async fn assert_quiet(&mut self) {
        tokio::select! {
            biased;
            request = self.0.next_request() => panic!("{request:?}"),
            () = super::settle() => {}
        }
    }
}
