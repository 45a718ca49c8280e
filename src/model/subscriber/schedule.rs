//! A user's calendar states over time, worked out when the calendar is uploaded.

use borsh::{BorshDeserialize, BorshSerialize};
use serde::{Deserialize, Serialize};

use crate::model::{ifc::trigger::Calendar, time::Timestamp};

/// Each state with the time that it begins, in order. Before the first it is not known.
#[derive(
    Clone, Debug, Default, PartialEq, Serialize, Deserialize, BorshSerialize, BorshDeserialize,
)]
pub struct Schedule(Vec<(Timestamp, Calendar)>);

/// After this many changes the state is unobtainable.
const MAX_CHANGES: usize = 10_000;

/// From a start, until just before an end.
pub type Period = (Timestamp, Timestamp, Calendar);

impl Schedule {
    /// Where periods overlap, the busiest counts. Where there is none, the state is not known.
    pub fn of(periods: impl IntoIterator<Item = Period>) -> Self {
        use Calendar::*;
        const BUSIEST_FIRST: [Calendar; 4] = [BusyUnavailable, Busy, BusyTentative, Free];

        let periods = periods.into_iter().filter(|(start, end, _)| start < end);
        let mut edges: Vec<_> =
            periods.flat_map(|(start, end, state)| [(start, state, 1), (end, state, -1)]).collect();
        edges.sort_unstable();
        let (mut open, mut changes) = (BUSIEST_FIRST.map(|state| (state, 0_i64)), Vec::new());
        for together in edges.chunk_by(|a, b| a.0 == b.0) {
            for (state, count) in &mut open {
                *count +=
                    together.iter().filter(|edge| edge.1 == *state).map(|edge| edge.2).sum::<i64>();
            }
            let busiest =
                open.iter().find(|(_, count)| *count > 0).filter(|_| changes.len() < MAX_CHANGES);
            let state = busiest.map_or(Unobtainable, |(state, _)| *state);
            if changes.last().map_or(Unobtainable, |(_, last)| *last) != state {
                changes.extend(together.first().map(|(at, ..)| (*at, state)));
            }
        }
        Self(changes)
    }

    pub fn changes(&self) -> usize {
        self.0.len()
    }

    pub fn at(&self, now: Timestamp) -> Calendar {
        let latest = self.0.partition_point(|(start, _)| *start <= now).checked_sub(1);
        latest
            .and_then(|index| self.0.get(index))
            .map_or(Calendar::Unobtainable, |(_, state)| *state)
    }
}
