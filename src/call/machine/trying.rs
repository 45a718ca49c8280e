//! When a proxy transaction sends 100 Trying (RFC 3261 17.2.1).

use std::time::Duration;

use super::{
    Call, Output, Serial,
    proxy::{Proxy, Upstream},
    timers::Timer,
};
use crate::sip::Method;

/// Half of what the RFC allows, so that a busy node still answers before the INVITE is repeated.
const HOLD: Duration = Duration::from_millis(100);

impl Call {
    /// The caller gets it at once. A server that has sent the INVITE back gets it only if no other
    /// response comes soon, since each server would otherwise add a message to every call.
    pub(super) fn begin_trying(&mut self, proxy: &Proxy) {
        let Upstream::Received { transaction, is_first, .. } = proxy.upstream else { return };
        let is_cancelled = |other: &Proxy| self.timers.is_set(Timer::Cancelled(other.id));
        if is_first || !proxy.request.is(Method::Invite) || self.proxies.iter().any(is_cancelled) {
            return self.outputs.push(Output::Trying(transaction));
        }
        self.outputs.push(Output::Hold(transaction));
        self.timers.set(Timer::Trying(proxy.id), self.now + HOLD);
    }

    pub(super) fn send_trying(&mut self, id: Serial) {
        self.timers.stop(Timer::Trying(id));
        let upstream =
            self.proxies.iter().find(|proxy| proxy.id == id).map(|proxy| &proxy.upstream);
        if let Some(&Upstream::Received { transaction, .. }) = upstream {
            self.outputs.push(Output::Trying(transaction));
        }
    }

    /// A server can pass a CANCEL on only once it has had a provisional response (RFC 3261 9.1).
    pub(super) fn send_held_tryings(&mut self) {
        let ids = self.proxies.iter().map(|proxy| proxy.id);
        for id in Vec::from_iter(ids.filter(|id| self.timers.is_set(Timer::Trying(*id)))) {
            self.send_trying(id);
        }
    }
}
