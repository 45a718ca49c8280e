//! Finds the names that two entries of a file share, in memory that does not grow with the file.
//! Names are spread over temporary files by their hash, and each of those is then searched alone.

use std::{
    collections::{HashMap, hash_map::Entry},
    fs::File,
    hash::{BuildHasher, RandomState},
    io::{self, BufWriter, Read, Seek, Write},
};

use super::fault::Fault;
use crate::model::record::imported::ImportedSubscriber;

/// Bytes of the imported file.
const PER_PART: u64 = 1 << 20;
const MAX_PARTS: u64 = 128;
/// The IMSI, the number and all else have parts of their own. They are searched in this order,
/// so that a repeat is reported in the column that has it, and not in a name derived from that.
const RANKS: [&str; 2] = ["imsi", "msisdn"];

pub struct Repeats {
    parts: Vec<BufWriter<File>>,
    hasher: RandomState,
}

impl Repeats {
    pub fn new(size: u64) -> io::Result<Self> {
        let count = (size / PER_PART).clamp(8, MAX_PARTS);
        let parts = (0..count).map(|_| tempfile::tempfile().map(BufWriter::new));
        Ok(Self { parts: parts.collect::<Result<_, _>>()?, hasher: RandomState::new() })
    }

    pub fn add(
        &mut self,
        number: usize,
        place: &str,
        imported: &ImportedSubscriber,
    ) -> io::Result<()> {
        let claims =
            imported.claims().into_iter().map(|claim| (claim.kind.name(), claim.to_string()));
        let place = place.replace(|c: char| c.is_ascii_control(), " ");
        let share = self.parts.len() / 8;
        for (field, name) in claims.chain([("id", format!("id {}", imported.subscriber.id))]) {
            let (first, count) = match RANKS.iter().position(|ranked| *ranked == field) {
                Some(rank) => (rank * share, share),
                None => (RANKS.len() * share, self.parts.len() - RANKS.len() * share),
            };
            if let Some(part) =
                self.parts.get_mut(first + self.hasher.hash_one(&name) as usize % count)
            {
                writeln!(part, "{number}\t{field}\t{place}\t{name}")?;
            }
        }
        Ok(())
    }

    /// Reports each entry that has a name of an earlier one, perhaps more than once.
    pub fn find(self, mut report: impl FnMut(usize, Fault)) -> io::Result<()> {
        for part in self.parts {
            let (mut file, mut text) = (part.into_inner()?, String::new());
            file.rewind()?;
            file.read_to_string(&mut text)?;
            let mut first = HashMap::new();
            for line in text.lines() {
                let mut cells = line.splitn(4, '\t');
                let [number, field, place, name] =
                    [(); 4].map(|()| cells.next().unwrap_or_default());
                match first.entry(name) {
                    Entry::Vacant(free) => drop(free.insert(place)),
                    Entry::Occupied(earlier) => {
                        let detail = format!("{name} is also in {}", earlier.get());
                        let fault =
                            Fault { place: place.into(), column: Some(field.into()), detail };
                        report(number.parse().map_err(io::Error::other)?, fault);
                    }
                }
            }
        }
        Ok(())
    }
}
