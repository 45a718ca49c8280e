//! An object's history as an operator reads it.

use std::{collections::HashMap, sync::Arc};

use serde::Serialize;
use serde_json::{Value, json};
use utoipa::ToSchema;

use super::entry::{Entry, as_value};
use crate::{
    model::{
        catalog::{
            Revised,
            difference::{self, FieldChange},
            document::Kind,
        },
        change::Cause,
        subscriber::credentials::Credentials,
        text::Id,
        time::Timestamp,
    },
    store::{
        Error, Finding, Provisioning,
        sql::{
            records::{self, Loaded},
            tables::Table,
            value::{Cells, parse, row},
        },
    },
};

/// One change of an object.
#[derive(Serialize, ToSchema)]
pub struct HistoryItem {
    /// The revision that the change gave the object, which was its ETag.
    pub revision: i64,
    /// The revision that it had before. A revert to that undoes the change.
    previous: Option<i64>,
    at: String,
    /// `created`, `updated` or `deleted`.
    action: String,
    /// Who made it, such as `{"by": "operator", "token": "ci"}`.
    #[schema(value_type = Object)]
    cause: Cause,
    differences: Vec<FieldChange>,
}

/// An object at one revision.
#[derive(Clone, Default)]
pub(super) struct State {
    pub object: Option<Revised<Value>>,
    pub credentials: Vec<Arc<Credentials>>,
    /// The object exists, but its row cannot be read.
    pub is_unreadable: bool,
    /// Some of its credentials cannot be read, so that one which is missing may have existed.
    pub lacks_credentials: bool,
}

impl State {
    pub fn before(entry: &Entry) -> Self {
        Self {
            object: entry.before.clone(),
            credentials: entry.credentials.clone(),
            is_unreadable: entry.before.is_none() && entry.action != "created",
            lacks_credentials: entry
                .discarded
                .iter()
                .any(|(table, _)| table == Table::Credentials.name()),
        }
    }

    pub fn is_at(&self, revision: i64) -> bool {
        self.object.as_ref().is_some_and(|object| object.revision == revision)
    }
}

pub(super) struct StoredEntry {
    pub revision: i64,
    at: Timestamp,
    /// `None` if it is damaged.
    pub entry: Option<Entry>,
}

impl Provisioning {
    /// The changes after a revision, oldest first, and the revision to go on from if there are
    /// more. `None` if the object neither exists nor has a history.
    pub async fn history(
        &self,
        (kind, id): (Kind, &Id),
        after: Option<i64>,
        limit: usize,
    ) -> Result<Option<(Vec<HistoryItem>, Option<i64>)>, Error> {
        // In this order, a change in between shows as an entry that the object has not reached.
        let mut present = self.present(kind, id).await?;
        let stored = self.entries(kind, id, after.unwrap_or(0), limit + 1).await?;
        if stored.len() <= limit && stored.last().is_some_and(|last| !present.is_at(last.revision))
        {
            present = self.present(kind, id).await?;
        }
        if stored.is_empty()
            && present.object.is_none()
            && !present.is_unreadable
            && after.is_none()
        {
            return Ok(None);
        }
        let items = stored.iter().enumerate().take(limit).filter_map(
            |(place, StoredEntry { revision, at, entry })| {
                let next = stored.get(place + 1).map_or_else(
                    || Some(present.clone()),
                    |next| next.entry.as_ref().map(State::before),
                );
                let (entry, revision) = (entry.as_ref()?, *revision);
                let after = if entry.action == "deleted" {
                    Some(State::default())
                } else {
                    next.filter(|next| next.is_at(revision))
                };
                let differences =
                    after.map(|after| self.differences(entry, &after)).unwrap_or_default();
                Some(HistoryItem {
                    revision,
                    previous: entry.before.as_ref().map(|before| before.revision),
                    at: at.to_string(),
                    action: entry.action.clone(),
                    cause: entry.cause.clone(),
                    differences,
                })
            },
        );
        let next =
            stored.get(limit).and(stored.get(limit.saturating_sub(1))).map(|last| last.revision);
        Ok(Some((items.collect(), next)))
    }

