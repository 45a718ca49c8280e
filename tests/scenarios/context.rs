//! `context` and `time` triggers, and what else a SCIM's servers and profile say of a call.

use jiff::{SignedDuration, Timestamp};
use regent::{Node, Settings};
use serde_json::{Value, json};

use crate::{
    steps::each,
    support::{
        brokered::Brokered,
        call::{Dialog, sdp},
        sh::repository,
        sip::Agent,
        *,
    },
};

const PLACE: &str = "/v1/identities/sip:alice@ims.example.org/context/place";
const ABROAD: &str = "{context: {name: place, value: '^abroad'}}";

/// The voicemail server is invited when this holds.
fn criteria(trigger: &str) -> String {
    format!("[{{priority: 1, servers: ['sip:127.0.0.1:5082'], trigger: {trigger}}}]")
}

/// The hour that begins in an hour. Tokyo is nine hours ahead all year.
fn next_hour() -> String {
    let now = Timestamp::now();
    let at = |hours: i64| now + SignedDuration::from_hours(hours + 9);
    let (day, from, to) = (at(1).strftime("%a").to_string().to_lowercase(), at(1), at(2));
    let [from, to] = [from, to].map(|time| time.strftime("%H:%M").to_string());
    format!("{{time: {{days: [{day}], from: '{from}', to: '{to}', zone: Asia/Tokyo}}}}")
}

async fn assert_call_reaches(brokered: &Brokered, receiver: &Agent) {
    brokered.invite("").await;
    receiver.respond(&receiver.expect("INVITE").await, 200, "").await;
    let caller = &brokered.lab.scscf;
    let dialog = Dialog::of_caller(caller, &caller.expect("200").await);
    dialog.send("ACK", "").await;
    receiver.expect("ACK").await;
    dialog.send("BYE", "").await;
    receiver.respond(&receiver.expect("BYE").await, 200, "").await;
    caller.expect("200").await;
}

async fn explain(lab: &Lab) -> Value {
    let question = json!({"identity": ALICE_TEL, "request": format!("INVITE {ALICE} SIP/2.0")});
    lab.ok("POST", "/v1/explain", &question.to_string()).await.json["scim_criteria"][0].clone()
}

#[tokio::test]
async fn a_call_goes_by_a_value_until_that_expires_or_is_removed() {
    let brokered = Brokered::new(&criteria(ABROAD)).await;
    let Brokered { lab, callee } = &brokered;
    assert_call_reaches(&brokered, callee).await;
    lab.ok("PUT", PLACE, "value: not abroad").await;
    assert_call_reaches(&brokered, callee).await;
    lab.ok("PUT", PLACE, "{value: abroad-fr, expires: 60}").await;
    lab.advance(59.0).await;
    assert_eq!(lab.get(PLACE).await.json, json!({"value": "abroad-fr", "expires": 1}));
    assert_call_reaches(&brokered, &lab.voicemail).await;
    lab.advance(1.0).await;
    assert_eq!(lab.get(PLACE).await.status, 404);
    assert_call_reaches(&brokered, callee).await;

    lab.ok("PUT", &PLACE.replace(ALICE, ALICE_TEL), "value: abroad").await;
    assert_call_reaches(&brokered, &lab.voicemail).await;
    lab.ok("DELETE", PLACE, "").await;
    assert_call_reaches(&brokered, callee).await;
}

#[tokio::test]
async fn a_value_outlasts_a_restart_and_a_provisioning_but_not_a_dry_run() {
    let mut lab = Lab::start().await;
    lab.ok("PUT", PLACE, "value: home").await;
    lab.ok("PUT", &format!("{PLACE}?dry_run=true"), "value: away").await;
    lab.ok("DELETE", &format!("{PLACE}?dry_run=true"), "").await;
    for (body, field) in [("{value: x, expires: 0}", "expires"), ("{value: x, ttl: 5}", "ttl")] {
        lab.call("PUT", PLACE, body).await.assert_refused(422, field);
    }
    lab.ok("POST", "/v1/subscribers/alice/plan", "service_profile: basic").await;
    lab.restart().await;
    assert_eq!(lab.get(PLACE).await.json, json!({"value": "home"}));
    assert_eq!(lab.get(&PLACE.replace(ALICE, BOB)).await.status, 404);
}

