//! Who may watch a user's registrations (TS 24.229 5.4.2.1.1).

use std::net::IpAddr;

use foldhash::HashSet;

use crate::model::{
    catalog::Catalog,
    identity::{Identity, uri::SipUri},
    record::Record,
    subscriber::PublicIdentity,
    subscription::Watcher,
};

/// The right by which someone who claims these URIs, from this address, may watch.
pub fn watcher(
    record: &Record,
    catalog: &Catalog,
    resource: &PublicIdentity,
    claimed: &[String],
    source: IpAddr,
) -> Result<Watcher, String> {
    let mut refusal =
        "the watcher is no peer, not the user, and no proxy in the user's Path".to_owned();
    for uri in claimed {
        let authority = SipUri::parse(uri).ok().map(|uri| uri.authority());
        let user = Identity::parse(uri).ok().map(Watcher::User);
        let peer = authority.as_ref().and_then(|a| catalog.peer_by_authority(a));
        let peer = peer.map(|peer| Watcher::Peer(peer.id.clone()));
        let proxy = authority.filter(|authority| is_in_path(record, resource, authority));
        let proxy = proxy
            .map(|authority| Watcher::Proxy(authority.into()))
            .filter(|proxy| may_speak_for(catalog, proxy, source));
        for candidate in [user, proxy, peer].into_iter().flatten() {
            // First, or the refusal would tell anyone which identities belong together.
            if !may_speak_for(catalog, &candidate, source) {
                refusal = format!("{source} may not assert the identity {uri}");
                continue;
            }
            match check(record, catalog, resource, &candidate) {
                Ok(()) => return Ok(candidate),
                Err(reason) if matches!(candidate, Watcher::Peer(_)) => refusal = reason,
                Err(_) => {}
            }
        }
    }
    Err(refusal)
}

/// A peer speaks for itself, a CSCF for anyone, and a trusted edge proxy for users and proxies.
pub fn may_speak_for(catalog: &Catalog, watcher: &Watcher, source: IpAddr) -> bool {
    let is_cscf = || catalog.cscfs_at(source).next().is_some();
    match watcher {
        Watcher::Peer(id) => catalog.peer(id).is_some_and(|peer| peer.is_at(source)) || is_cscf(),
        _ => is_cscf() || catalog.proxies_at(source).any(|proxy| proxy.trusted),
    }
}

/// Whether the right still holds. A proxy's lasts as long as the registration.
pub fn check(
    record: &Record,
    catalog: &Catalog,
    resource: &PublicIdentity,
    watcher: &Watcher,
) -> Result<(), String> {
    let id = match watcher {
        Watcher::Proxy(_) => return Ok(()),
        Watcher::User(uri)
            if record.identity(uri).is_some_and(|identity| !record.is_barred(identity)) =>
        {
            return Ok(());
        }
        Watcher::User(uri) => return Err(format!("{uri} is no unbarred identity of the user")),
        Watcher::Peer(id) => id,
    };
    let peer = catalog
        .peer(id)
        .filter(|peer| peer.trusted)
        .ok_or_else(|| format!("peer {id} is not trusted"))?;
    if peer.hide_topology {
        return Err(format!("peer {id} has hide_topology, and a NOTIFY would show it contacts"));
    }
    let mut seen = HashSet::default();
    let profiles = record.members(resource.set()).map(|member| &member.service_profile);
    let mut criteria = profiles.filter(|profile| seen.insert(*profile)).flat_map(|profile| {
        record.scim_criteria(catalog, profile).into_iter().chain(catalog.filter_criteria(profile))
    });
    let authority = peer.uri.as_ref().map(|uri| uri.authority());
    match peer.watch.is_some()
        || criteria.any(|c| c.servers.iter().any(|s| Some(s.authority()) == authority))
    {
        true => Ok(()),
        false => Err(format!("the user's criteria do not name peer {id}")),
    }
}

fn is_in_path(record: &Record, resource: &PublicIdentity, authority: &str) -> bool {
    let bindings = record.bindings(resource.set()).iter();
    let mut proxies = bindings.flat_map(|binding| &binding.path).flat_map(|uri| SipUri::parse(uri));
    proxies.any(|proxy| proxy.authority() == authority)
}
