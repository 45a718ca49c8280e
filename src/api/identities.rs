//! The live state of a public identity.

use std::collections::BTreeMap;

use axum::{Json, extract::Path};
use serde::Serialize;
use utoipa::ToSchema;

use super::{Api, Problem, Session};
use crate::{
    model::{
        identity::{Identity, uri::ServerUri},
        ifc::{
            profile::{Activation, DefaultHandling},
            trigger::Calendar,
        },
        invalid::{Fault, Invalid},
        record::{Record, status::Authority},
        registration::{
            Leg, LegState,
            assignment::{Assignment, RegistrationState},
            binding::Binding,
        },
        role::Role,
        subscriber::{PublicIdentity, SubscriberStatus, attachment::Attachment},
        subscription::{RegSubscription, ShSubscription, Watcher, data_reference::DataReference},
        text::{DsaiTag, HostName, Id, Imsi, Plmn, PrivateId, ServiceIndication, Text},
    },
    store::Found,
};

/// Times are in the form of RFC 3339.
#[derive(Serialize, ToSchema)]
pub struct IdentityStatus {
    uri: Identity,
    subscriber: Id,
    service_profile: Id,
    /// By itself, or because its subscriber is not active.
    barred: bool,
    subscriber_status: SubscriberStatus,
    /// The identities that register together with this one, itself included.
    implicit_identities: Vec<Identity>,
    state: RegistrationState,
    source: Option<Authority>,
    scscf_name: Option<String>,
    expires_at: Option<String>,
    bindings: Vec<BindingStatus>,
    /// Contacts with `sos`. They take no ordinary calls, and do not make it registered.
    emergency_bindings: Vec<BindingStatus>,
    assignment: Option<AssignmentStatus>,
    /// Where its SIMs are in LTE.
    attachments: Vec<AttachmentStatus>,
    /// The servers that were sent a third-party REGISTER.
    legs: Vec<LegStatus>,
    /// The reg-event subscriptions to the implicit set.
    watchers: Vec<WatcherStatus>,
    sh_subscriptions: Vec<ShSubscriptionStatus>,
    /// The Service-Indications under which something is stored.
    repository_data: Vec<ServiceIndication>,
    calendar: Calendar,
    /// What `context` triggers see.
    context: BTreeMap<String, String>,
    /// For a PSI.
    psi: Option<Activation>,
    /// The present value of each DSAI of its profile.
    dsai: BTreeMap<DsaiTag, Activation>,
}

/// What an MME has said over S6a.
#[derive(Serialize, ToSchema)]
struct AttachmentStatus {
    imsi: Imsi,
    mme: HostName,
    plmn: Plmn,
    /// 14 digits, or 16 with the software version.
    imei: Option<Text>,
    /// Of the latest ULR.
    attached_at: String,
    /// The MME has forgotten the SIM since.
    purged: bool,
}

impl AttachmentStatus {
    fn of(attachment: &Attachment) -> Self {
        let Attachment { imsi, mme, plmn, imei, at, is_purged, .. } = attachment.clone();
        Self { imsi, mme: mme.host, plmn, imei, attached_at: at.to_string(), purged: is_purged }
    }
}

/// What Cx has assigned.
#[derive(Serialize, ToSchema)]
struct AssignmentStatus {
    scscf_name: ServerUri,
    diameter_host: HostName,
    registered: Vec<PrivateId>,
    authentication_pending: Vec<PrivateId>,
    /// Its profile has changed since the S-CSCF last asked for it.
    profile_changed: bool,
}

#[derive(Serialize, ToSchema)]
struct LegStatus {
    /// Whose leg it is.
    source: Role,
    /// Where the server took it.
    instance: Option<String>,
    server: ServerUri,
    identity: Identity,
    priority: u32,
    default_handling: DefaultHandling,
    state: LegState,
    /// The server's final SIP status.
    status: Option<u16>,
}

#[derive(Serialize, ToSchema)]
struct WatcherStatus {
    /// The From of its SUBSCRIBE.
    uri: String,
    peer: Option<Id>,
    resource: Identity,
    contact: String,
    expires_at: String,
}

#[derive(Serialize, ToSchema)]
struct ShSubscriptionStatus {
    peer: Id,
    data_reference: DataReference,
    /// The Service-Indication, Identity-Set, Server-Name, DSAI-Tag or private identity.
    key: Option<String>,
    expires_at: Option<String>,
}

pub async fn find(api: &Api, uri: &str) -> Result<(Found, PublicIdentity), Problem> {
    let uri = Identity::parse(uri).map_err(|reason| Invalid::new(Fault::Syntax, "uri", reason))?;
    let found = api.subscribers.find_covering(&uri).await?.ok_or_else(|| unknown(&uri))?;
    let identity = present(&found.0.record, &found.1)?.clone();
    Ok((found.0, identity))
}

/// The identity may have been deleted between looking it up and changing it.
pub fn present<'a>(record: &'a Record, uri: &Identity) -> Result<&'a PublicIdentity, Problem> {
    record.identity(uri).ok_or_else(|| unknown(uri))
}

fn unknown(uri: &Identity) -> Problem {
    Problem::not_found(format!("no subscriber has {uri}"))
}

/// Show an identity's registration, server legs and watchers.
#[utoipa::path(get, path = "/v1/identities/{uri}", tag = "identities", params(("uri" = String, Path)),
    responses((status = 200, description = "Its state.", body = IdentityStatus)))]
