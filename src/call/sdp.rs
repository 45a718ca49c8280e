//! What it takes to stand in for a party's session description (RFC 3264 section 8).
//!
//! A description that cannot be read is passed on as it is, for the parties to judge.

use bytes::Bytes;
use sdp_types::{Attribute, Session};

const DIRECTIONS: [&str; 4] = ["sendrecv", "sendonly", "recvonly", "inactive"];

fn edited(sdp: &Bytes, edit: impl FnOnce(&mut Session)) -> Bytes {
    let written = Session::parse(sdp).ok().and_then(|mut session| {
        let mut bytes = Vec::new();
        edit(&mut session);
        session.write(&mut bytes).ok().map(|()| bytes)
    });
    written.map_or_else(|| sdp.clone(), Bytes::from)
}

/// The first offer of RFC 3725's flow IV.
pub fn without_media() -> Bytes {
    format!("v=0\r\no=- {} 1 IN IP4 0.0.0.0\r\ns=-\r\nt=0 0\r\n", rand::random::<u32>()).into()
}

pub fn has_media(sdp: &Bytes) -> bool {
    !Session::parse(sdp).is_ok_and(|session| session.medias.is_empty())
}

/// With every stream inactive.
pub fn held(sdp: &Bytes) -> Bytes {
    let is_kept = |attribute: &Attribute| !DIRECTIONS.contains(&attribute.attribute.as_str());
    edited(sdp, |session| {
        session.attributes.retain(is_kept);
        for media in &mut session.medias {
            media.attributes.retain(is_kept);
            media.attributes.push(Attribute::new("inactive"));
        }
    })
}

/// As the next version of `previous`, whoever wrote it.
pub fn following(sdp: &Bytes, previous: Option<&Bytes>) -> Bytes {
    let Some(Ok(Session { mut origin, .. })) = previous.map(|previous| Session::parse(previous))
    else {
        return sdp.clone();
    };
    origin.sess_version = origin.sess_version.saturating_add(1);
    edited(sdp, |session| session.origin = origin)
}

/// Whether media for the one would reach the other.
pub fn is_at_same_place(one: &Bytes, other: &Bytes) -> bool {
    let places = |sdp: &Bytes| {
        let Session { connection, medias, .. } = Session::parse(sdp).ok()?;
        let place = |media: sdp_types::Media| {
            (media.connections.first().or(connection.as_ref()).cloned(), media.media, media.port)
        };
        Some(Vec::from_iter(medias.into_iter().map(place)))
    };
    places(one) == places(other)
}
