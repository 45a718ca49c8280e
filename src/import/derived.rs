//! The IMS identities that follow from an IMSI and numbers (TS 23.003 13.3 and 13.4B).

use super::reading::Reading;
use crate::model::{
    identity::{
        Identity,
        uri::{SipUri, strip_scheme},
    },
    invalid::Invalid,
    subscriber::{PrivateIdentity, PublicIdentity, Subscriber},
    text::{Id, Imsi, Msisdn, PrivateId},
};

/// What a file says of a user.
#[derive(Default)]
pub struct User {
    pub id: Option<Id>,
    pub imsi: Option<Imsi>,
    pub msisdns: Vec<Msisdn>,
    pub private_identity: Option<PrivateId>,
    pub public_identities: Vec<Identity>,
    /// Then it needs a private identity, even without an IMSI.
    pub has_secret: bool,
}

/// The nearest id to a name.
pub fn id(name: &str) -> Option<Id> {
    if let Some(id) = Id::parse(name).ok().filter(|_| !name.contains('~')) {
        return Some(id);
    }
    let allowed = |c: char| c.is_alphanumeric() || "._-+@:".contains(c);
    Id::parse(&name.trim().replace(|c| !allowed(c), "-").chars().take(128).collect::<String>()).ok()
}

/// The IMSI in a private identity that was derived from one.
pub fn imsi_of(private: &PrivateId) -> Option<Imsi> {
    let (user, realm) = private.as_str().split_once('@')?;
    Imsi::parse(user).ok().filter(|_| user.len() == 15 || realm.ends_with(".3gppnetwork.org"))
}

/// The numbers of the tel URIs.
pub fn msisdns_of(identities: &[PublicIdentity]) -> Vec<Msisdn> {
    let numbers = identities
        .iter()
        .filter_map(|identity| Msisdn::parse(strip_scheme(identity.uri.key(), "tel")?).ok());
    numbers.collect::<std::collections::BTreeSet<_>>().into_iter().collect()
}

/// Networks on FHoSS give each user `sip:NUMBER` beside its tel URI. It is noted as lost.
pub fn is_unusable(identity: &str, reading: &mut Reading) -> bool {
    let number = strip_scheme(identity.trim(), "sip").map(|user| user.trim_start_matches('+'));
    let is_hostless = number.is_some_and(|digits| digits.parse::<u64>().is_ok());
    reading.lose(
        "identities such as sip:15550100, which have no host and so are no SIP URIs",
        is_hostless.into(),
    );
    // A template gives these to a user without a number.
    let is_empty = identity.trim() == "tel:" || identity.trim().starts_with("sip:@");
    reading.lose("identities that have no user or number", is_empty.into());
    is_hostless || is_empty
}

impl User {
    pub fn into_subscriber(self, domain: &str, profile: &Id) -> Result<Subscriber, Invalid> {
        let Self { id: given, imsi, msisdns, private_identity, mut public_identities, has_secret } =
            self;
        let uri = |text: &str| {
            Identity::parse(text).map_err(|why| Invalid::value("private_identity", why))
        };
        let named_user =
            public_identities.iter().find_map(|uri| SipUri::parse(uri.as_str()).ok()?.user);
        let name = (imsi.as_ref().map(Imsi::as_str))
            .or(private_identity.as_ref().and_then(|id| id.as_str().split('@').next()))
            .or(named_user)
            .or(msisdns.first().map(Msisdn::as_str))
            .or(public_identities.first().map(Identity::key))
            .ok_or_else(|| Invalid::value("imsi", "the row has no IMSI, number or identity"))?
            .to_owned();
        let private = match private_identity {
            Some(id) if id.as_str().contains('@') => Some(id.to_string()),
            Some(user) => Some(format!("{user}@{domain}")),
            None => (imsi.is_some() || has_secret).then(|| format!("{name}@{domain}")),
        };
        let private = private.map(|name| PrivateId::parse(&name)).transpose();
        let private = private.map_err(|why| Invalid::value("private_identity", why))?;
        let is_listed = !public_identities.is_empty();
        let own_user = private.as_ref().filter(|id| {
            !is_listed
                && imsi.is_none()
                && !msisdns.iter().any(|n| id.as_str().starts_with(n.as_str()))
        });
        public_identities.extend(own_user.map(|id| uri(&format!("sip:{id}"))).transpose()?);
        for derived in msisdns.iter().flat_map(|number| number.identities(domain)) {
            if !public_identities.iter().any(|public| public.key() == derived.key()) {
                public_identities.push(derived);
            }
        }
        let temporary =
            imsi.as_ref().map(|imsi| uri(&format!("sip:{imsi}@{domain}"))).transpose()?;
        public_identities
            .retain(|public| temporary.as_ref().is_none_or(|t| t.key() != public.key()));
        // The temporary identity is barred, unless the user would then have no other.
        let temporary = temporary
            .map(|uri| PublicIdentity::new(uri, profile.clone(), !public_identities.is_empty()));
        let others = public_identities
            .into_iter()
            .map(|uri| PublicIdentity::new(uri, profile.clone(), false));
        let id = given
            .or_else(|| id(&name))
            .ok_or_else(|| Invalid::value("id", "no id follows from its name"))?;
        Ok(Subscriber {
            msisdns,
            private_identities: private
                .map(|id| PrivateIdentity::new(id, imsi))
                .into_iter()
                .collect(),
            ..Subscriber::new(id, temporary.into_iter().chain(others).collect())
        })
    }
}
