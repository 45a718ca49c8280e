//! The call as a B2BUA: the legs in which we are a party, and the requests between two that are joined.

use std::time::Duration;

use bytes::Bytes;
use serde::{Deserialize, Serialize};

use super::{
    Call, Command, Event, Output, Received, Serial,
    branch::Owner,
    dialog::Party,
    relay::{no_such_dialog, stopping},
    stored, take,
    timers::Timer,
    within::Purpose,
};
use crate::{
    call::{sdp, token},
    model::call::Ender,
    service::border::Trust,
    sip::{
        Failure, Flow, Header, Key, LIFETIME, Message, Method, Rejection, Status, T1, T2,
        body::Part,
    },
};

const CLEARED: &str = "Q.850;cause=16";
/// What a request or response means, beside its body.
const CARRIED: [Header; 7] = [
    Header::ContentDisposition,
    Header::InfoPackage,
    Header::Event,
    Header::SubscriptionState,
    Header::ReferTo,
    Header::ReferredBy,
    Header::RetryAfter,
];

#[derive(Clone, Serialize, Deserialize)]
pub struct Leg {
    pub id: Serial,
    /// That of our Contact.
    pub token: String,
    pub party: Party,
    /// The latest SDP that it was sent.
    #[serde(with = "stored::text")]
    pub sent: Option<Bytes>,
    /// The leg that it is joined to.
    pub peer: Option<Serial>,
    /// It began the call, or was invited first.
    pub is_caller: bool,
}

/// A request from one leg, which the other has been sent as a request of ours.
pub struct Carried {
    id: Serial,
    transaction: Key,
    request: Message,
    source: Flow,
    from: Serial,
    to: Serial,
    accepted: Option<Accepted>,
}

/// The other leg's 2xx to an INVITE is acknowledged once ours has been, since the ACK may have the answer.
struct Accepted {
    response: Message,
    interval: Duration,
    waited: Duration,
}

impl Leg {
    fn has_sent(&self, request: &Message) -> bool {
        let view = &self.party.view;
        request.call_id() == view.call_id
            && request.tag(Header::From).unwrap_or_default() == view.remote_tag
            && request.tag(Header::To) == Some(&view.local_tag)
    }

    /// Whoever wrote it, this leg sees one origin with rising versions (RFC 3264 section 8).
    pub fn next_version(&mut self, sdp: &Bytes) -> Bytes {
        self.sent.insert(sdp::following(sdp, self.sent.as_ref())).clone()
    }

    /// The body of a message from the other leg, as this one is to get it.
    fn body_of(&mut self, message: &Message) -> Option<Part> {
        let content_type =
            message.header(Header::ContentType).filter(|_| !message.body().is_empty())?;
        let body = Part { content_type: content_type.into(), content: message.body().clone() };
        Some(if body.is("application/sdp") {
            Part::sdp(self.next_version(&body.content))
        } else {
            body
        })
    }
}

impl Call {
    pub(super) fn leg(&mut self, id: Serial) -> Option<&mut Leg> {
        self.legs.iter_mut().find(|leg| leg.id == id)
    }

    pub(super) fn add_leg(&mut self, leg: Leg) {
        self.emit(Event::DialogBegan);
        self.emit(Event::LegAnswered(leg.id));
        self.legs.push(leg);
        self.limit_duration();
    }

    pub(super) fn is_for_legs(&self, request: &Message, token: Option<&str>) -> bool {
        self.legs.iter().any(|leg| {
            token.map_or_else(|| leg.has_sent(request), |token| token::is_same(&leg.token, token))
        })
    }

    /// Sends a request of ours. Returns `None` if there is no such leg.
    pub(super) fn send_on_leg(
        &mut self,
        id: Serial,
        owner: Owner,
        method: &str,
        complete: impl FnOnce(Message, &mut Leg) -> Message,
    ) -> Option<()> {
        let leg = self.leg(id)?;
        leg.party.view.local_cseq = leg.party.view.local_cseq.saturating_add(1);
        let request = complete(leg.party.view.request_named(method).ok()?, leg);
        let (party, contact) = (leg.party.clone(), Some(leg.token.clone()));
        self.send_within(party, request, Purpose::Request { owner, contact });
        Some(())
    }

    pub(super) fn leg_request(
        &mut self,
        Received { mut request, transaction, source, .. }: Received,
    ) {
        let Some(leg) = self.legs.iter().find(|leg| leg.has_sent(&request)) else {
            return self.reject(transaction, no_such_dialog());
        };
        let (from, peer, is_caller) = (leg.id, leg.peer, leg.is_caller);
        let is_genuine = self.speaks_for(source, leg.party.flow);
        let may_move = is_genuine || leg.party.trust == Trust::DEVICE;
        let trust = if is_genuine { leg.party.trust } else { Trust::DEVICE };
        self.strip_inbound(&mut request, trust);
        // Any request shows that our 2xx has arrived.
        if let Some(carried) =
            take(&mut self.carried, |carried| carried.from == from && carried.accepted.is_some())
        {
            self.acknowledge_carried(
                carried,
                Some(&request).filter(|request| request.is(Method::Ack)),
            );
        }
        let Some(transaction) = transaction else { return };
        if request.is(Method::Bye) {
            self.respond(transaction, request.response(Status::OK, "").with_body(&[]), trust);
            self.note_ender(if is_caller { Ender::Caller } else { Ender::Callee });
            match is_genuine {
                true => drop(self.end_leg(from)),
                false => self.release_leg(from),
            }
            return peer.into_iter().for_each(|peer| self.obey(Command::ReleaseLeg(peer)));
        }
        let is_offer = |request: &Message| {
            request.is(Method::Invite) || (request.is(Method::Update) && !request.body().is_empty())
        };
        let is_glare = is_offer(&request)
            && self
                .carried
                .iter()
                .any(|other| [other.from, other.to].contains(&from) && is_offer(&other.request));
        let Some(to) = peer.filter(|_| !is_glare) else {
            let reason = if is_glare {
                "another offer is under way"
            } else {
                "the call is being handed to someone else"
            };
            return self.reject(Some(transaction), Rejection::new(491, reason));
        };
        self.leg(from).into_iter().filter(|_| may_move).for_each(|leg| leg.party.note(&request));
        let id = self.next_serial();
        let sent =
            self.send_on_leg(to, Owner::Carried(id), request.method_name(), |mut ours, leg| {
                CARRIED.into_iter().for_each(|header| ours.copy(header, &request));
                ours.with_part(leg.body_of(&request))
            });
        if sent.is_none() {
            return self.reject(
                Some(transaction),
                Rejection::new(480, "the other party cannot be reached"),
            );
        }
        self.outputs.push(Output::Trying(transaction));
        self.carried.push(Carried { id, transaction, request, source, from, to, accepted: None });
    }

