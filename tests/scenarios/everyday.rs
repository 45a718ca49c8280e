//! The commands that talk to a running node.

use std::{
    io::{BufRead, BufReader, Write},
    process::{Command, Stdio},
};

use serde_json::{Value, json};
use tempfile::TempDir;

use crate::support::{
    ALICE,
    binary::*,
    certificates,
    phone::Phone,
    sim::{K, OP, OPC},
};

struct Shell {
    node: Running,
    directory: TempDir,
}

impl Shell {
    fn start(flags: &[&str]) -> Self {
        let directory = tempfile::tempdir().unwrap();
        certificates(directory.path(), "ca.crt", &["hss"]);
        Self { node: Running::start(&mut serve(directory.path(), flags)), directory }
    }

    /// Words are parted by spaces, and `_` within a word that starts with `'` is a space.
    fn command(&self, line: &str) -> Command {
        let words = line.split(' ').map(|word| {
            word.strip_prefix('\'').map_or(word.into(), |quoted| quoted.replace('_', " "))
        });
        let mut command = regent(self.directory.path(), &[]);
        command.args(words).env("REGENT_URL", self.node.url());
        command
    }

    fn run(&self, line: &str) -> String {
        self.piped(line, "")
    }

    fn piped(&self, line: &str, input: &str) -> String {
        let mut child = self
            .command(line)
            .stdin(Stdio::piped())
            .stdout(Stdio::piped())
            .stderr(Stdio::piped())
            .spawn()
            .unwrap();
        child.stdin.take().unwrap().write_all(input.as_bytes()).unwrap();
        stdout(child.wait_with_output().unwrap())
    }

    fn json(&self, line: &str) -> Value {
        self.run(&format!("{line} --json")).parse().unwrap()
    }
}

#[test]
fn subscribers_are_added_listed_changed_and_removed() {
    let shell = Shell::start(&["--apply", LAB]);
    shell.piped(&format!("subscriber add zoe --imsi 001010000000077 --msisdn '+49_30 --k - --op {OP} --profile basic"), K);
    shell.run("subscriber add desk --password =hunter2");
    assert_fails(&mut shell.command("subscriber add --imsi 001010000000077"), "exists");
    assert_fails(
        &mut shell.command("subscriber add x --msisdn 4930 --password p"),
        "belongs to subscriber zoe",
    );
    assert_fails(
        &mut shell.command("subscriber add x --imsi 001010000000078 --k hunter2"),
        "k: it has characters",
    );
    let table = shell.run("subscriber list");
    let last: Vec<_> = table.lines().last().unwrap().split_whitespace().collect();
    assert_eq!(
        (table.lines().count(), last),
        (5, vec!["zoe", "4930", "001010000000077", "sip:+4930@ims.example.org", "basic", "active"])
    );
    assert_eq!(shell.json("subscriber list 1555").as_array().unwrap().len(), 2);
    assert_eq!(shell.json("subscriber list --limit 3").as_array().unwrap().len(), 3);
    for name in ["zoe", "+49-30", "001010000000077", "tel:+4930", "001010000000077@ims.example.org"]
    {
        assert_eq!(shell.json(&format!("subscriber show {name}"))["id"], "zoe");
    }

    shell.run("subscriber change 4930 --msisdn 4940 --profile business --identity sip:zoe@x --password new --sqn 64");
    shell.run("subscriber change zoe --remove-identity sip:+4940@ims.example.org");
    let all: Value = shell.run("export --format json --secrets").parse().unwrap();
    let (desk, zoe) = (&all["subscribers"][2], &all["subscribers"][3]);
    assert_eq!(
        desk["private_identities"],
        json!([{"id": "desk@ims.example.org", "password": "=hunter2"}])
    );
    assert_eq!(
        zoe["private_identities"][0]["aka"],
        json!({"k": K, "opc": OPC, "amf": "8000", "sqn": 64})
    );
    let shown = |uri| json!({"uri": uri, "service_profile": "business", "barred": false});
    assert_eq!(
        zoe["public_identities"].as_array().unwrap()[1..],
        [shown("tel:+4940"), shown("sip:zoe@x")]
    );

    let rekeyed = shell.json(&format!("subscriber change zoe --k {OPC} --opc {K}"));
    assert_eq!(rekeyed["private_identities"][0]["aka"]["sqn"], 0);
    let swapped =
        shell.run(&format!("subscriber change zoe --imsi 001010000000099 --k {OP} --opc {K}"));
    assert_eq!(
        (swapped.matches("0099").count(), swapped.matches("0077").count()),
        (3, 0),
        "{swapped}"
    );
    assert_fails(&mut shell.command("subscriber remove 494"), "no subscriber is known as");
    assert_eq!(shell.run("subscriber remove 4940"), "deleted subscriber zoe\n");
    assert_fails(&mut shell.command("subscriber show zoe"), "no subscriber is known as");
}

#[tokio::test]
async fn a_registration_is_shown_and_ended() {
    let shell = Shell::start(&["--apply", LAB, "--registrar=127.0.0.1:0", "--admin-token=t"]);
    let client = reqwest::Client::builder().no_proxy().tls_certs_only([]).build().unwrap();
    let request = client
        .post(format!("{}/v1/identities/tel:+15550101/bindings", shell.node.url()))
        .bearer_auth("t");
    assert_eq!(
        request
            .body("{contact: 'sip:desk@127.0.0.1:9', expires: 600}")
            .send()
            .await
            .unwrap()
            .status(),
        201
    );
    let status = shell.run("status bob --token t");
    assert!(
        status.contains(" registered\n") && status.contains("\nsip:desk@127.0.0.1:9 "),
        "{status}"
    );
    shell.run("deregister 15550101 --event rejected --token t");
    assert_eq!(shell.json("status tel:+15550101 --token t")["state"], "not_registered");
}

