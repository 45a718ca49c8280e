//! The steps of a subscriber's life.

use base64::{Engine, prelude::BASE64_STANDARD};
use regent::diameter::{ResultCode as Code, dictionary::CX_USER_DATA};
use serde_json::{Value, json};

use crate::{
    call_routing::{DAVE, dave, dial, lab_with},
    names::named,
    nodes::{another, beats},
    registrar::quiet_lab,
    support::{
        binary::{LAB, Running, assert_fails, regent, serve, stdout},
        brokered::Brokered,
        call::Dialog,
        cx::{AKA, ALICE_ID, AS_ALICE, AS_BOB, BOB_ID, Cscf, assert_refused},
        phone::{Phone, parameter},
        sh::repository,
        sim::{K, OPC},
        *,
    },
};

pub const OLD_IMSI: &str = "001010000000001";
pub const NEW_IMSI: &str = "001010000000002";
pub const NEW_K: &str = "000102030405060708090a0b0c0d0e0f";
const NEW_ICCID: &str = "8900101000000000021";

/// `path` is a name and a step, as in `bob/suspend`.
pub async fn step(lab: &Lab, path: &str, body: &str) -> Value {
    lab.ok("POST", &format!("/v1/subscribers/{path}"), body).await.json
}

async fn attempt(lab: &Lab, path: &str, body: &str) -> Answer {
    lab.call("POST", &format!("/v1/subscribers/{path}"), body).await
}

/// One field of each item of a list.
pub fn each(list: &Value, field: &str) -> Value {
    list.as_array().unwrap().iter().map(|item| item[field].clone()).collect()
}

pub fn new_sim() -> String {
    format!("{{imsi: '{NEW_IMSI}', iccid: '{NEW_ICCID}', aka: {{k: {NEW_K}, opc: {OPC}}}}}")
}

pub async fn stock_new_sim(lab: &Lab) -> [u64; 4] {
    let file = format!("imsi,iccid,k,opc\n{NEW_IMSI},{NEW_ICCID},{NEW_K},{OPC}\n");
    lab.import("stock=true&profile=basic", file).await.counts()
}

/// The status that a SIM with this key gets in the end, when it registers.
pub async fn attach(lab: &Lab, imsi: &str, k: &str) -> u16 {
    let name = format!("{imsi}@ims.example.org");
    let mut phone = Phone::new(lab, &format!("sip:{name}"), &name, "");
    // A SIM names itself in its first REGISTER (TS 24.229 5.1.1.2.2).
    let first = format!("Authorization: Digest username=\"{name}\",realm=\"ims.example.org\"\n");
    let challenge = phone.send("REGISTER", &first).await;
    let Some(&offer) = challenge.all("WWW-Authenticate").first() else { return challenge.status() };
    let nonce = BASE64_STANDARD.decode(parameter(offer, "nonce")).unwrap_or_default();
    let key = |text| hex::decode(text).unwrap().try_into().unwrap();
    let mut sim = milenage::Milenage::new_with_opc(key(k), key(OPC));
    phone.password = sim.f2345(nonce.first_chunk().unwrap_or(&[0; 16])).0.into();
    phone.send("REGISTER", &phone.authorization("REGISTER", offer, 1)).await.status()
}

#[tokio::test]
async fn suspension_ends_a_registration_and_refuses_the_next_until_it_is_lifted() {
    let criteria = "[{priority: 1, server: 'sip:127.0.0.1:5081', trigger: {method: REGISTER}}]";
    let lab = lab_with(criteria, &[]).await;
    let phone = Phone::alice(&lab);
    tokio::join!(phone.register(""), lab.tas.accept());
    assert_eq!(step(&lab, "alice/suspend", "").await["status"], "suspended");
    assert_eq!(lab.tas.accept().await.get("Expires"), "0");
    let status = lab.identity(ALICE_TEL).await;
    assert_eq!((&status["state"], &status["bindings"]), (&json!("not_registered"), &json!([])));
    assert_eq!(phone.ask("REGISTER", "").await.status(), 403);
    lab.assert_servers_quiet().await;

    step(&lab, "alice/resume", "").await;
    tokio::join!(phone.register(""), lab.tas.accept());
    assert_eq!(lab.state(ALICE).await, "registered");
}

