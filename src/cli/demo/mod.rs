//! `regent demo`: the main job, between a real node and stand-in peers on real sockets.

mod call;
mod ladder;
mod stand_in;

use std::{net::SocketAddr, sync::atomic::Ordering, time::Duration};

use reqwest::Method;
use serde_json::Value;

use self::{
    ladder::{Party, arrow, heading},
    stand_in::StandIn,
};
use super::print;
use crate::{
    Error, Node, Settings, diameter,
    diameter::{Avp, Client, ClientOptions, ResultCode, dictionary::*},
    model::subscriber::repository::SCIM_PROFILE,
    node::data_dir::ADMIN_TOKEN,
    runtime::tasks::Tasks,
    sip,
    sip::{Header, Message},
    xml::reader,
};

const LAB: &str = include_str!("../../../examples/lab.yaml");
const ALICE: &str = "sip:alice@ims.example.org";
/// The phone's own REGISTER, which an S-CSCF can include in its third-party one.
const PHONE_REGISTER: &str = "REGISTER sip:ims.example.org SIP/2.0\r\n\
    Via: SIP/2.0/UDP 192.0.2.7;branch=z9hG4bKphone\r\n\
    From: <sip:alice@ims.example.org>;tag=1\r\nTo: <sip:alice@ims.example.org>\r\n\
    Call-ID: phone\r\nCSeq: 1 REGISTER\r\nContact: <sip:alice@192.0.2.7>\r\nContent-Length: 0\r\n\r\n";
const TIME_LIMIT: Duration = Duration::from_secs(60);

type DemoResult<T> = Result<T, Box<dyn std::error::Error>>;

#[derive(clap::Args)]
pub struct Arguments {
    /// Leave the node and the stand-ins running until Ctrl-C
    #[arg(long)]
    stay: bool,
}

struct Demo {
    http: SocketAddr,
    diameter: SocketAddr,
    broker: SocketAddr,
    token: String,
    scscf: StandIn,
    tas: StandIn,
    voicemail: StandIn,
    partner: StandIn,
}

pub async fn run(arguments: Arguments) -> Result<(), Error> {
    let mut interrupted = std::pin::pin!(super::interrupted()?);
    let directory =
        tempfile::Builder::new().prefix("regent-demo-").tempdir().map_err(Error::new)?;
    let data_dir = format!("--data-dir={}", directory.path().display());
    let ports = [
        "--http=127.0.0.1:0",
        "--diameter=127.0.0.1:0",
        "--broker=127.0.0.1:0",
        "--registrar=127.0.0.1:0",
    ];
    let node = Node::start(Settings::from_flags(ports.into_iter().chain([&*data_dir]))?).await?;
    let tasks = Tasks::default();
    let story = async {
        let mut demo = Demo::new(&node, &tasks).await?;
        let scim = tokio::time::timeout(TIME_LIMIT, demo.play())
            .await
            .map_err(|_| "a message never came")??;
        print("\nEvery step passed.");
        if arguments.stay {
            demo.stay(scim, &directory.path().join(ADMIN_TOKEN)).await?;
        }
        DemoResult::Ok(())
    };
    let outcome = tokio::select! {
        outcome = story => outcome,
        () = &mut interrupted => if arguments.stay { Ok(()) } else { Err("it was interrupted".into()) },
    };
    node.stop().await;
    tasks.stop().await;
    outcome.map_err(|error| Error::new(format!("the demo failed: {error}")))
}

fn ensure(holds: bool, otherwise: &str) -> DemoResult<()> {
    holds.then_some(()).ok_or_else(|| otherwise.into())
}

impl Demo {
    async fn new(node: &Node, tasks: &Tasks) -> DemoResult<Self> {
        Ok(Self {
            http: node.address("http").ok_or("REST is off")?,
            diameter: node.address("diameter").ok_or("Diameter is off")?,
            broker: node.address("broker").ok_or("the broker is off")?,
            token: node.admin_token().into(),
            scscf: StandIn::start(Party::Scscf, tasks).await?,
            tas: StandIn::start(Party::Tas, tasks).await?,
            voicemail: StandIn::start(Party::Voicemail, tasks).await?,
            partner: StandIn::start(Party::Partner, tasks).await?,
        })
    }

