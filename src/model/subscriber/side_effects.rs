//! What an edit of a subscriber does that its author may not have meant.

use foldhash::HashSet;

use super::{Subscriber, SubscriberStatus};
use crate::model::ifc::profile::Activation;

/// `is_operation` for a step or a patch in a batch, which knows the subscriber that it edits.
pub fn side_effects(before: &Subscriber, after: &Subscriber, is_operation: bool) -> Vec<String> {
    let mut warnings = Vec::new();
    let is_resumed =
        before.status != SubscriberStatus::Active && after.status == SubscriberStatus::Active;
    if is_resumed && !is_operation {
        let was = if before.status == SubscriberStatus::Stock { "in stock" } else { "suspended" };
        warnings.push(format!("it was {was}, and is active now"));
    }
    if before.msisdns != after.msisdns {
        let [old, new] = [before, after]
            .map(|one| HashSet::from_iter(one.msisdns.iter().map(|number| number.as_str())));
        let mut uris = after.public_identities.iter().map(|identity| &identity.uri);
        let is_given_up = |user: &str| old.contains(user) && !new.contains(user);
        let stale = uris
            .find(|uri| uri.user().is_some_and(|user| is_given_up(user.trim_start_matches('+'))));
        warnings.extend(stale.map(|uri| {
            format!("{uri} still spells a number that it has given up; renumber moves both")
        }));
        let national =
            new.difference(&old).filter(|number| is_operation && number.starts_with('0')).min();
        warnings.extend(national.map(|number| {
            format!("{number} starts with 0, and is stored so; give a number with its country code")
        }));
    }
    for old in before.public_identities.iter().filter(|old| is_operation && !old.dsai.is_empty()) {
        let Some(new) = after.identity(old.uri.key()) else { continue };
        let lost = old.dsai.iter().filter(|(tag, value)| {
            **value == Activation::Inactive
                && !new.dsai.contains_key(*tag)
                && old.service_profile != new.service_profile
        });
        warnings.extend(lost.map(|(tag, _)| {
            format!(
                "{} forgets that {tag:?} was inactive, since its profile has no such DSAI",
                old.uri
            )
        }));
    }
    warnings
}