#[tokio::test]
async fn a_call_goes_by_the_time_in_the_triggers_zone() {
    let brokered = Brokered::new(&criteria(&next_hour())).await;
    let Brokered { lab, callee } = &brokered;
    for (hours, receiver) in [(0.5, callee), (1.0, &lab.voicemail), (1.0, callee), (23.0, callee)] {
        lab.advance(hours * 3600.0).await;
        assert_call_reaches(&brokered, receiver).await;
    }
}

#[tokio::test]
async fn a_value_that_is_set_while_it_rings_counts_on_busy() {
    let brokered =
        Brokered::new(&criteria(&format!("{{all: [{{call_state: busy}}, {ABROAD}]}}"))).await;
    let Brokered { lab, callee } = &brokered;
    brokered.invite("").await;
    let invite = callee.expect("INVITE").await;
    lab.ok("PUT", PLACE, "value: abroad").await;
    callee.respond(&invite, 486, "").await;
    lab.voicemail.expect("INVITE").await;
}

#[tokio::test]
async fn a_register_goes_by_context_and_time() {
    let lab = Lab::start().await;
    let trigger = format!("{{all: [{{method: REGISTER}}, {ABROAD}, {}]}}", next_hour());
    lab.set_scim_criteria(&criteria(&trigger)).await;
    lab.ok("PUT", PLACE, "{value: abroad, expires: 60}").await;
    for seconds in [5400.0, 1.0] {
        lab.register_quietly(ALICE, 600, "").await;
        lab.assert_servers_quiet().await;
        lab.advance(seconds).await;
    }
    lab.ok("PUT", PLACE, "value: abroad").await;
    lab.scscf.register(ALICE, 600, "", "").await;
    assert_eq!(lab.voicemail.accept().await.get("Expires"), "600");
}

