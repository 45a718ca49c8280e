//! `regent apply`.

use std::path::PathBuf;

use reqwest::Method;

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
    /// Delete every peer, filter set, profile and subscriber that the document lacks
    #[arg(long)]
    prune: bool,
    #[command(flatten)]
    output: Output,
    #[command(flatten)]
    node: Address,
}

pub async fn run(Arguments { file, dry_run, prune, output, node }: Arguments) -> Result<(), Error> {
    let (document, node) = (remote::read(&file)?, node.connect()?);
    let request =
        node.request(Method::POST, "/v1/apply").query(&[("dry_run", dry_run), ("prune", prune)]);
    let report = node.json::<Report>(request.body(document)).await;
    let report = report.map_err(|error| Error::new(format!("{}: {error}", file.display())))?;
    output.show(&report, || show(&report));
    Ok(())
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
                let sides = [('-', &difference.before), ('+', &difference.after)]
                    .into_iter()
                    .filter(|(_, value)| !value.is_null());
                sides.for_each(|(sign, value)| {
                    line(format!("  {sign} {}: {value}", difference.field))
                });
            }
        }
    }
    report
        .warnings
        .iter()
        .for_each(|warning| line(format!("warning: {}: {}", warning.field, warning.detail)));
    line(report.to_string());
}