#[tokio::test]
async fn suspension_deregisters_at_the_brokers_servers() {
    let lab = Lab::start().await;
    lab.register_alice("", "").await;
    step(&lab, "alice/suspend", "").await;
    for server in [&lab.tas, &lab.voicemail, &lab.partner] {
        assert_eq!(server.accept().await.get("Expires"), "0");
    }
    assert_eq!(lab.state(ALICE).await, "not_registered");
    lab.scscf.register(ALICE, 600, "", "").await;
    assert_eq!(lab.scscf.status().await, 403);
    lab.assert_servers_quiet().await;
}

#[tokio::test]
async fn suspension_sends_the_scscf_an_rtr_and_refuses_its_next_registration() {
    let (lab, mut cscf) = Cscf::start().await;
    cscf.assign(AS_ALICE, 1).await;
    step(&lab, "alice/suspend", "").await;
    assert!(cscf.terminated().await.contains(ALICE_ID));
    assert_refused(&cscf.uar(AS_ALICE, 0).await, Code::AUTHORIZATION_REJECTED, "suspended");
    assert_eq!(lab.state(ALICE).await, "not_registered");
    step(&lab, "alice/resume", "").await;
    assert!(!cscf.assign(AS_ALICE, 1).await.contains("<BarringIndication>1"));
}

#[tokio::test]
async fn an_sar_without_a_uar_is_refused_for_stock_and_shows_a_suspended_user_barred() {
    let (lab, mut cscf) = Cscf::start().await;
    lab.ok("PATCH", "/v1/subscribers/bob", "status: stock").await;
    assert_refused(&cscf.sar(AS_BOB, 1).await, Code::AUTHORIZATION_REJECTED, "stock");
    assert_eq!(lab.state(BOB).await, "not_registered");

    // It may be an emergency registration.
    lab.ok("PATCH", "/v1/subscribers/bob", "status: suspended").await;
    let answer = cscf.sar(AS_BOB, 1).await;
    let profile = String::from_utf8_lossy(answer.find(CX_USER_DATA).unwrap().data()).into_owned();
    assert_eq!(profile.matches("<BarringIndication>1<").count(), 3, "{profile}");
}

async fn suspend_in_a_call(suspended: &str, refusal: &str) {
    let lab = lab_with("[]", &[]).await;
    let (alice, (dave, _)) = (Phone::alice(&lab), dave(&lab, "").await);
    dial(&alice, DAVE, "").await;
    dave.agent.respond(&dave.agent.expect("INVITE").await, 200, "").await;
    Dialog::of_caller(&alice.agent, &alice.agent.expect("200").await).send("ACK", "").await;
    dave.agent.expect("ACK").await;
    step(&lab, "bob/suspend", "").await;
    dave.agent.expect_nothing().await;

    step(&lab, &format!("{suspended}/suspend"), "").await;
    for party in [&alice.agent, &dave.agent] {
        party.respond(&party.expect("BYE").await, 200, "").await;
    }
    assert_eq!(lab.call_record().await["ended_by"], "operator");
    dial(&alice, DAVE, "").await;
    alice.agent.expect(refusal).await;
    dave.agent.expect_nothing().await;
}

#[tokio::test]
async fn suspension_of_the_caller_ends_the_call_and_refuses_the_next() {
    suspend_in_a_call("alice", "403").await;
}

#[tokio::test]
async fn suspension_of_the_callee_ends_the_call_and_refuses_the_next() {
    suspend_in_a_call("dave", "404").await;
}

#[tokio::test]
async fn suspension_cancels_a_call_that_rings_through_the_broker() {
    let brokered = Brokered::new("[]").await;
    let Brokered { lab, callee } = &brokered;
    brokered.invite("").await;
    let invite = callee.expect("INVITE").await;
    callee.respond(&invite, 180, "").await;
    lab.scscf.expect("180").await;
    step(lab, "alice/suspend", "").await;
    callee.give_up(&invite).await;
    assert!(lab.scscf.status().await >= 400);
    brokered.invite("").await;
    lab.scscf.expect("404").await;
}

