//! Temporary GRUUs, which name their device to us and to nobody else (RFC 5627 A.2).

use base64::{Engine, prelude::BASE64_URL_SAFE_NO_PAD};
use chacha20poly1305::{ChaCha20Poly1305, KeyInit, aead::Aead};
use sha2::{Digest, Sha256};

use crate::model::{identity::uri::SipUri, registration::binding::Binding, text::fingerprint};

const PREFIX: &str = "tgruu.";

pub struct TemporaryGruus(ChaCha20Poly1305);

impl TemporaryGruus {
    pub fn new(secret: &[u8; 32]) -> Self {
        let key: [u8; 32] =
            Sha256::new().chain_update("GRUU").chain_update(secret).finalize().into();
        Self(ChaCha20Poly1305::new(&key.into()))
    }

    /// What all the GRUUs of a device share. It changes with the Call-ID, which ends them (5.1).
    pub fn device(binding: &Binding, call_id: &str) -> Option<String> {
        Some(fingerprint(&format!("{} {call_id}", binding.instance()?)))
    }

    pub fn mint(&self, binding: &Binding, call_id: &str, domain: &str) -> Option<String> {
        let (nonce, device) = (rand::random::<[u8; 12]>(), Self::device(binding, call_id)?);
        let sealed = self.0.encrypt(&nonce.into(), (device + &binding.identity).as_bytes()).ok()?;
        let user = BASE64_URL_SAFE_NO_PAD.encode([&nonce[..], &sealed].concat());
        Some(format!("sip:{PREFIX}{user}@{domain};gr"))
    }

    /// The identity and the device.
    pub fn open(&self, uri: &SipUri) -> Option<(String, String)> {
        let bytes = BASE64_URL_SAFE_NO_PAD.decode(uri.user?.strip_prefix(PREFIX)?).ok()?;
        let (nonce, sealed) = bytes.split_first_chunk::<12>()?;
        let text = String::from_utf8(self.0.decrypt(&(*nonce).into(), sealed).ok()?).ok()?;
        let (device, identity) = text.split_at_checked(16)?;
        Some((identity.into(), device.into()))
    }
}
