//! Metrics, the overview, and log lines.

use std::io::{BufRead, BufReader};

use regent::diameter::dictionary::USER_DATA_COMMAND;
use serde_json::{Value, json};

use crate::support::{
    binary::{LAB, Running, serve},
    sh::{Scim, reference},
    sip::Agent,
    *,
};

#[tokio::test]
async fn metrics_count_what_happened_and_name_no_user() {
    let lab = Lab::start().await;
    let mut scim = lab.scim("tas").await;
    for user in [ALICE, ALICE, "sip:nobody@x"] {
        scim.code(USER_DATA_COMMAND, user, &[reference(11)]).await;
    }
    lab.scscf.send(lab.scscf.compose("FROB", "sip:x", ALICE, "", "")).await;
    assert_eq!(lab.scscf.status().await, 405);
    lab.scscf.register(ALICE, 600, "", "").await;
    lab.voicemail.accept().await;
    lab.tas.answer(&lab.tas.next().await, 503).await;
    assert_eq!(lab.scscf.status().await, 503);
    lab.voicemail.accept().await;
    lab.identity(ALICE).await;
    lab.get("/nowhere/alice").await;
    settle().await;

    let text = lab.send("GET", "/metrics", &[("authorization", "none")], "").await.text;
    for line in [
        r#"requests_total{protocol="diameter",command="UDR",result="2001"} 2"#,
        r#"requests_total{protocol="diameter",command="UDR",result="3gpp_5001"} 1"#,
        r#"requests_total{protocol="sip",command="other",result="405"} 1"#,
        r#"requests_total{protocol="sip",command="REGISTER",result="503"} 1"#,
        r#"requests_total{protocol="rest",command="GET /v1/identities/{uri}",result="200"} 1"#,
        r#"requests_total{protocol="rest",command="other",result="404"} 1"#,
        r#"request_duration_seconds_count{protocol="diameter",command="UDR"} 3"#,
        r#"sent_requests_total{protocol="sip",command="REGISTER",result="200"} 2"#,
        r#"fan_out_total{server="tas",outcome="refused"} 1"#,
        r#"rollbacks_total{server="tas"} 1"#,
        // The silent partner has its REGISTER under way, and the deregistration behind it.
        r#"queue_depth{queue="deliveries"} 2"#,
        r#"queue_depth{queue="broker"} 0"#,
        "diameter_connections 1",
    ] {
        assert!(text.contains(&format!("\nregent_{line}\n")), "{line} in {text}");
    }
    for name in ["cache_hits_total", "commit_duration_seconds_count", "changes_total"] {
        let value =
            text.lines().find_map(|line| line.strip_prefix(&format!("regent_{name} "))).unwrap();
        assert!(value.parse::<u64>().unwrap() > 0, "{name}");
    }
    assert!(!text.contains("alice") && !text.contains("nobody"), "{text}");

    let overview = lab.get("/v1/overview").await.json;
    let tas = &overview["peers"][2];
    assert_eq!(
        [&tas["id"], &tas["usable_connections"], &tas["last_register"]],
        [&json!("tas"), &json!(1), &json!("refused")]
    );
    assert_eq!(
        (&overview["counts"]["subscribers"], &overview["requests"]["diameter"]),
        (&json!(2), &json!({"all": 3, "refused": 1}))
    );
    let waiting = &overview["deliveries"][0];
    assert_eq!(
        [&waiting["kind"], &waiting["to"], &waiting["count"]],
        [&json!("REGISTER"), &json!(lab.partner.uri()), &json!(2)]
    );
}

#[tokio::test]
async fn a_log_line_has_the_identity_and_the_call_id_or_session_id() {
    let directory = tempfile::tempdir().unwrap();
    let flags =
        ["--apply", LAB, "--log-format=json", "--diameter=127.0.0.1:0", "--broker=127.0.0.1:0"];
    let mut node = Running::start(&mut serve(directory.path(), &flags));
    let mut scim = Scim::connect(node.address("diameter").parse().unwrap(), "tas").await;
    let answer = scim.ask(USER_DATA_COMMAND, "sip:nobody@x\n{forged}", &[reference(11)]).await;
    let scscf = Agent::new(node.address("broker").parse().unwrap());
    scscf.register("sip:nobody@x", 600, "", "").await;
    let refusal = scscf.next().await;

    let log = BufReader::new(node.child.stderr.take().unwrap())
        .lines()
        .map(|line| line.unwrap().parse::<Value>().unwrap());
    let refusals: Vec<_> =
        log.filter(|line| line["message"].as_str().unwrap().contains("refused")).take(2).collect();
    let session = cx::text(&answer, regent::diameter::dictionary::SESSION_ID);
    assert_eq!(
        refusals[0]["span"],
        json!({"name": "user", "identity": "sip:nobody@x\n{forged}", "session_id": session})
    );
    assert_eq!(
        refusals[1]["span"],
        json!({"name": "user", "identity": "sip:nobody@x", "call_id": refusal.get("Call-ID")})
    );
    assert_eq!(refusals[1]["reason"], "no subscriber has sip:nobody@x");
}
