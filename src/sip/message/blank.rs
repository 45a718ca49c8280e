//! Overwrites the secrets of a message for a trace, also in the messages that it includes.
//! Every length stays as it is, so that the result still parses.

use std::{ops::Range, sync::LazyLock};

use regex::bytes::Regex;

/// All other parameters are blanked. An AKA nonce is half of a vector, and a Digest response
/// with its nonce lets a password be guessed.
const HARMLESS: [&str; 9] = [
    "username",
    "realm",
    "uri",
    "algorithm",
    "qop",
    "nc",
    "stale",
    "integrity-protected",
    "domain",
];

struct Patterns {
    /// A header with its folded lines, and the value after the scheme Digest.
    credentials: Regex,
    parameter: Regex,
    /// The keys of SRTP, and a password in a URI. As one pattern they would take quadratic time.
    others: [Regex; 3],
}

static PATTERNS: LazyLock<Option<Patterns>> = LazyLock::new(|| {
    let names =
        "(?:proxy-)?(?:authorization|authentication-info)|(?:www|proxy)-authenticate|regent-proof";
    Some(Patterns {
        credentials: Regex::new(&format!(
            r"(?im-u)^[ \t]*(?:{names})\s*:\s*(?:digest\s)?((?:[^\n]|\n[ \t])*)"
        ))
        .ok()?,
        parameter: Regex::new(r#"(?-u)(?:^|[\s,])([\w-]+)\s*=\s*("[^"\r\n]*"|[^\s,"]*)"#).ok()?,
        others: [
            Regex::new(r"(?i-u)\binline:([^\s|]+)").ok()?,
            Regex::new(r"(?im-u)^k=([^\r\n]*)").ok()?,
            Regex::new(r"(?i-u)\bsips?:[^\s:@;<>,\[]+:([^\s@;<>,]+)@").ok()?,
        ],
    })
});

pub fn blanked(message: &[u8]) -> Vec<u8> {
    let Some(patterns) = &*PATTERNS else { return Vec::new() };
    let mut result = message.to_vec();
    let mut blank = |range: Range<usize>| {
        let secret = result.get_mut(range).into_iter().flatten();
        secret.filter(|byte| !b"\",= \t\r\n".contains(byte)).for_each(|byte| *byte = b'x');
    };
    for value in patterns.credentials.captures_iter(message).filter_map(|captures| captures.get(1))
    {
        let mut done = value.start();
        for parameter in patterns.parameter.captures_iter(value.as_bytes()) {
            let (Some(name), Some(content)) = (parameter.get(1), parameter.get(2)) else {
                continue;
            };
            let is_harmless = HARMLESS
                .iter()
                .any(|harmless| name.as_bytes().eq_ignore_ascii_case(harmless.as_bytes()));
            // A token of another scheme may end in padding, and then looks like a name.
            if name.len() <= 20 && !matches!(content.as_bytes(), b"" | b"=") {
                blank(done..value.start() + name.start());
                done = value.start() + if is_harmless { content.end() } else { content.start() };
            }
        }
        blank(done..value.end());
    }
    let others = patterns.others.iter().flat_map(|pattern| pattern.captures_iter(message));
    others.filter_map(|captures| captures.get(1)).for_each(|secret| blank(secret.range()));
    result
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn secrets_go_and_all_else_stays() {
        for (line, wanted) in [
            (
                "Authorization: Digest username=\"a,b\",\r\n response=\"12ab\",nc=01,auts=QQ==",
                "Authorization: Digest username=\"a,b\",\r\n response=\"xxxx\",nc=01,auts=xx==",
            ),
            (
                "www-authenticate : Digest ck=\"11\", ik=22, realm=\"r\", nonce=\"open",
                "www-authenticate : Digest ck=\"xx\", ik=xx, realm=\"r\", xxxxx=\"xxxx",
            ),
            ("Proxy-Authorization: Basic YTpi==", "Proxy-Authorization: xxxxx xxxx=="),
            ("a=crypto:1 AES inline:a+/b|2^20", "a=crypto:1 AES inline:xxxx|2^20"),
            (
                "Contact: <sip:a:pw@h:5060>, <sip:h:5060>",
                "Contact: <sip:a:xx@h:5060>, <sip:h:5060>",
            ),
        ] {
            let [message, wanted] =
                [line, wanted].map(|header| format!("Via: v\r\n{header}\r\nTo: t\r\n"));
            assert_eq!(String::from_utf8(blanked(message.as_bytes())).unwrap(), wanted);
        }
    }
}
