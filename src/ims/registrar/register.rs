//! The registrar's answer to a phone, and what servers are told of it (TS 23.218 5.2.3).

use std::{collections::HashSet, sync::Arc};

use parking_lot::Mutex;

use super::{bindings::Update, flows::end_lost_bindings};
use crate::{
    ims::{
        auth::Authenticator,
        fan_out::{decision, ending, received::Received},
    },
    model::{
        change::{Cause, Change},
        identity::Identity,
        ifc::trigger::RegistrationType,
        record::Record,
        registration::binding::{Binding, Ending},
        role::Role,
        subscriber::PublicIdentity,
        text::{Id, PrivateId},
    },
    runtime::{clock::Clock, tasks::Tasks},
    service::{
        border::{self, Trust},
        policy::Policy,
    },
    sip,
    sip::{Endpoint, Flow, Header, Incoming, Message, Rejection, Status, digest::Parameters},
    store::{Committed, Found, Subscribers},
};

type Headers = Vec<(Header, String)>;

/// One authenticated REGISTER.
struct Register<'a> {
    request: &'a Message,
    update: Update<'a>,
    identity: &'a Identity,
    private: PrivateId,
    /// The To tag, and the id of the registration if it is new.
    tag: String,
    fresh_id: String,
    service_route: String,
}

pub struct Registrar {
    pub subscribers: Arc<Subscribers>,
    pub endpoint: Arc<Endpoint>,
    pub policy: Arc<Policy>,
    pub clock: Arc<Clock>,
    pub authenticator: Authenticator,
    pub tasks: Tasks,
    /// The connections whose end is awaited, each for one subscriber.
    pub flows: Arc<Mutex<HashSet<(Flow, Id)>>>,
}

impl Registrar {
    /// The phone does not wait for the servers. The caller runs one at a time for each subscriber.
    pub async fn register(&self, incoming: Incoming, subscriber: &Id, identity: &Identity) {
        let tag = sip::token();
        match self.bind(&incoming, subscriber, identity, &tag).await {
            Ok(committed) => incoming.accept(&tag, &committed.value),
            Err(rejection) => incoming.reject(&rejection),
        }
    }

    async fn bind(
        &self,
        incoming: &Incoming,
        id: &Id,
        identity: &Identity,
        tag: &str,
    ) -> Result<Committed<Headers>, Rejection> {
        let found = Found { id: id.clone(), record: self.subscribers.record(id).await? };
        let request = self.believable(incoming);
        let update = Update::read(&request, incoming.source, &self.policy);
        let named =
            registrable(&found.record, identity, update.as_ref().is_ok_and(Update::is_emergency))?;
        let protected =
            update.as_ref().ok().and_then(|update| self.protected(incoming, update, &found, named));
        let private = match protected {
            Some(private) => private,
            None => self.authenticator.authenticate(incoming, &found, named).await?,
        };
        let register = Register {
            request: &request,
            update: update?,
            identity,
            private,
            tag: tag.into(),
            fresh_id: sip::token(),
            service_route: self.endpoint.reached_at(incoming.source).into(),
        };
        let cause = Cause::Phone { private_identity: register.private.clone() };
        let committed = self
            .subscribers
            .update(id, cause, |change| register.apply(change, &self.policy))
            .await?;
        register.update.connection().inspect(|flow| self.await_end(*flow, id));
        Ok(committed)
    }

    /// The private identity of a phone whose P-CSCF has checked the request by IPsec, if it names only
    /// contacts that it has registered (TS 24.229 5.4.1.2.2).
    fn protected(
        &self,
        incoming: &Incoming,
        update: &Update,
        found: &Found,
        named: &PublicIdentity,
    ) -> Option<PrivateId> {
        // A P-CSCF may have left a second line, or a second parameter, as the phone wrote it.
        let mut lines = incoming.request.lines(Header::Authorization);
        let given = Parameters::parse(lines.next().filter(|_| lines.next().is_none())?)
            .filter(|given| !given.repeats("integrity-protected") && !given.repeats("username"))?;
        let is_trusted = || {
            self.subscribers
                .catalog()
                .proxies_at(incoming.source.address.ip())
                .any(|peer| peer.trusted)
        };
        let private = Some(given.get("username"))
            .filter(|_| given.get("integrity-protected") == "yes" && is_trusted())?
            .parse()
            .ok()?;
        let bindings = match update.is_emergency() {
            true => &found.record.state(&named.uri)?.emergency_bindings,
            false => {
                &found.record.registration(Role::Registrar, named.set())?.active.as_ref()?.bindings
            }
        };
        (named.belongs_to(&private) && update.is_held(bindings, &private, self.clock.now()))
            .then_some(private)
    }

