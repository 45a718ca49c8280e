//! How many requests the node works on. Both SIP ports share it, since one feeds the other.

use std::sync::{
    Arc, OnceLock,
    atomic::{AtomicBool, AtomicUsize, Ordering::Relaxed},
};

use crate::{
    model::registration::binding,
    runtime::shedding::RefusalTime,
    sip::{
        Header, Message, Method, Rejection,
        message::address::tag,
        transport::framing::{Frame, fields},
    },
};

/// To refuse these would keep work going.
pub(in crate::sip) const ENDING: [Method; 3] = [Method::Ack, Method::Bye, Method::Cancel];

/// So that even a tiny backlog has room for emergencies.
const SPARE: usize = 2;

pub struct Backlog {
    busy: AtomicUsize,
    limit: usize,
    is_draining: AtomicBool,
    pub refusals: RefusalTime,
    /// Whether a Request-URI is that of an emergency call.
    pub is_emergency: OnceLock<UriTest>,
}

type UriTest = Box<dyn Fn(&str) -> bool + Send + Sync>;

/// Counts one request for as long as it lives.
pub struct Place(Arc<Backlog>);

/// The method of a request that may go unread. Those of a call in progress may not: a timeout would
/// end the call (RFC 3261 12.2.1.2), which a 503 does not.
pub(in crate::sip) fn droppable(frame: &Frame<&[u8]>) -> Option<Method> {
    let Frame::Message(bytes) = frame else { return None };
    let word = std::str::from_utf8(bytes.get(..memchr::memchr(b' ', bytes)?)?).ok()?;
    let method = Method::parse(word);
    let is_in_dialog = || {
        let text = String::from_utf8_lossy(bytes);
        fields(&text, &["to", "t"]).any(|(_, to)| tag(to).is_some())
    };
    // A response begins with its version.
    let is_kept = || word.contains('/') || ENDING.contains(&method) || is_in_dialog();
    (matches!(method, Method::Register | Method::Subscribe) || !is_kept()).then_some(method)
}

impl Backlog {
    pub fn new(limit: usize) -> Self {
        let (busy, is_draining, refusals, is_emergency) = Default::default();
        Self { busy, limit, is_draining, refusals, is_emergency }
    }

    /// What the node's other port has admitted already is `privileged`, and so are the [`ENDING`].
    /// Emergencies have room of their own, which ends before that of these.
    pub(in crate::sip) fn admit(
        self: &Arc<Self>,
        request: &Message,
        privileged: bool,
    ) -> Result<Place, Rejection> {
        let is_emergency = || match request.method() {
            Method::Register => request.uris(Header::Contact).any(binding::is_emergency),
            _ => self.is_emergency.get().is_some_and(|test| test(request.uri())),
        };
        let (before, place) = (self.busy.fetch_add(1, Relaxed), Place(self.clone()));
        match self.is_draining() {
            _ if privileged && before < 4 * self.limit => Ok(place),
            true => Err(Rejection::unavailable("the node is stopping")),
            false if before < self.limit => Ok(place),
            false if before < 2 * self.limit + SPARE && is_emergency() => Ok(place),
            false => Err(Rejection::unavailable("the node is overloaded")),
        }
    }

    /// Without reading more of it than it must.
    pub(in crate::sip) fn may_be_emergency(&self, frame: &Frame<&[u8]>, method: Method) -> bool {
        let Frame::Message(bytes) = frame else { return false };
        let uri = bytes.split(|byte| *byte == b' ').nth(1).and_then(|uri| str::from_utf8(uri).ok());
        match method {
            Method::Register => memchr::memmem::find(bytes, b";sos").is_some(),
            _ => uri.zip(self.is_emergency.get()).is_some_and(|(uri, test)| test(uri)),
        }
    }

    pub(in crate::sip) fn is_full(&self) -> bool {
        self.busy.load(Relaxed) >= self.limit
    }

    pub fn drain(&self) {
        self.is_draining.store(true, Relaxed);
    }

    pub fn is_draining(&self) -> bool {
        self.is_draining.load(Relaxed)
    }
}

impl Default for Backlog {
    fn default() -> Self {
        Self::new(1024)
    }
}

impl Drop for Place {
    fn drop(&mut self) {
        self.0.busy.fetch_sub(1, Relaxed);
    }
}
