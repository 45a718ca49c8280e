//! The broker as a client of another HSS (MSF agreement 3.1.2). A user that is not provisioned
//! here is held as a visitor: its SCIM profile is pulled, followed, and dropped when it leaves.

use std::{sync::Arc, time::Duration};

use tokio::time::{sleep, timeout};

use super::{Sh, Success, avps, push::routes, sender};
use crate::{
    diameter::{Avp, Message, Refusal, ResultCode, dictionary::*},
    model::{
        catalog::Revised,
        change::{Cause, Change, Reactor},
        data_reference::{DataReference, IdentitySet},
        delivery,
        profile::Scim,
        record::Visit,
        registration::Ending,
        repository::SCIM_PROFILE,
        subscriber::{Claim, PublicIdentity, Subscriber, VISITOR_PREFIX},
        subscription::UserIdentity,
        text::{Id, fingerprint},
        uri::Identity,
    },
    store::{self, Found},
    xml::{filter_criteria::read_scim_profile, reader},
};

/// For a connection, and then for each answer. The S-CSCF is waiting meanwhile.
const PATIENCE: Duration = Duration::from_secs(3);
/// How long a profile is kept for a REGISTER that never takes effect.
const RESERVATION: u32 = 60;
const UNSUBSCRIBE_ATTEMPTS: u32 = 10;

/// Why a user cannot be taken in.
#[derive(Debug, thiserror::Error)]
pub enum Unknown {
    #[error("its HSS does not know the user")]
    User,
    #[error("the profile cannot be had from its HSS: {0}")]
    Profile(String),
    #[error(transparent)]
    Store(#[from] store::Error),
}

/// What an Sh-Data document says of a visitor.
#[derive(Default)]
struct News {
    identities: Vec<Identity>,
    /// Empty when the document says that there is no profile, `None` when it says nothing.
    scim: Option<Scim>,
    deleted: bool,
}

impl News {
    fn read(message: &Message) -> Result<Self, String> {
        let Ok(Some(user_data)) = avps::find_user_data(message) else { return Ok(Self::default()) };
        let text = reader::decode(user_data.data())?;
        let root = reader::document(&text)?;
        let is_ours = |item: &&reader::Element| {
            item.child("ServiceIndication").is_some_and(|name| name.text.trim() == SCIM_PROFILE)
        };
        let profile =
            root.all("RepositoryData").find(is_ours).map(|item| match item.child("ServiceData") {
                Some(data) => read_scim_profile(data.required("SCIMServiceProfile")?),
                None => Ok(Default::default()),
            });
        let (mut identities, scim) =
            profile.transpose()?.map_or((Vec::new(), None), |(all, scim)| (all, Some(scim)));
        let extension = root.child("Extension");
        let lists = root
            .child("PublicIdentifiers")
            .into_iter()
            .chain(extension.and_then(|e| e.child("ImplicitIdentities")));
        identities.extend(
            lists.flat_map(|list| list.all("IMSPublicIdentity")).flat_map(|uri| uri.text.parse()),
        );
        let deleted =
            extension.and_then(|e| e.child("Extension")?.child("DeletedIdentities")).is_some();
        Ok(Self { identities, scim, deleted })
    }
}

impl Sh {
    pub fn takes_visitors(&self) -> bool {
        self.broker_hss.is_some()
    }

    /// Makes sure that the profile of an identity is here and current, and returns its subscriber.
    /// For a user who `is_leaving`, nothing is pulled.
    pub async fn take_in(
        &self,
        identity: &Identity,
        is_leaving: bool,
    ) -> Result<(Id, Identity), Unknown> {
        let hss = self.broker_hss.as_ref().ok_or(Unknown::User)?;
        let mut found = self.store.find_identity(identity).await?;
        // The identity that the subscription is under, which PNRs and its end take turns by.
        let visit = found.as_ref().and_then(|(found, _)| found.record.visit.clone());
        let subject = visit.as_ref().map_or(identity, |visit| &visit.identity);
        let _turn = self.visits.ticket(subject.key().into()).served().await;
        if let Some((found, named)) = found.take_if(|(found, _)| {
            is_leaving || found.record.visit.as_ref().is_none_or(|v| v.followed)
        }) {
            return Ok((found.id, named));
        }
        if is_leaving {
            return Err(Unknown::User);
        }
        let pulled = self
            .ask(hss, USER_DATA_COMMAND, subject, scim_keys())
            .await
            .and_then(|answer| news(&answer))?;
        let implicit = vec![
            Avp::number(DATA_REFERENCE, DataReference::ImsPublicIdentity as u32),
            Avp::number(IDENTITY_SET, IdentitySet::Implicit as u32),
        ];
        let set = self
            .ask(hss, USER_DATA_COMMAND, subject, implicit)
            .await
            .and_then(|answer| news(&answer));
        let subscribe = [
            scim_keys(),
            vec![Avp::number(SUBS_REQ_TYPE, 0), Avp::number(SEND_DATA_INDICATION, 1)],
        ]
        .concat();
        let answer = self.ask(hss, SUBSCRIBE_NOTIFICATIONS, subject, subscribe).await;
        // One that will run out is no better than none: the profile is then pulled at each REGISTER.
        let lasts = answer.as_ref().is_ok_and(|answer| answer.find(EXPIRY_TIME).is_none());
        let subscribed = answer.and_then(|answer| news(&answer)).ok();
        let followed = subscribed.is_some() && lasts;
        // The answer to the subscription has the profile as it was when that began.
        let scim = subscribed.and_then(|news| news.scim).or(pulled.scim).unwrap_or_default();
        let listed = set
            .map(|set| set.identities)
            .ok()
            .filter(|set| !set.is_empty())
            .unwrap_or(pulled.identities);
        let visit = Visit {
            hss: hss.clone(),
            identity: subject.clone(),
            scim,
            followed,
            reserved_until: None,
        };
        self.store_visitor(found.map(|(found, _)| found), identity, listed, visit).await
    }

