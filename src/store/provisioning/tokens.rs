//! Making and revoking named API tokens.

use std::sync::Arc;

use crate::{
    model::{
        catalog::{Catalog, Revised, token::Token},
        change::{Cause, KeptAnswer},
        invalid::Invalid,
        text::Id,
    },
    store::{
        Error, Provisioning,
        log::entries,
        subscribers::{ATTEMPTS, Attempt},
    },
};

/// Every request looks through them.
const MAX_TOKENS: usize = 1024;

impl Provisioning {
    /// `None` revokes. Returns whether there was a token of that name.
    pub async fn set_token(
        &self,
        name: &Id,
        token: Option<Token>,
        cause: &Cause,
        (dry_run, answer): (bool, Option<KeptAnswer>),
    ) -> Result<bool, Error> {
        let locks = Arc::new(self.subscribers.catalog_lock.clone().write_owned().await);
        // Or a refusal could rest on what another node has changed.
        self.subscribers.committer.follower.catch_up().await?;
        for number in 0..ATTEMPTS {
            let attempt =
                Attempt { number, subscribers: &[], changes_catalog: true, locks: locks.clone() };
            let (mut proposal, earlier) = self.subscribers.proposal(attempt).await?;
            let mut catalog = Catalog::clone(&earlier);
            let was_damaged = catalog.unreadable.remove(&(None, name.clone())).is_some();
            let existed = catalog.tokens.remove(name).is_some();
            match token.clone() {
                None if !existed && !was_damaged => return Ok(false),
                None => {}
                Some(_) if existed => {
                    return Err(Invalid::conflict("name", format!("token {name} exists")).into());
                }
                Some(_) if catalog.tokens.len() >= MAX_TOKENS => {
                    return Err(Invalid::conflict(
                        "name",
                        format!("there are {MAX_TOKENS} tokens"),
                    )
                    .into());
                }
                Some(object) => {
                    let revised = Revised { revision: proposal.version, object };
                    catalog.tokens.insert(name.clone(), Arc::new(revised));
                }
            }
            let existed = existed || was_damaged;
            if dry_run {
                return Ok(existed);
            }
            answer.iter().for_each(|answer| proposal.keep(answer.clone()));
            let description =
                entries::description(entries::action(existed, token.is_some()), cause);
            proposal.entries.push(entries::line(proposal.at, "token", name.as_str(), &description));
            proposal.replace_catalog(&earlier, catalog)?;
            match self.subscribers.commit(proposal).await {
                Err(Error::Stale) => {}
                outcome => return outcome.map(|()| existed),
            }
        }
        Err(Error::Stale)
    }
}
