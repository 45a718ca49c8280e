//! Making and revoking named API tokens.

use std::sync::Arc;

use crate::{
    model::{
        catalog::{Catalog, Revised, token::Token},
        change::Cause,
        invalid::Invalid,
        text::Id,
    },
    store::{Error, Provisioning, change_log, subscribers::ATTEMPTS},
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
    ) -> Result<bool, Error> {
        for _ in 0..ATTEMPTS {
            let mut proposal = self
                .subscribers
                .proposal(Box::new(self.subscribers.catalog_lock.clone().write_owned().await));
            let earlier = self.subscribers.catalog();
            let mut catalog = Catalog::clone(&earlier);
            let existed = catalog.tokens.remove(name).is_some();
            match token.clone() {
                None if !existed => return Ok(false),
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
                    let revised = Revised { revision: proposal.basis + 1, object };
                    catalog.tokens.insert(name.clone(), Arc::new(revised));
                }
            }
            let entry = change_log::of_shared_object(existed, token.is_some(), cause);
            proposal.entries.push(("token", name.clone(), entry));
            proposal.edits.add_catalog(&earlier, &catalog)?;
            proposal.catalog = Some(Arc::new(catalog));
            match self.subscribers.commit(proposal).await {
                Err(Error::Stale) => {}
                outcome => return outcome.map(|()| existed),
            }
        }
        Err(Error::Stale)
    }
}
