//! After a hang-up the broker takes the place of the party that left, and joins the other to a
//! server as a B2BUA (MSF agreement 3.5.1, figure 14). Until then it was only a proxy.

use std::{sync::Arc, time::Duration};

use tokio::{sync::mpsc, time::timeout};

use super::{
    Sessions,
    chain::Chain,
    dialog::{Party, Span},
    in_dialog::Crossing,
    proxy::Pass,
    registry::RELEASED,
    sdp,
    trust::Trust,
};
use crate::{
    model::{call::Ender, ifc::trigger::CallState},
    sip,
    sip::{Dialog, Failure, Incoming, Message, Rejection, body::Part},
};

const PATIENCE: Duration = Duration::from_secs(32);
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
pub struct Sequel {
    pub chain: Chain,
    pub request: Message,
}

struct Leg {
    dialog: Dialog,
    /// The latest SDP that it was sent.
    sent: Option<Part>,
}

struct Bridge {
    span: Arc<Span>,
    party: Leg,
    server: Option<Leg>,
}

impl Sessions {
    /// Gives the request back, unless a `hang_up` criterion takes the call over.
    pub(super) async fn take_over(
        self: &Arc<Self>,
        crossing: &Crossing,
        bye: Incoming,
        from: Trust,
    ) -> Option<Incoming> {
        let Crossing { span, is_from_caller, .. } = crossing;
        let ender = if *is_from_caller { Ender::Caller } else { Ender::Callee };
        let parties = {
            let state = span.state.lock();
            let callee = state.callees.first().filter(|callee| callee.sequel.is_some());
            callee.map(|callee| (state.caller.clone(), callee.clone()))
        };
        let is_released = span.call.released.is_cancelled()
            || (from.is_trusted
                && bye.request.header("Reason").is_some_and(|reason| reason == RELEASED));
        span.call.end(if is_released { Ender::Network } else { ender });
        let Some((caller, callee)) = parties.filter(|_| !is_released) else { return Some(bye) };
        let Some(sequel) = callee.sequel.clone() else { return Some(bye) };
        let (gone, party) = if *is_from_caller { (caller, callee) } else { (callee, caller) };
        let request = invitation(&sequel.request, &party, !is_from_caller);
        let mut pass = Pass::new(self.clone(), span.call.clone(), sequel.chain.clone(), request);
        let (requests, inbox) = mpsc::channel(16);
        // When both hang up at once, nobody remains.
        if !pass.is_due(CallState::HangUp).await || !self.calls.has(span) {
            return Some(bye);
        }
        {
            let mut state = span.state.lock();
            if state.bridge.is_some() {
                return state.bridge.as_ref()?.try_send(bye).err().map(|full| full.into_inner());
            }
            (state.bridge, state.deadline) = (Some(requests), state.latest);
        }
        bye.accept("", &[]);
        pass.note(|| "the call state is hang_up".into());
        pass.span = Some(span.clone());
        let leg = Leg { dialog: party.dialog, sent: gone.sdp };
        let (bridge, calls) =
            (Bridge { span: span.clone(), party: leg, server: None }, self.calls.clone());
        self.tasks.spawn(async move {
            let span = bridge.span.clone();
            bridge.run(pass, party.sdp, inbox).await;
            calls.forget(&span);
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
    request.set("From", [format!("<{}>;tag={}", party.dialog.remote_uri, sip::token())]);
    request.set("Call-ID", [sip::token()]);
    request.set("CSeq", ["1 INVITE"]);
    request.with_part(party.sdp.clone())
}

impl Bridge {
    /// The inbox closes when the call is released.
    async fn run(mut self, pass: Pass, offer: Option<Part>, mut inbox: mpsc::Receiver<Incoming>) {
        let (call_id, tag) =
            (self.party.dialog.call_id.clone(), self.party.dialog.remote_tag.clone());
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
            joined = self.join(pass, offer) => match joined {
                Some(()) => inbox.recv().await,
                None => None,
            },
        };
        let mut remaining = [Some(()), Some(())];
        while let Some(incoming) = next.take() {
            let (is_partys, call_id) = (is_partys(&incoming), incoming.request.header("Call-ID"));
            if !is_partys
                && self.server.as_ref().map(|server| &server.dialog.call_id) != call_id.as_ref()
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
            byes.map(|leg| self.span.endpoint.hang_up(leg.dialog, CLEARED)),
        )
        .await;
    }

    /// Holds the party, invites the server, and gives the party the server's SDP.
    async fn join(&mut self, mut pass: Pass, offer: Option<Part>) -> Option<()> {
        let span = &*self.span;
        if let Some(held) = self.party.sent.as_ref().map(sdp::held) {
            // One that will not be held can still be joined.
            self.party.offer(span, held).await.ok()?;
        }
        let setting = pass.setting().await.ok()?;
        let response = pass.apply_criteria(&setting).await.ok()??;
        (response.status() < Some(300)).then_some(())?;
        let dialog = Dialog::of_response(&response, 0);
        let server = self.server.insert(Leg { dialog, sent: offer.clone() });
        if offer.is_some() {
            span.endpoint.acknowledge_in(&server.dialog, &response, None).await;
        }
        let answer = self.party.offer(span, response.sdp()?).await.ok().flatten();
        match (offer, &answer) {
            (None, _) => {
                span.endpoint.acknowledge_in(&server.dialog, &response, answer.clone()).await
            }
            (Some(offer), Some(answer)) if !sdp::is_at_same_place(&offer, answer) => {
                server.offer(span, answer.clone()).await.ok()?;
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
        let (span, server) = (&*self.span, self.server.as_mut()?);
        let (from, to) =
            if is_partys { (&mut self.party, server) } else { (server, &mut self.party) };
        incoming.trying();
        let request = &incoming.request;
        let is_offer = request.is("INVITE") || request.is("UPDATE");
        if let Some(contact) = request.address("Contact").filter(|_| is_offer) {
            from.dialog.remote_target = contact.uri;
        }
        let body = to.body_of(request);
        let theirs = match to.send(span, &request.method(), Some(request), body).await {
            Ok(response) => response,
            Err(why) => {
                incoming.reject(&Rejection::new(408, why.to_string()));
                return None;
            }
        };
        let mut response = request.response(theirs.status()?, "")?;
        CARRIED.into_iter().for_each(|name| response.copy(name, &theirs));
        let response = response
            .with("Contact", &span.contact(incoming.source))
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
        span.endpoint.acknowledge_in(&to.dialog, &theirs, answer).await;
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
    async fn offer(&mut self, span: &Span, sdp: Part) -> Result<Option<Part>, Failure> {
        let sdp = self.next_version(&sdp);
        let response = self.send(span, "INVITE", None, Some(sdp)).await?;
        match response.status() {
            Some(200..300) => span.endpoint.acknowledge_in(&self.dialog, &response, None).await,
            Some(408 | 481) => return Err(Failure::Lost),
            _ => return Ok(None),
        }
        Ok(response.sdp())
    }

    async fn send(
        &mut self,
        span: &Span,
        method: &str,
        like: Option<&Message>,
        body: Option<Part>,
    ) -> Result<Message, Failure> {
        self.dialog.local_cseq = self.dialog.local_cseq.saturating_add(1);
        let target = span
            .endpoint
            .targets_of(&self.dialog)
            .await?
            .into_iter()
            .next()
            .ok_or(Failure::Lost)?;
        let mut request = self.dialog.request(method)?.with("Contact", &span.contact(target.flow));
        like.inspect(|like| CARRIED.into_iter().for_each(|name| request.copy(name, like)));
        let mut branch = span.endpoint.branch(request.with_part(body), target, None);
        let response = timeout(PATIENCE, branch.finish()).await.unwrap_or(Err(Failure::Timeout));
        let response = response.inspect_err(|_| branch.abandon(&[]))?;
        let is_refresh = response.status() < Some(300) && ["INVITE", "UPDATE"].contains(&method);
        if let Some(contact) = response.address("Contact").filter(|_| is_refresh) {
            self.dialog.remote_target = contact.uri;
        }
        Ok(response)
    }
}
