//! The little of SDP that it takes to stand in for a party (RFC 3264 section 8).

use crate::sip::body::Part;

const DIRECTIONS: [&str; 4] = ["a=sendrecv", "a=sendonly", "a=recvonly", "a=inactive"];

fn rewritten(sdp: &Part, mut edit: impl FnMut(&str) -> Option<String>) -> Part {
    let text = String::from_utf8_lossy(&sdp.content);
    let lines = text.lines().filter(|line| !line.is_empty()).filter_map(&mut edit);
    let content = lines.map(|line| line + "\r\n").collect::<String>().into();
    Part { content_type: sdp.content_type.clone(), content }
}

fn lines(sdp: &Part, kinds: &[&str]) -> Vec<String> {
    let text = String::from_utf8_lossy(&sdp.content);
    text.lines()
        .filter(|line| kinds.iter().any(|kind| line.starts_with(kind)))
        .map(String::from)
        .collect()
}

/// With every stream inactive.
pub fn held(sdp: &Part) -> Part {
    let (mut text, mut is_in_media) = (String::new(), false);
    for line in String::from_utf8_lossy(&sdp.content).lines().chain(["m="]) {
        if line.starts_with("m=") && std::mem::replace(&mut is_in_media, true) {
            text += "a=inactive\r\n";
        }
        if !DIRECTIONS.contains(&line) && !["", "m="].contains(&line) {
            text.extend([line, "\r\n"]);
        }
    }
    Part { content_type: sdp.content_type.clone(), content: text.into() }
}

/// As the next version of `previous`, whoever wrote it.
pub fn following(sdp: &Part, previous: Option<&Part>) -> Part {
    let Some(origin) = previous.and_then(|previous| lines(previous, &["o="]).pop()) else {
        return sdp.clone();
    };
    let next = |(index, field): (usize, &str)| match field.parse::<u64>() {
        Ok(version) if index == 2 => version.saturating_add(1).to_string(),
        _ => field.into(),
    };
    let origin = origin.split(' ').enumerate().map(next).collect::<Vec<_>>().join(" ");
    rewritten(sdp, |line| Some(if line.starts_with("o=") { origin.clone() } else { line.into() }))
}

/// Whether media for the one would reach the other.
pub fn is_at_same_place(one: &Part, other: &Part) -> bool {
    let places = |sdp| {
        let all = lines(sdp, &["c=", "m="]).into_iter();
        let fields = |line: &str| if line.starts_with("m=") { 2 } else { 3 };
        Vec::from_iter(all.map(|line| line.split(' ').take(fields(&line)).collect::<String>()))
    };
    places(one) == places(other)
}
