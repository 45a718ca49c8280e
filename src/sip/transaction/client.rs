//! The client transactions (RFC 3261 17.1). Each is an entry in a table, and has no task of its own.

use std::{sync::Arc, time::Duration};

use bytes::Bytes;
use foldhash::HashMap;
use tokio::{sync::oneshot, time::Instant};
use tokio_util::sync::CancellationToken;

use super::server::{Key, LIFETIME, ReturnPath, T1, T2};
use crate::sip::{Endpoint, Flow, Header, Message, Method, Target, transport::sockets::Connection};

/// With more requests unanswered, each is repeated three times and not ten. Otherwise the
/// retransmissions to a server that is down would take the time of everyone else.
pub(super) const CROWD: usize = 4096;

#[derive(Clone, Debug, thiserror::Error)]
pub enum Failure {
    #[error("no final response came")]
    Timeout,
    #[error("the connection closed before the response")]
    Lost,
    #[error("{0}")]
    Unreachable(String),
}

impl Failure {
    pub fn unreachable(why: impl ToString) -> Self {
        Self::Unreachable(why.to_string())
    }
}

/// A response with our Via, and where it came from; or why none will come.
pub type Heard = Result<(Message, Flow), Failure>;

/// No lock of the endpoint is held while it runs.
pub type Listener = Arc<dyn Fn(Heard) + Send + Sync>;

/// Names a transaction. A request that is sent anew has the same key, and takes its place.
#[derive(Clone, Copy)]
pub struct Handle {
    key: Key,
    serial: u64,
}

#[derive(Default)]
pub struct Clients {
    all: HashMap<Key, Box<Client>>,
    begun: u64,
}

pub(super) struct Client {
    /// With our Via.
    pub request: Message,
    /// What is sent, and sent again.
    pub bytes: Bytes,
    pub target: Target,
    /// `None` over UDP.
    pub connection: Option<Connection>,
    pub listener: Option<Listener>,
    pub stop_retransmitting: Option<CancellationToken>,
    /// Ends the task that watches the connection, when the transaction ends.
    pub watcher: Option<oneshot::Sender<()>>,
    serial: u64,
    state: State,
    /// Timer A or E, and its interval.
    again: Option<(Instant, Duration)>,
    /// Timer B or F.
    deadline: Option<Instant>,
    /// The Reason headers of a CANCEL that waits for a provisional response (RFC 3261 9.1).
    cancel: Option<Vec<String>>,
    may_reconnect: bool,
    traced: Option<Vec<String>>,
}

#[derive(Clone, Copy, PartialEq)]
enum State {
    /// It waits for its connection.
    Unsent,
    Calling,
    Proceeding,
}

impl Clients {
    pub(super) fn get(&mut self, handle: Handle) -> Option<&mut Client> {
        self.all
            .get_mut(&handle.key)
            .map(Box::as_mut)
            .filter(|client| client.serial == handle.serial)
    }
}

impl Client {
    pub fn new(request: Message, target: Target, listener: Option<Listener>) -> Self {
        Self {
            bytes: request.to_bytes(),
            request,
            target,
            connection: None,
            listener,
            stop_retransmitting: None,
            watcher: None,
            serial: 0,
            state: State::Unsent,
            again: None,
            deadline: None,
            cancel: None,
            may_reconnect: true,
            traced: None,
        }
    }

    fn due(&self) -> Option<Instant> {
        self.again.map(|(at, _)| at).into_iter().chain(self.deadline).min()
    }
}

impl Endpoint {
    /// Nothing is sent until [`Self::launch`].
    pub(super) fn enter(&self, mut client: Client) -> Result<Handle, Failure> {
        let key = self
            .key_of_client(&client.request)
            .ok_or_else(|| Failure::unreachable("our Via is wrong"))?;
        let mut clients = self.clients.lock();
        clients.begun += 1;
        client.serial = clients.begun;
        let handle = Handle { key, serial: client.serial };
        let earlier = clients.all.insert(key, Box::new(client));
        drop(clients);
        if let Some(earlier) = earlier {
            self.timers.change(key, earlier.due(), None);
            earlier.listener.inspect(|listener| listener(Err(Failure::Timeout)));
        }
        Ok(handle)
    }

