//! After a hang-up the broker takes the place of the party that left, and joins the other to a
//! server as a B2BUA (MSF agreement 3.5.1, figure 14). Until then it was only a proxy.

use std::{sync::Arc, time::Duration};

use tokio::{sync::mpsc, time::timeout};

use super::{
    Sessions,
    chain::Chain,
    dialog::{Dialog, Party},
    in_dialog::InDialogRequest,
    proxy::ProxyTransaction,
    registry::RELEASED,
    sdp,
    trust::Trust,
};
use crate::{
    model::{call::Ender, ifc::trigger::CallState},
    sip,
    sip::{Failure, Incoming, Message, Rejection, body::Part},
};

const TIMER_B: Duration = Duration::from_secs(32);
const CLEARED: &str = "Q.850;cause=16";
/// What a request means, beside its body.
const CARRIED: [&str; 7] = [
    "Content-Disposition",
    "Info-Package",
    "Event",
    "Subscription-State",
    "Refer-To",
    "Referred-By",
    "Retry-After",
];

/// The criteria for a hang-up, and the INVITE that their servers' is made from.
pub struct HangUpCriteria {
    pub chain: Chain,
    pub request: Message,
}

struct Leg {
    view: sip::Dialog,
    /// The latest SDP that it was sent.
    sent: Option<Part>,
}

struct Bridge {
    dialog: Arc<Dialog>,
    party: Leg,
    server: Option<Leg>,
}

impl Sessions {
    /// Gives the request back, unless a `hang_up` criterion takes the call over.
    pub(super) async fn take_over(
        self: &Arc<Self>,
        in_dialog: &InDialogRequest,
        bye: Incoming,
        from: Trust,
    ) -> Option<Incoming> {
        let InDialogRequest { dialog, is_from_caller, .. } = in_dialog;
        let ender = if *is_from_caller { Ender::Caller } else { Ender::Callee };
        let parties = {
            let state = dialog.state.lock();
            let callee = state.callees.first().filter(|callee| callee.hang_up_criteria.is_some());
            callee.map(|callee| (state.caller.clone(), callee.clone()))
        };
        let is_released = dialog.call.released.is_cancelled()
            || (from.is_trusted
                && bye.request.header("Reason").is_some_and(|reason| reason == RELEASED));
        dialog.call.end(if is_released { Ender::Network } else { ender });
        let Some((caller, callee)) = parties.filter(|_| !is_released) else { return Some(bye) };
        let Some(hang_up_criteria) = callee.hang_up_criteria.clone() else { return Some(bye) };
        let (gone, party) = if *is_from_caller { (caller, callee) } else { (callee, caller) };
        let request = invitation(&hang_up_criteria.request, &party, !is_from_caller);
        let mut proxy = ProxyTransaction::new(
            self.clone(),
            dialog.call.clone(),
            hang_up_criteria.chain.clone(),
            request,
        );
        let (requests, inbox) = mpsc::channel(16);
        // When both hang up at once, nobody remains.
        if !proxy.is_due(CallState::HangUp).await || !self.calls.has(dialog) {
            return Some(bye);
        }
        {
            let mut state = dialog.state.lock();
            if state.bridge.is_some() {
                return state.bridge.as_ref()?.try_send(bye).err().map(|full| full.into_inner());
            }
            (state.bridge, state.deadline) = (Some(requests), state.latest);
        }
        bye.accept("", &[]);
        proxy.note(|| "the call state is hang_up".into());
        proxy.dialog = Some(dialog.clone());
        let leg = Leg { view: party.view, sent: gone.sdp };
        let (bridge, calls) =
            (Bridge { dialog: dialog.clone(), party: leg, server: None }, self.calls.clone());
        self.tasks.spawn(async move {
            let dialog = bridge.dialog.clone();
            bridge.run(proxy, party.sdp, inbox).await;
            calls.forget(&dialog);
        });
        None
    }
}

