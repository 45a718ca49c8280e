//! Giving a subscriber another number.

use serde::Deserialize;
use utoipa::ToSchema;

use super::{Draft, parts};
use crate::model::{
    identity::Identity,
    invalid::Invalid,
    text::{Msisdn, PrivateId},
};

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct Renumber {
    /// Needed only if the subscriber has several numbers.
    pub from: Option<Msisdn>,
    pub to: Msisdn,
}

impl Msisdn {
    /// The public identities that follow from it.
    pub fn identities(&self, domain: &str) -> impl Iterator<Item = Identity> + use<> {
        let number = self.dialled();
        let uris = [format!("sip:{number}@{domain}"), format!("tel:{number}")];
        uris.into_iter().flat_map(|uri| Identity::parse(&uri))
    }

    /// What takes the place of `user` if that spells this number. A plus that was left out stays out.
    fn respelt(&self, user: &str, to: &Self) -> Option<String> {
        let lacks_plus = !user.starts_with('+') && self.dialled().starts_with('+');
        (user.trim_start_matches('+') == self.as_str())
            .then(|| if lacks_plus { to.to_string() } else { to.dialled() })
    }
}

impl Draft {
    pub(super) fn renumber(
        &mut self,
        Renumber { from, to }: &Renumber,
        domain: &str,
    ) -> Result<(), Invalid> {
        let numbers = &self.subscriber.msisdns;
        let from = match (from, &numbers[..]) {
            (Some(from), _) if !numbers.contains(from) => {
                return Err(Invalid::conflict(
                    "from",
                    format!("it does not have the number {from}"),
                ));
            }
            (Some(from), _) | (None, [from]) => from.clone(),
            (None, []) => {
                self.add_number(to, domain);
                return Ok(());
            }
            (None, _) => return Err(Invalid::value("from", "it has several numbers; say which")),
        };
        if from == *to {
            return Ok(());
        }
        if numbers.contains(to) {
            return Err(Invalid::conflict("to", format!("it has the number {to} already")));
        }
        self.renumber_identities(&from, to, |_| false);
        let respelt = |id: &PrivateId| {
            let (user, realm) = parts(id);
            // A user name has a plus only if the old one had.
            let new = from.respelt(user, to)?;
            let new = if user.starts_with('+') { &new } else { to.as_str() };
            PrivateId::parse(&format!("{new}{realm}")).ok()
        };
        let mut renamed = Vec::new();
        for private in &mut self.subscriber.private_identities {
            let login = private.digest_username.take();
            private.digest_username = login.as_ref().and_then(respelt).or(login);
            renamed.extend(respelt(&private.id).map(|new| (private.id.clone(), new)));
        }
        renamed.iter().for_each(|(old, new)| self.rename_private(old, new));
        let own = self.subscriber.private_identities.iter_mut().flat_map(|one| &mut one.msisdn);
        let all = self.subscriber.msisdns.iter_mut().chain(own);
        all.filter(|number| **number == from).for_each(|number| *number = to.clone());
        Ok(())
    }

    /// Renames the public identities that spell a number, but for those that are to stay.
    pub fn renumber_identities(
        &mut self,
        from: &Msisdn,
        to: &Msisdn,
        stays: impl Fn(&Identity) -> bool,
    ) {
        self.rename_identities(|uri| from.respelt(uri.user().filter(|_| !stays(uri))?, to));
    }

    pub fn add_number(&mut self, number: &Msisdn, domain: &str) {
        let before = self.subscriber.public_identities.clone();
        self.subscriber.msisdns.push(number.clone());
        number.identities(domain).for_each(|uri| self.add_identity(uri, false));
        self.subscriber.bar_temporary_identity(&before);
    }
}
