//! Requests within a dialog that was forgotten, or was lost before it was stored.

use super::{
    Call, Halt, Received, lifetime::SLACK, network::Hop, relay::no_such_dialog, within::unreachable,
};
use crate::{
    call::token,
    model::identity::uri::SipUri,
    service::border::Trust,
    sip::{Flow, Header, Message, Method},
};

impl Call {
    /// The trust in the sender, and the hops. A phone can still end its call, and no more.
    pub(super) fn way_without_state(
        &mut self,
        Received { request, source, .. }: &Received,
        token: Option<&str>,
    ) -> Result<(Trust, Vec<Hop>), Halt> {
        let (is_peer, policy) = (self.is_trusted_source(*source), self.network.policy());
        let is_allowed = is_peer || matches!(request.method(), Method::Bye | Method::Ack);
        let next = request.uris(Header::Route).next().unwrap_or(request.uri());
        let token = token.filter(|token| is_allowed && !next.contains(token));
        let began = token.and_then(|token| token::verify(token, request.call_id(), &policy.signer));
        began
            .filter(|began| *began + policy.max_call_duration + SLACK > self.now)
            .ok_or_else(no_such_dialog)?;
        let mut hops = self.hops(next, false)?.map_err(|why| unreachable(&why))?;
        // The other port may only be passing on what a phone has sent.
        if is_peer && !self.network.is_sibling(*source) {
            return Ok((Trust::FULL, hops));
        }
        hops.truncate(1);
        match hops.first() {
            Some(hop) if self.may_lead_to(request, next, hop.target.flow)? => {
                Ok((if is_peer { Trust::FULL } else { Trust::DEVICE }, hops))
            }
            _ => Err(no_such_dialog().into()),
        }
    }

    /// Whether a call can have gone there: to this node, a peer, the next hop or the other party.
    fn may_lead_to(&mut self, request: &Message, next: &str, flow: Flow) -> Result<bool, Halt> {
        let (ip, uri) = (flow.address.ip(), SipUri::parse(next).ok().map(SipUri::destination));
        if self.network.is_sibling(flow)
            || uri.is_some_and(|uri| uri.ip().is_some() && self.network.is_named_by(&uri))
            || self.is_of_network(next, flow)
        {
            return Ok(true);
        }
        Ok(self.find_user(request.uris(Header::To))?.is_some_and(|(user, record)| {
            let bindings = record
                .identity(&user.identity)
                .into_iter()
                .flat_map(|identity| record.bindings(identity.set()));
            bindings
                .flat_map(|binding| &binding.device)
                .any(|device| device.received.address.ip() == ip)
        }))
    }
}
