//! Passes on the requests within a dialog: ACK, PRACK, UPDATE, re-INVITE, REFER, BYE and the rest.

use std::{sync::Arc, time::Duration};

use tokio::time::timeout;

use super::{Sessions, destination::Hop, dialog, dialog::Dialog, trust::Trust};
use crate::{
    model::{call::Ender, identity::uri::SipUri, role::Role},
    sip,
    sip::{Failure, Flow, Incoming, Message, Rejection},
};

/// RFC 3261 16.6, step 11.
const TIMER_C: Duration = Duration::from_secs(181);
/// One for each change of transport.
const MAX_OWN_ROUTES: usize = 8;

/// How one request crosses a dialog.
pub struct InDialogRequest {
    pub dialog: Arc<Dialog>,
    pub is_from_caller: bool,
    pub callee_tag: String,
}

/// The party that a request is for.
struct Receiver {
    view: sip::Dialog,
    trust: Trust,
    flow: Flow,
}

impl Sessions {
    pub async fn relay(self: &Arc<Self>, mut incoming: Incoming, token: &str) {
        let dialog = self.calls.dialog(token);
        if let Some(bridge) = dialog.as_ref().and_then(|dialog| dialog.state.lock().bridge.clone())
        {
            return drop(bridge.try_send(incoming));
        }
        let mut request = incoming.request.clone();
        for _ in 0..MAX_OWN_ROUTES {
            match request.header("Route") {
                Some(line) if dialog::leads(token, &line) => request.pop("Route"),
                _ => break,
            };
        }
        let in_dialog = dialog.and_then(|dialog| InDialogRequest::of(dialog, &request));
        let known = in_dialog
            .as_ref()
            .and_then(|in_dialog| in_dialog.note(&request, incoming.source, self));
        if let Some(in_dialog) =
            in_dialog.as_ref().filter(|in_dialog| in_dialog.is_ended_by(&request))
        {
            let from = known.as_ref().map_or(Trust::DEVICE, |(from, _)| *from);
            match Box::pin(self.take_over(in_dialog, incoming, from)).await {
                Some(back) => incoming = back,
                None => return,
            }
            self.calls.forget(&in_dialog.dialog);
        }
        let way = async {
            request.count_hop()?;
            match known {
                Some((from, to)) => Ok((from, self.way_in(&mut request, to).await?)),
                None => self.way_without_state(&incoming, &request, token).await,
            }
        };
        let (from, Hop { target, trust: to }) = match way.await {
            Ok(way) => way,
            Err(rejection) => return incoming.reject(&rejection),
        };
        from.strip_inbound(&mut request);
        to.strip_outbound(&mut request);
        if request.is("ACK") {
            return self.endpoint.acknowledge(request, &target, None).await;
        }
        incoming.trying();
        incoming.park();
        let mut branch = self.endpoint.branch(request, target, Some(&incoming));
        let rejection = loop {
            let outcome = tokio::select! {
                biased;
                outcome = timeout(TIMER_C, branch.next()) => outcome.unwrap_or(Err(Failure::Timeout)),
                reasons = incoming.cancelled() => {
                    branch.cancel(&reasons);
                    continue;
                }
            };
            let mut response = match outcome {
                Ok(response) if response.status() == Some(100) => continue,
                Ok(response) => response.passed_back(),
                Err(why @ Failure::Timeout) => break Rejection::new(408, why.to_string()),
                Err(why) => break unreachable(why),
            };
            let status = response.status().unwrap_or_default();
            if let Some(in_dialog) =
                in_dialog.as_ref().filter(|in_dialog| in_dialog.note_response(&response))
            {
                in_dialog.dialog.call.end(Ender::Network);
                self.calls.forget(&in_dialog.dialog);
            }
            to.strip_inbound(&mut response);
            from.strip_outbound(&mut response);
            incoming.relay(response);
            if status >= 200 {
                return;
            }
        };
        branch.abandon(&[]);
        incoming.reject(&rejection);
    }

    /// By the route that the dialog was made with, so that it is no way to reach anyone else.
    async fn way_in(
        &self,
        request: &mut Message,
        Receiver { view, trust, flow }: Receiver,
    ) -> Result<Hop, Rejection> {
        if !view.remote_target.is_empty() && request.uri() != view.remote_target {
            request.retarget(&view.remote_target)?;
        }
        if !request.addresses("Route").iter().map(|route| &route.uri).eq(&view.route_set) {
            request.set("Route", view.route_set.iter().map(|uri| format!("<{uri}>")));
        }
        let remote_target = self.behind_gruu(request).await?.unwrap_or_else(|| request.uri());
        let targets = self.endpoint.targets_of(&sip::Dialog { remote_target, ..view }).await;
        let target = match trust {
            // A device could name anyone's address in its Contact or Record-Route.
            Trust::DEVICE => (targets.into_iter().flatten())
                .find(|target| target.flow.address.ip() == flow.address.ip())
                .unwrap_or_else(|| flow.into()),
            _ => (targets.map_err(unreachable)?.into_iter().next())
                .ok_or_else(|| unreachable(Failure::Lost))?,
        };
        Ok(Hop { target, trust })
    }

    /// A device may give its GRUU as its Contact (RFC 5627 6.1).
    async fn behind_gruu(&self, request: &mut Message) -> Result<Option<String>, Rejection> {
        let uri = request.uri();
        let is_gruu = SipUri::parse(&uri).is_ok_and(|uri| uri.parameter("gr").is_some());
        // It is left for the last of our dialogs.
        let is_last = !request.lines("Route").concat().contains(dialog::PREFIX);
        if self.port == Role::Broker || !is_gruu || !is_last {
            return Ok(None);
        }
        let Some((user, record)) = self.find_user(std::slice::from_ref(&uri)).await? else {
            return Ok(None);
        };
        let bindings =
            record.identity(&user.identity).map(|identity| self.bindings(&uri, &record, identity));
        let contact = bindings.and_then(|all| Some(all.first()?.uri.clone()));
        contact.map(|contact| request.retarget(&contact).map(|()| contact)).transpose()
    }

