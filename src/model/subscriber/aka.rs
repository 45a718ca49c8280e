//! UMTS AKA with Milenage (TS 33.102 6.3), for the network's side and for a SIM's.

use milenage::Milenage;
use subtle::ConstantTimeEq;

use super::credentials::{Amf, Credentials, Key, MAX_SQN};

/// SQN is a counter followed by a 5-bit index (TS 33.102 annex C), which stays 0.
const STEP: u64 = 32;

pub struct Sim(Milenage);

pub struct Vector {
    pub rand: [u8; 16],
    pub autn: [u8; 16],
    pub res: [u8; 8],
    pub ck: [u8; 16],
    pub ik: [u8; 16],
}

/// The number that follows the last one issued; `None` when they have run out.
pub fn next_sqn(last: u64) -> Option<u64> {
    Some((last / STEP + 1) * STEP).filter(|next| *next <= MAX_SQN)
}

impl Credentials {
    /// Takes the next SQN, which is also above the SIM's own if that is given.
    pub fn issue_sqn(&mut self, sqn_of_sim: Option<u64>) -> Result<u64, &'static str> {
        self.sqn = next_sqn(self.sqn.max(sqn_of_sim.unwrap_or(0))).ok_or("the SQN has run out")?;
        Ok(self.sqn)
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
        assert_eq!([0, 33, MAX_SQN].map(next_sqn), [Some(32), Some(64), None]);
    }
}