#[tokio::test]
#[ignore = "needs REGENT_TEST_POSTGRES"]
async fn suspension_ends_a_call_on_another_node() {
    let brokered = Brokered::new("[]").await;
    let Brokered { lab, callee } = &brokered;
    let other = another(lab).await;
    brokered.connect("").await;
    assert_eq!(lab.call_at(&other, "POST", "/v1/subscribers/alice/suspend", "").await.status, 200);
    beats(lab, 1).await;
    lab.scscf.expect("BYE").await;
    callee.expect("BYE").await;
}

#[tokio::test]
async fn what_was_barred_is_barred_after_a_suspension_and_nothing_else() {
    let mut lab = Lab::start().await;
    let before = lab.revealed("bob").await;
    for _ in 0..2 {
        step(&lab, "bob/suspend", "").await;
    }
    lab.restart().await;
    assert_eq!(attach(&lab, OLD_IMSI, K).await, 403);
    let resumed = step(&lab, "bob/resume", "{}").await;
    assert_eq!(each(&resumed["public_identities"], "barred"), json!([true, false, false]));
    assert_eq!(lab.revealed("bob").await["public_identities"], before["public_identities"]);
    assert_eq!(attach(&lab, OLD_IMSI, K).await, 200);
}

#[tokio::test]
async fn a_number_takes_its_identities_their_data_and_the_password_along() {
    let mut lab = Lab::start().await;
    let spellings = |number: &str| {
        [
            format!("tel:+{number}"),
            format!("sip:+{number}@ims.example.org"),
            format!("sip:{number}@ims.example.org"),
            format!("sip:+{number}@other.example.org;user=phone"),
        ]
    };
    let (old, new) = (spellings("15550102"), spellings("15550199"));
    let user = |number: &str| {
        let uris = spellings(number).into_iter().chain([format!("sip:x{number}@h")]);
        let public =
            Value::from_iter(uris.map(|uri| json!({"uri": uri, "service_profile": "basic"})));
        let private = json!([{"id": format!("{number}@ims.example.org"), "password": "pw"}]);
        json!({"msisdns": [number], "private_identities": private, "public_identities": public})
    };
    lab.ok("PUT", "/v1/subscribers/carol", &user("15550102").to_string()).await;
    for (index, uri) in old.iter().enumerate() {
        let path = format!("/v1/identities/{uri}");
        lab.ok("PUT", &format!("{path}/repository-data/x"), &format!("<a>{index}</a>")).await;
        lab.ok("PUT", &format!("{path}/context/place"), &format!("value: room{index}")).await;
    }
    let carol = step(&lab, "carol/renumber", "to: '+15550199'").await;
    assert_eq!(carol["msisdns"], json!(["15550199"]));
    assert_eq!(carol["public_identities"][4]["uri"], "sip:x15550102@h");
    lab.restart().await;

    let mut tas = lab.scim("tas").await;
    for (index, uri) in new.iter().enumerate() {
        let data = tas.pull(uri, &repository("x")).await.unwrap();
        assert_eq!(texts(&data, "a"), [index.to_string()], "{uri}");
        let place = lab.get(&format!("/v1/identities/{uri}/context/place")).await;
        assert_eq!(place.json["value"], format!("room{index}"));
    }
    Phone::new(&lab, &new[1], "15550199@ims.example.org", "pw").register("").await;

    assert_eq!(named(&lab, "+15550102").await, json!([]));
    let mut heir = user("15550102");
    heir["public_identities"].as_array_mut().unwrap().pop();
    lab.ok("PUT", "/v1/subscribers/heir", &heir.to_string()).await;
    for left in ["repository-data/x", "context/place"] {
        assert_eq!(lab.get(&format!("/v1/identities/{}/{left}", old[0])).await.status, 404);
    }
}

