//! `regent apply`.

use std::path::PathBuf;

use super::print;
use crate::{Error, model::document::Report, node::data_dir};

#[derive(clap::Args)]
pub struct Arguments {
    /// The document, in YAML or JSON
    file: PathBuf,
    /// Check and report, but store nothing
    #[arg(long)]
    dry_run: bool,
    /// The node's REST address
    #[arg(long, env = "REGENT_URL", default_value = "http://127.0.0.1:8080")]
    url: String,
    /// The token; read from the data directory if not given
    #[arg(long, visible_alias = "token", env = "REGENT_ADMIN_TOKEN", hide_env_values = true)]
    admin_token: Option<String>,
    /// The node's data directory
    #[arg(long, env = "REGENT_DATA_DIR", default_value = "regent-data")]
    data_dir: PathBuf,
}

pub async fn run(arguments: Arguments) -> Result<(), Error> {
    let Arguments { file, dry_run, url, admin_token, data_dir } = arguments;
    let document = std::fs::read(&file)
        .map_err(|e| Error::new(format!("cannot read {}: {e}", file.display())))?;
    let token_file = data_dir.join(data_dir::ADMIN_TOKEN);
    let token = admin_token.map_or_else(|| data_dir::read(&token_file), Ok).map_err(|error| {
        Error::new(format!(
            "set REGENT_ADMIN_TOKEN, since {} cannot be read: {error}",
            token_file.display()
        ))
    })?;
    let failed = |error: reqwest::Error| {
        let cause =
            std::iter::successors(Some(&error as &dyn std::error::Error), |error| error.source())
                .last();
        Error::new(format!("no answer from {url}: {}", cause.unwrap_or(&error)))
    };
    // A proxy named in the environment must not see the token.
    let client = reqwest::Client::builder().no_proxy().build().map_err(failed)?;
    let request = client.post(format!("{}/v1/apply?dry_run={dry_run}", url.trim_end_matches('/')));
    let response = request.bearer_auth(token.trim()).body(document).send().await.map_err(failed)?;
    let status = response.status();
    if !status.is_success() {
        let problem: serde_json::Value = response.json().await.unwrap_or_default();
        let detail =
            problem.get("detail").and_then(|detail| detail.as_str()).unwrap_or(status.as_str());
        return Err(Error::new(format!("{}: {detail}", file.display())));
    }
    let report: Report = response.json().await.map_err(failed)?;
    for (verb, names) in [("created", &report.created), ("updated", &report.updated)] {
        names.iter().for_each(|name| print(format!("{verb} {} {}", name.kind.name(), name.id)));
    }
    report
        .warnings
        .iter()
        .for_each(|warning| print(format!("warning: {}: {}", warning.field, warning.detail)));
    print(report.to_string());
    Ok(())
}
