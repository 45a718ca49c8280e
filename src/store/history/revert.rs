//! Makes the provisioning call that takes an object back to an earlier revision.

use std::sync::Arc;

use serde_json::json;

use super::{reading::State, sqns};
use crate::{
    model::{
        catalog::{
            Revised,
            document::{Document, Kind},
        },
        change::Cause,
        invalid::Invalid,
        record::Record,
        subscriber::{PrivateIdentity, credentials::Aka},
        text::Id,
    },
    store::{Error, Provision, Provisioning, sql::value::row},
};

impl Provisioning {
    pub async fn reversion(
        &self,
        (kind, id): (Kind, &Id),
        revision: i64,
        cause: Cause,
    ) -> Result<Provision<'static>, Error> {
        let present = self.present(kind, id).await?;
        let next = self.entries(kind, id, revision, 1).await?.pop().and_then(|stored| stored.entry);
        let state = next.as_ref().map_or(present.clone(), State::before);
        let Some(object) = state.object.as_ref().filter(|_| state.is_at(revision)) else {
            return Err(self.refusal(kind, id, revision).await?.into());
        };
        let document = json!({ format!("{}s", kind.name()): [object.object] }).to_string();
        let mut document: Document = serde_json::from_str(&document).map_err(|error| {
            Invalid::value("revision", format!("it is no longer a valid object: {error}"))
        })?;
        let mut revived = None;
        for subscriber in &mut document.subscribers {
            if present.object.is_none() {
                let provisioned = Some(Arc::new(Revised { revision, object: subscriber.clone() }));
                revived =
                    self.data_at_deletion(id).await?.map(|data| Record { provisioned, ..data });
            }
            for private in &mut subscriber.private_identities {
                self.add_secrets(private, &state, &present).await?;
            }
        }
        Ok(Provision { revived, ..Provision::new(document, cause) })
    }

    async fn refusal(&self, kind: Kind, id: &Id, revision: i64) -> Result<Invalid, Error> {
        let named = self.entries(kind, id, revision.saturating_sub(1), 1).await?.pop();
        let named =
            named.filter(|stored| stored.revision == revision).and_then(|stored| stored.entry);
        let reason =
            match named.filter(|entry| entry.action == "deleted").and_then(|entry| entry.before) {
                Some(before) => format!(
                    "{revision} is its deletion; revert to {} to bring it back",
                    before.revision
                ),
                None => format!(
                    "the history of {} {id} does not have revision {revision}",
                    kind.name().replace('_', " ")
                ),
            };
        Ok(Invalid::value("revision", reason))
    }

    async fn data_at_deletion(&self, id: &Id) -> Result<Option<Record>, Error> {
        let sql = "SELECT max(revision) FROM history WHERE kind = $1 AND object_id = $2";
        let last = self
            .subscribers
            .pool
            .take()
            .await
            .integer(sql, row![Kind::Subscriber.name(), id])
            .await?;
        let deletion = self.entries(Kind::Subscriber, id, last.unwrap_or(0) - 1, 1).await?.pop();
        Ok(deletion.and_then(|stored| stored.entry?.data))
    }

    /// Its SQN is the highest that was ever stored under its names, or is now for its key.
    async fn add_secrets(
        &self,
        private: &mut PrivateIdentity,
        then: &State,
        present: &State,
    ) -> Result<(), Error> {
        let stored = then.credentials.iter().find(|stored| stored.private_identity == private.id);
        let secrets =
            stored.map(|stored| self.vault.secrets(stored)).transpose()?.unwrap_or_default();
        (private.password, private.aka) = (Some(secrets.password), Some(None));
        let Some((stored, (k, opc))) = stored.zip(secrets.keys) else { return Ok(()) };
        let retired =
            sqns::retired(&mut *self.subscribers.pool.take().await, sqns::names(private)).await?;
        let retired = retired.into_iter().map(|(_, sqn)| sqn);
        let has_key = |other: &&Arc<_>| {
            self.vault
                .secrets(other)
                .is_ok_and(|other| other.keys.is_some_and(|(other, _)| other == k))
        };
        let live = present.credentials.iter().filter(has_key).map(|other| other.sqn);
        let sqn = retired.chain(live).chain([stored.sqn]).max();
        private.aka =
            Some(Some(Aka { k: Some(k), opc: Some(opc), op: None, amf: stored.amf, sqn }));
        Ok(())
    }
}
