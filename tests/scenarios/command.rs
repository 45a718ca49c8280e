//! The `regent` binary.

use std::{
    io::{BufRead, BufReader},
    net::{TcpListener, UdpSocket},
    path::Path,
    process::{Command, Stdio},
};

use crate::support::binary::*;

#[test]
fn the_demo_shows_the_main_job_and_leaves_nothing_behind() {
    let directory = tempfile::tempdir().unwrap();
    let ladder = stdout(
        regent(directory.path(), &["demo"]).env("TMPDIR", directory.path()).output().unwrap(),
    );
    for text in [
        "UDA 2001",
        "service-info gold",
        "NOTIFY",
        "PNR sequence 1",
        "rolled back",
        "CANCEL",
        "Voicemail has the call",
        "Every step passed.",
    ] {
        assert!(ladder.contains(text), "{text} in {ladder}");
    }
    assert_eq!(directory.path().read_dir().unwrap().count(), 0);
}

#[test]
fn the_committed_descriptions_are_current() {
    let root = Path::new(env!("CARGO_MANIFEST_DIR"));
    for (name, file) in
        [("openapi", "openapi.yaml"), ("provisioning", "schemas/provisioning.schema.json")]
    {
        let generated = stdout(regent(root, &["schema", name]).output().unwrap());
        let committed = std::fs::read_to_string(root.join(file)).unwrap().replace("\r\n", "\n");
        assert!(generated == committed, "{file} is stale: cargo run -- schema {name} > {file}");
    }
}

#[test]
fn what_was_acknowledged_survives_a_kill() {
    let directory = tempfile::tempdir().unwrap();
    let apply = |node: &Running| {
        regent(directory.path(), &["apply", LAB, "--url", &node.url()]).output().unwrap()
    };
    for expected in ["9 created, 0 updated, 0 unchanged\n", "0 created, 0 updated, 9 unchanged\n"] {
        let node = Running::start(&mut serve(directory.path(), &[]));
        assert!(stdout(apply(&node)).ends_with(expected));
        assert_fails(&mut serve(directory.path(), &[]), "another process is using it");
        assert_fails(
            regent(directory.path(), &["apply", LAB, "--url", &node.url()])
                .env("REGENT_ADMIN_TOKEN", "no"),
            "token",
        );
    }
}

#[cfg(unix)]
#[test]
fn the_files_of_a_node_are_private_and_sigterm_ends_it_cleanly() {
    use std::os::unix::fs::PermissionsExt;

    let directory = tempfile::tempdir().unwrap();
    let mut node = Running::start(&mut serve(directory.path(), &["--apply", LAB]));
    let files: Vec<_> =
        directory.path().join("regent-data").read_dir().unwrap().map(Result::unwrap).collect();
    assert!(files.len() >= 3);
    for file in files {
        assert_eq!(file.metadata().unwrap().permissions().mode() & 0o777, 0o600, "{file:?}");
    }
    assert!(
        Command::new("sh")
            .args(["-c", &format!("kill {}", node.child.id())])
            .status()
            .unwrap()
            .success()
    );
    assert!(node.child.wait().unwrap().success());
}

#[test]
fn a_flag_wins_over_a_variable_and_that_over_the_file() {
    let directory = tempfile::tempdir().unwrap();
    std::fs::write(
        directory.path().join("r.toml"),
        "\u{feff}data-dir = 'file'\r\nmin_expires = 5\r\n",
    )
    .unwrap();
    for (flags, variable, winner) in [
        (&["--data-dir=flag"][..], "variable", "flag"),
        (&[], "variable", "variable"),
        (&[], "", "file"),
    ] {
        assert!(!directory.path().join(winner).exists());
        let mut command = serve(directory.path(), flags);
        let _node =
            Running::start(command.env("REGENT_CONFIG", "r.toml").env("REGENT_DATA_DIR", variable));
        assert!(directory.path().join(winner).join("admin-token").exists(), "{winner}");
    }
}

#[test]
fn a_start_that_cannot_succeed_gives_one_line() {
    let directory = tempfile::tempdir().unwrap();
    let (tcp, udp) =
        (TcpListener::bind("127.0.0.1:0").unwrap(), UdpSocket::bind("127.0.0.1:0").unwrap());
    let (busy_tcp, busy_udp) =
        (tcp.local_addr().unwrap().to_string(), udp.local_addr().unwrap().to_string());
    // Bound without listening, so the port is ours and refuses connections.
    let closed = tokio::net::TcpSocket::new_v4().unwrap();
    closed.bind(([127, 0, 0, 1], 0).into()).unwrap();
    let database = format!("postgres://regent:hunter2@{}/regent", closed.local_addr().unwrap());
    for (name, text) in [
        ("unknown.toml", "htpp = 'off'"),
        ("broken.toml", "\nadmin_token = hunter2"),
        ("wrong.toml", "http = 'everywhere'"),
        ("bad.yaml", "peers:\n  - id: a\n    role: king"),
    ] {
        std::fs::write(directory.path().join(name), text).unwrap();
    }
    for (flag, value, text) in [
        ("--http", &*busy_tcp, &*format!("cannot listen on {busy_tcp} (--http)")),
        ("--diameter", &busy_tcp, "(--diameter)"),
        ("--broker", &busy_udp, "(--broker)"),
        ("--database", &database, "cannot open the database postgres://127.0.0.1:"),
        ("--database", "mysql://regent:hunter2@h", "postgres://"),
        ("--database", &format!("{database}?sslpassword=hunter2"), "cannot open the database"),
        ("--database", "sqlite::memory:", "the path of a file"),
        ("--secret-key", "hunter2", "64 hexadecimal digits"),
        ("--apply", "missing.yaml", "cannot read missing.yaml"),
        ("--apply", "bad.yaml", "bad.yaml: peers[0].role"),
        ("--config", "unknown.toml", "\"htpp\" is no setting"),
        ("--config", "broken.toml", "broken.toml: line 2"),
        ("--config", "wrong.toml", "wrong.toml: http"),
    ] {
        assert_fails(&mut serve(directory.path(), &[flag, value]), text);
    }
}

