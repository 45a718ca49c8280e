//! An MME on S6a.

use regent::diameter::{Avp, Client, ClientOptions, Message, ResultCode, dictionary::*};

use super::{cx::member, *};

pub const IMSI: &str = "001010000000001";
pub const HOME: [u8; 3] = [0x00, 0xf1, 0x10];

pub struct Mme {
    pub client: Client,
    pub plmn: [u8; 3],
}

impl Mme {
    /// A lab in which Bob has the data profile `volte`, and the peers `mme` and `other` are MMEs.
    pub async fn start() -> (Lab, Self) {
        let lab = Lab::start().await;
        Self::provision(&lab).await;
        let mme = Self::connect(&lab, "mme").await;
        (lab, mme)
    }

    pub async fn provision(lab: &Lab) {
        lab.apply(
            "{data_profiles: [{id: volte, apns: [{name: internet}, {name: ims}]}], peers: [\
             {id: mme, role: mme, diameter_host: mme.epc.example.org}, {id: other, role: mme, diameter_host: other.epc.example.org}]}",
        )
        .await;
        let patch =
            r#"[{"op": "add", "path": "/private_identities/0/data_profile", "value": "volte"}]"#;
        lab.ok("PATCH", "/v1/subscribers/bob", patch).await;
    }

    pub async fn connect(lab: &Lab, peer: &str) -> Self {
        let address = format!("aaa://{}", lab.node().address("diameter").unwrap());
        let options =
            ClientOptions::new(&address, &format!("{peer}.epc.example.org"), "epc.example.org");
        Self { client: within(Client::connect(&options.for_s6a())).await.unwrap(), plmn: HOME }
    }

    pub async fn ask(&mut self, command: u32, avps: &[Avp]) -> Message {
        let first = [Avp::text(USER_NAME, IMSI), Avp::new(VISITED_PLMN_ID, self.plmn.to_vec())];
        let request = self.client.s6a_request(command, [&first, avps].concat());
        within(self.client.exchange(request)).await.unwrap()
    }

    pub async fn air(&mut self, wanted: &[Avp]) -> Message {
        self.ask(
            AUTHENTICATION_INFORMATION,
            &[Avp::group(REQUESTED_EUTRAN_AUTHENTICATION_INFO, wanted)],
        )
        .await
    }

    /// RAND and SQN.
    pub async fn vector(&mut self, wanted: &[Avp]) -> ([u8; 16], u64) {
        let answer = self.air(wanted).await;
        let vector = member(
            answer.find(AUTHENTICATION_INFO).unwrap_or_else(|| panic!("{answer:?}")),
            E_UTRAN_VECTOR,
        );
        let (rand, sqn, _) = sim::Sim::new()
            .read(&[RAND, AUTN].map(|code| member(&vector, code).data().to_vec()).concat());
        (rand, sqn)
    }

    pub async fn ulr(&mut self, flags: u32, more: &[Avp]) -> Message {
        self.ask(
            UPDATE_LOCATION,
            &[&[Avp::number(RAT_TYPE, 1004), Avp::number(ULR_FLAGS, flags)], more].concat(),
        )
        .await
    }

    /// Returns the Subscription-Data.
    pub async fn attach(&mut self, more: &[Avp]) -> Avp {
        let answer = self.ulr(0x22, more).await;
        answer.find(SUBSCRIPTION_DATA).unwrap_or_else(|| panic!("{answer:?}")).clone()
    }

    pub async fn next(&mut self, command: u32) -> Message {
        let request = within(self.client.next_request()).await.unwrap();
        assert_eq!(
            (request.application, request.command),
            (APPLICATION_S6A, command),
            "{request:?}"
        );
        assert_eq!(cx::text(&request, ORIGIN_HOST), Some("hss.epc.example.org"));
        request
    }

    pub async fn accept(&mut self, command: u32) -> Message {
        let request = self.next(command).await;
        self.client.answer(&request, ResultCode::SUCCESS).await.unwrap();
        request
    }

    /// Accepts a CLR, and returns its Cancellation-Type and CLR-Flags.
    pub async fn cancelled(&mut self) -> [u32; 2] {
        let clr = self.accept(CANCEL_LOCATION).await;
        [CANCELLATION_TYPE, CLR_FLAGS].map(|code| clr.find(code).unwrap().as_number().unwrap())
    }
}

/// Supported-Features with one bit.
pub fn feature(list: u32, bit: u32) -> Avp {
    let members = [(VENDOR_ID, VENDOR_3GPP), (FEATURE_LIST_ID, list), (FEATURE_LIST, 1 << bit)];
    Avp::group(SUPPORTED_FEATURES, &members.map(|(code, number)| Avp::number(code, number)))
}
