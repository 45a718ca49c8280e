//! Swapping a SIM, and adding and removing a device.

use foldhash::HashMap;
use serde::Deserialize;
use utoipa::ToSchema;

use super::{Draft, Renaming, parts};
use crate::model::{
    identity::{
        Identity,
        claim::{Claim, ClaimKind},
    },
    invalid::{Fault, Invalid},
    subscriber::{
        PrivateIdentity, Subscriber,
        credentials::{Aka, Password},
    },
    text::{Iccid, Id, Imsi, PrivateId, quoted},
};

/// A SIM that is in stock is named by its `imsi` or `iccid`. Any other needs `imsi` and `aka`.
#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct SwapSim {
    /// The private identity, IMSI or ICCID of the old SIM. Needed only if there are several.
    pub from: Option<String>,
    pub imsi: Option<Imsi>,
    pub iccid: Option<Iccid>,
    pub aka: Option<Aka>,
    /// The new private identity, if it does not follow from the IMSI.
    pub id: Option<PrivateId>,
    /// Take the SIM even if it is retired.
    #[serde(default)]
    pub reuse: bool,
}

/// A phone with a password, a SIM with its keys, or a SIM that is in stock.
#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct Device {
    /// Its private identity. It follows from the IMSI if left out, and gets the domain if it has none.
    pub id: Option<PrivateId>,
    pub imsi: Option<Imsi>,
    pub iccid: Option<Iccid>,
    pub aka: Option<Aka>,
    #[schema(value_type = Option<String>, write_only)]
    pub password: Option<Password>,
    pub digest_username: Option<PrivateId>,
    pub data_profile: Option<Id>,
    /// Take the SIM even if it is retired.
    #[serde(default)]
    pub reuse: bool,
}

/// What is known of the SIMs that some steps name.
#[derive(Default)]
pub struct Sims {
    pub owners: HashMap<Claim, Id>,
    /// Those owners that are in stock, with their secrets.
    pub stock: HashMap<Id, Subscriber>,
    /// Each with the subscriber that gave it up, and its last SQN.
    pub retired: HashMap<Imsi, (String, u64)>,
    /// The stock that has been used.
    pub taken: Vec<Id>,
}

/// A SIM that is about to be put in.
struct NewSim {
    /// Its id is the usual one for its IMSI, unless it is from stock.
    private: PrivateIdentity,
    imsi: Imsi,
    is_from_stock: bool,
    /// The public identities that it registers with (TS 23.003 13.4B).
    temporary: Vec<Identity>,
}

pub(super) fn claims(imsi: Option<&Imsi>, iccid: Option<&Iccid>) -> Vec<Claim> {
    let imsi = imsi.map(|imsi| Claim::new(ClaimKind::Imsi, imsi.as_str()));
    imsi.into_iter()
        .chain(iccid.map(|iccid| Claim::new(ClaimKind::Iccid, iccid.as_str())))
        .collect()
}

fn qualified(name: &str, domain: &str) -> Result<PrivateId, Invalid> {
    let name = if name.contains('@') { name.into() } else { format!("{name}@{domain}") };
    PrivateId::parse(&name).map_err(|reason| Invalid::value("id", reason))
}

impl Sims {
    fn take(
        &mut self,
        (imsi, iccid, aka): (&Option<Imsi>, &Option<Iccid>, &Option<Aka>),
        reuse: bool,
        domain: &str,
    ) -> Result<NewSim, Invalid> {
        let names = claims(imsi.as_ref(), iccid.as_ref());
        if let Some((name, owner)) =
            names.iter().find_map(|name| Some((name, self.owners.get(name)?)))
        {
            let field = name.kind.name();
            let Some(stock) = self.stock.remove(owner) else {
                let reason = match self.taken.contains(owner) {
                    true => format!("{name} is given out twice"),
                    false => format!("{name} belongs to subscriber {owner}, and is not in stock"),
                };
                return Err(Invalid::conflict(field, reason));
            };
            self.taken.push(owner.clone());
            let mut sim = NewSim::of_stock(stock, imsi, iccid)
                .map_err(|why| Invalid::conflict(field, why))?;
            sim.private.aka = aka.clone().map(Some).or(sim.private.aka);
            return Ok(sim);
        }
        let Some(imsi) = imsi else {
            return Err(match iccid {
                Some(iccid) => {
                    Invalid::value("iccid", format!("no SIM in stock has the ICCID {iccid}"))
                }
                None => {
                    Invalid::value("imsi", "give the IMSI of the SIM, or the ICCID of one in stock")
                }
            });
        };
        let retired = self.retired.get(imsi);
        if let Some((owner, _)) = retired.filter(|_| !reuse) {
            let reason = format!(
                "the SIM {imsi} was retired by subscriber {owner}; give reuse to take it all the same"
            );
            return Err(Invalid::conflict("imsi", reason));
        }
        let mut aka = aka.clone().filter(|aka| aka.k.is_some()).ok_or_else(|| {
            Invalid::value(
                "aka",
                format!("the SIM {imsi} is not in stock, so it needs its k, and opc or op"),
            )
        })?;
        aka.keys(None).map_err(|invalid| invalid.within("aka"))?;
        aka.sqn = aka.sqn.max(retired.map(|(_, sqn)| *sqn));
        let private = PrivateIdentity {
            iccid: iccid.clone(),
            aka: Some(Some(aka)),
            ..PrivateIdentity::new(qualified(imsi.as_str(), domain)?, Some(imsi.clone()))
        };
        let temporary = Identity::parse(&format!("sip:{imsi}@{domain}")).into_iter().collect();
        Ok(NewSim { private, imsi: imsi.clone(), is_from_stock: false, temporary })
    }
}