/// A new call from the remaining party.
fn invitation(original: &Message, party: &Party, is_caller: bool) -> Message {
    let mut request = original.clone();
    for name in [
        "Via",
        "Record-Route",
        "Supported",
        "Require",
        "Session-Expires",
        "Min-SE",
        "Content-Disposition",
    ] {
        request.remove(name);
    }
    if !is_caller {
        request.remove("P-Access-Network-Info");
        request.remove("P-Asserted-Identity");
    }
    request.set("From", [format!("<{}>;tag={}", party.view.remote_uri, sip::token())]);
    request.set("Call-ID", [sip::token()]);
    request.set("CSeq", ["1 INVITE"]);
    request.with_part(party.sdp.clone())
}

impl Bridge {
    /// The inbox closes when the call is released.
    async fn run(
        mut self,
        proxy: ProxyTransaction,
        offer: Option<Part>,
        mut inbox: mpsc::Receiver<Incoming>,
    ) {
        let (call_id, tag) = (self.party.view.call_id.clone(), self.party.view.remote_tag.clone());
        let is_partys = |incoming: &Incoming| {
            incoming.request.header("Call-ID").as_ref() == Some(&call_id)
                && incoming.request.tag("From").unwrap_or_default() == tag
        };
        let interrupted = async {
            loop {
                match inbox.recv().await? {
                    bye if bye.request.is("BYE") && bye.request.tag("To") != Some(tag.clone()) => {
                        break Some(bye);
                    }
                    other => {
                        other.reject(&Rejection::new(491, "the call is being handed to a server"))
                    }
                }
            }
        };
        let mut next = tokio::select! {
            bye = interrupted => bye,
            joined = self.join(proxy, offer) => match joined {
                Some(()) => inbox.recv().await,
                None => None,
            },
        };
        let mut remaining = [Some(()), Some(())];
        while let Some(incoming) = next.take() {
            let (is_partys, call_id) = (is_partys(&incoming), incoming.request.header("Call-ID"));
            if !is_partys
                && self.server.as_ref().map(|server| &server.view.call_id) != call_id.as_ref()
            {
                incoming.reject(&Rejection::new(481, "there is no such dialog"));
            } else if incoming.request.is("BYE") {
                incoming.accept("", &[]);
                remaining = [(!is_partys).then_some(()), is_partys.then_some(())];
                break;
            } else if !incoming.request.is("ACK") {
                next = self.carry(incoming, is_partys, &mut inbox).await;
            }
            if next.is_none() {
                next = inbox.recv().await;
            }
        }
        drop(inbox);
        let legs = [Some(self.party), self.server].into_iter().zip(remaining);
        let byes = legs.filter_map(|(leg, remains)| remains.and(leg));
        futures_util::future::join_all(
            byes.map(|leg| self.dialog.endpoint.hang_up(leg.view, CLEARED)),
        )
        .await;
    }

    /// Holds the party, invites the server, and gives the party the server's SDP.
    async fn join(&mut self, mut proxy: ProxyTransaction, offer: Option<Part>) -> Option<()> {
        let dialog = &*self.dialog;
        if let Some(held) = self.party.sent.as_ref().map(sdp::held) {
            // One that will not be held can still be joined.
            self.party.offer(dialog, held).await.ok()?;
        }
        let context = proxy.context().await.ok()?;
        let response = proxy.apply_criteria(&context).await.ok()??;
        (response.status() < Some(300)).then_some(())?;
        let view = sip::Dialog::of_response(&response, 0);
        let server = self.server.insert(Leg { view, sent: offer.clone() });
        if offer.is_some() {
            dialog.endpoint.acknowledge_in(&server.view, &response, None).await;
        }
        let answer = self.party.offer(dialog, response.sdp()?).await.ok().flatten();
        match (offer, &answer) {
            (None, _) => {
                dialog.endpoint.acknowledge_in(&server.view, &response, answer.clone()).await
            }
            (Some(offer), Some(answer)) if !sdp::is_at_same_place(&offer, answer) => {
                server.offer(dialog, answer.clone()).await.ok()?;
            }
            _ => {}
        }
        answer.map(drop)
    }

