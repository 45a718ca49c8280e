//! What the four requests share: who sent one, and whom it is about.

use super::FEATURES;
use crate::{
    diameter::{Avp, AvpCode, Message, Refusal, ResultCode, dictionary::*},
    hss::common::{Client, common_features, not_ours, parsed},
    model::{
        catalog::peer::{CxOptions, PeerRole},
        change::Cause,
        identity::{
            Identity,
            claim::{Claim, ClaimKind},
        },
        ifc::profile::Activation,
        record::Record,
        registration::assignment::Scscf,
        subscriber::{PublicIdentity, SubscriberStatus},
        text::{HostName, Id, PrivateId, quoted},
    },
    store::{Found, Subscribers, Vault},
    xml::ims_subscription::ONE_SERVICE_PROFILE,
};

pub struct Request<'a> {
    pub subscribers: &'a Subscribers,
    pub vault: &'a Vault,
    pub message: &'a Message,
    pub peer: Id,
    pub options: CxOptions,
    pub features: u32,
    host: HostName,
    realm: HostName,
    via: Option<Id>,
}

/// A Public-Identity that a subscriber has.
pub struct Named {
    pub found: Found,
    /// As it is provisioned, which may be a wildcard.
    pub provisioned: Identity,
    pub sent: Identity,
}

impl<'a> Request<'a> {
    pub fn read(
        subscribers: &'a Subscribers,
        vault: &'a Vault,
        connected_host: &str,
        message: &'a Message,
    ) -> Result<Self, Refusal> {
        let catalog = subscribers.catalog();
        let Client { peer, host, realm, via } =
            Client::of(message, connected_host, &catalog, (PeerRole::Cscf, "cscf"))?;
        let features = common_features(message, FEATURES)?
            | if peer.cx.one_service_profile { ONE_SERVICE_PROFILE } else { 0 };
        Ok(Self {
            subscribers,
            vault,
            message,
            peer: peer.id.clone(),
            options: peer.cx.clone(),
            features,
            host,
            realm,
            via,
        })
    }

    pub fn cause(&self) -> Cause {
        Cause::Cx { peer: self.peer.clone() }
    }

    pub fn scscf(&self) -> Result<Scscf, Refusal> {
        let name = parsed(self.message.required(SERVER_NAME)?)?;
        Ok(Scscf {
            name,
            host: self.host.clone(),
            realm: self.realm.clone(),
            via: self.via.clone(),
        })
    }

    /// Whether bit 0 is set, which is the only one of each Flags AVP.
    pub fn has_flag(&self, code: AvpCode) -> Result<bool, Refusal> {
        Ok(self.message.optional(code)?.map_or(Ok(0), Avp::as_number)? & 1 != 0)
    }

    /// A visitor is not ours to serve.
    pub async fn public(&self, avp: &Avp) -> Result<Named, Refusal> {
        let sent = Identity::parse(avp.as_text()?).map_err(unknown)?;
        let found = self.subscribers.find_covering(&sent).await?;
        let named =
            found.filter(|(found, _)| found.record.visit.is_none()).and_then(|(found, key)| {
                let provisioned = found.record.identity(&key)?.uri.clone();
                Some(Named { found, provisioned, sent: sent.clone() })
            });
        named.ok_or_else(|| not_ours(sent.key(), &self.subscribers.catalog().hsses_of(&sent)))
    }

    pub async fn private(&self, avp: &Avp) -> Result<(Found, PrivateId), Refusal> {
        let name = avp.as_text()?;
        let nobody = || unknown(format!("no subscriber has the private identity {}", quoted(name)));
        let id = PrivateId::parse(name).map_err(|_| nobody())?;
        let found = self.subscribers.find(&Claim::new(ClaimKind::Private, id.as_str())).await?;
        if let Some(found) = found {
            return Ok((found, id));
        }
        // An S-CSCF adds its realm to the name that a softphone gives.
        let bare = name
            .rsplit_once('@')
            .filter(|(_, realm)| realm.eq_ignore_ascii_case(self.realm.as_str()));
        for login in [Some(name), bare.map(|(user, _)| user)].into_iter().flatten() {
            let claim = Claim::new(ClaimKind::DigestUsername, login);
            let Some(found) = self.subscribers.find(&claim).await? else { continue };
            let mut all = found.record.private_identities().iter();
            if let Some(id) =
                all.find(|one| one.digest_name().as_str() == login).map(|one| one.id.clone())
            {
                return Ok((found, id));
            }
        }
        Err(nobody())
    }

    /// Steps 1 to 3 of UAR and MAR.
    pub async fn user(&self) -> Result<(Named, PrivateId), Refusal> {
        let (private, public) =
            (self.message.required(USER_NAME)?, self.message.required(PUBLIC_IDENTITY)?);
        let named = self.public(public).await?;
        // Usually it is that subscriber's, and then needs no lookup of its own.
        let own = private.as_text()?.parse().ok();
        let private = match own.filter(|id| named.found.record.private_identity(id).is_some()) {
            Some(id) => id,
            None => self.private(private).await?.1,
        };
        named.distinct_user(&named.found.record, &private)?;
        Ok((named, private))
    }
}

impl Named {
    /// It may have been deleted between the lookup and the change.
    pub fn within<'r>(&self, record: &'r Record) -> Result<&'r PublicIdentity, Refusal> {
        record.identity(&self.provisioned).ok_or_else(|| not_ours(self.sent.key(), &[]))
    }

    pub fn distinct_user<'r>(
        &self,
        record: &'r Record,
        private: &PrivateId,
    ) -> Result<&'r PublicIdentity, Refusal> {
        let identity = self.within(record)?;
        if let Some(reason) = why_not_a_user(identity) {
            return Err(unknown(reason));
        }
        if record.status() == SubscriberStatus::Stock {
            let reason = format!("{} is in stock, and cannot register", identity.uri);
            return Err(Refusal::new(ResultCode::AUTHORIZATION_REJECTED, reason));
        }
        check_pair(record, identity, private).map(|()| identity)
    }
}

pub fn why_not_a_user(identity: &PublicIdentity) -> Option<String> {
    let kind = match (identity.psi, identity.uri.wildcard()) {
        (None, None) => return None,
        (Some(_), _) => "a public service identity",
        (None, Some(_)) => "a wildcard",
    };
    Some(format!("{} is {kind}, and does not register", identity.uri))
}

pub fn check_pair(
    record: &Record,
    identity: &PublicIdentity,
    private: &PrivateId,
) -> Result<(), Refusal> {
    if record.private_identity(private).is_some() && identity.belongs_to(private) {
        return Ok(());
    }
    let reason = format!("identities do not match: {} does not belong to {private}", identity.uri);
    Err(Refusal::new(ResultCode::IDENTITIES_DONT_MATCH, reason))
}

pub fn check_active(record: &Record, identity: &PublicIdentity) -> Result<(), Refusal> {
    match record.psi_activation(identity) {
        Some(Activation::Inactive) => Err(unknown(format!("the PSI {} is inactive", identity.uri))),
        _ => Ok(()),
    }
}

/// Names the wildcard that an answer is about, if it is about one.
pub fn wildcard(identity: &PublicIdentity) -> Option<Avp> {
    identity.uri.wildcard().map(|_| Avp::text(WILDCARDED_PUBLIC_IDENTITY, identity.uri.as_str()))
}

fn unknown(reason: String) -> Refusal {
    Refusal::new(ResultCode::USER_UNKNOWN, reason)
}
