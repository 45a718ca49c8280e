//! `regent status`, `deregister` and `events`.

use reqwest::Method;
use serde_json::{Value, json};

use super::{
    output::{Output, field, items, line, table_of},
    remote::{Address, segment},
};
use crate::Error;

#[derive(clap::Args)]
pub struct Status {
    /// A public identity, or any name of its subscriber
    identity: String,
    #[command(flatten)]
    output: Output,
    #[command(flatten)]
    node: Address,
}

#[derive(clap::Args)]
pub struct Deregister {
    /// What watchers are told. After deactivated a phone registers again at once, after rejected not
    #[arg(long, default_value = "deactivated", value_parser = ["deactivated", "probation", "rejected"])]
    event: String,
    /// With probation, the seconds until the user may register again
    #[arg(long, value_name = "SECONDS")]
    retry_after: Option<u32>,
    #[command(flatten)]
    user: Status,
}

#[derive(clap::Args)]
pub struct Events {
    /// Begin after this position; 0 gives all that is kept. From now on, if not given
    #[arg(long, value_name = "POSITION")]
    after: Option<u64>,
    #[command(flatten)]
    output: Output,
    #[command(flatten)]
    node: Address,
}

pub async fn status(Status { identity, output, node }: Status) -> Result<(), Error> {
    let node = node.connect()?;
    let uri = node.identity(&identity).await?;
    let status: Value =
        node.json(node.get(&format!("/v1/identities/{}", segment(uri.as_str())))).await?;
    output.show(&status, || {
        for key in [
            "uri",
            "subscriber",
            "service_profile",
            "implicit_identities",
            "state",
            "source",
            "scscf_name",
            "expires_at",
        ] {
            line(format!("{:21}{}", key.replace('_', " "), field(&status, key)));
        }
        let section =
            |key| Some(items(&status, key)).filter(|all| !all.is_empty()).inspect(|_| line(""));
        section("bindings").inspect(|all| {
            table_of(["contact", "private_identity", "received", "expires_at"], all)
        });
        section("legs").inspect(|all| {
            table_of(["server", "source", "priority", "default_handling", "state", "status"], all)
        });
        section("watchers").inspect(|all| table_of(["uri", "peer", "contact", "expires_at"], all));
        section("sh_subscriptions")
            .inspect(|all| table_of(["peer", "data_reference", "key", "expires_at"], all));
    });
    Ok(())
}

pub async fn deregister(Deregister { event, retry_after, user }: Deregister) -> Result<(), Error> {
    let node = user.node.connect()?;
    let uri = node.identity(&user.identity).await?;
    let request = node
        .request(Method::DELETE, &format!("/v1/identities/{}/registration", segment(uri.as_str())));
    node.send(
        request.query(&[
            ("event", Some(event)),
            ("retry_after", retry_after.map(|own| own.to_string())),
        ]),
    )
    .await?;
    user.output.show(&json!({ "uri": uri, "state": "not_registered" }), || {
        line(format!("{uri} is not registered now"))
    });
    Ok(())
}

pub async fn events(Events { after, output, node }: Events) -> Result<(), Error> {
    let (node, interrupted) = (node.connect()?, super::interrupted()?);
    let response = node.send(node.get("/v1/events").query(&[("after", after)])).await?;
    let show = |text: &str| match text
        .strip_prefix("data:")
        .and_then(|data| serde_json::from_str::<Value>(data).ok())
    {
        None => {}
        Some(event) if output.json => line(event.to_string()),
        Some(event) if event.get("position").is_none() => line("(the log has a gap here)"),
        Some(event) => {
            let cause = event
                .get("cause")
                .and_then(Value::as_object)
                .into_iter()
                .flat_map(|own| own.values());
            let cause = cause.filter_map(Value::as_str).collect::<Vec<_>>().join(" ");
            let [position, at, action, kind, id] =
                ["position", "at", "action", "kind", "id"].map(|key| field(&event, key));
            let parts = event
                .get("parts")
                .map(|_| format!(": {}", field(&event, "parts")))
                .unwrap_or_default();
            line(format!("{position} {at} {cause} {action} {kind} {id}{parts}"));
        }
    };
    tokio::select! {
        outcome = node.lines(response, show) => outcome.and(Err(Error::new("the node has ended the stream"))),
        () = interrupted => Ok(()),
    }
}
