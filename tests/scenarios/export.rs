//! Export, the difference that a dry run shows, and pruning.

use serde_json::{Value, json};

use crate::support::{
    cx::{AS_BOB, CAROL, Cscf},
    sim::K,
    *,
};

/// Text that YAML, CSV or a spreadsheet could take for something else.
const AWKWARD: &str = r#"subscribers:
  - id: "0123"
    private_identities: [{id: "null", password: "=1+1, \"no\": #"}, {id: "1e3", password: "true"}]
    public_identities: [{uri: "sip:odd@x", service_profile: basic, display_name: "@cmd"}]"#;

async fn emptied(lab: &Lab) {
    lab.ok("POST", "/v1/apply?prune=true", "service_profiles: [{id: basic}]").await;
    assert_eq!(lab.exported().await["subscribers"], json!([]));
}

fn ids(names: &Value) -> Vec<&str> {
    names.as_array().unwrap().iter().map(|name| name["id"].as_str().unwrap()).collect()
}

#[tokio::test]
async fn an_export_applies_back_to_the_same_state() {
    let (lab, mut cscf) = Cscf::start().await;
    lab.apply(CAROL).await;
    lab.apply(AWKWARD).await;
    let rows: String = (0..300).map(|n| format!("4930{n}\n")).collect();
    assert_eq!(lab.import("", format!("msisdn\n{rows}")).await.counts(), [300, 0, 0, 0]);
    assert_eq!(cscf.next_sqn(AS_BOB).await, 32);
    let state = lab.exported().await;
    for format in ["yaml", "json"] {
        let public = lab.get(&format!("/v1/export?format={format}")).await.text;
        assert!(!public.contains(K) && !public.contains("password"), "{public}");
        let report = lab.ok("POST", "/v1/apply?prune=true", &public).await.json;
        assert_eq!([&report["created"], &report["updated"], &report["deleted"]], [&json!([]); 3]);
        let whole = lab.get(&format!("/v1/export?format={format}&secrets=true")).await.text;
        emptied(&lab).await;
        assert_eq!(
            lab.apply(&lab.get(&format!("/v1/export?format={format}")).await.text).await["created"],
            json!([])
        );
        lab.apply(&whole).await;
        assert_eq!(lab.exported().await, state);
    }
}

#[tokio::test]
async fn csv_is_inert_in_a_spreadsheet_and_imports_back() {
    let lab = Lab::start().await;
    lab.apply(AWKWARD).await;
    assert!(!lab.get("/v1/export?format=csv").await.text.contains(K));
    let (table, bob) =
        (lab.get("/v1/export?format=csv&secrets=true").await.text, lab.revealed("bob").await);
    assert!(table.contains(r#",'@cmd,basic,"'=1+1, ""no"": #","#), "{table}");
    let table: String = table.replace(",null,", ",one@x,").replace(",1e3,", ",two@x,");
    lab.ok("DELETE", "/v1/subscribers/0123", "").await;
    lab.ok("DELETE", "/v1/subscribers/bob", "").await;
    assert_eq!(lab.import("", table).await.json["created"], 2);
    assert_eq!(lab.revealed("bob").await, bob);
    let odd = lab.revealed("0123").await;
    assert_eq!(odd["private_identities"][0]["password"], "=1+1, \"no\": #");
    assert_eq!(odd["public_identities"][0]["display_name"], "@cmd");
}

#[tokio::test]
async fn a_dry_run_shows_the_difference_without_secrets() {
    let lab = Lab::start().await;
    let state = lab.exported().await;
    let mut document = state.clone();
    document["service_profiles"][1]["scim"]["rna_timer"] = 90.into();
    document["subscribers"][0]["msisdns"] = json!(["4930", "15550100"]);
    document["subscribers"][0]["private_identities"][0]["password"] = "hunter2".into();
    document["peers"].as_array_mut().unwrap().remove(0);
    let answer = lab.ok("POST", "/v1/apply?dry_run=true&prune=true", &document.to_string()).await;
    let wanted = json!([
        {"kind": "service_profile", "id": "business", "field": "scim.rna_timer", "before": 120, "after": 90},
        {"kind": "subscriber", "id": "alice", "field": "msisdns[0]", "before": null, "after": "4930"},
        {"kind": "subscriber", "id": "alice", "field": "private_identities[0].secrets", "before": "(stored)", "after": "(new)"},
    ]);
    assert_eq!(
        (&answer.json["differences"], ids(&answer.json["deleted"])),
        (&wanted, vec!["partner"])
    );
    assert_eq!(lab.exported().await, state);
}

#[tokio::test]
async fn prune_is_all_or_nothing_and_a_renamed_subscriber_keeps_its_keys() {
    let (lab, mut cscf) = Cscf::start().await;
    assert_eq!(cscf.next_sqn(AS_BOB).await, 32);
    lab.register_alice("", "").await;
    let (state, mut document) =
        (lab.exported().await, lab.get("/v1/export?format=json").await.json);
    document["service_profiles"].as_array_mut().unwrap().remove(1);
    document["filter_sets"] = json!([]);
    let prune = async |document: &Value| {
        lab.call("POST", "/v1/apply?prune=true", &document.to_string()).await
    };
    prune(&document)
        .await
        .assert_problem(422, "subscribers[0].public_identities[0].service_profile");
    prune(&json!({"peers": []})).await.assert_refused(422, "would delete everything");
    assert_eq!(lab.exported().await, state);

    document["subscribers"].as_array_mut().unwrap().remove(0);
    document["subscribers"][0]["id"] = "robert".into();
    assert_eq!(ids(&prune(&document).await.json["deleted"]), ["sms", "business", "alice", "bob"]);
    assert_eq!(lab.tas.accept().await.get("Expires"), "0");
    assert_eq!(cscf.next_sqn(AS_BOB).await, 64);
}

#[tokio::test]
async fn a_sim_keeps_its_sqn_when_the_domain_changes() {
    let (lab, mut cscf) = Cscf::start().await;
    let document = lab.exported().await.to_string();
    assert_eq!(cscf.next_sqn(AS_BOB).await, 32);
    lab.apply(&document.replace("1@ims.example.org", "1@x")).await;
    assert_eq!(lab.revealed("bob").await["private_identities"][0]["aka"]["sqn"], 63);
}
