//! How many requests the node works on. Both SIP ports share it, since one feeds the other.

use std::sync::{
    Arc,
    atomic::{AtomicBool, AtomicUsize, Ordering::Relaxed},
};

use super::Rejection;

pub struct Backlog {
    busy: AtomicUsize,
    limit: usize,
    is_draining: AtomicBool,
}

/// Counts one request for as long as it lives.
pub struct Place(Arc<Backlog>);

impl Backlog {
    pub fn new(limit: usize) -> Self {
        Self { busy: 0.into(), limit, is_draining: false.into() }
    }

    /// What the node's other port has admitted already is `privileged`, and so is what ends a call:
    /// to refuse it would undo work that is done, or keep work going.
    pub(super) fn admit(self: &Arc<Self>, privileged: bool) -> Result<Place, Rejection> {
        let (before, place) = (self.busy.fetch_add(1, Relaxed), Place(self.clone()));
        match self.is_draining() {
            _ if privileged && before < 4 * self.limit => Ok(place),
            true => Err(Rejection::unavailable("the node is stopping")),
            false if before < self.limit => Ok(place),
            false => Err(Rejection::unavailable("the node is overloaded")),
        }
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
