//! The state machine of one accepted connection: RFC 6733 5.6 and the watchdog of RFC 3539.
//! It is given events and says what to do.

use std::{
    net::IpAddr,
    sync::atomic::{AtomicU64, Ordering},
    time::Duration,
};

use super::{Avp, Message, Refusal, ResultCode, dictionary::*, message::Frame};

const CER_TIMEOUT: Duration = Duration::from_secs(10);
const WATCHDOG: Duration = Duration::from_secs(30);
const CLOSING_TIMEOUT: Duration = Duration::from_secs(5);

/// The name of this node.
#[derive(Debug)]
pub struct Origin {
    pub host: String,
    pub realm: String,
    sessions: AtomicU64,
}

impl Origin {
    pub fn new(host: &str, realm: &str) -> Self {
        Self { host: host.into(), realm: realm.into(), sessions: AtomicU64::new(rand::random()) }
    }

    pub fn avps(&self) -> [Avp; 2] {
        [Avp::text(ORIGIN_HOST, &self.host), Avp::text(ORIGIN_REALM, &self.realm)]
    }

    /// What every message of a 3GPP application carries after its Session-Id.
    pub fn application_avps(&self, application: u32) -> [Avp; 4] {
        let [host, realm] = self.avps();
        [vendor_application(application), Avp::number(AUTH_SESSION_STATE, 1), host, realm]
    }

    /// A request in a new session.
    pub fn request(&self, application: u32, command: u32, avps: Vec<Avp>) -> Message {
        let number = self.sessions.fetch_add(1, Ordering::Relaxed);
        let session = format!("{};{};{}", self.host, number >> 32, number as u32);
        let first =
            [Avp::new(SESSION_ID, session)].into_iter().chain(self.application_avps(application));
        Message::request(application, command, first.chain(avps).collect())
    }

    pub fn capabilities(&self, address: IpAddr) -> Vec<Avp> {
        let own = [
            Avp::address(HOST_IP_ADDRESS, address),
            Avp::number(VENDOR_ID, 0),
            Avp::text(PRODUCT_NAME, "Regent"),
            Avp::number(SUPPORTED_VENDOR_ID, VENDOR_3GPP),
            vendor_application(APPLICATION_SH),
        ];
        self.avps().into_iter().chain(own).collect()
    }

    pub fn refuse(&self, request: &Message, refusal: Refusal) -> Message {
        let code = refusal.code();
        let own = match request.application == APPLICATION_SH && !code.is_protocol_error() {
            true => self.application_avps(request.application).to_vec(),
            false => self.avps().to_vec(),
        };
        request.answer(code, own.into_iter().chain(refusal.into_avps()))
    }
}

fn vendor_application(application: u32) -> Avp {
    let members =
        [Avp::number(VENDOR_ID, VENDOR_3GPP), Avp::number(AUTH_APPLICATION_ID, application)];
    Avp::group(VENDOR_SPECIFIC_APPLICATION_ID, &members)
}

pub enum Action {
    Nothing,
    Send(Message),
    /// The CEA of a successful exchange.
    Open(Message),
    /// A request for the application.
    Serve(Message),
    /// The answer to a request of the application.
    Answered(Message),
    /// Finish the requests under way, send this, and close.
    Close(Option<Message>, String),
}

#[derive(Clone, Copy, PartialEq)]
enum State {
    WaitingForCer,
    Okay,
    WatchdogPending,
    Suspect,
    /// We have sent a DPR.
    Closing,
}

pub struct Peer<'a> {
    origin: &'a Origin,
    local_address: IpAddr,
    state: State,
    /// Its Origin-Host, in lower case.
    pub host: String,
}

impl<'a> Peer<'a> {
    pub fn new(origin: &'a Origin, local_address: IpAddr) -> Self {
        Self { origin, local_address, state: State::WaitingForCer, host: String::new() }
    }

