//! One call as a state machine. It is given an input and the time, and returns what to do.
//!
//! A call is an initial request with all that follows from it on one port. It is a proxy for as
//! long as it can be (`proxy`, `dialog`, `relay`), and a B2BUA once it must be (`legs`, `joining`).
//! Applications, REST and the telephony server steer it by `plans`.
//! Retransmissions are left to the transactions below it.

mod admission;
mod answering;
mod applications;
mod branch;
mod built_in;
mod carried;
mod charging;
mod destination;
mod devices;
mod dialog;
mod entry;
mod forks;
mod gateway;
mod interface;
mod joining;
mod legs;
mod lifetime;
mod media;
mod mmtel;
mod network;
mod orders;
mod parties;
mod placing;
mod plans;
mod proxy;
mod record;
mod relay;
mod servers;
mod stateless;
mod stored;
#[cfg(any(test, fuzzing))]
pub mod testing;
#[cfg(test)]
mod tests;
mod timers;
mod trunks;
mod trying;
mod within;

use std::{collections::VecDeque, sync::Arc};

use self::{
    answering::Expected,
    branch::Branch,
    carried::Carried,
    dialog::Dialog,
    gateway::Gateway,
    joining::Joining,
    legs::Leg,
    mmtel::Telephony,
    network::Lookups,
    plans::{Plan, Steering},
    proxy::Proxy,
    record::Recording,
    relay::Relay,
    servers::Invocation,
    timers::{Timer, Timers},
    within::Unsent,
};
pub use self::{
    entry::{Marks, is_anonymous},
    interface::*,
    network::{Fact, Network, Query, identity_in, served},
    stored::Stored,
};
use super::token::{self, CallId};
use crate::{
    model::{
        call::{CallRecord, Ender},
        time::Timestamp,
    },
    service::border::{self, Trust},
    sip::{Header, Key, Message, Rejection, Status},
};

/// Transactions of one call, in both directions. BYEs may use as many again.
const MAX_TRANSACTIONS: usize = 512;

pub struct Call {
    id: CallId,
    network: Arc<dyn Network>,
    /// That of the input being handled.
    now: Timestamp,
    outputs: Vec<Output>,
    /// The latest that one of its parts was given.
    serial: Serial,
    /// `None` unless it is an INVITE, and again once it has ended.
    record: Option<CallRecord>,
    recording: Recording,
    gateway: Gateway,
    proxies: Vec<Proxy>,
    invocations: Vec<Invocation>,
    dialogs: Vec<Dialog>,
    relays: Vec<Relay>,
    legs: Vec<Leg>,
    joinings: Vec<Joining>,
    carried: Vec<Carried>,
    branches: Vec<Branch>,
    steering: Steering,
    plans: VecDeque<Plan>,
    /// No plan begins before this, unless the ACK that is awaited comes.
    unsettled_until: Timestamp,
    expected: Vec<Expected>,
    telephony: Telephony,
    unsent: Vec<Unsent>,
    timers: Timers,
    lookups: Lookups,
    /// The network is ending it.
    is_released: bool,
    /// Its node is stopping.
    is_stopped: bool,
}

/// Why a step cannot go on.
enum Halt {
    /// It has changed nothing, and is run again when a lookup has been answered.
    Waiting,
    Rejected(Rejection),
}

impl From<Rejection> for Halt {
    fn from(rejection: Rejection) -> Self {
        Self::Rejected(rejection)
    }
}

impl Call {
    /// It begins with a request, or with a command.
    pub fn new(id: CallId, network: Arc<dyn Network>) -> Self {
        Self {
            id,
            network,
            now: Timestamp(0),
            outputs: Vec::new(),
            serial: 0,
            record: None,
            recording: Recording::default(),
            gateway: Gateway::default(),
            proxies: Vec::new(),
            invocations: Vec::new(),
            dialogs: Vec::new(),
            relays: Vec::new(),
            legs: Vec::new(),
            joinings: Vec::new(),
            carried: Vec::new(),
            branches: Vec::new(),
            steering: Steering::default(),
            plans: VecDeque::new(),
            unsettled_until: Timestamp(0),
            expected: Vec::new(),
            telephony: Telephony::default(),
            unsent: Vec::new(),
            timers: Timers::default(),
            lookups: Lookups::default(),
            is_released: false,
            is_stopped: false,
        }
    }

    /// The outputs are to be carried out in their order.
    pub fn handle(&mut self, input: Input, now: Timestamp) -> Vec<Output> {
        self.now = now;
        match input {
            Input::Initial(received, sender) => self.begin(received, sender),
            Input::Return(received) => self.resume(received),
            Input::InDialog(received) => self.relay(received),
            Input::Cancel(transaction, reasons) => self.cancelled(transaction, reasons),
            Input::Response(branch, outcome) => self.heard(branch, outcome),
            Input::Found(query, fact) => self.found(&query, fact),
            Input::Command(command) => self.obey(command),
            Input::Timer => {
                while let Some(timer) = self.timers.take_due(now) {
                    self.expire(timer);
                }
            }
        }
        loop {
            self.settle_legs();
            self.update_watch();
            // A request that cannot leave may change what is to be done.
            if !self.send_unsent() {
                break;
            }
        }
        self.update_lines();
        self.lookups.tidy();
        self.end_finished_legs();
        if !self.has_session() {
            self.close_record();
        }
        std::mem::take(&mut self.outputs)
    }

    /// When it must next be given [`Input::Timer`].
    pub fn due_at(&self) -> Option<Timestamp> {
        self.timers.next()
    }

