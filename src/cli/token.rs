//! `regent token`.

use reqwest::Method;
use serde_json::{Value, json};

use super::{
    output::{Output, field, items, line, table_of},
    remote::{Address, segment},
};
use crate::{Error, model::catalog::token::Access};

#[derive(clap::Args)]
pub struct Arguments {
    #[command(subcommand)]
    command: Command,
    #[command(flatten)]
    output: Output,
    #[command(flatten)]
    node: Address,
}

#[derive(clap::Subcommand)]
enum Command {
    /// List them
    List,
    /// Make one, and print its secret, which is never shown again
    #[command(visible_alias = "add")]
    Create {
        name: String,
        /// It cannot change anything, nor export secrets
        #[arg(long)]
        read_only: bool,
        /// Limit it to these: provisioning, identities, repository_data, calls, events, diagnostics, secrets
        #[arg(long, value_delimiter = ',')]
        scope: Vec<String>,
        /// Limit it to the repository data under this name; give each
        #[arg(long, value_name = "NAME")]
        service_indication: Vec<String>,
    },
    /// Revoke one, at once
    #[command(visible_alias = "remove")]
    Revoke { name: String },
}

pub async fn run(Arguments { command, output, node }: Arguments) -> Result<(), Error> {
    let node = node.connect()?;
    match command {
        Command::List => {
            let all: Value = node.json(node.get("/v1/tokens")).await?;
            let all = items(&all, "items");
            output.show(&all, || {
                table_of(["name", "access", "created_at", "scopes", "service_indications"], all)
            });
        }
        Command::Create { name, read_only, scope, service_indication } => {
            let [scopes, indications] =
                [scope, service_indication].map(|all| Some(all).filter(|all| !all.is_empty()));
            let access = if read_only { Access::ReadOnly } else { Access::ReadWrite };
            let wanted = json!({ "name": name, "access": access, "scopes": scopes, "service_indications": indications });
            let made: Value =
                node.json(node.request(Method::POST, "/v1/tokens").json(&wanted)).await?;
            output.show(&made, || line(field(&made, "token")));
        }
        Command::Revoke { name } => {
            node.send(node.request(Method::DELETE, &format!("/v1/tokens/{}", segment(&name))))
                .await?;
            output.show(&json!({ "revoked": name }), || line(format!("revoked token {name}")));
        }
    }
    Ok(())
}
