//! Bob's SIM.

use milenage::Milenage;

/// Test set 1 of TS 35.207.
pub const K: &str = "465b5ce8b199b49faa5f0a2ee238a6bc";
pub const OP: &str = "cdc202d5123e20f62b6d676ac72cb318";
pub const OPC: &str = "cd63cb71954a9f4e48a5994e37a02baf";

pub struct Sim(pub Milenage);

impl Sim {
    pub fn new() -> Self {
        let key = |text| hex::decode(text).unwrap().try_into().unwrap();
        Self(Milenage::new_with_opc(key(K), key(OPC)))
    }

    /// Checks RAND and AUTN, and returns RAND, the network's SQN, and RES.
    pub fn read(&mut self, nonce: &[u8]) -> ([u8; 16], u64, Vec<u8>) {
        let rand = nonce[..16].try_into().unwrap();
        let (res, _, _, ak) = self.0.f2345(&rand);
        let sqn = std::array::from_fn(|n| nonce[16 + n] ^ ak[n]);
        assert_eq!(
            (&nonce[22..24], &nonce[24..]),
            (&[0x80, 0][..], &self.0.f1(&rand, &sqn, &[0x80, 0])[..])
        );
        (rand, sqn.iter().fold(0, |sum, octet| (sum << 8) | u64::from(*octet)), res.into())
    }

    pub fn auts(&mut self, rand: &[u8; 16], sqn_ms: u64) -> Vec<u8> {
        let sqn: [u8; 6] = sqn_ms.to_be_bytes()[2..].try_into().unwrap();
        let concealed = sqn.iter().zip(self.0.f5star(rand)).map(|(octet, key)| octet ^ key);
        concealed.chain(self.0.f1star(rand, &sqn, &[0, 0])).collect()
    }
}
