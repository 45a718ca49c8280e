//! How the services respond to a change, and in which order.

use super::change::Change;

/// A service's response to every change. It adds deliveries, and may amend `after`.
pub trait Reactor: Send + Sync {
    fn stage(&self) -> Stage;

    fn react(&self, change: &mut Change);
}

/// What a reactor does. Each stage sees what the earlier ones have made of the change.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Stage {
    /// Ends or amends the assignments of S-CSCFs.
    Assignments,
    /// Ends or amends registrations, and tells their application servers.
    Registrations,
    /// Forgets a user of another HSS whose last registration has ended.
    Visitors,
    /// Tells the watchers of the reg event, and ends subscriptions that are over.
    Watchers,
    /// Subscribes at the S-CSCF for as long as a watcher remains.
    UpstreamSubscriptions,
    /// Tells the subscribers of Sh data. Nothing changes after this.
    ShSubscriptions,
}

pub struct Reactors(Vec<Box<dyn Reactor>>);

impl Reactors {
    /// They can be given in any order.
    pub fn new(mut reactors: Vec<Box<dyn Reactor>>) -> Self {
        reactors.sort_by_key(|reactor| reactor.stage());
        Self(reactors)
    }

    pub fn react(&self, change: &mut Change) {
        self.0.iter().for_each(|reactor| reactor.react(change));
    }
}

#[cfg(test)]
mod tests {
    use std::sync::Arc;

    use super::*;
    use crate::model::{change::Cause, time::Timestamp};

    impl Reactor for Stage {
        fn stage(&self) -> Stage {
            *self
        }

        fn react(&self, change: &mut Change) {
            change.note(|| [format!("{self:?}")]);
        }
    }

    #[test]
    fn reactors_run_by_stage_whatever_order_they_were_given_in() {
        let given = [Stage::ShSubscriptions, Stage::Assignments, Stage::Watchers];
        let reactors = Reactors::new(given.map(|stage| Box::new(stage) as _).into());
        let id = "alice".parse().unwrap();
        let mut change =
            Change::new(id, Arc::default(), Cause::Timer, Timestamp(0), Arc::default());
        change.notes = Some(Vec::new());
        reactors.react(&mut change);
        assert_eq!(change.notes.unwrap(), ["Assignments", "Watchers", "ShSubscriptions"]);
    }
}
