//! `regent backup` and `restore`.

use std::path::{Path, PathBuf};

use reqwest::Method;
use serde_json::Value;

use super::{
    export::download,
    output::{Output, field, line},
    remote::{self, Address},
};
use crate::{Error, api, node::data_dir};

#[derive(clap::Args)]
pub struct Backup {
    /// Where to write it; - for standard output
    file: PathBuf,
    #[command(flatten)]
    node: Address,
}

#[derive(clap::Args)]
pub struct Restore {
    /// The backup; - for standard input
    file: PathBuf,
    /// Delete what the node holds. Without this it must hold nothing
    #[arg(long)]
    replace: bool,
    /// The secret-key file of the node that made the backup, if this node has another key
    #[arg(long, value_name = "FILE")]
    secret_key_file: Option<PathBuf>,
    #[command(flatten)]
    output: Output,
    #[command(flatten)]
    node: Address,
}

pub async fn backup(Backup { file, node }: Backup) -> Result<(), Error> {
    let node = node.connect()?;
    download(&node, node.get("/v1/backup"), &file).await?;
    if file != Path::new("-") {
        line(format!(
            "saved {}; its passwords and keys open only with this node's secret key",
            file.display()
        ));
    }
    Ok(())
}

pub async fn restore(
    Restore { file, replace, secret_key_file, output, node }: Restore,
) -> Result<(), Error> {
    let node = node.connect()?;
    let mut request = node.request(Method::POST, "/v1/restore").query(&[("replace", replace)]);
    if let Some(path) = secret_key_file {
        request = request.header(
            api::KEY_HEADER,
            data_dir::read(&path)
                .map_err(|e| remote::unreadable(&path, e))?
                .replace(['\r', '\n'], ","),
        );
    }
    let restored = node.json::<Value>(request.body(remote::upload(&file).await?)).await;
    let restored = restored.map_err(|error| Error::new(format!("{}: {error}", file.display())))?;
    output.show(&restored, || {
        line(format!("restored {} subscribers", field(&restored, "subscribers")))
    });
    Ok(())
}
