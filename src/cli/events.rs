//! `regent events`.

use serde_json::Value;

use super::{
    output::{Output, field, line},
    remote::Address,
};
use crate::Error;

#[derive(clap::Args)]
pub struct Events {
    /// Begin after this position; 0 gives all that is kept. From now on, if not given
    #[arg(long, value_name = "POSITION")]
    after: Option<u64>,
    /// Only these, with commas: registration, call, repository_data, provisioning
    #[arg(long, value_name = "KINDS")]
    events: Option<String>,
    /// Only the events of the subscriber with this id
    #[arg(long, value_name = "ID")]
    subscriber: Option<String>,
    #[command(flatten)]
    output: Output,
    #[command(flatten)]
    node: Address,
}

pub async fn events(
    Events { after, events, subscriber, output, node }: Events,
) -> Result<(), Error> {
    let (node, interrupted) = (node.connect()?, super::interrupted()?);
    let response = node
        .send(
            node.get("/v1/events")
                .query(&[("after", after)])
                .query(&[("events", events), ("subscriber", subscriber)]),
        )
        .await?;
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
                .flat_map(|cause| cause.values());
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
