//! What triggers may ask about a user, beside the request.

use std::collections::BTreeMap;

use foldhash::HashMap;

use super::parts::{IdentityState, Record};
use crate::model::{
    identity::Identity,
    ifc::{evaluation::Facts, trigger::Calendar},
    subscriber::context::ContextValue,
    text::Id,
    time::Timestamp,
};

impl Record {
    pub fn add_circumstances(&self, facts: &mut Facts, identity: &Identity, now: Timestamp) {
        let context = self.context(identity, now).into_iter();
        facts.context = context.map(|(name, held)| (name.clone(), held.value.clone())).collect();
        (facts.calendar, facts.now) = (self.calendar(identity, now), now);
    }

    pub fn calendar(&self, identity: &Identity, now: Timestamp) -> Calendar {
        let of_state = |state: &IdentityState| {
            state.calendar.or_else(|| Some(state.schedule.as_ref()?.at(now)))
        };
        let states = self.states_in_set(identity, |state| of_state(state).is_some());
        states.into_iter().find_map(of_state).unwrap_or(Calendar::Unobtainable)
    }

    pub fn context(&self, identity: &Identity, now: Timestamp) -> BTreeMap<&Id, &ContextValue> {
        let states = self.states_in_set(identity, |state| !state.context.is_empty());
        let values = states.into_iter().rev().flat_map(|state| &state.context);
        let mut context = BTreeMap::new();
        context.extend(values.filter(|(_, value)| value.holds_at(now)));
        context
    }

    /// The identity's own state first. What that lacks is taken from another in its implicit set.
    fn states_in_set(
        &self,
        identity: &Identity,
        is_wanted: impl Fn(&IdentityState) -> bool,
    ) -> Vec<&IdentityState> {
        let wanted = self.identity_states.iter().filter(|state| is_wanted(state));
        let wanted: HashMap<_, _> = wanted.map(|state| (&*state.identity, &**state)).collect();
        let Some(named) = self.identity(identity).filter(|_| !wanted.is_empty()) else {
            return Vec::new();
        };
        let all = [named].into_iter().chain(self.members(named.set()));
        all.filter_map(|member| wanted.get(member.uri.key()).copied()).collect()
    }
}