#[tokio::test]
async fn an_emergency_binding_is_shown_and_outlasts_a_deregistration() {
    let shell = Shell::start(&["--apply", LAB, "--registrar=127.0.0.1:0"]);
    let registrar = shell.node.address("registrar").parse().unwrap();
    let phone = Phone::at(registrar, ALICE, "alice", "secret");
    phone.register("Contact: <sip:alice@127.0.0.1:9;sos>\n").await;
    let ended = shell.run("deregister alice");
    assert!(ended.contains("emergency binding sip:alice@127.0.0.1:9;sos stays until 2"), "{ended}");
    let status = shell.run("status alice");
    let (_, section) = status.split_once("\nemergency bindings\n").unwrap();
    assert!(section.contains("\nsip:alice@127.0.0.1:9;sos "), "{status}");
}

#[test]
fn import_explain_diff_backup_and_restore() {
    let shell = Shell::start(&["--apply", LAB]);
    std::fs::write(
        shell.directory.path().join("sims.csv"),
        "Card,batch\n001010000000077,1\n17,2\n",
    )
    .unwrap();
    assert_fails(
        &mut shell.command("import sims.csv --map imsi=Card"),
        "sims.csv: row 3, column Card:",
    );
    let summary = shell.run("import sims.csv --map imsi=Card --skip-invalid");
    assert!(
        summary.contains("unused columns: batch\n")
            && summary.ends_with("1 created, 0 updated, 0 unchanged, 1 invalid\n"),
        "{summary}"
    );

    let explained =
        shell.piped("explain alice", "INVITE sip:b@x SIP/2.0\nRoute: <sip:s;service=no_orig>");
    assert!(explained.contains("iFC 20, sip:orig@127.0.0.1:5081: does not match\n"), "{explained}");
    assert!(
        explained
            .contains(r#"yes header "Route" has "service=no_orig"   ["<sip:s;service=no_orig>"]"#),
        "{explained}"
    );
    assert_eq!(shell.json("explain alice 'INVITE_sip:b@x")["criteria"][1]["matched"], true);

    let edited = shell.run("export").replace("rna_timer: 120", "rna_timer: 90");
    let difference = shell.piped("apply - --dry-run --prune", &edited);
    assert!(
        difference.starts_with(
            "updated service_profile business\n  - scim.rna_timer: 120\n  + scim.rna_timer: 90\n"
        ),
        "{difference}"
    );

    shell.run("backup all.backup");
    let other = Shell::start(&[]);
    let here = shell.directory.path().display();
    let restored = other
        .run(&format!("restore {here}/all.backup --secret-key-file {here}/regent-data/secret-key"));
    assert_eq!(
        (&*restored, other.run("export --secrets")),
        ("restored 3 subscribers\n", shell.run("export --secrets"))
    );
}

#[test]
fn tokens_work_over_https() {
    let shell = Shell::start(&[
        "--https=127.0.0.1:0",
        "--tls-cert=hss.crt",
        "--tls-key=hss.key",
        "--apply",
        LAB,
    ]);
    let _silent = std::net::TcpStream::connect(shell.node.address("https")).unwrap();
    let token = shell.run("token create grafana --read-only");
    let secure = format!("--url https://{} --token {}", shell.node.address("https"), token.trim());
    assert_eq!(shell.json(&format!("subscriber show bob {secure} --ca-file ca.crt"))["id"], "bob");
    assert_fails(
        &mut shell.command(&format!("subscriber remove bob {secure} --ca-file ca.crt")),
        "read-only",
    );
    certificates(shell.directory.path(), "other.crt", &[]);
    assert_fails(
        &mut shell.command(&format!("subscriber list {secure} --ca-file other.crt")),
        "certificate",
    );
    assert!(shell.run("token list").contains("grafana  read_only"));
    shell.run("token revoke grafana");
    assert_fails(
        &mut shell.command(&format!("subscriber list {secure} --ca-file ca.crt")),
        "valid token",
    );
    assert!(shell.run("completions bash").contains("--skip-invalid"));
}

#[test]
fn trace_turns_tracing_on_and_draws_a_ladder_until_it_is_interrupted() {
    let shell = Shell::start(&["--apply", LAB]);
    let mut trace = shell
        .command("trace alice --pcapng alice.pcapng")
        .stdout(Stdio::piped())
        .stderr(Stdio::piped())
        .spawn()
        .unwrap();
    let first = BufReader::new(trace.stderr.take().unwrap()).lines().next().unwrap().unwrap();
    assert!(first.starts_with("Tracing alice"), "{first}");
    shell.run("deregister alice");
    let live: Vec<_> = BufReader::new(trace.stdout.as_mut().unwrap())
        .lines()
        .take(2)
        .map(Result::unwrap)
        .collect();
    assert_eq!(live[0].split_whitespace().collect::<Vec<_>>(), ["token", "admin", "Regent"]);
    assert!(
        live[1].ends_with(
            " |--------------->|  DELETE /v1/identities/sip:alice@ims.example.org/registration"
        ),
        "{live:?}"
    );
    assert!(
        Command::new("kill").args(["-INT", &trace.id().to_string()]).status().unwrap().success()
    );
    assert!(
        trace.wait().unwrap().success() && shell.directory.path().join("alice.pcapng").is_file()
    );
    shell.run("deregister alice");
    let recorded = shell.run("trace alice --once --json");
    assert_eq!(
        recorded
            .lines()
            .filter(|line| line.parse::<Value>().unwrap()["protocol"] == "rest")
            .count(),
        2
    );
}