    /// How long after the latest event [`Self::on_timeout`] is due, before jitter.
    pub fn timeout(&self) -> Duration {
        match self.state {
            State::WaitingForCer => CER_TIMEOUT,
            State::Closing => CLOSING_TIMEOUT,
            _ => WATCHDOG,
        }
    }

    pub fn on_timeout(&mut self) -> Action {
        let (state, action) = match self.state {
            State::Okay => {
                let request = Message::request(0, DEVICE_WATCHDOG, self.origin.avps().into());
                (State::WatchdogPending, Action::Send(request))
            }
            State::WatchdogPending => (State::Suspect, Action::Nothing),
            state => (state, Action::Close(None, "the peer is silent".into())),
        };
        self.state = state;
        action
    }

    pub fn on_shutdown(&mut self) -> Action {
        if std::mem::replace(&mut self.state, State::Closing) == State::WaitingForCer {
            return Action::Close(None, "the node is stopping".into());
        }
        let avps = self.origin.avps().into_iter().chain([Avp::number(DISCONNECT_CAUSE, 0)]);
        Action::Send(Message::request(0, DISCONNECT_PEER, avps.collect()))
    }

    /// `admit` is asked about every request, so that removing a peer takes effect at once.
    pub fn on_frame(&mut self, frame: Frame, admit: impl Fn(&str) -> Result<(), String>) -> Action {
        if matches!(self.state, State::WatchdogPending | State::Suspect) {
            // Any message proves life, even though the DWA may still be on its way.
            self.state = State::Okay;
        }
        let waiting = self.state == State::WaitingForCer;
        let message = match frame {
            Frame::Whole(message) => message,
            Frame::Faulty(message, refusal) if !waiting => {
                return self.refuse(&message, refusal).map_or(Action::Nothing, Action::Send);
            }
            Frame::Faulty(message, refusal) | Frame::Unframed(message, refusal) => {
                return self.close(&message, refusal);
            }
        };
        match (message.is_request(), message.application, message.command) {
            (true, 0, CAPABILITIES_EXCHANGE) => self.exchange_capabilities(&message, admit),
            _ if waiting => Action::Close(None, "the first message is not a CER".into()),
            (false, 0, DISCONNECT_PEER) if self.state == State::Closing => {
                Action::Close(None, "the node is stopping".into())
            }
            (false, 0, _) => Action::Nothing,
            (false, ..) => Action::Answered(message),
            (true, 0, DISCONNECT_PEER) => {
                let answer = message.answer(ResultCode::SUCCESS, self.origin.avps());
                Action::Close(Some(answer), "the peer disconnected".into())
            }
            (true, ..) => match admit(&self.host).map(|()| self.check(&message)) {
                Err(reason) => self.close(&message, Refusal::new(ResultCode::UNKNOWN_PEER, reason)),
                Ok(Err(refusal)) => {
                    self.refuse(&message, refusal).map_or(Action::Nothing, Action::Send)
                }
                Ok(Ok(())) if message.application == APPLICATION_SH => Action::Serve(message),
                Ok(Ok(())) => Action::Send(message.answer(ResultCode::SUCCESS, self.origin.avps())),
            },
        }
    }

    fn exchange_capabilities(
        &mut self,
        cer: &Message,
        admit: impl Fn(&str) -> Result<(), String>,
    ) -> Action {
        let admitted = || {
            let host = cer.required(ORIGIN_HOST)?.as_text()?.to_ascii_lowercase();
            cer.required(ORIGIN_REALM)?;
            if self.state != State::WaitingForCer && host != self.host {
                return Err(Refusal::new(
                    ResultCode::UNKNOWN_PEER,
                    "a peer cannot change its name",
                ));
            }
            admit(&host).map_err(|reason| Refusal::new(ResultCode::UNKNOWN_PEER, reason))?;
            check_capabilities(cer).map(|()| host)
        };
        let host = match admitted() {
            Ok(host) => host,
            Err(refusal) => return self.close(cer, refusal),
        };
        let cea = cer.answer(ResultCode::SUCCESS, self.origin.capabilities(self.local_address));
        if self.state != State::WaitingForCer {
            return Action::Send(cea);
        }
        (self.state, self.host) = (State::Okay, host);
        Action::Open(cea)
    }

