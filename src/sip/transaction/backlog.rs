//! How many requests the node works on. Both SIP ports share it, since one feeds the other.

use std::sync::{
    Arc,
    atomic::{AtomicBool, AtomicUsize, Ordering::Relaxed},
};

use crate::{
    runtime::shedding::RefusalTime,
    sip::{
        Method, Rejection,
        message::address::tag,
        transport::framing::{Frame, fields},
    },
};

/// To refuse these would keep work going.
pub(in crate::sip) const ENDING: [Method; 3] = [Method::Ack, Method::Bye, Method::Cancel];

pub struct Backlog {
    busy: AtomicUsize,
    limit: usize,
    is_draining: AtomicBool,
    pub refusals: RefusalTime,
}

/// Counts one request for as long as it lives.
pub struct Place(Arc<Backlog>);

/// The method of a request that may go unread. Those of a call in progress may not: a timeout would
/// end the call (RFC 3261 12.2.1.2), which a 503 does not.
pub(in crate::sip) fn droppable(frame: &Frame) -> Option<Method> {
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
        Self { busy: 0.into(), limit, is_draining: false.into(), refusals: RefusalTime::default() }
    }

    /// What the node's other port has admitted already is `privileged`, and so are the [`ENDING`].
    pub(in crate::sip) fn admit(self: &Arc<Self>, privileged: bool) -> Result<Place, Rejection> {
        let (before, place) = (self.busy.fetch_add(1, Relaxed), Place(self.clone()));
        match self.is_draining() {
            _ if privileged && before < 4 * self.limit => Ok(place),
            true => Err(Rejection::unavailable("the node is stopping")),
            false if before < self.limit => Ok(place),
            false => Err(Rejection::unavailable("the node is overloaded")),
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
