//! The server transactions (RFC 3261 17.2). One that is complete is only its last response, and
//! needs no timer of its own. An ACK of ours is kept in the same way, for repeated responses.

use std::{collections::VecDeque, time::Duration};

use bytes::{Bytes, BytesMut};
use foldhash::HashMap;
use tokio::time::Instant;

use crate::sip::{Flow, transport::sockets::Connection};

pub const T1: Duration = Duration::from_millis(500);
pub const T2: Duration = Duration::from_secs(4);
/// Timers B, D, F, H, J and L.
pub const LIFETIME: Duration = Duration::from_secs(32);
/// Past this, the oldest responses are forgotten early. Their requests are long past retransmission.
const MAX_KEPT: usize = 128 << 20;
/// What an entry costs beside its response.
const OVERHEAD: usize = 160;
const CHUNK: usize = 64 << 10;

/// A digest of the branch and the source, under a secret of this process. With the source in it,
/// one peer cannot reach into another's transaction.
pub type Key = u64;

/// Where responses go (RFC 3261 18.2.2).
#[derive(Clone)]
pub struct ReturnPath {
    pub connection: Option<Connection>,
    pub flow: Flow,
}

pub struct Transaction {
    pub path: ReturnPath,
    /// What a retransmission of the request gets.
    pub response: Option<Bytes>,
    /// Of an INVITE, until it is answered.
    pub cancellation: Option<Box<Cancellation>>,
    pub awaits_ack: bool,
}

/// A CANCEL can come before anyone has looked at its INVITE.
pub enum Cancellation {
    /// With its Reason headers.
    Received(Vec<String>),
    Awaited(Box<dyn FnOnce(Vec<String>) + Send>),
}

#[derive(Default)]
pub struct Transactions {
    all: HashMap<Key, Transaction>,
    /// When each of the complete ones ends, and its size.
    endings: VecDeque<(Instant, Key, usize)>,
    kept: usize,
    /// Responses are kept side by side, since they end in order. Scattered among what is soon
    /// freed, they would slow every allocation.
    chunk: BytesMut,
}

impl Transaction {
    pub fn is_accepted(&self) -> bool {
        self.response.as_ref().is_some_and(|response| response.starts_with(b"SIP/2.0 2"))
    }
}

impl Transactions {
    pub fn get(&mut self, key: Key) -> Option<&mut Transaction> {
        self.all.get_mut(&key)
    }

    pub fn begin(&mut self, key: Key, path: ReturnPath) {
        self.all.insert(
            key,
            Transaction { path, response: None, cancellation: None, awaits_ack: false },
        );
    }

    /// Returns where the response goes.
    pub fn complete(&mut self, key: Key, response: &[u8], is_invite: bool) -> Option<ReturnPath> {
        let transaction = self.all.get_mut(&key)?;
        if transaction.path.connection.is_some() && !is_invite {
            return self.all.remove(&key).map(|ended| ended.path);
        }
        if self.chunk.capacity() < response.len() {
            self.chunk = BytesMut::with_capacity(CHUNK.max(response.len()));
        }
        self.chunk.extend_from_slice(response);
        transaction.response = Some(self.chunk.split().freeze());
        (transaction.cancellation, transaction.awaits_ack) = (None, is_invite);
        self.endings.push_back((Instant::now() + LIFETIME, key, response.len() + OVERHEAD));
        self.kept += response.len() + OVERHEAD;
        Some(transaction.path.clone())
    }

    pub fn remember(&mut self, key: Key, path: ReturnPath, ack: &[u8]) {
        self.begin(key, path);
        self.complete(key, ack, true);
    }

    pub fn sweep(&mut self) {
        let now = Instant::now();
        while let Some((_, key, size)) =
            self.endings.pop_front_if(|(end, ..)| *end <= now || self.kept > MAX_KEPT)
        {
            self.all.remove(&key);
            self.kept -= size;
        }
    }
}
