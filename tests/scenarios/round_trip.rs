//! Whatever can be provisioned comes back from an export as it was.

use rand::{RngExt, SeedableRng, rngs::StdRng};
use regent::{Node, Settings};
use serde_json::{Value, json};

use crate::{support::*, webhooks::position};

const IDS: &[&str] = &[
    "null",
    "total",
    "Sum",
    "NULL",
    "None",
    "na",
    "-",
    "true",
    "no",
    "id",
    "imsi",
    "007",
    "1e3",
    "1.0",
    "0x1F",
    "+15550999",
    "@home",
    "-x",
    "a:b",
    "a~",
    "Zoë",
    "2031-01-01",
    "001019999999999",
];
const PIECES: &[&str] = &[
    "plain",
    "null",
    "N/A",
    "-",
    "~",
    "yes",
    "total",
    "007",
    "1.50",
    "1.2E+15",
    " ",
    "  ",
    "\"",
    "'",
    ",",
    ";",
    "|",
    "\t",
    "\n",
    "\r",
    "\r\n",
    "=SUM(A1)",
    "=\"x\"",
    "+1",
    "@x",
    "#",
    " #",
    ": ",
    "- ",
    "\\",
    "\\N",
    "json:\"x\"",
    "{",
    "[",
    "&a",
    "*a",
    "!",
    "%",
    "---",
    "é",
    "名",
    "😀",
    "\u{a0}",
    "\u{85}",
    "\u{2028}",
    "\u{feff}",
    "\u{fffd}",
    "\u{200b}",
];

struct Maker {
    random: StdRng,
    serial: u32,
}

impl Maker {
    fn below(&mut self, bound: usize) -> usize {
        self.random.random_range(0..bound)
    }

    fn pick<T: Clone>(&mut self, all: &[T]) -> T {
        all[self.below(all.len())].clone()
    }

    fn unique(&mut self) -> u32 {
        self.serial += 1;
        self.serial
    }

    fn text(&mut self) -> String {
        (0..=self.below(3)).map(|_| self.pick(PIECES)).collect()
    }

    fn key(&mut self) -> String {
        let random = hex::encode(self.random.random::<[u8; 16]>());
        self.pick(&[random, "0".repeat(32), format!("{}e1", "1".repeat(30))])
    }

    /// Gives an object each of these fields once in so many times.
    fn sprinkle(&mut self, object: &mut Value, times: usize, fields: Value) {
        for (name, value) in fields.as_object().unwrap() {
            if self.below(times) == 0 {
                object[name] = value.clone();
            }
        }
    }

    fn device(&mut self, rarity: usize) -> Value {
        let n = self.unique();
        let imsi = self.pick(&[format!("00101{n:010}"), format!("99970{n:010}"), format!("00{n}")]);
        let id = self.pick(&[
            format!("{imsi}@ims.example.org"),
            format!("u{n}@ims.example.org"),
            format!("u{n}"),
            format!("=u{n},'"),
        ]);
        let mut device = json!({"id": id});
        let aka = json!({"k": self.key(), "opc": self.key(), "amf": self.pick(&["8000", "0000", "1e10"]),
            "sqn": self.pick(&[0, 32, 100_000_000_000, (1_u64 << 48) - 1])});
        let usual = json!({"imsi": imsi, "aka": aka, "password": self.text()});
        self.sprinkle(&mut device, 2, usual);
        let iccid = self.pick(&[
            format!("890010123456789{n}"),
            format!("89001{n}0000000000"),
            format!("9800101234567890{n}"),
        ]);
        let rare = json!({"iccid": iccid, "digest_username": format!("login{n}"), "stn_sr": "15550000",
            "default_scheme": "sip_digest", "external_identifier": format!("m{n}@iot.example.org")});
        self.sprinkle(&mut device, rarity, rare);
        device
    }

    /// As a table makes them, so that the usual columns of CSV can describe it.
    fn plain(&mut self, id: &str) -> Value {
        let (n, name, profile) = (self.unique(), self.text(), self.pick(&["basic", "business"]));
        let (imsi, number) = (format!("00101{n:010}"), format!("1555777{n}"));
        let mut device = self.device(4);
        let fields = device.as_object_mut().unwrap();
        fields.retain(|field, _| matches!(&**field, "aka" | "iccid"));
        (device["id"], device["password"]) =
            (format!("{imsi}@ims.example.org").into(), self.text().into());
        device["imsi"] = imsi.clone().into();
        let shown = |uri| json!({"uri": uri, "service_profile": profile, "display_name": name});
        let identities = [
            json!({"uri": format!("sip:{imsi}@ims.example.org"), "service_profile": profile, "barred": true}),
            shown(format!("sip:+{number}@ims.example.org")),
            shown(format!("tel:+{number}")),
        ];
        json!({"id": id, "msisdns": [number], "private_identities": [device], "public_identities": identities,
            "status": self.pick(&["active", "suspended", "stock"])})
    }

