//! The answers to requests that had an Idempotency-Key. They are sealed, since one may be a token.

use crate::{
    model::change::KeptAnswer,
    store::{Error, Provisioning, commit::proposal::Proposal, sql::value::row},
};

impl Provisioning {
    /// To be stored in the commit of the request that it answers.
    pub fn seal_answer(&self, name: &str, answer: &str) -> Result<KeptAnswer, Error> {
        Ok(KeptAnswer { name: name.into(), sealed: self.vault.seal(name, answer.as_bytes())? })
    }

    /// For a request that takes several commits, or none.
    pub async fn keep_answer(&self, answer: KeptAnswer) -> Result<(), Error> {
        let mut proposal = Proposal { at: self.subscribers.clock.now(), ..Proposal::default() };
        proposal.keep(answer);
        self.subscribers.commit(proposal).await
    }

    /// It is empty if no key opens it.
    pub async fn kept_answer(&self, name: &str) -> Result<Option<String>, Error> {
        let sql = "SELECT document FROM kept_answers WHERE name = $1";
        let sealed = self.subscribers.pool.take().await.texts(sql, row![name]).await?.pop();
        let open = |sealed: String| String::from_utf8(self.vault.open(name, &sealed).ok()?).ok();
        Ok(sealed.map(|sealed| open(sealed).unwrap_or_default()))
    }
}
