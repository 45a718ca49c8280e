//! The Sh interface (TS 29.328, TS 29.329): the HSS's side, and the broker's towards another HSS.

pub mod avps;
mod data;
mod device_data;
mod keys;
mod notify;
mod push;
mod request;
mod subscribe;
mod update;
mod visitors;

use std::{sync::Arc, time::Duration};

use tokio_util::sync::DropGuard;

use self::{data::View, request::Request};
pub use self::{
    data::repository_item,
    notify::Notifier,
    visitors::{Departure, Unknown},
};
use crate::{
    diameter::{
        Avp, Message, Refusal, ResultCode,
        dictionary::*,
        server::{Application, Remote, Server},
    },
    model::{
        catalog::Catalog,
        data_reference::Operation,
        peer::{Peer, Role},
        repository::Receipts,
        subscription::{ShAddressee, UserIdentity},
        text::{Id, quoted},
    },
    store::{self, Found, Store},
    turns::Turns,
    xml::sh_data::ShData,
};

/// What fits in a message that Regent itself would accept.
const MAX_USER_DATA: usize = 960 * 1024;

pub struct Sh {
    store: Arc<Store>,
    server: Arc<Server>,
    /// How long after its change a PNR is given up.
    patience: Duration,
    /// The peer that the broker takes the profiles of unknown users from.
    broker_hss: Option<Id>,
    /// Updates that were refused, by fingerprint. Those that succeeded are stored.
    refused: moka::sync::Cache<String, Refusal>,
    /// Whatever concerns a visitor's subscription at its HSS happens one thing at a time.
    visits: Turns<String>,
}

/// The AVPs of a successful answer, and the gate of the change behind it.
type Success = (Vec<Avp>, Option<DropGuard>);

impl From<store::Error> for Refusal {
    fn from(error: store::Error) -> Self {
        tracing::error!(%error, "the database failed an Sh request");
        Self::new(ResultCode::UNABLE_TO_COMPLY, "the database is unavailable")
    }
}

impl Application for Sh {
    fn admit(&self, host: &str, Remote { address, tls, dialled }: Remote) -> Result<(), String> {
        match self.store.catalog().peer_by_diameter_host(host) {
            None => Err(format!("no peer has the diameter_host {}", quoted(host))),
            Some(peer) if peer.require_tls && !tls => Err(format!("peer {} must use TLS", peer.id)),
            Some(peer) if dialled || peer.is_at(address) => Ok(()),
            Some(peer) => Err(format!("{address} is not among the addresses of peer {}", peer.id)),
        }
    }

    async fn serve(&self, connected_host: &str, request: Message) -> (Message, Option<DropGuard>) {
        let origin = &self.server.origin;
        let (outcome, features) = match request.command {
            PUSH_NOTIFICATION => (self.notified(connected_host, &request).await, None),
            _ => (
                self.process(connected_host, &request).await,
                Some(avps::features(avps::ALL_FEATURES)),
            ),
        };
        match outcome {
            Ok((avps, gate)) => {
                let common = origin.application_avps(APPLICATION_SH).into_iter().chain(features);
                (request.answer(ResultCode::SUCCESS, common.chain(avps)), gate)
            }
            Err(refusal) => {
                tracing::info!(
                    peer = connected_host,
                    command = request.command,
                    "Sh refused: {refusal}"
                );
                let features = features.filter(|_| !refusal.code().is_protocol_error());
                (origin.refuse(&request, features.into_iter().fold(refusal, Refusal::with)), None)
            }
        }
    }
}

impl Sh {
    pub fn new(
        store: Arc<Store>,
        server: Arc<Server>,
        patience: Duration,
        broker_hss: Option<Id>,
    ) -> Arc<Self> {
        let lifetime = Duration::from_secs(Receipts::SECONDS.into());
        let refused =
            moka::sync::Cache::builder().max_capacity(4096).time_to_live(lifetime).build();
        Arc::new(Self { store, server, patience, broker_hss, refused, visits: Turns::default() })
    }

    /// The steps that the three procedures share, in the order of TS 29.328 6.1.
    async fn process(&self, connected_host: &str, message: &Message) -> Result<Success, Refusal> {
        let request = Request::read(message)?;
        let catalog = self.store.catalog();
        let (peer, via) = authorise(&catalog, connected_host, &request)?;
        let named = request.user.clone()?;
        let mut found = self.find(&named).await?;
        // The peer can choose among wildcards that cover the identity, but not overrule a distinct one.
        if let Some(chosen) = request.wildcard.as_ref().filter(|chosen| chosen.covers(&named))
            && found.as_ref().is_some_and(|(_, user)| user.covers(&named))
        {
            found =
                self.find(chosen).await?.filter(|(_, user)| user.key() == chosen.key()).or(found);
        }
        let (found, user) = found
            .ok_or_else(|| redirection(&catalog, &named).unwrap_or_else(|| user_unknown(&named)))?;
        // Read after the record, whose service profile may be new.
        let catalog = self.store.catalog();
        let view = View::new(&found.record, &catalog, &user, self.store.now())
            .ok_or_else(|| user_unknown(&named))?;
        let user_name =
            request.user_name.map(|name| view.private_identity_named(name)).transpose()?;
        let keys = keys::data_keys(&request, &view, user_name.as_ref())?;
        let (is_psi, notif_eff) = (view.is_psi(), request.features & avps::NOTIF_EFF != 0);
        let realm = request.origin_realm.clone();
        let from = ShAddressee { peer, realm, via, user, named, is_psi, user_name, notif_eff };
        let (mut answer, gate) = match request.operation {
            // TS 29.328 6.1.1.1: when nothing exists, the answer is a success without User-Data.
            Operation::Pull => {
                match view.for_pull(&from.named, request.mobile_options()?).data(&keys) {
                    (data, true) => (vec![user_data(data)?], None),
                    (_, false) => (Vec::new(), None),
                }
            }
            Operation::Update => self.update(&found.id, &from, &keys, &request).await?,
            Operation::Subscribe => self.subscribe(&found.id, &from, &keys, &request).await?,
        };
        answer.splice(..0, avps::wildcard(&from));
        Ok((answer, gate))
    }

