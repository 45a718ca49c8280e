//! What a release has stored opens, whole, in every later one. `tests/fixtures` has a database of
//! each kind from each format version.

use std::{path::Path, process::Command};

use sqlx::{AssertSqlSafe, Connection};

use crate::support::{
    call::Dialog,
    cx::{AS_BOB, Cscf},
    phone::Phone,
    sh::{item, reference, repository},
    sim::K,
    *,
};

const FOLDER: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/fixtures");
const KEY: &str = "--secret-key=0101010101010101010101010101010101010101010101010101010101010101";
/// So that nothing in a fixture has run out when it is opened.
const FIFTY_YEARS: f64 = 50.0 * 365.0 * 86_400.0;

async fn populate(lab: &Lab) {
    lab.advance(FIFTY_YEARS).await;
    let mut scim = lab.scim("tas").await;
    scim.update(ALICE, &item("x", 0, Some("<a/>"))).await;
    scim.subscribe(ALICE, &[reference(11)]).await;
    scim.0.disconnect().await.unwrap();
    lab.register_alice("", "").await;
    lab.ok("PUT", &format!("/v1/identities/{ALICE}/calendar"), "state: busy_unavailable").await;
    lab.ok("POST", "/v1/tokens", "{name: ci, access: read_only}").await;
    lab.scscf.begin("INVITE", ALICE, "P-Charging-Vector: icid-value=kept\n", "").await;
    lab.voicemail.respond(&lab.voicemail.expect("INVITE").await, 200, "").await;
    Dialog::of_caller(&lab.scscf, &lab.scscf.expect("200").await).send("BYE", "").await;
    lab.voicemail.respond(&lab.voicemail.expect("BYE").await, 200, "").await;
    lab.call_record().await;

    let mut cscf = Cscf::connect(lab, "scscf").await;
    assert_eq!(cscf.next_sqn(AS_BOB).await, 32);
    cscf.assign(AS_BOB, 1).await;
    cscf.client.disconnect().await.unwrap();
    lab.apply(
        "subscribers: [{id: dave, private_identities: [{id: dave, password: secret}], \
         public_identities: [{uri: 'sip:dave@ims.example.org', service_profile: basic}]}]",
    )
    .await;
    let phone = Phone::new(lab, "sip:dave@ims.example.org", "dave", "secret");
    phone.register("").await;
    assert_eq!(phone.ask("SUBSCRIBE", "Event: reg\n").await.status(), 200);
}

async fn verify(lab: &mut Lab) {
    // What is owed over SIP stays owed, and goes to no port that someone else may have by now.
    lab.flags.retain(|flag| !flag.starts_with("--registrar"));
    lab.flags.push("--registrar=off".into());
    lab.resume().await.unwrap();
    let alice = lab.identity(ALICE).await;
    assert_eq!([&alice["state"], &alice["calendar"]], ["registered", "busy_unavailable"]);
    assert_eq!([0, 1, 2].map(|leg| &alice["legs"][leg]["state"]), ["accepted"; 3]);
    let dave = lab.identity("sip:dave@ims.example.org").await;
    assert_eq!(dave["bindings"][0]["private_identity"], "dave");
    assert_eq!(dave["watchers"][0]["uri"], "sip:dave@ims.example.org");
    assert_eq!(lab.identity(BOB).await["source"], "cx");
    let backup = lab.get("/v1/backup").await.text;
    assert!(backup.contains(r#""message":{"notify""#), "{backup}");

    assert_eq!(lab.revealed("alice").await["private_identities"][0]["password"], "secret");
    assert_eq!(lab.revealed("bob").await["private_identities"][0]["aka"]["k"], K);
    assert_eq!(Cscf::connect(lab, "scscf").await.next_sqn(AS_BOB).await, 64);
    assert!(lab.get("/v1/tokens").await.text.contains("read_only"));
    assert_eq!(lab.get("/v1/call-records?icid=kept").await.json["items"][0]["status"], 200);
    let mut scim = lab.scim("tas").await;
    assert_eq!(texts(&scim.notified().await, "IMSUserState"), ["1"]);
    assert!(scim.pull(ALICE, &repository("x")).await.unwrap().contains("<a/>"));
    assert!(
        scim.pull(ALICE, &repository("scim-profile")).await.unwrap().contains("<RnaTimer>120<")
    );
}

/// With `REGENT_NEW_FIXTURE=NAME` it also keeps what it has stored.
#[tokio::test]
async fn what_this_version_stores_is_there_after_a_restart() {
    let mut lab = Lab::with_flags(&[KEY]).await;
    populate(&lab).await;
    lab.stop().await;
    if let Ok(name) = std::env::var("REGENT_NEW_FIXTURE") {
        if lab.database.starts_with("sqlite:") {
            lab.sql(&format!("VACUUM INTO '{FOLDER}/{name}.sqlite'")).await.unwrap();
        } else {
            let file = format!("--file={FOLDER}/{name}.sql");
            let options = ["--inserts", "--no-owner", &file, &lab.database];
            assert!(Command::new("pg_dump").args(options).status().unwrap().success());
        }
    }
    verify(&mut lab).await;
}

async fn put_in_place(fixture: &Path, database: &str) {
    if let Some(path) = database.strip_prefix("sqlite:") {
        for suffix in ["-wal", "-shm"] {
            std::fs::remove_file(format!("{path}{suffix}")).ok();
        }
        std::fs::copy(fixture, path).unwrap();
        return;
    }
    let dump = std::fs::read_to_string(fixture).unwrap();
    let statements: Vec<_> = dump.lines().filter(|line| !line.starts_with('\\')).collect();
    let script =
        format!("DROP SCHEMA public CASCADE; CREATE SCHEMA public;\n{}", statements.join("\n"));
    let mut connection = sqlx::PgConnection::connect(database).await.unwrap();
    sqlx::raw_sql(AssertSqlSafe(script)).execute(&mut connection).await.unwrap();
}

#[tokio::test]
async fn every_kept_database_opens_whole() {
    let mut lab = Lab::with_flags(&[KEY]).await;
    let kind = if lab.database.starts_with("sqlite:") { "sqlite" } else { "sql" };
    let all = std::fs::read_dir(FOLDER).unwrap().map(|file| file.unwrap().path());
    let fixtures: Vec<_> =
        all.filter(|path| path.extension().is_some_and(|extension| extension == kind)).collect();
    assert!(!fixtures.is_empty());
    for fixture in fixtures {
        lab.stop().await;
        put_in_place(&fixture, &lab.database).await;
        verify(&mut lab).await;
    }
}
