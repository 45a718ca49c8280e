//! Which neighbour may see, and may set, the headers of the trust domain (RFC 3325, RFC 7315).

use super::{Sessions, registry::RELEASED};
use crate::{
    model::{
        catalog::{
            Catalog,
            peer::{Peer, PeerRole},
        },
        identity::uri::ServerUri,
    },
    sip::{Flow, Message},
};

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Trust {
    pub is_trusted: bool,
    is_home: bool,
    is_device: bool,
}

impl Trust {
    pub const FULL: Self = Self { is_trusted: true, is_home: true, is_device: false };
    pub const FOREIGN: Self = Self { is_trusted: false, is_home: false, is_device: false };
    pub const DEVICE: Self = Self { is_device: true, ..Self::FOREIGN };

    pub fn of(peer: &Peer) -> Self {
        match peer.role {
            PeerRole::Cscf => Self::FULL,
            _ => Self { is_trusted: peer.trusted, is_home: peer.home_network, is_device: false },
        }
    }

    /// Takes out what this neighbour may not see (MSF agreement 3.2.1.3 to 3.2.1.5).
    pub fn strip_outbound(self, message: &mut Message) {
        if !self.is_trusted {
            ["P-Access-Network-Info", "P-Visited-Network-ID", "P-Served-User"]
                .into_iter()
                .for_each(|name| message.remove(name));
            let privacy = message.lines("Privacy").join(";");
            if privacy.split([';', ',']).any(|value| value.trim().eq_ignore_ascii_case("id")) {
                message.remove("P-Asserted-Identity");
            }
        }
        self.drop_charging(message);
    }

    /// Takes out what this neighbour may not say.
    pub fn strip_inbound(self, message: &mut Message) {
        if !self.is_trusted {
            ["P-Asserted-Identity", "P-Visited-Network-ID", "P-Served-User"]
                .into_iter()
                .for_each(|name| message.remove(name));
            let access = message.lines("P-Access-Network-Info").concat().to_ascii_lowercase();
            if !self.is_device || access.contains("network-provided") {
                message.remove("P-Access-Network-Info");
            }
            if message.header("Reason").is_some_and(|reason| reason == RELEASED) {
                message.remove("Reason");
            }
        }
        self.drop_charging(message);
    }

    fn drop_charging(self, message: &mut Message) {
        if !self.is_home {
            message.remove("P-Charging-Function-Addresses");
        }
        if self.is_device {
            message.remove("P-Charging-Vector");
        }
    }
}

impl Sessions {
    /// All of a group get the same request, so each must be allowed to see it.
    pub(super) fn trust_in_servers(&self, catalog: &Catalog, servers: &[ServerUri]) -> Trust {
        let one = |server: &ServerUri| match self.policy.is_own_broker(server.authority()) {
            true => Trust::FULL,
            false => {
                catalog.peer_by_authority(server.authority()).map_or(Trust::FOREIGN, Trust::of)
            }
        };
        servers.iter().map(one).fold(Trust::FULL, |all, trust| Trust {
            is_trusted: all.is_trusted && trust.is_trusted,
            is_home: all.is_home && trust.is_home,
            is_device: false,
        })
    }

    pub(super) fn is_trusted_source(&self, source: Flow) -> bool {
        let is_there = |peer: &Peer| Trust::of(peer).is_trusted && peer.is_at(source.address.ip());
        self.endpoint.is_sibling(source) || self.subscribers.catalog().peers().any(is_there)
    }

    /// For a hop that no criterion names. A CSCF need have no URI, and is known by its address.
    pub(super) fn trust_in_hop(&self, authority: &str, flow: Flow) -> Trust {
        let catalog = self.subscribers.catalog();
        let peer = catalog.peer_by_authority(authority);
        match peer.or_else(|| catalog.cscfs_at(flow.address.ip()).next()) {
            _ if self.endpoint.is_sibling(flow) => Trust::FULL,
            peer => peer.map_or(Trust::FOREIGN, Trust::of),
        }
    }
}

/// What a request had before a server saw it, and must still have afterwards.
pub struct SavedHeaders(Vec<(&'static str, Vec<String>)>);

impl SavedHeaders {
    pub fn of(request: &Message) -> Self {
        let names = [
            "P-Asserted-Identity",
            "P-Access-Network-Info",
            "P-Visited-Network-ID",
            "P-Served-User",
            "P-Charging-Vector",
            "P-Charging-Function-Addresses",
            "Resource-Priority",
            "Request-Disposition",
        ];
        let all = names.into_iter().map(|name| (name, request.lines(name)));
        Self(all.filter(|(_, lines)| !lines.is_empty()).collect())
    }

    pub fn restore(&self, request: &mut Message) {
        // These were for that server alone.
        request.remove("P-Served-User");
        request.remove("Request-Disposition");
        for (name, lines) in &self.0 {
            if !request.has(name) {
                request.set(name, lines);
            }
        }
    }
}
