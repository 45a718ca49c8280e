//! Turns the subscribers of a provisioning call into changes.

use std::{
    collections::{BTreeSet, HashMap, HashSet},
    sync::Arc,
};

use super::plan::Plan;
use crate::{
    model::{
        catalog::{
            Catalog, Revised,
            document::{Kind, Warning},
            doubts::{Doubt, MAX_WARNINGS, subscribers::Review},
        },
        change::Change,
        identity::claim::Claim,
        record::Record,
        subscriber::{Subscriber, side_effects::side_effects, steps::Renaming},
        subscription::ShSubscription,
        text::Id,
    },
    store::{Error, Provision, Provisioning, sql::records::Loaded},
};

/// Whether a subscriber, with the credentials in `after`, is as stored; `None` if it is new.
pub(super) fn is_unchanged(change: &Change, subscriber: &Subscriber) -> Option<bool> {
    let (old, new) = (&change.before.credentials, &change.after.credentials);
    let by_name = HashMap::<_, _>::from_iter(old.iter().map(|old| (&old.private_identity, old)));
    let same_credentials = old.len() == new.len()
        && new.iter().all(|new| by_name.get(&new.private_identity) == Some(&new));
    change.before.subscriber().map(|stored| stored == subscriber && same_credentials)
}

/// For a subscriber whose own row is unreadable. Its other rows go on with the identities given.
fn assume_provisioned(change: &mut Change, given: &Subscriber) {
    let mut object = given.clone();
    object
        .private_identities
        .iter_mut()
        .for_each(|private| (private.password, private.aka) = (None, None));
    change.after.provisioned = Some(Arc::new(Revised { revision: 0, object }));
    change.before = Arc::new(change.after.clone());
}

/// Who has each name before a call, and who has it afterwards together with its data.
struct Owners<'a> {
    before: HashMap<Claim, Id>,
    after: HashMap<Claim, &'a Id>,
}

/// What the subscribers of a call are planned against.
pub(super) struct Stored<'a> {
    pub subscribers: &'a HashMap<Id, Loaded>,
    /// The catalog that they go with, and the one that the call makes.
    pub earlier: &'a Catalog,
    pub catalog: &'a Arc<Catalog>,
}

impl Provisioning {
    pub(super) async fn plan_subscribers(
        &self,
        call: &Provision<'_>,
        plan: &mut Plan,
        stored: &Stored<'_>,
    ) -> Result<(), Error> {
        let (ids, given) = (call.subscriber_ids(), &call.document.subscribers);
        // These give up whatever the document does not list for them again.
        let replaced: HashSet<_> = ids.iter().collect();
        self.check_unused(call, stored.catalog, &replaced).await?;
        let before = self.check_subscribers(given, stored.catalog, &replaced).await?;
        self.warn_of_retired_sims(call, &before, plan).await?;
        let review = Review::new(stored.catalog);
        let heirs = given.iter().filter(|one| call.inherits(&one.id));
        let after = heirs.flat_map(|s| s.claims().map(|(_, claim)| (claim, &s.id))).collect();
        let owners = Owners { before, after };
        for (index, subscriber) in given.iter().enumerate() {
            // Live traffic shares these threads.
            if index % 32 == 31 {
                tokio::task::yield_now().await;
            }
            let path = || Kind::Subscriber.path(index);
            let warnings = self
                .write_subscriber(subscriber, call, plan, (stored, &owners, &review))
                .map_err(|error| match error {
                    Error::Invalid(invalid) => invalid.within(path()).into(),
                    other => other,
                })?;
            let room = MAX_WARNINGS.saturating_sub(plan.report.warnings.len());
            let (losses, doubts) = warnings;
            let losses = losses.into_iter().map(|detail| Warning { field: path(), detail });
            let doubts = doubts.into_iter().take(room).map(|doubt| doubt.warning(&path()));
            plan.report.warnings.extend(losses.chain(doubts));
        }
        for id in call.deleted(Kind::Subscriber) {
            let (mut change, damaged) = self.change_of(id, call, plan, stored);
            change.after.delete();
            let stays =
                |one: &Arc<ShSubscription>| !owners.after.contains_key(&one.addressee.user.claim());
            change.after.sh_subscriptions.retain(stays);
            self.subscribers.propose(&mut plan.proposal, change, damaged)?;
        }
        Ok(())
    }

