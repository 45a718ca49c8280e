//! The transport key with which a SIM vendor has encrypted a file's keys.

use aes::{
    Aes128, Aes192, Aes256,
    cipher::{BlockCipherDecrypt, KeyInit},
};
use des::{TdesEde2, TdesEde3};

use crate::model::subscriber::credentials::{Key, Secret};

type Decrypt = Box<dyn Fn(&mut [u8]) + Send + Sync>;

pub struct TransportKey {
    decrypt: Decrypt,
    is_chained: bool,
}

fn ecb<C: KeyInit + BlockCipherDecrypt + Send + Sync + 'static>(key: &[u8]) -> Option<Decrypt> {
    let cipher = C::new_from_slice(key).ok()?;
    Some(Box::new(move |bytes| {
        let blocks = bytes.chunks_exact_mut(C::block_size()).flat_map(TryInto::try_into);
        blocks.for_each(|block| cipher.decrypt_block(block));
    }))
}

impl TransportKey {
    /// A key is one block of AES, so for that ECB is also CBC with an IV of zeros.
    pub fn new(digits: &str, cipher: Option<&str>) -> Result<Self, String> {
        let (key, cipher) =
            (hex::decode(digits.trim()).unwrap_or_default(), cipher.unwrap_or("aes"));
        let (decrypt, lengths) = match cipher {
            "aes" => (
                ecb::<Aes128>(&key).or(ecb::<Aes192>(&key)).or(ecb::<Aes256>(&key)),
                "32, 48 or 64",
            ),
            "3des-ecb" | "3des-cbc" => {
                (ecb::<TdesEde2>(&key).or(ecb::<TdesEde3>(&key)), "32 or 48")
            }
            _ => return Err("its cipher is aes, 3des-ecb or 3des-cbc".into()),
        };
        let decrypt =
            decrypt.ok_or_else(|| format!("for {cipher} it has {lengths} hexadecimal digits"))?;
        Ok(Self { decrypt, is_chained: cipher == "3des-cbc" })
    }

    pub fn decrypt(&self, Secret(encrypted): Key) -> Key {
        let mut plain = encrypted;
        (self.decrypt)(&mut plain);
        if self.is_chained {
            plain.iter_mut().skip(8).zip(encrypted).for_each(|(byte, earlier)| *byte ^= earlier);
        }
        Secret(plain)
    }
}
