//! UMTS AKA with Milenage (TS 33.102 6.3), for the network's side and for a SIM's.

use hmac::{Hmac, KeyInit, Mac};
use milenage::Milenage;
use sha2::Sha256;
use subtle::ConstantTimeEq;

use super::credentials::{Amf, Credentials, Key, MAX_SQN};

/// SQN is the counter SEQ followed by the index IND (TS 33.102 C.1.1.1).
pub const IND_BITS: u32 = 5;
/// A SIM refuses a SEQ that is further ahead of its own (TS 33.102 C.2.1, C.3.2).
const MAX_JUMP: u64 = 1 << 28;

pub struct Sim(Milenage);

pub struct Vector {
    pub rand: [u8; 16],
    pub autn: [u8; 16],
    pub res: [u8; 8],
    pub ck: [u8; 16],
    pub ik: [u8; 16],
}

impl Credentials {
    /// Takes the next SEQ. `inds` are those of the caller's domain, and are used in turn.
    pub fn issue_sqn(&mut self, inds: &[u8]) -> Result<u64, &'static str> {
        let seq = (self.sqn >> IND_BITS) + 1;
        let ind = inds.iter().cycle().nth(seq as usize % inds.len().max(1)).copied().unwrap_or(0);
        let sqn = seq << IND_BITS | u64::from(ind);
        self.sqn = Some(sqn).filter(|sqn| *sqn <= MAX_SQN).ok_or("the SQN has run out")?;
        Ok(self.sqn)
    }

    /// Takes the SIM's SQN, unless the SIM would accept the next one (TS 33.102 6.3.5). Returns
    /// what it did, in words.
    pub fn resynchronise(&mut self, sqn_of_sim: u64) -> String {
        let (old, ahead) = (self.sqn, (self.sqn >> IND_BITS).checked_sub(sqn_of_sim >> IND_BITS));
        if ahead.is_some_and(|ahead| ahead < MAX_JUMP) {
            return format!(
                "the SIM is at SQN {sqn_of_sim} and will accept the next, so {old} stays"
            );
        }
        self.sqn = sqn_of_sim;
        format!("the SQN is reset from {old} to the SIM's, {sqn_of_sim}")
    }
}

impl Vector {
    /// TS 33.401 A.2. `plmn` is the serving network, as its three octets.
    pub fn kasme(&self, plmn: &[u8; 3]) -> Option<[u8; 32]> {
        let mac = Hmac::<Sha256>::new_from_slice(&[self.ck, self.ik].concat()).ok()?;
        let parts: [&[u8]; 5] = [&[0x10], plmn, &[0, 3], self.autn.get(..6)?, &[0, 6]];
        Some(mac.chain_update(parts.concat()).finalize().into_bytes().into())
    }
}

impl Sim {
    pub fn new((k, opc): &(Key, Key)) -> Self {
        Self(Milenage::new_with_opc(k.0, opc.0))
    }

    pub fn vector(&mut self, rand: &[u8; 16], sqn: u64, Amf(amf): Amf) -> Vector {
        let (res, ck, ik, ak) = self.0.f2345(rand);
        let mac = self.0.f1(rand, &octets(sqn), &amf);
        let mut autn = [0; 16];
        let parts = octets(sqn ^ number(&ak)).into_iter().chain(amf).chain(mac);
        autn.iter_mut().zip(parts).for_each(|(place, octet)| *place = octet);
        Vector { rand: *rand, autn, res, ck, ik }
    }

    /// Some clients take RES for a C string, so a RAND that puts a zero in it is passed over.
    pub fn challenge(&mut self, random: impl Fn() -> [u8; 16], sqn: u64, amf: Amf) -> Vector {
        loop {
            let vector = self.vector(&random(), sqn, amf);
            if !vector.res.contains(&0) {
                return vector;
            }
        }
    }

