//! An I-CSCF and S-CSCF on Cx.

use regent::diameter::{Avp, AvpCode, Client, ClientOptions, Message, ResultCode, dictionary::*};

use super::*;

/// A private identity and a public one. Whichever is empty is left out of a request.
pub type User<'a> = (&'a str, &'a str);

pub const ALICE_ID: &str = "alice@ims.example.org";
pub const BOB_ID: &str = "001010000000001@ims.example.org";
pub const AS_ALICE: User = (ALICE_ID, ALICE);
pub const AS_BOB: User = (BOB_ID, BOB_BARRED);
pub const AKA: &str = "Digest-AKAv1-MD5";

/// One private identity with two sets, the first of which is shared with a second one.
pub const CAROL: &str = "subscribers:
  - id: carol
    private_identities: [{id: phone, password: a}, {id: tablet, password: b}]
    public_identities:
      - {uri: 'sip:home@x', service_profile: basic, implicit_set: home}
      - {uri: 'tel:+1', service_profile: basic, implicit_set: home}
      - {uri: 'sip:work@x', service_profile: business, implicit_set: work, private_identities: [phone]}
      - {uri: 'tel:+2', service_profile: basic, implicit_set: work, private_identities: [phone]}";

pub struct Cscf {
    pub client: Client,
    pub name: String,
    /// Added to every request.
    pub extra: Vec<Avp>,
}

pub fn text(message: &Message, code: AvpCode) -> Option<&str> {
    message.find(code).map(|avp| avp.as_text().unwrap())
}

pub fn member(group: &Avp, code: AvpCode) -> Avp {
    group.members().unwrap().into_iter().find(|avp| avp.code() == code).unwrap()
}

pub fn features(list: u32) -> Avp {
    let members = [(VENDOR_ID, VENDOR_3GPP), (FEATURE_LIST_ID, 1), (FEATURE_LIST, list)];
    Avp::group(SUPPORTED_FEATURES, &members.map(|(code, number)| Avp::number(code, number)))
}

/// The result and the Server-Name.
pub fn outcome(answer: &Message) -> (ResultCode, Option<&str>) {
    (answer.result().unwrap(), text(answer, SERVER_NAME))
}

#[track_caller]
pub fn assert_refused(answer: &Message, code: ResultCode, cause: &str) {
    let reason = text(answer, ERROR_MESSAGE).unwrap_or_default();
    assert_eq!(answer.result(), Some(code), "{reason}");
    assert!(reason.contains(cause), "{reason}");
    assert!(answer.find(CX_USER_DATA).or(answer.find(SIP_AUTH_DATA_ITEM)).is_none());
}

impl Cscf {
    pub async fn connect(lab: &Lab, peer: &str) -> Self {
        Self::connect_to(lab.node(), peer).await
    }

    pub async fn connect_to(node: &regent::Node, peer: &str) -> Self {
        let (address, host) =
            (node.address("diameter").unwrap(), format!("{peer}.ims.example.org"));
        let options =
            ClientOptions::new(&format!("aaa://{address}"), &host, "ims.example.org").for_cx();
        Self {
            client: within(Client::connect(&options)).await.unwrap(),
            name: format!("sip:{host}"),
            extra: Vec::new(),
        }
    }

    pub async fn start() -> (Lab, Self) {
        let lab = Lab::start().await;
        let cscf = Self::connect(&lab, "scscf").await;
        (lab, cscf)
    }

    pub async fn another(lab: &Lab) -> Self {
        lab.apply("peers: [{id: other, role: cscf, diameter_host: other.ims.example.org}]").await;
        Self::connect(lab, "other").await
    }

    pub async fn ask(
        &mut self,
        command: u32,
        (private, public): User<'_>,
        avps: &[Avp],
    ) -> Message {
        let names = [(USER_NAME, private), (PUBLIC_IDENTITY, public)]
            .into_iter()
            .filter(|(_, name)| !name.is_empty());
        let avps =
            names.map(|(code, name)| Avp::text(code, name)).chain([avps, &self.extra].concat());
        let request = self.client.cx_request(command, avps.collect());
        let answer = within(self.client.exchange(request)).await.unwrap();
        assert_eq!(answer.all(RESULT_CODE).chain(answer.all(EXPERIMENTAL_RESULT)).count(), 1);
        answer
    }

