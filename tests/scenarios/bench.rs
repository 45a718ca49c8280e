//! `regent bench` counts what is right, and only that. How fast it goes is not tested.

use serde_json::Value;

use crate::support::binary::*;

/// Ports in a row, below those that the system hands out.
fn free_ports() -> u16 {
    let is_free = |port| std::net::UdpSocket::bind(("127.0.0.1", port)).is_ok();
    (25_100..26_000).step_by(100).find(|first| (*first..first + 5).all(is_free)).unwrap()
}

#[test]
fn every_kind_of_work_is_checked_against_a_real_node() {
    let (directory, port) = (tempfile::tempdir().unwrap(), free_ports());
    let network = include_str!("../../benches/compare/network.yaml")
        .replace(":251", &format!(":{}", port / 100));
    let subscribers: String = (0..20)
        .map(|n| {
            let (key, name) = ("0a".repeat(16), format!("u{n}@ims.example.org"));
            format!(
                "  - {{id: u{n}, public_identities: [{{uri: 'sip:{name}', service_profile: u}}], private_identities: \
                 [{{id: {name}, password: secret, aka: {{k: {key}, opc: {key}}}}}]}}\n"
            )
        })
        .collect();
    std::fs::write(
        directory.path().join("network.yaml"),
        format!("{network}subscribers:\n{subscribers}"),
    )
    .unwrap();
    let flags = [
        "--apply=network.yaml",
        "--diameter=127.0.0.1:0",
        "--broker=127.0.0.1:0",
        "--registrar=127.0.0.1:0",
    ];
    let node = Running::start(&mut serve(directory.path(), &flags));
    let bench = |work: &str, listener: &str, options: &str| {
        let (address, pid) = (node.address(listener), node.child.id());
        let line = format!(
            "bench {work} {address} --json --count=20 --pid={pid} --local=127.0.0.1:{port} {options}"
        );
        let output =
            regent(directory.path(), &Vec::from_iter(line.split_whitespace())).output().unwrap();
        let (report, error) = (
            serde_json::from_slice::<Value>(&output.stdout),
            String::from_utf8(output.stderr).unwrap(),
        );
        let report = report.expect(&error);
        assert_eq!(output.status.success(), report["failed"] == 0);
        assert_eq!(report["memory_mib"].is_number(), report["checked"] != 0);
        assert_eq!(report["offered"].is_number(), options.contains("--rate"));
        (report["checked"].as_u64().unwrap(), error)
    };
    for (work, listener, options) in [
        ("watchdog", "diameter", ""),
        ("pull", "diameter", "--rate=1000"),
        ("update", "diameter", ""),
        ("watch", "diameter", ""),
        ("push", "diameter", "--first=20"),
        ("mar", "diameter", ""),
        ("sar", "diameter", ""),
        ("register", "broker", "--servers=3"),
        ("call", "broker", "--servers=2"),
        ("bind", "registrar", ""),
        ("subscribe", "registrar", ""),
        ("notify", "registrar", "--first=20"),
    ] {
        assert_eq!(
            bench(work, listener, &format!("--users=20 {options}")),
            (20, String::new()),
            "{work}"
        );
    }
    for (work, listener, options, cause) in [
        ("pull", "diameter", "--service-indication=none", "lacks its data"),
        ("update", "diameter", "", "5105"),
        ("register", "broker", "--prefix=nobody", "404"),
    ] {
        let (checked, error) = bench(work, listener, &format!("--users=20 {options}"));
        assert!(checked == 0 && error.contains(cause), "{work}: {error}");
    }
}
