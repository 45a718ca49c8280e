//! Keys that are derived from the secret key, so that every node of one database has them.

use hkdf::Hkdf;
use hmac::{Hmac, KeyInit, Mac};
use sha2::{Digest, Sha256};
use subtle::ConstantTimeEq;

/// In bytes. RFC 2104 section 5 allows half of the hash.
const SIGNATURE_LENGTH: usize = 16;

/// HKDF-SHA256 (RFC 5869), with `purpose` as its info.
pub fn derive(secret: &[u8; 32], purpose: &str) -> [u8; 32] {
    let mut key = [0; 32];
    // It fails only for more than 255 blocks.
    Hkdf::<Sha256>::new(None, secret).expand(purpose.as_bytes(), &mut key).ok();
    key
}

/// The key that releases with stored format 5 derived. What they issued must stay valid.
pub fn derive_legacy(secret: &[u8; 32], purpose: &str) -> [u8; 32] {
    Sha256::new().chain_update(purpose).chain_update(secret).finalize().into()
}

/// Signs what only a node of this network may have written.
pub struct Signer {
    mac: Hmac<Sha256>,
    legacy_key: [u8; 32],
}

impl Signer {
    pub fn new(secret: &[u8; 32]) -> Self {
        // HMAC pads a short key with zeros to the hash's block (RFC 2104 section 2).
        let mut block = [0; 64];
        block[..32].copy_from_slice(&derive(secret, "regent signature"));
        Self {
            mac: Hmac::new(&block.into()),
            legacy_key: derive_legacy(secret, "registrar to broker"),
        }
    }

    pub fn sign(&self, lines: &[&str]) -> String {
        truncated(&self.mac.clone().chain_update(lines.join("\n")).finalize().into_bytes())
    }

    pub fn verify(&self, lines: &[&str], signature: &str) -> bool {
        let is = |expected: String| bool::from(expected.as_bytes().ct_eq(signature.as_bytes()));
        is(self.sign(lines)) || is(self.legacy_signature(lines))
    }

    fn legacy_signature(&self, lines: &[&str]) -> String {
        truncated(
            &Sha256::new().chain_update(lines.join("\n")).chain_update(self.legacy_key).finalize(),
        )
    }
}

fn truncated(hash: &[u8]) -> String {
    hex::encode(hash.get(..SIGNATURE_LENGTH).unwrap_or(hash))
}

#[cfg(test)]
mod tests {
    use super::*;

    // Both were computed with Python's hmac and hashlib.
    const SIGNATURE: &str = "be0248e0ae450173532a0e34ed536975";
    const LEGACY_SIGNATURE: &str = "6b542b0772eb47e505e0f6e58ed32b87";

    #[test]
    fn a_signature_is_hmac_under_an_hkdf_key() {
        assert_eq!(Signer::new(&[7; 32]).sign(&["a", "b"]), SIGNATURE);
    }

    #[test]
    fn both_forms_verify_for_their_text_and_key_alone() {
        let (signer, stranger) = (Signer::new(&[7; 32]), Signer::new(&[8; 32]));
        for signature in [SIGNATURE, LEGACY_SIGNATURE] {
            assert!(signer.verify(&["a", "b"], signature));
            assert!(!signer.verify(&["a", "c"], signature));
            assert!(!signer.verify(&["a", "b"], signature.split_at(30).0));
            assert!(!stranger.verify(&["a", "b"], signature));
        }
    }
}