    async fn store_visitor(
        &self,
        known: Option<Found>,
        named: &Identity,
        listed: Vec<Identity>,
        visit: Visit,
    ) -> Result<(Id, Identity), Unknown> {
        let first = listed.first().unwrap_or(named).key();
        let id = Id::parse(&format!("{VISITOR_PREFIX}{}", fingerprint(first)))
            .map_err(Unknown::Profile)?;
        let id = known.map_or(id, |known| known.id);
        let tel = named.as_tel();
        let named = listed
            .iter()
            .find(|own| {
                own.key() == named.key() || tel.as_ref().is_some_and(|tel| tel.key() == own.key())
            })
            .unwrap_or(named);
        // An HSS does not list barred identities.
        let unlisted = (named, !listed.is_empty());
        let mut identities: Vec<PublicIdentity> = Vec::new();
        for (uri, barred) in listed.iter().take(64).map(|uri| (uri, false)).chain([unlisted]) {
            let is_free =
                self.store.find(&Claim::public(uri)).await?.is_none_or(|owner| owner.id == id);
            if is_free
                && uri.wildcard().is_none()
                && !identities.iter().any(|own| own.uri.key() == uri.key())
            {
                identities.push(PublicIdentity::new(uri.clone(), id.clone(), barred));
            }
        }
        let take_in = |change: &mut Change| {
            // Barred identities that registered earlier stay, since the HSS cannot confirm them.
            let barred = change.before.identities().iter().filter(|old| {
                old.barred && !identities.iter().any(|new| new.uri.key() == old.uri.key())
            });
            let public_identities = identities.iter().chain(barred).cloned().collect();
            let (msisdns, charging, private_identities) = Default::default();
            let object = Subscriber {
                id: id.clone(),
                msisdns,
                charging,
                private_identities,
                public_identities,
            };
            change.after.provisioned = Some(Arc::new(Revised { revision: 0, object }));
            if let Some(earlier) = change
                .before
                .visit
                .as_ref()
                .filter(|earlier| earlier.identity.key() != visit.identity.key())
            {
                let (hss, identity) = (earlier.hss.clone(), earlier.identity.clone());
                change.send(delivery::Message::Unsubscribe { hss, identity }, Vec::new());
            }
            let reserved_until = Some(change.at.plus_seconds(RESERVATION));
            change.after.visit = Some(Arc::new(Visit { reserved_until, ..visit.clone() }));
            Ok::<_, store::Error>(())
        };
        self.store.update(&id, Cause::Hss { peer: visit.hss.clone() }, take_in).await?;
        Ok((id, named.clone()))
    }