#[tokio::test]
async fn a_registered_user_stays_so_under_the_new_number_and_the_scscf_is_told() {
    let (lab, mut cscf) = Cscf::start().await;
    cscf.assign(AS_ALICE, 1).await;
    step(&lab, "alice/renumber", "{from: '15550100', to: '15550199'}").await;
    assert_eq!(texts(&cscf.pushed().await, "Identity"), [ALICE, "tel:+15550199"]);
    assert_eq!(lab.state("tel:+15550199").await, "registered");
}

#[tokio::test]
async fn a_step_that_cannot_be_taken_says_why_and_changes_nothing() {
    let lab = Lab::start().await;
    lab.ok("PATCH", "/v1/subscribers/alice", "msisdns: ['15550100', '15550109']").await;
    let before = lab.exported().await;
    for (path, body, status, cause) in [
        ("nobody/suspend", "", 404, "nobody"),
        ("bob/suspend", "reason: debt", 422, "reason"),
        ("bob/renumber", "to: '15550100'", 409, "alice"),
        ("bob/renumber", "{from: '15550100', to: '15550199'}", 409, "15550100"),
        ("alice/renumber", "to: '15550199'", 422, "several"),
        ("bob/plan", "service_profile: gold", 422, "gold"),
        ("bob/swap-sim", "imsi: '001010000000002'", 422, "not in stock"),
        ("bob/swap-sim", "iccid: '8900101000000000021'", 422, "stock"),
        ("alice/swap-sim", &new_sim(), 409, "no SIM"),
        ("alice/devices", "imsi: '001010000000001'", 409, "bob"),
        ("alice/devices", "id: tablet", 422, "password"),
        ("bob/devices", "{id: alice, password: x}", 409, "alice"),
    ] {
        attempt(&lab, path, body).await.assert_refused(status, cause);
    }
    assert_eq!(lab.exported().await, before);
}

#[tokio::test]
async fn after_a_swap_only_the_new_sim_registers_and_the_number_keeps_its_data() {
    let lab = Lab::start().await;
    let data = format!("/v1/identities/{BOB}/repository-data/x");
    lab.ok("PUT", &data, "<a/>").await;
    assert_eq!(attach(&lab, OLD_IMSI, K).await, 200);
    let bob = step(&lab, "bob/swap-sim", &new_sim()).await;
    assert!(!bob.to_string().contains(OLD_IMSI) && !bob.to_string().contains(NEW_K), "{bob}");
    assert_eq!(bob["private_identities"][0]["iccid"], NEW_ICCID);
    assert_eq!(lab.state(BOB).await, "not_registered");
    assert_ne!(attach(&lab, OLD_IMSI, K).await, 200);
    assert_eq!(attach(&lab, NEW_IMSI, K).await, 403);
    assert_eq!(attach(&lab, NEW_IMSI, NEW_K).await, 200);
    assert_eq!(lab.state(BOB).await, "registered");
    assert!(lab.get(&data).await.text.contains("<a/>"));
}

#[tokio::test]
async fn a_swap_ends_the_old_sims_registration_over_cx() {
    let (lab, mut cscf) = Cscf::start().await;
    cscf.assign(AS_BOB, 1).await;
    step(&lab, "bob/swap-sim", &new_sim()).await;
    assert!(cscf.terminated().await.contains(BOB_ID));
    assert_eq!(cscf.mar(AS_BOB, AKA).await.result(), Some(Code::USER_UNKNOWN));
}

#[tokio::test]
async fn a_swap_ends_the_registration_of_a_private_identity_that_keeps_its_name() {
    let (lab, mut cscf) = Cscf::start().await;
    let sim = format!("{{id: card@x, imsi: '{OLD_IMSI}', aka: {{k: {K}, opc: {OPC}}}}}");
    lab.ok("PATCH", "/v1/subscribers/bob", &format!("private_identities: [{sim}]")).await;
    cscf.assign(("card@x", BOB), 1).await;
    let bob = step(&lab, "bob/swap-sim", &new_sim()).await;
    assert_eq!(bob["private_identities"][0]["id"], "card@x");
    assert_eq!(lab.state(BOB).await, "not_registered");
    assert!(cscf.terminated().await.contains("card@x"));
}