    /// Sends the request, and starts its timers.
    pub(super) fn launch(&self, handle: Handle) -> Result<(), Failure> {
        let launch = |client: &mut Client| {
            let now = Instant::now();
            client.traced =
                self.observed.sending(&client.request, self.local_address(), &client.target);
            client.again = client.connection.is_none().then_some((now + T1, T1));
            (client.state, client.deadline) = (State::Calling, Some(now + LIFETIME));
            self.transmit(client)
        };
        self.edit(handle, launch).unwrap_or(Ok(()))
    }

    /// Keeps the timers true to whatever `edit` does.
    fn edit<T>(&self, handle: Handle, edit: impl FnOnce(&mut Client) -> T) -> Option<T> {
        let mut clients = self.clients.lock();
        let client = clients.get(handle)?;
        let (before, value) = (client.due(), edit(client));
        self.timers.change(handle.key, before, client.due());
        Some(value)
    }

    fn take(&self, handle: Handle) -> Option<Box<Client>> {
        let mut clients = self.clients.lock();
        let due = clients.get(handle)?.due();
        self.timers.change(handle.key, due, None);
        clients.all.remove(&handle.key)
    }

    /// Ends a transaction without a word to its listener.
    pub fn forget(&self, handle: Handle) {
        self.take(handle);
    }

    /// Ends a transaction that will get no response, and returns its listener.
    pub(super) fn give_up(&self, handle: Handle) -> Option<Listener> {
        let client = self.take(handle)?;
        if client.state != State::Unsent {
            self.observe(&client, None);
        }
        client.listener
    }

    pub(super) fn fail(&self, handle: Handle, failure: Failure) {
        self.give_up(handle).inspect(|listener| listener(Err(failure)));
    }

    /// Notes that the request is known to have arrived.
    pub fn proceed(self: &Arc<Self>, handle: Handle) {
        let cancel = self.edit(handle, |client| {
            if client.state == State::Unsent {
                return None;
            }
            client.state = State::Proceeding;
            match client.request.is(Method::Invite) {
                true => (client.again, client.deadline, client.may_reconnect) = (None, None, false),
                false => client.again.iter_mut().for_each(|(_, interval)| *interval = T2),
            }
            let reasons = client.cancel.take()?;
            self.cancellation(client, &reasons)
        });
        self.send_cancel(cancel.flatten());
    }

    /// Cancels an INVITE, once. Returns `false` if it had not left yet, and so has simply ended.
    pub fn cancel(self: &Arc<Self>, handle: Handle, reasons: Vec<String>) -> bool {
        let cancel = self.edit(handle, |client| {
            (client.again, client.may_reconnect) = (None, false);
            match client.state {
                State::Unsent => return None,
                State::Proceeding => return Some(self.cancellation(client, &reasons)),
                State::Calling => client.cancel = Some(reasons),
            }
            Some(None)
        });
        let is_unsent = matches!(cancel, Some(None));
        match is_unsent {
            true => self.forget(handle),
            false => self.send_cancel(cancel.flatten().flatten()),
        }
        !is_unsent
    }

    /// It shares the INVITE's Via, and so its way.
    fn cancellation(&self, invite: &Client, reasons: &[String]) -> Option<Client> {
        let mut request = invite.request.follow_up(Method::Cancel, None)?;
        request.set(Header::Reason, reasons);
        let connection = self.beside(invite).connection;
        Some(Client { connection, ..Client::new(request, invite.target.clone(), None) })
    }

    fn beside(&self, client: &Client) -> ReturnPath {
        let connection = client.connection.as_ref().map(|_| self.transport.connect(&client.target));
        ReturnPath { connection, flow: client.target.flow }
    }

    fn send_cancel(&self, cancel: Option<Client>) {
        if let Some(Ok(handle)) = cancel.map(|cancel| self.enter(cancel))
            && self.launch(handle).is_err()
        {
            self.give_up(handle);
        }
    }