    /// Takes a PNR about a visitor.
    pub(super) async fn notified(
        &self,
        connected_host: &str,
        pnr: &Message,
    ) -> Result<Success, Refusal> {
        let (catalog, origin) = (self.store.catalog(), pnr.required(ORIGIN_HOST)?.as_text()?);
        let from = sender(&catalog, connected_host, origin).ok().map(|(peer, _)| &peer.id);
        let Some(hss) = self.broker_hss.as_ref().filter(|hss| Some(*hss) == from) else {
            return Err(Refusal::new(
                ResultCode::COMMAND_UNSUPPORTED,
                "a PNR is taken only from the broker's HSS",
            ));
        };
        let unknown =
            || Refusal::new(ResultCode::USER_UNKNOWN, "the broker does not hold that user");
        let UserIdentity::Public(identity) = avps::read_user_identity(pnr)?? else {
            return Err(unknown());
        };
        let news = News::read(pnr)
            .map_err(|why| Refusal::new(ResultCode::USER_DATA_NOT_RECOGNIZED, why))?;
        // It may have overtaken the commit of the subscription that caused it.
        let _turn = self.visits.ticket(identity.key().into()).served().await;
        let (found, _) = self.store.find_identity(&identity).await?.ok_or_else(unknown)?;
        let follow = |change: &mut Change| {
            let mut visit = Visit::clone(change.after.visit.as_ref().ok_or_else(unknown)?);
            if let Some(scim) = &news.scim {
                // The HSS ends the subscription when the profile is deleted.
                (visit.scim, visit.followed) =
                    (scim.clone(), visit.followed && *scim != Scim::default());
            }
            change.after.visit = Some(Arc::new(visit));
            if news.deleted {
                change.end_registration("", Ending::Rejected);
            }
            Ok::<_, Refusal>(())
        };
        let committed =
            self.store.update(&found.id, Cause::Hss { peer: hss.clone() }, follow).await?;
        Ok((Vec::new(), Some(committed.gate)))
    }

    /// Ends our subscription, unless the user has come back. If this fails, the next PNR does it.
    pub async fn unsubscribe(&self, hss: &Id, identity: &Identity) {
        for _ in 0..UNSUBSCRIBE_ATTEMPTS {
            let turn = self.visits.ticket(identity.key().into()).served().await;
            let found = self.store.find_identity(identity).await.ok().flatten();
            let visit = found.and_then(|(found, _)| found.record.visit.clone());
            let keys = [scim_keys(), vec![Avp::number(SUBS_REQ_TYPE, 1)]].concat();
            if visit.is_some_and(|visit| visit.identity.key() == identity.key())
                || self.ask(hss, SUBSCRIBE_NOTIFICATIONS, identity, keys).await.is_ok()
            {
                return;
            }
            drop(turn);
            sleep(10 * PATIENCE).await;
        }
    }

    async fn ask(
        &self,
        hss: &Id,
        command: u32,
        identity: &Identity,
        keys: Vec<Avp>,
    ) -> Result<Message, Unknown> {
        let (catalog, origin) = (self.store.catalog(), &self.server.origin);
        let failed = |why: &str| Unknown::Profile(format!("peer {hss} {why}"));
        let peer = catalog.peer(hss).ok_or_else(|| failed("does not exist"))?;
        let host = peer.diameter_host.as_ref().ok_or_else(|| failed("has no diameter_host"))?;
        let realm =
            peer.diameter_realm.as_ref().map_or(origin.realm.as_str(), |realm| realm.as_str());
        let user = avps::user_identity(&UserIdentity::Public(identity.clone()));
        let first = vec![
            Avp::text(DESTINATION_HOST, host.as_str()),
            Avp::text(DESTINATION_REALM, realm),
            user,
        ];
        let request = origin.request(APPLICATION_SH, command, [first, keys].concat());
        let exchange = async {
            self.server
                .link(&routes(&catalog, peer, true, None), self)
                .await
                .request(request, PATIENCE)
                .await
        };
        timeout(PATIENCE, exchange)
            .await
            .ok()
            .flatten()
            .ok_or_else(|| failed("is not connected, or does not answer"))
    }
}

fn scim_keys() -> Vec<Avp> {
    vec![
        Avp::number(DATA_REFERENCE, DataReference::RepositoryData as u32),
        Avp::text(SERVICE_INDICATION, SCIM_PROFILE),
    ]
}

fn news(answer: &Message) -> Result<News, Unknown> {
    match answer.result().unwrap_or(ResultCode::UNABLE_TO_COMPLY) {
        ResultCode::SUCCESS => News::read(answer).map_err(Unknown::Profile),
        ResultCode::USER_UNKNOWN => Err(Unknown::User),
        code => Err(Unknown::Profile(format!("it answered {code}"))),
    }
}

/// Drops a visitor once it is not registered.
pub struct Departure;

impl Reactor for Departure {
    fn react(&self, change: &mut Change) {
        let Some(visit) = change.after.visit.clone() else { return };
        if !change.after.registrations.is_empty() {
            if visit.reserved_until.is_some() {
                change.after.visit =
                    Some(Arc::new(Visit { reserved_until: None, ..Visit::clone(&visit) }));
            }
        } else if visit.reserved_until.is_none_or(|until| until <= change.at) {
            change.after.delete();
            change.send(
                delivery::Message::Unsubscribe {
                    hss: visit.hss.clone(),
                    identity: visit.identity.clone(),
                },
                Vec::new(),
            );
        }
    }
}