    pub async fn uar(&mut self, user: User<'_>, kind: u32) -> Message {
        let avps = [
            Avp::text(VISITED_NETWORK_IDENTIFIER, "ims.example.org"),
            Avp::number(USER_AUTHORIZATION_TYPE, kind),
        ];
        self.ask(USER_AUTHORIZATION, user, &avps).await
    }

    pub async fn lir(&mut self, public: &str) -> Message {
        self.ask(LOCATION_INFO, ("", public), &[]).await
    }

    pub async fn sar_with(&mut self, user: User<'_>, kind: u32, available: u32) -> Message {
        let avps = [
            Avp::text(SERVER_NAME, &self.name),
            Avp::number(SERVER_ASSIGNMENT_TYPE, kind),
            Avp::number(USER_DATA_ALREADY_AVAILABLE, available),
        ];
        self.ask(SERVER_ASSIGNMENT, user, &avps).await
    }

    pub async fn sar(&mut self, user: User<'_>, kind: u32) -> Message {
        self.sar_with(user, kind, 0).await
    }

    /// The profile in a successful SAA, if it has one.
    pub async fn assign(&mut self, user: User<'_>, kind: u32) -> String {
        let answer = self.sar(user, kind).await;
        assert_eq!(answer.result(), Some(ResultCode::SUCCESS), "{answer:?}");
        text(&answer, CX_USER_DATA).unwrap_or_default().into()
    }

    pub async fn mar_with(&mut self, user: User<'_>, item: &[Avp], count: u32) -> Message {
        let avps = [
            Avp::text(SERVER_NAME, &self.name),
            Avp::number(SIP_NUMBER_AUTH_ITEMS, count),
            Avp::group(SIP_AUTH_DATA_ITEM, item),
        ];
        let answer = self.ask(MULTIMEDIA_AUTH, user, &avps).await;
        assert_eq!(
            (text(&answer, USER_NAME), text(&answer, PUBLIC_IDENTITY)),
            (Some(user.0), Some(user.1))
        );
        answer
    }

    pub async fn mar(&mut self, user: User<'_>, scheme: &str) -> Message {
        self.mar_with(user, &[Avp::text(SIP_AUTHENTICATION_SCHEME, scheme)], 1).await
    }

    /// The next request, past the watchdogs.
    /// The SQN of a new vector, once a SIM with Bob's keys has accepted it.
    /// Without its IND, which must be that of IMS.
    pub async fn next_sqn(&mut self, user: User<'_>) -> u64 {
        let answer = self.mar(user, AKA).await;
        let item = answer.find(SIP_AUTH_DATA_ITEM).unwrap_or_else(|| panic!("{answer:?}"));
        let sqn = sim::Sim::new().read(member(item, SIP_AUTHENTICATE).data()).1;
        assert_eq!(sqn % 32, 31);
        sqn - 31
    }

    pub async fn next(&mut self, command: u32) -> Message {
        let request = within(self.client.next_request()).await.unwrap();
        assert_eq!(
            (request.application, request.command),
            (APPLICATION_CX, command),
            "{request:?}"
        );
        assert_eq!(text(&request, DESTINATION_HOST), self.name.strip_prefix("sip:"));
        request
    }

    pub async fn answer(&mut self, command: u32, result: ResultCode) -> Message {
        let request = self.next(command).await;
        self.client.answer(&request, result).await.unwrap();
        request
    }

    /// Accepts a PPR, and returns its profile.
    pub async fn pushed(&mut self) -> String {
        text(&self.answer(PUSH_PROFILE, ResultCode::SUCCESS).await, CX_USER_DATA).unwrap().into()
    }

    /// Accepts an RTR, and returns its Reason-Code, User-Name and identities in one line.
    pub async fn terminated(&mut self) -> String {
        let rtr = self.answer(REGISTRATION_TERMINATION, ResultCode::SUCCESS).await;
        let reason =
            member(rtr.find(DEREGISTRATION_REASON).unwrap(), REASON_CODE).as_number().unwrap();
        let names =
            rtr.all(USER_NAME).chain(rtr.all(PUBLIC_IDENTITY)).map(|avp| avp.as_text().unwrap());
        format!("{reason} {}", names.collect::<Vec<_>>().join(" "))
    }

    pub async fn assert_quiet(&mut self) {
        tokio::select! {
            biased;
            request = self.client.next_request() => panic!("{request:?}"),
            () = settle() => {}
        }
    }
}