impl NewSim {
    fn of_stock(
        stock: Subscriber,
        imsi: &Option<Imsi>,
        iccid: &Option<Iccid>,
    ) -> Result<Self, String> {
        let Subscriber { id, private_identities, public_identities, .. } = stock;
        let Ok([mut private]) = <[_; 1]>::try_from(private_identities) else {
            return Err(format!("subscriber {id} is in stock, but is more than one SIM"));
        };
        let is_other_card = iccid.is_some() && private.iccid.is_some() && *iccid != private.iccid;
        let stored =
            private.imsi.clone().filter(|stored| imsi.as_ref().is_none_or(|imsi| imsi == stored));
        let imsi =
            stored.filter(|_| !is_other_card).ok_or("the IMSI and the ICCID are not of one SIM")?;
        (private.iccid, private.msisdn) = (private.iccid.or(iccid.clone()), None);
        let uris = public_identities.into_iter().map(|identity| identity.uri);
        let temporary = uris.filter(|uri| uri.stands_for(imsi.as_str())).collect();
        Ok(Self { private, imsi, is_from_stock: true, temporary })
    }
}

impl Draft {
    fn device(&self, name: &str, domain: &str) -> Result<PrivateIdentity, Invalid> {
        let meanings = Claim::meanings(name, domain);
        let found = meanings.iter().find_map(|claim| {
            let mut all = self.subscriber.private_identities.iter();
            all.find(|private| private.names().any(|known| known == (claim.kind, &*claim.key)))
        });
        let reason = || format!("subscriber {} has no device {}", self.subscriber.id, quoted(name));
        found.cloned().ok_or_else(|| Invalid::new(Fault::Missing, "", reason()))
    }

    fn old_sim(
        &self,
        from: Option<&str>,
        domain: &str,
    ) -> Result<(PrivateIdentity, Imsi), Invalid> {
        let mut sims = self.subscriber.private_identities.iter().filter(|one| one.imsi.is_some());
        let old = match (from, sims.next(), sims.next()) {
            (Some(name), ..) => {
                Some(self.device(name, domain).map_err(|e| Invalid::conflict("from", e.reason))?)
            }
            (None, only, None) => only.cloned(),
            (None, ..) => return Err(Invalid::value("from", "it has several SIMs; say which")),
        };
        let old = old.and_then(|old| Some((old.imsi.clone()?, old))).map(|(imsi, old)| (old, imsi));
        old.ok_or_else(|| {
            Invalid::conflict("from", "there is no SIM to swap; add a device instead")
        })
    }

