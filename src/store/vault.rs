//! Encrypts passwords, AKA keys and calls for the database.

use std::sync::Arc;

use chacha20poly1305::{
    XChaCha20Poly1305,
    aead::{Aead, KeyInit, Payload},
};
use sea_query::{Expr, ExprTrait, OnConflict, Query};
use serde::{Deserialize, Serialize};

use super::{Error, sql::connection::Connection};
use crate::model::subscriber::{
    PrivateIdentity,
    credentials::{Credentials, Secret, Secrets},
};

const KEY_CHECK: &str = "key_check";

pub struct Vault(XChaCha20Poly1305);

/// The one serialisable form of [`Secrets`]. It never leaves this file unencrypted.
#[derive(Serialize, Deserialize)]
struct Plain {
    password: Option<String>,
    k_and_opc: Option<([u8; 16], [u8; 16])>,
}

impl Vault {
    pub fn new(key: &[u8; 32]) -> Self {
        Self(XChaCha20Poly1305::new(key.into()))
    }

    /// Refuses a database whose secrets were encrypted with another key.
    pub async fn check_key(&self, db: &mut Connection) -> Result<(), Error> {
        let mut insert = Query::insert();
        insert.into_table("meta").columns(["name", "value"]);
        insert.values([KEY_CHECK.into(), self.key_check()?.into()]).map_err(Error::unavailable)?;
        db.execute(insert.on_conflict(OnConflict::column("name").do_nothing().clone())).await?;
        let mut select = Query::select();
        select.column("value").from("meta").and_where(Expr::col("name").eq(KEY_CHECK));
        let stored = db.fetch::<(String,)>(&select).await?;
        stored.iter().try_for_each(|(sealed,)| self.open(KEY_CHECK, sealed).map(drop))
    }

    /// A text that only this key opens.
    pub fn key_check(&self) -> Result<String, Error> {
        self.seal(KEY_CHECK, &[])
    }

    pub fn has_key_of(&self, key_check: &str) -> bool {
        self.open(KEY_CHECK, key_check).is_ok()
    }

    /// Takes over what another key has sealed.
    pub fn reseal(&self, credentials: &mut Credentials, theirs: &Self) -> Result<(), Error> {
        let owner = credentials.private_identity.as_str();
        credentials.sealed = self.seal(owner, &theirs.open(owner, &credentials.sealed)?)?;
        Ok(())
    }

    /// What is to be stored for a private identity, after what was provisioned is applied.
    pub fn merge(
        &self,
        identity: &PrivateIdentity,
        stored: Option<&Arc<Credentials>>,
    ) -> Result<Option<Arc<Credentials>>, Error> {
        let before = stored.map(|stored| self.secrets(stored)).transpose()?.unwrap_or_default();
        let mut secrets = before.clone();
        let (mut amf, mut sqn) = stored.map_or((None, 0), |stored| (stored.amf, stored.sqn));
        if let Some(password) = &identity.password {
            secrets.password.clone_from(password);
        }
        match &identity.aka {
            Some(Some(aka)) => {
                secrets.keys = Some(aka.keys(before.keys.as_ref()).map_err(|e| e.within("aka"))?);
                let counters =
                    aka.counters(stored.map(Arc::as_ref)).map_err(|e| e.within("aka"))?;
                (amf, sqn) = (Some(counters.0), counters.1);
            }
            Some(None) => (secrets.keys, amf) = (None, None),
            None => {}
        }
        let password_changes = stored.map_or(0, |stored| {
            stored.password_changes.wrapping_add((secrets.password != before.password).into())
        });
        let sealed = match stored {
            Some(stored) if secrets == before => stored.sealed.clone(),
            None if secrets == before => return Ok(None),
            _ => {
                let plain = Plain {
                    password: secrets.password.map(|password| password.0),
                    k_and_opc: secrets.keys.map(|(k, opc)| (k.0, opc.0)),
                };
                self.seal(identity.id.as_str(), super::sql::rows::json(&plain)?.as_bytes())?
            }
        };
        Ok(Some(Arc::new(Credentials {
            private_identity: identity.id.clone(),
            sealed,
            amf,
            sqn,
            password_changes,
        })))
    }

    pub fn secrets(&self, stored: &Credentials) -> Result<Secrets, Error> {
        let plain = self.open(stored.private_identity.as_str(), &stored.sealed)?;
        let plain: Plain = serde_json::from_slice(&plain)
            .map_err(|_| Error::unavailable("stored credentials are damaged"))?;
        Ok(Secrets {
            password: plain.password.map(Secret),
            keys: plain.k_and_opc.map(|(k, opc)| (Secret(k), Secret(opc))),
        })
    }

    /// Bound to its `owner`, so that a row copied to another identity does not open.
    pub(super) fn seal(&self, owner: &str, msg: &[u8]) -> Result<String, Error> {
        let nonce: [u8; 24] = rand::random();
        let sealed = self.0.encrypt(&nonce.into(), Payload { msg, aad: owner.as_bytes() });
        Ok(hex::encode(nonce) + &hex::encode(sealed.map_err(Error::unavailable)?))
    }

    pub(super) fn open(&self, owner: &str, sealed: &str) -> Result<Vec<u8>, Error> {
        let bytes = hex::decode(sealed).unwrap_or_default();
        let opened = bytes.split_first_chunk::<24>().and_then(|(nonce, msg)| {
            self.0.decrypt(nonce.into(), Payload { msg, aad: owner.as_bytes() }).ok()
        });
        opened.ok_or(Error::WrongKey)
    }
}
