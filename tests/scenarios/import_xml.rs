//! Importing IMSSubscription documents, bare iFCs and shared sets.

use serde_json::json;

use crate::support::{cx::*, *};

fn ifc(priority: &str, server: &str, method: &str) -> String {
    format!(
        "<InitialFilterCriteria>{priority}<TriggerPoint><ConditionTypeCNF>1</ConditionTypeCNF>
           <SPT><Group>0</Group><Method>{method}</Method></SPT>
           <SPT><ConditionNegated>1</ConditionNegated><Group>1</Group>
             <SIPHeader><Header> Route </Header><Content>\n  a&amp;b\n</Content></SIPHeader></SPT>
         </TriggerPoint><ApplicationServer><ServerName>{server}</ServerName></ApplicationServer></InitialFilterCriteria>"
    )
}

fn subscription(user: &str, rest: &str) -> String {
    format!(
        "<IMSSubscription><PrivateID>{user}@x</PrivateID><ServiceProfile>
           <PublicIdentity><Identity>sip:{user}@x</Identity></PublicIdentity>{rest}</ServiceProfile></IMSSubscription>"
    )
}

#[tokio::test]
async fn equal_profiles_are_stored_once_with_readable_triggers() {
    let lab = Lab::start().await;
    let criterion = ifc("<Priority>5</Priority>", "sip:as", "INVITE");
    let all = [
        subscription("a", &criterion),
        subscription("b", &criterion.replace("<SPT>", "\n<SPT>")),
        subscription("c", ""),
    ];
    let file = format!("<?xml version='1.0'?><n:all xmlns:n='urn:n'>{}</n:all>", all.concat());
    let answer = lab.import("", file.clone()).await;
    assert_eq!(
        (answer.counts(), answer.json["shared_objects"].as_array().unwrap().len()),
        ([3, 0, 0, 0], 1)
    );
    let id = answer.json["shared_objects"][0]["id"].as_str().unwrap();
    for (user, profile) in [("a", id), ("b", id), ("c", "basic")] {
        assert_eq!(lab.identity(&format!("sip:{user}@x")).await["service_profile"], profile);
    }
    assert_eq!(
        lab.get(&format!("/v1/service-profiles/{id}")).await.json["filter_criteria"][0]["trigger"],
        json!({"all": [{"method": "INVITE"}, {"not": {"header": {"name": "Route", "value": "a&b"}}}]})
    );
    let again = lab.import("", file).await;
    assert_eq!((again.counts(), &again.json["shared_objects"]), ([0, 0, 3, 0], &json!([])));
}

#[tokio::test]
async fn what_cx_sends_imports_to_what_cx_sends() {
    let (lab, mut cscf) = Cscf::start().await;
    cscf.extra.push(features(3));
    for (id, user) in [("alice", AS_ALICE), ("bob", AS_BOB)] {
        let sent = cscf.assign(user, 1).await;
        cscf.sar(user, 5).await;
        lab.ok("DELETE", &format!("/v1/subscribers/{id}"), "").await;
        assert_eq!(lab.import("", sent.clone()).await.counts(), [1, 0, 0, 0]);
        assert_eq!(cscf.assign(user, 1).await, sent);
    }
}

#[tokio::test]
async fn bare_criteria_become_a_profile_and_sets_keep_their_numbers() {
    let lab = Lab::start().await;
    let two = ifc("", "as.example.org:5060", "INVITE") + &ifc("", "sip:b", "MESSAGE");
    let bare = lab.import("profile=gold", two.clone()).await;
    assert_eq!(bare.json["notes"].as_array().unwrap().len(), 2, "{}", bare.text);
    let criteria = lab.get("/v1/service-profiles/gold").await.json["filter_criteria"].clone();
    assert_eq!(
        [&criteria[0]["server"], &criteria[1]["priority"]],
        [&json!("sip:as.example.org:5060"), &json!(1)]
    );

    let user = subscription("a", "<Extension><SharedIFCSetID>7</SharedIFCSetID></Extension>");
    lab.import("", user.clone())
        .await
        .assert_refused(422, "no shared iFC set 7; import the sets first");
    let set = format!("<SharedIFCsSet><SetID> 7 </SetID>{two}</SharedIFCsSet>");
    lab.import("", set.repeat(2))
        .await
        .assert_refused(422, "SharedIFCsSet 2: set 7 is in the file twice");
    assert_eq!(lab.import("", set + &user).await.counts(), [1, 0, 0, 0]);
    assert_eq!(lab.get("/v1/filter-sets/set-7").await.json["filter_criteria"], criteria);
    let question = json!({"identity": "sip:a@x", "request": "MESSAGE sip:b@x"}).to_string();
    assert_eq!(lab.ok("POST", "/v1/explain", &question).await.json["criteria"][1]["matched"], true);
}

#[tokio::test]
async fn damaged_xml_is_refused_with_its_defect() {
    let lab = Lab::start().await;
    let (before, good) = (lab.exported().await, subscription("a", &ifc("", "sip:as", "INVITE")));
    for (file, cause) in [
        (
            good.replace("<TriggerPoint>", "<Priority>NaN</Priority><TriggerPoint>"),
            "Priority cannot be \"NaN\"",
        ),
        (good.replace("a&amp;b", "("), "is not a regular expression"),
        (good.replace("a&amp;b", "&secret;"), "means nothing"),
        (good.replace("CNF>1<", "CNF><"), "ConditionTypeCNF cannot be"),
        (good.replace("</SPT>", "</spt>"), "not well-formed"),
        (good.replace("</IMSSubscription>", ""), "the file ends inside IMSSubscription"),
        (good.replace("sip:a@x", ALICE), "belongs to subscriber alice"),
        (good.replace("a@x", "{{ iFC_vars['imsi'] }}"), "give it as --template"),
        (format!("<!DOCTYPE a [<!ENTITY b 'c'>]>{good}"), "DOCTYPE"),
        ("<reginfo/>".into(), "has no IMSSubscription"),
    ] {
        lab.import("", file).await.assert_refused(422, cause);
    }
    assert_eq!(lab.exported().await, before);
}

#[tokio::test]
async fn what_xml_cannot_say_is_kept() {
    let (lab, mut cscf) = Cscf::start().await;
    lab.apply(CAROL).await;
    let before = lab.revealed("carol").await["public_identities"].clone();
    assert_eq!(
        lab.import("", cscf.assign(("phone", "sip:work@x"), 1).await).await.json["invalid"],
        0
    );
    let after = lab.revealed("carol").await["public_identities"].clone();
    for (key, index) in [("implicit_set", 2), ("private_identities", 2), ("service_profile", 0)] {
        assert_eq!(after[index][key], before[index][key]);
    }
}
