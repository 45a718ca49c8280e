//! `regent import`.

use std::path::PathBuf;

use indicatif::{ProgressBar, ProgressStyle};
use reqwest::{
    Method, RequestBuilder, header,
    multipart::{Form, Part},
};
use serde::Deserialize;

use super::{
    output::{Output, line},
    remote::{self, Address, Remote},
};
use crate::{
    Error, api,
    import::{Progress, Stage, Summary},
};

#[derive(clap::Args)]
pub struct Arguments {
    /// CSV, xlsx, IMSSubscription or iFC XML, a PyHSS or FHoSS database or dump, an Open5GS export; - for standard input
    file: PathBuf,
    /// Check and report, but store nothing
    #[arg(long)]
    dry_run: bool,
    /// Store the valid entries even if others are not
    #[arg(long)]
    skip_invalid: bool,
    /// Take a field from the column with this heading or position; FIELD= takes it from none
    #[arg(long, value_name = "FIELD=COLUMN")]
    map: Vec<String>,
    /// The service profile of subscribers that name none, or the one that bare iFCs become
    #[arg(long, value_name = "ID")]
    profile: Option<String>,
    /// Such as windows-1252; guessed if not given
    #[arg(long, value_name = "NAME")]
    encoding: Option<String>,
    /// PyHSS's iFC template; give each, if its subscribers use several
    #[arg(long, value_name = "FILE")]
    template: Vec<PathBuf>,
    /// MCC and MNC for that template, such as 00101
    #[arg(long)]
    plmn: Option<String>,
    /// Such as GB: the country in which numbers without a plus are dialled
    #[arg(long, value_name = "CODE")]
    country: Option<String>,
    /// The OP of SIMs that have neither OP nor OPc. Other users can see flags, so - reads a line of standard input
    #[arg(long, value_name = "HEX")]
    op: Option<String>,
    /// What the vendor has encrypted the keys with; - reads a line of standard input, after that of --op
    #[arg(long, value_name = "HEX")]
    transport_key: Option<String>,
    /// The cipher of that key; aes if not given
    #[arg(long, requires = "transport_key", value_parser = ["aes", "3des-ecb", "3des-cbc"])]
    transport_cipher: Option<String>,
    /// The data profile of SIMs to which the file gives none
    #[arg(long, value_name = "ID")]
    data_profile: Option<String>,
    /// Put new SIMs into stock, where they cannot register, and leave alone those that have left it
    #[arg(long)]
    stock: bool,
    /// Take in SIMs that were replaced, which are otherwise passed over
    #[arg(long)]
    reuse_retired: bool,
    #[command(flatten)]
    output: Output,
    #[command(flatten)]
    node: Address,
}

#[derive(Deserialize)]
#[serde(rename_all = "snake_case")]
enum Line {
    Progress(Progress),
    Summary(Summary),
    Problem { detail: String, summary: Option<Summary> },
}

pub async fn run(arguments: Arguments) -> Result<(), Error> {
    let Arguments {
        file,
        dry_run,
        skip_invalid,
        map,
        profile,
        encoding,
        template,
        plmn,
        country,
        op,
        transport_key,
        transport_cipher,
        stock,
        data_profile,
        reuse_retired,
        output,
        node,
    } = arguments;
    let (mut form, node) = (Form::new(), node.connect()?);
    for path in template {
        let name = path.file_name().unwrap_or_default().to_string_lossy().into_owned();
        form = form.part("template", Part::bytes(remote::read(&path)?).file_name(name));
    }
    let mut request = node.request(Method::POST, "/v1/import");
    for (name, given) in [(api::OP_HEADER, op), (api::TRANSPORT_KEY_HEADER, transport_key)] {
        if file == std::path::Path::new("-") && given.as_deref() == Some("-") {
            return Err(Error::new("standard input cannot be both the file and a key"));
        }
        if let Some(key) = remote::secret(given.as_deref())? {
            request = request.header(name, key.trim());
        }
    }
    let request = request
        .query(&[
            ("dry_run", dry_run),
            ("skip_invalid", skip_invalid),
            ("stock", stock),
            ("reuse_retired", reuse_retired),
        ])
        .query(&[
            ("map", Some(map.join(","))),
            ("profile", profile),
            ("data_profile", data_profile),
            ("encoding", encoding),
            ("plmn", plmn),
            ("country", country),
            ("transport_cipher", transport_cipher),
        ])
        .multipart(form.part("file", Part::stream(remote::upload(&file).await?)));
    let in_file = |error: Error| Error::new(format!("{}: {error}", file.display()));
    let summary = send(&node, request).await.map_err(in_file)?;
    output.show(&summary, || show(&summary));
    match summary.errors.first().filter(|_| !skip_invalid) {
        Some(first) => Err(in_file(Error::new(format!(
            "{first}; nothing was stored, and --skip-invalid stores the rest"
        )))),
        None => Ok(()),
    }
}

/// Invalid entries are in the summary, and are no error.
pub async fn send(node: &Remote, request: RequestBuilder) -> Result<Summary, Error> {
    let style = ProgressStyle::with_template("{msg:9} {wide_bar} {percent:>3}% {elapsed}")
        .map_err(Error::new)?;
    let bar = ProgressBar::new(1)
        .with_style(style)
        .with_message("sending")
        .with_finish(indicatif::ProgressFinish::AndClear);
    bar.tick();
    let mut outcome = Err(Error::new("the node ended the import early; run it again"));
    let response = node.send(request.header(header::ACCEPT, api::LINES)).await?;
    let take = |text: &str| match serde_json::from_str(text) {
        Ok(Line::Progress(Progress { stage, done, total })) => {
            bar.set_message(if stage == Stage::Checking { "checking" } else { "storing" });
            bar.set_length(total);
            bar.set_position(done);
        }
        Ok(Line::Summary(summary)) => outcome = Ok(summary),
        Ok(Line::Problem { detail, summary }) => outcome = summary.ok_or(Error::new(detail)),
        Err(error) => outcome = Err(Error::new(error)),
    };
    node.lines(response, take).await?;
    outcome
}

fn show(summary: &Summary) {
    let Summary { created, updated, unchanged, invalid, .. } = summary;
    line(format!("format: {}", summary.format));
    let columns: Vec<_> =
        summary.columns.iter().map(|(field, column)| format!("{field}={column}")).collect();
    for (what, list) in [("columns", &columns), ("unused columns", &summary.unused_columns)] {
        if !list.is_empty() {
            line(format!("{what}: {}", list.join(", ")));
        }
    }
    summary
        .shared_objects
        .iter()
        .for_each(|name| line(format!("{} {}", name.kind.name(), name.id)));
    for change in &summary.changes {
        line(format!("{}: subscriber {} would be {}", change.place, change.id, change.action));
        change
            .differences
            .iter()
            .for_each(|one| super::apply::show_difference(&one.field, &one.before, &one.after));
    }
    for (what, remarks) in
        [("note", &summary.notes), ("not carried over", &summary.not_carried_over)]
    {
        for remark in remarks {
            let count =
                if remark.count > 1 { format!(" ({} times)", remark.count) } else { String::new() };
            line(format!("{what}: {}{count}", remark.detail));
        }
    }
    summary
        .warnings
        .iter()
        .for_each(|warning| line(format!("warning: {}: {}", warning.field, warning.detail)));
    summary.errors.iter().for_each(|fault| line(format!("invalid: {fault}")));
    let remark = if summary.stored { "" } else { " (nothing was stored)" };
    line(format!(
        "subscribers: {created} created, {updated} updated, {unchanged} unchanged, {invalid} invalid{remark}"
    ));
}