    /// After a restart, or on another node. A phone can still end its call, and no more.
    async fn way_without_state(
        &self,
        incoming: &Incoming,
        request: &Message,
        token: &str,
    ) -> Result<(Trust, Hop), Rejection> {
        let is_peer = self.is_trusted_source(incoming.source);
        let is_allowed = is_peer || request.is("BYE") || request.is("ACK");
        let next = request.address("Route").map_or_else(|| request.uri(), |route| route.uri);
        let call_id = request.header("Call-ID").unwrap_or_default();
        let unknown = || Rejection::new(481, "there is no such dialog");
        if !is_allowed || next.contains(token) || !self.is_genuine(token, &call_id) {
            return Err(unknown());
        }
        let hop = self.hops(&next).await.map_err(unreachable)?.into_iter().next();
        let hop = hop.ok_or_else(|| unreachable(Failure::Lost))?;
        match is_peer {
            true => Ok((Trust::FULL, hop)),
            false if self.may_lead_to(request, &next, hop.target.flow).await? => {
                Ok((Trust::DEVICE, hop))
            }
            false => Err(unknown()),
        }
    }

    /// Whether a call can have gone there: to this node, a peer, the next hop or the other party.
    async fn may_lead_to(
        &self,
        request: &Message,
        next: &str,
        flow: Flow,
    ) -> Result<bool, Rejection> {
        let (ip, uri) = (flow.address.ip(), SipUri::parse(next).ok());
        let next_hop = self.policy.next_hop.as_ref().map(|hop| hop.authority());
        if self.endpoint.is_sibling(flow)
            || uri.is_some_and(|uri| uri.ip().is_some() && self.endpoint.is_named_by(&uri))
            || uri.is_some_and(|uri| Some(uri.authority().as_str()) == next_hop)
            || self.subscribers.catalog().peers().any(|peer| peer.is_at(ip))
        {
            return Ok(true);
        }
        let to = Vec::from_iter(request.address("To").map(|address| address.uri));
        Ok(self.find_user(&to).await?.is_some_and(|(user, record)| {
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

fn unreachable(why: Failure) -> Rejection {
    Rejection::new(480, format!("the other party cannot be reached: {why}"))
}

impl InDialogRequest {
    fn of(dialog: Arc<Dialog>, request: &Message) -> Option<Self> {
        let (from, to) = (request.tag("From").unwrap_or_default(), request.tag("To")?);
        let state = dialog.state.lock();
        let caller = &state.caller.view;
        let is_from_caller = from == caller.remote_tag;
        let is_own = request.header("Call-ID")? == caller.call_id
            && (is_from_caller || to == caller.remote_tag);
        drop(state);
        is_own.then(|| Self {
            dialog,
            is_from_caller,
            callee_tag: if is_from_caller { to } else { from },
        })
    }

    /// Returns the trust in its sender, and its receiver.
    fn note(
        &self,
        request: &Message,
        source: Flow,
        sessions: &Sessions,
    ) -> Option<(Trust, Receiver)> {
        let state = &mut *self.dialog.state.lock();
        let callee =
            state.callees.iter_mut().find(|callee| callee.view.remote_tag == self.callee_tag);
        let (sender, receiver) = match self.is_from_caller {
            true => (Some(&mut state.caller), callee?),
            // A NOTIFY may come before the 2xx that makes its sender known.
            false => (callee, &mut state.caller),
        };
        receiver.view.local_cseq = receiver.view.local_cseq.max(request.cseq());
        let from = sender.map_or(Trust::DEVICE, |sender| {
            sender.note(request);
            // Both parties know both tags, so those prove nothing.
            if source.address.ip() == sender.flow.address.ip() || sessions.is_trusted_source(source)
            {
                return sender.trust;
            }
            if sender.trust == Trust::DEVICE && (request.is("INVITE") || request.is("UPDATE")) {
                sender.flow = source;
            }
            Trust::DEVICE
        });
        let (view, trust, flow) = (receiver.view.clone(), receiver.trust, receiver.flow);
        Some((from, Receiver { view, trust, flow }))
    }

    fn is_confirmed(&self) -> bool {
        let state = self.dialog.state.lock();
        state.deadline.is_some() && state.caller.view.local_tag == self.callee_tag
    }

    fn is_ended_by(&self, request: &Message) -> bool {
        let is_last_notify = || {
            let state = request.header("Subscription-State").unwrap_or_default();
            state.to_ascii_lowercase().starts_with("terminated")
                && self.dialog.state.lock().latest.is_none()
        };
        (request.is("BYE") || (request.is("NOTIFY") && is_last_notify())) && self.is_confirmed()
    }

    /// Returns whether the dialog turns out to be gone (RFC 5057 5.1).
    fn note_response(&self, response: &Message) -> bool {
        let status = response.status().unwrap_or_default();
        if (200..300).contains(&status) && !response.is("BYE") {
            let state = &mut *self.dialog.state.lock();
            let callee =
                state.callees.iter_mut().find(|callee| callee.view.remote_tag == self.callee_tag);
            let sender = if self.is_from_caller { callee } else { Some(&mut state.caller) };
            sender.into_iter().for_each(|sender| sender.note(response));
            state.refresh(response);
        }
        status == 481
            && ["INVITE", "UPDATE"].iter().any(|method| response.is(method))
            && self.is_confirmed()
    }
}
