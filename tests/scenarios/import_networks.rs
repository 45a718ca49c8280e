//! Moving in from Open5GS, PyHSS and FHoSS.

use serde_json::{Value, json};

use crate::support::{
    cx::Cscf,
    sim::{K, OP, OPC},
    *,
};

const IMSI: &str = "001010000000077";

fn uris(subscriber: &Value) -> Vec<&str> {
    subscriber["public_identities"]
        .as_array()
        .unwrap()
        .iter()
        .map(|identity| identity["uri"].as_str().unwrap())
        .collect()
}

fn lost(answer: &Answer) -> String {
    answer.json["not_carried_over"].to_string()
}

#[tokio::test]
async fn an_export_of_open5gs_in_each_of_its_forms() {
    let (lab, mut cscf) = Cscf::start().await;
    let spaced = K.to_uppercase().replace("B199", " B199");
    let first = json!({
        "_id": {"$oid": "0"}, "imsi": IMSI, "msisdn": ["4930"], "slice": [],
        "security": {"k": spaced, "op": OP, "opc": null, "amf": "8000", "sqn": {"$numberLong": "8192"}},
        "ifc": [{
            "priority": {"$numberInt": "3"},
            "application_server": {"server_name": "sip:as", "default_handling": 1},
            "trigger_point": {"condition_type_cnf": 1, "spt": [
                {"condition_negated": 0, "group": 0, "method": "INVITE"},
                {"condition_negated": 1, "group": 1, "session_case": 0},
                {"group": 1, "sdp_line": {"line": "m", "content": "video"}},
            ]},
        }],
    });
    let second = json!({"imsi": "001010000000078", "security": {"k": K, "opc": OPC}});
    let answer = lab.import("", format!("{first}\n{second}\n")).await;
    assert!(answer.counts() == [2, 0, 0, 0] && !lost(&answer).contains("APN"), "{}", answer.text);
    for file in [format!("{:#}", json!([first, second])), format!("{first:#}{second:#}")] {
        assert_eq!(lab.import("", file).await.counts(), [0, 0, 2, 0]);
    }
    assert_eq!(cscf.next_sqn((&format!("{IMSI}@ims.example.org"), "tel:4930")).await, 8224);
    let profile = lab.identity("sip:4930@ims.example.org").await["service_profile"].clone();
    let profile =
        lab.get(&format!("/v1/service-profiles/{}", profile.as_str().unwrap())).await.json;
    let either =
        json!([{"not": {"session_case": "originating"}}, {"sdp": {"line": "m", "value": "video"}}]);
    let trigger = json!({"all": [{"method": "INVITE"}, {"any": either}]});
    let criterion = json!({"priority": 3, "server": "sip:as", "default_handling": "session_terminated", "trigger": trigger});
    assert_eq!(profile["filter_criteria"], json!([criterion]));

    let short = second.to_string().replace(K, "00");
    lab.import("", short)
        .await
        .assert_refused(422, "subscriber 1 (001010000000078): k: it has 2 hexadecimal digits");
    lab.import("", format!("{first}\n{{\"imsi\": "))
        .await
        .assert_refused(422, "object 2 is not JSON");
}

const TEMPLATE: &str = "<?xml version='1.0'?>{% set home = 'ims.mnc' ~ iFC_vars['mnc'] ~ '.mcc' ~ iFC_vars['mcc'] %}
<IMSSubscription><PrivateID>{{ iFC_vars['imsi'] }}@{{ home }}</PrivateID><ServiceProfile>
<PublicIdentity><Identity>sip:{{ iFC_vars['msisdn'] }}@{{ home }}</Identity></PublicIdentity>
<InitialFilterCriteria><Priority>1</Priority><ApplicationServer><ServerName>sip:as.{{ home }}</ServerName>
</ApplicationServer></InitialFilterCriteria></ServiceProfile></IMSSubscription>";

fn pyhss() -> String {
    format!(
        "CREATE TABLE auc (auc_id INTEGER PRIMARY KEY, ki TEXT, opc TEXT, amf TEXT, sqn BIGINT, imsi TEXT);
         CREATE TABLE subscriber (imsi TEXT, enabled BOOLEAN, auc_id INTEGER);
         CREATE TABLE ims_subscriber (ims_subscriber_id INTEGER PRIMARY KEY, msisdn TEXT, msisdn_list TEXT,
             imsi TEXT, ifc_path TEXT, xcap_profile TEXT, scscf TEXT);
         INSERT INTO auc VALUES (7, '{K}', '{OPC}', '8000', 20101, NULL), (8, '{K}', '{OPC}', '8000', 1, NULL);
         INSERT INTO subscriber VALUES ('{IMSI}', 1, 7), ('001010000000078', 0, 8), ('001010000000079', 1, 8);
         INSERT INTO ims_subscriber VALUES (1, '4930', '4930,4931', '{IMSI}', 'own.xml', '<simservs/>', 'sip:s'),
             (2, '4940', NULL, '001010000000078', 'own.xml', NULL, NULL), (3, '4950', NULL, '{IMSI}', 'own.xml', NULL, NULL);"
    )
}