    /// Gives the response back if no transaction waits for it.
    pub(in crate::sip) fn match_response(
        self: &Arc<Self>,
        response: Message,
        source: Flow,
    ) -> Option<Message> {
        let (Some(key), Some(status)) = (self.key_of_client(&response), response.status()) else {
            return None;
        };
        let clients = self.clients.lock();
        let Some(client) =
            clients.all.get(&key).filter(|client| client.request.method() == response.method())
        else {
            return Some(response);
        };
        self.observe(client, Some(&response));
        let (handle, listener) = (Handle { key, serial: client.serial }, client.listener.clone());
        drop(clients);
        if !status.is_final() {
            self.proceed(handle);
        } else if let Some(client) = self.take(handle)
            && status.is_failure()
            && client.request.is(Method::Invite)
            && let Some(ack) = client.request.follow_up(Method::Ack, Some(&response))
        {
            self.send_ack(
                &ack,
                (self.beside(&client), &client.target),
                response.branch().map(|branch| self.key_of_ack(branch, &ack)),
            );
        }
        listener.inspect(|listener| listener(Ok((response, source))));
        None
    }

    /// Under `key` it is kept, and sent again whenever its response is.
    pub(super) fn send_ack(
        &self,
        ack: &Message,
        (path, target): (ReturnPath, &Target),
        key: Option<Key>,
    ) {
        let bytes = ack.to_bytes();
        self.observed.sending(ack, self.local_address(), target);
        self.send_by(bytes.clone(), &path);
        if let Some(key) = key {
            self.servers.lock().remember(key, path, &bytes);
        }
    }

    pub(in crate::sip) async fn run_timers(self: Arc<Self>) {
        loop {
            let key = self.timers.due().await;
            let clients = self.clients.lock();
            let (serial, is_crowded) =
                (clients.all.get(&key).map(|client| client.serial), clients.all.len() > CROWD);
            drop(clients);
            let Some(handle) = serial.map(|serial| Handle { key, serial }) else { continue };
            if let Some(Err(failure)) = self.edit(handle, |client| self.expire(client, is_crowded))
            {
                self.fail(handle, failure);
            }
        }
    }

    fn expire(&self, client: &mut Client, is_crowded: bool) -> Result<(), Failure> {
        let now = Instant::now();
        match client.again {
            _ if client.due().is_none_or(|due| due > now) => Ok(()),
            Some((at, last)) if client.deadline.is_none_or(|deadline| at < deadline) => {
                let interval = match client.request.is(Method::Invite) {
                    true => last * 2,
                    false if is_crowded => last * 4,
                    false => (last * 2).min(T2),
                };
                client.again = Some((now + interval, interval));
                self.transmit(client)
            }
            _ => Err(Failure::Timeout),
        }
    }

    /// The peer may have closed an idle connection just as the request went into it. Returns the
    /// new connection, or `None` if the transaction no longer depends on one.
    pub(super) fn reconnect(&self, handle: Handle) -> Result<Option<Connection>, Failure> {
        let reconnect = |client: &mut Client| {
            // A peer that has the INVITE can answer over a connection of its own.
            if client.deadline.is_none() {
                return Ok(None);
            }
            if !std::mem::take(&mut client.may_reconnect) {
                return Err(Failure::Lost);
            }
            client.connection = Some(self.transport.connect(&client.target));
            self.transmit(client).map(|()| client.connection.clone()).map_err(|_| Failure::Lost)
        };
        self.edit(handle, reconnect).unwrap_or(Ok(None))
    }

    fn transmit(&self, client: &Client) -> Result<(), Failure> {
        match &client.connection {
            _ if client
                .stop_retransmitting
                .as_ref()
                .is_some_and(CancellationToken::is_cancelled) =>
            {
                Ok(())
            }
            Some(connection) => connection.send(client.bytes.clone()),
            None => self.transport.send_datagram(&client.bytes, client.target.flow.address),
        }
        .map_err(Failure::unreachable)
    }

    fn observe(&self, client: &Client, response: Option<&Message>) {
        let ends = (self.local_address(), &client.target);
        self.observed.heard(&client.request, response, client.traced.as_deref(), ends);
    }
}
