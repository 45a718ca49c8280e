//! What is provisioned, as a document or as CSV.

use std::sync::Arc;

use axum::{
    extract::Query,
    response::{IntoResponse, Response},
};
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};
use tokio::io::AsyncWriteExt;
use utoipa::{IntoParams, ToSchema};

use super::{
    Problem, Session,
    http::{spool, warnings::warnings},
};
use crate::{
    import::csv,
    model::{
        catalog::{Catalog, Collection, token::Access},
        record::Record,
        subscriber::{Subscriber, credentials::Aka},
    },
    runtime::idle::spawn_blocking,
    store::{Finding, Vault},
};

#[derive(Clone, Copy, Deserialize, IntoParams)]
#[serde(deny_unknown_fields)]
#[into_params(parameter_in = Query)]
pub struct Options {
    /// `yaml` unless given. `csv` has only subscribers, and only what the import reads.
    #[serde(default)]
    #[param(inline)]
    format: Format,
    /// Include passwords, keys and SQNs, in the clear. A read-only token may not.
    #[serde(default)]
    secrets: bool,
}

#[derive(Clone, Copy, Default, PartialEq, Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
enum Format {
    #[default]
    Yaml,
    Json,
    Csv,
}

/// Export everything that is provisioned, as it is at one moment. A `Regent-Warning` header names
/// each unreadable row that is left out.
#[utoipa::path(get, path = "/v1/export", tag = "provisioning", params(Options),
    responses((status = 200, description = "A document that `/v1/apply` reads, or a table that `/v1/import` reads.",
        content((Object = "application/yaml"), (Object = "application/json"), (String = "text/csv")))))]
pub async fn export(api: Session, Query(options): Query<Options>) -> Result<Response, Problem> {
    if options.secrets {
        api.require(Access::ReadWrite)?;
        tracing::info!(token = %api.name, "secrets are exported");
    }
    let (mut snapshot, mut file, mut is_first) =
        (api.backups.snapshot().await?, spool::create()?, true);
    let mut text = opening(&snapshot.catalog, options).map_err(spool::failed)?;
    loop {
        file.write_all(&text).await.map_err(spool::failed)?;
        let (vault, Some(records)) = (api.vault.clone(), snapshot.page().await?) else { break };
        let (written, findings) = spawn_blocking(move || {
            let mut findings = Vec::new();
            (page(&vault, &records, (options, is_first), &mut findings), findings)
        })
        .await
        .map_err(spool::failed)?;
        findings.into_iter().for_each(|finding| snapshot.note(finding));
        text = written?;
        is_first &= text.is_empty();
    }
    let (end, media_type) = match options.format {
        Format::Yaml => (if is_first { "subscribers: []\n" } else { "" }, "application/yaml"),
        Format::Json => ("\n]}\n", "application/json"),
        Format::Csv => ("", "text/csv; charset=utf-8"),
    };
    file.write_all(end.as_bytes()).await.map_err(spool::failed)?;
    Ok((warnings(&snapshot.findings), spool::send(file, media_type).await?).into_response())
}

fn opening(catalog: &Catalog, options: Options) -> Result<Vec<u8>, String> {
    fn all<T: Serialize>(objects: &Collection<T>) -> Value {
        objects.values().map(|stored| json!(stored.object)).collect()
    }
    let shared = json!({
        "peers": all(&catalog.peers),
        "filter_sets": all(&catalog.filter_sets),
        "service_profiles": all(&catalog.service_profiles),
    });
    match options.format {
        Format::Yaml => yaml(&shared).map(String::into_bytes),
        Format::Json => Ok(format!(
            "{},\n  \"subscribers\": [",
            format!("{shared:#}").trim_end_matches(['}', '\n'])
        )
        .into()),
        Format::Csv => csv::heading(options.secrets),
    }
}

pub fn yaml(value: &Value) -> Result<String, String> {
    serde_saphyr::to_string(value).map_err(|error| error.to_string())
}

fn page(
    vault: &Vault,
    records: &[Arc<Record>],
    (options, is_first): (Options, bool),
    findings: &mut Vec<Finding>,
) -> Result<Vec<u8>, Problem> {
    let at_home = records.iter().filter(|record| record.visit.is_none());
    let subscribers = at_home.filter_map(|record| match options.secrets {
        true => revealed(vault, record, findings),
        false => record.subscriber().cloned(),
    });
    let subscribers = subscribers.collect::<Vec<_>>();
    let values = subscribers.iter().map(with_secrets);
    let text = match options.format {
        _ if subscribers.is_empty() => String::new(),
        Format::Csv => return csv::rows(&subscribers, options.secrets).map_err(spool::failed),
        Format::Yaml => {
            let heading = if is_first { "subscribers:\n" } else { "" };
            format!("{heading}{}", yaml(&values.collect()).map_err(spool::failed)?)
        }
        Format::Json => {
            let lines: Vec<_> = values.map(|value| format!("\n    {value}")).collect();
            format!("{}{}", if is_first { "" } else { "," }, lines.join(","))
        }
    };
    Ok(text.into())
}

fn revealed(vault: &Vault, record: &Record, findings: &mut Vec<Finding>) -> Option<Subscriber> {
    let mut subscriber = record.subscriber()?.clone();
    for private in &mut subscriber.private_identities {
        let Some(stored) = record.credentials_of(&private.id) else { continue };
        let note = |error| findings.push(Finding::of_subscriber(&subscriber.id, error));
        let Ok(secrets) = vault.secrets(stored).map_err(note) else { continue };
        private.password = secrets.password.map(Some);
        let aka = |(k, opc)| Aka {
            k: Some(k),
            opc: Some(opc),
            op: None,
            amf: stored.amf,
            sqn: Some(stored.sqn),
        };
        private.aka = secrets.keys.map(aka).map(Some);
    }
    Some(subscriber)
}

/// The model refuses to write a secret, so this puts in those that it was given.
fn with_secrets(subscriber: &Subscriber) -> Value {
    let mut value = json!(subscriber);
    let written =
        value.get_mut("private_identities").and_then(Value::as_array_mut).into_iter().flatten();
    for (value, private) in written.zip(&subscriber.private_identities) {
        if let Some(Some(password)) = &private.password {
            json_patch::merge(value, &json!({ "password": password.0 }));
        }
        if let Some(Some(Aka { k: Some(k), opc: Some(opc), .. })) = &private.aka {
            json_patch::merge(
                value,
                &json!({ "aka": { "k": hex::encode(k.0), "opc": hex::encode(opc.0) } }),
            );
        }
    }
    value
}
