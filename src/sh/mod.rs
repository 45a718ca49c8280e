//! The HSS side of the Sh interface (TS 29.328, TS 29.329).

mod data;
mod notify;
mod procedures;
mod request;

use std::{net::IpAddr, sync::Arc};

use tokio_util::sync::DropGuard;

use self::request::Request;
pub use self::{data::repository_item, notify::Notifier};
use crate::{
    diameter::{
        Avp, Message, Refusal, ResultCode,
        dictionary::*,
        server::{Application, Server},
    },
    model::{
        catalog::Catalog,
        data_reference::Operation,
        peer::Role,
        subscriber::{Claim, ClaimKind},
        subscription::{ShAddressee, UserIdentity},
        text::{Id, quoted},
    },
    store::{self, Found, Store},
};

/// Notif-Eff and Update-Eff, in Feature-List-ID 1.
const FEATURES: u32 = 0b11;

pub struct Sh {
    pub store: Arc<Store>,
    pub server: Arc<Server>,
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
    fn admit(&self, host: &str, address: IpAddr) -> Result<(), String> {
        match self.store.catalog().peer_by_diameter_host(host) {
            Some(peer) if peer.is_at(address) => Ok(()),
            Some(peer) => Err(format!("{address} is not among the addresses of peer {}", peer.id)),
            None => Err(format!("no peer has the diameter_host {}", quoted(host))),
        }
    }

    async fn serve(&self, connected_host: &str, request: Message) -> (Message, Option<DropGuard>) {
        let origin = &self.server.origin;
        let features = request.find(SUPPORTED_FEATURES).map(|_| supported_features());
        match self.process(connected_host, &request).await {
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
                (origin.refuse(&request, features.into_iter().fold(refusal, Refusal::with)), None)
            }
        }
    }
}

impl Sh {
    /// The steps that the three procedures share, in the order of TS 29.328 6.1.
    async fn process(&self, connected_host: &str, message: &Message) -> Result<Success, Refusal> {
        let request = Request::read(message)?;
        let (peer, via) = authorise(&self.store.catalog(), connected_host, &request)?;
        let (found, user) = self.find(&request.user).await?;
        let mut private = found.record.subscriber().into_iter().flat_map(|s| &s.private_identities);
        let user_name = request.user_name.map(|name| {
            let named = private.find(|identity| {
                identity.id.as_str() == name
                    || identity.imsi.as_ref().is_some_and(|i| i.as_str() == name)
            });
            named.map(|identity| identity.id.clone()).ok_or_else(|| {
                let reason = format!("{} is no private identity of {}", quoted(name), user.key());
                Refusal::new(ResultCode::IDENTITIES_DONT_MATCH, reason)
            })
        });
        let user_name = user_name.transpose()?;
        let keys = request.data_keys()?;
        let addressee =
            ShAddressee { peer, realm: request.origin_realm.into(), via, user, user_name };
        match request.operation {
            Operation::Pull => Ok(self.pull(&found, &addressee.user, &keys)),
            Operation::Update => self.update(&found.id, &addressee, &request).await,
            Operation::Subscribe => self.subscribe(&found.id, &addressee, &keys, &request).await,
        }
    }

    async fn find(&self, user: &UserIdentity) -> Result<(Found, UserIdentity), Refusal> {
        let found = match user {
            UserIdentity::Public(identity) => {
                let found = self.store.find_identity(identity).await?;
                found.map(|(found, identity)| (found, UserIdentity::Public(identity)))
            }
            UserIdentity::Msisdn(number) => {
                let found =
                    self.store.find(&Claim::new(ClaimKind::Msisdn, number.as_str())).await?;
                found.map(|found| (found, user.clone()))
            }
        };
        found.ok_or_else(|| user_unknown(user))
    }
}

/// The peer that asks, and the relay that it asks through.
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
    let refuse = |reason: String| Refusal::new(code, reason);
    let host = request.origin_host;
    let via = match catalog.peer_by_diameter_host(connected_host) {
        _ if host.eq_ignore_ascii_case(connected_host) => None,
        Some(relay) if relay.role == Role::Relay => Some(relay.id.clone()),
        _ => {
            return Err(refuse(format!(
                "{connected_host} is no relay, and cannot speak for {}",
                quoted(host)
            )));
        }
    };
    let peer = catalog.peer_by_diameter_host(host);
    let peer =
        peer.ok_or_else(|| refuse(format!("no peer has the diameter_host {}", quoted(host))))?;
    match request.references.iter().find(|reference| !peer.may(request.operation, **reference)) {
        Some(reference) => Err(refuse(format!(
            "peer {} may not {} {reference}",
            peer.id,
            request.operation.name()
        ))),
        None => Ok((peer.id.clone(), via)),
    }
}

fn user_unknown(user: &UserIdentity) -> Refusal {
    Refusal::new(ResultCode::USER_UNKNOWN, format!("no subscriber has {}", user.key()))
}

fn supported_features() -> Avp {
    let list = [(VENDOR_ID, VENDOR_3GPP), (FEATURE_LIST_ID, 1), (FEATURE_LIST, FEATURES)];
    Avp::group(SUPPORTED_FEATURES, &list.map(|(code, number)| Avp::number(code, number)))
}