#[tokio::test]
async fn explain_shows_the_value_and_the_time_that_it_saw() {
    let lab = Lab::start().await;
    let trigger = format!("{{all: [{{context: {{name: place}}}}, {ABROAD}, {}]}}", next_hour());
    lab.set_scim_criteria(&criteria(&trigger)).await;
    let verdicts = |found: &Value| each(&found["trigger"]["members"], "matched");
    assert_eq!(verdicts(&explain(&lab).await), json!([false, false, false]));
    lab.ok("PUT", PLACE, "value: home").await;
    lab.advance(5400.0).await;
    let found = explain(&lab).await;
    assert_eq!((verdicts(&found), &found["matched"]), (json!([true, false, true]), &json!(false)));
    let tests = &found["trigger"]["members"];
    assert_eq!(tests[1]["test"], r#"context "place" has "^abroad""#);
    assert_eq!(tests[1]["values"], json!(["home"]));
    assert!(tests[2]["test"].as_str().unwrap().ends_with("in Asia/Tokyo"), "{found}");
    assert!(tests[2]["values"][0].as_str().unwrap().contains(':'), "{found}");
    lab.ok("PUT", PLACE, "value: abroad").await;
    assert_eq!(explain(&lab).await["matched"], true);
}

#[tokio::test]
async fn a_trigger_that_cannot_be_evaluated_is_refused() {
    let lab = Lab::start().await;
    let path = "/v1/service-profiles/basic";
    for (trigger, cause) in [
        ("{time: {from: '09:00'}}", "zone"),
        ("{time: {zone: Mars/Olympus}}", "time zone"),
        ("{time: {from: '25:00', zone: UTC}}", "time of day"),
        ("{time: {days: [], zone: UTC}}", "empty"),
        ("{context: {name: place, value: '('}}", "value"),
    ] {
        let profile = format!("scim: {{filter_criteria: {}}}", criteria(trigger));
        lab.call("PUT", path, &profile).await.assert_refused(422, cause);
    }
    for trigger in [ABROAD, &next_hour()] {
        let profile =
            format!("filter_criteria: [{{priority: 1, server: 'sip:a', trigger: {trigger}}}]");
        lab.call("PUT", path, &profile).await.assert_refused(422, "under scim");
    }
}

#[tokio::test]
async fn the_profile_has_extended_criteria_apart_and_always_an_rna_timer() {
    let lab = Lab::start().await;
    let night = "{time: {days: [sun], from: '22:00', to: '6:00', zone: Europe/Paris}}";
    let plain = "{priority: 2, servers: ['sip:plain'], trigger: {method: INVITE}}";
    let list =
        criteria(&format!("{{all: [{ABROAD}, {night}]}}")).replacen('[', &format!("[{plain}, "), 1);
    lab.ok("PUT", "/v1/service-profiles/basic", &format!("scim: {{filter_criteria: {list}}}"))
        .await;
    let mut tas = lab.scim("tas").await;
    let profile = tas.pull(BOB, &repository("scim-profile")).await.unwrap();
    let (known, extension) = profile.split_once("<RnaTimer>200</RnaTimer>").unwrap();
    assert_eq!(texts(known, "Priority"), ["2"]);
    let [extended] = texts(extension, "ExtendedFilterCriteria")[..] else { panic!("{profile}") };
    assert_eq!(
        ["Priority", "Name", "Content", "Day", "From", "To", "Zone"]
            .map(|name| texts(extended, name).concat()),
        ["1", "place", "^abroad", "7", "22:00", "06:00", "Europe/Paris"]
    );

    let profile = tas.pull(ALICE, &repository("scim-profile")).await.unwrap();
    assert_eq!(texts(&profile, "RnaTimer"), ["120"]);
    assert!(!profile.contains("ExtendedFilterCriteria"));
}

#[tokio::test]
async fn a_visitors_broker_applies_the_extended_criteria_that_it_pulls() {
    let hss = Lab::start().await;
    let later = next_hour();
    hss.set_scim_criteria(&format!(
        "[{{priority: 1, servers: ['sip:127.0.0.1:5081'], trigger: {{any: [{ABROAD}, {later}]}}}},
          {{priority: 2, servers: ['sip:127.0.0.1:5082'], trigger: {{not: {later}}}}}]"
    ))
    .await;
    let directory = tempfile::tempdir().unwrap();
    let mut flags = hss.flags_for_another_node(directory.path()).await;
    let (address, peers) =
        (hss.node().address("diameter").unwrap(), directory.path().join("peers"));
    let home = format!("diameter_host: hss.ims.example.org, diameter_uri: 'aaa://{address}'");
    let all = format!(
        "peers: [{{id: scscf, role: cscf}}, {{id: home, role: hss, {home}, connect: true}}]"
    );
    std::fs::write(&peers, all).unwrap();
    flags.extend(["--origin-host=tas.ims.example.org", "--broker-hss=home"].map(String::from));
    flags.push(format!("--apply={}", peers.display()));
    let visited = Node::start(Settings::from_flags(flags).unwrap()).await.unwrap();
    let scscf = Agent::new(visited.address("broker").unwrap());
    scscf.register(ALICE, 600, "", "").await;
    assert_eq!(hss.voicemail.accept().await.get("Expires"), "600");
    hss.tas.assert_nothing_new().await;
}

#[tokio::test]
async fn a_server_is_told_in_its_route_why_it_is_invited() {
    let states = "{any: [{call_state: busy}, {call_state: no_answer}, {call_state: hang_up}]}";
    let brokered = Brokered::new(&criteria(states)).await;
    let Brokered { lab, callee } = &brokered;
    let assert_invited = async |parameter: &str| {
        let invite = lab.voicemail.expect("INVITE").await;
        let route = invite.list("Route")[0];
        let found = route.split([';', '>']).find(|part| part.starts_with("call-state="));
        assert!(route.contains(&lab.voicemail.uri()), "{route}");
        assert_eq!(found.unwrap_or_default(), parameter);
        lab.voicemail.respond(&invite, 603, "").await;
        lab.voicemail.expect("ACK").await;
        settle().await;
        lab.scscf.drain_new();
    };
    brokered.invite("").await;
    callee.respond(&callee.expect("INVITE").await, 486, "").await;
    callee.expect("ACK").await;
    assert_invited("call-state=busy").await;

    brokered.invite("").await;
    let invite = callee.expect("INVITE").await;
    callee.respond(&invite, 180, "").await;
    lab.advance(12.1).await;
    callee.give_up(&invite).await;
    assert_invited("call-state=no_answer").await;

    brokered.connect("").await[1].send("BYE", "").await;
    lab.scscf.respond(&lab.scscf.expect("INVITE").await, 200, &sdp("caller", 1000)).await;
    assert_invited("call-state=hang_up").await;

    lab.set_scim_criteria(&criteria("{method: INVITE}")).await;
    brokered.invite("").await;
    assert_invited("").await;
}
