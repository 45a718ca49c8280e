//! The names by which a subscriber is found and logs in.

use regent::diameter::{Avp, dictionary::*};
use serde_json::{Value, json};

use crate::{
    call_routing::{dial, lab_with},
    registrar::quiet_lab,
    steps::{each, step},
    support::{
        cx::{Cscf, member},
        phone::Phone,
        *,
    },
};

const CAROL: &str = "{msisdns: ['15550102', '1001'],
    private_identities: [{id: desk@ims.example.org, imsi: '001010000000003',
        iccid: '8900101000000000039', digest_username: c.jones, password: pw}],
    public_identities: [{uri: 'sip:cj@ims.example.org', service_profile: basic},
        {uri: 'sip:1001@ims.example.org', service_profile: basic}]}";

pub async fn named(lab: &Lab, name: &str) -> Value {
    let path = format!("/v1/subscribers?name={}", name.replace('+', "%2B"));
    each(&lab.ok("GET", &path, "").await.json["items"], "id")
}

#[tokio::test]
async fn a_user_is_found_and_logs_in_by_any_of_its_names() {
    let lab = quiet_lab(&[]).await;
    lab.ok("PUT", "/v1/subscribers/carol", CAROL).await;
    let phone = |name, password| Phone::new(&lab, "sip:1001@ims.example.org", name, password);
    for name in [
        "carol",
        "1001",
        "1001@ims.example.org",
        "15550102",
        "+15550102",
        "desk",
        "desk@ims.example.org",
        "c.jones",
        "cj",
        "001010000000003",
        "8900101000000000039",
    ] {
        assert_eq!(named(&lab, name).await, json!(["carol"]), "{name}");
        assert_eq!(step(&lab, &format!("{name}/resume"), "").await["id"], "carol");
        assert_eq!(phone(name, "pw").ask("REGISTER", "").await.status(), 200, "{name}");
    }
    assert_eq!(named(&lab, "100").await, json!([]));
    for (name, password) in [("1001", "secret"), ("alice", "secret"), ("15550100", "pw")] {
        assert_eq!(phone(name, password).ask("REGISTER", "").await.status(), 403, "{name}");
    }
}

#[tokio::test]
async fn an_scscf_gets_the_ha1_of_the_digest_username() {
    let (lab, mut cscf) = Cscf::start().await;
    lab.ok("PUT", "/v1/subscribers/carol", CAROL).await;
    let avps = [
        Avp::text(SERVER_NAME, &cscf.name),
        Avp::number(SIP_NUMBER_AUTH_ITEMS, 1),
        Avp::group(SIP_AUTH_DATA_ITEM, &[Avp::text(SIP_AUTHENTICATION_SCHEME, "SIP Digest")]),
    ];
    let wanted = hex::encode(<md5::Md5 as md5::Digest>::digest("c.jones:ims.example.org:pw"));
    for name in ["desk@ims.example.org", "c.jones", "c.jones@ims.example.org"] {
        let user = (name, "sip:cj@ims.example.org");
        let answer = cscf.ask(MULTIMEDIA_AUTH, user, &avps).await;
        let item = answer.find(SIP_AUTH_DATA_ITEM).unwrap_or_else(|| panic!("{answer:?}"));
        let ha1 = member(&member(item, SIP_DIGEST_AUTHENTICATE), DIGEST_HA1);
        assert_eq!(ha1.as_text().unwrap(), wanted, "{name}");
        cscf.assign(user, 1).await;
    }
}

#[tokio::test]
async fn an_extension_gets_no_plus_and_can_be_dialled() {
    let lab = lab_with("[]", &[]).await;
    lab.import("profile=basic", "msisdn,password\n1001,pw\n").await.counts();
    let imported = step(&lab, "1001/resume", "").await;
    let renumbered = step(&lab, "1001/renumber", "to: '1002'").await;
    for (user, number) in [(imported, "1001"), (renumbered, "1002")] {
        assert_eq!(user["msisdns"], json!([number]));
        assert_eq!(user["public_identities"][0]["uri"], format!("sip:{number}@ims.example.org"));
        assert!(!user.to_string().contains('+'), "{user}");
    }
    let desk = Phone::new(&lab, "sip:1002@ims.example.org", "1002", "pw");
    desk.register("").await;
    dial(&Phone::alice(&lab), &desk.user, "").await;
    desk.agent.expect("INVITE").await;
}