#[test]
fn the_sh_client_pulls_updates_watches_and_explains() {
    let directory = tempfile::tempdir().unwrap();
    let node = Running::start(&mut serve(
        directory.path(),
        &["--apply", LAB, "--diameter", "127.0.0.1:0"],
    ));
    let sh = |peer: &str, arguments: &str| {
        let mut command = regent(directory.path(), &["sh"]);
        command.args(arguments.split(' ')).args([
            "--hss",
            node.address("diameter"),
            "--as",
            &format!("{peer}.ims.example.org"),
        ]);
        command
    };
    let pulled = stdout(sh("tas", "pull +15550100 IMSPublicIdentity msisdn").output().unwrap());
    assert!(pulled.contains("\n    <IMSPublicIdentity>tel:+15550100</IMSPublicIdentity>\n    <MSISDN>15550100</MSISDN>\n"), "{pulled}");
    for _ in 0..2 {
        assert_eq!(
            stdout(sh("tas", "update tel:+15550100 -s a --data <a>1&amp;2</a>").output().unwrap()),
            "Updated repository_data.\n"
        );
    }
    let pulled = stdout(sh("voicemail", "pull tel:+15550100 -s a").output().unwrap());
    assert!(pulled.contains("<SequenceNumber>1<") && pulled.contains("<a>1&amp;2</a>"), "{pulled}");
    assert_fails(
        &mut sh("voicemail", "pull tel:+15550100 imsi"),
        "5102 USER_DATA_CANNOT_BE_READ: this server has no permission",
    );
    assert_fails(
        &mut sh("tas", "pull tel:+15550100 initial_filter_criteria"),
        "It concerns Server-Name.",
    );
    assert_fails(&mut sh("stranger", "pull tel:+15550100 imsi"), "3010 UNKNOWN_PEER");

    let mut watch = sh("tas", "watch tel:+15550100 -s scim-profile --count 1");
    let mut watcher = watch.stdout(Stdio::piped()).stderr(Stdio::piped()).spawn().unwrap();
    assert!(
        BufReader::new(watcher.stderr.as_mut().unwrap())
            .lines()
            .next()
            .unwrap()
            .unwrap()
            .starts_with("Subscribed")
    );
    std::fs::write(
        directory.path().join("edit.yaml"),
        "service_profiles: [{id: business, scim: {rna_timer: 7}}]",
    )
    .unwrap();
    stdout(
        regent(directory.path(), &["apply", "edit.yaml", "--url", &node.url()]).output().unwrap(),
    );
    assert_eq!(
        crate::support::texts(&stdout(watcher.wait_with_output().unwrap()), "RnaTimer"),
        ["120", "7"]
    );
}

#[test]
fn the_sip_client_registers_and_watches_over_udp_and_tls() {
    let directory = tempfile::tempdir().unwrap();
    crate::support::certificates(directory.path(), "ca", &["hss"]);
    let quiet = std::fs::read_to_string(LAB)
        .unwrap()
        .replace("service_profile: business", "service_profile: basic");
    std::fs::write(directory.path().join("quiet.yaml"), quiet.replace("role: cscf", "role: relay"))
        .unwrap();
    let flags = "--apply quiet.yaml --registrar 127.0.0.1:0 --registrar-tls 127.0.0.1:0 --tls-cert hss.crt --tls-key hss.key";
    let node = Running::start(&mut serve(directory.path(), &flags.split(' ').collect::<Vec<_>>()));
    let sip = |server: &str, arguments: &str| {
        let mut command = regent(directory.path(), &["sip"]);
        command
            .args(arguments.split(' '))
            .args(["--server", server])
            .env("REGENT_SIP_PASSWORD", "secret");
        command
    };
    let (udp, tls) =
        (node.address("registrar"), &format!("sips:{}", node.address("registrar-tls")));
    let mut watcher = sip(tls, "watch sip:alice@ims.example.org --count 2 --tls-ca ca")
        .stdout(Stdio::piped())
        .spawn()
        .unwrap();
    let mut lines = BufReader::new(watcher.stdout.take().unwrap()).lines().map(Result::unwrap);
    assert!(lines.any(|line| line == "  tel:+15550100 init"));
    let registered =
        stdout(sip(udp, "register sip:alice@ims.example.org --once --expires 5").output().unwrap());
    assert!(
        registered.starts_with("Registered for 60 seconds.\n") && registered.contains("pub-gruu"),
        "{registered}"
    );
    assert!(lines.any(|line| line.ends_with(" registered, 60 s left")));
    assert!(watcher.wait().unwrap().success());
    assert_eq!(
        stdout(sip(udp, "register sip:alice@ims.example.org --remove-all").output().unwrap()),
        "No bindings.\n"
    );

    let bob =
        "register sip:001010000000001@ims.example.org --once --k 465b5ce8b199b49faa5f0a2ee238a6bc";
    let op = "cdc202d5123e20f62b6d676ac72cb318";
    assert!(
        stdout(sip(udp, &format!("{bob} --op {op}")).output().unwrap())
            .contains("P-Associated-URI: <tel:+15550101>")
    );
    assert_fails(&mut sip(udp, &format!("{bob} --opc {op}")), "the network has other keys");
    assert_fails(
        &mut sip(udp, "register sip:alice@ims.example.org --once --password hunter2"),
        "the password is wrong",
    );
}
