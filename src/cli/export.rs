//! `regent export`, `backup` and `restore`.

use std::{
    io::Write,
    path::{Path, PathBuf},
};

use reqwest::{Method, RequestBuilder};
use serde_json::Value;

use super::{
    output::{Output, field, line},
    remote::{self, Address, Remote},
};
use crate::{Error, api, node::data_dir};

#[derive(clap::Args)]
pub struct Export {
    /// Where to write it; standard output if not given
    file: Option<PathBuf>,
    /// By the file's extension if not given, or else yaml
    #[arg(long, value_parser = ["yaml", "json", "csv"], ignore_case = true)]
    format: Option<String>,
    /// Include passwords, keys and SQNs, in the clear
    #[arg(long)]
    secrets: bool,
    #[command(flatten)]
    node: Address,
}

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

pub async fn export(Export { file, format, secrets, node }: Export) -> Result<(), Error> {
    let extension =
        file.as_ref().and_then(|file| file.extension()?.to_str()).map(str::to_lowercase);
    let format =
        format.or(extension.filter(|own| own == "json" || own == "csv")).unwrap_or("yaml".into());
    let node = node.connect()?;
    let request = node
        .get("/v1/export")
        .query(&[("format", format.to_lowercase()), ("secrets", secrets.to_string())]);
    download(&node, request, file.as_deref().unwrap_or(Path::new("-"))).await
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
            data_dir::read(&path).map_err(|e| remote::unreadable(&path, e))?,
        );
    }
    let restored = node.json::<Value>(request.body(remote::upload(&file).await?)).await;
    let restored = restored.map_err(|error| Error::new(format!("{}: {error}", file.display())))?;
    output.show(&restored, || {
        line(format!("restored {} subscribers", field(&restored, "subscribers")))
    });
    Ok(())
}

/// The file has mode 0600, and replaces an earlier one only when it is whole and on disk.
pub async fn download(node: &Remote, request: RequestBuilder, path: &Path) -> Result<(), Error> {
    let failed =
        |error: std::io::Error| Error::new(format!("cannot write {}: {error}", path.display()));
    let copy = async |to: &mut dyn Write| {
        let mut response = node.send(request).await?;
        while let Some(piece) = response.chunk().await.map_err(|error| node.failed(error))? {
            to.write_all(&piece).map_err(failed)?;
        }
        to.flush().map_err(failed)
    };
    if path == "-" {
        return copy(&mut std::io::stdout()).await;
    }
    // A device or a pipe must not be replaced by a file.
    if path.metadata().is_ok_and(|own| !own.is_file()) {
        return copy(&mut std::fs::File::create(path).map_err(failed)?).await;
    }
    let path = path.canonicalize().or_else(|_| std::path::absolute(path)).map_err(failed)?;
    let mut file =
        tempfile::NamedTempFile::new_in(path.parent().unwrap_or(&path)).map_err(failed)?;
    copy(&mut file).await?;
    file.as_file().sync_all().map_err(failed)?;
    file.persist(&path).map(drop).map_err(|error| failed(error.error))
}
