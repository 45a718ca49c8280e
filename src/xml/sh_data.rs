//! Writes the Sh-Data document (TS 29.328 annex D).

use std::collections::BTreeMap;

use super::{Writer, repository::RepositoryItem};
use crate::model::{
    identity::Identity,
    subscriber::mobile::{Access, Element, Location},
    subscription::data_reference::IdentitySet,
    text::Msisdn,
    time::Timestamp,
};

/// Each line: the parent, the depth in Extension elements, and the elements there, in order.
macro_rules! slots {
    ($($ims:literal $depth:literal: $($slot:ident $name:literal),+;)+) => {
        /// A place in the document.
        #[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
        pub enum Slot {
            $($($slot),+),+
        }

        impl Slot {
            /// Its name, whether it is within Sh-IMS-Data, and its depth.
            fn place(self) -> (&'static str, bool, usize) {
                match self { $($(Self::$slot => ($name, $ims, $depth)),+),+ }
            }
        }
    };
}

slots! {
    false 0: PublicIdentifiers "PublicIdentifiers", Repository "RepositoryData", ImsData "Sh-IMS-Data",
        CsLocation "CSLocationInformation", PsLocation "PSLocationInformation",
        CsUserState "CSUserState", PsUserState "PSUserState";
    false 1: Registered "RegisteredIdentities", Implicit "ImplicitIdentities", All "AllIdentities",
        Alias "AliasIdentities";
    false 2: Deleted "DeletedIdentities";
    false 3: Tads "TADSinformation";
    false 4: EpsUserState "EPSUserState", EpsLocation "EPSLocationInformation";
    false 5: Imsi "IMSI", TwanLocation "TWANLocationInformation", PrivateIdentity "IMSPrivateUserIdentity";
    false 6: Imeisv "IMEISV";
    false 7: FiveGsLocation "Sh-5GSLocationInformation", FiveGsUserState "Sh-5GSUserState";
    true 0: ScscfName "SCSCFName", Ifcs "IFCs", ImsUserState "IMSUserState", Charging "ChargingInformation";
    true 1: PsiActivation "PSIActivation";
    true 2: Dsai "DSAI";
    true 3: TraceInfo "ServiceLevelTraceInfo", Ipv4 "IPv4Address", Ipv6Prefix "IPv6Prefix",
        Ipv6Interface "IPv6InterfaceIdentifier", PriorityLevel "ServicePriorityLevel",
        Reachability "UEReachabilityForIP", Sms "SMSRegistrationInfo";
    true 4: StnSr "STN-SR", Srvcc "UE-SRVCC-Capability", ExtendedPriority "ExtendedPriority", Csrn "CSRN";
    true 5: ReferenceLocation "ReferenceLocationInformation";
    true 7: Srvcc5g "UE-5G-SRVCC-Capability";
}

/// A public identity with whether it is a PSI.
pub type Listed = (Identity, bool);

/// The parts can be added in any order. An empty element says that there is no such data.
#[derive(Default)]
pub struct ShData {
    parts: BTreeMap<Slot, Writer>,
    pub identity_sets: Vec<(IdentitySet, Vec<Listed>)>,
    /// Use the elements that name the set, even if there is only one.
    pub names_sets: bool,
    pub msisdns: Option<Vec<Msisdn>>,
    /// A PSI that stands alone in a list, and the wildcard that it falls under.
    pub wildcarded_psi: Option<(Identity, Identity)>,
}

/// Which elements of a location are asked for.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Selection {
    pub only_serving_nodes: bool,
    pub only_time_zone: bool,
    pub time_zone: bool,
    pub rat_type: bool,
    /// An E-UTRAN cell may stand in the CS location.
    pub eps_in_cs: bool,
}

impl ShData {
    pub fn element(&mut self, slot: Slot, content: impl FnOnce(&mut Writer)) {
        self.parts.entry(slot).or_default().element(slot.place().0, content);
    }

    /// Adds the element if there is a value, and says whether there is.
    pub fn optional(&mut self, slot: Slot, value: Option<impl ToString>) -> bool {
        value.map(|value| self.element(slot, |xml| xml.text(&value.to_string()))).is_some()
    }

    /// Like [`Self::optional`], but without a value the element is there and empty.
    pub fn or_empty(&mut self, slot: Slot, value: Option<impl ToString>) -> bool {
        self.element(slot, |xml| {
            xml.text(&value.as_ref().map(ToString::to_string).unwrap_or_default())
        });
        value.is_some()
    }

    pub fn is_empty(&self) -> bool {
        self.parts.is_empty() && self.identity_sets.is_empty() && self.msisdns.is_none()
    }

    pub fn repository(&mut self, item: &RepositoryItem) {
        let content = item.service_data.as_ref().map_or(0, |data| data.content.len());
        self.parts.entry(Slot::Repository).or_default().reserve(content);
        self.element(Slot::Repository, |xml| item.write(xml));
    }

    pub fn deleted(&mut self, identities: &[Listed]) {
        self.element(Slot::Deleted, |xml| write_identities(xml, identities, &[], None));
    }

    /// Returns whether anything was there to write.
    pub fn location(
        &mut self,
        access: Access,
        location: Option<&Location>,
        wanted: Selection,
        now: Timestamp,
    ) -> bool {
        let levels = location
            .map(|location| location_levels(access, location, wanted, now))
            .unwrap_or_default();
        let exists = levels.iter().any(|(_, content)| !content.is_empty());
        let slot = match access {
            Access::Cs => Slot::CsLocation,
            Access::Ps => Slot::PsLocation,
            Access::Eps => Slot::EpsLocation,
            Access::Twan => Slot::TwanLocation,
            Access::FiveGs => Slot::FiveGsLocation,
        };
        self.element(slot, |xml| xml.extensions(levels));
        exists
    }