async fn swap_from_stock(sim: &str) {
    let (lab, mut cscf) = Cscf::start().await;
    assert_eq!(stock_new_sim(&lab).await, [1, 0, 0, 0]);
    assert_eq!(attach(&lab, NEW_IMSI, NEW_K).await, 403);
    let name = format!("{NEW_IMSI}@ims.example.org");
    let user = (&*name, &*format!("sip:{name}"));
    for answer in [cscf.uar(user, 0).await, cscf.mar(user, AKA).await] {
        assert_refused(&answer, Code::AUTHORIZATION_REJECTED, "stock");
    }

    assert_eq!(step(&lab, "bob/swap-sim", sim).await["private_identities"][0]["iccid"], NEW_ICCID);
    assert_eq!(each(&lab.exported().await["subscribers"], "id"), json!(["alice", "bob"]));
    assert_ne!(attach(&lab, OLD_IMSI, K).await, 200);
    attempt(&lab, "alice/devices", sim).await.assert_refused(409, "not in stock");
    // The vendor's file again.
    assert_eq!(stock_new_sim(&lab).await, [0, 0, 1, 0]);
    assert_eq!(attach(&lab, NEW_IMSI, NEW_K).await, 200);
    assert_eq!(lab.state(BOB).await, "registered");
}

#[tokio::test]
async fn a_sim_in_stock_registers_only_once_it_is_swapped_in_by_its_imsi() {
    swap_from_stock(&format!("imsi: '{NEW_IMSI}'")).await;
}

#[tokio::test]
async fn a_sim_in_stock_registers_only_once_it_is_swapped_in_by_its_iccid() {
    swap_from_stock(&format!("iccid: '{NEW_ICCID}'")).await;
}

#[tokio::test]
async fn a_sim_in_stock_becomes_a_subscriber_with_a_number_and_a_resume() {
    let lab = Lab::start().await;
    stock_new_sim(&lab).await;
    attempt(&lab, &format!("{NEW_ICCID}/suspend"), "").await.assert_refused(409, "stock");
    step(&lab, &format!("{NEW_ICCID}/renumber"), "to: '15550199'").await;
    assert_eq!(attach(&lab, NEW_IMSI, NEW_K).await, 403);
    step(&lab, "+15550199/resume", "").await;
    assert_eq!(attach(&lab, NEW_IMSI, NEW_K).await, 200);
    assert_eq!(lab.state("tel:+15550199").await, "registered");
}

#[tokio::test]
async fn a_replaced_sim_stays_retired_until_it_is_asked_for() {
    let (mut lab, mut cscf) = Cscf::start().await;
    assert_eq!(cscf.next_sqn(AS_BOB).await, 32);
    drop(cscf);
    step(&lab, "bob/swap-sim", &new_sim()).await;
    let file = format!("imsi,msisdn,k,opc\n{OLD_IMSI},15550101,{K},{OPC}\n");
    let keys = format!("imsi: '{OLD_IMSI}'\naka: {{k: {K}, opc: {OPC}}}");
    let assert_retired = async |lab: &Lab| {
        let before = lab.exported().await;
        for query in ["profile=basic", "profile=basic&stock=true"] {
            let summary = lab.import(query, file.clone()).await;
            assert_eq!(summary.counts(), [0, 0, 1, 0]);
            assert!(summary.text.contains("retired"), "{}", summary.text);
        }
        attempt(lab, "alice/devices", &keys).await.assert_refused(409, "retired");
        assert_eq!(lab.exported().await, before);
    };
    assert_retired(&lab).await;
    lab.ok("DELETE", "/v1/subscribers/bob", "").await;
    lab.restart().await;
    assert_retired(&lab).await;

    let _directory = restore_elsewhere(&mut lab).await;
    assert_retired(&lab).await;
    step(&lab, "alice/devices", &format!("{keys}\nreuse: true")).await;
    assert!(Cscf::connect(&lab, "scscf").await.next_sqn(AS_BOB).await > 32);
}

