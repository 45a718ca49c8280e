//! Finds a subscriber by one of its names, in the cache if that knows.

use std::sync::Arc;

use super::{
    Error, Subscribers,
    sql::{queries, value::row},
};
use crate::model::{
    identity::{Identity, claim::Claim},
    record::Record,
    subscriber::VISITOR_PREFIX,
    text::Id,
};

/// A subscriber that was looked up.
#[derive(Clone)]
pub struct Found {
    pub id: Id,
    pub record: Arc<Record>,
}

impl Subscribers {
    pub async fn find(&self, claim: &Claim) -> Result<Option<Found>, Error> {
        if let Some(id) = self.cache.owner(claim) {
            match self.record(&id).await {
                Ok(record) if record.holds(claim) => return Ok(Some(Found { id, record })),
                // The name may have passed to another subscriber.
                Ok(_) | Err(Error::Damaged(_)) => {}
                Err(error) => return Err(error),
            }
        }
        match self.cache.is_absent(claim) {
            true => Ok(None),
            // Boxed, or every caller's future would be as large as a query's.
            false => Box::pin(self.look_up(claim)).await,
        }
    }

    async fn look_up(&self, claim: &Claim) -> Result<Option<Found>, Error> {
        let epoch = self.cache.epoch();
        let Some(id) = self.owner_reads.get(claim.clone()).await? else {
            self.cache.note_absent(claim, epoch);
            return Ok(None);
        };
        self.cache.hint(claim, id.clone());
        let mut record = self.record(&id).await?;
        // Another node may have given it the name just now.
        if self.is_shared() && !record.holds(claim) {
            self.cache.forget(&id);
            record = self.record(&id).await?;
        }
        Ok(record.holds(claim).then_some(Found { id, record }))
    }

    /// For each name the subscriber that has it as its id, or else as its likeliest other name.
    pub async fn identify(&self, names: &[&str], domain: &str) -> Result<Vec<Option<Id>>, Error> {
        let mut db = self.pool.take().await;
        let ids = Vec::from_iter(names.iter().flat_map(|name| Id::parse(name)));
        let known = db.ids("SELECT id FROM subscribers WHERE id = ANY($1)", row![&ids[..]]).await?;
        let known: foldhash::HashMap<_, _> = known.iter().map(|id| (id.as_str(), id)).collect();
        let others = names.iter().filter(|name| !known.contains_key(*name));
        let claims = Vec::from_iter(others.flat_map(|name| Claim::meanings(name, domain)));
        let owners = queries::owners(&mut db, &claims).await?;
        let identify = |name: &&str| {
            let by_name =
                || Claim::meanings(name, domain).iter().find_map(|claim| owners.get(claim));
            let id = known.get(name).copied().or_else(by_name);
            id.filter(|id| !id.as_str().starts_with(VISITOR_PREFIX)).cloned()
        };
        Ok(names.iter().map(identify).collect())
    }

    /// What [`Self::find`] would say, if the cache knows.
    fn cached(&self, claim: &Claim) -> Option<Option<Found>> {
        if let Some(id) = self.cache.owner(claim) {
            let record = self.cached_record(&id)?;
            if record.holds(claim) {
                return Some(Some(Found { id, record }));
            }
        }
        self.cache.is_absent(claim).then_some(None)
    }

    fn other_forms(&self, identity: &Identity) -> Vec<Identity> {
        self.catalog().numbering(&self.domain).other_forms(identity)
    }

    /// What [`Self::find_covering`] would say, if the cache knows.
    pub fn cached_covering(&self, identity: &Identity) -> Option<Option<(Found, Identity)>> {
        if let Some(found) = self.cached(&Claim::public(identity))? {
            return Some(Some((found, identity.clone())));
        }
        let others = self.other_forms(identity);
        for form in &others {
            if let Some(found) = self.cached(&Claim::public(form))? {
                return Some(Some((found, form.clone())));
            }
        }
        for form in std::iter::once(identity).chain(&others) {
            if let Some(wildcard) = self.cache.wildcard(form)? {
                return Some(
                    self.cached(&Claim::public(&wildcard))?.map(|found| (found, wildcard)),
                );
            }
        }
        Some(None)
    }

    /// Finds a public identity, or else another form of its number, and returns the one found.
    pub async fn find_identity(
        &self,
        identity: &Identity,
    ) -> Result<Option<(Found, Identity)>, Error> {
        if let Some(found) = self.find(&Claim::public(identity)).await? {
            return Ok(Some((found, identity.clone())));
        }
        for form in self.other_forms(identity) {
            if let Some(found) = self.find(&Claim::public(&form)).await? {
                return Ok(Some((found, form)));
            }
        }
        Ok(None)
    }

    /// Like [`Self::find_identity`], but failing that finds the wildcard that covers it.
    pub async fn find_covering(
        &self,
        identity: &Identity,
    ) -> Result<Option<(Found, Identity)>, Error> {
        if let Some(distinct) = self.find_identity(identity).await? {
            return Ok(Some(distinct));
        }
        for form in std::iter::once(identity.clone()).chain(self.other_forms(identity)) {
            let wildcard = match self.cache.wildcard(&form) {
                Some(known) => known,
                None => {
                    let epoch = self.cache.epoch();
                    let candidates = Box::pin(async {
                        queries::wildcards(&mut *self.pool.take().await, &form).await
                    })
                    .await?;
                    let found = self.cache.first_match(candidates, &form);
                    self.cache.note_wildcard(&form, found.clone(), epoch);
                    found
                }
            };
            if let Some(wildcard) = wildcard {
                return self.find_identity(&wildcard).await;
            }
        }
        Ok(None)
    }
}