    /// Whether a request is ours to serve (RFC 6733 6.1.4), and understood.
    fn check(&self, request: &Message) -> Result<(), Refusal> {
        let refuse = |code, reason: String| Err(Refusal::new(code, reason));
        let (application, command) = (request.application, request.command);
        match (application, command) {
            _ if request.is_error() => {
                return refuse(ResultCode::INVALID_HDR_BITS, "a request has the E bit".into());
            }
            (0, DEVICE_WATCHDOG) => return Ok(()),
            (APPLICATION_SH, USER_DATA_COMMAND | PROFILE_UPDATE | SUBSCRIBE_NOTIFICATIONS) => {}
            (0 | APPLICATION_SH, _) => {
                return refuse(
                    ResultCode::COMMAND_UNSUPPORTED,
                    format!("command {command} is not served"),
                );
            }
            _ => {
                let reason = format!("application {application} is not served");
                return refuse(ResultCode::APPLICATION_UNSUPPORTED, reason);
            }
        }
        let Origin { host, realm, .. } = self.origin;
        let differs = |avp: &Avp, own: &str| !avp.data().eq_ignore_ascii_case(own.as_bytes());
        match (request.optional(DESTINATION_HOST)?, request.optional(DESTINATION_REALM)?) {
            (Some(named), _) if differs(named, host) => {
                return refuse(ResultCode::UNABLE_TO_DELIVER, format!("this node is {host}"));
            }
            (None, Some(named)) if differs(named, realm) => {
                return refuse(ResultCode::REALM_NOT_SERVED, format!("this node serves {realm}"));
            }
            _ => {}
        }
        match request.avps.iter().find(|avp| avp.is_mandatory() && lookup(avp.code()).is_none()) {
            Some(avp) => {
                let reason = format!("{} is mandatory and unknown", avp.code());
                Err(Refusal::new(ResultCode::AVP_UNSUPPORTED, reason).with_failed(avp.clone()))
            }
            None => Ok(()),
        }
    }

    /// An answer is never answered.
    fn refuse(&self, message: &Message, refusal: Refusal) -> Option<Message> {
        tracing::info!(peer = self.host, command = message.command, "Diameter refused: {refusal}");
        let mut answer = message.is_request().then(|| self.origin.refuse(message, refusal))?;
        if message.command == CAPABILITIES_EXCHANGE && !answer.is_error() {
            answer.avps.extend(self.origin.capabilities(self.local_address).into_iter().skip(2));
        }
        Some(answer)
    }

    fn close(&self, message: &Message, refusal: Refusal) -> Action {
        let reason = refusal.to_string();
        Action::Close(self.refuse(message, refusal), reason)
    }
}

fn check_capabilities(cer: &Message) -> Result<(), Refusal> {
    let mut advertised = cer.avps.clone();
    for group in cer.all(VENDOR_SPECIFIC_APPLICATION_ID) {
        advertised.extend(group.members()?);
    }
    let mut ids =
        advertised.iter().filter(|a| matches!(a.code(), AUTH_APPLICATION_ID | ACCT_APPLICATION_ID));
    if !ids.any(|id| matches!(id.as_number(), Ok(APPLICATION_SH | APPLICATION_RELAY))) {
        let reason = format!("the peer does not advertise Sh ({APPLICATION_SH})");
        return Err(Refusal::new(ResultCode::NO_COMMON_APPLICATION, reason));
    }
    let mut offers = cer.all(INBAND_SECURITY_ID).peekable();
    if offers.peek().is_some() && !offers.any(|offer| matches!(offer.as_number(), Ok(0))) {
        return Err(Refusal::new(ResultCode::NO_COMMON_SECURITY, "in-band TLS is not supported"));
    }
    Ok(())
}