/// Moves the lab to an empty database by way of a backup. The node needs the directory.
pub async fn restore_elsewhere(lab: &mut Lab) -> tempfile::TempDir {
    let (backup, directory) = (lab.get("/v1/backup").await.text, tempfile::tempdir().unwrap());
    let old = lab.flags.iter().find_map(|flag| flag.strip_prefix("--data-dir=")).unwrap();
    let key = std::fs::read_to_string(format!("{old}/secret-key")).unwrap();
    lab.stop().await;
    lab.flags = lab.flags_for_another_node(directory.path()).await;
    lab.resume().await.unwrap();
    let answer =
        lab.send("POST", "/v1/restore", &[("regent-backup-key", key.trim())], backup).await;
    assert_eq!(answer.status, 200, "{}", answer.text);
    directory
}

#[tokio::test]
async fn a_restore_to_the_time_before_a_swap_makes_the_old_sim_the_live_one() {
    let lab = Lab::start().await;
    let backup = lab.get("/v1/backup").await.text;
    step(&lab, "bob/swap-sim", &new_sim()).await;
    lab.ok("POST", "/v1/restore?replace=true", &backup).await;
    assert_eq!(attach(&lab, OLD_IMSI, K).await, 200);
    let file = format!("imsi,msisdn,k,opc\n{OLD_IMSI},15550177,{K},{OPC}\n");
    assert_eq!(lab.import("", file).await.counts(), [0, 1, 0, 0]);
}

#[tokio::test]
async fn a_plan_is_for_every_identity_and_leaves_the_barring_and_the_registration() {
    let (lab, mut cscf) = Cscf::start().await;
    assert!(texts(&cscf.assign(AS_BOB, 1).await, "Priority").is_empty());
    let bob = step(&lab, "bob/plan", "service_profile: business").await;
    assert_eq!(each(&bob["public_identities"], "service_profile"), json!(vec!["business"; 3]));
    assert_eq!(each(&bob["public_identities"], "barred"), json!([true, false, false]));
    assert!(texts(&cscf.pushed().await, "Priority").contains(&"20"));
    assert_eq!(lab.state(BOB).await, "registered");
}

#[tokio::test]
async fn a_device_that_is_removed_loses_its_registration_and_the_others_keep_theirs() {
    let lab = quiet_lab(&[]).await;
    step(&lab, "alice/devices", "{id: tablet, password: other}").await;
    step(&lab, "alice/devices", &new_sim()).await;
    let (phone, tablet) = (Phone::alice(&lab), Phone::new(&lab, ALICE, "tablet", "other"));
    phone.register("").await;
    tablet.register("").await;
    assert_eq!(attach(&lab, NEW_IMSI, NEW_K).await, 200);
    assert_eq!(phone.register("Contact:\n").await.all("Contact").len(), 3);

    for device in ["tablet", NEW_ICCID] {
        let path = format!("/v1/subscribers/alice/devices/{device}");
        lab.ok("DELETE", &path, "").await;
        lab.call("DELETE", &path, "").await.assert_refused(404, "no device");
    }
    assert!(phone.register("Contact:\n").await.get("Contact").starts_with(&phone.contact()));
    assert_eq!(tablet.ask("REGISTER", "").await.status(), 403);
    assert!(!lab.revealed("alice").await.to_string().contains(NEW_IMSI));
    attempt(&lab, "bob/swap-sim", &new_sim()).await.assert_refused(409, "retired");
}

