//! The steps of a subscriber's life. REST, the commands, the console and the import all take them here.

mod devices;
mod numbers;

use serde::Deserialize;
use utoipa::ToSchema;

pub use self::{
    devices::{Device, Sims, SwapSim},
    numbers::Renumber,
};
use super::{PublicIdentity, Subscriber, SubscriberStatus};
use crate::model::{
    catalog::Catalog,
    identity::{Identity, claim::Claim},
    invalid::Invalid,
    text::{Id, Imsi, PrivateId},
};

pub enum Step {
    Suspend,
    Resume,
    Renumber(Renumber),
    SwapSim(SwapSim),
    Plan(Plan),
    AddDevice(Device),
    /// By any of its names.
    RemoveDevice(String),
}

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct Plan {
    pub service_profile: Id,
}

/// What the state that is kept for a subscriber must follow.
#[derive(Clone, Debug)]
pub enum Renaming {
    Public(Identity, Identity),
    Private(PrivateId, PrivateId),
    /// The device has another SIM now, or is gone.
    Replaced(PrivateId),
    /// A number that is added brings nothing from whoever had it.
    NumberAdded,
}

/// A subscriber, with its secrets, while steps are taken.
pub struct Draft {
    pub subscriber: Subscriber,
    pub renamings: Vec<Renaming>,
}

impl Step {
    /// The names of the SIM that it puts in.
    pub fn sim(&self) -> Vec<Claim> {
        match self {
            Self::SwapSim(SwapSim { imsi, iccid, .. })
            | Self::AddDevice(Device { imsi, iccid, .. }) => {
                devices::claims(imsi.as_ref(), iccid.as_ref())
            }
            _ => Vec::new(),
        }
    }

    pub fn imsi(&self) -> Option<&Imsi> {
        match self {
            Self::SwapSim(SwapSim { imsi, .. }) | Self::AddDevice(Device { imsi, .. }) => {
                imsi.as_ref()
            }
            _ => None,
        }
    }
}

impl Draft {
    pub fn new(subscriber: Subscriber) -> Self {
        Self { subscriber, renamings: Vec::new() }
    }

    /// After an error the draft is of no use.
    pub fn take(
        &mut self,
        step: &Step,
        (catalog, domain): (&Catalog, &str),
        sims: &mut Sims,
    ) -> Result<(), Invalid> {
        match step {
            Step::Suspend if self.subscriber.status == SubscriberStatus::Stock => {
                return Err(Invalid::conflict("", "it is in stock, and has no service to suspend"));
            }
            Step::Suspend => self.subscriber.status = SubscriberStatus::Suspended,
            Step::Resume => self.subscriber.status = SubscriberStatus::Active,
            Step::Renumber(renumber) => self.renumber(renumber, domain)?,
            Step::SwapSim(swap) => self.swap_sim(swap, domain, sims)?,
            Step::Plan(Plan { service_profile }) => self.change_plan(service_profile, catalog)?,
            Step::AddDevice(device) => self.add_device(device, domain, sims)?,
            Step::RemoveDevice(name) => self.remove_device(name, domain)?,
        }
        Ok(())
    }

    fn change_plan(&mut self, profile: &Id, catalog: &Catalog) -> Result<(), Invalid> {
        if catalog.profile(profile).is_none() && catalog.lacking_for(profile).is_none() {
            let reason = format!("there is no service profile {profile}");
            return Err(Invalid::value("service_profile", reason));
        }
        let criteria = catalog.filter_criteria(profile);
        for identity in self.subscriber.under_plan() {
            identity.service_profile = profile.clone();
            identity.dsai.retain(|tag, _| criteria.iter().any(|one| one.dsai.contains(tag)));
        }
        Ok(())
    }

    /// Adds an identity that is used like the default one, unless it is there.
    fn add_identity(&mut self, uri: Identity, barred: bool) {
        let all = &mut self.subscriber.public_identities;
        let usual = all.iter().min_by_key(|identity| (identity.psi.is_some(), identity.barred));
        if let Some(usual) = usual.filter(|_| all.iter().all(|known| known.uri.key() != uri.key()))
        {
            let display_name = usual.display_name.clone().filter(|_| !barred);
            let barred = barred || usual.barred;
            all.push(PublicIdentity { barred, display_name, ..usual.sibling(uri) });
        }
    }

    /// `new_user` gives the new user part of those that are to be renamed.
    fn rename_identities(&mut self, new_user: impl Fn(&Identity) -> Option<String>) {
        let all = &mut self.subscriber.public_identities;
        let mut keys: foldhash::HashSet<_> =
            all.iter().map(|one| one.uri.key().to_owned()).collect();
        all.retain_mut(|identity| {
            let renamed = new_user(&identity.uri).and_then(|user| identity.uri.with_user(&user));
            let Some(renamed) = renamed else { return true };
            // Two spellings of the old number may have one spelling of the new.
            let is_new = keys.insert(renamed.key().into());
            let old = std::mem::replace(&mut identity.uri, renamed.clone());
            self.renamings.push(Renaming::Public(old, renamed));
            is_new
        });
    }

    fn rename_private(&mut self, old: &PrivateId, new: &PrivateId) {
        let Subscriber { private_identities, public_identities, .. } = &mut self.subscriber;
        let listed = public_identities
            .iter_mut()
            .flat_map(|one| one.private_identities.iter_mut().flatten());
        let all = private_identities.iter_mut().map(|private| &mut private.id).chain(listed);
        all.filter(|id| *id == old).for_each(|id| *id = new.clone());
        self.renamings.push(Renaming::Private(old.clone(), new.clone()));
    }
}

impl Subscriber {
    /// The identities that a plan is for. A PSI keeps its own profile beside those of a user.
    pub fn under_plan(&mut self) -> impl Iterator<Item = &mut PublicIdentity> {
        let is_service = self.public_identities.iter().all(|identity| identity.psi.is_some());
        self.public_identities.iter_mut().filter(move |one| is_service || one.psi.is_none())
    }
}

/// The user part of a private identity, and the rest with its `@`.
fn parts(id: &PrivateId) -> (&str, &str) {
    let text = id.as_str();
    text.split_at_checked(text.find('@').unwrap_or(text.len())).unwrap_or_default()
}
