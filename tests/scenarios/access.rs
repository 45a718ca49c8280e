//! Named tokens, and the change log that says who did what.

use serde_json::{Value, json};

use crate::support::*;

async fn token(lab: &Lab, name: &str, access: &str) -> String {
    let made = lab.ok("POST", "/v1/tokens", &format!("{{name: {name}, access: {access}}}")).await;
    format!("Bearer {}", made.json["token"].as_str().unwrap())
}

#[tokio::test]
async fn a_read_only_token_is_refused_by_every_route_that_changes_something() {
    let lab = Lab::start().await;
    let reader = token(&lab, "grafana", "read_only").await;
    let ask = async |method: &str, path: &str, body: &str| {
        lab.send(method, path, &[("authorization", &reader)], body).await.status
    };
    let description: Value = serde_saphyr::from_str(&lab.get("/openapi.yaml").await.text).unwrap();
    let mut refused = 0;
    for (path, item) in description["paths"]
        .as_object()
        .unwrap()
        .iter()
        .filter(|(path, _)| !["/v1/explain", "/v1/preview"].contains(&path.as_str()))
    {
        for method in item.as_object().unwrap().keys().filter(|method| *method != "get") {
            assert_eq!(
                ask(&method.to_uppercase(), &path.replace(['{', '}'], ""), "").await,
                403,
                "{method} {path}"
            );
            refused += 1;
        }
    }
    assert!(refused > 25);
    for (path, status) in [
        ("subscribers", 200),
        ("export", 200),
        ("export?secrets=true", 403),
        ("backup", 403),
        ("tokens", 403),
    ] {
        assert_eq!(ask("GET", &format!("/v1/{path}"), "").await, status, "{path}");
    }
    assert_eq!(
        ask(
            "POST",
            "/v1/explain",
            &json!({"identity": ALICE, "request": "INVITE tel:1"}).to_string()
        )
        .await,
        200
    );
}

#[tokio::test]
async fn a_token_works_until_it_is_revoked_and_its_secret_is_stored_nowhere() {
    let mut lab = Lab::start().await;
    let writer = token(&lab, "ci", "read_write").await;
    for (body, status, field) in [
        ("{name: ci, access: read_only}", 409, "name"),
        ("{name: admin, access: read_only}", 409, "name"),
        ("{name: root, access: admin}", 422, "access"),
    ] {
        lab.call("POST", "/v1/tokens", body).await.assert_problem(status, field);
    }
    let stored = lab
        .sql("SELECT document FROM tokens UNION ALL SELECT summary || entries FROM change_log")
        .await
        .unwrap()
        .concat();
    assert!(!(stored + &lab.get("/v1/tokens").await.text).contains(&writer[14..]));
    lab.restart().await;
    let ask =
        async |method, path| lab.send(method, path, &[("authorization", &writer)], "").await.status;
    assert_eq!(ask("DELETE", "/v1/subscribers/bob").await, 204);
    assert_eq!(
        [ask("DELETE", "/v1/tokens/ci").await, ask("POST", "/v1/restore").await],
        [403, 403]
    );
    lab.ok("DELETE", "/v1/tokens/ci", "").await;
    assert_eq!(ask("GET", "/v1/subscribers").await, 401);
    assert_eq!(lab.call("DELETE", "/v1/tokens/ci", "").await.status, 404);
}

#[tokio::test]
async fn the_event_stream_says_who_changed_what_and_resumes() {
    let mut lab = Lab::start().await;
    let writer = token(&lab, "ci", "read_write").await;
    let mut events = lab.stream("/v1/events", &[("authorization", &writer)]).await;
    let patch = "private_identities: [{id: alice@ims.example.org, password: hunter2}]";
    lab.send("PATCH", "/v1/subscribers/alice", &[("authorization", &writer)], patch).await;
    lab.register_quietly(BOB, 600, "").await;
    let (id, first) = events.next().await.unwrap();
    assert_eq!(
        [&first["kind"], &first["id"], &first["action"], &first["cause"], &first["parts"]],
        [
            &json!("subscriber"),
            &json!("alice"),
            &json!("updated"),
            &json!({"by": "operator", "token": "ci"}),
            &json!(["provisioned", "credentials"])
        ]
    );
    let (_, second) = events.next().await.unwrap();
    assert_eq!(
        (&second["cause"]["peer"], &second["registrations"][0]["event"]),
        (&json!("scscf"), &json!("registered"))
    );
    lab.ok("DELETE", "/v1/tokens/ci", "").await;
    while events.next().await.is_some() {}

    // An open stream does not hold up the node's end.
    let _open = lab.stream("/v1/events", &[]).await;
    lab.restart().await;
    let mut resumed = lab.stream("/v1/events?after=0", &[("last-event-id", &id)]).await;
    assert_eq!(resumed.next().await.unwrap().1, second);
    // The first row has the nine entries of the lab's document.
    lab.sql("DELETE FROM change_log WHERE number = 1").await.unwrap();
    let mut trimmed = lab.stream("/v1/events?after=0", &[]).await;
    assert_eq!(trimmed.next().await.unwrap().1, json!({"after": 0}));
    assert_eq!(trimmed.next().await.unwrap().0, "10");
    lab.send("GET", "/v1/events", &[("last-event-id", "x")], "")
        .await
        .assert_problem(400, "Last-Event-ID");
}
