//! What a change obliges Regent to send. It is stored in the same commit as the change.

use std::{borrow::Cow, sync::Arc};

use compact_str::CompactString;
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::{
    catalog::{Catalog, peering::Receiver},
    identity::{Identity, flow::Flow, uri::ServerUri},
    ifc::profile::DefaultHandling,
    numbered::numbered,
    registration::{assignment::Scscf, dialog::StoredDialog, register_lane},
    role::Role,
    subscriber::attachment::Mme,
    subscription::{ShAddressee, data_reference::DataReference},
    text::{HostName, Id, Imsi, PrivateId, fingerprint_digits},
    time::Timestamp,
};

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Delivery {
    pub subscriber: Id,
    pub at: Timestamp,
    pub message: Message,
    pub body: Vec<u8>,
    /// The rest of the body, where other deliveries end alike. It is held and stored only once.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub tail: Option<Arc<str>>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Message {
    Register(ThirdPartyRegister),
    Notify(Notify),
    /// The broker's own, to the S-CSCF.
    Subscribe {
        dialog: StoredDialog,
        expires: u32,
    },
    Webhook(WebhookMessage),
    /// An ACR for any CDF. Its body is the record of this call.
    Accounting {
        call: String,
    },
    #[serde(untagged)]
    Diameter(DiameterRequest),
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum DiameterRequest {
    PushNotification(PushNotification),
    /// Ends our own subscription to a visitor's SCIM profile.
    Unsubscribe {
        hss: Id,
        identity: Identity,
    },
    PushProfile(PushProfile),
    RegistrationTermination(RegistrationTermination),
    Mme(MmeRequest),
}

impl From<DiameterRequest> for Message {
    fn from(request: DiameterRequest) -> Self {
        Self::Diameter(request)
    }
}

/// A request on S6a. Like a PPR, it is made only when it can be sent.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct MmeRequest {
    pub to: Mme,
    pub imsi: Imsi,
    pub command: MmeCommand,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum MmeCommand {
    Cancel(Cancellation),
    /// An IDR with the present Subscription-Data.
    Insert,
    /// An IDR with these IDR-Flags, and no data.
    Ask(u32),
    /// A DSR with these DSR-Flags and Context-Identifiers.
    Delete(u32, Vec<u32>),
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Cancellation {
    Moved,
    Withdrawn,
    /// Withdrawn, and the device is told to attach again.
    Reattach,
}

/// Its body is an event.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct WebhookMessage {
    pub webhook: Id,
    /// The `webhook-id`, by which its receiver knows a repetition.
    pub id: String,
    pub is_gap: bool,
}

/// Deliveries that can wait long for their receiver, and of which only so many are kept.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Queue {
    /// The PNRs of a peer.
    Peer(Id),
    Webhook(Id),
    /// What tells a webhook that events were left out.
    Gap(Id),
    Accounting,
}

/// A PPR. It says only what to send, so that it is never stale and stores no secret.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct PushProfile {
    pub to: Scscf,
    pub implicit_set: String,
    pub profile: bool,
    pub charging: bool,
    /// The private identity whose SIP Digest password has changed.
    pub password_of: Option<PrivateId>,
}

/// An RTR.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct RegistrationTermination {
    pub to: Scscf,
    pub private_identity: PrivateId,
    pub identities: Vec<Identity>,
    pub reason: ReasonCode,
    pub info: String,
}