    pub(super) fn swap_sim(
        &mut self,
        swap: &SwapSim,
        domain: &str,
        sims: &mut Sims,
    ) -> Result<(), Invalid> {
        let (old, old_imsi) = self.old_sim(swap.from.as_deref(), domain)?;
        let new = sims.take((&swap.imsi, &swap.iccid, &swap.aka), swap.reuse, domain)?;
        let id = match (&swap.id, parts(&old.id)) {
            (Some(id), _) => qualified(id.as_str(), domain)?,
            _ if new.is_from_stock => new.private.id.clone(),
            (None, (user, realm)) if user == old_imsi.as_str() => {
                PrivateId::parse(&format!("{}{realm}", new.imsi))
                    .map_err(|why| Invalid::value("id", why))?
            }
            _ => old.id.clone(),
        };
        // PyHSS lets K serve as the password, and that must not outlast its SIM.
        let old_k =
            old.aka.iter().flatten().find_map(|aka| aka.k.as_ref()).map(|k| hex::encode(k.0));
        let is_k = |password: &Password| {
            old_k.as_ref().is_some_and(|k| password.0.eq_ignore_ascii_case(k))
        };
        let PrivateIdentity { imsi, iccid, aka, password, data_profile, .. } = new.private;
        let data_profile = old.data_profile.clone().or(data_profile);
        let password =
            old.password.clone().flatten().filter(|old| !is_k(old)).or(password.flatten());
        if let Some(device) =
            self.subscriber.private_identities.iter_mut().find(|one| one.id == old.id)
        {
            *device = PrivateIdentity {
                imsi,
                iccid,
                aka,
                password: Some(password),
                data_profile,
                ..old.clone()
            };
        }
        self.renamings.push(Renaming::Replaced(old.id.clone()));
        self.rename_private(&old.id, &id);
        self.rename_identities(|uri| {
            uri.stands_for(old_imsi.as_str()).then(|| new.imsi.to_string())
        });
        if new.is_from_stock {
            new.temporary.into_iter().for_each(|uri| self.add_identity(uri, true));
        }
        Ok(())
    }

    pub(super) fn add_device(
        &mut self,
        device: &Device,
        domain: &str,
        sims: &mut Sims,
    ) -> Result<(), Invalid> {
        let Device { id, imsi, iccid, aka, password, digest_username, data_profile, reuse } =
            device;
        let id = id.as_ref().map(|id| qualified(id.as_str(), domain)).transpose()?;
        let (mut private, temporary) = match id
            .clone()
            .filter(|_| imsi.is_none() && iccid.is_none())
        {
            Some(_) if password.is_none() && aka.is_none() => {
                return Err(Invalid::value("password", "a device without a SIM needs one"));
            }
            Some(id) => (
                PrivateIdentity { aka: aka.clone().map(Some), ..PrivateIdentity::new(id, None) },
                Vec::new(),
            ),
            None if imsi.is_none() && iccid.is_none() => {
                return Err(Invalid::value("id", "give the device an id, or name its SIM"));
            }
            None => sims
                .take((imsi, iccid, aka), *reuse, domain)
                .map(|sim| (sim.private, sim.temporary))?,
        };
        private.id = id.unwrap_or(private.id);
        private.password = password.clone().map(Some).or(private.password);
        private.data_profile = data_profile.clone().or(private.data_profile);
        private.digest_username = digest_username.clone().or(private.digest_username);
        let Subscriber { private_identities, public_identities, .. } = &mut self.subscriber;
        if private_identities.iter().any(|known| known.id == private.id) {
            return Err(Invalid::conflict(
                "id",
                format!("it has the device {} already", private.id),
            ));
        }
        let users = public_identities.iter().filter(|identity| identity.psi.is_none());
        let set = users.min_by_key(|identity| identity.barred).map(|usual| usual.set().to_owned());
        let set =
            set.ok_or_else(|| Invalid::conflict("", "it has only PSIs, which do not register"))?;
        for member in public_identities.iter_mut().filter(|identity| identity.set() == set) {
            member.private_identities.iter_mut().for_each(|listed| listed.push(private.id.clone()));
        }
        private_identities.push(private);
        temporary.into_iter().for_each(|uri| self.add_identity(uri, true));
        Ok(())
    }

    pub(super) fn remove_device(&mut self, name: &str, domain: &str) -> Result<(), Invalid> {
        let PrivateIdentity { id, imsi, .. } = self.device(name, domain)?;
        let Subscriber { private_identities, public_identities, .. } = &mut self.subscriber;
        private_identities.retain(|private| private.id != id);
        let is_temporary =
            |uri: &Identity| imsi.as_ref().is_some_and(|imsi| uri.stands_for(imsi.as_str()));
        if !public_identities.iter().all(|identity| is_temporary(&identity.uri)) {
            public_identities.retain(|identity| !is_temporary(&identity.uri));
        }
        for listed in
            public_identities.iter_mut().flat_map(|identity| &mut identity.private_identities)
        {
            listed.retain(|other| *other != id);
        }
        self.renamings.push(Renaming::Replaced(id));
        Ok(())
    }
}
