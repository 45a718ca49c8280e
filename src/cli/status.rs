//! `regent status` and `deregister`.

use reqwest::Method;
use serde_json::{Value, json};

use super::{
    output::{Output, field, items, line, table_of},
    remote::{Address, segment},
};
use crate::{Error, model::identity::Identity};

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

pub async fn status(Status { identity, output, node }: Status) -> Result<(), Error> {
    let node = node.connect()?;
    let uri = node.identity(&identity).await?;
    let status: Value = node.json(node.get(&path(&uri))).await?;
    output.show(&status, || {
        for key in [
            "uri",
            "subscriber",
            "subscriber_status",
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
        section("attachments")
            .inspect(|all| table_of(["imsi", "mme", "plmn", "imei", "attached_at", "purged"], all));
        section("bindings").inspect(|all| {
            table_of(["contact", "private_identity", "received", "expires_at"], all)
        });
        section("emergency_bindings").inspect(|all| {
            line("emergency bindings");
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
    // The network ends no emergency registration, and the operator should know of one. It is
    // read first, since a user of another HSS is forgotten with its registration.
    let status: Value = node.json(node.get(&path(&uri))).await?;
    let request = node.request(Method::DELETE, &format!("{}/registration", path(&uri)));
    node.send(request.query(&[
        ("event", Some(event)),
        ("retry_after", retry_after.map(|seconds| seconds.to_string())),
    ]))
    .await?;
    let kept = items(&status, "emergency_bindings");
    let outcome = json!({ "uri": uri, "state": "not_registered", "emergency_bindings": kept });
    user.output.show(&outcome, || {
        line(format!("{uri} is not registered now"));
        for binding in kept {
            let [contact, end] = ["contact", "expires_at"].map(|key| field(binding, key));
            line(format!("Its emergency binding {contact} stays until {end}"));
        }
    });
    Ok(())
}

fn path(uri: &Identity) -> String {
    format!("/v1/identities/{}", segment(uri.as_str()))
}
