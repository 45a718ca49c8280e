//! What Linux says of some processes and all their descendants.

use std::{fs, time::Duration};

use crate::Error;

/// USER_HZ is 100 on every architecture that Rust supports.
const TICK: Duration = Duration::from_millis(10);

/// The parent of a process, and its ticks, with those of the children that it has outlived.
fn stat(pid: u32) -> Option<(u32, u32)> {
    let text = fs::read_to_string(format!("/proc/{pid}/stat")).ok()?;
    let fields: Vec<_> = text.rsplit_once(')')?.1.split_whitespace().collect();
    let ticks = fields.get(11..15)?.iter().flat_map(|field| field.parse::<u32>()).sum();
    Some((fields.get(1)?.parse().ok()?, ticks))
}

fn family(roots: &[u32]) -> Vec<u32> {
    let entries = fs::read_dir("/proc").into_iter().flatten().flatten();
    let pids = entries.filter_map(|entry| entry.file_name().to_str()?.parse().ok());
    let lineage = |pid| std::iter::successors(Some(pid), |pid| Some(stat(*pid)?.0)).take(64);
    pids.filter(|pid| !roots.is_empty() && lineage(*pid).any(|ancestor| roots.contains(&ancestor)))
        .collect()
}

/// User and system time.
pub fn cpu(roots: &[u32]) -> Result<Duration, Error> {
    match roots.iter().find(|pid| stat(**pid).is_none()) {
        Some(pid) => Err(Error::new(format!("--pid: there is no process {pid}"))),
        None => Ok(family(roots).into_iter().filter_map(stat).map(|(_, ticks)| TICK * ticks).sum()),
    }
}

/// The proportional set size in bytes, which counts shared memory once.
pub fn memory(roots: &[u32]) -> u64 {
    let kibibytes = |pid| {
        let text = fs::read_to_string(format!("/proc/{pid}/smaps_rollup")).ok()?;
        text.split_once("Pss:")?.1.split_whitespace().next()?.parse::<u64>().ok()
    };
    family(roots).into_iter().filter_map(kibibytes).sum::<u64>() << 10
}
