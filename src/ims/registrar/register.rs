//! The registrar's answer to a phone, and what servers are told of it (TS 23.218 5.2.3).

use std::sync::Arc;

use super::bindings::Update;
use crate::{
    ims::{
        auth::Authenticator,
        fan_out::{decision, ending, received::Received},
    },
    model::{
        change::{Cause, Change},
        identity::Identity,
        ifc::trigger::RegistrationType,
        registration::binding::Ending,
        role::Role,
        text::{Id, PrivateId},
    },
    service::policy::Policy,
    sip,
    sip::{Endpoint, Incoming, Message, Rejection},
    store::{Committed, Found, Subscribers},
};

type Headers = Vec<(&'static str, String)>;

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
    pub authenticator: Authenticator,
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
        let named = decision::registrable(&found.record, identity)?;
        let private = self.authenticator.authenticate(incoming, &found, named).await?;
        let request = self.believable(incoming);
        let register = Register {
            request: &request,
            update: Update::read(&request, incoming.source, &self.policy)?,
            identity,
            private,
            tag: tag.into(),
            fresh_id: sip::token(),
            service_route: self.endpoint.reached_at(incoming.source),
        };
        let cause = Cause::Phone { private_identity: register.private.clone() };
        self.subscribers.update(id, cause, |change| register.apply(change, &self.policy)).await
    }

    /// The request without what only a proxy of the network may say (RFC 7315 4.3 and 4.4).
    fn believable(&self, incoming: &Incoming) -> Message {
        let (request, address) = (&incoming.request, incoming.source.address.ip());
        if self.subscribers.catalog().cscfs_at(address).next().is_some() {
            return request.clone();
        }
        let access = request.lines("P-Access-Network-Info").join(",").to_ascii_lowercase();
        let request = request.clone().without("P-Visited-Network-ID");
        if access.contains("network-provided") {
            request.without("P-Access-Network-Info")
        } else {
            request
        }
    }
}

impl Register<'_> {
    fn apply(&self, change: &mut Change, policy: &Policy) -> Result<Headers, Rejection> {
        let (before, now) = (change.before.clone(), change.at);
        let named = decision::registrable(&before, self.identity)?;
        let stored = before.registration(Role::Registrar, named.set());
        let mut bindings = stored
            .and_then(|stored| stored.active.as_ref())
            .map(|grant| grant.bindings.clone())
            .unwrap_or_default();
        bindings.retain(|binding| binding.expires_at > now);
        let known = bindings.len();
        let has_new = self.update.apply(&mut bindings, (named, &self.private), policy, now)?;
        let headers = self.update.answer(&bindings, &before, named, &self.service_route, now);
        let response = self
            .request
            .response(200, &self.tag)
            .map(|response| response.with_all(&headers).with_body(&[]));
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
}