async fn with_template(lab: &Lab, database: &[u8]) -> Answer {
    let part = |name| {
        format!("--b\r\nContent-Disposition: form-data; name=\"{name}\"; filename=\"x\"\r\n\r\n")
    };
    let start = format!("{}{TEMPLATE}\r\n{}", part("template"), part("file"));
    let form = [start.as_bytes(), database, b"\r\n--b--\r\n"].concat();
    lab.send("POST", "/v1/import", &[("content-type", "multipart/form-data; boundary=b")], form)
        .await
}

#[tokio::test]
async fn a_database_of_pyhss_with_its_template() {
    let (lab, mut cscf) = Cscf::start().await;
    let directory = tempfile::tempdir().unwrap();
    let path = directory.path().join("hss.db");
    rusqlite::Connection::open(&path).unwrap().execute_batch(&pyhss()).unwrap();
    let database = std::fs::read(path).unwrap();

    let bare = lab.import("dry_run=true", database.clone()).await;
    assert!(
        bare.counts() == [2, 0, 0, 0] && lost(&bare).contains("no --template"),
        "{}",
        bare.text
    );
    let answer = with_template(&lab, &database).await;
    assert_eq!(
        (answer.counts(), answer.json["shared_objects"].as_array().unwrap().len()),
        ([2, 0, 0, 0], 1)
    );
    assert!(lost(&answer).contains(r#"no IMS subscription","count":1"#), "{}", answer.text);
    let made = lab.revealed(IMSI).await;
    assert_eq!(uris(&made), ["sip:4930@ims.mnc001.mcc001", "sip:4950@ims.mnc001.mcc001"]);
    assert_eq!(made["msisdns"], json!(["4930", "4931", "4950"]));
    assert_eq!(cscf.next_sqn((&format!("{IMSI}@ims.mnc001.mcc001"), uris(&made)[0])).await, 20128);
    let data =
        lab.get(&format!("/v1/identities/{}/repository-data/MMTEL-Services", uris(&made)[0])).await;
    assert_eq!(data.text, "<simservs/>");
    assert_eq!(lab.identity("sip:4940@ims.mnc001.mcc001").await["barred"], true);
    assert_eq!(with_template(&lab, pyhss().as_bytes()).await.counts(), [0, 0, 2, 0]);
}

#[tokio::test]
async fn a_dump_of_fhoss() {
    let (lab, mut cscf) = Cscf::start().await;
    let (before, after) = include_str!("data/fhoss.sql").split_once("{amf}").unwrap();
    let dump = [before.as_bytes(), b"\x80\\0", after.as_bytes()].concat();
    lab.import("", &dump[..dump.len() - 9]).await.assert_refused(422, "the dump ends inside");
    lab.import("", "INSERT INTO impi VALUES (1);")
        .await
        .assert_refused(422, "dump the tables' definitions too");
    let answer = lab.import("", dump.clone()).await;
    assert_eq!(answer.counts(), [2, 0, 0, 0]);
    for what in ["have no host", "Sh permissions", "registrations"] {
        assert!(lost(&answer).contains(what), "{}", answer.text);
    }
    let private = format!("{IMSI}@old.test");
    let mobile = |uri: &str, barred| json!({"uri": uri, "service_profile": "mobile", "barred": barred, "implicit_set": "set-1", "private_identities": [private]});
    let mut tel = mobile("tel:+4930", false);
    (tel["display_name"], tel["dsai"]) = ("Zoë".into(), json!({"voice": "inactive"}));
    let wanted = json!({
        "id": "Zoë-Quinn",
        "msisdns": ["4930"],
        "charging": {"primary_ccf": "aaa://ccf.old.test"},
        "server_capabilities": {"mandatory": [4], "optional": [9]},
        "private_identities": [
            {"id": private, "imsi": IMSI, "aka": {"k": K, "opc": OPC, "amf": "8000", "sqn": 0x10a0}},
            {"id": "desk@old.test", "default_scheme": "sip_digest", "password": "it's \"a\" secret"},
        ],
        "public_identities": [
            mobile(&format!("sip:{private}"), true),
            tel,
            {"uri": "sip:desk@old.test", "service_profile": "fixed", "barred": false, "implicit_set": "set-4"},
        ],
    });
    assert_eq!(lab.revealed("Zoë-Quinn").await, wanted);
    assert_eq!(cscf.next_sqn((&private, "tel:+4930")).await, 0x10c0);
    assert_eq!(lab.identity("sip:chat7@old.test").await["psi"], "active");
    let profile = lab.get("/v1/service-profiles/mobile").await.json;
    let unregistered = json!([{"not": {"header": {"name": "Server"}}}, {"session_case": "terminating_unregistered"}]);
    let trigger =
        json!({"any": [{"register": ["initial", "deregistration"]}, {"all": unregistered}]});
    assert_eq!(
        (&profile["filter_criteria"][0]["trigger"], &profile["filter_sets"]),
        (&trigger, &json!(["presence"]))
    );
    assert_eq!(
        lab.get("/v1/filter-sets/presence").await.json["filter_criteria"][0]["profile_part"],
        "unregistered"
    );
    let data = lab.get("/v1/identities/tel:+4930/repository-data/forwarding").await;
    assert_eq!((&*data.text, data.header("sequence-number")), ("<to>tel:+1</to>", "41"));
    let other = b"USE scscf; CREATE TABLE impu (id int, impu text);";
    let again = lab.import("", [&other[..], b"USE hss_db;", &dump, other].concat()).await;
    assert_eq!((again.counts(), &again.json["shared_objects"]), ([0, 0, 2, 0], &json!([])));
}