    /// With the subscriber as it was read, if it is damaged.
    fn change_of<'s>(
        &self,
        id: &Id,
        call: &Provision,
        plan: &Plan,
        stored: &Stored<'s>,
    ) -> (Change, Option<&'s Loaded>) {
        let loaded = stored.subscribers.get(id);
        let before = loaded.map(|loaded| loaded.record.clone()).unwrap_or_default();
        let change = Change::new(
            id.clone(),
            before,
            call.cause.clone(),
            plan.proposal.at,
            stored.catalog.clone(),
        );
        (
            change,
            loaded.filter(|loaded| loaded.damage().is_some() || self.subscribers.damage.has(id)),
        )
    }

    /// Returns what to warn of: what the change takes away, and what is doubtful afterwards.
    fn write_subscriber(
        &self,
        subscriber: &Subscriber,
        call: &Provision,
        plan: &mut Plan,
        (stored, owners, review): (&Stored, &Owners, &Review),
    ) -> Result<(Vec<String>, Vec<Doubt>), Error> {
        let id = &subscriber.id;
        let (mut change, damaged) = self.change_of(id, call, plan, stored);
        if damaged.is_some() && change.before.provisioned.is_none() {
            assume_provisioned(&mut change, subscriber);
        }
        let renamings = call.renamings.get(id);
        change.after.follow(renamings.map_or(&[], Vec::as_slice));
        let renamed = change.after.clone();
        let donors = subscriber.claims().filter(|_| call.inherits(id));
        let donors = donors.filter_map(|(_, claim)| owners.before.get(&claim));
        let donors: BTreeSet<_> = donors.filter(|owner| *owner != id).collect();
        let donors = donors.into_iter().filter_map(|id| Some(&*stored.subscribers.get(id)?.record));
        let donors = Vec::from_iter(
            donors.chain(call.revived.iter().filter(|_| change.before.provisioned.is_none())),
        );
        change.after.credentials.extend(donors.iter().flat_map(|donor| donor.credentials.to_vec()));
        let object = self.take_credentials(subscriber.clone(), &mut change.after)?;
        let is_same = is_unchanged(&change, &object).map(|is_same| is_same && damaged.is_none());
        let is_only = call.document.subscribers.len() == 1;
        if !plan.note(Kind::Subscriber, id, is_same) {
            plan.report.subscriber = is_only.then(|| change.before.shown()).flatten();
            return Ok(Default::default());
        }
        plan.compare(Kind::Subscriber, id, change.before.subscriber(), &object);
        plan.compare_credentials(&change, &object);
        let revised = Revised { revision: plan.proposal.version, object };
        change.after.provision(revised, &donors, (stored.earlier, stored.catalog))?;
        for renaming in renamings.into_iter().flatten() {
            if let Renaming::Replaced(private) = renaming
                && change.after.private_identity(private).is_some()
            {
                change.end_registrations_of(private);
            }
        }
        // What has moved to another subscriber of the document was not deleted.
        let has_moved = |claim: Claim| owners.after.get(&claim).is_some_and(|owner| *owner != id);
        change.after.sh_subscriptions.retain(|one| !has_moved(one.addressee.user.claim()));
        let gone = renamed.identities().iter().map(|old| &old.uri);
        let mut gone = gone
            .filter(|uri| change.after.identity(uri).is_none() && !has_moved(Claim::public(uri)));
        let mut warnings = Vec::from_iter(
            gone.find(|uri| renamed.repository_of(uri).next().is_some()).map(|uri| {
                format!(
                    "{uri} is left out, and its repository data goes with it unless an alias stays"
                )
            }),
        );
        if let Some((before, after)) = change.before.subscriber().zip(change.after.subscriber()) {
            warnings.extend(side_effects(before, after, renamings.is_some()));
        }
        plan.report.subscriber = is_only.then(|| change.after.shown()).flatten();
        let doubts = review.doubts(&change.after, |one| self.vault.has_password(one));
        self.subscribers.propose(&mut plan.proposal, change, damaged)?;
        Ok((warnings, doubts))
    }

    /// Moves a subscriber's secrets into its record, encrypted, and returns what is left.
    pub(super) fn take_credentials(
        &self,
        mut subscriber: Subscriber,
        record: &mut Record,
    ) -> Result<Subscriber, Error> {
        let mut credentials = Vec::new();
        // The subscriber's own come first, and count before those of a donor.
        let stored = HashMap::<_, _>::from_iter(
            record.credentials.iter().rev().map(|stored| (&stored.private_identity, stored)),
        );
        let by_imsi = HashMap::<_, _>::from_iter(
            record
                .private_identities()
                .iter()
                .filter_map(|private| Some((private.imsi.as_ref()?, *stored.get(&private.id)?))),
        );
        for (index, identity) in subscriber.private_identities.iter_mut().enumerate() {
            // A SIM keeps its counter when its private identity is renamed.
            let same_sim = identity.imsi.as_ref().and_then(|imsi| by_imsi.get(imsi));
            let same_sim = same_sim.filter(|old| old.private_identity != identity.id);
            if let (Some(Some(aka)), Some(old)) = (&mut identity.aka, same_sim) {
                aka.sqn = aka.sqn.max(Some(old.sqn));
            }
            match self.vault.merge(identity, stored.get(&identity.id).copied()) {
                Err(Error::Invalid(invalid)) => {
                    return Err(invalid.within(format_args!("private_identities[{index}]")).into());
                }
                merged => credentials.extend(merged?),
            }
            (identity.password, identity.aka) = (None, None);
        }
        record.credentials = credentials.into();
        Ok(subscriber)
    }
}