#[tokio::test]
async fn every_step_honours_if_match_and_a_dry_run_shows_what_it_would_do() {
    let lab = Lab::start().await;
    stock_new_sim(&lab).await;
    for (method, step, body) in [
        ("POST", "suspend", ""),
        ("POST", "resume", ""),
        ("POST", "renumber", "to: '15550199'"),
        ("POST", "swap-sim", "imsi: '001010000000002'"),
        ("POST", "plan", "service_profile: business"),
        ("POST", "devices", "{id: tablet, password: x}"),
        ("DELETE", "devices/tablet", ""),
    ] {
        let (before, bob) = (lab.exported().await, lab.get("/v1/subscribers/bob").await);
        let send = async |query: &str, tag: &str| {
            let path = format!("/v1/subscribers/bob/{step}{query}");
            lab.send(method, &path, &[("if-match", tag)], body).await
        };
        let tag = bob.header("etag");
        assert_eq!(send("", "\"999\"").await.status, 412, "{step}");
        assert_eq!(send("?dry_run=true", "\"999\"").await.status, 412, "{step}");
        send("?dryrun=true", tag).await.assert_refused(400, "dryrun");
        let dry = send("?dry_run=true", tag).await;
        assert_eq!(lab.exported().await, before, "{step}");

        let (real, stored) = (send("", tag).await, lab.get("/v1/subscribers/bob").await);
        assert_eq!((real.status, &real.json, &dry.json), (200, &stored.json, &stored.json));
        assert!(real.header("etag") == stored.header("etag") && real.header("etag") != tag);
    }
}

#[test]
fn each_step_and_a_batch_is_a_command() {
    let directory = tempfile::tempdir().unwrap();
    let node = Running::start(&mut serve(directory.path(), &["--apply", LAB]));
    let command = |line: &str| {
        let mut command = regent(directory.path(), &Vec::from_iter(line.split(' ')));
        command.env("REGENT_URL", node.url());
        command
    };
    let run = |line: &str| stdout(command(line).output().unwrap());
    let subscriber =
        |line: &str| run(&format!("subscriber {line} --json")).parse::<Value>().unwrap();
    let suspended = || each(&subscriber("list --status suspended"), "id");

    assert_eq!(subscriber("suspend +15550101 --dry-run")["status"], "suspended");
    assert_eq!(suspended(), json!([]));
    assert!(run("subscriber suspend tel:+15550101").contains("status: suspended"));
    assert_eq!(suspended(), json!(["bob"]));
    subscriber("resume bob");
    subscriber("renumber bob +15550199 --from 15550101");
    subscriber(&format!("swap-sim 15550199 --imsi {NEW_IMSI} --k {NEW_K} --opc {OPC}"));
    subscriber(&format!("plan {NEW_IMSI} business"));
    let old_sim = format!("add-device bob --imsi {OLD_IMSI} --k {K} --opc {OPC}");
    assert_fails(&mut command(&format!("subscriber {old_sim}")), "retired");
    subscriber(&format!("{old_sim} --reuse"));
    subscriber("add-device bob tablet --password hunter2");
    let bob = subscriber(&format!("remove-device bob {OLD_IMSI}"));
    let devices = json!([format!("{NEW_IMSI}@ims.example.org"), "tablet@ims.example.org"]);
    assert_eq!(each(&bob["private_identities"], "id"), devices);
    let tel = json!({"uri": "tel:+15550199", "service_profile": "business", "barred": false});
    assert_eq!(bob["public_identities"][2], tel);
    assert_fails(&mut command("subscriber suspend nobody"), "nobody");

    let batch = "operations: [{subscriber: alice, condition: {status: active}, suspend: {}}]";
    std::fs::write(directory.path().join("batch.yaml"), batch).unwrap();
    assert!(run("batch batch.yaml --dry-run").contains("+ status: \"suspended\""));
    assert_eq!(suspended(), json!([]));
    assert!(run("batch batch.yaml").contains("updated subscriber alice"));
    assert_eq!(suspended(), json!(["alice"]));
    assert_fails(&mut command("batch batch.yaml"), "operations[0].condition.status");
}

#[tokio::test]
async fn a_document_that_brings_a_retired_sim_back_is_warned_of() {
    let lab = Lab::start().await;
    let bob = lab.revealed("bob").await;
    step(
        &lab,
        "bob/swap-sim",
        &format!("{{imsi: '001010000000002', aka: {{k: {K}, opc: {OPC}}}}}"),
    )
    .await;
    let document = json!({"subscribers": [bob]}).to_string();
    let warning = "the SIM 001010000000001, which subscriber bob retired, is in use again";
    assert!(lab.ok("POST", "/v1/apply", &document).await.text.contains(warning));
    assert!(!lab.ok("POST", "/v1/apply", &document).await.text.contains(warning));
}