    /// A binding does not outlive the connection that alone reaches its phone (RFC 5626 section 7).
    fn await_end(&self, flow: Flow, id: &Id) {
        if !self.flows.lock().insert((flow, id.clone())) {
            return;
        }
        let (endpoint, subscribers, flows, id) =
            (self.endpoint.clone(), self.subscribers.clone(), self.flows.clone(), id.clone());
        self.tasks.spawn(async move {
            endpoint.closed(flow).await;
            flows.lock().remove(&(flow, id.clone()));
            let is_lost = |binding: &Binding| {
                let received = binding.device.as_ref().map(|device| device.received);
                binding.parameter("reg-id").is_some()
                    && received == Some(flow)
                    && !endpoint.is_open(flow)
            };
            end_lost_bindings(&subscribers, &id, is_lost).await;
        });
    }

    /// The request without its secrets, and without what only a proxy of the network may say
    /// (RFC 7315 4.3 and 4.4).
    fn believable(&self, incoming: &Incoming) -> Message {
        let mut request = incoming.request.clone();
        let (catalog, realms) = (self.subscribers.catalog(), &self.policy.realms);
        let proxies = Vec::from_iter(catalog.proxies_at(incoming.source.address.ip()));
        let is_believed = proxies.iter().any(|proxy| Trust::of(proxy).is_trusted);
        match proxies.is_empty() {
            true => border::strip_inbound(&mut request, Trust::DEVICE, realms),
            false if is_believed => {}
            false => border::strip_from_edge(&mut request, false, realms),
        }
        // Servers need these two (TS 23.218 6.3). The rest would let them guess the password.
        let all = Vec::from_iter(
            incoming.request.lines(Header::Authorization).flat_map(Parameters::parse),
        );
        let ours = all
            .iter()
            .find(|given| self.policy.realms.contains(given.get("realm")))
            .or(all.first());
        let kept = ["username", "integrity-protected"];
        request.set(
            Header::Authorization,
            ours.map(|given| given.only(kept.split_at(1 + usize::from(is_believed)).0)),
        );
        request.without(Header::ProxyAuthorization)
    }
}

/// Barring and suspension do not hold for an emergency registration (TS 24.229 5.4.8.2).
fn registrable<'r>(
    record: &'r Record,
    identity: &Identity,
    is_emergency: bool,
) -> Result<&'r PublicIdentity, Rejection> {
    let named = record.identity(identity).filter(|named| is_emergency && named.psi.is_none());
    named.map_or_else(|| decision::registrable(record, identity), Ok)
}

impl Register<'_> {
    fn apply(&self, change: &mut Change, policy: &Policy) -> Result<Headers, Rejection> {
        let (before, now) = (change.before.clone(), change.at);
        let named = registrable(&before, self.identity, self.update.is_emergency())?;
        if self.update.is_emergency() {
            return self.apply_emergency(change, named, policy);
        }
        let stored = before.registration(Role::Registrar, named.set());
        let mut bindings = stored
            .and_then(|stored| stored.active.as_ref())
            .map(|grant| grant.bindings.clone())
            .unwrap_or_default();
        bindings.retain(|binding| binding.expires_at > now);
        let known = bindings.len();
        let has_new = self.update.apply(&mut bindings, (named, &self.private), policy, now)?;
        let headers = self.update.answer(&bindings, &before, named, &self.service_route, now);
        let response =
            self.request.response(Status::OK, &self.tag).with_all(&headers).with_body(&[]);
        let received = Received::of_phone(self.request, response);

        let mut registration =
            before.registration_or_new(Role::Registrar, named.set(), &self.fresh_id);
        if bindings.is_empty() {
            // With none known, whatever is stored has only expired, which the supervisor sees to.
            if known > 0 {
                ending::end(change, policy, &registration, Ending::Unregistered, Some(&received));
            }
        } else {
            registration.bind(
                &named.uri,
                policy.registrar_uri.as_deref().unwrap_or_default(),
                bindings,
            );
            // The servers are not told of a device that leaves while another stays.
            if self.update.registers() {
                let kind =
                    if has_new { RegistrationType::Initial } else { RegistrationType::Refresh };
                let grant = registration.active.clone();
                grant.inspect(|grant| {
                    decision::spread(change, policy, &mut registration, grant, kind, &received)
                });
            }
            change.store_registration(registration);
        }
        Ok(headers)
    }

    /// It leaves the normal registration alone, and no server is told (TS 24.229 5.4.8.2).
    fn apply_emergency(
        &self,
        change: &mut Change,
        named: &PublicIdentity,
        policy: &Policy,
    ) -> Result<Headers, Rejection> {
        let mut bindings = change
            .before
            .state(&named.uri)
            .map(|state| state.emergency_bindings.clone())
            .unwrap_or_default();
        bindings.retain(|binding| binding.expires_at > change.at);
        self.update.apply(&mut bindings, (named, &self.private), policy, change.at)?;
        let headers =
            self.update.answer(&bindings, &change.before, named, &self.service_route, change.at);
        change.after.edit_state(&named.uri, |state| state.emergency_bindings = bindings);
        Ok(headers)
    }
}
