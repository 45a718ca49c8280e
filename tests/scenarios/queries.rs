//! Subscribers by status, profile and registration, and the position from which to follow a list.

use serde_json::Value;

use crate::{
    registrar::quiet_lab,
    steps::{NEW_IMSI, each, restore_elsewhere, step, stock_new_sim},
    support::{
        cx::{CAROL, Cscf},
        phone::Phone,
        sim::{K, OPC},
        *,
    },
};

/// The ids on each page.
async fn pages(lab: &Lab, query: &str) -> Vec<Vec<String>> {
    let (mut pages, mut after) = (Vec::new(), String::new());
    loop {
        let page = lab.ok("GET", &format!("/v1/subscribers?{query}{after}"), "").await.json;
        pages.push(serde_json::from_value(each(&page["items"], "id")).unwrap());
        let Some(next) = page["next"].as_str() else { return pages };
        after = format!("&after={next}");
    }
}

async fn found(lab: &Lab, query: &str) -> String {
    pages(lab, query).await.concat().join(" ")
}

#[tokio::test]
async fn filters_combine_and_give_the_same_after_a_restart_and_a_restore() {
    let mut lab = quiet_lab(&[]).await;
    lab.apply(CAROL).await;
    stock_new_sim(&lab).await;
    Phone::alice(&lab).register("").await;
    step(&lab, "bob/suspend", "").await;
    let check = async |lab: &Lab| {
        for (query, wanted) in [
            ("status=active", "alice carol"),
            ("status=suspended", "bob"),
            ("status=stock", NEW_IMSI),
            ("registered=true", "alice"),
            ("registered=false", &format!("{NEW_IMSI} bob carol")),
            ("profile=business", "alice carol"),
            ("profile=basic&status=active", "carol"),
            ("profile=business&registered=false&status=active", "carol"),
            ("status=suspended&registered=true", ""),
        ] {
            assert_eq!(found(lab, query).await, wanted, "{query}");
            assert_eq!(found(lab, &format!("{query}&limit=1")).await, wanted, "{query}");
        }
    };
    check(&lab).await;
    lab.restart().await;
    check(&lab).await;
    let _directory = restore_elsewhere(&mut lab).await;
    check(&lab).await;
    for query in ["status=gone", "registered=maybe", "state=active", "name=bob&status=active"] {
        assert_eq!(lab.get(&format!("/v1/subscribers?{query}")).await.status, 400, "{query}");
    }
}

#[tokio::test]
async fn the_queries_follow_each_way_of_registering_and_each_change() {
    let lab = quiet_lab(&[]).await;
    lab.apply(CAROL).await;
    let mut cscf = Cscf::connect(&lab, "scscf").await;
    Phone::alice(&lab).register("Expires: 100\n").await;
    lab.register_quietly(BOB, 600, "").await;
    // An S-CSCF that only keeps the profile of a user who is away.
    cscf.assign(("phone", "sip:home@x"), 3).await;
    assert_eq!(found(&lab, "registered=true").await, "alice bob");
    cscf.assign(("phone", "sip:work@x"), 1).await;
    let backup = lab.get("/v1/backup").await.text;
    assert_eq!(found(&lab, "registered=true").await, "alice bob carol");
    drop(cscf);

    lab.advance(101.0).await;
    step(&lab, "bob/suspend", "").await;
    step(&lab, "alice/plan", "service_profile: basic").await;
    assert_eq!(found(&lab, "registered=true").await, "carol");
    lab.ok("DELETE", "/v1/subscribers/carol", "").await;
    for query in ["registered=true", "profile=business"] {
        assert_eq!(found(&lab, query).await, "");
    }
    lab.ok("POST", "/v1/restore?replace=true", &backup).await;
    assert_eq!(found(&lab, "status=suspended").await, "");
    assert_eq!(found(&lab, "profile=business").await, "alice carol");
}

#[tokio::test]
async fn a_page_that_is_empty_still_leads_to_the_rest() {
    let lab = Lab::start().await;
    // More than one page looks at, and all before the others.
    let rows = String::from_iter((0..4200).map(|n| format!("00101100000{n:04},{K},{OPC}\n")));
    lab.import("stock=true&profile=basic", format!("imsi,k,opc\n{rows}")).await.counts();
    assert_eq!(pages(&lab, "status=active").await, [vec![], vec!["alice", "bob"]]);
    assert_eq!(found(&lab, "status=active&profile=basic").await, "bob");
    let stock = pages(&lab, "status=stock&profile=basic&limit=1000").await.concat();
    assert_eq!(stock, Vec::from_iter((0..4200).map(|n| format!("00101100000{n:04}"))));
}

#[tokio::test]
async fn the_events_after_the_position_of_a_list_or_an_export_are_what_it_lacks() {
    let lab = Lab::start().await;
    for (number, path) in
        ["subscribers", "subscribers?status=active", "subscribers?name=bob", "peers", "export"]
            .into_iter()
            .enumerate()
    {
        step(&lab, "alice/renumber", &format!("to: '1555020{number}'")).await;
        let list = lab.ok("GET", &format!("/v1/{path}"), "").await;
        let position: Value = match path {
            "export" => list.header("regent-position").parse().unwrap(),
            _ => list.json["position"].clone(),
        };
        step(&lab, "bob/renumber", &format!("to: '1555030{number}'")).await;
        let mut events = lab.stream(&format!("/v1/events?after={position}"), &[]).await;
        let mut entry = events.next().await.unwrap().1;
        // On Postgres an export can hold a commit that has no position yet.
        if path == "export" && entry["id"] == "alice" {
            entry = events.next().await.unwrap().1;
        }
        assert!(entry.to_string().contains(&format!("1555030{number}")), "{path}: {entry}");
    }
}
