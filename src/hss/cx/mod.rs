//! The Cx interface (TS 29.228, TS 29.229): the HSS's side.

mod assignment;
mod authentication;
mod download;
mod push;
mod request;
mod restoration;
mod routing;
mod supervisor;

use std::sync::{Arc, LazyLock};

use futures_util::future::BoxFuture;
use tokio_util::sync::DropGuard;

use self::request::Request;
pub use self::supervisor::Supervisor;
use super::{common, sender::Sender};
use crate::{
    diameter::{
        Avp, Message, Refusal, ResultCode,
        dictionary::*,
        peer::application::{Handler, Served},
        peer::server::Server,
    },
    model::identity::realms::Realms,
    runtime::observe::Observer,
    store::{Subscribers, Vault},
    xml::ims_subscription::{ALIAS_INDICATION, SHARED_IFC},
};

/// TS 29.229 table 7.1.1.
const IMS_RESTORATION: u32 = 1 << 2;
const PCSCF_RESTORATION: u32 = 1 << 3;
const FEATURES: u32 = SHARED_IFC | ALIAS_INDICATION | IMS_RESTORATION | PCSCF_RESTORATION;
static FEATURES_AVP: LazyLock<Avp> = LazyLock::new(|| common::features(FEATURES));

pub struct Cx {
    pub subscribers: Arc<Subscribers>,
    pub vault: Arc<Vault>,
    pub observer: Arc<Observer>,
    pub server: Arc<Server>,
    pub sender: Arc<Sender>,
    /// That of the SQNs which IMS gets.
    pub ind: u8,
    pub realms: Realms,
}

/// One of the kinds of success, and what else the answer carries.
type Success = (ResultCode, Vec<Avp>);

impl Handler for Cx {
    fn application(&self) -> &'static Application {
        &CX
    }

    fn serve<'a>(&'a self, connected_host: &'a str, request: &'a Message) -> BoxFuture<'a, Served> {
        Box::pin(self.answer(connected_host, request))
    }
}

impl Cx {
    async fn answer(&self, connected_host: &str, message: &Message) -> Served {
        let (origin, features) = (self.server.origin.addressed_by(message), FEATURES_AVP.clone());
        match self.process(connected_host, message).await {
            Ok(((code, avps), gate)) => {
                let first = origin.application_avps(APPLICATION_CX).into_iter().chain([features]);
                (message.answer(code, first.chain(avps)), gate)
            }
            Err(refusal) => {
                let features = (!refusal.code().is_protocol_error()).then_some(features);
                (origin.refuse(message, features.into_iter().fold(refusal, Refusal::with)), None)
            }
        }
    }

    async fn process(
        &self,
        connected_host: &str,
        message: &Message,
    ) -> Result<(Success, Option<DropGuard>), Refusal> {
        let request = Request::read(&self.subscribers, &self.vault, connected_host, message)?;
        let committed = match message.command {
            USER_AUTHORIZATION => {
                return Ok((routing::authorise(&request, &self.server.origin.realm).await?, None));
            }
            LOCATION_INFO => return Ok((routing::locate(&request).await?, None)),
            SERVER_ASSIGNMENT => assignment::assign(&request).await?,
            _ => authentication::challenge(&request, &self.realms, self.ind).await?,
        };
        Ok((committed.value, Some(committed.gate)))
    }
}
