//! `regent apply` and `batch`.

use std::path::PathBuf;

use reqwest::Method;
use serde_json::Value;

use super::{
    output::{Output, line},
    remote::{self, Address},
};
use crate::{Error, model::catalog::document::Report};

#[derive(clap::Args)]
pub struct Arguments {
    /// The document, in YAML or JSON; - for standard input
    file: PathBuf,
    /// Show the difference, but store nothing
    #[arg(long)]
    dry_run: bool,
    /// Delete what the document lacks: all of it, or with --prune=peers,filter_sets only those kinds
    #[arg(long, value_name = "KINDS", num_args = 0..=1, require_equals = true, default_missing_value = "true")]
    prune: Option<String>,
    #[command(flatten)]
    output: Output,
    #[command(flatten)]
    node: Address,
}

#[derive(clap::Args)]
pub struct Batch {
    /// The operations, in YAML or JSON; - for standard input
    file: PathBuf,
    /// Show the difference, but store nothing
    #[arg(long)]
    dry_run: bool,
    #[command(flatten)]
    output: Output,
    #[command(flatten)]
    node: Address,
}

pub async fn run(Arguments { file, dry_run, prune, output, node }: Arguments) -> Result<(), Error> {
    post("/v1/apply", prune, Batch { file, dry_run, output, node }).await
}

pub async fn batch(arguments: Batch) -> Result<(), Error> {
    post("/v1/batch", None, arguments).await
}

async fn post(
    path: &str,
    prune: Option<String>,
    Batch { file, dry_run, output, node }: Batch,
) -> Result<(), Error> {
    let (document, node) = (remote::read(&file)?, node.connect()?);
    let request =
        node.request(Method::POST, path).query(&[("dry_run", dry_run)]).query(&[("prune", prune)]);
    let report = node.json::<Report>(request.body(document)).await;
    let report = report.map_err(|error| Error::new(format!("{}: {error}", file.display())))?;
    output.show(&report, || show(&report));
    Ok(())
}

pub fn show_difference(field: &str, before: &Value, after: &Value) {
    for (sign, value) in
        [('-', before), ('+', after)].into_iter().filter(|(_, value)| !value.is_null())
    {
        line(format!("  {sign} {field}: {value}"));
    }
}

pub fn show(report: &Report) {
    let mut differences = report.differences.iter().peekable();
    for (verb, names) in
        [("created", &report.created), ("updated", &report.updated), ("deleted", &report.deleted)]
    {
        for name in names {
            line(format!("{verb} {} {}", name.kind.name(), name.id));
            while let Some(difference) = differences
                .next_if(|difference| (difference.kind, &difference.id) == (name.kind, &name.id))
            {
                show_difference(&difference.field, &difference.before, &difference.after);
            }
        }
    }
    report
        .warnings
        .iter()
        .for_each(|warning| line(format!("warning: {}: {}", warning.field, warning.detail)));
    line(report.to_string());
}