    async fn play(&mut self) -> DemoResult<Client> {
        heading("1. Provision examples/lab.yaml over REST");
        let real = |port: &str| match port {
            "5070" => Some(self.broker),
            "5081" => Some(self.tas.address()),
            "5082" => Some(self.voicemail.address()),
            _ => (port == "5083").then(|| self.partner.address()),
        };
        let moved = regex::Regex::new(r"127\.0\.0\.1:(\d+)")?.replace_all(
            LAB,
            |found: &regex::Captures| {
                let (whole, [port]) = found.extract();
                real(port).map_or_else(|| whole.into(), |address| address.to_string())
            },
        );
        self.rest(Method::POST, "/v1/apply", moved.into()).await?;

        heading("2. tas pulls Alice's SCIM profile over Sh, and subscribes to it");
        arrow(Party::Tas, Party::Regent, "CER");
        let mut scim = Client::connect(&ClientOptions::new(
            &format!("aaa://{}", self.diameter),
            "tas.ims.example.org",
            "ims.example.org",
        ))
        .await?;
        arrow(Party::Regent, Party::Tas, "CEA 2001 SUCCESS");
        let answer = sh(&mut scim, USER_DATA_COMMAND, ["UDR", "UDA"], None).await?;
        ensure(
            profile_summary(&answer).is_some_and(|s| s.ends_with("RnaTimer 120")),
            "the pull gave no profile",
        )?;
        sh(&mut scim, SUBSCRIBE_NOTIFICATIONS, ["SNR", "SNA"], Some(Avp::number(SUBS_REQ_TYPE, 0)))
            .await?;

        heading("3. voicemail subscribes to Alice's registration events");
        let subscribe = Message::request(sip::Method::Subscribe, ALICE)?
            .with(Header::Event, "reg")
            .with(Header::Expires, "3600");
        ensure(
            self.voicemail.send(self.broker, subscribe, ALICE, "").await? == 200,
            "SUBSCRIBE was refused",
        )?;
        self.voicemail.expect(&[("NOTIFY", r#"state="init""#)]).await?;

        heading("4. Alice registers: one REGISTER from the S-CSCF fans out to three servers");
        ensure(self.register().await? == 200, "the REGISTER was refused")?;
        self.tas.expect(&[("REGISTER", "<service-info>gold</service-info>")]).await?;
        self.partner.expect(&[("REGISTER", "Expires: 600")]).await?;
        self.voicemail
            .expect(&[("REGISTER", "Expires: 600"), ("NOTIFY", r#"event="registered""#)])
            .await?;
        // Since someone watches, the broker follows the S-CSCF's reg event.
        self.scscf.expect(&[("SUBSCRIBE", "Event: reg")]).await?;

        heading("5. Edit the service profile over REST: tas gets a PNR");
        self.rest(
            Method::PATCH,
            "/v1/service-profiles/business",
            r#"{"scim": {"rna_timer": 20}}"#.into(),
        )
        .await?;
        let summary = accept_pnr(&mut scim).await?;
        ensure(summary.ends_with("RnaTimer 20"), "the PNR does not carry the edit")?;

        heading(
            "6. tas, which is session_terminated, fails a refresh: the registration is rolled back",
        );
        self.tas.failing.store(true, Ordering::Relaxed);
        ensure(self.register().await? == 503, "the S-CSCF did not get the server's status")?;
        self.tas.expect(&[("REGISTER", "Expires: 600")]).await?;
        self.tas.expect(&[("REGISTER", "Expires: 0")]).await?;
        self.partner.expect(&[("REGISTER", "Expires: 0")]).await?;
        self.voicemail
            .expect(&[("REGISTER", "Expires: 0"), ("NOTIFY", r#"event="rejected""#)])
            .await?;
        self.tas.failing.store(false, Ordering::Relaxed);
        let status =
            self.rest(Method::GET, &format!("/v1/identities/{ALICE}"), String::new()).await?;
        ensure(
            status.get("state").is_some_and(|state| state == "not_registered"),
            "Alice is still registered",
        )?;

        heading("7. Alice registers again");
        ensure(self.register().await? == 200, "the REGISTER was refused")?;
        self.tas.expect(&[("REGISTER", "Expires: 600")]).await?;
        self.partner.expect(&[("REGISTER", "Expires: 600")]).await?;
        self.voicemail
            .expect(&[("REGISTER", "Expires: 600"), ("NOTIFY", r#"event="registered""#)])
            .await?;
        self.scscf.expect(&[("SUBSCRIBE", "Expires: 0"), ("SUBSCRIBE", "CSeq: 1 ")]).await?;

        heading("8. She does not answer a call within her 2 seconds: it goes to voicemail");
        call::go_to_voicemail(self.broker, &mut self.scscf, &mut self.voicemail).await?;
        Ok(scim)
    }

    async fn stay(&self, mut scim: Client, token_file: &std::path::Path) -> DemoResult<()> {
        let Self { http, diameter, broker, .. } = self;
        print(format!(
            "\nREST is on {http}, Diameter on {diameter} and the broker on {broker}. Try:\n\n  \
             curl -H \"Authorization: Bearer $(cat {})\" http://{http}/v1/subscribers/alice",
            token_file.display(),
        ));
        heading("What the stand-ins see from now on. Ctrl-C ends the demo and removes its files.");
        loop {
            accept_pnr(&mut scim).await?;
        }
    }

    async fn register(&self) -> DemoResult<u16> {
        let request = Message::request(sip::Method::Register, &format!("sip:{}", self.broker))?;
        let request = request.with(Header::Expires, "600").with(Header::ContentType, "message/sip");
        self.scscf.send(self.broker, request, ALICE, PHONE_REGISTER).await
    }

    async fn rest(&self, method: Method, path: &str, body: String) -> DemoResult<Value> {
        let shown = if body.lines().count() == 1 { body.as_str() } else { "" };
        arrow(Party::Operator, Party::Regent, &format!("{method} {path} {shown}"));
        let client = reqwest::Client::builder().no_proxy().tls_certs_only([]).build()?;
        let request =
            client.request(method, format!("http://{}{path}", self.http)).bearer_auth(&self.token);
        let response = request.body(body).send().await?;
        let (status, answer) = (response.status(), response.json::<Value>().await?);
        let created = answer
            .get("created")
            .and_then(Value::as_array)
            .map(|all| format!(", {} objects created", all.len()));
        let remark = created.or_else(|| {
            Some(format!(", {}", answer.get("state").or(answer.get("detail"))?.as_str()?))
        });
        arrow(Party::Regent, Party::Operator, &format!("{status}{}", remark.unwrap_or_default()));
        ensure(status.is_success(), "a REST call was refused").map(|()| answer)
    }
}

async fn sh(
    scim: &mut Client,
    command: u32,
    names: [&str; 2],
    extra: Option<Avp>,
) -> DemoResult<diameter::Message> {
    let user = Avp::group(USER_IDENTITY, &[Avp::text(PUBLIC_IDENTITY, ALICE)]);
    let avps = [user, Avp::number(DATA_REFERENCE, 0), Avp::text(SERVICE_INDICATION, SCIM_PROFILE)];
    arrow(Party::Tas, Party::Regent, &format!("{} {ALICE}, {SCIM_PROFILE}", names[0]));
    let answer =
        scim.exchange(scim.sh_request(command, avps.into_iter().chain(extra).collect())).await?;
    let result = answer.result().ok_or("an answer has no result")?;
    let summary =
        profile_summary(&answer).map(|summary| format!(", {summary}")).unwrap_or_default();
    arrow(Party::Regent, Party::Tas, &format!("{} {result}{summary}", names[1]));
    ensure(result == ResultCode::SUCCESS, "an Sh request was refused").map(|()| answer)
}

async fn accept_pnr(scim: &mut Client) -> DemoResult<String> {
    let request = scim.next_request().await?;
    ensure(request.command == PUSH_NOTIFICATION, "a request other than a PNR came")?;
    let summary = profile_summary(&request).unwrap_or_else(|| "without a profile".into());
    arrow(Party::Regent, Party::Tas, &format!("PNR {summary}"));
    scim.answer(&request, ResultCode::SUCCESS).await?;
    arrow(Party::Tas, Party::Regent, "PNA 2001 SUCCESS");
    Ok(summary)
}

fn profile_summary(message: &diameter::Message) -> Option<String> {
    let root = reader::document(message.find(USER_DATA)?.as_text().ok()?).ok()?;
    let item = root.child("RepositoryData")?;
    let profile = item.child("ServiceData")?.child("SCIMServiceProfile")?;
    let (number, criteria) =
        (&item.child("SequenceNumber")?.text, profile.all("SCIMFilterCriteria").count());
    let timer = profile.child("RnaTimer").map_or("none", |timer| &timer.text);
    Some(format!("sequence {number}, {criteria} criteria, RnaTimer {timer}"))
}