    pub(super) fn carried_heard(&mut self, id: Serial, outcome: Result<Message, Failure>) {
        if outcome.as_ref().is_ok_and(|response| !response.is_final()) {
            return;
        }
        let Some(mut carried) = take(&mut self.carried, |carried| carried.id == id) else { return };
        let theirs = match outcome {
            Ok(theirs) => theirs,
            Err(why) => {
                return self
                    .reject(Some(carried.transaction), Rejection::new(408, why.to_string()));
            }
        };
        if let Some(leg) = self.leg(carried.to).filter(|_| theirs.is_success()) {
            leg.party.note(&theirs);
        }
        let Some(leg) = self.leg(carried.from) else { return };
        let (body, token, trust) = (leg.body_of(&theirs), leg.token.clone(), leg.party.trust);
        let mut response = carried.request.response(Status::new(theirs.code()), "");
        CARRIED.into_iter().for_each(|header| response.copy(header, &theirs));
        let response =
            response.with(Header::Contact, self.contact(&token, carried.source)).with_part(body);
        self.respond(carried.transaction, response, trust);
        if theirs.is(Method::Invite) && theirs.is_success() {
            carried.accepted = Some(Accepted { response: theirs, interval: T1, waited: T1 });
            self.timers.set(Timer::Repeat(id), self.now + T1);
            self.carried.push(carried);
        }
    }

    /// RFC 3261 13.3.1.4: a session whose 2xx is never acknowledged is ended.
    pub(super) fn repeat_2xx(&mut self, id: Serial) {
        let Some(Carried { transaction, from, to, accepted: Some(accepted), .. }) =
            self.carried.iter_mut().find(|carried| carried.id == id)
        else {
            return;
        };
        if accepted.waited >= LIFETIME {
            return [*from, *to].into_iter().for_each(|leg| self.release_leg(leg));
        }
        accepted.interval = (accepted.interval * 2).min(T2);
        accepted.waited += accepted.interval;
        self.timers.set(Timer::Repeat(id), self.now + accepted.interval);
        self.outputs.push(Output::RespondAgain(*transaction));
    }

    fn acknowledge_carried(&mut self, carried: Carried, ack: Option<&Message>) {
        self.timers.stop(Timer::Repeat(carried.id));
        if let Some((leg, accepted)) = self.leg(carried.to).zip(carried.accepted) {
            let answer = ack.and_then(Message::sdp).map(|sdp| leg.next_version(&sdp));
            let party = leg.party.clone();
            self.send_ack(&party, &accepted.response, answer);
        }
    }

    pub(super) fn cancel_carried(&mut self, transaction: Key, reasons: &[String]) {
        if let Some(id) = self
            .carried
            .iter()
            .find(|carried| carried.transaction == transaction)
            .map(|carried| carried.id)
        {
            self.cancel_branches(id, reasons);
        }
    }

    pub(super) fn stop_carried(&mut self) {
        let is_open =
            |carried: &Carried| carried.request.is(Method::Invite) && carried.accepted.is_none();
        while let Some(carried) = take(&mut self.carried, is_open) {
            self.hand_over(carried.id, &Owner::Nobody);
            self.reject(Some(carried.transaction), stopping());
        }
    }

    pub(super) fn release_leg(&mut self, id: Serial) {
        if let Some(leg) = self.end_leg(id) {
            self.send_bye(leg.party, CLEARED);
        }
    }

    pub(super) fn release_legs(&mut self) {
        while let Some(id) = self.legs.first().map(|leg| leg.id) {
            self.release_leg(id);
        }
    }

    /// Ends whatever is under way with a leg, and forgets it.
    fn end_leg(&mut self, id: Serial) -> Option<Leg> {
        while let Some(carried) =
            take(&mut self.carried, |carried| [carried.from, carried.to].contains(&id))
        {
            self.hand_over(carried.id, &Owner::Nobody);
            match carried.accepted {
                Some(_) => self.acknowledge_carried(carried, None),
                None => self
                    .reject(Some(carried.transaction), Rejection::new(487, "the call has ended")),
            }
        }
        let joining = self.take_joining_of(id);
        let leg = take(&mut self.legs, |leg| leg.id == id)?;
        self.legs.iter_mut().for_each(|other| other.peer = other.peer.filter(|peer| *peer != id));
        self.emit(Event::LegEnded(id));
        // The leg that it was to be joined to would be left up alone.
        joining.into_iter().flatten().for_each(|other| self.release_leg(other));
        Some(leg)
    }
}