    /// As the database has it, whichever node changed it last.
    pub(super) async fn present(&self, kind: Kind, id: &Id) -> Result<State, Error> {
        if kind == Kind::Subscriber {
            let mut loaded =
                records::load(&mut *self.subscribers.pool.take().await, std::slice::from_ref(id))
                    .await?;
            let Loaded { record, unreadable } = loaded.remove(id).unwrap_or_default();
            let lacks = |table| unreadable.iter().any(|row| row.table == table);
            let object =
                record.provisioned.as_deref().filter(|_| record.visit.is_none()).map(as_value);
            return Ok(State {
                object,
                credentials: record.credentials.to_vec(),
                is_unreadable: lacks(Table::Subscribers),
                lacks_credentials: lacks(Table::Credentials),
            });
        }
        self.subscribers.committer.follower.catch_up().await?;
        let catalog = self.subscribers.catalog();
        let object = match kind {
            Kind::Peer => catalog.peers.get(id).map(|stored| as_value(stored)),
            Kind::FilterSet => catalog.filter_sets.get(id).map(|stored| as_value(stored)),
            Kind::DataProfile => catalog.data_profiles.get(id).map(|stored| as_value(stored)),
            Kind::DialPlan => catalog.dial_plans.get(id).map(|stored| as_value(stored)),
            Kind::Webhook => catalog.webhooks.get(id).map(|stored| as_value(stored)),
            _ => catalog.service_profiles.get(id).map(|stored| as_value(stored)),
        };
        let is_unreadable = object.is_none() && catalog.is_unreadable(kind, id);
        let secret = catalog.secret(kind, id);
        Ok(State {
            object,
            is_unreadable,
            credentials: Vec::from_iter(secret.cloned()),
            ..State::default()
        })
    }

    pub(super) async fn entries(
        &self,
        kind: Kind,
        id: &Id,
        after: i64,
        limit: usize,
    ) -> Result<Vec<StoredEntry>, Error> {
        let sql = "SELECT revision, at, document FROM history WHERE kind = $1 AND object_id = $2 AND revision > $3
            ORDER BY revision LIMIT $4";
        let stored = |mut cells: Cells| {
            let (revision, at) = (cells.integer(), Timestamp(cells.integer()));
            let note = |reason: &String| {
                self.subscribers.damage.note(&finding(kind.name(), id.as_str(), revision, reason))
            };
            StoredEntry { revision, at, entry: parse(&cells.text()).inspect_err(note).ok() }
        };
        let rows = self
            .subscribers
            .pool
            .take()
            .await
            .query(sql, row![kind.name(), id, after, limit])
            .await?;
        Ok(rows.into_iter().map(stored).collect())
    }

    fn differences(&self, entry: &Entry, after: &State) -> Vec<FieldChange> {
        let nothing = json!({});
        let [old, new] = [&entry.before, &after.object]
            .map(|side| side.as_ref().map_or(&nothing, |side| &side.object));
        let mut found = difference::between(old, new);
        let identities =
            new.get("private_identities").and_then(Value::as_array).into_iter().flatten();
        let credentials = [&entry.credentials, &after.credentials].map(|all| {
            HashMap::<_, _>::from_iter(all.iter().map(|one| (one.private_identity.as_str(), one)))
        });
        let sqns =
            HashMap::<_, _>::from_iter(entry.sqns.iter().map(|(owner, sqn)| (owner.as_str(), sqn)));
        for (index, identity) in identities.enumerate() {
            let name = identity.get("id").and_then(Value::as_str).unwrap_or_default();
            let [old, new] = credentials.each_ref().map(|all| all.get(name).copied());
            let mut add = |field, before, after| {
                found.push((format!("private_identities[{index}].{field}"), before, after))
            };
            let [was, is] = [old, new].map(|side| {
                side.and_then(|side| self.vault.secrets(side).ok()).unwrap_or_default()
            });
            let ((old_k, old_opc), (k, opc)) = (was.keys.unzip(), is.keys.unzip());
            for (field, is_same) in [
                ("password", was.password == is.password),
                ("aka.k", old_k == k),
                ("aka.opc", old_opc == opc),
            ] {
                if !is_same {
                    add(field, Value::Null, json!("changed"));
                }
            }
            let [old_amf, amf] = [old, new].map(|side| json!(side.and_then(|side| side.amf)));
            if old_amf != amf {
                add("aka.amf", old_amf, amf);
            }
            if let Some(sqn) = sqns.get(name) {
                add("aka.sqn", json!(old.map(|old| old.sqn)), json!(sqn));
            }
        }
        let secret = |all: &[Arc<Credentials>]| self.vault.secrets(all.first()?).ok();
        let secrets = [("/url", "secret"), ("/trunk/username", "trunk.password")];
        if let Some((_, field)) = secrets.iter().find(|(mark, _)| new.pointer(mark).is_some())
            && secret(&entry.credentials) != secret(&after.credentials)
        {
            found.push((field.to_string(), Value::Null, json!("changed")));
        }
        found.into_iter().map(FieldChange::from).collect()
    }
}

pub fn finding(kind: &str, id: &str, revision: i64, reason: &str) -> Finding {
    Finding::new("history_entry", format!("{revision} of {kind} {id}"), reason)
}