    /// Whether nothing of it is left, so that it can be dropped.
    pub fn is_over(&self) -> bool {
        !self.has_session()
            && self.dialogs.is_empty()
            && self.relays.is_empty()
            && self.telephony.watch.is_none()
            && self.unsent.is_empty()
            && self.branches.iter().all(Branch::is_accepted)
            && !self.timers.is_set(Timer::Linger)
    }

    fn has_session(&self) -> bool {
        !self.proxies.is_empty()
            || !self.legs.is_empty()
            || !self.joinings.is_empty()
            || self.dialogs.iter().any(Dialog::has_session)
    }

    fn obey(&mut self, command: Command) {
        match command {
            Command::Release(ender) => self.release(ender),
            Command::Stop => {
                self.drop_plans();
                self.stop_proxies();
                self.stop_relays();
                self.stop_carried();
            }
            Command::Decide(invocation, action) => self.decided(invocation, action),
            Command::Instruct(question, answer) => self.instructed(question, answer),
            Command::Located(question, located) => self.located(question, located),
            Command::Order(order) => {
                let reply = self.obey_order(order);
                self.outputs.push(Output::Reply(reply));
            }
            Command::Yield(sought) => {
                let reply = self.give_way(&sought);
                self.outputs.extend(reply.map(Output::Reply));
            }
            Command::Place(placing) => self.place_call(*placing),
            Command::Notify => self.telephony.note_change(),
        }
    }

    /// TS 23.218 6.6.1.
    fn release(&mut self, ender: Ender) {
        if !std::mem::replace(&mut self.is_released, true) {
            self.note_ender(ender);
            self.drop_plans();
            self.cancel_proxies(&Rejection::new(480, "an operator has released the call"));
            self.hang_up();
        }
    }

    fn expire(&mut self, timer: Timer) {
        match timer {
            Timer::Trying(proxy) => self.send_trying(proxy),
            Timer::Silence(proxy) => self.drive(proxy, Self::server_is_silent),
            Timer::NoAnswer(proxy) => self.drive(proxy, Self::callee_is_overdue),
            Timer::C(proxy) => self.drive(proxy, Self::has_rung_out),
            Timer::Cancelled(proxy) => self.drive(proxy, Self::finish_forks),
            Timer::Branch(branch) => self.expire_branch(branch),
            Timer::Failover(branch) => self.trunk_is_silent(branch),
            Timer::Expiry(dialog) => self.expire_dialog(dialog),
            Timer::MaxDuration => self.release(Ender::Timeout),
            Timer::HangUp => self.hang_up(),
            Timer::Repeat(carried) => self.repeat_2xx(carried),
            Timer::Glare(joining) => self.offer_again(joining),
            Timer::NoReply(proxy, alternative) => {
                self.drive(proxy, |call, proxy| call.has_no_reply(proxy, alternative))
            }
            Timer::Watch => self.telephony.note_change(),
            Timer::Linger | Timer::Alone(_) | Timer::Plans => {}
        }
    }

    fn cancelled(&mut self, transaction: Key, reasons: Vec<String>) {
        self.cancel_proxy(transaction, &reasons);
        self.cancel_relay(transaction, &reasons);
        self.cancel_carried(transaction, &reasons);
        self.cancel_plan(transaction);
    }

    fn found(&mut self, query: &Query, fact: Result<Fact, Rejection>) {
        self.lookups.learn(query, fact);
        self.resume_proxies();
        self.resume_relays();
    }

    fn next_serial(&mut self) -> Serial {
        self.serial = self.serial.wrapping_add(1);
        self.serial
    }

    fn dialog_token(&self, dialog: Serial, call_id: &str) -> String {
        token::for_dialog(self.id, dialog, call_id, &self.network.policy().signer)
    }

    fn check_room(&self) -> Result<(), Rejection> {
        self.check_room_below(MAX_TRANSACTIONS)
    }

    fn check_room_below(&self, limit: usize) -> Result<(), Rejection> {
        let used =
            self.proxies.len() + self.relays.len() + self.carried.len() + self.branches.len();
        match used < limit {
            true => Ok(()),
            false => Err(Rejection::new(500, "too many requests of this call are under way")
                .with(Header::RetryAfter, 5)),
        }
    }

    fn emit(&mut self, event: Event) {
        self.outputs.push(Output::Event(event));
    }

    fn strip_inbound(&self, message: &mut Message, from: Trust) {
        border::strip_inbound(message, from, &self.network.policy().realms);
    }

    fn strip_outbound(&self, message: &mut Message, to: Trust) {
        border::strip_outbound(message, to, &self.network.policy().realms);
    }

    /// An ACK has no transaction, and gets no answer.
    fn reject(&mut self, transaction: Option<Key>, rejection: Rejection) {
        self.outputs.extend(transaction.map(|transaction| Output::Reject(transaction, rejection)));
    }

    /// Without our Via.
    fn pass_back(&mut self, transaction: Key, response: Message, to: Trust) {
        self.respond(transaction, response.passed_back(), to);
    }

    /// The one way by which a response leaves, unless it is a rejection of our own.
    fn respond(&mut self, transaction: Key, mut response: Message, to: Trust) {
        self.strip_outbound(&mut response, to);
        self.screen_response(transaction, &mut response, to);
        // It would keep the sender away from us, for all users (RFC 3261 16.7, step 6).
        if response.status() == Some(Status::SERVICE_UNAVAILABLE) {
            response.set_status(Status::SERVER_INTERNAL_ERROR);
            response.remove(Header::RetryAfter);
        }
        self.outputs.push(Output::Respond(transaction, response));
    }
}

/// Takes the first that meets a test out of a list.
fn take<T>(all: &mut Vec<T>, is_meant: impl FnMut(&T) -> bool) -> Option<T> {
    Some(all.remove(all.iter().position(is_meant)?))
}
