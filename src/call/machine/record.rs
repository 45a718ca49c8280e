//! The record of a call, from its INVITE to the end of its last session.

use super::{Call, Event};
use crate::{
    call::chain::User,
    model::{
        call::{CallRecord, Ender, Progress, ServedUser},
        ifc::trigger::SessionCase,
        text::cut,
    },
    service::border,
    sip,
    sip::{Header, Message, Method, Status},
};

/// A server can send a call on to any number of users.
const MAX_SERVED_USERS: usize = 16;

impl Call {
    /// `None` unless it is a call in progress.
    pub fn record(&self) -> Option<&CallRecord> {
        self.record.as_ref()
    }

    pub(super) fn open_record(&mut self, request: &Message) {
        if !request.is(Method::Invite) || self.record.is_some() {
            return;
        }
        let caller =
            request.uris(Header::PAssertedIdentity).chain(request.uris(Header::From)).next();
        let icid = request.charging_parameter("icid-value").unwrap_or_default();
        self.record = Some(CallRecord {
            id: self.id.to_string(),
            port: self.network.port(),
            state: Progress::Ringing,
            icid: cut(icid.trim_matches('"')).replace(char::is_control, " "),
            call_id: cut(request.call_id()).into(),
            caller: sip::safe(cut(caller.unwrap_or_default())).into(),
            caller_is_hidden: border::is_withheld(request),
            callee: sip::safe(cut(request.uri())).into(),
            started_at: self.now.to_string(),
            answered_at: None,
            ended_at: None,
            status: None,
            ended_by: None,
            servers: Vec::new(),
            served_users: Vec::new(),
        });
        self.emit(Event::Began);
    }

    /// A server may ask for privacy on the caller's behalf.
    pub(super) fn note_privacy(&mut self, request: &Message) {
        if let Some(record) = &mut self.record {
            record.caller_is_hidden |= border::is_withheld(request);
        }
    }

    pub(super) fn note_served(&mut self, user: &User, session_case: SessionCase) {
        let Some(CallRecord { served_users, .. }) = &mut self.record else { return };
        let is_known = |known: &ServedUser| {
            known.subscriber == user.subscriber
                && known.session_case.is_originating() == session_case.is_originating()
        };
        if served_users.len() < MAX_SERVED_USERS && !served_users.iter().any(is_known) {
            let (subscriber, identity) = (user.subscriber.clone(), user.named.clone());
            served_users.push(ServedUser { subscriber, identity, session_case });
        }
    }

    /// The final response to the call's first INVITE.
    pub(super) fn note_status(&mut self, status: Status) {
        let Some(record) = self.record.as_mut().filter(|record| record.status.is_none()) else {
            return;
        };
        record.status = Some(status.code());
        if status.is_success() {
            (record.state, record.answered_at) = (Progress::Answered, Some(self.now.to_string()));
            let record = Box::new(record.clone());
            self.emit(Event::Answered(record));
        } else if status == Status::REQUEST_TERMINATED {
            self.note_ender(Ender::Caller);
        }
    }

    /// The first to end it counts.
    pub(super) fn note_ender(&mut self, ender: Ender) {
        if let Some(record) = &mut self.record {
            record.ended_by.get_or_insert(ender);
        }
    }

    pub(super) fn close_record(&mut self) {
        if let Some(record) = self.record.take() {
            let ended_at = Some(self.now.to_string());
            self.emit(Event::Ended(Box::new(CallRecord {
                state: Progress::Ended,
                ended_at,
                ..record
            })));
            // Their tokens are good only while the call lasts.
            self.invocations.clear();
        }
    }
}
