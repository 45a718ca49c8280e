//! `regent check` and `rotate-key`.

use reqwest::Method;
use serde_json::Value;

use super::{
    output::{Output, field, items, line, table_of},
    remote::Address,
};
use crate::Error;

#[derive(clap::Args)]
pub struct Arguments {
    #[command(flatten)]
    output: Output,
    #[command(flatten)]
    node: Address,
}

pub async fn check(Arguments { output, node }: Arguments) -> Result<(), Error> {
    let node = node.connect()?;
    let report: Value = node.json(node.get("/v1/check")).await?;
    let damaged = items(&report, "damaged");
    output.show(&report, || match damaged {
        [] => line(format!(
            "read {} subscribers and all else; nothing is damaged",
            field(&report, "subscribers")
        )),
        _ => table_of(["kind", "id", "reason"], damaged),
    });
    match damaged {
        [] => Ok(()),
        _ => Err(Error::new("the database holds damaged data")),
    }
}

pub async fn rotate_key(Arguments { output, node }: Arguments) -> Result<(), Error> {
    let node = node.connect()?;
    let rotated: Value = node.json(node.request(Method::POST, "/v1/rotate-key")).await?;
    output.show(&rotated, || {
        let [subscribers, entries, calls] = ["subscribers", "history_entries", "calls"].map(|key| field(&rotated, key));
        line(format!("encrypted {subscribers} subscribers, {entries} history entries and {calls} calls with the new key"));
        line("the nodes no longer need the earlier key, but earlier backups do");
    });
    Ok(())
}