    fn subscriber(&mut self, id: &str) -> Value {
        if self.below(2) == 0 {
            return self.plain(id);
        }
        let (most, rarity) = self.pick(&[(1, 40), (3, 4), (3, 4)]);
        let count = if self.below(8) == 0 { 0 } else { 1 + self.below(most) };
        let devices = Vec::from_iter((0..count).map(|_| self.device(rarity)));
        let (mut numbers, mut identities) = (Vec::new(), Vec::new());
        for set in 0..=self.below(most) {
            let n = self.unique();
            let (number, plus) = self.pick(&[
                (format!("1555777{n}"), "+"),
                (format!("0207946{n}"), ""),
                (n.to_string(), ""),
            ]);
            let uris = match self.below(4) {
                0 => vec![format!("sip:u{n}@ims.example.org")],
                1 if most > 1 => vec![
                    format!("sip:a,b{n}@example.net"),
                    format!("sip:room{n}-!.*!@ims.example.org"),
                ],
                _ => {
                    numbers.push(number.clone());
                    let tel = (!plus.is_empty()).then(|| format!("tel:+{number}"));
                    [format!("sip:{plus}{number}@ims.example.org")].into_iter().chain(tel).collect()
                }
            };
            let mut shared = json!({"service_profile": self.pick(&["basic", "business", "null"])});
            let name = json!({"display_name": self.text()});
            self.sprinkle(&mut shared, 2, name);
            if most > 1 && self.below(4) == 0 {
                shared["psi"] = self.pick(&["active", "inactive"]).into();
                self.sprinkle(&mut shared, 2, json!({"application_server": "sip:as.example.org"}));
            } else if most > 1 {
                shared["implicit_set"] = format!("set{set}").into();
                let alias = Some(format!("alias{set}")).filter(|_| !uris.concat().contains('!'));
                let owners = devices.last().map(|device| [&device["id"]]);
                self.sprinkle(
                    &mut shared,
                    2,
                    json!({"alias_group": alias, "private_identities": owners}),
                );
            }
            for uri in uris {
                let mut identity = shared.clone();
                identity["uri"] = uri.into();
                let rare = json!({"barred": true, "display_name": self.text(), "service_priority_level": 0});
                self.sprinkle(&mut identity, rarity, rare);
                identities.push(identity);
            }
        }
        let mut subscriber = json!({"id": id, "msisdns": numbers, "private_identities": devices, "public_identities": identities,
            "status": self.pick(&["active", "active", "suspended", "stock"])});
        let rare = json!({"charging": {"primary_ccf": "aaa://ccf.example.org"}, "visited_networks": [self.text()]});
        self.sprinkle(&mut subscriber, rarity, rare);
        subscriber
    }
}

/// Takes an export into a node, and returns what that then exports.
async fn take_in(lab: &Lab, node: &Node, format: &str, file: &str) -> Value {
    let door = if format == "csv" { "/v1/import" } else { "/v1/apply" };
    let answer = lab.call_at(node, "POST", door, file).await;
    assert_eq!(answer.status, 200, "{format}: {}", answer.text);
    lab.call_at(node, "GET", "/v1/export?format=json&secrets=true", "").await.json
}

#[tokio::test]
async fn an_export_gives_an_empty_node_the_same_state_and_changes_nothing_on_its_own() {
    let lab = Lab::start().await;
    lab.apply("service_profiles: [{id: 'null'}]").await;
    for seed in 0..3 {
        let mut maker = Maker { random: StdRng::seed_from_u64(seed), serial: 1000 };
        let ids =
            IDS.iter().map(ToString::to_string).chain((0..30).map(|n| format!("s{seed}-{n}")));
        let mut subscribers = Vec::from_iter(ids.map(|id| maker.subscriber(&id)));
        // Barring is not a status, and must not be lost either.
        let barred = subscribers[0]["public_identities"].as_array_mut().unwrap();
        barred.iter_mut().for_each(|identity| identity["barred"] = true.into());
        let document = json!({"subscribers": subscribers}).to_string();
        lab.ok("POST", "/v1/apply?prune=subscribers", &document).await;
        let (state, start) = (lab.exported().await, position(&lab).await);
        let mut shared = state.clone();
        shared["subscribers"] = json!([]);

        for format in ["json", "yaml", "csv"] {
            let export =
                lab.ok("GET", &format!("/v1/export?format={format}&secrets=true"), "").await;
            let directory = tempfile::tempdir().unwrap();
            let flags = lab.flags_for_another_node(directory.path()).await;
            let empty = Node::start(Settings::from_flags(&flags).unwrap()).await.unwrap();
            if format == "csv" {
                take_in(&lab, &empty, "json", &shared.to_string()).await;
                let mut table = csv::Reader::from_reader(&export.bytes[..]);
                let rows = Vec::from_iter(table.records().map(Result::unwrap));
                let is_detailed = |row: &&csv::StringRecord| !row[row.len() - 1].is_empty();
                let detailed = rows.iter().filter(is_detailed).count();
                assert!(detailed + 10 < subscribers.len(), "too few go through the usual columns");
                for row in rows {
                    assert!(
                        !row.iter().any(|cell| cell.starts_with(['=', '+', '-', '@'])),
                        "a formula in {row:?}"
                    );
                }
            }
            for (node, name) in [(&empty, "an empty node"), (lab.node(), "the same node")] {
                let found = take_in(&lab, node, format, &export.text).await;
                let [old, new] = [&state, &found].map(|all| all["subscribers"].as_array().unwrap());
                for (old, new) in old.iter().zip(new) {
                    assert!(old == new, "seed {seed}, {format} into {name}:\n{old}\n{new}");
                }
                assert!(found == state, "seed {seed}, {format} into {name}");
            }
            within(empty.stop()).await;
            assert_eq!(position(&lab).await, start, "seed {seed}, {format}");
        }
    }
}
