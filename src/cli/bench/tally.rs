//! Which operation begins when, and what has become of each.

use std::{collections::HashMap, time::Duration};

use tokio::time::Instant;

use super::Arguments;

/// Nothing is sent twice, so a lost datagram is a failure.
const ANSWER_TIMEOUT: Duration = Duration::from_secs(5);
/// A prime above any number of users, so that each round visits them all.
const STRIDE: u128 = 2_654_435_761;

#[derive(Clone, Copy)]
pub struct Operation {
    pub number: u64,
    pub user: u64,
    /// How often its user has had a turn before.
    pub round: u64,
}

pub struct Tally<'a> {
    plan: &'a Arguments,
    /// One bit for each thing that must be seen.
    parts: u16,
    begun: u64,
    /// By user, with the parts that are missing.
    open: HashMap<u64, (Operation, Instant, u16)>,
    swept: Instant,
    pub started: Instant,
    last_begun: Instant,
    pub latencies: Vec<Duration>,
    pub failed: u64,
    pub first_failure: Option<String>,
}

impl<'a> Tally<'a> {
    pub fn new(plan: &'a Arguments, parts: u16) -> Self {
        let (now, (begun, open, latencies, failed, first_failure)) =
            (Instant::now(), Default::default());
        Self {
            plan,
            parts,
            begun,
            open,
            swept: now,
            started: now,
            last_begun: now,
            latencies,
            failed,
            first_failure,
        }
    }

    /// The next one and its time, unless it must wait for another to end.
    fn upcoming(&self) -> Option<(Operation, Instant)> {
        let Arguments { first, users, count, rate, in_flight, .. } = *self.plan;
        let number = first + self.begun;
        let user = (u128::from(number) * STRIDE % u128::from(users)) as u64;
        let delay = rate.map_or(0.0, |rate| self.begun as f64 / f64::from(rate));
        (self.begun < count
            && self.open.len() < in_flight as usize
            && !self.open.contains_key(&user))
        .then(|| {
            (
                Operation { number, user, round: number / users },
                self.started + Duration::from_secs_f64(delay),
            )
        })
    }

    pub fn begin(&mut self) -> Option<Operation> {
        let now = Instant::now();
        if now > self.swept + Duration::from_secs(1) {
            self.swept = now;
            let late = self.open.iter().filter(|(_, (_, since, _))| *since + ANSWER_TIMEOUT < now);
            for (user, missing) in Vec::from_iter(late.map(|(user, progress)| (*user, progress.2)))
            {
                self.fail(
                    user,
                    if missing & 1 == 1 {
                        "no answer came"
                    } else {
                        "it was answered, and nothing followed"
                    },
                );
            }
        }
        let (operation, _) = self.upcoming().filter(|(_, at)| *at <= now)?;
        (self.begun, self.last_begun) = (self.begun + 1, now);
        self.open.insert(operation.user, (operation, now, self.parts));
        Some(operation)
    }

    /// When [`Self::begin`] is next worth a call; `None` at the end, or if nothing succeeds at all.
    pub fn wake_at(&self) -> Option<Instant> {
        let is_hopeless = self.latencies.is_empty() && self.failed >= self.plan.in_flight.into();
        let is_over = self.begun == self.plan.count && self.open.is_empty();
        let sweep = self.swept + Duration::from_millis(1001);
        (!is_over && !is_hopeless).then(|| self.upcoming().map_or(sweep, |(_, at)| at))
    }

    /// How many were begun in a second. It falls short of `--rate` when the generator cannot keep up.
    pub fn offered(&self) -> f64 {
        self.begun as f64 / (self.last_begun - self.started).as_secs_f64()
    }

    pub fn operation(&self, user: u64) -> Option<Operation> {
        self.open.get(&user).map(|progress| progress.0)
    }

    /// Part 0 is the answer to the request.
    pub fn saw(&mut self, user: u64, part: u16) {
        let Some((_, since, missing)) = self.open.get_mut(&user) else { return };
        *missing &= !(1 << part);
        if *missing == 0 {
            self.latencies.push(since.elapsed());
            self.open.remove(&user);
        }
    }

    pub fn fail(&mut self, user: u64, why: &str) {
        if self.open.remove(&user).is_some() {
            self.failed += 1;
            self.first_failure.get_or_insert_with(|| format!("{}: {why}", self.plan.uri(user)));
        }
    }
}