    /// The subscriber, and the identity as it is provisioned. A visitor is not ours to serve.
    async fn find(
        &self,
        user: &UserIdentity,
    ) -> Result<Option<(Found, UserIdentity)>, store::Error> {
        let found = match user {
            UserIdentity::Public(identity) => {
                self.store.find_covering(identity).await?.and_then(|(found, key)| {
                    let provisioned = found.record.identity(&key)?.uri.clone();
                    Some((found, UserIdentity::Public(provisioned)))
                })
            }
            _ => self.store.find(&user.claim()).await?.map(|found| (found, user.clone())),
        };
        Ok(found.filter(|(found, _)| found.record.visit.is_none()))
    }
}

/// The peer that a request is from, and the relay that it came through.
fn sender<'c>(
    catalog: &'c Catalog,
    connected_host: &str,
    host: &str,
) -> Result<(&'c Peer, Option<Id>), String> {
    let via = match catalog.peer_by_diameter_host(connected_host) {
        _ if host.eq_ignore_ascii_case(connected_host) => None,
        Some(relay) if relay.role == Role::Relay => Some(relay.id.clone()),
        _ => {
            return Err(format!(
                "{connected_host} is no relay, and cannot speak for {}",
                quoted(host)
            ));
        }
    };
    let peer = catalog
        .peer_by_diameter_host(host)
        .ok_or_else(|| format!("no peer has the diameter_host {}", quoted(host)))?;
    // Or a relay without TLS would be a way around the requirement.
    let is_weaker = |relay: &Id| catalog.peer(relay).is_none_or(|relay| !relay.require_tls);
    match peer.require_tls && via.as_ref().is_some_and(is_weaker) {
        true => Err(format!("peer {} must use TLS, and so must its relay", peer.id)),
        false => Ok((peer, via)),
    }
}

fn authorise(
    catalog: &Catalog,
    connected_host: &str,
    request: &Request,
) -> Result<(Id, Option<Id>), Refusal> {
    let code = match request.operation {
        Operation::Pull => ResultCode::USER_DATA_CANNOT_BE_READ,
        Operation::Update => ResultCode::USER_DATA_CANNOT_BE_MODIFIED,
        Operation::Subscribe => ResultCode::USER_DATA_CANNOT_BE_NOTIFIED,
    };
    let (peer, via) = sender(catalog, connected_host, request.origin_host)
        .map_err(|why| Refusal::new(code, why))?;
    match request.references.iter().find(|reference| !peer.may(request.operation, **reference)) {
        Some(reference) => Err(Refusal::new(
            code,
            format!("peer {} may not {} {reference}", peer.id, request.operation.name()),
        )),
        None => Ok((peer.id.clone(), via)),
    }
}

/// Dh (TS 29.328 6.5): the HSSs that serve an identity which is not ours.
fn redirection(catalog: &Catalog, user: &UserIdentity) -> Option<Refusal> {
    let keys = match user {
        UserIdentity::Public(identity) => {
            [Some(identity.key().into()), identity.as_tel().map(|tel| tel.key().into())]
        }
        UserIdentity::Msisdn(number) => [Some(format!("tel:+{number}")), None],
        UserIdentity::External(_) => return None,
    };
    let others = catalog.peers().filter(|peer| keys.iter().flatten().any(|key| peer.serves(key)));
    let mut hosts = others
        .flat_map(|peer| &peer.diameter_uri)
        .map(|uri| Avp::text(REDIRECT_HOST, uri.as_str()))
        .peekable();
    hosts.peek()?;
    let reason = format!("another HSS serves {}", quoted(user.key()));
    Some(hosts.fold(Refusal::new(ResultCode::REDIRECT_INDICATION, reason), Refusal::with))
}

fn user_unknown(user: &UserIdentity) -> Refusal {
    Refusal::new(ResultCode::USER_UNKNOWN, format!("no subscriber has {}", quoted(user.key())))
}

fn user_data(data: ShData) -> Result<Avp, Refusal> {
    match data.into_xml() {
        xml if xml.len() <= MAX_USER_DATA => Ok(Avp::new(USER_DATA, xml)),
        _ => Err(Refusal::new(
            ResultCode::TOO_MUCH_DATA,
            "the answer would be too long; ask for less at a time",
        )),
    }
}
