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
    pub applications: &'static [&'static Application],
    sessions: AtomicU64,
    /// Made once, since every message has them.
    names: [Avp; 2],
    vendor_applications: Vec<(u32, Avp)>,
    /// Its names in other realms, and one that it shares with the other nodes of a cluster.
    aliases: Vec<Self>,
    /// Who it is to a CDF: the same, with accounting among its applications.
    for_cdf: Option<Box<Self>>,
    pub has_accounting: bool,
}

impl Origin {
    pub fn new(host: &str, realm: &str, applications: &'static [&'static Application]) -> Self {
        Self {
            host: host.into(),
            realm: realm.into(),
            applications,
            sessions: AtomicU64::new(rand::random()),
            names: [Avp::text(ORIGIN_HOST, host), Avp::text(ORIGIN_REALM, realm)],
            vendor_applications: applications
                .iter()
                .map(|application| (application.id, vendor_application(application.id)))
                .collect(),
            aliases: Vec::new(),
            for_cdf: None,
            has_accounting: false,
        }
    }

    pub fn with_accounting(mut self) -> Self {
        let same = Self::new(&self.host, &self.realm, self.applications);
        self.for_cdf = Some(Box::new(Self { has_accounting: true, ..same }));
        self
    }

    pub fn for_cdf(&self) -> &Self {
        self.for_cdf.as_deref().unwrap_or(self)
    }

    /// The realm of each is what follows its first label.
    pub fn with_aliases(mut self, hosts: impl IntoIterator<Item = String>) -> Self {
        for host in hosts {
            let realm = host.split_once('.').map_or(&*host, |(_, realm)| realm);
            self.aliases.push(Self::new(&host, realm, self.applications));
        }
        self
    }

    pub fn application(&self, id: u32) -> Option<&'static Application> {
        self.applications.iter().copied().find(|application| application.id == id)
    }

    pub fn with_its_aliases(&self) -> impl Iterator<Item = &Self> {
        self.aliases.iter().chain([self])
    }

    /// Who it is to the nodes of a realm.
    pub fn in_realm(&self, realm: &[u8]) -> &Self {
        self.aliases
            .iter()
            .find(|alias| realm.eq_ignore_ascii_case(alias.realm.as_bytes()))
            .unwrap_or(self)
    }

    /// Whom a request is addressed to.
    pub fn addressed_by(&self, request: &Message) -> &Self {
        match request.find(DESTINATION_HOST) {
            Some(host) => {
                let is_named =
                    |alias: &&Self| host.data().eq_ignore_ascii_case(alias.host.as_bytes());
                self.aliases.iter().find(is_named).unwrap_or(self)
            }
            None => {
                request.find(DESTINATION_REALM).map_or(self, |realm| self.in_realm(realm.data()))
            }
        }
    }

    /// Who it is on the connection that a CER opens. An MME expects an HSS of its own realm.
    pub fn greeted_by(&self, cer: &Message) -> &Self {
        let groups = cer.all(VENDOR_SPECIFIC_APPLICATION_ID).flat_map(Avp::members).flatten();
        let has_s6a = groups.chain(cer.avps.iter().cloned()).any(|avp| {
            avp.code() == AUTH_APPLICATION_ID
                && avp.as_number().is_ok_and(|id| id == APPLICATION_S6A)
        });
        let alias =
            cer.find(ORIGIN_REALM).filter(|_| has_s6a).map(|realm| self.in_realm(realm.data()));
        let is_accounting =
            |avp: &Avp| avp.as_number().is_ok_and(|id| id == APPLICATION_ACCOUNTING);
        let usual =
            if cer.all(ACCT_APPLICATION_ID).any(is_accounting) { self.for_cdf() } else { self };
        alias.filter(|alias| alias.realm != self.realm).unwrap_or(usual)
    }

    pub fn avps(&self) -> [Avp; 2] {
        self.names.clone()
    }

    /// The Vendor-Specific-Application-Id of one of its applications.
    pub fn vendor_application(&self, application: u32) -> Option<&Avp> {
        self.vendor_applications.iter().find(|(id, _)| *id == application).map(|(_, avp)| avp)
    }

    /// What every message of a 3GPP application carries after its Session-Id.
    pub fn application_avps(&self, application: u32) -> [Avp; 4] {
        let [host, realm] = self.avps();
        let known = self.vendor_application(application);
        let vendor = known.map_or_else(|| vendor_application(application), Avp::clone);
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

    pub fn capabilities(&self, addresses: &[IpAddr]) -> Vec<Avp> {
        let addresses = addresses.iter().map(|address| Avp::address(HOST_IP_ADDRESS, *address));
        let product = [
            Avp::number(VENDOR_ID, 0),
            Avp::text(PRODUCT_NAME, "Regent"),
            Avp::number(SUPPORTED_VENDOR_ID, VENDOR_3GPP),
            // TS 29.229 5.6.
            Avp::number(SUPPORTED_VENDOR_ID, VENDOR_ETSI),
        ];
        let applications = self.vendor_applications.iter().map(|(_, avp)| avp.clone());
        let accounting =
            self.has_accounting.then(|| Avp::number(ACCT_APPLICATION_ID, APPLICATION_ACCOUNTING));
        self.avps()
            .into_iter()
            .chain(addresses)
            .chain(product)
            .chain(accounting)
            .chain(applications)
            .collect()
    }

    pub fn refuse(&self, request: &Message, refusal: Refusal) -> Message {
        let (code, addressed) = (refusal.code(), self.addressed_by(request));
        let origin =
            match self.application(request.application).is_some() && !code.is_protocol_error() {
                true => addressed.application_avps(request.application).to_vec(),
                false => addressed.avps().to_vec(),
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
