//! Entity tags and the conditions on them (RFC 9110 13.1).

use axum::http::{HeaderMap, HeaderName, header};

pub fn etag(tag: impl std::fmt::Display) -> [(HeaderName, String); 1] {
    [(header::ETAG, format!("\"{tag}\""))]
}

/// Whether If-Match and If-None-Match allow a request, given the tag if the object exists.
pub fn allows(headers: &HeaderMap, tag: Option<impl ToString>) -> bool {
    let tag = tag.map(|tag| tag.to_string());
    lists(headers, header::IF_MATCH, tag.as_deref()).unwrap_or(true)
        && !lists(headers, header::IF_NONE_MATCH, tag.as_deref()).unwrap_or(false)
}

pub fn is_unmodified(headers: &HeaderMap, tag: impl ToString) -> bool {
    lists(headers, header::IF_NONE_MATCH, Some(&tag.to_string())).unwrap_or(false)
}

/// `None` when the header is absent.
fn lists(headers: &HeaderMap, name: HeaderName, tag: Option<&str>) -> Option<bool> {
    headers.get(&name)?;
    let lines = headers.get_all(name).into_iter().flat_map(|line| line.to_str());
    let mut listed = lines.flat_map(|line| line.split(',')).map(str::trim);
    Some(tag.is_some_and(|tag| listed.any(|other| other == "*" || other.trim_matches('"') == tag)))
}