    /// Returns a request that came in place of the ACK.
    async fn carry(
        &mut self,
        mut incoming: Incoming,
        is_partys: bool,
        inbox: &mut mpsc::Receiver<Incoming>,
    ) -> Option<Incoming> {
        let (dialog, server) = (&*self.dialog, self.server.as_mut()?);
        let (from, to) =
            if is_partys { (&mut self.party, server) } else { (server, &mut self.party) };
        incoming.trying();
        let request = &incoming.request;
        let is_offer = request.is("INVITE") || request.is("UPDATE");
        if let Some(contact) = request.address("Contact").filter(|_| is_offer) {
            from.view.remote_target = contact.uri;
        }
        let body = to.body_of(request);
        let theirs = match to.send(dialog, &request.method(), Some(request), body).await {
            Ok(response) => response,
            Err(why) => {
                incoming.reject(&Rejection::new(408, why.to_string()));
                return None;
            }
        };
        let mut response = request.response(theirs.status()?, "")?;
        CARRIED.into_iter().for_each(|name| response.copy(name, &theirs));
        let response = response
            .with("Contact", &dialog.contact(incoming.source))
            .with_part(from.body_of(&theirs));
        if !request.is("INVITE") || theirs.status() >= Some(300) {
            incoming.relay(response);
            return None;
        }
        let next = tokio::select! {
            () = incoming.answer(response) => None,
            next = inbox.recv() => next,
        };
        let ack = next.as_ref().filter(|incoming| incoming.request.is("ACK"));
        let answer = ack.and_then(|ack| to.body_of(&ack.request));
        dialog.endpoint.acknowledge_in(&to.view, &theirs, answer).await;
        next
    }
}

impl Leg {
    /// The body of a message from the other leg, as this one is to get it.
    fn body_of(&mut self, message: &Message) -> Option<Part> {
        let content_type = message.header("Content-Type").filter(|_| !message.body().is_empty())?;
        let body = Part { content_type, content: message.body().clone() };
        Some(if body.is("application/sdp") { self.next_version(&body) } else { body })
    }

    fn next_version(&mut self, sdp: &Part) -> Part {
        self.sent.insert(sdp::following(sdp, self.sent.as_ref())).clone()
    }

    /// A re-INVITE. `None` if it is refused.
    async fn offer(&mut self, dialog: &Dialog, sdp: Part) -> Result<Option<Part>, Failure> {
        let sdp = self.next_version(&sdp);
        let response = self.send(dialog, "INVITE", None, Some(sdp)).await?;
        match response.status() {
            Some(200..300) => dialog.endpoint.acknowledge_in(&self.view, &response, None).await,
            Some(408 | 481) => return Err(Failure::Lost),
            _ => return Ok(None),
        }
        Ok(response.sdp())
    }

    async fn send(
        &mut self,
        dialog: &Dialog,
        method: &str,
        like: Option<&Message>,
        body: Option<Part>,
    ) -> Result<Message, Failure> {
        self.view.local_cseq = self.view.local_cseq.saturating_add(1);
        let target = dialog
            .endpoint
            .targets_of(&self.view)
            .await?
            .into_iter()
            .next()
            .ok_or(Failure::Lost)?;
        let mut request = self.view.request(method)?.with("Contact", &dialog.contact(target.flow));
        like.inspect(|like| CARRIED.into_iter().for_each(|name| request.copy(name, like)));
        let mut branch = dialog.endpoint.branch(request.with_part(body), target, None);
        let response = timeout(TIMER_B, branch.finish()).await.unwrap_or(Err(Failure::Timeout));
        let response = response.inspect_err(|_| branch.abandon(&[]))?;
        let is_refresh = response.status() < Some(300) && ["INVITE", "UPDATE"].contains(&method);
        if let Some(contact) = response.address("Contact").filter(|_| is_refresh) {
            self.view.remote_target = contact.uri;
        }
        Ok(response)
    }
}