    pub fn into_xml(mut self) -> String {
        let mut sets = std::mem::take(&mut self.identity_sets);
        // Annex C.1: only several sets need the elements that tell them apart.
        let only = if sets.len() == 1 && !self.names_sets { sets.pop() } else { None };
        let (msisdns, psi) = (self.msisdns.take(), self.wildcarded_psi.take());
        if only.is_some() || msisdns.is_some() {
            let (identities, numbers) =
                (only.map(|(_, all)| all).unwrap_or_default(), msisdns.unwrap_or_default());
            self.element(Slot::PublicIdentifiers, |xml| {
                write_identities(xml, &identities, &numbers, psi.as_ref())
            });
        }
        for (set, identities) in sets {
            let slot = match set {
                IdentitySet::All => Slot::All,
                IdentitySet::Registered => Slot::Registered,
                IdentitySet::Implicit => Slot::Implicit,
                IdentitySet::Alias => Slot::Alias,
            };
            self.element(slot, |xml| write_identities(xml, &identities, &[], psi.as_ref()));
        }
        let levels = |parts: BTreeMap<Slot, Writer>| {
            parts.into_iter().map(|(slot, xml)| (slot.place().2, xml))
        };
        if self.parts.last_key_value().is_some_and(|(slot, _)| *slot >= Slot::ScscfName) {
            let ims = self.parts.split_off(&Slot::ScscfName);
            self.element(Slot::ImsData, |xml| xml.extensions(levels(ims)));
        }
        let mut xml = Writer::default();
        xml.reserve(self.parts.values().map(Writer::len).sum());
        xml.declaration();
        xml.element("Sh-Data", |xml| xml.extensions(levels(self.parts)));
        xml.finish()
    }
}

fn write_identities(
    xml: &mut Writer,
    identities: &[Listed],
    msisdns: &[Msisdn],
    psi: Option<&(Identity, Identity)>,
) {
    let identity_type = |(uri, is_psi): &Listed| match (uri.wildcard(), is_psi) {
        (None, false) => 0,
        (None, true) => 1,
        (Some(_), true) => 2,
        (Some(_), false) => 3,
    };
    identities.iter().for_each(|(uri, _)| xml.leaf("IMSPublicIdentity", uri));
    msisdns.iter().for_each(|number| xml.leaf("MSISDN", number));
    let mut types = identities.iter().map(identity_type);
    let first = types.next().unwrap_or(0);

    if let Some((_, wildcard)) =
        psi.filter(|(covered, _)| matches!(identities, [(only, _)] if only == covered))
    {
        xml.element("Extension", |xml| {
            xml.leaf("IdentityType", 2);
            xml.leaf("WildcardedPSI", wildcard);
        });
    } else if types.any(|other| other != first) {
        // IdentityType covers the whole list, so a mixed list says it for each identity.
        xml.extensions([Writer::at(4, |xml| {
            for listed in identities {
                xml.element("EnhancedIMSPublicIdentifiers", |xml| {
                    xml.leaf("IMSPublicIdentity", &listed.0);
                    xml.leaf("IdentityType", identity_type(listed));
                });
            }
        })]);
    } else if first != 0 {
        xml.element("Extension", |xml| xml.leaf("IdentityType", first));
    }
}

fn location_levels(
    access: Access,
    location: &Location,
    wanted: Selection,
    now: Timestamp,
) -> Vec<(usize, Writer)> {
    let is_wanted = |element: Option<Element>| match element {
        Some(Element::TimeZone) => wanted.time_zone,
        _ if wanted.only_time_zone => false,
        Some(Element::RatType) => wanted.rat_type,
        Some(Element::EutranCell | Element::TrackingAreaId)
            if access == Access::Cs && !wanted.eps_in_cs =>
        {
            false
        }
        other => !wanted.only_serving_nodes || other.is_some_and(Element::names_serving_node),
    };
    let write = |xml: &mut Writer, element: Option<Element>| {
        let Some(element) = element else {
            let minutes =
                location.observed_at.as_ref().map(|at| now.since(at.timestamp).as_secs() / 60);
            return xml
                .optional("AgeOfLocationInformation", minutes.map(|minutes| minutes.min(32_767)));
        };
        let Some(value) = location.elements.get(&element) else { return };
        match element {
            Element::VlrNumber | Element::MscNumber | Element::SgsnNumber => {
                xml.element(element.name(), |xml| xml.leaf("Address", value));
            }
            Element::CsgId => xml.element("UserCSGInformation", |xml| xml.leaf("CSGId", value)),
            Element::TimeZone => xml.element("LocalTimeZone", |xml| {
                xml.leaf("TimeZone", value);
                xml.optional(
                    "DaylightSavingTime",
                    location.elements.get(&Element::DaylightSavingTime),
                );
            }),
            _ => xml.leaf(element.name(), value),
        }
    };
    let levels = access.layout().iter().enumerate().map(|(depth, elements)| {
        Writer::at(depth, |xml| {
            elements.iter().copied().filter(|e| is_wanted(*e)).for_each(|e| write(xml, e))
        })
    });
    levels.collect()
}
