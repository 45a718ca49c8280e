//! What a node says of itself in its messages.

use std::{
    net::IpAddr,
    sync::atomic::{AtomicU64, Ordering},
};

use crate::diameter::{Avp, Message, Refusal, codec::dictionary::*};

/// The name of this node.
#[derive(Debug)]
pub struct Origin {
    pub host: String,
    pub realm: String,
    pub applications: &'static [u32],
    sessions: AtomicU64,
    /// Made once, since every message has them.
    names: [Avp; 2],
    vendor_applications: Vec<(u32, Avp)>,
}

impl Origin {
    pub fn new(host: &str, realm: &str, applications: &'static [u32]) -> Self {
        Self {
            host: host.into(),
            realm: realm.into(),
            applications,
            sessions: AtomicU64::new(rand::random()),
            names: [Avp::text(ORIGIN_HOST, host), Avp::text(ORIGIN_REALM, realm)],
            vendor_applications: applications
                .iter()
                .map(|id| (*id, vendor_application(*id)))
                .collect(),
        }
    }

    pub fn avps(&self) -> [Avp; 2] {
        self.names.clone()
    }

    /// What every message of a 3GPP application carries after its Session-Id.
    pub fn application_avps(&self, application: u32) -> [Avp; 4] {
        let [host, realm] = self.avps();
        let known = self.vendor_applications.iter().find(|(id, _)| *id == application);
        let vendor = known.map_or_else(|| vendor_application(application), |(_, avp)| avp.clone());
        [vendor, Avp::new(AUTH_SESSION_STATE, &[0, 0, 0, 1][..]), host, realm]
    }

    /// A request in a new session.
    pub fn request(&self, application: u32, command: u32, avps: Vec<Avp>) -> Message {
        let number = self.sessions.fetch_add(1, Ordering::Relaxed);
        let session = format!("{};{};{}", self.host, number >> 32, number as u32);
        let first =
            [Avp::new(SESSION_ID, session)].into_iter().chain(self.application_avps(application));
        Message::request(application, command, first.chain(avps).collect())
    }

    /// A DPR with the cause REBOOTING.
    pub fn disconnection(&self) -> Message {
        let avps = self.avps().into_iter().chain([Avp::number(DISCONNECT_CAUSE, 0)]);
        Message::request(0, DISCONNECT_PEER, avps.collect())
    }

    pub fn capabilities(&self, address: IpAddr) -> Vec<Avp> {
        let product = [
            Avp::address(HOST_IP_ADDRESS, address),
            Avp::number(VENDOR_ID, 0),
            Avp::text(PRODUCT_NAME, "Regent"),
            Avp::number(SUPPORTED_VENDOR_ID, VENDOR_3GPP),
        ];
        let applications = self.applications.iter().copied().map(vendor_application);
        self.avps().into_iter().chain(product).chain(applications).collect()
    }

    pub fn refuse(&self, request: &Message, refusal: Refusal) -> Message {
        let code = refusal.code();
        let origin =
            match self.applications.contains(&request.application) && !code.is_protocol_error() {
                true => self.application_avps(request.application).to_vec(),
                false => self.avps().to_vec(),
            };
        // Kamailio reads these before the result of an MAA, and blames the user if they are missing.
        let is_mar = (request.application, request.command) == (APPLICATION_CX, MULTIMEDIA_AUTH);
        let echoed = [USER_NAME, PUBLIC_IDENTITY].into_iter().filter_map(|code| request.find(code));
        let echoed = echoed.filter(|avp| is_mar && avp.data().len() <= 1024).cloned();
        request.answer(code, origin.into_iter().chain(echoed).chain(refusal.into_avps()))
    }
}

fn vendor_application(application: u32) -> Avp {
    let members =
        [Avp::number(VENDOR_ID, VENDOR_3GPP), Avp::number(AUTH_APPLICATION_ID, application)];
    Avp::group(VENDOR_SPECIFIC_APPLICATION_ID, &members)
}