pub async fn get_identity(
    api: Session,
    Path(uri): Path<String>,
) -> Result<Json<IdentityStatus>, Problem> {
    let (Found { id, .. }, identity) = find(&api, &uri).await?;
    let record = api.directory.settled_record(&id).await?;
    let (set, key) = (identity.set(), identity.uri.key());
    let status = record.registration_status(set);
    let grant = record.in_force(set).and_then(|registration| registration.active.as_ref());
    let both = [Role::Registrar, Role::Broker]
        .into_iter()
        .flat_map(|source| record.registration(source, set));
    let in_set = |uri: &Identity| record.identity(uri).is_some_and(|other| other.set() == set);
    let watchers = record.reg_subscriptions.iter().filter(|watcher| in_set(&watcher.resource));
    let subscriptions = record.sh_subscriptions.iter().filter(|s| s.addressee.user.key() == key);
    let emergency = record.identity_states.iter().filter(|s| !s.emergency_bindings.is_empty());
    let emergency: BTreeMap<_, _> = emergency.map(|state| (&*state.identity, state)).collect();
    let stored = record.repository_of(&identity.uri);
    let catalog = api.subscribers.catalog();
    let tags = catalog.filter_criteria(&identity.service_profile).into_iter().flat_map(|c| c.dsai);
    Ok(Json(IdentityStatus {
        subscriber: id,
        implicit_identities: record.members(set).map(|member| member.uri.clone()).collect(),
        state: record.registration_state(set),
        source: status.map(|status| status.authority),
        scscf_name: status.map(|status| status.scscf_name.into()),
        expires_at: grant.map(|grant| grant.expires_at.to_string()),
        bindings: record.bindings(set).iter().map(BindingStatus::of).collect(),
        emergency_bindings: (record
            .members(set)
            .filter_map(|member| emergency.get(member.uri.key())))
        .flat_map(|state| &state.emergency_bindings)
        .filter(|binding| binding.expires_at > api.clock.now())
        .map(BindingStatus::of)
        .collect(),
        assignment: record.assignment(set).map(|assignment| AssignmentStatus::of(assignment)),
        attachments: (record.attachments.iter())
            .filter(|one| record.sim(&one.imsi).is_some_and(|sim| identity.belongs_to(&sim.id)))
            .map(|attachment| AttachmentStatus::of(attachment))
            .collect(),
        legs: both
            .flat_map(|registration| {
                registration.legs.iter().map(|leg| LegStatus::of(registration.source, leg))
            })
            .collect(),
        watchers: watchers.map(|watcher| WatcherStatus::of(watcher)).collect(),
        sh_subscriptions: subscriptions
            .map(|subscription| ShSubscriptionStatus::of(subscription))
            .collect(),
        repository_data: stored.map(|data| data.service_indication.clone()).collect(),
        calendar: record.calendar(&identity.uri, api.clock.now()),
        psi: record.psi_activation(&identity),
        dsai: tags.map(|tag| (tag.clone(), record.dsai(&identity, tag))).collect(),
        context: (record.context(&identity.uri, api.clock.now()).into_iter())
            .map(|(name, held)| (name.to_string(), held.value.to_string()))
            .collect(),
        barred: record.is_barred(&identity),
        subscriber_status: record.status(),
        uri: identity.uri.clone(),
        service_profile: identity.service_profile.clone(),
    }))
}

impl AssignmentStatus {
    fn of(assignment: &Assignment) -> Self {
        let pending = assignment.users.iter().filter(|user| user.pending_until.is_some());
        Self {
            scscf_name: assignment.scscf.name.clone(),
            diameter_host: assignment.scscf.host.clone(),
            registered: assignment.registered().cloned().collect(),
            authentication_pending: pending.map(|user| user.id.clone()).collect(),
            profile_changed: assignment
                .download
                .as_ref()
                .is_some_and(|download| download.is_outdated),
        }
    }
}

impl LegStatus {
    fn of(source: Role, leg: &Leg) -> Self {
        let Leg { server, identity, priority, default_handling, state, status, .. } = leg.clone();
        Self {
            source,
            instance: leg.instance.map(|flow| flow.to_string()),
            server,
            identity,
            priority,
            default_handling,
            state,
            status,
        }
    }
}

impl WatcherStatus {
    fn of(subscription: &RegSubscription) -> Self {
        Self {
            uri: subscription.dialog.remote_uri.clone(),
            peer: match &subscription.watcher {
                Watcher::Peer(id) => Some(id.clone()),
                Watcher::User(_) | Watcher::Proxy(_) => None,
            },
            resource: subscription.resource.clone(),
            contact: subscription.dialog.remote_target.clone(),
            expires_at: subscription.expires_at.to_string(),
        }
    }
}

impl ShSubscriptionStatus {
    fn of(subscription: &ShSubscription) -> Self {
        Self {
            peer: subscription.addressee.peer.clone(),
            data_reference: subscription.data.reference(),
            key: subscription.data.further_key(),
            expires_at: subscription.expires_at.map(|at| at.to_string()),
        }
    }
}

#[derive(Serialize, ToSchema)]
pub struct BindingStatus {
    id: String,
    contact: String,
    /// The Contact's parameters, such as feature tags, with their values as they were sent.
    parameters: std::collections::BTreeMap<String, Option<String>>,
    path: Vec<String>,
    /// Who registered it, and from where, if that was at Regent's registrar.
    private_identity: Option<String>,
    received: Option<String>,
    registered_at: String,
    expires_at: String,
}

impl BindingStatus {
    pub fn of(binding: &Binding) -> Self {
        let device = binding.device.as_ref();
        Self {
            id: binding.id(),
            contact: binding.uri.clone(),
            parameters: binding.parameters.iter().cloned().collect(),
            path: binding.path.clone(),
            private_identity: device.map(|device| device.private_identity.to_string()),
            received: device.map(|device| device.received.to_string()),
            registered_at: binding.registered_at.to_string(),
            expires_at: binding.expires_at.to_string(),
        }
    }
}
