//! Which Sh data a change can have altered. The rest is not written out to be compared.

use std::sync::Arc;

use foldhash::HashSet;

use crate::model::{
    change::{Cause, Change},
    part::{Difference, Part, Sets},
    record::Record,
    subscriber::repository::SCIM_PROFILE,
    subscription::{
        DataKey, ShSubscription, UserIdentity,
        data_reference::{DataReference, IdentitySet},
    },
    text::ServiceIndication,
};

pub struct Touched<'a> {
    change: &'a Change,
    provisioned: bool,
    identity_states: bool,
    private_states: bool,
    /// The state or the S-CSCF of a set, which a refresh leaves as they are.
    status: bool,
    indications: HashSet<&'a ServiceIndication>,
    /// One that is made anew keeps the digest of the earlier one, which may be out of date.
    renewed: HashSet<*const ShSubscription>,
}

impl<'a> Touched<'a> {
    pub fn by(change: &'a Change) -> Self {
        let (before, after) = (&*change.before, &change.after);
        let status = |record: &'a Record, set: &str| {
            record.registration_status(set).map(|status| (status.state, status.scscf_name))
        };
        let repository = Difference::of(&before.repository, &after.repository);
        let renewed = Difference::of(&before.sh_subscriptions, &after.sh_subscriptions).added;
        Self {
            change,
            provisioned: change.touches(Part::Provisioned),
            identity_states: change.touches(Part::IdentityStates),
            private_states: change.touches_any(&[Part::PrivateStates, Part::Attachments]),
            status: match change.touched_sets() {
                Sets::All => true,
                Sets::Only(sets) => {
                    sets.iter().any(|set| status(before, set) != status(after, set))
                }
            },
            indications: repository.all().map(|data| &data.service_indication).collect(),
            renewed: renewed.into_iter().map(Arc::as_ptr).collect(),
        }
    }

    pub fn concerns(&self, subscription: &Arc<ShSubscription>) -> bool {
        use DataReference::{ImsUserState, PsiActivation, SCscfName};

        if self.change.cause == Cause::Catalog || self.renewed.contains(&Arc::as_ptr(subscription))
        {
            return true;
        }
        match &subscription.data {
            DataKey::RepositoryData(indication) if indication.as_str() != SCIM_PROFILE => {
                (self.provisioned || self.indications.contains(indication))
                    && !self.is_same_data(&subscription.addressee.user, indication)
            }
            _ if self.provisioned => true,
            DataKey::ImsPublicIdentity(IdentitySet::Registered)
            | DataKey::Plain(ImsUserState | SCscfName) => self.status,
            DataKey::RepositoryData(_)
            | DataKey::InitialFilterCriteria(_)
            | DataKey::Dsai(_)
            | DataKey::Plain(PsiActivation) => self.identity_states,
            DataKey::Private(..) => self.private_states,
            DataKey::ImsPublicIdentity(_) | DataKey::Plain(_) => false,
        }
    }

    fn is_same_data(&self, user: &UserIdentity, indication: &ServiceIndication) -> bool {
        let UserIdentity::Public(identity) = user else { return false };
        let old = self.change.before.repository_data(identity, indication);
        let new = self.change.after.repository_data(identity, indication);
        old.zip(new).is_some_and(|(old, new)| Arc::ptr_eq(old, new))
    }
}
