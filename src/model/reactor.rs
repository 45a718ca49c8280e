//! How the services respond to a change, and in which order.

use super::{change::Change, part::Part};

/// A service's response to a change. It adds deliveries, and may amend `after`.
pub trait Reactor: Send + Sync {
    fn stage(&self) -> Stage;

    /// The part that it looks after, and ends what has expired of.
    fn keeps(&self) -> Part;

    /// The other parts that it depends on. A change that touches none of these, nor the part that
    /// it keeps, is not shown to it unless something in that part is due.
    fn reads(&self) -> &'static [Part];

    fn react(&self, change: &mut Change);
}

/// What a reactor does. Each stage sees what the earlier ones have made of the change.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Stage {
    /// Ends attachments, or tells their MMEs what has changed.
    Attachments,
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
        for reactor in &self.0 {
            let kept = reactor.keeps();
            if change.touches(kept) || change.touches_any(reactor.reads()) || change.finds_due(kept)
            {
                reactor.react(change);
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use std::sync::Arc;

    use super::*;
    use crate::model::{
        change::Cause,
        record::Record,
        registration::{Registration, binding::Binding},
        role::Role,
        time::Timestamp,
    };

    impl Reactor for (Stage, Part, &'static [Part]) {
        fn stage(&self) -> Stage {
            self.0
        }

        fn keeps(&self) -> Part {
            self.1
        }

        fn reads(&self) -> &'static [Part] {
            self.2
        }

        fn react(&self, change: &mut Change) {
            change.note(|| [format!("{:?}", self.0)]);
        }
    }

    /// Those that are run for a record whose registration ends after 60 seconds.
    fn run(cause: Cause, seconds: u32, edit: fn(&mut Change)) -> Vec<String> {
        let given: [(_, _, &[_]); 3] = [
            (Stage::Watchers, Part::RegSubscriptions, &[Part::Registrations]),
            (Stage::Assignments, Part::Assignments, &[Part::Credentials]),
            (Stage::Registrations, Part::Registrations, &[]),
        ];
        let reactors = Reactors::new(given.map(|reactor| Box::new(reactor) as _).into());
        let mut registration = Registration::new(Role::Registrar, "", "r");
        let binding = Binding::new("sip:phone".into(), "", Timestamp(0), 60);
        registration.bind(&"sip:a@h".parse().unwrap(), "", vec![binding]);
        let record =
            Record { registrations: vec![registration.into()].into(), ..Record::default() };
        let (id, at) = ("alice".parse().unwrap(), Timestamp(0).plus_seconds(seconds));
        let mut change = Change::new(id, record.into(), cause, at, Arc::default());
        change.notes = Some(Vec::new());
        edit(&mut change);
        reactors.react(&mut change);
        change.notes.unwrap()
    }

    #[test]
    fn a_review_runs_all_reactors_by_stage_whatever_order_they_were_given_in() {
        assert_eq!(run(Cause::Catalog, 0, |_| {}), ["Assignments", "Registrations", "Watchers"]);
    }

    #[test]
    fn a_reactor_is_run_only_for_its_parts() {
        assert!(run(Cause::Notify, 0, |_| {}).is_empty());
        let edit = |change: &mut Change| change.after.registrations.clear();
        assert_eq!(run(Cause::Flow, 0, edit), ["Registrations", "Watchers"]);
    }

    #[test]
    fn what_is_due_is_seen_to_whatever_the_cause() {
        for cause in [Cause::Timer, Cause::Challenge] {
            assert_eq!(run(cause, 60, |_| {}), ["Registrations"]);
        }
    }
}