    /// What a SIM answers, unless the network does not have its keys.
    pub fn respond(&mut self, rand: &[u8; 16], autn: &[u8; 16]) -> Option<[u8; 8]> {
        let (concealed, rest) = autn.split_first_chunk::<6>()?;
        let sqn = number(concealed) ^ number(&self.0.f2345(rand).3);
        let vector = self.vector(rand, sqn, Amf(*rest.first_chunk()?));
        (vector.autn == *autn).then_some(vector.res)
    }

    /// The SIM's own SQN, if the AUTS is genuine (TS 33.102 6.3.5).
    pub fn resynchronise(&mut self, rand: &[u8; 16], auts: &[u8]) -> Option<u64> {
        let (concealed, mac) = auts.split_first_chunk::<6>()?;
        let sqn = number(concealed) ^ number(&self.0.f5star(rand));
        bool::from(self.0.f1star(rand, &octets(sqn), &[0, 0]).ct_eq(mac)).then_some(sqn)
    }
}

fn number(octets: &[u8; 6]) -> u64 {
    octets.iter().fold(0, |sum, octet| (sum << 8) | u64::from(*octet))
}

fn octets(number: u64) -> [u8; 6] {
    let [_, _, rest @ ..] = number.to_be_bytes();
    rest
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::model::subscriber::credentials::Secret;

    fn bytes<const N: usize>(text: &str) -> [u8; N] {
        hex::decode(text).unwrap().try_into().unwrap()
    }

    /// Test set 1 of TS 35.207.
    #[test]
    fn vectors_and_resynchronisation_match_the_published_set() {
        let keys = ["465b5ce8b199b49faa5f0a2ee238a6bc", "cd63cb71954a9f4e48a5994e37a02baf"]
            .map(|key| Secret(bytes(key)));
        let (mut sim, rand) = (Sim::new(&keys.into()), bytes("23553cbe9637a89d218ae64dae47bf35"));
        let vector = sim.vector(&rand, 0xff9b_b4d0_b607, Amf([0xb9, 0xb9]));
        assert_eq!(vector.autn, bytes("55f328b43577b9b94a9ffac354dfafb3"));
        assert_eq!(sim.respond(&rand, &vector.autn), Some(bytes("a54211d5e3ba50bf")));
        assert_eq!(sim.respond(&rand, &[0; 16]), None);
        assert_eq!(
            sim.resynchronise(&rand, &bytes::<14>("ba853f3c123ccf44e93596e355c6")),
            Some(0xff9b_b4d0_b607)
        );
        assert_eq!(sim.resynchronise(&rand, &bytes::<14>("ba853f3c123ccf44e93596e355c7")), None);
        for (plmn, kasme) in [
            ("00f110", "48579af8781c742d5120e6ed8ccac13193f38c53ab7aa69396f49ca6e1b0562d"),
            ("130014", "62005bf3511406324db1ec2f8265d951de8303d65cecfee4c4d3cd281dcd5a26"),
        ] {
            assert_eq!(vector.kasme(&bytes(plmn)), Some(bytes(kasme)));
        }
    }

    fn at(sqn: u64) -> Credentials {
        let private_identity = "a@b".parse().unwrap();
        Credentials { private_identity, sealed: String::new(), amf: None, sqn, password_changes: 0 }
    }

    #[test]
    fn domains_share_one_seq_and_each_has_its_own_inds() {
        let mut stored = at(0);
        let issued =
            [&[31][..], &[0, 1], &[0, 1], &[31]].map(|inds| stored.issue_sqn(inds).unwrap());
        assert_eq!(issued, [32 + 31, 64, 96 + 1, 128 + 31]);
        assert!(at(MAX_SQN - 31).issue_sqn(&[0]).is_err());
    }

    #[test]
    fn an_auts_resets_the_counter_only_if_the_sim_would_refuse_the_next_vector() {
        let farthest = (MAX_JUMP - 1) << IND_BITS;
        for (stored, of_sim, next) in [
            (64, 3200, 3200),
            (3200, 64, 3200),
            (95, 64, 95),
            (farthest, 0, farthest),
            (farthest + 32, 0, 0),
        ] {
            let mut stored = at(stored);
            stored.resynchronise(of_sim);
            assert_eq!(stored.sqn, next);
        }
    }
}