numbered!(ReasonCode {
    PermanentTermination "permanent_termination" = 0,
    NewServerAssigned "new_server_assigned" = 1,
    ServerChange "server_change" = 2,
    RemoveScscf "remove_s_cscf" = 3,
});

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct PushNotification {
    pub to: ShAddressee,
    /// It is not sent once the peer has lost the permission for one of these, or after the time.
    pub references: Vec<DataReference>,
    pub expires_at: Option<Timestamp>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct ThirdPartyRegister {
    pub source: Role,
    /// The instance of the server that has the user.
    pub instance: Option<Flow>,
    /// The `id` of the registration.
    pub registration: CompactString,
    pub cseq: u32,
    pub server: ServerUri,
    pub identity: Identity,
    pub default_handling: DefaultHandling,
    pub expires: u32,
    pub headers: Vec<(CompactString, String)>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Notify {
    pub dialog: StoredDialog,
    pub headers: Vec<(CompactString, String)>,
}

impl Delivery {
    pub fn whole_body(&self) -> Cow<'_, [u8]> {
        match &self.tail {
            Some(tail) => [&self.body, tail.as_bytes()].concat().into(),
            None => Cow::Borrowed(&self.body),
        }
    }

    pub fn queue(&self) -> Option<Queue> {
        match &self.message {
            Message::Diameter(DiameterRequest::PushNotification(pnr)) => {
                Some(Queue::Peer(pnr.to.peer.clone()))
            }
            Message::Accounting { .. } => Some(Queue::Accounting),
            Message::Webhook(post) if post.is_gap => Some(Queue::Gap(post.webhook.clone())),
            Message::Webhook(post) => Some(Queue::Webhook(post.webhook.clone())),
            _ => None,
        }
    }

    /// The name of its request, and its receiver.
    pub fn addressee(&self) -> (&'static str, &str) {
        match &self.message {
            Message::Register(leg) => ("REGISTER", leg.server.as_str()),
            Message::Subscribe { dialog, .. } => ("SUBSCRIBE", &dialog.remote_target),
            Message::Notify(notify) => ("NOTIFY", &notify.dialog.remote_target),
            Message::Accounting { .. } => ("ACR", "a cdf"),
            Message::Webhook(post) => ("webhook", post.webhook.as_str()),
            Message::Diameter(request) => (request.name(), request.receiver().name()),
        }
    }

    /// RFC 3261 10.2: one for each registrar, so that CSeq orders our requests there.
    pub fn call_id(&self, leg: &ThirdPartyRegister) -> String {
        [&leg.registration, "-", fingerprint_digits(self.lane().as_bytes()).as_str()].concat()
    }

    /// Whom it is about, and its Call-ID if it has one.
    pub fn about(&self) -> (&str, Option<String>) {
        match &self.message {
            Message::Register(leg) => (leg.identity.key(), Some(self.call_id(leg))),
            Message::Subscribe { dialog, .. } => (&dialog.remote_uri, Some(dialog.call_id.clone())),
            Message::Notify(Notify { dialog, .. }) => {
                (&dialog.local_uri, Some(dialog.call_id.clone()))
            }
            Message::Accounting { call } => (call, None),
            Message::Webhook(_) => (self.subscriber.as_str(), None),
            Message::Diameter(request) => {
                (request.user().unwrap_or(self.subscriber.as_str()), None)
            }
        }
    }

    /// The SIP port, or the Diameter hosts, one of which a node needs to send it.
    pub fn routes<'c>(&self, catalog: &'c Catalog) -> Vec<&'c str> {
        match &self.message {
            Message::Register(leg) => vec![leg.source.route()],
            Message::Notify(notify) => vec![notify.dialog.port.route()],
            Message::Subscribe { dialog, .. } => vec![dialog.port.route()],
            Message::Accounting { .. } => catalog
                .peers
                .cdfs()
                .flat_map(|cdf| &cdf.diameter_host)
                .map(HostName::as_str)
                .collect(),
            // Any node will do.
            Message::Webhook(_) => Vec::new(),
            Message::Diameter(request) => request.receiver().routes(catalog),
        }
    }

    /// Deliveries of one lane go out one at a time, in order. Lanes do not wait for each other.
    pub fn lane(&self) -> String {
        match &self.message {
            Message::Register(leg) => register_lane(leg.source, &leg.server, &leg.identity),
            Message::Subscribe { dialog, .. } => format!("subscribe {}", dialog.local_tag),
            Message::Notify(notify) => notify_lane(&notify.dialog),
            Message::Webhook(post) if post.is_gap => {
                format!("gap {} {}", post.webhook, self.subscriber)
            }
            Message::Webhook(post) => format!("webhook {} {}", post.webhook, self.subscriber),
            Message::Accounting { call } => format!("rf {call}"),
            Message::Diameter(request) => request.lane(&self.subscriber),
        }
    }
}

/// Names the NOTIFYs of one subscription.
pub fn notify_lane(dialog: &StoredDialog) -> String {
    ["notify ", &dialog.local_tag].concat()
}

impl DiameterRequest {
    fn name(&self) -> &'static str {
        match self {
            Self::PushNotification(_) => "PNR",
            Self::Unsubscribe { .. } => "SNR",
            Self::PushProfile(_) => "PPR",
            Self::RegistrationTermination(_) => "RTR",
            Self::Mme(request) => match request.command {
                MmeCommand::Cancel(_) => "CLR",
                MmeCommand::Insert | MmeCommand::Ask(_) => "IDR",
                MmeCommand::Delete(..) => "DSR",
            },
        }
    }

    fn receiver(&self) -> Receiver<'_> {
        match self {
            Self::PushNotification(pnr) => Receiver::Peer(&pnr.to.peer, pnr.to.via.as_ref()),
            Self::Unsubscribe { hss, .. } => Receiver::Server(hss),
            Self::PushProfile(PushProfile { to, .. })
            | Self::RegistrationTermination(RegistrationTermination { to, .. }) => {
                Receiver::Host(&to.host, to.via.as_ref())
            }
            Self::Mme(MmeRequest { to, .. }) => Receiver::Host(&to.host, to.via.as_ref()),
        }
    }

    fn user(&self) -> Option<&str> {
        match self {
            Self::PushNotification(pnr) => Some(pnr.to.user.key()),
            Self::Unsubscribe { identity, .. } => Some(identity.key()),
            Self::PushProfile(_) => None,
            Self::RegistrationTermination(rtr) => Some(rtr.private_identity.as_str()),
            Self::Mme(request) => Some(request.imsi.as_str()),
        }
    }

    fn lane(&self, subscriber: &Id) -> String {
        let receiver = self.receiver().name();
        match self {
            Self::PushNotification(pnr) => format!("push {receiver} {}", pnr.to.user.key()),
            Self::Unsubscribe { identity, .. } => format!("unsubscribe {}", identity.key()),
            Self::PushProfile(_) | Self::RegistrationTermination(_) => {
                format!("cx {receiver} {subscriber}")
            }
            Self::Mme(_) => format!("s6a {receiver} {subscriber}"),
        }
    }
}
