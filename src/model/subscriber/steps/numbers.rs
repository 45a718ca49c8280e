//! Giving a subscriber another number.

use serde::Deserialize;
use utoipa::ToSchema;

use super::{Draft, Renaming, parts};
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

    /// What takes the place of `user` if that spells this number. A plus that was left out stays
    /// out, and one that a short number was given stays too.
    fn respelt(&self, user: &str, to: &Self) -> Option<String> {
        let lacks_plus = !user.starts_with('+') && self.dialled().starts_with('+');
        let keeps_plus =
            user.starts_with('+') && self.is_extension() && !to.as_str().starts_with('0');
        (user.trim_start_matches('+') == self.as_str()).then(|| match (lacks_plus, keeps_plus) {
            (true, _) => to.to_string(),
            (_, true) => format!("+{to}"),
            _ => to.dialled(),
        })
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
        self.renumber_devices(&from, to);
        let numbers = self.subscriber.msisdns.iter_mut();
        numbers.filter(|number| **number == from).for_each(|number| *number = to.clone());
        Ok(())
    }

    /// Renames the private identities and user names that spell a number.
    pub fn renumber_devices(&mut self, from: &Msisdn, to: &Msisdn) {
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
        let assigned =
            self.subscriber.private_identities.iter_mut().flat_map(|one| &mut one.msisdn);
        assigned.filter(|number| *number == from).for_each(|number| *number = to.clone());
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
        self.renamings.push(Renaming::NumberAdded);
        number.identities(domain).for_each(|uri| self.add_identity(uri, false));
        self.subscriber.bar_temporary_identity(&before);
    }
}
